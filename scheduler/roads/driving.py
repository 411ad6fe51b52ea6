"""Tracks that follow the lanes."""

from collections.abc import Iterator, Sequence
from functools import cache, partial

import numpy as np

from scheduler.arrays import Flags, Floats, Indices, length
from scheduler.roads.lanes import Matched, Roads
from scheduler.roads.seen import TrafficSoFar

_STEP_S = 0.5
# For this long the traffic lights are taken to stay as they are: queues stand, and the others drive freely. Later,
# all drive at the edges' mean speeds, which include the waiting.
_SOON_S = 12.0
# A vehicle passes from its own speed to the edge's in this time. Above the speed of a town it keeps its own for longer.
_SETTLING_S, _TOWN_MPS = 4.0, 14.0
# Following, as SUMO's cars do by default: the room that one takes in a queue, its braking, and its time to react.
_ROOM_M, _BRAKING_MPS2, _REACTION_S = 7.5, 4.5, 1.0
# A turn sharper than this is a turn back, which is expected only where it has been seen.
_TURN_BACK_RAD = np.radians(150)


def drive(
    seen: TrafficSoFar,
    start: Matched,
    routes: Sequence[Sequence[int]] | None,
    speed_mps: Floats,
    stands: Flags,
    ahead_s: Floats,
) -> Floats:
    """Tracks [vehicle, time, xy] at the times `ahead_s` [vehicle, time] after the start. NaN past the way's end."""
    roads, fastest_mps = seen.roads, np.maximum(speed_mps, seen.moving_speed_mps.max())
    ways = _ways(seen, start, routes, fastest_mps * (ahead_s.max() + _STEP_S) + 2 * _ROOM_M)
    leader, gap_m = _leaders(roads, ways, start.along_m)
    waits = stands & (gap_m > 2 * _ROOM_M)
    # All ways are laid end to end as one line, so that all vehicles drive at once.
    lanes = [lane for way in ways for lane in way]
    counts, points_m = [len(roads.lanes_m[lane]) for lane in lanes], np.concatenate([roads.lanes_m[n] for n in lanes])
    at_m, edge_at = np.append(0, np.cumsum(length(np.diff(points_m, axis=0)))), np.repeat(roads.edge_of[lanes], counts)
    ends = np.cumsum(counts)[np.cumsum([len(way) for way in ways]) - 1]
    start_m, end_m = at_m[np.append(0, ends[:-1])] + start.along_m, at_m[ends - 1, None]
    driven_m = [np.zeros(len(ways))]
    kept = np.exp(-_STEP_S / _SETTLING_S / np.maximum(speed_mps / _TOWN_MPS, 1) ** 4)
    for step in range(int(ahead_s.max() / _STEP_S) + 1):
        edge = edge_at[np.minimum(np.searchsorted(at_m, start_m + driven_m[-1], side="right"), ends) - 1]
        wanted_mps, safe_mps = seen.speed_mps[edge], np.full(len(ways), np.inf)
        if step * _STEP_S < _SOON_S:
            wanted_mps = np.where(waits, 0.0, seen.moving_speed_mps[edge])
            safe_mps = _safe_mps(gap_m + driven_m[-1][leader] - driven_m[-1], speed_mps[leader])
        before_mps, speed_mps = speed_mps, np.minimum(wanted_mps + (speed_mps - wanted_mps) * kept, safe_mps)
        driven_m.append(driven_m[-1] + (before_mps + speed_mps) / 2 * _STEP_S)
    steps, part = np.divmod(ahead_s / _STEP_S, 1)
    low_m, high_m = (np.take_along_axis(np.transpose(driven_m), steps.astype(int) + later, 1) for later in (0, 1))
    asked_m = start_m[:, None] + low_m + (high_m - low_m) * part
    tracks_m = np.stack([np.interp(np.minimum(asked_m, end_m), at_m, axis) for axis in points_m.T], axis=-1)
    tracks_m[:, 1:][asked_m[:, 1:] > end_m + 1e-6] = np.nan
    return tracks_m


def _safe_mps(gap_m: Floats, leader_mps: Floats) -> Floats:
    """The speed from which a vehicle can still stop behind its leader (Krauss)."""
    lost_mps, free_m = _BRAKING_MPS2 * _REACTION_S, (gap_m - _ROOM_M).clip(min=0)
    return np.asarray(np.sqrt(lost_mps**2 + leader_mps**2 + 2 * _BRAKING_MPS2 * free_m) - lost_mps)


def _leaders(roads: Roads, ways: list[list[int]], along_m: Floats) -> tuple[Indices, Floats]:
    """The next vehicle on each one's way, and how far ahead it is: infinitely far if there is none."""
    leader, gap_m, rearmost = np.arange(len(ways)), np.full(len(ways), np.inf), dict[int, int]()
    for row in np.argsort(-along_m, kind="stable").tolist():
        if (ahead := rearmost.get(ways[row][0])) is not None:
            leader[row], gap_m[row] = ahead, along_m[ahead] - along_m[row]
        rearmost[ways[row][0]] = row
    for row in np.flatnonzero(np.isinf(gap_m)).tolist():
        way = ways[row]
        for at, lane in enumerate(way[1:], 1):
            if (ahead := rearmost.get(lane)) is not None:
                leader[row], gap_m[row] = ahead, roads.length_m[way[:at]].sum() + along_m[ahead] - along_m[row]
                break
    return leader, gap_m


def _ways(seen: TrafficSoFar, start: Matched, routes: Sequence[Sequence[int]] | None, far_m: Floats) -> list[list[int]]:
    """The lanes that each vehicle will take, for at least `far_m` or to the end. It changes lanes only to turn."""
    roads, usual = seen.roads, cache(partial(_usual_turn, seen))
    ways = []
    for row, lane in enumerate(start.lane.tolist()):
        route, edge = routes[row] if routes else (), int(roads.edge_of[lane])
        onward = iter(route[route.index(edge) + 1 :]) if edge in route else None
        way, left_m = [lane, *_out_of_junction(roads, lane)], start.along_m[row] + far_m[row] - roads.length_m[lane]
        while left_m > 0:
            following = next(onward, None) if onward else usual(way[-1])
            if (lanes := roads.turns[roads.edge_of[way[-1]]].get(-1 if following is None else following)) is None:
                break
            way += (added := lanes[min(lanes, key=lambda own: abs(own - way[-1]))])
            left_m -= max(sum(roads.length_m[own] for own in added), 1.0)
        ways.append(way)
    return ways


def _out_of_junction(roads: Roads, lane: int) -> Iterator[int]:
    if (before := roads.comes_from[lane]) >= 0:
        for lanes in roads.turns[before][roads.edge_of[lane]].values():
            if lane in lanes:
                yield from lanes[lanes.index(lane) + 1 :]
                return


def _usual_turn(seen: TrafficSoFar, lane: int) -> int | None:
    """The next edge: the most common so far, or else the straightest. None where the road ends."""
    roads, edge, ranked = seen.roads, int(seen.roads.edge_of[lane]), []
    for following, by_lane in roads.turns[edge].items():
        entries = [lanes[-1] for lanes in by_lane.values()]
        before, after = (
            complex(*np.diff(ends_m, axis=0)[0]) for ends_m in (roads.lanes_m[lane][-2:], roads.lanes_m[entries[0]][:2])
        )
        turn_rad, count = abs(np.angle(after * before.conjugate())), seen.turns[edge, following]
        is_open = roads.takes_cars[entries].any() or not roads.takes_cars[lane]
        if count or (is_open and turn_rad < _TURN_BACK_RAD):
            ranked.append((-count, turn_rad, following))
    return min(ranked)[2] if ranked else None
