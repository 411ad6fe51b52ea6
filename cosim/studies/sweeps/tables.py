"""A sweep's tables: every run, means with Student's 95% intervals, differences paired by seed, and timings."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from cosim.results import columns
from cosim.results.columns import Row
from cosim.results.metrics import METRICS
from cosim.studies.sweeps.intervals import interval
from cosim.studies.sweeps.store import Record

FILES = ("sweep.csv", "sweep_summary.csv", "differences.csv", "timings.csv")
CLASS_FILES = ("sweep_classes.csv", "sweep_classes_summary.csv", "class_differences.csv")
"""The first three `FILES` once more, by class. Only a sweep in which some run names a class has them."""
COMPARED = (
    "predicted_mbps",
    "realized_mbps",
    "predicted_gain_pct",
    "gain_pct",
    "edge_mbps",
    "jain_index",
    "vehicle_edge_mbps",
    "stall_pct",
    "satisfied_pct",
    "completed_pct",
)
"""The columns of the summary for which `differences.csv` has rows."""
_AVERAGED = [name for name in columns.SUMMARY if name != "scheduler"]
_AVERAGED_BY_CLASS = [name for name in columns.CLASSES if name not in ("scheduler", "class")]

ONE_SEED = "With one seed there is no interval. Raise --seeds."
SAME_TRAFFIC = (
    "The seed does not change this traffic, so there is no interval for it. Any interval shown covers only "
    "GPS errors, shadowing and schedulers' own draws."
)
FEW_SEEDS = (
    "With so few seeds, some intervals reach past what is possible, such as a rate below zero. The tables keep "
    "them whole, and they are shown cut at that limit. Raise --seeds."
)
VARIED_PERIOD = (
    "Compare periods in Mbit/s, not in gains. Members keep their share after they have left the radius, so the "
    "no-relay baseline itself falls as the period grows."
)


def files_of(info: Mapping[str, Any]) -> tuple[str, ...]:
    """The tables of the sweep with this manifest."""
    return (*FILES, *CLASS_FILES) if info["classes"] else FILES


def headers(varied: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """The columns of each table of a sweep that varies these keys."""
    point = ("scenario", *varied)
    difference = ("compared_to", "metric", "mean", "low", "high", "seeds")
    return {
        "sweep.csv": (*point, "seed", *columns.SUMMARY),
        "sweep_summary.csv": (*point, "scheduler", "seeds", *_with_intervals(_AVERAGED)),
        "differences.csv": (*point, "scheduler", *difference),
        "timings.csv": (*point, "seed", "scheduler", "mean_vehicles", "decision_ms", "decision_p95_ms"),
        "sweep_classes.csv": (*point, "seed", *columns.CLASSES),
        "sweep_classes_summary.csv": (*point, "scheduler", "class", "seeds", *_with_intervals(_AVERAGED_BY_CLASS)),
        "class_differences.csv": (*point, "scheduler", "class", *difference),
    }


def _with_intervals(metrics: Sequence[str]) -> list[str]:
    return [f"{metric}{end}" for metric in metrics for end in ("", "_low", "_high")]


def point_of(run: dict[str, Any]) -> Row:
    """The first columns of each table, for one of the `runs` in `sweep.json`."""
    return {"scenario": run["scenario"], **{key: shown(value) for key, value in run["values"].items()}}


def shown(value: Any) -> Any:
    """A varied value as a table or a label gives it: a number or a text as it is, and all else as JSON."""
    if isinstance(value, str) or type(value) in (int, float):
        return value
    return json.dumps(value, default=str)


def describe_point(run: dict[str, Any]) -> str:
    """The scenario and varied values of one of the `runs` in `sweep.json`, for a message."""
    return ", ".join([run["scenario"], *(f"{key}={shown(value)}" for key, value in run["values"].items())])


def tabulate(info: dict[str, Any], finished: dict[str, Record]) -> tuple[dict[str, str], list[str]]:
    """Work out a sweep's tables.

    Parameters
    ----------
    info : dict
        What `sweep.json` says.
    finished : dict
        The record of each finished run, by its key.

    Returns
    -------
    texts : dict
        The text of each of its tables, by the file's name.
    warnings : list of str
    """
    runs_by_point = defaultdict(list)
    for run in info["runs"]:
        if run["key"] in finished:
            runs_by_point[json.dumps([run["scenario"], run["values"]])].append(run)

    rows: dict[str, list[Row]] = defaultdict(list)
    warnings = []
    for runs in runs_by_point.values():
        point = _FinishedPoint(runs, finished)
        rows["sweep.csv"] += point.rows_by_seed("summary")
        rows["sweep_summary.csv"] += point.means("summary", _AVERAGED)
        rows["differences.csv"] += point.differences("summary", info["compare_to"])
        rows["timings.csv"] += point.rows_by_seed("timings")
        if info["classes"]:
            rows["sweep_classes.csv"] += point.rows_by_seed("classes")
            rows["sweep_classes_summary.csv"] += point.means("classes", _AVERAGED_BY_CLASS)
            rows["class_differences.csv"] += point.differences("classes", info["compare_to"])
        warnings += point.warnings()
    if has_impossible_intervals(rows["sweep_summary.csv"]):
        warnings.append(FEW_SEEDS)
    if "period_s" in info["varied"]:
        warnings.append(VARIED_PERIOD)
    header_of = headers(info["varied"])
    texts = {name: columns.table(header_of[name], rows[name]) for name in files_of(info)}
    return texts, list(dict.fromkeys(warnings))


def has_impossible_intervals(means: Sequence[Mapping[Any, Any]]) -> bool:
    """Whether the interval of a rate reaches below zero, in these rows of `sweep_summary.csv`.

    Shares are left out. One that is almost always 0 or 100% has such an interval however many seeds there are.
    """
    rates = [name for name in METRICS if name.endswith("_mbps")]
    return any((row[f"{name}_low"] or 0) < 0 for row in means for name in rates)


class _FinishedPoint:
    """The finished runs of one scenario with one set of varied values. They differ in their seeds."""

    def __init__(self, runs: list[dict[str, Any]], finished: dict[str, Record]) -> None:
        self._first_run = runs[0]
        self._point = point_of(runs[0])
        self._records = {run["seed"]: finished[run["key"]] for run in runs}
        self._same_traffic = len({record["traffic_sha256"] for record in self._records.values()}) == 1

    def rows_by_seed(self, table: str) -> list[Row]:
        """The rows that the records have under this name, each after its point and seed."""
        return [{**self._point, "seed": seed, **row} for seed, record in self._records.items() for row in record[table]]

    def _groups(self, table: str) -> dict[tuple[str, str | None], list[Row]]:
        """The rows of all seeds, by scheduler and class. The summary's rows have the class None."""
        groups = defaultdict(list)
        for row in self.rows_by_seed(table):
            groups[row["scheduler"], row.get("class")].append(row)
        return dict(groups)

    def means(self, table: str, metrics: Sequence[str]) -> list[Row]:
        """The mean of these columns over the seeds, with its interval."""
        means = []
        for (scheduler, class_name), rows in self._groups(table).items():
            mean_row = {**self._point, "scheduler": scheduler, "class": class_name, "seeds": len(rows)}
            for metric in metrics:
                estimate = interval([row[metric] for row in rows], self._same_traffic)
                mean_row |= {metric: estimate.mean, f"{metric}_low": estimate.low, f"{metric}_high": estimate.high}
            means.append(mean_row)
        return means

    def differences(self, table: str, baseline: str) -> list[Row]:
        """Each scheduler's lead over the baseline, in those of the `COMPARED` columns that it has values in."""
        groups = self._groups(table)
        differences = []
        for (scheduler, class_name), rows in groups.items():
            if scheduler == baseline or (baseline, class_name) not in groups:
                continue
            names = {**self._point, "scheduler": scheduler, "class": class_name, "compared_to": baseline}
            for metric in COMPARED:
                if any(row.get(metric) is not None for row in rows):
                    differences.append(names | self._lead(rows, groups[baseline, class_name], metric))
        return differences

    def _lead(self, rows: list[Row], baseline_rows: list[Row], metric: str) -> Row:
        """Paired by seed, over the seeds on which both have a value."""
        leads = []
        for own, other in zip(rows, baseline_rows, strict=True):
            if own[metric] is not None and other[metric] is not None:
                leads.append(own[metric] - other[metric])
        return {"metric": metric, **interval(leads, self._same_traffic)._asdict(), "seeds": len(leads)}

    def warnings(self) -> list[str]:
        """What limits the intervals, and the warnings of the first seed that has any."""
        warnings = []
        if len(self._records) == 1:
            warnings.append(ONE_SEED)
        elif self._same_traffic:
            warnings.append(SAME_TRAFFIC)
        warned_seeds = [seed for seed, record in self._records.items() if record["warnings"]]
        if warned_seeds:
            first, *others = warned_seeds
            where = f"{describe_point(self._first_run)}, seed {first}"
            if others:
                where += f" (and {len(others)} more of its seeds have warnings)"
            warnings.append(f"{where}: {' '.join(self._records[first]['warnings'])}")
        return warnings
