"""The same cell five times over, from what was predicted to what really happened."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cosim.errors import RunError
from cosim.scenario.job import Job
from cosim.scenario.schema import Gps
from cosim.simulation import fleet, gps
from cosim.simulation.radio import interferers_of, radio_of
from cosim.traffic.periods.period import CellPeriod
from cosim.traffic.source import SAME_TIME_S, Traffic
from scheduler.arrays import Floats
from scheduler.links import Links
from scheduler.radio.scene import Bodies, Bystanders, Scene, Site
from scheduler.radio.shadowing import Draws
from scheduler.radio.time_grid import time_grid

_EXACT_GPS = Gps.model_construct()
# Tracks this close together differ only by rounding.
_SAME_PLACE_M = 1e-7


class Worlds(NamedTuple):
    """Each is one step nearer the truth. A step that changes nothing repeats the object."""

    predicted: Links
    from_exact_fixes: Links
    true_motion: Links
    true_ends: Links
    true_channel: Links


class WorldMaker:
    """One run's radio, GPS receivers and predictor."""

    def __init__(self, job: Job, traffic: Traffic, fix_ages_s: Sequence[float]) -> None:
        stations_m, self._tracks_vanish = traffic.stations_m, traffic.tracks_vanish
        self._scenario, self._fix_ages_s = job.scenario, fix_ages_s
        self._predictor = job.code.get("predictor", job.scenario.predictor)
        self._radio = radio_of(job)
        self._times_s = time_grid(job.scenario.period_s, self._radio)
        cell, everywhere_m = job.scenario.cell, (*stations_m, *interferers_of(job.scenario, stations_m))
        self._sites = []
        for own, here in enumerate(stations_m):
            others = [n for n in range(0 if cell.shared_band else len(stations_m), len(everywhere_m)) if n != own]
            self._sites.append(Site(here, cell.height_m, tuple(everywhere_m[n] for n in others), (own, *others)))

    def make(self, cell: CellPeriod, others: CellPeriod | None) -> Worlds:
        """`cell` has the members, and `others` the vehicles in the cell that have no radio."""
        scenario, radio = self._scenario, self._radio
        tracks_m, bodies = self._predict(cell, scenario.gps)
        bystanders = Bystanders(*self._predict(others, _EXACT_GPS)) if others else None
        site, willing = self._sites[cell.station], fleet.is_willing(cell.ids, scenario)
        scene = Scene(tracks_m, self._times_s, radio, site, bodies=bodies, can_relay=willing, bystanders=bystanders)
        predicted = exact = Links(scene.with_blockage())
        if not gps.is_exact(scenario.gps):
            tracks_m, bodies = self._predict(cell, _EXACT_GPS)
            scene = replace(scene, tracks_m=tracks_m, bodies=bodies)
            exact = Links(scene.with_blockage())

        moved, true_m = exact, cell.tracks.at(self._times_s)
        if others and bystanders:
            bystanders = replace(bystanders, tracks_m=others.tracks.at(self._times_s))
        if others or np.abs(true_m - tracks_m).max(initial=0) >= _SAME_PLACE_M:
            scene = replace(scene, tracks_m=true_m, bystanders=bystanders)
            moved = Links(scene.with_blockage())

        ended, ends_s = moved, self._ends_s(cell)
        if others and bystanders:
            bystanders = replace(bystanders, ends_s=self._ends_s(others))
        if ends_s is not None or (bystanders and bystanders.ends_s is not None):
            ended = Links(replace(scene, ends_s=ends_s, bystanders=bystanders).with_blockage())

        drawn = ended
        if radio.v2i.shadowing_sigma_db or radio.v2v.shadowing_sigma_db or radio.v2v.vehicle_blockage == "chance":
            fine_s = time_grid(scenario.period_s, radio, shadowed=True)
            shadowing = Draws(scenario.seed, cell.ids)
            drawn = Links(replace(ended.scene, tracks_m=cell.tracks.at(fine_s), times_s=fine_s, shadowing=shadowing))
        return Worlds(predicted, exact, moved, ended, drawn)

    def _ends_s(self, cell: CellPeriod) -> Floats | None:
        early = cell.tracks.ends_s < self._scenario.period_s - SAME_TIME_S
        vanish = early.any() and self._tracks_vanish
        return np.where(early, cell.tracks.ends_s, np.inf) if vanish else None

    def _predict(self, cell: CellPeriod, receiver: Gps) -> tuple[Floats, Bodies]:
        name, shape = self._scenario.predictor, (len(cell.ids), len(self._times_s), 2)
        if not cell.ids:
            return np.zeros(shape), Bodies(cell.size_m, np.zeros(0))
        fixes = gps.fixes(cell, self._fix_ages_s, receiver, self._scenario.seed)
        bodies = Bodies(cell.size_m, fixes.heading_deg[:, -1].copy())
        with self._predictor.running(f"predictor {name!r} failed {cell.when}"):
            tracks_m = np.array(self._predictor.target(fixes, self._times_s.copy()), dtype=float)
        if tracks_m.shape != shape:
            problem = f"tracks of shape {tracks_m.shape}, not (vehicle, time, xy) = {shape}"
            raise RunError(f"predictor {name!r} returned {problem}, {cell.when}.")
        if not np.all(np.abs(tracks_m) < 1e12):
            fix = "Fixes from before a vehicle appeared are NaN; the last one never is."
            raise RunError(f"predictor {name!r} returned positions that are not finite {cell.when}. {fix}")
        return tracks_m, bodies
