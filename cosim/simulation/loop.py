"""One period in, its results out: fixes, prediction, schedules, credit. No files and no terminal."""

import copy
import inspect
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim import keyed
from cosim.errors import RunError
from cosim.scenario.job import Job
from cosim.scenario.schema import Gps
from cosim.scenario.user_code import blamed
from cosim.simulation import gps
from cosim.simulation.credit import Bits, Credit, Worlds, credit, whole
from cosim.simulation.shadowing import DrawnShadowing
from cosim.traffic.periods.period import CellPeriod
from cosim.traffic.source import SAME_TIME_S
from scheduler import Outcome, Schedule
from scheduler.arrays import Flags, Floats
from scheduler.needs import needs_of
from scheduler.problem import Context, make_problem
from scheduler.radio.bands import Point
from scheduler.radio.links import Links
from scheduler.radio.scene import Scene, Site
from scheduler.radio.time_grid import time_grid
from scheduler.schedule import check_schedule

_EXACT_GPS = Gps.model_construct()
# Tracks this close together differ only by rounding.
_SAME_PLACE_M = 1e-7


@dataclass(frozen=True)
class CellResult:
    cell: CellPeriod
    times_s: Floats
    true_m: Floats
    """[vehicle, time, xy], straight on after a track's end."""
    predicted_m: Floats
    ends_s: Floats
    ended_early: Flags
    noncoop_bits: Bits
    credits: dict[str, Credit]


class Loop:
    """One run's radio, predictor and schedulers, applied period after period."""

    def __init__(self, job: Job, stations_m: Sequence[Point], fix_ages_s: Sequence[float]) -> None:
        self._job, self._scenario, self._fix_ages_s = job, job.scenario, fix_ages_s
        self._radio = job.scenario.radio.build()
        self._times_s = time_grid(job.scenario.period_s, self._radio)
        cell = job.scenario.cell
        self._sites = [
            Site(
                here,
                cell.height_m,
                (*cell.interferers_m, *(s for s in stations_m if cell.shared_band and s != here)),
            )
            for here in stations_m
        ]
        self._schedulers = [{name: self._make(name) for name in job.scenario.schedulers} for _ in stations_m]
        self.seconds = dict.fromkeys(job.scenario.schedulers, 0.0)

    def step(self, cell: CellPeriod) -> CellResult:
        ends_s = cell.tracks.times_s[cell.tracks.last]
        ended_early = ends_s < self._scenario.period_s - SAME_TIME_S
        vanishing = ended_early.any() and self._scenario.traffic.track_end == "vanish"
        true_m = cell.tracks.at(self._times_s)
        worlds = self._worlds(cell, true_m, np.where(ended_early, ends_s, np.inf) if vanishing else None)
        noncoop_bits = whole(worlds.true_channel.direct_bits)
        credits = {name: self._play(name, cell, worlds, noncoop_bits) for name in self._scenario.schedulers}
        predicted_m = worlds.predicted.scene.tracks_m
        return CellResult(cell, self._times_s, true_m, predicted_m, ends_s, ended_early, noncoop_bits, credits)

    def _worlds(self, cell: CellPeriod, true_m: Floats, ends_s: Floats | None) -> Worlds:
        scenario, radio, site = self._scenario, self._radio, self._sites[cell.station]

        def links(tracks_m: Floats, ends_s: Floats | None = None) -> Links:
            return Links(Scene(tracks_m, self._times_s, radio, site, ends_s))

        predicted = exact = links(self._predict(cell, scenario.gps))
        if not gps.is_exact(scenario.gps):
            exact = links(self._predict(cell, _EXACT_GPS))
        moved = exact if np.abs(true_m - exact.scene.tracks_m).max(initial=0) < _SAME_PLACE_M else links(true_m)
        ended = drawn = moved if ends_s is None else links(true_m, ends_s=ends_s)
        if radio.v2i.shadowing_sigma_db or radio.v2v.shadowing_sigma_db:
            fine_s = time_grid(scenario.period_s, radio, shadowed=True)
            shadowing = DrawnShadowing(radio, scenario.seed, cell.station, cell.ids)
            drawn = Links(Scene(cell.tracks.at(fine_s), fine_s, radio, site, ends_s, shadowing))
        return Worlds(predicted, exact, moved, ended, drawn)

    def _predict(self, cell: CellPeriod, receiver: Gps) -> Floats:
        name, shape = self._scenario.predictor, (len(cell.ids), len(self._times_s), 2)
        if not cell.ids:
            return np.zeros(shape)
        fixes = gps.fixes(cell, self._fix_ages_s, receiver, self._scenario.seed)
        with blamed(f"predictor {name!r} failed {_when(cell)}"):
            tracks_m = np.array(self._job.code.predictor(name)(fixes, self._times_s.copy()), dtype=float)
        if tracks_m.shape != shape:
            problem = f"tracks of shape {tracks_m.shape}, not (vehicle, time, xy) = {shape}"
            raise RunError(f"predictor {name!r} returned {problem}, {_when(cell)}.")
        if not np.all(np.abs(tracks_m) < 1e12):
            fix = "Fixes from before a vehicle appeared are NaN; the last one never is."
            raise RunError(f"predictor {name!r} returned positions that are not finite {_when(cell)}. {fix}")
        return tracks_m

    def _make(self, name: str) -> tuple[Callable[..., Any], dict[str, Any]]:
        """A scheduler for one station, and the keyword arguments to call it with."""
        target, params = self._job.code.scheduler(name), copy.deepcopy(self._scenario.params.get(name, {}))
        if not inspect.isclass(target):
            return target, params
        with blamed(f"scheduler {name!r} could not be made"):
            made: Any = target(**params)
        return made, {}

    def _play(self, name: str, cell: CellPeriod, worlds: Worlds, noncoop_bits: Bits) -> Credit:
        choose, params = self._schedulers[cell.station][name]
        if knows_truth := needs_of(choose).true_world:
            worlds = Worlds._make([worlds.true_channel] * len(worlds))
        if not cell.ids:
            return credit(Schedule(), worlds)
        seed = keyed.key(self._scenario.seed, "problem", cell.station, cell.period) >> 33
        problem = make_problem(worlds.predicted, Context(cell.ids, cell.time_s, seed, cell.station, not knows_truth))
        started = time.perf_counter()
        with blamed(f"scheduler {name!r} failed {_when(cell)}"):
            answer = choose(problem, **params)
        self.seconds[name] += time.perf_counter() - started
        try:
            schedule = check_schedule(answer, len(cell.ids))
        except ValueError as error:
            raise RunError(f"scheduler {name!r} returned an invalid schedule {_when(cell)}: {error}.") from error
        result = credit(schedule, worlds)
        if hasattr(choose, "observe"):
            with blamed(f"scheduler {name!r} failed in observe() {_when(cell)}"):
                choose.observe(Outcome(cell.ids, result.realized_bits.astype(float), noncoop_bits.astype(float)))
        return result


def _when(cell: CellPeriod) -> str:
    return f"in period {cell.period} (time {cell.time_s:g} s, station {cell.station})"
