"""The order in which the numbers of pairs, or *counts*, are tried, and what is carried from one to the next."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from scheduler.arrays import Floats

# A probe lies this fraction of the way into the wider side: 2 minus the golden ratio.
_GOLDEN_FRACTION = 0.382
# A given start is taken to be right to about one part in this many.
_START_ACCURACY = 25

Improves = Callable[[int], bool]
"""Tries a count, and says whether it beat all that were tried before."""


def golden_section(counts: Sequence[int], improves: Improves, resolution: float = 0.0, start: int | None = None) -> int:
    """Find a peak of the total by golden-section search. No count is tried twice.

    Parameters
    ----------
    counts : list of int
        Rising, and not empty.
    improves : function
        Tries a count.
    resolution : float
        The search stops once it knows the peak's index to within this fraction.
    start : int, optional
        An index that is thought to be near the peak. The first steps are then short, and double as they succeed.

    Returns
    -------
    int
        The peak's index in `counts`.
    """
    if start is None:
        best = int(_GOLDEN_FRACTION * len(counts))
        longest_step = len(counts)
    else:
        best = start
        longest_step = max(1, start // _START_ACCURACY)
    improves(counts[best])

    # The peak lies strictly between these two indices.
    low = -1
    high = len(counts)
    while high - low > max(2, resolution * best):
        room_above = high - best
        room_below = best - low
        step = round(_GOLDEN_FRACTION * max(room_above, room_below))
        step = min(max(step, 1), longest_step)
        probe = best + step if room_above > room_below else best - step
        if improves(counts[probe]):
            beaten = best
            best = probe
            longest_step *= 2
        else:
            beaten = probe
        if beaten > best:
            high = beaten
        else:
            low = beaten
    return best


def visit_peak_first(counts: Sequence[int], improves: Improves, start: int | None = None) -> None:
    """Try every count once: first in search of the peak, then the rest in rising order.

    The total is not unimodal in the count, so none is left out. But once a count near the peak is known,
    bounds dismiss most others cheaply. The arguments are those of `golden_section`.
    """
    tried = set()

    def try_and_note(count: int) -> bool:
        tried.add(count)
        return improves(count)

    if counts:
        golden_section(counts, try_and_note, start=start)
    for count in counts:
        if count not in tried:
            improves(count)


def guess_prices(known: Mapping[int, Floats], k: int, n_vehicles: int) -> Floats:
    """Guess the prices for k pairs from those of other counts.

    The guess lies on a straight line in 1 / k, which is a pair's share of the V2V band, through two solved counts.

    Parameters
    ----------
    known : dict from count to array [vehicle]
        The prices of the counts that were solved.
    k : int
    n_vehicles : int

    Returns
    -------
    array [vehicle]
        Zeros if no count is known.
    """
    if not known:
        return np.zeros(n_vehicles)
    near, *others = sorted(known, key=lambda solved: abs(solved - k))
    # A short baseline would magnify the noise in the prices.
    far_enough = [solved for solved in others if abs(solved - near) >= abs(k - near)]
    if not far_enough:
        return known[near]
    far = far_enough[0]
    along = (1 / k - 1 / near) / (1 / far - 1 / near)
    return known[near] + (known[far] - known[near]) * along
