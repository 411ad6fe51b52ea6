"""What it would cost to serve a vehicle after the period's end, which is what filling its buffer now saves."""

from dataclasses import replace

import numpy as np

from scheduler.arrays import Flags, Floats, length
from scheduler.links import Links

# It stands in for no rate at all, so that every cost is finite.
_LEAST_RATE_BPS = 1e-3
# The cell reaches this fraction past its farthest member, so that rounding cannot put that one outside.
_RADIUS_MARGIN = 1e-9


def later_cost(links: Links, after_s: Floats) -> tuple[Floats, Flags]:
    """The cost of a bit that is needed some time past the period's end, if it is not sent in this period.

    The bit would be sent at the best moment before it is needed. So it is cheap for a vehicle that is approaching
    the station, and expensive for one that is leaving it. Vehicles are taken to drive straight on, and the cell to
    reach as far as its farthest member.

    Parameters
    ----------
    links : Links
        The cell.
    after_s : array [time]
        When the bit is needed, in rising seconds from the period's end.

    Returns
    -------
    seconds_per_bit : array [vehicle, time]
        Of the whole V2I band.
    is_still_member : array [vehicle, time]
        Whether the vehicle has been in the cell at the start of every period until then.
    """
    scene = links.scene
    period_s = links.times_s[-1]
    last_step_s = period_s - links.times_s[-2]
    end_m = scene.tracks_m[:, -1:]
    velocity_mps = (end_m - scene.tracks_m[:, -2:-1]) / last_step_s

    def straight_on(times_s: Floats) -> Floats:
        tracks_m: Floats = end_m + velocity_mps * times_s[:, None]
        return tracks_m

    later = replace(scene, times_s=after_s, motion=straight_on)
    sinr_db = later.v2i_sinr_db(scene.station_of[links.members], links.members)
    best_so_far_bps = np.maximum.accumulate(scene.channel.v2i_bps(scene.station_of[links.members], sinr_db), axis=1)
    seconds_per_bit = 1 / np.maximum(best_so_far_bps, _LEAST_RATE_BPS)

    period_starts_s = after_s // period_s * period_s
    distance_m = length(straight_on(period_starts_s)[links.members] - links.station_m)
    radius_m = length(links.tracks_m[:, 0] - links.station_m).max()
    is_member = distance_m <= radius_m * (1 + _RADIUS_MARGIN)
    return seconds_per_bit, np.logical_and.accumulate(is_member, axis=1)
