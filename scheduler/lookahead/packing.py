"""Packs V2V links onto the channels of the band, so that links share a channel wherever their interference allows.

The variables say which pair is on which channel. The aim is the largest sum of priority times bits, where a link's
bits on a channel follow from its SINR there. A vehicle serves at most one link on a channel, and a pair takes no more
channels than its cargo needs. The method is greedy: each pair in turn takes the channels on which it gains most over
what it costs the pairs that are already there.
"""

from typing import NamedTuple

import numpy as np

from scheduler.arrays import Flags, Floats, Indices
from scheduler.compiled import compiled
from scheduler.lookahead.tuning import LookaheadTuning
from scheduler.network import Network
from scheduler.transmissions import V2VRows

# Compiled code cannot call the radio's rate model, so it looks rates up in a table over these SINRs.
_TABLE_FROM_DB = -20.0
_TABLE_UNTIL_DB = 60.0
_TABLE_STEP_DB = 0.5


class Requests(NamedTuple):
    """The pairs that ask for the band, in the order in which they choose. Powers are linear, and over the noise."""

    relay: Indices
    """[pair]"""
    owner: Indices
    """[pair]"""
    bits: Floats
    """[pair]: what it has to forward."""
    priority: Floats
    """[pair]: how much each of those bits counts."""
    snr: Floats
    """[pair]: the power of its own link."""
    victim: Indices
    """[pair, rank]: the pairs whose receivers are nearest to its sender."""
    interference: Floats
    """[pair, rank]: the power of its sender at each of those receivers."""


class _Band(NamedTuple):
    """The channels, as far as they have been given out."""

    is_on: Flags
    """[pair, channel]"""
    bits: Floats
    """[pair, channel]: what the pair carries there."""
    noise: Floats
    """[pair, channel]: the noise and interference at the pair's receiver, over the noise alone."""
    is_busy: Flags
    """[vehicle, channel]"""


def channel_rates_bps(network: Network, tuning: LookaheadTuning) -> Floats:
    """The table [SINR] of one channel's rate. A link changes within its slot, so the rate's steps are smoothed."""
    sinr_db = np.arange(_TABLE_FROM_DB, _TABLE_UNTIL_DB, _TABLE_STEP_DB)
    spacing_db = _TABLE_STEP_DB / 2
    samples_each_side = round(tuning.rate_smoothing_db / spacing_db)
    around_db = spacing_db * np.arange(-samples_each_side, samples_each_side + 1)
    band_bps: Floats = network.v2v_bps(sinr_db[:, None] + around_db).mean(axis=1)
    return band_bps / tuning.channels


def pack(requests: Requests, table_bits: Floats, tuning: LookaheadTuning) -> tuple[Flags, Floats]:
    """Give out the channels.

    Parameters
    ----------
    requests : Requests
        At least one pair.
    table_bits : array [SINR]
        `channel_rates_bps`, times the time for which the channels are given.
    tuning : LookaheadTuning

    Returns
    -------
    is_on : array [pair, channel]
        Whether the pair sends on the channel.
    capacity_bits : array [pair]
        What its channels can carry in all.
    """
    shape = (len(requests.bits), tuning.channels)
    vehicles = max(requests.relay.max(), requests.owner.max()) + 1
    band = _Band(
        is_on=np.zeros(shape, dtype=bool),
        bits=np.zeros(shape),
        noise=np.ones(shape),
        is_busy=np.zeros((vehicles, tuning.channels), dtype=bool),
    )
    _fill_band(band, requests, table_bits, tuning.least_rate_share, tuning.least_gain_over_harm)
    return band.is_on, band.bits.sum(axis=1)


def rows_of_channels(is_on: Flags, *, relay: Indices, owner: Indices, used_share: Floats, band_share: float) -> V2VRows:
    """Turn each pair's channels into rows. Channels that lie side by side become one row.

    Parameters
    ----------
    is_on : array [pair, channel]
    relay, owner : array [pair]
    used_share : array [pair]
        The part of each of its rows that a pair keeps.
    band_share : float
        The share of the V2V band that all channels together take up, from its lower end.
    """
    change = np.diff(is_on.astype(int), axis=1, prepend=0, append=0)
    pair, first_channel = np.nonzero(change > 0)
    _, end_channel = np.nonzero(change < 0)
    width = band_share / is_on.shape[1]
    return V2VRows(
        relay=relay[pair],
        owner=owner[pair],
        share=(end_channel - first_channel) * width * used_share[pair],
        offset=first_channel * width,
    )


@compiled
def _fill_band(
    band: _Band, requests: Requests, table_bits: Floats, least_rate_share: float, least_gain_over_harm: float
) -> None:
    """Each pair in turn takes its best channels, until its cargo fits or no channel is worth taking."""
    for pair in range(len(requests.bits)):
        gain = _net_gains(band, requests, table_bits, pair, least_rate_share, least_gain_over_harm)
        while gain.max() > 0 and band.bits[pair].sum() < requests.bits[pair]:
            channel = int(gain.argmax())
            gain[channel] = 0
            _take_channel(band, requests, table_bits, pair, channel)


@compiled
def _net_gains(
    band: _Band, requests: Requests, table_bits: Floats, pair: int, least_rate_share: float, least_gain_over_harm: float
) -> Floats:
    """What a pair would gain on each channel [channel], less what the others would lose. Only gains above 0 count."""
    gain = np.zeros(band.is_on.shape[1])
    undisturbed_bits = _bits_at(table_bits, requests.snr[pair])
    for channel in range(len(gain)):
        if band.is_busy[requests.relay[pair], channel] or band.is_busy[requests.owner[pair], channel]:
            continue
        own_bits = _bits_at(table_bits, requests.snr[pair] / band.noise[pair, channel])
        if own_bits < least_rate_share * undisturbed_bits:
            continue

        gain[channel] = requests.priority[pair] * own_bits / least_gain_over_harm
        for rank, other in enumerate(requests.victim[pair]):
            if band.is_on[other, channel] and gain[channel] > 0:
                noise = band.noise[other, channel] + requests.interference[pair, rank]
                lost_bits = band.bits[other, channel] - _bits_at(table_bits, requests.snr[other] / noise)
                gain[channel] -= requests.priority[other] * lost_bits
    return gain


@compiled
def _take_channel(band: _Band, requests: Requests, table_bits: Floats, pair: int, channel: int) -> None:
    """Put a pair on a channel, and add its interference to its victims there."""
    band.is_on[pair, channel] = True
    band.is_busy[requests.relay[pair], channel] = True
    band.is_busy[requests.owner[pair], channel] = True
    band.bits[pair, channel] = _bits_at(table_bits, requests.snr[pair] / band.noise[pair, channel])
    for rank, other in enumerate(requests.victim[pair]):
        band.noise[other, channel] += requests.interference[pair, rank]
        if band.is_on[other, channel]:
            band.bits[other, channel] = _bits_at(table_bits, requests.snr[other] / band.noise[other, channel])


@compiled
def _bits_at(table_bits: Floats, sinr: float) -> float:
    """Look up a linear SINR in the table. Beyond the table, its nearest end holds."""
    sinr_db = 10 * np.log10(sinr + 1e-30)
    entry = int((sinr_db - _TABLE_FROM_DB) / _TABLE_STEP_DB)
    return float(table_bits[min(max(entry, 0), len(table_bits) - 1)])
