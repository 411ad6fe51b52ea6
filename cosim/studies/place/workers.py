"""The two passes of traffic that `place` needs, each in a worker: one to choose layouts, and one to judge them."""

import hashlib
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cosim.processes.parallel import Progress
from cosim.results.road_file import map_json
from cosim.scenario.classes import Classes
from cosim.scenario.job import Job
from cosim.scenario.schema import OTHER, Scenario
from cosim.simulation.channels import radio_of, surroundings_of, with_measurements
from cosim.simulation.simulator import clock_of
from cosim.studies.place.candidates import beside_the_roads
from cosim.studies.place.carriers import carrier_notes, on_the_kept_carrier
from cosim.studies.place.estimate import Survey
from cosim.studies.place.measures import judged_classes
from cosim.studies.place.offer import Offer, count_sites, make_offer, new_rows, own_rows, says_more_than_places
from cosim.studies.place.question import check_count
from cosim.studies.place.signals import signals_of, without_own_code
from cosim.studies.place.visits import Followed, Visits, follow, visits_of
from cosim.studies.sweeps.grid import GridRun
from cosim.studies.sweeps.recordings import PortableRecording, record_in
from cosim.studies.sweeps.workers import Orders, checked_worker
from cosim.traffic.geo import Projection
from cosim.traffic.maps.globe import Globe, credit_notes, globe_of
from cosim.traffic.periods.period import Period
from cosim.traffic.periods.stream import PeriodStream
from cosim.traffic.sites.placing import place_sites
from cosim.traffic.sites.reading import SiteTable
from cosim.traffic.source import Traffic
from cosim.traffic.sources import open_traffic, period_stream
from scheduler.arrays import Point
from scheduler.radio.paths import Surroundings

# Assumed: with no radius, a candidate further from the road than this is not worth building for it.
_REACH_WITHOUT_RADIUS_M = 5000.0


class Choice(NamedTuple):
    """The part of the question that the survey needs. Unlike that, it holds none of the user's code."""

    candidates: SiteTable | None
    keeps_stations: bool
    stations: int | None
    seed_of_runs: int


class Surveyed(NamedTuple):
    """What the first pass has found."""

    offer: Offer
    survey: Survey
    frame: Projection | None
    """Set where the user's own coordinates are degrees."""
    globe: Globe | None
    """Set where the traffic lies on the globe, whatever those are."""
    credits: list[str]
    """For the traffic's map."""
    table_origin_m: Point
    """Where the metres of a scenario with a table of sites would count from."""
    road_json: str
    notes: list[str]
    traffic_sha256: str
    """Tells whether the full runs have other traffic."""


def survey_traffic(run: GridRun, orders: Orders, choice: Choice, progress: Progress) -> Surveyed:
    """Go through the traffic of `run`, which has the seed of the search, and gather all that the estimate needs."""
    with checked_worker([run], orders) as unpacked, open_traffic(run.scenario) as traffic:
        job = Job(run.name, run.scenario, unpacked.code)
        cell = job.scenario.cell
        # Wrong sites are refused before SUMO takes a step.
        kept = own_rows(job, traffic) if choice.keeps_stations else None
        check_count(choice.stations, kept=count_sites(kept) if kept else 0)
        needs_table = bool(kept and traffic.sites)
        if choice.candidates:
            reach_m = cell.radius_m if cell.radius_m < np.inf else _REACH_WITHOUT_RADIUS_M
            candidates = place_sites(choice.candidates, traffic, reach_m)
            needs_table = needs_table or says_more_than_places(choice.candidates, candidates)
        surroundings, _ = surroundings_of(job.scenario, traffic)
        surroundings, _ = with_measurements(job, traffic, surroundings)
        followed, traffic_sha256 = _followed(job, traffic, progress)
        visits = visits_of(job, followed)
        if not choice.candidates:
            points_m = beside_the_roads(followed.places_m, followed.moves_m, traffic, surroundings.buildings)
            candidates = new_rows(points_m)
        if kept:
            candidates = on_the_kept_carrier(candidates, kept, job.scenario.radio)

        offer = make_offer(kept, candidates, needs_table)
        as_in_the_runs = job._replace(scenario=job.scenario.model_copy(update={"seed": choice.seed_of_runs}))
        survey = survey_of(as_in_the_runs, traffic, offer, visits, surroundings)
        return Surveyed(
            offer=offer,
            survey=survey,
            frame=traffic.frame,
            globe=globe_of(traffic),
            credits=credit_notes(traffic),
            table_origin_m=_table_origin_m(job.scenario, traffic) if needs_table else (0.0, 0.0),
            road_json=map_json(traffic, surroundings),
            notes=offer.notes + carrier_notes(survey.signals, offer.kept),
            traffic_sha256=traffic_sha256,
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


def survey_of(job: Job, traffic: Traffic, offer: Offer, visits: Visits, surroundings: Surroundings) -> Survey:
    """The survey of these sites for these visits. It holds none of the user's code, and so can go anywhere."""
    cell = job.scenario.cell
    corrections = surroundings.corrections if offer.kept else None
    signals, uplink = signals_of(job, traffic, offer, visits.spots_m, surroundings)
    classes = Classes.of(job.scenario)
    has_others = bool(np.any(visits.class_of == classes.names.index(OTHER)))
    return Survey(
        visits=visits,
        sites_m=offer.sites_m,
        signals=signals,
        uplink=uplink,
        band=without_own_code(radio_of(job)).v2i,
        radius_m=cell.radius_m,
        shared_band=cell.shared_band,
        demand=classes.demand(),
        judged_classes={name: classes.names.index(name) for name in judged_classes(classes, has_others)},
        interference_gains_db=corrections.interference_gains_db(visits.spots_m) if corrections else {},
    )


def _followed(job: Job, traffic: Traffic, progress: Progress) -> tuple[Followed, str]:
    """All vehicles through the whole traffic, and the digest of that traffic, as a run would work it out."""
    digest = hashlib.sha256()

    def periods() -> Iterator[Period]:
        for clock, period in _all_vehicles(job, traffic):
            progress(period.number, clock.n_periods, "Periods")
            digest.update(period.on_road_m.tobytes())
            yield period

    followed = follow(job.scenario, periods())
    return followed, digest.hexdigest()


def _table_origin_m(scenario: Scenario, traffic: Traffic) -> Point:
    """A trace in degrees counts its metres from the first of its points, but with a table from a place of its own."""
    cell = scenario.cell
    if not (traffic.frame and traffic.stations_m):
        return 0.0, 0.0
    without_points = cell.model_copy(update={"stations_m": None, "stations_lonlat": None})
    with open_traffic(scenario.model_copy(update={"cell": without_points})) as same_trace:
        assert same_trace.frame
        origin_deg = np.array([same_trace.frame.to_lonlat(0, 0)])
    x_m, y_m = traffic.frame.to_metres(origin_deg)[0].tolist()
    return x_m, y_m


def _all_vehicles(job: Job, traffic: Traffic) -> PeriodStream:
    """A station may come to stand anywhere, so no vehicle is left out."""
    return period_stream(job.scenario, traffic, [clock_of(job, traffic)], np.inf)
