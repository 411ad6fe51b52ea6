"""The routes worth planning with: direct, or through a relay that has a good link to a station and meets the owner.

A route through a relay has two hops. In the downlink the relay fetches first, and hands over later. In the uplink it
takes the bits first, and uploads them later. Nothing else differs.
"""

from typing import NamedTuple

import numpy as np

from scheduler.arrays import Flags, Floats, Indices
from scheduler.lookahead.forecast import Forecast
from scheduler.lookahead.nearest import nearest
from scheduler.lookahead.tiers import wants_any
from scheduler.lookahead.tuning import LookaheadTuning


class DeliveryRoutes(NamedTuple):
    """Ways for bits to travel between a station and their owner. All arrays are [route]."""

    owner: Indices
    """The vehicle whose bits they are."""
    receiver: Indices
    """The vehicle on the link with the station, as in `V2IRows`: the owner itself, or a relay."""
    station: Indices
    v2i_step: Indices
    """The step in which that link is used."""
    v2i_bps: Floats
    """Its rate in that step, as in `Forecast`."""
    v2v_step: Indices
    """The step in which the bits pass between the relay and the owner. For a direct route it is the V2I step."""
    v2v_bps: Floats
    """The rate between those two in that step, on the whole band. Infinite if the route has no such hop to make."""

    @property
    def is_relayed(self) -> Flags:
        """[route]: whether it goes through a relay."""
        return np.asarray(self.receiver != self.owner)

    @property
    def needs_v2v(self) -> Flags:
        """[route]: whether its bits have yet to pass between the relay and the owner."""
        return np.isfinite(self.v2v_bps)

    @property
    def is_of_cargo(self) -> Flags:
        """[route]: whether it uploads what a relay has taken in an earlier period. Its V2V step is 0."""
        return self.is_relayed & ~self.needs_v2v

    @property
    def first_step(self) -> Indices:
        """[route]: the step in which the bits set out."""
        return np.minimum(self.v2i_step, self.v2v_step)

    @property
    def arrival_step(self) -> Indices:
        """[route]: the step in which they arrive, and count."""
        return np.maximum(self.v2i_step, self.v2v_step)

    def take(self, which: Flags | Indices) -> "DeliveryRoutes":
        """Some of the routes."""
        return DeliveryRoutes._make(column[which] for column in self)

    @classmethod
    def joined(cls, parts: list["DeliveryRoutes"]) -> "DeliveryRoutes":
        """The routes of all parts, of which there is at least one."""
        return cls._make(np.concatenate(columns) for columns in zip(*parts, strict=True))


def find_routes(forecast: Forecast, tuning: LookaheadTuning, *, with_relays: bool) -> DeliveryRoutes:
    """List a direct route for each member in each step, and the most promising routes through relays.

    All routes through relays would be far too many: owners times relays times pairs of steps. So only vehicles with a
    good link relay, only the nearest of them are tried, and a route is dropped if a shorter one is about as good.
    """
    network = forecast.network
    step, owner = np.nonzero((forecast.v2i_bps > 0) & wants_any(network))
    direct = _routes(forecast, owner=owner, receiver=owner, v2i_step=step, v2v_step=step)
    if not with_relays:
        return direct

    is_relay = _good_relays(forecast, tuning)
    is_helped = _helped_owners(forecast, tuning)
    most_steps = _most_steps_carried(forecast, tuning)
    parts = []
    for v2v_step in range(forecast.steps):
        if network.radio.is_uplink:
            v2i_steps = range(v2v_step, min(v2v_step + most_steps + 1, forecast.steps))
        else:
            v2i_steps = range(max(v2v_step - most_steps, 0), v2v_step + 1)
        tried = [_through_nearest(forecast, is_helped, is_relay, step, v2v_step, tuning) for step in v2i_steps]
        useful = _better_than_direct(forecast, DeliveryRoutes.joined(tried), tuning)
        parts.append(_with_v2v_rates(forecast, useful, v2v_step))
    relayed = _better_than_shorter(forecast, _with_good_links(DeliveryRoutes.joined(parts), tuning), tuning)
    of_cargo = [_of_cargo(forecast, tuning)] if network.radio.is_uplink else []
    return DeliveryRoutes.joined([direct, relayed, *of_cargo])


def _routes(
    forecast: Forecast, *, owner: Indices, receiver: Indices, v2i_step: Indices, v2v_step: Indices
) -> DeliveryRoutes:
    """Routes through each receiver's best station. Their V2V rates are still infinite."""
    return DeliveryRoutes(
        owner=owner,
        receiver=receiver,
        station=forecast.station[v2i_step, receiver],
        v2i_step=v2i_step,
        v2i_bps=forecast.v2i_bps[v2i_step, receiver],
        v2v_step=v2v_step,
        v2v_bps=np.full(len(owner), np.inf),
    )


def _good_relays(forecast: Forecast, tuning: LookaheadTuning) -> Flags:
    """[step, vehicle]: whether it is willing to relay, and has nearly the best rate of such vehicles at its station."""
    network = forecast.network
    rate_bps = np.where(network.can_relay, forecast.busy_bps, 0.0)
    step = np.arange(forecast.steps)[:, None]
    best_bps = np.zeros((forecast.steps, len(network.stations_m)))
    np.maximum.at(best_bps, (step, forecast.station), rate_bps)
    return np.asarray(rate_bps > tuning.good_fetcher_share * best_bps[step, forecast.station])


def _helped_owners(forecast: Forecast, tuning: LookaheadTuning) -> Flags:
    """[step, vehicle]: whether relays are tried for it.

    A very short buffer leaves a relay no time to carry anything, and the plan's steps are too coarse for it. Such a
    stream is therefore relayed only where its own link is too weak for it.
    """
    network = forecast.network
    demand = network.demand
    is_short = demand.max_buffer_s < tuning.least_relayed_buffer_s
    cannot_be_carried = is_short & (demand.rate_bps > 0) & (network.download_bits == 0)
    most_bps = forecast.curves.bits_at(np.ones(forecast.v2i_bps.size)).reshape(forecast.v2i_bps.shape)
    has_good_link = most_bps > tuning.enough_rate_over_stream * demand.rate_bps
    return np.asarray(forecast.wants_data & wants_any(network) & ~(cannot_be_carried & has_good_link))


def _most_steps_carried(forecast: Forecast, tuning: LookaheadTuning) -> int:
    """A stream cannot be carried for longer than its buffer lasts. Other demand has no such limit."""
    network = forecast.network
    only_streams = (network.demand.rate_bps > 0) & (network.download_bits == 0)
    carried_s = np.where(only_streams, network.demand.max_buffer_s, forecast.horizon_s)[wants_any(network)]
    return min(int(carried_s.max(initial=0) / forecast.step_s), tuning.most_steps_carried)


def _through_nearest(
    forecast: Forecast, is_helped: Flags, is_relay: Flags, v2i_step: int, v2v_step: int, tuning: LookaheadTuning
) -> DeliveryRoutes:
    """For each owner, the routes through the good relays of one step that are nearest to it in another."""
    places_m = forecast.places_m[v2v_step]
    # Cargo is lost when either of the two leaves.
    is_still_there = forecast.is_present[max(v2i_step, v2v_step)]
    owners = np.flatnonzero(is_helped[v2v_step] & is_still_there)
    relays = np.flatnonzero(is_relay[v2i_step] & is_still_there)
    near = nearest(places_m[relays], places_m[owners], count=tuning.nearest_fetchers, within_m=tuning.relay_reach_m)
    row, rank = np.nonzero(near < len(relays))
    return _routes(
        forecast,
        owner=owners[row],
        receiver=relays[near[row, rank]],
        v2i_step=np.full(len(row), v2i_step),
        v2v_step=np.full(len(row), v2v_step),
    )


def _better_than_direct(forecast: Forecast, routes: DeliveryRoutes, tuning: LookaheadTuning) -> DeliveryRoutes:
    """The routes whose relay has a clearly better rate than the owner itself, or uses another station's time."""
    relay_bps = forecast.busy_bps[routes.v2i_step, routes.receiver]
    own_bps = forecast.busy_bps[routes.v2i_step, routes.owner]
    own_station = forecast.station[routes.v2i_step, routes.owner]
    is_faster = relay_bps > tuning.least_relay_gain * own_bps
    return routes.take(is_faster | (routes.station != own_station))


def _with_v2v_rates(forecast: Forecast, routes: DeliveryRoutes, v2v_step: int) -> DeliveryRoutes:
    """Fill in the V2V rates of routes that all have this V2V step."""
    rate_bps = forecast.v2v_bps(routes.receiver, routes.owner, forecast.middle_s[[v2v_step]])[:, 0]
    return routes._replace(v2v_bps=rate_bps)


def _with_good_links(routes: DeliveryRoutes, tuning: LookaheadTuning) -> DeliveryRoutes:
    """The routes whose V2V link is worth its time. The others would also slow the solver, by their huge costs."""
    return routes.take(routes.v2v_bps > tuning.least_v2v_share * routes.v2v_bps.max(initial=0))


def _better_than_shorter(forecast: Forecast, routes: DeliveryRoutes, tuning: LookaheadTuning) -> DeliveryRoutes:
    """Among routes with the same owner, V2I step and station: those that clearly beat all that carry no longer."""
    stations = routes.station.max(initial=0) + 1
    group = (routes.owner * tuning.steps + routes.v2i_step) * stations + routes.station
    relay_bps = forecast.busy_bps[routes.v2i_step, routes.receiver]
    quality = tuning.v2i_quality_exponent * np.log(relay_bps) + np.log(routes.v2v_bps)
    order = np.lexsort((-quality, routes.arrival_step - routes.first_step, group))

    # Each group is lifted above all groups before it, so that one running maximum serves them all.
    lift = 2 * np.abs(quality).max(initial=0) + tuning.least_quality_gain + 1
    is_first_of_group = np.diff(group[order], prepend=-1) > 0
    lifted = quality[order] + lift * np.cumsum(is_first_of_group)
    best_so_far = np.maximum.accumulate(lifted)
    best_before = np.append(0, best_so_far)[:-1]
    return routes.take(order[lifted > best_before + tuning.least_quality_gain])


def _of_cargo(forecast: Forecast, tuning: LookaheadTuning) -> DeliveryRoutes:
    """In the uplink, routes for what relays hold already: in each step whose rate is near the best until then."""
    cargo = forecast.network.cargo
    cargo = cargo.take(cargo.bits > tuning.least_cargo_bits)
    rate_bps = np.where(forecast.is_present[:, cargo.owner], forecast.busy_bps[:, cargo.relay], 0.0)
    step, pair = np.nonzero(rate_bps > tuning.arrival_rate_share * np.maximum.accumulate(rate_bps))
    owner = cargo.owner[pair]
    return _routes(forecast, owner=owner, receiver=cargo.relay[pair], v2i_step=step, v2v_step=np.zeros_like(step))
