"""The new network as a graph of one-way streets, for drawing trips and for placing counts and lines."""

from collections import defaultdict
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.sparse import csr_array

from cosim.errors import InputError
from cosim.traffic.maps.net_file import Lane, read_net_file
from scheduler.arrays import Flags, Floats, Indices, length

# A street's direction at a point is taken over this distance to either side.
_TANGENT_M = 2.0

Route = tuple[int, ...]
"""The numbers of its streets."""


class Nearby(NamedTuple):
    """Pairs of a point and a street near it, in the order of the points. All arrays are [pair]."""

    point: Indices
    street: Indices
    distance_m: Floats
    along_m: Floats
    """How far along the street's shape its nearest place is."""
    ahead: Floats
    """[pair, xy]: the unit vector of the street's direction there."""


class Streets:
    """SUMO's edges that cars may use. All arrays are [street].

    Attributes
    ----------
    names : list of str
        SUMO's ids.
    kinds : list of str
        OpenStreetMap's tag `highway`.
    shapes : array of LineString
        That of the middle lane.
    length_m, limit_mps, n_lanes : array
    junctions : list of (str, str)
        Where each starts and ends.
    turns : array [turn, (from, to)]
    """

    def __init__(self, net_file: Path) -> None:
        net = read_net_file(net_file)
        assert net.location
        self.location = net.location
        car_lanes = {
            key: lane
            for key, lane in net.lanes.items()
            if not lane.edge.is_inside_junction and lane.allows("passenger")
        }
        if not car_lanes:
            raise InputError(f"{net_file}: it has no lane for cars.")
        lanes_of: dict[str, list[Lane]] = defaultdict(list)
        for lane in car_lanes.values():
            lanes_of[lane.edge.name].append(lane)
        middle_lanes = [lanes[len(lanes) // 2] for lanes in lanes_of.values()]

        self.names = list(lanes_of)
        self.number = {name: number for number, name in enumerate(self.names)}
        self.kinds = [lane.edge.tags.get("highway", "") for lane in middle_lanes]
        self.junctions = [lane.edge.junctions for lane in middle_lanes]
        self.shapes = np.array([shapely.LineString(lane.shape_m) for lane in middle_lanes])
        self.start_m = np.array([lane.shape_m[0] for lane in middle_lanes])
        self.end_m = np.array([lane.shape_m[-1] for lane in middle_lanes])
        self.length_m = np.array([lane.length_m for lane in middle_lanes])
        self.limit_mps = np.array([lane.limit_mps for lane in middle_lanes])
        self.n_lanes = np.array([len(lanes) for lanes in lanes_of.values()])
        turns = {
            (self.number[turn.start[0]], self.number[turn.end[0]])
            for turn in net.connections
            if turn.start in car_lanes and turn.end in car_lanes
        }
        self.turns = np.array(sorted(turns), dtype=np.intp).reshape(-1, 2)

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def is_u_turn(self) -> Flags:
        """Whether each of `turns` leads back to the junction from which it came."""
        return np.array([self.are_opposite(start, end) for start, end in self.turns.tolist()], dtype=bool)

    def are_opposite(self, one: int, other: int) -> bool:
        """Whether two streets join the same junctions in opposite directions."""
        return self.junctions[one] == self.junctions[other][::-1]

    def graph(self, costs: Floats) -> "csr_array[np.float64]":
        """The costs [turn] of `turns` as a matrix [from, to], for SciPy's shortest paths."""
        return csr_array((costs, (self.turns[:, 0], self.turns[:, 1])), shape=(len(self), len(self)))

    def edges_text(self, route: Route) -> str:
        """A route as SUMO's attribute `edges`."""
        return " ".join(self.names[street] for street in route)

    @cached_property
    def _tree(self) -> shapely.STRtree:
        return shapely.STRtree(self.shapes)

    def near(self, xy_m: Floats, reach_m: float) -> Nearby:
        """Find the streets that pass within `reach_m` of each point [point, xy]."""
        points = np.asarray(shapely.points(xy_m))
        point, street = self._tree.query(points, predicate="dwithin", distance=reach_m)
        order = np.lexsort((street, point))
        point = point[order]
        street = street[order]
        shapes = self.shapes[street]
        along_m = shapely.line_locate_point(shapes, points[point])
        behind = shapely.line_interpolate_point(shapes, np.maximum(along_m - _TANGENT_M, 0))
        before = shapely.line_interpolate_point(shapes, along_m + _TANGENT_M)
        return Nearby(
            point=point,
            street=street,
            distance_m=shapely.distance(shapes, points[point]),
            along_m=along_m,
            ahead=unit_vectors(shapely.get_coordinates(before) - shapely.get_coordinates(behind)),
        )

    def distance_m(self, xy_m: Floats) -> Floats:
        """From each point [point, xy] to the nearest street. It is infinite for a point that is not finite."""
        distance_m = np.full(len(xy_m), np.inf)
        is_finite = np.isfinite(xy_m).all(axis=1)
        points = np.asarray(shapely.points(xy_m[is_finite]))
        distance_m[is_finite] = shapely.distance(points, self.shapes[self._tree.nearest(points)])
        return distance_m

    def place_in_words(self, xy_m: Floats) -> str:
        """One point [xy] as its longitude and latitude, for a message."""
        longitude, latitude = self.location.to_lonlat(xy_m[None])[0]
        return f"lon {longitude:.5f}, lat {latitude:.5f}"

    def extent_in_words(self) -> str:
        """Where the streets are, for a message."""
        box_m = shapely.total_bounds(self.shapes).reshape(2, 2)
        (west, south), (east, north) = self.location.to_lonlat(box_m)
        return f"lon {west:.4f} to {east:.4f}, lat {south:.4f} to {north:.4f}"


def way_to(street: int, comes_from: NDArray[np.int32]) -> Route:
    """The route to a street, from the predecessors [street] that SciPy's `dijkstra` has found for one start."""
    backwards = [street]
    while comes_from[backwards[-1]] >= 0:
        backwards.append(int(comes_from[backwards[-1]]))
    return tuple(reversed(backwards))


def unit_vectors(vectors: Floats) -> Floats:
    """Vectors [..., xy] scaled to a length of 1. One of no length stays as it is."""
    lengths = length(vectors)[..., None]
    return vectors / np.where(lengths > 0, lengths, 1)
