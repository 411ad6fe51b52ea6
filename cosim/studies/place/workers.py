"""The two passes of traffic that `place` needs, each in a worker: one to choose layouts, and one to judge them."""

import hashlib
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cosim.processes.parallel import Progress
from cosim.results.writer import map_json
from cosim.scenario.job import Job
from cosim.simulation.channels import radio_of, surroundings_of
from cosim.simulation.simulator import clock_of
from cosim.studies.place import candidates
from cosim.studies.place.estimate import Survey
from cosim.studies.place.signals import signals
from cosim.studies.place.visits import Visits, follow, visits_of
from cosim.studies.sweeps.grid import GridRun
from cosim.studies.sweeps.recordings import PortableRecording, record_in
from cosim.studies.sweeps.workers import Orders, checked_worker
from cosim.traffic.geo import Projection
from cosim.traffic.maps.sites import Sites
from cosim.traffic.periods.period import Period
from cosim.traffic.periods.stream import PeriodStream
from cosim.traffic.source import Traffic
from cosim.traffic.sources import open_traffic, period_stream
from scheduler.arrays import Floats
from scheduler.radio.paths import Surroundings


class Surveyed(NamedTuple):
    """What the first pass has found."""

    survey: Survey
    frame: Projection | None
    """Set where the user's own coordinates are degrees."""
    road_json: str
    notes: list[str]
    traffic_sha256: str
    """Tells whether the full runs have other traffic."""


def survey_traffic(run: GridRun, orders: Orders, sites: Sites | None, kept: int, progress: Progress) -> Surveyed:
    """Go through the traffic, and gather all that the estimate needs.

    Parameters
    ----------
    run : GridRun
        The scenario, on the seed of the search.
    orders : Orders
    sites : Sites or None
        The user's candidates. None for sites beside the roads.
    kept : int
        How many of the scenario's own stations stay.
    progress : Progress
    """
    with checked_worker([run], orders) as unpacked, open_traffic(run.scenario) as traffic:
        job = Job(run.name, run.scenario, unpacked.code)
        radius_m = job.scenario.cell.radius_m
        offered = None
        if sites and traffic.road_m:  # Where the lanes are known, wrong sites are refused before SUMO takes a step.
            offered = candidates.in_reach(sites, traffic, np.zeros((0, 2)), radius_m)
        surroundings, _ = surroundings_of(job.scenario, traffic)
        buildings = surroundings.buildings
        digest = hashlib.sha256()

        def periods() -> Iterator[Period]:
            for clock, period in _all_vehicles(job, traffic):
                progress(period.number, clock.n_periods, "Periods")
                digest.update(period.on_road_m.tobytes())
                yield period

        followed = follow(job.scenario, periods())
        visits = visits_of(job, followed)
        if not sites:
            offered = candidates.beside_the_roads(followed.places_m, followed.moves_m, traffic, buildings)
        elif not offered:
            offered = candidates.in_reach(sites, traffic, followed.places_m, radius_m)
        assert offered
        kept_m = np.reshape(traffic.stations_m[:kept], (-1, 2))
        sites_m = _without_repeats(np.concatenate([kept_m, offered.sites_m]))
        return Surveyed(
            survey=survey_of(job, visits, sites_m, surroundings),
            frame=traffic.frame,
            road_json=map_json(traffic, buildings),
            notes=offered.notes,
            traffic_sha256=digest.hexdigest(),
        )


def record_traffic(run: GridRun, orders: Orders, progress: Progress) -> PortableRecording:
    """Record the traffic on which all full runs are made."""
    with (
        checked_worker([run], orders) as unpacked,
        open_traffic(run.scenario) as traffic,
        tempfile.TemporaryDirectory() as scratch,
    ):
        stream = _all_vehicles(Job(run.name, run.scenario, unpacked.code), traffic)
        return PortableRecording.of(run.name, run.scenario, record_in(Path(scratch), traffic, stream))


def survey_of(job: Job, visits: Visits, sites_m: Floats, surroundings: Surroundings) -> Survey:
    """The survey for these visits and sites [site, xy]. It holds none of the user's code, and so can go anywhere."""
    cell = job.scenario.cell
    interferers_m = np.reshape(cell.interferers_m or (), (-1, 2))
    interference = signals(job, interferers_m, visits.spots_m, surroundings).sum(axis=0)
    signal = signals(job, sites_m, visits.spots_m, surroundings) / (1 + interference)
    return Survey(
        visits=visits,
        sites_m=sites_m,
        signal=signal.astype(np.float32),
        # Only the band's rates are used, so any built-in law may stand in for the user's own.
        band=replace(radio_of(job).v2i, path_loss="rma_los"),
        radius_m=cell.radius_m,
        shared_band=cell.shared_band,
        demand=job.scenario.demand,
    )


def _all_vehicles(job: Job, traffic: Traffic) -> PeriodStream:
    """A station may come to stand anywhere, so no vehicle is left out."""
    return period_stream(job.scenario, traffic, [clock_of(job, traffic)], np.inf)


def _without_repeats(places_m: Floats) -> Floats:
    _, first = np.unique(places_m, axis=0, return_index=True)
    return places_m[np.sort(first)]
