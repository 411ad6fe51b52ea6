"""The routes worth planning with: direct, or fetched by a relay near a station and forwarded where the two meet."""

from typing import NamedTuple

import numpy as np

from scheduler.arrays import Flags, Floats, Indices
from scheduler.lookahead.forecast import Forecast
from scheduler.lookahead.nearest import nearest
from scheduler.lookahead.tuning import LookaheadTuning


class DeliveryRoutes(NamedTuple):
    """Ways for bits to travel from a station to their owner. All arrays are [route]."""

    owner: Indices
    """The vehicle that the bits are for."""
    receiver: Indices
    """The vehicle that the station sends them to: the owner itself, or a relay."""
    station: Indices
    fetch_step: Indices
    """The step in which the station sends."""
    v2i_bps: Floats
    """The station's rate to the receiver in that step, on the whole band."""
    arrival_step: Indices
    """The step in which the bits reach the owner."""
    v2v_bps: Floats
    """The relay's rate to the owner in that step, on the whole band. Infinite for a direct route."""

    @property
    def is_relayed(self) -> Flags:
        """[route]: whether it goes through a relay."""
        return np.asarray(self.receiver != self.owner)

    def take(self, which: Flags | Indices) -> "DeliveryRoutes":
        """Some of the routes."""
        return DeliveryRoutes._make(column[which] for column in self)


def find_routes(forecast: Forecast, tuning: LookaheadTuning, *, with_relays: bool) -> DeliveryRoutes:
    """List a direct route for each member in each step, and the most promising routes through relays.

    All routes through relays would be far too many: owners times relays times pairs of steps. So only vehicles with a
    good link fetch, only the nearest of them are tried, and a route is dropped if an earlier one is about as good.
    """
    step, owner = np.nonzero(forecast.v2i_bps > 0)
    direct = _routes(forecast, owner=owner, receiver=owner, fetch_step=step, arrival_step=step)
    if not with_relays:
        return direct

    is_fetcher = _good_fetchers(forecast, tuning)
    most_steps = _most_steps_carried(forecast, tuning)
    relayed = []
    for arrival_step in range(forecast.steps):
        fetch_steps = range(max(arrival_step - most_steps, 0), arrival_step + 1)
        tried = [_through_nearest(forecast, is_fetcher, step, arrival_step, tuning) for step in fetch_steps]
        useful = _better_than_direct(forecast, _joined(tried), tuning)
        relayed.append(_with_v2v_rates(forecast, useful, arrival_step))
    return _joined([direct, _better_than_sooner(_with_good_links(_joined(relayed), tuning), tuning)])


def _routes(
    forecast: Forecast, *, owner: Indices, receiver: Indices, fetch_step: Indices, arrival_step: Indices
) -> DeliveryRoutes:
    """Routes from each receiver's best station. Their V2V rates are still infinite."""
    return DeliveryRoutes(
        owner=owner,
        receiver=receiver,
        station=forecast.station[fetch_step, receiver],
        fetch_step=fetch_step,
        v2i_bps=forecast.v2i_bps[fetch_step, receiver],
        arrival_step=arrival_step,
        v2v_bps=np.full(len(owner), np.inf),
    )


def _joined(parts: list[DeliveryRoutes]) -> DeliveryRoutes:
    return DeliveryRoutes._make(np.concatenate(columns) for columns in zip(*parts, strict=True))


def _good_fetchers(forecast: Forecast, tuning: LookaheadTuning) -> Flags:
    """[step, vehicle]: whether it is willing to relay, and has nearly the best rate of such vehicles at its station."""
    network = forecast.network
    rate_bps = np.where(network.can_relay, forecast.v2i_bps, 0.0)
    step = np.arange(forecast.steps)[:, None]
    best_bps = np.zeros((forecast.steps, len(network.stations_m)))
    np.maximum.at(best_bps, (step, forecast.station), rate_bps)
    return np.asarray(rate_bps > tuning.good_fetcher_share * best_bps[step, forecast.station])


def _most_steps_carried(forecast: Forecast, tuning: LookaheadTuning) -> int:
    """A stream cannot be fetched further ahead than its buffer reaches. Other demand has no such limit."""
    network = forecast.network
    only_streams = (network.demand.rate_bps > 0) & (network.download_bits == 0)
    ahead_s = np.where(only_streams, network.demand.max_buffer_s, forecast.horizon_s)
    return min(int(ahead_s.max(initial=0) / forecast.step_s), tuning.most_steps_carried)


def _through_nearest(
    forecast: Forecast, is_fetcher: Flags, fetch_step: int, arrival_step: int, tuning: LookaheadTuning
) -> DeliveryRoutes:
    """For each owner, the routes through the good fetchers of one step that are nearest to it in another."""
    places_m = forecast.places_m[arrival_step]
    owners = np.flatnonzero(forecast.wants_data[arrival_step])
    relays = np.flatnonzero(is_fetcher[fetch_step] & forecast.is_present[arrival_step])
    near = nearest(places_m[relays], places_m[owners], count=tuning.nearest_fetchers, within_m=tuning.relay_reach_m)
    row, rank = np.nonzero(near < len(relays))
    return _routes(
        forecast,
        owner=owners[row],
        receiver=relays[near[row, rank]],
        fetch_step=np.full(len(row), fetch_step),
        arrival_step=np.full(len(row), arrival_step),
    )


def _better_than_direct(forecast: Forecast, routes: DeliveryRoutes, tuning: LookaheadTuning) -> DeliveryRoutes:
    """The routes whose relay has a clearly better rate than the owner itself, or uses another station's time."""
    own_bps = forecast.v2i_bps[routes.fetch_step, routes.owner]
    own_station = forecast.station[routes.fetch_step, routes.owner]
    is_faster = routes.v2i_bps > tuning.least_relay_gain * own_bps
    return routes.take(is_faster | (routes.station != own_station))


def _with_v2v_rates(forecast: Forecast, routes: DeliveryRoutes, arrival_step: int) -> DeliveryRoutes:
    """Fill in the V2V rates of routes that all arrive in one step."""
    rate_bps = forecast.v2v_bps(routes.receiver, routes.owner, forecast.middle_s[[arrival_step]])[:, 0]
    return routes._replace(v2v_bps=rate_bps)


def _with_good_links(routes: DeliveryRoutes, tuning: LookaheadTuning) -> DeliveryRoutes:
    """The routes whose V2V link is worth its time. The others would also slow the solver, by their huge costs."""
    return routes.take(routes.v2v_bps > tuning.least_v2v_share * routes.v2v_bps.max(initial=0))


def _better_than_sooner(routes: DeliveryRoutes, tuning: LookaheadTuning) -> DeliveryRoutes:
    """Among routes with the same owner, fetch step and station: those that clearly beat all that arrive no later."""
    stations = routes.station.max(initial=0) + 1
    group = (routes.owner * tuning.steps + routes.fetch_step) * stations + routes.station
    quality = tuning.v2i_quality_exponent * np.log(routes.v2i_bps) + np.log(routes.v2v_bps)
    order = np.lexsort((-quality, routes.arrival_step, group))

    # Each group is lifted above all groups before it, so that one running maximum serves them all.
    lift = 2 * np.abs(quality).max(initial=0) + tuning.least_quality_gain + 1
    is_first_of_group = np.diff(group[order], prepend=-1) > 0
    lifted = quality[order] + lift * np.cumsum(is_first_of_group)
    best_so_far = np.maximum.accumulate(lifted)
    best_before = np.append(0, best_so_far)[:-1]
    return routes.take(order[lifted > best_before + tuning.least_quality_gain])
