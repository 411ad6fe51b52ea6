"""Calls a run's predictor with all that it may know, and checks its tracks."""

from dataclasses import replace
from functools import partial

import numpy as np

from cosim.errors import RunError
from cosim.scenario.job import Job, has_roads
from cosim.scenario.schema import Gps
from cosim.simulation import gps
from cosim.traffic.periods.period import Period
from cosim.traffic.source import Traffic
from scheduler.arrays import Flags, Floats, interpolate
from scheduler.needs import needs_of
from scheduler.prediction import Fixes
from scheduler.radio.scene import Scene
from scheduler.roads.seen import TrafficSoFar

# A predicted coordinate beyond this counts as infinite.
_MOST_COORDINATE_M = 1e12


def uses_roads(job: Job) -> bool:
    """Whether the predictor is given the roads: it does not decline them, and the traffic has them."""
    needed = needs_of(job.code.get("predictor", job.scenario.predictor).target).map
    return has_roads(job.scenario) and needed != "none"


class Prediction:
    """One run's predictor, and what it has seen of the traffic so far."""

    def __init__(self, job: Job, traffic: Traffic) -> None:
        self._scenario = job.scenario
        self._name = job.scenario.predictor
        self._predictor = job.code.get("predictor", self._name)
        self._fix_ages_s = gps.fix_ages_s(needs_of(self._predictor.target).fixes, traffic.step_s)
        self._seen: TrafficSoFar | None = None
        """None if the predictor is not given the roads."""
        if uses_roads(job) and traffic.road_map:
            self._seen = TrafficSoFar(traffic.road_map.roads)
        self._last_seen_period = -1

    def see(self, period: Period) -> None:
        """Add a period's snapshot to the traffic so far. A period that is no later than the last starts that afresh."""
        if not self._seen or not period.ids:
            return
        if period.number <= self._last_seen_period:
            self._seen = TrafficSoFar(self._seen.roads)
        fixes = gps.fixes(period, [0.0], self._scenario.gps, self._scenario.seed)
        self._seen = self._seen.after(period.ids, fixes.on_lanes(self._seen.roads).lane, fixes.speed_mps[:, -1])
        self._last_seen_period = period.number

    def predicted(self, scene: Scene, period: Period, receiver: Gps) -> Scene:
        """The scene with predicted tracks in place of its own.

        Parameters
        ----------
        scene : Scene
            Its vehicles are the period's, and its times are those to predict.
        period : Period
            Only its past is used.
        receiver : Gps
            The errors of the fixes from which the predictor works.

        Raises
        ------
        RunError
            If the predictor fails, or its tracks have the wrong shape or are not finite.
        """
        if not period.ids:
            return scene
        times_s = scene.times_s
        fixes = self._fixes(period, receiver, n_equipped=scene.n_vehicles)
        heading_deg = fixes.heading_deg[:, -1].copy()
        with self._predictor.running(f"predictor {self._name!r} failed {period.when()}"):
            tracks_m = np.array(self._predictor.target(fixes, times_s.copy()), dtype=float)
        self._check(tracks_m, period, n_times=len(times_s))

        # A vehicle that has left stays at its last position.
        is_gone = _is_gone(tracks_m)
        last_time = len(times_s) - 1 - is_gone.sum(axis=1)
        last_m = tracks_m[np.arange(len(tracks_m)), last_time]
        tracks_m = np.where(is_gone[..., None], last_m[:, None], tracks_m)
        ends_s = np.where(is_gone[:, -1], times_s[last_time], np.inf)
        return replace(scene, motion=partial(interpolate, tracks_m, times_s), ends_s=ends_s, heading_deg=heading_deg)

    def _fixes(self, period: Period, receiver: Gps, n_equipped: int) -> Fixes:
        """What the predictor is told. The vehicles after the equipped ones have no radio, and no GPS errors either."""
        fixes = gps.fixes(period, self._fix_ages_s, receiver, self._scenario.seed)
        if n_equipped < len(period.ids) and not gps.is_exact(receiver):
            exact = gps.fixes(period, self._fix_ages_s, gps.EXACT, seed=0)
            fixes.times_s[n_equipped:] = exact.times_s[n_equipped:]
            fixes.position_m[n_equipped:] = exact.position_m[n_equipped:]
            fixes.speed_mps[n_equipped:] = exact.speed_mps[n_equipped:]
            fixes.heading_deg[n_equipped:] = exact.heading_deg[n_equipped:]
        if not self._seen:
            return fixes
        routes = None
        if period.routes:
            routes = tuple(period.routes.get(vehicle, ()) for vehicle in period.ids)
        return replace(fixes, roads=self._seen.roads, traffic=self._seen, routes=routes)

    def _check(self, tracks_m: Floats, period: Period, n_times: int) -> None:
        shape = (len(period.ids), n_times, 2)
        if tracks_m.shape != shape:
            problem = f"tracks of shape {tracks_m.shape}, not (vehicle, time, xy) = {shape}"
            raise RunError(f"predictor {self._name!r} returned {problem}, {period.when()}.")
        is_gone = _is_gone(tracks_m)
        comes_back = is_gone[:, :-1] & ~is_gone[:, 1:]
        if is_gone[:, 0].any() or comes_back.any() or (np.abs(tracks_m) > _MOST_COORDINATE_M).any():
            fix = "Fixes from before a vehicle appeared are NaN; the last one never is."
            raise RunError(f"predictor {self._name!r} returned positions that are not finite {period.when()}. {fix}")


def _is_gone(tracks_m: Floats) -> Flags:
    """[vehicle, time]. NaN from some time on means that a vehicle is expected to have left."""
    return np.isnan(tracks_m[..., 0]) | np.isnan(tracks_m[..., 1])
