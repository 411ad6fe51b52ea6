"""The run inside the estimate: buffers and downloads, step by step, with one rate for each spot of the road.

As under `reactive`, a higher priority is served first. Within one priority come streams, then downloads, and then
endless demand.
"""

from typing import NamedTuple

import numpy as np

from cosim.studies.place.visits import Visits
from scheduler.arrays import Flags, Floats, Indices
from scheduler.compiled import compiled
from scheduler.demand import Demand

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
    """What the vehicles of each class want. All are [class]."""

    stream_bps: Floats
    initial_s: Floats
    max_buffer_s: Floats
    download_bits: Floats
    deadline_s: Floats
    """Infinite for none."""
    is_endless: Flags
    turn: Indices
    """0 for the classes of the highest priority, 1 for those of the next, and so on."""

    @classmethod
    def of(cls, demand: Demand, load: float) -> "Wanted":
        """From the demand of one vehicle of each class. `load` multiplies the streams' rates and the downloads."""
        _, turn = np.unique(-demand.priority, return_inverse=True)
        return cls(
            stream_bps=load * demand.rate_bps,
            initial_s=demand.initial_s.copy(),
            max_buffer_s=demand.max_buffer_s.copy(),
            download_bits=load * demand.download_size_bits,
            deadline_s=demand.download_within_s.copy(),
            is_endless=demand.is_endless.copy(),
            turn=turn,
        )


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
    rate_bps : array [class, spot]
        What a vehicle there would get with that station's whole band.
    wanted : Wanted
    """
    n_trips = len(visits.is_judged)
    served = Served(
        duration_s=np.zeros(n_trips),
        buffered_s=wanted.initial_s[visits.class_of],
        stall_s=np.zeros(n_trips),
        want_s=np.zeros(n_trips),
        left_bits=wanted.download_bits[visits.class_of],
        bits=np.zeros(n_trips),
    )
    _run(visits, station, rate_bps, wanted, served)
    return served


class _Step(NamedTuple):
    """The vehicles that are there in one step. The arrays are [vehicle]."""

    seconds: float
    trip: Indices
    class_of: Indices
    cell: Indices
    whole_bits: Floats
    """What each would get from the whole step."""


@compiled
def _run(visits: Visits, station: Indices, rate_bps: Floats, wanted: Wanted, served: Served) -> None:
    """Adds to `served`."""
    n_cells = station.max() + 1
    for number in range(len(visits.first) - 1):
        now = slice(visits.first[number], visits.first[number + 1])
        trip = visits.trip[now]
        spot = visits.spot[now]
        snapshot_spot = visits.snapshot_spot[now]
        class_of = visits.class_of[trip]
        whole_bits = np.zeros(len(trip))
        for vehicle, own in enumerate(class_of):
            if rate_bps[own, snapshot_spot[vehicle]] > LEAST_BPS:
                whole_bits[vehicle] = rate_bps[own, spot[vehicle]] * visits.step_s
        step = _Step(visits.step_s, trip, class_of, station[spot], whole_bits)

        free_share = np.ones(n_cells)
        for turn in range(wanted.turn.max() + 1):
            has_turn = wanted.turn == turn
            _serve_streams(_among(step, has_turn & (wanted.stream_bps > 0)), wanted, served, free_share)
            _serve_downloads(_among(step, has_turn & (wanted.download_bits > 0)), wanted, served, free_share)
            _serve_endless(_among(step, has_turn & wanted.is_endless), served, free_share)
        for one in trip:
            served.duration_s[one] += visits.step_s


@compiled
def _among(step: _Step, is_chosen: Flags) -> _Step:
    """The step with only the vehicles of the classes for which `is_chosen` [class] holds."""
    rows = np.flatnonzero(is_chosen[step.class_of])
    return _Step(step.seconds, step.trip[rows], step.class_of[rows], step.cell[rows], step.whole_bits[rows])


@compiled
def _serve_streams(step: _Step, wanted: Wanted, served: Served, free_share: Floats) -> None:
    """Each cell fills its vehicles' buffers up to one level times their rate squared.

    The level is the highest that the cell's time allows, and is found by bisection. The share of the step that this
    takes comes off `free_share` [cell].
    """
    if not len(step.trip):
        return
    cell = step.cell
    max_buffer_s = wanted.max_buffer_s[step.class_of]
    play_s = step.whole_bits / wanted.stream_bps[step.class_of]  # What a vehicle would gain from the whole step.
    share_per_s = np.where(play_s > _LEAST_PLAY_S, 1 / play_s, 0.0)
    unserved_s = served.buffered_s[step.trip] - step.seconds  # The buffer after this step, if nothing came.
    added_s = np.zeros(len(cell))
    used_share = np.zeros(len(free_share))
    level = np.full(len(free_share), _FIRST_LEVEL)
    for move in range(_MOVES):
        used_share[:] = 0
        for vehicle in range(len(cell)):
            aim_s = min(level[cell[vehicle]] * play_s[vehicle] ** 2 - step.seconds, max_buffer_s[vehicle])
            added_s[vehicle] = max(aim_s - unserved_s[vehicle], 0.0)
            used_share[cell[vehicle]] += added_s[vehicle] * share_per_s[vehicle]
        factor = np.exp(_FIRST_MOVE / 2**move)
        level *= np.where(used_share > free_share, 1 / factor, factor)

    granted = np.where(used_share > free_share, free_share / used_share, 1.0)
    for vehicle, one in enumerate(step.trip):
        buffer_s = unserved_s[vehicle]
        if share_per_s[vehicle]:
            buffer_s += added_s[vehicle] * granted[cell[vehicle]]
        served.buffered_s[one] = max(buffer_s, 0)
        served.stall_s[one] += max(-buffer_s, 0)
        emptiness = 1 - served.buffered_s[one] / max_buffer_s[vehicle]
        served.want_s[one] += step.seconds * emptiness**2
    free_share[:] = np.maximum(free_share - used_share, 0)


@compiled
def _serve_downloads(step: _Step, wanted: Wanted, served: Served, free_share: Floats) -> None:
    """Share out the `free_share` [cell] by rate squared. What a download does not need stays free."""
    is_open = (served.left_bits[step.trip] > 0) & (served.duration_s[step.trip] < wanted.deadline_s[step.class_of])
    shares = _shares(step.cell, np.where(is_open, step.whole_bits**2, 0.0), free_share)
    for vehicle, one in enumerate(step.trip):
        if shares[vehicle]:
            bits = min(step.whole_bits[vehicle] * shares[vehicle], served.left_bits[one])
            served.bits[one] += bits
            served.left_bits[one] -= bits
            cell = step.cell[vehicle]
            free_share[cell] = max(free_share[cell] - bits / step.whole_bits[vehicle], 0)
        if served.left_bits[one] > 0:
            served.want_s[one] += step.seconds


@compiled
def _serve_endless(step: _Step, served: Served, free_share: Floats) -> None:
    """Share out all of the `free_share` [cell], equally among the vehicles that have a rate."""
    shares = _shares(step.cell, np.where(step.whole_bits > LEAST_BPS, 1.0, 0.0), free_share)
    for vehicle, one in enumerate(step.trip):
        if shares[vehicle]:
            served.bits[one] += step.whole_bits[vehicle] * shares[vehicle]
            free_share[step.cell[vehicle]] = 0


@compiled
def _shares(cell: Indices, weight: Floats, free_share: Floats) -> Floats:
    """[vehicle]: each cell's `free_share` [cell], divided among its vehicles by their `weight` [vehicle]."""
    cell_weight = np.zeros(len(free_share))
    for vehicle in range(len(cell)):
        cell_weight[cell[vehicle]] += weight[vehicle]
    return np.where(weight > 0, free_share[cell] * weight / cell_weight[cell], 0.0)
