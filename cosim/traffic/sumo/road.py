"""What a freshly loaded SUMO says about its times and its road."""

import itertools
import math
from typing import Any, NamedTuple

from cosim.traffic.sumo.connection import Point

SUMO_TRUE = ("true", "1", "yes", "on", "x", "t")


class Road(NamedTuple):
    begin_s: float
    step_s: float
    end_s: float
    """Negative if there is none."""
    stations_m: list[Point] | None
    """None if they were given in degrees, and the network has no map projection."""
    lanes_m: list[list[Point]]
    nearest_lane_m: float
    has_demand: bool
    is_mesoscopic: bool
    hops: bool
    """Whether vehicles stand, and then jump to their next stretch of road."""


def describe_road(api: Any, stations_m: list[Point], stations_lonlat: list[Point], reach_m: float) -> Road:
    """`lanes_m` are those within `reach_m` of a station."""
    simulation = api.simulation
    stations = [simulation.convertGeo(*place, True) for place in stations_lonlat] or stations_m
    # With no projection, SUMO only shifts what it is given, so a thousandth of a degree stays a millimetre.
    nudged = [simulation.convertGeo(lon, lat - math.copysign(1e-3, lat), True) for lon, lat in stations_lonlat]
    is_placed = all(10 < math.dist(*two) < 1000 for two in zip(stations, nudged, strict=False))
    lanes, nearest_m = [], math.inf
    for lane in api.lane.getIDList() if stations and is_placed else ():
        shape = list(api.lane.getShape(lane))
        distance_m = min(_distance_to_line(station, shape) for station in stations) if shape else math.inf
        nearest_m = min(nearest_m, distance_m)
        if distance_m <= reach_m:
            lanes.append(shape)
    times_s = simulation.getTime(), simulation.getDeltaT(), simulation.getEndTime()
    has_demand = bool(simulation.getMinExpectedNumber() or api.calibrator.getIDCount())
    is_mesoscopic, is_smooth = (
        simulation.getOption(name).lower() in SUMO_TRUE for name in ("mesosim", "meso-interpolate-pos")
    )
    placed = [(x, y) for x, y in stations] if is_placed else None
    return Road(*times_s, placed, lanes, nearest_m, has_demand, is_mesoscopic, is_mesoscopic and not is_smooth)


def _distance_to_line(point: Point, line: list[Point]) -> float:
    nearest, (x, y) = math.dist(point, line[0]), point
    for (ax, ay), (bx, by) in itertools.pairwise(line):
        dx, dy = bx - ax, by - ay
        along = min(1.0, max(0.0, ((x - ax) * dx + (y - ay) * dy) / (dx * dx + dy * dy or 1.0)))
        nearest = min(nearest, math.hypot(ax + along * dx - x, ay + along * dy - y))
    return nearest
