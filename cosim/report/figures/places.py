"""Maps of what vehicles got, by where they were at the snapshot. They show where one more station would help."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from cosim.report.figures.chart import Chart, by_scheduler, keys_of, letters_across, log_scale, panels, single, wrapped
from cosim.report.figures.ground import draw_ground, ground_keys
from cosim.report.figures.looks import Looks
from cosim.report.ground import Ground
from cosim.results.load import Run
from scheduler.arrays import Floats

# Stretches of a road, and squares of a map, are about this many to a cell's radius, and at most so many across.
_ALONG_RADIUS, _MOST_ACROSS = 10, 120
# A stretch with less than this fraction of the usual number of vehicles barely touches a cell. Its mean is noise.
_SLIVER = 0.05
_LABELS = {"realized_mbps": "Mean realized rate (Mbit/s)", "stall_pct": "Time in stalls (%)"}
_UNSERVED = "#e2e2e2"


class _Map(NamedTuple):
    ground: Ground
    looks: Looks
    bin_m: float


def charts(run: Run, ground: Ground, looks: Looks) -> Iterator[Chart]:
    vehicles, period_s = run.vehicles, run.scenario["period_s"]
    xy_m = vehicles[["x_m", "y_m"]].to_numpy(dtype=float)
    places = {"along_m": ground.along_m(xy_m)} if ground.is_road else {"x_m": xy_m[:, 0], "y_m": xy_m[:, 1]}
    extent_m = max(float(np.ptp(values)) for values in places.values())
    bin_m = max(min(ground.radius_m, extent_m) / _ALONG_RADIUS, extent_m / _MOST_ACROSS, 1.0)
    bins = [pd.Series((values // bin_m + 0.5) * bin_m, vehicles.index, name=name) for name, values in places.items()]
    sums = vehicles.assign(active_s=vehicles["active_s"].fillna(period_s), vehicle_periods=1).groupby(
        ["scheduler", *bins]
    )
    totals = sums[["vehicle_periods", "realized_bits", "stall_s", "active_s"]].sum()
    totals = totals[totals["active_s"] > 0]
    values = {"realized_mbps": totals["realized_bits"] / totals["active_s"] / 1e6}
    if vehicles["stall_s"].notna().any():
        values["stall_pct"] = 100 * totals["stall_s"] / totals["active_s"]
    draw = partial(_road if ground.is_road else _plane, about=_Map(ground, looks, bin_m))
    for column, value in values.items():
        name, what, where = (
            ("rate_map", "Rate", "low") if column == "realized_mbps" else ("stall_map", "Stalls", "high")
        )
        caption = (
            f"{what} by where vehicles were at the start of a period. One more station would help most where the "
            f"values are {where}, and on the grey road, which no cell serves."
        )
        yield Chart(name, caption, totals[["vehicle_periods"]].assign(**{column: value}).reset_index(), draw)


def _is_logarithmic(values: "pd.Series[float]") -> bool:
    return str(values.name).endswith("mbps") and bool(values.max() > 8 * values[values > 0].min())


def _road(table: pd.DataFrame, about: _Map) -> Figure:
    (ground, looks, bin_m), column = about, table.columns[-1]
    keys = keys_of(looks) | {"a station": Line2D([], [], color="black", ls=":")}
    keys["no vehicle in a cell"] = Patch(color=_UNSERVED)
    figure, axes = single(keys, "Place along the road (m)", _LABELS[column])
    steps = np.rint(table["along_m"] / bin_m - 0.5).astype(int)
    reach_m = [*table["along_m"], *(ground.along_m(lane).clip(*_bounds(ground)) for lane in ground.lanes_m)]
    first, last = (int(pick(np.hstack(reach_m)) // bin_m) for pick in (np.min, np.max))
    every = np.arange(first, last + 1)
    table = table.set_index(steps)
    table = table[table["vehicle_periods"] >= _SLIVER * table["vehicle_periods"].median()]
    for rank, look, own in by_scheduler(table, looks):
        spacing = max(len(every) // 8, 1)
        marks = {"markevery": (rank % spacing, spacing)} if len(own) > 20 else {}
        axes.plot((every + 0.5) * bin_m, own[column].reindex(every), **look.line(**marks))
    unserved = np.repeat(~np.isin(every, steps), 2)
    edges_m = (np.repeat(every, 2) + np.tile([0, 1], len(every))) * bin_m
    axes.fill_between(
        edges_m, 0, 1, where=unserved.tolist(), color=_UNSERVED, lw=0, transform=axes.get_xaxis_transform()
    )
    axes.vlines(ground.along_m(ground.stations_m), 0, 1, "black", ":", lw=0.8, transform=axes.get_xaxis_transform())
    if _is_logarithmic(table[column]):
        log_scale(axes.yaxis, table[column][table[column] > 0].min(), table[column].max())
    else:
        axes.set_ylim(-0.03 * (highest := table[column].max() or 1), 1.05 * highest)
    axes.set_xlim(edges_m[0], edges_m[-1])
    axes.locator_params(axis="x", nbins=6)
    return figure


def _bounds(ground: Ground) -> tuple[float, float]:
    along_m = ground.along_m(ground.stations_m)
    return along_m.min() - 1.8 * ground.radius_m, along_m.max() + 1.8 * ground.radius_m


def _plane(table: pd.DataFrame, about: _Map) -> Figure:
    (ground, looks, bin_m), column = about, table.columns[-1]
    values, xy_m = table[column], table[["x_m", "y_m"]].to_numpy()
    norm = (
        LogNorm(values[values > 0].min(), values.max()) if _is_logarithmic(values) else Normalize(0, values.max() or 1)
    )
    corners_m = np.concatenate([xy_m, ground.stations_m])
    margin_m = 0.15 * np.ptp(corners_m, axis=0).max() + bin_m
    low_m, high_m = corners_m.min(axis=0) - margin_m, corners_m.max(axis=0) + margin_m
    titles = [wrapped(name, letters_across(0.7)) for name in looks]
    keys = ground_keys(bool(ground.buildings_m))
    tall = float(np.clip((high_m - low_m)[1] / (high_m - low_m)[0], 0.3, 1.0))
    lines = 5 + sum(title.count("\n") + 1.5 for title in titles)
    figure, rows = panels(len(looks), keys, height=0.9 * tall * len(looks), more_lines=lines)
    steps = np.rint(xy_m / bin_m - 0.5).astype(int)
    first, size = steps.min(axis=0), np.ptp(steps, axis=0) + 1
    edges_m: list[Floats] = [(first[axis] + np.arange(size[axis] + 1)) * bin_m for axis in range(2)]
    # Dark is bad in both maps.
    colors = "viridis" if column == "realized_mbps" else "viridis_r"
    for axes, title, name in zip(rows, titles, looks, strict=True):
        grid, own = np.full(size, np.nan), (table["scheduler"] == name).to_numpy()
        grid[tuple((steps[own] - first).T)] = np.maximum(values[own], norm.vmin or 0)
        draw_ground(axes, np.array([low_m, high_m]), *ground[:4])
        mesh = axes.pcolormesh(*edges_m, grid.T, norm=norm, cmap=colors, zorder=3)
        axes.set_ylabel("y (m)")
        axes.set_title(title, loc="left", pad=2, y=1)
    rows[-1].set_xlabel("x (m)")
    bar = figure.colorbar(mesh, ax=rows, location="top", label=_LABELS[column], aspect=25, fraction=0.05, pad=0.03)
    if isinstance(norm, LogNorm):
        log_scale(bar.ax.xaxis, values[values > 0].min(), values.max())
    return figure
