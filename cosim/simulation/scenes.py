"""The same period five times over, from what was predicted to what really happened."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from cosim.errors import InputError
from cosim.plugins.code import Plugin
from cosim.scenario.job import Job
from cosim.scenario.schema import MAX_MEMBERS, Scenario
from cosim.simulation import gps
from cosim.simulation.predicting import Prediction, uses_roads
from cosim.traffic.maps.polygons import find_buildings
from cosim.traffic.periods.period import Period
from cosim.traffic.source import SAME_TIME_S, Traffic
from scheduler import Radio, keyed
from scheduler.arrays import Flags, Floats, Point
from scheduler.needs import needs_of
from scheduler.network import Outlook
from scheduler.radio.bands import PRESETS
from scheduler.radio.own_loss import LossError
from scheduler.radio.scene import OUTSIDE, Scene, Stations, time_grid
from scheduler.radio.shadowing import Draws

# Tracks this close together differ only by rounding.
_SAME_PLACE_M = 1e-7
# How much finer a shadowed channel is sampled, with one station and with several.
_FINER = (5, 2)
# The step of a prediction that goes past the period's end.
_LATER_STEP_S = 0.5


class Scenes(NamedTuple):
    """Each is one step nearer the truth. A step that changes nothing repeats the object."""

    predicted: Scene
    from_exact_fixes: Scene
    true_motion: Scene
    true_ends: Scene
    true_channel: Scene


class Opened(NamedTuple):
    """A period before anyone has answered. Nothing in it depends on what schedulers did earlier."""

    period: Period
    """Its vehicles are those of the scenes that have a radio, and so are those `on_road`."""
    scenes: Scenes
    outlooks: tuple[Outlook, Outlook]
    """Of the predicted scene, and of the true one."""


def needs_everyone(job: Job) -> bool:
    """Otherwise only the vehicles in the cells are followed, so one cell in a large city stays cheap."""
    scenario = job.scenario
    is_network_wide = any(
        needs_of(job.code.get("scheduler", name).target).whole_network for name in scenario.schedulers
    )
    blocks = scenario.radio.v2v.vehicle_blockage is True
    return is_network_wide or scenario.demand.counts_outside or blocks or uses_roads(job)


def has_default_neighbours(scenario: Scenario) -> bool:
    """Without neighbours, every vehicle of a 3GPP cell would have the top rate, which no real network gives."""
    cell = scenario.cell
    is_lone = len(cell.stations_m or cell.stations_lonlat or ()) == 1
    return is_lone and cell.interferers_m is None and PRESETS[scenario.radio.preset].has_neighbours


def stations_of(scenario: Scenario, stations_m: Sequence[Point]) -> Stations:
    cell, serving_m = scenario.cell, np.array(stations_m, dtype=float)
    interferers_m = np.array(cell.interferers_m or (), dtype=float).reshape(-1, 2)
    if has_default_neighbours(scenario):
        angles = np.arange(6) * np.pi / 3
        interferers_m = serving_m + 2 * cell.radius_m * np.stack([np.cos(angles), np.sin(angles)], axis=1)
    return Stations(serving_m, interferers_m, cell.height_m, cell.radius_m, cell.shared_band)


@dataclass(frozen=True, eq=False)
class _UsersLoss:
    name: str
    plugin: Plugin

    def __call__(self, from_m: Floats, to_m: Floats) -> Any:
        with self.plugin.running(f"the path loss {self.name!r} failed", LossError):
            return self.plugin.target(from_m, to_m)


def radio_of(job: Job) -> Radio:
    radio, own = job.scenario.radio, job.code.plugins
    names = {"v2i_loss": radio.v2i.path_loss, "v2v_loss": radio.v2v.path_loss}
    return radio.build(
        **{role: _UsersLoss(name, own[role, name]) for role, name in names.items() if (role, name) in own}
    )


class SceneMaker:
    """One run's stations, radio, fleet, GPS receivers and predictor."""

    def __init__(self, job: Job, traffic: Traffic) -> None:
        self._scenario, self._tracks_vanish = job.scenario, traffic.tracks_vanish
        self._prediction = Prediction(job, traffic)
        self._needs_everyone = needs_everyone(job)
        self.radio, self.stations = radio_of(job), stations_of(job.scenario, traffic.stations_m)
        self.buildings, self.notes = find_buildings(job.scenario, traffic)

    def open(self, period: Period) -> Opened:
        scenario, radio = self._scenario, self.radio
        period, scene = self._needed(period)
        self._prediction.see(period)
        scene, n = replace(scene, times_s=time_grid(scenario.period_s)), scene.n_vehicles
        predicted = exact = self._prediction.predicted(scene, period, scenario.gps)
        if not gps.is_exact(scenario.gps):
            exact = self._prediction.predicted(scene, period, gps.EXACT)
        is_as_predicted = np.abs(scene.tracks_m - exact.tracks_m).max(initial=0) < _SAME_PLACE_M
        moved = ended = drawn = exact if is_as_predicted and np.isinf(exact.ends_s).all() else scene
        is_early = period.tracks.ends_s < scenario.period_s - SAME_TIME_S
        if is_early.any() and self._tracks_vanish:
            ended = drawn = moved.with_ends(np.where(is_early, period.tracks.ends_s.clip(min=0), np.inf))
        is_shadowed = bool(radio.v2i.shadowing_sigma_db or radio.v2v.shadowing_sigma_db)
        if is_shadowed or radio.v2v.vehicle_blockage == "chance":
            times_s = time_grid(scenario.period_s, _FINER[not scene.is_one_cell] if is_shadowed else 1)
            drawn = replace(scene, times_s=times_s, ends_s=ended.ends_s, draws=Draws(scenario.seed, period.ids))

        def until(seconds: float) -> Scene:
            times_s = np.arange(math.ceil(seconds / _LATER_STEP_S) + 1, dtype=np.float64) * _LATER_STEP_S
            return self._prediction.predicted(replace(scene, times_s=times_s), period, scenario.gps)

        is_equipped = has_radio(scenario, period.on_road)
        equipped = period if n == len(period.ids) else period.take(np.arange(n))
        on_road = [name for name, kept in zip(period.on_road, is_equipped.tolist(), strict=True) if kept]
        equipped = replace(equipped, on_road=on_road, on_road_m=period.on_road_m[is_equipped])
        truth = replace(drawn, motion=scene.motion, heading_deg=scene.heading_deg)
        outlooks = Outlook(predicted, truth, until), Outlook(drawn, truth)
        return Opened(equipped, Scenes(predicted, exact, moved, ended, drawn), outlooks)

    def _needed(self, period: Period) -> tuple[Period, Scene]:
        """The vehicles that this run needs, those with a radio first, and their true scene at the snapshot."""
        fleet, now = self._scenario.fleet, period.past[0.0]
        station_of = np.zeros(len(period.ids), np.intp)
        scene = Scene(
            self.radio, self.stations, np.zeros(1), lambda _: now.position_m[:, None],
            np.full(len(period.ids), np.inf), period.size_m, now.heading_deg, station_of, station_of == 0,
            buildings=self.buildings,
        )  # fmt: skip
        if self._scenario.traffic.kind != "drops":  # In a drop, all are members.
            station_of = scene.best_stations()
        is_equipped = has_radio(self._scenario, period.ids)
        if (counts := np.bincount(station_of[is_equipped] + 1, minlength=2)[1:]).max() > MAX_MEMBERS:
            raise InputError(
                f"station {counts.argmax()} has {counts.max():,} vehicles at {period.time_s:g} s, and a cell may have "
                f"{MAX_MEMBERS:,}. Lower cell.radius_m, or add stations."
            )
        is_needed = (station_of != OUTSIDE) | self._needs_everyone
        rows = np.append(np.flatnonzero(is_needed & is_equipped), np.flatnonzero(is_needed & ~is_equipped))
        period = period.take(rows)
        return period, replace(
            scene,
            motion=period.tracks.at,
            ends_s=scene.ends_s[rows],
            size_m=period.size_m,
            heading_deg=now.heading_deg[rows],
            station_of=station_of[rows],
            can_relay=_draw(period.ids[: is_equipped[rows].sum()], self._scenario.seed, fleet.relay_share, "willing"),
        )


def has_radio(scenario: Scenario, ids: Sequence[str]) -> Flags:
    return _draw(ids, scenario.seed, scenario.fleet.equipped_share, "equipped")


def _draw(ids: Sequence[str], seed: int, share: float, purpose: str) -> Flags:
    """Each vehicle draws once, so raising a share only adds vehicles."""
    if share == 1:
        return np.ones(len(ids), dtype=bool)
    return keyed.uniforms(keyed.keys(ids, seed, purpose), 1)[:, 0] < share
