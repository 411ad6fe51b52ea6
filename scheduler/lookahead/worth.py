"""What a delivered bit is worth in the linear program: the first term of the objective in `program.py`.

A vehicle's utility is a concave function of all that it gets within the horizon. To keep the program linear, that
function is cut into *layers*: each has a size, and a worth for each unit in it. Every layer is worth less than the one
below, so the solver fills them from the bottom.

===============  ===================================================================================================
a stream         what it plays, and then its buffer at the horizon, where a fuller buffer is worth a little less
a download       one layer, of what is left. Each download counts once, so a bit is worth more the less is left
endless demand   the logarithm of its bits, with those that it has had lately: proportional fairness
===============  ===================================================================================================
"""

from typing import NamedTuple

import numpy as np

from scheduler.arrays import Floats
from scheduler.lookahead.forecast import Forecast
from scheduler.lookahead.history import History, trip_weights
from scheduler.lookahead.routes import DeliveryRoutes
from scheduler.lookahead.tuning import LookaheadTuning


class Layers(NamedTuple):
    """Pieces of the vehicles' utilities. Both arrays are [layer, vehicle]."""

    size: Floats
    """In the program's units. It is 0 for a vehicle that has no demand of this kind."""
    worth: Floats
    """For each of those units."""


def utility_layers(
    forecast: Forecast, history: History, cargo: Floats, unit_bps: float, tuning: LookaheadTuning
) -> list[Layers]:
    """The layers of each kind of demand that some vehicle has.

    Parameters
    ----------
    forecast : Forecast
    history : History
    cargo : array [vehicle]
        What is under way to each vehicle and expected to arrive, in the program's units. It fills the lowest layers.
    unit_bps : float
        One of the program's units is a second at this rate.
    tuning : LookaheadTuning
    """
    demand = forecast.network.demand
    weight = trip_weights(history, tuning)
    layers = []
    if demand.rate_bps.any():
        layers.append(_stream_layers(forecast, weight, cargo, unit_bps, tuning))
    if not demand.is_endless.all():
        layers.append(_download_layer(forecast, weight, cargo, unit_bps, tuning))
    if demand.is_endless.any():
        layers.append(_endless_layers(forecast, history, cargo, unit_bps, tuning))
    return layers


def counted_share(forecast: Forecast, routes: DeliveryRoutes, tuning: LookaheadTuning) -> Floats:
    """The share [route] of a route's bits that counts towards its owner's layers.

    Sooner is better, and a relay may miss its owner. This only steers the choice among routes: all of the bits take
    up air time, and all of them fill the buffer.
    """
    demand = forecast.network.demand
    arrival_s = forecast.middle_s[routes.arrival_step]
    carried_steps = routes.arrival_step - routes.fetch_step
    has_deadline = (demand.rate_bps == 0) & ~demand.is_endless & np.isfinite(forecast.network.deadline_s)
    least_risk = np.where(has_deadline[routes.owner], tuning.deadline_relay_risk, tuning.relay_risk)
    risk = least_risk + tuning.relay_risk_per_s * carried_steps * forecast.step_s
    risk = np.where(routes.is_relayed, risk.clip(max=tuning.most_relay_risk), 0.0)
    counted: Floats = (1 - risk) / (1 + tuning.delay_loss_per_s * arrival_s)

    is_endless = demand.is_endless[routes.owner]
    is_outside = ~forecast.is_member[routes.arrival_step, routes.owner]
    counted[is_endless & is_outside] *= tuning.outside_worth_share

    only_downloads = ~is_endless & (demand.rate_bps[routes.owner] == 0)
    counted[only_downloads] *= _download_timeliness(forecast, routes.take(only_downloads), tuning)
    return counted


def _download_timeliness(forecast: Forecast, routes: DeliveryRoutes, tuning: LookaheadTuning) -> Floats:
    """A factor [route]. A download is in more of a hurry than a stream, and should not end just at its deadline."""
    arrival_s = forecast.middle_s[routes.arrival_step]
    spare_s = forecast.network.deadline_s[routes.owner] - arrival_s
    share = np.ones(len(spare_s))
    share[spare_s < tuning.deadline_margin_steps * forecast.step_s] = tuning.within_margin_share
    share[spare_s < 0] = tuning.after_deadline_share
    return share / (1 + arrival_s / tuning.download_patience_s)


def _stream_layers(
    forecast: Forecast, weight: Floats, cargo: Floats, unit_bps: float, tuning: LookaheadTuning
) -> Layers:
    """What a stream plays, and then its buffer at the horizon. One that has left by then needs no buffer."""
    network = forecast.network
    played_s = forecast.wants_data.sum(axis=0) * forecast.step_s
    last_buffer_s = np.where(forecast.wants_data[-1], network.demand.max_buffer_s, 0.0)
    top_s = np.array(tuning.buffer_layer_tops)[:, None] * last_buffer_s + played_s

    units_per_s = network.demand.rate_bps / unit_bps
    missing_to_top = ((top_s - network.buffered_s) * units_per_s - cargo).clip(min=0)
    size = np.diff(missing_to_top, axis=0, prepend=0)
    return Layers(size=size, worth=np.array(tuning.buffer_layer_worths)[:, None] * weight)


def _download_layer(
    forecast: Forecast, weight: Floats, cargo: Floats, unit_bps: float, tuning: LookaheadTuning
) -> Layers:
    """What is left of a download. Short ones and near deadlines come first, and missed deadlines last."""
    network = forecast.network
    left = network.download_bits / unit_bps
    shortness = left.max(initial=0) / np.maximum(left, 1e-9)
    urgency = np.ones(len(left))
    urgency[network.deadline_s <= forecast.horizon_s] = tuning.near_deadline_factor
    urgency[network.deadline_s <= 0] = tuning.missed_deadline_factor
    worth = shortness.clip(max=tuning.most_download_worth) * urgency * weight**tuning.download_weight_exponent

    # Where there is also a stream, that comes first, and its layers have taken the cargo.
    has_stream = network.demand.rate_bps > 0
    worth[has_stream] /= tuning.stream_over_download
    size = np.where(has_stream, left, (left - cargo).clip(min=0))
    return Layers(size=size[None], worth=worth[None])


def _endless_layers(
    forecast: Forecast, history: History, cargo: Floats, unit_bps: float, tuning: LookaheadTuning
) -> Layers:
    """The chords of log(what a vehicle has had lately + what it gets within the horizon)."""
    fair_units_per_s = forecast.fair_bps / unit_bps
    lately = history.mean_bps * tuning.mean_rate_window_s / unit_bps
    had_s = (lately + cargo) / fair_units_per_s  # In seconds at the fair rate.

    edges = np.array(tuning.endless_layer_edges)[:, None]
    widths = np.diff(edges, axis=0)
    # One second more keeps the logarithm finite for a vehicle that has had nothing.
    utility = np.log(had_s + 1 + edges * forecast.horizon_s)
    worth = tuning.endless_worth * np.diff(utility, axis=0) / widths
    size = np.where(forecast.network.demand.is_endless, widths * forecast.horizon_s * fair_units_per_s, 0.0)
    return Layers(size=size, worth=worth)
