"""The paper's kind of answer: disjoint pairs that hold for the whole period."""

import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from scheduler.arrays import Floats

# No vehicle gets this much in a period. Below it, a float still counts single bits.
_MOST_BITS = 1e15


@dataclass(frozen=True, init=False, eq=False)
class Schedule:
    """Pairs of vehicles that hold for the whole period. Everyone else is served directly.

    An aided vehicle gives its share of the V2I band to its relay, and the pairs share the V2V band equally.

    Parameters
    ----------
    pairs : list of (relay, aided)
        Vehicle indices. No vehicle may be in two pairs.
    predicted_bits : array [vehicle], optional
        What the scheduler expects. By default, this schedule on the predicted tracks under the run's relay rule.
    """

    pairs: list[tuple[int, int]]
    predicted_bits: Floats | None

    def __init__(self, pairs: Iterable[Sequence[int]] = (), predicted_bits: ArrayLike | None = None) -> None:
        bits = None if predicted_bits is None else np.array(predicted_bits, dtype=float)
        object.__setattr__(self, "pairs", [as_pair(pair) for pair in pairs])
        object.__setattr__(self, "predicted_bits", bits)


def as_pair(pair: Sequence[int]) -> tuple[int, int]:
    """A user's (relay, aided) pair as two plain integers, or a ValueError if it is anything else."""
    try:
        relay, aided = pair
        if not isinstance(relay, bool) and not isinstance(aided, bool):
            return operator.index(relay), operator.index(aided)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"a pair is two integer vehicle indices (relay, aided), not {pair!r}")


def check_schedule(answer: object, n_vehicles: int) -> Schedule:
    """A copy of a scheduler's answer, or a ValueError that says why it is no valid schedule for so many vehicles."""
    if not isinstance(answer, Schedule):
        kind = type(answer).__name__
        message = f"it is a {kind}, not a Schedule(pairs=[(relay, aided), ...]) or a Plan"
        if kind == "Transmissions":
            message += ". For Transmissions, mark the scheduler with @network_wide"
        raise ValueError(message)
    schedule = Schedule(answer.pairs, answer.predicted_bits)
    used: set[int] = set()
    for pair in schedule.pairs:
        for index in pair:
            if not 0 <= index < n_vehicles:
                raise ValueError(f"index {index} in pair {pair} is out of range for {n_vehicles} vehicles")
            if index in used:
                raise ValueError(f"vehicle {index} is used twice, the second time in pair {pair}")
            used.add(index)
    check_predicted_bits(schedule.predicted_bits, n_vehicles)
    return schedule


def check_predicted_bits(bits: Floats | None, n_vehicles: int) -> None:
    """Raise a ValueError unless an answer's predicted bits are absent, or are a possible number for each vehicle."""
    if bits is None:
        return
    if bits.shape != (n_vehicles,):
        raise ValueError(f"predicted_bits has shape {bits.shape}, but must be ({n_vehicles},)")
    if not np.all((bits >= 0) & (bits < _MOST_BITS)):
        raise ValueError("predicted_bits must be finite, not negative, and under 1e15")
