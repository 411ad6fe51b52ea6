"""A map of each station's SINR, for a channel that changes smoothly from place to place.

A V2I link depends only on where its vehicle is, and vehicles follow each other along the same lanes. So the SINR is
worked out once at the points of a fine lattice, when a vehicle first comes by, and is then read between those points.
The lattice is kept in square tiles, of which only those near the traffic ever exist.

The points hold the *capacity*, log(1 + SINR). A rate is nearly proportional to that, so reading between them keeps the
mean rate, even across the nulls below a sector's beam.
"""

import math
from typing import NamedTuple

import numpy as np

from scheduler.arrays import Floats, Indices, chunks
from scheduler.compiled import compiled
from scheduler.radio.channel import Channel
from scheduler.radio.path_loss import V2I_PATH_LOSSES, law_of
from scheduler.radio.positions import Positions
from scheduler.radio.rates import linear
from scheduler.radio.sinr import v2i_sinr_db

# The points are at most this far apart. That is good to 0.1 dB from 10 m beside a mast on.
_WIDEST_SPACING_M = 2.0
# Under shadowing they are this many to a correlation distance, which is twice as many as its own map has.
_POINTS_PER_CORRELATION_DISTANCE = 20
# The nulls below a sector's beam reach the ground within this many heights of its mast. There the lattice is finer.
_NULLS_IN_HEIGHTS = 4
_FINER_AMONG_NULLS = 4
# A tile has this many steps of the lattice along each side. It has its own copy of the points on its borders.
_STEPS = 7
_POINTS = _STEPS + 1
# A tile's key holds its layer, column and row. Each of the last two has this many values, half of them negative.
_TILES_PER_AXIS = 2**23
# A map that has more tiles than this, which take 130 MB, starts again. That changes none of its values.
_MOST_TILES = 500_000
# New places are added this many at a time, so that each part finds the points of those before it.
_SAMPLES_AT_ONCE = 100_000
# The points are in single precision, whose numbers end not far below this.
_NO_SIGNAL_DB = -300.0


class _Lattice(NamedTuple):
    """Each station has two *layers* of points. Layer 2s is the usual one of station s, and 2s + 1 its finer one."""

    spacing_m: Floats
    """[usual or finer]"""
    finer_tiles: Indices
    """The tiles of the usual layers in which the finer ones are read. These are their rising keys in layer 0."""


def _lattice_of(channel: Channel) -> _Lattice:
    band = channel.radio.v2i
    stations = channel.stations
    spacing_m = _WIDEST_SPACING_M
    if channel.surroundings.draws is not None and band.shadowing_sigma_db:
        correlation_m = law_of(band.path_loss, V2I_PATH_LOSSES).shadowing_distance_m
        spacing_m = min(spacing_m, correlation_m / _POINTS_PER_CORRELATION_DISTANCE)

    tile_m = spacing_m * _STEPS
    finer_tiles = [np.zeros(0, np.int64)]
    for sector in np.flatnonzero(stations.is_sector).tolist():
        reach_m = _NULLS_IN_HEIGHTS * stations.height_m[sector]
        corners_m = stations.xy_m[sector] - stations.middle_m + [[-reach_m], [reach_m]]
        (west, south), (east, north) = (corners_m // tile_m).astype(np.int64) + _TILES_PER_AXIS // 2
        column, row = np.mgrid[west : east + 1, south : north + 1]
        finer_tiles.append((column * _TILES_PER_AXIS + row).ravel())
    return _Lattice(np.array([spacing_m, spacing_m / _FINER_AMONG_NULLS]), np.unique(np.concatenate(finer_tiles)))


class SinrMap:
    """The SINR of each serving station at any place, under one channel. Reading it gives the same in any order."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._lattice = _lattice_of(channel)
        self._forget()

    def sinr_db(self, positions: Positions, station: Indices, vehicle: Indices, samples: Indices | None) -> Floats:
        """The SINR [link, time], for the same arguments as `sinr.v2i_sinr_db` takes."""
        first_sample = np.zeros(len(vehicle), np.intp) if samples is None else samples[:, 0]
        n_times = len(positions.times_s) if samples is None else samples.shape[1]
        capacity = np.empty((len(vehicle), n_times))
        for part in chunks(len(vehicle), _SAMPLES_AT_ONCE // n_times):
            links = [np.array(column[part], np.intp) for column in (station, vehicle, first_sample)]
            self._read_into(capacity[part], positions, *links)
        sinr_db: Floats = np.log(np.expm1(capacity)) * (10 / math.log(10))
        return sinr_db

    def _read_into(
        self, capacity: Floats, positions: Positions, station: Indices, vehicle: Indices, first_sample: Indices
    ) -> None:
        """Fill `capacity` [link, time], and work out the points that this needs for the first time."""
        links = (positions.xy_m, self._lattice, station, vehicle, first_sample)
        key, point = _read(capacity, *links, self._keys, self._tile_of_key, self._tiles)
        if len(self._keys) > _MOST_TILES and len(key):
            self._forget()
            key, point = _read(capacity, *links, self._keys, self._tile_of_key, self._tiles)
        if len(key):
            self._add(key, point)
            _read(capacity, *links, self._keys, self._tile_of_key, self._tiles)

    def _forget(self) -> None:
        self._keys = np.zeros(0, np.int64)
        """Of the tiles, rising."""
        self._tile_of_key = np.zeros(0, np.intp)
        self._tiles = np.zeros((0, _POINTS**2), np.float32)
        """[tile, point], column by column, and NaN where a point is not known yet. Tiles may be spare at the end."""

    def _add(self, key: Indices, first_point: Indices) -> None:
        """Work out the points round some steps of the lattice, each given by its tile and its south-west point."""
        keys, key_of_step = np.unique(key, return_inverse=True)
        tile = self._tiles_of(keys)
        is_wanted = np.zeros((len(keys), _POINTS**2), dtype=bool)
        for corner in (0, 1, _POINTS, _POINTS + 1):
            is_wanted[key_of_step, first_point + corner] = True
        which, point = np.nonzero(is_wanted & np.isnan(self._tiles[tile]))

        layer, place = np.divmod(keys[which], _TILES_PER_AXIS**2)
        station, is_finer = np.divmod(layer, 2)
        tile_xy = np.stack(np.divmod(place, _TILES_PER_AXIS), axis=1) - _TILES_PER_AXIS // 2
        steps_xy = tile_xy * _STEPS + np.stack(np.divmod(point, _POINTS), axis=1)
        sinr_db = self._at_points_db(station, steps_xy * self._lattice.spacing_m[is_finer, None])
        self._tiles[tile[which], point] = np.log1p(linear(np.maximum(sinr_db, _NO_SIGNAL_DB)))

    def _at_points_db(self, station: Indices, points_m: Floats) -> Floats:
        """The SINR [link] at points [link, xy] of the lattice. Links to one point share their interferers."""
        _, first_link, point = np.unique(points_m[:, 0] + 1j * points_m[:, 1], return_index=True, return_inverse=True)
        middle_m = self._channel.stations.middle_m
        positions = Positions(middle_m + points_m[first_link, None], np.zeros(1), middle_m)
        return v2i_sinr_db(self._channel, positions, station, point)[:, 0]

    def _tiles_of(self, keys: Indices) -> Indices:
        """The tile of each of these rising keys. Those that are new get empty ones."""
        new = keys[~np.isin(keys, self._keys, assume_unique=True)]
        n_tiles = len(self._keys) + len(new)
        if n_tiles > len(self._tiles):
            spare = np.full((n_tiles, _POINTS**2), np.nan, np.float32)
            self._tiles = np.concatenate([self._tiles, spare])
        before = np.searchsorted(self._keys, new)
        self._tile_of_key = np.insert(self._tile_of_key, before, np.arange(len(self._keys), n_tiles))
        self._keys = np.insert(self._keys, before, new)
        return self._tile_of_key[np.searchsorted(self._keys, keys)]


@compiled
def _read(
    capacity: Floats,
    xy_m: Floats,
    lattice: _Lattice,
    station: Indices,
    vehicle: Indices,
    first_sample: Indices,
    keys: Indices,
    tile_of_key: Indices,
    tiles: Floats,
) -> tuple[Indices, Indices]:
    """Fill `capacity` [link, time] from the four points round each place.

    `xy_m` is [xy, vehicle, time], from the lattice's origin. The last three arguments are those of a `SinrMap`.

    Returns
    -------
    key, point : array of int [miss]
        For each place at which a point is not known yet: its tile's key, and the point to its south-west.
    """
    missed_key = np.empty(capacity.size, np.int64)
    missed_point = np.empty(capacity.size, np.intp)
    misses = 0
    # Samples that follow each other mostly lie in one tile, so what was last looked up is kept.
    last_usual_key = -1
    is_finer = False
    last_key = -1
    tile = -1
    for link in range(len(station)):
        for time in range(capacity.shape[1]):
            x_m = xy_m[0, vehicle[link], first_sample[link] + time]
            y_m = xy_m[1, vehicle[link], first_sample[link] + time]
            key, point, along_x, along_y = _located(x_m, y_m, lattice.spacing_m[0])
            if key != last_usual_key:
                is_finer = _index_of(key, lattice.finer_tiles) >= 0
                last_usual_key = key
            if is_finer:
                key, point, along_x, along_y = _located(x_m, y_m, lattice.spacing_m[1])
            key += (2 * station[link] + is_finer) * _TILES_PER_AXIS**2
            if key != last_key:
                found = _index_of(key, keys)
                tile = tile_of_key[found] if found >= 0 else -1
                last_key = key

            value = math.nan
            if tile >= 0:
                west = tiles[tile, point] * (1 - along_y) + tiles[tile, point + 1] * along_y
                east = tiles[tile, point + _POINTS] * (1 - along_y) + tiles[tile, point + _POINTS + 1] * along_y
                value = west * (1 - along_x) + east * along_x
            capacity[link, time] = value
            if math.isnan(value):
                missed_key[misses] = key
                missed_point[misses] = point
                misses += 1
    return missed_key[:misses], missed_point[:misses]


@compiled
def _index_of(key: int, keys: Indices) -> int:
    """Where a key is among some rising ones, or -1."""
    index = int(np.searchsorted(keys, key))
    return index if index < len(keys) and keys[index] == key else -1


@compiled
def _located(x_m: float, y_m: float, spacing_m: float) -> tuple[int, int, float, float]:
    """A place's tile as a key in layer 0, the point to its south-west, and the fractions of a step east and north."""
    column, step_x, along_x = _along_axis(x_m / spacing_m)
    row, step_y, along_y = _along_axis(y_m / spacing_m)
    return column * _TILES_PER_AXIS + row, step_x * _POINTS + step_y, along_x, along_y


@compiled
def _along_axis(steps: float) -> tuple[int, int, float]:
    """For a place that many steps from the origin: its tile, its whole steps in that, and the fraction that is left.

    The lattice ends over a thousand kilometres away. A place beyond that counts as one at its end.
    """
    from_first_tile = min(max(steps + _TILES_PER_AXIS // 2 * _STEPS, 0.0), _TILES_PER_AXIS * _STEPS - 1.0)
    whole = int(from_first_tile)
    return whole // _STEPS, whole % _STEPS, from_first_tile - whole
