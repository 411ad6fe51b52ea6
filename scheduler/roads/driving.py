"""Tracks that follow the lanes: a small car-following simulation from the last fixes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scheduler.arrays import Flags, Floats, Indices
from scheduler.roads.lanes import Matched, Roads
from scheduler.roads.seen import TrafficSoFar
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
    queue_spacing_m: float = 7.5
    """The room that a vehicle takes in a queue: the length and the minimum gap of SUMO's default car."""
    first_in_queue_m: float = 15.0
    """A standing vehicle with this much free road ahead waits for something else than a leader, such as a light."""
    braking_mps2: float = 4.5
    """The deceleration of SUMO's default car."""
    reaction_s: float = 1.0
    """The reaction time of SUMO's default driver."""


TUNING = Tuning()


class _Leaders(NamedTuple):
    """The next vehicle on each one's way."""

    row: Indices
    """[vehicle]. One that has no leader names itself."""
    gap_m: Floats
    """[vehicle]: from front to front at the start. Infinite if there is no leader."""


def drive(
    seen: TrafficSoFar,
    start: Matched,
    routes: Sequence[Sequence[int]] | None,
    speed_mps: Floats,
    stands: Flags,
    ahead_s: Floats,
) -> Floats:
    """Drive all vehicles along the lanes.

    Each tends to the speed that is usual on its edge, but stays at a safe speed behind its leader.

    Parameters
    ----------
    seen
        The roads, and their usual speeds and turns.
    start
        Where each vehicle is. All must be on a lane.
    routes : [vehicle]
        Each one's route, as edges' numbers. Without one, or off it, a vehicle takes the usual turns.
    speed_mps : [vehicle]
        At the start.
    stands : [vehicle]
        Whether that speed is zero, as far as the receiver can tell.
    ahead_s : [vehicle, time]
        The times that are asked for, in seconds after each vehicle's start.

    Returns
    -------
    tracks_m : [vehicle, time, xy]
        NaN past the end of a vehicle's way.
    """
    roads = seen.roads
    horizon_s = float(ahead_s.max())
    fastest_mps = np.maximum(speed_mps, seen.moving_speed_mps.max())
    far_m = fastest_mps * (horizon_s + TUNING.step_s) + TUNING.first_in_queue_m
    edges_ahead: list[Sequence[int] | None] = [None] * len(start.lane)
    for row, route in enumerate(routes or ()):
        edge = int(roads.edge_of[start.lane[row]])
        if edge in route:
            edges_ahead[row] = route[route.index(edge) + 1 :]

    ways = find_ways(seen, start, edges_ahead, far_m)
    line = WayLine(roads, ways, start.along_m)
    leaders = _find_leaders(roads, ways, start.along_m)
    driven_m = _simulate(seen, line, leaders, speed_mps=speed_mps, stands=stands, horizon_s=horizon_s)
    return line.tracks_m(_between_steps(driven_m, ahead_s))


def _simulate(
    seen: TrafficSoFar, line: WayLine, leaders: _Leaders, speed_mps: Floats, stands: Flags, horizon_s: float
) -> Floats:
    """The distance [vehicle, step] that each vehicle has driven at each step, from the start to past the horizon."""
    waits = stands & (leaders.gap_m > TUNING.first_in_queue_m)
    slowness = np.maximum(speed_mps / TUNING.town_mps, 1) ** TUNING.settling_power
    own_speed_kept = np.exp(-TUNING.step_s / TUNING.settling_s / slowness)

    driven_m = np.zeros(len(speed_mps))
    driven_by_step_m = [driven_m]
    for step in range(int(horizon_s / TUNING.step_s) + 1):
        edge = line.edges_at(driven_m)
        if step * TUNING.step_s < TUNING.lights_hold_s:
            wanted_mps = np.where(waits, 0.0, seen.moving_speed_mps[edge])
            gap_m = leaders.gap_m + driven_m[leaders.row] - driven_m
            safe_mps = _safe_mps(gap_m, leader_mps=speed_mps[leaders.row])
        else:
            wanted_mps = seen.speed_mps[edge]
            safe_mps = np.full(len(edge), np.inf)
        free_mps = wanted_mps + (speed_mps - wanted_mps) * own_speed_kept
        next_mps = np.minimum(free_mps, safe_mps)
        driven_m = driven_m + (speed_mps + next_mps) / 2 * TUNING.step_s
        speed_mps = next_mps
        driven_by_step_m.append(driven_m)
    return np.stack(driven_by_step_m, axis=1)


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
