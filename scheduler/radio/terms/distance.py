"""The path loss: how the signal weakens with distance."""

from scheduler.arrays import Floats
from scheduler.radio.own_loss import own_loss_db
from scheduler.radio.paths import Paths, V2IPaths


def loss_db(paths: Paths) -> Floats:
    """The loss [link, time] under the band's law, or under its NLOS law where there is no line of sight."""
    if callable(paths.band.path_loss):
        link = "V2I" if isinstance(paths, V2IPaths) else "V2V"
        return own_loss_db(paths.band.path_loss, link, paths.from_m, paths.to_m)
    los_db = paths.under_law_db(paths.law.loss_db)
    if paths.law.nlos_db is None or paths.nlos_share is None:
        return los_db
    nlos_db = paths.under_law_db(paths.law.nlos_db)
    return los_db * (1 - paths.nlos_share) + nlos_db * paths.nlos_share
