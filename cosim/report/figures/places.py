"""What vehicles got, by where they were at the snapshot: along a road, over time, or on a map."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, PowerNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from cosim.report.figures.chart import Chart, by_scheduler, grouped, keys_of, letters_across, log_scale, panels, wrapped
from cosim.report.figures.ground import draw_ground, ground_keys
from cosim.report.figures.looks import Looks
from cosim.report.ground import Ground
from cosim.report.traffic import Traffic
from cosim.results.load import Run
from scheduler.arrays import Floats, Indices

# Stretches of a road, and squares of a map, are about this many to a cell's radius, and at most so many across.
_ALONG_RADIUS, _MOST_ACROSS, _MOST_TIMES = 10, 120, 100
# A stretch with less than this fraction of the usual number of vehicles has a mean that is noise.
_SLIVER = 0.05
# A logarithmic scale spans at most this factor.
_WIDEST_RANGE = 1000
_LANE_M = 3.0
_LABELS = {
    "realized_mbps": "Mean realized rate (Mbit/s)",
    "stall_pct": "Time in stalls (%)",
    "buffered_s": "Mean buffer (s)",
}
_DIRECTIONS = {1: "driving to the right", -1: "driving to the left"}
_UNSERVED, _NOTHING = "#e2e2e2", "black"
_PLACE = "Place along the road (m)"


class _Map(NamedTuple):
    ground: Ground
    looks: Looks
    bin_m: float
    centre_m: Floats
    """[point, xy]: a road's centre line, in order."""


def charts(run: Run, traffic: Traffic, ground: Ground, looks: Looks) -> Iterator[Chart]:
    rows, xy_m = traffic.results, traffic.results[["x_m", "y_m"]].to_numpy(dtype=float)
    places = {"along_m": ground.along_m(xy_m)} if ground.is_road else {"x_m": xy_m[:, 0], "y_m": xy_m[:, 1]}
    extent_m = max(float(np.ptp(values)) for values in places.values())
    bin_m = max(min(ground.radius_m, extent_m) / _ALONG_RADIUS, extent_m / _MOST_ACROSS, 1.0)
    bins = {name: _binned(values, bin_m) for name, values in places.items()}
    about = _Map(ground, looks, bin_m, np.zeros((0, 2)))
    if ground.is_road:
        about = about._replace(centre_m=rows.groupby(bins["along_m"])[["x_m", "y_m"]].mean().to_numpy())
        bins = {"direction": _directions(traffic, ground)[rows["row"]], **bins}
    where = "by where vehicles were at the start of a period"
    blank = "Each direction has its own panel." if ground.is_road else "Where no square is drawn, none was counted."
    maps = {
        "rate_map": ("realized_mbps", f"Rate {where}. Outside the cells, only relays can bring any. {blank}"),
        "stall_map": ("stall_pct", f"Stalls {where}. {blank}"),
    }
    for name, (column, caption) in maps.items():
        if len(table := _means(rows.assign(**bins), list(bins), column)):
            draw = partial(_road if ground.is_road else _plane, about=about)
            yield Chart(name, caption, table, draw, is_wide=not ground.is_road and len(looks) > 1)
    if ground.is_road and run.info["periods"] > 1 and run.scenario["traffic"]["kind"] != "drops":
        column = "buffered_s" if rows["buffered_s"].notna().any() else "realized_mbps"
        step_s, first_s = run.scenario["period_s"] * -(-run.info["periods"] // _MOST_TIMES), rows["time_s"].min()
        bins["along_m"] = _binned(places["along_m"], 2 * bin_m)
        bins["time_s"] = first_s + _binned(rows["time_s"].to_numpy() - first_s + 1e-6, step_s)
        caption = (
            f"{'Buffers' if column == 'buffered_s' else 'Rates'} by place and time. Vehicles move along slanted lines. "
            "Where it is white, none was counted."
        )
        draw = partial(_place_time, about=about._replace(bin_m=2 * bin_m), step_s=step_s)
        yield Chart("place_time", caption, _means(rows.assign(**bins), list(bins), column), draw, is_wide=True)


def _binned(values: Floats, width: float) -> Floats:
    return (values // width + 0.5) * width


def _directions(traffic: Traffic, ground: Ground) -> Any:
    """[snapshot]: 1 or -1. A vehicle that stands has the direction in which it last moved, or else that of its lane."""
    snapshots, points = traffic.snapshots, traffic.points
    along_m = pd.Series(ground.along_m(points[["x_m", "y_m"]].to_numpy())).groupby(points["row"])
    moved_m = (along_m.last() - along_m.first()).reindex(snapshots.index)
    signs = (moved_m / moved_m.abs()).where(moved_m.abs() > 1).groupby(snapshots["vehicle"]).ffill()
    lane = snapshots[["x_m", "y_m"]].to_numpy() @ ground.turn[:, 1] // _LANE_M
    return np.where(signs.fillna(signs.groupby(lane).transform("mean")) < 0, -1, 1)


def _means(rows: pd.DataFrame, bins: list[str], column: str) -> pd.DataFrame:
    """For each scheduler and bin, over the time for which its vehicles were there."""
    amount = {
        "realized_mbps": rows["realized_bits"] / 1e6,
        "stall_pct": 100 * rows["stall_s"],
        "buffered_s": rows["buffered_s"] * rows["active_s"],
    }[column]
    known = rows.assign(amount=amount, vehicle_periods=1)[amount.notna()]
    sums = known.groupby(["scheduler", *bins])[["vehicle_periods", "amount", "active_s"]].sum()
    sums = sums[sums["active_s"] > 0]
    return sums[["vehicle_periods"]].assign(**{column: sums["amount"] / sums["active_s"]}).reset_index()


def _log_range(values: "pd.Series[float]") -> tuple[float, float] | None:
    """The ends of a logarithmic scale, if these values need one."""
    lowest = max(values[values > 0].min(), values.max() / _WIDEST_RANGE)
    return (lowest, values.max()) if str(values.name).endswith("mbps") and values.max() > 8 * lowest else None


def _cells_along(about: _Map) -> tuple[Floats, Indices]:
    """Places along the whole road, and the cell in which its centre line is there, or -1."""
    ground = about.ground
    known_m, stations_m = ground.along_m(about.centre_m), ground.along_m(ground.stations_m)
    along_m = np.linspace(min(*known_m, *stations_m) - about.bin_m, max(*known_m, *stations_m) + about.bin_m, 1000)
    across_m = np.interp(along_m, known_m, about.centre_m @ ground.turn[:, 1])
    distance_m = np.hypot(along_m[:, None] - stations_m, across_m[:, None] - ground.stations_m @ ground.turn[:, 1])
    return along_m, np.where(distance_m.min(axis=1) <= ground.radius_m, distance_m.argmin(axis=1), -1)


def _lay_out_road(axes: Axes, about: _Map, title: str, table: pd.DataFrame) -> None:
    """As far as the table has values."""
    (along_m, cell), whole = _cells_along(about), axes.get_xaxis_transform()
    stations_m = about.ground.along_m(about.ground.stations_m)
    axes.vlines(along_m[1:][np.diff(cell) != 0], 0, 1, "black", "--", lw=0.5, transform=whole)
    axes.plot(stations_m, 0 * stations_m, "k^", mec="white", mew=0.6, ms=6, transform=whole, clip_on=False, zorder=5)
    shown_m = [*table["along_m"].agg(["min", "max"]), *stations_m]
    axes.set_xlim(min(shown_m) - about.bin_m, max(shown_m) + about.bin_m)
    axes.locator_params(axis="x", nbins=5)
    axes.set_title(title, loc="left", pad=2, y=1)


def _road(table: pd.DataFrame, about: _Map) -> Figure:
    column, looks = table.columns[-1], about.looks
    parts = [(way, group) for way in _DIRECTIONS if way in set(table["direction"]) for group in grouped(looks)]
    (along_m, cell), keys = _cells_along(about), keys_of(looks) | ground_keys(has_buildings=False)
    keys |= {"in no cell": Patch(color=_UNSERVED)} if (cell < 0).any() else {}
    figure, rows = panels(len(parts), keys, height=0.3 + 0.55 * len(parts))
    table = table.set_index(np.rint(table["along_m"] / about.bin_m - 0.5).astype(int))
    every = np.arange(table.index.min(), table.index.max() + 1)
    table = table[table["vehicle_periods"] >= _SLIVER * table["vehicle_periods"].median()]
    ends, spacing = _log_range(table[column]), max(table.index[table[column] > 0].nunique() // 6, 1)
    for axes, (way, group) in zip(rows, parts, strict=True):
        for rank, look, own in by_scheduler(table[table["direction"] == way], group):
            values = own[column].reindex(every).clip(lower=ends[0] / 10 if ends else None)
            is_alone = (values.shift(1).isna() & values.shift(-1).isna()).to_numpy()  # It has no line to show it.
            marks = is_alone | (every % spacing == rank * spacing // len(group))
            axes.plot((every + 0.5) * about.bin_m, values, **look.line(markevery=marks))
        axes.fill_between(
            along_m,
            0,
            1,
            where=(cell < 0).tolist(),
            color=_UNSERVED,
            lw=0,
            transform=axes.get_xaxis_transform(),
            zorder=0,
        )
        _lay_out_road(axes, about, _DIRECTIONS[way], table)
    if ends:
        log_scale(axes.yaxis, *ends)
        axes.set_ylim(ends[0] / 1.5, ends[1] * 1.3)
    else:
        axes.set_ylim(-0.05 * (highest := table[column].max() or 1), 1.05 * highest)
    axes.set_xlabel(_PLACE)
    figure.supylabel(_LABELS[column])
    return figure


def _paint(axes: Axes, table: pd.DataFrame, own: pd.DataFrame, widths: dict[str, float]) -> Any:
    """Colour the bins of `own`, on the scale of all `table`. `widths` has the columns along x and y. Dark is bad."""
    column, ends = table.columns[-1], _log_range(table[table.columns[-1]])
    colors = matplotlib.colormaps["viridis_r" if column == "stall_pct" else "viridis"].with_extremes(under=_NOTHING)
    norm = LogNorm(*ends) if ends else PowerNorm(0.5 if column == "buffered_s" else 1, 0, table[column].max() or 1)
    width, first = np.array(list(widths.values())), table[list(widths)].min().to_numpy()
    size = np.rint((table[list(widths)].max().to_numpy() - first) / width).astype(int) + 1
    grid, values = np.full(size, np.nan), own[column]
    if ends:
        values = values.clip(lower=ends[0]).where(values > 0, ends[0] / 2)
    grid[tuple(np.rint((own[list(widths)].to_numpy() - first) / width).astype(int).T)] = values
    box = np.stack([first - width / 2, first + (size - 0.5) * width], axis=1).ravel()
    options: dict[str, Any] = {"origin": "lower", "interpolation": "none", "aspect": axes.get_aspect(), "zorder": 1.5}
    return axes.imshow(grid.T, colors, norm, extent=tuple(box), **options)


def _colour_keys(values: "pd.Series[float]") -> dict[str, Artist]:
    return {"nothing received": Patch(color=_NOTHING)} if _log_range(values) and (values == 0).any() else {}


def _colour_bar(figure: Figure, image: Any, values: "pd.Series[float]") -> None:
    label = _LABELS[str(values.name)]
    bar = figure.colorbar(image, ax=figure.axes, location="top", label=label, aspect=40, shrink=0.8, pad=0.02)
    if ends := _log_range(values):
        log_scale(bar.ax.xaxis, *ends)


def _place_time(table: pd.DataFrame, about: _Map, step_s: float) -> Figure:
    ways, values = [way for way in _DIRECTIONS if way in set(table["direction"])], table[table.columns[-1]]
    parts = [(name, way) for name in about.looks for way in ways]
    titles = [wrapped(f"{name}, {_DIRECTIONS[way]}", letters_across(0.85)) for name, way in parts]
    lines = 6 + sum(title.count("\n") + 1.5 for title in titles[:: len(ways)])
    keys = ground_keys(has_buildings=False) | _colour_keys(values)
    height = len(about.looks) * (0.36 if len(about.looks) < 5 else 0.22)
    figure, rows = panels(len(parts), keys, height=height, more_lines=lines, widen=2, columns=len(ways))
    for axes, title, (name, way) in zip(rows, titles, parts, strict=True):
        own = table[(table["scheduler"] == name) & (table["direction"] == way)]
        image = _paint(axes, table, own, {"along_m": about.bin_m, "time_s": step_s})
        _lay_out_road(axes, about, title, table)
        axes.grid(False)
    for axes in rows[-len(ways) :]:
        axes.set_xlabel(_PLACE)
    figure.supylabel("Time (s)")
    _colour_bar(figure, image, values)
    return figure


def _plane(table: pd.DataFrame, about: _Map) -> Figure:
    ground, looks, values = about.ground, about.looks, table[table.columns[-1]]
    margin_m = 0.04 * np.ptp(ground.corners_m, axis=0).max() + about.bin_m
    corners_m = ground.corners_m + margin_m * np.array([[-1], [1]])
    columns = 2 if len(looks) == 4 else min(len(looks), 3)
    widen, down = min(columns, 2), -(-len(looks) // columns)
    titles = [wrapped(name, letters_across(0.8 * widen / columns)) for name in looks]
    wide_m, tall_m = np.ptp(corners_m, axis=0)
    figure, rows = panels(
        len(looks),
        ground_keys(bool(ground.buildings_m)) | _colour_keys(values),
        height=1.2 * float(np.clip(tall_m / wide_m, 0.3, 1.0)) * down * widen / columns,
        more_lines=7 + down * max(title.count("\n") + 1.5 for title in titles),
        widen=widen,
        columns=columns,
    )
    for axes, title, (_, _, own) in zip(rows, titles, by_scheduler(table, looks), strict=True):
        image = _paint(axes, table, own, {"x_m": about.bin_m, "y_m": about.bin_m})
        image.set_zorder(3)
        draw_ground(axes, corners_m, ground.lanes_m, ground.buildings_m, ground.stations_m, ground.radius_m)
        axes.set_title(title, loc="left", pad=2, y=1)
    for axes in rows[-columns:]:
        axes.set_xlabel("x (m)")
    figure.supylabel("y (m)")
    _colour_bar(figure, image, values)
    return figure
