"""The lanes of a SUMO network, and how they join."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from cosim.errors import InputError
from cosim.textfiles import parse_xml
from cosim.traffic.geo import Projection
from cosim.traffic.maps.frame import MAX_MAP_BYTES, location_of, points, to_traffic
from scheduler.arrays import Floats
from scheduler.roads.lanes import Roads

_Key = tuple[str, str]
"""A lane: its edge's name, and its index there."""


class _Lane(NamedTuple):
    name: str
    shape_m: Floats
    limit_mps: float
    takes_cars: bool
    is_inside: bool


def read_roads(path: Path, frame: Projection | None) -> Roads:
    """`frame` is that of traffic which was given in degrees."""
    lanes, joins = _parse(path)
    if not any(np.ptp(lane.shape_m, axis=0).any() for lane in lanes.values() if not lane.is_inside):
        raise InputError(f"{path}: it has no lane for vehicles. Is it a SUMO network, as netconvert writes one?")
    edges = {name: at for at, name in enumerate(dict.fromkeys(key[0] for key in lanes if not lanes[key].is_inside))}
    by_name = {lane.name: key for key, lane in lanes.items()}
    later_via = {start: via for start, _, via in joins if start in lanes and lanes[start].is_inside}
    # Each lane's edge, and the edge that it comes from. A lane inside a junction is kept only if a turn uses it.
    kept = {key: (edges[key[0]], -1) for key, lane in lanes.items() if not lane.is_inside}
    ways = []
    for start, end, via in joins:
        if start[0] in edges and end[0] in edges and start in lanes and end in lanes:
            way = [start]
            while via in by_name and by_name[via] not in kept:
                way.append(by_name[via])
                kept[way[-1]], via = (edges[end[0]], edges[start[0]]), later_via.get(way[-1], "")
            ways.append([*way, end])
    number, turns = {key: at for at, key in enumerate(kept)}, [dict[int, dict[int, tuple[int, ...]]]() for _ in edges]
    for first, *rest in ways:
        turns[edges[first[0]]].setdefault(edges[rest[-1][0]], {})[number[first]] = tuple(number[key] for key in rest)
    own = [lanes[key] for key in kept]
    edge_of, comes_from = np.array(list(kept.values()), dtype=np.intp).T
    limit_mps = np.zeros(len(edges))
    np.maximum.at(limit_mps, edge_of, [0.0 if lane.is_inside else lane.limit_mps for lane in own])
    points_m = to_traffic(path, np.concatenate([lane.shape_m for lane in own]), False, location_of(path), frame)
    lanes_m = np.split(points_m, np.cumsum([len(lane.shape_m) for lane in own])[:-1])
    return Roads(edges, limit_mps, lanes_m, edge_of, comes_from, np.array([lane.takes_cars for lane in own]), turns)


def lane_shapes_m(path: Path) -> dict[str, Floats]:
    """By the lanes' names."""
    return {lane.name: lane.shape_m for lane in _parse(path)[0].values()}


def _parse(path: Path) -> tuple[dict[_Key, _Lane], list[tuple[_Key, _Key, str]]]:
    """The lanes for vehicles, and the connections: from a lane, to a lane, and by which lane inside the junction."""
    lanes, joins, edge = dict[_Key, _Lane](), list[tuple[_Key, _Key, str]](), dict[str, str]()

    def element(name: str, has: dict[str, str]) -> None:
        nonlocal edge
        try:
            if name == "edge":
                edge = has
            elif name == "lane" and has.get("allow") != "pedestrian" and has.get("disallow") != "all":
                shape_m, speed_mps = points(has["shape"]), float(has["speed"])
                if len(shape_m) < 2 or not np.isfinite(shape_m.sum() + speed_mps):
                    raise ValueError(f"the lane {has['id']!r} has no proper shape or speed")
                allowed, barred = has.get("allow", "all").split(), has.get("disallow", "").split()
                takes_cars = bool({"all", "passenger"} & {*allowed}) and "passenger" not in barred
                is_inside = edge.get("function", "normal") != "normal"
                lanes[edge["id"], has["index"]] = _Lane(has["id"], shape_m, speed_mps, takes_cars, is_inside)
            elif name == "connection":
                joins.append(((has["from"], has["fromLane"]), (has["to"], has["toLane"]), has.get("via", "")))
        except KeyError as error:
            raise ValueError(f"this <{name}> has no {error}") from error

    for _ in parse_xml(path, MAX_MAP_BYTES, element):
        pass
    return lanes, joins
