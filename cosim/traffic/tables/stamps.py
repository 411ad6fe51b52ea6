"""Date-and-time stamps as seconds."""

import re
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from scheduler.arrays import Floats

SECONDS_PER_DAY = 86_400

_STAMP = r"\d:\d|\d[-/.]\d+[-/.]\d{2,4}\b|\dT\d"
_DATE = r"\d[-/.]\d+[-/.]\d"
# A clock with no date, or a duration: [[days:]hours:]minutes:seconds.
_CLOCK = r"^(?:(?P<days>\d+)(?::| days? ))??(?:(?P<hours>\d+):)?(?P<minutes>\d+):(?P<seconds>\d+(?:\.\d*)?)$"
# The directives of `strptime` that give the day.
_DAY_DIRECTIVE = "%[djxc]"
# One file may hold this many forms, since a spreadsheet may show midnight, or the afternoon, in another one.
_MOST_FORMS = 3


class Stamps(NamedTuple):
    """A column of stamps, read."""

    text: "pd.Series[Any]"
    """[row]: what was read, with the date if that has a column of its own."""
    seconds: Floats
    """[row]: since midnight for a clock, and since the earliest stamp for one with a date. NaN if it is unreadable."""
    has_dates: bool


def look_like_stamps(fields: "pd.Series[Any]") -> bool:
    """Whether most of these fields are dates or clocks, and not plain numbers."""
    return bool(fields.astype(str).str.contains(_STAMP).mean() > 0.5)


def read_stamps(times: "pd.Series[Any]", dates: "pd.Series[Any] | None", time_format: str | None) -> Stamps:
    """Turn a column of stamps into seconds.

    Parameters
    ----------
    times : [row]
        The stamps, as text.
    dates : [row]
        A column of dates, if the table has one. A date is put before its time, with a space, unless the time has one.
    time_format
        For `strptime`. Without it, the usual forms are recognized.

    Raises
    ------
    ValueError
        If `time_format` is no format.
    """
    if dates is not None and _needs_dates(times, dates, time_format):
        times = dates.astype(str) + " " + times.astype(str)
    codes, distinct = pd.factorize(times)
    spellings = pd.Series(distinct, dtype=str)
    if time_format:
        seconds, has_dates = _by_format(spellings, time_format)
    else:
        seconds, has_dates = _by_usual_forms(spellings)
    return Stamps(text=times, seconds=seconds[codes], has_dates=has_dates)


def _needs_dates(times: "pd.Series[Any]", dates: "pd.Series[Any]", time_format: str | None) -> bool:
    if not time_format:
        return not re.search(_DATE, times.iloc[0])
    if re.search(_DAY_DIRECTIVE, time_format):
        first_s, _ = _by_format(times.head(1).astype(str), time_format)
        return bool(np.isnan(first_s[0]))
    # A format for the clock alone would mix up different days. With the dates put in, it is refused instead.
    return dates.nunique() > 1


def _by_format(text: "pd.Series[Any]", time_format: str) -> tuple[Floats, bool]:
    """The seconds, and whether the stamps have dates."""
    if "%" not in time_format:
        raise ValueError("it has no directive, such as %H")
    try:
        stamps = pd.to_datetime(text, format=time_format, utc=True, errors="coerce")
    except re.error as error:
        raise ValueError("it has a directive twice") from error
    if re.search(_DAY_DIRECTIVE, time_format):
        return _seconds(stamps - stamps.min()), True
    return _seconds(stamps - stamps.dt.normalize()), False


def _by_usual_forms(text: "pd.Series[Any]") -> tuple[Floats, bool]:
    """The seconds, and whether the stamps have dates."""
    text = text.str.replace(r"(:\d\d),(\d)", r"\1.\2", regex=True)
    text = text.str.replace(r"\s+", " ", regex=True)
    clock = text.str.extract(_CLOCK).astype(float)
    if clock["seconds"].notna().mean() > 0.5:
        whole_hours_s = clock["days"].fillna(0) * SECONDS_PER_DAY + clock["hours"].fillna(0) * 3600
        return (whole_hours_s + clock["minutes"] * 60 + clock["seconds"]).to_numpy(), False

    # In 01/02/2024 either number may be the day. The right reading keeps the recording together.
    readings = [_dates_in_seconds(text, day_first=False)]
    if re.match(r"\d{1,2}[-/.]\d", text.iloc[0]):
        readings.append(_dates_in_seconds(text, day_first=True))
    return min(readings, key=lambda seconds: (np.isnan(seconds).sum(), np.nan_to_num(seconds).max())), True


def _dates_in_seconds(text: "pd.Series[Any]", day_first: bool) -> Floats:
    """From the earliest. NaN where a stamp cannot be read."""
    # Writers drop a fraction of zero, so fractions are read apart from the rest.
    fraction_s = text.str.extract(r":\d\d(\.\d+)")[0].astype(float).fillna(0).to_numpy()
    whole = text.str.replace(r"(:\d\d)\.\d+", r"\1", regex=True)

    def parse(some: "pd.Series[Any]", form: str, day_first: bool = False) -> "pd.Series[Any]":
        return pd.to_datetime(some, format=form, dayfirst=day_first, utc=True, errors="coerce")

    with warnings.catch_warnings(action="ignore"):
        stamps = parse(whole, "ISO8601")
        for _ in range(_MOST_FORMS):
            unread = whole[stamps.isna()]
            if unread.empty:
                break
            if form := guess_datetime_format(unread.iloc[0], dayfirst=day_first):
                stamps = stamps.fillna(parse(unread, form))
        has_clock_and_date = whole.str.contains(r"\d:\d") & whole.str.contains(r"\d[-/. ]\w+[-/., ]+\d")
        unread = whole[stamps.isna() & has_clock_and_date]
        if not unread.empty:
            stamps = stamps.fillna(parse(unread, "mixed", day_first))
    seconds: Floats = _seconds(stamps - stamps.min()) + fraction_s
    return seconds


def _seconds(durations: "pd.Series[Any]") -> Floats:
    seconds: Floats = durations.dt.total_seconds().to_numpy()
    return seconds
