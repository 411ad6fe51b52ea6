"""The one form that every answer takes in the loop: rows of who sends to whom, for whom, and on how much of a band."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from scheduler.arrays import Flags, Floats, Indices, ranges

MAX_SLOTS = 1000
ROUNDING = 1e-6
"""Shares may miss their limits by this much, as those from a solver do."""
_FRACTIONS = ("share", "offset")
# Parts of the band that overlap by less than this only touch.
_TOUCHING = ROUNDING / 100


class _Rows:
    """A table whose columns are arrays of one length. A single number stands for a whole column."""

    slot: Indices
    share: Floats

    def _set(self, **columns: ArrayLike) -> None:
        given = {name: np.asarray(column) for name, column in columns.items()}
        lengths = {len(column) for column in given.values() if column.ndim}
        if len(lengths) > 1 or any(column.ndim > 1 for column in given.values()):
            shapes = ", ".join(f"{name} {column.shape}" for name, column in given.items())
            raise ValueError(f"the columns of {type(self).__name__} must be flat and of one length, not {shapes}")
        count = max(lengths, default=1)
        for name, column in given.items():
            is_fraction = name in _FRACTIONS
            if column.size and column.dtype.kind not in ("iufb" if is_fraction else "iu"):
                raise ValueError(
                    f"{name} of {type(self).__name__} must hold {'numbers' if is_fraction else 'integers'}"
                )
            setattr(self, name, np.full(count, column, float if is_fraction else np.intp))

    def __len__(self) -> int:
        return len(self.slot)

    @property
    def columns(self) -> dict[str, NDArray[Any]]:
        """The arrays [row], by name."""
        return dict(vars(self))

    def take(self, rows: Flags | Indices | slice, **changed: ArrayLike) -> Self:
        """A copy of some of the rows. Keywords give other values for their columns."""
        taken = {name: column[rows] for name, column in self.columns.items()}
        return type(self)(**taken | changed)

    @classmethod
    def joined(cls, tables: Sequence[Self]) -> Self:
        """The rows of one or more tables, one after the other."""
        return cls(**{name: np.concatenate([getattr(table, name) for table in tables]) for name in tables[0].columns})


@dataclass(init=False, eq=False)
class V2IRows(_Rows):
    """Transmissions between stations and vehicles. Each parameter is an array [row], or one number for all rows.

    In each slot, a station's shares add up to at most 1, and a vehicle is linked with only one station. In the uplink
    the same rows run the other way: the `receiver` sends, and a relay uploads what it has taken from the `owner`.

    Parameters
    ----------
    slot : int
        From 0.
    station : int
        The station that sends. Any station may send to any member.
    receiver : int
        The vehicle that it sends to.
    owner : int, optional
        The vehicle that the bits are for, by default the receiver. Any other receiver fetches them as a relay.
    share : float
        Of the station's band, from 0 to 1.
    """

    slot: Indices
    station: Indices
    receiver: Indices
    owner: Indices
    share: Floats

    def __init__(
        self,
        *,
        slot: ArrayLike = 0,
        station: ArrayLike,
        receiver: ArrayLike,
        owner: ArrayLike | None = None,
        share: ArrayLike,
    ) -> None:
        if owner is None:
            owner = receiver
        self._set(slot=slot, station=station, receiver=receiver, owner=owner, share=share)


@dataclass(init=False, eq=False)
class V2VRows(_Rows):
    """Transmissions from relays to the owners of their cargo. Each parameter is an array [row], or one number.

    Rows of one slot whose parts of the band overlap interfere with each other, and must have no vehicle in common.
    In the uplink, the owner sends to the relay.

    Parameters
    ----------
    slot : int
        From 0.
    relay, owner : int
        The vehicle that sends, and the one that the bits are for.
    share, offset : float
        The row uses the V2V band from `offset` to `offset + share`, within 0 to 1.
    """

    slot: Indices
    relay: Indices
    owner: Indices
    share: Floats
    offset: Floats

    def __init__(
        self, *, slot: ArrayLike = 0, relay: ArrayLike, owner: ArrayLike, share: ArrayLike, offset: ArrayLike = 0.0
    ) -> None:
        self._set(slot=slot, relay=relay, owner=owner, share=share, offset=offset)


@dataclass(frozen=True, kw_only=True, eq=False)
class Transmissions:
    """A network-wide scheduler's answer: what is sent in each of a period's equal slots.

    Parameters
    ----------
    slots : int
        From 1 to 1,000.
    v2i : V2IRows, optional
    v2v : V2VRows, optional
        Vehicles and stations in the rows are indices, as in the `Network`. By default there are no rows.
    """

    slots: int = 1
    v2i: V2IRows = field(default_factory=lambda: V2IRows(station=[], receiver=[], share=[]))
    v2v: V2VRows = field(default_factory=lambda: V2VRows(relay=[], owner=[], share=[]))


def check_slots(slots: object, most: int = MAX_SLOTS) -> int:
    """The number of slots that a user gave, or a ValueError if it is no whole number from 1 to `most`."""
    if isinstance(slots, bool) or not isinstance(slots, int | np.integer) or not 1 <= slots <= most:
        raise ValueError(f"slots is {slots!r}, but must be a whole number from 1 to {most}")
    return int(slots)


def require_shares_in_time(allocation: str) -> None:
    """Raise a ValueError if the radio's `allocation` deals out whole blocks, which rules out plans."""
    if allocation == "floor":
        raise ValueError(
            'plans share the bands in time, and under radio.allocation = "floor" they would win merely by using '
            'the idle blocks. Use "equal"'
        )


def neighbours_in_band(rows: V2VRows) -> tuple[Indices, Indices, Indices]:
    """Which rows may overlap in the band.

    Returns
    -------
    order : array of int [row]
        The rows, sorted by slot and offset.
    starts, stops : array of int [row]
        All rows that overlap `order[i]` are among `order[starts[i]:stops[i]]`.
    """
    # The slots' bands are laid end to end on one axis, with room between them.
    low = 2 * rows.slot + rows.offset
    order = np.argsort(low, kind="stable")
    high = (low + rows.share)[order]
    low = low[order]
    starts = np.searchsorted(np.maximum.accumulate(high), low + _TOUCHING)
    stops = np.searchsorted(low, high - _TOUCHING)
    return order, starts, np.maximum(stops, starts)


def in_one_slot_if_steady(sent: Transmissions) -> Transmissions:
    """Rows that are the same in every slot need no slots. Equal shares then give exactly the bits of no relaying."""
    if sent.slots == 1 or not (_is_steady(sent.v2i, sent.slots) and _is_steady(sent.v2v, sent.slots)):
        return sent
    return Transmissions(v2i=sent.v2i.take(sent.v2i.slot == 0), v2v=sent.v2v.take(sent.v2v.slot == 0))


def _is_steady(rows: _Rows, slots: int) -> bool:
    rows_in_slot = np.bincount(rows.slot, minlength=slots)
    if rows_in_slot.min() != rows_in_slot.max():
        return False
    by_slot = np.argsort(rows.slot, kind="stable").reshape(slots, -1)
    others = (column for name, column in rows.columns.items() if name != "slot")
    return all((column[by_slot] == column[by_slot[0]]).all() for column in others)


def joined(parts: Sequence[Transmissions]) -> Transmissions:
    """Several cells' rows as one answer, in slots that suit them all."""
    if not parts:
        return Transmissions()
    if len(parts) == 1:
        return parts[0]
    slots = min(math.lcm(*(part.slots for part in parts)), MAX_SLOTS)
    v2i = []
    v2v = []
    for part in parts:
        pieces = _cut_into_slots(part.v2i.slot, part.slots, slots)
        v2i.append(part.v2i.take(pieces.row, slot=pieces.slot, share=part.v2i.share[pieces.row] * pieces.fraction))
        pieces = _cut_into_slots(part.v2v.slot, part.slots, slots)
        share = part.v2v.share[pieces.row] * pieces.fraction
        offset = pieces.start + part.v2v.offset[pieces.row] * pieces.fraction
        v2v.append(part.v2v.take(pieces.row, slot=pieces.slot, share=share, offset=offset))
    return Transmissions(slots=slots, v2i=V2IRows.joined(v2i), v2v=V2VRows.joined(v2v))


class _Pieces(NamedTuple):
    """A piece for each row and each new slot that the row's own slot touches. All are [piece]."""

    row: Indices
    slot: Indices
    start: Floats
    """The fraction of the new slot that comes before the piece."""
    fraction: Floats
    """The fraction of the new slot that the piece covers."""


def _cut_into_slots(slot: Indices, slots: int, new_slots: int) -> _Pieces:
    first_new = slot * new_slots // slots
    after_last_new = ((slot + 1) * new_slots + slots - 1) // slots
    row, new_slot = ranges(first_new, after_last_new)
    start = ((slot[row] * new_slots - new_slot * slots) / slots).clip(0, 1)
    end = (((slot[row] + 1) * new_slots - new_slot * slots) / slots).clip(0, 1)
    return _Pieces(row=row, slot=new_slot, start=start, fraction=end - start)
