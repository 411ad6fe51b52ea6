"""The mean of some seeds' values, with its confidence interval."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from cosim.results.summary import significant

_CONFIDENCE = 0.95


class Interval(NamedTuple):
    """A mean, and the ends of its 95% interval. Each is None if the values cannot give it."""

    mean: float | None = None
    low: float | None = None
    high: float | None = None


def interval(values: Iterable[float | None], same_traffic: bool = False) -> Interval:
    """The mean of independent values, with Student's 95% interval.

    Parameters
    ----------
    values : iterable of float or None
        One for each seed. Those that are None are left out.
    same_traffic : bool
        Whether all seeds had the same traffic. Equal values then say nothing of the spread, and give no interval.
    """
    known = np.array([value for value in values if value is not None], dtype=float)
    if not len(known):
        return Interval()
    mean = float(known.mean())
    if len(known) < 2 or (same_traffic and np.ptp(known) == 0):
        return Interval(significant(mean))
    quantile = stdtrit(len(known) - 1, (1 + _CONFIDENCE) / 2)
    half_width = float(quantile * known.std(ddof=1) / np.sqrt(len(known)))
    return Interval(significant(mean), low=significant(mean - half_width), high=significant(mean + half_width))
