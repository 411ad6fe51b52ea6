"""The lanes that each vehicle will take, which are its *way*."""

from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np

from scheduler.arrays import Floats, Indices, length
from scheduler.roads.lanes import NO_EDGE, Matched, Roads
from scheduler.roads.seen import TrafficSoFar

# A turn sharper than this is a turn back, which is expected only where it has been seen.
_TURN_BACK_RAD = np.radians(150)
# An edge counts as at least this long, so that a loop of edges with no length cannot be followed for ever.
_SHORTEST_EDGE_M = 1.0
# A vehicle that stands at the very end of its way has not left it.
_ROUNDING_M = 1e-6


def find_ways(
    seen: TrafficSoFar, start: Matched, edges_ahead: Sequence[Sequence[int] | None], far_m: Floats
) -> list[list[int]]:
    """List the lanes that each vehicle will take. It changes lanes only to turn.

    Parameters
    ----------
    seen
        The roads, and the turns that have been taken on them.
    start
        Where each vehicle is. All must be on a lane.
    edges_ahead : [vehicle]
        The edges of its route after the one that it is on. With None it takes the usual turns.
    far_m : [vehicle]
        How far its way must reach, unless the route or the road ends sooner.

    Returns
    -------
    list of lists
        Each vehicle's lanes, from the one that it is on.
    """
    roads = seen.roads
    usual_turn = cache(partial(_usual_turn, seen))
    beyond_lane_m = start.along_m + far_m - roads.length_m[start.lane]
    return [
        _way(roads, lane, edges_ahead[row], usual_turn, beyond_lane_m[row])
        for row, lane in enumerate(start.lane.tolist())
    ]


def _way(
    roads: Roads, lane: int, edges_ahead: Sequence[int] | None, usual_turn: Callable[[int], int], left_m: float
) -> list[int]:
    """One vehicle's lanes, for `left_m` beyond the end of its present lane."""
    way = [lane, *_out_of_junction(roads, lane)]
    route = iter(edges_ahead or ())
    while left_m > 0:
        last_lane = way[-1]
        next_edge = usual_turn(last_lane) if edges_ahead is None else next(route, NO_EDGE)
        turn_by_lane = roads.turns[roads.edge_of[last_lane]].get(next_edge)
        if turn_by_lane is None:
            break
        # An edge's lanes are numbered side by side, so the nearest number needs the fewest lane changes.
        turning_lane = min(turn_by_lane, key=lambda other: abs(other - last_lane))
        added = turn_by_lane[turning_lane]
        way += added
        left_m -= max(sum(roads.length_m[added_lane] for added_lane in added), _SHORTEST_EDGE_M)
    return way


def _out_of_junction(roads: Roads, lane: int) -> tuple[int, ...]:
    """The lanes that lead from a lane inside a junction onto the next edge. None for any other lane."""
    edge_before = int(roads.comes_from[lane])
    if edge_before == NO_EDGE:
        return ()
    for lanes in roads.turns[edge_before][int(roads.edge_of[lane])].values():
        if lane in lanes:
            return lanes[lanes.index(lane) + 1 :]
    return ()


def _usual_turn(seen: TrafficSoFar, lane: int) -> int:
    """The next edge: the most common so far, or else the straightest. NO_EDGE where the road ends."""
    roads = seen.roads
    edge = int(roads.edge_of[lane])
    ranked = []
    for next_edge, turn_by_lane in roads.turns[edge].items():
        entry_lanes = [lanes[-1] for lanes in turn_by_lane.values()]
        turn_rad = _turn_rad(roads.lanes_m[lane], roads.lanes_m[entry_lanes[0]])
        times_seen = seen.turns[edge, next_edge]
        is_open = roads.takes_cars[entry_lanes].any() or not roads.takes_cars[lane]
        if times_seen or (is_open and turn_rad < _TURN_BACK_RAD):
            ranked.append((-times_seen, turn_rad, next_edge))
    if not ranked:
        return NO_EDGE
    _, _, best_edge = min(ranked)
    return best_edge


def _turn_rad(before_m: Floats, after_m: Floats) -> float:
    """The angle between the end of one centre line [point, xy] and the start of another."""
    arriving = complex(*(before_m[-1] - before_m[-2]))
    leaving = complex(*(after_m[1] - after_m[0]))
    return float(abs(np.angle(leaving * arriving.conjugate())))


class WayLine:
    """All vehicles' ways laid end to end as one line, so that one NumPy call looks up a place on each.

    Parameters
    ----------
    roads
    ways : [vehicle]
        Each vehicle's lanes.
    along_m : [vehicle]
        How far along its first lane each vehicle starts.
    """

    def __init__(self, roads: Roads, ways: list[list[int]], along_m: Floats) -> None:
        self._roads = roads
        self._ways = ways
        lanes = [lane for way in ways for lane in way]
        points_per_lane = [len(roads.lanes_m[lane]) for lane in lanes]
        self._points_m = np.concatenate([roads.lanes_m[lane] for lane in lanes])
        self._edge_of_point = np.repeat(roads.edge_of[lanes], points_per_lane)
        self._point_along_m = np.append(0, np.cumsum(length(np.diff(self._points_m, axis=0))))

        points_before_lane = np.cumsum([0, *points_per_lane])
        lanes_before_way = np.cumsum([0, *(len(way) for way in ways)])
        self._lane_start_m = self._point_along_m[points_before_lane[:-1]]
        self._first_lane = lanes_before_way[:-1]
        self._last_point = points_before_lane[lanes_before_way[1:]] - 1
        self._start_m = self._lane_start_m[self._first_lane] + along_m

    def distance_m(self, row: int, n_edges_on: int, share: float) -> float:
        """How far one vehicle drives to a place that is `share` of the way along an edge.

        The edge is counted from the vehicle's own, which is 0. A place that it has passed is at a distance of zero,
        and one beyond its way is infinitely far.
        """
        if n_edges_on < 0:
            return 0.0
        way = self._ways[row]
        outside_junctions = np.flatnonzero(self._roads.comes_from[way] == NO_EDGE)
        if n_edges_on >= len(outside_junctions):
            return np.inf
        place_in_way = outside_junctions[n_edges_on]
        lane_start_m = self._lane_start_m[self._first_lane[row] + place_in_way]
        place_m = lane_start_m + share * self._roads.length_m[way[place_in_way]]
        return max(float(place_m - self._start_m[row]), 0.0)

    def edges_at(self, driven_m: Floats) -> Indices:
        """The edge [vehicle] that each is on after driving so far [vehicle]. Past its way's end, the last edge."""
        point = np.searchsorted(self._point_along_m, self._start_m + driven_m, side="right") - 1
        return np.asarray(self._edge_of_point[np.minimum(point, self._last_point)])

    def tracks_m(self, driven_m: Floats) -> Floats:
        """Positions [vehicle, time, xy] after driving so far [vehicle, time].

        They are NaN past a way's end, except at the first time, since a track must have a start.
        """
        asked_m = self._start_m[:, None] + driven_m
        end_m = self._point_along_m[self._last_point, None]
        on_way_m = np.minimum(asked_m, end_m)
        tracks_m = np.stack([np.interp(on_way_m, self._point_along_m, axis_m) for axis_m in self._points_m.T], axis=-1)
        has_left = asked_m > end_m + _ROUNDING_M
        has_left[:, 0] = False
        tracks_m[has_left] = np.nan
        return tracks_m
