"""What a freshly loaded SUMO says about its times and its road."""

import math
from typing import Any, NamedTuple

from cosim.sumo_install import SUMO_TRUE
from cosim.traffic.sumo.connection import Point

# A step of latitude that tests a projection, and the range in which its length of about 111 m must lie.
_NUDGE_DEG = 1e-3
_LEAST_NUDGE_M = 10.0
_MOST_NUDGE_M = 1000.0


class Road(NamedTuple):
    """The facts of a simulation that hold before its first step."""

    begin_s: float
    step_s: float
    end_s: float
    """Negative if there is none."""
    stations_m: list[Point] | None
    """None if they were given in degrees, and SUMO cannot place them."""
    lanes_m: list[list[Point]]
    has_polygons: bool
    has_demand: bool
    is_mesoscopic: bool
    hops: bool
    """Whether vehicles stand, and then jump to their next stretch of road."""


def describe_road(api: Any, stations_m: list[Point], stations_lonlat: list[Point]) -> Road:
    """Ask a SUMO that has just loaded.

    Parameters
    ----------
    api : module or connection
        `libsumo`, or a connection of `traci`.
    stations_m, stations_lonlat : list of points
        The stations, in the network's metres or in degrees. One of the two lists is empty.
    """
    simulation = api.simulation
    is_mesoscopic = _is_on(simulation, "mesosim")
    return Road(
        begin_s=simulation.getTime(),
        step_s=simulation.getDeltaT(),
        end_s=simulation.getEndTime(),
        stations_m=_placed_m(simulation, stations_lonlat) if stations_lonlat else stations_m,
        lanes_m=[list(api.lane.getShape(lane)) for lane in api.lane.getIDList()],
        has_polygons=bool(api.polygon.getIDCount()),
        has_demand=bool(simulation.getMinExpectedNumber() or api.calibrator.getIDCount()),
        is_mesoscopic=is_mesoscopic,
        hops=is_mesoscopic and not _is_on(simulation, "meso-interpolate-pos"),
    )


def _is_on(simulation: Any, option: str) -> bool:
    return simulation.getOption(option).lower() in SUMO_TRUE


def _placed_m(simulation: Any, places_lonlat: list[Point]) -> list[Point] | None:
    """The places in the network's metres, or None if it has no map projection.

    With no projection, SUMO gives no error and only shifts what it is given. A thousandth of a degree then stays a
    millimetre, which is how that is found out.
    """
    places_m = []
    for longitude, latitude in places_lonlat:
        x_m, y_m = simulation.convertGeo(longitude, latitude, True)
        towards_equator = latitude - math.copysign(_NUDGE_DEG, latitude)
        nudged_m = simulation.convertGeo(longitude, towards_equator, True)
        if not _LEAST_NUDGE_M < math.dist((x_m, y_m), nudged_m) < _MOST_NUDGE_M:
            return None
        places_m.append((x_m, y_m))
    return places_m
