"""The baseline of a good station: it reacts to the rates that it measures, with no relays and no prediction."""

from typing import NamedTuple

import numpy as np

from scheduler.arrays import Floats, Indices, sums
from scheduler.needs import network_wide
from scheduler.network import Network, Now
from scheduler.transmissions import MAX_SLOTS, Transmissions, V2IRows

# These were chosen on highway_corridor, highway_streaming and highway_3gpp, with seed 101.
_BUFFER_SCALE, _CUSHION_S, _DOWNLOAD_SCALE = 8.0, 1.0, 1e4
# A download past its deadline gets only what the others cannot use.
_TOO_LATE = 1e4
# Rates that differ by less than this share are equal, so that rounding does not choose the station.
TIE = 1e-5
# A share of a slot below this is what rounding has left of a full band.
_ROUNDING = 1e-9


class Served(NamedTuple):
    """The members that can be reached in a slot. All are [member]."""

    vehicle: Indices
    station: Indices
    slot_bits: Floats
    """What the whole band would bring in the slot."""


@network_wide
class Reactive:
    """No relays and no prediction: proportional fair scheduling on measured rates. The baseline to beat.

    Each station shares a slot so as to maximize the sum of log(held + received) over its vehicles. What a vehicle
    holds is its mean rate over `window_s`, or with finite demand grows as the root of its buffer or of the rest of
    its download. So a slot goes to those whose rate is best against what they hold. Streams come before downloads.
    """

    def __init__(self, slot_s: float = 0.25, window_s: float = 30.0) -> None:
        self._wanted_slot_s, self._window_s = slot_s, window_s
        self._ids: tuple[str, ...] = ()
        self._mean_bits = np.zeros(0)
        """[vehicle], in a slot. NaN until it is first served."""

    def __call__(self, network: Network) -> Transmissions:
        """Its prediction is equal shares."""
        self.network, self.slots = network, slots_of(network.period_s, self._wanted_slot_s)
        self.slot_s = network.period_s / self.slots
        known = dict(zip(self._ids, self._mean_bits.tolist(), strict=True))
        self._ids, self._mean_bits = network.ids, np.array([known.get(name, np.nan) for name in network.ids])
        slot, member = np.nonzero(np.tile(network.station_of >= 0, (self.slots, 1)))
        station = network.station_of[member]
        share = self.slots / np.bincount(station)[station]
        return Transmissions(slots=self.slots, v2i=V2IRows(slot=slot, station=station, receiver=member, share=share))

    def adjust(self, now: Now) -> Transmissions:
        served = best_stations(self.network, now, self.slot_s)
        share = self.fill(now, served, np.zeros(len(served.vehicle)), np.ones(len(self.network.stations_m)))
        return Transmissions(v2i=V2IRows(station=served.station, receiver=served.vehicle, share=share).take(share > 0))

    def fill(self, now: Now, served: Served, given_bits: Floats, free: Floats) -> Floats:
        """Shares [member] of what is `free` [station], for members that already get `given_bits` in this slot."""
        network, (vehicle, station, slot_bits) = self.network, served
        if network.is_endless:
            newest = min(self.slot_s / self._window_s, 1.0)
            self._mean_bits += newest * (now.received_bits - self._mean_bits)
            # A newcomer is taken to have had an equal share. From zero, it would take much time on a weak link.
            is_new = np.isnan(self._mean_bits[vehicle])
            self._mean_bits[vehicle[is_new]] = (slot_bits / np.bincount(station)[station])[is_new]
            held_bits = self._mean_bits[vehicle] * (1 / newest - 1) + given_bits
            return water_fill(station, held_bits / slot_bits, np.ones(len(vehicle)), free)
        buffered_s, left_bits = now.buffered_s[vehicle], now.download_bits[vehicle]
        room_bits = (network.max_buffer_s - buffered_s + self.slot_s) * network.demand_bps - given_bits
        held_bits = _BUFFER_SCALE * np.sqrt(buffered_s + _CUSHION_S) * network.demand_bps + given_bits
        share = water_fill(station, held_bits / slot_bits, room_bits / slot_bits, free)
        if left_bits.any():
            is_late = network.deadline_s[vehicle] <= now.slot * self.slot_s
            held_bits = _DOWNLOAD_SCALE * np.sqrt(left_bits) * np.where(is_late, _TOO_LATE, 1)
            most = (left_bits + room_bits.clip(max=0)) / slot_bits
            share += water_fill(station, held_bits / slot_bits, most, free - sums(station, share, len(free)))
        return share


def slots_of(period_s: float, slot_s: float) -> int:
    """The number of slots whose length is nearest to `slot_s`."""
    counts = np.arange(1, MAX_SLOTS + 1)
    return int(counts[np.abs(period_s / counts - slot_s).argmin()])


def best_stations(network: Network, now: Now, slot_s: float) -> Served:
    """Each member is served by the station in range with the best measured rate, and on a tie by its own."""
    station, vehicle = network.in_range
    rate_bps = now.v2i_bps(station, vehicle)
    best_bps = np.zeros(network.n_vehicles)
    np.maximum.at(best_bps, vehicle, rate_bps)
    is_worse = rate_bps < (1 - TIE) * best_bps[vehicle]
    order = np.lexsort((station != network.station_of[vehicle], is_worse, vehicle))
    best = order[(np.diff(vehicle[order], prepend=-1) > 0) & (rate_bps[order] * slot_s >= 1)]
    return Served(vehicle[best], station[best], rate_bps[best] * slot_s)


def water_fill(station: Indices, floor: Floats, most: Floats, free: Floats) -> Floats:
    """The shares [vehicle], each from 0 to its `most`, with the largest sum of log(floor + share).

    At each station they add up to at most what is `free` [station]. So they raise its floors to one level.
    """
    most, free = most.clip(0, 1), np.where(free > _ROUNDING, free, 0.0)
    edges, at = np.append(floor, floor + most), np.tile(station, 2)
    order = np.lexsort((edges, at))
    # Between one edge and the next, the level rises over this many vehicles. It is 0 between two stations.
    rising = np.cumsum(np.where(order < len(floor), 1, -1))
    edges, at = edges[order], at[order]
    used = np.cumsum(np.append(0.0, rising[:-1] * np.diff(edges)))[: len(edges)]
    used -= used[np.searchsorted(at, at)]
    last = np.zeros(len(free), np.intp)
    np.maximum.at(last, at[used <= free[at]], np.flatnonzero(used <= free[at]))
    below = last[station]
    share = (edges[below] + (free[station] - used[below]) / np.maximum(rising[below], 1) - floor).clip(0, most)
    scale: Floats = np.minimum(free / np.maximum(sums(station, share, len(free)), 1e-300), 1)  # Against rounding.
    return np.asarray(share * scale[station])
