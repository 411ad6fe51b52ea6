"""A first reading of an OpenStreetMap file: whether it is whole, and what SUMO's tools cannot tell from it."""

import shlex
from array import array
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from cosim.errors import InputError
from cosim.textfiles import first_block, parse_xml, xml_root
from scheduler.arrays import Floats

MAX_MAP_BYTES = 2 << 30
"""Unpacked. All of Berlin, with every building, has about three quarters of this."""

# gzip shrinks a map about ten times, and never less than this. So a packed map can be refused by its size alone.
_LEAST_COMPRESSION = 5
_GZIP_START = b"\x1f\x8b"
# The network has one zone of UTM, whose scale is off by under 0.1% within this distance.
_WIDEST_KM = 500
_KM_PER_DEGREE = 111.2
_CAR_ROADS = {
    *("motorway", "trunk", "primary", "secondary", "tertiary", "unclassified", "residential", "living_street"),
    *("motorway_link", "trunk_link", "primary_link", "secondary_link", "tertiary_link", "unsurfaced"),
}
# The tags that are of use here. All others are dropped as they are read.
_KEPT_TAGS = {"highway", "junction", "oneway", "name", "ref", "tunnel", "location", "driving_side", "admin_level"}


@dataclass
class Way:
    """A `<way>` or a `<relation>`."""

    name: str
    """Its id."""
    nodes: list[int] = field(default_factory=list)
    tags: dict[str, str] = field(default_factory=dict)
    lonlat: Floats = field(default_factory=lambda: np.zeros((0, 2)))
    """[point, (longitude, latitude)], of those of its nodes that the file has."""


@dataclass(frozen=True)
class OsmMap:
    """What is kept of a map."""

    roads: list[Way]
    """Those of a kind that cars use, with at least two points."""
    country_sides: set[str]
    """The tags `driving_side` of the countries whose borders are in the file."""

    @property
    def lonlat(self) -> Floats:
        """All points [point, (longitude, latitude)] of the roads."""
        return np.concatenate([road.lonlat for road in self.roads])


def read_osm(path: Path) -> OsmMap:
    """Read a map in OpenStreetMap's XML, which may be gzipped.

    Raises
    ------
    InputError
        If it is of another format, too large, cut short, or has no road for cars.
    """
    _refuse_large_file(path)
    _refuse_other_formats(path)
    reader = _Reader()
    for _ in parse_xml(path, MAX_MAP_BYTES, reader.element):
        pass
    reader.end_way()
    if reader.has_remark:
        problem = "it has a <remark>, which the server adds when it could not send the whole map"
        raise InputError(f"{path}: {problem}. Download it again, or take a smaller area.")
    osm = OsmMap(roads=reader.placed_roads(), country_sides=reader.country_sides)
    if not osm.roads:
        raise no_road_error(path, has_roads_without_nodes=bool(reader.roads))
    _refuse_wide_map(path, osm.lonlat)
    return osm


def no_road_error(path: Path, has_roads_without_nodes: bool = False) -> InputError:
    """The error for a map on which no car can drive."""
    if has_roads_without_nodes:
        return InputError(f"{path}: its roads lack their nodes. Export the map again, with the nodes of each way.")
    fix = "Paths, tracks, service roads and closed roads do not count. Export an area with streets."
    return InputError(f"{path}: it has no road for cars. {fix}")


def _is_pbf(path: Path) -> bool:
    """Whether a file is in OpenStreetMap's binary format, by its name or its start."""
    return path.suffix.lower() == ".pbf" or b"OSMHeader" in first_block(path)[:32]


def _refuse_other_formats(path: Path) -> None:
    stem = path.name.partition(".")[0]
    if _is_pbf(path) or path.suffix.lower() in (".bz2", ".o5m"):
        command = shlex.join(["osmium", "cat", str(path), "-o", f"{stem}.osm.gz"])
        raise InputError(f"{path}: cosim reads maps as .osm or .osm.gz. Convert this one with osmium-tool: {command}")
    root = xml_root(path)
    if root != "osm":
        found = f"XML with the root <{root}>" if root else "no XML"
        fix = "Export one as .osm, for example at openstreetmap.org/export."
        raise InputError(f"{path}: this is {found}, and no map from OpenStreetMap. {fix}")


def _refuse_large_file(path: Path) -> None:
    least_bytes = path.stat().st_size
    with path.open("rb") as file:
        if file.read(len(_GZIP_START)) == _GZIP_START:
            least_bytes *= _LEAST_COMPRESSION
    if least_bytes > MAX_MAP_BYTES:
        raise InputError(f"{path}: unpacked, it is over the limit of {MAX_MAP_BYTES >> 30} GB. Cut it to one city.")


def _refuse_wide_map(path: Path, lonlat: Floats) -> None:
    east_deg, north_deg = np.ptp(lonlat, axis=0)
    east_km = east_deg * _KM_PER_DEGREE * np.cos(np.radians(np.median(lonlat[:, 1])))
    widest_km = max(east_km, north_deg * _KM_PER_DEGREE)
    if widest_km > _WIDEST_KM:
        problem = f"its roads span {widest_km:,.0f} km, and the limit is {_WIDEST_KM} km"
        raise InputError(f"{path}: {problem}. Cut it to the part you need.")


class _Reader:
    def __init__(self) -> None:
        self.roads: list[Way] = []
        self.country_sides: set[str] = set()
        self.has_remark = False
        # A city has millions of nodes, so they are kept as bare numbers.
        self._node_ids = array("q")
        self._node_lonlat = array("d")
        self._way: Way | None = None
        """The way or relation that is being read."""

    def element(self, name: str, attributes: dict[str, str]) -> None:
        try:
            self._read(name, attributes)
        except KeyError as error:
            raise ValueError(f"this <{name}> has no {error}") from error
        except OverflowError as error:
            raise ValueError(f"the id in this <{name}> is too large") from error

    def _read(self, name: str, attributes: dict[str, str]) -> None:
        if name == "nd":
            if self._way and "ref" in attributes:
                self._way.nodes.append(int(attributes["ref"]))
        elif name == "tag":
            if self._way and attributes["k"] in _KEPT_TAGS:
                self._way.tags[attributes["k"]] = attributes["v"]
        elif name in ("node", "way", "relation"):
            self.end_way()
            if attributes.get("action") == "delete" or attributes.get("visible") == "false":
                return
            if name == "node":
                self._add_node(attributes)
            else:
                self._way = Way(attributes["id"])
        elif name == "remark":
            self.has_remark = True

    def _add_node(self, attributes: dict[str, str]) -> None:
        longitude = float(attributes["lon"])
        latitude = float(attributes["lat"])
        if not (abs(longitude) <= 180 and abs(latitude) <= 90):
            raise ValueError("this <node> is not on the globe")
        self._node_ids.append(int(attributes["id"]))
        self._node_lonlat.extend((longitude, latitude))

    def end_way(self) -> None:
        way = self._way
        if way is None:
            return
        self._way = None
        if way.nodes and way.tags.get("highway") in _CAR_ROADS:
            self.roads.append(way)
        elif way.tags.get("admin_level") == "2" and "driving_side" in way.tags:
            self.country_sides.add(way.tags["driving_side"])

    def placed_roads(self) -> list[Way]:
        """Give the roads their points, and return those that have two or more."""
        if not self._node_ids:
            return []
        ids = np.array(self._node_ids)
        order = np.argsort(ids)
        ids = ids[order]
        lonlat = np.array(self._node_lonlat).reshape(-1, 2)[order]
        for road in self.roads:
            places = np.searchsorted(ids, road.nodes).clip(max=len(ids) - 1)
            road.lonlat = lonlat[places[ids[places] == road.nodes]]
        return [road for road in self.roads if len(road.lonlat) >= 2]
