"""Finds the vehicles that are nearest to others. A period asks this a hundred times, each of a new set of places.

A k-d tree takes longer to build than such a set takes to search. So the places are only sorted along the axis on
which the points spread most, and each point looks both ways from its own place in that order.
"""

import numpy as np

from scheduler.arrays import Floats, Indices
from scheduler.compiled import compiled


def nearest(places_m: Floats, points_m: Floats, count: int, within_m: float = np.inf) -> Indices:
    """The `count` places that are nearest to each point, with the nearest first.

    Parameters
    ----------
    places_m : array [place, xy]
    points_m : array [point, xy]
    count : int
    within_m : float
        Only places that are nearer than this are found.

    Returns
    -------
    array of int [point, rank]
        Indices of places. Where there are too few, the index is the number of places.
    """
    found = np.full((len(points_m), count), len(places_m))
    if not (len(places_m) and len(points_m)):
        return found
    low_m, high_m = np.sort(points_m, axis=0)[[len(points_m) // 4, 3 * len(points_m) // 4]]
    axes = [0, 1] if high_m[0] - low_m[0] >= high_m[1] - low_m[1] else [1, 0]
    order = np.argsort(places_m[:, axes[0]], kind="stable")
    sorted_m = np.ascontiguousarray(places_m[order][:, axes], dtype=float)
    _search(sorted_m, order, np.ascontiguousarray(points_m[:, axes], dtype=float), float(within_m), found)
    return found


@compiled
def _search(places_m: Floats, index: Indices, points_m: Floats, within_m: float, found: Indices) -> None:
    """Fill in `found` [point, rank] with the `index` [place] of places that are sorted by their first coordinate."""
    starts = np.searchsorted(places_m[:, 0].copy(), points_m[:, 0].copy())
    found_m2 = np.empty(found.shape[1])
    for point in range(len(points_m)):
        found_m2[:] = within_m**2
        filled = 0
        below = starts[point] - 1
        above = starts[point]
        while below >= 0 or above < len(places_m):
            below_m = points_m[point, 0] - places_m[below, 0] if below >= 0 else np.inf
            above_m = places_m[above, 0] - points_m[point, 0] if above < len(places_m) else np.inf
            along_m2 = min(below_m, above_m) ** 2
            if along_m2 >= found_m2[-1]:
                break  # All other places are further away on this axis alone.
            if below_m < above_m:
                place = below
                below -= 1
            else:
                place = above
                above += 1

            distance_m2 = along_m2 + (places_m[place, 1] - points_m[point, 1]) ** 2
            if distance_m2 < found_m2[-1]:
                rank = min(filled, len(found_m2) - 1)
                while rank > 0 and found_m2[rank - 1] > distance_m2:
                    found_m2[rank] = found_m2[rank - 1]
                    found[point, rank] = found[point, rank - 1]
                    rank -= 1
                found_m2[rank] = distance_m2
                found[point, rank] = index[place]
                filled += 1
