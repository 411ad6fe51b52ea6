"""The sites at which a station may stand."""

import numpy as np
import shapely
from scipy.spatial import KDTree

from cosim.errors import InputError
from cosim.traffic.maps.sites import Sites
from cosim.traffic.source import Traffic
from scheduler import Buildings
from scheduler.arrays import Flags, Floats, length

_SPACING_M, _MOST = 100.0, 1500
# A site is this far from every lane's middle. It is looked for at these distances, first to the right of the traffic.
_CLEAR_M = 3.0
_ASIDE_M = np.outer([1, -1], [6, 4, 8, 10, 13, 16, 20, 25, 30]).ravel()


def beside_the_roads(places_m: Floats, moves_m: Floats, traffic: Traffic, buildings: Buildings | None) -> Floats:
    """[site, xy], from where vehicles were [sample, xy] and how they moved on from there."""
    road, moving = _road(traffic, places_m), np.flatnonzero(length(moves_m) > 0)
    if len(moving):  # Where nobody moves, any side will do.
        places_m, right = places_m[moving], moves_m[moving, ::-1] * [1, -1] / length(moves_m[moving])[:, None]
    else:
        right = np.tile([0.0, -1.0], (len(places_m), 1))
    spacing_m = _SPACING_M
    while len(chosen := _spread(places_m, spacing_m)) > _MOST:
        spacing_m *= 1.3
    tried_m = (places_m[chosen, None] + right[chosen, None] * _ASIDE_M[:, None]).round(1)
    is_free = ~_is_within(road, tried_m.reshape(-1, 2), _CLEAR_M)
    if buildings:
        is_free &= buildings.roof_m(tried_m.reshape(-1, 2)) == 0
    is_free = is_free.reshape(tried_m.shape[:2])
    if not is_free.any():
        raise InputError("there is no room for a station beside these roads. Name the sites with --candidates.")
    return np.asarray(tried_m[np.arange(len(chosen)), is_free.argmax(axis=1)][is_free.any(axis=1)])


def in_reach(sites: Sites, traffic: Traffic, places_m: Floats, radius_m: float) -> tuple[Floats, list[str]]:
    """Those of a user's sites that could serve a lane, or else one of these places. Also a note of the others."""
    sites_m, road = sites.in_metres(traffic).round(2), _road(traffic, places_m)
    if not (is_near := _is_within(road, sites_m, radius_m)).any():
        west, south, east, north = shapely.total_bounds(road.geometries)
        extent = f"x = {west:z.0f} to {east:z.0f} m and y = {south:z.0f} to {north:z.0f} m"
        if traffic.frame:
            extent = "longitude and latitude {:.4f},{:.4f}".format(*traffic.frame.to_lonlat(west, south))
        problem = f"no site is within {radius_m:g} m of the road, which lies at {extent}"
        raise InputError(f"{sites.path}: {problem}. Are they in the traffic's coordinates, with the columns in order?")
    note = f"{np.sum(~is_near)} of the sites in {sites.path.name} are out of the road's reach, and were left out."
    return sites_m[is_near], [] if is_near.all() else [note]


def _road(traffic: Traffic, places_m: Floats) -> shapely.STRtree:
    lanes = [shapely.LineString(lane_m) for lane_m in traffic.road_m if len(lane_m) > 1]
    return shapely.STRtree(lanes or np.asarray(shapely.points(np.unique(places_m.round(), axis=0))))


def _is_within(road: shapely.STRtree, places_m: Floats, distance_m: float) -> Flags:
    near = road.query_nearest(shapely.points(places_m), max_distance=distance_m, all_matches=False)[0]
    return np.isin(np.arange(len(places_m)), near)


def _spread(places_m: Floats, spacing_m: float) -> list[int]:
    """Some of the places, at least this far apart, so that no other is as far from them all."""
    distinct = np.unique(places_m // (spacing_m / 10), axis=0, return_index=True)[1]
    tree, is_left, chosen = KDTree(places_m[distinct]), np.ones(len(distinct), dtype=bool), []
    for at, place in enumerate(distinct.tolist()):
        if is_left[at]:
            chosen.append(place)
            is_left[tree.query_ball_point(places_m[place], spacing_m)] = False
    return chosen
