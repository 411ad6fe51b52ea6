"""Maps that are learned from scattered points, and fade to zero away from them.

A map is a sum of square grids, each twice as fine as the last, and each read by bilinear interpolation. With
independent normal values at the nodes, that sum is a random field with detail at every scale, and its best estimate is
kriging. This is the idea of multiresolution, or lattice, kriging. Only nodes next to a point are kept, so time and
memory grow with the points, and not with the area.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scheduler.arrays import Floats, Indices

Keys = NDArray[np.int64]

# A key packs a map's number, a column and a row. This many bits for each of the two span the globe in steps of 5 m.
_BITS = 24
_MIDDLE = 1 << (_BITS - 1)
_COLUMN_STEP = 1 << _BITS
# From a square's key to those of its corners: south-west, north-west, south-east, north-east.
_CORNERS = np.array([0, 1, _COLUMN_STEP, _COLUMN_STEP + 1])
# The solver stops at this relative residual, which leaves a map within about 0.1 dB of the exact one.
_TOLERANCE = 1e-4
_MOST_ITERATIONS = 300
# A node counts as wholly reached once the points' weights on it add up to this.
_REACHED_WEIGHT = 0.05


class Places(NamedTuple):
    """Places on some maps. All are [place]."""

    map_number: Indices
    x_m: Floats
    y_m: Floats
    """From the maps' origin."""


class _Grid(NamedTuple):
    """One grid of all maps: the squares that have a corner other than zero."""

    spacing_m: float
    squares: Keys
    """[square], rising."""
    corners: NDArray[np.float32]
    """[corner, square]"""


@dataclass(frozen=True, eq=False)
class Maps:
    """Some maps, numbered from 0. One that has learned from no point is zero everywhere."""

    grids: tuple[_Grid, ...] = ()
    """The coarsest first."""

    def at(self, places: Places) -> Floats:
        """The maps' values [place]."""
        from scheduler.radio.measured.lookup import add_grid  # Loads Numba.

        map_keys = _map_keys(places)
        x_m = np.array(places.x_m, dtype=float)
        y_m = np.array(places.y_m, dtype=float)
        values = np.zeros(len(x_m))
        # Where a grid has no square, the finer ones have none either.
        is_on_grid = np.ones(len(x_m), dtype=bool)
        for grid in self.grids:
            add_grid(map_keys, x_m, y_m, grid.spacing_m, _COLUMN_STEP, grid.squares, grid.corners, is_on_grid, values)
        return values


def learn_maps(places: Places, values: Floats, noise: Floats, sigmas: Mapping[float, float]) -> Maps:
    """The most likely maps, given noisy values of them.

    The variables are the values c at the nodes. They minimize

        sum over points of ((value - map(place)) / noise)²  +  sum over nodes of (c / sigma)²

    with no constraints. The normal equations are sparse, and are solved by conjugate gradients.

    Parameters
    ----------
    places : Places
    values : array [place]
    noise : array [place]
        The standard deviation of each value's own error.
    sigmas : dict
        By a grid's spacing in metres, the standard deviation of its nodes. Each spacing must be half of another.
    """
    from scipy import sparse
    from scipy.sparse.linalg import LinearOperator, cg

    if not len(values):
        return Maps()
    spacings_m = sorted(sigmas, reverse=True)
    nodes = []
    blocks = []
    for spacing_m in spacings_m:
        own_nodes, node, weight = _interpolation(places, spacing_m)
        scaled = weight * (sigmas[spacing_m] / noise[:, None])
        row_starts = np.arange(0, node.size + 1, len(_CORNERS), dtype=np.int32)
        nodes.append(own_nodes)
        blocks.append(sparse.csr_array((scaled.ravel(), node.ravel(), row_starts), (len(values), len(own_nodes))))
    design = sparse.csr_array(sparse.hstack(blocks, format="csr"))
    blocks.clear()
    transposed = design.T
    diagonal = 1 + np.bincount(design.indices, design.data**2, minlength=design.shape[1])
    starts = np.cumsum([len(own_nodes) for own_nodes in nodes])[:-1]

    def normal_product(at_nodes: Floats) -> Floats:
        return np.asarray(at_nodes + transposed @ (design @ at_nodes))

    normal = LinearOperator((len(diagonal), len(diagonal)), matvec=normal_product, dtype=float)
    jacobi = sparse.diags_array(1 / diagonal)
    right_side = np.asarray(transposed @ (values / noise))
    solution, _ = cg(normal, right_side, M=jacobi, rtol=_TOLERANCE, maxiter=_MOST_ITERATIONS)
    parts = zip(spacings_m, nodes, np.split(solution, starts), strict=True)
    return Maps(tuple(_grid(spacing_m, own_nodes, part * sigmas[spacing_m]) for spacing_m, own_nodes, part in parts))


def nearness_maps(places: Places, spacings_m: tuple[float, ...]) -> Maps:
    """Maps that are 1 at these places, and fall to 0 within two of the widest spacing. Each grid has an equal part."""
    if not len(places.x_m):
        return Maps()
    grids = []
    for spacing_m in sorted(spacings_m, reverse=True):
        nodes, node, weight = _interpolation(places, spacing_m)
        reached = np.minimum(np.bincount(node.ravel(), weight.ravel()) / _REACHED_WEIGHT, 1)
        grids.append(_grid(spacing_m, nodes, reached / len(spacings_m)))
    return Maps(tuple(grids))


def square_keys(places: Places, spacing_m: float) -> Keys:
    """A number [place] that is the same for the places in one square of one map. It is its south-west corner's too."""
    column = np.floor(places.x_m / spacing_m).astype(np.int64)
    row = np.floor(places.y_m / spacing_m).astype(np.int64)
    return _map_keys(places) + column * _COLUMN_STEP + row


def _map_keys(places: Places) -> Keys:
    """The key [place] of the square at the origin of each place's map."""
    return (places.map_number.astype(np.int64) << 2 * _BITS) + (_MIDDLE * _COLUMN_STEP + _MIDDLE)


def _within_square(places: Places, spacing_m: float) -> tuple[Floats, Floats]:
    """How far east and how far north [place] each is in its square, from 0 to 1."""
    east = places.x_m / spacing_m
    north = places.y_m / spacing_m
    return east - np.floor(east), north - np.floor(north)


def _interpolation(places: Places, spacing_m: float) -> tuple[Keys, NDArray[np.int32], Floats]:
    """The keys [node] of the nodes next to the places, and each place's nodes and weights [place, corner]."""
    squares, square = np.unique(square_keys(places, spacing_m), return_inverse=True)
    nodes, node = np.unique((squares[:, None] + _CORNERS).ravel(), return_inverse=True)
    east, north = _within_square(places, spacing_m)
    weight = np.column_stack([(1 - east) * (1 - north), (1 - east) * north, east * (1 - north), east * north])
    return nodes, node.astype(np.int32).reshape(-1, len(_CORNERS))[square], weight


def _grid(spacing_m: float, nodes: Keys, values: Floats) -> _Grid:
    """From the values [node] at some nodes. Each is a corner of four squares."""
    squares, square = np.unique((nodes - _CORNERS[:, None]).ravel(), return_inverse=True)
    corners = np.zeros((len(_CORNERS), len(squares)), np.float32)
    np.put_along_axis(corners, square.reshape(len(_CORNERS), -1), values[None], axis=1)
    return _Grid(float(spacing_m), squares, corners)
