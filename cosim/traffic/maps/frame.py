"""From a map file's coordinates to those of the traffic."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from cosim.errors import InputError
from cosim.textfiles import parse_xml
from cosim.traffic.geo import Projection
from cosim.traffic.maps.projections import NONE, MapProjection, fitting_projection
from scheduler.arrays import Floats

MAX_MAP_BYTES = 4 << 30


@dataclass(frozen=True, eq=False)
class Location:
    """SUMO's `<location>`: how a file's metres lie on the globe."""

    path: Path
    parameter: str
    """The `projParameter`."""
    offset_m: Floats
    """[xy]: the `netOffset`, which SUMO adds after it has projected a point."""
    lonlat_box: Floats | None
    """[(low, high), xy]: the `origBoundary`."""
    box_m: Floats | None
    """[(low, high), xy]: the `convBoundary`."""

    @classmethod
    def of(cls, path: Path, attributes: dict[str, str]) -> "Location":
        """From the attributes of the element in the file `path`. A ValueError says that they are no numbers."""
        return cls(
            path=path,
            parameter=attributes.get("projParameter", "").strip() or NONE,
            offset_m=points(attributes.get("netOffset", "0,0").replace(" ", ""))[0],
            lonlat_box=_box(attributes.get("origBoundary")),
            box_m=_box(attributes.get("convBoundary")),
        )

    @property
    def is_projected(self) -> bool:
        """Whether the file's metres can be turned into longitude and latitude."""
        return self.parameter != NONE

    def to_metres(self, lonlat: Floats) -> Floats:
        """The file's own coordinates [point, xy] of some longitudes and latitudes [point, 2]."""
        return self.projection.to_plane(lonlat) + self.offset_m

    def to_lonlat(self, xy_m: Floats) -> Floats:
        """The longitudes and latitudes [point, 2] of some of the file's own coordinates [point, xy]."""
        return self.projection.to_lonlat(xy_m - self.offset_m)

    @cached_property
    def projection(self) -> MapProjection:
        """The reading of its `parameter` that fits the map. An InputError says that none does."""
        plane_box_m = None if self.box_m is None else self.box_m - self.offset_m
        try:
            return fitting_projection(self.parameter, self.lonlat_box, plane_box_m, self._landmarks_m)
        except ValueError as error:
            fix = "Give all positions in the network's metres, or correct its <location>."
            raise InputError(f"{self.path}: {error} {fix}") from error

    def _landmarks_m(self) -> Floats:
        """A network's junctions, or else the corners of the file's boundary, less the offset."""
        junctions_m = []

        def element(name: str, attributes: dict[str, str]) -> None:
            if name == "junction" and attributes.get("type") != "internal":
                junctions_m.append((float(attributes["x"]), float(attributes["y"])))

        for _ in parse_xml(self.path, MAX_MAP_BYTES, element):
            pass
        landmarks_m: Floats = np.array(junctions_m or self.box_m) - self.offset_m
        return landmarks_m


def _box(text: str | None) -> Floats | None:
    if not text:
        return None
    return np.array(text.split(","), dtype=float).reshape(2, 2)


def location_of(net_file: Path) -> Location | None:
    """A network's `<location>`, or None if it has no map projection."""
    location = stated_location(net_file)
    return location if location and location.is_projected else None


def stated_location(net_file: Path) -> Location | None:
    """A network's `<location>`, or None if it has none. Only the file's start is read."""
    locations: list[Location] = []
    names: set[str] = set()

    def element(name: str, attributes: dict[str, str]) -> None:
        names.add(name)
        if name == "location":
            locations.append(Location.of(net_file, attributes))

    for _ in parse_xml(net_file, MAX_MAP_BYTES, element):
        if locations or "edge" in names:
            break
    return locations[0] if locations else None


def points(shape: str) -> Floats:
    """SUMO's `x,y x,y ...` as [point, xy]. Any z is left out."""
    pairs = [point.split(",")[:2] for point in shape.split()]
    return np.array(pairs, dtype=float).reshape(len(pairs), 2)


def to_traffic(path: Path, xy: Floats, in_degrees: bool, location: Location | None, frame: Projection | None) -> Floats:
    """Turn a file's points into the traffic's metres.

    Parameters
    ----------
    path : Path
        The file, for messages.
    xy : array [point, xy]
    in_degrees : bool
        Whether the points are longitudes and latitudes. Otherwise they are metres.
    location : Location or None
        What relates metres to degrees. It is needed if only one of the file and the traffic is in degrees.
    frame : Projection or None
        That of traffic which was itself given in degrees.
    """
    if in_degrees and frame:
        return frame.to_metres(xy)
    if not in_degrees and not frame:
        return xy
    if location is None or not location.is_projected:
        if in_degrees:
            problem = "it is in longitude and latitude and the traffic in metres"
        else:
            problem = "it is in metres and the traffic in longitude and latitude"
        fix = "It, or the network in traffic.net_file, needs a map projection."
        raise InputError(f"{path}: {problem}, and nothing relates the two. {fix}")
    if frame:
        return frame.to_metres(location.to_lonlat(xy))
    return location.to_metres(xy)


def to_network(xy_m: Floats, own: Location, network: Location) -> Floats:
    """Turn the metres [point, xy] of a file that has its `own` location into those of the network."""
    if own.parameter.split() == network.parameter.split():
        # SUMO's tools write no projection and no offset where they know nothing of a file's origin.
        if not own.is_projected and not own.offset_m.any():
            return xy_m
        return xy_m + (network.offset_m - own.offset_m)
    if own.is_projected and network.is_projected:
        return network.to_metres(own.to_lonlat(xy_m))
    return xy_m
