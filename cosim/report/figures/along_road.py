"""Means along a straight road, for each direction: as lines by place, and as colours by place and time.

A table has the columns `scheduler`, `direction`, `along_m` and `vehicle_periods`, and its last column has the means.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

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
from cosim.report.ground import Ground
from scheduler.arrays import Floats

_DIRECTIONS = {1: "driving to the right", -1: "driving to the left"}
_PLACE_LABEL = "Place along the road (m)"
_NO_CELL_COLOR = "#e2e2e2"
_STATION: dict[str, Any] = {"color": "black", "marker": "^", "mec": "white", "mew": 0.6, "ms": 6, "ls": "none"}
_CHANGE: dict[str, Any] = {"color": "black", "linestyle": "--", "lw": 0.5}
# A stretch with less than this fraction of the usual number of vehicles has a mean that is noise.
_FEWEST_VEHICLES_SHARE = 0.05
_MARKERS_ON_A_LINE = 6


class Road(NamedTuple):
    """What the panels show of the road itself. All places are measured along it."""

    bin_m: float
    """The length of the stretches over which means were taken."""
    stations_m: Floats
    """[station]"""
    changes_m: Floats
    """[change]: where the station that served most vehicles gives way to another, or to none."""
    outside_m: Floats
    """[stretch, (start, end)]: where most vehicles were in no cell."""


def road_of(ground: Ground, snapshots: pd.DataFrame, bin_m: float) -> Road:
    """Work out which station served the road, in bins of `bin_m`, from the snapshots of all lanes together."""
    bins = ground.along_m(snapshots[["x_m", "y_m"]].to_numpy(dtype=float)) // bin_m
    votes = pd.DataFrame({"bin": bins, "station": snapshots["station"]}).value_counts(sort=False).reset_index()
    winners = votes.sort_values(["bin", "count", "station"]).drop_duplicates("bin", keep="last")
    station = winners["station"].to_numpy()
    middles_m = (winners["bin"].to_numpy(dtype=float) + 0.5) * bin_m
    # A bin in which nobody was seen is shared between its neighbours.
    borders_m = (middles_m[:-1] + middles_m[1:]) / 2
    is_change = np.diff(station) != 0
    changes_m = borders_m[is_change]
    station_of_stretch = np.append(station[:1], station[1:][is_change])
    edges_m = np.concatenate([middles_m[:1] - bin_m / 2, changes_m, middles_m[-1:] + bin_m / 2])
    stretches_m = np.stack([edges_m[:-1], edges_m[1:]], axis=1)
    return Road(
        bin_m=bin_m,
        stations_m=ground.along_m(ground.framed_m),
        changes_m=changes_m,
        outside_m=stretches_m[station_of_stretch < 0],
    )


def draw_along_road(table: pd.DataFrame, road: Road, looks: Looks) -> Figure:
    """A line for each scheduler, in a panel for each direction and group of schedulers."""
    column = table.columns[-1]
    parts = [(direction, group) for direction in _directions_in(table) for group in grouped(looks)]
    keys = keys_of(looks) | _road_keys(road)
    if len(road.outside_m):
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
        _road_keys(road) | colour_keys(means),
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
        # The inner panels need no ticks of their own, which are most of the work of drawing a panel.
        axes.xaxis.set_visible(name == parts[-1][0])
        axes.yaxis.set_visible(direction == directions[0])
    for axes in all_axes[-len(directions) :]:
        axes.set_xlabel(_PLACE_LABEL)
    figure.supylabel("Time (s)")
    add_colour_bar(figure, image, means)
    return figure


def _directions_in(table: pd.DataFrame) -> list[int]:
    present = set(table["direction"])
    return [direction for direction in _DIRECTIONS if direction in present]


def _road_keys(road: Road) -> dict[str, Artist]:
    keys: dict[str, Artist] = {"a station": Line2D([], [], **_STATION)}
    if len(road.changes_m):
        keys["a change of cell"] = Line2D([], [], **_CHANGE)
    return keys


def _shade_outside_cells(axes: Axes, road: Road) -> None:
    stretches_m = [(start_m, end_m - start_m) for start_m, end_m in road.outside_m]
    full_height = axes.get_xaxis_transform()
    axes.broken_barh(stretches_m, (0, 1), color=_NO_CELL_COLOR, lw=0, transform=full_height, zorder=0)


def _lay_out_road(axes: Axes, road: Road, title: str, table: pd.DataFrame) -> None:
    """Mark the stations and the changes of cell, and show the road as far as the table has values."""
    full_height = axes.get_xaxis_transform()  # Its y runs from 0 at the panel's bottom to 1 at its top.
    axes.vlines(road.changes_m, 0, 1, transform=full_height, **_CHANGE)
    bottom = np.zeros(len(road.stations_m))
    axes.plot(road.stations_m, bottom, transform=full_height, clip_on=False, zorder=5, **_STATION)
    shown_m = [table["along_m"].min(), table["along_m"].max(), *road.stations_m]
    axes.set_xlim(min(shown_m) - road.bin_m, max(shown_m) + road.bin_m)
    axes.locator_params(axis="x", nbins=5)
    set_panel_title(axes, title)
