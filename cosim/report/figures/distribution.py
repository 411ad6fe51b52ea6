"""Cumulative distributions, of one run or pooled over a sweep's seeds."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from cosim.report.figures.chart import by_scheduler, compared, keys_of, log_scale
from cosim.report.figures.looks import Looks
from cosim.report.figures.style import GREY

PERCENTS = np.linspace(0, 100, 201)
PERIODS_LABELS = ("Realized rate in one period (Mbit/s)", "Vehicle-periods at or below it (%)")
_MARK_EVERY = 40


def draw_distribution(
    table: pd.DataFrame, looks: Looks, labels: tuple[str, str], title: str = "", note: str = ""
) -> Figure:
    """The table has `scheduler`, `percent` and a third column with the value at that percentile."""
    figure, groups = compared(looks, keys_of(looks), *labels, title=title, note=note)
    column = table.columns[2]
    for axes, group in groups:
        for rank, look, own in by_scheduler(table, group):
            first = 4 + rank * _MARK_EVERY // len(group)
            axes.plot(own[column], own["percent"], **look.line(markevery=(first, _MARK_EVERY)))
        if column.endswith("mbps"):
            axes.axhline(5, color=GREY, lw=0.6, ls=":")
    axes.set_ylim(0, 100)
    if column.endswith("mbps"):
        served = table[column][(table[column] > 0) & (table["percent"] >= 1)]
        if len(served) and served.max() > 20 * (lowest := max(served.min(), served.max() / 1e4)):
            log_scale(axes.xaxis, lowest, served.max())
            axes.set_xlim(lowest / 1.5, table[column].max() * 1.3)
    return figure
