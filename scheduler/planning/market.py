"""The plan with the largest sum of the logarithms of the members' bits, and the proof that it is the best.

The variables are the bits on every route, none of them negative.

    maximize    the sum over the vehicles of log(the bits on its routes)
    subject to  in each slot, the routes use at most the whole V2I band, and at most the whole V2V band

Give each vehicle one unit of money, and each slot of each band a price. Each vehicle buys bits on its cheapest
routes. The prices at which the bands are just sold out give the optimum. And *any* prices bound it:

    sum of log(bits) <= sum of prices - vehicles - sum of log(each vehicle's cheapest cost of a bit)

There are too many routes to list. So `trade.py` solves the market on a few, the cheapest ones at its prices are
added, and that is repeated until the bound is met (column generation).

Reference: E. Eisenberg and D. Gale, "Consensus of subjective probabilities: the pari-mutuel method", Annals of
Mathematical Statistics, 1959.
"""

from typing import NamedTuple

import numpy as np

from scheduler.arrays import Flags, Floats, sums
from scheduler.planning.flows import band_load, on_fewest_routes
from scheduler.planning.routes import SlotModel, SlotRoutes
from scheduler.planning.trade import trade
from scheduler.planning.tuning import MARKET

# It stands in for no bits at all, whose logarithm is not finite.
_ALMOST_NO_BITS = 1e-300


class Equilibrium(NamedTuple):
    """The best bits that were found, and the prices that prove how good they are."""

    routes: SlotRoutes
    bits: Floats
    """[route]"""
    prices: Floats
    """[resource]"""
    bound: float
    """No plan's sum of logarithms is larger in the slot model, over the vehicles that any route reaches."""


class _Offers(NamedTuple):
    """What a bit costs each vehicle at some prices, on the best of all routes."""

    prices: Floats
    """[resource]"""
    relayed: SlotRoutes
    """The cheapest relayed route for each slot and vehicle."""
    relayed_cost: Floats
    """[slot * vehicle]"""
    direct_cost: Floats
    """[vehicle], in its cheapest slot."""
    least_cost: Floats
    """[vehicle]"""
    is_reached: Flags
    """[vehicle]: whether it has any route at all."""
    bound: float
    """On the sum of logarithms."""


def find_equilibrium(model: SlotModel) -> Equilibrium:
    """Solve the market over all routes, to within the promised gap, and with nobody below an equal share."""
    v2i_price = model.n_vehicles / model.slots  # At this price, all the money just buys the V2I band.
    prices = model.even_prices(v2i=v2i_price, v2v=v2i_price * MARKET.first_v2v_price)
    direct = model.direct_routes()
    routes = direct
    bits = np.zeros(routes.n_routes)
    gap = np.inf  # From these bits to the bound, in nats for each vehicle.
    solver_gap = np.inf  # How exact the last solve was.

    for round_number in range(MARKET.most_rounds):
        offers = _offers_at(model, prices)
        if not offers.is_reached.any():
            return Equilibrium(routes, bits, prices, bound=0.0)
        if round_number > 0:
            gap = _gap_per_vehicle(model, routes, bits, offers)
        if gap < MARKET.promised_gap and solver_gap <= MARKET.fine_gap:
            tidy_bits = _tidied(model, routes, bits, offers)
            is_proven = _gap_per_vehicle(model, routes, tidy_bits, offers) < MARKET.promised_gap
            if is_proven and _is_fair(model, routes, tidy_bits):
                return Equilibrium(routes, tidy_bits, prices, offers.bound)

        may_prune = 0 < round_number < MARKET.pruned_rounds
        routes = _next_routes(model, routes.merged(direct), offers, gap=gap, may_prune=may_prune)
        solver_gap = _next_solver_gap(solver_gap, gap=gap, round_number=round_number)
        bits, _, prices = trade(model, routes, bundles=(), gap_per_vehicle=solver_gap)

    # Rounding has kept the proof out of reach. Equal shares are always possible.
    equal_bits = model.v2i_bits[direct.aided, direct.slot] / model.n_vehicles
    return Equilibrium(direct, equal_bits, prices, offers.bound)


def _offers_at(model: SlotModel, prices: Floats) -> _Offers:
    relayed, relayed_cost = model.cheapest_relayed(prices)
    direct_cost = model.direct_cost(prices).min(axis=0)
    least_relayed_cost = relayed_cost.reshape(model.slots, -1).min(axis=0)
    least_cost = np.minimum(direct_cost, least_relayed_cost)
    is_reached = np.isfinite(least_cost)
    return _Offers(
        prices=prices,
        relayed=relayed,
        relayed_cost=relayed_cost,
        direct_cost=direct_cost,
        least_cost=least_cost,
        is_reached=is_reached,
        bound=float(prices.sum() - is_reached.sum() - np.log(least_cost[is_reached]).sum()),
    )


def _gap_per_vehicle(model: SlotModel, routes: SlotRoutes, bits: Floats, offers: _Offers) -> float:
    """How far these bits [route] are from the bound. If they overfill a band, only what can be sent counts."""
    overload = max(1.0, band_load(model, routes, bits).max())
    totals = sums(routes.aided, bits, model.n_vehicles)[offers.is_reached] / overload
    sum_of_logs = float(np.log(np.maximum(totals, _ALMOST_NO_BITS)).sum())
    return (offers.bound - sum_of_logs) / len(totals)


def _is_fair(model: SlotModel, routes: SlotRoutes, bits: Floats) -> bool:
    """Whether nobody has less than from equal shares.

    Those are affordable at any prices, so at the true optimum nobody has less. A small gap alone does not ensure it.
    """
    totals = sums(routes.aided, bits, model.n_vehicles)
    return bool(np.all(totals >= model.equal_share_bits() * (1 - MARKET.fairness_margin)))


def _next_routes(model: SlotModel, routes: SlotRoutes, offers: _Offers, *, gap: float, may_prune: bool) -> SlotRoutes:
    """Add the relayed routes that are nearly their vehicle's cheapest, and perhaps drop the routes that are not."""
    price_error = np.sqrt(max(gap, 0.0))  # Prices are off by about the root of the gap.
    margin = min(MARKET.widest_margin, MARKET.least_margin + price_error)
    highest_cost = offers.least_cost * (1 + margin)
    cost_to_beat = np.minimum(offers.direct_cost, highest_cost)
    is_wanted = offers.relayed_cost < cost_to_beat[offers.relayed.aided]
    routes = routes.merged(offers.relayed.take(is_wanted))
    if may_prune:
        return routes.take(model.cost(routes, offers.prices) < highest_cost[routes.aided])
    return routes


def _next_solver_gap(last_solver_gap: float, *, gap: float, round_number: int) -> float:
    """How exact the next solve should be: rough while routes are missing, and ever finer near the end."""
    is_far = gap > MARKET.gap_ratio * MARKET.promised_gap
    wanted = min(gap / MARKET.gap_ratio, MARKET.coarsest_gap) if is_far else MARKET.fine_gap
    if is_far and round_number < MARKET.pruned_rounds:
        return wanted
    # A band that is nearly worthless has a price that only a more exact solve gets right.
    tighter = min(wanted, last_solver_gap / MARKET.tightening)
    return max(tighter, MARKET.finest_gap)


def _tidied(model: SlotModel, routes: SlotRoutes, bits: Floats, offers: _Offers) -> Floats:
    """Nearly the same totals, on a few cheap routes [route] that fit into the bands."""
    cost = model.cost(routes, offers.prices)
    bits = _on_cheapest_routes(model, routes, bits, cost)

    used = np.flatnonzero(bits)
    is_spread = len(used) > model.n_vehicles + model.n_resources  # A vertex uses no more routes than there are rows.
    could_be_direct = routes.is_relayed & (offers.direct_cost[routes.aided] < cost * (1 + MARKET.same_cost))
    if is_spread or could_be_direct[used].any():
        bits[used] = on_fewest_routes(model, routes.take(used), bits[used], receiver=routes.aided[used])

    overload = np.maximum(band_load(model, routes, bits), 1.0)
    v2i_overload = overload[routes.fetch_slot]
    v2v_overload = np.where(routes.is_relayed, overload[model.v2v_resource(routes.slot)], 1.0)
    fitted: Floats = bits / np.maximum(v2i_overload, v2v_overload)
    return fitted


def _on_cheapest_routes(model: SlotModel, routes: SlotRoutes, bits: Floats, cost: Floats) -> Floats:
    """Move the bits [route] on routes that cost more than their vehicle's cheapest to its other routes.

    At the optimum, a route has either no bits or no excess cost. An interior point leaves a little of both, and the
    smaller of the two is the one that should be zero.
    """
    least_cost = np.full(model.n_vehicles, np.inf)
    np.minimum.at(least_cost, routes.aided, cost)
    excess_cost = cost / least_cost[routes.aided] - 1
    total_bits = sums(routes.aided, bits, model.n_vehicles)[routes.aided]
    is_kept = bits / total_bits > np.maximum(excess_cost, MARKET.least_fraction)
    kept_bits = np.where(is_kept, bits, 0.0)
    kept_total_bits = sums(routes.aided, kept_bits, model.n_vehicles)[routes.aided]
    return kept_bits * (total_bits / kept_total_bits)
