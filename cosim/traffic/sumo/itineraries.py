"""A vehicle's route and stops, as SUMO has them at a snapshot."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from scheduler.roads.itinerary import Itinerary, Stop

# A late GPS fix may lie on an edge that the vehicle has left.
_EDGES_BEHIND = 3
# More stops than a vehicle makes within any prediction.
_MOST_STOPS = 8
# SUMO counts a vehicle as stopped only when it stands, and by then it may have rolled a little past the stop.
_OVERSHOOT_M = 1.0
# Bits of TraCI's `StopData.stopFlags`, and of `vehicle.getStopState`.
_PARKING = 1
_WAITS_FOR_PERSON = 2
_WAITS_FOR_CONTAINER = 4
_IS_STOPPED = 1


class _Place(NamedTuple):
    """A place on a route. Places compare in the order in which they are passed."""

    route_index: int
    along_m: float


def read_itinerary(api: Any, name: str, is_mesoscopic: bool) -> Itinerary:
    """Read one vehicle's route, from a few edges behind it, with its next stops.

    Parameters
    ----------
    api
        libsumo, or a TraCI connection.
    name
        The vehicle's id.
    is_mesoscopic
        No stops are then read, since SUMO does not say where, or whether, such a vehicle stands.
    """
    current = api.vehicle.getRouteIndex(name)
    first = max(current - _EDGES_BEHIND, 0)
    edges = tuple(api.vehicle.getRoute(name)[first:])
    stops = () if is_mesoscopic else _stops(api, name, edges, current - first)
    return Itinerary(edges, current=current - first, stops=stops)


def _stops(api: Any, name: str, edges: tuple[str, ...], current: int) -> Iterator[Stop]:
    """SUMO names only a stop's edge. On a route that repeats an edge, it is the first pass after the stop before."""
    planned = api.vehicle.getStops(name, _MOST_STOPS)
    if not planned:
        return
    now_s = api.simulation.getTime()
    is_stopped = bool(api.vehicle.getStopState(name) & _IS_STOPPED)
    is_in_junction = api.vehicle.getRoadID(name).startswith(":")
    passed = _Place(current, math.inf if is_in_junction else api.vehicle.getLanePosition(name) - _OVERSHOOT_M)
    for number, stop in enumerate(planned):
        edge = api.vehicle.getStopParameter(name, number, "edge")  # A stop that was given by its edge has no lane.
        is_reached = is_stopped and number == 0
        if is_reached:
            place: _Place | None = _Place(current, stop.endPos)
        else:
            place = _next_pass(edges, edge, stop.endPos, after=passed)
        if place is None:
            continue
        passed = place
        if stop.speed > 0:  # It is a waypoint, which the vehicle drives through.
            continue
        # SUMO counts a stop's duration down while the vehicle is there. A duration or `until` not given is negative.
        duration_s = max(stop.duration, 0.0)
        if stop.stopFlags & (_WAITS_FOR_PERSON | _WAITS_FOR_CONTAINER):
            duration_s = math.inf
        until_s = stop.until - now_s
        is_parking = bool(stop.stopFlags & _PARKING)
        if is_reached:
            is_parking = not api.vehicle.getLaneID(name)  # The flag is set even for a parking area on the lane.
            until_s = max(until_s, duration_s)
            duration_s = 0.0
        yield Stop(
            route_index=place.route_index,
            share=min(stop.endPos / api.lane.getLength(stop.lane or f"{edge}_0"), 1.0),
            duration_s=duration_s,
            until_s=until_s,
            is_parking=is_parking,
            is_reached=is_reached,
        )


def _next_pass(edges: tuple[str, ...], edge: str, along_m: float, after: _Place) -> _Place | None:
    """Where the route next passes a point of an edge. None if it does not, as for a stop inside a junction."""
    passes = (_Place(index, along_m) for index in range(after.route_index, len(edges)) if edges[index] == edge)
    return next((place for place in passes if place > after), None)
