"""One pass of traffic, cut down to what a quick estimate of any layout needs."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cosim.errors import InputError
from cosim.results.summary import trip_counts
from cosim.scenario.job import Job
from cosim.simulation.channels import radio_of
from cosim.simulation.scenes import has_radio
from cosim.traffic.periods.period import Period
from scheduler import Buildings
from scheduler.arrays import Flags, Floats, Indices, length
from scheduler.radio.channel import Channel
from scheduler.radio.paths import Surroundings
from scheduler.radio.stations import Stations

_STEP_S = 4.0
# Places are merged into squares of at least this size, which grow until there are few enough.
_SQUARE_M, _MOST_SPOTS = 25.0, 5000
# In radii. A station that is farther away is not heard.
_HEARD = 6


class Visits(NamedTuple):
    """Where each vehicle is in each step of time. All are [visit], in order of time, unless they say otherwise."""

    step_s: float
    first: Indices
    """[step + 1]: each step's first visit."""
    trip: Indices
    spot: Indices
    snapshot_spot: Indices
    """Where the vehicle was when the period began, which decides whether it is in a cell."""
    spots_m: Floats
    """[spot, xy]"""
    counts: Flags
    """[trip]: whether a run would judge it."""


def visits_of(job: Job, periods: Iterable[Period]) -> tuple[Visits, Floats, Floats]:
    """Also where vehicles were at the snapshots [sample, xy], and how they moved in the next moment."""
    scenario, numbers, last = job.scenario, dict[str, int](), -1
    steps = max(round(scenario.period_s / _STEP_S), 1)
    times_s = np.array([0.0, scenario.period_s / 20, *((np.arange(steps) + 0.5) * scenario.period_s / steps)])
    trips, period_of, tracks_m = [np.zeros(0, np.intp)], [np.zeros(0, np.intp)], [np.zeros((0, len(times_s), 2))]
    for period in periods:
        own, last = period.take(np.flatnonzero(has_radio(scenario, period.ids))), period.number
        trips.append(np.array([numbers.setdefault(name, len(numbers)) for name in own.ids], dtype=np.intp))
        period_of.append(np.full(len(own.ids), last))
        tracks_m.append(
            np.where((times_s <= own.tracks.ends_s.clip(min=0)[:, None])[..., None], own.tracks.at(times_s), np.nan)
        )
    trip, number, track_m = np.concatenate(trips), np.concatenate(period_of), np.concatenate(tracks_m)
    counts = trip_counts(*(np.isin(np.arange(len(numbers)), trip[number == end]) for end in (0, last)))
    row, step = np.nonzero(~np.isnan(track_m[:, 2:, 0]))
    if not counts[trip[row]].any():
        problem = "no trip lies within this run, or lasts through all of it, so none can be judged"
        raise InputError(f"{job.name}: {problem}. Raise duration_s, or check start_s.")
    order = np.argsort(when := number[row] * steps + step, kind="stable")
    row, step = row[order], step[order]
    spots_m, spot = _merged(np.concatenate([track_m[row, 2 + step], track_m[row, 0]]))
    first = np.append(np.unique(when[order], return_index=True)[1], len(row))
    visits = Visits(scenario.period_s / steps, first, trip[row], spot[: len(row)], spot[len(row) :], spots_m, counts)
    return visits, track_m[:, 0], np.nan_to_num(track_m[:, 1] - track_m[:, 0])


def _merged(places_m: Floats) -> tuple[Floats, Indices]:
    """One of the places in each square, and each place's square."""
    square_m = _SQUARE_M
    while True:
        _, one, spot = np.unique(places_m // square_m @ [1, 1j], return_index=True, return_inverse=True)
        if len(one) <= _MOST_SPOTS:
            return places_m[one], spot
        square_m *= 1.3


def signals(job: Job, sites_m: Floats, spots_m: Floats, buildings: Buildings | None) -> Floats:
    """[site, spot]: the mean signal over the noise, as a ratio."""
    scenario = job.scenario
    radio = radio_of(job)
    found = np.zeros((len(sites_m), len(spots_m)))
    if not len(sites_m):
        return found
    cell = scenario.cell
    stations = Stations.alike(radio.v2i, sites_m, above_vehicles_m=cell.height_m, radius_m=cell.radius_m)
    channel = Channel(radio, stations, Surroundings(buildings=buildings))
    for site, site_m in enumerate(sites_m):
        near = np.flatnonzero(length(spots_m - site_m) <= _HEARD * cell.radius_m)
        snr_db = channel.v2i_snr_at_db(np.full(len(near), site), spots_m[near])
        found[site, near] = 10 ** (snr_db.clip(max=300) / 10)
    return found
