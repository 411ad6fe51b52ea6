"""What it will cost to serve each vehicle after the period, going by where it is heading."""

from dataclasses import replace

import numpy as np

from scheduler.arrays import Flags, Floats, length
from scheduler.radio.scene import Scene, band_bps


def later_cost(scene: Scene, after_s: Floats) -> tuple[Floats, Flags]:
    """For a bit that is needed `after_s` [time] past the period's end: the seconds of the whole V2I band that
    sending it later would take, and whether its vehicle is then still a member. Both are [vehicle, time].

    The bit would be sent at the best moment before it is needed. So it is cheap for a vehicle that is approaching
    the station, and dear for one that is leaving it. Vehicles are taken to drive straight on, and the cell to reach
    as far as its farthest member.
    """
    period_s, station_m = scene.times_s[-1], scene.site.station_m
    velocity_mps = (scene.tracks_m[:, -1] - scene.tracks_m[:, -2]) / (period_s - scene.times_s[-2])
    ahead_m, at_snapshots_m = (
        scene.tracks_m[:, -1:] + velocity_mps[:, None] * times_s[:, None]
        for times_s in (after_s, after_s // period_s * period_s)
    )
    rate_bps = band_bps(scene.radio.v2i, replace(scene, tracks_m=ahead_m, times_s=after_s).v2i_sinr_db())
    radius_m = length(scene.tracks_m[:, 0] - station_m).max()
    is_member = length(at_snapshots_m - station_m) <= radius_m * (1 + 1e-9)
    return 1 / np.maximum(np.maximum.accumulate(rate_bps, axis=1), 1e-3), np.minimum.accumulate(is_member, axis=1)
