"""Vehicles in the way of a V2V link: 3GPP TR 37.885's state NLOSv."""

import math

import numpy as np

from scheduler.arrays import Floats
from scheduler.radio.blockage import CAR_SIZE_M
from scheduler.radio.paths import Paths, V2VPaths

# The standard's mean loss behind a vehicle that is higher than both antennas, and behind one that is as high as one.
_ABOVE_BOTH_DB = np.float32(9)
_ABOVE_ONE_DB = np.float32(5)
# On a long link that loss grows by 15 log10(d) - 41 dB. This is the distance at which that is 0.
_GROWTH_DB_PER_DECADE = 15
_GROWS_FROM_M = 10 ** (41 / _GROWTH_DB_PER_DECADE)


def loss_db(paths: Paths) -> Floats | None:
    """The loss [link, time] behind the real vehicles, or behind a car that is there by the standard's chance.

    The NLOS law for a link behind a building already allows for vehicles.
    """
    if not isinstance(paths, V2VPaths) or not paths.band.vehicle_blockage or not paths.distance_m.size:
        return None
    if paths.band.vehicle_blockage == "chance":
        blocked_db = _by_chance_db(paths)
    else:
        blocked_db = _behind_db(paths, paths.tallest_blocker_m())
    if paths.is_behind_building is None:
        return blocked_db
    return np.where(paths.is_behind_building, 0, blocked_db)


def _by_chance_db(paths: V2VPaths) -> Floats:
    """Each pair has one draw, and is blocked while that is above the chance of a clear path."""
    behind_car_db = _behind_db(paths, CAR_SIZE_M[2])
    clear_chance = paths.law.clear_chance(paths.distance_m)
    draws = paths.surroundings.draws
    if draws is None:
        return (1 - clear_chance) * behind_car_db
    draw = draws.chance(paths.senders.vehicle, paths.receivers.vehicle)
    return np.where(draw[:, None] > clear_chance, behind_car_db, 0)


def _behind_db(paths: V2VPaths, blocker_m: Floats | float) -> Floats:
    """The loss [link, time] behind a vehicle of some height. It is 0 if that is lower than both antennas."""
    lower_m = np.minimum(paths.senders.height_m, paths.receivers.height_m)
    higher_m = np.maximum(paths.senders.height_m, paths.receivers.height_m)
    near_db = np.where(blocker_m > higher_m, _ABOVE_BOTH_DB, _ABOVE_ONE_DB)
    growth_db = np.log(np.maximum(paths.distance_m * (1 / _GROWS_FROM_M), 1)) * (_GROWTH_DB_PER_DECADE / math.log(10))
    return np.where(blocker_m >= lower_m, near_db + growth_db, 0)
