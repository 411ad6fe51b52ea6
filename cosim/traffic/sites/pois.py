"""SUMO's points of interest. A point's `<param>`s are its columns."""

from pathlib import Path

import numpy as np

from cosim.sumo_install import SUMO_TRUE
from cosim.textfiles import parse_xml
from cosim.traffic.maps.frame import MAX_MAP_BYTES, Location
from cosim.traffic.sites.sheet import LanePoint, Rows, Sheet, columns_of
from scheduler.arrays import Point

_NOWHERE = (np.nan, np.nan)


def read_pois(path: Path) -> Sheet:
    """Read each `<poi>` of an XML file. Its attributes `height` and `angle` are those of a picture, and are ignored."""
    reader = _Reader(path)
    for _ in parse_xml(path, MAX_MAP_BYTES, reader.element):
        pass
    labels = [repr(record["id"]) if record["id"] else str(row + 1) for row, record in enumerate(reader.records)]
    names, fields = columns_of(reader.records)
    return Sheet(
        rows=Rows(path, "point", np.array(labels)),
        names=names,
        fields=fields,
        xy=np.reshape(reader.xy, (-1, 2)),
        lonlat=np.reshape(reader.lonlat, (-1, 2)),
        on_lanes=reader.on_lanes,
        location=reader.location,
    )


class _Reader:
    def __init__(self, path: Path) -> None:
        self.records: list[dict[str, str]] = []
        self.xy: list[Point] = []
        self.lonlat: list[Point] = []
        self.on_lanes: dict[int, LanePoint] = {}
        self.location: Location | None = None
        self._path = path
        self._is_in_point = False

    def element(self, name: str, attributes: dict[str, str]) -> None:
        if name == "param":
            if self._is_in_point:
                self.records[-1][attributes.get("key", "")] = attributes.get("value", "")
            return
        self._is_in_point = name == "poi"
        if name == "poi":
            self._add_point(attributes)
        elif name == "location":
            self.location = Location.of(self._path, attributes)

    def _add_point(self, attributes: dict[str, str]) -> None:
        xy = _NOWHERE
        lonlat = _NOWHERE
        if attributes.keys() >= {"x", "y"} and _is_set(attributes, "geo"):
            lonlat = _pair(attributes, "x", "y")
        elif attributes.keys() >= {"x", "y"}:
            xy = _pair(attributes, "x", "y")
        elif attributes.keys() >= {"lon", "lat"}:
            lonlat = _pair(attributes, "lon", "lat")
        elif attributes.keys() >= {"lane", "pos"}:
            along_m, left_m = _pair({"posLat": "0"} | attributes, "pos", "posLat")
            self.on_lanes[len(self.records)] = LanePoint(
                lane=attributes["lane"], along_m=along_m, left_m=left_m, is_friendly=_is_set(attributes, "friendlyPos")
            )
        else:
            raise ValueError("this <poi> has neither x and y, nor lon and lat, nor lane and pos")
        self.xy.append(xy)
        self.lonlat.append(lonlat)
        self.records.append({"id": attributes.get("id", "")})


def _is_set(attributes: dict[str, str], name: str) -> bool:
    return attributes.get(name, "").lower() in SUMO_TRUE


def _pair(attributes: dict[str, str], first: str, second: str) -> Point:
    pair = (float(attributes[first]), float(attributes[second]))
    if not np.isfinite(pair).all():
        raise ValueError(f"this <poi>'s {first} and {second} are not both numbers")
    return pair
