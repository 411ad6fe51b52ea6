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
    rate: str
    certainty: str
    """Whether the intervals decide it."""


def carried_rates(points: list[GridPoint]) -> Iterator[tuple[GridPoint, dict[str, Carried]]]:
    """For each combination of the other keys: one of its points, and each scheduler's answer."""
    groups = defaultdict[Any, list[GridPoint]](list)
    for point in points:
        groups[tuple(value for key, value in point.values.items() if key != RATE)].append(point)
    for group in (group for group in groups.values() if len(group) > 1):
        rows = defaultdict[str, dict[float, Row]](dict)
        for point in group:
            for row in (row for row in point.means if not is_missing(row["satisfied_pct"])):
                rows[row["scheduler"]][point.values[RATE]] = row
        if rows:
            yield group[0], {name: carried(own) for name, own in rows.items()}


def carried(rows: dict[float, Row]) -> Carried:
    """From one scheduler's rows of the summary, by rate."""
    lowest, best, highest = (
        max((rate for rate, row in rows.items() if row[f"satisfied_pct{end}"] >= ENOUGH_PCT), default=0)
        for end in ("_low", "", "_high")
    )
    if not best:
        rate = f"none, not even {min(rows):g} Mbit/s"
    elif best == max(rows):
        rate = f"{best:g} Mbit/s, the highest with a result"
    else:
        rate = f"{best:g} Mbit/s, but not {min(rate for rate in rows if rate > best):g}"
    if any(is_missing(row["satisfied_pct_low"]) for rate, row in rows.items() if rate >= best):
        return Carried(rate, "undecided: there is no interval")
    if lowest == highest:
        return Carried(rate, "decided by the intervals")
    least = f"{lowest:g}" if lowest else "none"
    return Carried(rate, f"undecided: the intervals allow from {least} to {highest:g} Mbit/s")
