"""The same period five times over, from what was predicted to what really happened."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cosim.errors import InputError
from cosim.scenario.job import Job
from cosim.scenario.schema import MAX_MEMBERS, Scenario
from cosim.simulation import gps
from cosim.simulation.channels import radio_of, stations_of, surroundings_of, with_measurements
from cosim.simulation.predicting import Prediction, uses_roads
from cosim.simulation.reporting import Reports
from cosim.traffic.periods.period import Period
from cosim.traffic.source import SAME_TIME_S, Traffic
from scheduler import keyed
from scheduler.arrays import Flags, Indices
from scheduler.needs import needs_of
from scheduler.outlook import Outlook
from scheduler.radio.channel import Channel
from scheduler.radio.membership import best_stations
from scheduler.radio.scene import Scene, time_grid
from scheduler.radio.shadowing import Draws
from scheduler.radio.stations import OUTSIDE

if TYPE_CHECKING:
    from scheduler.radio.sinr_map import SinrMap

# Tracks this close together differ only by rounding.
_SAME_PLACE_M = 1e-7
# A shadowed channel changes within metres, so it is sampled this much more finely. Several cells take far more work,
# and are held to 0.5% where one is held to 0.1%.
_FINER_IN_ONE_CELL = 5
_FINER_IN_SEVERAL_CELLS = 2
# The step of a prediction that goes past the period's end.
_LATER_STEP_S = 0.5


class Scenes(NamedTuple):
    """Each is one step nearer the truth. A step that changes nothing repeats the object, which is credited once."""

    predicted: Scene
    """From the GPS fixes, on the mean channel."""
    from_exact_fixes: Scene
    """The same prediction, from fixes with no error."""
    true_motion: Scene
    """On the true tracks, which go straight on after their ends."""
    true_ends: Scene
    """The same, but vehicles leave when their tracks end."""
    true_channel: Scene
    """The same on the drawn channel. This is what is realized."""


class Opened(NamedTuple):
    """A period before anyone has answered. Nothing in it depends on what schedulers did earlier."""

    period: Period
    """Its vehicles are those of the scenes that have a radio, and so are those `on_road`."""
    scenes: Scenes
    predicted_outlook: Outlook
    true_outlook: Outlook
    """For a scheduler that declares that it needs the true scene."""
    reports: Reports


def needs_everyone(job: Job) -> bool:
    """Whether the run follows all vehicles. Following only the members keeps one cell in a large city cheap."""
    scenario = job.scenario
    needs = [needs_of(job.code.get("scheduler", name).target) for name in scenario.schedulers]
    is_network_wide = any(own.whole_network for own in needs)
    real_vehicles_block = scenario.radio.v2v.vehicle_blockage is True
    return is_network_wide or scenario.demand.counts_outside or real_vehicles_block or uses_roads(job)


class SceneMaker:
    """Makes the scenes of one run's periods, from its channel, fleet, GPS receivers and predictor.

    Attributes
    ----------
    channel : Channel
        The mean channel.
    campaign : Campaign or None
        The measurements to which it was fitted.
    notes : list of str
        What the user should know of how the maps were read.
    """

    def __init__(self, job: Job, traffic: Traffic) -> None:
        self._scenario = job.scenario
        self._tracks_vanish = traffic.tracks_vanish
        self._prediction = Prediction(job, traffic)
        self._needs_everyone = needs_everyone(job)
        self.radio = radio_of(job)
        surroundings, map_notes = surroundings_of(job.scenario, traffic)
        self.stations, station_notes = stations_of(job.scenario, traffic, self.radio, surroundings.buildings)
        surroundings, self.campaign = with_measurements(job, traffic, surroundings)
        self.notes = [*station_notes, *map_notes]
        if self.campaign:
            self.notes += self.campaign.notes(self.stations)
        self.buildings = surroundings.buildings
        self.channel = Channel(self.radio, self.stations, surroundings)
        self._mean_map = _sinr_map(self.channel)
        self._drawn_map = self._mean_map
        if self.radio.v2i.shadowing_sigma_db:  # A station's shadowing belongs to the place, and needs no vehicles.
            self._drawn_map = _sinr_map(self.channel.drawn(Draws(job.scenario.seed, ids=())))

    def open(self, period: Period) -> Opened:
        """Take the snapshot, predict from it, and make the period's scenes."""
        period, moving = self._true_motion(period)
        self._prediction.see(period)
        scenes = self._scenes(period, moving)

        def predicted_for(seconds: float) -> Scene:
            times_s = np.arange(math.ceil(seconds / _LATER_STEP_S) + 1, dtype=np.float64) * _LATER_STEP_S
            return self._prediction.predicted(replace(moving, times_s=times_s), period, self._scenario.gps)

        # Where all goes as predicted, the last scene is the predicted one. This one has the true tracks in any case.
        truth = replace(scenes.true_channel, motion=moving.motion, heading_deg=moving.heading_deg)
        return Opened(
            period=self._with_radios_only(period, moving.n_vehicles),
            scenes=scenes,
            predicted_outlook=Outlook(scenes.predicted, truth, predicted_for),
            true_outlook=Outlook(scenes.true_channel, truth),
            reports=Reports(self._scenario, period, truth),
        )

    def _scenes(self, period: Period, moving: Scene) -> Scenes:
        scenario = self._scenario
        predicted = self._prediction.predicted(moving, period, scenario.gps)

        from_exact_fixes = predicted
        if not gps.is_exact(scenario.gps):
            from_exact_fixes = self._prediction.predicted(moving, period, gps.EXACT)

        error_m = np.abs(moving.tracks_m - from_exact_fixes.tracks_m).max(initial=0)
        is_as_predicted = error_m < _SAME_PLACE_M and np.isinf(from_exact_fixes.ends_s).all()
        true_motion = from_exact_fixes if is_as_predicted else moving

        true_ends = true_motion
        ends_early = period.tracks.ends_s < scenario.period_s - SAME_TIME_S
        if ends_early.any() and self._tracks_vanish:
            true_ends = true_motion.with_ends(np.where(ends_early, period.tracks.ends_s.clip(min=0), np.inf))

        true_channel = true_ends
        is_shadowed = bool(self.radio.v2i.shadowing_sigma_db or self.radio.v2v.shadowing_sigma_db)
        if is_shadowed or self.radio.v2v.vehicle_blockage == "chance":
            finer = _FINER_IN_ONE_CELL if moving.is_one_cell else _FINER_IN_SEVERAL_CELLS
            true_channel = replace(
                moving,
                channel=self.channel.drawn(Draws(scenario.seed, period.ids)),
                times_s=time_grid(scenario.period_s, finer if is_shadowed else 1),
                ends_s=true_ends.ends_s,
                sinr_map=self._drawn_map,
            )
        return Scenes(predicted, from_exact_fixes, true_motion, true_ends, true_channel)

    def _true_motion(self, period: Period) -> tuple[Period, Scene]:
        """The vehicles that this run needs, those with a radio first, and the scene of their true tracks."""
        scenario = self._scenario
        if scenario.traffic.kind == "drops":  # In a drop, all are members.
            station_of = np.zeros(len(period.ids), np.intp)
        else:
            station_of = best_stations(self.channel, period.past[0.0].position_m)
        is_equipped = has_radio(scenario, period.ids)
        _refuse_crowded_cell(station_of[is_equipped], period.time_s)

        is_needed = (station_of != OUTSIDE) | self._needs_everyone
        equipped = np.flatnonzero(is_needed & is_equipped)
        rows = np.append(equipped, np.flatnonzero(is_needed & ~is_equipped))
        period = period.take(rows)
        scene = Scene(
            channel=self.channel,
            times_s=time_grid(scenario.period_s),
            motion=period.tracks.at,
            ends_s=np.full(len(rows), np.inf),
            size_m=period.size_m,
            heading_deg=period.past[0.0].heading_deg,
            station_of=station_of[rows],
            can_relay=_draw(period.ids[: len(equipped)], scenario.seed, scenario.fleet.relay_share, "willing"),
            sinr_map=self._mean_map,
        )
        return period, scene

    def _with_radios_only(self, period: Period, n_equipped: int) -> Period:
        if n_equipped < len(period.ids):
            period = period.take(np.arange(n_equipped))
        is_equipped = has_radio(self._scenario, period.on_road)
        on_road = [name for name, is_kept in zip(period.on_road, is_equipped.tolist(), strict=True) if is_kept]
        return replace(period, on_road=on_road, on_road_m=period.on_road_m[is_equipped])


def _sinr_map(channel: Channel) -> "SinrMap | None":
    """A map for a smooth channel of several cells. One cell is worked out exactly, and so is a user's own loss."""
    if channel.stations.n_serving == 1 or not channel.is_smooth or callable(channel.radio.v2i.path_loss):
        return None
    from scheduler.radio.sinr_map import SinrMap  # Loads Numba.

    return SinrMap(channel)


def _refuse_crowded_cell(station_of: Indices, time_s: float) -> None:
    counts = np.bincount(station_of[station_of != OUTSIDE], minlength=1)
    if counts.max() > MAX_MEMBERS:
        raise InputError(
            f"station {counts.argmax()} has {counts.max():,} vehicles at {time_s:g} s, and a cell may have "
            f"{MAX_MEMBERS:,}. Lower cell.radius_m, or add stations."
        )


def has_radio(scenario: Scenario, ids: Sequence[str]) -> Flags:
    """Which of these vehicles [vehicle] are equipped, by `fleet.equipped_share`."""
    return _draw(ids, scenario.seed, scenario.fleet.equipped_share, "equipped")


def _draw(ids: Sequence[str], seed: int, share: float, purpose: str) -> Flags:
    """Each vehicle draws once, so raising a share only adds vehicles."""
    if share == 1:
        return np.ones(len(ids), dtype=bool)
    return keyed.uniforms(keyed.keys(ids, seed, purpose), 1)[:, 0] < share
