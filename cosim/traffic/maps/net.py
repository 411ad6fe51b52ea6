"""The traffic's road network: its lanes in the traffic's metres, and how they join."""

from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cosim.traffic.geo import Projection
from cosim.traffic.maps.frame import to_traffic
from cosim.traffic.maps.net_file import Lane, LaneKey, NetFile, read_net_file
from cosim.traffic.maps.underground import Underground, find_underground
from scheduler.roads.lanes import Roads

_NO_EDGE = -1


class _Turn(NamedTuple):
    """A way from one street's lane to another's."""

    start: LaneKey
    inside: list[LaneKey]
    """The lanes inside the junction, in order."""
    end: LaneKey


class RoadMap:
    """A network file, parsed once for the predictors, the buildings and the tunnels.

    Parameters
    ----------
    path : Path
        The `.net.xml`, which may be gzipped.
    frame : Projection or None
        That of traffic which was given in degrees.

    Attributes
    ----------
    file : NetFile
        What the file states, in its own coordinates.
    lanes : dict
        Its lanes for vehicles, with their shapes in the traffic's metres.
    """

    def __init__(self, path: Path, frame: Projection | None) -> None:
        self.file = read_net_file(path)
        self.lanes = _in_traffic_metres(self.file, frame)

    @cached_property
    def underground(self) -> Underground:
        """Which parts of the lanes are in tunnels, and which on the surface."""
        return find_underground(self.lanes, self.file.connections)

    @cached_property
    def roads(self) -> Roads:
        """The network as the predictors get it. A lane inside a junction is kept only if a turn uses it."""
        streets = {key: lane for key, lane in self.lanes.items() if not lane.edge.is_inside_junction}
        edge_names = dict.fromkeys(lane.edge.name for lane in streets.values())
        edges = {name: number for number, name in enumerate(edge_names)}
        limit_mps = np.zeros(len(edges))
        edge_of = {key: edges[lane.edge.name] for key, lane in streets.items()}
        np.maximum.at(limit_mps, list(edge_of.values()), [lane.limit_mps for lane in streets.values()])

        turns = self._turns(streets)
        comes_from = dict.fromkeys(streets, _NO_EDGE)
        for turn in turns:
            for key in turn.inside:
                edge_of[key] = edge_of[turn.end]
                comes_from[key] = edge_of[turn.start]

        lane_number = {key: number for number, key in enumerate(edge_of)}
        turns_by_edge: list[dict[int, dict[int, tuple[int, ...]]]] = [{} for _ in edges]
        for turn in turns:
            by_first_lane = turns_by_edge[edge_of[turn.start]].setdefault(edge_of[turn.end], {})
            by_first_lane[lane_number[turn.start]] = tuple(lane_number[key] for key in (*turn.inside, turn.end))

        kept = [self.lanes[key] for key in lane_number]
        return Roads(
            edges=edges,
            limit_mps=limit_mps,
            lanes_m=[lane.shape_m for lane in kept],
            edge_of=np.array(list(edge_of.values()), dtype=np.intp),
            comes_from=np.array(list(comes_from.values()), dtype=np.intp),
            takes_cars=np.array([lane.allows("passenger") for lane in kept]),
            turns=turns_by_edge,
        )

    def _turns(self, streets: dict[LaneKey, Lane]) -> list[_Turn]:
        """Follow each connection between two streets through its junction. No lane there serves two turns."""
        unused = {lane.name: key for key, lane in self.lanes.items() if lane.edge.is_inside_junction}
        next_via = {connection.start: connection.via for connection in self.file.connections}
        turns = []
        for connection in self.file.connections:
            if connection.start not in streets or connection.end not in streets:
                continue
            inside = []
            via = connection.via
            while via in unused:
                inside.append(unused.pop(via))
                via = next_via.get(inside[-1], "")
            turns.append(_Turn(start=connection.start, inside=inside, end=connection.end))
        return turns


def _in_traffic_metres(file: NetFile, frame: Projection | None) -> dict[LaneKey, Lane]:
    if frame is None:
        return file.lanes
    shapes_m = [lane.shape_m for lane in file.lanes.values()]
    points_m = to_traffic(file.path, np.concatenate(shapes_m), in_degrees=False, location=file.location, frame=frame)
    ends = np.cumsum([len(shape_m) for shape_m in shapes_m])
    placed_m = np.split(points_m, ends[:-1])
    return {
        key: lane._replace(shape_m=shape_m) for (key, lane), shape_m in zip(file.lanes.items(), placed_m, strict=True)
    }


def read_roads(path: Path, frame: Projection | None) -> Roads:
    """The roads of a network file. `frame` is that of traffic which was given in degrees."""
    return RoadMap(path, frame).roads
