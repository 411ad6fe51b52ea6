"""A calibration's figures: where the fitted radio errs, and its values beside the measured ones."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from cosim.report.figures.chart import Chart
from cosim.report.figures.layout import panels, single
from cosim.report.figures.stations import HALO
from cosim.results.figure_names import CalibrateFigure
from cosim.studies.calibrate.load import Calibration
from scheduler.arrays import length

_AXIS_LABELS = {"rsrp_dbm": "RSRP (dBm)", "sinr_db": "SINR (dB)"}
# By the start of their columns' names.
_LINES: dict[str, dict[str, Any]] = {
    "": {"label": "measured", "color": "black", "lw": 0.8},
    "predicted_": {"label": "predicted, with the fit", "color": "#0072B2"},
    "plain_": {"label": "predicted by the plain law", "color": "#E69F00", "ls": "--", "lw": 0.8},
}
_STATION: dict[str, Any] = {"color": "black", "marker": "^", "mec": "white", "mew": 0.5, "ms": 5, "ls": "none"}
# The map's colours end at this error, and it shows at most so many points.
_LARGEST_ERROR_DB = 12
_MOST_ON_MAP = 20_000
# Rows that follow each other belong to one drive, unless they are further apart than this.
_LONGEST_STEP_M = 200.0
_MOST_ALONG_DRIVE = 600
_PERCENTILES = np.arange(0.5, 100, 0.5)
_SHOWN = {"test": "the test's points", "squares": "the points, each predicted while its square was held out"}


def charts(found: Calibration, worst: pd.DataFrame) -> Iterator[Chart]:
    """The figures of a calibration that has points. The `worst` stations are numbered on the map."""
    points = found.points
    shown = _SHOWN[found.info["shown"]]
    quantities = [name for name in _AXIS_LABELS if points[name].notna().any()]
    yield Chart(
        name=CalibrateFigure.MAP,
        caption=f"The fitted model's error in RSRP at {shown}. The numbers mark the stations that fit worst.",
        table=_map_table(points, found.stations, worst),
        draw=_draw_map,
        is_wide=True,
    )
    yield Chart(
        name=CalibrateFigure.DRIVE,
        caption="Along one drive: the longest stretch of rows that follow each other on the road.",
        table=_one_drive(points),
        draw=partial(_draw_drive, quantities=quantities),
        is_wide=True,
    )
    for name, quantity in zip((CalibrateFigure.RSRP, CalibrateFigure.SINR), quantities, strict=False):
        own = points.dropna(subset=quantity)
        percentiles = {start + quantity: np.percentile(own[start + quantity], _PERCENTILES) for start in _LINES}
        yield Chart(
            name=name,
            caption=f"The distribution over {shown}. A prediction is a mean, so it spreads less than readings do.",
            table=pd.DataFrame({"cdf": _PERCENTILES / 100, **percentiles}),
            draw=partial(_draw_cdf, quantity=quantity),
        )


def _map_table(points: pd.DataFrame, stations: pd.DataFrame, worst: pd.DataFrame) -> pd.DataFrame:
    thinned = points.iloc[:: len(points) // _MOST_ON_MAP + 1]
    drives = thinned[["x_m", "y_m"]].assign(what="point", error_db=thinned["predicted_rsrp_dbm"] - thinned["rsrp_dbm"])
    ranks = pd.Series(np.arange(len(worst)) + 1, index=worst.index)
    masts = stations[["x_m", "y_m"]].assign(what="station", rank=ranks)
    return pd.concat([drives, masts])[["what", "x_m", "y_m", "error_db", "rank"]]


def _one_drive(points: pd.DataFrame) -> pd.DataFrame:
    """The start of the stretch that covers the longest way, with the distance along it."""
    xy_m = points[["x_m", "y_m"]].to_numpy(dtype=float)
    step_m = length(np.diff(xy_m, axis=0, prepend=xy_m[:1]))
    is_jump = step_m > _LONGEST_STEP_M
    step_m[is_jump] = 0
    stretch = is_jump.cumsum()
    rows = np.flatnonzero(stretch == np.bincount(stretch, step_m).argmax())[:_MOST_ALONG_DRIVE]
    return points.iloc[rows].assign(distance_km=step_m[rows].cumsum() / 1000)


def _keys() -> dict[str, Any]:
    return {line["label"]: Line2D([], [], **line) for line in _LINES.values()}


def _draw_map(table: pd.DataFrame) -> Figure:
    keys = {"a measured station, where it is listed": Line2D([], [], **_STATION)}
    figure, (axes,) = panels(1, keys, height=2, widen=2)
    points = table[table["what"] == "point"]
    stations = table[table["what"] == "station"]
    # A grey edge keeps the points with no error, which are nearly white, in sight.
    axes.scatter(points["x_m"], points["y_m"], s=9, c="#999999", lw=0, rasterized=True)
    colours: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -_LARGEST_ERROR_DB, "vmax": _LARGEST_ERROR_DB}
    dots = axes.scatter(points["x_m"], points["y_m"], s=5, c=points["error_db"], lw=0, rasterized=True, **colours)
    axes.plot(stations["x_m"], stations["y_m"], **_STATION)
    for place_m, ranks in stations.dropna(subset="rank").groupby(["x_m", "y_m"])["rank"]:
        label = ", ".join(f"{rank:.0f}" for rank in sorted(ranks))
        x_m, y_m = np.array(place_m, dtype=float)
        axes.annotate(label, (x_m, y_m), xytext=(3, 3), textcoords="offset points", path_effects=[HALO])
    figure.colorbar(dots, label="Predicted less measured RSRP (dB)", extend="both", shrink=0.7)
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.ticklabel_format(style="plain")
    axes.grid(False)
    return figure


def _draw_drive(table: pd.DataFrame, quantities: list[str]) -> Figure:
    figure, all_axes = panels(len(quantities), _keys(), height=0.7 * len(quantities), widen=2, share_y=False)
    for axes, quantity in zip(all_axes, quantities, strict=True):
        for start, line in _LINES.items():
            axes.plot(table["distance_km"], table[start + quantity], **line)
        axes.set_ylabel(_AXIS_LABELS[quantity])
    all_axes[-1].set_xlabel("Distance along the drive (km)")
    return figure


def _draw_cdf(table: pd.DataFrame, quantity: str) -> Figure:
    figure, axes = single(_keys(), _AXIS_LABELS[quantity], "CDF")
    for start, line in _LINES.items():
        axes.plot(table[start + quantity], table["cdf"], **line)
    axes.set_ylim(0, 1)
    return figure
