"""Where along its track a vehicle stalled."""

from collections.abc import Sequence

import numpy as np

from cosim.simulation.state import Played
from scheduler.arrays import Floats, Indices
from scheduler.radio.scene import Scene


def joined(played: Sequence[Played]) -> Played:
    """The parts of a period as one."""
    return Played(
        times_s=np.concatenate([played[0].times_s[:1], *(part.times_s[1:] for part in played)]),
        bits=np.concatenate([part.bits for part in played]),
        stall_s=np.concatenate([part.stall_s for part in played]),
    )


def stall_places_m(played: Sequence[Played], truth: Scene, stalled: Indices) -> Floats:
    """[vehicle, xy]: where each was when half of its stall in this period had passed.

    `stalled` lists the vehicles to look at, all of which have stalled. The others get NaN.
    """
    places_m = np.full((truth.n_vehicles, 2), np.nan)
    if not len(stalled):
        return places_m
    whole = joined(played)
    stall_s = whole.stall_s[:, stalled]
    so_far_s = stall_s.cumsum(axis=0)
    half_s = so_far_s[-1] / 2
    step = (so_far_s >= half_s).argmax(axis=0)
    each = np.arange(len(stalled))
    step_left = (so_far_s[step, each] - half_s) / stall_s[step, each]
    when_s = whole.times_s[step + 1] - step_left * np.diff(whole.times_s)[step]
    when_s = np.minimum(when_s, truth.ends_s[stalled])

    sample = np.interp(when_s, truth.times_s, np.arange(len(truth.times_s)))
    before = np.minimum(sample.astype(np.intp), len(truth.times_s) - 2)
    before_m = truth.tracks_m[stalled, before]
    after_m = truth.tracks_m[stalled, before + 1]
    places_m[stalled] = before_m + (sample - before)[:, None] * (after_m - before_m)
    return places_m
