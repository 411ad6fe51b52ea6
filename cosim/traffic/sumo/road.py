"""What a freshly loaded SUMO says about its times and its road."""

import math
from typing import Any, NamedTuple

from cosim.sumo_install import SUMO_TRUE
from cosim.traffic.sumo.connection import Point


class Road(NamedTuple):
    begin_s: float
    step_s: float
    end_s: float
    """Negative if there is none."""
    stations_m: list[Point] | None
    """None if they were given in degrees, and the network has no map projection."""
    lanes_m: list[list[Point]]
    has_polygons: bool
    has_demand: bool
    is_mesoscopic: bool
    hops: bool
    """Whether vehicles stand, and then jump to their next stretch of road."""


def describe_road(api: Any, stations_m: list[Point], stations_lonlat: list[Point]) -> Road:
    simulation = api.simulation
    stations = [simulation.convertGeo(*place, True) for place in stations_lonlat] or stations_m
    # With no projection, SUMO only shifts what it is given, so a thousandth of a degree stays a millimetre.
    nudged = [simulation.convertGeo(lon, lat - math.copysign(1e-3, lat), True) for lon, lat in stations_lonlat]
    is_placed = all(10 < math.dist(*two) < 1000 for two in zip(stations, nudged, strict=False))
    lanes = [list(api.lane.getShape(lane)) for lane in api.lane.getIDList()]
    times_s = simulation.getTime(), simulation.getDeltaT(), simulation.getEndTime()
    has_demand = bool(simulation.getMinExpectedNumber() or api.calibrator.getIDCount())
    is_mesoscopic, is_smooth = (
        simulation.getOption(name).lower() in SUMO_TRUE for name in ("mesosim", "meso-interpolate-pos")
    )
    placed = [(x, y) for x, y in stations] if is_placed else None
    return Road(
        *times_s,
        placed,
        lanes,
        bool(api.polygon.getIDCount()),
        has_demand,
        is_mesoscopic,
        is_mesoscopic and not is_smooth,
    )
