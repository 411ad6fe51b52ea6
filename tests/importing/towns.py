"""The bundled town and its variants, and what SUMO itself says of an imported folder."""

import importlib.util
from xml.etree import ElementTree

import numpy as np
from helpers import ROOT, sumo

TOWN = ROOT / "scenarios" / "town"
MAP = TOWN / "town.osm"

_spec = importlib.util.spec_from_file_location("town_map", ROOT / "tools" / "town_map.py")
town_map = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(town_map)
lonlat = town_map.lonlat


def map_of(ways, origin=town_map.ORIGIN, path="own.osm"):
    """A map with these ways, each of which is its points in metres and its tags."""
    own = town_map.Map(origin)
    for points_m, tags in ways:
        own.way(points_m, tags)
    own.write(path)
    return path


def table_of(header, rows, path):
    """A table whose rows start with a place in the town's metres."""
    lines = [header, *(",".join(map(str, (*lonlat(*row[0]), *row[1:]))) for row in rows)]
    with open(path, "w", encoding="utf-8") as file:
        file.write("\n".join(lines) + "\n")
    return path


def driven_m(folder, vehicle, until_s=600):
    """Where SUMO has one vehicle each second [second, xy], in the town's metres."""
    output = ("--fcd-output", "fcd.xml", "--fcd-output.geo", "--device.fcd.explicit", vehicle)
    sumo("sumo", "-c", f"{folder}/map.sumocfg", "--end", until_s, *output)
    degrees = [[float(seen.get(axis)) for axis in "xy"] for seen in ElementTree.parse("fcd.xml").iter("vehicle")]
    degrees_per_km = np.subtract(lonlat(1000, 1000), town_map.ORIGIN)
    return 1000 * (np.array(degrees) - town_map.ORIGIN) / degrees_per_km
