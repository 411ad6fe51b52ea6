"""Outlines that the traffic drives through, such as roofs and metro stations that have no tag to say so.

The traffic drives through an outline if it passes through the outline's middle, or stays inside for a long way.
Lanes often clip a corner or graze a wall, since maps give them a standard width. That does not count.
"""

from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from cosim.traffic.maps.net_file import Lane
from cosim.traffic.source import Traffic
from scheduler.arrays import Flags, Floats, sums

Shapes = NDArray[Any]
"""An array of Shapely's geometries."""

# An outline's middle starts this share of its area over its perimeter from the walls. In a square, that is a fifth
# of its side.
_MIDDLE_SHARE = 0.8
# The traffic is well inside from this far behind the walls, where a whole lane fits.
_WELL_INSIDE_M = 2.0
_LONG_WAY_M = 20.0
# A trace's positions have errors, so those in an outline are compared with all that are within this distance of it.
_AROUND_M = 15.0
_LEAST_POSITIONS = 2
_LEAST_SHARE_IN_MIDDLE = 0.05
_LEAST_SHARE_WELL_INSIDE = 0.5
# Paths pass through real buildings, and railways and canals often pass under them, so only these lanes count.
_STREET_CLASSES = ("passenger", "bus", "coach", "truck", "delivery", "taxi", "tram")


def is_driven_through(shapes: Shapes, traffic: Traffic) -> Flags:
    """Whether [shape] the traffic drives through each valid shape: by its lanes, or else by a trace's positions."""
    if traffic.road_map:
        surface = traffic.road_map.underground.surface
        return _by_lanes(shapes, [lane.shape_m for lane in surface if _is_street_on_the_ground(lane)])
    if traffic.trace_positions:
        return _by_positions(shapes, traffic.trace_positions.xy_m)
    return _by_lanes(shapes, [np.array(lane_m) for lane_m in traffic.road_m if len(lane_m) > 1])


def _is_street_on_the_ground(lane: Lane) -> bool:
    is_bridge = lane.edge.tags.get("bridge", "no") != "no"
    return not is_bridge and any(map(lane.allows, _STREET_CLASSES))


def _by_lanes(shapes: Shapes, lanes_m: list[Floats]) -> Flags:
    is_driven = np.zeros(len(shapes), dtype=bool)
    if not lanes_m:
        return is_driven
    lane_of_point = np.repeat(np.arange(len(lanes_m)), [len(lane_m) for lane_m in lanes_m])
    lanes: Shapes = np.asarray(shapely.linestrings(np.concatenate(lanes_m), indices=lane_of_point))
    shape, lane = shapely.STRtree(lanes).query(shapes, predicate="intersects")

    is_in_middle = shapely.intersects(_middles(shapes[shape]), lanes[lane])
    well_inside = shapely.buffer(shapes[shape], -_WELL_INSIDE_M)
    well_inside_m = shapely.length(shapely.intersection(well_inside, lanes[lane]))
    is_driven[shape[is_in_middle | (well_inside_m >= _LONG_WAY_M)]] = True
    return is_driven


def _by_positions(shapes: Shapes, xy_m: Floats) -> Flags:
    """Positions are not joined into lines, since those would cut the corners between rare samples."""
    positions = shapely.STRtree(np.asarray(shapely.points(xy_m)))

    def count_in(areas: Shapes) -> Floats:
        area, _ = positions.query(areas, predicate="contains")
        return sums(area, np.ones(len(area)), len(areas))

    entered = np.flatnonzero(count_in(shapes) >= _LEAST_POSITIONS)
    around = count_in(shapely.buffer(shapes[entered], _AROUND_M))
    in_middle = count_in(_middles(shapes[entered]))
    well_inside = count_in(shapely.buffer(shapes[entered], -_WELL_INSIDE_M))

    passes_middle = in_middle >= np.maximum(_LEAST_SHARE_IN_MIDDLE * around, _LEAST_POSITIONS)
    stays_inside = well_inside >= np.maximum(_LEAST_SHARE_WELL_INSIDE * around, _LEAST_POSITIONS)
    is_driven = np.zeros(len(shapes), dtype=bool)
    is_driven[entered] = passes_middle | stays_inside
    return is_driven


def _middles(shapes: Shapes) -> Shapes:
    from_walls_m = _MIDDLE_SHARE * shapely.area(shapes) / shapely.length(shapes)
    return np.asarray(shapely.buffer(shapes, -from_walls_m))
