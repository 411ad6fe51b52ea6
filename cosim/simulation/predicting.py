"""Calls a run's predictor with all that it may know, and checks its tracks."""

from dataclasses import replace
from functools import partial

import numpy as np

from cosim.errors import InputError, RunError
from cosim.scenario.job import Job
from cosim.scenario.schema import Gps
from cosim.simulation import gps
from cosim.traffic.periods.period import Period
from cosim.traffic.source import Traffic
from scheduler.arrays import interpolate
from scheduler.needs import needs_of
from scheduler.radio.scene import Scene
from scheduler.roads.seen import TrafficSoFar


def uses_roads(job: Job) -> bool:
    """Whether the predictor is given the roads. It refuses traffic that lacks what the predictor needs."""
    name, traffic = job.scenario.predictor, job.scenario.traffic
    needed = needs_of(job.code.get("predictor", name).target).map
    has_roads = traffic.kind in ("highway", "sumo") or bool(getattr(traffic, "net_file", None))
    if needed == "routes" and traffic.kind in ("trace", "drops"):
        raise InputError(f'{job.name}: the predictor {name!r} needs live SUMO for the routes. On a trace, use "road".')
    if needed in ("roads", "routes") and not has_roads:
        fix = "Drops have none." if traffic.kind == "drops" else "Name its .net.xml as traffic.net_file."
        raise InputError(f"{job.name}: the predictor {name!r} needs the road network. {fix}")
    return has_roads and needed != "none"


class Prediction:
    def __init__(self, job: Job, traffic: Traffic) -> None:
        self._scenario, self._predictor = job.scenario, job.code.get("predictor", job.scenario.predictor)
        self._fix_ages_s = gps.fix_ages_s(needs_of(self._predictor.target).fixes, traffic.step_s)
        road_map = traffic.road_map if uses_roads(job) else None
        self._seen, self._last = TrafficSoFar(road_map.roads) if road_map else None, -1

    def see(self, period: Period) -> None:
        """Add a snapshot to the traffic so far. An earlier period than the last starts that afresh."""
        if self._seen and period.ids:
            seen = self._seen if period.number > self._last else TrafficSoFar(self._seen.roads)
            fixes = gps.fixes(period, [0.0], self._scenario.gps, self._scenario.seed)
            self._seen = seen.after(period.ids, fixes.on_lanes(seen.roads).lane, fixes.speed_mps[:, -1])
            self._last = period.number

    def predicted(self, scene: Scene, period: Period, receiver: Gps) -> Scene:
        """Vehicles with no radio have no GPS errors either."""
        if not period.ids:
            return scene
        name, times_s, n = self._scenario.predictor, scene.times_s, len(period.ids)
        fixes = gps.fixes(period, self._fix_ages_s, receiver, self._scenario.seed)
        if scene.n_vehicles < n and not gps.is_exact(receiver):
            exact = gps.fixes(period, self._fix_ages_s, gps.EXACT, 0)
            for part in ("times_s", "position_m", "speed_mps", "heading_deg"):
                getattr(fixes, part)[scene.n_vehicles :] = getattr(exact, part)[scene.n_vehicles :]
        if self._seen:
            routes = tuple(period.routes.get(name, ()) for name in period.ids) if period.routes else None
            fixes = replace(fixes, roads=self._seen.roads, traffic=self._seen, routes=routes)
        heading_deg = fixes.heading_deg[:, -1].copy()
        with self._predictor.running(f"predictor {name!r} failed {period.when()}"):
            tracks_m = np.array(self._predictor.target(fixes, times_s.copy()), dtype=float)
        if tracks_m.shape != (n, len(times_s), 2):
            problem = f"tracks of shape {tracks_m.shape}, not (vehicle, time, xy) = {(n, len(times_s), 2)}"
            raise RunError(f"predictor {name!r} returned {problem}, {period.when()}.")
        # NaN from some time on means that the vehicle is expected to have left.
        is_gone = np.isnan(tracks_m).any(axis=2)
        if is_gone[:, 0].any() or (is_gone[:, :-1] & ~is_gone[:, 1:]).any() or (np.abs(tracks_m) > 1e12).any():
            fix = "Fixes from before a vehicle appeared are NaN; the last one never is."
            raise RunError(f"predictor {name!r} returned positions that are not finite {period.when()}. {fix}")
        last = len(times_s) - 1 - is_gone.sum(axis=1)
        tracks_m = np.where(is_gone[..., None], tracks_m[np.arange(n), last, None], tracks_m)
        ends_s = np.where(is_gone[:, -1], times_s[last], np.inf)
        return replace(scene, motion=partial(interpolate, tracks_m, times_s), ends_s=ends_s, heading_deg=heading_deg)
