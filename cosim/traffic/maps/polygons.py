"""The buildings among SUMO's polygons."""

import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cosim.errors import InputError
from cosim.scenario.layers import locate
from cosim.scenario.resolve import traffic_file
from cosim.scenario.schema import METRES_PER_UNIT, Scenario, Sumo
from cosim.scenario.sumo_config import read_config, with_includes
from cosim.sumo_install import SUMO_TRUE
from cosim.textfiles import parse_xml, read_blocks
from cosim.traffic.maps.frame import MAX_MAP_BYTES, Location, location_of, points, to_traffic
from cosim.traffic.source import Traffic
from scheduler import Buildings
from scheduler.arrays import Floats
from scheduler.radio.buildings import MAX_WALLS

_LEVEL_M = 3.0
# Roads pass under a roof.
_BUILDING = re.compile(r"(?i)\s*building(\.(?!roof\s*$).*)?\s*")
_HEIGHT = re.compile(r"(?i)\s*(\d+(?:[.,]\d+)?)\s*(m|met(?:er|re)s?|ft|feet|')?\s*")


class _Polygon(NamedTuple):
    name: str
    corners: Floats
    in_degrees: bool
    parameters: dict[str, str]


def find_buildings(scenario: Scenario, traffic: Traffic) -> tuple[Buildings | None, list[str]]:
    """Those of `buildings.file`, or else of a configuration's additional files. Also the notes to make of them."""
    named, files = scenario.buildings.file, list[Path]()
    if named:
        files = with_includes([locate(named, Path.cwd())])
    elif named is None and isinstance(scenario.traffic, Sumo):
        additional = with_includes(read_config(traffic_file(scenario.traffic)).files("additional-files"))
        files = [path for path in additional if _mentions_polygons(path)]
    kinds, polygons = Counter[str](), list[_Polygon]()
    for path in files:
        polygons += _read(path, traffic, kinds)
    where = ", ".join(path.name for path in files)
    if not polygons:
        seen = (
            f"Its polygons are of the types {', '.join(kind for kind, _ in kinds.most_common(5))}"
            if kinds
            else "It has no <poly>"
        )
        problem = f'{where} has no building. {seen}, and a building\'s type is "building" or starts with "building.".'
        if named:
            raise InputError(problem)
        return None, [problem] if kinds else []
    return _buildings(where, polygons, scenario.buildings.height_m)


def _mentions_polygons(path: Path) -> bool:
    before = b""
    return any(b"<poly" in before[-4:] + (before := block.replace(b"\0", b"")) for block in read_blocks(path))


def _read(path: Path, traffic: Traffic, kinds: Counter[str]) -> list[_Polygon]:
    """The file's buildings, in the traffic's metres."""
    polygons, location, parameters, walls = list[_Polygon](), None, dict[str, str](), 0

    def element(name: str, attributes: dict[str, str]) -> None:
        nonlocal location, parameters, walls
        if name == "param":
            parameters[attributes.get("key", "").strip().lower()] = attributes.get("value", "")
            return
        parameters = {}
        if name == "location":
            location = Location.of(attributes)
        elif name == "poly":
            kinds[repr(attributes.get("type", ""))] += 1
            if _BUILDING.fullmatch(attributes.get("type", "")):
                try:
                    corners = points(attributes.get("shape", ""))
                except ValueError:
                    corners = np.zeros((0, 2))
                in_degrees = attributes.get("geo", "").lower() in SUMO_TRUE
                polygons.append(_Polygon(attributes.get("id", ""), corners, in_degrees, parameters))
                if (walls := walls + len(corners)) > MAX_WALLS:
                    raise ValueError(
                        f"it has over {MAX_WALLS:,} walls, which is the limit. Cut it to the area you need"
                    )

    for _ in parse_xml(path, MAX_MAP_BYTES, element):
        pass
    placed = []
    for in_degrees in {one.in_degrees for one in polygons}:
        own = [one for one in polygons if one.in_degrees == in_degrees]
        of_net = location_of(traffic.net_file) if traffic.net_file else None
        known = (of_net or location) if in_degrees else (location or of_net)
        corners_m = to_traffic(path, np.concatenate([one.corners for one in own]), in_degrees, known, traffic.frame)
        parts = np.split(corners_m, np.cumsum([len(one.corners) for one in own])[:-1])
        placed += [one._replace(corners=part) for one, part in zip(own, parts, strict=True)]
    return placed


def _buildings(where: str, polygons: list[_Polygon], usual_height_m: float) -> tuple[Buildings | None, list[str]]:
    import shapely

    counts = [len(one.corners) if len(one.corners) > 2 and (np.abs(one.corners) < 1e8).all() else 0 for one in polygons]
    shapes = np.full(len(polygons), shapely.Polygon())
    corners_m = np.concatenate([one.corners[:count] for one, count in zip(polygons, counts, strict=True)])
    is_ring = np.array(counts) > 0
    rings = shapely.linearrings(corners_m, indices=np.repeat(np.arange(is_ring.sum()), np.array(counts)[is_ring]))
    shapes[is_ring] = shapely.normalize(shapely.remove_repeated_points(shapely.polygons(rings)))
    is_whole = shapely.area(shapely.make_valid(shapes)) > 0
    stated_m = np.array([_height_m(one.parameters) for one in polygons])
    # An outline may appear twice. The greatest height that is stated for it holds.
    order = np.argsort(-stated_m, kind="stable")
    order = order[is_whole[order]]
    kept = np.sort(order[np.unique(shapely.to_wkb(shapes[order]), return_index=True)[1]])
    notes = []
    if not is_whole.all():
        first = polygons[int(is_whole.argmin())].name
        notes.append(f"{where}: {np.sum(~is_whole):,} buildings with no outline were left out; the first is {first!r}.")
    if not len(kept):
        return None, notes
    unknown = np.isnan(stated_m[kept]).sum()
    assumed = f"; {unknown:,} of them state no height, and are taken as {usual_height_m:g} m high" if unknown else ""
    notes.append(
        f'Buildings from {where} block links: {len(kept):,} in all{assumed}. buildings.file = "" leaves them out.'
    )
    outlines_m = [shapely.get_coordinates(shape)[:-1] for shape in shapes[kept]]
    try:
        return Buildings(outlines_m, np.nan_to_num(stated_m[kept], nan=usual_height_m)), notes
    except ValueError as error:
        raise InputError(f"{where}: {error}.") from error


def _height_m(parameters: dict[str, str]) -> float:
    """NaN if it states none that can be read."""
    for key, unit_m in (("height", 1.0), ("building:levels", _LEVEL_M)):
        if (found := _HEIGHT.fullmatch(parameters.get(key, ""))) and (value := float(found[1].replace(",", "."))):
            return value * (METRES_PER_UNIT["ft"] if (found[2] or "m")[0] in "fF'" else unit_m)
    return np.nan
