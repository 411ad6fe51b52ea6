"""The report of a placement: the fields of page/place.html, and its figures."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from cosim.report.class_table import class_columns
from cosim.report.figures import place as figures
from cosim.report.figures.chart import Content
from cosim.report.figures.looks import chosen_looks
from cosim.report.ground import read_road_map
from cosim.results.stored_tables import reporting_damage
from cosim.studies.place.load import Placement, load_placement
from scheduler.radio.sites import sites_of

# A city may keep hundreds of sites, which would push the map out of sight. New ones are always listed.
_MOST_KEPT_LISTED = 10


class Site(NamedTuple):
    """One mast of an answer."""

    ids: list[str]
    """Of its stations."""
    azimuths_deg: list[float]
    """Of those that are sectors."""
    is_kept: bool
    x_m: float
    y_m: float
    lon: float
    """NaN, like `lat`, unless the traffic lies on the globe."""
    lat: float


class Sites(NamedTuple):
    """The sites of one answer."""

    listed: list[Site]
    """The new ones come first."""
    unlisted: int


def content(folder: Path, schedulers: Sequence[str] | None) -> Content:
    """What the report of the placement in `folder` shows, of these schedulers or with None of all."""
    found = load_placement(folder)
    info: dict[str, Any] = {"kept": 0, "has_sectors": False, "in_degrees": False} | found.info
    wanted_looks = chosen_looks(info["schedulers"], schedulers, info)
    looks = {name: look for name, look in wanted_looks.items() if name in info["answers"]}
    with reporting_damage(folder):
        charts = list(figures.charts(found, read_road_map(folder), looks)) if looks else []
        # A scheduler for which nothing was found has no command, and no sites to recommend.
        commands = {name: command for name, command in found.commands(Path()).items() if name in looks}
        classes = _classes(found, list(looks))
        fields = {
            "title": f"Stations for {Path(info['scenario']).name}",
            "info": info,
            "sentences": found.sentences(list(wanted_looks)),
            "left_out": [name for name in info["answers"] if name not in looks],
            "sites": {name: _sites(figures.stations_of_answer(found, name)) for name in commands},
            "looks": looks,
            "classes": classes,
            "class_columns": class_columns(classes),
            "columns": found.shown_columns,
            "commands": list(commands.values()),
            "layouts": _layouts(found, list(looks), answered=list(commands)),
        }
    return Content(fields=fields, charts=charts, labels=[*looks, *found.stations["id"].dropna()])


def _sites(stations: pd.DataFrame) -> Sites:
    sites = []
    for _, own in stations.groupby(sites_of(stations[["x_m", "y_m"]].to_numpy(dtype=float)), sort=False):
        first = own.iloc[0]
        site = Site(
            ids=own["id"].tolist(),
            azimuths_deg=own["azimuth_deg"].dropna().tolist(),
            is_kept=bool(first["kept"]),
            x_m=first["x_m"],
            y_m=first["y_m"],
            lon=first.get("lon", math.nan),
            lat=first.get("lat", math.nan),
        )
        sites.append(site)
    new = [site for site in sites if not site.is_kept]
    kept = [site for site in sites if site.is_kept]
    return Sites(listed=new + kept[:_MOST_KEPT_LISTED], unlisted=len(kept[_MOST_KEPT_LISTED:]))


def _classes(found: Placement, schedulers: list[str]) -> list[dict[Any, Any]]:
    """For each of these schedulers' answers, the row of each class that has vehicles. Empty if no class is named."""
    if not found.info["demand"].get("classes"):
        return []
    return [row for name in schedulers for row in found.classes_of(name).to_dict("records") if row["vehicles"]]


def _layouts(found: Placement, schedulers: list[str], answered: list[str]) -> list[dict[Any, Any]]:
    """These schedulers' rows of `layouts.csv`. The answers of those that are `answered` have a `remark`."""
    has_target = not found.info["stations"]
    remarks = {}
    for name in answered:
        answer = found.answer(name)
        remarks[answer.name] = "the best" if has_target and not answer["meets_target"] else "the answer"
    layouts = found.layouts[found.layouts["scheduler"].isin(schedulers)]
    return layouts.assign(remark=[remarks.get(index, "") for index in layouts.index]).to_dict("records")
