"""Reading a SUMO network file."""

import math
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cosim.errors import InputError
from cosim.textfiles import parse_xml
from cosim.traffic.maps.frame import MAX_MAP_BYTES, Location
from scheduler.arrays import Floats

_PARTS_OF_AN_EDGE = ("edge", "lane", "neigh", "stopOffset", "param")

LaneKey = tuple[str, str]
"""A lane as a `<connection>` names it: by its edge, and its index there."""


class Edge(NamedTuple):
    """An `<edge>`, which is a one-way street or a way across a junction."""

    name: str
    is_inside_junction: bool
    junctions: tuple[str, str]
    """Where it starts and ends. Both are empty inside a junction."""
    tags: dict[str, str]
    """Its `<param>`s and those of its lanes, in lower case."""


class Lane(NamedTuple):
    """A `<lane>`."""

    name: str
    edge: Edge
    shape_m: Floats
    """[point, xy], in the file's coordinates."""
    z_m: Floats
    """[point]. It is 0 where the file states none."""
    length_m: float
    """As stated, which need not be the length of its shape. Positions along the lane count in this."""
    limit_mps: float
    allow: str
    disallow: str

    def allows(self, vehicle_class: str) -> bool:
        """Whether one of SUMO's classes of vehicles, such as "passenger", may use it."""
        return _permits(self.allow, self.disallow, vehicle_class)


@lru_cache(maxsize=1024)  # A city's many lanes share a few long lists of classes.
def _permits(allow: str, disallow: str, vehicle_class: str) -> bool:
    allowed = allow.split()
    return ("all" in allowed or vehicle_class in allowed) and vehicle_class not in disallow.split()


class Connection(NamedTuple):
    """A `<connection>` from one lane to another."""

    start: LaneKey
    end: LaneKey
    via: str
    """The name of the first lane inside the junction, or ""."""


@dataclass
class NetFile:
    """What cosim uses of a network file. Footways and closed lanes are left out."""

    path: Path
    location: Location | None = None
    lanes: dict[LaneKey, Lane] = field(default_factory=dict)
    connections: list[Connection] = field(default_factory=list)


def read_net_file(path: Path) -> NetFile:
    """Parse a network, as netconvert writes one. An InputError names what is wrong with it."""
    reader = _Reader(path)
    for _ in parse_xml(path, MAX_MAP_BYTES, reader.element):
        pass
    streets = (lane for lane in reader.net.lanes.values() if not lane.edge.is_inside_junction)
    if not any(np.ptp(lane.shape_m, axis=0).any() for lane in streets):
        raise InputError(f"{path}: it has no lane for vehicles. Is it a SUMO network, as netconvert writes one?")
    return reader.net


class _Reader:
    def __init__(self, path: Path) -> None:
        self.net = NetFile(path)
        self._edge: Edge | None = None
        """The edge that is being read."""

    def element(self, name: str, attributes: dict[str, str]) -> None:
        try:
            self._read(name, attributes)
        except KeyError as error:
            raise ValueError(f"this <{name}> has no {error}") from error

    def _read(self, name: str, attributes: dict[str, str]) -> None:
        if name == "param":
            self._add_tag(attributes)
        elif name == "edge":
            self._start_edge(attributes)
        elif name == "lane":
            self._add_lane(attributes)
        elif name == "connection":
            self._add_connection(attributes)
        elif name == "location":
            self.net.location = Location.of(self.net.path, attributes)
        if name not in _PARTS_OF_AN_EDGE:
            self._edge = None

    def _add_tag(self, attributes: dict[str, str]) -> None:
        if self._edge:
            key = attributes.get("key", "").strip().lower()
            self._edge.tags[key] = attributes.get("value", "").strip().lower()

    def _start_edge(self, attributes: dict[str, str]) -> None:
        self._edge = Edge(
            name=attributes["id"],
            is_inside_junction=attributes.get("function", "normal") != "normal",
            junctions=(attributes.get("from", ""), attributes.get("to", "")),
            tags={},
        )

    def _add_lane(self, attributes: dict[str, str]) -> None:
        allow = attributes.get("allow", "all")
        disallow = attributes.get("disallow", "")
        if self._edge is None or allow == "pedestrian" or disallow == "all":
            return
        shape_m = _points_with_z(attributes["shape"])
        limit_mps = float(attributes["speed"])
        if len(shape_m) < 2 or not math.isfinite(shape_m.sum() + limit_mps):
            raise ValueError(f"the lane {attributes['id']!r} has no proper shape or speed")
        self.net.lanes[self._edge.name, attributes["index"]] = Lane(
            name=attributes["id"],
            edge=self._edge,
            shape_m=shape_m[:, :2],
            z_m=shape_m[:, 2],
            length_m=float(attributes.get("length", "nan")),
            limit_mps=limit_mps,
            allow=allow,
            disallow=disallow,
        )

    def _add_connection(self, attributes: dict[str, str]) -> None:
        start = (attributes["from"], attributes["fromLane"])
        end = (attributes["to"], attributes["toLane"])
        self.net.connections.append(Connection(start=start, end=end, via=attributes.get("via", "")))


def _points_with_z(shape: str) -> Floats:
    """SUMO's `x,y x,y,z ...` as [point, xyz]. SUMO leaves out each z that is 0."""
    rows = [f"{point},0".split(",")[:3] for point in shape.split()]
    return np.array(rows, dtype=float).reshape(len(rows), 3)
