"""What each trip has had so far, and the weight that this gives it in the plan."""

from typing import NamedTuple

import numpy as np

from scheduler.arrays import Floats
from scheduler.lookahead.tuning import LookaheadTuning
from scheduler.network import Network, Outcome


class History(NamedTuple):
    """The trips of one period's vehicles. All arrays are [vehicle]."""

    ids: tuple[str, ...]
    age_s: Floats
    """How long the scheduler has known the vehicle."""
    stall_s: Floats
    """How long its stream has stalled in that time."""
    mean_bps: Floats
    """The exponential mean of the rate that it has received."""
    draw: Floats
    """A random number from 0 to 1, which it keeps for its whole trip."""


NO_HISTORY = History(ids=(), age_s=np.zeros(0), stall_s=np.zeros(0), mean_bps=np.zeros(0), draw=np.zeros(0))


def carried_over(before: History, network: Network, fair_bps: float, tuning: LookaheadTuning) -> History:
    """The history of a new period's vehicles. A newcomer is taken to have had the usual rate of others like it.

    Parameters
    ----------
    before : History
        At the end of the period before.
    network : Network
        The new period.
    fair_bps : float
        A vehicle's equal share of all stations, which stands in for the usual rate if there were no others.
    tuning : LookaheadTuning
    """
    history = History(
        ids=network.ids,
        age_s=np.zeros(network.n_vehicles),
        stall_s=np.zeros(network.n_vehicles),
        mean_bps=np.full(network.n_vehicles, tuning.first_mean_rate_share * fair_bps),
        draw=np.random.default_rng(network.seed).random(network.n_vehicles),
    )
    index_before = {name: index for index, name in enumerate(before.ids)}
    known = [index for index, name in enumerate(network.ids) if name in index_before]
    known_before = [index_before[network.ids[index]] for index in known]
    history.age_s[known] = before.age_s[known_before]
    history.stall_s[known] = before.stall_s[known_before]
    # Only endless demand is shared by its mean rate, and each priority has rates of its own.
    demand = network.demand
    known_bps = before.mean_bps[known_before]
    for priority in np.unique(demand.priority[known]):
        is_alike = demand.is_endless & (demand.priority == priority)
        if is_alike[known].any():
            history.mean_bps[is_alike] = np.median(known_bps[is_alike[known]])
    history.mean_bps[known] = known_bps
    history.draw[known] = before.draw[known_before]
    return history


def after_period(history: History, outcome: Outcome, period_s: float, tuning: LookaheadTuning) -> History:
    """The history with one more period's outcome."""
    new_stall_s = 0.0 if outcome.stall_s is None else outcome.stall_s
    newest_weight = min(period_s / tuning.mean_rate_window_s, 1)
    rate_bps = outcome.realized_bits / period_s
    return history._replace(
        age_s=history.age_s + period_s,
        stall_s=history.stall_s + new_stall_s,
        mean_bps=history.mean_bps + newest_weight * (rate_bps - history.mean_bps),
    )


def trip_weights(history: History, tuning: LookaheadTuning) -> Floats:
    """How much each trip [vehicle] counts in the objective. A new trip counts about 1.

    The aim is to satisfy as many trips as possible. So if there must be stalls, they go first to the trips that have
    stalled too much anyway, and then to young trips, which have most of their cost still to come.
    """
    age_bonus = tuning.age_bonus * history.age_s / (history.age_s + tuning.half_bonus_age_s)
    random_bonus = tuning.random_bonus * history.draw
    tolerated_s = tuning.tolerated_stall_s + history.age_s / tuning.trip_s_per_tolerated_stall_s
    stall_divisor = 1 + (history.stall_s / tolerated_s) ** 2
    weight: Floats = (1 + age_bonus + random_bonus) / stall_divisor.clip(max=tuning.most_stall_divisor)
    return weight
