"""Which station each vehicle belongs to, and which others are in its range."""

from typing import NamedTuple

import numpy as np

from scheduler.arrays import Floats, Indices, chunks, length
from scheduler.radio.channel import Channel
from scheduler.radio.path_loss import ANTENNA_HEIGHT_M
from scheduler.radio.positions import Positions
from scheduler.radio.sinr import v2i_sinr_db
from scheduler.radio.stations import OUTSIDE, Stations

_VEHICLES_AT_ONCE = 5000
# Up to this many stations, all distances are compared, which spares a run the time to load SciPy.
_FEW_STATIONS = 10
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
    strongest = strongest_stations(channel, places_m, height_m, count=1)[..., 0]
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
    if channel.stations.radius_m < np.inf:
        return _within_radius(channel.stations, places_m)
    strongest = strongest_stations(channel, places_m, ANTENNA_HEIGHT_M, _IN_RANGE_PER_CARRIER)
    is_station = strongest != OUTSIDE
    return strongest[is_station], np.nonzero(is_station)[0]


def strongest_stations(channel: Channel, places_m: Floats, height_m: Floats | float, count: int) -> Indices:
    """On each carrier, that many stations with the most signal, among those within the radius.

    Parameters
    ----------
    channel, places_m, height_m
        As for `best_stations`.
    count : int

    Returns
    -------
    array of int [vehicle, carrier, count]
        The best first. `OUTSIDE` fills the gaps.
    """
    stations = channel.stations
    carriers_ghz, carrier_of = np.unique(stations.carrier_ghz[: stations.n_serving], return_inverse=True)
    strongest = np.full((len(places_m), len(carriers_ghz), count), OUTSIDE)
    for part in chunks(len(places_m), _VEHICLES_AT_ONCE):
        station, vehicle = _candidates(channel, places_m[part])
        at_m = places_m[part][vehicle]
        heights_m = height_m[part][vehicle] if isinstance(height_m, np.ndarray) else height_m
        snr_db = channel.v2i_snr_at_db(station, at_m, heights_m)
        snr_db -= _TIE_DB_PER_M * length(at_m - stations.xy_m[station]) + _TIE_DB_PER_RANK * stations.rank[station]

        choice = vehicle * len(carriers_ghz) + carrier_of[station]
        order = np.lexsort((-snr_db, choice))
        place = np.arange(len(order)) - np.searchsorted(choice[order], choice[order])
        is_kept = (place < count) & np.isfinite(snr_db[order])
        kept = order[is_kept]
        strongest[part][vehicle[kept], carrier_of[station[kept]], place[is_kept]] = station[kept]
    return strongest


def _candidates(channel: Channel, places_m: Floats) -> tuple[Indices, Indices]:
    """The links [link] from stations to places that are within the radius, or with none within earshot."""
    stations = channel.stations
    if stations.radius_m < np.inf:
        return _within_radius(stations, places_m)
    heard = np.hstack([channel.earshot.at(senders, places_m).station for senders in stations.serving_by_carrier])
    is_station = heard != OUTSIDE
    return heard[is_station], np.nonzero(is_station)[0]


def _within_radius(stations: Stations, places_m: Floats) -> tuple[Indices, Indices]:
    """The links [link] from serving stations to the places that lie within the radius."""
    if stations.n_serving <= _FEW_STATIONS:
        station, place = np.nonzero(length(stations.serving_m[:, None] - places_m) <= stations.radius_m)
        return station, place
    from scipy.spatial import KDTree

    near = KDTree(places_m).sparse_distance_matrix(KDTree(stations.serving_m), stations.radius_m, output_type="ndarray")
    return near["j"], near["i"]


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
    link_sinr_db = v2i_sinr_db(channel, positions, sender, vehicle)
    choices = _Choices(station, sinr_db=np.zeros(station.shape), rate_bps=np.zeros(station.shape))
    choices.sinr_db[vehicle, carrier] = link_sinr_db[:, 0]
    choices.rate_bps[vehicle, carrier] = channel.v2i_bps(sender, link_sinr_db)[:, 0]
    return choices
