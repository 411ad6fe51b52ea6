"""Fast fading, as a rate model: the mean efficiency of a link whose sender knows only its mean SINR.

At a vehicle's speed a channel report is out of date before it is used. So a sender chooses its modulation by the mean
SINR s, and loses each block that meets a fade. The power is Gamma distributed with order m (Nakagami fading), and

    efficiency(s) = max over the rate's levels k of  efficiency(k) * Q(m, m * threshold(k) / s)

where Q is the regularized upper incomplete gamma function, and s and the thresholds are ratios.
"""

from functools import lru_cache, partial

import numpy as np

from scheduler.arrays import Floats
from scheduler.radio.rates import RATES, Rate, linear

# The curve is worked out once, at these SINRs. Below the first it is 0, and above the last it stays as it is.
_LOWEST_DB = -70.0
_HIGHEST_DB = 150.0
_STEP_DB = 0.05
# A smooth rate has a level at each of those SINRs. The best one is never further than this from the mean.
_FURTHEST_LEVEL_DB = 30.0
# A rate with a lowest level gives nothing below this, in bit/s/Hz, where hardly a block in a million would arrive.
_LEAST_EFFICIENCY = 1e-7
# A smaller share of lost blocks counts as none. Strong links then have exactly the top rate and tie by rule, where
# otherwise they would differ by so little that rounding could rank them.
_NEGLIGIBLE_LOSS = 2e-4


@lru_cache(maxsize=16)
def under_fading(name: str, order: float) -> Rate:
    """The rate model of that name, under fading of this order. Order 1 is Rayleigh fading, and 0 is none."""
    rate = RATES[name]
    if not order:
        return rate
    sinr_db = np.linspace(_LOWEST_DB, _HIGHEST_DB, round((_HIGHEST_DB - _LOWEST_DB) / _STEP_DB) + 1)
    curve = _best_of_steps(rate, order, sinr_db) if rate.is_stepped else _best_of_smooth(rate, order, sinr_db)
    if len(rate.jumps_db):
        curve[curve < _LEAST_EFFICIENCY] = 0.0
    curve[0] = 0.0
    slope = np.append(np.diff(curve), 0.0)
    return Rate(partial(_from_table, curve=curve, slope=slope), rate.about)


def _arriving_share(order: float, margin_db: Floats) -> Floats:
    """The chance [...] that the faded SINR meets a threshold which lies this far below its mean."""
    from scipy.special import gammaincc

    arriving = gammaincc(order, order * linear(-margin_db))
    return np.where(arriving > 1 - _NEGLIGIBLE_LOSS, 1.0, arriving)


def _best_of_steps(rate: Rate, order: float, sinr_db: Floats) -> Floats:
    arriving = _arriving_share(order, sinr_db[:, None] - rate.jumps_db)
    return np.asarray((rate.jumped * arriving).max(axis=1))


def _best_of_smooth(rate: Rate, order: float, sinr_db: Floats) -> Floats:
    furthest = round(_FURTHEST_LEVEL_DB / _STEP_DB)
    margins_db = np.arange(-furthest, furthest + 1, dtype=np.float64) * _STEP_DB
    best = np.zeros(len(sinr_db))
    for margin_db, arriving in zip(margins_db, _arriving_share(order, margins_db), strict=True):
        best = np.maximum(best, rate.efficiency((sinr_db - margin_db).round(6)) * arriving)
    return best


def _from_table(snr_db: Floats, curve: Floats, slope: Floats) -> Floats:
    """The curve at any SINRs [...], straight between its points, and in their precision."""
    place = ((snr_db - _LOWEST_DB) * (1 / _STEP_DB)).clip(0, len(curve) - 1)
    below = np.floor(place)
    point = below.astype(np.intp)
    at_point = curve.astype(snr_db.dtype, copy=False).take(point, mode="clip")
    per_step = slope.astype(snr_db.dtype, copy=False).take(point, mode="clip")
    efficiency: Floats = at_point + per_step * (place - below)
    return efficiency
