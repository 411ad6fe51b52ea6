"""A placement's figures: where the stations stand, and what each number of them reaches."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from cosim.report.cells import Cells
from cosim.report.figures.chart import Chart
from cosim.report.figures.ground import draw_ground, ground_keys
from cosim.report.figures.layout import (
    by_scheduler,
    count_lines,
    keep_within,
    keys_of,
    letters_across,
    panels,
    set_panel_title,
    single,
    usual_size_pt,
    wrapped,
)
from cosim.report.figures.looks import Looks
from cosim.report.figures.stations import draw_stations, name_stations, station_keys
from cosim.report.figures.style import GREY
from cosim.report.ground import RoadMap, box_around, widened
from cosim.report.words import count_of, trips_judged
from cosim.results.figure_names import PlaceFigure
from cosim.results.metrics import METRICS
from cosim.studies.place.load import Placement
from cosim.studies.place.measures import score
from scheduler.arrays import Floats

_TARGET_LINE: dict[str, Any] = {"color": "black", "ls": ":", "lw": 0.8}
_ANSWER_RING: dict[str, Any] = {"marker": "o", "ms": 10, "mfc": "none", "mew": 0.8, "ls": "none"}
_REACH: dict[str, Any] = {"color": GREY, "linestyle": "--", "lw": 0.5}
_FAILURES: dict[str, Any] = {"color": "#D55E00", "alpha": 0.6}
_KEPT_COLOR = "white"
_NEW_COLOR = "black"
# The diameter, in points, of the circle where most trips fail.
_LARGEST_CIRCLE_PT = 10
# The map reaches this many radii past the outermost station, so that it shows the whole of every cell.
_MARGIN_RADII = 1.1
# A lone site with no radius still gets a map that shows its surroundings.
_SMALLEST_MAP_M = 1000.0
# The maps together take this share of their figure's width. Each is at most this many times the usual figure's height.
_MAPS_SHARE = 0.88
_HIGHEST_MAP = 1.5
_CORNERS_IN_A_QUARTER = 32


def charts(found: Placement, road: RoadMap, looks: Looks) -> Iterator[Chart]:
    """The figures of a placement, for the schedulers in `looks`. Each of them must have an answer."""
    yield _sites_chart(found, road, looks)
    yield _number_chart(found, looks)


def stations_of_answer(found: Placement, scheduler: str) -> pd.DataFrame:
    """The rows of `stations.csv` that are this scheduler's answer. Each has an `id`, and says whether it is `kept`."""
    stations = found.stations
    size = found.info["answers"][scheduler]["stations"]
    is_answer = (stations["scheduler"] == scheduler) & (stations["stations"] == size)
    own: pd.DataFrame = stations[is_answer].reset_index(drop=True)
    # A folder from before stations had ids numbers them, as a run does.
    return own.assign(id=own["id"].fillna(own.index.to_series()).astype(str), kept=own["kept"].eq(True))


def _noun(found: Placement) -> str:
    return "site" if found.info.get("has_sectors") else "station"


def _number_chart(found: Placement, looks: Looks) -> Chart:
    layouts = found.layouts[found.layouts["scheduler"].isin(list(looks))]
    metric = METRICS[found.measures[0]]
    y_label = metric.label if len(found.measures) == 1 else "Satisfied or finished, the lesser (%)"
    if found.info["demand"].get("classes") and metric.unit == "%":
        y_label = "Trips that succeed, in the worst class (%)"
    x_label = f"{_noun(found).capitalize()}s"
    if found.info.get("kept"):
        x_label += f", counting the {found.info['kept']} kept"
    table = layouts[["scheduler", "stations"]].assign(
        value=[score(row) for row in layouts.to_dict("records")],
        is_answer=layouts.index.isin([found.answer(name).name for name in looks]),
    )
    target_pct = found.info["target_pct"] if metric.unit == "%" else None
    return Chart(
        name=PlaceFigure.STATIONS,
        caption=f"Each marker is a full run. The lines join the best of each size.{trips_judged(layouts['trips'])}",
        table=table,
        draw=partial(_draw_against_number, looks=looks, x_label=x_label, y_label=y_label, target_pct=target_pct),
    )


def _sites_chart(found: Placement, road: RoadMap, looks: Looks) -> Chart:
    parts = [stations_of_answer(found, name).assign(what="station", trips=0) for name in looks]
    caption = "The stations of each scheduler's answer."
    failures = found.failures[found.failures["scheduler"].isin(list(looks))]
    if not failures.empty:
        parts.append(failures.assign(what="failure"))
        caption += (
            " Circles show where unsatisfied trips stall, and where those with late downloads start. A circle's area "
            "is the number of trips that fail at that place. One trip may stall at several."
        )
    titles = {name: f"{name}: {count_of(found.info['answers'][name]['stations'], _noun(found))}" for name in looks}
    return Chart(
        name=PlaceFigure.SITES,
        caption=caption,
        table=pd.concat(parts)[["scheduler", "what", "x_m", "y_m", "trips", "id", "azimuth_deg", "kept"]],
        draw=partial(_draw_sites, titles=titles, road=road, radius_m=found.info["radius_m"] or math.inf),
        is_wide=True,
    )


def _draw_against_number(
    table: pd.DataFrame, looks: Looks, x_label: str, y_label: str, target_pct: float | None
) -> Figure:
    keys = keys_of(looks)
    keys["the answer"] = Line2D([], [], color="black", **_ANSWER_RING)
    if table.duplicated(["scheduler", "stations"]).any():
        keys["hollow: not the best"] = Line2D([], [], color="black", marker="s", mfc="none", mew=0.6, ls="none")
    if target_pct:
        keys[f"target, {target_pct:g}%"] = Line2D([], [], **_TARGET_LINE)
    figure, axes = single(keys, x_label, y_label)
    for _, look, own in by_scheduler(table, looks):
        axes.plot(own["stations"], own["value"], **look.line(ls="none", mfc="none", mec=look.color, mew=0.6))
        best_of_each_size = own.groupby("stations")["value"].max()
        axes.plot(best_of_each_size, **look.line())
        answer = own[own["is_answer"]]
        axes.plot(answer["stations"], answer["value"], color=look.color, clip_on=False, **_ANSWER_RING)
    if target_pct:
        axes.axhline(target_pct, **_TARGET_LINE)
    keep_within(axes.yaxis, 0, 100 if target_pct else math.inf)
    axes.set_xlim(table["stations"].min() - 0.5, table["stations"].max() + 0.5)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return figure


def _draw_sites(table: pd.DataFrame, titles: dict[str, str], road: RoadMap, radius_m: float) -> Figure:
    """A map for each scheduler. `titles` has theirs, by label."""
    corners_m = _view_m(table, radius_m)
    width_m, depth_m = np.ptp(corners_m, axis=0)
    # The taller the map, the more panels stand side by side.
    columns = min(max(round(depth_m / width_m * 3), 1), len(titles), 3)
    rows = math.ceil(len(titles) / columns)
    usual_width_pt, usual_height_pt = usual_size_pt()
    points_per_m = min(2 * _MAPS_SHARE * usual_width_pt / columns / width_m, _HIGHEST_MAP * usual_height_pt / depth_m)
    size_pt = points_per_m * np.array([width_m, depth_m])
    titles = {name: wrapped(title, letters_across(1.6 / columns)) for name, title in titles.items()}
    figure, all_axes = panels(
        len(titles),
        _map_keys(table, radius_m) | ground_keys(corners_m, road),
        height=rows * size_pt[1] / usual_height_pt,
        more_lines=4 + rows * (max(map(count_lines, titles.values())) + 0.5),  # The x axis takes the first lines.
        widen=2,
        columns=columns,
    )

    most_trips = max(int(table["trips"].max()), 1)
    for axes, (name, title) in zip(all_axes, titles.items(), strict=True):
        own = table[table["scheduler"] == name]
        stations = own[own["what"] == "station"]
        failures = own[own["what"] == "failure"]
        draw_ground(axes, corners_m, road)
        _draw_reach(axes, stations[["x_m", "y_m"]].to_numpy(dtype=float), radius_m)
        draw_stations(axes, stations, [_KEPT_COLOR if is_kept else _NEW_COLOR for is_kept in stations["kept"]])
        name_stations(axes, stations.sort_values("kept", kind="stable"), size_pt)  # The new ones matter most.
        areas = _LARGEST_CIRCLE_PT**2 * failures["trips"] / most_trips
        axes.scatter(failures["x_m"], failures["y_m"], s=areas, lw=0, zorder=4.5, **_FAILURES)
        set_panel_title(axes, title)
    for axes in all_axes[-columns:]:
        axes.set_xlabel("x (m)")
    for axes in all_axes[::columns]:
        axes.set_ylabel("y (m)")
    return figure


def _view_m(table: pd.DataFrame, radius_m: float) -> Floats:
    """The box [lower left and upper right, xy] around all stations and failures, with room for the cells."""
    corners_m = box_around(table[["x_m", "y_m"]].to_numpy(dtype=float))
    cells = Cells.around(table[table["what"] == "station"][["x_m", "y_m"]].to_numpy(dtype=float), radius_m)
    typical_radius_m = cells.typical_radius_m(extent_m=max(np.ptp(corners_m, axis=0).max(), _SMALLEST_MAP_M))
    return widened(corners_m, _MARGIN_RADII * typical_radius_m)


def _map_keys(table: pd.DataFrame, radius_m: float) -> dict[str, Artist]:
    stations = table[table["what"] == "station"]
    is_kept = stations["kept"].astype(bool)
    keys = station_keys(stations[~is_kept], "a new" if is_kept.any() else "a", _NEW_COLOR)
    keys |= station_keys(stations[is_kept], "a kept", _KEPT_COLOR)
    if math.isfinite(radius_m):
        keys[f"the reach, {radius_m:g} m"] = Line2D([], [], **_REACH)
    most_trips = int(table["trips"].max())
    # Two circles of different sizes read as a scale. One alone would read as a total.
    for trips in sorted({most_trips // 4 or 1, most_trips} if most_trips else ()):
        diameter_pt = _LARGEST_CIRCLE_PT * math.sqrt(trips / most_trips)
        circle = Line2D([], [], marker="o", ms=diameter_pt, ls="none", mew=0, **_FAILURES)
        keys[f"{count_of(trips, 'trip')} failing at one place"] = circle
    return keys


def _draw_reach(axes: Axes, stations_m: Floats, radius_m: float) -> None:
    """Outline all that is within the radius of any of the stations [station, xy]. No vehicle beyond joins a cell."""
    if math.isfinite(radius_m):
        area = shapely.MultiPoint(stations_m).buffer(radius_m, quad_segs=_CORNERS_IN_A_QUARTER)
        outlines_m = [shapely.get_coordinates(ring) for ring in shapely.get_parts(area.boundary)]
        axes.add_collection(LineCollection(outlines_m, zorder=4, **_REACH), autolim=False)
