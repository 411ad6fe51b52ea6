"""Times that look like plain numbers but are not: clocks written as one number, and clocks that start again."""

import numpy as np

from cosim.traffic.traces.calibrate import MOST_MOVES, named_unit, positions
from cosim.traffic.traces.table import Table
from scheduler.arrays import Floats, length

_LONGEST_STEP_DAYS = 300 / 86_400


def read_serial_dates(table: Table) -> None:
    """A spreadsheet's dates, such as 45321.5104, are days since 1900. As seconds they would be absurdly close."""
    days = np.unique(table.numbers("time"))
    if (
        len(days) < 2
        or not 20_000 < days[0] < days[-1] < min(80_000, days[0] + 32)
        or named_unit(table, "time") not in (None, "?")
    ):
        return
    if (
        np.median(np.diff(days)) > _LONGEST_STEP_DAYS
        or np.ptp(days) / table.rows["id"].value_counts().max() > _LONGEST_STEP_DAYS
    ):
        return
    decimals = next((n for n in range(4, 10) if np.allclose(days, days.round(n), rtol=0, atol=2e-11)), 10)
    seconds, error_s = days % 1 * 86_400, 43_200 / 10**decimals
    digits = 0 if np.abs(seconds - seconds.round()).max() <= error_s * 1.01 else 3
    if error_s > (0.5 if digits == 0 else 0.01):
        problem = (
            f"its times are a spreadsheet's serial dates, which {decimals} decimals give only to {2 * error_s:.2g} s"
        )
        raise table.error(f"{problem}. Format that column as date and time with seconds, and save it again.")
    table.columns["time"] = table.columns["time"]._replace(unit="stamps")
    table.rows["time"], table.empty_times = (
        ((times - np.floor(days[0])) * 86_400).round(digits) for times in (table.numbers("time"), table.empty_times)
    )


def unwrap_times(table: Table) -> None:
    """Mend times that were written as one number, such as 091530, or that start again at midnight."""
    if table.has_dates:
        return
    times, stamped = (
        np.concatenate([table.numbers("time"), table.empty_times, table.unplaced_times]),
        named_unit(table, "time") == "stamps",
    )
    mended = times
    if not stamped and named_unit(table, "time") in (None, "?") and _are_packed_clocks(table):
        mended, stamped = _unpacked(times), True
    for turn_s in (86_400, 3600)[: 1 + stamped]:
        early = mended < turn_s / 2
        if 0 <= mended.min() < 300 and turn_s - 300 < mended.max() < turn_s:
            rolled = mended + turn_s * early
            mended = rolled if np.ptp(rolled) < turn_s / 2 else mended
    if mended is not times:
        table.columns["time"] = table.columns["time"]._replace(unit="stamps")
        ends = np.cumsum([len(table.rows), len(table.empty_times)])
        table.rows["time"], table.empty_times, table.unplaced_times = np.split(mended, ends)
        table.rows = table.rows.take(np.lexsort((table.numbers("time"), table.vehicle)))


def _unpacked(times: Floats) -> Floats:
    """Seconds, from [[yy]yymmdd]hhmmss."""
    date, clock = np.divmod(times, 1e6)
    months = ((date // 1e4 % 100 + 30) * 12 + date // 100 % 100 - 1).astype("datetime64[M]")
    days = np.where(date > 0, months.astype("datetime64[D]").astype(float) + date % 100, 0)
    seconds: Floats = (days - days.min()) * 86_400 + clock // 1e4 * 3600 + clock // 100 % 100 * 60 + clock % 100
    return seconds


def _are_packed_clocks(table: Table) -> bool:
    """Read as plain numbers, they skip 40 at each full minute, and vehicles seem to crawl just then."""
    times = table.numbers("time")
    if times.min() < 0 or (times % 100 >= 60).any() or (times % 1e4 >= 6000).any() or (times % 1e6 >= 24e4).any():
        return False
    if 19e12 < times.min() <= times.max() < 21e12:
        return True
    start = np.flatnonzero(np.diff(table.vehicle) == 0)[:MOST_MOVES]
    moved, plain = length(positions(table, start + 1) - positions(table, start)), times[start + 1] - times[start]
    packed = np.diff(_unpacked(times))[start]
    crossing, others = (plain != packed) & (moved > 0) & (packed > 0), (plain == packed) & (moved > 0)
    if not crossing.any() or not others.any():
        return False
    usual = np.median(moved[others] / plain[others])
    errors = [np.median(np.abs(np.log(moved[crossing] / elapsed[crossing] / usual))) for elapsed in (packed, plain)]
    return bool(2 * errors[0] < errors[1])
