"""Which stations share a site, such as the sectors of one mast."""

import numpy as np

from scheduler.arrays import Floats, Indices, length

SAME_SITE_M = 10.0
# Up to this many stations, all distances are compared, which spares a run the time to load SciPy.
_FEW_STATIONS = 200


def sites_of(xy_m: Floats) -> Indices:
    """A label [station] that is the same for stations [station, xy] within 10 m of each other, or of a common third."""
    if len(xy_m) <= _FEW_STATIONS:
        one, other = np.nonzero(length(xy_m[:, None] - xy_m) <= SAME_SITE_M)
    else:
        from scipy.spatial import KDTree

        one, other = KDTree(xy_m).query_pairs(SAME_SITE_M, output_type="ndarray").T
    site = np.arange(len(xy_m))
    while (site[one] != site[other]).any():
        lower = np.minimum(site[one], site[other])
        np.minimum.at(site, one, lower)
        np.minimum.at(site, other, lower)
    return site


def site_middles(site: Indices, xy_m: Floats) -> Floats:
    """For each station [station, xy], the middle of the box round all stations with its label."""
    low_m = np.full(xy_m.shape, np.inf)
    high_m = np.full(xy_m.shape, -np.inf)
    np.minimum.at(low_m, site, xy_m)
    np.maximum.at(high_m, site, xy_m)
    return np.asarray((low_m[site] + high_m[site]) / 2)
