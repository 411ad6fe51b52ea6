"""A road network, and the lane that fits a GPS fix."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from scheduler.arrays import Flags, Floats, Indices, length, ranges

# Lanes are searched in pieces of at most this length, and so many of the nearest are compared.
_PIECE_M, _COMPARED = 10.0, 32
# Assumed: how far an exact fix may be from its lane's centre line and direction, as in a lane change or a bend.
_LEAST_SIGMA_M, _LEAST_SIGMA_DEG = 1.5, 20.0
# A fix that is this many sigmas from every lane, and at least this far, is off the map.
_OFF_SIGMAS, _OFF_M = 4.0, 15.0
# What it counts against a lane, in squared sigmas, that cars may not use it, and that it is off the route.
_NO_CARS, _OFF_ROUTE = 1.0, 1e4


class Matched(NamedTuple):
    lane: Indices
    """[vehicle], or -1 off the map."""
    along_m: Floats
    """[vehicle]: how far along that lane."""


class _Pieces(NamedTuple):
    lane: Indices
    along_m: Floats
    start_m: Floats
    length_m: Floats
    direction: Floats
    tree: Any


@dataclass(frozen=True, eq=False)
class Roads:
    """Edges, which are one-way streets between junctions, and their lanes."""

    edges: dict[str, int]
    """Each edge's number, by its name."""
    limit_mps: Floats
    """[edge]"""
    lanes_m: Sequence[Floats]
    """Each lane's centre line [point, xy], in the direction of travel."""
    edge_of: Indices
    """[lane]. A lane inside a junction belongs to the edge that it leads to."""
    comes_from: Indices
    """[lane]: the edge that a lane inside a junction comes from. -1 for all other lanes."""
    takes_cars: Flags
    """[lane]"""
    turns: Sequence[dict[int, dict[int, tuple[int, ...]]]]
    """`turns[edge][next edge][lane]` is the lanes that lead from that lane to the next edge, its own lane last."""

    def match(
        self,
        position_m: Floats,
        heading_deg: Floats,
        sigma_m: float = 0.0,
        sigma_deg: float = 0.0,
        routes: Sequence[Sequence[int]] | None = None,
    ) -> Matched:
        """The lanes that fit these fixes best. With each vehicle's route, as edges' numbers, lanes on it come first."""
        pieces, rows = self._pieces, np.arange(len(position_m))
        near = pieces.tree.query(position_m, k=np.arange(min(_COMPARED, len(pieces.lane))) + 1)[1]
        lane, direction, offset_m = (
            pieces.lane[near],
            pieces.direction[near],
            position_m[:, None] - pieces.start_m[near],
        )
        along_m = np.sum(offset_m * direction, axis=-1).clip(0, pieces.length_m[near])
        away_m = length(offset_m - direction * along_m[..., None])
        turned_deg = (np.degrees(np.arctan2(direction[..., 0], direction[..., 1])) - heading_deg[:, None] + 180) % 360
        cost = away_m**2 / (_LEAST_SIGMA_M**2 + sigma_m**2) + _NO_CARS * ~self.takes_cars[lane]
        cost += (turned_deg - 180) ** 2 / (_LEAST_SIGMA_DEG**2 + sigma_deg**2)
        for row, route in enumerate(routes or ()):
            steps = {*pairwise(route), *((-1, edge) for edge in route)}
            own = zip(self.comes_from[lane[row]].tolist(), self.edge_of[lane[row]].tolist(), strict=True)
            cost[row] += [0.0 if step in steps else _OFF_ROUTE for step in own]
        cost[away_m > _OFF_M + _OFF_SIGMAS * sigma_m] = np.inf
        best = rows, cost.argmin(axis=1)
        return Matched(np.where(np.isinf(cost[best]), -1, lane[best]), pieces.along_m[near[best]] + along_m[best])

    @cached_property
    def length_m(self) -> Floats:
        """[lane]"""
        return np.bincount(self._pieces.lane, self._pieces.length_m, len(self.lanes_m)).astype(float)

    @cached_property
    def _pieces(self) -> _Pieces:
        from scipy.spatial import KDTree

        points_m = np.concatenate(self.lanes_m)
        owner = np.repeat(np.arange(len(self.lanes_m)), [len(lane_m) for lane_m in self.lanes_m])
        steps_m = np.diff(points_m, axis=0)
        span_m = np.where(np.diff(owner) == 0, length(steps_m), 0.0)
        counts = np.ceil(span_m / _PIECE_M).astype(np.intp)
        step, part = ranges(np.zeros_like(counts), counts)
        lane, length_m, direction = owner[step], span_m[step] / counts[step], steps_m[step] / span_m[step, None]
        start_m, before_m = points_m[step] + direction * (part * length_m)[:, None], np.cumsum(length_m) - length_m
        tree = KDTree(start_m + direction * length_m[:, None] / 2)
        return _Pieces(lane, before_m - before_m[np.searchsorted(lane, lane)], start_m, length_m, direction, tree)
