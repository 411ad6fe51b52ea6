"""What the vehicles of other cells leave at each station in the uplink.

A station hears every sender of its nearest sites' cells. The further sites form rings, each with twice as many sites
as the one before, and a few of a ring's senders stand in for all of it. So the signals that are worked out grow with
the number of vehicles, and hardly with the length of the road.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scheduler.arrays import Flags, Floats, Indices, chunks, length, ranges, sums
from scheduler.radio.interference import interference
from scheduler.radio.positions import CHUNK
from scheduler.radio.stations import Stations

# Besides its own site, a station hears this many exactly. In a hexagonal grid they are its neighbours.
_NEAR_SITES = 6
# This many senders stand in for a ring. docs/uplink.md gives the error.
_STAND_INS = 24
# Where each stand-in lies within its equal part of a ring's power. The number is irrational, so that among senders of
# equal power it never falls on the border between two, where rounding would choose.
_PLACE_IN_PART = 2**0.5 / 3
# Distances between sites tie if they agree to a millimetre.
_DISTANCE_DECIMALS = 3
# Most senders are weak, and are worked out at about this many times. It only sizes the chunks.
_SAMPLES_OF_A_SENDER = 16

Gains = Callable[[Indices, Indices, Indices], Floats]
"""From stations [path], senders [path] and samples [time] of a slot, to the SNR [path, time] that 1 mW gives."""


class OnAir(NamedTuple):
    """The vehicles that send, sorted by slot and then by station."""

    slot: Indices
    """[sender], from 0."""
    station: Indices
    """[sender]: its own."""
    block_mw: Floats
    """[sender, time]: its power on a block, as a mean over its station's band."""


class Neighbours(NamedTuple):
    """Which cells each serving station hears. An *entry* is a station that hears, and a cell on its carrier.

    The entries are sorted by the station that hears, and then by distance.
    """

    station: Indices
    """[entry]"""
    cell: Indices
    """[entry]"""
    overlap: Floats
    """[entry]: the share of the station's band that the cell uses."""
    is_near: Flags
    """[entry]"""
    ring_starts: Indices
    """[ring]: its first entry, counted among those that are not near. Each station has rings of its own."""

    @classmethod
    def of(cls, stations: Stations) -> "Neighbours":
        """For this table of stations."""
        serving = np.arange(stations.n_serving)
        overlaps = stations.interfering_with(serving)[:, serving]
        station, cell = np.nonzero(overlaps)
        distance_m = length(stations.site_m[station] - stations.site_m[cell]).round(_DISTANCE_DECIMALS)
        order = np.lexsort((stations.rank[cell], stations.site[cell], distance_m, station))
        station = station[order]
        cell = cell[order]

        is_first = np.diff(station, prepend=-1) != 0
        is_new_site = is_first | (np.diff(stations.site[cell], prepend=-1) != 0)
        is_counted = is_new_site & (stations.site[cell] != stations.site[station])
        sites_so_far = np.cumsum(is_counted)
        sites_before_station = (sites_so_far - is_counted)[np.searchsorted(station, station)]
        nth_site = sites_so_far - sites_before_station
        # The exponent of a whole number is its count of binary digits.
        _, ring = np.frexp((nth_site - 1).clip(min=0) // _NEAR_SITES)
        is_near = ring == 0
        starts_ring = is_first | (np.diff(ring, prepend=0) != 0)
        return cls(station, cell, overlaps[station, cell], is_near, np.flatnonzero(starts_ring[~is_near]))


class _Paths(NamedTuple):
    """From senders to the stations at which they interfere. All are [path]."""

    sender: Indices
    station: Indices
    weight: Floats
    """The factor on the sender's power."""


def at_stations(
    neighbours: Neighbours, senders: OnAir, gains: Gains, shape: tuple[int, int], times_s: Floats, is_exact: bool
) -> Floats:
    """The interference at every serving station, in every slot.

    Parameters
    ----------
    neighbours : Neighbours
    senders : OnAir
    gains : function
    shape : (slots, serving stations)
    times_s : array [time]
        Of one slot.
    is_exact : bool
        Whether even weak senders must be worked out at all times.

    Returns
    -------
    array [slot, station, time]
        In units of the noise, with its rise.
    """
    n_slots, n_stations = shape
    total = np.zeros((n_slots * n_stations, len(times_s)))
    if len(neighbours.station) and len(senders.slot):
        paths = _all_paths(neighbours, senders, n_slots, n_stations)
        victim = senders.slot[paths.sender] * n_stations + paths.station
        by_victim = np.argsort(victim, kind="stable")
        samples_of_a_path = len(times_s) if is_exact else min(len(times_s), _SAMPLES_OF_A_SENDER)
        for part in chunks(len(victim), 4 * CHUNK // samples_of_a_path):
            some = by_victim[part]
            victims, own_victim = np.unique(victim[some], return_inverse=True)
            levels = _levels(_Paths(paths.sender[some], paths.station[some], paths.weight[some]), senders, gains)
            total[victims] += interference(levels, own_victim, len(victims), times_s, is_exact)
    return total.reshape(n_slots, n_stations, len(times_s))


def _levels(paths: _Paths, senders: OnAir, gains: Gains) -> Callable[[Indices, Indices], Floats]:
    def levels(path: Indices, samples: Indices) -> Floats:
        sender = paths.sender[path]
        block_mw = senders.block_mw[sender[:, None], samples] * paths.weight[path, None]
        return block_mw * gains(paths.station[path], sender, samples)

    return levels


def _all_paths(neighbours: Neighbours, senders: OnAir, n_slots: int, n_stations: int) -> _Paths:
    cell_codes = senders.slot * n_stations + senders.station
    mean_mw = senders.block_mw.mean(axis=1)
    parts = []
    for slot in range(n_slots):
        cell_starts = np.searchsorted(cell_codes, slot * n_stations + np.arange(n_stations + 1))
        parts.append(_near_paths(neighbours, cell_starts))
        if len(neighbours.ring_starts):
            parts.append(_stand_ins(neighbours, cell_starts, mean_mw))
    return _Paths(*map(np.concatenate, zip(*parts, strict=True)))


def _near_paths(neighbours: Neighbours, cell_starts: Indices) -> _Paths:
    """Every sender of the near cells. In this slot, those of cell c are from `cell_starts[c]` to the next start."""
    near = np.flatnonzero(neighbours.is_near)
    cell = neighbours.cell[near]
    which, sender = ranges(cell_starts[cell], cell_starts[cell + 1])
    return _Paths(sender, neighbours.station[near[which]], neighbours.overlap[near[which]])


def _stand_ins(neighbours: Neighbours, cell_starts: Indices, mean_mw: Floats) -> _Paths:
    """Some senders of each ring, each of which stands for an equal part of its power.

    A ring's senders are laid end to end, the nearest cells first, each as long as its mean power `mean_mw` [sender].
    The stand-ins lie at equal distances along that line. This is systematic sampling in proportion to size.
    """
    first_sender = cell_starts[0]
    sender_edges_mw = np.append(0.0, np.cumsum(mean_mw[first_sender : cell_starts[-1]]))
    cell_edges_mw = sender_edges_mw[cell_starts - first_sender]
    far = np.flatnonzero(~neighbours.is_near)
    entry_mw = np.diff(cell_edges_mw)[neighbours.cell[far]] * neighbours.overlap[far]
    entry_edges_mw = np.append(0.0, np.cumsum(entry_mw))
    ring_edges_mw = entry_edges_mw[np.append(neighbours.ring_starts, len(far))]
    part_mw = np.diff(ring_edges_mw) / _STAND_INS

    ring = np.repeat(np.flatnonzero(part_mw > 0), _STAND_INS)
    parts_before = np.arange(len(ring)) % _STAND_INS + _PLACE_IN_PART
    along_mw = ring_edges_mw[ring] + parts_before * part_mw[ring]
    entry = _interval_of(along_mw, entry_edges_mw)
    in_cell_mw = (along_mw - entry_edges_mw[entry]) / neighbours.overlap[far[entry]]
    sender = first_sender + _interval_of(cell_edges_mw[neighbours.cell[far[entry]]] + in_cell_mw, sender_edges_mw)

    # A strong sender may stand for several parts, and is then still worked out once.
    n_senders = len(mean_mw)
    codes, path = np.unique(neighbours.station[far[entry]] * n_senders + sender, return_inverse=True)
    station, sender = np.divmod(codes, n_senders)
    return _Paths(sender, station, weight=sums(path, part_mw[ring]) / mean_mw[sender])


def _interval_of(points: Floats, edges: Floats) -> Indices:
    """In which interval between the rising edges each point lies. It is never one that has no length."""
    inside = np.minimum(points, np.nextafter(edges[-1], 0))
    after: Indices = np.searchsorted(edges, inside, side="right")
    return after - 1
