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
# Keeps the way to the edge defined where two stations stand at one place.
_LEAST_EDGE_M = 1e-9


class CellWarnings:
    """Watches where each cell's members are, period by period."""

    def __init__(self, scenario: Scenario, stations: Stations) -> None:
        self._scenario = scenario
        self._stations = stations
        self._periods_with_traffic = 0
        # All these are [station].
        self._occupied_periods = np.zeros(stations.n_serving, dtype=int)
        self._first_occupied = np.zeros(stations.n_serving, dtype=int)
        self._last_occupied = np.zeros(stations.n_serving, dtype=int)
        self._ended_inside = np.zeros(stations.n_serving)
        self._drove_out = np.zeros(stations.n_serving)
        self._farthest = np.zeros(stations.n_serving)
        """The longest way towards the edge that any member has gone."""

    def add(self, result: PeriodResult) -> None:
        """Take in one period."""
        n_stations = self._stations.n_serving
        members = np.flatnonzero(result.is_member)
        station = result.station_of[members]
        is_occupied = np.bincount(station, minlength=n_stations) > 0
        self._first_occupied[is_occupied & (self._occupied_periods == 0)] = result.period.number
        self._last_occupied[is_occupied] = result.period.number
        self._occupied_periods[is_occupied] += 1
        if result.period.on_road:
            self._periods_with_traffic += 1

        tracks = result.period.tracks
        way_at_start = self._way_to_edge(station, result.truth.tracks_m[members, 0])
        way_at_end = self._way_to_edge(station, tracks.xy_m[tracks.last[members]])
        self._ended_inside += sums(station, result.ended_early[members] & (way_at_end < _INSIDE), n_stations)
        self._drove_out += sums(station, way_at_end >= _INSIDE, n_stations)
        np.maximum.at(self._farthest, station, np.maximum(way_at_start, way_at_end))

    def _way_to_edge(self, station: Indices, places_m: Floats) -> Floats:
        """[place]: 0 at its station, and 1 at the radius or half-way to another station, whichever is nearer."""
        place = np.arange(len(station))
        distance_m = length(places_m[:, None] - self._stations.xy_m)
        to_own_m = distance_m[place, station]
        distance_m[place, station] = np.inf
        half_way_m = (to_own_m + distance_m.min(axis=1)) / 2
        way: Floats = to_own_m / np.minimum(self._stations.radius_m, half_way_m + _LEAST_EDGE_M)
        return way

    def messages(self, periods: int) -> list[str]:
        """The warnings after this many periods."""
        return self._empty_cells(periods) + self._cells_past_the_road()

    def _empty_cells(self, periods: int) -> list[str]:
        """One warning for all of them, which names the emptiest."""
        empty_periods = periods - self._occupied_periods
        if not empty_periods.any():
            return []
        station = int(empty_periods.argmax())
        n_others = np.count_nonzero(empty_periods) - 1
        others = f", and {n_others} more of the cells in some" if n_others else ""
        return [
            f"{self._cell_name(station)} was empty in {empty_periods[station]} of {periods} periods{others}. They "
            f"count as zero and lower the mean rates. {self._advice_for_empty(station)}"
        ]

    def _advice_for_empty(self, station: int) -> str:
        """Other times help only if the cell is empty for lack of any traffic, or while the traffic comes and goes."""
        occupied = self._occupied_periods[station]
        missed = self._periods_with_traffic - occupied
        has_gaps = self._last_occupied[station] - self._first_occupied[station] + 1 > occupied
        if missed > occupied or (missed > 0 and has_gaps):
            radius_m = self._scenario.cell.radius_m
            return f"The traffic was elsewhere, so raise cell.radius_m from {radius_m:g}, or move the station."
        return "start_s and duration_s can leave them out."

    def _cells_past_the_road(self) -> list[str]:
        scenario = self._scenario
        # Where stations serve whole trips together, some have to reach past the road's ends.
        serve_whole_trips = self._stations.n_serving > 1 and scenario.demand.counts_outside
        if scenario.traffic.kind == "drops" or serve_whole_trips:
            return []
        road_ends_inside = self._ended_inside > _MOST_ENDED_INSIDE * self._drove_out
        lacks_edge = road_ends_inside | (self._farthest < _EDGE)
        return [
            f"{self._cell_name(station)} (radius {scenario.cell.radius_m:g} m) reaches past the recorded stretch of "
            "road, so it lacks a weak edge and its rates look too good. Lower cell.radius_m, or use a longer stretch."
            for station in np.flatnonzero(lacks_edge & (self._occupied_periods > 0)).tolist()
        ]

    def _cell_name(self, station: int) -> str:
        return "The cell" if self._stations.n_serving == 1 else f"The cell of station {station}"
