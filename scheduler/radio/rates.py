"""Rate models, from SINR in dB to bit/s/Hz: one function and one table row each. docs/channels.md gives the sources.

The functions keep the precision of their input.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from scheduler.arrays import Floats

_NEPERS_PER_DB = math.log(10) / 10


def linear(level_db: Floats) -> Floats:
    ratio: Floats = np.exp(level_db * _NEPERS_PER_DB)
    return ratio


def shannon(snr_db: Floats) -> Floats:
    """Bit/s/Hz: paper, eq. (3)."""
    snr = linear(snr_db)
    nats = np.log(snr + 1)
    if snr.min(initial=1) < 1e-3:  # Adding 1 would lose the digits.
        nats = np.where(snr < 1e-3, np.log1p(snr), nats)
    return nats * (1 / math.log(2))


def attenuated_shannon(snr_db: Floats, factor: float, cap: float) -> Floats:
    """TR 36.942 Annex A. The caps are weakly sourced."""
    return np.where(snr_db < -10, 0.0, np.minimum(cap, factor * shannon(snr_db)))


def staircase(snr_db: Floats, thresholds_db: Floats, efficiencies: Floats) -> Floats:
    """The efficiency of the highest threshold that is met, and zero below the first."""
    level = np.zeros(snr_db.shape, np.uint8)
    for threshold_db in thresholds_db.tolist():  # Counting the thresholds is quicker than searching for them.
        level += (snr_db >= threshold_db).view(np.uint8)
    return np.append(0.0, efficiencies).astype(snr_db.dtype).take(level)


class Rate(NamedTuple):
    efficiency: Callable[[Floats], Floats]
    about: str
    jumps_db: Floats = np.zeros(0)
    """Where the rate jumps."""
    jumped: Floats = np.zeros(0)
    """By how much it has jumped in all, from each of those on."""


def mean_efficiency(rate: Rate, snr_db: Floats) -> Floats:
    """The mean [..., step] between samples [..., time]: the trapezoid rule, as for eq. (11) of the paper.

    A jump is placed where a straight line between the two samples, in dB, crosses its threshold.
    """
    at_samples = rate.efficiency(snr_db)
    mean: Floats = (at_samples[..., :-1] + at_samples[..., 1:]) / 2
    if len(rate.jumps_db):
        changes = at_samples[..., :-1] != at_samples[..., 1:]
        ends_db = np.stack([snr_db[..., :-1][changes], snr_db[..., 1:][changes]])
        # The area under the jumps alone, up to x, is heights[level] * x - offsets[level].
        heights = np.append(0.0, rate.jumped)
        offsets = np.append(0.0, np.cumsum(np.diff(heights) * rate.jumps_db))
        level = staircase(ends_db, rate.jumps_db, np.arange(1.0, len(heights))).astype(np.intp)
        area = heights[level] * ends_db - offsets[level]
        mean[changes] += (area[1] - area[0]) / (ends_db[1].astype(float) - ends_db[0]) - heights[level].mean(axis=0)
    return mean


def _steps(thresholds_db: list[float], efficiencies: list[float], about: str) -> Rate:
    jumps_db, jumped = np.array(thresholds_db), np.array(efficiencies)
    return Rate(partial(staircase, thresholds_db=jumps_db, efficiencies=jumped), about, jumps_db, jumped)


def _attenuated(factor: float, cap: float, about: str) -> Rate:
    efficiency, jumps_db = partial(attenuated_shannon, factor=factor, cap=cap), np.array([-10.0])
    return Rate(efficiency, about, jumps_db, efficiency(jumps_db))


_CQI = [0.1523, 0.2344, 0.3770, 0.6016, 0.8770, 1.1758, 1.4766, 1.9141]
_CQI += [2.4063, 2.7305, 3.3223, 3.9023, 4.5234, 5.1152, 5.5547]
_SRSRAN_DB = [1.95, 4, 6, 8, 10, 11.95, 14.05, 16, 17.9, 19.9, 21.5, 23.45, 25, 27.3, 29]
_80211P = [mbps / 10 for mbps in (3, 4.5, 6, 9, 12, 18, 24, 27)]

RATES = {
    "shannon": Rate(shannon, "log2(1 + SINR)"),
    "attenuated_shannon": _attenuated(0.6, 4.4, "TR 36.942 downlink"),
    "attenuated_shannon_uplink": _attenuated(0.4, 2.0, "TR 36.942 uplink"),
    "lte_cqi": _steps([-7 + 27 * n / 14 for n in range(15)], _CQI, "LTE CQI, Gaussian-channel thresholds"),
    "lte_cqi_srsran": _steps(_SRSRAN_DB, _CQI, "LTE CQI, srsRAN's thresholds"),
    "ieee80211p": _steps([4.1, 5.6, 6.5, 9, 11.7, 15.5, 19.9, 22], _80211P, "802.11p, u-blox thresholds"),
    "ieee80211p_2007": _steps([10, 11, 13, 15, 18, 22, 26, 27], _80211P, "802.11p, 802.11-2007 thresholds"),
}
