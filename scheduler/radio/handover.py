"""Handovers. When a vehicle's station differs from the last one that sent to it, it receives nothing for a while."""

from typing import NamedTuple

import numpy as np

from scheduler.arrays import Floats, Indices
from scheduler.radio.stations import OUTSIDE
from scheduler.transmissions import V2IRows


class Connections(NamedTuple):
    """Each vehicle's connection to the stations, at some moment of a period. All are [vehicle]."""

    station: Indices
    """The last station that sent to it, or `OUTSIDE` if none has. A first station is free."""
    ready_s: Floats
    """When its last handover is over, in seconds since the snapshot. That may be in the past."""
    handovers: Indices
    """How many it has had so far in this period."""

    @classmethod
    def none(cls, n_vehicles: int) -> "Connections":
        """For vehicles to which no station has sent yet."""
        return cls(np.full(n_vehicles, OUTSIDE), np.zeros(n_vehicles), np.zeros(n_vehicles, np.intp))


def hand_over(
    before: Connections, rows: V2IRows, slot_starts_s: Floats, handover_s: float
) -> tuple[Floats, Connections]:
    """Follow each receiver from station to station through some valid rows.

    Parameters
    ----------
    before : Connections
        At the start of the rows' first slot.
    rows : V2IRows
        A row with no share sends nothing, and so causes no handover.
    slot_starts_s : array [slot]
        In seconds since the snapshot.
    handover_s : float
        For how long a handover keeps the vehicle from receiving, from the start of its slot.

    Returns
    -------
    ready_s : array [row]
        The time from which each row carries bits.
    after : Connections
    """
    used = np.flatnonzero(rows.share > 0)
    order = used[np.lexsort((rows.slot[used], rows.receiver[used]))]
    vehicle = rows.receiver[order]
    station = rows.station[order]
    is_first = np.diff(vehicle, prepend=-1) != 0
    is_last = np.diff(vehicle, append=-1) != 0

    previous = np.where(is_first, before.station[vehicle], np.roll(station, 1))
    is_handover = (station != previous) & (previous != OUTSIDE)
    own_ready_s = np.where(is_handover, slot_starts_s[rows.slot[order]] + handover_s, before.ready_s[vehicle])
    # Each row waits for its vehicle's latest handover so far, or else for the one from before these rows.
    latest = np.maximum.accumulate(np.where(is_handover | is_first, np.arange(len(order)), 0))
    ready_s = np.zeros(len(rows))
    ready_s[order] = own_ready_s[latest]

    after = Connections(
        station=before.station.copy(),
        ready_s=before.ready_s.copy(),
        handovers=before.handovers + np.bincount(vehicle[is_handover], minlength=len(before.station)),
    )
    after.station[vehicle[is_last]] = station[is_last]
    after.ready_s[vehicle[is_last]] = ready_s[order[is_last]]
    return ready_s, after
