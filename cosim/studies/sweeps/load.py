"""Opening a stored sweep as DataFrames."""

import tempfile
import weakref
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.errors import InputError
from cosim.plugins.code import LINKS
from cosim.results import columns, migrate
from cosim.results.folders import read_manifest
from cosim.results.load import StoredRun
from cosim.results.stored_tables import damaged, in_order, read_table, reporting_damage
from cosim.studies.sweeps import store, tables


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """One sweep: `sweep.csv`, `sweep_summary.csv`, `differences.csv` and `timings.csv`, and `sweep.json` as `info`."""

    runs: pd.DataFrame
    summary: pd.DataFrame
    differences: pd.DataFrame
    info: dict[str, Any]
    folder: Path | None = None
    timings: pd.DataFrame = field(default_factory=pd.DataFrame, kw_only=True)

    @cached_property
    def periods(self) -> pd.DataFrame:
        """Every run's `periods.csv`, after its scenario, varied keys and seed. The sweep must have kept its runs."""
        return self._gathered("periods.csv")

    @cached_property
    def vehicles(self) -> pd.DataFrame:
        """The same for `vehicles.csv`. Ids repeat from run to run, so a vehicle is its id and its run together."""
        return self._gathered("vehicles.csv")

    def _gathered(self, name: str) -> pd.DataFrame:
        folder = vars(self).get("_kept_in", self.folder)
        if not (folder and has_kept_runs(folder, self.info)):
            fix = "Start it again with --keep-runs, or keep_runs=True."
            raise InputError(f"this sweep has not kept its runs' tables. {fix}")
        tables = ((point, run.table(name)) for point, run in kept_runs(folder, self.info))
        parts = [pd.concat([pd.DataFrame(point, table.index), table], axis=1) for point, table in tables]
        return pd.concat(parts, ignore_index=True)

    def __repr__(self) -> str:
        shown = ["scenario", *self.info["varied"], "scheduler", "seeds", "gain_pct", "edge_mbps", "vehicle_edge_mbps"]
        return f"Study: {self.info['status']}\n{self.summary[shown]}"


def keeping(study: Study, scratch: "tempfile.TemporaryDirectory[str]") -> Study:
    """The study, whose runs are in a temporary folder that now lasts as long as it does."""
    weakref.finalize(study, scratch.cleanup)
    vars(study)["_kept_in"] = Path(scratch.name)
    return study


def load_study(folder: Path) -> Study:
    info = read_manifest(folder / "sweep.json")
    with reporting_damage(folder / "sweep.json"):
        texts: dict[str, str] = {}
        # A sweep that was killed, or is still going, has no tables yet. Nor may one that filled the disk.
        if info["status"] == "running" or (
            info.get("error") and not all((folder / name).exists() for name in tables.FILES)
        ):
            texts, _ = tables.tabulate(info, store.finished_runs(folder, (run["key"] for run in info["runs"])))
        points = planned_points(info)
    runs, summary, differences, timings = (_read(folder / name, info, points, texts.get(name)) for name in tables.FILES)
    if summary["seeds"].sum() != len(runs):
        raise damaged(f"{folder / 'sweep.csv'} or sweep_summary.csv", "they no longer count the same runs")
    return Study(runs, summary, differences, info, folder, timings=timings)


def has_kept_runs(folder: Path, info: dict[str, Any]) -> bool:
    finished = store.finished_runs(folder, (run["key"] for run in info["runs"]))
    return bool(finished) and all(store.has_tables(folder, key) for key in finished)


def kept_runs(
    folder: Path, info: dict[str, Any], values: dict[str, Any] | None = None
) -> Iterator[tuple[dict[Any, Any], StoredRun]]:
    """The finished runs, each after its scenario, varied keys and seed. `values` picks one point."""
    for run, point in zip(info["runs"], _points(info, info["runs"]).to_dict("records"), strict=True):
        own = folder / "runs" / run["key"]
        if values in (None, point) and store.finished_runs(folder, [run["key"]]):
            yield point | {"seed": run["seed"]}, StoredRun.of(own)


def planned_points(info: dict[str, Any]) -> pd.DataFrame:
    """Each combination of scenario and varied values, as the tables give it, even if none of its runs finished."""
    return _points(info, info["runs"]).drop_duplicates(ignore_index=True)


def _points(info: dict[str, Any], runs: list[dict[str, Any]]) -> pd.DataFrame:
    names = ("scenario", *info["varied"])
    text = columns.table(names, map(tables.point_of, runs))
    return read_table(Path("sweep.json"), names, text=text, more_text=_text_keys(info))


def _text_keys(info: dict[str, Any]) -> list[str]:
    """The varied keys whose values are not all numbers, or all true and false."""
    kinds = {key: {type(run["values"][key]) for run in info["runs"]} for key in info["varied"]}
    return [key for key, found in kinds.items() if not (found <= {int, float} or found == {bool})]


def _read(path: Path, info: dict[str, Any], points: pd.DataFrame, text: str | None) -> pd.DataFrame:
    names = tables.headers(info["varied"])[path.name]
    frame = read_table(path, names, text=text, more_text=_text_keys(info), lacks=migrate.lacks(info))
    if frame.empty:
        return frame
    with reporting_damage(path):
        numbered = frame.merge(points.reset_index(names="point"), how="left", on=list(points.columns))
    schedulers = list(dict.fromkeys([*(info["schedulers"] or frame["scheduler"]), LINKS]))
    keys = {"point": None, "seed": None, "scheduler": schedulers, "metric": tables.COMPARED}
    return in_order(path, numbered, {key: order for key, order in keys.items() if key in numbered}).drop(
        columns="point"
    )
