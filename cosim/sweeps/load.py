"""Opening a stored sweep as DataFrames."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.results import columns
from cosim.results.folders import read_manifest
from cosim.results.stored_tables import damaged, in_order, read_table, reporting_damage
from cosim.sweeps import store, tables


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """One sweep: `sweep.csv`, `sweep_summary.csv` and `differences.csv`, and its `sweep.json` as `info`."""

    runs: pd.DataFrame
    summary: pd.DataFrame
    differences: pd.DataFrame
    info: dict[str, Any]
    folder: Path | None = None

    def __repr__(self) -> str:
        shown = ["scenario", *self.info["varied"], "scheduler", "seeds", "gain_pct", "edge_mbps", "vehicle_edge_mbps"]
        return f"Study: {self.info['status']}\n{self.summary[shown]}"


def load_study(folder: Path) -> Study:
    info = read_manifest(folder / "sweep.json")
    with reporting_damage(folder / "sweep.json"):
        texts: dict[str, str] = {}
        # A sweep that was killed, or is still going, has no tables yet. Nor may one that filled the disk.
        if info["status"] == "running" or (
            info.get("error") and not all((folder / name).exists() for name in tables.FILES)
        ):
            texts, _ = tables.tabulate(info, store.finished_runs(folder, info))
        points = planned_points(info)
    runs, summary, differences = (_read(folder / name, info, points, texts.get(name)) for name in tables.FILES)
    if summary["seeds"].sum() != len(runs):
        raise damaged(f"{folder / 'sweep.csv'} or sweep_summary.csv", "they no longer count the same runs")
    return Study(runs, summary, differences, info, folder)


def planned_points(info: dict[str, Any]) -> pd.DataFrame:
    """Each combination of scenario and varied values, as the tables give it, even if none of its runs finished."""
    names = ("scenario", *info["varied"])
    text = columns.table(names, map(tables.point_of, info["runs"]))
    return read_table(Path("sweep.json"), names, text=text, more_text=_text_keys(info)).drop_duplicates(
        ignore_index=True
    )


def _text_keys(info: dict[str, Any]) -> list[str]:
    """The varied keys whose values are not all numbers, or all true and false."""
    kinds = {key: {type(run["values"][key]) for run in info["runs"]} for key in info["varied"]}
    return [key for key, found in kinds.items() if not (found <= {int, float} or found == {bool})]


def _read(path: Path, info: dict[str, Any], points: pd.DataFrame, text: str | None) -> pd.DataFrame:
    names = tables.headers(info["varied"])[path.name]
    frame = read_table(path, names, text=text, more_text=_text_keys(info), is_format_1=info["format"] == 1)
    if frame.empty:
        return frame
    with reporting_damage(path):
        numbered = frame.merge(points.reset_index(names="point"), how="left", on=list(points.columns))
    schedulers = list(
        dict.fromkeys([*info.get("schedulers", ()), *(frame["scheduler"] if info["format"] == 1 else ())])
    )
    keys = {"point": None, "seed": None, "scheduler": schedulers, "metric": tables.COMPARED}
    return in_order(path, numbered, {key: order for key, order in keys.items() if key in numbered}).drop(
        columns="point"
    )
