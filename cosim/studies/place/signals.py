"""The signal of every possible site at every spot of the road, from the same channel that a run uses."""

import numpy as np

from cosim.scenario.job import Job
from cosim.simulation.channels import radio_of
from scheduler.arrays import Floats, length
from scheduler.radio.channel import Channel
from scheduler.radio.paths import Surroundings
from scheduler.radio.stations import Stations

# The signal of a station that is more than this many cell radii away is taken as none.
_REACH_RADII = 6
# A stronger signal would overflow single precision.
_MOST_SNR_DB = 300


def signals(job: Job, sites_m: Floats, spots_m: Floats, surroundings: Surroundings) -> Floats:
    """The mean signal over the noise, as a ratio.

    Parameters
    ----------
    job : Job
        Gives the radio, and the stations' height and radius.
    sites_m : array [site, xy]
    spots_m : array [spot, xy]
    surroundings : Surroundings
        The buildings and tunnels.

    Returns
    -------
    array [site, spot]
    """
    snr = np.zeros((len(sites_m), len(spots_m)))
    if not len(sites_m):
        return snr
    cell = job.scenario.cell
    radio = radio_of(job)
    stations = Stations.alike(radio.v2i, sites_m, above_vehicles_m=cell.height_m, radius_m=cell.radius_m)
    channel = Channel(radio, stations, surroundings)
    for site, site_m in enumerate(sites_m):
        near = np.flatnonzero(length(spots_m - site_m) <= _REACH_RADII * cell.radius_m)
        snr_db = channel.v2i_snr_at_db(np.full(len(near), site), spots_m[near])
        snr[site, near] = 10 ** (snr_db.clip(max=_MOST_SNR_DB) / 10)
    return snr
