"""The figures of one run."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from cosim.report.figures.chart import Chart, by_scheduler, compared, keys_of, letters_across, panels, single, wrapped
from cosim.report.figures.distribution import PERCENTS, PERIODS_LABELS, draw_distribution
from cosim.report.figures.looks import Looks
from cosim.report.figures.style import GREY
from cosim.report.traffic import counted
from cosim.report.words import CAUSES
from cosim.results.columns import GAPS
from cosim.results.load import Run
from scheduler.arrays import length

_MOST_POINTS = 400
_DISTANCE_BINS = 12
_RATES = {"predicted_bits": "predicted_mbps", "realized_bits": "realized_mbps"}


def charts(run: Run, looks: Looks) -> Iterator[Chart]:
    per_mbps, cells = run.scenario["period_s"] * 1e6, len(run.info["stations_m"])
    total = "total rate" + (f" of {cells} cells" if cells > 1 else "")
    totals = run.periods.groupby(["scheduler", "time_s"], sort=False)[list(_RATES)].sum().rename(columns=_RATES)
    totals = (totals / per_mbps).reset_index()
    caption = f"Predicted and realized {total}, period by period."
    yield Chart("service", caption, totals, partial(_service, looks=looks, total=total))
    caption = "A point for each period. Below the line, less arrived than was predicted."
    thinned = totals[totals.groupby("scheduler").cumcount() % (run.info["periods"] // _MOST_POINTS + 1) == 0]
    yield Chart("scatter", caption, thinned, partial(_scatter, looks=looks, total=total))
    caption = "Why realized differs from predicted. A scheduler's bars add up to its gap."
    yield Chart("gap", caption, gaps_mbps(run), partial(_gap, looks=looks))
    table = run.summary[["scheduler", "realized_mbps", "edge_mbps", "vehicle_edge_mbps"]]
    caption = "The total against what the weakest vehicles get. Further up and to the right is better."
    yield Chart("tradeoff", caption, table, partial(_tradeoff, looks=looks, total=total))

    rows, run = counted(run.vehicles, run.scenario), replace(run, vehicles=run.vehicles[run.vehicles["station"] >= 0])
    offsets_m = run.vehicles[["x_m", "y_m"]].to_numpy() - np.array(run.info["stations_m"])[run.vehicles["station"]]
    members = run.vehicles[["scheduler"]].assign(
        distance_m=length(offsets_m), realized_mbps=run.vehicles["realized_bits"] / per_mbps
    )
    bins = pd.cut(members["distance_m"], _DISTANCE_BINS, labels=False).rename("bin")
    means = members.groupby(["scheduler", bins]).mean().reset_index().drop(columns="bin")
    caption = "Mean realized rate by distance from the vehicle's own station at the snapshot."
    yield Chart("distance", caption, means, partial(_distance, looks=looks))
    percentiles = pd.concat(
        pd.DataFrame({"scheduler": name, "percent": PERCENTS, "realized_mbps": np.percentile(own / per_mbps, PERCENTS)})
        for name, own in rows.groupby("scheduler", sort=False)["realized_bits"]
    )
    whose = "all vehicles" if len(rows) > len(members) else "the vehicles in a cell"
    caption = f"Realized rates of {whose}, in all periods. The period edge is at the dotted line."
    yield Chart("distribution", caption, percentiles, partial(draw_distribution, looks=looks, labels=PERIODS_LABELS))
    if cells > 1:
        caption = "Each cell's own total rate and period edge."
        yield Chart("cells", caption, by_cell(run), partial(_cells, looks=looks))


def gaps_mbps(run: Run) -> pd.DataFrame:
    gaps: pd.DataFrame = run.summary.set_index("scheduler")[list(GAPS)] / (
        run.scenario["period_s"] * 1e6 * run.info["periods"]
    )
    return gaps.rename(columns=lambda name: name.replace("_bits", "_mbps")).reset_index()


def by_cell(run: Run) -> pd.DataFrame:
    keys, per_mbps = ["station", "scheduler"], run.scenario["period_s"] * 1e6
    means = (
        run.periods[run.periods["station"] >= 0]
        .groupby(keys, sort=False)[["vehicles", "realized_bits", "noncoop_bits"]]
        .mean()
    )
    table = {
        "mean_vehicles": means["vehicles"],
        "realized_mbps": means["realized_bits"] / per_mbps,
        "gain_pct": 100 * (means["realized_bits"] / means["noncoop_bits"].where(means["noncoop_bits"] > 0) - 1),
        "edge_mbps": run.vehicles.groupby(keys)["realized_bits"].quantile(0.05) / per_mbps,
    }
    return pd.DataFrame(table, index=means.index).reset_index()


def _service(table: pd.DataFrame, looks: Looks, total: str) -> Figure:
    keys = {"realized": Line2D([], [], color=GREY, lw=2), "predicted": Line2D([], [], color="black", ls="--", lw=0.7)}
    titles = [wrapped(name, letters_across(0.75)) for name in looks]
    lines = sum(title.count("\n") + 1 for title in titles)
    figure, rows = panels(len(looks), keys, height=max(0.2 + 0.18 * len(looks), 0.8), more_lines=lines, share_y=False)
    for axes, title, (_, look, own) in zip(rows, titles, by_scheduler(table, looks), strict=True):
        dot = "_" if len(own) == 1 else ""
        axes.plot(own["time_s"], own["realized_mbps"], color=look.color, lw=1.6, marker=dot, ms=12, mew=2)
        axes.plot(own["time_s"], own["predicted_mbps"], color="black", ls="--", lw=0.7, marker=dot, ms=6)
        axes.set_title(title, loc="left", pad=2, y=1)
    rows[-1].locator_params(axis="x", nbins=5)
    rows[-1].set_xlabel("Time of the snapshot (s)")
    figure.supylabel(f"{total.capitalize()} (Mbit/s)")
    return figure


def _scatter(table: pd.DataFrame, looks: Looks, total: str) -> Figure:
    labels = (f"{which} {total} (Mbit/s)" for which in ("Predicted", "Realized"))
    figure, groups = compared(looks, keys_of(looks, ls="none", mfc="none"), *labels)
    rates = table[["predicted_mbps", "realized_mbps"]].to_numpy()
    for axes, group in groups:
        for _, look, own in by_scheduler(table, group):
            axes.plot(own["predicted_mbps"], own["realized_mbps"], **look.line(ls="none", mfc="none", mew=0.7))
        axes.plot(*[[rates.min(), rates.max()]] * 2, color=GREY, lw=0.6, zorder=1)
    return figure


def _gap(table: pd.DataFrame, looks: Looks) -> Figure:
    keys, height = keys_of(looks, ls="none"), 0.8 / len(looks)
    figure, axes = single(keys, "Realized minus predicted (Mbit/s)", "Cause", height=max(1, len(looks) / 6))
    for rank, look, own in by_scheduler(table, looks):
        places, values = np.arange(len(GAPS)) - 0.4 + (rank + 0.5) * height, own.iloc[0, 1:].to_numpy(dtype=float)
        axes.hlines(places, 0, values, color=look.color, lw=2)
        axes.plot(values, places, **look.line(ls="none", clip_on=False))
    axes.axvline(0, color=GREY, lw=0.6)
    axes.locator_params(axis="x", nbins=5)
    axes.set_yticks(range(len(GAPS)), [name for name, _ in CAUSES.values()])
    axes.grid(False, axis="y")
    axes.invert_yaxis()
    return figure


def _tradeoff(table: pd.DataFrame, looks: Looks, total: str) -> Figure:
    edges = {"edge_mbps": "Period edge (Mbit/s)", "vehicle_edge_mbps": "Vehicle edge (Mbit/s)"}
    edges = {column: label for column, label in edges.items() if table[column].notna().any()}
    figure, rows = panels(len(edges), keys_of(looks, ls="none"), height=0.75 + 0.25 * len(edges), share_y=False)
    for axes, (column, label) in zip(rows, edges.items(), strict=True):
        for _, look, own in by_scheduler(table, looks):
            axes.plot(own["realized_mbps"], own[column], **look.line(ls="none", ms=7, mfc="none", mew=1.2))
        axes.margins(0.12)
        axes.set(ylabel=label, ylim=(0, 1.15 * table[column].max() or 1))
    rows[-1].set_xlabel(f"Realized {total} (Mbit/s)")
    return figure


def _distance(table: pd.DataFrame, looks: Looks) -> Figure:
    figure, groups = compared(looks, keys_of(looks), "Distance from the station (m)", "Realized rate (Mbit/s)")
    for axes, group in groups:
        for _, look, own in by_scheduler(table, group):
            axes.plot(own["distance_m"], own["realized_mbps"], **look.line())
    axes.set_ylim(bottom=0)
    return figure


def _cells(table: pd.DataFrame, looks: Looks) -> Figure:
    figure, rows = panels(2, keys_of(looks, ls="none"), height=1.25, share_y=False)
    columns = {"realized_mbps": "Total rate (Mbit/s)", "edge_mbps": "Period edge (Mbit/s)"}
    for axes, (column, label) in zip(rows, columns.items(), strict=True):
        for rank, look, own in by_scheduler(table, looks):
            axes.plot(own["station"] + 0.6 * ((rank + 0.5) / len(looks) - 0.5), own[column], **look.line(ls="none"))
        axes.set(ylabel=label, ylim=(0, 1.1 * table[column].max() or 1))
        axes.grid(False, axis="x")
    stations = table["station"].nunique()
    rows[-1].set(xlabel="Station", xticks=range(0, stations, stations // 15 + 1), xlim=(-0.5, stations - 0.5))
    return figure
