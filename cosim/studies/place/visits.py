"""One pass of traffic, cut down to what a quick estimate of any layout needs.

Time is cut into *steps* of a few seconds, and the road into *spots*. A *visit* is one vehicle at one spot for one step.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cosim.errors import InputError
from cosim.results import trips
from cosim.scenario.classes import Classes
from cosim.scenario.job import Job
from cosim.scenario.schema import OTHER, Scenario
from cosim.simulation.scenes import has_radio
from cosim.simulation.vehicle_classes import VehicleClasses
from cosim.studies.place.measures import judged_classes
from cosim.traffic.periods.period import Period
from scheduler.arrays import Flags, Floats, Indices

# A step is about this long, and divides the period.
_STEP_S = 4.0
# A vehicle's direction is that of its move in this share of a period.
_MOMENT_SHARE = 1 / 20
# Places are merged into squares of at least this size, which grows by this factor until they are few enough.
_SQUARE_M = 25.0
_SQUARE_GROWTH = 1.3
_MOST_SPOTS = 5000


class Followed(NamedTuple):
    """The vehicles that have a radio, with a row for each vehicle in each period."""

    trip: Indices
    """[row]: the vehicles, numbered from 0 as they appear."""
    period: Indices
    """[row]"""
    places_m: Floats
    """[row, xy], at the snapshot."""
    moves_m: Floats
    """[row, xy], in the moment after it."""
    steps_m: Floats
    """[row, step, xy], in the middle of each of the period's steps. NaN once the track has ended."""
    n_periods: int
    class_of: Indices
    """[trip]: the number of its class."""
    class_warnings: list[str]
    """Of the classes that have picked nobody."""


class Visits(NamedTuple):
    """Where each vehicle is in each step. Arrays are [visit], in order of time, unless they say otherwise."""

    step_s: float
    first: Indices
    """[step + 1]: each step's first visit, and then the number of visits."""
    trip: Indices
    spot: Indices
    snapshot_spot: Indices
    """Where the vehicle was when the period began, which decides whether it is in a cell."""
    spots_m: Floats
    """[spot, xy]"""
    is_judged: Flags
    """[trip]: whether a run would judge it."""
    class_of: Indices
    """[trip]: the number of its class."""


def follow(scenario: Scenario, periods: Iterable[Period]) -> Followed:
    """Go through the periods, and keep a few places of each vehicle in each."""
    n_steps = max(round(scenario.period_s / _STEP_S), 1)
    middles_s = (np.arange(n_steps) + 0.5) * scenario.period_s / n_steps
    times_s = np.array([0.0, scenario.period_s * _MOMENT_SHARE, *middles_s])
    trip_of_id: dict[str, int] = {}
    trip: list[int] = []
    period_number: list[int] = []
    parts_m = [np.zeros((0, len(times_s), 2))]
    n_periods = 0
    vehicle_classes = VehicleClasses(scenario)
    for period in periods:
        equipped = period.take(np.flatnonzero(has_radio(scenario, period.ids)))
        vehicle_classes.see(period)
        for vehicle_id in equipped.ids:
            trip.append(trip_of_id.setdefault(vehicle_id, len(trip_of_id)))
            period_number.append(period.number)
        is_there = times_s <= equipped.tracks.ends_s.clip(min=0)[:, None]
        parts_m.append(np.where(is_there[..., None], equipped.tracks.at(times_s), np.nan))
        n_periods = period.number + 1
    tracks_m = np.concatenate(parts_m)
    return Followed(
        trip=np.array(trip, dtype=np.intp),
        period=np.array(period_number, dtype=np.intp),
        places_m=tracks_m[:, 0],
        moves_m=np.nan_to_num(tracks_m[:, 1] - tracks_m[:, 0]),
        steps_m=tracks_m[:, 2:],
        n_periods=n_periods,
        class_of=vehicle_classes.numbers(list(trip_of_id)),
        class_warnings=vehicle_classes.warnings(),
    )


def visits_of(job: Job, followed: Followed) -> Visits:
    """The visits of these vehicles. It is an `InputError` if a class is to be judged, and none of its trips can be."""
    n_steps = followed.steps_m.shape[1]
    step_s = job.scenario.period_s / n_steps
    row, step = np.nonzero(~np.isnan(followed.steps_m[..., 0]))
    step_of_run = followed.period[row] * n_steps + step
    in_order = np.argsort(step_of_run, kind="stable")
    row = row[in_order]
    step = step[in_order]
    _, first_visit = np.unique(step_of_run[in_order], return_index=True)
    is_judged = _judged(job, followed, visiting_trip=followed.trip[row], step_s=step_s)
    spots_m, spot = _merged(np.concatenate([followed.steps_m[row, step], followed.places_m[row]]))
    return Visits(
        step_s=step_s,
        first=np.append(first_visit, len(row)),
        trip=followed.trip[row],
        spot=spot[: len(row)],
        snapshot_spot=spot[len(row) :],
        spots_m=spots_m,
        is_judged=is_judged,
        class_of=followed.class_of,
    )


def _judged(job: Job, followed: Followed, visiting_trip: Indices, step_s: float) -> Flags:
    """[trip], by the rules of a run."""
    scenario = job.scenario
    every_trip, first_row = np.unique(followed.trip, return_index=True)
    first_period = followed.period[first_row]
    spans = trips.Spans(
        start_s=first_period.astype(np.float64) * scenario.period_s,
        duration_s=np.bincount(visiting_trip, minlength=len(every_trip)).astype(np.float64) * step_s,
        at_start=first_period == 0,
        at_end=np.isin(every_trip, followed.trip[followed.period == followed.n_periods - 1]),
    )
    run_s = followed.n_periods * scenario.period_s
    classes = Classes.of(scenario)
    is_judged = np.zeros(len(every_trip), dtype=bool)
    for number, wants in enumerate(classes.wants):
        own = followed.class_of == number
        is_judged[own] = trips.judged(spans.take(own), run_s, wants)

    advice = "no trip can be judged in this run. Raise duration_s, or check start_s."
    names = judged_classes(classes, has_others=bool(np.any(followed.class_of == classes.names.index(OTHER))))
    if not names:
        raise InputError(" ".join([f"{job.name}: no vehicle wants any data in this run.", *followed.class_warnings]))
    for name in names:
        own = followed.class_of == classes.names.index(name)
        if not own.any() and name != OTHER:
            problem = f"{job.name}: the class {name!r} has no vehicle, so no layout can be judged on it."
            raise InputError(" ".join([problem, *followed.class_warnings]))
        if not is_judged[own].any():
            causes = trips.left_out_warnings(spans.take(own), run_s, classes, name, np.full(own.sum(), np.nan))
            raise InputError(" ".join([f"{job.name}: {classes.about(name, advice)}", *causes]))
    return is_judged


def _merged(places_m: Floats) -> tuple[Floats, Indices]:
    """The spots [spot, xy], which are one of the places in each square, and the spot of each place [place]."""
    square_m = _SQUARE_M
    while True:
        corner = places_m // square_m
        # As one complex number each, the corners sort much faster than as rows.
        _, chosen, spot = np.unique(corner[:, 0] + 1j * corner[:, 1], return_index=True, return_inverse=True)
        if len(chosen) <= _MOST_SPOTS:
            return places_m[chosen], spot
        square_m *= _SQUARE_GROWTH
