"""Shares each station's band among claims on it, so that the sum of their logarithms is largest."""

import numpy as np

from scheduler.arrays import Floats, Indices, sums

SHARE_TOLERANCE = 1e-9
"""A share of a slot below this comes from rounding. As a row, it could still cause a handover."""


def water_fill(station: Indices, floor: Floats, most: Floats, free: Floats) -> Floats:
    """Share each station's band by water-filling.

    The variables are the shares. They maximize the sum of log(floor + share), where each lies between 0 and its
    `most`, and those of a station add up to at most what is `free` there. At the optimum, a station's shares raise
    its floors to one common level, as water would, except for those that reach their `most` before.

    Parameters
    ----------
    station : array [claim]
        The station whose band each claim is on.
    floor, most : array [claim]
        In shares of that band.
    free : array [station]
        The share of each band that may be given out.

    Returns
    -------
    array [claim]
        The shares.
    """
    most = most.clip(0, 1)
    free = np.where(free > SHARE_TOLERANCE, free, 0.0)
    level = _water_level(station, floor, most, free)
    share = (level - floor).clip(0, most)
    share[share < SHARE_TOLERANCE] = 0

    # Rounding must not make a station give out more than is free.
    total = sums(station, share, len(free))
    scale: Floats = np.minimum(free / np.maximum(total, 1e-300), 1)
    return np.asarray(share * scale[station])


def _water_level(station: Indices, floor: Floats, most: Floats, free: Floats) -> Floats:
    """The level [claim] at which each claim's station has given out all that is free.

    A claim starts to fill when the level passes its floor, and stops at its floor plus its most. Between two such
    edges, the share that is used grows in a straight line. So it is enough to sort the edges, and add up.
    """
    edge = np.concatenate([floor, floor + most])
    edge_station = np.concatenate([station, station])
    # Two sorts are several times quicker than `np.lexsort`, since NumPy sorts narrow integers by their digits.
    order = np.argsort(edge)
    order = order[np.argsort(edge_station[order].astype(np.min_scalar_type(len(free))), kind="stable")]
    edge = edge[order]
    edge_station = edge_station[order]

    # This many claims fill between each edge and the next. From one station's last edge to the next one's, none do.
    is_start = order < len(floor)
    filling = np.cumsum(np.where(is_start, 1, -1))
    used_between = filling[:-1] * np.diff(edge)
    used = np.zeros(len(edge))
    used[1:] = np.cumsum(used_between)
    first_edge = np.searchsorted(edge_station, np.arange(len(free)))
    used -= used[first_edge[edge_station]]

    # What is used never falls from one edge of a station to its next, so the edges that are reached come first.
    n_reached = np.bincount(edge_station[used <= free[edge_station]], minlength=len(free))
    below = (first_edge + n_reached - 1)[station]
    rise = (free[station] - used[below]) / np.maximum(filling[below], 1)
    return np.asarray(edge[below] + rise)
