"""Chooses the station that serves each vehicle."""

from typing import NamedTuple

import numpy as np

from scheduler.arrays import Floats, Indices
from scheduler.network import Network, Now

RATE_TOLERANCE = 1e-5
"""Rates that differ by less than this share are equal, so that rounding does not choose a vehicle's station."""


class Served(NamedTuple):
    """The members that can be reached in a slot, in the order of their indices. All arrays are [member]."""

    vehicle: Indices
    station: Indices
    slot_bits: Floats
    """What the station's whole band would bring to the member in the slot."""


def best_stations(network: Network, now: Now, slot_s: float) -> Served:
    """Give each member the station in range with the best measured rate.

    On a tie that is its own station, or else the first. A member that could not get one bit in a slot of `slot_s`
    seconds is left out.
    """
    station, vehicle = network.in_range
    rate_bps = now.v2i_bps(station, vehicle)
    best_bps = np.zeros(network.n_vehicles)
    np.maximum.at(best_bps, vehicle, rate_bps)

    is_worse = rate_bps < (1 - RATE_TOLERANCE) * best_bps[vehicle]
    is_foreign = station != network.station_of[vehicle]
    order = np.lexsort((is_foreign, is_worse, vehicle))
    is_first_of_vehicle = np.diff(vehicle[order], prepend=-1) > 0
    best = order[is_first_of_vehicle]

    slot_bits = rate_bps * slot_s
    best = best[slot_bits[best] >= 1]
    return Served(vehicle=vehicle[best], station=station[best], slot_bits=slot_bits[best])
