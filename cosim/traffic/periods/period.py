"""One period of true motion, as the loop receives it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cosim.traffic.source import Routes
from scheduler.arrays import Floats, Indices, ranges


class Motion(NamedTuple):
    """Vehicles at one instant. NaN where one had not yet appeared."""

    position_m: Floats
    speed_mps: Floats
    heading_deg: Floats


@dataclass(frozen=True)
class Tracks:
    """Each vehicle's samples, sorted by vehicle and then by time since the snapshot."""

    owner: Indices
    times_s: Floats
    xy_m: Floats
    last_velocity_mps: Floats
    """[vehicle, xy]"""

    @property
    def last(self) -> Indices:
        """Each vehicle's last sample."""
        return np.searchsorted(self.owner, np.arange(len(self.last_velocity_mps)), side="right") - 1

    @property
    def ends_s(self) -> Floats:
        """[vehicle]: the time of each vehicle's last sample."""
        return self.times_s[self.last]

    def at(self, times_s: Floats) -> Floats:
        """Positions [vehicle, time, xy]: straight between samples, and straight on after the last."""
        last = self.last
        end_s = self.times_s[last, None]
        tracks_m = self.last_velocity_mps[:, None] * np.maximum(times_s - end_s, 0.0)[..., None]
        if len(last):
            # Laid end to end on one clock, all tracks are interpolated at once.
            stride_s = float(np.ptp(self.times_s)) + 1
            asked_s = np.minimum(times_s, end_s) + stride_s * np.arange(len(last))[:, None]
            for axis in range(2):
                tracks_m[..., axis] += np.interp(asked_s, self.times_s + stride_s * self.owner, self.xy_m[:, axis])
        return tracks_m


@dataclass(frozen=True)
class Period:
    """All vehicles that a run needs, over one period."""

    number: int
    time_s: float
    ids: tuple[str, ...]
    past: dict[float, Motion]
    """True states, by how many seconds before the snapshot they held. 0 is the snapshot."""
    tracks: Tracks
    speed_mps: Floats
    """[vehicle] at the snapshot. A vehicle of unknown direction has a speed here, but stands in `past`."""
    size_m: Floats
    """[vehicle, (length, width, height)]"""
    on_road: Sequence[str]
    """All vehicles in the traffic at the snapshot, needed or not."""
    on_road_m: Floats
    """Where those are [vehicle, xy]."""
    routes: Routes | None = None
    """As they were at the snapshot, if they were asked for."""

    def take(self, rows: Indices) -> "Period":
        """Some of the vehicles, in this order."""
        tracks = self.tracks
        owner, samples = ranges(*(np.searchsorted(tracks.owner, rows + later) for later in (0, 1)))
        return replace(
            self,
            ids=tuple(self.ids[row] for row in rows.tolist()),
            past={lag_s: Motion._make(part[rows] for part in state) for lag_s, state in self.past.items()},
            tracks=Tracks(owner, tracks.times_s[samples], tracks.xy_m[samples], tracks.last_velocity_mps[rows]),
            speed_mps=self.speed_mps[rows],
            size_m=self.size_m[rows],
        )

    def when(self, station: int | None = None) -> str:
        """For error messages."""
        return f"in period {self.number} (time {self.time_s:g} s{'' if station is None else f', station {station}'})"
