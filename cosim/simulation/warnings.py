"""What a reader must know before trusting a run's numbers."""

import numpy as np

from cosim.scenario.job import Job
from cosim.scenario.schema import Highway, Scenario
from cosim.simulation.cell_warnings import CellWarnings
from cosim.simulation.channels import has_default_neighbours
from cosim.simulation.credit import PeriodResult
from cosim.simulation.scenes import SceneMaker
from cosim.simulation.state import active_s
from cosim.simulation.vehicle_classes import VehicleClasses
from cosim.traffic.source import SAME_TIME_S, Traffic
from scheduler import Buildings
from scheduler.arrays import Flags, Indices, length
from scheduler.radio.bands import PRESETS
from scheduler.radio.path_loss import V2I_PATH_LOSSES, law_of
from scheduler.radio.stations import OUTSIDE, Stations

FITTED_NOTE = (
    'The "fitted" radio was tuned to give the two headline gains of "Mobile Service-Based Cooperative Scheduling '
    'for High-Mobility Vehicular Networks". That is a calibration, not a reproduction. For untuned results, use '
    'radio.preset = "tr37885" or the scenario highway_3gpp.'
)
# A trace gets a warning if more of its members' tracks than this end within their period.
_MOST_ENDED_EARLY_PCT = 5
# The highway gets one if its cell's density is off by more than this fraction.
_DENSITY_TOLERANCE = 0.15
# A run gets one if this share of the members has this share of the top rate.
_NEARLY_ALL = 0.9
_NEARLY_TOP = 0.95
# Every rate model has its top rate here.
_HIGHEST_SINR_DB = 300.0
# Buildings that are more than this many radii from every station are probably in other coordinates.
_FARTHEST_BUILDING_RADII = 3
# That of a large macro cell. It stands in where there is no radius.
_USUAL_RADIUS_M = 1000.0


def radio_notes(scenario: Scenario) -> list[str]:
    """What a run says of its radio preset and of the stations that interfere."""
    name = scenario.radio.preset
    if name == "fitted":
        return [FITTED_NOTE]
    if not PRESETS[name].has_neighbours:
        return []
    if scenario.radio.direction == "up":
        rise_db = scenario.radio.uplink.noise_rise_db
        neighbours = (
            f"In the uplink only simulated vehicles interfere. A noise rise of {rise_db:g} dB stands for all others."
        )
    elif has_default_neighbours(scenario):
        neighbours = (
            f"The station has six interfering neighbours, {2 * scenario.cell.radius_m:g} m away. "
            "cell.interferers_m = [] leaves them out."
        )
    else:
        n_interferers = len(scenario.cell.interferers_m or ())
        neighbours = f"Interfering stations besides those that serve: {n_interferers or 'none'}."
    return [f'The radio is the standard one, "{name}": {PRESETS[name].about}. {neighbours}']


class RunWarnings:
    """Watches a run's periods for signs that its numbers do not mean what the user would think."""

    def __init__(self, job: Job, traffic: Traffic, maker: SceneMaker, vehicle_classes: VehicleClasses) -> None:
        self._vehicle_classes = vehicle_classes
        self._scenario = job.scenario
        self._traffic = traffic
        self._stations = maker.stations
        self._cells = CellWarnings(job.scenario, maker.stations)
        if maker.buildings:
            self._place_warnings = _misplaced_buildings(maker.buildings, maker.stations)
        else:
            self._place_warnings = _missing_buildings(job.scenario, traffic)
        self._place_warnings += _low_masts(job.scenario, maker.stations)
        self._periods = 0
        self._starved_periods = 0
        self._schedulers_with_bits: set[str] = set()
        # The next four count a vehicle once in each period.
        self.members = 0
        self.unequipped = 0
        """Vehicles in a cell that have no radio."""
        self._ended_early = 0
        self._at_top_rate = 0

    def add(self, result: PeriodResult) -> None:
        """Take in one period."""
        members = np.flatnonzero(result.is_member)
        station = result.station_of[members]
        cell_sizes = np.bincount(station, minlength=1)
        self._periods = result.period.number + 1
        self._cells.add(result)
        self.members += len(members)
        self.unequipped += int(np.sum(result.truth.station_of[result.truth.n_vehicles :] != OUTSIDE))
        self._ended_early += int(result.ended_early[members].sum())
        if result.noncoop_bits.any():
            self._schedulers_with_bits |= {name for name, own in result.credits.items() if own.predicted_bits.any()}
        top_bps = result.truth.channel.v2i_bps(station, np.full((len(station), 1), _HIGHEST_SINR_DB))[:, 0]
        top_bits = top_bps / cell_sizes[station] * active_s(result.truth)[members]
        self._at_top_rate += int(np.sum(result.noncoop_bits[members] > _NEARLY_TOP * top_bits))
        if self._scenario.radio.allocation == "floor" and self._is_starved(result, cell_sizes):
            self._starved_periods += 1

    def _is_starved(self, result: PeriodResult, cell_sizes: Indices) -> bool:
        """Whether some cell had more members, or more pairs, than whole blocks to deal out."""
        most_pairs = 0
        for credit in result.credits.values():
            pairs_by_cell = np.bincount(result.station_of[credit.pairs.owner])
            most_pairs = max(most_pairs, pairs_by_cell.max(initial=0))
        channel = result.truth.channel
        v2i_shares = [channel.radio_of(station).v2i_share(size) for station, size in enumerate(cell_sizes) if size]
        return 0 in v2i_shares or bool(channel.radio.v2v_share(most_pairs) == 0)

    def messages(self, finished: bool) -> list[str]:
        """The warnings so far. Some can be given only when the run has `finished`."""
        found = [*self._traffic.warnings, *self._place_warnings]
        found += self._setting_warnings(finished)
        found += self._cells.messages(self._periods)
        found += self._result_warnings()
        if finished:
            found += self._vehicle_classes.warnings()
            found += self._density_warnings()
        return found

    def _setting_warnings(self, finished: bool) -> list[str]:
        scenario = self._scenario
        usable_s = self._traffic.usable_s
        starts_early = scenario.start_s is not None and scenario.start_s < usable_s - SAME_TIME_S
        found = []
        if starts_early and usable_s > self._traffic.first_s:
            found.append(
                f"The trace shows all of its first vehicles with their velocities only from {usable_s:g} s. "
                "Before that, some are missing or predicted to stand. Leave start_s out to start there."
            )
        if finished and self._periods < (scenario.n_periods or 0):
            found.append(f"The traffic ended after {self._periods} of the {scenario.n_periods} periods asked for.")
        if scenario.traffic.kind in ("sumo", "attach") and scenario.cell.metres_look_like_degrees:
            found.append("The station was read as metres. For longitude and latitude, set cell.stations_lonlat.")
        return found

    def _result_warnings(self) -> list[str]:
        found = []
        ended_early_pct = 100 * self._ended_early / max(self.members, 1)
        trace_vanishes = self._scenario.traffic.kind == "trace" and self._traffic.tracks_vanish
        if trace_vanishes and ended_early_pct > _MOST_ENDED_EARLY_PCT:
            found.append(
                f"{ended_early_pct:.0f}% of tracks ended early, within their period, which wipes out "
                'relaying\'s gain. If they only leave the picture, set traffic.track_end = "extrapolate".'
            )
        if self._at_top_rate > _NEARLY_ALL * self.members:
            # Stations that only interfere have no vehicles, and so do nothing to the uplink.
            key = "radio.uplink.noise_rise_db" if self._scenario.radio.direction == "up" else "cell.interferers_m"
            found.append(
                "Nearly every member has the top rate from its station, which is why relays gain nothing. A real cell "
                f"has interfering neighbours ({key}), and reaches half-way to them (cell.radius_m)."
            )
        if self._starved_periods:
            found.append(
                f'With radio.allocation = "floor", the share was zero blocks in {self._starved_periods} periods, which '
                'had more vehicles or pairs than blocks. Those got nothing; "equal" shares the blocks in time.'
            )
        without_bits = [name for name in self._scenario.schedulers if name not in self._schedulers_with_bits]
        if self._periods and without_bits:
            under = f" under {', '.join(without_bits)}" if self._schedulers_with_bits else ""
            found.append(f"No bits were delivered or predicted{under}, so the ratios of zero to zero are left empty.")
        return found

    def _density_warnings(self) -> list[str]:
        """For a lone site that stands near the built-in highway, and so sees a fair sample of it."""
        road = self._scenario.traffic
        radius_m = self._scenario.cell.radius_m
        is_lone = np.ptp(self._stations.site[: self._stations.n_serving]) == 0
        if not (isinstance(road, Highway) and is_lone and radius_m < np.inf):
            return []
        x_m, y_m = self._stations.site_m[0]
        if abs(y_m) > radius_m / 2:
            return []
        half_chord_m = np.sqrt(radius_m**2 - y_m**2)
        west_end_m = max(x_m - half_chord_m, -road.length_m / 2)
        east_end_m = min(x_m + half_chord_m, road.length_m / 2)
        mean_vehicles = (self.members + self.unequipped) / max(self._periods, 1)
        density_veh_per_km = 1000 * mean_vehicles / max(east_end_m - west_end_m, 1.0)
        if abs(density_veh_per_km / road.density_veh_per_km - 1) <= _DENSITY_TOLERANCE:
            return []
        asked = road.density_veh_per_km
        return [f"The cell held {density_veh_per_km:.0f} veh/km on average, not the {asked:g} asked for."]


def _missing_buildings(scenario: Scenario, traffic: Traffic) -> list[str]:
    if scenario.radio.preset == "tr37885_urban":
        if law_of(scenario.radio.v2i.path_loss, V2I_PATH_LOSSES).sight is None:
            return ["There are no buildings, so none blocks any link. Set buildings.file."]
        return [
            "There are no buildings, so a station's line of sight is drawn by chance, and none blocks a link between "
            "vehicles. Set buildings.file."
        ]
    has_unread_polygons = scenario.traffic.kind == "attach" and traffic.has_polygons and not traffic.additional_files
    if has_unread_polygons and scenario.buildings.file is None:
        return [
            "This SUMO has polygons, but their file cannot be found from here. For its buildings to block links, name "
            "it as buildings.file."
        ]
    return []


def _misplaced_buildings(buildings: Buildings, stations: Stations) -> list[str]:
    found = []
    roof_m = buildings.roof_m(stations.serving_m)
    is_inside = roof_m > stations.height_m[: stations.n_serving]
    if is_inside.any():
        station = is_inside.argmax()
        found.append(
            f"Station {stations.ids[station]} is inside a building that is {roof_m[station]:g} m high, so all its "
            f"links are blocked. Move it, or raise cell.height_m or its own height_m.{_and_others(is_inside)}"
        )
    corners_m = np.array([outline_m[0] for outline_m in buildings.outlines_m])
    nearest_m = min(length(corners_m - station_m).min() for station_m in stations.serving_m)
    radius_m = stations.radius_m if stations.radius_m < np.inf else _USUAL_RADIUS_M
    if nearest_m > _FARTHEST_BUILDING_RADII * radius_m:
        found.append("No building is near any station. Are they in the same coordinates as the traffic?")
    return found


def _low_masts(scenario: Scenario, stations: Stations) -> list[str]:
    """`cell.height_m` is refused if it is too low for the law. A real network's low masts get this warning."""
    law = scenario.radio.v2i.path_loss
    least_m = law_of(law, V2I_PATH_LOSSES).least_mast_m
    is_low = stations.height_m < least_m
    if not is_low.any():
        return []
    lowest = stations.height_m.argmin()
    return [
        f"Station {stations.ids[lowest]} is {stations.height_m[lowest]:g} m high, and the path loss {law} holds only "
        f"from {least_m:g} m, so its signal is uncertain.{_and_others(is_low)}"
    ]


def _and_others(is_affected: Flags) -> str:
    """Words to end a warning that names one of these stations [station]."""
    n_others = np.count_nonzero(is_affected) - 1
    return f" The same goes for {n_others} more of the stations." if n_others else ""
