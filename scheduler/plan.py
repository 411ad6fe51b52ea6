"""An answer that also says when: shares of the two bands, slot by slot."""

import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from scheduler.arrays import Floats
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
        direct, listed = np.array(direct_share, dtype=float), [as_pair(pair) for pair in pairs]
        try:
            grouped = (
                [[at] for at in range(len(listed))]
                if groups is None
                else [list(map(operator.index, group)) for group in groups]
            )
        except TypeError:
            raise ValueError("groups must be lists of integer indices into pairs, such as [[0], [1, 2]]") from None

        def shares(given: ArrayLike | None, rows: int) -> Floats:
            is_absent = given is None or (not rows and not np.size(given))
            return np.zeros((rows, *direct.shape[1:2])) if is_absent else np.array(given, dtype=float)

        vars(self).update(
            direct_share=direct,
            pairs=listed,
            fetch_share=shares(fetch_share, len(listed)),
            forward_share=shares(forward_share, len(grouped)),
            groups=grouped,
            predicted_bits=None if predicted_bits is None else np.array(predicted_bits, dtype=float),
        )


def check_plan(answer: Plan, n_vehicles: int) -> Plan:
    """A copy of a plan, or a ValueError that names the slot, vehicle or pair, and the rule that it breaks."""
    if not isinstance(answer, Plan):
        raise ValueError(f"it is a {type(answer).__name__}, not a Plan")
    plan = Plan(**{field.name: getattr(answer, field.name) for field in fields(Plan)})
    shape = plan.direct_share.shape
    if len(shape) != 2 or shape[0] != n_vehicles or not 1 <= shape[1] <= MAX_SLOTS:
        raise ValueError(
            f"direct_share has shape {shape}, but must be ({n_vehicles}, slots), with 1 to {MAX_SLOTS} slots"
        )
    _check_pairs(plan, n_vehicles)
    rows = {
        "direct_share": ("vehicle", n_vehicles),
        "fetch_share": ("pair", len(plan.pairs)),
        "forward_share": ("group", len(plan.groups)),
    }
    for name, (what, count) in rows.items():
        share = getattr(plan, name)
        if share.shape != (count, shape[1]):
            raise ValueError(f"{name} has shape {share.shape}, but must be ({what}s, slots) = {(count, shape[1])}")
        for row, slot in np.argwhere(~(np.isfinite(share) & (share >= -ROUNDING)))[:1]:
            raise ValueError(
                f"{name} of {what} {row} in slot {slot} is {share[row, slot]:g}, but a share must be from 0 to 1"
            )
        np.maximum(share, 0.0, out=share)
    totals = {"direct and fetch shares": plan.direct_share.sum(axis=0) + plan.fetch_share.sum(axis=0)}
    for what, total in (totals | {"forward shares": plan.forward_share.sum(axis=0)}).items():
        for slot in np.flatnonzero(total > 1 + ROUNDING)[:1]:
            raise ValueError(f"in slot {slot} the {what} add up to {total[slot]:.7g}, but may add up to at most 1")
    check_predicted_bits(plan.predicted_bits, n_vehicles)
    return plan


def _check_pairs(plan: Plan, n_vehicles: int) -> None:
    seen: set[tuple[int, int]] = set()
    for pair in plan.pairs:
        if not 0 <= min(pair) <= max(pair) < n_vehicles:
            raise ValueError(f"pair {pair} has an index that is out of range for {n_vehicles} vehicles")
        if pair[0] == pair[1]:
            raise ValueError(f"in pair {pair}, vehicle {pair[0]} is its own relay")
        if pair in seen:
            raise ValueError(f"pair {pair} is listed twice, but pairs must be distinct")
        seen.add(pair)
    for number, group in enumerate(plan.groups):
        busy: set[int] = set()
        for at in group:
            if not 0 <= at < len(plan.pairs):
                raise ValueError(f"group {number} names pair {at}, which is out of range for {len(plan.pairs)} pairs")
            for vehicle in busy.intersection(plan.pairs[at]):
                raise ValueError(
                    f"vehicle {vehicle} is in group {number} twice, but a radio can serve only one link at once"
                )
            busy.update(plan.pairs[at])
