"""A placement's figures: what each number of stations reaches, and where they stand."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from cosim.report.figures.chart import Chart, by_scheduler, keys_of, letters_across, panels, single, wrapped
from cosim.report.figures.ground import draw_ground, ground_keys
from cosim.report.figures.looks import Looks
from cosim.results.metrics import METRICS
from cosim.studies.place.load import Placement

_FAILED = "#D55E00"


def charts(found: Placement, road: dict[str, Any], looks: Looks) -> Iterator[Chart]:
    info, layouts = found.info, found.layouts[found.layouts["scheduler"].isin(list(looks))]
    metric = METRICS[found.measures[0]]
    label = f"{metric.words} ({metric.unit})" if len(found.measures) == 1 else "Satisfied or finished, the lesser (%)"
    target_pct = info["target_pct"] if metric.unit == "%" else None
    yield Chart(
        "place_stations",
        "Each marker is a full run. The lines join the best layout of each size; hollow markers are the others.",
        layouts[["scheduler", "stations"]].assign(value=layouts[found.measures].min(axis=1)),
        partial(_against_number, looks=looks, label=label, target_pct=target_pct),
    )
    counts = found.stations["scheduler"].map({name: info["answers"][name]["stations"] for name in looks})
    stations = found.stations[found.stations["stations"] == counts].assign(what="station", trips=0)
    failures = found.failures[found.failures["scheduler"].isin(list(looks))].assign(what="failure")
    yield Chart(
        "place_sites",
        "Each scheduler's stations. Circles show where unsatisfied trips stall, and where those with late "
        "downloads start. A circle's area is their number.",
        pd.concat([stations, failures][: 1 + bool(len(failures))])[["scheduler", "what", "x_m", "y_m", "trips"]],
        partial(_map, looks=looks, road=road, radius_m=info["radius_m"]),
    )


def _against_number(table: pd.DataFrame, looks: Looks, label: str, target_pct: float | None) -> Figure:
    target = {f"target, {target_pct:g}%": Line2D([], [], color="black", ls=":", lw=0.8)} if target_pct else {}
    figure, axes = single(keys_of(looks) | target, "Stations", label)
    for _, look, own in by_scheduler(table, looks):
        axes.plot(own["stations"], own["value"], **look.line(ls="none", mfc="none", mec=look.color, mew=0.6))
        axes.plot(own.groupby("stations")["value"].max(), **look.line())
    if target_pct:
        axes.axhline(target_pct, color="black", ls=":", lw=0.8)
    axes.set_xlim(table["stations"].min() - 0.5, table["stations"].max() + 0.5)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return figure


def _map(table: pd.DataFrame, looks: Looks, road: dict[str, Any], radius_m: float) -> Figure:
    lanes_m, buildings_m = ([np.array(shape) for shape in road[name] if shape] for name in ("lanes_m", "buildings_m"))
    points_m = table[["x_m", "y_m"]].to_numpy(dtype=float)
    corners_m = np.array([points_m.min(axis=0), points_m.max(axis=0)]) + 1.1 * radius_m * np.array([[-1], [1]])
    (width_m, depth_m), most = corners_m[1] - corners_m[0], max(int(table["trips"].max()), 1)
    keys = ground_keys(bool(buildings_m))
    if table["trips"].any():
        keys[f"failing trips: {most}"] = Line2D([], [], color=_FAILED, marker="o", ms=8, ls="none", alpha=0.6, mew=0)
    # A tall map's panels stand side by side.
    across = min(max(round(depth_m / width_m * 1.5), 1), len(looks))
    down = -(-len(looks) // across)
    height = down * min(1.2 * depth_m / width_m / across, 1.5)
    figure, (first,) = panels(1, keys, height=height, more_lines=2 * down + 2)
    first.remove()
    every = list(figure.subplots(down, across, sharex=True, sharey=True, squeeze=False).ravel())
    for axes, name in zip(every, looks, strict=False):
        own = table[table["scheduler"] == name]
        stations_m, failed = (
            own[own["what"] == "station"][["x_m", "y_m"]].to_numpy(float),
            own[own["what"] == "failure"],
        )
        draw_ground(axes, corners_m, lanes_m, buildings_m, stations_m, radius_m)
        axes.scatter(failed["x_m"], failed["y_m"], 64 * failed["trips"] / most, _FAILED, alpha=0.6, lw=0, zorder=6)
        axes.set_title(wrapped(f"{name}: {len(stations_m)}", letters_across(0.8 / across)))
        axes.set(xlabel="x (m)", ylabel="y (m)")
        axes.label_outer()
    for axes in every[len(looks) :]:
        axes.remove()
    return figure
