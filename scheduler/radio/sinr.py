"""From the signals of single stations to the SINR of a link from one of them. All stations send all the time."""

import numpy as np

from scheduler.arrays import Floats, Indices, chunks
from scheduler.radio.channel import Channel
from scheduler.radio.earshot import HEARD_SITES
from scheduler.radio.path_loss import ANTENNA_HEIGHT_M
from scheduler.radio.positions import CHUNK, Antennas, Positions
from scheduler.radio.rates import linear
from scheduler.radio.stations import OUTSIDE, Senders

# A moving vehicle hears the same stations for this long, in which it drives about one of the earshot's squares.
_SAME_STATIONS_S = 10.0


def v2i_sinr_db(
    channel: Channel, positions: Positions, station: Indices, vehicle: Indices, samples: Indices | None = None
) -> Floats:
    """The signal to interference plus noise ratio of links from stations to vehicles.

    Parameters
    ----------
    channel : Channel
    positions : Positions
    station, vehicle : array of int [link]
    samples : array of int [link, time], or None
        For each link, indices of times that follow each other. None stands for all times.

    Returns
    -------
    array [link, time]
        In dB.
    """
    n_times = len(positions.times_s) if samples is None else samples.shape[1]
    sinr_db = np.empty((len(vehicle), n_times))
    # A vehicle's links stay together, since they share the signals of its interferers.
    by_vehicle = np.argsort(vehicle, kind="stable")
    kind = channel.stations.band_kind[station[by_vehicle]]
    for one_kind in np.unique(kind).tolist():
        of_kind = by_vehicle[kind == one_kind]
        senders = channel.stations.interferers[one_kind]
        signals_per_link = n_times * min(1 + len(senders.station), HEARD_SITES)
        for part in chunks(len(of_kind), 4 * CHUNK // signals_per_link):
            links = of_kind[part]
            receivers = Antennas(
                positions, vehicle[links], None if samples is None else samples[links], ANTENNA_HEIGHT_M
            )
            sinr_db[links] = _on_one_band_db(channel, senders, station[links], receivers)
    return sinr_db


def _on_one_band_db(channel: Channel, senders: Senders, station: Indices, receivers: Antennas) -> Floats:
    """The SINR [link, time] of links with which these senders interfere."""
    sinr_db = channel.v2i_snr_db(station, receivers)
    if len(senders.station):
        spans = _spans(receivers) if channel.earshot.is_coarse(senders) else [receivers]
        over_noise = np.hstack([_interference(channel, senders, station, span) for span in spans])
        sinr_db -= 10 * np.log10(1 + over_noise)
    corrections = channel.surroundings.corrections
    if corrections is not None:
        sinr_db -= corrections.interference_gain_db(channel.stations, station, receivers)
    return sinr_db


def _spans(receivers: Antennas) -> list[Antennas]:
    """The same links, with their times cut into spans in which a vehicle hears the same stations."""
    samples = receivers.every_sample
    times_s = receivers.positions.times_s[samples[0]]
    span = (times_s - times_s[0]) // _SAME_STATIONS_S
    return [receivers.at(samples[:, span == one_span]) for one_span in np.unique(span)]


def _interference(channel: Channel, senders: Senders, station: Indices, receivers: Antennas) -> Floats:
    """What the senders leave [link, time] on links from some stations [link], in units of the noise.

    Links to one vehicle at the same times have one *listener*, whose signals are worked out once.
    """
    positions = receivers.positions
    samples = receivers.every_sample
    n_times = samples.shape[1]
    listener_codes = receivers.vehicle * len(positions.times_s) + samples[:, 0]
    _, first_link, listener = np.unique(listener_codes, return_index=True, return_inverse=True)
    halfway_m = positions.tracks_m[receivers.vehicle[first_link], samples[first_link, n_times // 2]]
    heard = channel.earshot.at(senders, halfway_m)

    is_heard = heard.station != OUTSIDE
    link = first_link[np.nonzero(is_heard)[0]]
    own_samples = None if receivers.samples is None else samples[link]
    # What is measured at an instant decides between stations. Over time, interference only adds up to bits.
    listeners = Antennas(positions, receivers.vehicle[link], own_samples, ANTENNA_HEIGHT_M, is_single=n_times > 1)
    levels = linear(channel.v2i_snr_db(heard.station[is_heard], listeners))
    level = np.zeros((*is_heard.shape, n_times), levels.dtype)
    level[is_heard] = levels

    overlap = np.where(heard.station[listener] == station[:, None], 0, heard.overlap[listener]).astype(level.dtype)
    over_noise: Floats = np.einsum("ls,lst->lt", overlap, level[listener]) + heard.rest[listener, None]
    return over_noise
