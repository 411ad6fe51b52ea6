"""From a scenario's keys to its channel: the radio, the table of stations, and what stands between them."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from cosim.plugins.code import Plugin
from cosim.scenario.job import Job
from cosim.scenario.schema import Scenario
from cosim.traffic.maps.polygons import find_buildings
from cosim.traffic.maps.tunnels import find_tunnels
from cosim.traffic.source import Traffic
from scheduler import Radio
from scheduler.arrays import Floats
from scheduler.radio.bands import PRESETS
from scheduler.radio.buildings import Buildings
from scheduler.radio.own_loss import LossError, OwnLoss
from scheduler.radio.path_loss import ANTENNA_HEIGHT_M
from scheduler.radio.paths import Surroundings
from scheduler.radio.sectors import in_sectors, with_spread_azimuths
from scheduler.radio.stations import BLOCKS_PER_MHZ, Stations

if TYPE_CHECKING:
    from cosim.simulation.measured import Campaign
    from cosim.traffic.sites.placing import Sites

# In a grid of hexagons, each station has this many neighbours, at twice its radius.
_N_NEIGHBOURS = 6
# The assumed height of an antenna above the roof on which it stands.
_ABOVE_ROOF_M = 3.0
# Of latitude. It only sets the grid on which a site's place is keyed.
_METRES_PER_DEGREE = 111_319.49


def has_default_neighbours(scenario: Scenario) -> bool:
    """Without neighbours, every vehicle of a 3GPP cell would have the top rate, which no real network gives."""
    cell = scenario.cell
    is_lone = len(cell.stations_m or cell.stations_lonlat or ()) == 1
    has_spacing = cell.radius_m < np.inf
    return is_lone and has_spacing and cell.interferers_m is None and PRESETS[scenario.radio.preset].has_neighbours


def stations_of(
    scenario: Scenario, traffic: Traffic, radio: Radio, buildings: Buildings | None = None
) -> tuple[Stations, list[str]]:
    """The stations of a run, and notes on them: `all_stations_of`, less a table's sites that are too weak to matter."""
    stations = all_stations_of(scenario, traffic, buildings)
    sites = traffic.sites
    if sites is None:
        return stations, []
    from cosim.simulation.weak_sites import without_weak_sites  # These load Shapely.
    from cosim.traffic.sites.reach import Road

    stations, weak_notes = without_weak_sites(stations, radio, Road(traffic), sites.path.name)
    return stations, [
        *sites.notes,
        *weak_notes,
        *_spread_notes(sites, stations),
        *_roof_notes(scenario, sites, buildings),
    ]


def all_stations_of(scenario: Scenario, traffic: Traffic, buildings: Buildings | None = None) -> Stations:
    """A station or some sectors for each row of `traffic.sites`, or else for each point of `traffic.stations_m`.

    They are in the traffic's metres, and those that only interfere follow them. A row with no height of its own stands
    on the roof of a building that would otherwise swallow it.
    """
    cell = scenario.cell
    interferers_m = np.array(cell.interferers_m or (), dtype=float).reshape(-1, 2)
    if traffic.sites:
        on_roofs_m = _on_roofs_m(scenario, traffic.sites, buildings)
        sites = replace(traffic.sites, height_m=np.fmax(traffic.sites.height_m, on_roofs_m))
        return in_sectors(_stations_of_table(scenario, traffic, sites, interferers_m), cell.sectors)
    serving_m = np.array(traffic.stations_m, dtype=float)
    if has_default_neighbours(scenario):
        angles_rad = np.arange(_N_NEIGHBOURS) * 2 * np.pi / _N_NEIGHBOURS
        interferers_m = serving_m + 2 * cell.radius_m * np.stack([np.cos(angles_rad), np.sin(angles_rad)], axis=1)
    return in_sectors(_stations_at(scenario, traffic, serving_m, interferers_m), cell.sectors)


def _stations_of_table(scenario: Scenario, traffic: Traffic, sites: "Sites", interferers_m: Floats) -> Stations:
    given = _stations_at(
        scenario,
        traffic,
        sites.xy_m,
        interferers_m,
        ids=[*sites.ids, *(f"interferer {number}" for number in range(len(interferers_m)))],
        height_m=sites.height_m,
        power_dbm=sites.power_dbm,
        azimuth_deg=sites.azimuth_deg,
        tilt_deg=sites.tilt_deg,
        carrier_ghz=sites.carrier_ghz,
        blocks=BLOCKS_PER_MHZ * sites.bandwidth_mhz,
        load=sites.load,
    )
    return with_spread_azimuths(given)


def _on_roofs_m(scenario: Scenario, sites: "Sites", buildings: Buildings | None) -> Floats:
    """The height [row] of those that state none and lie in a building as high as the usual mast. NaN for the others."""
    if buildings is None:
        return np.full(len(sites.ids), np.nan)
    roof_m = buildings.roof_m(sites.xy_m)
    is_on_roof = np.isnan(sites.height_m) & (roof_m >= ANTENNA_HEIGHT_M + scenario.cell.height_m)
    return np.where(is_on_roof, roof_m + _ABOVE_ROOF_M, np.nan)


def _roof_notes(scenario: Scenario, sites: "Sites", buildings: Buildings | None) -> list[str]:
    rows = np.flatnonzero(~np.isnan(_on_roofs_m(scenario, sites, buildings)))
    if not len(rows):
        return []
    return [
        f"{len(rows):,} of the stations of {sites.path.name}, such as {sites.ids[rows[0]]}, have no height and lie in "
        f"buildings that are higher than the usual mast. They were put {_ABOVE_ROOF_M:g} m above those roofs."
    ]


def _spread_notes(sites: "Sites", stations: Stations) -> list[str]:
    """Tells of the rows that were given an azimuth. Those that `cell.sectors` has split have other ids."""
    without_azimuth = {sites.ids[row] for row in np.flatnonzero(np.isnan(sites.azimuth_deg))}
    n_spread = sum(stations.ids[row] in without_azimuth for row in np.flatnonzero(stations.is_sector))
    if not n_spread:
        return []
    return [
        f"{n_spread:,} stations of {sites.path.name} share a site and a carrier, and have no azimuth. They were taken "
        "for sectors, spread evenly from north."
    ]


def _stations_at(
    scenario: Scenario,
    traffic: Traffic,
    serving_m: Floats,
    interferers_m: Floats,
    ids: list[str] | None = None,
    **own_columns: Floats,
) -> Stations:
    """Stations at these places [station, xy], with the scenario's keys for all that they do not have of their own.

    `own_columns` are those of `Stations.of`, for the stations that serve, with NaN for what is not given.
    """
    cell = scenario.cell
    xy_m = np.concatenate([serving_m, interferers_m])
    columns: dict[str, Any] = {"height_m": ANTENNA_HEIGHT_M + cell.height_m, "load": cell.load}
    for name, own in own_columns.items():
        values = np.append(own, np.full(len(interferers_m), np.nan))
        columns[name] = np.where(np.isnan(values), columns.get(name, np.nan), values)
    return Stations.of(
        xy_m,
        band=scenario.radio.v2i.build(),
        ids=ids,
        serves=np.arange(len(xy_m)) < len(serving_m),
        radius_m=cell.radius_m,
        shared_band=cell.shared_band,
        seed=scenario.seed,
        on_globe_m=on_globe_m(traffic, xy_m),
        **columns,
    )


def on_globe_m(traffic: Traffic, xy_m: Floats) -> Floats | None:
    """For traffic in degrees, whose metres count from its first station: places [place, 2] that have a fixed origin."""
    if traffic.frame is None:
        return None
    lonlat_deg: Floats = np.array([traffic.frame.to_lonlat(x_m, y_m) for x_m, y_m in xy_m.tolist()])
    return lonlat_deg * _METRES_PER_DEGREE


def surroundings_of(scenario: Scenario, traffic: Traffic) -> tuple[Surroundings, list[str]]:
    """The buildings and tunnels of a scenario's open traffic, and notes on how they were read."""
    buildings, building_notes = find_buildings(scenario, traffic)
    tunnels, tunnel_notes = find_tunnels(scenario, traffic)
    surroundings = Surroundings(buildings=buildings, tunnels=tunnels, tunnel_coverage=scenario.radio.tunnel_coverage)
    return surroundings, [*building_notes, *tunnel_notes]


def with_measurements(job: Job, traffic: Traffic, surroundings: Surroundings) -> tuple[Surroundings, "Campaign | None"]:
    """The surroundings with the corrections that `radio.v2i.measurements` gives, and those measurements, if any."""
    if not job.scenario.radio.v2i.measurements:
        return surroundings, None
    from cosim.simulation.measured import campaign_of  # Loads pandas and SciPy.

    campaign = campaign_of(job, traffic, surroundings)
    return replace(surroundings, corrections=campaign.corrections), campaign


def radio_of(job: Job) -> Radio:
    """The job's radio, with the user's own path losses where the scenario names them."""
    radio = job.scenario.radio
    return radio.build(
        v2i_loss=_users_loss(job, "v2i_loss", radio.v2i.path_loss),
        v2v_loss=_users_loss(job, "v2v_loss", radio.v2v.path_loss),
    )


def _users_loss(job: Job, role: str, name: str) -> OwnLoss | None:
    plugin = job.code.plugins.get((role, name))
    return _UsersLoss(name, plugin) if plugin else None


@dataclass(frozen=True, eq=False)
class _UsersLoss:
    """A user's path loss, whose faults are reported as its own."""

    name: str
    plugin: Plugin

    def __call__(self, from_m: Floats, to_m: Floats) -> Any:
        with self.plugin.running(f"the path loss {self.name!r} failed", LossError):
            return self.plugin.target(from_m, to_m)
