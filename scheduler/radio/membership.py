"""Which station each vehicle belongs to."""

import numpy as np

from scheduler.arrays import Floats, Indices, chunks, length
from scheduler.radio.channel import Channel
from scheduler.radio.stations import OUTSIDE

_LINKS_AT_ONCE = 1_000_000
# Of stations whose signals tie, as under a loss with steps, this makes the nearest win.
_TIE_DB_PER_M = 1e-9


def best_stations(channel: Channel, places_m: Floats) -> Indices:
    """Of the stations within the radius of each place, the one with the strongest mean signal.

    Parameters
    ----------
    channel : Channel
        The mean channel.
    places_m : array [vehicle, xy]

    Returns
    -------
    array of int [vehicle]
        `OUTSIDE` where no station is within the radius.
    """
    stations = channel.stations
    best = np.full(len(places_m), OUTSIDE)
    for part in chunks(len(places_m), _LINKS_AT_ONCE // stations.n_serving):
        distance_m = length(places_m[part, None] - stations.serving_m)
        is_near = distance_m <= stations.radius_m
        vehicle, station = np.nonzero(is_near)
        snr_db = np.full(distance_m.shape, -np.inf)
        snr_db[vehicle, station] = channel.v2i_snr_at_db(station, places_m[part][vehicle])
        strongest = (snr_db - _TIE_DB_PER_M * distance_m).argmax(axis=1)
        best[part] = np.where(is_near.any(axis=1), strongest, OUTSIDE)
    return best
