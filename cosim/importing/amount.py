"""How much traffic the roads take without jamming, and how long they need to fill. No simulation is run for it."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cosim.importing.streets import Route, Streets
from scheduler.arrays import Floats

Flows = Mapping[Route, float]
"""The vehicles an hour on each route."""

# The default traffic has at most this density, over all lanes of the map. Most of those are quiet side streets.
_DENSITY_VEH_PER_LANE_KM = 2.0
# And it puts at most so many vehicles an hour on a lane: a third of what one takes that has right of way all the
# time, or less where traffic must cross.
_MOST_ON_MOTORWAY_LANE = 900.0
_MOST_ON_OTHER_LANE = 350.0
_MOTORWAYS = ("motorway", "trunk")
# A trip takes about this much longer than it would at the speed limit, for junctions and slower drivers.
_DELAY_FACTOR = 1.5
# The roads have filled when this share of the first vehicles have arrived.
_FILLED_SHARE = 0.98
# The scenario lasts so many mean trips, and at least so long, so that most of its trips are whole.
_TRIPS_IN_A_RUN = 2
_SHORTEST_RUN_S = 600.0
# Times are rounded up to a multiple of this, which is one of the default period too.
_ROUND_S = 40
HOUR_S = 3600


class Times(NamedTuple):
    """In whole seconds of the traffic's clock, which starts at 0 with empty roads."""

    start_s: int
    duration_s: int

    @property
    def end_s(self) -> int:
        """The traffic goes on for at least an hour, for those who want a longer run."""
        return self.start_s + max(self.duration_s, HOUR_S)


def spread_over(routes: list[Route], vehicles_per_hour: float) -> dict[Route, float]:
    """Share some traffic equally among routes, of which some may be the same."""
    return {route: vehicles_per_hour * count / len(routes) for route, count in Counter(routes).items()}


def street_flows(streets: Streets, flows: Flows) -> Floats:
    """The vehicles an hour on each street [street]."""
    total = np.zeros(len(streets))
    for route, vehicles_per_hour in flows.items():
        total[list(route)] += vehicles_per_hour
    return total


def default_vehicles_per_hour(streets: Streets, routes: list[Route]) -> float:
    """The traffic that fills the roads to a usual density, or less if that would load some lane too much.

    The density follows from Little's law: vehicles on the road are those that start in a mean trip's time.
    """
    lane_km = (streets.length_m * streets.n_lanes).sum() / 1000
    mean_trip_h = np.mean([_trip_s(streets, route) for route in routes]) / HOUR_S
    for_density = _DENSITY_VEH_PER_LANE_KM * lane_km / mean_trip_h

    share_on_street = street_flows(streets, spread_over(routes, 1.0))
    most_on_lane = np.where(np.isin(streets.kinds, _MOTORWAYS), _MOST_ON_MOTORWAY_LANE, _MOST_ON_OTHER_LANE)
    for_busiest_lane = 1 / (share_on_street / (most_on_lane * streets.n_lanes)).max()
    return float(f"{min(for_density, for_busiest_lane):.2g}")


def choose_times(streets: Streets, flows: Flows, line_routes: list[Route]) -> Times:
    """Start when the roads and all lines have filled, and last long enough for whole trips."""
    filled_s = [_trip_s(streets, route) for route in line_routes]
    duration_s = max([_SHORTEST_RUN_S, *filled_s])
    if flows:
        trips_s = np.array([_trip_s(streets, route) for route in flows])
        weights = np.array(list(flows.values()))
        filled_s.append(float(np.quantile(trips_s, _FILLED_SHARE, weights=weights, method="inverted_cdf")))
        duration_s = max(duration_s, _TRIPS_IN_A_RUN * float(np.average(trips_s, weights=weights)))
    return Times(start_s=_rounded_up(max(filled_s)), duration_s=_rounded_up(duration_s))


def _trip_s(streets: Streets, route: Route) -> float:
    on_route = list(route)
    return _DELAY_FACTOR * float((streets.length_m[on_route] / streets.limit_mps[on_route]).sum())


def _rounded_up(time_s: float) -> int:
    return _ROUND_S * math.ceil(time_s / _ROUND_S)
