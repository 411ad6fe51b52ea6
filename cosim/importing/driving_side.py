"""On which side of the road a map's traffic drives.

OpenStreetMap states that only on a country's border, which a town's map seldom holds, and netconvert does not look for
it. So it is told from the roads, or else from where the map lies.
"""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np
import shapely

from cosim.importing.osm import OsmMap, Way
from cosim.traffic.geo import rough_metres
from scheduler.arrays import Floats, length

# The roads decide if at least this share of their evidence agrees.
_CLEAR_SHARE = 0.75
# The two carriageways of one road are no further apart than this, and their directions' cosine is below this.
_CARRIAGEWAYS_APART_M = 40.0
_OPPOSITE_COSINE = -0.9
_MAJOR_ROADS = ("motorway", "trunk", "primary", "secondary")

# Outlines of where traffic keeps left, as longitude and latitude. At sea they are wide, and on land they are right to
# some tens of kilometres.
_KEEPS_LEFT = {
    "the British Isles": "-11 51, -6 49.5, -2.7 49.1, -1.95 49.1, -2.1 49.9, 1.2 50.8, 2.2 52, 0 61, -9 59",
    "Malta": "14 35.7, 14.7 35.7, 14.7 36.2, 14 36.2",
    "Cyprus": "32 34.4, 34.8 34.4, 34.8 35.8, 32 35.8",
    "Japan": "122.8 24, 128 29, 129.1 34.4, 133 37, 139 45.6, 142.5 45.7, 146 43.4, 143 26, 126 23.5",
    "Hong Kong": "113.82 22.15, 114.45 22.15, 114.45 22.55, 114.15 22.55, 113.88 22.44",
    "Macao": "113.528 22.1, 113.6 22.1, 113.6 22.217, 113.528 22.217",
    "South Asia": "61.6 25, 63.2 27, 61 29.8, 66.3 29.9, 66.6 31.1, 69.3 31.9, 71.1 34.1, 71.5 36.5, 75 37, 78.5 34.5, "
    "79 31.3, 86 28, 92 27.9, 96 29.3, 97.3 27.9, 95.2 26.6, 93.3 23, 92.3 20.7, 94.2 13.8, 94.2 6, 72 -1",
    "Thailand": "97.8 7.5, 98.6 10, 99.6 11.8, 98.2 15.1, 98.7 16.3, 97.4 18.5, 99.9 20.44, 100.5 20.1, 101.2 19.5, "
    "101 17.5, 102.1 18.2, 102.7 17.87, 103.4 18.4, 104.8 17.4, 104.75 16.5, 105.6 15.7, 105.2 14.3, 103 14.3, "
    "102.4 13.6, 102.9 11.6, 102 6",
    "Malaysia and Indonesia": "94.5 6.2, 102 7.5, 117.3 7.4, 119.4 5.2, 119.4 4.3, 127 5, 141 -1, 141 -11, 110 -11, "
    "98 -3",
    "Australia and the South Pacific": "112 -11, 141 -11, 141 -1, 180 4, 180 -48, 112 -48",
    "southern and eastern Africa": "11.7 -17.3, 21 -17.9, 23.3 -17.6, 22 -16.2, 22 -13, 24 -13, 24 -11, 27.5 -12.1, "
    "29.6 -13.3, 28.4 -11.6, 28.9 -8.5, 30.7 -8.2, 29.5 -4.5, 30.8 -3.2, 30.8 -1.1, 29.6 -1.4, 29.9 0.8, 31.2 2.2, "
    "30.9 3.6, 35.9 4.6, 39.5 3.4, 41.9 4, 41 2.8, 41 -0.9, 41.6 -1.7, 41.5 -16, 33 -36, 16 -36",
    "Mauritius": "57 -21, 64 -21, 64 -19, 57 -19",
    "the Seychelles": "55 -5, 56.2 -5, 56.2 -3.5, 55 -3.5",
    "Guyana and Suriname": "-61 6.7, -59.8 8.5, -54 6, -54.4 4, -54.2 2.2, -58.8 1.2, -59.8 3.4, -60 5",
    "Jamaica and the Caymans": "-81.6 19, -78 17.5, -76 17.5, -76 18.7, -81.6 19.9",
    "the Bahamas": "-79.4 27.3, -79.4 24, -73.5 20.8, -71 20.8, -76.5 27.3",
    "Bermuda": "-65 32.1, -64.5 32.1, -64.5 32.5, -65 32.5",
    "the Virgin Islands": "-65.1 17.6, -64.2 17.6, -64.2 18.8, -65.1 18.8",
    "Antigua and Saint Kitts": "-62.9 16.6, -61.6 16.6, -61.6 17.8, -62.9 17.45",
    "Dominica": "-61.6 15.1, -61.1 15.1, -61.1 15.7, -61.6 15.7",
    "the southern Antilles": "-61.95 10, -60.4 10, -59.2 13.2, -60.8 14.2, -61.3 14.2, -61.95 12",
}


class DrivingSide(NamedTuple):
    """The side, and how it is known."""

    side: str
    """"left" or "right"."""
    reason: str
    """Words that follow "Traffic drives on the left"."""


def driving_side(osm: OsmMap) -> DrivingSide:
    """Go by the map's tags, else by its roundabouts and divided roads, else by its place on the globe."""
    if stated := _stated_side(osm):
        return DrivingSide(stated, "as the map's tags say")

    votes = Counter(_roundabout_votes(osm.roads) + _carriageway_votes(osm.roads))
    for side, count in votes.items():
        if count >= _CLEAR_SHARE * votes.total():
            return DrivingSide(side, "as the map's roundabouts or divided roads show")

    middle = shapely.Point(np.median(osm.lonlat, axis=0))
    for region, outline in _KEEPS_LEFT.items():
        corners = [[float(degrees) for degrees in corner.split()] for corner in outline.split(",")]
        if shapely.Polygon(corners).contains(middle):
            return DrivingSide("left", f"since the map lies in {region} (--driving-side changes that)")
    return DrivingSide("right", "to judge by where the map lies (--driving-side changes that)")


def _stated_side(osm: OsmMap) -> str | None:
    """On a few roads only, the tag marks an exception."""
    for side in ("left", "right"):
        n_tagged = sum(road.tags.get("driving_side") == side for road in osm.roads)
        if n_tagged > len(osm.roads) / 2 or osm.country_sides == {side}:
            return side
    return None


def _steps_m(road: Way) -> Floats:
    """From each of its points to the next [step, xy]."""
    return rough_metres(np.diff(road.lonlat, axis=0), road.lonlat[1:, 1])


def _leftward(ahead: Floats, other: Floats) -> Floats:
    """The cross product of vectors [..., xy]. It is positive where `other` points to the left of `ahead`."""
    return ahead[..., 0] * other[..., 1] - ahead[..., 1] * other[..., 0]


def _roundabout_votes(roads: list[Way]) -> list[str]:
    """Traffic that keeps right goes round anticlockwise, so it turns left all the time."""
    votes = []
    for road in roads:
        if road.tags.get("junction") == "roundabout" and road.tags.get("oneway") != "-1":
            steps_m = _steps_m(road)
            if turn := _leftward(steps_m[:-1], steps_m[1:]).sum():
                votes.append("right" if turn > 0 else "left")
    return votes


def _carriageway_votes(roads: list[Way]) -> list[str]:
    """Traffic that keeps right has the other carriageway of its road on its left."""
    by_name = defaultdict(list)
    for road in roads:
        kind = road.tags["highway"]
        name = road.tags.get("ref") or road.tags.get("name")
        is_one_way = road.tags.get("oneway", "yes" if kind == "motorway" else "no") == "yes"
        if kind in _MAJOR_ROADS and is_one_way and "junction" not in road.tags and (name or kind == "motorway"):
            by_name[kind, name].append(road)
    return [vote for carriageways in by_name.values() for vote in _votes_of_one_road(carriageways)]


def _votes_of_one_road(carriageways: list[Way]) -> list[str]:
    """One vote for each carriageway whose middle step has an opposite one beside it."""
    origin = carriageways[0].lonlat[0]
    points_m = [rough_metres(way.lonlat - origin, origin[1]) for way in carriageways]
    starts_m = np.concatenate([own_m[:-1] for own_m in points_m])
    ends_m = np.concatenate([own_m[1:] for own_m in points_m])
    steps = shapely.linestrings(np.stack([starts_m, ends_m], axis=1))
    steps_m = ends_m - starts_m

    votes = []
    for own_m in points_m:
        middle = len(own_m) // 2
        ahead_m = own_m[middle] - own_m[middle - 1]
        here_m = own_m[middle] - ahead_m / 2
        is_opposite = steps_m @ ahead_m < _OPPOSITE_COSINE * length(steps_m) * length(ahead_m)
        apart_m = np.where(is_opposite, shapely.distance(steps, shapely.Point(here_m)), np.inf)
        if apart_m.min() <= _CARRIAGEWAYS_APART_M:
            nearest = apart_m.argmin()
            # Seen from the other carriageway, this one is on the same side.
            is_on_the_left = _leftward(steps_m[nearest], here_m - starts_m[nearest]) > 0
            votes.append("right" if is_on_the_left else "left")
    return votes
