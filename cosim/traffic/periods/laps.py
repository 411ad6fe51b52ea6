"""The looped highway, on which each lap from one end of the road to the other is a trip.

SUMO's vehicle turns round at the road's end. For the radio network it leaves there, and another one enters. So its
track ends at the turn, and it goes on under a new id, which gives it new demand and no cargo.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cosim.traffic.periods.period import Period
from cosim.traffic.source import EdgesByVehicle
from scheduler.arrays import Flags, Floats

# It sorts before every other character of the highway's ids, so new ids keep the order of SUMO's own.
_LAP_MARK = "#"
# A snapshot between two of SUMO's steps may put a braking vehicle up to this far ahead of where it will be.
_MOST_OVERSHOOT_M = 10.0


def is_eastbound(xy_m: Floats) -> Flags:
    """[...]: whether the places [..., xy] lie on the highway's eastbound lanes."""
    return np.asarray(xy_m[..., 1] < 0)


class _Sighting(NamedTuple):
    lap: int
    is_eastbound: bool
    x_m: float


class Laps:
    """Counts laps from one clock's snapshots alone, so that sharing a pass with other clocks changes no id."""

    def __init__(self) -> None:
        self._last_seen: dict[str, _Sighting] = {}

    def renamed(self, period: Period) -> Period:
        """The next period, with an id for each lap: `east0_7` at first, then `east0_7#1`, `east0_7#2` and so on.

        Each route ends with the lap.
        """
        new_ids = {}
        routes: EdgesByVehicle = {}
        eastbound = is_eastbound(period.on_road_m).tolist()
        x_m = period.on_road_m[:, 0].tolist()
        for row, name in enumerate(period.on_road):
            lap = self._count(name, eastbound[row], x_m[row])
            new_ids[name] = f"{name}{_LAP_MARK}{lap}" if lap else name
            routes[new_ids[name]] = ("east" if eastbound[row] else "west",)
        return replace(
            period,
            ids=tuple(new_ids[name] for name in period.ids),
            on_road=list(new_ids.values()),
            routes=None if period.routes is None else routes,
            source_ids={new_ids[name]: name for name in period.ids},
            types={new_ids[name]: own_type for name, own_type in period.types.items()},
        )

    def _count(self, name: str, eastbound: bool, x_m: float) -> int:
        """The vehicle's lap, now that it is seen here. One that is behind where it was has turned twice."""
        lap = 0
        if last := self._last_seen.get(name):
            advance_m = x_m - last.x_m if eastbound else last.x_m - x_m
            has_turned = eastbound != last.is_eastbound or advance_m < -_MOST_OVERSHOOT_M
            lap = last.lap + 1 if has_turned else last.lap
        self._last_seen[name] = _Sighting(lap, eastbound, x_m)
        return lap
