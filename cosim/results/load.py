"""Opening a stored run as DataFrames."""

import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from cosim.results import columns, migrate
from cosim.results.folders import read_manifest
from cosim.results.kinds import reactive_label
from cosim.results.stored_tables import damaged, in_order, read_table, reporting_damage
from cosim.results.summary import Totals
from cosim.scenario.classes import Classes

_NEEDED_KEYS = ("schedulers", "period_s", "predictor", "traffic.kind", "cell.radius_m", "radio.preset")
# The columns that tell the rows of periods.csv apart.
_CELL = ["period", "station", "scheduler"]


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """One run's results. docs/results.md describes every column.

    Attributes
    ----------
    summary : DataFrame
        A row for each scheduler.
    classes : DataFrame
        A row for each scheduler and class of demand. The class `other` holds the vehicles that are in no class.
    periods, vehicles, pairs : DataFrame
        For each period and scheduler, a row for each station, vehicle or pair.
    trips : DataFrame
        For each scheduler, a row for each trip that the run could judge.
    stations : DataFrame
        A row for each station that serves, in the order of the other tables' column `station`.
    info : dict
        The content of `run.json`, such as `status`, `notes` and `warnings`.
    scenario : dict
        The resolved scenario, with every key.
    folder : Path or None
        Where it is stored, if it is.
    """

    summary: pd.DataFrame
    periods: pd.DataFrame
    vehicles: pd.DataFrame
    info: dict[str, Any]
    scenario: dict[str, Any]
    folder: Path | None = None
    pairs: pd.DataFrame = field(default_factory=pd.DataFrame, kw_only=True)
    trips: pd.DataFrame = field(default_factory=pd.DataFrame, kw_only=True)
    classes: pd.DataFrame = field(default_factory=pd.DataFrame, kw_only=True)
    stations: pd.DataFrame = field(default_factory=pd.DataFrame, kw_only=True)

    def __repr__(self) -> str:
        shown = ["scheduler", "predicted_mbps", "realized_mbps", "gain_pct", "edge_mbps", "vehicle_edge_mbps"]
        heading = f"Run of {self.info['scenario']}: {self.info['status']}, {self.info['periods']} periods"
        return f"{heading}\n{self.summary[shown]}"


class StoredRun(NamedTuple):
    """A run's folder, whose tables are read when they are asked for."""

    folder: Path
    info: dict[str, Any]
    scenario: dict[str, Any]

    @classmethod
    def of(cls, folder: Path) -> "StoredRun":
        """Read the folder's `run.json` and `scenario.toml`."""
        info = read_manifest(folder / "run.json")
        path = folder / "scenario.toml"
        with reporting_damage(path):
            scenario = tomllib.loads(path.read_text(encoding="utf-8-sig"))
            for key in _NEEDED_KEYS:
                if not _value_of(key, scenario):
                    raise damaged(path, f"it has no key {key}")
            scenario = migrate.upgraded_scenario(scenario)
            Classes.stored(scenario)  # Refuses a damaged [demand] here, where the file can be named.
            return cls(folder, info, scenario)

    def table(self, name: str, most_periods: int | None = None) -> pd.DataFrame:
        """The rows of finished periods, in the order in which they were written. Any later ones are ignored.

        Parameters
        ----------
        name
            One of `columns.PERIOD_TABLES`.
        most_periods
            If given, only the rows of that many periods are read.
        """
        info = self.info
        names = columns.header(columns.PERIOD_TABLES[name], info["on_globe"])
        lacks = migrate.lacks(info)
        with reporting_damage(self.folder / "run.json"):
            n_rows = 0 if name in lacks else int(info["rows"][name])
        periods = min(info["periods"], most_periods or info["periods"])
        is_running = info["status"] == "running"
        frame = read_table(
            self.folder / name,
            names,
            text=None if n_rows else columns.table(names, []),
            lacks=lacks,
            periods=periods if is_running or most_periods else None,
            may_be_torn=is_running,
        )
        if periods == info["periods"] and len(frame) != n_rows:
            raise damaged(self.folder / name, "it has lost rows" if len(frame) < n_rows else "it has more rows")
        return self.as_written(name, frame)

    def trips(self) -> pd.DataFrame:
        """`trips.csv` of a run that has ended. `load_run` also works it out for a run that has not."""
        return self.final_table("trips.csv", columns.TRIPS)

    def final_table(self, name: str, names: tuple[str, ...], text: str | None = None) -> pd.DataFrame:
        """A table with the columns `names` that is written at the run's end. `text` stands in for its content."""
        return self.as_written(name, read_table(self.folder / name, names, text=text, lacks=migrate.lacks(self.info)))

    def stations(self) -> pd.DataFrame:
        """`stations.csv`."""
        path = self.folder / "stations.csv"
        with reporting_damage(self.folder / "scenario.toml"):
            rebuilt = migrate.rebuilt_stations(self.info, self.scenario)
        frame = read_table(path, columns.header(columns.STATIONS, self.info["on_globe"]), text=rebuilt)
        n_stations = len(self.info["stations_m"])
        if len(frame) < n_stations:
            raise damaged(path, "it has lost rows")
        return in_order(path, frame, {"station": range(n_stations)})

    def as_written(self, name: str, frame: pd.DataFrame) -> pd.DataFrame:
        """The table of that name in today's format, and in its first order even if a spreadsheet has sorted it."""
        frame = migrate.upgraded_table(name, frame, self.info, self.scenario, self.table)
        orders: dict[str, Any] = {key: None for key in columns.ROW_KEYS if key in frame}
        if "scheduler" in orders:
            orders["scheduler"] = self.scenario["schedulers"]
        if "class" in orders:
            orders["class"] = Classes.stored(self.scenario).names
        if self.scenario["traffic"]["kind"] == "drops":  # Their ids count up.
            for key in orders.keys() & {"vehicle", "relay", "aided"}:
                orders[key] = sorted(set(frame[key]), key=lambda text: (len(text), text))
        return in_order(self.folder / name, frame, orders)


def _value_of(dotted_key: str, scenario: dict[str, Any]) -> Any:
    """The key's value, or an empty table if it is missing."""
    value: Any = scenario
    for part in dotted_key.split("."):
        value = value.get(part, {})
    return value


def load_run(folder: Path) -> Run:
    """Open a run's folder. Raises InputError if its tables have been changed, other than by sorting."""
    stored = StoredRun.of(folder)
    periods = stored.table("periods.csv")
    vehicles = stored.table("vehicles.csv")
    with reporting_damage(folder / "vehicles.csv"):
        _check_bits_agree(folder, periods, vehicles)
        worked_out = _final_tables(stored, periods, vehicles) if _lacks_summary(stored) else {}

    summary = stored.final_table("summary.csv", columns.SUMMARY, worked_out.get("summary.csv"))
    trips = stored.final_table("trips.csv", columns.TRIPS, worked_out.get("trips.csv"))
    rebuilt = migrate.rebuilt_classes(stored.info, summary, vehicles)
    classes = stored.final_table("classes.csv", columns.CLASSES, rebuilt or worked_out.get("classes.csv"))
    if len(summary) < len(stored.scenario["schedulers"]):
        raise damaged(folder / "summary.csv", "it has lost rows")
    if len(classes) < len(summary) * len(Classes.stored(stored.scenario).names):
        raise damaged(folder / "classes.csv", "it has lost rows")
    if len(trips) != summary["trips"].sum():
        raise damaged(f"{folder / 'trips.csv'} or summary.csv", "they no longer count the same trips")
    return Run(
        summary=summary,
        periods=periods,
        vehicles=vehicles,
        info=stored.info,
        scenario=stored.scenario,
        folder=folder,
        pairs=stored.table("pairs.csv"),
        trips=trips,
        classes=classes,
        stations=stored.stations(),
    )


def _check_bits_agree(folder: Path, periods: pd.DataFrame, vehicles: pd.DataFrame) -> None:
    by_cell = vehicles.groupby(_CELL)["realized_bits"].sum()
    summed_bits = by_cell.reindex(pd.MultiIndex.from_frame(periods[_CELL]), fill_value=0)
    if summed_bits.tolist() != periods["realized_bits"].tolist():
        raise damaged(f"{folder / 'vehicles.csv'} or periods.csv", "their realized bits no longer agree")


def _lacks_summary(stored: StoredRun) -> bool:
    """A run that was killed, or is still going, has no summary yet. Nor may one that filled the disk."""
    status = stored.info["status"]
    return bool(status == "running" or (status != "complete" and not (stored.folder / "summary.csv").exists()))


def _final_tables(stored: StoredRun, periods: pd.DataFrame, vehicles: pd.DataFrame) -> dict[str, str]:
    """The texts of `summary.csv`, `classes.csv` and `trips.csv`, worked out from the finished periods."""
    scenario = stored.scenario
    totals = Totals(
        scenario["schedulers"],
        period_s=scenario["period_s"],
        n_stations=len(stored.info["stations_m"]),
        classes=Classes.stored(scenario),
        reactive=reactive_label(scenario["schedulers"], stored.info["scheduler_kinds"], scenario.get("params", {})),
    )
    period_columns = _as_columns(periods)
    vehicle_columns = _as_columns(vehicles)
    snapshots = _as_columns(stored.table("tracks.csv").query("after_s == 0"))
    for number, time_s in periods[["period", "time_s"]].drop_duplicates().itertuples(index=False):
        totals.add(
            number,
            time_s,
            periods=_rows_of_period(period_columns, number),
            vehicles=_rows_of_period(vehicle_columns, number),
            on_road=_rows_of_period(snapshots, number),
        )
    unknown = dict.fromkeys(migrate.lacks(stored.info))
    return {
        "summary.csv": columns.table(columns.SUMMARY, [row | unknown for row in totals.rows()]),
        "classes.csv": columns.table(columns.CLASSES, totals.class_rows()),
        "trips.csv": columns.table(columns.TRIPS, [row | unknown for row in totals.trips()]),
    }


def _as_columns(frame: pd.DataFrame) -> columns.Columns:
    return {name: frame[name].to_numpy() for name in frame.columns}


def _rows_of_period(table: columns.Columns, number: int) -> columns.Columns:
    start, stop = table["period"].searchsorted([number, number + 1])
    return {name: column[start:stop] for name, column in table.items()}
