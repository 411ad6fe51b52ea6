"""Shares out one slot in turns: by priority, and within one priority to streams, downloads and endless demand."""

import numpy as np

from scheduler.arrays import Flags, Floats, Indices, sums
from scheduler.network import Network, Now
from scheduler.reactive.association import Served
from scheduler.reactive.memory import Memory
from scheduler.reactive.rate_curves import fair_shares
from scheduler.reactive.tuning import ReactiveTuning
from scheduler.reactive.water_filling import SHARE_TOLERANCE

# Stalls often add up to just what is allowed. With this margin, rounding does not choose whether a trip has failed.
_STALL_TOLERANCE_S = 1e-6


class Sharing:
    """One slot while it is shared out. `Reactive.fill` describes the arguments.

    Each turn takes the indices of some members, and adds to their shares.
    """

    def __init__(
        self,
        network: Network,
        now: Now,
        served: Served,
        memory: Memory,
        *,
        slot_s: float,
        tuning: ReactiveTuning,
        given_bits: Floats,
        given_share: Floats | float,
        free: Floats,
    ) -> None:
        self._network = network
        self._now = now
        self._served = served
        self._memory = memory
        self._slot_s = slot_s
        self._tuning = tuning
        self._given_bits = given_bits
        self._given_share = np.full(len(served.vehicle), given_share)
        self._free = free
        self._share = np.zeros(len(served.vehicle))
        """[member]: what the turns so far have added."""

    def share_out(self, among: Flags | bool) -> Floats:
        """Go through all turns, and return each member's further share [member]."""
        demand = self._network.demand
        vehicle = self._served.vehicle
        turns = (
            (demand.rate_bps[vehicle] > 0, self._serve_streams),
            (self._now.download_bits[vehicle] > 0, self._serve_downloads),
            (demand.is_endless[vehicle], self._serve_endless),
        )
        priority = demand.priority[vehicle]
        for level in np.unique(priority)[::-1]:
            for is_of_kind, serve in turns:
                members = np.flatnonzero(among & (priority == level) & is_of_kind)
                if len(members):
                    serve(members)
        return self._share

    def _serve_streams(self, members: Indices) -> None:
        """Favour low buffers, urgent bits, and trips that can still be satisfied. Fill no buffer beyond its room."""
        tuning = self._tuning
        vehicle = self._served.vehicle[members]
        curves = self._served.curves.take(members)
        rate_bps = self._network.demand.rate_bps[vehicle]
        buffered_s = self._now.buffered_s[vehicle]
        given_bits = self._given_bits[members]
        given_share = self._given_share[members]

        room_bits = (self._room_bits(vehicle) - given_bits).clip(min=0)
        urgent_s = tuning.urgent_slots * self._slot_s - buffered_s
        urgent_bits = (urgent_s * rate_bps - given_bits).clip(0, room_bits)
        urgent_share = curves.share_for(urgent_bits, given_share)
        trip_s = np.maximum(self._memory.age_s[vehicle], tuning.shortest_trip_s)
        has_failed = self._memory.stall_s[vehicle] > tuning.allowed_stall_share * trip_s + _STALL_TOLERANCE_S

        # Urgent bits are sure of an equal share. So a weak link does not stall while strong ones only fill buffers.
        sure_share = np.minimum(urgent_share, self._equal_shares(members, self._still_free()))
        sure_share[has_failed | (sure_share < SHARE_TOLERANCE)] = 0
        sure_bits = curves.bits_at(given_share + sure_share) - curves.bits_at(given_share)
        self._share[members] += sure_share

        # Each stream claims the rest of its room, and some also claim the rest of their urgent bits.
        held_s = tuning.buffer_scale * np.sqrt(buffered_s + tuning.buffer_cushion_s)
        held_s[has_failed] *= tuning.failed_trip_factor
        held_bits = held_s * rate_bps + given_bits
        urgent = np.flatnonzero(urgent_share > sure_share)
        self._fill(
            np.append(members, members[urgent]),
            held_bits=np.append(held_bits, held_bits[urgent] / tuning.urgent_factor),
            most_bits=np.append(room_bits - urgent_bits, (urgent_bits - sure_bits)[urgent]),
            from_share=np.append(given_share + urgent_share, (given_share + sure_share)[urgent]),
        )

    def _serve_downloads(self, members: Indices) -> None:
        """Favour the downloads with the least left."""
        tuning = self._tuning
        vehicle = self._served.vehicle[members]
        left_bits = self._now.download_bits[vehicle]
        is_late = self._network.deadline_s[vehicle] <= self._now.slot * self._slot_s
        held_bits = tuning.download_scale * np.sqrt(left_bits)
        held_bits[is_late] *= tuning.late_download_factor
        # What a vehicle is already given beyond its buffer's room goes to its download.
        overflow_bits = (self._given_bits[members] - self._room_bits(vehicle)).clip(min=0)
        from_share = self._given_share[members] + self._share[members]
        self._fill(members, held_bits=held_bits, most_bits=left_bits - overflow_bits, from_share=from_share)

    def _serve_endless(self, members: Indices) -> None:
        """Favour low mean rates: the usual proportional fair rule."""
        memory = self._memory
        vehicle = self._served.vehicle[members]

        # A newcomer is taken to have had an equal share of what earlier turns leave. From zero, it would take much
        # time on a weak link.
        is_new = np.isnan(memory.mean_bps[vehicle])
        if is_new.any():
            left = 1 - sums(self._served.station, self._share, len(self._free))
            equal_bits = self._served.curves.take(members).bits_at(self._equal_shares(members, left))
            memory.mean_bps[vehicle[is_new]] = equal_bits[is_new] / self._slot_s

        # The mean after this slot is in proportion to what is held plus what is received.
        earlier_s = max(memory.window_s - self._slot_s, 0.0)
        held_bits = memory.mean_bps[vehicle] * earlier_s + self._given_bits[members]
        most_bits = np.full(len(members), np.inf)
        self._fill(members, held_bits=held_bits, most_bits=most_bits, from_share=self._given_share[members])

    def _fill(self, member: Indices, *, held_bits: Floats, most_bits: Floats, from_share: Floats) -> None:
        """Give out what is still free to some claims [claim], each on its member's curve from that share on."""
        share = fair_shares(
            self._served.curves.take(member),
            self._served.station[member],
            held_bits=held_bits * self._served.cost[member],
            most_bits=most_bits,
            given_share=from_share,
            free=self._still_free(),
        )
        self._share += sums(member, share, len(self._share))

    def _still_free(self) -> Floats:
        """[station]"""
        return self._free - sums(self._served.station, self._share, len(self._free))

    def _equal_shares(self, members: Indices, available: Floats) -> Floats:
        """What each of these members gets if they share equally what is available [station] at their stations."""
        station = self._served.station[members]
        return np.asarray(available[station] / np.bincount(station)[station])

    def _room_bits(self, vehicle: Indices) -> Floats:
        """What fits into these vehicles' buffers. A buffer also has room for what it plays during the slot."""
        demand = self._network.demand
        room_s = demand.max_buffer_s[vehicle] - self._now.buffered_s[vehicle] + self._slot_s
        return np.asarray(room_s * demand.rate_bps[vehicle])
