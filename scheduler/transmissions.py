"""The one form that every answer takes in the loop: rows of who sends to whom, for whom, and on how much of a band."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from scheduler.arrays import Flags, Floats, Indices, ranges, sums

MAX_SLOTS = 1000
MAX_ROWS = 2_000_000
MAX_OVERLAPS = 100_000_000
"""Of V2V rows that are on the air at once, counted in twos over a period."""
ROUNDING = 1e-6
"""Shares may miss their limits by this much, as those from a solver do."""


class _Rows:
    """A table whose columns are arrays of one length. A single number stands for a whole column."""

    slot: Indices
    share: Floats

    def _set(self, **columns: ArrayLike) -> None:
        given = {name: np.atleast_1d(np.asarray(column)) for name, column in columns.items()}
        lengths = {len(column) for name, column in given.items() if np.ndim(columns[name])}
        if len(lengths) > 1 or any(column.ndim > 1 for column in given.values()):
            shapes = ", ".join(f"{name} {np.shape(column)}" for name, column in columns.items())
            raise ValueError(f"the columns of {type(self).__name__} must be flat and of one length, not {shapes}")
        count = max(lengths, default=1)
        for name, column in given.items():
            is_index = name not in ("share", "offset")
            if column.size and column.dtype.kind not in ("iu" if is_index else "iufb"):
                raise ValueError(f"{name} of {type(self).__name__} must hold {'integers' if is_index else 'numbers'}")
            vars(self)[name] = np.full(count, column, np.intp if is_index else float)

    def __len__(self) -> int:
        return len(self.slot)

    def take(self, rows: Flags | Indices | slice, **changed: ArrayLike) -> Self:
        """Some of the rows, with other values in some columns."""
        return type(self)(**{name: column[rows] for name, column in vars(self).items()} | changed)

    @classmethod
    def joined(cls, tables: Sequence[Self]) -> Self:
        return cls(**{name: np.concatenate([vars(table)[name] for table in tables]) for name in vars(tables[0])})


@dataclass(init=False, eq=False)
class V2IRows(_Rows):
    """A station sends to a `receiver` on a `share` of its band. The bits are for `owner`, by default the receiver.

    A receiver that is not the owner fetches the bits as a relay. In each slot a station's shares add up to at most 1.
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
        self._set(
            slot=slot, station=station, receiver=receiver, owner=receiver if owner is None else owner, share=share
        )


@dataclass(init=False, eq=False)
class V2VRows(_Rows):
    """A `relay` hands bits to their `owner`, on the part of the band from `offset` to `offset + share`.

    Rows of one slot whose parts overlap interfere with each other, and must have no vehicle in common.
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
    """What is sent in each of a period's equal slots. Vehicles and stations are indices."""

    slots: int = 1
    v2i: V2IRows = field(default_factory=lambda: V2IRows(station=[], receiver=[], share=[]))
    v2v: V2VRows = field(default_factory=lambda: V2VRows(relay=[], owner=[], share=[]))


def check_slots(slots: object, most: int = MAX_SLOTS) -> int:
    if isinstance(slots, bool) or not isinstance(slots, int | np.integer) or not 1 <= slots <= most:
        raise ValueError(f"slots is {slots!r}, but must be a whole number from 1 to {most}")
    return int(slots)


def require_shares_in_time(allocation: str) -> None:
    if allocation == "floor":
        raise ValueError(
            'plans share the bands in time, and under radio.allocation = "floor" they would win merely by using '
            'the idle blocks. Use "equal"'
        )


def check_transmissions(
    answer: object, n_stations: int, is_member: Flags, can_relay: Flags, most_slots: int = MAX_SLOTS
) -> Transmissions:
    """A copy of an answer, or a ValueError that names the row and the rule that it breaks."""
    if not isinstance(answer, Transmissions):
        raise ValueError(f"it is a {type(answer).__name__}, not Transmissions")
    slots, v2i, v2v = check_slots(answer.slots, most_slots), answer.v2i, answer.v2v
    v2i, v2v = Transmissions().v2i if v2i is None else v2i, Transmissions().v2v if v2v is None else v2v
    if not (isinstance(v2i, V2IRows) and isinstance(v2v, V2VRows)):
        raise ValueError("v2i must be V2IRows, and v2v must be V2VRows")
    if len(v2i) + len(v2v) > MAX_ROWS:
        raise ValueError(f"it has {len(v2i) + len(v2v):,} rows, and the limit is {MAX_ROWS:,} a period")
    v2i, v2v = V2IRows(**vars(v2i)), V2VRows(**vars(v2v))
    limits = {"slot": slots, "station": n_stations} | dict.fromkeys(("receiver", "owner", "relay"), len(can_relay))
    for link, rows in (("V2I", v2i), ("V2V", v2v)):
        for name, column in vars(rows).items():
            most = limits[name] - 1 if name in limits else 1
            for row in np.flatnonzero(~((column >= -ROUNDING) & (column <= most + ROUNDING)))[:1]:
                raise ValueError(f"{link} row {row}: {name} is {column[row]:g}, but must be from 0 to {most}")
            np.maximum(column, 0, out=column)
    for problem in _broken_rules(v2i, v2v, n_stations, is_member, can_relay):
        raise ValueError(problem)
    return Transmissions(slots=slots, v2i=v2i, v2v=v2v)


def _broken_rules(v2i: V2IRows, v2v: V2VRows, n_stations: int, is_member: Flags, can_relay: Flags) -> Iterator[str]:
    unwilling = "is not willing to relay: see can_relay"
    for link, vehicle, is_broken, rule in (
        ("V2I", v2i.receiver, ~is_member[v2i.receiver], "is outside every cell, so no station can send to it"),
        ("V2I", v2i.receiver, (v2i.receiver != v2i.owner) & ~can_relay[v2i.receiver], unwilling),
        ("V2V", v2v.relay, ~can_relay[v2v.relay], unwilling),
        ("V2V", v2v.relay, v2v.relay == v2v.owner, "is its own relay"),
        (
            "V2V",
            v2v.relay,
            v2v.offset + v2v.share > 1 + ROUNDING,
            "sends past the band's end: offset + share is above 1",
        ),
    ):
        yield from (f"{link} row {row}: vehicle {vehicle[row]} {rule}" for row in np.flatnonzero(is_broken))
    sender = v2i.slot * n_stations + v2i.station
    total = sums(sender, v2i.share)[sender]
    for row in np.flatnonzero(total > 1 + ROUNDING):
        shares = f"in slot {v2i.slot[row]} the shares of station {v2i.station[row]}"
        yield f"V2I row {row}: {shares} add up to {total[row]:.7g}, but may add up to at most 1"
    # Sorted by slot, vehicle and offset, any two rows that clash show in two that are neighbours.
    used = np.flatnonzero(v2v.share > ROUNDING)
    rows, vehicle = np.tile(used, 2), np.append(v2v.relay[used], v2v.owner[used])
    order = np.lexsort((v2v.offset[rows], vehicle, v2v.slot[rows]))
    rows, vehicle = rows[order], vehicle[order]
    overlaps = (v2v.offset + v2v.share)[rows[:-1]] > v2v.offset[rows[1:]] + ROUNDING
    for at in np.flatnonzero(overlaps & (np.diff(vehicle) == 0) & (np.diff(v2v.slot[rows]) == 0)):
        one, other = sorted(rows[at : at + 2])
        clash = f"V2V rows {one} and {other} overlap in the band in slot {v2v.slot[rows[at]]}"
        yield f"{clash}, and have vehicle {vehicle[at]} in common. A radio serves only one link at once"
    _, starts, stops = neighbours_in_band(v2v)
    if (count := int((stops - starts - 1).clip(0).sum())) > MAX_OVERLAPS:
        yield f"its V2V rows overlap each other {count:,} times, and the limit is {MAX_OVERLAPS:,} a period"


def neighbours_in_band(rows: V2VRows) -> tuple[Indices, Indices, Indices]:
    """The rows in order of slot and offset, and for each a range of that order which holds all that overlap it."""
    low = 2 * rows.slot + rows.offset
    order = np.argsort(low, kind="stable")
    low, high = low[order], (low + rows.share)[order]
    starts = np.searchsorted(np.maximum.accumulate(high), low + ROUNDING / 100)
    return order, starts, np.maximum(np.searchsorted(low, high - ROUNDING / 100), starts)


def in_one_slot_if_steady(sent: Transmissions) -> Transmissions:
    """Rows that are the same in every slot need no slots. Equal shares then give exactly the bits of no relaying."""
    for rows in (sent.v2i, sent.v2v):
        if sent.slots == 1 or np.ptp(np.bincount(rows.slot, minlength=sent.slots)):
            return sent
        by_slot = np.argsort(rows.slot, kind="stable").reshape(sent.slots, -1)
        if any((column[by_slot] != column[by_slot[0]]).any() for name, column in vars(rows).items() if name != "slot"):
            return sent
    return Transmissions(v2i=sent.v2i.take(sent.v2i.slot == 0), v2v=sent.v2v.take(sent.v2v.slot == 0))


def joined(parts: Sequence[Transmissions]) -> Transmissions:
    """Several cells' rows as one answer, in slots that suit them all."""
    if len(parts) < 2:
        return parts[0] if parts else Transmissions()
    slots = min(math.lcm(*(part.slots for part in parts)), MAX_SLOTS)
    v2i, v2v = [], []
    for part in parts:
        row, slot, fraction, _ = _spread(part.v2i.slot, part.slots, slots)
        v2i.append(part.v2i.take(row, slot=slot, share=part.v2i.share[row] * fraction))
        row, slot, fraction, before = _spread(part.v2v.slot, part.slots, slots)
        share, offset = part.v2v.share[row] * fraction, before + part.v2v.offset[row] * fraction
        v2v.append(part.v2v.take(row, slot=slot, share=share, offset=offset))
    return Transmissions(slots=slots, v2i=V2IRows.joined(v2i), v2v=V2VRows.joined(v2v))


def _spread(slot: Indices, slots: int, new_slots: int) -> tuple[Indices, Indices, Floats, Floats]:
    """Each row in each new slot that its own touches: the fraction of that which it covers, and which comes before."""
    row, new = ranges(slot * new_slots // slots, -(-(slot + 1) * new_slots // slots))
    start, end = ((((slot[row] + edge) * new_slots - new * slots) / slots).clip(0, 1) for edge in (0, 1))
    return row, new, end - start, start
