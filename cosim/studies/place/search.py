"""Which layouts to run in full next, for one scheduler, from the runs so far.

The search starts with the number of stations that the estimate finds enough. While the target is missed, it looks
for the best number in both directions, since more stations also interfere more. Once the target is met, it narrows
the gap between too few and enough. Any runs that are left go to other layouts of the most promising size.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from cosim.studies.place.layouts import LayoutFinder
from cosim.studies.place.measures import of_worst_class, score, served_pct
from cosim.studies.place.offer import StationLayout

MOST_RUNS = 12
# Runs that start together. It is fixed, so that the answer does not depend on the number of cores.
_AT_ONCE = 2
# So many layouts of one size are tried, and more only if one of them comes within `_NEAR_PCT` points of the target.
_USUAL_TRIES = 4
_NEAR_PCT = 15.0
# The search gives up a direction when this many sizes on that side have done no better than the best.
_PATIENCE = 2
# A step in the number of stations is at least one, plus about this share of that number for each size tried.
_STEP_UP_SHARE = 1 / 12
_STEP_DOWN_SHARE = 1 / 20


class Trial(NamedTuple):
    """One full run: its layout, and the record that a sweep would keep of it."""

    layout: StationLayout
    record: dict[str, Any]

    @property
    def stations(self) -> int:
        """How many the layout has."""
        return len(self.layout)

    @property
    def figures(self) -> dict[str, Any]:
        """The run's row of the summary, with the worst class's shares and the vehicle edge over whole trips."""
        (row,) = self.record["summary"]
        return {**row, **of_worst_class(self.record["classes"]), "vehicle_edge_mbps": self.record["vehicle_edge_mbps"]}

    @property
    def demerit(self) -> tuple[float, float, float]:
        """Sorts the best run first: by its score, then by its stalls, and then by its vehicle edge."""
        figures = self.figures
        return -score(figures), figures["stall_pct"] or 0.0, -(figures["vehicle_edge_mbps"] or 0.0)

    def meets(self, target_pct: float) -> bool:
        """Whether at least this share of the trips was served, in every class."""
        return (served_pct(self.figures) or 0.0) >= target_pct


def answer_of(trials: Sequence[Trial], target_pct: float) -> Trial:
    """The best run with the fewest stations that meets the target.

    If none meets it, the one with the highest score, and of those the one with the fewest stations. If all score
    zero, the one that came nearest.
    """
    meeting = [trial for trial in trials if trial.meets(target_pct)]
    if meeting:
        return min(meeting, key=lambda trial: (trial.stations, trial.demerit))
    if any(score(trial.figures) for trial in trials):
        return min(trials, key=lambda trial: (-score(trial.figures), trial.stations, trial.demerit))
    return min(trials, key=lambda trial: (trial.demerit, trial.stations))


def next_layouts(
    finder: LayoutFinder, trials: Sequence[Trial], target_pct: float, stations: int | None
) -> list[StationLayout]:
    """The layouts to run next, or none when the search is over.

    Parameters
    ----------
    finder : LayoutFinder
        Offers good layouts of any size.
    trials : sequence of Trial
        The scheduler's runs so far.
    target_pct : float
        The share of trips to serve.
    stations : int or None
        The one size to try, or None to look for the smallest.
    """
    relays = any(trial.record["carries"] for trial in trials)
    if not trials:
        count = stations or finder.fewest(target_pct, relays)
        return [finder.best(count, relays)]
    if stations:
        return _untried(finder, trials, stations, relays, most_tries=_USUAL_TRIES)
    room = min(_AT_ONCE, MOST_RUNS - len(trials))
    if room <= 0:
        return []
    if counts := _next_counts(finder, trials, target_pct, relays):
        return [finder.best(count, relays) for count in counts[:room]]

    # Could another layout do with one station fewer, or at last reach the target?
    best = answer_of(trials, target_pct)
    count = best.stations - 1 if best.meets(target_pct) else best.stations
    if count < finder.least:
        return []
    is_near = any(trial.meets(target_pct - _NEAR_PCT) for trial in trials if trial.stations == count)
    return _untried(finder, trials, count, relays, most_tries=MOST_RUNS if is_near else _USUAL_TRIES)[:room]


def _untried(
    finder: LayoutFinder, trials: Sequence[Trial], count: int, relays: bool, most_tries: int
) -> list[StationLayout]:
    """The next layouts of `count` stations, until `most_tries` of that size have been run."""
    tried = [trial.layout for trial in trials if trial.stations == count]
    wanted = min(_AT_ONCE, most_tries - len(tried))
    offers = finder.offers(count, relays)
    found: list[StationLayout] = []
    while len(found) < wanted and (layout := next(offers, None)):
        if layout not in tried and layout not in found:
            found.append(layout)
    return found


def _next_counts(finder: LayoutFinder, trials: Sequence[Trial], target_pct: float, relays: bool) -> list[int]:
    """The numbers of stations that are worth a first run, the most urgent first."""
    sizes = sorted({trial.stations for trial in trials})
    best = answer_of(trials, target_pct)
    enough = best.stations if best.meets(target_pct) else finder.most + 1
    too_few = max((count for count in sizes if count < enough), default=finder.least - 1)

    # The first run has shown that this scheduler relays, which the first estimate left out.
    if len(trials) == 1 and relays and too_few < (guess := finder.fewest(target_pct, relays)) < enough:
        counts = [guess, guess - 1]
    elif not best.meets(target_pct):
        counts = _around_the_best(sizes, best.stations, is_fair=best.meets(target_pct / 2))
        return _new_counts(counts, sizes, lowest=finder.least, highest=finder.most)
    elif too_few < finder.least:
        step = 1 + int(enough * (len(sizes) - 1) * _STEP_DOWN_SHARE)
        counts = [enough - step, enough - 2 * step]
    else:
        gap = enough - too_few
        counts = [too_few + round(gap / 3), too_few + round(gap * 2 / 3)]
    return _new_counts(counts, sizes, lowest=too_few + 1, highest=enough - 1)


def _around_the_best(sizes: list[int], best: int, is_fair: bool) -> list[int]:
    """Numbers of stations to try while the target is missed.

    Parameters
    ----------
    sizes : list of int
        The numbers tried so far, in rising order.
    best : int
        The one of them that did best.
    is_fair : bool
        Whether that reached half the target. Until then, steps upwards grow, and never cease.
    """
    fewer = [count for count in sizes if count < best]
    more = [count for count in sizes if count > best]
    step = 1 + int(sizes[-1] * (1 if is_fair else len(sizes)) * _STEP_UP_SHARE)
    counts = []
    if not more:  # So far, more stations have always helped.
        counts += [best + step, best + 2 * step]
    # Sizes just below the best differ from it mostly by chance, so they do not show that far fewer would do worse.
    far_fewer = [count for count in fewer if count <= best // 2]
    if len(far_fewer) < _PATIENCE:
        counts.append(sizes[0] // 2)
    if more and (len(more) < _PATIENCE or not is_fair):
        counts.append(sizes[-1] + 2 * step)
    if fewer:
        counts.append((fewer[-1] + best + 1) // 2)
    if more:
        counts.append((best + more[0]) // 2)
    return counts


def _new_counts(counts: list[int], tried: list[int], lowest: int, highest: int) -> list[int]:
    """The counts, moved to within these limits, without those that have been tried."""
    if lowest > highest:
        return []
    inside = [min(max(count, lowest), highest) for count in counts]
    return [count for count in dict.fromkeys(inside) if count not in tried]
