"""What vehicles got, by where they were at the snapshot: the tables behind the figures along a road and on a map."""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from cosim.report.figures import radio_maps
from cosim.report.figures.along_road import draw_along_road, draw_place_time, road_of
from cosim.report.figures.chart import Chart
from cosim.report.figures.heatmaps import draw_map
from cosim.report.figures.looks import Looks
from cosim.report.ground import Ground
from cosim.report.traffic import Traffic
from cosim.results.figure_names import RunFigure
from cosim.results.load import Run
from scheduler.arrays import Floats, Indices

# A bin is a stretch of a road, or a square of a map. There are about this many to a cell's radius.
_BINS_IN_A_RADIUS = 10
# Beyond these, bins would be too small to see in a figure.
_MOST_BINS_ACROSS = 120
_MOST_BINS_IN_TIME = 100
_SMALLEST_BIN_M = 1.0
# Keeps rounding from moving a snapshot into the bin before its own.
_NUDGE_S = 1e-6
_LANE_WIDTH_M = 3.0
# A vehicle that moves no further than this in a period stands, and shows no direction.
_STANDING_M = 1.0


class _Subject(NamedTuple):
    name: RunFigure
    column: str
    caption: str


_WHERE = "by where vehicles were at the start of a period"
_BY_PLACE = (
    _Subject(RunFigure.RATE_MAP, "realized_mbps", f"Rate {_WHERE}. Outside the cells, only relays can bring any."),
    _Subject(RunFigure.STALL_MAP, "stall_pct", f"Stalls {_WHERE}."),
)


def charts(run: Run, traffic: Traffic, ground: Ground, looks: Looks) -> Iterator[Chart]:
    """A run's figures by place: along the road if its traffic is on one, and otherwise on a map."""
    yield from radio_maps.charts(traffic, ground, run.stations)
    if ground.is_road:
        yield from _road_charts(run, traffic, ground, looks)
    else:
        yield from _map_charts(run, traffic, ground, looks)


def _map_charts(run: Run, traffic: Traffic, ground: Ground, looks: Looks) -> Iterator[Chart]:
    xy_m = traffic.results[["x_m", "y_m"]].to_numpy(dtype=float)
    bin_m = _bin_m(extent_m=float(np.ptp(xy_m, axis=0).max()), radius_m=ground.typical_radius_m)
    rows = traffic.results.assign(x_m=_binned(xy_m[:, 0], bin_m), y_m=_binned(xy_m[:, 1], bin_m))
    for subject in _BY_PLACE:
        table = _means(rows, bins=["x_m", "y_m"], column=subject.column)
        if not table.empty:
            yield Chart(
                name=subject.name,
                caption=f"{subject.caption} Where no square is drawn, none was counted.",
                table=table,
                draw=partial(draw_map, ground=ground, stations=run.stations, looks=looks, bin_m=bin_m),
                is_wide=len(looks) > 1,
            )


def _road_charts(run: Run, traffic: Traffic, ground: Ground, looks: Looks) -> Iterator[Chart]:
    along_m = ground.along_m(traffic.results[["x_m", "y_m"]].to_numpy(dtype=float))
    bin_m = _bin_m(extent_m=float(np.ptp(along_m)), radius_m=ground.typical_radius_m)
    directions = _directions(traffic, ground)[traffic.results["row"]]
    rows = traffic.results.assign(direction=directions, along_m=_binned(along_m, bin_m))
    road = road_of(ground, traffic.snapshots, bin_m)
    for subject in _BY_PLACE:
        table = _means(rows, bins=["direction", "along_m"], column=subject.column)
        if not table.empty:
            yield Chart(
                name=subject.name,
                caption=f"{subject.caption} Each direction has its own panel.",
                table=table,
                draw=partial(draw_along_road, road=road, looks=looks),
            )

    # Random drops have no order in time.
    if run.info["periods"] > 1 and run.scenario["traffic"]["kind"] != "drops":
        wide_bin_m = 2 * bin_m  # A bin of place and time holds far fewer vehicles.
        step_s = run.scenario["period_s"] * math.ceil(run.info["periods"] / _MOST_BINS_IN_TIME)
        first_s = rows["time_s"].min()
        since_first_s = rows["time_s"].to_numpy() - first_s + _NUDGE_S
        rows = rows.assign(along_m=_binned(along_m, wide_bin_m), time_s=first_s + _binned(since_first_s, step_s))
        has_buffers = rows["buffered_s"].notna().any()
        column = "buffered_s" if has_buffers else "realized_mbps"
        shown = "Buffers" if has_buffers else "Rates"
        yield Chart(
            name=RunFigure.PLACE_TIME,
            caption=f"{shown} by place and time. Vehicles move along slanted lines. "
            "Where it is white, none was counted.",
            table=_means(rows, bins=["direction", "along_m", "time_s"], column=column),
            draw=partial(draw_place_time, road=road._replace(bin_m=wide_bin_m), looks=looks, step_s=step_s),
            is_wide=True,
        )


def _bin_m(extent_m: float, radius_m: float) -> float:
    """The width of a bin, for traffic that spreads over `extent_m`."""
    wanted_m = min(radius_m, extent_m) / _BINS_IN_A_RADIUS
    return max(wanted_m, extent_m / _MOST_BINS_ACROSS, _SMALLEST_BIN_M)


def _binned(values: Floats, width: float) -> Floats:
    """The middle of each value's bin."""
    return (values // width + 0.5) * width


def _directions(traffic: Traffic, ground: Ground) -> Indices:
    """[snapshot]: 1 along the road, and -1 against it.

    A vehicle that stands has the direction in which it last moved, or else that of most vehicles in its lane.
    """
    snapshots = traffic.snapshots
    along_m = pd.Series(ground.along_m(traffic.points[["x_m", "y_m"]].to_numpy()))
    tracks_m = along_m.groupby(traffic.points["row"])
    moved_m = (tracks_m.last() - tracks_m.first()).reindex(snapshots.index)
    signs = (moved_m / moved_m.abs()).where(moved_m.abs() > _STANDING_M)
    signs = signs.groupby(snapshots["vehicle"]).ffill()
    lanes = ground.across_m(snapshots[["x_m", "y_m"]].to_numpy()) // _LANE_WIDTH_M
    signs = signs.fillna(signs.groupby(lanes).transform("mean"))
    return np.where(signs < 0, -1, 1)


def _means(rows: pd.DataFrame, bins: list[str], column: str) -> pd.DataFrame:
    """The mean of `column` for each scheduler and bin, over the time for which vehicles were there.

    The table's last column is that mean, and `vehicle_periods` counts the rows behind it.
    """
    if column == "realized_mbps":
        integrals = rows["realized_bits"] / 1e6
    elif column == "stall_pct":
        integrals = 100 * rows["stall_s"]
    else:
        integrals = rows[column] * rows["active_s"]
    known = rows.assign(integral=integrals, vehicle_periods=1)[integrals.notna()]
    sums = known.groupby(["scheduler", *bins])[["vehicle_periods", "integral", "active_s"]].sum()
    sums = sums[sums["active_s"] > 0]
    means = sums["integral"] / sums["active_s"]
    return sums[["vehicle_periods"]].assign(**{column: means}).reset_index()
