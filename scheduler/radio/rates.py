"""Rate models, from SINR in dB to bit/s/Hz: one function and one table row each. docs/channels.md gives the sources.

The functions keep the precision of their input.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scheduler.arrays import Floats

_NEPERS_PER_DB = math.log(10) / 10
# Below this ratio, adding 1 in single precision would lose the digits.
_FAINT_SNR = 1e-3
# TR 36.942's link carries nothing below this.
_LEAST_ATTENUATED_DB = -10.0


def linear(level_db: Floats) -> Floats:
    """Levels [...] in dB, as ratios."""
    ratio: Floats = np.exp(level_db * _NEPERS_PER_DB)
    return ratio


def shannon(snr_db: Floats) -> Floats:
    """log2(1 + SINR) [...], in bit/s/Hz: paper, eq. (3)."""
    snr = linear(snr_db)
    nats = np.log(snr + 1)  # This is quicker than log1p.
    if snr.min(initial=1) < _FAINT_SNR:
        nats = np.where(snr < _FAINT_SNR, np.log1p(snr), nats)
    return nats * (1 / math.log(2))


def attenuated_shannon(snr_db: Floats, factor: float, cap: float) -> Floats:
    """A `factor` of Shannon's rate [...], up to a `cap` in bit/s/Hz: TR 36.942 Annex A. The caps are weakly sourced."""
    return np.where(snr_db < _LEAST_ATTENUATED_DB, 0.0, np.minimum(cap, factor * shannon(snr_db)))


def staircase(snr_db: Floats, thresholds_db: Floats, efficiencies: Floats) -> Floats:
    """The efficiency [...] of the highest of the rising thresholds that is met, and zero below the first."""
    return np.append(0.0, efficiencies).astype(snr_db.dtype).take(_thresholds_met(snr_db, thresholds_db))


def _thresholds_met(snr_db: Floats, thresholds_db: Floats) -> NDArray[np.uint8]:
    """Counting the thresholds is quicker than searching for them."""
    count = np.zeros(snr_db.shape, np.uint8)
    for threshold_db in thresholds_db.tolist():
        count += (snr_db >= threshold_db).view(np.uint8)
    return count


class Rate(NamedTuple):
    """A rate model.

    Attributes
    ----------
    efficiency : function
        From an SINR [...] in dB to bit/s/Hz.
    about : str
        A few words for `python -m cosim list`.
    jumps_db : array [jump]
        The rising SINRs at which the efficiency jumps.
    jumped : array [jump]
        By how much it has jumped in all, from each of those on.
    is_stepped : bool
        Whether it changes only in those jumps.
    """

    efficiency: Callable[[Floats], Floats]
    about: str
    jumps_db: Floats = np.zeros(0)
    jumped: Floats = np.zeros(0)
    is_stepped: bool = False


def mean_efficiency(rate: Rate, snr_db: Floats) -> Floats:
    """The mean efficiency between samples, by the trapezoid rule, as for eq. (11) of the paper.

    That rule would put each jump of the rate half-way between two samples. Here a jump is placed where a straight line
    between the two, in dB, crosses its threshold.

    Parameters
    ----------
    rate : Rate
    snr_db : array [..., time]

    Returns
    -------
    array [..., step]
        In bit/s/Hz.
    """
    at_samples = rate.efficiency(snr_db)
    mean: Floats = (at_samples[..., :-1] + at_samples[..., 1:]) / 2
    if len(rate.jumps_db):
        changes = at_samples[..., :-1] != at_samples[..., 1:]
        ends_db = np.stack([snr_db[..., :-1][changes], snr_db[..., 1:][changes]])
        mean[changes] += _trapezoid_error(rate, ends_db)
    return mean


def _trapezoid_error(rate: Rate, ends_db: Floats) -> Floats:
    """The exact mean [step] of the jumps alone between two SINRs [start or end, step], less the trapezoid rule's."""
    heights = np.append(0.0, rate.jumped)
    # The area under the jumps, up to an SINR x that meets n thresholds, is heights[n] * x - offsets[n].
    offsets = np.append(0.0, np.cumsum(np.diff(heights) * rate.jumps_db))
    met = _thresholds_met(ends_db, rate.jumps_db).astype(np.intp)
    area = heights[met] * ends_db - offsets[met]
    exact_mean = (area[1] - area[0]) / (ends_db[1].astype(float) - ends_db[0])
    return np.asarray(exact_mean - heights[met].mean(axis=0))


def _steps(thresholds_db: list[float], efficiencies: list[float], about: str) -> Rate:
    jumps_db = np.array(thresholds_db)
    jumped = np.array(efficiencies)
    return Rate(
        partial(staircase, thresholds_db=jumps_db, efficiencies=jumped), about, jumps_db, jumped, is_stepped=True
    )


def _attenuated(factor: float, cap: float, about: str) -> Rate:
    efficiency = partial(attenuated_shannon, factor=factor, cap=cap)
    jumps_db = np.array([_LEAST_ATTENUATED_DB])
    return Rate(efficiency, about, jumps_db, efficiency(jumps_db))


# The efficiencies of TS 36.213's 15 channel quality indicators, in bit/s/Hz.
_CQI = [0.1523, 0.2344, 0.3770, 0.6016, 0.8770, 1.1758, 1.4766, 1.9141]
_CQI += [2.4063, 2.7305, 3.3223, 3.9023, 4.5234, 5.1152, 5.5547]
# On a Gaussian channel their thresholds are evenly spaced, from -7 to 20 dB.
_GAUSSIAN_DB = [-7 + 27 * n / 14 for n in range(15)]
_SRSRAN_DB = [1.95, 4, 6, 8, 10, 11.95, 14.05, 16, 17.9, 19.9, 21.5, 23.45, 25, 27.3, 29]
# The rates of 802.11p, over its 10 MHz.
_80211P = [mbps / 10 for mbps in (3, 4.5, 6, 9, 12, 18, 24, 27)]

RATES = {
    "shannon": Rate(shannon, "log2(1 + SINR)"),
    "attenuated_shannon": _attenuated(factor=0.6, cap=4.4, about="TR 36.942 downlink"),
    "attenuated_shannon_uplink": _attenuated(factor=0.4, cap=2.0, about="TR 36.942 uplink"),
    "lte_cqi": _steps(_GAUSSIAN_DB, _CQI, "LTE CQI, Gaussian-channel thresholds"),
    "lte_cqi_srsran": _steps(_SRSRAN_DB, _CQI, "LTE CQI, srsRAN's thresholds"),
    "ieee80211p": _steps([4.1, 5.6, 6.5, 9, 11.7, 15.5, 19.9, 22], _80211P, "802.11p, u-blox thresholds"),
    "ieee80211p_2007": _steps([10, 11, 13, 15, 18, 22, 26, 27], _80211P, "802.11p, 802.11-2007 thresholds"),
}
