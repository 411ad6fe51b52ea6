"""Opening a stored run as DataFrames."""

import tomllib
from dataclasses import dataclass, field
from functools import reduce
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.results import columns
from cosim.results.folders import read_manifest
from cosim.results.stored_tables import damaged, in_order, read_table, reporting_damage
from cosim.results.summary import Summary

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
    pairs: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=list(columns.PERIOD_TABLES["pairs.csv"])), kw_only=True
    )

    def __repr__(self) -> str:
        shown = self.summary[
            ["scheduler", "predicted_mbps", "realized_mbps", "gain_pct", "edge_mbps", "vehicle_edge_mbps"]
        ]
        return f"Run of {self.info['scenario']}: {self.info['status']}, {self.info['periods']} periods\n{shown}"


def load_run(folder: Path) -> Run:
    info = read_manifest(folder / "run.json")
    scenario = read_scenario(folder)
    totals = Summary(scenario["schedulers"], scenario["period_s"], scenario.get("demand", {}).get("rate_mbps", 0))
    periods, vehicles = (read_period_table(folder, name, info, scenario) for name in ("periods.csv", "vehicles.csv"))
    with reporting_damage(folder / "vehicles.csv"):
        summed = (
            vehicles.groupby(_CELL)["realized_bits"]
            .sum()
            .reindex(pd.MultiIndex.from_frame(periods[_CELL]), fill_value=0)
        )
        if summed.tolist() != periods["realized_bits"].tolist():
            raise damaged(f"{folder / 'vehicles.csv'} or periods.csv", "their realized bits no longer agree")
        # A run that was killed, or is still going, has no summary yet. Nor may one that filled the disk.
        path, text = folder / "summary.csv", None
        if info["status"] == "running" or (info["status"] != "complete" and not path.exists()):
            text = _sum_up(totals, periods, vehicles, info["format"])
    summary = read_table(path, columns.SUMMARY, text=text, is_format_1=info["format"] == 1)
    summary = in_order(path, summary, {"scheduler": scenario["schedulers"]})
    if len(summary) < len(scenario["schedulers"]):
        raise damaged(path, "it has lost rows")
    pairs = (
        _pairs_of(vehicles, scenario) if info["format"] == 1 else read_period_table(folder, "pairs.csv", info, scenario)
    )
    return Run(summary, periods, vehicles, info, scenario, folder, pairs=pairs)


def read_scenario(folder: Path) -> dict[str, Any]:
    path = folder / "scenario.toml"
    with reporting_damage(path):
        scenario = tomllib.loads(path.read_text(encoding="utf-8-sig"))
        for key in _NEEDED_KEYS:
            if not reduce(lambda table, part: table.get(part, {}), key.split("."), scenario):
                raise damaged(path, f"it has no key {key}")
    return scenario


def _pairs_of(vehicles: pd.DataFrame, scenario: dict[str, Any]) -> pd.DataFrame:
    """Format 1 has no pairs.csv. It has only schedules, in which an aided vehicle gets all its bits from its pair."""
    aided = vehicles[vehicles["role"] == "aided"].rename(columns={"partner": "relay", "vehicle": "aided"})
    return _as_written(
        Path("vehicles.csv"), aided[list(columns.PERIOD_TABLES["pairs.csv"])].reset_index(drop=True), scenario
    )


def read_period_table(
    folder: Path, name: str, info: dict[str, Any], scenario: dict[str, Any], most_periods: int | None = None
) -> pd.DataFrame:
    """The rows of finished periods, in the order in which they were written. Any later ones are ignored."""
    path, names, is_running = folder / name, columns.PERIOD_TABLES[name], info["status"] == "running"
    with reporting_damage(folder / "run.json"):
        rows = int(info["rows"][name])
    periods = min(info["periods"], most_periods or info["periods"])
    frame = read_table(
        path,
        names,
        text=None if rows else columns.table(names, []),
        is_format_1=info["format"] == 1,
        periods=periods if is_running or most_periods else None,
        may_be_torn=is_running,
    )
    if len(frame) != rows and periods == info["periods"]:
        raise damaged(path, "it has lost rows" if len(frame) < rows else "it has more rows")
    return _as_written(path, frame, scenario)


def _as_written(path: Path, frame: pd.DataFrame, scenario: dict[str, Any]) -> pd.DataFrame:
    keys: dict[str, Any] = dict.fromkeys(key for key in columns.ROW_KEYS if key in frame)
    if "scheduler" in keys:
        keys["scheduler"] = scenario["schedulers"]
    for name in keys.keys() & {"vehicle", "relay", "aided"} if scenario["traffic"]["kind"] == "drops" else ():
        # The ids of drops count up.
        keys[name] = sorted(set(frame[name]), key=lambda text: (len(text), text))
    return in_order(path, frame, keys)


def _sum_up(summary: Summary, periods: pd.DataFrame, vehicles: pd.DataFrame, folder_format: int) -> str:
    lists, at = vehicles.to_dict("list"), 0
    for row in periods.fillna({"noncoop_predicted_bits": periods["noncoop_bits"]}).to_dict("records"):
        members = slice(at, at := at + row["vehicles"])
        summary.add(row, {name: values[members] for name, values in lists.items()})
    unknown = dict.fromkeys(columns.SINCE_FORMAT_2 if folder_format == 1 else ())
    return columns.table(columns.SUMMARY, [row | unknown for row in summary.rows()])
