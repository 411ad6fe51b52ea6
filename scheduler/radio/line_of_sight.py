"""Line of sight by chance, as in 3GPP TR 38.901, table 7.4.2-1. Each site has a map of it, which schedulers know."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scheduler import keyed
from scheduler.arrays import Floats
from scheduler.radio.shadowing import read_map

# All sites read one random map, each at its own origin. That origin holds the run's seed, so the map needs none.
_MAP_SEED = -1
# A path passes from line of sight to none over this range of the map's values, which is about 3 m on the ground.
_TRANSITION = 0.25


class Sight(NamedTuple):
    """How a law passes between its forms with and without line of sight.

    Attributes
    ----------
    chance : function
        Of a line of sight, from the distance on the ground [...] and the height of the user's antenna.
    correlation_m : float
        Of the map.
    buildings_decide_alone : bool
        Whether the chance stands for buildings, so that real ones replace it. Otherwise they block as well.
    nlos_shadowing_distance_m : float
    nlos_shadowing_factor : float
        The standard's sigma of shadowing with no line of sight, over that with one.
    """

    chance: Callable[[Floats, Floats | float], Floats]
    correlation_m: float
    buildings_decide_alone: bool
    nlos_shadowing_distance_m: float
    nlos_shadowing_factor: float


def rma_chance(ground_m: Floats, user_m: Floats | float) -> Floats:
    """The chance [...] of a line of sight in a rural macro cell."""
    chance: Floats = np.exp(-np.maximum(ground_m - 10, 0) / 1000)
    return chance


def uma_chance(ground_m: Floats, user_m: Floats | float) -> Floats:
    """The chance [...] of a line of sight in an urban macro cell. It rises for a user above 13 m."""
    chance = _street_chance(ground_m, scale_m=63)
    if np.max(user_m) <= 13:
        return chance
    height_term = (np.maximum(user_m - 13, 0) / 10) ** 1.5
    raised = 1 + height_term * 5 / 4 * (ground_m / 100) ** 3 * np.exp(-ground_m / 150)
    return np.minimum(chance * raised, 1)


def umi_chance(ground_m: Floats, user_m: Floats | float) -> Floats:
    """The chance [...] of a line of sight in an urban micro cell."""
    return _street_chance(ground_m, scale_m=36)


def _street_chance(ground_m: Floats, scale_m: float) -> Floats:
    near = 18 / np.maximum(ground_m, 18)
    chance: Floats = near + (1 - near) * np.exp(-ground_m / scale_m)
    return chance


def nlos_share(sight: Sight, site_key: keyed.Keys, east_m: Floats, north_m: Floats, chance: Floats) -> Floats:
    """How far each path has lost its line of sight.

    The site's map has a standard normal value at each place. There is a line of sight where that is below the quantile
    of the chance, so the share of such places is the chance.

    Parameters
    ----------
    sight : Sight
    site_key : array [link]
    east_m, north_m : array [link, time]
        From the site to the receiver.
    chance : array [link, time]
        Of a line of sight.

    Returns
    -------
    array [link, time]
        0 in line of sight, 1 with none, and between the two at the edge of a shadow.
    """
    from scipy.special import ndtri

    value = read_map(_MAP_SEED, site_key, east_m / sight.correlation_m, north_m / sight.correlation_m)
    share: Floats = (0.5 + (value - ndtri(chance)) / _TRANSITION).clip(0, 1)
    return share
