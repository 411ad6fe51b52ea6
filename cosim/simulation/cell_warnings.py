"""Warnings about cells that do not fit the traffic: those that were empty, and those that reach past the road."""

import numpy as np

from cosim.scenario.schema import Scenario
from cosim.simulation.credit import PeriodResult
from scheduler.arrays import Floats, Indices, length, sums
from scheduler.radio.stations import Stations

# These two are fractions of the way from a station to its cell's edge.
# A track that ends nearer than this has ended inside the cell.
_INSIDE = 0.9
# A cell in which nobody is ever beyond this has no edge.
_EDGE = 0.8
# The road is taken to end within a cell if this many tracks end inside it for each one that drives out.
_MOST_ENDED_INSIDE = 0.25


class CellWarnings:
    """Watches where the members are, period by period.

    It judges *areas*. An area is all the cells of one site, since a sector may well face away from the road. With no
    radius it is the whole network, since a real one has many sites that the traffic never needs.
    """

    def __init__(self, scenario: Scenario, stations: Stations) -> None:
        self._scenario = scenario
        self._stations = stations
        self._has_radius = stations.radius_m < np.inf
        self._area_of = np.zeros(stations.n_serving, dtype=np.intp)
        """[station]: an area has the index of its first station."""
        if self._has_radius:
            _, first, site = np.unique(stations.site[: stations.n_serving], return_index=True, return_inverse=True)
            self._area_of = first[site]
        self._areas = np.unique(self._area_of)
        self._periods_with_traffic = 0
        # All these are [area].
        self._occupied_periods = np.zeros(stations.n_serving, dtype=int)
        self._first_occupied = np.zeros(stations.n_serving, dtype=int)
        self._last_occupied = np.zeros(stations.n_serving, dtype=int)
        self._ended_inside = np.zeros(stations.n_serving)
        self._drove_out = np.zeros(stations.n_serving)
        self._farthest = np.zeros(stations.n_serving)
        """The longest way towards the edge that any member has gone."""

    @property
    def _needs_edges(self) -> bool:
        """Where stations serve whole trips together, some have to reach past the road's ends."""
        serve_whole_trips = len(self._areas) > 1 and self._scenario.demand.counts_outside
        return self._has_radius and not serve_whole_trips and self._scenario.traffic.kind != "drops"

    def add(self, result: PeriodResult) -> None:
        """Take in one period."""
        members = np.flatnonzero(result.is_member)
        area = self._area_of[result.station_of[members]]
        is_occupied = np.bincount(area, minlength=len(self._area_of)) > 0
        self._first_occupied[is_occupied & (self._occupied_periods == 0)] = result.period.number
        self._last_occupied[is_occupied] = result.period.number
        self._occupied_periods[is_occupied] += 1
        if result.period.on_road:
            self._periods_with_traffic += 1
        if self._needs_edges:
            self._add_ways(result, members, area)

    def _add_ways(self, result: PeriodResult, members: Indices, area: Indices) -> None:
        tracks = result.period.tracks
        way_at_start = self._way_to_edge(area, result.truth.tracks_m[members, 0])
        way_at_end = self._way_to_edge(area, tracks.xy_m[tracks.last[members]])
        self._ended_inside += sums(area, result.ended_early[members] & (way_at_end < _INSIDE), len(self._area_of))
        self._drove_out += sums(area, way_at_end >= _INSIDE, len(self._area_of))
        np.maximum.at(self._farthest, area, np.maximum(way_at_start, way_at_end))

    def _way_to_edge(self, station: Indices, places_m: Floats) -> Floats:
        """[place]: 0 at its station, and 1 at the radius or half-way to another site, whichever is nearer."""
        stations = self._stations
        distance_m = length(places_m[:, None] - stations.xy_m)
        to_own_m = distance_m[np.arange(len(station)), station]
        distance_m[stations.site[station, None] == stations.site] = np.inf
        half_way_m = (to_own_m + distance_m.min(axis=1)) / 2
        way: Floats = to_own_m / np.minimum(stations.radius_m, half_way_m)
        return way

    def messages(self, periods: int) -> list[str]:
        """The warnings after this many periods."""
        return self._empty_areas(periods) + self._areas_past_the_road()

    def _empty_areas(self, periods: int) -> list[str]:
        """One warning for all of them, which names the emptiest."""
        empty_periods = periods - self._occupied_periods[self._areas]
        if not empty_periods.any():
            return []
        area = self._areas[empty_periods.argmax()]
        n_others = np.count_nonzero(empty_periods) - 1
        others = f", and {n_others} more of the {self._noun}s in some" if n_others else ""
        return [
            f"{self._name(area)} was empty in {empty_periods.max()} of {periods} periods{others}. They count as zero "
            f"and lower the mean rates. {self._advice_for_empty(area)}"
        ]

    def _advice_for_empty(self, area: int) -> str:
        """Other times help only if the area is empty for lack of any traffic, or while the traffic comes and goes."""
        occupied = self._occupied_periods[area]
        missed = self._periods_with_traffic - occupied
        has_gaps = self._last_occupied[area] - self._first_occupied[area] + 1 > occupied
        misses_traffic = missed > occupied or (missed > 0 and has_gaps)
        if not misses_traffic:
            return "start_s and duration_s can leave them out."
        if not self._has_radius:
            return "The traffic was out of every station's reach."
        return (
            f"The traffic was elsewhere, so raise cell.radius_m from {self._stations.radius_m:g}, or move the station."
        )

    def _areas_past_the_road(self) -> list[str]:
        if not self._needs_edges:
            return []
        road_ends_inside = self._ended_inside > _MOST_ENDED_INSIDE * self._drove_out
        lacks_edge = road_ends_inside | (self._farthest < _EDGE)
        return [
            f"{self._name(area)} (radius {self._stations.radius_m:g} m) reaches past the recorded stretch of road, so "
            "it lacks a weak edge and its rates look too good. Lower cell.radius_m, or use a longer stretch."
            for area in np.flatnonzero(lacks_edge & (self._occupied_periods > 0)).tolist()
        ]

    @property
    def _noun(self) -> str:
        if len(self._areas) == self._stations.n_serving:
            return "cell"
        return "site" if self._has_radius else "network"

    def _name(self, area: int) -> str:
        if len(self._areas) == 1:
            return f"The {self._noun}"
        return f"The {self._noun} of station {self._stations.ids[area]}"
