"""ns-2 mobility files, in both dialects.

SUMO's exporter writes a `setdest` for every step, with the position *at* that time. Other generators write
waypoints, which the node then drives *towards*.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from cosim.errors import InputError
from cosim.scenario.resolve import activity_file
from cosim.scenario.schema import METRES_PER_UNIT, Trace
from cosim.textfiles import read_text
from cosim.traffic.traces.names import Column, Convention
from cosim.traffic.traces.table import MAX_COORDINATE_M, MAX_ROWS, MAX_SPAN_S, Table
from scheduler.arrays import Floats, length

MAX_NS2_BYTES = 1 << 30
# Waypoint motion is sampled on the finest of these steps that stays within the limit on rows.
_WAYPOINT_STEPS_S = (0.1, 0.5, 1.0)
# A move this fast only puts a node in its place.
_PLACING_MPS = 1e4

_COMMAND = re.compile(
    r'(?:\$ns_?\s+at\s+(?P<time>\S+)\s+"\s*)?\\?\$(?:node_?|g)\((?P<node>[^)]+)\)\s+(?P<verb>\w+)(?P<rest>[^";#]*)'
    r"(?:.*SUMO-ID:\s*(?P<name>.*\S))?",
    re.IGNORECASE,
)


@dataclass
class _Node:
    start: list[float] = field(default_factory=lambda: [math.nan, math.nan])
    moves: list[tuple[float, float, float, float]] = field(default_factory=list)
    """Time, x, y and speed. An infinite speed with one NaN coordinate is a timed `set X_` or `set Y_`."""
    switches: list[tuple[float, bool]] = field(default_factory=list)
    name: str | None = None

    def alive(self, times_s: Floats) -> np.ndarray:
        if not self.switches:
            return np.ones(len(times_s), dtype=bool)
        when_s, on = zip(*sorted(self.switches, key=lambda switch: switch[0]), strict=True)
        return np.array([not on[0], *on])[np.searchsorted(when_s, times_s + 1e-9, side="right")]


def looks_like_ns2(text: str) -> bool:
    return any(_COMMAND.match(line.strip()) for line in text[: 1 << 18].splitlines())


def read(path: Path, text: str, settings: Trace) -> Table:
    if len(text) > MAX_NS2_BYTES:
        raise InputError(f"{path}: over the limit of 1 GB for ns-2. Cut it to the part you need.")
    if settings.position_unit == "deg":
        raise InputError(f'{path}: ns-2 positions cannot be degrees. Remove traffic.position_unit = "deg".')
    nodes: defaultdict[str, _Node] = defaultdict(_Node)
    _parse(path, text, nodes)
    if activity := activity_file(settings):
        _parse(activity, read_text(activity, MAX_NS2_BYTES), nodes)
    placed = {node.name or key: node for key, node in nodes.items() if node.moves or not math.isnan(sum(node.start))}
    if not any(node.moves for node in placed.values()):
        raise InputError(f"{path}: no node ever moves. If this is an activity file, give the mobility file instead.")
    for node in placed.values():
        node.moves.sort(key=lambda move: move[0])
    empty_s: list[float] = []
    if all(move[3] == math.inf for node in placed.values() for move in node.moves):
        tracks, convention = _as_positions(placed), Convention("ns-2 (timed positions)", is_ns2=True)
    elif settings.format == "ns2_samples" or (settings.format is None and _is_sampled(path, placed)):
        tracks, convention = (
            _as_samples(placed),
            Convention("ns-2 (each setdest is a position at that time)", from_sumo=True, is_ns2=True),
        )
    else:
        (tracks, empty_s), convention = (
            _as_waypoints(path, placed),
            Convention("ns-2 (each setdest is a waypoint)", is_ns2=True),
        )
    numbers = np.concatenate(tracks)
    if not len(numbers):
        raise InputError(f"{path}: no node is ever switched on. Check the activity file.")
    rows = pd.DataFrame(numbers, columns=["time", "x", "y", "speed", "heading"][: numbers.shape[1]]).round({"time": 6})
    rows["speed"] *= METRES_PER_UNIT[settings.position_unit or "m"]
    rows["id"] = pd.Categorical.from_codes(
        np.repeat(np.arange(len(tracks)), list(map(len, tracks))), pd.Index(list(placed))
    )
    units = {"time": "s", "id": None, "x": "m", "y": "m", "speed": "m/s", "heading": "deg"}
    notes = [f"Names and lifetimes are from {activity.name}."] if activity else []
    columns = {role: Column(0, "", unit) for role, unit in units.items()}
    return Table(path, convention, columns, rows, np.array(empty_s), notes=notes)


def _parse(path: Path, text: str, nodes: defaultdict[str, _Node]) -> None:
    for number, match in enumerate(re.finditer(r"(?m)^.*", text), 1):
        line = match[0].strip()
        try:
            if command := _COMMAND.match(line):
                _apply(command, nodes[command["node"]])
            elif line.lower().startswith(("$ns", "$node")) and ("setdest" in line or line.count('"') % 2):
                raise ValueError
        except ValueError as error:
            form = '$ns_ at TIME "$node_(N) setdest X Y SPEED"'
            raise InputError(f"{path}, line {number}: cannot read {line[:80]!r}. The form is {form}.") from error


def _apply(command: re.Match[str], node: _Node) -> None:
    verb, words = command["verb"].lower(), command["rest"].lower().split()
    time_s = float(command["time"] or 0)
    if not abs(time_s) <= 1e10 or (command["time"] and command.string.count('"') < 2):
        raise ValueError
    node.name = command["name"] or node.name
    if verb == "setdest":
        x, y, speed = map(float, words)
        if not (abs(x) + abs(y) <= MAX_COORDINATE_M and 0 <= speed < math.inf):
            raise ValueError
        node.moves.append((time_s, x, y, speed))
    elif verb == "set" and words[:1] in (["x_"], ["y_"]):
        (value,), axis = map(float, words[1:]), "xy".index(words[0][0])
        if not abs(value) <= MAX_COORDINATE_M:
            raise ValueError
        if command["time"]:
            node.moves.append((time_s, *((value, math.nan) if axis == 0 else (math.nan, value)), math.inf))
        else:
            node.start[axis] = value
    elif verb in ("start", "stop", "on", "off") or (verb == "switch" and words in (["on"], ["off"])):
        node.switches.append((time_s, verb in ("start", "on") or words == ["on"]))
    elif verb != "set" and len(words) == 3:
        raise ValueError  # A misspelt setdest.


def _is_sampled(path: Path, nodes: dict[str, _Node]) -> bool:
    """Which dialect fits the motion better.

    A sample's speed covers the leg in the time before it, and a waypoint's in the time after it. On a regular
    clock the two fit alike, but only SUMO's first `setdest` for a node is to where it already stands.
    """
    moving = [node for node in nodes.values() if node.moves]
    starts_in_place = np.mean([math.dist(node.start, node.moves[0][1:3]) < 0.02 for node in moving]) > 0.9
    misses = [np.zeros((2, 1))]
    for node in moving[:: len(moving) // 200 + 1]:
        moves = np.array([move for move in node.moves if move[3] < math.inf]).reshape(-1, 4)
        elapsed_s, leg_m = np.diff(moves[:, 0]), length(np.diff(moves[:, 1:3], axis=0))[:-1]
        driven_m = moves[1:-1, 3] * np.array([elapsed_s[:-1], elapsed_s[1:]])
        misses.append(np.minimum(np.abs(driven_m[:, leg_m > 0] / leg_m[leg_m > 0] - 1), 1))
    as_samples, as_waypoints = np.concatenate(misses, axis=1).mean(axis=1)
    if starts_in_place and as_samples <= min(as_waypoints + 0.02, 0.6):
        return True
    if any(math.isnan(sum(node.start)) and node.moves[0][3] < _PLACING_MPS for node in moving):
        fix = 'Add "$node_(N) set X_" lines, or set traffic.format = "ns2_samples" if each setdest is a position.'
        raise InputError(f"{path}: a node has no starting position to drive from. {fix}")
    return False


def _as_samples(nodes: dict[str, _Node]) -> list[Floats]:
    """Each node's rows of time, x, y and speed."""
    tracks = []
    for node in nodes.values():
        moves = np.array(node.moves).reshape(-1, 4)
        moves = moves[np.isfinite(moves[:, 3]) & node.alive(moves[:, 0])]
        tracks.append(moves[np.diff(moves[:, 0], append=np.inf) > 1e-6])
    return tracks


def _as_positions(nodes: dict[str, _Node]) -> list[Floats]:
    """The same for a file that only ever puts its nodes in their places. It states no speeds."""
    tracks = []
    for node in nodes.values():
        rows = (
            pd.DataFrame([(0.0, *node.start, math.inf), *node.moves]).ffill().dropna().drop_duplicates(0, keep="last")
        )
        tracks.append(rows.replace(math.inf, math.nan).to_numpy()[node.alive(rows[0].to_numpy())])
    return tracks


def _legs(node: _Node) -> Iterator[tuple[float, float, float, float, float, float]]:
    """Each leg's start time, start x and y, velocity x and y, and duration."""
    (x, y), since_s, vx, vy, duration_s = node.start, -math.inf, 0.0, 0.0, 0.0
    yield -1e18, x, y, 0.0, 0.0, 0.0
    for time_s, to_x, to_y, speed in node.moves:
        driven_s = min(time_s - since_s, duration_s)
        x, y, since_s, vx, vy, duration_s = x + vx * driven_s, y + vy * driven_s, time_s, 0.0, 0.0, 0.0
        if speed >= _PLACING_MPS:
            x, y = x if math.isnan(to_x) else to_x, y if math.isnan(to_y) else to_y
        elif speed > 1e-9 and (distance := math.hypot(to_x - x, to_y - y)) > 1e-9:
            duration_s = distance / speed
            vx, vy = (to_x - x) / duration_s, (to_y - y) / duration_s
        yield time_s, x, y, vx, vy, duration_s


def _as_waypoints(path: Path, nodes: dict[str, _Node]) -> tuple[list[Floats], list[float]]:
    """Each node's rows of time, x, y, speed and heading, and the first time if nobody is there yet."""
    legs = [np.array(list(_legs(node))) for node in nodes.values()]
    events_s = [event[0] for node in nodes.values() for event in (*node.moves, *node.switches)]
    first_s = 0.0 if 0 <= min(events_s) < 86_400 else min(events_s)
    # It ends with the last command, or when the last node that is still on has arrived.
    arrivals_s = [
        own[-1, 0] + own[-1, 5]
        for own, node in zip(legs, nodes.values(), strict=True)
        if node.alive(np.array([np.inf]))[0]
    ]
    last_s = max([*events_s, *arrivals_s])
    lives_s = []
    for node in nodes.values():
        edges_s = np.array(sorted({first_s, last_s, *(time_s for time_s, _ in node.switches)}))
        spans = np.stack([edges_s[:-1], edges_s[1:]], axis=1)[node.alive(edges_s[:-1])]
        lives_s.append((spans[0, 0], spans[-1, 1]) if len(spans) else (first_s, first_s))
    total_s = sum(end_s - start_s for start_s, end_s in lives_s)
    step_s = next((step for step in _WAYPOINT_STEPS_S if total_s / step <= MAX_ROWS / 3), None)
    if step_s is None or last_s - first_s > MAX_SPAN_S:
        problem = f"its nodes live for {total_s:.3g} s in all, over the limit of {MAX_ROWS // 3:,} s or 31 days"
        raise InputError(f"{path}: {problem}. Cut it to the part you need.")
    tracks = []
    for node, own, (start_s, end_s) in zip(nodes.values(), legs, lives_s, strict=True):
        times_s = np.arange(math.ceil(start_s / step_s - 1e-6), math.floor(end_s / step_s + 1e-6) + 1) * step_s
        times_s = times_s[node.alive(times_s)]
        leg = own[np.searchsorted(own[:, 0], times_s + 1e-9, side="right") - 1]
        since_s = np.maximum(times_s - leg[:, 0], 0)
        xy = leg[:, 1:3] + leg[:, 3:5] * np.minimum(since_s, leg[:, 5])[:, None]
        speed = length(leg[:, 3:5]) * (since_s < leg[:, 5])
        track = np.column_stack([times_s, xy, speed, np.degrees(np.arctan2(leg[:, 3], leg[:, 4]))])
        tracks.append(track[~np.isnan(xy).any(axis=1)])
    return tracks, [] if any(len(track) and track[0, 0] <= first_s + 1e-6 for track in tracks) else [first_s]
