"""A sweep's tables: every run, means with Student's 95% intervals, differences paired by seed, and timings."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import stdtrit

from cosim.results import columns
from cosim.results.columns import Row
from cosim.results.metrics import METRICS
from cosim.results.summary import significant

FILES = ("sweep.csv", "sweep_summary.csv", "differences.csv", "timings.csv")
_METRICS = columns.SUMMARY[1:]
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
_ENDS = ("", "_low", "_high")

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


def headers(varied: Sequence[str]) -> dict[str, tuple[str, ...]]:
    point = ("scenario", *varied)
    return {
        "sweep.csv": (*point, "seed", *columns.SUMMARY),
        "sweep_summary.csv": (*point, "scheduler", "seeds", *(metric + end for metric in _METRICS for end in _ENDS)),
        "differences.csv": (*point, "scheduler", "compared_to", "metric", "mean", "low", "high", "seeds"),
        "timings.csv": (*point, "seed", "scheduler", "mean_vehicles", "decision_ms", "decision_p95_ms"),
    }


def point_of(run: dict[str, Any]) -> Row:
    """The first columns of each table."""
    return {"scenario": run["scenario"], **{key: shown(value) for key, value in run["values"].items()}}


def shown(value: Any) -> Any:
    """A varied value as a table or a label gives it."""
    return value if isinstance(value, str) or type(value) in (int, float) else json.dumps(value, default=str)


def describe_point(run: dict[str, Any]) -> str:
    return ", ".join([run["scenario"], *(f"{key}={shown(value)}" for key, value in run["values"].items())])


def interval(values: Sequence[float | None], same_traffic: bool) -> tuple[float | None, float | None, float | None]:
    """The mean and its interval. Values that are missing are left out."""
    known = np.array([value for value in values if value is not None], dtype=float)
    if not len(known):
        return None, None, None
    mean = float(known.mean())
    if len(known) < 2 or (same_traffic and np.ptp(known) == 0):
        return significant(mean), None, None
    half = float(stdtrit(len(known) - 1, 0.975) * known.std(ddof=1) / np.sqrt(len(known)))
    return significant(mean), significant(mean - half), significant(mean + half)


def tabulate(info: dict[str, Any], finished: dict[str, dict[str, Any]]) -> tuple[dict[str, str], list[str]]:
    """The text of each file, and the warnings that go with them."""
    points = defaultdict(list)
    for run in info["runs"]:
        if run["key"] in finished:
            points[json.dumps([run["scenario"], run["values"]])].append(run)
    every: list[Row] = []
    means: list[Row] = []
    differences: list[Row] = []
    timings: list[Row] = []
    warnings: list[str] = []
    for runs in points.values():
        point = point_of(runs[0])
        records = [finished[run["key"]] for run in runs]
        same_traffic = len({record["traffic_sha256"] for record in records}) == 1
        warnings += [ONE_SEED] if len(runs) == 1 else [SAME_TRAFFIC] if same_traffic else []
        by_scheduler = defaultdict(list)
        for run, record in zip(runs, records, strict=True):
            timings += [{**point, "seed": run["seed"], **row} for row in record.get("timings", ())]
            for row in (dict.fromkeys(columns.SUMMARY) | stored for stored in record["summary"]):
                every.append({**point, "seed": run["seed"], **row})
                by_scheduler[row["scheduler"]].append(row)
        if warned := [(run, record) for run, record in zip(runs, records, strict=True) if record["warnings"]]:
            run, record = warned[0]
            others = f" (and {len(warned) - 1} more of its seeds have warnings)" if len(warned) > 1 else ""
            warnings += [f"{describe_point(run)}, seed {run['seed']}{others}: {' '.join(record['warnings'])}"]
        for name, rows in by_scheduler.items():
            means.append({**point, "scheduler": name, "seeds": len(rows)})
            for metric in _METRICS:
                estimate = interval([row[metric] for row in rows], same_traffic)
                means[-1] |= dict(zip((metric + end for end in _ENDS), estimate, strict=True))
            if name != info["compare_to"] and info["compare_to"] in by_scheduler:
                pair = {**point, "scheduler": name, "compared_to": info["compare_to"]}
                differences += [
                    pair | _paired(rows, by_scheduler[info["compare_to"]], metric, same_traffic)
                    for metric in COMPARED
                    if any(row[metric] is not None for row in rows)
                ]
    warnings += [FEW_SEEDS] if has_impossible_intervals(means) else []
    warnings += [VARIED_PERIOD] if "period_s" in info["varied"] else []
    found = zip(headers(info["varied"]).items(), (every, means, differences, timings), strict=True)
    return {name: columns.table(header, rows) for (name, header), rows in found}, list(dict.fromkeys(warnings))


def has_impossible_intervals(means: Sequence[Mapping[Any, Any]]) -> bool:
    """Of rates. A share that is almost always 0 or 100% has such an interval however many seeds there are."""
    return any((row[f"{name}_low"] or 0) < 0 for row in means for name in METRICS if name.endswith("_mbps"))


def _paired(rows: list[Row], baseline: list[Row], metric: str, same_traffic: bool) -> Row:
    pairs = [(row[metric], base[metric]) for row, base in zip(rows, baseline, strict=True)]
    leads = [value - base for value, base in pairs if value is not None and base is not None]
    mean, low, high = interval(leads, same_traffic)
    return {"metric": metric, "mean": mean, "low": low, "high": high, "seeds": len(leads)}
