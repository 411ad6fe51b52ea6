"""The links that a station measures before a slot, and what they would bring, in either direction."""

from typing import NamedTuple

import numpy as np

from scheduler.arrays import Flags, Floats, Indices, sums
from scheduler.network import Network, Now
from scheduler.radio.rates import linear
from scheduler.reactive.rate_curves import RateCurves
from scheduler.reactive.tuning import ReactiveTuning


class Measured(NamedTuple):
    """All arrays are [link], and sorted by vehicle."""

    station: Indices
    vehicle: Indices
    sinr_db: Floats
    """In the uplink, on a share that is narrow enough for the vehicle's power."""
    full_power_share: Floats
    """On a wider share than this, the SINR falls in proportion. It is infinite in the downlink."""

    def take(self, which: Flags | Indices) -> "Measured":
        """Some of the links."""
        return Measured._make(column[which] for column in self)


def measure(network: Network, now: Now, station: Indices, vehicle: Indices) -> Measured:
    """Measure these links [link]."""
    if not network.radio.is_uplink:
        return Measured(station, vehicle, now.v2i_sinr_db(station, vehicle), np.full(len(station), np.inf))
    return Measured(station, vehicle, now.v2i_sinr_db(station, vehicle, 0.0), now.full_power_share(station, vehicle))


def comparable_sinr_db(network: Network, now: Now, links: Measured, tuning: ReactiveTuning) -> Floats:
    """The SINR [link] by which a vehicle's stations are compared.

    The uplink's own SINR would keep a vehicle with a far station. Power control makes up for most of the loss to that
    one, and the vehicle's own signal counts as interference at the near one. So there the SINR, on a typical share,
    only compares the carriers. Within a carrier, each station lies as far below the best as its loss is higher.
    """
    if not network.radio.is_uplink:
        return links.sinr_db
    _, carrier_of = np.unique(network.stations.carrier_ghz, return_inverse=True)
    rivals = links.vehicle * (carrier_of.max() + 1) + carrier_of[links.station]
    typical_db = links.sinr_db - 10 * np.log10(np.maximum(tuning.typical_uplink_share / links.full_power_share, 1))
    gain_db = -now.v2i_loss_db(links.station, links.vehicle)
    return highest_in_group(rivals, typical_db) + gain_db - highest_in_group(rivals, gain_db)


def highest_in_group(group: Indices, score: Floats) -> Floats:
    """For each score [item], the highest of those with the same group [item]."""
    highest = np.full(group.max(initial=0) + 1, -np.inf)
    np.maximum.at(highest, group, score)
    return highest[group]


def rate_curves(network: Network, links: Measured, usable_s: Floats, tuning: ReactiveTuning) -> RateCurves:
    """What the links bring in their `usable_s` [link] seconds, against their shares."""
    if not network.radio.is_uplink:
        return RateCurves.straight(network.v2i_bps_at(links.station, links.sinr_db) * usable_s)
    # The curve is straight up to the full power. From there to the whole band, its points lie at equal steps in dB.
    first_share = links.full_power_share.clip(max=1)[:, None]
    share = first_share ** np.linspace(1, 0, tuning.uplink_pieces)
    sinr_db = links.sinr_db[:, None] - 10 * np.log10(share / first_share)
    bits = share * network.v2i_bps_at(links.station[:, None], sinr_db) * usable_s[:, None]
    origin = np.zeros((len(share), 1))
    return RateCurves.over(np.hstack([origin, share]), np.hstack([origin, bits]))


def interference_costs(network: Network, now: Now, links: Measured, tuning: ReactiveTuning) -> Floats:
    """What a share on each link [link] costs the network, against that of a usual link of its station.

    In the uplink, power control gives a vehicle at the cell's edge nearly the rate of a near one. But it sends with far
    more power, which lowers the rates in the next cell. If stations ignore that, overload feeds itself: the edge's
    buffers run low, the edge gets more of the band, and all rates fall further.

    So the cost grows with the power on a block. A station cannot measure what it does to its neighbours, and takes them
    to suffer as it does: the cost counts as far as interference outweighs its own noise. In the downlink it is 1.
    """
    if not network.radio.is_uplink:
        return np.ones(len(links.station))
    uplink = network.radio.uplink
    blocks = (network.stations.blocks * (1 - network.stations.load))[links.station]
    narrow_block_dbm = uplink.power_dbm - 10 * np.log10(links.full_power_share * blocks)
    received_dbm = narrow_block_dbm - now.v2i_loss_db(links.station, links.vehicle)
    rise_db = received_dbm - links.sinr_db - uplink.noise_dbm
    interference_share = (1 - linear(-rise_db)).clip(min=0)

    log_power = -np.log(np.maximum(links.full_power_share, tuning.typical_uplink_share))
    usual_log_power = sums(links.station, log_power)[links.station] / np.bincount(links.station)[links.station]
    return np.asarray(np.exp(tuning.power_cost_exponent * interference_share * (log_power - usual_log_power)))
