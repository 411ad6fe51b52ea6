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


def balanced(
    station: Indices,
    rate_bps: Floats,
    sinr_db: Floats,
    n_stations: int,
    *,
    weight: Floats | None = None,
    start: Indices | None = None,
    margin: float = 0.0,
) -> Indices:
    """Choose one of each vehicle's stations, so that the vehicles' equal shares are proportionally fair.

    The variables are each vehicle's station s, from its own choices. With n(s) for the sum of the weights of a
    station's members, the objective is

        the sum over vehicles of weight * log(rate(vehicle, s) / n(s))

    Vehicles take turns to move to the station that raises this sum most, until none can. That is a local optimum.

    Parameters
    ----------
    station : array of int [vehicle, carrier]
        The choices, with `OUTSIDE` for none.
    rate_bps, sinr_db : array [vehicle, carrier]
        On those stations' whole bands. Rates are above 0.
    n_stations : int
    weight : array [vehicle], optional
        Above 0. A station shares its band in proportion to these. By default all are 1.
    start : array of int [vehicle], optional
        The choice that each vehicle begins with, or `OUTSIDE`. By default none has one.
    margin : float
        A vehicle moves only if the objective rises by this for each unit of its weight. 0.1 is about 10% more rate.

    Returns
    -------
    array of int [vehicle]
        `OUTSIDE` for a vehicle with no choice.
    """
    worth = np.log(rate_bps) + _WORTH_OF_A_DB * sinr_db
    weight = np.ones(len(station)) if weight is None else weight
    start = np.full(len(station), OUTSIDE) if start is None else start
    return _take_turns(station, worth, weight, start, float(margin), n_stations)


@compiled
def _take_turns(
    station: Indices, worth: Floats, weight: Floats, start: Indices, margin: float, n_stations: int
) -> Indices:
    chosen = start.copy()
    members = np.zeros(n_stations)
    for placed in np.flatnonzero(chosen != OUTSIDE):
        members[chosen[placed]] += weight[placed]
    has_moved = True
    while has_moved:
        has_moved = False
        for vehicle in range(len(station)):
            own = chosen[vehicle]
            if own != OUTSIDE:
                members[own] -= weight[vehicle]
            best = own
            best_gain = -np.inf
            for carrier in range(station.shape[1]):
                one = station[vehicle, carrier]
                if one == OUTSIDE:
                    continue
                gain = worth[vehicle, carrier] - _cost_of_joining(members[one] / weight[vehicle])
                if one == own:
                    gain += margin + 2 * _LEAST_GAIN
                if gain > best_gain + _LEAST_GAIN:
                    best = one
                    best_gain = gain
            if best != OUTSIDE:
                members[best] += weight[vehicle]
            chosen[vehicle] = best
            has_moved = has_moved or best != own
    return chosen


@compiled
def _cost_of_joining(members: float) -> float:
    """By how much one more member lowers the sum of the logarithms of a station's shares.

    The members are counted in multiples of the new one's weight, and so is the result.
    """
    if members <= 0:
        return 0.0
    # This is (members + 1) log(members + 1) - members log(members), in a form that keeps its digits.
    return math.log1p(members) + members * math.log1p(1 / members)
