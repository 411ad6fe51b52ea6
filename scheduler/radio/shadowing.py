"""The drawn channel, which crediting sees and schedulers do not: shadowing, and vehicles in the way by chance.

Shadowing is read from one random map, whose correlation is exp(-distance). Each site has its own origin on that map,
from which its V2I links read the place of their receiver. So has each pair of vehicles, whose link moves over the map
as the vector between its two ends changes.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from scheduler import keyed
from scheduler.arrays import Floats, Indices

# The map has this many points along each side, and wraps round. It must be a power of two.
_SIDE = 1024
_POINTS_PER_CORRELATION_DISTANCE = 10
# A link's own place on the map is drawn in these fractions of a point.
_STEPS_PER_POINT = 256


class Draws:
    """The random draws of some vehicles' links. They depend on the seed, ids and places, and on no order.

    Places are in correlation distances, and shadowing is in standard deviations.
    """

    def __init__(self, seed: int, ids: Sequence[str]) -> None:
        self._seed = seed
        self._keys = keyed.keys(ids, seed, "channel")

    def v2i(self, site_key: keyed.Keys, x: Floats, y: Floats) -> Floats:
        """The shadowing [link, time] at x and y [link, time] from some sites [link]. It is the same for any vehicle."""
        return read_map(self._seed, site_key, x, y)

    def v2v(self, first: Indices, second: Indices, x: Floats, y: Floats) -> Floats:
        """The shadowing [link, time] for the vectors x and y [link, time] between vehicles, the same both ways."""
        way = np.where(self._keys[first] < self._keys[second], np.float32(1), np.float32(-1))[:, None]
        return read_map(self._seed, self._keys[first] + self._keys[second], way * x, way * y)

    def chance(self, first: Indices, second: Indices) -> Floats:
        """One uniform draw [link] for each pair of vehicles."""
        return keyed.uniforms(self._keys[first] + self._keys[second], 1)[:, 0]


def read_map(seed: int, keys: keyed.Keys, x: Floats, y: Floats) -> Floats:
    """Values of the seed's random map, which are normal with unit variance, and correlated by exp(-distance).

    Parameters
    ----------
    seed : int
    keys : array [link]
        Each key has its own origin on the map.
    x, y : array [link, time]
        From that origin, in correlation distances.

    Returns
    -------
    array [link, time]
        Interpolated between the map's four nearest points.
    """
    bits = keyed.scrambled(keys)[:, None]
    x = x * _POINTS_PER_CORRELATION_DISTANCE + _place(bits)
    y = y * _POINTS_PER_CORRELATION_DISTANCE + _place(bits >> np.uint64(32))
    left = np.floor(x)
    low = np.floor(y)
    column = left.astype(np.intp) & (_SIDE - 1)
    row = low.astype(np.intp) & (_SIDE - 1)
    corner = column * (_SIDE + 1) + row
    up = y - low
    down = 1 - up

    def along_column(points: Floats) -> Floats:
        # All indices are in range. "clip" only spares NumPy the slower test of that.
        between: Floats = points.take(corner, mode="clip") * down + points[1:].take(corner, mode="clip") * up
        return between

    points = _random_map(seed)
    at_left = along_column(points)
    at_right = along_column(points[_SIDE + 1 :])
    values: Floats = at_left + (at_right - at_left) * (x - left)
    return values


def _place(bits: keyed.Keys) -> Floats:
    """From random bits to a place along one side of the map, in points."""
    steps = bits & (_SIDE * _STEPS_PER_POINT - 1)
    return np.asarray(steps.astype(np.int32).astype(np.float32) / _STEPS_PER_POINT)


@lru_cache(maxsize=3)
def _random_map(seed: int) -> Floats:
    """The map's points, column by column, with the first row and column repeated at the end.

    Its spectrum is exactly that of the correlation, and only the phases are drawn.
    """
    points_apart = np.minimum(np.arange(_SIDE), _SIDE - np.arange(_SIDE))
    apart = points_apart.astype(np.float32) / _POINTS_PER_CORRELATION_DISTANCE
    correlation = np.exp(-np.hypot(apart[:, None], apart))
    # Reading between the points keeps only this much of the variance, and 4/9 of noise that each point has for
    # itself. So the points get enough such noise to make up for it.
    kept_variance = (4 + 4 * correlation[0, 1] + correlation[1, 1]) / 9
    correlation[0, 0] += (1 - kept_variance) * 9 / 4
    noise = keyed.generator(seed, "shadowing").standard_normal((_SIDE, _SIDE), np.float32)
    noise_spectrum = np.fft.rfft2(noise)
    spectrum = np.sqrt(np.fft.rfft2(correlation).real) * noise_spectrum / np.abs(noise_spectrum)
    spectrum[0, 0] = 0
    points = np.fft.irfft2(spectrum) * _SIDE
    return np.pad(points, (0, 1), mode="wrap").ravel()
