"""Balances the load between carriers."""

import math

import numpy as np

from scheduler.arrays import Floats, Indices
from scheduler.compiled import compiled
from scheduler.radio.stations import OUTSIDE

# Where rates tie, as they do at the top rate, the better SINR wins. This is its worth for each dB.
_WORTH_OF_A_DB = 1e-6
# A vehicle moves only for this much more, which is well above rounding. The first carrier wins an exact tie.
_LEAST_GAIN = 1e-9


def balanced(station: Indices, rate_bps: Floats, sinr_db: Floats, n_stations: int) -> Indices:
    """Choose one of each vehicle's stations, so that the vehicles' equal shares are proportionally fair.

    The variables are each vehicle's station s, from its own choices. With n(s) members at a station, the objective is

        the sum over vehicles of log(rate(vehicle, s) / n(s))

    Vehicles take turns to move to the station that raises this sum most, until none can. That is a local optimum.

    Parameters
    ----------
    station : array of int [vehicle, carrier]
        The choices, with `OUTSIDE` for none.
    rate_bps, sinr_db : array [vehicle, carrier]
        On those stations' whole bands. Rates are above 0.
    n_stations : int

    Returns
    -------
    array of int [vehicle]
        `OUTSIDE` for a vehicle with no choice.
    """
    return _take_turns(station, np.log(rate_bps) + _WORTH_OF_A_DB * sinr_db, n_stations)


@compiled
def _take_turns(station: Indices, worth: Floats, n_stations: int) -> Indices:
    chosen = np.full(len(station), OUTSIDE)
    members = np.zeros(n_stations)
    has_moved = True
    while has_moved:
        has_moved = False
        for vehicle in range(len(station)):
            own = chosen[vehicle]
            if own != OUTSIDE:
                members[own] -= 1
            best = own
            best_gain = -np.inf
            for carrier in range(station.shape[1]):
                one = station[vehicle, carrier]
                if one == OUTSIDE:
                    continue
                gain = worth[vehicle, carrier] - _cost_of_joining(members[one])
                if one == own:
                    gain += 2 * _LEAST_GAIN
                if gain > best_gain + _LEAST_GAIN:
                    best = one
                    best_gain = gain
            if best != OUTSIDE:
                members[best] += 1
            chosen[vehicle] = best
            has_moved = has_moved or best != own
    return chosen


@compiled
def _cost_of_joining(members: float) -> float:
    """By how much one more member lowers the sum of the logarithms of a station's equal shares."""
    return (members + 1) * math.log(members + 1) - members * math.log(max(members, 1))
