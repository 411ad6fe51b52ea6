"""From a map file's coordinates to those of the traffic."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cosim.errors import InputError
from cosim.textfiles import parse_xml
from cosim.traffic.geo import Projection
from scheduler.arrays import Floats

MAX_MAP_BYTES = 4 << 30


class Location(NamedTuple):
    """SUMO's `<location>`: how a file's metres lie on the globe."""

    projection: str
    offset_m: Floats

    @classmethod
    def of(cls, attributes: dict[str, str]) -> "Location | None":
        projection = attributes.get("projParameter", "!")
        return cls(projection, points(attributes.get("netOffset", "0,0"))[0]) if "+" in projection else None


def location_of(net_file: Path) -> Location | None:
    found: dict[str, dict[str, str]] = {}
    for _ in parse_xml(net_file, MAX_MAP_BYTES, lambda name, attributes: found.update({name: attributes})):
        if found.keys() & {"location", "edge"}:
            break
    return Location.of(found.get("location", {}))


def points(shape: str) -> Floats:
    """SUMO's `x,y x,y ...` as [point, xy]. Any z is left out."""
    return np.array([point.split(",")[:2] for point in shape.split()], dtype=float).reshape(len(shape.split()), 2)


def to_traffic(path: Path, xy: Floats, in_degrees: bool, location: Location | None, frame: Projection | None) -> Floats:
    """`frame` is that of traffic which was itself given in degrees."""
    if in_degrees == (frame is not None):
        return frame.to_metres(xy) if frame else xy
    if location is None:
        units = ("metres", "longitude and latitude")
        problem = (
            f"it is in {units[in_degrees]} and the traffic in {units[not in_degrees]}, and nothing relates the two"
        )
        raise InputError(f"{path}: {problem}. It, or the network in traffic.net_file, needs a map projection.")
    from pyproj import Proj
    from pyproj.exceptions import ProjError

    try:
        project: Any = Proj(location.projection)
    except ProjError as error:
        raise InputError(f"{path}: the map projection {location.projection!r} is unknown.") from error
    if frame:
        return frame.to_metres(np.stack(project(*(xy - location.offset_m).T, inverse=True), axis=-1))
    return np.asarray(np.stack(project(*xy.T), axis=-1) + location.offset_m)
