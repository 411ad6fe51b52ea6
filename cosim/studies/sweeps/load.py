"""Opening a stored sweep as DataFrames."""

import tempfile
import weakref
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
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
    """What `cosim.sweep` found. Each table starts with the columns `scenario` and the varied keys.

    Attributes
    ----------
    runs : DataFrame
        `sweep.csv`: each run's summary, with a row for each seed and scheduler.
    summary : DataFrame
        `sweep_summary.csv`: the means over the seeds. The ends of a 95% interval are `NAME_low` and `NAME_high`.
    differences : DataFrame
        `differences.csv`: each scheduler's lead over `compare_to`, paired by seed.
    timings : DataFrame
        `timings.csv`: the time of one decision, in ms.
    class_runs, classes, class_differences : DataFrame
        `runs`, `summary` and `differences` by class of demand, from `sweep_classes.csv`, `sweep_classes_summary.csv`
        and `class_differences.csv`. They have no rows if no run names a class.
    info : dict
        The content of `sweep.json`.
    folder : Path or None
        Where all this is stored.
    """

    runs: pd.DataFrame
    summary: pd.DataFrame
    differences: pd.DataFrame
    info: dict[str, Any]
    folder: Path | None = None
    timings: pd.DataFrame = field(default_factory=pd.DataFrame, kw_only=True)
    class_runs: pd.DataFrame = field(default_factory=pd.DataFrame, kw_only=True)
    classes: pd.DataFrame = field(default_factory=pd.DataFrame, kw_only=True)
    class_differences: pd.DataFrame = field(default_factory=pd.DataFrame, kw_only=True)
    _temporary_folder: Path | None = field(default=None, kw_only=True)

    @cached_property
    def periods(self) -> pd.DataFrame:
        """Every run's `periods.csv`, after its scenario, varied keys and seed. The sweep must have kept its runs."""
        return self._gathered("periods.csv")

    @cached_property
    def vehicles(self) -> pd.DataFrame:
        """The same for `vehicles.csv`. Ids repeat from run to run, so a vehicle is its id and its run together."""
        return self._gathered("vehicles.csv")

    def _gathered(self, name: str) -> pd.DataFrame:
        folder = self._temporary_folder or self.folder
        if not (folder and has_kept_runs(folder, self.info)):
            fix = "Start it again with --keep-runs, or keep_runs=True."
            raise InputError(f"this sweep has not kept its runs' tables. {fix}")
        parts = []
        for point, run in kept_runs(folder, self.info):
            table = run.table(name)
            parts.append(pd.concat([pd.DataFrame(point, index=table.index), table], axis=1))
        return pd.concat(parts, ignore_index=True)

    def __repr__(self) -> str:
        shown = ["scenario", *self.info["varied"], "scheduler", "seeds", "gain_pct", "edge_mbps", "vehicle_edge_mbps"]
        return f"Study: {self.info['status']}\n{self.summary[shown]}"


def keeping(study: Study, scratch: "tempfile.TemporaryDirectory[str]") -> Study:
    """The study, with its runs in a temporary folder that lasts as long as the study does."""
    kept = replace(study, _temporary_folder=Path(scratch.name))
    weakref.finalize(kept, scratch.cleanup)
    return kept


def load_study(folder: Path) -> Study:
    """Open the folder that a sweep wrote, even if it did not finish."""
    info = read_manifest(folder / "sweep.json")
    with reporting_damage(folder / "sweep.json"):
        texts: dict[str, str] = {}
        if _lacks_tables(folder, info):
            texts, _ = tables.tabulate(info, store.finished_runs(folder, _keys(info)))
        points = planned_points(info)
        headers = tables.headers(info["varied"])
        texts |= {name: columns.table(headers[name], []) for name in headers.keys() - tables.files_of(info)}
    frames = {name: _read(folder / name, info, points, text=texts.get(name)) for name in headers}
    for by_seed, means in (("sweep.csv", "sweep_summary.csv"), ("sweep_classes.csv", "sweep_classes_summary.csv")):
        if frames[means]["seeds"].sum() != len(frames[by_seed]):
            raise damaged(f"{folder / by_seed} or {means}", "they no longer count the same runs")
    return Study(
        runs=frames["sweep.csv"],
        summary=frames["sweep_summary.csv"],
        differences=frames["differences.csv"],
        timings=frames["timings.csv"],
        class_runs=frames["sweep_classes.csv"],
        classes=frames["sweep_classes_summary.csv"],
        class_differences=frames["class_differences.csv"],
        info=info,
        folder=folder,
    )


def has_kept_runs(folder: Path, info: dict[str, Any]) -> bool:
    """Whether some runs of the sweep with this manifest have finished, and all those have their tables."""
    finished = store.finished_runs(folder, _keys(info))
    return bool(finished) and all(store.has_tables(folder, key) for key in finished)


def kept_runs(
    folder: Path, info: dict[str, Any], values: dict[str, Any] | None = None
) -> Iterator[tuple[dict[Any, Any], StoredRun]]:
    """The finished runs, each after its scenario, varied keys and seed. `values` picks one point."""
    for run, point in zip(info["runs"], _point_of_each_run(info).to_dict("records"), strict=True):
        is_picked = values is None or values == point
        if is_picked and store.finished_runs(folder, [run["key"]]):
            yield point | {"seed": run["seed"]}, StoredRun.of(folder / "runs" / run["key"])


def planned_points(info: dict[str, Any]) -> pd.DataFrame:
    """Each combination of scenario and varied values, as the tables give it, even if none of its runs finished."""
    return _point_of_each_run(info).drop_duplicates(ignore_index=True)


def _keys(info: dict[str, Any]) -> list[str]:
    return [run["key"] for run in info["runs"]]


def _lacks_tables(folder: Path, info: dict[str, Any]) -> bool:
    """A sweep that was killed, or is still going, has no tables yet. Nor may one that filled the disk."""
    if info["status"] == "running":
        return True
    return bool(info.get("error")) and not all((folder / name).exists() for name in tables.files_of(info))


def _point_of_each_run(info: dict[str, Any]) -> pd.DataFrame:
    """It is written and read as a table, so that its values compare equal to those in the sweep's tables."""
    names = ("scenario", *info["varied"])
    text = columns.table(names, map(tables.point_of, info["runs"]))
    return read_table(Path("sweep.json"), names, text=text, more_text=_text_keys(info))


def _text_keys(info: dict[str, Any]) -> list[str]:
    """The varied keys whose values are not all numbers, or all true and false."""
    text_keys = []
    for key in info["varied"]:
        types = {type(run["values"][key]) for run in info["runs"]}
        if not (types <= {int, float} or types == {bool}):
            text_keys.append(key)
    return text_keys


def _read(path: Path, info: dict[str, Any], points: pd.DataFrame, text: str | None) -> pd.DataFrame:
    """One table, in the order in which it was written. `text` stands in for the file's content."""
    names = tables.headers(info["varied"])[path.name]
    frame = read_table(path, names, text=text, more_text=_text_keys(info), lacks=migrate.lacks(info))
    if frame.empty:
        return frame
    with reporting_damage(path):
        numbered = frame.merge(points.reset_index(names="point"), how="left", on=list(points.columns))
    schedulers = list(dict.fromkeys([*(info["schedulers"] or frame["scheduler"]), LINKS]))
    orders = {"point": None, "seed": None, "scheduler": schedulers, "class": info["classes"], "metric": tables.COMPARED}
    ordered = in_order(path, numbered, {name: order for name, order in orders.items() if name in numbered})
    return ordered.drop(columns="point")
