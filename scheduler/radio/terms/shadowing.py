"""Log-normal shadowing, which crediting sees and schedulers cannot foresee."""

import numpy as np

from scheduler.arrays import Floats
from scheduler.radio.paths import Paths, V2IPaths, V2VPaths
from scheduler.radio.shadowing import Draws


def loss_db(paths: Paths) -> Floats | None:
    """The drawn loss [link, time]. Its mean is 0 dB, so it has no effect on the mean channel."""
    draws = paths.surroundings.draws
    sigma_db = paths.band.shadowing_sigma_db
    if draws is None or not sigma_db:
        return None
    if isinstance(paths, V2IPaths):
        return _shrunk_db(paths, sigma_db * _of_the_place(paths, draws))
    assert isinstance(paths, V2VPaths)
    unit_m = paths.law.shadowing_distance_m
    vehicles = paths.senders.vehicle, paths.receivers.vehicle
    return sigma_db * draws.v2v(*vehicles, paths.east_m / unit_m, paths.north_m / unit_m)


def _of_the_place(paths: V2IPaths, draws: Draws) -> Floats:
    """Each site has a map. Under a law with line of sight by chance, it has a second one for where there is none."""
    site_key = paths.stations.site_key[paths.station]
    east_m, north_m = paths.from_site_m
    unit_m = paths.law.shadowing_distance_m
    in_sight = draws.v2i(site_key, east_m / unit_m, north_m / unit_m)
    sight = paths.law.sight
    if sight is None or paths.nlos_share is None:
        return in_sight
    unit_m = sight.nlos_shadowing_distance_m
    out_of_sight = sight.nlos_shadowing_factor * draws.v2i(~site_key, east_m / unit_m, north_m / unit_m)
    return in_sight * (1 - paths.nlos_share) + out_of_sight * paths.nlos_share


def _shrunk_db(paths: V2IPaths, drawn_db: Floats) -> Floats:
    """Where the signal was measured, its shadowing has only the spread that the fitted map leaves unexplained."""
    corrections = paths.surroundings.corrections
    left = paths.left_to_chance
    if corrections is None or left is None:
        return drawn_db
    variance_db2: Floats | float = paths.band.shadowing_sigma_db**2
    sight = paths.law.sight
    if sight is not None and paths.nlos_share is not None:
        variance_db2 *= (1 - paths.nlos_share) ** 2 + (sight.nlos_shadowing_factor * paths.nlos_share) ** 2
    kept_at_points = np.minimum(corrections.unexplained_db**2 / variance_db2, 1)
    return np.asarray(drawn_db * np.sqrt(left**2 + (1 - left**2) * kept_at_points))
