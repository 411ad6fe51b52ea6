"""The order in which the numbers of pairs are tried."""

from collections.abc import Callable, Sequence

_GOLDEN = 0.382


def visit_peak_first(counts: Sequence[int], improves: Callable[[int], bool]) -> None:
    """Call `improves` once for every count: a golden-section search, then the rest in rising order.

    The total is not unimodal in the count, so none is left out. But once a count near the peak is known,
    bounds dismiss most others cheaply. `improves` says whether its count beat all earlier ones.
    """
    if not counts:
        return
    low, high = -1, len(counts)
    best = int(_GOLDEN * len(counts))
    improves(counts[best])
    seen = {best}
    while high - low > 2:
        if high - best > best - low:
            probe = best + max(1, round(_GOLDEN * (high - best)))
        else:
            probe = best - max(1, round(_GOLDEN * (best - low)))
        seen.add(probe)
        if improves(counts[probe]):
            best, probe = probe, best
        low, high = (low, probe) if probe > best else (probe, high)
    for index, count in enumerate(counts):
        if index not in seen:
            improves(count)
