"""A road network, and the lane that fits a GPS fix."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from scheduler.arrays import Flags, Floats, Indices, frozen_copy, length, ranges, set_read_only, sums

NO_LANE = -1
NO_EDGE = -1

# Lanes are cut into straight pieces of at most this length, so that the nearest piece is found by its midpoint.
_PIECE_M = 10.0
# So many of the nearest pieces are compared with a fix. That covers all lanes of a large junction.
_PIECES_COMPARED = 32
# Assumed: how far an exact fix may be from its lane's centre line and direction, as in a lane change or a bend.
_LEAST_SIGMA_M = 1.5
_LEAST_SIGMA_DEG = 20.0
# A fix is off the map if it is further from every lane than this distance plus so many of the receiver's sigmas.
_OFF_MAP_M = 15.0
_OFF_MAP_SIGMAS = 4.0
# In squared sigmas. Most vehicles are cars, so a lane that is closed to cars loses a close comparison.
_NO_CARS_COST = 1.0
# In squared sigmas. A lane that is off the vehicle's route loses against any lane on it.
_OFF_ROUTE_COST = 1e4


class Matched(NamedTuple):
    """Where vehicles are on the lanes."""

    lane: Indices
    """[vehicle], or -1 for a vehicle that is on no lane."""
    along_m: Floats
    """[vehicle]: how far along that lane."""
    clearance_m: Floats
    """[vehicle]: how far the fix is from the nearest centre line of any lane."""

    def take(self, rows: Indices) -> "Matched":
        """The same for some of the vehicles."""
        return Matched._make(column[rows] for column in self)


class _Pieces(NamedTuple):
    """All lanes, cut into short straight pieces."""

    lane: Indices
    """[piece]"""
    along_m: Floats
    """[piece]: how far along its lane it starts."""
    start_m: Floats
    """[piece, xy]"""
    length_m: Floats
    """[piece]"""
    direction: Floats
    """[piece, xy]: a unit vector."""
    tree: Any
    """A k-d tree of the midpoints."""


@dataclass(frozen=True, eq=False)
class Roads:
    """Edges, which are one-way streets between junctions, and their lanes."""

    edges: dict[str, int]
    """Each edge's number, by its name."""
    limit_mps: Floats
    """[edge]: the speed limit."""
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

    def __post_init__(self) -> None:
        """Users' predictors are given the roads, so their arrays are read-only."""
        set_read_only(
            self,
            limit_mps=self.limit_mps,
            lanes_m=tuple(frozen_copy(lane_m) for lane_m in self.lanes_m),
            edge_of=self.edge_of,
            comes_from=self.comes_from,
            takes_cars=self.takes_cars,
        )

    def match(
        self,
        position_m: Floats,
        heading_deg: Floats,
        sigma_m: float = 0.0,
        sigma_deg: float = 0.0,
        routes: Sequence[Sequence[int]] | None = None,
    ) -> Matched:
        """Find the lane that fits each fix best.

        The cost of a lane is the squared distance to it plus the squared difference in heading, each in sigmas.

        Parameters
        ----------
        position_m : [vehicle, xy]
        heading_deg : [vehicle]
            Clockwise from north.
        sigma_m, sigma_deg
            The receiver's standard deviations of position and heading.
        routes
            Each vehicle's route, as edges' numbers. Lanes on it are preferred to all others.

        Returns
        -------
        Matched
            The lane is -1 where a fix is off the map.
        """
        pieces = self._pieces
        n_compared = min(_PIECES_COMPARED, len(pieces.lane))
        _, near = pieces.tree.query(position_m, k=np.arange(1, n_compared + 1))

        # These arrays are [vehicle, compared piece].
        lane = pieces.lane[near]
        direction = pieces.direction[near]
        offset_m = position_m[:, None] - pieces.start_m[near]
        along_piece_m = np.sum(offset_m * direction, axis=-1).clip(0, pieces.length_m[near])
        away_m = length(offset_m - direction * along_piece_m[..., None])
        lane_heading_deg = np.degrees(np.arctan2(direction[..., 0], direction[..., 1]))
        turned_deg = (lane_heading_deg - heading_deg[:, None] + 180) % 360 - 180

        cost = away_m**2 / (_LEAST_SIGMA_M**2 + sigma_m**2)
        cost += np.where(self.takes_cars[lane], 0.0, _NO_CARS_COST)
        cost += turned_deg**2 / (_LEAST_SIGMA_DEG**2 + sigma_deg**2)
        for row, route in enumerate(routes or ()):
            cost[row] += self._off_route_costs(lane[row], route)
        cost[away_m > _OFF_MAP_M + _OFF_MAP_SIGMAS * sigma_m] = np.inf

        best = (np.arange(len(position_m)), cost.argmin(axis=1))
        return Matched(
            lane=np.where(np.isinf(cost[best]), NO_LANE, lane[best]),
            along_m=pieces.along_m[near[best]] + along_piece_m[best],
            clearance_m=away_m.min(axis=1),
        )

    @cached_property
    def length_m(self) -> Floats:
        """[lane]: the length of its centre line."""
        pieces = self._pieces
        return frozen_copy(sums(pieces.lane, pieces.length_m, len(self.lanes_m)))

    def _off_route_costs(self, lanes: Indices, route: Sequence[int]) -> list[float]:
        """A lane is on a route if its edge is. One inside a junction must also come from the edge before that."""
        on_route = set(pairwise(route))
        on_route.update((NO_EDGE, edge) for edge in route)
        from_and_to = zip(self.comes_from[lanes].tolist(), self.edge_of[lanes].tolist(), strict=True)
        return [0.0 if edges in on_route else _OFF_ROUTE_COST for edges in from_and_to]

    @cached_property
    def _pieces(self) -> _Pieces:
        from scipy.spatial import KDTree

        # A segment runs from one point to the next. The one from a lane's end to the next lane has no length.
        points_m = np.concatenate(self.lanes_m)
        lane_of_point = np.repeat(np.arange(len(self.lanes_m)), [len(lane_m) for lane_m in self.lanes_m])
        segments_m = np.diff(points_m, axis=0)
        segment_length_m = np.where(np.diff(lane_of_point) == 0, length(segments_m), 0.0)

        n_pieces = np.ceil(segment_length_m / _PIECE_M).astype(np.intp)
        segment, place_in_segment = ranges(np.zeros_like(n_pieces), n_pieces)
        lane = lane_of_point[segment]
        length_m = segment_length_m[segment] / n_pieces[segment]
        direction = segments_m[segment] / segment_length_m[segment, None]
        start_m = points_m[segment] + direction * (place_in_segment * length_m)[:, None]

        before_m = np.cumsum(length_m) - length_m
        first_of_lane = np.searchsorted(lane, lane)
        return _Pieces(
            lane=lane,
            along_m=before_m - before_m[first_of_lane],
            start_m=start_m,
            length_m=length_m,
            direction=direction,
            tree=KDTree(start_m + direction * length_m[:, None] / 2),
        )
