"""What measurements add to the law: an offset for each carrier, and a map for each site on it."""

import numpy as np

from scheduler.arrays import Floats, Indices
from scheduler.radio.measured.corrections import Corrections, some_links
from scheduler.radio.paths import Paths, V2IPaths
from scheduler.radio.terms import antenna


def loss_db(paths: Paths) -> Floats | None:
    """Minus the fitted gain [link, time] of V2I links. Schedulers know it, as they know the buildings.

    Round a site's points, it also evens out as much of the best sector's pattern as the measurements do not bear out.
    All of a site's sectors on one carrier get the same gain, so the differences between them stay.
    """
    corrections = paths.surroundings.corrections
    if corrections is None or not isinstance(paths, V2IPaths):
        return None
    gain_db = corrections.signal_gain_db(paths.stations, paths.station, paths.receivers)
    if corrections.pattern_doubt:
        share = corrections.doubted_share(paths.stations, paths.station, paths.receivers)
        links = np.flatnonzero(share.any(axis=1) & paths.stations.is_sector[paths.station])
        if len(links):
            gain_db[links] -= share[links] * (_best_gain_db(paths, corrections, links) - corrections.mean_pattern_db)
    return -gain_db


def _best_gain_db(paths: V2IPaths, corrections: Corrections, links: Indices) -> Floats:
    """The antenna gain [link, time] of the best sector on the masts of some links."""
    sectors = corrections.sectors_of(paths.stations, paths.station[links])
    receivers = some_links(paths.receivers, np.tile(links, sectors.shape[1]))
    to_sectors = V2IPaths(paths.band, paths.surroundings, corrections.network, sectors.T.ravel(), receivers)
    losses_db = antenna.loss_db(to_sectors)
    assert losses_db is not None, "a pattern is only doubted in a network that has sectors"
    return np.asarray(-losses_db.reshape(sectors.shape[1], len(links), -1).min(axis=0))
