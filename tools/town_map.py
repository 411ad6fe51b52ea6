"""Writes scenarios/town/: a small invented town in OpenStreetMap's format, with sites, counts and a line.

It has a roundabout, traffic lights, a tunnel, a one-way street, a footpath and a block with a courtyard. It lies in
the North Sea, so that nobody takes it for a real place.
"""

import json
import math
from pathlib import Path
from xml.etree import ElementTree

ORIGIN = (7.0, 54.5)
ROUNDABOUT_M = 20
SITES_M = {"Market": (-260, 30), "Harbour": (330, -270), "School": (270, 330)}
# Each has a place, a direction and vehicles an hour.
COUNTS = {
    "High Street west": ((-450, 0), "", 420),
    "High Street east": ((450, 0), "E", 180),
    "Station Road": ((0, 450), "S", 120),
    "Harbour Tunnel": ((150, -300), "", 90),
}
SHUTTLE_M = [(-550, 0), (-300, 0), (-300, -300), (300, -300), (300, 250)]


def lonlat(x_m, y_m, origin=ORIGIN):
    """A place that is so far east and north of the origin."""
    east_deg = x_m / (111_320 * math.cos(math.radians(origin[1])))
    return round(origin[0] + east_deg, 7), round(origin[1] + y_m / 111_320, 7)


class Map:
    """OpenStreetMap's elements, from points in metres. Mirroring it gives a map for traffic on the left."""

    def __init__(self, origin=ORIGIN, is_mirrored=False):
        self._origin = origin
        self._east = -1 if is_mirrored else 1
        self._nodes = {}
        self._ways = []
        self._relations = []

    def node(self, point_m, tags=None):
        """The id of the node at a point. It is made if need be."""
        if point_m not in self._nodes:
            longitude, latitude = lonlat(self._east * point_m[0], point_m[1], self._origin)
            attributes = {"id": str(len(self._nodes) + 1), "lat": str(latitude), "lon": str(longitude)}
            self._nodes[point_m] = ElementTree.Element("node", attributes)
        _tag(self._nodes[point_m], tags or {})
        return self._nodes[point_m].get("id")

    def way(self, points_m, tags):
        """Add a way, and return its id."""
        way = ElementTree.Element("way", id=str(1000 + len(self._ways)))
        for point_m in points_m:
            ElementTree.SubElement(way, "nd", ref=self.node(point_m))
        _tag(way, tags)
        self._ways.append(way)
        return way.get("id")

    def multipolygon(self, outer_m, inner_m, tags):
        """Add an area with a hole."""
        relation = ElementTree.Element("relation", id=str(2000 + len(self._relations)))
        for role, ring_m in (("outer", outer_m), ("inner", inner_m)):
            ElementTree.SubElement(relation, "member", type="way", ref=self.way(ring_m, {}), role=role)
        _tag(relation, {"type": "multipolygon", **tags})
        self._relations.append(relation)

    def write(self, path):
        """Write it as an .osm file."""
        root = ElementTree.Element("osm", version="0.6", generator="cosim's tools/town_map.py")
        root.extend([*self._nodes.values(), *self._ways, *self._relations])
        ElementTree.indent(root)
        Path(path).write_bytes(ElementTree.tostring(root, encoding="utf-8", xml_declaration=True) + b"\n")


def _tag(element, tags):
    for key, value in tags.items():
        ElementTree.SubElement(element, "tag", k=key, v=value)


def rectangle(west_m, south_m, east_m, north_m):
    """A closed ring of points."""
    return [(west_m, south_m), (east_m, south_m), (east_m, north_m), (west_m, north_m), (west_m, south_m)]


def add_roads(town):
    """Two main roads that meet at a roundabout, and a ring of streets round it."""
    angles = [math.radians(degrees) for degrees in range(0, 361, 30)]
    circle = [(round(ROUNDABOUT_M * math.cos(angle)), round(ROUNDABOUT_M * math.sin(angle))) for angle in angles]
    town.way(circle, {"highway": "secondary", "junction": "roundabout", "maxspeed": "30"})
    high_street = {"highway": "secondary", "name": "High Street", "maxspeed": "50"}
    station_road = {"highway": "tertiary", "name": "Station Road", "maxspeed": "50"}
    for side in (-1, 1):
        town.way([(side * distance_m, 0) for distance_m in (ROUNDABOUT_M, 300, 600)], high_street)
        town.way([(0, side * distance_m) for distance_m in (ROUNDABOUT_M, 300, 600)], station_road)
    town.node((300, 0), {"highway": "traffic_signals"})

    street = {"highway": "residential", "maxspeed": "30"}
    town.way([(0, -300), (-300, -300), (-300, 0), (-300, 300), (0, 300)], street | {"name": "Mill Lane & Wharf"})
    town.way([(300, 300), (0, 300)], street | {"name": "School Lane", "oneway": "yes"})
    town.way([(220, -300), (300, -300), (300, 0), (300, 300)], street | {"name": "Quay"})
    town.way([(0, -300), (80, -300)], street | {"name": "Quay"})
    town.way([(80, -300), (220, -300)], street | {"name": "Quay", "tunnel": "yes", "layer": "-1"})
    town.way([(-300, 300), (-500, 500)], {"highway": "footway"})


def add_buildings(town):
    """One block with a courtyard, and some that state a height, levels or nothing."""
    block = {"building": "apartments", "building:levels": "5"}
    town.multipolygon(rectangle(50, 50, 250, 250), rectangle(90, 90, 210, 210), block)
    town.way(rectangle(-230, 60, -60, 240), {"building": "retail", "height": "9", "name": 'The "Market" <Hall>'})
    town.way(rectangle(-250, -250, -160, -50), {"building": "apartments", "building:levels": "4"})
    town.way(rectangle(-130, -250, -40, -50), {"building": "yes"})
    town.way(rectangle(60, -140, 240, -50), {"building": "office", "height": "24 m"})
    town.way(rectangle(100, -340, 200, -260), {"building": "warehouse", "height": "12", "name": "Above the tunnel"})


def main():
    """Write all files."""
    folder = Path(__file__).parents[1] / "scenarios" / "town"
    folder.mkdir(exist_ok=True)
    town = Map()
    add_roads(town)
    add_buildings(town)
    town.write(folder / "town.osm")

    sites = [("id", "lon", "lat", "height_m")]
    sites += [(name, *lonlat(*point_m), 25) for name, point_m in SITES_M.items()]
    counts = [("id", "lon", "lat", "direction", "vehicles_per_hour")]
    counts += [(name, *lonlat(*point_m), direction, flow) for name, (point_m, direction, flow) in COUNTS.items()]
    for name, rows in (("sites.csv", sites), ("counts.csv", counts)):
        (folder / name).write_text("".join(",".join(map(str, row)) + "\n" for row in rows), newline="\n")
    line = {"type": "LineString", "coordinates": [lonlat(*point_m) for point_m in SHUTTLE_M]}
    feature = {"type": "Feature", "properties": {"name": "shuttle"}, "geometry": line}
    collection = {"type": "FeatureCollection", "features": [feature]}
    (folder / "shuttle.geojson").write_text(json.dumps(collection) + "\n", newline="\n")


if __name__ == "__main__":
    main()
