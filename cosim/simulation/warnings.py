"""What a reader must know before trusting a run's numbers."""

import numpy as np

from cosim.scenario.job import Job
from cosim.scenario.schema import Highway, Scenario
from cosim.simulation.radio import has_default_neighbours, interferers_of, radio_of
from cosim.simulation.simulator import CellResult
from cosim.traffic.source import SAME_TIME_S, Traffic
from scheduler.arrays import Floats, length
from scheduler.radio.bands import PRESETS
from scheduler.radio.scene import band_bps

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
    def __init__(self, job: Job, traffic: Traffic) -> None:
        scenario, stations_m = job.scenario, traffic.stations_m
        self._scenario, self._stations_m, self._radio = scenario, stations_m, radio_of(job)
        self._traffic, self._interferers_m = traffic, interferers_of(scenario, stations_m)
        self._usable_s = traffic.usable_s if traffic.usable_s > traffic.first_s else -np.inf
        self._cells = self._starved = self._members = self._ended_early = self._unequipped = self._at_top_rate = 0
        self._with_bits: set[str] = set()
        self._empty, self._ended_inside, self._drove_out, self._farthest = np.zeros((4, len(stations_m)))

    def add(self, result: CellResult) -> None:
        station, tracks = result.cell.station, result.cell.tracks
        self._cells += 1
        self._unequipped += result.unequipped
        if not result.cell.ids:
            self._empty[station] += 1
            return
        self._members += len(result.cell.ids)
        self._ended_early += int(result.ended_early.sum())
        if result.noncoop_bits.any():
            self._with_bits |= {name for name, credit in result.credits.items() if credit.predicted_bits.any()}
        top_bits = (
            band_bps(self._radio.v2i, np.array([300.0])) * self._radio.v2i_share(len(result.cell.ids)) * result.active_s
        )
        self._at_top_rate += int(np.sum(result.noncoop_bits > _NEARLY_TOP * top_bits))
        most_pairs = max(len(credit.pairs) for credit in result.credits.values())
        self._starved += 0 in (self._radio.v2i_share(len(result.cell.ids)), self._radio.v2v_share(most_pairs))
        reach = self._way_to_edge(station, tracks.xy_m[tracks.last])
        self._ended_inside[station] += np.sum(result.ended_early & (reach < _INSIDE))
        self._drove_out[station] += np.sum(reach >= _INSIDE)
        at_start = self._way_to_edge(station, result.true_m[:, 0]).max()
        self._farthest[station] = max(self._farthest[station], reach.max(), at_start)

    def _way_to_edge(self, station: int, places_m: Floats) -> Floats:
        """[place]: 0 at the station, and 1 at the radius or half-way to another station, whichever is nearer."""
        distance_m = length(places_m[:, None] - np.array([*self._stations_m, *self._interferers_m]))
        own_m, next_m = distance_m[:, station], np.delete(distance_m, station, axis=1).min(axis=1, initial=np.inf)
        way: Floats = own_m / np.minimum(self._scenario.cell.radius_m, (own_m + next_m) / 2)
        return way

    def messages(self, finished: bool) -> list[str]:
        scenario, found = self._scenario, [*self._traffic.warnings]
        periods, radius_m = self._cells // len(self._stations_m), scenario.cell.radius_m
        if scenario.start_s is not None and scenario.start_s < self._usable_s - SAME_TIME_S:
            found.append(
                f"The trace shows all of its first vehicles with their velocities only from {self._usable_s:g} s. "
                "Before that, some are missing or predicted to stand. Leave start_s out to start there."
            )
        if finished and periods < (scenario.n_periods or 0):
            found.append(f"The traffic ended after {periods} of the {scenario.n_periods} periods asked for.")
        if scenario.traffic.kind in ("sumo", "attach") and scenario.cell.metres_look_like_degrees:
            found.append("The station was read as metres. For longitude and latitude, set cell.stations_lonlat.")
        for station in range(len(self._stations_m) if periods else 0):
            which = f"The cell of station {station}" if len(self._stations_m) > 1 else "The cell"
            if empty := int(self._empty[station]):
                found.append(
                    f"{which} was empty in {empty} of {periods} periods. They count as zero and lower the mean "
                    "rates; start_s and duration_s can leave them out."
                )
            cut_short = self._ended_inside[station] > self._drove_out[station] / 4
            if empty < periods and scenario.traffic.kind != "drops" and (cut_short or self._farthest[station] < _EDGE):
                found.append(
                    f"{which} (radius {radius_m:g} m) reaches past the recorded stretch of road, so it lacks a "
                    "weak edge and its rates look too good. Lower cell.radius_m, or use a longer stretch."
                )
        ended_early_pct = 100 * self._ended_early / max(self._members, 1)
        if ended_early_pct > _ENDED_EARLY_PCT and self._traffic.tracks_vanish and scenario.traffic.kind == "trace":
            found.append(
                f"{ended_early_pct:.0f}% of tracks ended early, within their period, which wipes out "
                'relaying\'s gain. If they only leave the picture, set traffic.track_end = "extrapolate".'
            )
        if self._at_top_rate > _NEARLY_ALL * self._members:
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
        return found + (self._density_warning((self._members + self._unequipped) / self._cells) if finished else [])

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
