"""Lets several relays send at once, where they are far enough apart. The search for such groups is a heuristic."""

from dataclasses import replace

import numpy as np

from scheduler.arrays import Floats, sums
from scheduler.plan import Plan
from scheduler.planning import flows, market
from scheduler.planning.flows import Bundle
from scheduler.planning.routes import SlotModel, SlotRoutes
from scheduler.radio.delivery import Cargo, deliver
from scheduler.radio.rates import linear
from scheduler.radio.scene import Scene
from scheduler.transmissions import Transmissions, V2VRows

_MOST_ROUNDS = 8
# In each slot: the pairs that may join a group, the groups that are grown, and their largest size.
_CANDIDATES, _SEEDS, _LARGEST = 160, 10, 6
# A group is first judged at this many instants of its slot.
_INSTANTS = 3
# It enters the market if it is worth this much more than the band's price.
_LEAST_PROFIT = 1.005
# A route stays in the market while it costs less than this many times its bits' worth.
_HIGHEST_COST = 1.15
_LEAST_SHARE = 1e-4


def plan_with_reuse(model: SlotModel, start: market.Equilibrium) -> Plan:
    """From the market without reuse, add groups that would pay for their band at its prices, and trade again."""
    period_s, count = model.links.times_s[-1], model.slots * _INSTANTS
    instants_s = ((np.arange(count) + 0.5) * period_s / count).reshape(model.slots, _INSTANTS)
    scenes = [replace(model.links.scene, times_s=times_s) for times_s in instants_s]
    routes, bits, prices, shares = start.routes, start.bits, start.prices, np.zeros(0)
    bundles: list[Bundle] = []
    for _ in range(_MOST_ROUNDS):
        totals = sums(routes.aided, bits, model.n_vehicles)
        for bundle, share in zip(bundles, shares, strict=True):
            totals[bundle.routes.aided] += share * bundle.bits
        worth = np.divide(1, totals, out=np.zeros(len(totals)), where=totals > 0)  # Of one more bit.
        new = [bundle for slot, scene in enumerate(scenes) for bundle in _bundles(model, scene, slot, prices, worth)]
        if not new:
            break
        bundles = [bundle for bundle, share in zip(bundles, shares, strict=True) if share > _LEAST_SHARE / 10] + new
        relayed, cost = model.cheapest_relayed(prices)
        routes = routes.merged(model.direct_routes()).merged(relayed.take(np.isfinite(cost)))
        cheap = model.cost(routes, prices) * worth[routes.aided] < _HIGHEST_COST
        routes = routes.take(cheap | (sums(routes.aided, cheap)[routes.aided] == 0))
        bits, shares, prices = market.trade(model, routes, bundles, 1e-6)
    is_negligible = bits < _LEAST_SHARE * sums(routes.aided, bits)[routes.aided]
    is_negligible |= sum(model.band_use(routes)) * bits * model.n_vehicles < _LEAST_SHARE
    used = [(bundle, float(share)) for bundle, share in zip(bundles, shares, strict=True) if share > _LEAST_SHARE / 10]
    return flows.as_plan(model, routes, np.where(is_negligible, 0.0, bits), used)


def _bundles(model: SlotModel, scene: Scene, slot: int, prices: Floats, worth: Floats) -> list[Bundle]:
    """Groups for one slot, grown pair by pair for as long as their bits' worth less the cost of fetching rises."""
    fetch_cost, fetch_slot = (part[slot] for part in model.fetch_cost(prices))
    margin = np.maximum(worth[:, None] - fetch_cost, 0.0)  # [aided, relay]
    alone = margin * model.links.v2v_slot_bits(model.slots)[slot]
    # Each vehicle brings its most valuable relay, and its nearest useful one, whose signal best survives interference.
    nearest = np.where(margin > worth[:, None] / 3, model.links.v2v_slot_bits(model.slots)[slot], 0.0).argmax(axis=1)
    everyone = np.arange(model.n_vehicles)
    aided, relay = np.unique([np.tile(everyone, 2), np.append(alone.argmax(axis=1), nearest)], axis=1)
    order = np.argsort(-alone[aided, relay], kind="stable")[: min(_CANDIDATES, np.count_nonzero(alone[aided, relay]))]
    aided, relay, count = aided[order], relay[order], len(order)
    if count < 2:
        return []
    members = model.links.members
    snr_db = scene.v2v_snr_db(members[relay].repeat(count), np.tile(members[aided], count))
    snr = linear(snr_db).reshape(count, count, -1)
    signal, each_worth = snr[range(count), range(count)], margin[aided, relay]
    clash = (
        (relay[:, None] == relay) | (aided[:, None] == aided) | (relay[:, None] == aided) | (aided[:, None] == relay)
    )

    def value(pairs: list[int] | slice, interference: Floats) -> Floats:
        sinr_db = 10 * np.log10(np.maximum(signal[pairs] / (1 + interference), 1e-30))
        values: Floats = scene.radio.v2v.bps(sinr_db).mean(axis=-1) * each_worth[pairs]
        return values

    groups = set()
    for seed in range(min(_SEEDS, count)):
        group, heard, best = [seed], np.zeros(signal.shape), float(value([seed], np.zeros(1))[0])
        while len(group) < _LARGEST:
            heard += snr[group[-1]] * (np.arange(count) != group[-1])[:, None]
            with_each = value(slice(None), heard) + value(group, heard[group] + snr[:, group]).sum(axis=1)
            with_each[clash[group].any(axis=0)] = 0.0
            if with_each.max() <= best:
                break
            group, best = [*group, int(with_each.argmax())], float(with_each.max())
        groups.add(tuple(sorted(group)))

    bundles = []
    for group in (list(found) for found in sorted(groups) if len(found) > 1):
        i, j = relay[group], aided[group]
        # With endless cargo, each pair delivers all that its link can carry.
        rows = V2VRows(slot=slot, relay=members[i], owner=members[j], share=1.0)
        cargo = Cargo(rows.relay, rows.owner, np.full(len(i), 1e15))
        sent = Transmissions(slots=model.slots, v2v=rows)
        bits = deliver(model.links.scene, sent, cargo, slot=slot, rule="buffered").bits[rows.owner]
        if bits.all() and bits @ each_worth[group] > _LEAST_PROFIT * prices[model.slots + slot]:
            bundles.append(Bundle(SlotRoutes(j, i, fetch_slot[i], np.full(len(i), slot)), bits))
    return bundles
