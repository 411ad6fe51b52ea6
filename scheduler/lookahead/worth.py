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

from scheduler.arrays import Flags, Floats
from scheduler.lookahead.forecast import Forecast
from scheduler.lookahead.history import History, trip_weights
from scheduler.lookahead.routes import DeliveryRoutes
from scheduler.lookahead.tiers import Tier
from scheduler.lookahead.tuning import LookaheadTuning


class Layers(NamedTuple):
    """Pieces of the utilities of a tier's vehicles. Both arrays are [layer, owner]."""

    size: Floats
    """In the program's units."""
    worth: Floats
    """For each of those units."""


def utility_layers(
    forecast: Forecast, tier: Tier, history: History, cargo: Floats, unit_bps: float, tuning: LookaheadTuning
) -> Layers:
    """The layers of a tier's demand.

    Parameters
    ----------
    forecast : Forecast
    tier : Tier
    history : History
    cargo : array [owner]
        What is under way to each of the tier's vehicles and expected to arrive, in the program's units. It fills the
        lowest layers.
    unit_bps : float
        One of the program's units is a second at this rate.
    tuning : LookaheadTuning
    """
    layers_of = {"stream": _stream_layers, "download": _download_layer, "endless": _endless_layers}[tier.kind]
    return layers_of(forecast, tier.is_owner, history, cargo, unit_bps, tuning)


def counted_share(forecast: Forecast, tier: Tier, routes: DeliveryRoutes, tuning: LookaheadTuning) -> Floats:
    """The share [route] of a route's bits that counts towards its owner's layers.

    Sooner is better, and a relay may miss its owner. This only steers the choice among routes: all of the bits take
    up air time, and all of them fill the buffer.
    """
    arrival_s = forecast.middle_s[routes.arrival_step]
    carried_steps = routes.arrival_step - routes.first_step
    has_deadline = np.isfinite(forecast.network.deadline_s[routes.owner]) & (tier.kind == "download")
    least_risk = np.where(has_deadline, tuning.deadline_relay_risk, tuning.relay_risk)
    risk = least_risk + tuning.relay_risk_per_s * carried_steps * forecast.step_s
    risk = np.where(routes.needs_v2v, risk.clip(max=tuning.most_relay_risk), 0.0)
    counted: Floats = (1 - risk) / (1 + tuning.delay_loss_per_s * arrival_s)

    if tier.kind == "endless":
        counted[~forecast.is_member[routes.v2v_step, routes.owner] & routes.needs_v2v] *= tuning.outside_worth_share
    if tier.kind == "download":
        counted *= _download_timeliness(forecast, routes, tuning)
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
    forecast: Forecast, is_owner: Flags, history: History, cargo: Floats, unit_bps: float, tuning: LookaheadTuning
) -> Layers:
    """What a stream plays, and then its buffer at the horizon. One that has left by then needs no buffer."""
    network = forecast.network
    wants_data = forecast.wants_data[:, is_owner]
    played_s = wants_data.sum(axis=0) * forecast.step_s
    last_buffer_s = np.where(wants_data[-1], network.demand.max_buffer_s[is_owner], 0.0)
    top_s = np.array(tuning.buffer_layer_tops)[:, None] * last_buffer_s + played_s

    units_per_s = network.demand.rate_bps[is_owner] / unit_bps
    missing_to_top = ((top_s - network.buffered_s[is_owner]) * units_per_s - cargo).clip(min=0)
    size = np.diff(missing_to_top, axis=0, prepend=0)
    weight = trip_weights(history, tuning)[is_owner]
    return Layers(size=size, worth=np.array(tuning.buffer_layer_worths)[:, None] * weight)


def _download_layer(
    forecast: Forecast, is_owner: Flags, history: History, cargo: Floats, unit_bps: float, tuning: LookaheadTuning
) -> Layers:
    """What is left of a download. Short ones and near deadlines come first, and missed deadlines last."""
    network = forecast.network
    left = network.download_bits[is_owner] / unit_bps
    deadline_s = network.deadline_s[is_owner]
    shortness = left.max() / np.maximum(left, 1e-9)
    urgency = np.ones(len(left))
    urgency[deadline_s <= forecast.horizon_s] = tuning.near_deadline_factor
    urgency[deadline_s <= 0] = tuning.missed_deadline_factor
    weight = trip_weights(history, tuning)[is_owner]
    worth = shortness.clip(max=tuning.most_download_worth) * urgency * weight**tuning.download_weight_exponent
    size = (left - cargo).clip(min=0)
    return Layers(size=size[None], worth=worth[None])


def _endless_layers(
    forecast: Forecast, is_owner: Flags, history: History, cargo: Floats, unit_bps: float, tuning: LookaheadTuning
) -> Layers:
    """The chords of log(what a vehicle has had lately + what it gets within the horizon)."""
    fair_units_per_s = forecast.fair_bps / unit_bps
    lately = history.mean_bps[is_owner] * tuning.mean_rate_window_s / unit_bps
    had_s = (lately + cargo) / fair_units_per_s  # In seconds at the fair rate.

    edges = np.array(tuning.endless_layer_edges)[:, None]
    widths = np.diff(edges, axis=0)
    # One second more keeps the logarithm finite for a vehicle that has had nothing.
    utility = np.log(had_s + 1 + edges * forecast.horizon_s)
    worth = tuning.endless_worth * np.diff(utility, axis=0) / widths
    size = np.broadcast_to(widths * forecast.horizon_s * fair_units_per_s, worth.shape)
    return Layers(size=size, worth=worth)
