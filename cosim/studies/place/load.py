"""Opening a stored placement, and saying what it found."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.results.folders import read_manifest
from cosim.results.stored_tables import read_table

TABLES = {
    "layouts.csv": ("scheduler", "stations", "satisfied_pct", "completed_pct", "vehicle_edge_mbps", "meets_target"),
    "stations.csv": ("scheduler", "stations", "x_m", "y_m"),
    "failures.csv": ("scheduler", "trips", "x_m", "y_m"),
}
DEGREES = ("lon", "lat")


@dataclass(frozen=True, eq=False, repr=False)
class Placement:
    """The tables of a folder that `place` wrote, and its `place.json` as `info`. It unpacks to the first two."""

    layouts: pd.DataFrame
    stations: pd.DataFrame
    failures: pd.DataFrame
    info: dict[str, Any]
    folder: Path | None = None

    def __iter__(self) -> Iterator[pd.DataFrame]:
        return iter((self.layouts, self.stations))

    def __repr__(self) -> str:
        return f"{' '.join(self.sentences())}\n{self.layouts}"

    @property
    def measures(self) -> list[str]:
        """The columns of `layouts` by which a layout is judged."""
        demand = self.info["demand"]
        asked = {"satisfied_pct": demand["rate_mbps"], "completed_pct": demand["download_mb"]}
        return [name for name, amount in asked.items() if amount] or ["vehicle_edge_mbps"]

    def answer(self, scheduler: str) -> "pd.Series[Any]":
        """Its row of `layouts`."""
        rows = self.layouts[self.layouts["scheduler"] == scheduler]
        rows = rows[rows["stations"] == self.info["answers"][scheduler]["stations"]]
        best: pd.Series[Any] = rows.iloc[int(rows[self.measures].min(axis=1).to_numpy().argmax())]
        return best

    def sentences(self, schedulers: Sequence[str] | None = None) -> list[str]:
        """The answer, in words."""
        info, demand = self.info, self.info["demand"]
        rows = {name: self.answer(name) for name in schedulers or info["schedulers"] if name in info["answers"]}
        said = [] if info["status"] == "complete" else ["The search did not finish, so there may be better answers."]
        if self.measures == ["vehicle_edge_mbps"]:
            edges = [f"{row['vehicle_edge_mbps']:.3g} Mbit/s under {name}" for name, row in rows.items()]
            return [*said, f"With {_stations(info['stations'])}, 95% of trips average at least {_listed(edges)}."]
        deadline = f"within {demand['deadline_s']:g} s" if demand["deadline_s"] else "on the way"
        aims = {
            "satisfied_pct": f"stream {demand['rate_mbps']:g} Mbit/s",
            "completed_pct": f"download {demand['download_mb']:g} MB {deadline}",
        }
        aim, met = (
            " and ".join(aims[name] for name in self.measures),
            [name for name in rows if rows[name]["meets_target"]],
        )
        if info["stations"]:
            shares = [f"{row[self.measures].min():.1f}% under {name}" for name, row in rows.items()]
            said.append(f"With {_stations(info['stations'])}, the share of trips that {aim} is {_listed(shares)}.")
        elif met:
            needs = [f"{met[0]} needs {_stations(rows[met[0]]['stations'])}"]
            needs += [f"{name} {rows[name]['stations']}" for name in met[1:]]
            said.append(f"For {info['target_pct']:g}% of trips to {aim}, {_listed(needs)}.")
        for name, row in rows.items():
            if name not in met:
                best = f"The best has {_stations(row['stations'])}, and reaches {row[self.measures].min():.1f}%."
                failed = f"No layout that was tried lets {info['target_pct']:g}% of trips {aim} under {name}."
                said.append(" ".join([failed, *([] if info["stations"] else [best]), *self._where(name)]))
        return said

    def _where(self, scheduler: str) -> list[str]:
        own = self.failures[self.failures["scheduler"] == scheduler].sort_values(
            "trips", ascending=False, kind="stable"
        )
        form = "{lon:.5f},{lat:.5f}" if self.info["in_degrees"] else "{x_m:z.0f},{y_m:z.0f}"
        places = [form.format(**row) + f" ({row['trips']} trips)" for _, row in own.head(3).iterrows()]
        return [f"Most fail near {_listed(places)}."] if places else []


def _stations(count: int) -> str:
    return f"{count} station{'s' * int(count != 1)}"


def _listed(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def load_placement(folder: Path) -> Placement:
    info = read_manifest(folder / "place.json")
    degrees = DEGREES if info.get("in_degrees") else ()
    layouts, stations, failures = (
        read_table(
            folder / file, (*names, *(degrees if "x_m" in names else ())), lacks=() if info["answers"] else TABLES
        )
        for file, names in TABLES.items()
    )
    return Placement(layouts, stations, failures, info, folder)
