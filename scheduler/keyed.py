"""Random draws that depend on the seed and on what they are for, never on what was drawn before."""

import hashlib
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from scheduler.arrays import Floats

Keys = NDArray[np.uint64]

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def key(*words: object) -> int:
    """64 bits that are the same for the same words, in every process."""
    digest = hashlib.blake2b("\0".join(map(str, words)).encode(errors="replace"), digest_size=8).digest()
    return int.from_bytes(digest)


def small_seed(*words: object) -> int:
    """A key of 31 bits, which any library takes as a seed."""
    return key(*words) >> 33


def keys(ids: Iterable[str], *purpose: object) -> Keys:
    """One key [id] for each of these names, such as vehicles' ids, and for this purpose."""
    return np.array([key(*purpose, name) for name in ids], dtype=np.uint64)


def generator(*words: object) -> np.random.Generator:
    """A generator that gives the same stream for the same words."""
    return np.random.default_rng(key(*words))


def scrambled(state: Keys) -> Keys:
    """SplitMix64's mixing of bits [...]. Keys that differ a little give keys that have nothing in common."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


def uniforms(seeds: Keys, count: int) -> Floats:
    """Draws [key, count] in (0, 1): the SplitMix64 stream of each key."""
    states = seeds[:, None] + _GOLDEN * np.arange(1, count + 1, dtype=np.uint64)
    top_52_bits = scrambled(states) >> np.uint64(12)
    draws: Floats = (top_52_bits + 0.5) / 2.0**52
    return draws


def correlated(seeds: Keys, times: Floats, waves: int = 32) -> Floats:
    """Noise of unit variance, whose correlation is exp(-time apart).

    It is a sum of sinusoids with frequencies drawn from that correlation's spectrum, one from each of `waves`
    equally likely bands. So it has no state, and a value does not depend on which others are asked for.

    Parameters
    ----------
    seeds : array [key]
    times : array [key, sample]
        In correlation times.
    waves : int

    Returns
    -------
    array [key, sample]
    """
    place_in_band, phase = np.split(uniforms(seeds, 2 * waves)[:, None], 2, axis=-1)
    # The spectrum is a Cauchy distribution, whose quantiles are tangents.
    quantile = (np.arange(waves) + place_in_band) / waves
    frequency = np.tan(quantile * np.pi / 2)
    sinusoids = np.cos(2 * np.pi * phase + times[..., None] * frequency)
    noise: Floats = sinusoids.sum(axis=-1) * np.sqrt(2 / waves)
    return noise
