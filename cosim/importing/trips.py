"""Random trips, which prefer larger roads and the map's edges, each on its quickest route.

A map's edge cuts some roads off from the rest. So a trip's destination is drawn among the streets that it can reach,
which SUMO's randomTrips.py cannot do. It is also several times quicker.
"""

from typing import NamedTuple

import numpy as np
import shapely
from scipy.sparse.csgraph import dijkstra

from cosim.importing.streets import Route, Streets, way_to
from scheduler.arrays import Flags, Floats, Indices, length

# So many origins are drawn, each with so many destinations. A vehicle takes one of these routes at random.
_N_ORIGINS = 1000
_TRIPS_FROM_AN_ORIGIN = 3
# How much more often than a residential street each kind of road starts or ends a trip, for each lane. Assumed.
_WEIGHTS = {"motorway": 40, "trunk": 20, "primary": 12, "secondary": 8, "tertiary": 4, "living_street": 0.3}
# Trips neither start nor end in the middle of these.
_NO_STOPPING = ("motorway", "motorway_link", "trunk", "trunk_link")
# The share of trips' ends that are where a road leaves the map.
_AT_THE_EDGE_SHARE = 0.6
# A dead end is the map's edge if it is within this share of the map's size from its outline, or is a main road's.
_EDGE_ZONE_SHARE = 0.05
_MAIN_ROADS = ("motorway", "trunk", "primary", "secondary")
# A trip's ends are at least this far apart, or on a small map this share of its size.
_SHORTEST_TRIP_M = 500.0
_SHORTEST_TRIP_SHARE = 0.25
# Drivers misjudge each street's time by up to this factor, so that they spread over routes that are about equal.
_MISJUDGED_BY = 1.5
# What a junction costs a driver, and a U-turn.
_JUNCTION_S = 2.0
_U_TURN_S = 60.0
# So many origins share one misjudgement, and one call of Dijkstra's algorithm.
_ORIGINS_AT_ONCE = 25


class Ends(NamedTuple):
    """The chance [street] that a trip starts on each street, and that it ends there."""

    origin: Floats
    destination: Floats


def trip_ends(streets: Streets) -> Ends:
    """Weigh the streets by their kind and lanes, and by whether they enter or leave the map."""
    onward = streets.turns[~streets.is_u_turn]
    numbers = np.arange(len(streets))
    return Ends(
        origin=_chances(streets, is_dead_end=~np.isin(numbers, onward[:, 1]), end_m=streets.start_m),
        destination=_chances(streets, is_dead_end=~np.isin(numbers, onward[:, 0]), end_m=streets.end_m),
    )


def _chances(streets: Streets, is_dead_end: Flags, end_m: Floats) -> Floats:
    weight = streets.n_lanes * np.array([_WEIGHTS.get(kind, 1.0) for kind in streets.kinds])
    hull = shapely.convex_hull(shapely.multipoints(np.concatenate([streets.start_m, streets.end_m])))
    to_outline_m = shapely.distance(shapely.boundary(hull), shapely.points(end_m))
    is_outer = (to_outline_m <= _EDGE_ZONE_SHARE * _size_m(streets)) | np.isin(streets.kinds, _MAIN_ROADS)

    at_the_edge = np.where(is_dead_end & is_outer, weight, 0)
    # Inside the map, trips start at houses, of which a main road has not many more than any other.
    inside = np.where(np.isin(streets.kinds, _NO_STOPPING), 0, np.sqrt(weight) * streets.length_m)
    chances = _AT_THE_EDGE_SHARE * _shares(at_the_edge) + (1 - _AT_THE_EDGE_SHARE) * _shares(inside)
    return _shares(chances if chances.any() else weight)


def _shares(weights: Floats) -> Floats:
    return weights / (weights.sum() or 1)


def _size_m(streets: Streets) -> float:
    """The diagonal of the map."""
    return float(length(np.ptp(np.concatenate([streets.start_m, streets.end_m]), axis=0)))


def random_routes(streets: Streets, ends: Ends, generator: np.random.Generator) -> list[Route]:
    """The routes of a few thousand trips. One that is listed twice is twice as likely."""
    n_trips = _TRIPS_FROM_AN_ORIGIN * generator.multinomial(_N_ORIGINS, ends.origin)
    shortest_m = min(_SHORTEST_TRIP_M, _SHORTEST_TRIP_SHARE * _size_m(streets))
    return _routes(streets, n_trips, ends.destination, generator, shortest_m, is_backwards=False)


def routes_at(streets: Streets, n_trips: Indices, ends: Ends, generator: np.random.Generator) -> list[Route]:
    """The routes of `n_trips` [street] that start on each street, and of as many that end there."""
    from_there = _routes(streets, n_trips, ends.destination, generator, shortest_m=0, is_backwards=False)
    to_there = _routes(streets, n_trips, ends.origin, generator, shortest_m=0, is_backwards=True)
    return from_there + to_there


def _routes(
    streets: Streets,
    n_trips: Indices,
    chances: Floats,
    generator: np.random.Generator,
    shortest_m: float,
    is_backwards: bool,
) -> list[Route]:
    """Draw the other end of `n_trips` [street] from each street, or to it if `is_backwards`, by `chances` [street]."""
    time_s = streets.length_m / streets.limit_mps
    turn_s = np.where(streets.is_u_turn, _U_TURN_S, _JUNCTION_S)
    sources = generator.permutation(np.flatnonzero(n_trips))
    routes = []
    for batch in np.array_split(sources, 1 + len(sources) // _ORIGINS_AT_ONCE):
        judged_s = time_s * generator.uniform(1, _MISJUDGED_BY, len(streets))
        graph = streets.graph(judged_s[streets.turns[:, 0]] + turn_s)
        reach_s, comes_from = dijkstra(graph.T if is_backwards else graph, indices=batch, return_predecessors=True)
        for row, source in enumerate(batch.tolist()):
            is_far_enough = length(streets.end_m - streets.start_m[source]) >= shortest_m
            weights = np.where(np.isfinite(reach_s[row]) & is_far_enough, chances, 0)
            if not weights.any():
                continue
            for other_end in generator.choice(len(streets), size=n_trips[source], p=_shares(weights)).tolist():
                route = way_to(other_end, comes_from[row])
                routes.append(route[::-1] if is_backwards else route)
    return routes
