"""What a reader must know before trusting a run's numbers."""

from collections.abc import Iterator

import numpy as np

from cosim.scenario.job import Job
from cosim.scenario.schema import Highway, Scenario
from cosim.simulation.channels import has_default_neighbours
from cosim.simulation.credit import PeriodResult
from cosim.simulation.scenes import SceneMaker
from cosim.simulation.state import active_s
from cosim.traffic.source import SAME_TIME_S, Traffic
from scheduler.arrays import Floats, Indices, length, sums
from scheduler.radio.bands import PRESETS
from scheduler.radio.stations import OUTSIDE

FITTED_NOTE = (
    'The "fitted" radio was tuned to give the two headline gains of "Mobile Service-Based Cooperative Scheduling '
    'for High-Mobility Vehicular Networks". That is a calibration, not a reproduction. For untuned results, use '
    'radio.preset = "tr37885" or the scenario highway_3gpp.'
)
_ENDED_EARLY_PCT = 5
_DENSITY_TOLERANCE = 0.15
# A warning comes if this share of the members has this share of the top rate.
_NEARLY_ALL, _NEARLY_TOP = 0.9, 0.95
# Fractions of the way to the cell's edge: a track that ends nearer than the first ended inside the cell, and a cell in
# which nobody is ever beyond the second has no edge.
_INSIDE, _EDGE = 0.9, 0.8


def radio_notes(scenario: Scenario) -> list[str]:
    name, cell = scenario.radio.preset, scenario.cell
    if not PRESETS[name].has_neighbours:
        return [FITTED_NOTE] if name == "fitted" else []
    note = f'The radio is the standard one, "{name}": {PRESETS[name].about}.'
    if has_default_neighbours(scenario):
        note += f" The station has six interfering neighbours, {2 * cell.radius_m:g} m away."
        return [f"{note} cell.interferers_m = [] leaves them out."]
    return [f"{note} Interfering stations besides those that serve: {len(cell.interferers_m or ()) or 'none'}."]


class RunWarnings:
    def __init__(self, job: Job, traffic: Traffic, maker: SceneMaker) -> None:
        self._scenario, self._traffic, self._radio, self._stations = job.scenario, traffic, maker.radio, maker.stations
        self._stations_m, self._buildings = traffic.stations_m, maker.buildings
        self._usable_s = traffic.usable_s if traffic.usable_s > traffic.first_s else -np.inf
        self.members = self.unequipped = self._periods = self._starved = self._ended_early = self._at_top_rate = 0
        self._of_buildings = list(self._building_warnings())
        self._with_bits: set[str] = set()
        self._occupied, self._ended_inside, self._drove_out, self._farthest = np.zeros((4, len(traffic.stations_m)))

    def add(self, result: PeriodResult) -> None:
        members, radio, n_stations = np.flatnonzero(result.is_member), self._radio, len(self._occupied)
        station, tracks, ended_early = result.station_of[members], result.period.tracks, result.ended_early[members]
        counts, self._periods = np.bincount(station, minlength=n_stations), result.period.number + 1
        self.unequipped += int(np.sum(result.truth.station_of[result.truth.n_vehicles :] != OUTSIDE))
        self.members += len(members)
        self._occupied += counts > 0
        self._ended_early += int(ended_early.sum())
        if result.noncoop_bits.any():
            self._with_bits |= {name for name, credit in result.credits.items() if credit.predicted_bits.any()}
        top_bits = radio.v2i.bps(np.array([300.0])) / counts[station] * active_s(result.truth)[members]
        self._at_top_rate += int(np.sum(result.noncoop_bits[members] > _NEARLY_TOP * top_bits))
        if radio.allocation == "floor":
            pairs = [np.bincount(result.station_of[one.pairs.owner]).max(initial=0) for one in result.credits.values()]
            self._starved += 0 in (radio.v2i_share(counts.max()), radio.v2v_share(max(pairs)))
        reach = self._way_to_edge(station, tracks.xy_m[tracks.last[members]])
        self._ended_inside += sums(station, ended_early & (reach < _INSIDE), n_stations)
        self._drove_out += sums(station, reach >= _INSIDE, n_stations)
        np.maximum.at(
            self._farthest, station, np.maximum(reach, self._way_to_edge(station, result.truth.tracks_m[members, 0]))
        )

    def _way_to_edge(self, station: Indices, places_m: Floats) -> Floats:
        """[place]: 0 at its station, and 1 at the radius or half-way to another station, whichever is nearer."""
        distance_m, own = length(places_m[:, None] - self._stations.xy_m), (np.arange(len(station)), station)
        own_m = distance_m[own]
        distance_m[own] = np.inf
        way: Floats = own_m / np.minimum(self._stations.radius_m, (own_m + distance_m.min(axis=1)) / 2 + 1e-9)
        return way

    def messages(self, finished: bool) -> list[str]:
        scenario, found = self._scenario, [*self._traffic.warnings, *self._of_buildings]
        periods = self._periods
        if scenario.start_s is not None and scenario.start_s < self._usable_s - SAME_TIME_S:
            found.append(
                f"The trace shows all of its first vehicles with their velocities only from {self._usable_s:g} s. "
                "Before that, some are missing or predicted to stand. Leave start_s out to start there."
            )
        if finished and periods < (scenario.n_periods or 0):
            found.append(f"The traffic ended after {periods} of the {scenario.n_periods} periods asked for.")
        if scenario.traffic.kind in ("sumo", "attach") and scenario.cell.metres_look_like_degrees:
            found.append("The station was read as metres. For longitude and latitude, set cell.stations_lonlat.")
        found += self._cell_warnings() if periods else ()
        ended_early_pct = 100 * self._ended_early / max(self.members, 1)
        if ended_early_pct > _ENDED_EARLY_PCT and self._traffic.tracks_vanish and scenario.traffic.kind == "trace":
            found.append(
                f"{ended_early_pct:.0f}% of tracks ended early, within their period, which wipes out "
                'relaying\'s gain. If they only leave the picture, set traffic.track_end = "extrapolate".'
            )
        if self._at_top_rate > _NEARLY_ALL * self.members:
            found.append(
                "Nearly every member has the top rate from its station, which is why relays gain nothing. A real cell "
                "has interfering neighbours (cell.interferers_m), and reaches half-way to them (cell.radius_m)."
            )
        if self._starved:
            found.append(
                f'With radio.allocation = "floor", the share was zero blocks in {self._starved} periods, which '
                'had more vehicles or pairs than blocks. Those got nothing; "equal" shares the blocks in time.'
            )
        if periods and len(self._with_bits) < len(scenario.schedulers):
            found.append("No bits were delivered or predicted, so the ratios of zero to zero are left empty.")
        return found + (self._density_warning((self.members + self.unequipped) / max(periods, 1)) if finished else [])

    def _cell_warnings(self) -> Iterator[str]:
        scenario, periods, is_lone = self._scenario, self._periods, len(self._occupied) == 1
        empty = periods - self._occupied.astype(int)
        if empty.any():
            others = f", and {more} more of the cells in some" if (more := np.count_nonzero(empty) - 1) else ""
            yield (
                f"The cell{'' if is_lone else f' of station {empty.argmax()}'} was empty in {empty.max()} of {periods} "
                f"periods{others}. They count as zero and lower the mean rates; start_s and duration_s can leave "
                "them out."
            )
        # Where stations serve whole trips together, some have to reach past the road's ends.
        if scenario.traffic.kind != "drops" and (is_lone or not scenario.demand.counts_outside):
            is_cut = (self._ended_inside > self._drove_out / 4) | (self._farthest < _EDGE)
            for station in np.flatnonzero(is_cut & (empty < periods)):
                yield (
                    f"The cell{'' if is_lone else f' of station {station}'} (radius {scenario.cell.radius_m:g} m) "
                    "reaches past the recorded stretch of road, so it lacks a weak edge and its rates look too good. "
                    "Lower cell.radius_m, or use a longer stretch."
                )

    def _building_warnings(self) -> Iterator[str]:
        scenario, stations = self._scenario, self._stations
        if not self._buildings:
            if scenario.radio.preset == "tr37885_urban":
                yield "There are no buildings, so every link is in line of sight. Set buildings.file."
            elif scenario.traffic.kind == "attach" and scenario.buildings.file is None and self._traffic.has_polygons:
                yield "This SUMO has polygons. For its buildings to block links, name their file as buildings.file."
            return
        roof_m = self._buildings.roof_m(stations.serving_m)
        for station in np.flatnonzero(roof_m > stations.height_m[: stations.n_serving])[:1]:
            yield (
                f"Station {station} is inside a building that is {roof_m[station]:g} m high, so all its links are "
                "blocked. Move it, or raise cell.height_m."
            )
        corners_m = np.array([outline_m[0] for outline_m in self._buildings.outlines_m])
        if all(length(corners_m - station_m).min() > 3 * stations.radius_m for station_m in stations.serving_m):
            yield "No building is near any station. Are they in the same coordinates as the traffic?"

    def _density_warning(self, mean_vehicles: float) -> list[str]:
        road, radius_m = self._scenario.traffic, self._scenario.cell.radius_m
        if not isinstance(road, Highway) or len(self._stations_m) > 1:
            return []
        x_m, y_m = self._stations_m[0]
        if abs(y_m) > radius_m / 2:
            return []
        half_m = np.sqrt(radius_m**2 - y_m**2)
        covered_m = min(x_m + half_m, road.length_m / 2) - max(x_m - half_m, -road.length_m / 2)
        density = 1000 * mean_vehicles / max(covered_m, 1.0)
        if abs(density / road.density_veh_per_km - 1) <= _DENSITY_TOLERANCE:
            return []
        return [f"The cell held {density:.0f} veh/km on average, not the {road.density_veh_per_km:g} asked for."]
