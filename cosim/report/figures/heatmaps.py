"""Means by place as colours, in which dark is bad. A table's last column has the means."""

import math
from typing import NamedTuple

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize, PowerNorm
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Patch

from cosim.report.figures.ground import draw_ground, ground_keys
from cosim.report.figures.layout import (
    by_scheduler,
    count_lines,
    letters_across,
    log_scale,
    panels,
    set_panel_title,
    wrapped,
)
from cosim.report.figures.looks import Looks
from cosim.report.figures.stations import draw_stations, station_keys
from cosim.report.ground import Ground, widened

LABELS = {
    "realized_mbps": "Mean realized rate (Mbit/s)",
    "stall_pct": "Time in stalls (%)",
    "buffered_s": "Mean buffer (s)",
}
"""By the column of means."""

# Rates get a logarithmic scale if they span more than the first factor. The scale spans at most the second.
_WIDEST_LINEAR_RANGE = 8
_WIDEST_LOG_RANGE = 1000
_NOTHING_COLOR = "black"
# Around a map, as a share of its longer side.
_MARGIN = 0.04


class LogRange(NamedTuple):
    """The ends of a logarithmic scale."""

    lowest: float
    highest: float


def log_range(means: "pd.Series[float]") -> LogRange | None:
    """The logarithmic scale that these means need, or None if a linear one will do."""
    if not str(means.name).endswith("mbps"):
        return None
    highest = means.max()
    lowest = max(means[means > 0].min(), highest / _WIDEST_LOG_RANGE)
    return LogRange(lowest, highest) if highest > _WIDEST_LINEAR_RANGE * lowest else None


def paint(axes: Axes, table: pd.DataFrame, shown: pd.DataFrame, bin_widths: dict[str, float]) -> AxesImage:
    """Colour each bin of one panel by its mean.

    Parameters
    ----------
    axes : Axes
        The panel.
    table : DataFrame
        The rows of all panels, which set the extent and the colour scale.
    shown : DataFrame
        This panel's rows.
    bin_widths : dict
        The columns along x and along y, which hold the bins' middles, each with the width of a bin.
    """
    column = table.columns[-1]
    means = shown[column]
    ends = log_range(table[column])
    norm: Normalize
    if ends:
        norm = LogNorm(ends.lowest, ends.highest)
        # Only a mean of zero falls below the scale, where it gets a colour of its own.
        means = means.clip(lower=ends.lowest).where(means > 0, ends.lowest / 2)
    else:
        gamma = 0.5 if column == "buffered_s" else 1  # Small buffers matter most, so they get more of the scale.
        norm = PowerNorm(gamma, vmin=0, vmax=table[column].max() or 1)
    colors = matplotlib.colormaps["viridis_r" if column == "stall_pct" else "viridis"]

    # All of these are [xy].
    places = list(bin_widths)
    widths = np.array(list(bin_widths.values()))
    first_middle = table[places].min().to_numpy()
    last_middle = table[places].max().to_numpy()
    n_bins = np.rint((last_middle - first_middle) / widths).astype(int) + 1
    left, bottom = first_middle - widths / 2
    right, top = first_middle + (n_bins - 0.5) * widths

    x_bins, y_bins = np.rint((shown[places].to_numpy() - first_middle) / widths).astype(int).T
    grid = np.full(n_bins, np.nan)
    grid[x_bins, y_bins] = means
    return axes.imshow(
        grid.T,
        cmap=colors.with_extremes(under=_NOTHING_COLOR),
        norm=norm,
        extent=(left, right, bottom, top),
        origin="lower",
        interpolation="none",
        aspect=axes.get_aspect(),
        zorder=1.5,
    )


def colour_keys(means: "pd.Series[float]") -> dict[str, Artist]:
    """A legend's key for the colour that lies outside the scale, if any bin has it."""
    if log_range(means) and (means == 0).any():
        return {"nothing received": Patch(color=_NOTHING_COLOR)}
    return {}


def add_colour_bar(figure: Figure, image: AxesImage, means: "pd.Series[float]") -> None:
    """Draw the scale of `image` above all panels."""
    label = LABELS[str(means.name)]
    bar = figure.colorbar(image, ax=figure.axes, location="top", label=label, aspect=40, shrink=0.8, pad=0.02)
    ends = log_range(means)
    if ends:
        log_scale(bar.ax.xaxis, ends.lowest, ends.highest)


def draw_map(table: pd.DataFrame, ground: Ground, stations: pd.DataFrame, looks: Looks, bin_m: float) -> Figure:
    """A map for each scheduler, from means in squares of side `bin_m` whose middles are at `x_m` and `y_m`."""
    means = table[table.columns[-1]]
    corners_m = widened(ground.corners_m, _MARGIN * ground.extent_m + bin_m)
    width_m, depth_m = np.ptp(corners_m, axis=0)
    panel_shape = float(np.clip(depth_m / width_m, 0.3, 1.0))

    columns = 2 if len(looks) == 4 else min(len(looks), 3)
    rows = math.ceil(len(looks) / columns)
    widen = min(columns, 2)
    titles = [wrapped(name, letters_across(0.8 * widen / columns)) for name in looks]
    title_lines = max(map(count_lines, titles)) + 0.5
    figure, all_axes = panels(
        len(looks),
        station_keys(stations) | ground_keys(corners_m, ground) | colour_keys(means),
        height=1.2 * panel_shape * rows * widen / columns,
        more_lines=7 + rows * title_lines,  # The colour bar and the x axis take the first lines.
        widen=widen,
        columns=columns,
    )
    for axes, title, (_, _, own) in zip(all_axes, titles, by_scheduler(table, looks), strict=True):
        image = paint(axes, table, own, bin_widths={"x_m": bin_m, "y_m": bin_m})
        image.set_zorder(3)  # Above the lanes.
        draw_ground(axes, corners_m, ground)
        draw_stations(axes, stations)
        set_panel_title(axes, title)
    for axes in all_axes[-columns:]:
        axes.set_xlabel("x (m)")
    figure.supylabel("y (m)")
    add_colour_bar(figure, image, means)
    return figure
