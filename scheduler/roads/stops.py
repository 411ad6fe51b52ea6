"""The stops ahead of the vehicles, while their driving is predicted."""

from collections.abc import Sequence

import numpy as np

from scheduler.arrays import Flags, Floats
from scheduler.roads.itinerary import Stop


class StopsAhead:
    """Each vehicle's next stops, and whether it stands at one. `advance` moves it on in time.

    Parameters
    ----------
    stops : [vehicle]
        Each one's stops, in order.
    distances_m : [vehicle]
        How far it must drive from its start to each of them. Infinite for a stop that is out of reach.
    """

    def __init__(self, stops: Sequence[Sequence[Stop]], distances_m: Sequence[Sequence[float]]) -> None:
        self._left = {row: list(zip(own, distances_m[row], strict=True)) for row, own in enumerate(stops) if own}
        self._leaves_s: dict[int, float] = {}
        self.distance_m = np.full(len(stops), np.inf)
        """[vehicle]: how far it may drive from its start before it has to stand."""
        self.is_stopped: Flags = np.zeros(len(stops), dtype=bool)
        """[vehicle]: whether it stands at a stop."""
        self.is_parked: Flags = np.zeros(len(stops), dtype=bool)
        """[vehicle]: whether that stop is beside the lane."""

    def advance(self, time_s: Floats, driven_m: Floats) -> None:
        """Let vehicles arrive and leave, given each one's time since the snapshot and its distance [vehicle]."""
        for row, left in self._left.items():
            if row in self._leaves_s and time_s[row] >= self._leaves_s[row]:
                del self._leaves_s[row]
                left.pop(0)
            self.distance_m[row] = np.inf
            self.is_stopped[row] = False
            self.is_parked[row] = False
            if not left:
                continue
            stop, distance_m = left[0]
            self.distance_m[row] = max(distance_m, driven_m[row])
            if driven_m[row] >= distance_m:
                self._leaves_s.setdefault(row, max(time_s[row] + stop.duration_s, stop.until_s))
                self.is_stopped[row] = True
                self.is_parked[row] = stop.is_parking
