"""The buildings among SUMO's polygons, and what a run says of them."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from cosim.errors import InputError
from cosim.scenario.layers import locate
from cosim.scenario.resolve import traffic_file
from cosim.scenario.schema import Scenario, Sumo
from cosim.scenario.sumo_config import read_config, with_includes
from cosim.traffic.maps.frame import Location, to_network, to_traffic
from cosim.traffic.maps.poly_file import PolyFile, Polygon, read_poly_file
from cosim.traffic.maps.scanning import mentions
from cosim.traffic.source import Traffic
from scheduler import Buildings
from scheduler.arrays import Floats, length

# Polygons that moved by less than this, to fit the network, are not worth a note.
_NOTED_SHIFT_M = 0.5
_TYPES_NAMED = 5


def find_buildings(scenario: Scenario, traffic: Traffic) -> tuple[Buildings | None, list[str]]:
    """Read the buildings of `buildings.file`, or else of SUMO's additional files.

    Returns
    -------
    buildings : Buildings or None
        In the traffic's metres. None if there are none.
    notes : list of str
        What was moved, left out and assumed.

    Raises
    ------
    InputError
        If a file cannot be read or placed, or if `buildings.file` has no polygon of a building's type.
    """
    files = [read_poly_file(path) for path in _polygon_paths(scenario, traffic)]
    where = ", ".join(file.path.name for file in files)
    if not any(file.buildings for file in files):
        problem = _no_building_problem(where, files)
        if scenario.buildings.file:
            raise InputError(problem)
        has_polygons = any(file.types for file in files)
        return None, [problem] if has_polygons else []

    polygons = []
    notes = []
    for file in files:
        polygons += _in_traffic_metres(file, traffic)
        notes += _shift_notes(file, traffic)
    buildings, later_notes = _buildings(where, polygons, traffic, scenario.buildings.height_m)
    return buildings, notes + later_notes


def _polygon_paths(scenario: Scenario, traffic: Traffic) -> list[Path]:
    named = scenario.buildings.file
    if named:
        return with_includes([locate(named, Path.cwd())])
    if named == "":
        return []
    additional_files = traffic.additional_files
    if isinstance(scenario.traffic, Sumo):
        additional_files = read_config(traffic_file(scenario.traffic)).files("additional-files")
    return [path for path in with_includes(additional_files) if mentions(path, b"<poly")]


def _no_building_problem(where: str, files: list[PolyFile]) -> str:
    types = sum((file.types for file in files), Counter[str]())
    seen = "It has no <poly>"
    if types:
        commonest = ", ".join(repr(name) for name, _ in types.most_common(_TYPES_NAMED))
        seen = f"Its polygons are of the types {commonest}"
    return f'{where} has no building. {seen}, and a building\'s type is "building" or starts with "building.".'


def _network_location(traffic: Traffic) -> Location | None:
    return traffic.road_map.file.location if traffic.road_map else None


def _in_traffic_metres(file: PolyFile, traffic: Traffic) -> list[Polygon]:
    """All corners in one unit are converted at once, since a projection is slow to call."""
    placed = []
    for in_degrees in (False, True):
        polygons = [polygon for polygon in file.buildings if polygon.in_degrees == in_degrees]
        if not polygons:
            continue
        corners = np.concatenate([polygon.corners for polygon in polygons])
        corners_m = _placed_m(corners, in_degrees, file, traffic)
        ends = np.cumsum([len(polygon.corners) for polygon in polygons])
        for polygon, own_m in zip(polygons, np.split(corners_m, ends[:-1]), strict=True):
            placed.append(replace(polygon, corners=own_m))
    return placed


def _placed_m(corners: Floats, in_degrees: bool, file: PolyFile, traffic: Traffic) -> Floats:
    network = _network_location(traffic)
    if network and file.location and not in_degrees:
        corners = to_network(corners, own=file.location, network=network)
    location = network if network and network.is_projected else file.location
    return to_traffic(file.path, corners, in_degrees=in_degrees, location=location, frame=traffic.frame)


def _shift_notes(file: PolyFile, traffic: Traffic) -> list[str]:
    network = _network_location(traffic)
    in_metres = (polygon for polygon in file.buildings if not polygon.in_degrees and len(polygon.corners))
    first = next(in_metres, None)
    if not (network and file.location and first):
        return []
    corner_m = first.corners[:1]
    shift_m = length(to_network(corner_m, own=file.location, network=network) - corner_m)[0]
    if not shift_m >= _NOTED_SHIFT_M:
        return []
    return [
        f"{file.path.name} has another netOffset or projection than {network.path.name}, "
        f"so its buildings were shifted by {shift_m:,.0f} m to fit the network."
    ]


def _buildings(
    where: str, polygons: list[Polygon], traffic: Traffic, usual_height_m: float
) -> tuple[Buildings | None, list[str]]:
    from cosim.traffic.maps.footprints import find_footprints  # Loads Shapely.

    without_walls = []
    open_lines = []
    others = []
    for polygon in polygons:
        if polygon.has_no_walls:
            without_walls.append(polygon)
        elif polygon.is_open_line:
            open_lines.append(polygon)
        else:
            others.append(polygon)
    found = find_footprints(others, traffic)
    notes = [
        *_left_out(where, found.broken, "buildings with no outline"),
        *_left_out(where, open_lines, "open lines"),
        *_left_out(where, without_walls, "outlines that are marked as roofs, ruins, underground or no building"),
        *_left_out(where, found.driven_through, "outlines that the traffic drives through"),
    ]
    if not found.kept:
        return None, notes

    stated_m = np.array([footprint.height_m for footprint in found.kept])
    try:
        buildings = Buildings(
            outlines_m=[footprint.outline_m for footprint in found.kept],
            height_m=np.nan_to_num(stated_m, nan=usual_height_m),
            holes_m=[footprint.holes_m for footprint in found.kept],
        )
    except ValueError as error:
        raise InputError(f"{where}: {error}.") from error

    count = f"{len(found.kept):,} in all"
    n_unknown = np.isnan(stated_m).sum()
    if n_unknown:
        count += f"; {n_unknown:,} of them state no height, and are taken as {usual_height_m:g} m high"
    notes.append(f'Buildings from {where} block links: {count}. buildings.file = "" leaves them out.')
    return buildings, notes


def _left_out(where: str, polygons: list[Polygon], what: str) -> list[str]:
    if not polygons:
        return []
    return [f"{where}: {what} were left out: {len(polygons):,} in all, and the first is {polygons[0].name!r}."]
