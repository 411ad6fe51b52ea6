"""The uplink's power control and SINR, as pure functions of a link's loss. docs/uplink.md has the model.

With `part` = share * (1 - load), a vehicle sends on each block with

    block_dbm = min(target_dbm + compensation * loss, power_dbm - 10 log10(max(1, part * blocks)))

This is the open-loop power control of 3GPP TS 36.213, section 5.1.1.1. In all functions `station` is an array [link]
of rows of the table of stations, `loss_db` is [link, time], and `share` is broadcast against that.
"""

import numpy as np

from scheduler.arrays import Floats, Indices
from scheduler.radio.channel import Channel
from scheduler.radio.rates import linear


def loss_db(channel: Channel, station: Indices, downlink_snr_db: Floats) -> Floats:
    """The loss [link, time] from vehicles to stations, antennas included. It is the same as on the way down."""
    band = channel.radio.v2i
    stations = channel.stations
    lossless_db = band.lossless_snr_db(stations.for_links("power_dbm", station), stations.for_links("blocks", station))
    return lossless_db + band.excess_loss_db - band.antenna_gain_db - downlink_snr_db


def block_dbm(channel: Channel, station: Indices, loss_db: Floats, share: Floats | float) -> Floats:
    """The power [link, time] on each block, of a vehicle whose rows add up to this share."""
    uplink = channel.radio.uplink
    blocks = np.maximum(share * _blocks_left(channel, station), 1)
    wanted_dbm = uplink.target_dbm + uplink.compensation * loss_db
    return np.asarray(np.minimum(wanted_dbm, uplink.power_dbm - 10 * np.log10(blocks)))


def sinr_db(
    channel: Channel, station: Indices, loss_db: Floats, share: Floats | float, interference: Floats | float = 0.0
) -> Floats:
    """The SINR [link, time] at the station. `interference` [link, time] is in units of the noise, with its rise."""
    noise_dbm = channel.radio.uplink.noise_dbm + 10 * np.log10(1 + interference)
    return np.asarray(block_dbm(channel, station, loss_db, share) - loss_db - noise_dbm)


def full_power_share(channel: Channel, station: Indices, loss_db: Floats) -> Floats:
    """The share [link, time] at which a vehicle reaches its most power. On more, its SINR falls in proportion."""
    headroom_db = channel.radio.uplink.power_dbm - block_dbm(channel, station, loss_db, share=0.0)
    with np.errstate(divide="ignore"):  # Other users may take a station's whole band.
        return linear(headroom_db) / _blocks_left(channel, station)


def mean_block_mw(channel: Channel, station: Indices, loss_db: Floats, share: Floats | float) -> Floats:
    """A vehicle's power [link, time] on a block, as a mean over its station's whole band. That is what interferes."""
    part = share * (1 - channel.stations.for_links("load", station))
    return part * linear(block_dbm(channel, station, loss_db, share))


def _blocks_left(channel: Channel, station: Indices) -> Floats | float:
    """[link, 1]: the blocks that other users leave of each station's band."""
    return channel.stations.for_links("blocks", station) * (1 - channel.stations.for_links("load", station))
