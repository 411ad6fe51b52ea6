"""The figures of one run."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from cosim.report.figures.style import (
    COLUMN_IN,
    GREY,
    PAGE_IN,
    Drawn,
    Look,
    legend,
    looks,
    predicted_and_realized,
    short,
)
from cosim.results.columns import GAPS
from cosim.results.load import Run
from cosim.simulation.credit import GAP_CAUSES
from scheduler.arrays import length

Styles = dict[str, Look]

_MOST_POINTS = 400
_DISTANCE_BINS = 12


def draw(run: Run) -> Iterator[Drawn]:
    if run.vehicles.empty:
        return
    styles, per_mbps = looks(run.summary["scheduler"]), run.scenario["period_s"] * 1e6
    totals = run.periods.groupby(["scheduler", "time_s"])[["predicted_bits", "realized_bits"]].sum() / per_mbps
    offsets_m = run.vehicles[["x_m", "y_m"]].to_numpy() - np.array(run.info["stations_m"])[run.vehicles["station"]]
    members = run.vehicles[["scheduler"]].assign(
        mbps=run.vehicles["realized_bits"] / per_mbps, distance_m=length(offsets_m)
    )
    gaps_mbps = run.summary.set_index("scheduler")[list(GAPS)] / (per_mbps * run.info["periods"])
    yield Drawn("service", "Predicted and realized rate, period by period.", _service(totals, styles))
    yield Drawn(
        "scatter",
        "A point for each period. Below the line, less arrived than was predicted.",
        _scatter(totals, styles),
    )
    yield Drawn(
        "gap",
        "Why realized differs from predicted. A scheduler's five bars add up to its gap.",
        _gap(gaps_mbps, styles),
    )
    yield Drawn(
        "tradeoff",
        "Total against edge rate. Further up and to the right is better.",
        _tradeoff(run.summary, styles),
    )
    yield Drawn(
        "distance",
        "Mean realized rate by distance from the station at the snapshot.",
        _distance(members, styles),
    )
    yield Drawn(
        "distribution",
        "Realized rates of all members in all periods. The edge is at 5%.",
        _distribution(members, styles),
    )


def _single(styles: Styles, x_label: str, y_label: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(COLUMN_IN, 2.6 + 0.16 * ((len(styles) + 1) // 2)))
    axes = figure.subplots()
    axes.set(xlabel=x_label, ylabel=y_label)
    legend(figure, styles, columns=2)
    return figure, axes


def _service(totals: pd.DataFrame, styles: Styles) -> Figure:
    figure = Figure(figsize=(PAGE_IN, 0.9 + 0.8 * len(styles)))
    rows = figure.subplots(len(styles), sharex=True, sharey=True, squeeze=False)[:, 0]
    for axes, (name, look) in zip(rows, styles.items(), strict=True):
        own = totals.xs(name)
        every = len(own) // 50 + 1
        axes.plot(
            own.index,
            own["realized_bits"],
            color=look.color,
            marker=look.marker,
            markevery=every,
            markersize=2.5,
        )
        axes.plot(
            own.index,
            own["predicted_bits"],
            color="black",
            ls="--",
            lw=0.7,
            marker="_" if len(own) == 1 else "",
        )
        axes.set_title(short(name, 60), loc="left", pad=2)
    rows[-1].set_xlabel("Time of the snapshot (s)")
    figure.supylabel("Total rate (Mbit/s)", fontsize=8)
    legend(figure, {}, columns=2, more=predicted_and_realized())
    return figure


def _scatter(totals: pd.DataFrame, styles: Styles) -> Figure:
    figure, axes = _single(styles, "Predicted total rate (Mbit/s)", "Realized total rate (Mbit/s)")
    for name, look in styles.items():
        own = totals.xs(name)
        own = own.iloc[:: len(own) // _MOST_POINTS + 1]
        axes.plot(
            own["predicted_bits"],
            own["realized_bits"],
            look.marker,
            color=look.color,
            mfc="none",
            mew=0.7,
            ms=3.5,
        )
    span = [totals.to_numpy().min(), totals.to_numpy().max()]
    axes.plot(span, span, color=GREY, lw=0.6, zorder=1)
    return figure


def _gap(gaps_mbps: pd.DataFrame, styles: Styles) -> Figure:
    figure, axes = _single(styles, "Realized minus predicted (Mbit/s)", "Cause")
    height = 0.8 / len(styles)
    for rank, (name, look) in enumerate(styles.items()):
        places, values = np.arange(len(GAPS)) - 0.4 + (rank + 0.5) * height, gaps_mbps.loc[name].to_numpy()
        axes.barh(places, values, height, color=look.color)
        axes.plot(values, places, look.marker, color=look.color, mec="white", mew=0.3, clip_on=False)
    axes.axvline(0, color=GREY, lw=0.6)
    axes.set_yticks(range(len(GAPS)), [cause.replace("gps", "GPS") for cause in GAP_CAUSES])
    axes.use_sticky_edges = False
    axes.grid(False, axis="y")
    axes.invert_yaxis()
    return figure


def _tradeoff(summary: pd.DataFrame, styles: Styles) -> Figure:
    figure, axes = _single(styles, "Realized total rate (Mbit/s)", "Edge rate, 5th percentile (Mbit/s)")
    for look, total, edge in zip(styles.values(), summary["realized_mbps"], summary["edge_mbps"], strict=True):
        axes.plot(total, edge, look.marker, color=look.color, ms=7, mec="white", mew=0.4, clip_on=False)
    axes.margins(0.12)
    axes.set_ylim(bottom=0)
    return figure


def _distance(members: pd.DataFrame, styles: Styles) -> Figure:
    figure, axes = _single(styles, "Distance from the station (m)", "Realized rate (Mbit/s)")
    bins = pd.cut(members["distance_m"], _DISTANCE_BINS, labels=False)
    means = members.groupby(["scheduler", bins.rename("bin")]).mean()
    for name, look in styles.items():
        axes.plot(means.xs(name)["distance_m"], means.xs(name)["mbps"], color=look.color, marker=look.marker, ms=3)
    axes.set_ylim(bottom=0)
    return figure


def _distribution(members: pd.DataFrame, styles: Styles) -> Figure:
    figure, axes = _single(styles, "Realized rate (Mbit/s)", "Member-periods at or below it (%)")
    percents = np.linspace(0, 100, 201)
    for rank, (name, look) in enumerate(styles.items()):
        rates = np.percentile(members["mbps"][members["scheduler"] == name], percents)
        axes.plot(rates, percents, color=look.color, marker=look.marker, ms=3, markevery=(5 * rank % 30 + 5, 30))
    axes.axhline(5, color=GREY, lw=0.6, ls=":")
    axes.set_ylim(0, 100)
    served = members["mbps"][members["mbps"] > 0]
    if len(served) and served.max() > 20 * served.quantile(0.01):
        axes.set_xscale("log")
        axes.set_xlim(left=served.quantile(0.01) / 1.5)
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3) if served.max() < 1e3 * served.quantile(0.01) else (1,)))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
    return figure
