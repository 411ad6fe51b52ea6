"""Means along a straight road, for each direction: as lines by place, and as colours by place and time.

A table has the columns `scheduler`, `direction`, `along_m` and `vehicle_periods`, and its last column has the means.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from cosim.report.figures.ground import ground_keys
from cosim.report.figures.heatmaps import LABELS, add_colour_bar, colour_keys, log_range, paint
from cosim.report.figures.layout import (
    by_scheduler,
    count_lines,
    grouped,
    keys_of,
    letters_across,
    log_scale,
    panels,
    set_panel_title,
    wrapped,
)
from cosim.report.figures.looks import Looks
from cosim.report.ground import Ground, box_around
from scheduler.arrays import Floats, Indices

_DIRECTIONS = {1: "driving to the right", -1: "driving to the left"}
_PLACE_LABEL = "Place along the road (m)"
_NO_CELL = -1
_NO_CELL_COLOR = "#e2e2e2"
# The cells' boundaries are looked for at this many places, which is more than a figure has pixels across.
_PLACES = 1000
# A stretch with less than this fraction of the usual number of vehicles has a mean that is noise.
_FEWEST_VEHICLES_SHARE = 0.05
_MARKERS_ON_A_LINE = 6


class Road(NamedTuple):
    """What the panels show of the road itself. All places are measured along it."""

    bin_m: float
    """The length of the stretches over which means were taken."""
    stations_m: Floats
    """[station]"""
    places_m: Floats
    """[place], evenly along the whole road."""
    cells: Indices
    """[place]: the cell in which the road's centre line is there, or -1."""
    is_rough: bool
    """Whether those cells are only a guide."""


def road_of(ground: Ground, centre_line_m: Floats, bin_m: float) -> Road:
    """Work out where the road passes through which cell. `centre_line_m` is [point, xy], in order along the road."""
    line_along_m = ground.along_m(centre_line_m)
    stations_along_m = ground.along_m(ground.framed_m)
    known_m = np.concatenate([line_along_m, stations_along_m])
    places_m = np.linspace(known_m.min() - bin_m, known_m.max() + bin_m, _PLACES)
    places_across_m = np.interp(places_m, line_along_m, ground.across_m(centre_line_m))
    points_m = ground.xy_m(places_m, places_across_m)
    cells = np.full(_PLACES, _NO_CELL)
    for station, outline_m in enumerate(ground.cells.outlines_m(box_around(points_m))):
        is_inside = shapely.intersects_xy(shapely.Polygon(outline_m), points_m[:, 0], points_m[:, 1])
        cells[is_inside & (cells == _NO_CELL)] = station  # Cells on several carriers overlap, and the first is shown.
    return Road(
        bin_m=bin_m, stations_m=stations_along_m, places_m=places_m, cells=cells, is_rough=ground.cells.is_rough
    )


def draw_along_road(table: pd.DataFrame, road: Road, looks: Looks) -> Figure:
    """A line for each scheduler, in a panel for each direction and group of schedulers."""
    column = table.columns[-1]
    parts = [(direction, group) for direction in _directions_in(table) for group in grouped(looks)]
    keys = keys_of(looks) | ground_keys(has_buildings=False, is_rough=road.is_rough)
    if (road.cells == _NO_CELL).any():
        keys["in no cell"] = Patch(color=_NO_CELL_COLOR)
    figure, all_axes = panels(len(parts), keys, height=0.3 + 0.55 * len(parts))

    # From here on, a row's index is the number of its bin.
    table = table.set_index(np.rint(table["along_m"] / road.bin_m - 0.5).astype(int))
    bins = np.arange(table.index.min(), table.index.max() + 1)
    table = table[table["vehicle_periods"] >= _FEWEST_VEHICLES_SHARE * table["vehicle_periods"].median()]
    ends = log_range(table[column])
    mark_every = max(table.index[table[column] > 0].nunique() // _MARKERS_ON_A_LINE, 1)
    for axes, (direction, group) in zip(all_axes, parts, strict=True):
        for rank, look, own in by_scheduler(table[table["direction"] == direction], group):
            means = own[column].reindex(bins)
            if ends:  # A logarithmic axis has no zero, so the line leaves through the panel's bottom.
                means = means.clip(lower=ends.lowest / 10)
            is_alone = (means.shift(1).isna() & means.shift(-1).isna()).to_numpy()  # It has no line to show it.
            is_its_turn = bins % mark_every == rank * mark_every // len(group)
            axes.plot((bins + 0.5) * road.bin_m, means, **look.line(markevery=is_alone | is_its_turn))
        _shade_outside_cells(axes, road)
        _lay_out_road(axes, road, _DIRECTIONS[direction], table)

    if ends:
        log_scale(axes.yaxis, ends.lowest, ends.highest)
        axes.set_ylim(ends.lowest / 1.5, ends.highest * 1.3)
    else:
        highest = table[column].max() or 1
        axes.set_ylim(-0.05 * highest, 1.05 * highest)
    axes.set_xlabel(_PLACE_LABEL)
    figure.supylabel(LABELS[column])
    return figure


def draw_place_time(table: pd.DataFrame, road: Road, looks: Looks, step_s: float) -> Figure:
    """A row of panels for each scheduler, with one for each direction. The table's `time_s` has bins of `step_s`."""
    means = table[table.columns[-1]]
    directions = _directions_in(table)
    parts = [(name, direction) for name in looks for direction in directions]
    titles = [wrapped(f"{name}, {_DIRECTIONS[direction]}", letters_across(0.85)) for name, direction in parts]
    title_lines = sum(count_lines(title) + 0.5 for title in titles[:: len(directions)])
    row_height = 0.36 if len(looks) < 5 else 0.22  # So that many schedulers still fit a page.
    figure, all_axes = panels(
        len(parts),
        ground_keys(has_buildings=False, is_rough=road.is_rough) | colour_keys(means),
        height=len(looks) * row_height,
        more_lines=6 + title_lines,  # The colour bar and the x axis take the first lines.
        widen=2,
        columns=len(directions),
    )
    for axes, title, (name, direction) in zip(all_axes, titles, parts, strict=True):
        own = table[(table["scheduler"] == name) & (table["direction"] == direction)]
        image = paint(axes, table, own, bin_widths={"along_m": road.bin_m, "time_s": step_s})
        _lay_out_road(axes, road, title, table)
        axes.grid(False)
    for axes in all_axes[-len(directions) :]:
        axes.set_xlabel(_PLACE_LABEL)
    figure.supylabel("Time (s)")
    add_colour_bar(figure, image, means)
    return figure


def _directions_in(table: pd.DataFrame) -> list[int]:
    present = set(table["direction"])
    return [direction for direction in _DIRECTIONS if direction in present]


def _shade_outside_cells(axes: Axes, road: Road) -> None:
    is_outside = (road.cells == _NO_CELL).tolist()
    full_height = axes.get_xaxis_transform()
    axes.fill_between(
        road.places_m, 0, 1, where=is_outside, color=_NO_CELL_COLOR, lw=0, transform=full_height, zorder=0
    )


def _lay_out_road(axes: Axes, road: Road, title: str, table: pd.DataFrame) -> None:
    """Mark the stations and the cells' boundaries, and show the road as far as the table has values."""
    full_height = axes.get_xaxis_transform()  # Its y runs from 0 at the panel's bottom to 1 at its top.
    boundaries_m = road.places_m[1:][np.diff(road.cells) != 0]
    axes.vlines(boundaries_m, 0, 1, colors="black", linestyles="--", lw=0.5, transform=full_height)
    bottom = np.zeros(len(road.stations_m))
    axes.plot(road.stations_m, bottom, "k^", mec="white", mew=0.6, ms=6, transform=full_height, clip_on=False, zorder=5)
    shown_m = [table["along_m"].min(), table["along_m"].max(), *road.stations_m]
    axes.set_xlim(min(shown_m) - road.bin_m, max(shown_m) + road.bin_m)
    axes.locator_params(axis="x", nbins=5)
    set_panel_title(axes, title)
