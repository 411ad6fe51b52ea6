"""What a scheduler or a predictor asks of the loop. It declares that itself, so the loop tests no names."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

_Function = TypeVar("_Function")


@dataclass(frozen=True)
class Needs:
    true_world: bool = False
    """A scheduler is given the true tracks and channel, and not the predicted ones."""
    shares_in_time: bool = False
    """A scheduler answers with plans, which `radio.allocation = "floor"` rules out."""
    demand: bool = False
    """A scheduler works only with streaming demand."""
    fixes: int = 10
    """How many GPS fixes of each vehicle a predictor is given."""


def declare(needs: Needs) -> Callable[[_Function], _Function]:
    """A decorator."""

    def mark(function: _Function) -> _Function:
        vars(function)["_cosim_needs"] = needs
        return function

    return mark


def needs_of(function: object) -> Needs:
    """What it declares, also through `functools.partial`."""
    while isinstance(function, partial):
        function = function.func
    return getattr(function, "__dict__", {}).get("_cosim_needs", Needs())  # type: ignore[no-any-return]
