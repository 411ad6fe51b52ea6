"""Vehicles that stand in the way of a V2V link: 3GPP TR 37.885's state NLOSv."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from scheduler.arrays import Floats, Indices, length

if TYPE_CHECKING:
    from scheduler.radio.outlines import Outlines

# Length, width and height. The height is also that of the antenna.
CAR_SIZE_M = (5.0, 2.0, 1.6)
TRUCK_SIZE_M = (13.0, 2.6, 3.0)
STATE_STEP_S = 0.5
# A vehicle that moves less than this from one state to the next keeps its heading.
_LEAST_MOVE_M = 0.25
_FAR_M = 10 ** (41 / 15)


def blocked_db(blocker_m: Floats | float, first_m: Floats, second_m: Floats, distance_m: Floats) -> Floats:
    """The loss [link, time] behind a vehicle of some height, between antennas at two heights [link, 1].

    It is 0 dB if the blocker is lower than both, 9 dB if it is higher than both, and otherwise 5 dB. A loss that is
    not zero grows by 15 log10(d) - 41 dB, where that is above 0.
    """
    near_db = np.where(blocker_m > np.maximum(first_m, second_m), np.float32(9), np.float32(5))
    far_db = np.log(np.maximum(distance_m * (1 / _FAR_M), 1)) * (15 / math.log(10))
    loss_db: Floats = (blocker_m >= np.minimum(first_m, second_m)) * (near_db + far_db)
    return loss_db


class Blockers:
    """The real vehicles' footprints, every 0.5 s from the snapshot on. Each reaches back from its position."""

    def __init__(
        self, motion: Callable[[Floats], Floats], times_s: Floats, size_m: Floats, heading_deg: Floats, ends_s: Floats
    ) -> None:
        self._size_m, self._ends_s = size_m, ends_s
        self.state_of = np.floor(times_s / STATE_STEP_S + 0.5 - 1e-9).astype(np.intp)
        """[time]: the nearest state."""
        self._xy_m = motion(np.arange(self.state_of.max() + 1) * STATE_STEP_S).swapaxes(0, 1)
        self._ahead = np.empty(self._xy_m.shape)
        self._ahead[0] = np.stack([np.sin(np.radians(heading_deg)), np.cos(np.radians(heading_deg))], axis=-1)
        for state, move_m in enumerate(np.diff(self._xy_m, axis=0), 1):
            moved_m = length(move_m)[:, None]
            turned = move_m / np.maximum(moved_m, _LEAST_MOVE_M)
            self._ahead[state] = np.where(moved_m > _LEAST_MOVE_M, turned, self._ahead[state - 1])
        self._footprints: dict[int, Outlines] = {}

    def tallest_m(self, first: Indices, second: Indices, samples: Indices) -> Floats:
        """The height [link, time] of the tallest vehicle in each link's way, or of one that is tall enough."""
        from scheduler.radio.outlines import crossings

        states = np.broadcast_to(self.state_of[samples], (len(first), samples.shape[1]))
        is_needed = np.zeros((len(first), len(self._xy_m)), dtype=bool)
        np.put_along_axis(is_needed, states, True, axis=1)
        tallest_m, height_m = np.zeros(is_needed.shape), self._size_m[:, 2]
        for state in np.flatnonzero(is_needed.any(axis=0)).tolist():
            links, ground_m = is_needed[:, state], np.pad(self._xy_m[state], ((0, 0), (0, 1)))
            ends = np.stack([first[links], second[links]], axis=1)
            enough_m = np.minimum(height_m[ends].max(axis=1), height_m.max() - 1e-6)
            found = crossings(self._in_state(state), ground_m[ends[:, 0]], ground_m[ends[:, 1]], enough_m, ends)
            tallest_m[links, state] = found.tallest_m
        return np.take_along_axis(tallest_m, states, axis=1)

    def _in_state(self, state: int) -> "Outlines":
        from scheduler.radio.outlines import index_outlines

        if state not in self._footprints:
            front_m, ahead = self._xy_m[state], self._ahead[state]
            side_m, back_m = ahead[:, ::-1] * [-1, 1] * self._size_m[:, 1:2] / 2, ahead * self._size_m[:, :1]
            corners_m = front_m[:, None] + np.stack([side_m, -side_m, -side_m - back_m, side_m - back_m], axis=1)
            height_m = self._size_m[:, 2] * (state * STATE_STEP_S <= self._ends_s + 1e-9)
            self._footprints[state] = index_outlines(corners_m.reshape(-1, 2), np.arange(len(ahead) + 1) * 4, height_m)
        return self._footprints[state]
