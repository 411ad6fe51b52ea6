"""Keys that are each valid, but do not fit together."""

import math
from collections.abc import Iterator

import tomli_w

from cosim.scenario.layers import Key, leaves
from cosim.scenario.schema import (
    MAX_RADIUS_M,
    MAX_STATIONS,
    MAX_VEHICLES,
    STATION_KEYS,
    Drops,
    Highway,
    Scenario,
    Trace,
)
from scheduler.radio.bands import LEAST_FADING_ORDER, building_loss_of
from scheduler.radio.path_loss import V2I_PATH_LOSSES, V2V_PATH_LOSSES, require_mast

Faults = Iterator[tuple[Key, str]]
"""Each is the key at fault, and a message that says how to mend it."""

# The fullest road that still moves, as a fraction of a standing queue.
_FULLEST = 0.9


def conflicts(scenario: Scenario) -> Faults:
    """All of a scenario's conflicts, in the order in which they are best reported."""
    yield from _of_times(scenario)
    yield from _of_radio(scenario)
    if scenario.controller and isinstance(scenario.traffic, Trace | Drops):
        problem = f'a controller steers a live SUMO, and this traffic is "{scenario.traffic.kind}"'
        yield ("controller",), f"{problem}. Leave it out."
    yield from _of_stations(scenario)
    if isinstance(scenario.traffic, Highway):
        yield from _of_highway(scenario, scenario.traffic)
    yield from _unsavable_values(scenario)


def _of_times(scenario: Scenario) -> Faults:
    period_s = scenario.period_s
    if scenario.n_periods == 0:
        problem = f"duration_s = {scenario.duration_s:g} is shorter than one period (period_s = {period_s:g})"
        yield ("duration_s",), f"{problem}. Raise duration_s or lower period_s."
    if scenario.radio.pair_setup_s >= period_s:
        yield ("radio", "pair_setup_s"), f"radio.pair_setup_s must be less than period_s = {period_s:g}."


def _of_radio(scenario: Scenario) -> Faults:
    measured_sites, _ = scenario.measured_sites
    if scenario.radio.v2i.measurements and not measured_sites:
        fix = "Name their table as --sites or cell.sites, or as radio.v2i.measured_sites if the run has other stations."
        yield ("radio", "v2i", "measurements"), f"measurements name their stations by the ids of a table. {fix}"
    try:
        require_mast(scenario.radio.v2i.path_loss, scenario.cell.height_m, "cell.height_m")
    except ValueError as error:
        yield ("radio", "v2i", "path_loss"), f"{error}."
    for name, laws in (("v2i", V2I_PATH_LOSSES), ("v2v", V2V_PATH_LOSSES)):
        try:
            building_loss_of(getattr(scenario.radio, name), laws)
        except ValueError as error:
            yield ("radio", name), f"radio.{name}.{error}."
        if 0 < getattr(scenario.radio, name).fading_order < LEAST_FADING_ORDER:
            problem = f"radio.{name}.fading_order must be at least {LEAST_FADING_ORDER}"
            yield ("radio", name, "fading_order"), f"{problem}. For no fading, set it to 0."


def _of_stations(scenario: Scenario) -> Faults:
    traffic = scenario.traffic
    cell = scenario.cell
    ways = [f"cell.{key}" for key in STATION_KEYS if getattr(cell, key)]
    if len(ways) > 1:
        yield ("cell",), f"give {ways[0]} or {ways[1]}, not both."
    if cell.sites and isinstance(traffic, Drops):
        yield ("cell", "sites"), "drops are placed around one station, so they cannot use cell.sites. Leave it out."
    stations = cell.stations_m or cell.stations_lonlat or ()
    if len(set(stations)) < len(stations):
        yield ("cell",), "two stations stand at the same point. Remove one, or for sectors set cell.sectors."
    if cell.stations_lonlat and isinstance(traffic, Highway | Drops):
        problem = f'traffic of kind "{traffic.kind}" is nowhere on the map'
        yield ("cell", "stations_lonlat"), f"{problem}. Use cell.stations_m, not cell.stations_lonlat."
    if isinstance(traffic, Drops) and len(stations) > 1:
        yield ("cell", "stations_m"), "drops are placed around one station. Give only one in cell.stations_m."
    if isinstance(traffic, Drops) and cell.sectors > 1:
        yield ("cell", "sectors"), "drops are placed around one station, with no sectors. Leave cell.sectors out."
    if len(stations) * cell.sectors > MAX_STATIONS:
        problem = f"that makes {len(stations) * cell.sectors:,} stations, and the limit is {MAX_STATIONS:,}"
        yield ("cell", "sectors"), f"{problem}. Use fewer sites or sectors."
    if not (cell.radius_m <= MAX_RADIUS_M or cell.radius_m == math.inf):
        yield ("cell", "radius_m"), f"cell.radius_m may be at most {MAX_RADIUS_M:,}. For no limit, set it to inf."
    if cell.radius_m == math.inf and isinstance(traffic, Drops):
        yield ("cell", "radius_m"), "drops are placed within the radius, so cell.radius_m cannot be inf."


def _of_highway(scenario: Scenario, highway: Highway) -> Faults:
    most_per_km = int(_FULLEST * 2 * highway.lanes * 1000 / highway.footprint_m)
    if highway.density_veh_per_km > most_per_km:
        problem = f"traffic.density_veh_per_km = {highway.density_veh_per_km:g} is more than this road holds"
        yield ("traffic", "density_veh_per_km"), f"{problem}. Use at most {most_per_km}, or add traffic.lanes."
    count = round(highway.density_veh_per_km * highway.length_m / 1000)
    if count > MAX_VEHICLES:
        yield ("traffic",), f"this road holds {count:,} vehicles, and the limit is {MAX_VEHICLES:,}. Shorten it."
    if abs(highway.step_s - round(highway.step_s, 3)) > 1e-9:
        yield ("traffic", "step_s"), "traffic.step_s must be whole milliseconds, such as 0.025."
    if (scenario.start_s or 0) < 0:
        yield ("start_s",), "start_s must not be negative: the highway opens at 0 s."


def _unsavable_values(scenario: Scenario) -> Faults:
    """A run's folder keeps its scenario as TOML."""
    for key, value in leaves(scenario.model_dump(exclude_none=True)):
        try:
            tomli_w.dumps({".".join(key): value}).encode()
        except (TypeError, ValueError, RecursionError):
            yield key, f"{'.'.join(key)!a} holds a value that TOML cannot. Use numbers, UTF-8 text and lists."
