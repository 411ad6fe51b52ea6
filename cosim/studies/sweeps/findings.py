"""What a sweep found, point by point, for the terminal and the page: who is ahead, and on how many seeds."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import pandas as pd

from cosim.results.columns import Row
from cosim.results.metrics import METRICS, is_missing
from cosim.studies.sweeps.load import Study, planned_points

_OF_TRIPS = ("satisfied_pct", "completed_pct", "stall_pct")
_OF_RATES = ("gain_pct", "edge_mbps", "vehicle_edge_mbps")
JUDGED = (*_OF_TRIPS, *_OF_RATES)
"""The metrics on which schedulers get a verdict: the first with a stream or a download, and otherwise the others."""
COUNT_OF_SHARE = {"satisfied_pct": "stream_trips", "completed_pct": "download_trips"}
"""Each share of trips, with the column that counts the trips of which it is a share."""
VERDICTS = ("ahead", "behind", "level", "undecided")


class GridPoint(NamedTuple):
    """One combination of scenario and varied values."""

    values: dict[str, Any]
    """With the key `scenario`."""
    planned_seeds: int
    means: list[Row]
    """A row of the summary for each scheduler, planners last. None at all if no run has finished.

    Each also says how many seeds gave a metric a value: `gain_pct_seeds` and so on. For each share of trips, it says
    how many all seeds together judged, and how many of those failed: `satisfied_pct_judged`, `satisfied_pct_failed`.
    """
    leads: dict[str, dict[str, Row]]
    """Rows of the differences, each with its `verdict`, by scheduler and then metric."""
    lacks_baseline: bool
    """Runs have finished, but the scheduler that the others are compared to is not among theirs."""
    classes: dict[str, "GridPoint"]
    """The same point for each class of demand that has vehicles, with its rows of the tables by class."""

    @property
    def seeds(self) -> int:
        """How many have finished."""
        return int(max((row["seeds"] for row in self.means), default=0))

    @property
    def about(self) -> str:
        """The seeds and the traffic, in a few words."""
        if not self.means:
            return "no run has finished"
        count = f"{self.seeds} of {self.planned_seeds}" if self.seeds < self.planned_seeds else str(self.seeds)
        noun = "seeds" if self.planned_seeds > 1 else "seed"
        first = self.means[0]
        if "class" in first:
            return f"{count} {noun}, {first['vehicles']:.1f} vehicles in a run"
        return f"{count} {noun}, {first['mean_vehicles']:.1f} vehicles a cell at {first['mean_speed_mps']:.1f} m/s"

    def standings(self) -> Iterator[tuple[str, dict[str, list[str]]]]:
        """For each metric that has verdicts, the schedulers by their verdict."""
        for metric in JUDGED:
            groups: dict[str, list[str]] = {word: [] for word in VERDICTS}
            for scheduler, rows in self.leads.items():
                if metric in rows:
                    groups[rows[metric]["verdict"]].append(scheduler)
            groups = {word: schedulers for word, schedulers in groups.items() if schedulers}
            if groups:
                yield metric, groups


def points_of(study: Study) -> list[GridPoint]:
    """All points of the sweep, in its order, whether or not their runs have finished."""
    planned = planned_points(study.info)
    keys = list(planned.columns)
    planners = study.info["planners"]
    means = _by_point(_with_counts(study.summary, study.runs, keys), keys, planners)
    differences = _by_point(study.differences, keys, planners)
    class_keys = [*keys, "class"]
    class_means = _by_point(_with_counts(study.classes, study.class_runs, class_keys), class_keys, planners)
    class_differences = _by_point(study.class_differences, class_keys, planners)
    points = []
    for values in planned.itertuples(index=False, name=None):
        schedulers = [row["scheduler"] for row in means[values]]
        point = GridPoint(
            values=dict(zip(keys, values, strict=True)),
            planned_seeds=len(study.info["runs"]) // len(planned),
            means=means[values],
            leads=_leads(differences[values], _OF_TRIPS if is_judged_by_trips(means[values]) else _OF_RATES),
            lacks_baseline=bool(schedulers) and study.info["compare_to"] not in schedulers,
            classes={},
        )
        for name in study.info["classes"]:
            own_means = class_means[(*values, name)]
            if any(row["vehicles"] for row in own_means):
                own_leads = _leads(class_differences[(*values, name)], _OF_TRIPS)
                point.classes[name] = point._replace(means=own_means, leads=own_leads, classes={})
        points.append(point)
    return points


def is_judged_by_trips(rows: Iterable[Mapping[Any, Any]]) -> bool:
    """Whether these rows of a summary are of a stream or a download.

    Rates then include bits that their vehicle had no use for, so they say nothing of which scheduler is better.
    """
    return any(not is_missing(row[name]) for row in rows for name in (*_OF_TRIPS, "warm_up_s"))


def verdict(difference: Row) -> str:
    """One of the `VERDICTS`, for a row of `differences.csv`. A lead counts only if its interval leaves out zero."""
    low = difference["low"]
    high = difference["high"]
    if is_missing(low):
        return "undecided"
    if low <= 0 <= high:
        return "level" if low == high else "undecided"
    is_better = high < 0 if METRICS[difference["metric"]].less_is_better else low > 0
    return "ahead" if is_better else "behind"


def _with_counts(means: pd.DataFrame, runs: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """A table of means, with the counts that `GridPoint.means` has. `runs` has its rows for each seed."""
    if runs.empty:
        return means
    counts = runs[[name for name in METRICS if name in runs]].notna().add_suffix("_seeds")
    for share, count in COUNT_OF_SHARE.items():
        judged = runs[count].fillna(runs["trips"]).where(runs[share].notna())  # Older folders have only `trips`.
        counts[f"{share}_judged"] = judged
        counts[f"{share}_failed"] = (judged * (1 - runs[share] / 100)).round()
    sums = counts.groupby([runs[key] for key in (*keys, "scheduler")]).sum(min_count=1)
    return means.merge(sums.reset_index(), how="left")


def _by_point(table: pd.DataFrame, keys: list[str], planners: list[str]) -> dict[tuple[Any, ...], list[Row]]:
    """The table's rows by their values of these keys, with those of planners last."""
    rows: list[Any] = table.to_dict("records")
    by_point = defaultdict(list)
    for row in sorted(rows, key=lambda row: row["scheduler"] in planners):
        by_point[tuple(row[key] for key in keys)].append(row)
    return by_point


def _leads(differences: list[Row], metrics: tuple[str, ...]) -> dict[str, dict[str, Row]]:
    leads: dict[str, dict[str, Row]] = {}
    for row in differences:
        if row["metric"] in metrics and not is_missing(row["mean"]):
            own = leads.setdefault(row["scheduler"], {})
            own[row["metric"]] = row | {"verdict": verdict(row)}
    return leads
