"""Opening a stored run as DataFrames."""

import tomllib
from dataclasses import dataclass, field
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from cosim.results import columns, migrate
from cosim.results.folders import read_manifest
from cosim.results.kinds import reactive_label
from cosim.results.stored_tables import damaged, in_order, read_table, reporting_damage
from cosim.results.summary import Totals
from cosim.scenario.schema import DemandSection

_NEEDED_KEYS = ("schedulers", "period_s", "predictor", "traffic.kind", "cell.radius_m", "radio.preset")
_CELL = ["period", "station", "scheduler"]


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """One run: the tables of its folder, its `run.json` as `info`, and its resolved scenario."""

    summary: pd.DataFrame
    periods: pd.DataFrame
    vehicles: pd.DataFrame
    info: dict[str, Any]
    scenario: dict[str, Any]
    folder: Path | None = None
    pairs: pd.DataFrame = field(default_factory=pd.DataFrame, kw_only=True)
    trips: pd.DataFrame = field(default_factory=pd.DataFrame, kw_only=True)

    def __repr__(self) -> str:
        shown = self.summary[
            ["scheduler", "predicted_mbps", "realized_mbps", "gain_pct", "edge_mbps", "vehicle_edge_mbps"]
        ]
        return f"Run of {self.info['scenario']}: {self.info['status']}, {self.info['periods']} periods\n{shown}"


class StoredRun(NamedTuple):
    """A run's folder, whose tables are read when they are asked for."""

    folder: Path
    info: dict[str, Any]
    scenario: dict[str, Any]

    @classmethod
    def of(cls, folder: Path) -> "StoredRun":
        info, path = read_manifest(folder / "run.json"), folder / "scenario.toml"
        with reporting_damage(path):
            scenario = tomllib.loads(path.read_text(encoding="utf-8-sig"))
            for key in _NEEDED_KEYS:
                if not reduce(lambda table, part: table.get(part, {}), key.split("."), scenario):
                    raise damaged(path, f"it has no key {key}")
        return cls(folder, info, migrate.upgraded_scenario(scenario))

    def table(self, name: str, most_periods: int | None = None) -> pd.DataFrame:
        """The rows of finished periods, in the order in which they were written. Any later ones are ignored."""
        info, names, lacks = self.info, columns.PERIOD_TABLES[name], migrate.lacks(self.info)
        with reporting_damage(self.folder / "run.json"):
            rows = 0 if name in lacks else int(info["rows"][name])
        periods, is_running = min(info["periods"], most_periods or info["periods"]), info["status"] == "running"
        frame = read_table(
            self.folder / name,
            names,
            text=None if rows else columns.table(names, []),
            lacks=lacks,
            periods=periods if is_running or most_periods else None,
            may_be_torn=is_running,
        )
        if len(frame) != rows and periods == info["periods"]:
            raise damaged(self.folder / name, "it has lost rows" if len(frame) < rows else "it has more rows")
        return self.as_written(name, frame)

    def as_written(self, name: str, frame: pd.DataFrame) -> pd.DataFrame:
        frame = migrate.upgraded_table(name, frame, self.info, self.table)
        keys: dict[str, Any] = dict.fromkeys(key for key in columns.ROW_KEYS if key in frame)
        if "scheduler" in keys:
            keys["scheduler"] = self.scenario["schedulers"]
        if self.scenario["traffic"]["kind"] == "drops":  # Their ids count up.
            for key in keys.keys() & {"vehicle", "relay", "aided"}:
                keys[key] = sorted(set(frame[key]), key=lambda text: (len(text), text))
        return in_order(self.folder / name, frame, keys)


def load_run(folder: Path) -> Run:
    stored = StoredRun.of(folder)
    info, lacks, texts = stored.info, migrate.lacks(stored.info), {}
    periods, vehicles = stored.table("periods.csv"), stored.table("vehicles.csv")
    with reporting_damage(folder / "vehicles.csv"):
        summed = (
            vehicles.groupby(_CELL)["realized_bits"]
            .sum()
            .reindex(pd.MultiIndex.from_frame(periods[_CELL]), fill_value=0)
        )
        if summed.tolist() != periods["realized_bits"].tolist():
            raise damaged(f"{folder / 'vehicles.csv'} or periods.csv", "their realized bits no longer agree")
        # A run that was killed, or is still going, has no summary yet. Nor may one that filled the disk.
        if info["status"] == "running" or (info["status"] != "complete" and not (folder / "summary.csv").exists()):
            totals = _added_up(stored, periods, vehicles)
            texts["summary.csv"] = columns.table(columns.SUMMARY, [row | dict.fromkeys(lacks) for row in totals.rows()])
            texts["trips.csv"] = columns.table(columns.TRIPS, totals.trips())
    summary, trips = (
        stored.as_written(name, read_table(folder / name, names, text=texts.get(name), lacks=lacks))
        for name, names in (("summary.csv", columns.SUMMARY), ("trips.csv", columns.TRIPS))
    )
    if len(summary) < len(stored.scenario["schedulers"]):
        raise damaged(folder / "summary.csv", "it has lost rows")
    if len(trips) != summary["trips"].sum():
        raise damaged(f"{folder / 'trips.csv'} or summary.csv", "they no longer count the same trips")
    return Run(summary, periods, vehicles, info, stored.scenario, folder, pairs=stored.table("pairs.csv"), trips=trips)


def _added_up(stored: StoredRun, periods: pd.DataFrame, vehicles: pd.DataFrame) -> Totals:
    scenario, on_road = stored.scenario, stored.table("tracks.csv").query("after_s == 0")
    demand = DemandSection.model_construct(**scenario["demand"])
    reactive = reactive_label(scenario["schedulers"], stored.info["scheduler_kinds"], scenario.get("params", {}))
    totals = Totals(scenario["schedulers"], scenario["period_s"], len(stored.info["stations_m"]), demand, reactive)
    tables = [{name: frame[name].to_numpy() for name in frame.columns} for frame in (periods, vehicles, on_road)]
    for number, time_s in periods[["period", "time_s"]].drop_duplicates().itertuples(index=False):
        rows = [slice(*table["period"].searchsorted([number, number + 1])) for table in tables]
        own = [{name: column[part] for name, column in table.items()} for table, part in zip(tables, rows, strict=True)]
        totals.add(number, time_s, own[0], own[1], own[2]["vehicle"].tolist())
    return totals
