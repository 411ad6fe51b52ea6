"""The fading that the benchmark gives to ns-3, against the theory of Rayleigh channels."""

import numpy as np
import pytest
from scipy import special, stats

from benchmarks import fading_trace


def gains(speed_mps=30.0, antennas=1):
    return fading_trace.power_gains(blocks=100, carrier_ghz=4.0, speed_mps=speed_mps, antennas=antennas, seed=1)


def correlation(one, other):
    return np.corrcoef(one.ravel(), other.ravel())[0, 1]


@pytest.mark.parametrize("antennas", [1, 2])
def test_the_power_is_gamma_distributed_with_a_mean_of_one(antennas):
    levels = [0.05, 0.25, 0.5, 0.75, 0.95]
    expected = stats.gamma.ppf(levels, antennas, scale=1 / antennas)
    assert np.quantile(gains(antennas=antennas), levels) == pytest.approx(expected, rel=0.05)


def test_the_power_decorrelates_in_time_as_in_jakes_model():
    power = gains(speed_mps=7.5)
    doppler_hz = 100.0
    for lag_ms in (1, 2, 4, 6):
        expected = special.j0(2 * np.pi * doppler_hz * lag_ms / 1000) ** 2
        assert correlation(power[:, lag_ms:], power[:, :-lag_ms]) == pytest.approx(expected, abs=0.03)


def test_the_power_decorrelates_over_the_band_as_the_taps_imply():
    power = gains()
    weights = 10 ** (fading_trace.EVA_POWERS_DB / 10)
    for lag in (1, 4, 12):
        phases = np.exp(2j * np.pi * lag * 180e3 * fading_trace.EVA_DELAYS_S)
        expected = abs(np.average(phases, weights=weights)) ** 2
        assert correlation(power[lag:], power[:-lag]) == pytest.approx(expected, abs=0.03)
