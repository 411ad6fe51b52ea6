"""The order in which the numbers of pairs are tried, and what is carried from one to the next."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from scheduler.arrays import Floats

_GOLDEN = 0.382

Improves = Callable[[int], bool]
"""Tries a count, and says whether it beat all that were tried before."""


def golden_section(counts: Sequence[int], improves: Improves, resolution: float = 0.0, start: int | None = None) -> int:
    """The index of a peak, to within a fraction `resolution` of itself. From a `start`, the first steps are short."""
    low, high = -1, len(counts)
    best = int(_GOLDEN * len(counts)) if start is None else start
    reach = len(counts) if start is None else max(1, start // 25)
    improves(counts[best])
    while high - low > max(2, resolution * best):
        room = high - best if high - best > best - low else low - best
        step = min(max(1, round(_GOLDEN * abs(room))), reach)
        probe = best + (step if room > 0 else -step)
        if improves(counts[probe]):
            best, probe, reach = probe, best, 2 * reach
        low, high = (low, probe) if probe > best else (probe, high)
    return best


def visit_peak_first(counts: Sequence[int], improves: Improves, start: int | None = None) -> None:
    """Try every count once: first in search of the peak, then the rest in rising order.

    The total is not unimodal in the count, so none is left out. But once a count near the peak is known,
    bounds dismiss most others cheaply.
    """
    untried = dict.fromkeys(counts)

    def attempt(count: int) -> bool:
        del untried[count]
        return improves(count)

    if counts:
        golden_section(counts, attempt, start=start)
    for count in untried:
        improves(count)


def guess_prices(known: Mapping[int, Floats], k: int, n_vehicles: int) -> Floats:
    """Prices for a count, on the straight line through those of two that were solved."""
    if not known:
        return np.zeros(n_vehicles)
    near, *others = sorted(known, key=lambda solved: abs(solved - k))
    # A short baseline would magnify the noise in the prices.
    far = next((solved for solved in others if abs(solved - near) >= abs(k - near)), None)
    if far is None:
        return known[near]
    return known[near] + (known[far] - known[near]) * ((1 / k - 1 / near) / (1 / far - 1 / near))
