"""Log-normal shadowing, which crediting sees and schedulers cannot foresee."""

from scheduler.arrays import Floats
from scheduler.radio.paths import Paths, V2IPaths, V2VPaths


def loss_db(paths: Paths) -> Floats | None:
    """The drawn loss [link, time]. Its mean is 0 dB, so it has no effect on the mean channel."""
    draws = paths.surroundings.draws
    sigma_db = paths.band.shadowing_sigma_db
    if draws is None or not sigma_db:
        return None
    east = paths.east_m / paths.law.shadowing_distance_m
    north = paths.north_m / paths.law.shadowing_distance_m
    if isinstance(paths, V2VPaths):
        return sigma_db * draws.v2v(paths.senders.vehicle, paths.receivers.vehicle, east, north)
    assert isinstance(paths, V2IPaths)
    return sigma_db * draws.v2i(paths.station, paths.receivers.vehicle, east, north)
