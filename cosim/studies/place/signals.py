"""The signal of every possible station at every spot of the road, from the same channel that a run uses."""

from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np

from cosim.scenario.job import Job
from cosim.simulation.channels import all_stations_of, radio_of
from cosim.studies.place.offer import Offer
from cosim.studies.place.scenarios import with_layout
from cosim.studies.sweeps.recordings import with_stations_of
from cosim.traffic.source import Traffic
from scheduler import Radio
from scheduler.arrays import Floats, Indices, length
from scheduler.radio import uplink
from scheduler.radio.channel import Channel
from scheduler.radio.paths import Surroundings
from scheduler.radio.rates import linear
from scheduler.radio.stations import Stations

# The signal of a station that is more than this many cell radii away is taken as none.
_REACH_RADII = 6
# A stronger signal would overflow single precision.
_MOST_SNR_DB = 300
# Stands for a signal of zero, which has no value in dB.
NO_SIGNAL = 1e-30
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


class UplinkSignals(NamedTuple):
    """What the uplink needs besides. It has the stations of `Signals`, in the same order."""

    channel: Channel
    """For power control and rates alone. It has no surroundings, and none of the user's code."""
    loss_db: Floats
    """[station, spot]: the mean loss, antennas included."""


def signals_of(
    job: Job, traffic: Traffic, offer: Offer, spots_m: Floats, surroundings: Surroundings
) -> tuple[Signals, UplinkSignals | None]:
    """Each site's stations are made just as a run with that site alone would make them.

    The downlink's signals are needed in both directions, since they decide which station serves a spot.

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
    is_uplink = radio.direction == "up"
    parts = []
    tables = []
    losses_db = []
    for site in range(len(offer.sites_m)):
        built = with_layout(job.scenario, offer, (site,))
        with_site = with_stations_of(traffic, built.scenario, built.table)
        stations = all_stations_of(built.scenario, with_site, surroundings.buildings)
        channel = Channel(radio, stations, surroundings)
        serving = np.arange(stations.n_serving)
        if site == 0:  # Those that only interfere are the same beside every site.
            interference = _snr(channel, np.arange(stations.n_serving, len(stations)), spots_m)
        overlap = stations.interfering_with(serving)[:, stations.n_serving :]
        over_noise = _snr(channel, serving, spots_m)
        snr = over_noise / (1 + overlap @ interference)
        if is_uplink:
            tables.append(stations.take(serving))
            losses_db.append(uplink.loss_db(channel, serving, 10 * np.log10(over_noise + NO_SIGNAL)).astype(np.float32))
        sinr_db = np.full((len(serving), 1), _COMPARED_AT_DB)
        part = Signals(
            site=np.full(len(serving), site),
            carrier_ghz=stations.carrier_ghz[serving],
            blocks=stations.blocks[serving],
            band_share=(channel.v2i_bps(serving, sinr_db) / radio.v2i.bps(sinr_db))[:, 0],
            snr=snr.astype(np.float32),
        )
        parts.append(part)
    signals = Signals._make(np.concatenate(column) for column in zip(*parts, strict=True))
    if not is_uplink:
        return signals, None
    return signals, UplinkSignals(Channel(without_own_code(radio), _joined(tables)), np.concatenate(losses_db))


def without_own_code(radio: Radio) -> Radio:
    """For where only a radio's powers and rates are used, so that any built-in law may stand in for the user's own."""
    return replace(
        radio,
        v2i=replace(radio.v2i, path_loss="rma_los", building_loss=None),
        v2v=replace(radio.v2v, path_loss="tr37885", building_loss=None),
    )


def _joined(tables: list[Stations]) -> Stations:
    """All these stations in one table, with their numbers as their ids."""
    columns: dict[str, Any] = {}
    for field in fields(Stations):
        if isinstance(getattr(tables[0], field.name), np.ndarray):
            columns[field.name] = np.concatenate([getattr(table, field.name) for table in tables])
    return replace(tables[0], ids=tuple(map(str, range(len(columns["xy_m"])))), **columns)


def _snr(channel: Channel, stations: Indices, spots_m: Floats) -> Floats:
    """[station, spot]: the mean signal over the noise, as a ratio."""
    snr = np.zeros((len(stations), len(spots_m)))
    reach_m = _REACH_RADII * channel.stations.radius_m
    for row, station in enumerate(stations):
        near = np.flatnonzero(length(spots_m - channel.stations.xy_m[station]) <= reach_m)
        snr_db = channel.v2i_snr_at_db(np.full(len(near), station), spots_m[near])
        snr[row, near] = linear(snr_db.clip(max=_MOST_SNR_DB))
    return snr
