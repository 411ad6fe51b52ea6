"""From polygons to the footprints of buildings: each outline once, with its courtyards, and none on the road."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import shapely

from cosim.traffic.maps.driven import Shapes, is_driven_through
from cosim.traffic.maps.poly_file import Polygon
from cosim.traffic.source import Traffic
from scheduler.arrays import Floats, Indices

# No map reaches further than this from its origin.
_MOST_COORDINATE_M = 1e8


class Footprint(NamedTuple):
    """One building on the ground."""

    outline_m: Floats
    """[corner, xy]"""
    holes_m: list[Floats]
    height_m: float
    """NaN if it states none."""


class Footprints(NamedTuple):
    """The buildings, and the polygons that were left out."""

    kept: list[Footprint]
    broken: list[Polygon]
    driven_through: list[Polygon]


def find_footprints(polygons: list[Polygon], traffic: Traffic) -> Footprints:
    """Sort out polygons whose corners are in the traffic's metres."""
    outlines = _outlines(polygons)
    areas = shapely.make_valid(outlines)
    is_whole = shapely.area(areas) > 0
    broken = [polygons[number] for number in np.flatnonzero(~is_whole)]

    height_m = np.array([polygon.height_m for polygon in polygons])
    distinct = _distinct(outlines, height_m, among=np.flatnonzero(is_whole))
    polygons = [polygons[number] for number in distinct]
    outlines = outlines[distinct]
    areas = areas[distinct]
    height_m = height_m[distinct]

    yards_of = _yards(polygons, areas)
    built = areas.copy()
    for number, yards in yards_of.items():
        built[number] = shapely.difference(areas[number], shapely.union_all(areas[yards]))
    is_driven = is_driven_through(built, traffic)

    # Larger outlines are settled first. What lies in a courtyard, or under a roof, is a building of its own.
    is_open_yard = np.zeros(len(polygons), dtype=bool)
    area_m2 = shapely.area(areas)
    for number in sorted(yards_of, key=lambda number: -area_m2[number]):
        if not is_driven[number] and not is_open_yard[number]:
            for yard in yards_of[number]:
                is_open_yard[yard] = not _is_lower(polygons[yard], polygons[number])

    kept = []
    for number in np.flatnonzero(~is_driven & ~is_open_yard).tolist():
        holes_m = _holes_m(areas[yards_of[number]]) if number in yards_of else []
        kept.append(Footprint(outline_m=_corners_m(outlines[number]), holes_m=holes_m, height_m=height_m[number]))
    driven_through = [polygons[number] for number in np.flatnonzero(is_driven & ~is_open_yard)]
    return Footprints(kept=kept, broken=broken, driven_through=driven_through)


def _outlines(polygons: list[Polygon]) -> Shapes:
    """Shapes that are equal if their corners are, in whatever order. One with under three corners is empty."""
    outlines = np.full(len(polygons), shapely.Polygon())
    usable = [number for number, polygon in enumerate(polygons) if _has_three_corners(polygon.corners)]
    if usable:
        rings_m = [polygons[number].corners for number in usable]
        ring_of_corner = np.repeat(np.arange(len(usable)), [len(ring_m) for ring_m in rings_m])
        rings = shapely.linearrings(np.concatenate(rings_m), indices=ring_of_corner)
        outlines[usable] = shapely.normalize(shapely.remove_repeated_points(shapely.polygons(rings)))
    return outlines


def _has_three_corners(corners_m: Floats) -> bool:
    is_finite = bool((np.abs(corners_m) < _MOST_COORDINATE_M).all())
    return is_finite and len(set(map(tuple, corners_m.tolist()))) >= 3


def _distinct(outlines: Shapes, height_m: Floats, among: Indices) -> Indices:
    """An outline may appear twice. Of each, this takes the copy that states the greatest height."""
    tallest_first = among[np.argsort(-height_m[among], kind="stable")]
    _, first_copies = np.unique(shapely.to_wkb(outlines[tallest_first]), return_index=True)
    return np.sort(tallest_first[first_copies])


def _yards(polygons: list[Polygon], areas: Shapes) -> dict[int, list[int]]:
    """The courtyards of each polygon that has any, by their numbers.

    polyconvert writes a courtyard as a second polygon inside the first, with the same type and tags. One that touches
    the outer wall, is of another type or is taller, is a part of the building.
    """
    outer, inner = shapely.STRtree(areas).query(areas, predicate="contains_properly")
    largest_first = np.argsort(-shapely.area(areas[outer]), kind="stable")
    smallest_around = dict(zip(inner[largest_first].tolist(), outer[largest_first].tolist(), strict=True))
    yards_of = defaultdict(list)
    for yard, around in smallest_around.items():
        states_more_height = np.nan_to_num(polygons[yard].height_m) > np.nan_to_num(polygons[around].height_m)
        if polygons[yard].kind == polygons[around].kind and not states_more_height:
            yards_of[around].append(yard)
    return dict(yards_of)


def _is_lower(yard: Polygon, around: Polygon) -> bool:
    """Whether a courtyard states a lower height of its own, and so is built over."""
    return yard.height_m < around.height_m


def _holes_m(yards: Shapes) -> list[Floats]:
    """Courtyards that overlap become one."""
    parts = shapely.get_parts(shapely.union_all(yards))
    return [_corners_m(part) for part in parts if isinstance(part, shapely.Polygon)]


def _corners_m(outline: shapely.Polygon) -> Floats:
    """[corner, xy] of the outer ring, without repeating the first."""
    return shapely.get_coordinates(outline.exterior)[:-1]
