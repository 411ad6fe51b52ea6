"""Sites beside the roads, for a placement that is given no candidates."""

import numpy as np
from scipy.spatial import KDTree

from cosim.errors import InputError
from cosim.traffic.sites.reach import Road
from cosim.traffic.source import Traffic
from scheduler import Buildings
from scheduler.arrays import Floats, length

# Sites are at least this far apart along the roads. The spacing grows by this factor until they are few enough.
_SPACING_M = 100.0
_SPACING_GROWTH = 1.3
_MOST_SITES = 1500
# A site is at least this far from every lane's middle.
_CLEAR_M = 3.0
# It is looked for at these distances from the traffic, in this order: first to its right, and then to its left.
_TO_THE_RIGHT_M = np.array([6, 4, 8, 10, 13, 16, 20, 25, 30])
_ASIDE_M = np.concatenate([_TO_THE_RIGHT_M, -_TO_THE_RIGHT_M])


def beside_the_roads(places_m: Floats, moves_m: Floats, traffic: Traffic, buildings: Buildings | None) -> Floats:
    """Sites [site, xy] at even distances along the roads that have traffic, off the lanes and outside the buildings.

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
    road = Road(traffic, places_m)
    places_m, rightwards = _with_their_right(places_m, moves_m)
    spacing_m = _SPACING_M
    while len(chosen := _spread(places_m, spacing_m)) > _MOST_SITES:
        spacing_m *= _SPACING_GROWTH

    tried_m = (places_m[chosen, None] + rightwards[chosen, None] * _ASIDE_M[:, None]).round(1)  # [place, try, xy]
    is_free = ~road.is_within(tried_m.reshape(-1, 2), _CLEAR_M)
    if buildings:
        is_free &= buildings.roof_m(tried_m.reshape(-1, 2)) == 0
    is_free = is_free.reshape(tried_m.shape[:2])
    has_room = np.flatnonzero(is_free.any(axis=1))
    if not len(has_room):
        raise InputError("there is no room for a station beside these roads. Name the sites with --candidates.")
    first_free = is_free[has_room].argmax(axis=1)
    return np.asarray(tried_m[has_room, first_free])


def _with_their_right(places_m: Floats, moves_m: Floats) -> tuple[Floats, Floats]:
    """The places at which a vehicle moved, and the unit vector to its right at each. Both are [sample, xy]."""
    distance_m = length(moves_m)
    moving = np.flatnonzero(distance_m > 0)
    if not len(moving):  # Where nobody moves, any side will do.
        return places_m, np.tile([0.0, -1.0], (len(places_m), 1))
    east, north = (moves_m[moving] / distance_m[moving, None]).T
    return places_m[moving], np.column_stack([north, -east])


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
