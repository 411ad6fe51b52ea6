"""From the map to SUMO's network and polygons."""

import re
import shutil
from pathlib import Path
from xml.etree import ElementTree

from cosim.errors import InputError
from cosim.importing.osm import MAX_MAP_BYTES, OsmMap, no_road_error
from cosim.importing.tools import add, run_tool, write_xml
from cosim.sumo_install import sumo_home
from cosim.textfiles import read_blocks
from cosim.traffic.maps.globe import OSM_CREDIT

NET_FILE = "map.net.xml"
BUILDINGS_FILE = "buildings.poly.xml"

_MAP_COPY = "map.osm"
# SUMO's usual kinds of road. The second file gives a main road that states no limit 50 km/h, and not 100.
_ROAD_TYPES = ("osmNetconvert.typ.xml", "osmNetconvertUrbanDe.typ.xml")
# The pieces of a building's outline are joined where their ends are within this distance.
_SAME_CORNER_M = 1


def copy_map(path: Path, folder: Path) -> None:
    """Put the map into the scratch folder, unpacked and under a name that SUMO's tools can take."""
    with (folder / _MAP_COPY).open("wb") as copy:
        copy.writelines(read_blocks(path, MAX_MAP_BYTES))


def make_network(path: Path, osm: OsmMap, keeps_left: bool, folder: Path) -> None:
    """Write `NET_FILE`, with the roads that cars may use. `path` is the user's map, for messages."""
    for name in _ROAD_TYPES:
        shutil.copyfile(sumo_home() / "data" / "typemap" / name, folder / name)
    (folder / "tunnels.txt").write_text("".join(f"{name}\n" for name in _tunnel_edges(osm)), encoding="utf-8")
    options = {
        "osm-files": _MAP_COPY,
        "type-files": ",".join(_ROAD_TYPES),
        "output-file": NET_FILE,
        "lefthand": str(keeps_left).lower(),
        "keep-edges.by-vclass": "passenger",
        # These are what SUMO's own web wizard uses.
        "geometry.remove": True,
        "ramps.guess": True,
        "junctions.join": True,
        "tls.guess-signals": True,
        "tls.discard-simple": True,
        "tls.join": True,
        "tls.default-type": "actuated",
        # A tunnel is known by its tags, so it must not be joined with the road that leads to it.
        "osm.all-attributes": True,
        "osm.extra-attributes": "highway,tunnel,location,bridge",
        "geometry.remove.keep-edges.input-file": "tunnels.txt",
    }
    try:
        run_tool("netconvert", options, folder, f"{path}: SUMO could not convert it", is_users_fault=True)
    except InputError as error:
        if re.search("No (edges|nodes) loaded", str(error)):
            raise no_road_error(path) from error
        raise
    _replace_header(folder / NET_FILE)


def _tunnel_edges(osm: OsmMap) -> list[str]:
    """All ids that netconvert may give to the pieces of a tunnel, in either direction."""
    names = []
    for road in osm.roads:
        if road.tags.get("tunnel", "no") != "no" or road.tags.get("location") == "underground":
            pieces = [road.name, *(f"{road.name}#{piece}" for piece in range(len(road.nodes)))]
            names += pieces
            names += [f"-{piece}" for piece in pieces]
    return names


def make_buildings(path: Path, folder: Path) -> int:
    """Write `BUILDINGS_FILE`, in the network's metres, and return how many outlines it has."""
    types = ElementTree.Element("polygonTypes")
    add(types, "polygonType", {"id": "building", "name": "building", "color": "1.0,0.9,0.9", "layer": -1})
    write_xml(folder / "buildings.typ.xml", types)
    options = {
        "osm-files": _MAP_COPY,
        "net-file": NET_FILE,
        "type-file": "buildings.typ.xml",
        "discard": True,
        "output-file": BUILDINGS_FILE,
        "osm.keep-full-type": True,
        "osm.merge-relations": _SAME_CORNER_M,
        "all-attributes": True,
    }
    run_tool("polyconvert", options, folder, f"{path}: SUMO could not read its buildings", is_users_fault=True)
    _replace_header(folder / BUILDINGS_FILE)
    return (folder / BUILDINGS_FILE).read_bytes().count(b"<poly ")


def _replace_header(path: Path) -> None:
    """SUMO's opening comment has the time of day, so that no two imports would be equal. The credit takes its place."""
    header = f"<!-- {OSM_CREDIT} -->".encode()
    content = re.sub(rb"<!--.*?-->", header, path.read_bytes(), count=1, flags=re.DOTALL)
    path.write_bytes(content)
