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
    if snr_db.dtype == np.float64:
        return np.append(0.0, efficiencies)[np.searchsorted(thresholds_db, snr_db, side="right")]
    # V2V links come by the million, in single precision. There, counting thresholds beats searching for them.
    level = np.zeros(snr_db.shape, np.uint8)
    for threshold_db in thresholds_db.tolist():
        level += (snr_db >= threshold_db).view(np.uint8)
    return np.append(0.0, efficiencies).astype(snr_db.dtype).take(level)


class Rate(NamedTuple):
    efficiency: Callable[[Floats], Floats]
    smooth: bool
    """False if the rate jumps, which takes a finer grid to integrate."""
    about: str


def _steps(thresholds_db: list[float], efficiencies: list[float], about: str) -> Rate:
    rate = partial(staircase, thresholds_db=np.array(thresholds_db), efficiencies=np.array(efficiencies))
    return Rate(rate, False, about)


_CQI = [0.1523, 0.2344, 0.3770, 0.6016, 0.8770, 1.1758, 1.4766, 1.9141]
_CQI += [2.4063, 2.7305, 3.3223, 3.9023, 4.5234, 5.1152, 5.5547]
_SRSRAN_DB = [1.95, 4, 6, 8, 10, 11.95, 14.05, 16, 17.9, 19.9, 21.5, 23.45, 25, 27.3, 29]
_80211P = [mbps / 10 for mbps in (3, 4.5, 6, 9, 12, 18, 24, 27)]

RATES = {
    "shannon": Rate(shannon, True, "log2(1 + SINR)"),
    "attenuated_shannon": Rate(partial(attenuated_shannon, factor=0.6, cap=4.4), False, "TR 36.942 downlink"),
    "attenuated_shannon_uplink": Rate(partial(attenuated_shannon, factor=0.4, cap=2.0), False, "TR 36.942 uplink"),
    "lte_cqi": _steps([-7 + 27 * n / 14 for n in range(15)], _CQI, "LTE CQI, Gaussian-channel thresholds"),
    "lte_cqi_srsran": _steps(_SRSRAN_DB, _CQI, "LTE CQI, srsRAN's thresholds"),
    "ieee80211p": _steps([4.1, 5.6, 6.5, 9, 11.7, 15.5, 19.9, 22], _80211P, "802.11p, u-blox thresholds"),
    "ieee80211p_2007": _steps([10, 11, 13, 15, 18, 22, 26, 27], _80211P, "802.11p, 802.11-2007 thresholds"),
}
