"""What a sweep found, point by point, for the terminal and the page: who is ahead, and on how many seeds."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from cosim.results.columns import Row
from cosim.results.metrics import METRICS, is_missing
from cosim.studies.sweeps.load import Study, planned_points

JUDGED = ("gain_pct", "edge_mbps", "vehicle_edge_mbps", "stall_pct", "satisfied_pct", "completed_pct")
"""The metrics on which schedulers get a verdict."""
VERDICTS = ("ahead", "behind", "level", "undecided")


class GridPoint(NamedTuple):
    """One combination of scenario and varied values."""

    values: dict[str, Any]
    """With the key `scenario`."""
    planned_seeds: int
    means: list[Row]
    """A row of the summary for each scheduler, planners last. None at all if no run has finished.

    Each also says how many seeds gave a metric a value: `gain_pct_seeds` and so on.
    """
    leads: dict[str, dict[str, Row]]
    """Rows of the differences, each with its `verdict`, by scheduler and then metric."""
    lacks_baseline: bool
    """Runs have finished, but the scheduler that the others are compared to is not among theirs."""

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
    means = _by_point(_summary_with_seeds(study, keys), keys, study.info["planners"])
    differences = _by_point(study.differences, keys, study.info["planners"])
    points = []
    for values in planned.itertuples(index=False, name=None):
        schedulers = [row["scheduler"] for row in means[values]]
        point = GridPoint(
            values=dict(zip(keys, values, strict=True)),
            planned_seeds=len(study.info["runs"]) // len(planned),
            means=means[values],
            leads=_leads(differences[values]),
            lacks_baseline=bool(schedulers) and study.info["compare_to"] not in schedulers,
        )
        points.append(point)
    return points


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


def _summary_with_seeds(study: Study, keys: list[str]) -> pd.DataFrame:
    """The summary, with the number of seeds that gave each metric a value."""
    counts = study.runs.groupby([*keys, "scheduler"])[list(METRICS)].count()
    if counts.empty:
        return study.summary
    return study.summary.merge(counts.add_suffix("_seeds").reset_index(), how="left")


def _by_point(table: pd.DataFrame, keys: list[str], planners: list[str]) -> dict[tuple[Any, ...], list[Row]]:
    """The table's rows by their values of these keys, with those of planners last."""
    rows: list[Any] = table.to_dict("records")
    by_point = defaultdict(list)
    for row in sorted(rows, key=lambda row: row["scheduler"] in planners):
        by_point[tuple(row[key] for key in keys)].append(row)
    return by_point


def _leads(differences: list[Row]) -> dict[str, dict[str, Row]]:
    leads: dict[str, dict[str, Row]] = {}
    for row in differences:
        if row["metric"] in JUDGED and not is_missing(row["mean"]):
            own = leads.setdefault(row["scheduler"], {})
            own[row["metric"]] = row | {"verdict": verdict(row)}
    return leads
