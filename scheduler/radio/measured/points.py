"""Measured points, and what a channel predicts at them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scheduler.arrays import Flags, Floats, Indices, chunks
from scheduler.radio.bands import BLOCK_HZ, THERMAL_NOISE_DBM_PER_HZ
from scheduler.radio.channel import Channel
from scheduler.radio.positions import CHUNK, Positions
from scheduler.radio.sinr import v2i_sinr_db
from scheduler.radio.stations import Stations

_SUBCARRIERS_PER_BLOCK = 12


class Points(NamedTuple):
    """Measurements. All are [point]."""

    xy_m: Floats
    """[point, xy]"""
    station: Indices
    """The row of the station that was measured. Only its site and its carrier matter."""
    rsrp_dbm: Floats
    """The power on one subcarrier."""
    sinr_db: Floats
    """NaN where it was not measured."""

    def take(self, rows: Indices | Flags) -> "Points":
        """Some of the points."""
        return Points._make(column[rows] for column in self)

    @classmethod
    def join(cls, parts: Sequence["Points"]) -> "Points":
        """The points of all parts, one part after another."""
        return cls._make(np.concatenate(column) for column in zip(*parts, strict=True))


class Predicted(NamedTuple):
    """What a channel gives at some points. Both are [point]."""

    rsrp_dbm: Floats
    sinr_db: Floats


def expected(channel: Channel) -> Channel:
    """The channel with nothing drawn by chance, so that no seed matters. Measured points count as in the open."""
    surroundings = replace(channel.surroundings, draws=None, draws_sight=False, tunnels=None)
    return replace(channel, surroundings=surroundings)


def masts_of(stations: Stations) -> Indices:
    """A number [station], from 0, that is the same for the sectors of one site on one carrier."""
    return np.unique(np.column_stack([stations.site, stations.carrier_ghz]), axis=0, return_inverse=True)[1].ravel()


def sectors_of_masts(stations: Stations) -> Indices:
    """The rows [mast, sector] of each mast's stations. One with fewer sectors than others repeats its last."""
    mast = masts_of(stations)
    by_mast = np.lexsort((stations.rank, mast))
    n_sectors = np.bincount(mast)
    first = n_sectors.cumsum() - n_sectors
    sector = np.minimum(np.arange(n_sectors.max()), n_sectors[:, None] - 1)
    return np.asarray(by_mast[first[:, None] + sector])


def best_sectors(channel: Channel, points: Points) -> tuple[Indices, Floats]:
    """At each point, the strongest sector [point] of its station's site and carrier, and its RSRP [point] in dBm.

    The station's own sector would be a poor guide, since azimuths are often assumed.
    """
    mast = masts_of(channel.stations)[points.station]
    sectors = sectors_of_masts(channel.stations)
    n_sectors = sectors.shape[1]
    best = np.zeros(len(mast), np.intp)
    best_db = np.zeros(len(mast))
    for part in chunks(len(mast), CHUNK // n_sectors):
        station = sectors[mast[part]]
        snr_db = channel.v2i_snr_at_db(station.ravel(), points.xy_m[part].repeat(n_sectors, axis=0))
        snr_db = snr_db.reshape(station.shape)
        best[part] = np.take_along_axis(station, snr_db.argmax(axis=1, keepdims=True), axis=1)[:, 0]
        best_db[part] = snr_db.max(axis=1)
    subcarrier_db_hz = 10 * math.log10(BLOCK_HZ / _SUBCARRIERS_PER_BLOCK)
    noise_dbm = THERMAL_NOISE_DBM_PER_HZ + subcarrier_db_hz + channel.radio.v2i.noise_figure_db
    return best, best_db + noise_dbm


def predict(channel: Channel, points: Points) -> Predicted:
    """The RSRP and the SINR at each point, from the best sector of its station's site and carrier."""
    best, rsrp_dbm = best_sectors(channel, points)
    positions = Positions(points.xy_m[:, None], np.zeros(1), channel.stations.middle_m)
    return Predicted(rsrp_dbm, v2i_sinr_db(channel, positions, best, np.arange(len(best)))[:, 0])
