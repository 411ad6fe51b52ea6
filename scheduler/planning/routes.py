"""The ways in which a bit can reach a vehicle, and what each costs at given prices of the bands' time."""

from typing import NamedTuple

import numpy as np

from scheduler.arrays import Flags, Floats, Indices
from scheduler.links import Links

DIRECT = -1


class SlotRoutes(NamedTuple):
    """All fields are [route]."""

    aided: Indices
    """The vehicle that gets the bits."""
    relay: Indices
    """Or DIRECT."""
    fetch_slot: Indices
    """When the station sends."""
    slot: Indices
    """When the bits arrive."""

    def take(self, which: Flags | Indices) -> "SlotRoutes":
        return SlotRoutes._make(field[which] for field in self)

    def merged(self, others: "SlotRoutes") -> "SlotRoutes":
        """These, followed by those of the others that are new."""
        both = SlotRoutes._make(map(np.concatenate, zip(self, others, strict=True)))
        sizes = [int(field.max(initial=0)) + 2 for field in both]
        keys = np.ravel_multi_index([field + 1 for field in both], sizes)
        return both.take(np.sort(np.unique(keys, return_index=True)[1]))


class SlotModel:
    """A cell in which rates are taken as even within each slot.

    Prices are [2 * slots]: of the whole V2I band in each slot, and then of the whole V2V band.
    """

    def __init__(self, links: Links, slots: int, with_relays: bool) -> None:
        self.links, self.slots, self.n_vehicles = links, slots, links.n_vehicles
        self.v2i_bits = links.v2i_slot_bits(slots)
        """[vehicle, slot]"""
        self.with_relays = with_relays and links.n_vehicles > 1 and bool(links.can_relay.any())
        with np.errstate(divide="ignore", over="ignore"):
            self._v2i_per_bit = 1 / self.v2i_bits.T
            self._v2v_per_bit = 1 / links.v2v_slot_bits(slots) if self.with_relays else np.zeros((slots, 1, 1))

    def direct_routes(self) -> SlotRoutes:
        aided, slot = np.nonzero(self.v2i_bits)
        return SlotRoutes(aided, np.full(len(aided), DIRECT), slot, slot)

    def band_use(self, routes: SlotRoutes) -> tuple[Floats, Floats]:
        """The shares [route] of a V2I slot and of a V2V slot that one bit takes."""
        relayed = routes.relay != DIRECT
        v2v = np.zeros(len(relayed))
        v2v[relayed] = self._v2v_per_bit[routes.slot[relayed], routes.aided[relayed], routes.relay[relayed]]
        return self._v2i_per_bit[routes.fetch_slot, np.where(relayed, routes.relay, routes.aided)], v2v

    def cost(self, routes: SlotRoutes, prices: Floats) -> Floats:
        """Of one bit [route]."""
        v2i, v2v = self.band_use(routes)
        return prices[routes.fetch_slot] * v2i + prices[self.slots + routes.slot] * v2v

    def direct_cost(self, prices: Floats) -> Floats:
        """Of one bit [slot, vehicle]."""
        return prices[: self.slots, None] * self._v2i_per_bit

    def fetch_cost(self, prices: Floats) -> tuple[Floats, Indices]:
        """The least that a relay pays [slot, relay] for a bit that it forwards in that slot, and when it fetches it."""
        cost, rule = np.where(self.links.can_relay, self.direct_cost(prices), np.inf), self.links.radio.relay
        slot = np.broadcast_to(np.arange(self.slots)[:, None], cost.shape)
        if rule == "bound":
            return np.broadcast_to(cost.min(axis=0), cost.shape), np.broadcast_to(cost.argmin(axis=0), cost.shape)
        if rule == "buffered":
            least = np.minimum.accumulate(cost, axis=0)
            return least, np.maximum.accumulate(np.where(cost == least, slot, 0), axis=0)
        return cost, slot

    def cheapest_relayed(self, prices: Floats) -> tuple[SlotRoutes, Floats]:
        """For each slot and vehicle, the cheapest route through a relay and its cost. Both are [slot * vehicle]."""
        slot, aided = np.divmod(np.arange(self.slots * self.n_vehicles), self.n_vehicles)
        if not self.with_relays:
            return SlotRoutes(aided, aided, slot, slot), np.full(len(slot), np.inf)
        fetch_cost, fetch_slot = self.fetch_cost(prices)
        relay = np.empty((self.slots, self.n_vehicles), dtype=np.intp)
        with np.errstate(over="ignore"):
            in_v2v_units = (fetch_cost / prices[self.slots :, None]).astype(np.float32)
            for at in range(self.slots):
                (self._v2v_per_bit[at] + in_v2v_units[at]).argmin(axis=1, out=relay[at])
        routes = SlotRoutes(aided, relay.ravel(), fetch_slot[slot, relay.ravel()], slot)
        return routes, fetch_cost[slot, routes.relay] + prices[self.slots + slot] * self._v2v_per_bit[
            slot, aided, routes.relay
        ]
