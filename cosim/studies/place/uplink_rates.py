"""The uplink's rates for the estimate, from the same functions that a run uses.

A weak vehicle runs out of power, so its rate grows more slowly than its share. The coarse run needs rates that grow in
proportion. So each class gets the rate per share that holds at the share which its vehicles are likely to have.
"""

import numpy as np

from cosim.studies.place.signals import UplinkSignals
from scheduler.arrays import Flags, Floats, Indices, sums
from scheduler.radio import uplink
from scheduler.radio.rates import linear

# The shares at which a stream's rate is worked out. Each is about twice the one before.
_SHARES = np.geomspace(0.01, 1, 8)


def uplink_rates_bps(
    signals: UplinkSignals, stations: Indices, cell: Indices, is_member: Flags, vehicles: Floats, stream_bps: Floats
) -> Floats:
    """The rate of each class at each spot, divided by the share on which it is reached.

    A stream has the share that carries it, or else the whole band. Other demand has an equal share of its cell. As in
    a scheduler's prediction, the vehicles of other cells interfere with equal shares.

    Parameters
    ----------
    signals : UplinkSignals
    stations : array of int [cell]
        The layout's stations, among those of `signals`.
    cell : array of int [spot]
        The cell that each spot belongs to.
    is_member : array of bool [spot]
        Whether the spot is in reach of that cell.
    vehicles : array [spot]
        The mean number of vehicles there that send.
    stream_bps : array [class]
        0 for a class with no stream.

    Returns
    -------
    array [class, spot]
    """
    channel = signals.channel
    station = stations[cell]
    loss_db = signals.loss_db[station, np.arange(len(cell))][:, None].astype(float)
    members = np.where(is_member, vehicles, 0.0)
    equal_share = 1 / np.maximum(sums(cell, members, len(stations)), 1)[cell, None]
    sent_mw = members * uplink.mean_block_mw(channel, station, loss_db, equal_share)[:, 0]
    interference = _interference(signals, stations, cell, sent_mw)[cell, None]

    def per_share_bps(share: Floats) -> Floats:
        sinr_db = uplink.sinr_db(channel, station, loss_db, share, interference)
        return np.where(is_member[:, None], channel.v2i_bps(station, sinr_db), 0.0)

    rates_bps = np.empty((len(stream_bps), len(cell)))
    has_stream = stream_bps > 0
    if not has_stream.all():
        rates_bps[~has_stream] = per_share_bps(equal_share)[:, 0]
    if has_stream.any():
        by_share_bps = per_share_bps(_SHARES)
        rates_bps[has_stream] = [_where_carried(by_share_bps, own_bps) for own_bps in stream_bps[has_stream]]
    return rates_bps


def _interference(signals: UplinkSignals, stations: Indices, cell: Indices, sent_mw: Floats) -> Floats:
    """[cell]: what its station hears of the power `sent_mw` [spot] on a block in other cells, over the noise."""
    channel = signals.channel
    overlap = channel.stations.take(stations).interfering_with(np.arange(len(stations)))
    heard_mw = (overlap[:, cell] * linear(-signals.loss_db[stations])) @ sent_mw
    return np.asarray(heard_mw / 10 ** (channel.radio.uplink.noise_dbm / 10))


def _where_carried(per_share_bps: Floats, stream_bps: float) -> Floats:
    """[spot]: the rate per share [spot, share] at the least share that carries the stream, or else at the best."""
    carried_bps = per_share_bps * _SHARES
    is_enough = carried_bps >= stream_bps
    spots = np.arange(len(carried_bps))
    above = is_enough.argmax(axis=1)
    below = np.maximum(above - 1, 0)
    below_bps = carried_bps[spots, below]
    rise_bps = carried_bps[spots, above] - below_bps
    way_up = np.divide(stream_bps - below_bps, rise_bps, out=np.zeros(len(spots)), where=rise_bps > 0)
    share = _SHARES[below] + way_up * (_SHARES[above] - _SHARES[below])
    carrying_bps = np.where(above > 0, stream_bps / share, per_share_bps[:, 0])
    return np.where(is_enough.any(axis=1), carrying_bps, carried_bps.max(axis=1))
