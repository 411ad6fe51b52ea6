"""Times that look like plain numbers but are not: clocks written as one number, and clocks that start again."""

import numpy as np

from cosim.traffic.tables.columns import UNKNOWN_UNIT
from cosim.traffic.tables.stamps import SECONDS_PER_DAY
from cosim.traffic.tables.table import STAMPS
from cosim.traffic.traces.motion import MOST_MOVES
from cosim.traffic.traces.table import TraceTable
from scheduler.arrays import Floats, length

# A spreadsheet's serial dates of the years 1954 to 2119. A trace may span 31 days.
_EARLIEST_SERIAL_DATE = 20_000
_LATEST_SERIAL_DATE = 80_000
_MOST_DAYS = 32
# The longest sampling step that a trace may have.
_LONGEST_STEP_DAYS = 300 / SECONDS_PER_DAY
# Serial dates have from so many decimals to so many, and a float holds them to within this.
_FEWEST_DECIMALS = 4
_MOST_DECIMALS = 10
_FLOAT_ERROR_DAYS = 2e-11
# How far off their rounding may put them: if they were whole seconds, and if they had fractions.
_WHOLE_SECONDS_ERROR_S = 0.5
_FRACTIONS_ERROR_S = 0.01

_SECONDS_PER_HOUR = 3600
# A clock has started again if it has times within this of both its ends: the longest sampling step.
_NEAR_TURN_S = 300
# The numbers yyyymmddhhmmss of the years 1900 to 2099.
_EARLIEST_PACKED = 19e12
_LATEST_PACKED = 21e12


def read_serial_dates(table: TraceTable) -> None:
    """Turn a spreadsheet's dates into seconds, if the times are such.

    They are days since 1900, such as 45321.5104. As seconds they would be absurdly close together.
    """
    days = np.unique(table.numbers("time"))
    if not _are_serial_dates(table, days):
        return
    decimals = _count_decimals(days)
    error_s = SECONDS_PER_DAY / 2 / 10**decimals
    seconds = days % 1 * SECONDS_PER_DAY
    are_whole_seconds = np.abs(seconds - seconds.round()).max() <= error_s * 1.01
    if error_s > (_WHOLE_SECONDS_ERROR_S if are_whole_seconds else _FRACTIONS_ERROR_S):
        problem = (
            f"its times are a spreadsheet's serial dates, which {decimals} decimals give only to {2 * error_s:.2g} s"
        )
        raise table.error(f"{problem}. Format that column as date and time with seconds, and save it again.")
    first_midnight = np.floor(days[0])
    digits = 0 if are_whole_seconds else 3
    table.convert_times(lambda times: ((times - first_midnight) * SECONDS_PER_DAY).round(digits))
    _mark_as_stamps(table)


def _are_serial_dates(table: TraceTable, days: Floats) -> bool:
    """`days` are the distinct times, in order."""
    if len(days) < 2 or _names_its_unit(table):
        return False
    if not _EARLIEST_SERIAL_DATE < days[0] < days[-1] < min(_LATEST_SERIAL_DATE, days[0] + _MOST_DAYS):
        return False
    usual_step_days = np.median(np.diff(days))
    days_per_row_of_longest_track = np.ptp(days) / table.rows["id"].value_counts().max()
    return bool(max(usual_step_days, days_per_row_of_longest_track) <= _LONGEST_STEP_DAYS)


def _count_decimals(days: Floats) -> int:
    for decimals in range(_FEWEST_DECIMALS, _MOST_DECIMALS):
        if np.allclose(days, days.round(decimals), rtol=0, atol=_FLOAT_ERROR_DAYS):
            return decimals
    return _MOST_DECIMALS


def _names_its_unit(table: TraceTable) -> bool:
    return table.named_unit("time") not in (None, UNKNOWN_UNIT)


def _mark_as_stamps(table: TraceTable) -> None:
    table.columns["time"] = table.columns["time"]._replace(unit=STAMPS)


def unwrap_times(table: TraceTable) -> None:
    """Mend times that were written as one number, such as 091530, or that start again at midnight.

    A clock of only minutes and seconds starts again at the full hour too. The rows stay sorted.
    """
    if table.has_dates:
        return
    if not _names_its_unit(table) and _are_packed_clocks(table):
        first_day = _packed_days(_all_times(table)).min()
        table.convert_times(lambda times: _unpacked_s(times, first_day))
        _mark_as_stamps(table)
        table.sort()
    is_a_clock = table.named_unit("time") == STAMPS
    _carry_over(table, turn_s=SECONDS_PER_DAY)
    if is_a_clock:
        _carry_over(table, turn_s=_SECONDS_PER_HOUR)


def _all_times(table: TraceTable) -> Floats:
    return np.concatenate([table.numbers("time"), table.empty_times, table.unplaced_times])


def _carry_over(table: TraceTable, turn_s: int) -> None:
    """If the clock starts again after `turn_s`, in the middle of the recording, let it run on instead."""

    def run_on(times_s: Floats) -> Floats:
        return np.where(times_s < turn_s / 2, times_s + turn_s, times_s)

    times_s = _all_times(table)
    touches_both_ends = 0 <= times_s.min() < _NEAR_TURN_S and turn_s - _NEAR_TURN_S < times_s.max() < turn_s
    if touches_both_ends and np.ptp(run_on(times_s)) < turn_s / 2:
        table.convert_times(run_on)
        _mark_as_stamps(table)
        table.sort()


def _packed_days(times: Floats) -> Floats:
    """The day of each number [[yy]yymmdd]hhmmss, counted from 1970. It is 0 for a number with no date."""
    date = times // 1e6
    year_since_2000 = date // 1e4 % 100
    month = date // 100 % 100
    day = date % 100
    months_since_1970 = (year_since_2000 + 30) * 12 + month - 1
    first_of_month = months_since_1970.astype("datetime64[M]").astype("datetime64[D]").astype(float)
    return np.where(date > 0, first_of_month + day, 0)


def _unpacked_s(times: Floats, first_day: float) -> Floats:
    """Seconds since the start of `first_day`, from numbers [[yy]yymmdd]hhmmss."""
    clock = times % 1e6
    hours = clock // 1e4
    minutes = clock // 100 % 100
    days = _packed_days(times) - first_day
    seconds: Floats = days * SECONDS_PER_DAY + hours * _SECONDS_PER_HOUR + minutes * 60 + clock % 100
    return seconds


def _are_packed_clocks(table: TraceTable) -> bool:
    """Read as plain numbers, they skip 40 at each full minute, and vehicles seem to crawl just then."""
    times = table.numbers("time")
    is_no_clock = (times < 0) | (times % 100 >= 60) | (times % 1e4 >= 60e2) | (times % 1e6 >= 24e4)
    if is_no_clock.any():
        return False
    if _EARLIEST_PACKED < times.min() <= times.max() < _LATEST_PACKED:
        return True

    start = np.flatnonzero(np.diff(table.vehicle) == 0)[:MOST_MOVES]
    moved = length(table.positions(start + 1) - table.positions(start))
    elapsed_if_plain = times[start + 1] - times[start]
    elapsed_if_packed = np.diff(_unpacked_s(times, _packed_days(times).min()))[start]
    crosses_minute = (elapsed_if_plain != elapsed_if_packed) & (moved > 0) & (elapsed_if_packed > 0)
    is_within_minute = (elapsed_if_plain == elapsed_if_packed) & (moved > 0)
    if not crosses_minute.any() or not is_within_minute.any():
        return False
    usual_speed = np.median(moved[is_within_minute] / elapsed_if_plain[is_within_minute])

    def misfit(elapsed: Floats) -> float:
        """How far the speeds across a full minute are from the usual one, as the logarithm of their ratio."""
        speed = moved[crosses_minute] / elapsed[crosses_minute]
        return float(np.median(np.abs(np.log(speed / usual_speed))))

    return misfit(elapsed_if_packed) < misfit(elapsed_if_plain) / 2
