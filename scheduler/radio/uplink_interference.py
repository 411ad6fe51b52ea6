"""What the vehicles of other cells leave at each station in the uplink.

A station hears every sender of its nearest sites' cells, at all times. The further sites form rings, each with twice
as many sites as the one before, and on a smooth channel their gains are worked out at fewer times. In a crowded ring,
some of the senders stand in for all. So the signals that are worked out grow with the number of vehicles, and hardly
with the length of the road.

Whether a sender is heard coarsely never depends on its signal. Taking those that seem weak at one time to be weak at
all times would leave out too much, since here the weak ones are most of the sum.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scheduler.arrays import Flags, Floats, Indices, chunks, length, ranges, row_sums, sums
from scheduler.radio.positions import CHUNK
from scheduler.radio.stations import Stations

# Besides its own site, a station hears this many exactly. In a hexagonal grid they are its neighbours.
_NEAR_SITES = 6
# A ring with more senders than this has this many stand-ins. It takes so many since the few far senders that have a
# line of sight make up much of the sum. docs/uplink.md gives the error.
_STAND_INS = 512
# A ring's gains are held for this long. In that time a vehicle drives less than half of a shadow's length.
_HELD_S = 0.5
# Where each stand-in lies within its equal part of a ring's power. The number is irrational, so that among senders of
# equal power it never falls on the border between two, where rounding would choose.
_PLACE_IN_PART = 2**0.5 / 3
# Distances between sites tie if they agree to a millimetre.
_DISTANCE_DECIMALS = 3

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
    ring: Indices
    """[entry]: a rising number for its ring. Each station has rings of its own."""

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
        return cls(station, cell, overlaps[station, cell], is_near, np.cumsum(starts_ring))


class _Paths(NamedTuple):
    """From senders to the stations at which they interfere. All are [path]."""

    sender: Indices
    station: Indices
    weight: Floats
    """The factor on the sender's power."""

    def take(self, paths: Flags) -> "_Paths":
        """Some of the paths."""
        return _Paths(self.sender[paths], self.station[paths], self.weight[paths])


def at_stations(
    neighbours: Neighbours, senders: OnAir, gains: Gains, shape: tuple[int, int], times_s: Floats, is_smooth: bool
) -> Floats:
    """The interference at every serving station, in every slot.

    Parameters
    ----------
    neighbours : Neighbours
    senders : OnAir
    gains : function
    shape : (slots, serving stations)
    times_s : array [time]
        Of one slot, evenly spaced.
    is_smooth : bool
        Whether gains change slowly, with no line of sight that comes and goes. Otherwise only idle stations hold their
        rings' gains.

    Returns
    -------
    array [slot, station, time]
        In units of the noise, with its rise.
    """
    n_slots, n_stations = shape
    n_times = len(times_s)
    every_sample = np.arange(n_times)
    held_sample = _held_samples(times_s)

    cell_codes = senders.slot * n_stations + senders.station
    mean_mw = senders.block_mw.mean(axis=1)
    total = np.zeros((n_slots, n_stations, n_times))
    for slot in np.unique(senders.slot).tolist():
        cell_starts = np.searchsorted(cell_codes, slot * n_stations + np.arange(n_stations + 1))
        near = _every_sender(neighbours, np.flatnonzero(neighbours.is_near), cell_starts)
        total[slot] = _heard(near, senders, gains, every_sample, n_stations)
        # What an idle station hears decides no bits. It is only measured.
        may_hold = is_smooth | (np.diff(cell_starts) == 0)
        for far in _in_rings(neighbours, cell_starts, mean_mw):
            is_held = may_hold[far.station]
            total[slot] += _heard(far.take(is_held), senders, gains, held_sample, n_stations)
            total[slot] += _heard(far.take(~is_held), senders, gains, every_sample, n_stations)
    return total


def _held_samples(times_s: Floats) -> Indices:
    """The times are cut into equal parts of at most `_HELD_S`. This is the middle sample [time] of each one's part."""
    n_times = len(times_s)
    n_parts = min(max(math.ceil((times_s[-1] - times_s[0]) / _HELD_S - 1e-9), 1), n_times)
    part = np.arange(n_times) * n_parts // n_times
    middle: Indices = (2 * part + 1) * n_times // (2 * n_parts)
    return middle


def _heard(paths: _Paths, senders: OnAir, gains: Gains, gain_sample: Indices, n_stations: int) -> Floats:
    """The sum [station, time] over some paths. At each time, their gains are those of its `gain_sample` [time]."""
    samples, as_held = np.unique(gain_sample, return_inverse=True)
    total = np.zeros((n_stations, len(gain_sample)))
    for part in chunks(len(paths.sender), CHUNK // len(samples)) if len(paths.sender) else []:
        sender = paths.sender[part]
        station = paths.station[part]
        gain = gains(station, sender, samples) * paths.weight[part, None]
        total += row_sums(station, senders.block_mw[sender] * gain[:, as_held], n_stations)
    return total


def _every_sender(neighbours: Neighbours, entries: Indices, cell_starts: Indices) -> _Paths:
    """The paths of some entries. In this slot, the senders of cell c are from `cell_starts[c]` to the next start."""
    cell = neighbours.cell[entries]
    which, sender = ranges(cell_starts[cell], cell_starts[cell + 1])
    return _Paths(sender, neighbours.station[entries[which]], neighbours.overlap[entries[which]])


def _in_rings(neighbours: Neighbours, cell_starts: Indices, mean_mw: Floats) -> list[_Paths]:
    """All senders of the rings that have few, and the stand-ins of the others."""
    far = np.flatnonzero(~neighbours.is_near)
    if not len(far):
        return []
    ring = neighbours.ring[far]
    is_crowded = sums(ring, np.diff(cell_starts)[neighbours.cell[far]].astype(float))[ring] > _STAND_INS
    return [
        _every_sender(neighbours, far[~is_crowded], cell_starts),
        _stand_ins(neighbours, far[is_crowded], cell_starts, mean_mw),
    ]


def _stand_ins(neighbours: Neighbours, far: Indices, cell_starts: Indices, mean_mw: Floats) -> _Paths:
    """Some senders of the rings with the entries `far`. Each stands for an equal part of its ring's power.

    A ring's senders are laid end to end, the nearest cells first, each as long as its mean power `mean_mw` [sender].
    The stand-ins lie at equal distances along that line. This is systematic sampling in proportion to size.
    """
    first_sender = cell_starts[0]
    sender_edges_mw = np.append(0.0, np.cumsum(mean_mw[first_sender : cell_starts[-1]]))
    cell_edges_mw = sender_edges_mw[cell_starts - first_sender]
    entry_mw = np.diff(cell_edges_mw)[neighbours.cell[far]] * neighbours.overlap[far]
    entry_edges_mw = np.append(0.0, np.cumsum(entry_mw))
    ring_starts = np.flatnonzero(np.diff(neighbours.ring[far], prepend=-1))
    ring_edges_mw = entry_edges_mw[np.append(ring_starts, len(far))]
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
