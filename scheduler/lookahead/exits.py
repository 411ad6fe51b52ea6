"""Learns where vehicles leave the traffic, such as at a road's end. Most predictors let them drive on for ever.

Without this, the plan would spend much air time on filling the buffers of vehicles that are about to leave.
"""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from scheduler.arrays import Floats
from scheduler.lookahead.tuning import LookaheadTuning
from scheduler.network import Network


class Exits:
    """The map in small squares. One is an *exit* if nearly all vehicles that were predicted to be in it had left."""

    def __init__(self, tuning: LookaheadTuning) -> None:
        self._tuning = tuning
        self._expected_in: dict[str, complex] = {}
        """The square in which each vehicle was predicted to be at the next snapshot."""
        self._expected: Counter[complex] = Counter()
        self._gone: Counter[complex] = Counter()
        """By square: how many vehicles have been predicted to be there, and how many of those had left."""

    def learn(self, network: Network) -> None:
        """Hold the last period's predictions against who is still there, and note this period's."""
        present = set(network.ids)
        self._expected.update(self._expected_in.values())
        self._gone.update(square for name, square in self._expected_in.items() if name not in present)
        squares = self._squares(network, np.array([network.period_s]))[:, 0]
        named = zip(network.ids, squares.tolist(), np.isfinite(squares), strict=True)
        self._expected_in = {name: square for name, square, is_predicted in named if is_predicted}

    def leaving_s(self, network: Network, horizon_s: float) -> Floats:
        """When each vehicle [vehicle] is predicted to reach an exit. Infinite if not within the horizon."""
        tuning = self._tuning
        exits = [
            square
            for square, gone in self._gone.items()
            if gone >= tuning.least_leavers and gone >= tuning.least_leaving_share * self._expected[square]
        ]
        times_s = np.linspace(0, horizon_s, tuning.track_samples)
        is_at_exit = np.isin(self._squares(network, times_s), exits)
        leaving_s: Floats = np.where(is_at_exit, times_s, np.inf).min(axis=1)
        return leaving_s

    def _squares(self, network: Network, times_s: Floats) -> NDArray[np.complex128]:
        """Each predicted place's square [vehicle, time], as one complex number. NaN where there is no prediction."""
        corner = np.floor(network.tracks_m(times_s) / self._tuning.exit_square_m)
        return np.asarray(corner[..., 0] + 1j * corner[..., 1])
