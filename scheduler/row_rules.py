"""The rules that a network-wide scheduler's rows must keep. An error names the row and the rule."""

import numpy as np

from scheduler.arrays import Flags, Indices, sums
from scheduler.transmissions import (
    MAX_SLOTS,
    ROUNDING,
    Transmissions,
    V2IRows,
    V2VRows,
    check_slots,
    neighbours_in_band,
)

MAX_ROWS = 2_000_000
MAX_OVERLAPS = 100_000_000
"""Of V2V rows that are on the air at once, counted in twos over a period."""


def check_transmissions(
    answer: object, n_stations: int, is_member: Flags, can_relay: Flags, most_slots: int = MAX_SLOTS
) -> Transmissions:
    """A copy of a scheduler's answer.

    Parameters
    ----------
    answer : object
    n_stations : int
        How many stations serve.
    is_member, can_relay : array of bool [vehicle]
    most_slots : int

    Raises
    ------
    ValueError
        If it is not valid `Transmissions`.
    """
    if not isinstance(answer, Transmissions):
        raise ValueError(f"it is a {type(answer).__name__}, not Transmissions")
    slots = check_slots(answer.slots, most_slots)
    v2i, v2v = _copied_rows(answer)
    n_vehicles = len(can_relay)
    counts = {"slot": slots, "station": n_stations, "receiver": n_vehicles, "owner": n_vehicles, "relay": n_vehicles}
    _check_ranges("V2I", v2i, counts)
    _check_ranges("V2V", v2v, counts)
    _check_roles(v2i, v2v, is_member, can_relay)
    _check_stations_shares(v2i, n_stations)
    _check_one_station_at_once(v2i, n_vehicles)
    _check_one_link_at_once(v2v)
    _check_overlaps(v2v)
    return Transmissions(slots=slots, v2i=v2i, v2v=v2v)


def _copied_rows(answer: Transmissions) -> tuple[V2IRows, V2VRows]:
    nothing = Transmissions()
    v2i = nothing.v2i if answer.v2i is None else answer.v2i
    v2v = nothing.v2v if answer.v2v is None else answer.v2v
    if not (isinstance(v2i, V2IRows) and isinstance(v2v, V2VRows)):
        raise ValueError("v2i must be V2IRows, and v2v must be V2VRows")
    if len(v2i) + len(v2v) > MAX_ROWS:
        raise ValueError(f"it has {len(v2i) + len(v2v):,} rows, and the limit is {MAX_ROWS:,} a period")
    return V2IRows(**v2i.columns), V2VRows(**v2v.columns)


def _check_ranges(link: str, rows: V2IRows | V2VRows, counts: dict[str, int]) -> None:
    """Indices are below their count, and fractions at most 1. A value that rounding has left below 0 is set to 0."""
    for name, column in rows.columns.items():
        most = counts[name] - 1 if name in counts else 1
        is_in_range = (column >= -ROUNDING) & (column <= most + ROUNDING)
        if not is_in_range.all():
            row = is_in_range.argmin()
            raise ValueError(f"{link} row {row}: {name} is {column[row]:g}, but must be from 0 to {most}")
        np.maximum(column, 0, out=column)


def _check_roles(v2i: V2IRows, v2v: V2VRows, is_member: Flags, can_relay: Flags) -> None:
    def refuse(link: str, vehicle: Indices, is_broken: Flags, problem: str) -> None:
        if is_broken.any():
            row = is_broken.argmax()
            raise ValueError(f"{link} row {row}: vehicle {vehicle[row]} {problem}")

    unwilling = "is not willing to relay: see can_relay"
    is_fetch = v2i.receiver != v2i.owner
    is_past_end = v2v.offset + v2v.share > 1 + ROUNDING
    refuse("V2I", v2i.receiver, ~is_member[v2i.receiver], "is outside every cell, so no station can send to it")
    refuse("V2I", v2i.receiver, is_fetch & ~can_relay[v2i.receiver], unwilling)
    refuse("V2V", v2v.relay, ~can_relay[v2v.relay], unwilling)
    refuse("V2V", v2v.relay, v2v.relay == v2v.owner, "is its own relay")
    refuse("V2V", v2v.relay, is_past_end, "sends past the band's end: offset + share is above 1")


def _check_stations_shares(v2i: V2IRows, n_stations: int) -> None:
    station_in_slot = v2i.slot * n_stations + v2i.station
    total = sums(station_in_slot, v2i.share)[station_in_slot]
    is_too_much = total > 1 + ROUNDING
    if is_too_much.any():
        row = is_too_much.argmax()
        shares = f"in slot {v2i.slot[row]} the shares of station {v2i.station[row]}"
        raise ValueError(f"V2I row {row}: {shares} add up to {total[row]:.7g}, but may add up to at most 1")


def _check_one_station_at_once(v2i: V2IRows, n_vehicles: int) -> None:
    """A row with no share sends nothing, and so does not count."""
    used = np.flatnonzero(v2i.share > 0)
    receiver_in_slot = v2i.slot[used] * n_vehicles + v2i.receiver[used]
    order = np.argsort(receiver_in_slot, kind="stable")
    rows = used[order]
    clashes = (np.diff(receiver_in_slot[order]) == 0) & (np.diff(v2i.station[rows]) != 0)
    if clashes.any():
        at = clashes.argmax()
        one, other = rows[at : at + 2]
        raise ValueError(
            f"V2I rows {one} and {other}: in slot {v2i.slot[one]}, vehicle {v2i.receiver[one]} receives from stations "
            f"{v2i.station[one]} and {v2i.station[other]}. In a slot a vehicle hears only one station"
        )


def _check_one_link_at_once(v2v: V2VRows) -> None:
    """Sorted by slot, vehicle and offset, any two rows that clash show in two that are neighbours."""
    used = np.flatnonzero(v2v.share > ROUNDING)
    rows = np.tile(used, 2)
    vehicle = np.append(v2v.relay[used], v2v.owner[used])
    order = np.lexsort((v2v.offset[rows], vehicle, v2v.slot[rows]))
    rows = rows[order]
    vehicle = vehicle[order]
    top = v2v.offset + v2v.share
    overlaps = top[rows[:-1]] > v2v.offset[rows[1:]] + ROUNDING
    clashes = overlaps & (np.diff(vehicle) == 0) & (np.diff(v2v.slot[rows]) == 0)
    if clashes.any():
        at = clashes.argmax()
        one, other = sorted(rows[at : at + 2])
        raise ValueError(
            f"V2V rows {one} and {other} overlap in the band in slot {v2v.slot[one]}, and have vehicle {vehicle[at]} "
            "in common. A radio serves only one link at once"
        )


def _check_overlaps(v2v: V2VRows) -> None:
    _, starts, stops = neighbours_in_band(v2v)
    count = int((stops - starts - 1).clip(0).sum())
    if count > MAX_OVERLAPS:
        raise ValueError(f"its V2V rows overlap each other {count:,} times, and the limit is {MAX_OVERLAPS:,} a period")
