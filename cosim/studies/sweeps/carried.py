"""The answer of a sweep over stream rates: the highest rate with which each scheduler satisfies enough trips."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from cosim.results.columns import Row
from cosim.results.metrics import is_missing
from cosim.results.trips import ENOUGH_PCT, FEWEST_TRIPS
from cosim.scenario.schema import OTHER
from cosim.studies.sweeps.findings import GridPoint

RATE = "demand.rate_mbps"

_CLASS_RATE = re.compile(r"demand\.classes\.(?P<name>.+)\.rate_mbps")


class Carried(NamedTuple):
    """One scheduler's answer, in words."""

    rate: str
    certainty: str
    """Whether the runs decide it, and on how many trips."""


def carried_rates(points: list[GridPoint]) -> Iterator[tuple[GridPoint, dict[str, Carried]]]:
    """Each scheduler's answer, for each stream whose rate varies and each combination of the other keys.

    It comes after one of those points, whose `values` lack that rate. A class's rate is judged by the trips of that
    class alone.
    """
    for key in points[0].values:
        match = _CLASS_RATE.fullmatch(key)
        if not match and key != RATE:
            continue
        groups = defaultdict[Any, list[GridPoint]](list)
        for point in points:
            groups[tuple(_other_values(point, key).values())].append(point)
        for group in groups.values():
            if len(group) > 1 and (answers := _answers(group, key, class_name=match["name"] if match else OTHER)):
                yield group[0]._replace(values=_other_values(group[0], key)), answers


def carried(rows: dict[float, Row], tried_mbps: list[float], planned_seeds: int, whose: str = "") -> Carried:
    """One scheduler's answer.

    Parameters
    ----------
    rows : dict
        Its means, by the stream's rate in Mbit/s. Only rates at which it has a share of satisfied trips are here.
    tried_mbps : list of float
        All rates of the sweep, also those whose runs have failed.
    planned_seeds : int
        How many seeds each rate was to get.
    whose : str
        Words that follow the rate, such as " for the class shuttle".
    """
    best_mbps = _highest_mbps(rows, "satisfied_pct")
    next_mbps = min((rate_mbps for rate_mbps in tried_mbps if rate_mbps > best_mbps), default=0)
    if not best_mbps:
        rate = f"none{whose}, not even {min(rows):g} Mbit/s"
    elif not next_mbps:
        rate = f"{best_mbps:g} Mbit/s{whose}, the highest that was tried"
    elif next_mbps in rows:
        rate = f"{best_mbps:g} Mbit/s{whose}, but not {next_mbps:g}"
    else:
        rate = f"at least {best_mbps:g} Mbit/s{whose}"
    # The answer rests on the highest rate that is carried, and on the next one.
    deciding_mbps = [rate_mbps for rate_mbps in (best_mbps, next_mbps) if rate_mbps]
    certainty = _lack_of_seeds(rows, deciding_mbps, planned_seeds) or _by_the_intervals(rows, best_mbps)
    trips = rows[best_mbps or min(rows)].get("trips")
    if not is_missing(trips):
        certainty += f"; trips judged in a run: {trips:.0f}"
    return Carried(rate, certainty)


def _other_values(point: GridPoint, but: str) -> dict[str, Any]:
    return {key: value for key, value in point.values.items() if key != but}


def _answers(points: list[GridPoint], key: str, class_name: str) -> dict[str, Carried]:
    """By scheduler, for points that differ only in the rate under `key`."""
    has_classes = any(point.classes for point in points)
    rows = defaultdict[str, dict[float, Row]](dict)
    for point in points:
        judged = point.classes.get(class_name) if has_classes else point
        for row in judged.means if judged else ():
            if not is_missing(row["satisfied_pct"]):
                rows[row["scheduler"]][point.values[key]] = row
    tried_mbps = [point.values[key] for point in points]
    whose = f" for the class {class_name}" if has_classes else ""
    return {scheduler: carried(own, tried_mbps, points[0].planned_seeds, whose) for scheduler, own in rows.items()}


def _highest_mbps(rows: dict[float, Row], column: str) -> float:
    """The highest rate at which this column reaches `ENOUGH_PCT`, or else 0."""
    return max((rate_mbps for rate_mbps, row in rows.items() if row[column] >= ENOUGH_PCT), default=0)


def _lack_of_seeds(rows: dict[float, Row], rates_mbps: list[float], planned_seeds: int) -> str:
    """Why the answer is undecided, if some seeds have no result at these rates. The runs that fail may be the worst."""
    reasons = []
    for rate_mbps in rates_mbps:
        if rate_mbps not in rows:
            reasons.append(f"no run has a result at {rate_mbps:g} Mbit/s")
        elif (seeds := rows[rate_mbps]["satisfied_pct_seeds"]) < planned_seeds:
            reasons.append(f"{rate_mbps:g} Mbit/s has a result on only {seeds} of {planned_seeds} seeds")
    return f"undecided: {', and '.join(reasons)}" if reasons else ""


def _by_the_intervals(rows: dict[float, Row], best_mbps: float) -> str:
    if any(is_missing(row["satisfied_pct_low"]) for rate_mbps, row in rows.items() if rate_mbps >= best_mbps):
        return "undecided: there is no interval"
    surely_mbps = _highest_mbps(rows, "satisfied_pct_low")
    possibly_mbps = _highest_mbps(rows, "satisfied_pct_high")
    if surely_mbps != possibly_mbps:
        least = f"{surely_mbps:g}" if surely_mbps else "none"
        return f"undecided: the intervals allow from {least} to {possibly_mbps:g} Mbit/s"
    # A few trips that are all satisfied give an interval of no width, and still cannot show a share this high.
    if best_mbps and rows[best_mbps]["satisfied_pct_judged"] < FEWEST_TRIPS:
        return f"undecided: all seeds together judged fewer than {FEWEST_TRIPS} trips"
    return "decided by the intervals"
