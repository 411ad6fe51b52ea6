"""`reactive`: proportional fair scheduling, slot by slot."""

import numpy as np

from scheduler.arrays import Floats, Indices, sums
from scheduler.needs import network_wide
from scheduler.network import Network, Now
from scheduler.reactive.association import Served, serve
from scheduler.reactive.tuning import ReactiveTuning
from scheduler.reactive.water_filling import water_fill
from scheduler.transmissions import MAX_SLOTS, Transmissions, V2IRows


@network_wide
class Reactive:
    """No relays and no prediction: proportional fair scheduling on measured rates. The baseline to beat.

    In each slot, a vehicle is served by the station in range with the best measured rate. With several carriers, the
    load is balanced between them. Each station then solves this problem for the vehicles v that it serves::

        maximize    the sum of log(held_bits[v] + share[v] * slot_bits[v])
        subject to  the shares add up to at most 1, and no vehicle gets more than it can use

    Here `slot_bits` is what the whole band would bring at the measured rate. So a slot goes to those whose rate is
    best against what they hold. Streams are served first, then downloads, and then endless demand. What a vehicle
    holds grows as the root of its buffer, as the root of the rest of its download, or as its mean rate.

    Parameters
    ----------
    slot_s : float
        The wanted length of a slot, in seconds. The nearest length that divides the period is used.
    window_s : float
        With endless demand, the time constant of a vehicle's mean rate, in seconds.
    margin_db : float
        A vehicle changes its station only for this much more SINR, or to balance the load between carriers.
    tuning : ReactiveTuning, optional
        Other tuned numbers than the defaults.

    Attributes
    ----------
    network : Network
        The current period.
    slots, slot_s : int, float
        The number of its slots, and their length in seconds.
    """

    def __init__(
        self,
        slot_s: float = 0.25,
        window_s: float = 30.0,
        margin_db: float = 3.0,
        *,
        tuning: ReactiveTuning | None = None,
    ) -> None:
        self._margin_db = margin_db
        self._wanted_slot_s = slot_s
        self._window_s = window_s
        self._reactive_tuning = tuning or ReactiveTuning()
        self._ids: tuple[str, ...] = ()
        self._mean_bits = np.zeros(0)
        """[vehicle]: the mean of what it receives in a slot. NaN until it is first served."""

    def __call__(self, network: Network) -> Transmissions:
        """Begin a period, and return its prediction: equal shares in every slot."""
        self.network = network
        self.slots = slots_of(network.period_s, self._wanted_slot_s)
        self.slot_s = network.period_s / self.slots

        known_bits = dict(zip(self._ids, self._mean_bits.tolist(), strict=True))
        self._mean_bits = np.array([known_bits.get(name, np.nan) for name in network.ids])
        self._ids = network.ids
        return _equal_shares(network, self.slots)

    def adjust(self, now: Now) -> Transmissions:
        """Return the rows of one slot, from the rates that are measured at its start."""
        served = self.serve(now)
        share = served.handover_shares()
        free = 1 - sums(served.station, share, len(self.network.stations_m))
        share += self.fill(now, served, given_bits=np.zeros(len(served.vehicle)), free=free)
        rows = V2IRows(station=served.station, receiver=served.vehicle, share=share)
        return Transmissions(v2i=rows.take(share > 0))

    def serve(self, now: Now, planned_station: Indices | None = None) -> Served:
        """Give each member its station for this slot. `association.serve` describes the arguments."""
        return serve(
            self.network,
            now,
            slot_s=self.slot_s,
            margin_db=self._margin_db,
            tuning=self._reactive_tuning,
            planned_station=planned_station,
        )

    def fill(self, now: Now, served: Served, given_bits: Floats, free: Floats) -> Floats:
        """Share out what is free of a slot. Call it once for each slot, since it updates the mean rates.

        Parameters
        ----------
        now : Now
            The state at the slot's start.
        served : Served
            The members, and their stations.
        given_bits : array [member]
            What each member already gets in this slot by other means.
        free : array [station]
            The share of each station's band that is still free.

        Returns
        -------
        array [member]
            Each member's share of its station's band.
        """
        demand = self.network.demand
        vehicle = served.vehicle
        # A buffer also has room for what it plays during the slot.
        room_s = demand.max_buffer_s[vehicle] - now.buffered_s[vehicle] + self.slot_s
        room_bits = room_s * demand.rate_bps[vehicle] - given_bits
        share = np.zeros(len(vehicle))

        def still_free() -> Floats:
            return free - sums(served.station, share, len(free))

        if demand.rate_bps.any():
            share += self._stream_shares(now, served, given_bits, room_bits, free)
        if now.download_bits[vehicle].any():
            share += self._download_shares(now, served, room_bits, still_free())
        if demand.is_endless.any():
            share += self._endless_shares(now, served, given_bits, still_free())
        return share

    def _stream_shares(self, now: Now, served: Served, given_bits: Floats, room_bits: Floats, free: Floats) -> Floats:
        """Shares [member] that favour low buffers, and fill none beyond its room."""
        tuning = self._reactive_tuning
        held_s = tuning.buffer_scale * np.sqrt(now.buffered_s[served.vehicle] + tuning.buffer_cushion_s)
        held_bits = held_s * self.network.demand.rate_bps[served.vehicle] + given_bits
        return _fair_shares(served, held_bits=held_bits, most_bits=room_bits, free=free)

    def _download_shares(self, now: Now, served: Served, room_bits: Floats, free: Floats) -> Floats:
        """Shares [member] that favour the downloads with the least left."""
        tuning = self._reactive_tuning
        left_bits = now.download_bits[served.vehicle]
        is_late = self.network.deadline_s[served.vehicle] <= now.slot * self.slot_s
        held_bits = tuning.download_scale * np.sqrt(left_bits)
        held_bits[is_late] *= tuning.late_download_factor
        # What a vehicle is already given beyond its buffer's room goes to its download.
        overflow_bits = (-room_bits).clip(min=0)
        return _fair_shares(served, held_bits=held_bits, most_bits=left_bits - overflow_bits, free=free)

    def _endless_shares(self, now: Now, served: Served, given_bits: Floats, free: Floats) -> Floats:
        """Shares [member] that favour low mean rates: the usual proportional fair rule."""
        newest_weight = min(self.slot_s / self._window_s, 1.0)
        self._mean_bits += newest_weight * (now.received_bits - self._mean_bits)

        # A newcomer is taken to have had an equal share. From zero, it would take much time on a weak link.
        is_new = np.isnan(self._mean_bits[served.vehicle])
        equal_bits = served.slot_bits / np.bincount(served.station)[served.station]
        self._mean_bits[served.vehicle[is_new]] = equal_bits[is_new]

        # The mean after this slot is in proportion to what is held plus what is received.
        earlier_slots = 1 / newest_weight - 1
        held_bits = self._mean_bits[served.vehicle] * earlier_slots + given_bits
        most_bits = np.where(self.network.demand.is_endless[served.vehicle], np.inf, 0.0)
        return _fair_shares(served, held_bits=held_bits, most_bits=most_bits, free=free)


def slots_of(period_s: float, slot_s: float) -> int:
    """The number of equal slots in a period whose length is nearest to `slot_s`."""
    counts = np.arange(1, MAX_SLOTS + 1)
    error_s = np.abs(period_s / counts - slot_s)
    return int(counts[error_s.argmin()])


def _fair_shares(served: Served, *, held_bits: Floats, most_bits: Floats, free: Floats) -> Floats:
    """The shares [member] with the largest sum of log(held + received)."""
    return water_fill(served.station, floor=held_bits / served.slot_bits, most=most_bits / served.slot_bits, free=free)


def _equal_shares(network: Network, slots: int) -> Transmissions:
    """In every slot, each station shares its band equally among its members."""
    members = np.flatnonzero(network.station_of >= 0)
    station = network.station_of[members]
    share = 1 / np.bincount(station)[station]
    rows = V2IRows(
        slot=np.repeat(np.arange(slots), len(members)),
        station=np.tile(station, slots),
        receiver=np.tile(members, slots),
        share=np.tile(share, slots),
    )
    return Transmissions(slots=slots, v2i=rows)
