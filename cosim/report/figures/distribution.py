"""Cumulative distributions, of one run or pooled over a sweep's seeds."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cosim.report.figures.layout import by_scheduler, compared, keys_of, log_scale
from cosim.report.figures.looks import Looks
from cosim.report.figures.style import GREY

PERCENTS = np.linspace(0, 100, 201)
"""The percentiles through which a distribution is drawn."""
PERIOD_RATE_LABEL = "Realized rate in one period (Mbit/s)"

_EDGE_PCT = 5
# In points of the curve: from one marker to the next, and up to the first scheduler's first marker.
_MARK_EVERY = 40
_FIRST_MARK = 4
# Rates get a logarithmic axis if they span more than the first factor. The axis spans at most the second.
_WIDEST_LINEAR_RANGE = 20
_WIDEST_LOG_RANGE = 1e4


def draw_distribution(
    table: pd.DataFrame, looks: Looks, x_label: str, y_label: str, title: str = "", note: str = ""
) -> Figure:
    """Draw a CDF for each scheduler.

    The table has the columns `scheduler` and `percent`, and a third with the value at that percentile.
    """
    figure, groups = compared(looks, keys_of(looks), x_label, y_label, title=title, note=note)
    column = table.columns[2]
    is_rate = column.endswith("mbps")
    for axes, group in groups:
        for rank, look, own in by_scheduler(table, group):
            first_mark = _FIRST_MARK + rank * _MARK_EVERY // len(group)  # So that equal curves all show their markers.
            axes.plot(own[column], own["percent"], **look.line(markevery=(first_mark, _MARK_EVERY)))
        if is_rate:
            axes.axhline(_EDGE_PCT, color=GREY, lw=0.6, ls=":")
    axes.set_ylim(0, 100)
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
