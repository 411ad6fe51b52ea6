"""Stations on a map: a triangle for one that sends all round, a wedge for a sector, and their ids.

A table of stations has the columns `id`, `x_m`, `y_m` and `azimuth_deg`, which is empty for one that is no sector.
"""

import math
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Affine2D, Bbox, IdentityTransform

from cosim.report.cells import direction_of
from cosim.report.figures.layout import text_size_pt
from scheduler.arrays import Floats
from scheduler.radio.sites import sites_of

HALO = withStroke(linewidth=2, foreground="white")
"""Keeps text readable on top of a map."""

# Symbols keep their size whatever the map's scale. This is a wedge's length, in points.
_WEDGE_PT = 8.0
# About the beam width of 3GPP's sector antenna.
_WEDGE_DEG = 65.0
# From a triangle's middle to its corners, in lengths of a wedge.
_TRIANGLE_RADIUS = 0.6
# An id's font, relative to the usual one.
_ID_SCALE = 0.75
_ID_GAP_PT = 1.5


def draw_stations(axes: Axes, stations: pd.DataFrame, colors: str | Sequence[str] = "black") -> None:
    """Draw each station's symbol, filled with its colour. A white one gets a black outline, and others a white one."""
    fills = [colors] * len(stations) if isinstance(colors, str) else list(colors)
    symbols = PathCollection(
        [_symbol(azimuth_deg) for azimuth_deg in stations["azimuth_deg"].to_numpy(dtype=float)],
        sizes=((_WEDGE_PT * _scales(stations)) ** 2).tolist(),
        offsets=stations[["x_m", "y_m"]].to_numpy(dtype=float),
        offset_transform=axes.transData,
        transform=IdentityTransform(),
        facecolors=fills,
        edgecolors=["white" if fill == "black" else "black" for fill in fills],
        linewidths=0.7,
        zorder=5,
    )
    axes.add_collection(symbols, autolim=False)


def station_keys(stations: pd.DataFrame, which: str = "a", color: str = "black") -> dict[str, Artist]:
    """A legend's key for each kind of symbol among these stations. `which` starts its label, as "a new" would."""
    style: dict[str, Any] = {"mfc": color, "mec": "black", "mew": 0.5, "ls": "none"}
    keys: dict[str, Artist] = {}
    if stations["azimuth_deg"].isna().any():
        keys[f"{which} station"] = Line2D([], [], marker="^", ms=5, **style)
    if stations["azimuth_deg"].notna().any():
        keys[f"{which} sector"] = Line2D([], [], marker=_symbol(90), ms=2 * _WEDGE_PT, **style)
    return keys


def name_stations(axes: Axes, stations: pd.DataFrame, size_pt: Floats) -> None:
    """Write the ids of the stations in view. One that would cover an earlier one is left out.

    Parameters
    ----------
    axes : Axes
        A map whose limits are set.
    stations : DataFrame
    size_pt : ndarray [xy]
        About how large the map will be, in points. The figure has not been laid out yet, so the axes cannot say.
    """
    font_pt = _ID_SCALE * matplotlib.rcParams["font.size"]
    taken: list[Bbox] = []
    for station in stations.to_dict("records"):
        place_m = (station["x_m"], station["y_m"])
        if not axes.viewLim.contains(*place_m):
            continue
        name = str(station["id"])
        half_pt = np.array(text_size_pt(name, font_pt)) / 2
        offset_pt = _offset_pt(station["azimuth_deg"], half_pt)
        middle_pt = axes.transLimits.transform(place_m) * size_pt + offset_pt
        box = Bbox([middle_pt - half_pt, middle_pt + half_pt])
        if not box.count_overlaps(taken):
            taken.append(box)
            axes.annotate(
                name,
                place_m,
                xytext=tuple(offset_pt),
                textcoords="offset points",
                ha="center",
                va="center",
                size=font_pt,
                path_effects=[HALO],
                zorder=7,
                in_layout=False,
            )


def _scales(stations: pd.DataFrame) -> Floats:
    """[station]: 1, but less for one whose symbol would hide an earlier one's, as that of a second carrier would."""
    site = sites_of(stations[["x_m", "y_m"]].to_numpy(dtype=float))
    alike = stations.assign(site=site).groupby(["site", "azimuth_deg"], dropna=False)["x_m"]
    return np.asarray(1 - alike.cumcount() / (alike.transform("size") + 1), dtype=float)


def _symbol(azimuth_deg: float) -> Path:
    """Its origin is the station's place, and its unit the length of a wedge."""
    if math.isnan(azimuth_deg):
        return Path.unit_regular_polygon(3).transformed(Affine2D().scale(_TRIANGLE_RADIUS))
    from_east_deg = 90 - azimuth_deg
    return Path.wedge(from_east_deg - _WEDGE_DEG / 2, from_east_deg + _WEDGE_DEG / 2)


def _offset_pt(azimuth_deg: float | None, half_pt: Floats) -> Floats:
    """From a station to the middle of its id, whose half size is `half_pt` [xy]: past its wedge, or above it."""
    if azimuth_deg is None or math.isnan(azimuth_deg):
        return np.array([0, _WEDGE_PT * _TRIANGLE_RADIUS + _ID_GAP_PT + half_pt[1]])
    return np.asarray(direction_of(azimuth_deg) * (_WEDGE_PT + _ID_GAP_PT + half_pt))
