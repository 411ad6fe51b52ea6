"""The answer of a sweep over stream rates: the highest rate with which each scheduler satisfies enough trips."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from cosim.results.columns import Row
from cosim.results.metrics import is_missing
from cosim.studies.sweeps.findings import GridPoint

RATE = "demand.rate_mbps"
ENOUGH_PCT = 95


class Carried(NamedTuple):
    """One scheduler's answer, in words."""

    rate: str
    certainty: str
    """Whether the intervals decide it, and on how many trips."""


def carried_rates(points: list[GridPoint]) -> Iterator[tuple[GridPoint, dict[str, Carried]]]:
    """For each combination of the other keys: one of its points, and each scheduler's answer."""
    groups = defaultdict[Any, list[GridPoint]](list)
    for point in points:
        other_values = tuple(value for key, value in point.values.items() if key != RATE)
        groups[other_values].append(point)
    for group in groups.values():
        if len(group) > 1 and (rows := _rows_by_scheduler_and_rate(group)):
            yield group[0], {scheduler: carried(own) for scheduler, own in rows.items()}


def carried(rows: dict[float, Row]) -> Carried:
    """One scheduler's answer, from its rows of `sweep_summary.csv`, by the stream's rate in Mbit/s."""
    best_mbps = _highest_mbps(rows, "satisfied_pct")
    if not best_mbps:
        rate = f"none, not even {min(rows):g} Mbit/s"
    elif best_mbps == max(rows):
        rate = f"{best_mbps:g} Mbit/s, the highest with a result"
    else:
        next_mbps = min(rate_mbps for rate_mbps in rows if rate_mbps > best_mbps)
        rate = f"{best_mbps:g} Mbit/s, but not {next_mbps:g}"
    certainty = _certainty(rows, best_mbps)
    trips = rows[best_mbps or min(rows)].get("trips")
    if not is_missing(trips):
        certainty += f"; trips judged in a run: {trips:.0f}"
    return Carried(rate, certainty)


def _rows_by_scheduler_and_rate(points: list[GridPoint]) -> dict[str, dict[float, Row]]:
    rows = defaultdict[str, dict[float, Row]](dict)
    for point in points:
        for row in point.means:
            if not is_missing(row["satisfied_pct"]):
                rows[row["scheduler"]][point.values[RATE]] = row
    return rows


def _highest_mbps(rows: dict[float, Row], column: str) -> float:
    """The highest rate at which this column reaches `ENOUGH_PCT`, or else 0."""
    return max((rate_mbps for rate_mbps, row in rows.items() if row[column] >= ENOUGH_PCT), default=0)


def _certainty(rows: dict[float, Row], best_mbps: float) -> str:
    if any(is_missing(row["satisfied_pct_low"]) for rate_mbps, row in rows.items() if rate_mbps >= best_mbps):
        return "undecided: there is no interval"
    surely_mbps = _highest_mbps(rows, "satisfied_pct_low")
    possibly_mbps = _highest_mbps(rows, "satisfied_pct_high")
    if surely_mbps == possibly_mbps:
        return "decided by the intervals"
    least = f"{surely_mbps:g}" if surely_mbps else "none"
    return f"undecided: the intervals allow from {least} to {possibly_mbps:g} Mbit/s"
