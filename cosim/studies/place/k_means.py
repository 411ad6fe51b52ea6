"""The plain way to place stations: each amid an equal part of the road, or of the traffic."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree

from cosim.studies.place.estimate import Survey
from cosim.studies.place.offer import StationLayout
from scheduler.arrays import Floats, length, row_sums, sums

_ROUNDS = 50


def k_means_layout(survey: Survey, kept: int, count: int, by_traffic: bool) -> StationLayout:
    """The sites nearest to the means that Lloyd's algorithm finds.

    That minimizes the weighted sum of the squared distances from each spot to its nearest mean, over the places of the
    means. Those of the kept stations are fixed, which a library's k-means cannot do.

    Parameters
    ----------
    survey : Survey
    kept : int
        The first so many sites are in the layout, and do not move.
    count : int
        The number of stations, with those.
    by_traffic : bool
        Whether a spot is weighted by its visits. Otherwise all count the same, which gives even spacing.
    """
    spots_m = survey.visits.spots_m
    weight = survey.n_visits if by_traffic else np.ones(len(spots_m))
    means_m = np.concatenate([survey.sites_m[:kept], _first_means_m(spots_m, weight, count - kept)])
    for _ in range(_ROUNDS):
        nearest = np.asarray(KDTree(means_m).query(spots_m)[1])
        total_weight = sums(nearest, weight, count)
        weighted_m = row_sums(nearest, spots_m * weight[:, None], count)
        moves = (total_weight > 0) & (np.arange(count) >= kept)
        means_m[moves] = weighted_m[moves] / total_weight[moves, None]

    # Each mean gets a site of its own.
    distance_m = length(means_m[kept:, None] - survey.sites_m[kept:])
    _, free_sites = linear_sum_assignment(distance_m**2)
    return (*range(kept), *sorted((free_sites + kept).tolist()))


def _first_means_m(spots_m: Floats, weight: Floats, count: int) -> Floats:
    """Spots at equal steps of weight along the road's main direction. That suits a road, and does no harm in a town."""
    _, directions = np.linalg.eigh(np.cov(spots_m.T, ddof=0))
    main_direction = directions[:, -1]
    in_order = np.argsort(spots_m @ main_direction, kind="stable")
    weight_before = (np.arange(count) + 0.5) / max(count, 1) * weight.sum()
    chosen = in_order[np.searchsorted(weight[in_order].cumsum(), weight_before)]
    return np.asarray(spots_m[chosen])
