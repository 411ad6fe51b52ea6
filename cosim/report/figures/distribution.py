"""Cumulative distributions, of one run or pooled over a sweep's seeds."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from cosim.report.figures.layout import by_scheduler, compared, keep_within, keys_of, log_scale
from cosim.report.figures.looks import Looks
from cosim.report.figures.style import GREY
from cosim.results.summary import EDGE_PERCENTILE
from cosim.results.trips import MOST_STALLED

PERCENTS = np.linspace(0, 100, 201)
"""The percentiles through which a distribution is drawn."""
PERIOD_RATE_LABEL = "Realized rate in one period (Mbit/s)"

_MARK: dict[str, Any] = {"color": GREY, "lw": 0.8, "ls": ":"}
_MOST_STALLED_PCT = 100 * MOST_STALLED
# In points of the curve: from one marker to the next, and up to the first scheduler's first marker.
_MARK_EVERY = 40
_FIRST_MARK = 4
# Rates get a logarithmic axis if they span more than the first factor. The axis spans at most the second.
_WIDEST_LINEAR_RANGE = 20
_WIDEST_LOG_RANGE = 1e4


def draw_distribution(table: pd.DataFrame, looks: Looks, x_label: str, title: str = "", note: str = "") -> Figure:
    """Draw a CDF for each scheduler.

    The table has the columns `scheduler` and `percent`, and a third with the value at that percentile. That is a rate,
    or else `stall_pct`.
    """
    column = table.columns[2]
    is_rate = column.endswith("mbps")
    mark = f"the edge, at {EDGE_PERCENTILE}%" if is_rate else f"satisfied up to {_MOST_STALLED_PCT:g}%"
    keys = keys_of(looks) | {mark: Line2D([], [], **_MARK)}
    figure, groups = compared(looks, keys, x_label, "CDF (%)", title=title, note=note)
    for axes, group in groups:
        for rank, look, own in by_scheduler(table, group):
            first_mark = _FIRST_MARK + rank * _MARK_EVERY // len(group)  # So that equal curves all show their markers.
            axes.plot(own[column], own["percent"], **look.line(markevery=(first_mark, _MARK_EVERY)))
        if is_rate:
            axes.axhline(EDGE_PERCENTILE, **_MARK)
        else:
            axes.axvline(_MOST_STALLED_PCT, **_MARK)
    axes.set_ylim(0, 100)
    keep_within(axes.xaxis, 0, math.inf if is_rate else 100)
    if is_rate:
        _scale_rates(axes, table[column], table["percent"])
    return figure


def _scale_rates(axes: Axes, rates_mbps: "pd.Series[float]", percents: "pd.Series[float]") -> None:
    """Make x logarithmic if the rates span a wide range. Zeros, and the lowest per cent, do not count for that."""
    served_mbps = rates_mbps[(rates_mbps > 0) & (percents >= 1)]
    if served_mbps.empty:
        return
    highest_mbps = served_mbps.max()
    lowest_mbps = max(served_mbps.min(), highest_mbps / _WIDEST_LOG_RANGE)
    if highest_mbps > _WIDEST_LINEAR_RANGE * lowest_mbps:
        log_scale(axes.xaxis, lowest_mbps, highest_mbps)
        axes.set_xlim(lowest_mbps / 1.5, highest_mbps * 1.3)
