"""Stretches of road of about 50 m, each in one direction of travel, and the stretch on which a vehicle is.

They are cut from the network's edges. Where there is no network, or a vehicle is far from it, a stretch is the mean
track of those who cross one square of a grid in about the same direction.
"""

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from cosim.traffic.maps.net_file import Lane
from scheduler.arrays import Floats, Indices, length

if TYPE_CHECKING:
    from scipy.spatial import KDTree

STRETCH_M = 50.0

# A vehicle belongs to the nearest of some marks, which are set along each lane at about this spacing.
_MARK_EVERY_M = 4.0
# A mark in the opposite direction counts as twice this much further away. That tells a road's two sides apart
# in a GPS track, and a bridge from the road below it.
_DIRECTION_M = 8.0
# A vehicle that is further than this from every mark is off the network. No junction is so wide.
_OFF_NETWORK_M = 60.0
_N_DIRECTIONS = 8


class Stretches:
    """Numbers the stretches: first those of the network, and then others as vehicles reach them.

    Parameters
    ----------
    lanes : iterable of Lane
        The network's, in the traffic's metres. There may be none.
    """

    def __init__(self, lanes: Iterable[Lane]) -> None:
        lanes_of = defaultdict(list)
        for lane in lanes:
            if not lane.edge.is_inside_junction and np.ptp(lane.shape_m, axis=0).any():
                lanes_of[lane.edge.name].append(lane.shape_m)
        self._cuts: list[tuple[Floats, float, float]] = []
        """For each stretch of the network: its edge's middle lane, and the shares of that where it starts and ends."""
        self._marks: list[Floats] = []
        self._stretch_of_marks: list[Indices] = []
        for shapes_m in lanes_of.values():
            self._add_edge(shapes_m)
        self._squares: dict[tuple[int, ...], int] = {}
        """The number of each other stretch, by its square and its direction."""
        self._square_sums = defaultdict[int, Floats](lambda: np.zeros(5))
        """For each of those: the sums of x, y, the two parts of the direction, and 1, over its samples."""

    def __len__(self) -> int:
        return len(self._cuts) + len(self._squares)

    def _add_edge(self, shapes_m: list[Floats]) -> None:
        middle_m = shapes_m[len(shapes_m) // 2]
        edge_m = _along_m(middle_m)[-1]
        n_stretches = max(round(edge_m / STRETCH_M), 1)
        n_marks = max(round(edge_m / _MARK_EVERY_M), 1)
        bounds = np.linspace(0, 1, n_marks + 1)
        shares = (bounds[:-1] + bounds[1:]) / 2
        for shape_m in shapes_m:
            steps_m = np.diff(_at(shape_m, bounds), axis=0)
            self._marks.append(np.column_stack([_at(shape_m, shares), _DIRECTION_M * _unit(steps_m)]))
            self._stretch_of_marks.append(len(self._cuts) + (shares * n_stretches).astype(np.intp))
        self._cuts += [(middle_m, part / n_stretches, (part + 1) / n_stretches) for part in range(n_stretches)]

    @cached_property
    def _index(self) -> tuple["KDTree", Indices]:
        from scipy.spatial import KDTree

        return KDTree(np.concatenate(self._marks)), np.concatenate(self._stretch_of_marks)

    def locate(self, xy_m: Floats, ahead: Floats) -> Indices:
        """The stretch [sample] of vehicles that are at `xy_m` and head along the unit vectors `ahead` [sample, xy]."""
        stretch = np.zeros(len(xy_m), dtype=np.intp)
        is_off = np.ones(len(xy_m), dtype=bool)
        if self._cuts:
            tree, stretch_of_mark = self._index
            distance_m, mark = tree.query(np.column_stack([xy_m, _DIRECTION_M * ahead]))
            stretch = stretch_of_mark[mark]
            is_off = np.asarray(distance_m) > _OFF_NETWORK_M
        if is_off.any():
            stretch[is_off] = self._locate_on_grid(xy_m[is_off], ahead[is_off])
        return stretch

    def _locate_on_grid(self, xy_m: Floats, ahead: Floats) -> Indices:
        turns = np.arctan2(ahead[:, 1], ahead[:, 0]) / (2 * np.pi)
        direction = np.rint(turns * _N_DIRECTIONS) % _N_DIRECTIONS
        keys = np.column_stack([xy_m // STRETCH_M, direction]).astype(np.int64)
        distinct, key_of_sample = np.unique(keys, axis=0, return_inverse=True)
        sums = np.zeros((len(distinct), 5))
        np.add.at(sums, key_of_sample.ravel(), np.column_stack([xy_m, ahead, np.ones(len(xy_m))]))
        numbers = []
        for key, own_sums in zip(distinct.tolist(), sums, strict=True):
            number = self._squares.setdefault(tuple(key), len(self))
            self._square_sums[number] += own_sums
            numbers.append(number)
        return np.array(numbers, dtype=np.intp)[key_of_sample.ravel()]

    def shape_m(self, stretch: int) -> Floats:
        """A stretch's points [point, xy], in its direction of travel."""
        if stretch >= len(self._cuts):
            sums = self._square_sums[stretch]
            half_m = STRETCH_M / 2 * _unit(sums[2:4])
            middle_m = sums[:2] / sums[4]
            return np.stack([middle_m - half_m, middle_m + half_m])
        lane_m, first, last = self._cuts[stretch]
        along_m = _along_m(lane_m)
        corners = along_m / along_m[-1]
        return _at(lane_m, np.array([first, *corners[(corners > first) & (corners < last)], last]))


def _along_m(shape_m: Floats) -> Floats:
    """How far along a line [point, xy] each of its points is."""
    return np.append(0, length(np.diff(shape_m, axis=0)).cumsum())


def _at(shape_m: Floats, shares: Floats) -> Floats:
    """The points [share, xy] at these shares of a line's length."""
    along_m = _along_m(shape_m)
    return np.column_stack([np.interp(shares * along_m[-1], along_m, axis_m) for axis_m in shape_m.T])


def _unit(vectors: Floats) -> Floats:
    lengths = length(vectors)[..., None]
    return vectors / np.where(lengths > 0, lengths, 1)
