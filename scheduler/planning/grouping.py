"""A greedy search for groups of V2V links that are worth more if they send at once than the band costs."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scheduler.arrays import Flags, Floats, Indices
from scheduler.planning.flows import Bundle
from scheduler.planning.routes import SlotModel, SlotRoutes
from scheduler.planning.tuning import REUSE
from scheduler.radio.delivery import Cargo, deliver
from scheduler.radio.rates import linear
from scheduler.radio.scene import Scene
from scheduler.transmissions import Transmissions, V2VRows

# More than any link carries in a period.
_ENDLESS_BITS = 1e15
# It stands in for no signal at all, which has no level in dB.
_ALMOST_NO_SIGNAL = 1e-30


class _Candidates(NamedTuple):
    """The pairs that may join a group, the most valuable first. All fields are [pair]."""

    aided: Indices
    relay: Indices
    bit_profit: Floats
    """What one bit is worth to the aided vehicle, less what the relay pays to fetch it."""


def scenes_at_instants(model: SlotModel) -> list[Scene]:
    """For each slot, the cell's scene at a few instants that are spread evenly over it."""
    period_s = model.links.times_s[-1]
    n_instants = model.slots * REUSE.instants
    instants_s = (np.arange(n_instants) + 0.5) * period_s / n_instants
    return [replace(model.links.scene, times_s=times_s) for times_s in instants_s.reshape(model.slots, -1)]


def profitable_bundles(model: SlotModel, scene: Scene, *, slot: int, prices: Floats, worth: Floats) -> list[Bundle]:
    """Bundles for one slot whose bits, less the cost of fetching them, are worth more than the V2V band's price.

    Parameters
    ----------
    model : SlotModel
    scene : Scene
        The slot's, from `scenes_at_instants`.
    slot : int
    prices : array [resource]
    worth : array [vehicle]
        Of one more bit, in the unit of the prices.
    """
    fetch_cost, fetch_slot = model.fetch_cost(prices)
    candidates = _candidates(model, slot, fetch_cost[slot], worth)
    n_candidates = len(candidates.aided)
    if n_candidates < 2:
        return []
    grower = _GroupGrower(scene, model.links.members, candidates)
    groups = {grower.grown_from(seed) for seed in range(min(REUSE.seeds, n_candidates))}

    bundles = []
    for group in sorted(groups):
        if len(group) < 2:
            continue
        pairs = np.array(group)
        relay = candidates.relay[pairs]
        routes = SlotRoutes(
            aided=candidates.aided[pairs],
            relay=relay,
            fetch_slot=fetch_slot[slot, relay],
            slot=np.full(len(pairs), slot),
        )
        bits = _bits_at_once(model, routes, slot)
        profit = bits @ candidates.bit_profit[pairs]
        if bits.all() and profit > REUSE.least_profit * prices[model.slots + slot]:
            bundles.append(Bundle(routes, bits))
    return bundles


def _candidates(model: SlotModel, slot: int, fetch_cost: Floats, worth: Floats) -> _Candidates:
    """Each vehicle with its most valuable relay, and with its nearest useful one, which best survives interference."""
    v2v_bits = model.links.v2v_slot_bits(model.slots)[slot]  # This and the next three are [aided, relay].
    bit_profit = np.maximum(worth[:, None] - fetch_cost, 0.0)
    profit_alone = bit_profit * v2v_bits
    is_useful = bit_profit > REUSE.least_relay_margin * worth[:, None]
    most_valuable = profit_alone.argmax(axis=1)
    nearest_useful = np.where(is_useful, v2v_bits, 0.0).argmax(axis=1)

    everyone_twice = np.tile(np.arange(model.n_vehicles), 2)
    aided, relay = np.unique([everyone_twice, np.append(most_valuable, nearest_useful)], axis=1)
    profit = profit_alone[aided, relay]
    n_kept = min(REUSE.candidates, np.count_nonzero(profit))
    kept = np.argsort(-profit, kind="stable")[:n_kept]
    return _Candidates(aided=aided[kept], relay=relay[kept], bit_profit=bit_profit[aided[kept], relay[kept]])


class _GroupGrower:
    """Grows groups of candidates, judged at the few instants of a scene. Signals are multiples of the noise."""

    def __init__(self, scene: Scene, members: Indices, candidates: _Candidates) -> None:
        self._band = scene.radio.v2v
        self._bit_profit = candidates.bit_profit
        self._clashes = _share_a_vehicle(candidates)
        count = len(candidates.aided)
        self._everyone = np.arange(count)
        senders = members[candidates.relay].repeat(count)
        receivers = np.tile(members[candidates.aided], count)
        self._snr = linear(scene.v2v_snr_db(senders, receivers)).reshape(count, count, -1)
        """[sending pair, receiving pair, instant]"""
        self._signal = self._snr[self._everyone, self._everyone]
        """[pair, instant]"""

    def grown_from(self, seed: int) -> tuple[int, ...]:
        """Start from one candidate, and add the best other one for as long as the group's profit rises."""
        group = [seed]
        interference = np.zeros(self._signal.shape)  # [pair, instant], from the group so far.
        profit = float(self._profit_rates(group, interference[group])[0])
        while len(group) < REUSE.largest_group:
            newest = group[-1]
            from_newest = self._snr[newest].copy()
            from_newest[newest] = 0.0
            interference += from_newest

            newcomers_profit = self._profit_rates(self._everyone, interference)
            with_newcomer = interference[group] + self._snr[:, group]  # [newcomer, member, instant]
            members_profit = self._profit_rates(group, with_newcomer).sum(axis=1)
            may_join = ~self._clashes[group].any(axis=0)
            new_profit = np.where(may_join, newcomers_profit + members_profit, 0.0)
            best = int(new_profit.argmax())
            if new_profit[best] <= profit:
                break
            group.append(best)
            profit = float(new_profit[best])
        return tuple(sorted(group))

    def _profit_rates(self, pairs: list[int] | Indices, interference: Floats) -> Floats:
        """What some pairs earn in a second [..., pair] under an interference [..., pair, instant]."""
        sinr = self._signal[pairs] / (1 + interference)
        sinr_db = 10 * np.log10(np.maximum(sinr, _ALMOST_NO_SIGNAL))
        rates: Floats = self._band.bps(sinr_db).mean(axis=-1) * self._bit_profit[pairs]
        return rates


def _share_a_vehicle(candidates: _Candidates) -> Flags:
    """[pair, pair]. Such pairs cannot send at once, since a radio serves one link at a time."""
    ends = (candidates.relay, candidates.aided)
    clashes: Flags = np.any([np.equal.outer(one, other) for one in ends for other in ends], axis=0)
    return clashes


def _bits_at_once(model: SlotModel, routes: SlotRoutes, slot: int) -> Floats:
    """What these routes' V2V links carry [route] if all send on the whole band, as crediting will count it."""
    members = model.links.members
    rows = V2VRows(slot=slot, relay=members[routes.relay], owner=members[routes.aided], share=1.0)
    # With endless cargo, each pair delivers all that its link can carry.
    cargo = Cargo(relay=rows.relay, owner=rows.owner, bits=np.full(routes.n_routes, _ENDLESS_BITS))
    sent = Transmissions(slots=model.slots, v2v=rows)
    flow = deliver(model.links.scene, sent, cargo, slot=slot, rule="buffered")
    return flow.bits[rows.owner]
