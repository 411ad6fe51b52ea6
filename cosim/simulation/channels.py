"""From a scenario's keys to its channel: the radio, the table of stations, and what stands between them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim.plugins.code import Plugin
from cosim.scenario.job import Job
from cosim.scenario.schema import Scenario
from cosim.traffic.maps.polygons import find_buildings
from cosim.traffic.maps.tunnels import find_tunnels
from cosim.traffic.source import Traffic
from scheduler import Radio
from scheduler.arrays import Floats, Point
from scheduler.radio.bands import PRESETS
from scheduler.radio.own_loss import LossError, OwnLoss
from scheduler.radio.paths import Surroundings
from scheduler.radio.stations import Stations

# In a grid of hexagons, each station has this many neighbours, at twice its radius.
_N_NEIGHBOURS = 6


def has_default_neighbours(scenario: Scenario) -> bool:
    """Without neighbours, every vehicle of a 3GPP cell would have the top rate, which no real network gives."""
    cell = scenario.cell
    is_lone = len(cell.stations_m or cell.stations_lonlat or ()) == 1
    return is_lone and cell.interferers_m is None and PRESETS[scenario.radio.preset].has_neighbours


def stations_of(scenario: Scenario, stations_m: Sequence[Point]) -> Stations:
    """The table of a scenario's stations, which serve from these places, and of those that only interfere."""
    cell = scenario.cell
    serving_m = np.array(stations_m, dtype=float)
    interferers_m = np.array(cell.interferers_m or (), dtype=float)
    if has_default_neighbours(scenario):
        angles_rad = np.arange(_N_NEIGHBOURS) * 2 * np.pi / _N_NEIGHBOURS
        interferers_m = serving_m + 2 * cell.radius_m * np.stack([np.cos(angles_rad), np.sin(angles_rad)], axis=1)
    return Stations.alike(
        scenario.radio.v2i.build(),
        serving_m,
        interferers_m,
        above_vehicles_m=cell.height_m,
        radius_m=cell.radius_m,
        shared_band=cell.shared_band,
    )


def surroundings_of(scenario: Scenario, traffic: Traffic) -> tuple[Surroundings, list[str]]:
    """The buildings and tunnels of a scenario's open traffic, and notes on how they were read."""
    buildings, building_notes = find_buildings(scenario, traffic)
    tunnels, tunnel_notes = find_tunnels(scenario, traffic)
    surroundings = Surroundings(buildings=buildings, tunnels=tunnels, tunnel_coverage=scenario.radio.tunnel_coverage)
    return surroundings, [*building_notes, *tunnel_notes]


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
