"""The plan with the largest sum of the logarithms of the members' bits, and the proof that it is the best.

Give each vehicle one unit of money, and each slot of each band a price. Each vehicle buys bits on its cheapest
routes. The prices at which the bands are just sold out give the optimum. And *any* prices bound it:

    sum of log(bits) <= sum of prices - vehicles - sum of log(each vehicle's cheapest cost of a bit)

There are too many routes to list. So the market is solved on a few, the cheapest ones at its prices are added, and
that is repeated until the bound is met.

Reference: E. Eisenberg and D. Gale, "Consensus of subjective probabilities: the pari-mutuel method", Annals of
Mathematical Statistics, 1959.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scheduler.arrays import Flags, Floats, sums
from scheduler.planning import interior_point
from scheduler.planning.flows import Bundle, band_load, on_fewest_routes
from scheduler.planning.interior_point import columns
from scheduler.planning.routes import DIRECT, SlotModel, SlotRoutes

GAP_PER_VEHICLE = 1e-4
"""The search stops when the bound is this near, which is 0.01% of the geometric mean."""
# A last solve is this exact, so that the bits on routes that are too dear are negligible.
_FINE_GAP_PER_VEHICLE, _FINEST_GAP = 1e-7, 1e-12
# A route stays in the market while it costs at most this much more than its vehicle's cheapest.
_LEAST_MARGIN, _WIDEST_MARGIN = 0.03, 0.5
# After this many rounds no route leaves any more, so the search cannot go in circles.
_PRUNED_ROUNDS = 6
_MOST_ROUNDS = 60
_LEAST_PRICE = 1e-12


class Equilibrium(NamedTuple):
    routes: SlotRoutes
    bits: Floats
    """[route]"""
    prices: Floats
    bound: float
    """No plan's sum of logarithms is larger in the slot model, over the vehicles that any route reaches."""


class Trade(NamedTuple):
    """The market's outcome on some routes and bundles."""

    bits: Floats
    bundle_shares: Floats
    prices: Floats


def trade(model: SlotModel, routes: SlotRoutes, bundles: Sequence[Bundle], gap_per_vehicle: float) -> Trade:
    """Solve the market on these routes. Each bundle's vehicles must have a route of their own too."""
    slots, (buyers, buyer) = model.slots, np.unique(routes.aided, return_inverse=True)
    count, (v2i, v2v) = len(buyers), model.band_use(routes)
    # At the start, each vehicle spends its money evenly on its routes at equal prices.
    start_bits = slots / count / (v2i + v2v) / np.bincount(buyer)[buyer]
    unit_bits = sums(buyer, start_bits)
    scale = unit_bits[buyer]
    # A bundle ties its vehicles together, so their rows are shared ones, and come before the others'.
    is_bundled = np.isin(buyers, [aided for bundle in bundles for aided in bundle.routes.aided])
    row = 2 * slots + np.argsort(np.argsort(~is_bundled, kind="stable"))
    parts = [
        columns(
            [(routes.fetch_slot, v2i * scale), (slots + routes.slot, v2v * scale), (row[buyer], -1.0)],
            start_bits / scale,
        )
    ]
    for bundle in bundles:
        own = np.searchsorted(buyers, bundle.routes.aided)
        fetches = zip(bundle.routes.fetch_slot, model.band_use(bundle.routes)[0] * bundle.bits, strict=True)
        gets = zip(row[own], -bundle.bits / unit_bits[own], strict=True)
        parts.append(columns([(slots + bundle.routes.slot[0], 1.0), *fetches, *gets], 1 / count))
    unsold, totals = (
        columns([(np.arange(2 * slots), 1.0)], 0.1),
        columns([(row, 1.0)], 1.0, weight=1.0),
    )
    x, prices = interior_point.solve(
        interior_point.joined([*parts, unsold, totals]),
        limit=np.append(np.ones(2 * slots), np.zeros(count)),
        n_shared=2 * slots + int(is_bundled.sum()),
        block_rows=1,
        start_gap=count,
        gap=gap_per_vehicle * count,
    )
    shares = x[len(scale) : len(scale) + len(bundles)]
    return Trade(x[: len(scale)] * scale, shares, np.maximum(prices[: 2 * slots], _LEAST_PRICE))


def find_equilibrium(model: SlotModel) -> Equilibrium:
    prices = np.full(2 * model.slots, model.n_vehicles / model.slots) * np.repeat([1.0, 0.25], model.slots)
    direct = routes = model.direct_routes()
    equal_bits = model.v2i_bits.sum(axis=1) / max(model.n_vehicles, 1)
    bits, gap, precision = np.zeros(len(routes.aided)), np.inf, np.inf
    for round_number in range(_MOST_ROUNDS):
        relayed, relayed_cost = model.cheapest_relayed(prices)
        direct_cost = model.direct_cost(prices).min(axis=0)
        least = np.minimum(direct_cost, relayed_cost.reshape(model.slots, -1).min(axis=0))
        reached = np.isfinite(least)
        bound = float(prices.sum() - reached.sum() - np.log(least[reached]).sum())
        if not reached.any():
            return Equilibrium(routes, bits, prices, 0.0)
        if round_number:
            gap = (bound - _sum_of_logs(model, routes, bits, reached)) / reached.sum()
        if gap < GAP_PER_VEHICLE and precision <= _FINE_GAP_PER_VEHICLE:
            tidy = _on_cheapest_routes(model, routes, bits, prices)
            totals = sums(routes.aided, tidy, model.n_vehicles)
            # Equal shares are affordable at any prices, so at the true optimum nobody has less. The gap alone
            # does not ensure that.
            is_fair = (totals >= equal_bits * (1 - 1e-6)).all()
            if is_fair and bound - _sum_of_logs(model, routes, tidy, reached) < GAP_PER_VEHICLE * reached.sum():
                return Equilibrium(routes, tidy, prices, bound)
        # Prices are off by about the root of the gap. Routes that cost much more than that are left out.
        highest_cost = least * (1 + min(_WIDEST_MARGIN, _LEAST_MARGIN + np.sqrt(max(gap, 0.0))))
        is_wanted = relayed_cost < np.minimum(direct_cost, highest_cost)[relayed.aided]
        routes = routes.merged(direct).merged(relayed.take(is_wanted))
        if 0 < round_number < _PRUNED_ROUNDS:
            routes = routes.take(model.cost(routes, prices) < highest_cost[routes.aided])
        wanted = min(gap / 30, 1e-2) if gap > 30 * GAP_PER_VEHICLE else _FINE_GAP_PER_VEHICLE
        # A band that is nearly worthless has a price that only a more exact solve gets right.
        is_stuck = round_number >= _PRUNED_ROUNDS or wanted == _FINE_GAP_PER_VEHICLE
        precision = max(min(wanted, precision / 3), _FINEST_GAP) if is_stuck else wanted
        bits, _, prices = trade(model, routes, (), precision)
    # Rounding has kept the proof out of reach. Equal shares are always possible.
    return Equilibrium(direct, model.v2i_bits[direct.aided, direct.slot] / model.n_vehicles, prices, bound)


def _sum_of_logs(model: SlotModel, routes: SlotRoutes, bits: Floats, reached: Flags) -> float:
    """Of what can really be sent, if the bits overfill a band."""
    totals = sums(routes.aided, bits, model.n_vehicles)[reached] / max(1.0, band_load(model, routes, bits).max())
    return float(np.log(np.maximum(totals, 1e-300)).sum())


def _on_cheapest_routes(model: SlotModel, routes: SlotRoutes, bits: Floats, prices: Floats) -> Floats:
    """Bits on routes that cost more than their vehicle's cheapest move to its other routes."""
    cost, least = model.cost(routes, prices), np.full(model.n_vehicles, np.inf)
    np.minimum.at(least, routes.aided, cost)
    totals = sums(routes.aided, bits, model.n_vehicles)
    kept = np.where(bits / totals[routes.aided] > np.maximum(cost / least[routes.aided] - 1, 1e-9), bits, 0.0)
    kept *= totals[routes.aided] / sums(routes.aided, kept, model.n_vehicles)[routes.aided]
    used = np.flatnonzero(kept)
    could_be_direct = (routes.relay != DIRECT) & (
        model.direct_cost(prices).min(axis=0)[routes.aided] < cost * (1 + 1e-5)
    )
    if len(used) > model.n_vehicles + 2 * model.slots or could_be_direct[used].any():
        kept[used] = on_fewest_routes(model, routes.take(used), kept[used], routes.aided[used])
    load = np.maximum(band_load(model, routes, kept), 1.0)
    fitted: Floats = kept / np.maximum(
        load[routes.fetch_slot], np.where(routes.relay == DIRECT, 1, load[model.slots + routes.slot])
    )
    return fitted
