"""The dialect of ns-2 in which a `setdest` is a waypoint, which the node then drives towards."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cosim.errors import InputError
from cosim.traffic.source import SAME_TIME_S
from cosim.traffic.tables.stamps import SECONDS_PER_DAY
from cosim.traffic.tables.values import MAX_ROWS
from cosim.traffic.traces.ns2_commands import SAME_INSTANT_S, Node
from cosim.traffic.traces.table import MAX_SPAN_S
from scheduler.arrays import Floats

PLACING_MPS = 1e4
"""A move this fast only puts a node in its place."""

# The motion is sampled on the finest of these steps that stays within this many rows.
_STEPS_S = (0.1, 0.5, 1.0)
_MOST_ROWS = MAX_ROWS // 3
# A smaller speed or distance is no move.
_NO_MOVE = 1e-9
# When a node's first leg begins, in which it stands at its start.
_LONG_AGO_S = -1e18
# A time this near to a whole number of steps is on a step.
_STEP_ROUNDING = 1e-6


class _Leg(NamedTuple):
    """A straight drive at one speed, after which the node stands."""

    start_s: float
    x: float
    y: float
    velocity_x: float = 0.0
    velocity_y: float = 0.0
    duration_s: float = 0.0


def sample_waypoints(path: Path, nodes: Sequence[Node]) -> tuple[list[Floats], list[float]]:
    """Drive the nodes towards their waypoints, and sample them while they are on.

    Parameters
    ----------
    path
        For messages.
    nodes
        Their moves are in order of time.

    Returns
    -------
    tracks : [node]
        Each is [sample, (time, x, y, speed, heading)].
    empty_times_s
        The first time, if nobody is there yet.
    """
    legs = [list(_legs(node)) for node in nodes]
    first_s, last_s = _span_s(nodes, legs)
    lives_s = [_life_s(node, first_s, last_s) for node in nodes]
    total_s = sum(end_s - start_s for start_s, end_s in lives_s)
    step_s = next((step_s for step_s in _STEPS_S if total_s / step_s <= _MOST_ROWS), None)
    if step_s is None or last_s - first_s > MAX_SPAN_S:
        problem = f"its nodes live for {total_s:.3g} s in all, over the limit of {_MOST_ROWS:,} s or 31 days"
        raise InputError(f"{path}: {problem}. Cut it to the part you need.")

    tracks = []
    for node, own_legs, (start_s, end_s) in zip(nodes, legs, lives_s, strict=True):
        first_step = math.ceil(start_s / step_s - _STEP_ROUNDING)
        last_step = math.floor(end_s / step_s + _STEP_ROUNDING)
        times_s = np.arange(first_step, last_step + 1, dtype=np.float64) * step_s
        tracks.append(_track(own_legs, times_s[node.is_on(times_s)]))
    starts_with_somebody = any(len(track) and track[0, 0] <= first_s + SAME_TIME_S for track in tracks)
    return tracks, [] if starts_with_somebody else [first_s]


def _legs(node: Node) -> Iterator[_Leg]:
    """Each move ends the leg before it, wherever the node then is."""
    leg = _Leg(_LONG_AGO_S, x=node.start[0], y=node.start[1])
    yield leg
    for move in node.moves:
        driven_s = min(move.time_s - leg.start_s, leg.duration_s)
        x = leg.x + leg.velocity_x * driven_s
        y = leg.y + leg.velocity_y * driven_s
        distance = math.hypot(move.x - x, move.y - y)
        if move.speed >= PLACING_MPS:
            leg = _Leg(move.time_s, x=x if math.isnan(move.x) else move.x, y=y if math.isnan(move.y) else move.y)
        elif move.speed > _NO_MOVE and distance > _NO_MOVE:
            duration_s = distance / move.speed
            velocity_x = (move.x - x) / duration_s
            velocity_y = (move.y - y) / duration_s
            leg = _Leg(move.time_s, x, y, velocity_x, velocity_y, duration_s)
        else:
            leg = _Leg(move.time_s, x, y)
        yield leg


def _span_s(nodes: Sequence[Node], legs: Sequence[Sequence[_Leg]]) -> tuple[float, float]:
    """The first and the last time.

    It starts at 0, unless the first command is over a day later. It ends with the last command, or when the last node
    that is still on has arrived.
    """
    commands_s = [move.time_s for node in nodes for move in node.moves]
    commands_s += [switch.time_s for node in nodes for switch in node.switches]
    arrivals_s = [
        own_legs[-1].start_s + own_legs[-1].duration_s
        for node, own_legs in zip(nodes, legs, strict=True)
        if node.is_on(np.array([np.inf]))[0]
    ]
    first_s = min(commands_s)
    if 0 <= first_s < SECONDS_PER_DAY:
        first_s = 0.0
    return first_s, max(commands_s + arrivals_s)


def _life_s(node: Node, first_s: float, last_s: float) -> tuple[float, float]:
    """From when a node is first on, until it is last on."""
    borders_s = np.array(sorted({first_s, last_s, *(switch.time_s for switch in node.switches)}))
    spans_on = np.flatnonzero(node.is_on(borders_s[:-1]))
    if not len(spans_on):
        return first_s, first_s
    return borders_s[spans_on[0]], borders_s[spans_on[-1] + 1]


def _track(legs: Sequence[_Leg], times_s: Floats) -> Floats:
    """[sample, (time, x, y, speed, heading)], at those of the times at which the node has a place."""
    leg_table = np.array(legs)
    leg_starts_s = [leg.start_s for leg in legs]
    leg_at_time = np.searchsorted(leg_starts_s, times_s + SAME_INSTANT_S, side="right") - 1
    start_s, start_x, start_y, velocity_x, velocity_y, duration_s = leg_table[leg_at_time].T

    since_s = np.maximum(times_s - start_s, 0)
    driven_s = np.minimum(since_s, duration_s)
    x = start_x + velocity_x * driven_s
    y = start_y + velocity_y * driven_s
    speed = np.where(since_s < duration_s, np.hypot(velocity_x, velocity_y), 0.0)
    heading_deg = np.degrees(np.arctan2(velocity_x, velocity_y))
    track = np.column_stack([times_s, x, y, speed, heading_deg])
    return np.asarray(track[~np.isnan(x + y)])
