"""GeoJSON, as RFC 7946 has it: in WGS 84, with longitude first."""

import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

from scheduler.arrays import Floats

Feature = dict[str, Any]


def point(row: Mapping[str, Any]) -> Feature:
    """A table's row as a point at its `lon` and `lat`, with all its columns."""
    return _feature({"type": "Point", "coordinates": [row["lon"], row["lat"]]}, row)


def line(lonlat: Floats, properties: Mapping[str, Any]) -> Feature:
    """A line through points [point, (longitude, latitude)]."""
    return _feature({"type": "LineString", "coordinates": lonlat.tolist()}, properties)


def _feature(geometry: dict[str, Any], properties: Mapping[str, Any]) -> Feature:
    """JSON has no NaN, so that becomes null."""
    known = {name: None if _is_nan(value) else value for name, value in properties.items()}
    return {"type": "Feature", "geometry": geometry, "properties": known}


def _is_nan(value: object) -> bool:
    return isinstance(value, float) and math.isnan(value)


def collection(features: Iterable[Feature], credits: list[str]) -> str:
    """The text of a file, with a feature on each line. `credits` are for the map that its positions come from."""
    head = '{"type":"FeatureCollection",'
    if credits:
        head += f'"attribution":{json.dumps(" ".join(credits))},'
    lines = [json.dumps(feature, separators=(",", ":")) for feature in features]
    return head + '"features":[\n' + ",\n".join(lines) + "\n]}\n"
