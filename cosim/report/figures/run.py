"""The figures of one run."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from cosim.report.cells import Cells
from cosim.report.figures.chart import Chart
from cosim.report.figures.distribution import PERCENTS, PERIOD_RATE_LABEL, draw_distribution
from cosim.report.figures.layout import (
    by_scheduler,
    compared,
    count_lines,
    keys_of,
    letters_across,
    panels,
    set_panel_title,
    single,
    wrapped,
)
from cosim.report.figures.looks import Looks
from cosim.report.figures.style import GREY
from cosim.report.traffic import counted
from cosim.report.words import gap_causes
from cosim.results.columns import GAPS
from cosim.results.figure_names import RunFigure
from cosim.results.load import Run
from cosim.scenario.classes import Classes
from scheduler.arrays import length

# The scatter plot leaves out periods, so as to have at most this many points for a scheduler.
_MOST_SCATTER_POINTS = 400
_DISTANCE_BINS = 12
_EDGE_QUANTILE = 0.05
# So many ticks fit along x if each has up to two digits.
_MOST_STATION_TICKS = 15


def charts(run: Run, looks: Looks) -> Iterator[Chart]:
    """The figures of a run that are not by place. The run's tables have only the schedulers in `looks`."""
    n_cells = len(run.info["stations_m"])
    total_words = f"total rate of {n_cells} cells" if n_cells > 1 else "total rate"
    totals = _period_totals(run)
    yield Chart(
        name=RunFigure.SERVICE,
        caption=f"Predicted and realized {total_words}, period by period.",
        table=totals,
        draw=partial(_draw_service, looks=looks, total_words=total_words),
    )
    keep_every = run.info["periods"] // _MOST_SCATTER_POINTS + 1
    yield Chart(
        name=RunFigure.SCATTER,
        caption="A point for each period. Below the line, less arrived than was predicted.",
        table=totals[totals.groupby("scheduler").cumcount() % keep_every == 0],
        draw=partial(_draw_scatter, looks=looks, total_words=total_words),
    )
    yield Chart(
        name=RunFigure.GAP,
        caption="Why realized differs from predicted. A scheduler's bars add up to its gap.",
        table=gaps_mbps(run),
        draw=partial(_draw_gap, looks=looks),
    )
    if Classes.stored(run.scenario).section.any_has_target:
        how_to_judge = "Rates include bits that their vehicle had no use for, so judge by the trips."
    else:
        how_to_judge = "Further up and to the right is better."
    yield Chart(
        name=RunFigure.TRADEOFF,
        caption=f"The total against what the weakest vehicles get. {how_to_judge}",
        table=run.summary[["scheduler", "realized_mbps", "edge_mbps", "vehicle_edge_mbps"]],
        draw=partial(_draw_tradeoff, looks=looks, total_words=total_words),
    )
    yield Chart(
        name=RunFigure.DISTANCE,
        caption="Mean realized rate by distance from the vehicle's own station at the snapshot.",
        table=_by_distance(run),
        draw=partial(_draw_distance, looks=looks),
    )
    vehicles = counted(run.vehicles, run.scenario)
    whose = "all vehicles" if (vehicles["station"] < 0).any() else "the vehicles in a cell"
    yield Chart(
        name=RunFigure.DISTRIBUTION,
        caption=f"Realized rates of {whose}, in all periods. The period edge is at the dotted line.",
        table=_percentiles(run, vehicles),
        draw=partial(draw_distribution, looks=looks, x_label=PERIOD_RATE_LABEL),
    )
    if n_cells > 1:
        has_own_ids = Cells.of(run).ids != [str(index) for index in range(n_cells)]
        x_label = "Station (its row in stations.csv, from 0)" if has_own_ids else "Station"
        yield Chart(
            name=RunFigure.CELLS,
            caption="Each cell's own total rate and period edge.",
            table=by_cell(run),
            draw=partial(_draw_cells, looks=looks, x_label=x_label),
        )


def gaps_mbps(run: Run) -> pd.DataFrame:
    """A row for each scheduler. After its label, a column for each cause has that part of realized minus predicted."""
    gaps_bits = run.summary.set_index("scheduler")[list(GAPS)]
    gaps: pd.DataFrame = gaps_bits / (_bits_per_mbps(run) * run.info["periods"])
    return gaps.rename(columns=lambda name: name.replace("_bits", "_mbps")).reset_index()


def by_cell(run: Run) -> pd.DataFrame:
    """A row for each station and scheduler, with `mean_vehicles`, `realized_mbps`, `gain_pct` and `edge_mbps`."""
    keys = ["station", "scheduler"]
    in_cells = run.periods[run.periods["station"] >= 0]
    means = in_cells.groupby(keys, sort=False)[["vehicles", "realized_bits", "noncoop_bits"]].mean()
    noncoop_bits = means["noncoop_bits"].where(means["noncoop_bits"] > 0)
    edge_bits = run.vehicles.groupby(keys)["realized_bits"].quantile(_EDGE_QUANTILE)
    columns = {
        "mean_vehicles": means["vehicles"],
        "realized_mbps": means["realized_bits"] / _bits_per_mbps(run),
        "gain_pct": 100 * (means["realized_bits"] / noncoop_bits - 1),
        "edge_mbps": edge_bits / _bits_per_mbps(run),
    }
    return pd.DataFrame(columns, index=means.index).reset_index()


def _bits_per_mbps(run: Run) -> float:
    """The bits that a rate of 1 Mbit/s gives in one period."""
    return float(run.scenario["period_s"] * 1e6)


def _period_totals(run: Run) -> pd.DataFrame:
    bits = run.periods.groupby(["scheduler", "time_s"], sort=False)[["predicted_bits", "realized_bits"]].sum()
    rates = bits / _bits_per_mbps(run)
    return rates.rename(columns={"predicted_bits": "predicted_mbps", "realized_bits": "realized_mbps"}).reset_index()


def _by_distance(run: Run) -> pd.DataFrame:
    members = run.vehicles[run.vehicles["station"] >= 0]
    stations_m = np.array(run.info["stations_m"])[members["station"]]
    rates = members[["scheduler"]].assign(
        distance_m=length(members[["x_m", "y_m"]].to_numpy() - stations_m),
        realized_mbps=members["realized_bits"] / _bits_per_mbps(run),
    )
    bins = pd.cut(rates["distance_m"], _DISTANCE_BINS, labels=False).rename("bin")
    return rates.groupby(["scheduler", bins]).mean().reset_index().drop(columns="bin")


def _percentiles(run: Run, vehicles: pd.DataFrame) -> pd.DataFrame:
    curves = []
    for name, bits in vehicles.groupby("scheduler", sort=False)["realized_bits"]:
        rates_mbps = np.percentile(bits / _bits_per_mbps(run), PERCENTS)
        curves.append(pd.DataFrame({"scheduler": name, "percent": PERCENTS, "realized_mbps": rates_mbps}))
    return pd.concat(curves)


def _draw_service(table: pd.DataFrame, looks: Looks, total_words: str) -> Figure:
    keys = {"realized": Line2D([], [], color=GREY, lw=2), "predicted": Line2D([], [], color="black", ls="--", lw=0.7)}
    titles = [wrapped(name, letters_across(0.75)) for name in looks]
    height = max(0.2 + 0.18 * len(looks), 0.8)
    figure, all_axes = panels(len(looks), keys, height=height, more_lines=sum(map(count_lines, titles)), share_y=False)
    for axes, title, (_, look, own) in zip(all_axes, titles, by_scheduler(table, looks), strict=True):
        marker = "_" if len(own) == 1 else ""  # One period makes no line.
        axes.plot(own["time_s"], own["realized_mbps"], color=look.color, lw=1.6, marker=marker, ms=12, mew=2)
        axes.plot(own["time_s"], own["predicted_mbps"], color="black", ls="--", lw=0.7, marker=marker, ms=6)
        set_panel_title(axes, title)
    all_axes[-1].locator_params(axis="x", nbins=5)
    all_axes[-1].set_xlabel("Time of the snapshot (s)")
    figure.supylabel(f"{total_words.capitalize()} (Mbit/s)")
    return figure


def _draw_scatter(table: pd.DataFrame, looks: Looks, total_words: str) -> Figure:
    figure, groups = compared(
        looks,
        keys_of(looks, ls="none", mfc="none"),
        x_label=f"Predicted {total_words} (Mbit/s)",
        y_label=f"Realized {total_words} (Mbit/s)",
    )
    rates_mbps = table[["predicted_mbps", "realized_mbps"]].to_numpy()
    diagonal_mbps = [rates_mbps.min(), rates_mbps.max()]
    for axes, group in groups:
        for _, look, own in by_scheduler(table, group):
            axes.plot(own["predicted_mbps"], own["realized_mbps"], **look.line(ls="none", mfc="none", mew=0.7))
        axes.plot(diagonal_mbps, diagonal_mbps, color=GREY, lw=0.6, zorder=1)
    return figure


def _draw_gap(table: pd.DataFrame, looks: Looks) -> Figure:
    keys = keys_of(looks, ls="none")
    figure, axes = single(keys, "Realized minus predicted (Mbit/s)", "Cause", height=max(1, len(looks) / 6))
    # Causes are 1 apart along y, and the bars of one cause share this much of that.
    spread = 0.8
    bar_spacing = spread / len(looks)
    for rank, look, own in by_scheduler(table, looks):
        places = np.arange(len(GAPS)) - spread / 2 + (rank + 0.5) * bar_spacing
        parts_mbps = own.drop(columns="scheduler").iloc[0].to_numpy(dtype=float)
        axes.hlines(places, 0, parts_mbps, color=look.color, lw=2)
        axes.plot(parts_mbps, places, **look.line(ls="none", clip_on=False))
    axes.axvline(0, color=GREY, lw=0.6)
    axes.locator_params(axis="x", nbins=5)
    axes.set_yticks(range(len(GAPS)), list(gap_causes()))
    axes.grid(False, axis="y")
    axes.invert_yaxis()
    return figure


def _draw_tradeoff(table: pd.DataFrame, looks: Looks, total_words: str) -> Figure:
    labels = {"edge_mbps": "Period edge (Mbit/s)", "vehicle_edge_mbps": "Vehicle edge (Mbit/s)"}
    edges = [column for column in labels if table[column].notna().any()]
    figure, all_axes = panels(len(edges), keys_of(looks, ls="none"), height=0.75 + 0.25 * len(edges), share_y=False)
    for axes, column in zip(all_axes, edges, strict=True):
        for _, look, own in by_scheduler(table, looks):
            axes.plot(own["realized_mbps"], own[column], **look.line(ls="none", ms=7, mfc="none", mew=1.2))
        axes.margins(0.12)
        axes.set(ylabel=labels[column], ylim=(0, 1.15 * table[column].max() or 1))
    all_axes[-1].set_xlabel(f"Realized {total_words} (Mbit/s)")
    return figure


def _draw_distance(table: pd.DataFrame, looks: Looks) -> Figure:
    figure, groups = compared(looks, keys_of(looks), "Distance from the station (m)", "Realized rate (Mbit/s)")
    for axes, group in groups:
        for _, look, own in by_scheduler(table, group):
            axes.plot(own["distance_m"], own["realized_mbps"], **look.line())
    axes.set_ylim(bottom=0)
    return figure


def _draw_cells(table: pd.DataFrame, looks: Looks, x_label: str) -> Figure:
    labels = {"realized_mbps": "Total rate (Mbit/s)", "edge_mbps": "Period edge (Mbit/s)"}
    figure, all_axes = panels(len(labels), keys_of(looks, ls="none"), height=1.25, share_y=False)
    # Stations are 1 apart along x, and the markers of one station share this much of that.
    spread = 0.6
    for axes, (column, label) in zip(all_axes, labels.items(), strict=True):
        for rank, look, own in by_scheduler(table, looks):
            offset = spread * ((rank + 0.5) / len(looks) - 0.5)
            axes.plot(own["station"] + offset, own[column], **look.line(ls="none"))
        axes.set(ylabel=label, ylim=(0, 1.1 * table[column].max() or 1))
        axes.grid(False, axis="x")
    n_stations = table["station"].nunique()
    tick_every = n_stations // _MOST_STATION_TICKS + 1
    if n_stations > 100:
        tick_every *= 2
    all_axes[-1].set(xlabel=x_label, xticks=range(0, n_stations, tick_every), xlim=(-0.5, n_stations - 0.5))
    return figure
