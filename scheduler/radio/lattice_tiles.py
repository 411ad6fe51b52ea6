"""Values at the points of a lattice that has no bounds. They are kept in square tiles, which exist only where read.

The lattice has many *layers*, each with values of its own. Layers 2n and 2n + 1 are a pair: the second is finer, and
is read in place of the first in some tiles.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scheduler.arrays import Floats, Indices
from scheduler.compiled import compiled

# A tile has this many steps of the lattice along each side. It has its own copy of the points on its borders.
_STEPS = 7
_POINTS = _STEPS + 1
# From the point to the south-west of a place to all four round it.
_CORNERS = np.array([0, 1, _POINTS, _POINTS + 1])
# A tile's key holds its layer, column and row. Each of the last two has this many values, half of them negative.
_TILES_PER_AXIS = 2**23
# Tiles are found by hashing their keys into this many slots. Memory is only taken for the tiles that exist.
_SLOT_BITS = 20
MOST_TILES = 2**_SLOT_BITS // 2
"""They take 134 MB."""
# This is 2^64 over the golden ratio. The top bits of its product with a key spread neighbours evenly over the slots.
_SCATTER = np.uint64(0x9E3779B97F4A7C15)
_FREE = -1


class Lattice(NamedTuple):
    """Where the points are. One of them is the origin."""

    spacing_m: float
    finer_spacing_m: float
    finer_tiles: Indices
    """The rising keys, in layer 0, of the tiles in which the finer layers are read."""

    @classmethod
    def of(cls, spacing_m: float, finer_spacing_m: float, finer_boxes_m: Floats) -> "Lattice":
        """A lattice that is finer in these boxes [box, south-west or north-east, xy]."""
        corners = (finer_boxes_m // (spacing_m * _STEPS)).astype(np.int64) + _TILES_PER_AXIS // 2
        keys = [np.zeros(0, np.int64)]
        for (west, south), (east, north) in corners.tolist():
            column, row = np.mgrid[west : east + 1, south : north + 1]
            keys.append((column * _TILES_PER_AXIS + row).ravel())
        return cls(spacing_m, finer_spacing_m, np.unique(np.concatenate(keys)))


class Tiles(NamedTuple):
    """The tiles that have been read so far, in that order."""

    n_used: Indices
    """[1]: how many there are."""
    key: Indices
    """[tile]"""
    values: NDArray[np.float32]
    """[tile, point], column by column, and NaN where a point is not known yet."""
    tile_in_slot: NDArray[np.int32]
    """[slot]: a hash table of the keys. A key whose slot is taken goes into the next free one."""

    @classmethod
    def none(cls) -> "Tiles":
        """With room for `MOST_TILES`."""
        return cls(
            n_used=np.zeros(1, np.intp),
            key=np.empty(MOST_TILES, np.int64),
            values=np.empty((MOST_TILES, _POINTS**2), np.float32),
            tile_in_slot=np.full(2**_SLOT_BITS, _FREE, np.int32),
        )


def unknown_points(tiles: Tiles, missed: Indices) -> Indices:
    """The distinct points that `read` lacked at the places that it missed, as indices into the flat `values`."""
    points = (np.unique(missed)[:, None] + _CORNERS).ravel()
    return np.unique(points[np.isnan(tiles.values.ravel()[points])])


def where_points_are(lattice: Lattice, tiles: Tiles, points: Indices) -> tuple[Indices, Floats]:
    """The pair of layers [point] and the place [point, xy] of some points, given as indices into the flat `values`."""
    tile, point = np.divmod(points, _POINTS**2)
    layer, column_and_row = np.divmod(tiles.key[tile], _TILES_PER_AXIS**2)
    pair, is_finer = np.divmod(layer, 2)
    tile_xy = np.stack(np.divmod(column_and_row, _TILES_PER_AXIS), axis=1) - _TILES_PER_AXIS // 2
    steps_xy = tile_xy * _STEPS + np.stack(np.divmod(point, _POINTS), axis=1)
    return pair, steps_xy * np.where(is_finer, lattice.finer_spacing_m, lattice.spacing_m)[:, None]


@compiled
def read(
    lattice: Lattice, tiles: Tiles, pair: Indices, xy_m: Floats, track: Indices, first_sample: Indices, n_times: int
) -> tuple[Floats, Indices]:
    """Values along some tracks, each from the four points round its place. New tiles are added, and must have room.

    Parameters
    ----------
    lattice : Lattice
    tiles : Tiles
    pair : array of int [link]
        The pair of layers that each link reads.
    xy_m : array [xy, track, time]
    track, first_sample : array of int [link]
        Each link reads `n_times` places of its track, from that sample on.
    n_times : int

    Returns
    -------
    values : array [link, time]
        NaN where a point is not known yet.
    missed : array of int [miss]
        For each such place, the point to its south-west, as an index into the tiles' flat `values`.
    """
    values = np.empty((len(pair), n_times))
    missed = np.empty(values.size, np.intp)
    misses = 0
    known = tiles.values
    # Samples that follow each other mostly lie in one tile, so what was last looked up is kept.
    last_coarse_key = -1
    is_finer = False
    last_key = -1
    tile = 0
    for link in range(len(pair)):
        for time in range(n_times):
            x_m = xy_m[0, track[link], first_sample[link] + time]
            y_m = xy_m[1, track[link], first_sample[link] + time]
            key, point, east, north = _located(x_m, y_m, lattice.spacing_m)
            if key != last_coarse_key:
                index = np.searchsorted(lattice.finer_tiles, key)
                is_finer = bool(index < len(lattice.finer_tiles) and lattice.finer_tiles[index] == key)
                last_coarse_key = key
            if is_finer:
                key, point, east, north = _located(x_m, y_m, lattice.finer_spacing_m)
            key += (2 * pair[link] + is_finer) * _TILES_PER_AXIS**2
            if key != last_key:
                tile = _tile_of(tiles, key)
                last_key = key

            at_west = known[tile, point] * (1 - north) + known[tile, point + 1] * north
            at_east = known[tile, point + _POINTS] * (1 - north) + known[tile, point + _POINTS + 1] * north
            values[link, time] = at_west * (1 - east) + at_east * east
            if math.isnan(values[link, time]):
                missed[misses] = tile * _POINTS**2 + point
                misses += 1
    return values, missed[:misses]


@compiled
def _tile_of(tiles: Tiles, key: int) -> int:
    """The tile with this key. If there is none, an empty one is added."""
    slot = np.int64((np.uint64(key) * _SCATTER) >> np.uint64(64 - _SLOT_BITS))
    while tiles.tile_in_slot[slot] != _FREE:
        if tiles.key[tiles.tile_in_slot[slot]] == key:
            return int(tiles.tile_in_slot[slot])
        slot = (slot + 1) % 2**_SLOT_BITS
    tile = int(tiles.n_used[0])
    tiles.n_used[0] += 1
    tiles.key[tile] = key
    tiles.values[tile] = np.nan
    tiles.tile_in_slot[slot] = tile
    return tile


@compiled
def _located(x_m: float, y_m: float, spacing_m: float) -> tuple[int, int, float, float]:
    """A place's tile as a key in layer 0, the point to its south-west, and the fractions of a step east and north."""
    column, step_x, east = _along_axis(x_m / spacing_m)
    row, step_y, north = _along_axis(y_m / spacing_m)
    return column * _TILES_PER_AXIS + row, step_x * _POINTS + step_y, east, north


@compiled
def _along_axis(steps: float) -> tuple[int, int, float]:
    """For a place that many steps from the origin: its tile, its whole steps in that, and the fraction that is left.

    The keys end over a thousand kilometres away. A place beyond that counts as one at their end.
    """
    from_first_tile = min(max(steps + _TILES_PER_AXIS // 2 * _STEPS, 0.0), _TILES_PER_AXIS * _STEPS - 1.0)
    whole = int(from_first_tile)
    return whole // _STEPS, whole % _STEPS, from_first_tile - whole
