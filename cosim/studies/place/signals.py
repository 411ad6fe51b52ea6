"""The signal of every possible station at every spot of the road, from the same channel that a run uses."""

from typing import NamedTuple

import numpy as np

from cosim.scenario.job import Job
from cosim.simulation.channels import all_stations_of, radio_of
from cosim.studies.place.offer import Offer
from cosim.studies.place.scenarios import with_layout
from cosim.studies.sweeps.recordings import with_stations_of
from cosim.traffic.source import Traffic
from scheduler.arrays import Floats, Indices, length
from scheduler.radio.channel import Channel
from scheduler.radio.paths import Surroundings
from scheduler.radio.rates import linear

# The signal of a station that is more than this many cell radii away is taken as none.
_REACH_RADII = 6
# A stronger signal would overflow single precision.
_MOST_SNR_DB = 300
# Stations' bands are compared by their rates at this SINR. Any other that gives a rate would do.
_COMPARED_AT_DB = 30.0


class Signals(NamedTuple):
    """All stations that the sites would have, in the order of the sites. Arrays are [station], but for `snr`."""

    site: Indices
    carrier_ghz: Floats
    blocks: Floats
    band_share: Floats
    """What other users leave of its band, as a multiple of the radio's V2I band."""
    snr: Floats
    """[station, spot]: the mean signal, as a ratio to the noise plus the signals of stations that only interfere."""


def signals_of(job: Job, traffic: Traffic, offer: Offer, spots_m: Floats, surroundings: Surroundings) -> Signals:
    """Each site's stations are made just as a run with that site alone would make them.

    Parameters
    ----------
    job : Job
        With the seed of the full runs, which picks each site's map of where it has a line of sight.
    traffic : Traffic
    offer : Offer
    spots_m : array [spot, xy]
    surroundings : Surroundings
        The buildings, the tunnels, and any corrections from measurements.
    """
    radio = radio_of(job)
    parts = []
    for site in range(len(offer.sites_m)):
        built = with_layout(job.scenario, offer, (site,))
        stations = all_stations_of(built.scenario, with_stations_of(traffic, built.scenario, built.table))
        channel = Channel(radio, stations, surroundings)
        serving = np.arange(stations.n_serving)
        if site == 0:  # Those that only interfere are the same beside every site.
            interference = _snr(channel, np.arange(stations.n_serving, len(stations)), spots_m)
        overlap = stations.interfering_with(serving)[:, stations.n_serving :]
        snr = _snr(channel, serving, spots_m) / (1 + overlap @ interference)
        sinr_db = np.full((len(serving), 1), _COMPARED_AT_DB)
        part = Signals(
            site=np.full(len(serving), site),
            carrier_ghz=stations.carrier_ghz[serving],
            blocks=stations.blocks[serving],
            band_share=(channel.v2i_bps(serving, sinr_db) / radio.v2i.bps(sinr_db))[:, 0],
            snr=snr.astype(np.float32),
        )
        parts.append(part)
    return Signals._make(np.concatenate(column) for column in zip(*parts, strict=True))


def _snr(channel: Channel, stations: Indices, spots_m: Floats) -> Floats:
    """[station, spot]: the mean signal over the noise, as a ratio."""
    snr = np.zeros((len(stations), len(spots_m)))
    reach_m = _REACH_RADII * channel.stations.radius_m
    for row, station in enumerate(stations):
        near = np.flatnonzero(length(spots_m - channel.stations.xy_m[station]) <= reach_m)
        snr_db = channel.v2i_snr_at_db(np.full(len(near), station), spots_m[near])
        snr[row, near] = linear(snr_db.clip(max=_MOST_SNR_DB))
    return snr
