"""Maps of the radio, which is the same under every scheduler: the station that serves each road, and its SINR."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from cosim.report.coverage import coverage_of, station_colors
from cosim.report.figures.chart import Chart
from cosim.report.figures.ground import MOST_VECTORS, draw_ground, ground_keys
from cosim.report.figures.layout import panels, usual_size_pt
from cosim.report.figures.stations import draw_stations, name_stations, station_keys
from cosim.report.ground import Ground, box_around
from cosim.report.traffic import Traffic
from cosim.results.figure_names import RunFigure
from scheduler.arrays import Floats

_ENDS = ["x_m", "y_m", "end_x_m", "end_y_m"]
_NO_CELL_COLOR = "#555555"
_MEASURED: dict[str, Any] = {"color": "#f0286e", "marker": ".", "mew": 0, "ls": "none"}
_ROAD_PT = 1.8
# A map is two columns wide. These are its height, in heights of the usual figure: the least, which a straight road
# gets, and the most.
_LOWEST = 0.45
_HIGHEST = 1.8
# The share of a figure's width that its map takes.
_MAP_SHARE = 0.88
# Around the traffic and the stations, as a share of the map's longer side. It leaves room for wedges and ids.
_MARGIN = 0.07
# A straight road is stretched across, and its margin there is this share of its width.
_MARGIN_ACROSS = 0.5
_LEAST_MARGIN_M = 10.0


def charts(traffic: Traffic, ground: Ground, stations: pd.DataFrame) -> Iterator[Chart]:
    """The maps of a run with this table of stations. One station beside a straight road needs none."""
    if ground.is_road and len(stations) == 1:
        return
    coverage = coverage_of(traffic, ground)
    if not len(coverage.station):
        return
    pieces = pd.DataFrame(coverage.pieces_m.reshape(-1, 4), columns=_ENDS)
    remarks = " Where ids would cover each other, some are left out."
    if ground.is_road:
        remarks += " The road is stretched across."
    if len(stations) > 1:
        colors = station_colors(coverage, len(stations))
        yield Chart(
            name=RunFigure.CELL_MAP,
            caption=f"Each road has the colour of the station that served most vehicles there.{remarks}",
            table=pieces.assign(station=coverage.station),
            draw=partial(_draw_cells, ground=ground, stations=stations, colors=colors),
            is_wide=True,
        )
    if np.isfinite(coverage.sinr_db).any():
        yield Chart(
            name=RunFigure.SINR_MAP,
            caption=f"The downlink's mean SINR on each road, from the station that served the vehicles there.{remarks}",
            table=pieces.assign(sinr_db=coverage.sinr_db).dropna(),
            draw=partial(_draw_sinr, ground=ground, stations=stations),
            is_wide=True,
        )


def _draw_cells(table: pd.DataFrame, ground: Ground, stations: pd.DataFrame, colors: list[str]) -> Figure:
    keys: dict[str, Artist] = {}
    if (table["station"] < 0).any():
        keys["in no cell"] = Line2D([], [], color=_NO_CELL_COLOR, lw=_ROAD_PT)
    pieces_m = _pieces_as_drawn(ground, table)
    figure, axes = _empty_map(ground, _view_m(ground, pieces_m), stations, colors, keys)
    # The station of a piece that is in no cell is -1, which picks the last colour.
    color_of_station = np.array([*colors, _NO_CELL_COLOR])
    _draw_pieces(axes, pieces_m, colors=color_of_station[table["station"]])
    return figure


def _draw_sinr(table: pd.DataFrame, ground: Ground, stations: pd.DataFrame) -> Figure:
    keys: dict[str, Artist] = {}
    if len(ground.measured_m):
        keys["a measurement"] = Line2D([], [], ms=5, **_MEASURED)
    pieces_m = _pieces_as_drawn(ground, table)
    figure, axes = _empty_map(ground, _view_m(ground, pieces_m), stations, "black", keys, more_lines=4)
    roads = _draw_pieces(axes, pieces_m, array=table["sinr_db"].to_numpy(), cmap="viridis")
    x_m, y_m = _as_drawn(ground, ground.measured_m).T
    axes.plot(x_m, y_m, ms=2, zorder=4, rasterized=len(x_m) > MOST_VECTORS, **_MEASURED)
    figure.colorbar(roads, location="top", label="Mean downlink SINR (dB)", aspect=40, shrink=0.6, pad=0.02)
    return figure


def _draw_pieces(axes: Axes, pieces_m: Floats, **style: Any) -> LineCollection:
    is_picture = len(pieces_m) > MOST_VECTORS
    roads = LineCollection(list(pieces_m), lw=_ROAD_PT, capstyle="round", zorder=3, rasterized=is_picture, **style)
    axes.add_collection(roads, autolim=False)
    return roads


def _empty_map(
    ground: Ground,
    corners_m: Floats,
    stations: pd.DataFrame,
    colors: str | list[str],
    keys: dict[str, Artist],
    more_lines: int = 0,
) -> tuple[Figure, Axes]:
    """A figure with the ground and the stations in the box `corners_m`. Its legend ends with `keys`."""
    shown_stations = _stations_as_drawn(ground, stations)
    shown_ground = ground._replace(
        lanes_m=[_as_drawn(ground, lane_m) for lane_m in ground.lanes_m],
        buildings_m=[_as_drawn(ground, building_m) for building_m in ground.buildings_m],
        tunnels_m=[_as_drawn(ground, tunnel_m) for tunnel_m in ground.tunnels_m],
    )
    width_m, depth_m = np.ptp(corners_m, axis=0)
    usual_width_pt, usual_height_pt = usual_size_pt()
    widest_pt = 2 * _MAP_SHARE * usual_width_pt
    height = _LOWEST if ground.is_road else np.clip(widest_pt * depth_m / width_m / usual_height_pt, _LOWEST, _HIGHEST)

    keys = station_keys(stations) | ground_keys(corners_m, shown_ground) | keys
    figure, (axes,) = panels(1, keys, height=height, more_lines=more_lines + 4, widen=2)
    draw_ground(axes, corners_m, shown_ground)
    size_pt = np.array([widest_pt, height * usual_height_pt])
    if ground.is_road:
        axes.set(xlabel="Place along the road (m)", ylabel="Across (m)", aspect="auto")
        axes.locator_params(axis="x", nbins=8)
    else:
        axes.set(xlabel="x (m)", ylabel="y (m)")
        size_pt = np.array([width_m, depth_m]) * min(size_pt / [width_m, depth_m])
    draw_stations(axes, shown_stations, colors)
    name_stations(axes, shown_stations, size_pt)
    return figure, axes


def _view_m(ground: Ground, pieces_m: Floats) -> Floats:
    """The box to show, [lower left and upper right, xy], in the coordinates in which the map is drawn."""
    corners_m = box_around(np.concatenate([pieces_m.reshape(-1, 2), _as_drawn(ground, ground.framed_m)]))
    size_m = np.ptp(corners_m, axis=0)
    margins_m = np.full(2, _MARGIN * size_m.max())
    if ground.is_road:
        margins_m[1] = _MARGIN_ACROSS * size_m[1]
    margins_m = margins_m.clip(min=_LEAST_MARGIN_M)
    return np.array([corners_m[0] - margins_m, corners_m[1] + margins_m])


def _as_drawn(ground: Ground, xy_m: Floats) -> Floats:
    """Points [..., xy] in the map's coordinates. A straight road is laid level."""
    if not ground.is_road:
        return xy_m
    return np.stack([ground.along_m(xy_m), ground.across_m(xy_m)], axis=-1)


def _pieces_as_drawn(ground: Ground, table: pd.DataFrame) -> Floats:
    """[piece, (start, end), xy]"""
    return _as_drawn(ground, table[_ENDS].to_numpy(dtype=float).reshape(-1, 2, 2))


def _stations_as_drawn(ground: Ground, stations: pd.DataFrame) -> pd.DataFrame:
    x_m, y_m = _as_drawn(ground, stations[["x_m", "y_m"]].to_numpy(dtype=float)).T
    road_from_east_deg = np.degrees(np.arctan2(ground.turn[1, 0], ground.turn[0, 0]))
    return stations.assign(x_m=x_m, y_m=y_m, azimuth_deg=stations["azimuth_deg"] + road_from_east_deg)
