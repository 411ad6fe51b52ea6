"""Which station each vehicle belongs to, and which others are in its range."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from scheduler.arrays import Floats, Indices, chunks, length
from scheduler.radio.channel import Channel
from scheduler.radio.path_loss import ANTENNA_HEIGHT_M
from scheduler.radio.positions import Positions
from scheduler.radio.sinr import v2i_sinr_db
from scheduler.radio.stations import OUTSIDE, Stations

_LINKS_AT_ONCE = 1_000_000
# Of stations whose signals tie, as under a loss with steps, the nearest wins, and then the first by `Stations.rank`.
_TIE_DB_PER_M = 1e-9
_TIE_DB_PER_RANK = 1e-12
# With no radius, a vehicle is in range of this many stations on each carrier. A fifth is seldom the best.
_IN_RANGE_PER_CARRIER = 4
# A rate below this is no rate. Shannon's formula never gives exactly zero.
_LEAST_BPS = 1.0


def best_stations(channel: Channel, places_m: Floats, height_m: Floats | float = ANTENNA_HEIGHT_M) -> Indices:
    """Each vehicle's station: of those within the radius, the one with the strongest mean signal per block.

    With several carriers, that gives one station on each, and the load is balanced between those.

    Parameters
    ----------
    channel : Channel
        The mean channel.
    places_m : array [vehicle, xy]
    height_m : array [vehicle], or float
        Of the receiving antennas, above the ground.

    Returns
    -------
    array of int [vehicle]
        `OUTSIDE` where no station is within the radius. With no radius, that is where none gives any rate.
    """
    stations = channel.stations
    strongest = np.concatenate(
        [strongest_stations(stations, snr_db, count=1)[..., 0] for snr_db in _signals_db(channel, places_m, height_m)]
    )
    if strongest.shape[1] == 1 and stations.radius_m < np.inf:
        return strongest[:, 0]
    choices = _with_rates(channel, places_m, strongest)
    if stations.radius_m == np.inf:
        choices.station[choices.rate_bps < _LEAST_BPS] = OUTSIDE
    if strongest.shape[1] == 1:
        return choices.station[:, 0]
    from scheduler.radio.balancing import balanced  # Loads Numba.

    return balanced(choices.station, np.maximum(choices.rate_bps, _LEAST_BPS), choices.sinr_db, stations.n_serving)


def links_in_range(channel: Channel, places_m: Floats) -> tuple[Indices, Indices]:
    """The stations that might serve a vehicle: those within the radius, or with none its strongest on each carrier.

    Parameters
    ----------
    channel : Channel
        The mean channel.
    places_m : array [vehicle, xy]

    Returns
    -------
    station, vehicle : array of int [link]
        In no particular order.
    """
    stations = channel.stations
    if stations.radius_m < np.inf:
        from scipy.spatial import KDTree

        tree = KDTree(stations.serving_m)
        near = KDTree(places_m).sparse_distance_matrix(tree, stations.radius_m, output_type="ndarray")
        return near["j"], near["i"]
    signals_db = _signals_db(channel, places_m, ANTENNA_HEIGHT_M)
    strongest = np.concatenate([strongest_stations(stations, snr_db, _IN_RANGE_PER_CARRIER) for snr_db in signals_db])
    is_station = strongest != OUTSIDE
    return strongest[is_station], np.nonzero(is_station)[0]


def _signals_db(channel: Channel, places_m: Floats, height_m: Floats | float) -> Iterator[Floats]:
    """The SNR [vehicle, serving station] with no ties, for some vehicles at a time. It is -inf beyond the radius."""
    stations = channel.stations
    for part in chunks(len(places_m), _LINKS_AT_ONCE // stations.n_serving):
        distance_m = length(places_m[part, None] - stations.serving_m)
        vehicle, station = np.nonzero(distance_m <= stations.radius_m)
        heights_m = height_m[part][vehicle] if isinstance(height_m, np.ndarray) else height_m
        snr_db = np.full(distance_m.shape, -np.inf)
        snr_db[vehicle, station] = channel.v2i_snr_at_db(station, places_m[part][vehicle], heights_m)
        yield snr_db - _TIE_DB_PER_M * distance_m - _TIE_DB_PER_RANK * stations.rank[: stations.n_serving]


def strongest_stations(stations: Stations, snr_db: Floats, count: int) -> Indices:
    """On each carrier, that many stations with the most signal.

    Parameters
    ----------
    stations : Stations
    snr_db : array [vehicle, serving station]
        -inf for a station that is out of range.
    count : int

    Returns
    -------
    array of int [vehicle, carrier, count]
        The best first. `OUTSIDE` fills the gaps.
    """
    carrier_ghz = stations.carrier_ghz[: stations.n_serving]
    carriers_ghz = np.unique(carrier_ghz)
    strongest = np.full((len(snr_db), len(carriers_ghz), count), OUTSIDE)
    for carrier, one_ghz in enumerate(carriers_ghz):
        on_it = np.flatnonzero(carrier_ghz == one_ghz)
        best = on_it[np.argsort(-snr_db[:, on_it], axis=1)[:, :count]]
        is_in_range = np.isfinite(np.take_along_axis(snr_db, best, axis=1))
        strongest[:, carrier, : best.shape[1]] = np.where(is_in_range, best, OUTSIDE)
    return strongest


class _Choices(NamedTuple):
    """Each vehicle's strongest station on each carrier. All are [vehicle, carrier]."""

    station: Indices
    sinr_db: Floats
    rate_bps: Floats
    """On the station's whole band."""


def _with_rates(channel: Channel, places_m: Floats, station: Indices) -> _Choices:
    vehicle, carrier = np.nonzero(station != OUTSIDE)
    sender = station[vehicle, carrier]
    positions = Positions(places_m[:, None], np.zeros(1), channel.stations.middle_m)
    link_sinr_db = v2i_sinr_db(channel, positions, sender, vehicle, samples=None, is_exact=True)
    choices = _Choices(station, sinr_db=np.zeros(station.shape), rate_bps=np.zeros(station.shape))
    choices.sinr_db[vehicle, carrier] = link_sinr_db[:, 0]
    choices.rate_bps[vehicle, carrier] = channel.v2i_bps(sender, link_sinr_db)[:, 0]
    return choices
