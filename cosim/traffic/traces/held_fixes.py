"""Loggers that write rows faster than their receiver gives fixes, and so repeat the last fix while they drive on."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from cosim.scenario.schema import METRES_PER_UNIT, SECONDS_PER_UNIT, Trace
from cosim.traffic.geo import rough_metres
from cosim.traffic.tables.table import STAMPS
from cosim.traffic.traces.table import TraceTable
from scheduler.arrays import Flags, Floats, Indices, length

# A move shorter than this is only the rounding of a position.
_LEAST_MOVE_M = 1.5
# No vehicle stands and moves in turn as quickly as this, all the time. So short holds need no other evidence.
_SHORT_HOLD_S = 5.0
# The longest sampling step that a trace may have.
_LONGEST_HOLD_S = 300.0
# Over a longer hold, the vehicle must have moved at a speed between these: from walking to a motorway's fastest.
_SLOWEST_MPS = 1.0
_FASTEST_MPS = 70.0
# A vehicle that really stood cannot get further by the next row than this acceleration and this GPS error allow.
_ACCELERATION_MPS2 = 4.0
_GPS_ERROR_M = 10.0
# A stated speed above this is no standstill, in any unit.
_MOVING_SPEED = 2.0
# A logger has a habit of long holds only if it shows so many. A single one may be a stop and then a jump.
_LEAST_LONG_HOLDS = 2
# A fix that freezes for longer than usual hides a speed of at least this share of the speed before it.
_LEAST_PACE = 0.5
# A position that is repeated for this many times the logger's usual hold is a real stop.
_STANDING_HOLDS = 1.5
# SUMO's output is mesoscopic if more than this share of its rows repeat a position at a speed of over 1 m/s.
_MESOSCOPIC_SHARE = 0.2
# Times from this size on are milliseconds since 1970.
_EPOCH_MS = 1e11


class _Holds(NamedTuple):
    """Each run of rows in which a vehicle has one and the same position. All are [hold]."""

    first_row: Indices
    n_rows: Indices
    duration_s: Floats
    """Until the vehicle's next position. This and the next two are NaN for a vehicle's last hold."""
    move_m: Floats
    """To that position."""
    last_interval_s: Floats
    """From the hold's last row to that position."""


def drop_held_fixes(table: TraceTable, settings: Trace) -> None:
    """Leave out the rows that only repeat the last GPS fix while the vehicle drives on, with a note.

    The units have not been found yet, since these rows would mislead that search. So this goes by the units that
    the keys or the columns' names state, and else by seconds and metres.
    """
    repeats = table.repeats_position()
    if table.convention.from_sumo:
        _refuse_mesoscopic(table, repeats)
    if table.convention.is_simulated or not repeats.any():
        return
    holds = _find_holds(table, settings, repeats)
    is_stale = _is_stale(table, holds)
    rows_per_fix = _rows_per_fix(table, holds, is_stale)
    is_a_stop = ~(is_stale & _keeps_pace(holds)) & (holds.n_rows > _STANDING_HOLDS * rows_per_fix)

    # A vehicle that really stands keeps one row for each fix.
    hold = np.cumsum(~repeats) - 1
    place_in_hold = np.arange(len(repeats)) - holds.first_row[hold]
    is_new_fix = is_a_stop[hold] & (place_in_hold % rows_per_fix[hold] == 0)
    is_held = repeats & ~is_new_fix
    if is_held.any():
        table.notes.append(f"Left out {is_held.sum():,} rows that only repeat the last GPS fix.")
        table.rows = table.rows[~is_held]


def _refuse_mesoscopic(table: TraceTable, repeats: Flags) -> None:
    if (repeats & (table.numbers("speed") > 1)).mean() > _MESOSCOPIC_SHARE:
        fix = "Write it again with --meso-interpolate-pos, or give cosim the .sumocfg."
        raise table.error(f"vehicles stand and then hop while they drive, as in SUMO's mesoscopic output. {fix}")


def _find_holds(table: TraceTable, settings: Trace, repeats: Flags) -> _Holds:
    first_row = np.flatnonzero(~repeats)
    next_row = np.append(first_row[1:], 0)
    has_next = table.follows_same_vehicle()[next_row]
    times_s = table.numbers("time") * _stated_seconds_per_unit(table, settings)
    move = table.positions(next_row) - table.positions(first_row)
    unit = settings.position_unit or table.named_unit("x")
    if unit == "deg":
        move_m = rough_metres(move, table.numbers("y")[first_row])
    else:
        move_m = move * METRES_PER_UNIT.get(unit or "m", 1.0)
    return _Holds(
        first_row=first_row,
        n_rows=np.diff(first_row, append=len(repeats)),
        duration_s=np.where(has_next, times_s[next_row] - times_s[first_row], np.nan),
        move_m=np.where(has_next, length(move_m), np.nan),
        last_interval_s=np.where(has_next, times_s[next_row] - times_s[next_row - 1], np.nan),
    )


def _stated_seconds_per_unit(table: TraceTable, settings: Trace) -> float:
    if table.named_unit("time") == STAMPS:
        return 1.0
    if settings.frame_rate_hz:
        return 1 / settings.frame_rate_hz
    unit = settings.time_unit or table.named_unit("time")
    if unit in SECONDS_PER_UNIT:
        return SECONDS_PER_UNIT[unit]
    return SECONDS_PER_UNIT["ms" if table.numbers("time").min() > _EPOCH_MS else "s"]


def _is_stale(table: TraceTable, holds: _Holds) -> Flags:
    """[hold]: whether the vehicle must have driven on during it.

    That is so if the move at its end makes a believable speed over the whole hold, and either the stated speed in
    its last row is no standstill, or no vehicle could have made that move from a standstill in that row.
    """
    is_believable = (holds.move_m >= _SLOWEST_MPS * holds.duration_s) & (
        holds.move_m <= _FASTEST_MPS * holds.duration_s
    )
    from_standstill_m = np.minimum(
        _ACCELERATION_MPS2 * holds.last_interval_s**2 / 2, _FASTEST_MPS * holds.last_interval_s
    )
    jumps = holds.move_m > from_standstill_m + _GPS_ERROR_M
    last_row = holds.first_row + holds.n_rows - 1
    says_it_moves = np.abs(table.numbers("speed")[last_row]) > _MOVING_SPEED
    is_stale: Flags = is_believable & (holds.move_m >= _LEAST_MOVE_M) & (jumps | says_it_moves)
    return is_stale & (holds.n_rows > 1)


def _keeps_pace(holds: _Holds) -> Flags:
    """[hold]: whether the vehicle's mean speed over it is about that over the hold before. A first hold has none."""
    speed_mps = holds.move_m / holds.duration_s
    speed_before_mps = np.append(np.nan, speed_mps[:-1])
    return np.asarray(speed_mps >= _LEAST_PACE * speed_before_mps)


def _rows_per_fix(table: TraceTable, holds: _Holds, is_stale: Flags) -> Floats:
    """[hold]: how many rows its vehicle's logger usually writes for each fix. It is 1 unless the logger holds fixes."""
    vehicle = table.vehicle[holds.first_row]
    columns = {"rows": holds.n_rows, "duration_s": holds.duration_s, "move_m": holds.move_m, "is_stale": is_stale}
    by_vehicle = pd.DataFrame(columns, index=vehicle, dtype=float).dropna().groupby(level=0)
    usual = by_vehicle.median()
    is_mostly_stale = (usual["is_stale"] > 0.5) & (by_vehicle["is_stale"].sum() >= _LEAST_LONG_HOLDS)
    is_short = usual["duration_s"] <= _SHORT_HOLD_S
    is_long_and_stale = (usual["duration_s"] <= _LONGEST_HOLD_S) & is_mostly_stale
    holds_fixes = (usual["rows"] >= 2) & (usual["move_m"] >= _LEAST_MOVE_M) & (is_short | is_long_and_stale)
    return usual["rows"][holds_fixes].round().reindex(vehicle, fill_value=1).to_numpy()


def surplus_fixes(table: TraceTable, has_clash: Flags) -> Flags:
    """Find the rows to leave out where a fix was renewed within one time stamp.

    A logger that stamps whole seconds may write the old fix and the new one under one stamp. They are told apart by
    the rows around them, and not by their order, which sorting in a spreadsheet loses. The new fix stays. But a logger
    that otherwise writes one row for each stamp shows every other fix only at the next stamp. There the old fix stays,
    so that all are dated alike.

    Parameters
    ----------
    table
        Its rows are sorted by vehicle and time.
    has_clash : [row]
        The rows that are at another place than the row before, though of the same vehicle and time.

    Returns
    -------
    [row]
    """
    # An instant is one vehicle at one time. Only those with a clash, and their neighbours, are looked at.
    continues_vehicle = table.follows_same_vehicle()
    instant = np.cumsum(~table.repeats_time(), dtype=np.intp)
    clashing = instant[has_clash]
    rows = np.flatnonzero(np.isin(instant, [clashing - 1, clashing, clashing + 1]))
    is_first_instant = np.isin(instant[rows], instant[~continues_vehicle])

    def fixes_at(instants: Indices) -> pd.MultiIndex:
        return pd.MultiIndex.from_arrays([instants, table.vehicle[rows], *table.positions(rows).T])

    def holds_for_any_at_instant(flags: Flags) -> Flags:
        return np.isin(instant[rows], instant[rows][flags])

    fixes = fixes_at(instant[rows])
    is_old = fixes_at(instant[rows] - 1).isin(fixes)
    is_still_held = fixes_at(instant[rows] + 1).isin(fixes)
    has_newer = is_old & holds_for_any_at_instant(~is_old)
    # A vehicle's first instant has none before it. There the newer fix is the one that the next instant repeats.
    has_newer |= is_first_instant & holds_for_any_at_instant(is_still_held)
    is_replaced = has_newer & ~is_still_held

    rows_at_instant = np.bincount(instant, minlength=instant[-1] + 2)
    is_between_single_rows = (rows_at_instant[instant[rows] - 1] == 1) & (rows_at_instant[instant[rows] + 1] == 1)
    keeps_old = is_between_single_rows & holds_for_any_at_instant(is_replaced & is_old)
    keeps_old &= holds_for_any_at_instant(is_still_held)

    is_surplus = np.zeros(len(instant), dtype=bool)
    is_surplus[rows] = np.where(keeps_old, is_still_held, is_replaced)
    return is_surplus
