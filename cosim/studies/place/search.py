"""Which layouts to run in full next, for one scheduler, from the runs so far."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from cosim.studies.place.estimate import Layout
from cosim.studies.place.layouts import Layouts

MOST_RUNS = 12
# Runs that start together. It is fixed, so that the answer does not depend on the number of cores.
_AT_ONCE = 2
# So many layouts of one size are tried, and more only if one of them comes within so many points of the target.
_USUAL_TRIES, _NEAR_PCT = 4, 15.0


class Trial(NamedTuple):
    """One full run."""

    layout: Layout
    record: dict[str, Any]

    @property
    def served_pct(self) -> float | None:
        """The share of satisfied trips or of finished downloads, whichever is less. None with endless demand."""
        (row,) = self.record["summary"]
        return min((row[name] for name in ("satisfied_pct", "completed_pct") if row[name] is not None), default=None)

    @property
    def merit(self) -> tuple[float, ...]:
        stall_pct = self.record["summary"][0]["stall_pct"]
        return self.served_pct or 0.0, -(stall_pct or 0.0), self.record["vehicle_edge_mbps"] or 0.0

    def meets(self, target_pct: float) -> bool:
        return (self.served_pct or 0.0) >= target_pct


def answer_of(trials: Sequence[Trial], target_pct: float) -> Trial:
    """The best with the fewest stations that meets the target, or else the best of all."""
    return min(
        trials, key=lambda one: (-one.meets(target_pct) / len(one.layout), [-x for x in one.merit], len(one.layout))
    )


def next_layouts(layouts: Layouts, trials: Sequence[Trial], target_pct: float, stations: int | None) -> list[Layout]:
    """None when the search is over."""
    relays, tried = any(one.record["carries"] for one in trials), [one.layout for one in trials]

    def others(count: int) -> list[Layout]:
        own, found = [one for one in trials if len(one.layout) == count], list[Layout]()
        is_near = stations is None and any(one.meets(target_pct - _NEAR_PCT) for one in own)
        most, offers = min(_AT_ONCE, MOST_RUNS if is_near else _USUAL_TRIES - len(own)), layouts.offers(count, relays)
        while len(found) < most and (layout := next(offers, None)):
            found += [] if layout in (*tried, *found) else [layout]
        return found

    if not trials:
        return layouts.ranked(stations or layouts.fewest(target_pct, relays), relays)[:1]
    if stations:
        return others(stations)
    counts = _next_counts(layouts, trials, target_pct, relays)
    wanted = [layouts.ranked(count, relays)[0] for count in counts]
    if not wanted:  # Could another layout do with one station fewer, or at last reach the target?
        best = answer_of(trials, target_pct)
        count = len(best.layout) - best.meets(target_pct)
        wanted = others(count) if count >= layouts.least else []
    return wanted[: min(_AT_ONCE, MOST_RUNS - len(trials))]


def _next_counts(layouts: Layouts, trials: Sequence[Trial], target_pct: float, relays: bool) -> list[int]:
    """Numbers of stations that narrow the gap between too few and enough."""
    sizes = {len(one.layout) for one in trials}
    enough = min((len(one.layout) for one in trials if one.meets(target_pct)), default=layouts.most + 1)
    too_few = max((count for count in sizes if count < enough), default=layouts.least - 1)
    if len(trials) == 1 and relays and too_few < (guess := layouts.fewest(target_pct, relays)) < enough:
        counts = [guess, guess - 1]
    elif enough > layouts.most:
        # More stations interfere more, so it stops where they have twice done no better than a fair layout.
        best = answer_of(trials, target_pct)
        if best.meets(target_pct / 2) and sum(count > len(best.layout) for count in sizes) >= 2:
            return []
        step = 1 + too_few * (1 if best.meets(target_pct / 2) else len(sizes)) // 12
        counts = [too_few + step, too_few + 2 * step]
    elif too_few < layouts.least:
        step = 1 + enough * (len(sizes) - 1) // 20
        counts = [enough - step, enough - 2 * step]
    else:
        counts = [too_few + round((enough - too_few) * part / 3) for part in (1, 2)]
    inside = (min(max(count, too_few + 1), enough - 1) for count in counts)
    return [count for count in dict.fromkeys(inside) if count > too_few]
