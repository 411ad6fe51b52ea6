"""Lets several relays send at once, where they are far enough apart.

The objective is the market's. Its variables also include the share of the V2V band that each *bundle* of routes gets:
see `trade.py`. The search for bundles, in `grouping.py`, is a heuristic.
"""

import numpy as np

from scheduler.arrays import Floats, sums
from scheduler.plan import Plan
from scheduler.planning import flows
from scheduler.planning.flows import Bundle
from scheduler.planning.grouping import profitable_bundles, scenes_at_instants
from scheduler.planning.market import Equilibrium
from scheduler.planning.routes import SlotModel, SlotRoutes
from scheduler.planning.trade import Trade, trade
from scheduler.planning.tuning import REUSE


def plan_with_reuse(model: SlotModel, start: Equilibrium) -> Plan:
    """From the market without reuse, add bundles that would pay for their band at its prices, and trade again.

    Parameters
    ----------
    model : SlotModel
    start : Equilibrium
        The market's outcome with one V2V link at a time.
    """
    scenes = scenes_at_instants(model)
    routes = start.routes
    bundles: list[Bundle] = []
    outcome = Trade(bits=start.bits, bundle_shares=np.zeros(0), prices=start.prices)
    for _ in range(REUSE.most_rounds):
        worth = _worth_of_one_more_bit(model, routes, bundles, outcome)
        new_bundles = []
        for slot, scene in enumerate(scenes):
            new_bundles += profitable_bundles(model, scene, slot=slot, prices=outcome.prices, worth=worth)
        if not new_bundles:
            break
        bundles = [bundle for bundle, _ in _in_use(bundles, outcome)] + new_bundles
        routes = _affordable_routes(model, routes, outcome.prices, worth)
        outcome = trade(model, routes, bundles, gap_per_vehicle=REUSE.gap)
    bits = _without_negligible_bits(model, routes, outcome.bits)
    return flows.as_plan(model, routes, bits, _in_use(bundles, outcome))


def _worth_of_one_more_bit(model: SlotModel, routes: SlotRoutes, bundles: list[Bundle], outcome: Trade) -> Floats:
    """[vehicle]: the slope of the logarithm of its total, or 0 for a vehicle that nothing reaches."""
    totals = sums(routes.aided, outcome.bits, model.n_vehicles)
    for bundle, share in zip(bundles, outcome.bundle_shares, strict=True):
        totals[bundle.routes.aided] += share * bundle.bits
    worth: Floats = np.divide(1, totals, out=np.zeros(len(totals)), where=totals > 0)
    return worth


def _in_use(bundles: list[Bundle], outcome: Trade) -> list[tuple[Bundle, float]]:
    """The bundles whose share of the band is not negligible, each with that share."""
    with_shares = zip(bundles, outcome.bundle_shares.tolist(), strict=True)
    return [(bundle, share) for bundle, share in with_shares if share > REUSE.least_group_share]


def _affordable_routes(model: SlotModel, routes: SlotRoutes, prices: Floats, worth: Floats) -> SlotRoutes:
    """Of these routes and the cheapest new ones, those that nearly pay. A vehicle with none such keeps all of its."""
    relayed, relayed_cost = model.cheapest_relayed(prices)
    routes = routes.merged(model.direct_routes())
    routes = routes.merged(relayed.take(np.isfinite(relayed_cost)))
    is_cheap = model.cost(routes, prices) * worth[routes.aided] < REUSE.highest_cost
    has_cheap_route = sums(routes.aided, is_cheap) > 0
    return routes.take(is_cheap | ~has_cheap_route[routes.aided])


def _without_negligible_bits(model: SlotModel, routes: SlotRoutes, bits: Floats) -> Floats:
    """The bits [route], less the traces that an interior point leaves on every route."""
    total_bits = sums(routes.aided, bits)[routes.aided]
    use = model.band_use(routes)
    equal_shares_used = (use.v2i + use.v2v) * bits * model.n_vehicles
    is_negligible = (bits < REUSE.least_fraction * total_bits) | (equal_shares_used < REUSE.least_fraction)
    return np.where(is_negligible, 0.0, bits)
