"""Date-and-time stamps as seconds."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from scheduler.arrays import Floats

_CLOCK = r"(?:(\d+):)??(?:(\d+):)?(\d+):(\d+(?:\.\d*)?)"
_DAY_S = 86_400


class Stamps:
    """Reads one file's stamps, as seconds after the first that it sees.

    In 01/02/2024 either number may be the day. Within one day it makes no difference, and across days the
    right reading is the one in which the recording is unbroken, so the nearer to that first stamp is taken.
    """

    def __init__(self) -> None:
        self._origins: dict[bool, pd.Timestamp] = {}
        self._ruled_out: set[bool] = set()

    def seconds(self, text: "pd.Series[Any]") -> Floats:
        """NaN where a stamp cannot be read."""
        text = text.str.replace(r"(?<=:\d\d),(?=\d)", ".", regex=True).str.replace(r"\s+", " ", regex=True)
        clock = text.str.extract(f"^{_CLOCK}$").astype(float)
        if clock[3].notna().mean() > 0.5:
            seconds: Floats = (clock[[0, 1]].fillna(0) * [_DAY_S, 3600]).sum(axis=1).to_numpy()
            return seconds + (60 * clock[2] + clock[3]).to_numpy()
        orders = {False, True} if re.match(r"\d{1,2}[-/.]\d", text.iloc[0]) else {False}
        readings = {order: self._read(text, order) for order in sorted(orders - self._ruled_out)}
        merit = {order: (np.isnan(s).sum(), np.abs(np.nan_to_num(s)).max()) for order, s in readings.items()}
        best = min(merit, key=lambda order: merit[order])
        self._ruled_out |= {order for order in merit if merit[order] > merit[best]}
        return readings[best]

    def _read(self, text: "pd.Series[Any]", day_first: bool) -> Floats:
        # Writers drop a fraction of zero, so fractions are read apart from the rest.
        fraction = r"(?<=:\d\d)\.\d+"
        fraction_s = text.str.extract(f"({fraction})")[0].astype(float).fillna(0).to_numpy()
        whole = text.str.replace(fraction, "", regex=True)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            stamps = pd.to_datetime(whole, format="ISO8601", utc=True, errors="coerce")
            for _ in range(3):  # A spreadsheet may show midnight, or the afternoon, in another form.
                unread = whole[stamps.isna()]
                if unread.empty or not (form := guess_datetime_format(unread.iloc[0], dayfirst=day_first)):
                    break
                stamps = stamps.fillna(pd.to_datetime(unread, format=form, utc=True, errors="coerce"))
            if stamps.isna().any():
                unread = whole[
                    stamps.isna() & whole.str.contains(r"\d:\d") & whole.str.contains(r"\d[-/. ]\w+[-/., ]+\d")
                ]
                stamps = stamps.fillna(
                    pd.to_datetime(unread, format="mixed", dayfirst=day_first, utc=True, errors="coerce")
                )
        if stamps.isna().all():
            return np.full(len(text), np.nan)
        origin = self._origins.setdefault(day_first, stamps.dropna().iloc[0])
        seconds: Floats = (stamps - origin).dt.total_seconds().to_numpy() + fraction_s
        return seconds
