"""The table of built-in schedulers, which scenarios, the command line and the tests all read."""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any

from scheduler.lookahead.schedulers import Lookahead, LookaheadDirect
from scheduler.needs import needs_of
from scheduler.pairing import builtin
from scheduler.planning import planners
from scheduler.reactive import Reactive

_ALL: list[Callable[..., Any]] = [
    *(builtin.noncoop, builtin.irrs, builtin.msrs, builtin.msrs_exact, builtin.delivery_aware),
    *(builtin.proportional_fair, builtin.max_min, builtin.nearest, builtin.random, builtin.hindsight),
    *(planners.planned_direct, planners.planned, planners.planned_reuse, planners.streaming),
]
NETWORK_WIDE: dict[str, Callable[..., Any]] = {
    "reactive": Reactive,
    "lookahead_direct": LookaheadDirect,
    "lookahead": Lookahead,
}
BUILT_IN: Mapping[str, Callable[..., Any]] = MappingProxyType(
    {function.__name__: function for function in _ALL} | NETWORK_WIDE
)


def _for_one_cell(plans: bool) -> Mapping[str, Callable[..., Any]]:
    needs = {name: needs_of(one) for name, one in BUILT_IN.items() if not needs_of(one).whole_network}
    return MappingProxyType({name: BUILT_IN[name] for name in needs if needs[name].shares_in_time == plans})


SCHEDULERS = _for_one_cell(plans=False)
"""Those that choose disjoint pairs for the whole period, as in the paper."""
PLANNERS = _for_one_cell(plans=True)
"""Those that also choose when."""
