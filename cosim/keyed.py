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


def keys(ids: Iterable[str], *purpose: object) -> Keys:
    return np.array([key(*purpose, name) for name in ids], dtype=np.uint64)


def generator(*words: object) -> np.random.Generator:
    return np.random.default_rng(key(*words))


def uniforms(seeds: Keys, count: int) -> Floats:
    """Draws [key, count] in (0, 1): the SplitMix64 stream of each key."""
    state = seeds[:, None] + _GOLDEN * np.arange(1, count + 1, dtype=np.uint64)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    draws: Floats = (((state ^ (state >> np.uint64(31))) >> np.uint64(12)) + 0.5) / 2.0**52
    return draws


def correlated(seeds: Keys, where: Floats, waves: int = 32, fastest: float = np.inf) -> Floats:
    """Noise [key, sample] of unit variance at points [key, sample, axis], on one axis or two.

    Its correlation is exp(-distance). It is a sum of sinusoids with frequencies drawn from that
    correlation's spectrum, one from each of `waves` equally likely bands. So it has no state, and a value
    does not depend on which others are asked for. `fastest` cuts the spectrum off, in radians per unit.
    """
    band, phase, bearing = np.split(uniforms(seeds, 3 * waves), 3, axis=1)
    quantile = (np.arange(waves) + band) / waves
    if where.shape[-1] == 1:
        frequency = np.tan(quantile * np.arctan(fastest))[..., None]
    else:
        radial = np.sqrt((1 - quantile * (1 - 1 / np.hypot(1, fastest))) ** -2 - 1)
        frequency = radial[..., None] * np.stack([np.cos(np.pi * bearing), np.sin(np.pi * bearing)], axis=-1)
    total = np.zeros(where.shape[:2])
    for wave in range(waves):
        turns = phase[:, wave, None] + where[..., 0] * (frequency[:, wave, :1] / (2 * np.pi))
        if where.shape[-1] == 2:
            turns += where[..., 1] * (frequency[:, wave, 1:] / (2 * np.pi))
        # With whole turns taken out, single precision is ample and many times faster.
        total += np.cos((turns - np.rint(turns)).astype(np.float32) * np.float32(2 * np.pi))
    return total * float(np.sqrt(2 / waves))
