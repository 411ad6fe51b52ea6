"""When two numbers count as equal, so that rounding never chooses between them.

Ties are common: stepped rates give many vehicles the same bits, and a relay whose own link is the bottleneck is
worth the same to everyone near it. The last digits of a rate depend on the processor, and V2V rates are in single
precision. So numbers that are closer than a margin tie, and a further rule decides, which ends in geometry.
"""

import numpy as np

from scheduler.arrays import Floats, Indices

SAME_BITS = 1e-6
"""Two links' bits tie if they differ by less than this fraction: about ten times single precision's rounding."""
SAME_TOTAL = 5e-8
"""Two numbers of pairs tie if their totals differ by less than this fraction. Rounding averages out in a total."""
SAME_PAIRING = 4e-7
"""The fraction of a cell's total that settling the ties among its pairings may cost, at the very most."""
SAME_PLACE_M = 1e-3
"""Places and distances tie within a millimetre, which is single precision's rounding at 10 km."""


def tie_levels(values: Floats, margin: Floats | float) -> Indices:
    """Number the distinct values from the lowest up, with one number for values that tie.

    A new level starts at each gap that is wider than the margin. Unlike rounding to a grid, this never parts two
    values that differ only in their last digits.

    Parameters
    ----------
    values : array [item]
    margin : float or array [item]
        How far a value may lie above the next lower one, and still tie with it.

    Returns
    -------
    array [item] of int
        Keys to sort by, in place of the values.
    """
    order = np.argsort(values, kind="stable")
    rising = values[order]
    gaps = np.diff(rising, prepend=rising[:1])
    starts_level = gaps > np.broadcast_to(margin, values.shape)[order]
    levels = np.empty(len(values), dtype=np.intp)
    levels[order] = np.cumsum(starts_level)
    return levels
