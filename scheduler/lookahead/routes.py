"""The ways worth planning with: direct, or fetched by a relay near a station and handed over where the two meet."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from scheduler.arrays import Flags, Floats, Indices
from scheduler.lookahead.forecast import STEPS, Forecast

# A good fetcher has this share of the best rate that any has from its station. To be of use, its rate must also be
# this many times its owner's own, or come from another station.
_GOOD_FETCHER, _BETTER = 0.6, 1.15
_NEAREST_FETCHERS, _REACH_M, _MOST_STEPS_CARRIED = 2, 600.0, 8


class DeliveryRoutes(NamedTuple):
    """All are [route]."""

    owner: Indices
    receiver: Indices
    station: Indices
    fetch_step: Indices
    v2i_bps: Floats
    step: Indices
    """In which the bits arrive."""
    v2v_bps: Floats
    """Infinite for a direct route."""

    def take(self, which: Flags | Indices) -> "DeliveryRoutes":
        return DeliveryRoutes._make(field[which] for field in self)


def find_routes(forecast: Forecast, with_relays: bool) -> DeliveryRoutes:
    step, owner = np.nonzero(forecast.v2i_bps > 0)
    direct = _routes(forecast, owner, owner, step, step)
    if not with_relays:
        return direct
    network, fetchers = forecast.network, _good_fetchers(forecast)
    # A stream cannot be fetched further ahead than its buffer reaches.
    longest_s = network.max_buffer_s if network.demand_bps and not network.download_bits.any() else forecast.horizon_s
    most_steps = min(int(longest_s / forecast.step_s), _MOST_STEPS_CARRIED)
    relayed = _joined([_arriving(forecast, fetchers, step, most_steps) for step in range(STEPS)])
    return _joined([direct, _worth_keeping(relayed)])


def _routes(
    forecast: Forecast, owner: Indices, receiver: Indices, fetch_step: Indices, step: Indices
) -> DeliveryRoutes:
    station, rate_bps = forecast.station[fetch_step, receiver], forecast.v2i_bps[fetch_step, receiver]
    return DeliveryRoutes(owner, receiver, station, fetch_step, rate_bps, step, np.full(len(owner), np.inf))


def _joined(parts: list[DeliveryRoutes]) -> DeliveryRoutes:
    return DeliveryRoutes._make(map(np.concatenate, zip(*parts, strict=True)))


def _good_fetchers(forecast: Forecast) -> Flags:
    """[step, vehicle]"""
    rate_bps, where = forecast.v2i_bps * forecast.network.can_relay, (np.arange(STEPS)[:, None], forecast.station)
    best_bps = np.zeros((STEPS, len(forecast.network.stations_m)))
    np.maximum.at(best_bps, where, rate_bps)
    return np.asarray(rate_bps > _GOOD_FETCHER * best_bps[where])


def _arriving(forecast: Forecast, fetchers: Flags, step: int, most_steps: int) -> DeliveryRoutes:
    """For each owner and earlier step, the routes through those of that step's good fetchers that are now nearest."""
    places_m, owners, found = forecast.places_m[step], np.flatnonzero(forecast.counts[step]), []
    for earlier in range(max(step - most_steps, 0), step + 1):
        relays = np.flatnonzero(fetchers[earlier] & forecast.is_present[step])
        tree = KDTree(places_m[relays])
        nearest = np.asarray(tree.query(places_m[owners], _NEAREST_FETCHERS, distance_upper_bound=_REACH_M)[1])
        owner, rank = np.nonzero(nearest < len(relays))
        found.append([owners[owner], relays[nearest[owner, rank]], np.full(len(owner), earlier)])
    owner, relay, fetch_step = np.concatenate(found, axis=1)
    routes = _routes(forecast, owner, relay, fetch_step, np.full(len(owner), step))
    is_better = routes.v2i_bps > _BETTER * forecast.v2i_bps[fetch_step, owner]
    routes = routes.take(is_better | (routes.station != forecast.station[fetch_step, owner]))
    routes = routes._replace(v2v_bps=forecast.v2v_bps(routes.receiver, routes.owner, forecast.middle_s[[step]])[:, 0])
    return routes.take(routes.v2v_bps > 0)


def _worth_keeping(routes: DeliveryRoutes) -> DeliveryRoutes:
    """For each owner, fetch step and station: the routes that are clearly better than all that arrive sooner."""
    group = (routes.owner * STEPS + routes.fetch_step) * (routes.station.max(initial=0) + 1) + routes.station
    quality = 4 * np.log(routes.v2i_bps) + np.log(routes.v2v_bps)
    order = np.lexsort((-quality, routes.step, group))
    # Each group is lifted above all before it, so that one running maximum serves them all.
    lifted = quality[order] + 1000 * np.cumsum(np.diff(group[order], prepend=-1) > 0)
    return routes.take(order[lifted > np.append(0, np.maximum.accumulate(lifted))[:-1] + 0.2])
