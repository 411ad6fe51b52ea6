"""`reactive`: proportional fair scheduling, slot by slot."""

import math

import numpy as np

from scheduler.arrays import Flags, Floats, Indices, sums
from scheduler.needs import network_wide
from scheduler.network import Network, Now
from scheduler.reactive.association import Served, serve
from scheduler.reactive.memory import Memory
from scheduler.reactive.sharing import Sharing
from scheduler.reactive.tuning import ReactiveTuning
from scheduler.row_rules import MAX_ROWS
from scheduler.transmissions import MAX_SLOTS, Transmissions, V2IRows


@network_wide
class Reactive:
    """No relays and no prediction: proportional fair scheduling on measured rates. The baseline to beat.

    In each slot, a vehicle is served by the station in range with the best measured rate. With several carriers, the
    load is balanced between them. Each station then solves this problem for the vehicles v that it serves::

        maximize    the sum of log(held_bits[v] + slot_bits[v](share[v]))
        subject to  the shares add up to at most 1, and no vehicle gets more than it can use

    Here `slot_bits` is what a share would bring at the measured SINR. So a slot goes to those whose rate is best
    against what they hold. In the uplink a weak vehicle runs out of power, which makes `slot_bits` concave, and the
    slot then goes to many vehicles on narrow shares.

    A higher priority is served first. Within one priority come streams, then downloads, and then endless demand. What
    a vehicle holds grows as the root of its buffer, as the root of the rest of its download, or as its mean rate.

    A stream that is about to stall is favoured, and one that has already stalled too long for a satisfied trip yields
    to the others. So under overload the stalls fall on few trips.

    Parameters
    ----------
    slot_s : float
        The wanted length of a slot, in seconds. The nearest length that divides the period is used. Slots are shorter
        while a stream's buffer holds less than two of them.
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
        self._reactive_tuning = tuning or ReactiveTuning()
        self._memory = Memory(window_s)

    def __call__(self, network: Network) -> Transmissions:
        """Begin a period, and return its prediction: equal shares in every slot."""
        self.network = network
        self.slots = max(slots_of(network.period_s, self._wanted_slot_s), self._slots_for_buffers(network))
        self.slot_s = network.period_s / self.slots
        self._memory.begin_period(network)
        return _equal_shares(network, self.slots)

    def adjust(self, now: Now) -> Transmissions:
        """Return the rows of one slot, from the rates that are measured at its start."""
        served = self.serve(now)
        share = served.handover_shares()
        free = 1 - sums(served.station, share, len(self.network.stations_m))
        share += self.fill(now, served, given_bits=np.zeros(len(served.vehicle)), free=free)
        sent = np.flatnonzero(share > 0)
        rows = V2IRows(station=served.station[sent], receiver=served.vehicle[sent], share=share[sent])
        return Transmissions(v2i=rows)

    def serve(self, now: Now, planned_station: Indices | None = None) -> Served:
        """Begin a slot, and give each member its station. Call it once for each slot.

        `association.serve` describes the arguments.
        """
        self._memory.begin_slot(self.network, now, self.slot_s)
        return serve(
            self.network,
            now,
            self._memory,
            slot_s=self.slot_s,
            margin_db=self._margin_db,
            tuning=self._reactive_tuning,
            planned_station=planned_station,
        )

    def fill(
        self,
        now: Now,
        served: Served,
        given_bits: Floats,
        free: Floats,
        *,
        given_share: Floats | float = 0.0,
        among: Flags | bool = True,
    ) -> Floats:
        """Share out what is free of a slot. It may be called again for the same slot, with what is given by then.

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
        given_share : array [member], optional
            The share that each member's link already has in this slot. In the uplink, a further share brings less.
        among : array of bool [member], optional
            The members that may get something. By default all may.

        Returns
        -------
        array [member]
            Each member's further share of its station's band.
        """
        sharing = Sharing(
            self.network,
            now,
            served,
            self._memory,
            slot_s=self.slot_s,
            tuning=self._reactive_tuning,
            given_bits=given_bits,
            given_share=given_share,
            free=free,
        )
        return sharing.share_out(among)

    def _slots_for_buffers(self, network: Network) -> int:
        """The fewest slots that suit the shortest buffer, as far as the limits of an answer allow."""
        demand = network.demand
        shortest_s = demand.max_buffer_s[demand.rate_bps > 0].min(initial=np.inf)
        needed = math.ceil(round(self._reactive_tuning.slots_per_buffer * network.period_s / shortest_s, 6))
        return min(needed, MAX_SLOTS, MAX_ROWS // max(network.n_vehicles, 1))


def slots_of(period_s: float, slot_s: float) -> int:
    """The number of equal slots in a period whose length is nearest to `slot_s`."""
    counts = np.arange(1, MAX_SLOTS + 1)
    error_s = np.abs(period_s / counts - slot_s)
    return int(counts[error_s.argmin()])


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
