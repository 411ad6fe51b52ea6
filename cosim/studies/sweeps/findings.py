"""What a sweep found, point by point, for the terminal and the page: who is ahead, and on how many seeds."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from cosim.results.columns import Row
from cosim.results.metrics import METRICS, is_missing
from cosim.studies.sweeps.load import Study, planned_points

JUDGED = ("gain_pct", "edge_mbps", "vehicle_edge_mbps", "stall_pct", "satisfied_pct", "completed_pct")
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
        return int(max((row["seeds"] for row in self.means), default=0))

    @property
    def about(self) -> str:
        if not self.means:
            return "no run has finished"
        seeds = f"{self.seeds} of {self.planned_seeds}" if self.seeds < self.planned_seeds else str(self.seeds)
        first = self.means[0]
        crowd = f"{first['mean_vehicles']:.1f} vehicles a cell at {first['mean_speed_mps']:.1f} m/s"
        return f"{seeds} seed{'s' * (self.planned_seeds > 1)}, {crowd}"

    def standings(self) -> Iterator[tuple[str, dict[str, list[str]]]]:
        """For each metric, the schedulers by their verdict."""
        for metric in JUDGED:
            verdicts = {name: rows[metric]["verdict"] for name, rows in self.leads.items() if metric in rows}
            groups = {word: [name for name in verdicts if verdicts[name] == word] for word in VERDICTS}
            if verdicts:
                yield metric, {word: names for word, names in groups.items() if names}


def points_of(study: Study) -> list[GridPoint]:
    planned, planners = planned_points(study.info), study.info["planners"]
    keys = list(planned.columns)
    means, leads = defaultdict[Any, list[Row]](list), defaultdict[Any, dict[str, dict[str, Row]]](dict)
    row: Any
    counts = study.runs.groupby([*keys, "scheduler"])[list(METRICS)].count().add_suffix("_seeds").reset_index()
    summary = study.summary.merge(counts, how="left") if len(counts) else study.summary
    for row in sorted(summary.to_dict("records"), key=lambda row: row["scheduler"] in planners):
        means[tuple(row[key] for key in keys)].append(row)
    for row in sorted(study.differences.to_dict("records"), key=lambda row: row["scheduler"] in planners):
        if row["metric"] in JUDGED and not is_missing(row["mean"]):
            own = leads[tuple(row[key] for key in keys)].setdefault(row["scheduler"], {})
            own[row["metric"]] = row | {"verdict": verdict(row)}

    def lacks_baseline(values: Any) -> bool:
        return bool(means[values]) and all(row["scheduler"] != study.info["compare_to"] for row in means[values])

    seeds = len(study.info["runs"]) // len(planned)
    return [
        GridPoint(dict(zip(keys, values, strict=True)), seeds, means[values], leads[values], lacks_baseline(values))
        for values in planned.itertuples(index=False, name=None)
    ]


def verdict(difference: Row) -> str:
    """A lead counts only if it has a 95% interval, and that leaves out zero."""
    low, high = difference["low"], difference["high"]
    if is_missing(low):
        return "undecided"
    if low <= 0 <= high:
        return "level" if low == high else "undecided"
    return "ahead" if (low > 0) != METRICS[difference["metric"]].less_is_better else "behind"
