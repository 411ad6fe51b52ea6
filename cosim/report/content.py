"""What a report of any kind is made of."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from cosim.errors import InputError, suggest
from cosim.report.figures.chart import Chart
from cosim.report.figures.looks import Looks, looks


class Content(NamedTuple):
    fields: dict[str, Any]
    """For the page's template."""
    charts: list[Chart]
    labels: list[str]
    """Users' text that the charts draw."""


def chosen_looks(schedulers: Sequence[str], wanted: Sequence[str] | None, planners: Sequence[str] = ()) -> Looks:
    """Planners go last. A scheduler keeps its look whichever others are left out."""
    for name in wanted or ():
        if name not in schedulers:
            raise InputError(f"--schedulers: this folder has no scheduler {name!r}. {suggest(name, schedulers)}")
    every = looks(schedulers)
    return {name: every[name] for name in sorted(wanted or schedulers, key=lambda name: name in planners)}
