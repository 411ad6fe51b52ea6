"""The drawn channel, which crediting sees and schedulers do not: shadowing, and vehicles in the way by chance.

Shadowing is read from one random map, whose correlation is exp(-distance). Each link has its own place on that map,
and moves over it as the vector between its two ends changes.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from scheduler import keyed
from scheduler.arrays import Floats, Indices

# The map has this many points along each side, and this many in one correlation distance. It wraps round.
_SIDE, _POINTS_PER_DISTANCE = 1024, 10


class Draws:
    """The draws of some vehicles' links. Places are in correlation distances, and results in standard deviations."""

    def __init__(self, seed: int, ids: Sequence[str]) -> None:
        self._seed, self._keys = seed, keyed.keys(ids, seed, "channel")

    def v2i(self, station: Indices, vehicle: Indices, x: Floats, y: Floats) -> Floats:
        """[link, time], for vehicles at x and y [link, time] from their stations."""
        return self._read(self._keys[vehicle] + keyed.scrambled(station.astype(np.uint64) + np.uint64(1)), x, y)

    def v2v(self, first: Indices, second: Indices, x: Floats, y: Floats) -> Floats:
        """[link, time], for the vectors x and y [link, time] between two vehicles. It is the same both ways."""
        way = np.where(self._keys[first] < self._keys[second], np.float32(1), np.float32(-1))[:, None]
        return self._read(self._keys[first] + self._keys[second], way * x, way * y)

    def chance(self, first: Indices, second: Indices) -> Floats:
        """[link]: one uniform draw for each pair of vehicles."""
        return keyed.uniforms(self._keys[first] + self._keys[second], 1)[:, 0]

    def _read(self, keys: keyed.Keys, x: Floats, y: Floats) -> Floats:
        """The map, straight between its points."""
        bits, points = keyed.scrambled(keys)[:, None], _shadow_map(self._seed)
        x = x * _POINTS_PER_DISTANCE + _place(bits)
        y = y * _POINTS_PER_DISTANCE + _place(bits >> np.uint64(32))
        left, low = np.floor(x), np.floor(y)
        at = (left.astype(np.intp) & (_SIDE - 1)) * (_SIDE + 1) + (low.astype(np.intp) & (_SIDE - 1))
        right, up = x - left, y - low
        down = 1 - up
        # All indices are in range. "clip" only spares NumPy the slower test of that.
        at_left, at_right = (
            column.take(at, mode="clip") * down + column[1:].take(at, mode="clip") * up
            for column in (points, points[_SIDE + 1 :])
        )
        values: Floats = at_left + (at_right - at_left) * right
        return values


def _place(bits: keyed.Keys) -> Floats:
    """From random bits to a place along one side of the map, in steps of 1/256 of a point."""
    return np.asarray((bits & ((_SIDE << 8) - 1)).astype(np.int32).astype(np.float32) / 256)


@lru_cache(maxsize=2)
def _shadow_map(seed: int) -> Floats:
    """Flat, with the first row and column repeated at the end. Its spectrum is exact, and only the phases are drawn."""
    apart = np.minimum(np.arange(_SIDE), _SIDE - np.arange(_SIDE)).astype(np.float32) / _POINTS_PER_DISTANCE
    correlation = np.exp(-np.hypot(apart[:, None], apart))
    # Reading between the points averages some variance away. So the points get that much more.
    kept = (4 + 4 * correlation[0, 1] + correlation[1, 1]) / 9
    correlation[0, 0] += (1 - kept) * 9 / 4
    phases = np.fft.rfft2(keyed.generator(seed, "shadowing").standard_normal((_SIDE, _SIDE), np.float32))
    spectrum = np.sqrt(np.fft.rfft2(correlation).real) * phases / np.abs(phases)
    spectrum[0, 0] = 0
    return np.pad(np.fft.irfft2(spectrum) * _SIDE, (0, 1), mode="wrap").ravel()
