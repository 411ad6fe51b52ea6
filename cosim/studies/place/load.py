"""Opening a stored placement."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.results import columns, migrate
from cosim.results.folders import read_manifest
from cosim.results.stored_tables import read_table
from cosim.studies.place import words
from cosim.studies.place.commands import command_for
from cosim.studies.place.measures import demands_of, measures_of, score

RADIO_OF_A_STATION = ("height_m", "power_dbm", "azimuth_deg", "tilt_deg", "carrier_ghz")
_TABLES = {
    "layouts.csv": (
        "scheduler",
        "stations",
        "satisfied_pct",
        "completed_pct",
        "vehicle_edge_mbps",
        "meets_target",
        "trips",
        "relayed_pct",
        "layout",
        "worst_class",
    ),
    "classes.csv": ("scheduler", "stations", "layout", *columns.CLASSES[1:]),
    "stations.csv": ("scheduler", "stations", "x_m", "y_m", "id", "kept", *RADIO_OF_A_STATION),
    "failures.csv": ("scheduler", "trips", "x_m", "y_m", "class"),
}
FILES = tuple(_TABLES)


def header(file: str, in_degrees: bool) -> tuple[str, ...]:
    """The columns of one of a placement's tables. If the traffic lies on the globe, places are in degrees too."""
    return columns.header(_TABLES[file], on_globe=in_degrees)


@dataclass(frozen=True, eq=False, repr=False)
class Placement:
    """What `cosim.place` found. It unpacks to `layouts, stations`.

    Attributes
    ----------
    layouts : DataFrame
        A row for each full run: its scheduler, its number of sites, what it reached, and on how many trips.
        With classes of demand, each share is that of the class which does worst.
    classes : DataFrame
        A row for each full run and class. Its `scheduler` and `layout` name a row of `layouts`.
    stations : DataFrame
        The stations of each scheduler's best layout of each size, with a row for each sector.
    failures : DataFrame
        The places where trips fail under each scheduler's answer.
    info : dict
        The content of `place.json`.
    folder : Path or None
        Where all this is stored.
    """

    layouts: pd.DataFrame
    stations: pd.DataFrame
    failures: pd.DataFrame
    info: dict[str, Any]
    folder: Path | None = None
    classes: pd.DataFrame = field(default_factory=pd.DataFrame, kw_only=True)

    def __iter__(self) -> Iterator[pd.DataFrame]:
        return iter((self.layouts, self.stations))

    def __repr__(self) -> str:
        return f"{' '.join(self.sentences())}\n{self.layouts}"

    @property
    def measures(self) -> list[str]:
        """The columns of `layouts` by which a layout is judged."""
        return measures_of(demands_of(self.info))

    @property
    def shown_columns(self) -> list[str]:
        """The figures that a table of the layouts shows, with the measures first."""
        return list(dict.fromkeys([*self.measures, "vehicle_edge_mbps", "relayed_pct", "trips"]))

    def answer(self, scheduler: str) -> "pd.Series[Any]":
        """The row of `layouts` that is this scheduler's answer."""
        is_own = self.layouts["scheduler"] == scheduler
        has_the_size = self.layouts["stations"] == self.info["answers"][scheduler]["stations"]
        rows: list[pd.Series[Any]] = [row for _, row in self.layouts[is_own & has_the_size].iterrows()]
        return max(rows, key=lambda row: score(row.to_dict()))

    def classes_of(self, scheduler: str) -> pd.DataFrame:
        """The rows of `classes` for this scheduler's answer."""
        is_own = self.classes["scheduler"] == scheduler
        is_answer: pd.Series[bool] = self.classes["layout"] == self.answer(scheduler)["layout"]
        return self.classes[is_own & is_answer]

    def sentences(self, schedulers: Sequence[str] | None = None) -> list[str]:
        """The answer in words, for these schedulers or else for all."""
        return words.sentences(self.info, self._answers(schedulers), self.failures, self.stations)

    def commands(self, folder: Path) -> dict[str, str]:
        """By scheduler, the whole command that runs its answer, if the placement is in `folder`.

        A scheduler for which nothing was found has none.
        """
        found = [name for name, row in self._answers(None).items() if score(row) > 0]
        return {name: command_for(self.info["answers"][name], folder) for name in found}

    def _answers(self, schedulers: Sequence[str] | None) -> dict[str, dict[Any, Any]]:
        names = [name for name in schedulers or self.info["schedulers"] if name in self.info["answers"]]
        return {name: self.answer(name).to_dict() for name in names}


def load_placement(folder: Path) -> Placement:
    """Open the folder that `place` wrote, even if it did not finish."""
    info = read_manifest(folder / "place.json")

    # Until a run has finished, there are no tables.
    lacks = migrate.layouts_lack(info) if info["answers"] else FILES

    def table(file: str) -> pd.DataFrame:
        return read_table(folder / file, header(file, info.get("in_degrees", False)), lacks=lacks)

    tables = migrate.upgraded_placement(info, {file: table(file) for file in FILES})
    return Placement(
        layouts=tables["layouts.csv"],
        classes=tables["classes.csv"],
        stations=tables["stations.csv"],
        failures=tables["failures.csv"],
        info=info,
        folder=folder,
    )
