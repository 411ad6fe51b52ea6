"""Reading the course of a line, such as a shuttle's, from a GIS file or a table of points."""

from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import shapely

from cosim.errors import InputError
from cosim.importing.counts import refuse_places_off_the_globe
from cosim.traffic.geo import could_be_degrees
from cosim.traffic.sites import crs
from cosim.traffic.sites.gis import gis_suffix, read_layers
from cosim.traffic.tables.columns import Role, TableSpec
from cosim.traffic.tables.coordinates import X, Y
from cosim.traffic.tables.reader import read_table
from scheduler.arrays import Floats

_MOST_BYTES = 1 << 26
_SPEC = TableSpec(
    roles={
        "lon": replace(X, names="lon longitude lng long shapeptlon stoplon x"),
        "lat": replace(Y, names="lat latitude shapeptlat stoplat y"),
        "order": Role("order sequence seq shapeptsequence stopsequence"),
    }
)


def read_line(path: Path) -> Floats:
    """The line's points [point, (longitude, latitude)], in the order in which they are driven.

    Parameters
    ----------
    path : Path
        GeoJSON, KML, a GeoPackage or a Shapefile, with one line or with points. Or a table with `lon` and `lat`, whose
        rows are in order, or have a column `order`.
    """
    suffix = gis_suffix(path)
    lonlat = _from_gis(path, suffix) if suffix else _from_table(path)
    if len(np.unique(lonlat, axis=0)) < 2:
        raise InputError(f"{path}: a line needs at least two different points.")
    return lonlat


def _from_table(path: Path) -> Floats:
    table = read_table(path, _SPEC, _MOST_BYTES)
    refuse_places_off_the_globe(table)
    rows = table.rows
    if "order" in rows:
        is_unclear = rows["order"].isna() | rows["order"].duplicated()
        if is_unclear.any():
            problem = f"its {table.columns['order'].name} is missing, or is that of an earlier row"
            raise table.error(f"{problem}. A file holds one line.", rows.index[int(is_unclear.argmax())])
        rows = rows.sort_values("order")
    return rows[["lon", "lat"]].to_numpy(dtype=float)


def _from_gis(path: Path, suffix: str) -> Floats:
    """The file's line, or else its points. Points beside a line, such as its stops, are left out."""
    layers = read_layers(path, suffix)
    for dimensions in (1, 0):
        found = [
            (layer.crs, shape)
            for layer in layers
            for shape in layer.shapes
            if shape is not None and shapely.get_dimensions(shape) == dimensions
        ]
        if found:
            break
    else:
        raise InputError(f"{path}: it has no line and no points.")

    shapes = [shape for _, shape in found]
    xy = _joined(path, shapes) if dimensions else shapely.get_coordinates(shapes)
    system = found[0][0]
    if system and crs.is_on_globe(system):
        xy = crs.to_lonlat(path, xy, system)
    if not could_be_degrees(xy):
        raise InputError(f"{path}: its points are no longitudes and latitudes. Export it in WGS 84 (EPSG:4326).")
    return xy


def _joined(path: Path, lines: list[shapely.Geometry]) -> Floats:
    """The points [point, xy] of some pieces that make up one line."""
    pieces = [shapely.get_coordinates(piece) for piece in shapely.get_parts(lines)]
    if all(np.array_equal(before[-1], after[0]) for before, after in pairwise(pieces)):
        return np.concatenate(pieces)
    merged = shapely.line_merge(shapely.MultiLineString(pieces), directed=True)
    if not isinstance(merged, shapely.LineString):
        problem = f"it has {len(pieces)} lines that do not join, each from where the one before it ends"
        raise InputError(f"{path}: {problem}. Merge them into one, or give each its own --line.")
    return shapely.get_coordinates(merged)
