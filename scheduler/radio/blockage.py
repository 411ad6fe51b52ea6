"""Finds the real vehicles that stand in the way of a V2V link. `terms/vehicles.py` says what they cost it."""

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
"""The vehicles' footprints are worked out this often. Each such moment is a *state*."""
# A vehicle that moves less than this from one state to the next keeps its heading.
_LEAST_MOVE_M = 0.25
_SAME_TIME_S = 1e-9
_SAME_HEIGHT_M = 1e-6


class Blockers:
    """The real vehicles' footprints, every 0.5 s from the snapshot on. Each reaches back from its position.

    The parameters are the attributes of a `Scene` with the same names.
    """

    def __init__(
        self, motion: Callable[[Floats], Floats], times_s: Floats, size_m: Floats, heading_deg: Floats, ends_s: Floats
    ) -> None:
        self._size_m = size_m
        self._ends_s = ends_s
        # A time that lies just between two states takes the earlier one.
        self._state_of_time = np.floor(times_s / STATE_STEP_S + 0.5 - _SAME_TIME_S).astype(np.intp)
        state_times_s = np.arange(self._state_of_time.max() + 1) * STATE_STEP_S
        self._front_m = motion(state_times_s).swapaxes(0, 1)
        """[state, vehicle, xy]"""
        self._ahead = _directions(self._front_m, heading_deg)
        self._footprints: dict[int, Outlines] = {}

    def tallest_m(self, first: Indices, second: Indices, samples: Indices) -> Floats:
        """The height of the tallest third vehicle in each link's way, or of one that is higher than both antennas.

        Parameters
        ----------
        first, second : array of int [link]
            The vehicles at the links' ends.
        samples : array of int [link or 1, time]
            Indices into the scene's times.

        Returns
        -------
        array [link, time]
            In metres, and 0 for a clear link.
        """
        states = np.broadcast_to(self._state_of_time[samples], (len(first), samples.shape[1]))
        is_needed = np.zeros((len(first), len(self._front_m)), dtype=bool)
        np.put_along_axis(is_needed, states, True, axis=1)
        tallest_m = np.zeros(is_needed.shape)
        for state in np.flatnonzero(is_needed.any(axis=0)).tolist():
            links = is_needed[:, state]
            tallest_m[links, state] = self._tallest_in_state_m(state, first[links], second[links])
        return np.take_along_axis(tallest_m, states, axis=1)

    def _tallest_in_state_m(self, state: int, first: Indices, second: Indices) -> Floats:
        from scheduler.radio.outlines import crossings  # Loads Numba.

        height_m = self._size_m[:, 2]
        ends = np.stack([first, second], axis=1)
        on_ground_m = np.pad(self._front_m[state], ((0, 0), (0, 1)))
        # The search may stop at a vehicle that is higher than both antennas, or as high as any.
        enough_m = np.minimum(height_m[ends].max(axis=1), height_m.max() - _SAME_HEIGHT_M)
        if state not in self._footprints:
            self._footprints[state] = self._outlines(state)
        return crossings(self._footprints[state], on_ground_m[first], on_ground_m[second], enough_m, ends).tallest_m

    def _outlines(self, state: int) -> "Outlines":
        from scheduler.radio.outlines import index_outlines  # Loads Numba.

        ahead = self._ahead[state]
        left = ahead[:, ::-1] * [-1, 1]
        side_m = left * self._size_m[:, 1:2] / 2
        back_m = ahead * self._size_m[:, :1]
        from_front_m = np.stack([side_m, -side_m, -side_m - back_m, side_m - back_m], axis=1)
        corners_m = self._front_m[state][:, None] + from_front_m
        is_there = state * STATE_STEP_S <= self._ends_s + _SAME_TIME_S
        height_m = np.where(is_there, self._size_m[:, 2], 0.0)
        first_corner = np.arange(len(ahead) + 1) * 4
        return index_outlines(corners_m.reshape(-1, 2), first_corner, height_m)


def _directions(front_m: Floats, first_heading_deg: Floats) -> Floats:
    """Unit vectors [state, vehicle, xy] of the way in which each vehicle has last moved."""
    heading_rad = np.radians(first_heading_deg)
    ahead = np.empty(front_m.shape)
    ahead[0] = np.stack([np.sin(heading_rad), np.cos(heading_rad)], axis=-1)
    for state, move_m in enumerate(np.diff(front_m, axis=0), start=1):
        moved_m = length(move_m)[:, None]
        way = move_m / np.maximum(moved_m, _LEAST_MOVE_M)
        ahead[state] = np.where(moved_m > _LEAST_MOVE_M, way, ahead[state - 1])
    return ahead
