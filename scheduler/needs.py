"""What a scheduler or a predictor asks of the loop. It declares that itself, so the loop tests no names."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, TypeVar

_Code = TypeVar("_Code")


@dataclass(frozen=True)
class Needs:
    """What some code must be given, or cannot do without."""

    true_scene: bool = False
    """A scheduler is given the true tracks and channel, and not the predicted ones."""
    shares_in_time: bool = False
    """A scheduler also chooses when to send, which `radio.allocation = "floor"` rules out."""
    whole_network: bool = False
    """A scheduler is given a `Network`, and not each cell's `Problem`."""
    demand: bool = False
    """A scheduler works only with streaming demand."""
    downlink_only: bool = False
    """A scheduler's own model of the links does not hold in the uplink."""
    fixes: int = 10
    """How many GPS fixes of each vehicle a predictor is given."""
    map: Literal["none", "any", "roads", "routes"] = "any"
    """What a predictor cannot do without. With "any" it is given the roads and the routes where there are some."""


def declare(**needs: Any) -> Callable[[_Code], _Code]:
    """A decorator for a function or a class. The keywords are the fields of `Needs`."""

    def mark(code: _Code) -> _Code:
        setattr(code, "cosim_needs", replace(needs_of(code), **needs))  # noqa: B010
        return code

    return mark


def network_wide(scheduler: _Code) -> _Code:
    """A decorator for a scheduler that is given the whole `Network`, and returns `Transmissions`.

    A class is made once for each run.
    """
    return declare(whole_network=True, shares_in_time=True)(scheduler)


def needs_of(code: object) -> Needs:
    """What it declares, also through `functools.partial`."""
    while isinstance(code, partial) and not hasattr(code, "cosim_needs"):
        code = code.func
    needs = getattr(code, "cosim_needs", None)
    return needs if isinstance(needs, Needs) else Needs()


def require_downlink(direction: str) -> None:
    """Raise a ValueError if the radio's `direction` is the uplink, which a cell's planners do not model."""
    if direction == "up":
        raise ValueError(
            'it plans only the downlink, and radio.direction is "up". Use lookahead, lookahead_direct, reactive, or '
            "a scheduler of pairs such as delivery_aware"
        )
