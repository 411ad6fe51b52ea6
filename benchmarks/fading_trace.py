"""Fast fading for ns-3's `TraceFadingLossModel`: the EVA profile of 3GPP TS 36.104, annex B.2, with Jakes' spectrum."""

import numpy as np
from scipy.constants import speed_of_light

from scheduler.arrays import Floats
from scheduler.radio.bands import BLOCK_HZ

EVA_DELAYS_S = np.array([0, 30, 150, 310, 370, 710, 1090, 1730, 2510]) * 1e-9
EVA_POWERS_DB = np.array([0.0, -1.5, -1.4, -3.6, -0.6, -9.1, -7.0, -12.0, -16.9])
# ns-3's defaults: a trace of 10 s, with a sample for each subframe. Each link reads it from a random start of its own.
SAMPLES = 10_000
SAMPLE_S = 1e-3
# With this many rays, a tap's gain is close to Gaussian.
_RAYS = 128


def power_gains(*, blocks: int, carrier_ghz: float, speed_mps: float, antennas: int, seed: int) -> Floats:
    """The fading of one link, at the middle of each block.

    Parameters
    ----------
    blocks : int
        The band's width, in blocks of 180 kHz.
    carrier_ghz, speed_mps : float
        They set the largest Doppler shift.
    antennas : int
        At the receiver. They fade independently, and the gain is the mean of their powers. That is maximum ratio
        combining without its array gain, so that the mean signal stays the same.
    seed : int

    Returns
    -------
    array [block, sample]
        Ratios of power, whose expected value is 1.
    """
    generator = np.random.default_rng(seed)
    doppler_hz = speed_mps * carrier_ghz * 1e9 / speed_of_light
    tap_powers = 10 ** (EVA_POWERS_DB / 10)
    tap_amplitudes = np.sqrt(tap_powers / tap_powers.sum())
    frequencies_hz = np.arange(blocks) * BLOCK_HZ
    tap_to_block = tap_amplitudes * np.exp(-2j * np.pi * np.outer(frequencies_hz, EVA_DELAYS_S))

    total = np.zeros((blocks, SAMPLES))
    for _ in range(antennas):
        taps = np.array([_rayleigh_tap(doppler_hz, generator) for _ in EVA_DELAYS_S])
        total += np.abs(tap_to_block @ taps) ** 2
    return total / antennas


def _rayleigh_tap(doppler_hz: float, generator: np.random.Generator) -> np.ndarray:
    """A complex gain [sample] of mean power 1: the sum of rays that come from all round, with random phases."""
    # A ray from the left has the same shift as its mirror image from the right, so half a circle is enough.
    angles_rad = np.pi * (np.arange(_RAYS) + generator.random(_RAYS)) / _RAYS
    shifts_hz = doppler_hz * np.cos(angles_rad)
    times_s = np.arange(SAMPLES) * SAMPLE_S
    turns = np.outer(times_s, shifts_hz) + generator.random(_RAYS)
    return np.exp(2j * np.pi * turns).sum(axis=1) / np.sqrt(_RAYS)
