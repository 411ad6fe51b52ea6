"""A placement's figures: what each number of stations reaches, and where they stand."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from cosim.report.cells import Cells
from cosim.report.figures.chart import Chart
from cosim.report.figures.ground import draw_ground, ground_keys
from cosim.report.figures.layout import by_scheduler, keys_of, letters_across, panels, single, wrapped
from cosim.report.figures.looks import Looks
from cosim.report.ground import RoadMap, box_around, widened
from cosim.report.words import trips_judged
from cosim.results.figure_names import PlaceFigure
from cosim.results.metrics import METRICS
from cosim.studies.place.load import Placement

_TARGET_LINE: dict[str, Any] = {"color": "black", "ls": ":", "lw": 0.8}
_FAILURE_COLOR = "#D55E00"
# The diameter, in points, of the circle where most trips fail.
_LARGEST_CIRCLE_PT = 8
# The map reaches this many radii past the outermost station, so that it shows the whole of every cell.
_MARGIN_RADII = 1.1
# A lone site with no radius still gets a map that shows its surroundings.
_SMALLEST_MAP_M = 1000.0


def charts(found: Placement, road: RoadMap, looks: Looks) -> Iterator[Chart]:
    """The figures of a placement, for the schedulers in `looks`. Each of them must have an answer."""
    yield _number_chart(found, looks)
    yield _sites_chart(found, road, looks)


def _number_chart(found: Placement, looks: Looks) -> Chart:
    layouts = found.layouts[found.layouts["scheduler"].isin(list(looks))]
    metric = METRICS[found.measures[0]]
    y_label = metric.label if len(found.measures) == 1 else "Satisfied or finished, the lesser (%)"
    target_pct = found.info["target_pct"] if metric.unit == "%" else None
    return Chart(
        name=PlaceFigure.STATIONS,
        caption="Each marker is a full run. The lines join the best layout of each size; "
        f"hollow markers are the others.{trips_judged(layouts['trips'])}",
        table=layouts[["scheduler", "stations"]].assign(value=layouts[found.measures].min(axis=1)),
        draw=partial(_draw_against_number, looks=looks, y_label=y_label, target_pct=target_pct),
    )


def _sites_chart(found: Placement, road: RoadMap, looks: Looks) -> Chart:
    answer_sizes = {name: found.info["answers"][name]["stations"] for name in looks}
    is_in_answer = found.stations["stations"] == found.stations["scheduler"].map(answer_sizes)
    table = found.stations[is_in_answer].assign(what="station", trips=0)
    failures = found.failures[found.failures["scheduler"].isin(list(looks))]
    if not failures.empty:
        table = pd.concat([table, failures.assign(what="failure")])
    return Chart(
        name=PlaceFigure.SITES,
        caption="Each scheduler's stations. Circles show where unsatisfied trips stall, and where those with late "
        "downloads start. A circle's area is their number.",
        table=table[["scheduler", "what", "x_m", "y_m", "trips"]],
        draw=partial(
            _draw_sites, looks=looks, road=road, radius_m=found.info["radius_m"] or math.inf, sizes=answer_sizes
        ),
    )


def _draw_against_number(table: pd.DataFrame, looks: Looks, y_label: str, target_pct: float | None) -> Figure:
    keys = keys_of(looks)
    if target_pct:
        keys[f"target, {target_pct:g}%"] = Line2D([], [], **_TARGET_LINE)
    figure, axes = single(keys, "Stations", y_label)
    for _, look, own in by_scheduler(table, looks):
        axes.plot(own["stations"], own["value"], **look.line(ls="none", mfc="none", mec=look.color, mew=0.6))
        best_of_each_size = own.groupby("stations")["value"].max()
        axes.plot(best_of_each_size, **look.line())
    if target_pct:
        axes.axhline(target_pct, **_TARGET_LINE)
    axes.set_xlim(table["stations"].min() - 0.5, table["stations"].max() + 0.5)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return figure


def _draw_sites(table: pd.DataFrame, looks: Looks, road: RoadMap, radius_m: float, sizes: dict[str, int]) -> Figure:
    """A map for each scheduler, with a cell for each site. Its title has its answer's size from `sizes`."""
    corners_m = box_around(table[["x_m", "y_m"]].to_numpy(dtype=float))
    all_cells = Cells.around(table[table["what"] == "station"][["x_m", "y_m"]].to_numpy(dtype=float), radius_m)
    typical_radius_m = all_cells.typical_radius_m(extent_m=max(np.ptp(corners_m, axis=0).max(), _SMALLEST_MAP_M))
    corners_m = widened(corners_m, _MARGIN_RADII * typical_radius_m)
    most_trips = max(int(table["trips"].max()), 1)
    keys = ground_keys(has_buildings=bool(road.buildings_m), is_rough=all_cells.is_rough)
    if table["trips"].any():
        circle = Line2D([], [], color=_FAILURE_COLOR, marker="o", ms=_LARGEST_CIRCLE_PT, ls="none", alpha=0.6, mew=0)
        keys[f"failing trips: {most_trips}"] = circle

    # The taller the map, the more panels stand side by side.
    width_m, depth_m = corners_m[1] - corners_m[0]
    columns = min(max(round(depth_m / width_m * 1.5), 1), len(looks))
    rows = math.ceil(len(looks) / columns)
    row_height = min(1.2 * depth_m / width_m / columns, 1.5)
    figure, (placeholder,) = panels(1, keys, height=rows * row_height, more_lines=2 * rows + 2)
    placeholder.remove()
    all_axes = list(figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel())

    for axes, name in zip(all_axes, looks, strict=False):
        own = table[table["scheduler"] == name]
        stations_m = own[own["what"] == "station"][["x_m", "y_m"]].drop_duplicates().to_numpy(float)
        draw_ground(axes, corners_m, road.lanes_m, road.buildings_m, Cells.around(stations_m, radius_m))
        failures = own[own["what"] == "failure"]
        areas = _LARGEST_CIRCLE_PT**2 * failures["trips"] / most_trips
        axes.scatter(failures["x_m"], failures["y_m"], s=areas, c=_FAILURE_COLOR, alpha=0.6, lw=0, zorder=6)
        axes.set_title(wrapped(f"{name}: {sizes[name]}", letters_across(0.8 / columns)))
        axes.set(xlabel="x (m)", ylabel="y (m)")
        axes.label_outer()
    for axes in all_axes[len(looks) :]:
        axes.remove()
    return figure
