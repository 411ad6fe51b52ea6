"""From the signals of single stations to a V2I link's SINR. All stations send all the time."""

import numpy as np

from scheduler.arrays import Flags, Floats, Indices, chunks, length
from scheduler.radio.channel import Channel
from scheduler.radio.interference import interference
from scheduler.radio.path_loss import ANTENNA_HEIGHT_M
from scheduler.radio.positions import CHUNK, Antennas, Positions
from scheduler.radio.rates import linear
from scheduler.radio.stations import Stations

# With at most this many times, it is quickest to work out every station at every vehicle.
_FEW_TIMES = 3
# About this many stations are strong enough at a vehicle to be worked out at all times. It only sizes the chunks.
_STRONG_STATIONS = 8
# The nulls below a sector's beam reach the ground within this many heights of its mast.
_NULLS_IN_HEIGHTS = 10
_FASTEST_MPS = 50.0


def v2i_sinr_db(
    channel: Channel, positions: Positions, station: Indices, vehicle: Indices, samples: Indices | None, is_exact: bool
) -> Floats:
    """The signal to interference plus noise ratio of links from stations to vehicles.

    Parameters
    ----------
    channel : Channel
    positions : Positions
    station, vehicle : array of int [link]
    samples : array of int [link, time], or None
        For each link, indices of times that follow each other. None stands for all times.
    is_exact : bool
        Whether even weak interferers must be worked out at all times.

    Returns
    -------
    array [link, time]
        In dB.
    """
    sinr_db = _from_stations_db(channel, positions, station, vehicle, samples, is_exact)
    corrections = channel.surroundings.corrections
    if corrections is None:
        return sinr_db
    receivers = Antennas(positions, vehicle, samples, ANTENNA_HEIGHT_M)
    return sinr_db - corrections.interference_gain_db(channel.stations, station, receivers)


def _from_stations_db(
    channel: Channel, positions: Positions, station: Indices, vehicle: Indices, samples: Indices | None, is_exact: bool
) -> Floats:
    """The SINR [link, time] before measurements correct its interference and noise."""
    if samples is None:
        n_times = len(positions.times_s)
        if n_times <= _FEW_TIMES:
            return _at_instants_db(channel, positions, station, vehicle)
        first_sample = np.zeros(len(vehicle), np.intp)
    else:
        n_times = samples.shape[1]
        first_sample = samples[:, 0]
    links_at_once = 4 * CHUNK // (n_times * min(len(channel.stations), _STRONG_STATIONS))
    parts_db = [
        _over_time_db(channel, positions, station[part], vehicle[part], first_sample[part], n_times, is_exact)
        for part in chunks(len(vehicle), links_at_once)
    ]
    return np.concatenate(parts_db)


def _at_instants_db(channel: Channel, positions: Positions, station: Indices, vehicle: Indices) -> Floats:
    """Each station's signal at a vehicle is worked out once, however many of that vehicle's links are asked for."""
    n_stations = len(channel.stations)
    n_times = len(positions.times_s)
    distinct_vehicles, distinct_of_link = np.unique(vehicle, return_inverse=True)
    by_vehicle = np.argsort(distinct_of_link, kind="stable")
    sorted_distinct = distinct_of_link[by_vehicle]
    sinr_db = np.empty((len(vehicle), n_times))
    for part in chunks(len(distinct_vehicles), CHUNK // n_stations):
        vehicles = distinct_vehicles[part]
        receivers = Antennas(positions, vehicles.repeat(n_stations), samples=None, height_m=ANTENNA_HEIGHT_M)
        snr_db = channel.v2i_snr_db(np.tile(np.arange(n_stations), len(vehicles)), receivers)
        snr_db = snr_db.reshape(len(vehicles), n_stations, n_times)

        first, last = np.searchsorted(sorted_distinct, [part.start, part.stop])
        links = by_vehicle[first:last]
        row = distinct_of_link[links] - part.start
        overlap = channel.stations.interfering_with(station[links])
        over_noise = np.einsum("ls,lst->lt", overlap, linear(snr_db)[row])
        sinr_db[links] = snr_db[row, station[links]] - 10 * np.log10(1 + over_noise)
    return sinr_db


def _over_time_db(
    channel: Channel,
    positions: Positions,
    station: Indices,
    vehicle: Indices,
    first_sample: Indices,
    n_times: int,
    is_exact: bool,
) -> Floats:
    """[link, time], for `n_times` times from each link's first sample. Interferers are in single precision."""
    own_samples = first_sample[:, None] + np.arange(n_times)
    snr_db = channel.v2i_snr_db(station, Antennas(positions, vehicle, own_samples, ANTENNA_HEIGHT_M))
    overlaps = channel.stations.interfering_with(station)
    victim, interferer = np.nonzero(overlaps)
    if not len(victim):
        return snr_db
    overlap = overlaps[victim, interferer, None].astype(np.float32)

    def levels(senders: Indices, after_first: Indices) -> Floats:
        link = victim[senders]
        is_every_time = len(after_first) == len(positions.times_s)
        samples = None if is_every_time else (first_sample[link] + after_first[:, None]).T
        receivers = Antennas(positions, vehicle[link], samples, ANTENNA_HEIGHT_M, is_single=True)
        return linear(channel.v2i_snr_db(interferer[senders], receivers)) * overlap[senders]

    times_s = positions.times_s[:n_times]
    at_all_times: Flags | bool = is_exact
    if not is_exact and channel.stations.is_sector.any():
        starts_m = positions.tracks_m[vehicle, first_sample]
        at_all_times = _is_near_sector(channel.stations, interferer, starts_m[victim], times_s[-1] - times_s[0])
    over_noise = interference(levels, victim, len(vehicle), times_s, at_all_times)
    return np.asarray(snr_db - 10 * np.log10(1 + over_noise))


def _is_near_sector(stations: Stations, station: Indices, starts_m: Floats, seconds: float) -> Flags:
    """Whether [link] a vehicle may pass the nulls below a sector's beam, where a strong signal is weak for a moment."""
    reach_m = _NULLS_IN_HEIGHTS * stations.height_m[station] + _FASTEST_MPS * seconds
    return np.asarray(stations.is_sector[station] & (length(starts_m - stations.xy_m[station]) < reach_m))
