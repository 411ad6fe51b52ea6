"""Vehicles that stand in the way of a V2V link: 3GPP TR 37.885's state NLOSv, with the real blockers."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from scheduler.arrays import Flags, Floats, Indices, interpolate, length
from scheduler.radio.outlines import Footprints, any_crossed, crossed

# Length, width and height. The height is also that of the antenna.
CAR_SIZE_M = (5.0, 2.0, 1.6)
TRUCK_SIZE_M = (13.0, 2.6, 3.0)

STATE_STEP_S = 0.5
# The loss if the tallest blocker is lower than both antennas, between them or level, or higher than both.
_LOSS_DB: Floats = np.array([0, 5, 9], dtype=np.float32)
_UNKNOWN = -1
# A vehicle that moves less than this from one state to the next keeps its heading.
_LEAST_MOVE_M = 0.25
# Links are tested one by one until there have been this many for each vehicle, and then all at once.
_LINKS_PER_VEHICLE = 3
_CHUNK = 30_000
_FAR_M = 10 ** (41 / 15)


class Blockage:
    """The state of each link every 0.5 s from the snapshot on, worked out when it is first asked for.

    Parameters
    ----------
    tracks_m, times_s : arrays [vehicle, time, xy] and [time]
        The members, and after them any vehicles that only block.
    size_m, heading_deg, ends_s : arrays [vehicle, (length, width, height)], [vehicle] and [vehicle]
        The heading is at the snapshot. A vehicle blocks until its time in `ends_s`.
    """

    def __init__(
        self, tracks_m: Floats, times_s: Floats, size_m: Floats, heading_deg: Floats, ends_s: Floats, n_members: int
    ) -> None:
        self._tracks_m, self._times_s, self._size_m, self._heading_deg = tracks_m, times_s, size_m, heading_deg
        self._states_s = np.arange(state_of(times_s[-1:])[0] + 1) * STATE_STEP_S
        self._exists = self._states_s[:, None] <= ends_s + 1e-9
        self._n_members, self._tested = n_members, 0

    def loss_db(self, first: Indices, second: Indices, states: Indices, distance_m: Floats) -> Floats:
        """[pair, time], in the states [time] that `state_of` gives, over distances [pair, time]."""
        if (unknown := self._kinds[first, second, 0] == _UNKNOWN).any():
            self._work_out(first[unknown], second[unknown])
        return _with_distance(_LOSS_DB[self._kinds[first, second]].take(states, axis=1), distance_m)

    @cached_property
    def _kinds(self) -> NDArray[np.int8]:
        """[member, member, state]: an index into `_LOSS_DB`."""
        return np.full((self._n_members, self._n_members, len(self._states_s)), _UNKNOWN, dtype=np.int8)

    @cached_property
    def _footprints(self) -> Footprints:
        xy_m = interpolate(self._tracks_m - self._tracks_m[0, 0], self._times_s, self._states_s).swapaxes(0, 1)
        facing = np.empty(xy_m.shape)
        facing[0] = np.stack([np.sin(np.radians(self._heading_deg)), np.cos(np.radians(self._heading_deg))], axis=-1)
        for state, move_m in enumerate(np.diff(xy_m, axis=0), 1):
            moved_m = length(move_m)[:, None]
            facing[state] = np.where(
                moved_m > _LEAST_MOVE_M, move_m / np.maximum(moved_m, _LEAST_MOVE_M), facing[state - 1]
            )
        parts = (xy_m[..., 0], xy_m[..., 1], facing[..., 0], facing[..., 1], self._size_m[:, 0], self._size_m[:, 1])
        return Footprints._make(map(np.ascontiguousarray, parts))

    def _work_out(self, first: Indices, second: Indices) -> None:
        height_m, own_m = self._size_m[:, 2], self._size_m[: self._n_members, 2, None]
        as_high: Flags = height_m >= own_m  # [member, blocker]
        higher: Flags = height_m > own_m
        self._tested += len(first)
        if self._tested > _LINKS_PER_VEHICLE * self._n_members:
            for state, exists in enumerate(self._exists):
                now = Footprints._make([*(part[state] for part in self._footprints[:4]), *self._footprints[4:]])
                level, above = any_crossed(now, self._n_members, as_high & exists, higher & exists)
                self._kinds[..., state] = level.view(np.int8) + above.view(np.int8)
            return
        size = max(1, _CHUNK // self._exists.size)
        for i, j in ((first[at : at + size], second[at : at + size]) for at in range(0, len(first), size)):
            hit = crossed(self._footprints, i, j) & self._exists
            blocked = (hit & (as_high[i] | as_high[j])[:, None]).any(axis=2)
            by_a_higher_one = (hit & (higher[i] & higher[j])[:, None]).any(axis=2)
            self._kinds[i, j] = self._kinds[j, i] = np.add(blocked, by_a_higher_one, dtype=np.int8)


def state_of(times_s: Floats) -> Indices:
    """The nearest state to each time."""
    return np.floor(times_s / STATE_STEP_S + 0.5 - 1e-9).astype(np.intp)


def behind_a_car_db(first_height_m: Floats, second_height_m: Floats, distance_m: Floats) -> Floats:
    """The loss [link, time] of links with antennas at these heights [link], while a car is in their way."""
    car_m = CAR_SIZE_M[2]
    kind = np.add(
        car_m >= np.minimum(first_height_m, second_height_m),
        car_m > np.maximum(first_height_m, second_height_m),
        dtype=int,
    )
    return _with_distance(_LOSS_DB[kind][:, None], distance_m)


def _with_distance(loss_db: Floats, distance_m: Floats) -> Floats:
    """A loss that is not zero grows by 15 log10(d) - 41 dB, where that is above 0."""
    far_db: Floats = np.log(np.maximum(distance_m * (1 / _FAR_M), 1)) * (15 / math.log(10))
    return loss_db + (loss_db > 0) * far_db
