"""The path loss: how the signal weakens with distance."""

import numpy as np

from scheduler.arrays import Floats
from scheduler.radio.own_loss import own_loss_db
from scheduler.radio.paths import Paths, V2IPaths


def loss_db(paths: Paths) -> Floats:
    """The loss [link, time] under the band's law, or under its NLOS law where a building is in the way."""
    if callable(paths.band.path_loss):
        link = "V2I" if isinstance(paths, V2IPaths) else "V2V"
        return own_loss_db(paths.band.path_loss, link, paths.from_m, paths.to_m)
    clear_db = paths.under_law_db(paths.law.loss_db)
    if paths.law.nlos_db is None or paths.is_behind_building is None:
        return clear_db
    return np.where(paths.is_behind_building, paths.under_law_db(paths.law.nlos_db), clear_db)
