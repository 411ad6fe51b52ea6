"""The ways in which a bit can reach a vehicle, and what each costs at given prices of the bands' time."""

from typing import NamedTuple

import numpy as np

from scheduler.arrays import Flags, Floats, Indices
from scheduler.links import Links

DIRECT = -1
"""The relay of a route that has none."""


class SlotRoutes(NamedTuple):
    """A table of routes. On each, the station sends in one slot, and the bits arrive in one slot.

    All fields are [route].
    """

    aided: Indices
    """The vehicle that gets the bits."""
    relay: Indices
    """The vehicle that forwards them, or DIRECT."""
    fetch_slot: Indices
    """When the station sends."""
    slot: Indices
    """When the bits arrive."""

    @property
    def n_routes(self) -> int:
        """The number of routes."""
        return len(self.aided)

    @property
    def is_relayed(self) -> Flags:
        """Whether each route [route] goes through a relay."""
        return np.not_equal(self.relay, DIRECT)

    def take(self, which: Flags | Indices) -> "SlotRoutes":
        """The routes that a mask or an array of indices selects."""
        return SlotRoutes(*(field[which] for field in self))

    def merged(self, others: "SlotRoutes") -> "SlotRoutes":
        """These routes, followed by those of the others that are new."""
        both = SlotRoutes(*(np.concatenate(fields) for fields in zip(self, others, strict=True)))
        digits = [field - DIRECT for field in both]  # None is negative.
        sizes = [int(digit.max(initial=0)) + 1 for digit in digits]
        keys = np.ravel_multi_index(digits, sizes)
        _, first_of_each = np.unique(keys, return_index=True)
        return both.take(np.sort(first_of_each))


class BandUse(NamedTuple):
    """The share [route] of one slot of each band that one bit takes."""

    v2i: Floats
    v2v: Floats


class SlotModel:
    """A cell in which rates are taken as even within each slot.

    A *resource* is one whole band for one slot. Arrays [resource], such as prices, hold the slots of the V2I band,
    and then those of the V2V band.

    Parameters
    ----------
    links : Links
        The cell's rates.
    slots : int
        How many equal slots the period has.
    with_relays : bool
        Whether bits may go through a relay.
    """

    def __init__(self, links: Links, slots: int, with_relays: bool) -> None:
        self.links = links
        self.slots = slots
        self.n_vehicles = links.n_vehicles
        self.n_resources = 2 * slots
        self.with_relays = with_relays and links.n_vehicles > 1 and bool(links.can_relay.any())
        self.v2i_bits = links.v2i_slot_bits(slots)
        """[vehicle, slot], on the whole V2I band."""
        # On a link that carries nothing, a bit takes forever.
        with np.errstate(divide="ignore", over="ignore"):
            self._v2i_per_bit = 1 / self.v2i_bits.T  # [slot, vehicle]
            self._v2v_per_bit = np.zeros((slots, 1, 1))  # [slot, aided, relay]
            if self.with_relays:
                self._v2v_per_bit = 1 / links.v2v_slot_bits(slots)

    def v2v_resource(self, slot: Indices) -> Indices:
        """The index of the V2V band in these slots. That of the V2I band is the slot's own."""
        return self.slots + slot

    def even_prices(self, v2i: float, v2v: float) -> Floats:
        """Prices [resource] that are the same in every slot of each band."""
        return np.repeat([v2i, v2v], self.slots)

    def equal_share_bits(self) -> Floats:
        """What each vehicle gets [vehicle] from an equal share of every slot, with no relay."""
        bits: Floats = self.v2i_bits.sum(axis=1) / max(self.n_vehicles, 1)
        return bits

    def direct_routes(self) -> SlotRoutes:
        """A route for each vehicle in each slot in which the station reaches it."""
        aided, slot = np.nonzero(self.v2i_bits)
        return SlotRoutes(aided=aided, relay=np.full(len(aided), DIRECT), fetch_slot=slot, slot=slot)

    def band_use(self, routes: SlotRoutes) -> BandUse:
        """The shares [route] of a V2I slot and of a V2V slot that one bit takes."""
        is_relayed = routes.is_relayed
        receiver = np.where(is_relayed, routes.relay, routes.aided)
        v2i = self._v2i_per_bit[routes.fetch_slot, receiver]
        v2v = np.zeros(routes.n_routes)
        v2v[is_relayed] = self._v2v_per_bit[routes.slot[is_relayed], routes.aided[is_relayed], routes.relay[is_relayed]]
        return BandUse(v2i, v2v)

    def cost(self, routes: SlotRoutes, prices: Floats) -> Floats:
        """The cost [route] of one bit at these prices [resource]."""
        use = self.band_use(routes)
        return prices[routes.fetch_slot] * use.v2i + prices[self.v2v_resource(routes.slot)] * use.v2v

    def direct_cost(self, prices: Floats) -> Floats:
        """The cost [slot, vehicle] of one bit from the station at these prices [resource]."""
        return prices[: self.slots, None] * self._v2i_per_bit

    def fetch_cost(self, prices: Floats) -> tuple[Floats, Indices]:
        """The least that a relay pays for a bit that it forwards in each slot, under the radio's relay rule.

        Parameters
        ----------
        prices : array [resource]

        Returns
        -------
        cost : array [slot, relay]
            Infinite for a vehicle that is not willing to relay.
        fetch_slot : array [slot, relay]
            When it fetches that bit.
        """
        cost = np.where(self.links.can_relay, self.direct_cost(prices), np.inf)
        own_slot = np.broadcast_to(np.arange(self.slots)[:, None], cost.shape)
        rule = self.links.radio.relay
        if rule == "bound":  # It may fetch in any slot, even a later one.
            least_cost = np.broadcast_to(cost.min(axis=0), cost.shape)
            cheapest_slot = np.broadcast_to(cost.argmin(axis=0), cost.shape)
            return least_cost, cheapest_slot
        if rule == "buffered":  # It may fetch in any slot so far, and takes the latest of the cheapest.
            least_cost = np.minimum.accumulate(cost, axis=0)
            cheapest_slot = np.maximum.accumulate(np.where(cost == least_cost, own_slot, 0), axis=0)
            return least_cost, cheapest_slot
        return cost, own_slot

    def cheapest_relayed(self, prices: Floats) -> tuple[SlotRoutes, Floats]:
        """For each slot and vehicle, the cheapest route through a relay at these prices [resource].

        Returns
        -------
        routes : SlotRoutes [slot * vehicle]
        cost : array [slot * vehicle]
            Of one bit. It is infinite where no relay reaches the vehicle.
        """
        slot, aided = np.divmod(np.arange(self.slots * self.n_vehicles), self.n_vehicles)
        if not self.with_relays:
            placeholders = SlotRoutes(aided=aided, relay=aided, fetch_slot=slot, slot=slot)
            return placeholders, np.full(len(slot), np.inf)
        fetch_cost, fetch_slot = self.fetch_cost(prices)
        v2v_prices = prices[self.slots :]
        relay = self._cheapest_relays(fetch_cost, v2v_prices).ravel()
        routes = SlotRoutes(aided=aided, relay=relay, fetch_slot=fetch_slot[slot, relay], slot=slot)
        forward_cost = v2v_prices[slot] * self._v2v_per_bit[slot, aided, relay]
        return routes, fetch_cost[slot, relay] + forward_cost

    def _cheapest_relays(self, fetch_cost: Floats, v2v_prices: Floats) -> Indices:
        """The relay [slot, aided] for which fetching [slot, relay] and forwarding cost the least together."""
        relay = np.empty((self.slots, self.n_vehicles), dtype=np.intp)
        with np.errstate(over="ignore"):
            # Costs are counted in V2V time, which spares multiplying the large array by its price.
            fetch_in_v2v_time = (fetch_cost / v2v_prices[:, None]).astype(np.float32)
            for slot in range(self.slots):
                route_cost = self._v2v_per_bit[slot] + fetch_in_v2v_time[slot]
                relay[slot] = route_cost.argmin(axis=1)
        return relay
