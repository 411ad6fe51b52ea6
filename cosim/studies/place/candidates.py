"""The sites at which a station may stand."""

from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from cosim.errors import InputError
from cosim.traffic.maps.sites import Sites
from cosim.traffic.source import Traffic
from scheduler import Buildings
from scheduler.arrays import Flags, Floats, length

# Sites are at least this far apart along the roads. The spacing grows by this factor until they are few enough.
_SPACING_M = 100.0
_SPACING_GROWTH = 1.3
_MOST_SITES = 1500
# A site is at least this far from every lane's middle.
_CLEAR_M = 3.0
# It is looked for at these distances from the traffic, in this order: first to its right, and then to its left.
_TO_THE_RIGHT_M = np.array([6, 4, 8, 10, 13, 16, 20, 25, 30])
_ASIDE_M = np.concatenate([_TO_THE_RIGHT_M, -_TO_THE_RIGHT_M])


class Candidates(NamedTuple):
    """The sites on offer."""

    sites_m: Floats
    """[site, xy]"""
    notes: list[str]
    """What was left out."""


def beside_the_roads(places_m: Floats, moves_m: Floats, traffic: Traffic, buildings: Buildings | None) -> Candidates:
    """Sites at even distances along the roads that have traffic, off the lanes and outside the buildings.

    Parameters
    ----------
    places_m : array [sample, xy]
        Where vehicles were.
    moves_m : array [sample, xy]
        How they moved on from there.
    traffic : Traffic
        Gives the lanes. If it has none, the places stand in for them.
    buildings : Buildings or None
    """
    road = _road(traffic, places_m)
    places_m, rightwards = _with_their_right(places_m, moves_m)
    spacing_m = _SPACING_M
    while len(chosen := _spread(places_m, spacing_m)) > _MOST_SITES:
        spacing_m *= _SPACING_GROWTH

    tried_m = (places_m[chosen, None] + rightwards[chosen, None] * _ASIDE_M[:, None]).round(1)  # [place, try, xy]
    is_free = ~_is_within(road, tried_m.reshape(-1, 2), _CLEAR_M)
    if buildings:
        is_free &= buildings.roof_m(tried_m.reshape(-1, 2)) == 0
    is_free = is_free.reshape(tried_m.shape[:2])
    has_room = np.flatnonzero(is_free.any(axis=1))
    if not len(has_room):
        raise InputError("there is no room for a station beside these roads. Name the sites with --candidates.")
    first_free = is_free[has_room].argmax(axis=1)
    return Candidates(tried_m[has_room, first_free], notes=[])


def in_reach(sites: Sites, traffic: Traffic, places_m: Floats, radius_m: float) -> Candidates:
    """Those of a user's sites that are within `radius_m` of a lane.

    If the traffic has no lanes, the places of its vehicles [sample, xy] stand in for them.
    """
    sites_m = sites.in_metres(traffic).round(2)
    road = _road(traffic, places_m)
    is_near = _is_within(road, sites_m, radius_m)
    if not is_near.any():
        problem = f"no site is within {radius_m:g} m of the road, which lies at {_extent(road, traffic)}"
        raise InputError(f"{sites.path}: {problem}. Are they in the traffic's coordinates, with the columns in order?")
    notes = []
    if n_far := np.count_nonzero(~is_near):
        notes.append(f"{n_far} of the sites in {sites.path.name} are out of the road's reach, and were left out.")
    return Candidates(sites_m[is_near], notes)


def _with_their_right(places_m: Floats, moves_m: Floats) -> tuple[Floats, Floats]:
    """The places at which a vehicle moved, and the unit vector to its right at each. Both are [sample, xy]."""
    distance_m = length(moves_m)
    moving = np.flatnonzero(distance_m > 0)
    if not len(moving):  # Where nobody moves, any side will do.
        return places_m, np.tile([0.0, -1.0], (len(places_m), 1))
    east, north = (moves_m[moving] / distance_m[moving, None]).T
    return places_m[moving], np.column_stack([north, -east])


def _road(traffic: Traffic, places_m: Floats) -> shapely.STRtree:
    lanes = [shapely.LineString(lane_m) for lane_m in traffic.road_m if len(lane_m) > 1]
    if lanes:
        return shapely.STRtree(lanes)
    return shapely.STRtree(np.asarray(shapely.points(np.unique(places_m.round(), axis=0))))


def _extent(road: shapely.STRtree, traffic: Traffic) -> str:
    """Where the road is, in the user's own coordinates."""
    west, south, east, north = shapely.total_bounds(road.geometries)
    if traffic.frame:
        lon, lat = traffic.frame.to_lonlat(west, south)
        return f"longitude and latitude {lon:.4f},{lat:.4f}"
    return f"x = {west:z.0f} to {east:z.0f} m and y = {south:z.0f} to {north:z.0f} m"


def _is_within(road: shapely.STRtree, places_m: Floats, distance_m: float) -> Flags:
    near, _ = road.query_nearest(shapely.points(places_m), max_distance=distance_m, all_matches=False)
    return np.isin(np.arange(len(places_m)), near)


def _spread(places_m: Floats, spacing_m: float) -> list[int]:
    """Some of the places, at least `spacing_m` apart, so that every other is within about that of one of them."""
    # For speed, only one place is looked at in each square of a tenth of the spacing.
    _, distinct = np.unique(places_m // (spacing_m / 10), axis=0, return_index=True)
    tree = KDTree(places_m[distinct])
    is_covered = np.zeros(len(distinct), dtype=bool)
    chosen = []
    for index, place in enumerate(distinct.tolist()):
        if not is_covered[index]:
            chosen.append(place)
            is_covered[tree.query_ball_point(places_m[place], spacing_m)] = True
    return chosen
