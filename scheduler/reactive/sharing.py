"""Shares out one slot in turns: by priority, and within one priority to streams, downloads and endless demand."""

from typing import NamedTuple

import numpy as np

from scheduler.arrays import Flags, Floats, Indices, sums
from scheduler.network import Network, Now
from scheduler.reactive.association import Served
from scheduler.reactive.memory import Memory
from scheduler.reactive.rate_curves import fair_shares
from scheduler.reactive.tuning import ReactiveTuning


class _Claims(NamedTuple):
    """What some members ask for in one turn. Both are [claim]."""

    held_bits: Floats
    """A member that holds more is served later."""
    most_bits: Floats


class Sharing:
    """The demand of the members that can be reached in one slot.

    Parameters
    ----------
    network : Network
    now : Now
    served : Served
    memory : Memory
    slot_s : float
    tuning : ReactiveTuning
    """

    def __init__(
        self, network: Network, now: Now, served: Served, memory: Memory, *, slot_s: float, tuning: ReactiveTuning
    ) -> None:
        self._network = network
        self._now = now
        self._served = served
        self._memory = memory
        self._slot_s = slot_s
        self._tuning = tuning

    def shares(self, *, given_bits: Floats, given_share: Floats | float, free: Floats, among: Flags | bool) -> Floats:
        """Each member's further share [member]. `Reactive.fill` describes the arguments."""
        demand = self._network.demand
        served = self._served
        kinds = (
            (demand.rate_bps > 0, self._streams),
            (self._now.download_bits > 0, self._downloads),
            (demand.is_endless, self._endless),
        )
        priority = demand.priority[served.vehicle]
        share = np.zeros(len(served.vehicle))
        for level in np.unique(priority)[::-1]:
            for is_of_kind, claims_of in kinds:
                members = np.flatnonzero(among & (priority == level) & is_of_kind[served.vehicle])
                if not len(members):
                    continue
                taken = sums(served.station, share, len(free))
                claims = claims_of(members, given_bits[members], taken)
                share[members] += fair_shares(
                    served.curves.take(members),
                    served.station[members],
                    held_bits=claims.held_bits,
                    most_bits=claims.most_bits,
                    given_share=(given_share + share)[members],
                    free=free - taken,
                )
        return share

    def _room_bits(self, vehicle: Indices) -> Floats:
        """What fits into these vehicles' buffers. A buffer also has room for what it plays during the slot."""
        demand = self._network.demand
        room_s = demand.max_buffer_s[vehicle] - self._now.buffered_s[vehicle] + self._slot_s
        return np.asarray(room_s * demand.rate_bps[vehicle])

    def _streams(self, members: Indices, given_bits: Floats, _taken: Floats) -> _Claims:
        """Claims that favour low buffers, and fill none beyond its room."""
        tuning = self._tuning
        vehicle = self._served.vehicle[members]
        held_s = tuning.buffer_scale * np.sqrt(self._now.buffered_s[vehicle] + tuning.buffer_cushion_s)
        held_bits = held_s * self._network.demand.rate_bps[vehicle] + given_bits
        return _Claims(held_bits=held_bits, most_bits=self._room_bits(vehicle) - given_bits)

    def _downloads(self, members: Indices, given_bits: Floats, _taken: Floats) -> _Claims:
        """Claims that favour the downloads with the least left."""
        tuning = self._tuning
        vehicle = self._served.vehicle[members]
        left_bits = self._now.download_bits[vehicle]
        is_late = self._network.deadline_s[vehicle] <= self._now.slot * self._slot_s
        held_bits = tuning.download_scale * np.sqrt(left_bits)
        held_bits[is_late] *= tuning.late_download_factor
        # What a vehicle is already given beyond its buffer's room goes to its download.
        overflow_bits = (given_bits - self._room_bits(vehicle)).clip(min=0)
        return _Claims(held_bits=held_bits, most_bits=left_bits - overflow_bits)

    def _endless(self, members: Indices, given_bits: Floats, taken: Floats) -> _Claims:
        """Claims that favour low mean rates: the usual proportional fair rule."""
        memory = self._memory
        vehicle = self._served.vehicle[members]

        # A newcomer is taken to have had an equal share of what earlier turns leave. From zero, it would take much
        # time on a weak link.
        is_new = np.isnan(memory.mean_bps[vehicle])
        if is_new.any():
            station = self._served.station[members]
            equal_share = (1 - taken[station]) / np.bincount(station)[station]
            equal_bits = self._served.curves.take(members).bits_at(equal_share)
            memory.mean_bps[vehicle[is_new]] = equal_bits[is_new] / self._slot_s

        # The mean after this slot is in proportion to what is held plus what is received.
        earlier_s = max(memory.window_s - self._slot_s, 0.0)
        held_bits = memory.mean_bps[vehicle] * earlier_s + given_bits
        return _Claims(held_bits=held_bits, most_bits=np.full(len(members), np.inf))
