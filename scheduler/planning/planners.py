"""The built-in planners. Each cuts the period into `slots` equal slots, and gives each slot its own shares."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from scheduler.cell import Problem
from scheduler.needs import declare
from scheduler.plan import Plan
from scheduler.planning import flows, market
from scheduler.planning.reuse import plan_with_reuse
from scheduler.planning.routes import SlotModel
from scheduler.planning.streaming import plan_streams
from scheduler.transmissions import check_slots, require_shares_in_time

MAX_SLOTS = 64
"""With that many slots and 100 vehicles, `streaming` takes about ten seconds for one decision."""


@declare(shares_in_time=True)
def planned_direct(problem: Problem, slots: int = 8) -> Plan:
    """No relaying, but each vehicle is served when its link is at its best.

    Like `planned`, it maximizes the sum of the logarithms of the members' bits. Beside that one, it shows how much
    of the gain comes from timing alone.
    """
    with _slot_model(problem, slots, with_relays=False) as model:
        return _best_plan(model, market.find_equilibrium(model))


@declare(shares_in_time=True)
def planned(problem: Problem, slots: int = 8) -> Plan:
    """Relays fetch data near the station, carry it, and hand it over later.

    It maximizes the sum of the logarithms of the members' bits, with one V2V link at a time. Rates are taken as
    even within a slot. In that model the plan is proven to be within 0.01% of the best geometric mean, and to give
    nobody less than equal shares would. `market.py` has the method and its reference.
    """
    with _slot_model(problem, slots, with_relays=True) as model:
        return _best_plan(model, market.find_equilibrium(model))


@declare(shares_in_time=True)
def planned_reuse(problem: Problem, slots: int = 8) -> Plan:
    """As planned, but V2V links that are far apart may send at once.

    The search for such groups is a heuristic. The result is never worse than `planned` on their common objective.
    """
    with _slot_model(problem, slots, with_relays=True) as model:
        equilibrium = market.find_equilibrium(model)
        plans = [_best_plan(model, equilibrium)]
        if plans[0].pairs:
            plans.append(plan_with_reuse(model, equilibrium))
    reached = np.unique(equilibrium.routes.aided)
    return max(plans, key=lambda plan: np.log(np.maximum(problem.plan_bits(plan)[reached], 1e-9)).sum())


@declare(shares_in_time=True, demand=True)
def streaming(problem: Problem, slots: int = 8) -> Plan:
    """The least time in stalls, and then fuller buffers where they will be needed.

    It needs a problem with demand. `streaming.py` has the method.
    """
    if not problem.demand_bps:
        raise ValueError("streaming needs demand, but demand_bps is 0")
    with _slot_model(problem, slots, with_relays=True) as model:
        if not problem.n_vehicles:
            return Plan(direct_share=np.zeros((0, slots)))
        return plan_streams(model, problem.demand_bps, problem.buffered_s, problem.max_buffer_s)


def _best_plan(model: SlotModel, equilibrium: market.Equilibrium) -> Plan:
    """Equal shares, where they are as good as the market's."""
    reached, n = np.unique(equilibrium.routes.aided), max(model.n_vehicles, 1)
    equal_bits = model.v2i_bits.sum(axis=1)[reached] / n
    if equal_bits.all() and equilibrium.bound - np.log(equal_bits).sum() <= market.GAP_PER_VEHICLE * len(reached):
        return Plan(direct_share=np.full((model.n_vehicles, model.slots), 1 / n))
    return flows.as_plan(model, equilibrium.routes, equilibrium.bits)


@contextmanager
def _slot_model(problem: Problem, slots: int, with_relays: bool) -> Iterator[SlotModel]:
    require_shares_in_time(problem.radio.allocation)
    # The matrices are small. More threads would only fight with SUMO, and could change the last digits.
    with thread_pools().limit(limits=1, user_api="blas"):
        yield SlotModel(problem.links, check_slots(slots, MAX_SLOTS), with_relays)


@cache
def thread_pools() -> Any:
    """Finding them takes as long as a decision, and is done once."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
