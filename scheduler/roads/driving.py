"""Tracks that follow the lanes: a small car-following simulation from the last fixes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scheduler.arrays import Flags, Floats, Indices
from scheduler.roads.itinerary import NumberedRoute
from scheduler.roads.lanes import NO_EDGE, Matched, Roads
from scheduler.roads.seen import TrafficSoFar
from scheduler.roads.stops import StopsAhead
from scheduler.roads.ways import WayLine, find_ways


@dataclass(frozen=True)
class Tuning:
    """The constants of the predictors `road` and `route`. Those that are not SUMO's were chosen on seed 101."""

    step_s: float = 0.5
    """The time step of the simulation."""
    lights_hold_s: float = 12.0
    """For this long the traffic lights are taken to stay as they are: queues stand, and the others drive freely.
    Later, all drive at the edges' mean speeds, which include the waiting."""
    settling_s: float = 4.0
    """The time constant with which a vehicle passes from its own speed to the edge's."""
    town_mps: float = 14.0
    """Above this speed a vehicle keeps its own speed for longer, as on a motorway."""
    settling_power: float = 4.0
    """The time constant then grows with this power of the speed."""
    cruising_spread: float = 0.15
    """A vehicle whose speed is within about this share of its edge's is cruising, at its driver's own pace. It keeps
    that pace on later edges. One that is much slower or faster is taken to be changing its speed."""
    queue_spacing_m: float = 7.5
    """The room that a vehicle takes in a queue: the length and the minimum gap of SUMO's default car."""
    first_in_queue_m: float = 15.0
    """A standing vehicle with this much free road ahead waits for something else than a leader, such as a light."""
    braking_mps2: float = 4.5
    """The deceleration of SUMO's default car."""
    reaction_s: float = 1.0
    """The reaction time of SUMO's default driver."""


TUNING = Tuning()
# The least that an edge's speed counts as where it divides.
_STANDSTILL_MPS = 0.1


class _Leaders(NamedTuple):
    """The next vehicle on each one's way."""

    row: Indices
    """[vehicle]. One that has no leader names itself."""
    gap_m: Floats
    """[vehicle]: from front to front at the start. Infinite if there is no leader."""


class Start(NamedTuple):
    """The vehicles at their last fixes."""

    place: Matched
    """All must be on a lane."""
    time_s: Floats
    """[vehicle]: when the fix was taken, in seconds since the snapshot."""
    speed_mps: Floats
    """[vehicle]"""
    stands: Flags
    """[vehicle]: whether that speed is zero, as far as the receiver can tell."""


def drive(seen: TrafficSoFar, start: Start, routes: Sequence[NumberedRoute], times_s: Floats) -> Floats:
    """Drive all vehicles along the lanes.

    Each tends to the speed that is usual on its edge, stays at a safe speed behind its leader, and makes its stops.

    Parameters
    ----------
    seen
        The roads, and their usual speeds and turns.
    start
        Where and how fast each vehicle is.
    routes : [vehicle]
        With an empty route, or off its route, a vehicle takes the usual turns.
    times_s : [time]
        In seconds since the snapshot.

    Returns
    -------
    tracks_m : [vehicle, time, xy]
        NaN past the end of a vehicle's way.
    """
    roads = seen.roads
    ahead_s = times_s - start.time_s[:, None]
    horizon_s = float(ahead_s.max())
    fastest_mps = np.maximum(start.speed_mps, seen.moving_speed_mps.max())
    far_m = fastest_mps * (horizon_s + TUNING.step_s) + TUNING.first_in_queue_m

    indices = _route_indices(roads, start.place, routes)
    edges_ahead = [
        None if index is None else route.edges[index + 1 :] for route, index in zip(routes, indices, strict=True)
    ]
    ways = find_ways(seen, start.place, edges_ahead, far_m)
    line = WayLine(roads, ways, start.place.along_m)
    leaders = _find_leaders(roads, ways, start.place.along_m)
    stops = _stops_ahead(line, routes, indices)
    driven_m = _simulate(seen, start, line=line, leaders=leaders, stops=stops, horizon_s=horizon_s)
    return line.tracks_m(_between_steps(driven_m, ahead_s))


def _route_indices(roads: Roads, place: Matched, routes: Sequence[NumberedRoute]) -> list[int | None]:
    """Which of its route's edges each vehicle is on, or is about to enter from a junction. None off the route."""
    is_in_junction = roads.comes_from[place.lane] != NO_EDGE
    shares = np.where(is_in_junction, 0.0, place.along_m / roads.length_m[place.lane]).tolist()
    edges = roads.edge_of[place.lane].tolist()
    return [route.index_of(edge, share) for route, edge, share in zip(routes, edges, shares, strict=True)]


def _stops_ahead(line: WayLine, routes: Sequence[NumberedRoute], indices: Sequence[int | None]) -> StopsAhead:
    """A vehicle that has reached a stop stands where its fix is. One that is off its route finds no other stop."""
    distances_m: list[list[float]] = [[] for _ in routes]
    for row, (route, index) in enumerate(zip(routes, indices, strict=True)):
        for stop in route.stops:
            if stop.is_reached:
                distance_m = 0.0
            elif index is None:
                distance_m = np.inf
            else:
                distance_m = line.distance_m(row, n_edges_on=stop.route_index - index, share=stop.share)
            distances_m[row].append(distance_m)
    return StopsAhead([route.stops for route in routes], distances_m)


def _simulate(
    seen: TrafficSoFar, start: Start, line: WayLine, leaders: _Leaders, stops: StopsAhead, horizon_s: float
) -> Floats:
    """The distance [vehicle, step] that each vehicle has driven at each step, from the start to past the horizon."""
    speed_mps = start.speed_mps
    driven_m = np.zeros(len(speed_mps))
    stops.advance(start.time_s, driven_m)
    leaders = _past_parked(leaders, stops.is_parked)
    waits_at_light = start.stands & ~stops.is_stopped & (leaders.gap_m > TUNING.first_in_queue_m)
    slowness = np.maximum(speed_mps / TUNING.town_mps, 1) ** TUNING.settling_power
    own_speed_kept = np.exp(-TUNING.step_s / TUNING.settling_s / slowness)
    pace = _own_pace(speed_mps, usual_mps=seen.moving_speed_mps[line.edges_at(driven_m)])

    driven_by_step_m = [driven_m]
    for step in range(int(horizon_s / TUNING.step_s) + 1):
        edge = line.edges_at(driven_m)
        safe_mps = np.sqrt(2 * TUNING.braking_mps2 * (stops.distance_m - driven_m))
        if step * TUNING.step_s < TUNING.lights_hold_s:
            wanted_mps = np.where(waits_at_light, 0.0, pace * seen.moving_speed_mps[edge])
            gap_m = leaders.gap_m + driven_m[leaders.row] - driven_m
            safe_mps = np.minimum(safe_mps, _safe_mps(gap_m, leader_mps=speed_mps[leaders.row]))
        else:
            wanted_mps = seen.speed_mps[edge]
        free_mps = wanted_mps + (speed_mps - wanted_mps) * own_speed_kept
        next_mps = np.minimum(free_mps, safe_mps)
        driven_m = np.minimum(driven_m + (speed_mps + next_mps) / 2 * TUNING.step_s, stops.distance_m)
        driven_by_step_m.append(driven_m)

        stops.advance(start.time_s + (step + 1) * TUNING.step_s, driven_m)
        speed_mps = np.where(stops.is_stopped, 0.0, next_mps)
        leaders = _past_parked(leaders, stops.is_parked)
    return np.stack(driven_by_step_m, axis=1)


def _own_pace(speed_mps: Floats, usual_mps: Floats) -> Floats:
    """[vehicle]: the speed that its driver wants, over the usual one. SUMO calls that the speed factor."""
    excess = speed_mps / np.maximum(usual_mps, _STANDSTILL_MPS) - 1
    cruising_chance = np.exp(-((excess / TUNING.cruising_spread) ** 2) / 2)
    return np.asarray(1 + cruising_chance * excess)


def _past_parked(leaders: _Leaders, is_parked: Flags) -> _Leaders:
    """The same, but a vehicle whose leader has parked beside the lane follows that one's leader."""
    for _ in range(np.count_nonzero(is_parked)):
        passes = is_parked[leaders.row] & np.isfinite(leaders.gap_m)
        if not passes.any():
            break
        leaders = _Leaders(
            row=np.where(passes, leaders.row[leaders.row], leaders.row),
            gap_m=np.where(passes, leaders.gap_m + leaders.gap_m[leaders.row], leaders.gap_m),
        )
    return leaders


def _between_steps(driven_m: Floats, ahead_s: Floats) -> Floats:
    """The distances [vehicle, time] at these times [vehicle, time], from those at the steps [vehicle, step]."""
    whole_steps, share_of_step = np.divmod(ahead_s / TUNING.step_s, 1)
    step = whole_steps.astype(int)
    before_m = np.take_along_axis(driven_m, step, axis=1)
    after_m = np.take_along_axis(driven_m, step + 1, axis=1)
    return np.asarray(before_m + (after_m - before_m) * share_of_step)


def _safe_mps(gap_m: Floats, leader_mps: Floats) -> Floats:
    """The speed from which a vehicle can still stop behind its leader, as in SUMO's default model, by Krauss."""
    lost_mps = TUNING.braking_mps2 * TUNING.reaction_s
    free_m = (gap_m - TUNING.queue_spacing_m).clip(min=0)
    return np.asarray(np.sqrt(lost_mps**2 + leader_mps**2 + 2 * TUNING.braking_mps2 * free_m) - lost_mps)


def _find_leaders(roads: Roads, ways: list[list[int]], along_m: Floats) -> _Leaders:
    """The next vehicle on the same lane, or else the rearmost one on a later lane of the way."""
    leader = np.arange(len(ways))
    gap_m = np.full(len(ways), np.inf)
    rearmost_on: dict[int, int] = {}
    for row in np.argsort(-along_m, kind="stable").tolist():
        lane = ways[row][0]
        if lane in rearmost_on:
            leader[row] = rearmost_on[lane]
            gap_m[row] = along_m[leader[row]] - along_m[row]
        rearmost_on[lane] = row

    for row in np.flatnonzero(np.isinf(gap_m)).tolist():
        way = ways[row]
        for n_lanes_before, lane in enumerate(way[1:], start=1):
            if lane in rearmost_on:
                leader[row] = rearmost_on[lane]
                gap_m[row] = roads.length_m[way[:n_lanes_before]].sum() + along_m[leader[row]] - along_m[row]
                break
    return _Leaders(row=leader, gap_m=gap_m)
