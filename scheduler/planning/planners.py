"""The built-in planners. Each cuts the period into `slots` equal slots, and gives each slot its own shares."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from scheduler.cell import Problem
from scheduler.needs import declare, require_downlink
from scheduler.plan import Plan
from scheduler.planning import flows, market
from scheduler.planning.reuse import plan_with_reuse
from scheduler.planning.routes import SlotModel
from scheduler.planning.streaming import plan_streams
from scheduler.planning.tuning import MARKET
from scheduler.transmissions import check_slots, require_shares_in_time

MAX_SLOTS = 64
"""With that many slots and 100 vehicles, `streaming` takes about ten seconds for one decision."""
# It stands in for no bits at all, whose logarithm is not finite.
_ALMOST_NO_BITS = 1e-9


@declare(shares_in_time=True, downlink_only=True)
def planned_direct(problem: Problem, slots: int = 8) -> Plan:
    """No relaying, but each vehicle is served when its link is at its best.

    Like `planned`, it maximizes the sum of the logarithms of the members' bits. Beside that one, it shows how much
    of the gain comes from timing alone.

    Parameters
    ----------
    problem : Problem
        One cell in one period.
    slots : int
        How many equal slots the period is cut into, from 1 to 64.

    Returns
    -------
    Plan
    """
    with _slot_model(problem, slots, with_relays=False) as model:
        return _best_plan(model, market.find_equilibrium(model))


@declare(shares_in_time=True, downlink_only=True)
def planned(problem: Problem, slots: int = 8) -> Plan:
    """Relays fetch data near the station, carry it, and hand it over later.

    It maximizes the sum of the logarithms of the members' bits, with one V2V link at a time. Rates are taken as
    even within a slot. In that model the plan is proven to be within 0.01% of the best geometric mean, and to give
    nobody less than equal shares would. `market.py` has the method and its reference.

    Parameters
    ----------
    problem : Problem
        One cell in one period.
    slots : int
        How many equal slots the period is cut into, from 1 to 64.

    Returns
    -------
    Plan
    """
    with _slot_model(problem, slots, with_relays=True) as model:
        return _best_plan(model, market.find_equilibrium(model))


@declare(shares_in_time=True, downlink_only=True)
def planned_reuse(problem: Problem, slots: int = 8) -> Plan:
    """As planned, but V2V links that are far apart may send at once.

    The search for such groups is a heuristic. The result is never worse than `planned` on their common objective.

    Parameters
    ----------
    problem : Problem
        One cell in one period.
    slots : int
        How many equal slots the period is cut into, from 1 to 64.

    Returns
    -------
    Plan
    """
    with _slot_model(problem, slots, with_relays=True) as model:
        equilibrium = market.find_equilibrium(model)
        without_reuse = _best_plan(model, equilibrium)
        if not without_reuse.pairs:
            return without_reuse
        with_reuse = plan_with_reuse(model, equilibrium)
    reached = np.unique(equilibrium.routes.aided)

    def sum_of_logs(plan: Plan) -> float:
        bits = problem.plan_bits(plan)[reached]
        return float(np.log(np.maximum(bits, _ALMOST_NO_BITS)).sum())

    return max(without_reuse, with_reuse, key=sum_of_logs)


@declare(shares_in_time=True, downlink_only=True, demand=True)
def streaming(problem: Problem, slots: int = 8) -> Plan:
    """The least time in stalls, and then fuller buffers where they will be needed.

    `streaming.py` has the method.

    Parameters
    ----------
    problem : Problem
        One cell in one period, with a `demand_bps` above 0.
    slots : int
        How many equal slots the period is cut into, from 1 to 64.

    Returns
    -------
    Plan
    """
    if problem.n_vehicles and not problem.demand_bps:
        raise ValueError("streaming needs demand, but demand_bps is 0")
    with _slot_model(problem, slots, with_relays=True) as model:
        if not problem.n_vehicles:
            return Plan(direct_share=np.zeros((0, slots)))
        return plan_streams(model, problem.demand_bps, problem.buffered_s, problem.max_buffer_s)


def _best_plan(model: SlotModel, equilibrium: market.Equilibrium) -> Plan:
    """The market's plan, or equal shares where they are as good."""
    reached = np.unique(equilibrium.routes.aided)
    equal_bits = model.equal_share_bits()[reached]
    if equal_bits.all():
        gap = equilibrium.bound - np.log(equal_bits).sum()
        if gap <= MARKET.promised_gap * len(reached):
            equal_share = 1 / max(model.n_vehicles, 1)
            return Plan(direct_share=np.full((model.n_vehicles, model.slots), equal_share))
    return flows.as_plan(model, equilibrium.routes, equilibrium.bits)


@contextmanager
def _slot_model(problem: Problem, slots: int, with_relays: bool) -> Iterator[SlotModel]:
    """The problem in slots. While it is open, linear algebra runs on one thread."""
    require_shares_in_time(problem.radio.allocation)
    require_downlink(problem.radio.direction)
    # The matrices are small. More threads would only fight with SUMO, and could change the last digits.
    with thread_pools().limit(limits=1, user_api="blas"):
        yield SlotModel(problem.links, check_slots(slots, MAX_SLOTS), with_relays)


@cache
def thread_pools() -> Any:
    """The libraries' thread pools. Finding them takes as long as a decision, and is done once."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
