"""One period of true motion, as the loop receives it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim.traffic.source import EdgesByVehicle
from scheduler.arrays import Floats, Indices, frozen, ranges


class Motion(NamedTuple):
    """Vehicles at one instant. NaN where one had not yet appeared."""

    position_m: Floats
    """[vehicle, xy]"""
    speed_mps: Floats
    """[vehicle]"""
    heading_deg: Floats
    """[vehicle], clockwise from north."""

    def take(self, rows: Indices) -> "Motion":
        """Some of the vehicles, in this order."""
        return Motion(self.position_m[rows], self.speed_mps[rows], self.heading_deg[rows])


def last_samples(owner: Indices, n_vehicles: int) -> Indices:
    """[vehicle]: the index of each one's last sample, from the rising vehicle numbers `owner` [sample]."""
    return np.searchsorted(owner, np.arange(n_vehicles), side="right") - 1


@dataclass(frozen=True)
class Tracks:
    """Each vehicle's samples, sorted by vehicle and then by time. Every vehicle has at least one."""

    owner: Indices
    """[sample]: its vehicle."""
    times_s: Floats
    """[sample], since the snapshot."""
    xy_m: Floats
    """[sample, xy]"""
    last_velocity_mps: Floats
    """[vehicle, xy]"""

    @property
    def last(self) -> Indices:
        """[vehicle]: the index of each one's last sample."""
        return last_samples(self.owner, len(self.last_velocity_mps))

    @cached_property
    def ends_s(self) -> Floats:
        """[vehicle]: the time of each one's last sample."""
        return frozen(self.times_s[self.last])

    def at(self, times_s: Floats) -> Floats:
        """Positions [vehicle, time, xy] at `times_s` [time]: straight between samples, and straight on after them."""
        ends_s = self.ends_s[:, None]
        if not len(ends_s):
            return np.zeros((0, len(times_s), 2))
        starts_s, sampled_s, places_m = self._on_one_clock
        asked_s = np.minimum(times_s, ends_s) + starts_s[:, None]
        between_m = np.interp(asked_s, sampled_s, places_m)
        tracks_m: Floats = between_m.view(float).reshape(*asked_s.shape, 2)
        ended = np.flatnonzero(self.ends_s < times_s.max(initial=-np.inf))
        after_end_s = np.maximum(times_s - ends_s[ended], 0.0)
        tracks_m[ended] += self.last_velocity_mps[ended, None] * after_end_s[..., None]
        return tracks_m

    @cached_property
    def _on_one_clock(self) -> tuple[Floats, Floats, NDArray[np.complex128]]:
        """All tracks laid end to end, so that they are interpolated at once.

        Returns
        -------
        starts_s : array [vehicle]
            Where each one's time 0 is on that clock.
        sampled_s : array [sample]
        places_m : array [sample]
            x, with y as the imaginary part.
        """
        stride_s = float(np.ptp(self.times_s)) + 1
        starts_s = stride_s * np.arange(len(self.last_velocity_mps), dtype=float)
        return starts_s, self.times_s + starts_s[self.owner], self.xy_m[:, 0] + 1j * self.xy_m[:, 1]

    def take(self, rows: Indices) -> "Tracks":
        """The tracks of some of the vehicles, in this order."""
        starts = np.searchsorted(self.owner, rows)
        stops = np.searchsorted(self.owner, rows + 1)
        owner, samples = ranges(starts, stops)
        return Tracks(owner, self.times_s[samples], self.xy_m[samples], self.last_velocity_mps[rows])


@dataclass(frozen=True)
class Period:
    """All vehicles that a run needs, over one period."""

    number: int
    """From 0."""
    time_s: float
    """The traffic time of the snapshot, at which the period starts."""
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
    routes: EdgesByVehicle | None = None
    """As they were at the snapshot, if they were asked for."""
    source_ids: Mapping[str, str] = field(default_factory=dict)
    """What the source calls each vehicle, where that may differ from its id here."""
    types: Mapping[str, str] = field(default_factory=dict)
    """The type of each vehicle in `on_road`, by its id. It is empty or missing if the source states none."""

    def take(self, rows: Indices) -> "Period":
        """Some of the vehicles, in this order. `on_road` stays whole."""
        return replace(
            self,
            ids=tuple(self.ids[row] for row in rows.tolist()),
            past={lag_s: state.take(rows) for lag_s, state in self.past.items()},
            tracks=self.tracks.take(rows),
            speed_mps=self.speed_mps[rows],
            size_m=self.size_m[rows],
        )

    def when(self, station: int | None = None) -> str:
        """Words for an error message, such as "in period 3 (time 224 s, station 0)"."""
        where = "" if station is None else f", station {station}"
        return f"in period {self.number} (time {self.time_s:g} s{where})"
