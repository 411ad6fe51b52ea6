"""The run inside the estimate: buffers and downloads, step by step, with one rate for each spot of the road.

Streams are served first, as `reactive` serves them. What is left of a cell's time goes to downloads or endless demand.
"""

from typing import NamedTuple

import numpy as np

from cosim.studies.place.visits import Visits
from scheduler.arrays import Flags, Floats, Indices
from scheduler.compiled import compiled

LEAST_BPS = 1.0
"""A spot with a lower rate is out of reach."""
# A link on which a whole step brings less play than this serves no stream.
_LEAST_PLAY_S = 1e-6
# The search for a cell's level starts here, in 1/s. Its first move is by this much in the level's logarithm, and each
# further move is half the one before.
_FIRST_LEVEL = 1e-3
_FIRST_MOVE = 8.0
_MOVES = 14


class Wanted(NamedTuple):
    """What every vehicle wants. With no stream and no download, it wants all that it can get."""

    stream_bps: float
    initial_s: float
    max_buffer_s: float
    download_bits: float
    deadline_s: float
    """Infinite for none."""


class Served(NamedTuple):
    """How the trips have fared so far. All are [trip]."""

    duration_s: Floats
    buffered_s: Floats
    stall_s: Floats
    want_s: Floats
    """Time with an unfinished download, plus time with a low buffer, weighted by how low it was."""
    left_bits: Floats
    """Of the download."""
    bits: Floats
    """Received for the download, or for endless demand."""

    def of(self, is_chosen: Flags) -> "Served":
        """The same for only some of the trips."""
        return Served._make(column[is_chosen] for column in self)


def coarse_run(visits: Visits, station: Indices, rate_bps: Floats, wanted: Wanted) -> Served:
    """Serve all trips.

    Parameters
    ----------
    visits : Visits
    station : array of int [spot]
        The station that serves each spot, counted from 0.
    rate_bps : array [spot]
        What a vehicle there would get with that station's whole band.
    wanted : Wanted
    """
    n_trips = len(visits.is_judged)
    served = Served(
        duration_s=np.zeros(n_trips),
        buffered_s=np.full(n_trips, wanted.initial_s),
        stall_s=np.zeros(n_trips),
        want_s=np.zeros(n_trips),
        left_bits=np.full(n_trips, wanted.download_bits),
        bits=np.zeros(n_trips),
    )
    _run(visits, station, rate_bps, wanted, served)
    return served


@compiled
def _run(visits: Visits, station: Indices, rate_bps: Floats, wanted: Wanted, served: Served) -> None:
    """Adds to `served`. Within a step, arrays are [vehicle], for the vehicles that are there."""
    n_cells = station.max() + 1
    step_s = visits.step_s
    for step in range(len(visits.first) - 1):
        now = slice(visits.first[step], visits.first[step + 1])
        trip = visits.trip[now]
        spot = visits.spot[now]
        cell = station[spot]
        is_member = rate_bps[visits.snapshot_spot[now]] > LEAST_BPS
        whole_step_bits = np.where(is_member, rate_bps[spot] * step_s, 0.0)

        used_share = np.zeros(n_cells)
        if wanted.stream_bps:
            _serve_streams(trip, cell, whole_step_bits, step_s, wanted, served, used_share)
        if wanted.download_bits or not wanted.stream_bps:
            _serve_the_rest(trip, cell, whole_step_bits, step_s, wanted, served, used_share)
        for one in trip:
            served.duration_s[one] += step_s


@compiled
def _serve_streams(
    trip: Indices,
    cell: Indices,
    whole_step_bits: Floats,
    step_s: float,
    wanted: Wanted,
    served: Served,
    used_share: Floats,
) -> None:
    """Each cell fills its vehicles' buffers up to one level times their rate squared.

    The level is the highest that the cell's time allows, and is found by bisection. `used_share` [cell] is set to the
    share of the step that this takes.
    """
    play_s = whole_step_bits / wanted.stream_bps  # What a vehicle would gain from the whole step.
    share_per_s = np.where(play_s > _LEAST_PLAY_S, 1 / play_s, 0.0)
    unserved_s = served.buffered_s[trip] - step_s  # The buffer after this step, if nothing came.
    added_s = np.zeros(len(trip))
    level = np.full(len(used_share), _FIRST_LEVEL)
    for move in range(_MOVES):
        used_share[:] = 0
        for vehicle in range(len(trip)):
            aim_s = min(level[cell[vehicle]] * play_s[vehicle] ** 2 - step_s, wanted.max_buffer_s)
            added_s[vehicle] = max(aim_s - unserved_s[vehicle], 0.0)
            used_share[cell[vehicle]] += added_s[vehicle] * share_per_s[vehicle]
        factor = np.exp(_FIRST_MOVE / 2**move)
        level *= np.where(used_share > 1, 1 / factor, factor)

    for vehicle, one in enumerate(trip):
        buffer_s = unserved_s[vehicle]
        if share_per_s[vehicle]:
            buffer_s += added_s[vehicle] / max(used_share[cell[vehicle]], 1)
        served.buffered_s[one] = max(buffer_s, 0)
        served.stall_s[one] += max(-buffer_s, 0)
        emptiness = 1 - served.buffered_s[one] / wanted.max_buffer_s
        served.want_s[one] += step_s * emptiness**2


@compiled
def _serve_the_rest(
    trip: Indices,
    cell: Indices,
    whole_step_bits: Floats,
    step_s: float,
    wanted: Wanted,
    served: Served,
    used_share: Floats,
) -> None:
    """Share out the time that streams have left: by rate squared among downloads, or equally under endless demand."""
    weight = np.zeros(len(trip))
    cell_weight = np.zeros(len(used_share))
    for vehicle, one in enumerate(trip):
        if not wanted.download_bits:
            if whole_step_bits[vehicle] > LEAST_BPS:
                weight[vehicle] = 1.0
        elif served.left_bits[one] > 0 and served.duration_s[one] < wanted.deadline_s:
            weight[vehicle] = whole_step_bits[vehicle] ** 2
        cell_weight[cell[vehicle]] += weight[vehicle]

    for vehicle, one in enumerate(trip):
        if weight[vehicle]:
            free_share = max(1 - used_share[cell[vehicle]], 0)
            bits = whole_step_bits[vehicle] * free_share * weight[vehicle] / cell_weight[cell[vehicle]]
            served.bits[one] += bits
            served.left_bits[one] = max(served.left_bits[one] - bits, 0)
        if served.left_bits[one] > 0:
            served.want_s[one] += step_s
