"""Tunnels: no signal passes between the surface and a vehicle that is underground."""

import numpy as np

from scheduler.arrays import Floats
from scheduler.radio.paths import Paths, V2VPaths

# This leaves no rate under any model. It is finite so that levels in dB can still be interpolated.
_THROUGH_THE_GROUND_DB = np.float32(300)


def loss_db(paths: Paths) -> Floats | None:
    """The loss [link, time] of paths with just one end underground. Stations reach into tunnels with coverage."""
    surroundings = paths.surroundings
    if surroundings.tunnels is None:
        return None
    is_cut = paths.receivers.of_place(surroundings.tunnels.is_underground)
    if isinstance(paths, V2VPaths):
        is_cut = is_cut != paths.senders.of_place(surroundings.tunnels.is_underground)
    elif surroundings.tunnel_coverage:
        return None
    return np.where(is_cut, _THROUGH_THE_GROUND_DB, 0)
