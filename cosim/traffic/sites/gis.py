"""GeoJSON, KML, GeoPackage and Shapefile, through GDAL.

GDAL also knows formats that only point to other files or to servers, and tells a format by a file's content. So it is
handed nothing but a copy of a file that is plainly one of these four.
"""

import json
import tempfile
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from cosim.errors import InputError
from cosim.scenario.shapefiles import shapefile_parts
from cosim.textfiles import first_block, parse_xml, read_blocks, read_text, xml_root
from cosim.traffic.sites.columns import recognize
from cosim.traffic.sites.sheet import MAX_FILE_BYTES, Rows, Sheet, columns_of

_GEOJSON_TYPES = ("FeatureCollection", "Feature", "Point", "LineString", "MultiLineString")
_SUFFIX_BY_START = {b"SQLite format 3\0": ".gpkg", b"\0\0\x27\x0a": ".shp"}
_ZIP_START = b"PK\x03\x04"
# Byte-order marks and white space.
_BEFORE_TEXT = b"\xef\xbb\xbf\xff\xfe\0 \t\r\n"
# GDAL gives every placemark these fields.
_KML_FIELDS = ("description", "timestamp", "begin", "end", "altitudeMode", "tessellate", "extrude", "visibility")
_KML_DRAWING_FIELDS = ("drawOrder", "icon", "snippet")


class Layer(NamedTuple):
    """A layer's shapes, each with its attributes as text."""

    name: str
    crs: str | None
    shapes: list[shapely.Geometry | None]
    records: list[dict[str, str]]

    @property
    def has_points(self) -> bool:
        """Whether any shape is a point."""
        return bool((shapely.get_dimensions(self.shapes) == 0).any())


def gis_suffix(path: Path) -> str | None:
    """The usual suffix of a file's format, by its content, or None if it is no GIS file. A ZIP archive is refused."""
    start = first_block(path)
    if start.startswith(_ZIP_START):
        fix = "Unpack it. Save a workbook as CSV, and a KMZ file as KML."
        raise InputError(f"{path}: this is a ZIP archive, which cosim does not read. {fix}")
    for mark, suffix in _SUFFIX_BY_START.items():
        if start.startswith(mark):
            return suffix
    if start.lstrip(_BEFORE_TEXT).startswith(b"{"):
        return ".geojson"
    root = xml_root(path) or ""
    return ".kml" if root.rpartition(":")[2] == "kml" else None


def read_layers(path: Path, suffix: str) -> list[Layer]:
    """Read each layer that has shapes, from a file whose `gis_suffix` is `suffix`."""
    with tempfile.TemporaryDirectory(prefix="cosim-") as folder:
        copy = Path(folder, "sites").with_suffix(suffix)
        _copy(path, copy)
        return _read_layers(path, copy)


def read_gis(path: Path, suffix: str) -> Sheet:
    """Read a file's points, with their attributes as columns. Lines and areas are left out, with a note.

    Parameters
    ----------
    path : Path
    suffix : {".geojson", ".kml", ".gpkg", ".shp"}
        The file's format, whatever its name.
    """
    layers = read_layers(path, suffix)
    with_points = [layer for layer in layers if layer.has_points]
    if not with_points:
        raise InputError(f"{path}: it has no points. A site is a point, and not a line or an area.")
    # The folders of a KML file are read as layers, but they only sort its placemarks.
    if suffix != ".kml":
        if len(with_points) > 1:
            names = ", ".join(layer.name for layer in with_points)
            raise InputError(f"{path}: it has several layers of points: {names}. Export the one with the sites.")
        layers = with_points

    shapes = np.array([shape for layer in layers for shape in layer.shapes], dtype=object)
    records = [record for layer in layers for record in layer.records]
    if suffix == ".kml":
        records = [_placemark(record) for record in records]
    kept = np.flatnonzero(shapely.get_dimensions(shapes) < 1)
    rows = Rows(path, "feature", kept + 1)
    n_points = shapely.get_num_coordinates(shapes[kept])
    if (n_points != 1).any():
        row = int((n_points != 1).argmax())
        raise rows.error(row, f"it has {n_points[row]} points, and a site has one. Correct or remove it.")

    n_others = len(shapes) - len(kept)
    notes = (f"Lines and areas in {path.name} were left out: {n_others:,}.",) if n_others else ()
    column_names, fields = columns_of([records[at] for at in kept])
    xy = shapely.get_coordinates(shapes[kept])
    return Sheet(rows, column_names, fields, xy=xy, crs=with_points[0].crs, notes=notes)


def _copy(path: Path, copy: Path) -> None:
    if copy.suffix == ".geojson":
        copy.write_text(_checked_geojson(path), encoding="ascii")
        return
    if copy.suffix == ".kml":
        # KML is UTF-8, whatever an editor has made of it.
        _check_kml(path)
        text = read_text(path, MAX_FILE_BYTES).lstrip()
        copy.write_text(text.partition("?>")[2] if text.startswith("<?xml") else text, encoding="utf-8")
        return
    sources = {copy.suffix: path}
    if copy.suffix == ".shp":
        sources |= shapefile_parts(path)
        for needed in (".shx", ".dbf"):
            if needed not in sources:
                raise InputError(f"{path}: a Shapefile is several files, and {path.stem}{needed} is not beside it.")
    for suffix, source in sources.items():
        copy.with_suffix(suffix).write_bytes(b"".join(read_blocks(source, MAX_FILE_BYTES)))


def _check_kml(path: Path) -> None:
    def element(name: str, attributes: dict[str, str]) -> None:
        if name.rpartition(":")[2] == "NetworkLink":
            raise ValueError("it links to another file, which cosim does not fetch. Save the placemarks themselves")

    for _ in parse_xml(path, MAX_FILE_BYTES, element):
        pass


def _checked_geojson(path: Path) -> str:
    """The file's text, with nothing that GDAL would fetch or take for XML."""

    def checked(member: dict[str, Any]) -> dict[str, Any]:
        lowered = {key.lower(): value for key, value in member.items()}
        if str(lowered.get("type")).lower() in ("link", "url") and "properties" in lowered:
            fix = "Remove its crs, and set cell.sites_crs."
            raise InputError(f"{path}: its coordinate system is a link, which cosim does not fetch. {fix}")
        # GDAL would take a feature's id for its own count of rows, if it is a number.
        if member.get("type") == "Feature" and "id" in member and isinstance(member.get("properties") or {}, dict):
            member["properties"] = {"id": member.pop("id")} | (member.get("properties") or {})
        return member

    try:
        content = json.loads(read_text(path, MAX_FILE_BYTES), object_hook=checked)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: broken JSON ({error.msg}). Is it cut short?") from error
    except RecursionError as error:
        raise InputError(f"{path}: this JSON is nested too deeply to be GeoJSON.") from error
    if content.get("type") not in _GEOJSON_TYPES:
        raise InputError(f"{path}: this JSON is no GeoJSON FeatureCollection. Export it as one, or as CSV.")
    features = content.get("features")
    for number, feature in enumerate(features if isinstance(features, list) else [], start=1):
        if not isinstance(feature, dict) or feature.get("type") != "Feature":  # GDAL would skip it in silence.
            raise InputError(f'{path}, feature {number}: its type is not "Feature". Correct or remove it.')
    return json.dumps({"type": content["type"]} | content).replace("<", "\\u003c")


def _read_layers(path: Path, copy: Path) -> list[Layer]:
    """Each layer of the copy that has shapes. `path` is for messages."""
    import pyogrio  # It loads GDAL, and pyarrow if that is installed.

    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            listed = pyogrio.list_layers(copy)
            layers = [_read_layer(copy, at, name) for at, (name, kind) in enumerate(listed) if kind is not None]
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, UnicodeError) as error:
        reason = str(error).replace(str(copy), path.name).partition(";")[0].rstrip(".")
        raise InputError(f"{path}: it cannot be read: {reason}. Export it again.") from error
    for warning in caught:
        if "parsed incompletely" in str(warning.message):  # GDAL has put a 0 for text in a column of numbers.
            raise InputError(f"{path}: a field is no number. {warning.message} Correct it.")
    return layers


def _read_layer(copy: Path, number: int, name: str) -> Layer:
    import pyogrio.raw

    about, _, geometry, columns = pyogrio.raw.read(copy, layer=number, force_2d=True, datetime_as_string=True)
    records = [
        {str(field): _as_text(column[row]) for field, column in zip(about["fields"], columns, strict=True)}
        for row in range(len(geometry))
    ]
    return Layer(name, about["crs"], list(shapely.from_wkb(geometry, on_invalid="ignore")), records)


def _as_text(value: Any) -> str:
    """A column of whole numbers comes as floats if it has a gap, and an id must not gain a ".0" by that."""
    if pd.isna(value) is True:
        return ""
    if isinstance(value, np.floating):
        return str(value).removesuffix(".0")
    return str(value)


def _placemark(record: dict[str, str]) -> dict[str, str]:
    """The user's own fields. An id among them goes before the name, and that before the id that a program made up."""
    own = {name: text for name, text in record.items() if name not in (*_KML_FIELDS, *_KML_DRAWING_FIELDS)}
    made_up_id = own.pop("id", "")
    name = own.pop("Name", "")
    own_id = own.pop("id2", "")  # This is GDAL's name for a second field called id.
    if own_id:
        own["id"] = own_id
    if not name and not any(column.role == "id" for column in recognize(list(own))):
        name = made_up_id
    return {"name": name} | own if name else own
