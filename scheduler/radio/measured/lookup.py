"""Reads one grid of some maps at many places. It is compiled, since a run does that for every link and time."""

import math

import numpy as np
from numpy.typing import NDArray

from scheduler.arrays import Flags, Floats, Indices
from scheduler.compiled import compiled


@compiled
def add_grid(
    map_keys: Indices,
    x_m: Floats,
    y_m: Floats,
    spacing_m: float,
    column_step: int,
    squares: NDArray[np.int64],
    corners: NDArray[np.float32],
    is_on_grid: Flags,
    values: Floats,
) -> None:
    """Add the grid's bilinear value at each place to `values` [place].

    Parameters
    ----------
    map_keys : array of int [place]
        The key of the square at the origin of each place's map.
    x_m, y_m : array [place]
    spacing_m : float
    column_step : int
        From a square's key to that of the next to the east. The next to the north is 1 further.
    squares, corners
        As in `lattice._Grid`.
    is_on_grid : array of bool [place]
        Places where this is false are skipped. It is made false where this grid has no square.
    values : array [place]
    """
    last_key = -1
    square = 0
    for place in range(len(values)):
        if not is_on_grid[place]:
            continue
        column = math.floor(x_m[place] / spacing_m)
        row = math.floor(y_m[place] / spacing_m)
        key = map_keys[place] + column * column_step + row
        if key != last_key:  # Places along a track mostly stay in one square.
            square = int(np.searchsorted(squares, key))
            last_key = key
        if square == len(squares) or squares[square] != key:
            is_on_grid[place] = False
            continue
        east = x_m[place] / spacing_m - column
        north = y_m[place] / spacing_m - row
        at_west = corners[0, square] * (1 - north) + corners[1, square] * north
        at_east = corners[2, square] * (1 - north) + corners[3, square] * north
        values[place] += at_west * (1 - east) + at_east * east
