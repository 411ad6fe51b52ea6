"""The tables of schedulers, which scenarios, the command line and the tests all read."""

from collections.abc import Callable, Mapping
from types import MappingProxyType

from scheduler.algorithms import builtin
from scheduler.algorithms.planning import planners
from scheduler.plan import Plan
from scheduler.schedule import Schedule

SCHEDULERS: Mapping[str, Callable[..., Schedule]] = MappingProxyType(
    {
        "noncoop": builtin.noncoop,
        "irrs": builtin.irrs,
        "msrs": builtin.msrs,
        "msrs_exact": builtin.msrs_exact,
        "delivery_aware": builtin.delivery_aware,
        "proportional_fair": builtin.proportional_fair,
        "max_min": builtin.max_min,
        "nearest": builtin.nearest,
        "random": builtin.random,
        "hindsight": builtin.hindsight,
    }
)
"""Those that choose disjoint pairs for the whole period, as in the paper."""

PLANNERS: Mapping[str, Callable[..., Plan]] = MappingProxyType(
    {
        "planned_direct": planners.planned_direct,
        "planned": planners.planned,
        "planned_reuse": planners.planned_reuse,
        "streaming": planners.streaming,
    }
)
"""Those that also choose when."""
