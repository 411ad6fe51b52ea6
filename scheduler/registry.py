"""The table of built-in schedulers, which scenarios, the command line and the tests all read."""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any

from scheduler.lookahead.schedulers import Lookahead, LookaheadDirect
from scheduler.needs import needs_of
from scheduler.pairing import builtin
from scheduler.planning import planners
from scheduler.reactive.schedulers import Reactive

_Table = Mapping[str, Callable[..., Any]]

_FOR_ONE_CELL: list[Callable[..., Any]] = [
    builtin.noncoop,
    builtin.irrs,
    builtin.msrs,
    builtin.msrs_exact,
    builtin.delivery_aware,
    builtin.proportional_fair,
    builtin.max_min,
    builtin.nearest,
    builtin.random,
    builtin.hindsight,
    planners.planned_direct,
    planners.planned,
    planners.planned_reuse,
    planners.streaming,
]

SCHEDULERS: _Table = MappingProxyType(
    {function.__name__: function for function in _FOR_ONE_CELL if not needs_of(function).shares_in_time}
)
"""The functions for one cell that choose disjoint pairs for the whole period, as in the paper."""

PLANNERS: _Table = MappingProxyType(
    {function.__name__: function for function in _FOR_ONE_CELL if needs_of(function).shares_in_time}
)
"""The functions for one cell that also choose when to send."""

NETWORK_SCHEDULERS: _Table = MappingProxyType(
    {"reactive": Reactive, "lookahead_direct": LookaheadDirect, "lookahead": Lookahead}
)
"""The classes that schedule the whole network, and adjust to the channel before each slot."""

BUILT_IN: _Table = MappingProxyType({**SCHEDULERS, **PLANNERS, **NETWORK_SCHEDULERS})
"""All names that a scenario may use."""
