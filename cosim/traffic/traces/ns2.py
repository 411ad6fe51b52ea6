"""ns-2 mobility files, in all three dialects.

SUMO's exporter writes a `setdest` for every step, with the position *at* that time. Other generators write
waypoints, which the node then drives *towards*. A few only ever put their nodes in their places.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from cosim.errors import InputError
from cosim.scenario.resolve import activity_file
from cosim.scenario.schema import METRES_PER_UNIT, Trace
from cosim.textfiles import read_text
from cosim.traffic.source import SAME_TIME_S
from cosim.traffic.tables.columns import Column
from cosim.traffic.traces.names import Convention
from cosim.traffic.traces.ns2_commands import Move, Node, add_commands
from cosim.traffic.traces.ns2_waypoints import PLACING_MPS, sample_waypoints
from cosim.traffic.traces.table import TraceTable
from scheduler.arrays import Floats

MAX_NS2_BYTES = 1 << 30

_POSITIONS = Convention("ns-2 (timed positions)", is_ns2=True)
_SAMPLES = Convention("ns-2 (each setdest is a position at that time)", from_sumo=True, is_ns2=True)
_WAYPOINTS = Convention("ns-2 (each setdest is a waypoint)", is_ns2=True)
# The columns of a track. Only waypoints give the last.
_TRACK_COLUMNS = ("time", "x", "y", "speed", "heading")
_UNITS = {"time": "s", "id": None, "x": "m", "y": "m", "speed": "m/s", "heading": "deg"}

# The dialect is judged from about so many nodes.
_NODES_TO_JUDGE = 200
# In SUMO's dialect, more than this share of the nodes first move to within this of where they stand.
_IN_PLACE_SHARE = 0.9
_IN_PLACE_M = 0.02
# And its misfit, which runs from 0 to 1, is at most this, and at most this margin above that of waypoints.
_MOST_MISFIT = 0.6
_MISFIT_MARGIN = 0.02


def read(path: Path, text: str, settings: Trace) -> TraceTable:
    """Read a mobility file's text, with its activity file if there is one."""
    if len(text) > MAX_NS2_BYTES:
        raise InputError(f"{path}: over the limit of 1 GB for ns-2. Cut it to the part you need.")
    if settings.position_unit == "deg":
        raise InputError(f'{path}: ns-2 positions cannot be degrees. Remove traffic.position_unit = "deg".')
    activity = activity_file(settings)
    nodes_by_id = _read_nodes(path, text, activity)
    nodes = list(nodes_by_id.values())

    convention = _dialect(path, nodes, settings)
    empty_times_s: list[float] = []
    if convention is _POSITIONS:
        tracks = [_track_of_positions(node) for node in nodes]
    elif convention is _SAMPLES:
        tracks = [_track_of_samples(node) for node in nodes]
    else:
        tracks, empty_times_s = sample_waypoints(path, nodes)
    samples = np.concatenate(tracks)
    if not len(samples):
        raise InputError(f"{path}: no node is ever switched on. Check the activity file.")

    rows = pd.DataFrame(samples, columns=_TRACK_COLUMNS[: samples.shape[1]]).round({"time": 6})
    rows["speed"] *= METRES_PER_UNIT[settings.position_unit or "m"]
    node_of_row = np.repeat(np.arange(len(tracks)), [len(track) for track in tracks])
    rows["id"] = pd.Categorical.from_codes(node_of_row, pd.Index(list(nodes_by_id)))
    return TraceTable(
        path=path,
        columns={role: Column(place=0, name="", unit=unit) for role, unit in _UNITS.items()},
        rows=rows,
        convention=convention,
        empty_times=np.array(empty_times_s),
        notes=[f"Names and lifetimes are from {activity.name}."] if activity else [],
    )


def _read_nodes(path: Path, text: str, activity: Path | None) -> dict[str, Node]:
    """The nodes that have a place, by their ids, each with its moves in order of time."""
    nodes: defaultdict[str, Node] = defaultdict(Node)
    add_commands(path, text, nodes)
    if activity:
        add_commands(activity, read_text(activity, MAX_NS2_BYTES), nodes)
    placed = {node.name or number: node for number, node in nodes.items() if node.moves or node.has_start}
    if not any(node.moves for node in placed.values()):
        raise InputError(f"{path}: no node ever moves. If this is an activity file, give the mobility file instead.")
    for node in placed.values():
        node.moves.sort(key=lambda move: move.time_s)
    return placed


def _dialect(path: Path, nodes: Sequence[Node], settings: Trace) -> Convention:
    if all(move.speed == math.inf for node in nodes for move in node.moves):
        return _POSITIONS
    if settings.format:
        return _SAMPLES if settings.format == "ns2_samples" else _WAYPOINTS
    moving = [node for node in nodes if node.moves]
    if _are_samples(moving):
        return _SAMPLES
    if any(not node.has_start and node.moves[0].speed < PLACING_MPS for node in moving):
        fix = 'Add "$node_(N) set X_" lines, or set traffic.format = "ns2_samples" if each setdest is a position.'
        raise InputError(f"{path}: a node has no starting position to drive from. {fix}")
    return _WAYPOINTS


def _are_samples(nodes: Sequence[Node]) -> bool:
    """Whether SUMO's dialect fits the motion better than waypoints do.

    A sample's speed covers the leg in the time before it, and a waypoint's in the time after it. On a regular
    clock the two fit alike, but only SUMO's first `setdest` for a node is to where it already stands.
    """
    starts_in_place = [math.dist(node.start, (node.moves[0].x, node.moves[0].y)) < _IN_PLACE_M for node in nodes]
    if np.mean(starts_in_place) <= _IN_PLACE_SHARE:
        return False
    # Each list starts with a misfit of zero, so that a file with no whole leg has a mean too.
    misfits_as_samples = [np.zeros(1)]
    misfits_as_waypoints = [np.zeros(1)]
    for node in nodes[:: len(nodes) // _NODES_TO_JUDGE + 1]:
        times_s, x, y, speed = _setdests(node).T
        elapsed_s = np.diff(times_s)
        # These are [setdest], without the first and the last.
        leg = np.hypot(np.diff(x), np.diff(y))[:-1]
        misfits_as_samples.append(_misfits(speed[1:-1] * elapsed_s[:-1], leg))
        misfits_as_waypoints.append(_misfits(speed[1:-1] * elapsed_s[1:], leg))
    as_samples = np.concatenate(misfits_as_samples).mean()
    as_waypoints = np.concatenate(misfits_as_waypoints).mean()
    return bool(as_samples <= min(as_waypoints + _MISFIT_MARGIN, _MOST_MISFIT))


def _misfits(driven: Floats, leg: Floats) -> Floats:
    """The share by which each distance driven misses its leg's length, at most 1. Legs of no length are left out."""
    has_length = leg > 0
    return np.asarray(np.minimum(np.abs(driven[has_length] / leg[has_length] - 1), 1))


def _setdests(node: Node) -> Floats:
    """[setdest, (time, x, y, speed)]"""
    moves = [move for move in node.moves if move.speed < math.inf]
    return np.array(moves).reshape(-1, len(Move._fields))


def _track_of_samples(node: Node) -> Floats:
    """[sample, (time, x, y, speed)] while the node is on. Of two samples at one time, the later command holds."""
    samples = _setdests(node)
    samples = samples[node.is_on(samples[:, 0])]
    is_last_at_its_time = np.diff(samples[:, 0], append=np.inf) > SAME_TIME_S
    return np.asarray(samples[is_last_at_its_time])


def _track_of_positions(node: Node) -> Floats:
    """The same for a node that is only ever put in its places. It states no speeds."""
    start = Move(time_s=0.0, x=node.start[0], y=node.start[1], speed=math.inf)
    # A command sets one coordinate, and the other stays.
    places = pd.DataFrame([start, *node.moves]).ffill().dropna()
    places = places.drop_duplicates("time_s", keep="last")
    places["speed"] = math.nan
    return np.asarray(places.to_numpy()[node.is_on(places["time_s"].to_numpy())])
