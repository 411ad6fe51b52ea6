"""An answer that also says when: shares of the two bands, slot by slot."""

import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from scheduler.arrays import Floats, first_true
from scheduler.schedule import as_pair, check_predicted_bits
from scheduler.transmissions import MAX_SLOTS, ROUNDING


@dataclass(frozen=True, init=False, eq=False)
class Plan:
    """Who gets which share of each band in each of the period's equal slots.

    A share is a fraction of a band's time. In each slot the direct and fetch shares add up to at most 1, and so
    do the forward shares.

    Parameters
    ----------
    direct_share : array [vehicle, slot]
        V2I: the station sends to the vehicle itself. Its shape sets the number of slots, up to 1,000.
    pairs : list of (relay, aided)
        Vehicle indices. A vehicle may relay for several, be aided by several, and do both.
    fetch_share : array [pair, slot]
        V2I: the station sends to the relay, for the aided vehicle.
    forward_share : array [group, slot]
        V2V: the relays of a group all send at once, and interfere with each other.
    groups : list of lists of indices into `pairs`
        By default each pair is a group of its own. No vehicle may be in one group twice.
    predicted_bits : array [vehicle]
        What the scheduler expects. By default, this plan on the predicted tracks.
    """

    direct_share: Floats
    pairs: list[tuple[int, int]]
    fetch_share: Floats
    forward_share: Floats
    groups: list[list[int]]
    predicted_bits: Floats | None

    def __init__(
        self,
        *,
        direct_share: ArrayLike,
        pairs: Iterable[Sequence[int]] = (),
        fetch_share: ArrayLike | None = None,
        forward_share: ArrayLike | None = None,
        groups: Iterable[Iterable[int]] | None = None,
        predicted_bits: ArrayLike | None = None,
    ) -> None:
        direct = np.array(direct_share, dtype=float)
        listed_pairs = [as_pair(pair) for pair in pairs]
        listed_groups = _as_groups(groups, n_pairs=len(listed_pairs))
        bits = None if predicted_bits is None else np.array(predicted_bits, dtype=float)
        # A frozen class refuses plain assignment, even here.
        object.__setattr__(self, "direct_share", direct)
        object.__setattr__(self, "pairs", listed_pairs)
        object.__setattr__(self, "fetch_share", _as_shares(fetch_share, len(listed_pairs), direct))
        object.__setattr__(self, "forward_share", _as_shares(forward_share, len(listed_groups), direct))
        object.__setattr__(self, "groups", listed_groups)
        object.__setattr__(self, "predicted_bits", bits)


def _as_groups(groups: Iterable[Iterable[int]] | None, n_pairs: int) -> list[list[int]]:
    if groups is None:
        return [[pair] for pair in range(n_pairs)]
    try:
        return [[operator.index(pair) for pair in group] for group in groups]
    except TypeError:
        raise ValueError("groups must be lists of integer indices into pairs, such as [[0], [1, 2]]") from None


def _as_shares(given: ArrayLike | None, n_rows: int, direct_share: Floats) -> Floats:
    """A copy of shares [row, slot]. If there are none, they are zeros with as many slots as the direct shares."""
    if given is None or (n_rows == 0 and np.size(given) == 0):
        slot_axis = direct_share.shape[1:2]  # It is empty if the direct shares lack one, which `check_plan` reports.
        return np.zeros((n_rows, *slot_axis))
    return np.array(given, dtype=float)


def check_plan(answer: Plan, n_vehicles: int) -> Plan:
    """Check a scheduler's plan for a cell of so many vehicles.

    Returns
    -------
    Plan
        A copy, in which shares that rounding has made negative are zero.

    Raises
    ------
    ValueError
        It names the slot, vehicle or pair, and the rule that it breaks.
    """
    if not isinstance(answer, Plan):
        raise ValueError(f"it is a {type(answer).__name__}, not a Plan")
    plan = Plan(**{field.name: getattr(answer, field.name) for field in fields(Plan)})
    shape = plan.direct_share.shape
    if len(shape) != 2 or shape[0] != n_vehicles or not 1 <= shape[1] <= MAX_SLOTS:
        raise ValueError(
            f"direct_share has shape {shape}, but must be ({n_vehicles}, slots), with 1 to {MAX_SLOTS} slots"
        )
    slots = shape[1]
    _check_pairs(plan.pairs, n_vehicles)
    _check_groups(plan.groups, plan.pairs)
    _check_shares("direct_share", plan.direct_share, row_name="vehicle", shape=(n_vehicles, slots))
    _check_shares("fetch_share", plan.fetch_share, row_name="pair", shape=(len(plan.pairs), slots))
    _check_shares("forward_share", plan.forward_share, row_name="group", shape=(len(plan.groups), slots))
    for shares in (plan.direct_share, plan.fetch_share, plan.forward_share):
        np.maximum(shares, 0.0, out=shares)
    _check_band("direct and fetch shares", plan.direct_share.sum(axis=0) + plan.fetch_share.sum(axis=0))
    _check_band("forward shares", plan.forward_share.sum(axis=0))
    check_predicted_bits(plan.predicted_bits, n_vehicles)
    return plan


def _check_pairs(pairs: list[tuple[int, int]], n_vehicles: int) -> None:
    seen: set[tuple[int, int]] = set()
    for pair in pairs:
        relay, aided = pair
        if min(pair) < 0 or max(pair) >= n_vehicles:
            raise ValueError(f"pair {pair} has an index that is out of range for {n_vehicles} vehicles")
        if relay == aided:
            raise ValueError(f"in pair {pair}, vehicle {relay} is its own relay")
        if pair in seen:
            raise ValueError(f"pair {pair} is listed twice, but pairs must be distinct")
        seen.add(pair)


def _check_groups(groups: list[list[int]], pairs: list[tuple[int, int]]) -> None:
    for number, group in enumerate(groups):
        busy: set[int] = set()
        for index in group:
            if not 0 <= index < len(pairs):
                raise ValueError(f"group {number} names pair {index}, which is out of range for {len(pairs)} pairs")
            for vehicle in pairs[index]:
                if vehicle in busy:
                    raise ValueError(
                        f"vehicle {vehicle} is in group {number} twice, but a radio can serve only one link at once"
                    )
                busy.add(vehicle)


def _check_shares(name: str, shares: Floats, *, row_name: str, shape: tuple[int, int]) -> None:
    if shares.shape != shape:
        raise ValueError(f"{name} has shape {shares.shape}, but must be ({row_name}s, slots) = {shape}")
    is_valid = np.isfinite(shares) & (shares >= -ROUNDING)
    invalid = first_true(~is_valid)
    if invalid is not None:
        row, slot = invalid
        raise ValueError(
            f"{name} of {row_name} {row} in slot {slot} is {shares[row, slot]:g}, but a share must be from 0 to 1"
        )


def _check_band(name: str, total_share: Floats) -> None:
    for slot, total in enumerate(total_share.tolist()):
        if total > 1 + ROUNDING:
            raise ValueError(f"in slot {slot} the {name} add up to {total:.7g}, but may add up to at most 1")
