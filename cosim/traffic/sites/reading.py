"""A user's list of places: a table, or SUMO's points of interest."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from cosim.errors import InputError
from cosim.scenario.schema import METRES_PER_UNIT, Trace
from cosim.sumo_install import SUMO_TRUE
from cosim.textfiles import parse_xml, read_text, xml_root
from cosim.traffic.geo import could_be_degrees
from cosim.traffic.maps.frame import MAX_MAP_BYTES, location_of, to_traffic
from cosim.traffic.maps.net import lane_shapes_m
from cosim.traffic.source import Traffic
from cosim.traffic.traces import layout, names, values
from scheduler.arrays import Floats, Point

MAX_SITES = 5000
_MAX_TABLE_BYTES = 1 << 24


class Sites(NamedTuple):
    path: Path
    plain: list[Point]
    """In the traffic's own coordinates."""
    degrees: list[Point]
    on_lanes: list[tuple[str, float, float]]
    """A lane, how far along it, and how far to its left."""

    def in_metres(self, traffic: Traffic) -> Floats:
        """[site, xy], in the traffic's metres."""
        location, parts_m = location_of(traffic.net_file) if traffic.net_file else None, []
        if self.plain:
            xy = np.array(self.plain)
            # Metres that are all within a degree or two, with many decimals, are no sites for stations.
            if (
                not traffic.frame
                and could_be_degrees(xy)
                and np.ptp(xy, axis=0).max() < 2
                and (xy.round(2) != xy).any()
            ):
                raise InputError(f"{self.path}: these look like degrees, not metres. Call the columns lon and lat.")
            parts_m.append(
                to_traffic(self.path, xy, bool(traffic.frame) and could_be_degrees(xy), location, traffic.frame)
            )
        if self.degrees:
            parts_m.append(to_traffic(self.path, np.array(self.degrees), True, location, traffic.frame))
        if self.on_lanes:
            parts_m.append(to_traffic(self.path, self._along_lanes_m(traffic), False, location, traffic.frame))
        return np.nan_to_num(np.concatenate(parts_m), nan=1e9, posinf=1e9, neginf=1e9)

    def _along_lanes_m(self, traffic: Traffic) -> Floats:
        shapes_m, found_m = lane_shapes_m(traffic.net_file) if traffic.net_file else {}, []
        for lane, along_m, left_m in self.on_lanes:
            if lane not in shapes_m:
                raise InputError(f"{self.path}: the traffic's network has no lane {lane!r}. Give that point's x and y.")
            line = shapely.LineString(shapes_m[lane])
            found_m.append((line.offset_curve(left_m) if left_m else line).interpolate(along_m).coords[0])
        return np.array(found_m)


def read_sites(path: Path) -> Sites:
    sites = _read_points(path) if xml_root(path) else _read_table(path)
    if not 0 < (count := len(sites.plain) + len(sites.degrees) + len(sites.on_lanes)) <= MAX_SITES:
        raise InputError(f"{path}: it has {count:,} sites, and must have from 1 to {MAX_SITES:,}.")
    if sites.degrees and not could_be_degrees(np.array(sites.degrees)):
        raise InputError(f"{path}: these are no longitudes and latitudes. For metres, call the columns x and y.")
    return sites


def _read_points(path: Path) -> Sites:
    sites = Sites(path, [], [], [])

    def element(name: str, has: dict[str, str]) -> None:
        if name != "poi":
            return
        if has.keys() >= {"x", "y"}:
            (sites.degrees if has.get("geo", "").lower() in SUMO_TRUE else sites.plain).append(
                (float(has["x"]), float(has["y"]))
            )
        elif has.keys() >= {"lon", "lat"}:
            sites.degrees.append((float(has["lon"]), float(has["lat"])))
        elif has.keys() >= {"lane", "pos"}:
            sites.on_lanes.append((has["lane"], float(has["pos"]), float(has.get("posLat", 0))))
        else:
            raise ValueError("this <poi> has neither x and y, nor lon and lat, nor lane and pos")

    for _ in parse_xml(path, MAX_MAP_BYTES, element):
        pass
    return sites


def _read_table(path: Path) -> Sites:
    text, settings = read_text(path, _MAX_TABLE_BYTES), Trace.model_validate({"file": str(path)})
    found = layout.find_layout(text, settings, least=2)
    columns = names.assign_roles(["x", "y"] if found.names == ["1", "2"] else found.names, settings) if found else {}
    if not found or not columns.keys() >= {"x", "y"}:
        seen = f" It has {', '.join(found.names[:30])[:300]}." if found else ""
        raise InputError(f"{path}: a table of sites needs the columns x and y, or lon and lat.{seen}")
    x, y, header = columns["x"], columns["y"], list(map(names.plain, found.names))
    if x.unit != y.unit or x.unit not in (None, "deg", *METRES_PER_UNIT):
        raise InputError(f"{path}: cannot tell one unit from the columns {x.name!r} and {y.name!r}. Use x_m and y_m.")
    if max(header.count(names.plain(column.name)) for column in (x, y)) > 1:
        raise InputError(f"{path}: two columns have the same name. Rename one.")
    rows = {}
    for number, line in list(enumerate(text.rstrip("\x1a").split("\n"), 1))[found.skipped_lines :]:
        row = layout.split(line, found.separator)
        is_comment = line.startswith("#") and layout.count_numbers(row) < 2
        if any(row) and not is_comment and list(map(names.plain, row)) != header:
            if any(row[len(header) :]) or len(row) < min(
                max(x.place, y.place) + 2, len("|".join(header).rstrip("|").split("|"))
            ):
                raise InputError(f"{path}, line {number}: its fields do not fit the columns. Correct or remove it.")
            if {"total", "totals", "sum"} & {*map(names.plain, row)}:
                raise InputError(f"{path}, line {number}: this seems to be a total, and no site. Remove or rename it.")
            rows[number] = row[x.place], row[y.place]
    fields = pd.Series([field for row in rows.values() for field in row], dtype=str)
    try:
        xy = values.parse_numbers(fields, layout.decimal_mark(fields))[0].reshape(-1, 2)
    except ValueError as error:
        raise InputError(f"{path}: {str(error).partition('. Set')[0]}. Write the numbers as 1234.5.") from error
    for number in np.array(list(rows))[~np.isfinite(xy).all(axis=1)]:
        raise InputError(f"{path}, line {number}: {' and '.join(map(repr, rows[number]))} are not both numbers.")
    points = [(east, north) for east, north in (xy * METRES_PER_UNIT.get(x.unit or "m", 1.0)).tolist()]
    return Sites(path, [], points, []) if x.unit == "deg" else Sites(path, points, [], [])
