"""One period of true motion, as the loop receives it."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from scheduler.arrays import Flags, Floats, Indices


class State(NamedTuple):
    """Vehicles at one instant. NaN where one had not yet appeared."""

    position_m: Floats
    speed_mps: Floats
    heading_deg: Floats


@dataclass(frozen=True)
class Tracks:
    """Each member's samples, sorted by member and then by time since the snapshot."""

    owner: Indices
    times_s: Floats
    xy_m: Floats
    last_velocity_mps: Floats
    """[vehicle, xy]"""

    @property
    def last(self) -> Indices:
        """Each member's last sample."""
        return np.searchsorted(self.owner, np.arange(len(self.last_velocity_mps)), side="right") - 1

    @property
    def ends_s(self) -> Floats:
        """[vehicle]: the time of each member's last sample."""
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
class CellPeriod:
    """One station's members over one period."""

    period: int
    time_s: float
    station: int
    ids: tuple[str, ...]
    past: dict[float, State]
    """True states, by how many seconds before the snapshot they held. 0 is the snapshot."""
    tracks: Tracks
    speed_mps: Floats
    """[vehicle] at the snapshot. A vehicle of unknown direction has a speed here, but stands in `past`."""
    size_m: Floats
    """[vehicle, (length, width, height)]"""
    on_road: Sequence[str]
    """All vehicles in the traffic at the snapshot, within a cell or not."""

    def take(self, kept: Flags) -> "CellPeriod":
        """Only some of the vehicles."""
        tracks, samples = self.tracks, kept[self.tracks.owner]
        owner = (np.cumsum(kept) - 1)[tracks.owner[samples]]
        return replace(
            self,
            ids=tuple(itertools.compress(self.ids, kept)),
            past={lag_s: State._make(part[kept] for part in state) for lag_s, state in self.past.items()},
            tracks=Tracks(owner, tracks.times_s[samples], tracks.xy_m[samples], tracks.last_velocity_mps[kept]),
            speed_mps=self.speed_mps[kept],
            size_m=self.size_m[kept],
        )

    @property
    def when(self) -> str:
        """For error messages."""
        return f"in period {self.period} (time {self.time_s:g} s, station {self.station})"


Period = list[CellPeriod]
