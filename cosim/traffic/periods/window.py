"""Frames go in, whole periods come out, and only as much history is kept as the next period needs."""

import math
from collections.abc import Iterator

import numpy as np

from cosim.errors import InputError
from cosim.scenario.schema import MAX_VEHICLES
from cosim.traffic.periods.laps import Laps, is_eastbound
from cosim.traffic.periods.period import Motion, Period
from cosim.traffic.periods.tracking import (
    JUNCTION_M,
    LOOK_BACK_STEPS,
    MAX_GAP_STEPS,
    Present,
    follow,
    index_in,
    longest_step_s,
    present_at,
    reach_m,
)
from cosim.traffic.source import NOBODY, SAME_TIME_S, Batch, Clock, EdgesByVehicle, Frames, Traffic
from scheduler.arrays import length

# A stretch with no vehicles is skipped if it is longer than this many periods.
_LONGEST_GAP_PERIODS = 50


class Window:
    """The samples that one clock's next periods need.

    Parameters
    ----------
    clock
        When the snapshots are taken.
    traffic
        The source of the samples.
    radius_m
        A period has the vehicles that are this near to a station at its snapshot. If infinite, it has everyone.
    """

    def __init__(self, clock: Clock, traffic: Traffic, radius_m: float) -> None:
        self._clock = clock
        self._traffic = traffic
        self._stations_m = np.array(traffic.stations_m)
        self._radius_m = radius_m
        self._step_s = longest_step_s(traffic)
        self._parts: list[Frames] = []
        self._routes: dict[float, EdgesByVehicle] = {}
        """By the time at which they were read."""
        self._laps = Laps() if traffic.is_loop else None
        self._next_period = 0
        self._until_s = -np.inf
        """No more samples will come for the time up to this."""

    @property
    def done(self) -> bool:
        """Whether all the periods that the clock asks for have been given."""
        return self._next_period == self._clock.n_periods

    def add(self, batch: Batch) -> None:
        """Take in the source's next samples."""
        self._until_s = batch.until_s
        if not self.done and batch.until_s >= self._oldest_needed_s():
            self._parts.append(batch.frames)
            self._routes |= batch.routes or {}

    def finished_periods(self, traffic_ended: bool) -> Iterator[Period]:
        """The periods that the samples so far cover, with enough after them to bridge a missing sample."""
        until_s = self._until_s
        if not (traffic_ended or self._traffic.is_live):
            until_s -= MAX_GAP_STEPS * self._step_s
        while not self.done and self._clock.time_s(self._next_period + 1) <= until_s + SAME_TIME_S:
            frames = self._parts[0] if len(self._parts) == 1 else Frames.join(self._parts)
            self._skip_long_gap(frames, until_s)
            period = self._cut(frames)
            self._next_period += 1
            oldest_s = self._oldest_needed_s()
            self._parts = [frames.between(oldest_s, np.inf)]
            self._routes = {read_s: routes for read_s, routes in self._routes.items() if read_s > oldest_s}
            yield self._laps.renamed(period) if self._laps else period

    def _oldest_needed_s(self) -> float:
        oldest_state_s = self._clock.time_s(self._next_period) - max(self._clock.lags_s)
        return oldest_state_s - (LOOK_BACK_STEPS + 1) * self._step_s

    def _cut(self, frames: Frames) -> Period:
        """The next period."""
        time_s = self._clock.time_s(self._next_period)
        everyone = present_at(frames, time_s, self._traffic)
        needed = self._needed(everyone, time_s)
        past = {0.0: needed.state}
        for lag_s in sorted(self._clock.lags_s):
            if lag_s:
                past[lag_s] = self._earlier_state(needed, present_at(frames, time_s - lag_s, self._traffic), lag_s)
        return Period(
            number=self._next_period,
            time_s=time_s,
            ids=tuple(needed.ids),
            past=past,
            tracks=follow(frames, needed, time_s, self._clock.period_s, self._traffic),
            speed_mps=needed.speed_mps,
            size_m=needed.size_m,
            on_road=everyone.ids,
            on_road_m=everyone.state.position_m,
            routes=self._routes_at(time_s),
            types=dict(zip(everyone.ids, everyone.types, strict=True)),
        )

    def _needed(self, everyone: Present, time_s: float) -> Present:
        rows = np.arange(len(everyone.ids))
        if self._radius_m < np.inf:
            distance_m = length(everyone.state.position_m[:, None] - self._stations_m)
            rows = rows[(distance_m <= self._radius_m).any(axis=1)]
        if len(rows) > MAX_VEHICLES:
            raise InputError(
                f"this run needs {len(rows):,} vehicles at {time_s:g} s, and the limit is {MAX_VEHICLES:,}. Use less "
                'traffic, or only the cells\' own schedulers with demand.area = "cells".'
            )
        return everyone.take(rows)

    def _earlier_state(self, vehicles: Present, earlier: Present, lag_s: float) -> Motion:
        """The vehicles' states `lag_s` before the snapshot. NaN for one that was missing, or on another track."""
        with_unknown = Motion(
            position_m=np.append(earlier.state.position_m, [[np.nan, np.nan]], axis=0),
            speed_mps=np.append(earlier.state.speed_mps, np.nan),
            heading_deg=np.append(earlier.state.heading_deg, np.nan),
        )
        unknown = -1
        rows = index_in(vehicles.ids, earlier.ids)
        moved_m = length(with_unknown.position_m[rows] - vehicles.state.position_m)
        jump_m = JUNCTION_M if self._traffic.from_sumo else 0.0
        is_same_track = moved_m <= reach_m(lag_s) + jump_m
        if self._traffic.is_loop:
            is_same_track &= is_eastbound(with_unknown.position_m[rows]) == is_eastbound(vehicles.state.position_m)
        return with_unknown.take(np.where(is_same_track, rows, unknown))

    def _routes_at(self, time_s: float) -> EdgesByVehicle | None:
        """The newest routes that were read by this time, if the clock wants any."""
        times_s = [read_s for read_s in self._routes if read_s <= time_s + SAME_TIME_S]
        if not (times_s and self._clock.wants_routes):
            return None
        return self._routes[max(times_s)]

    def _skip_long_gap(self, frames: Frames, until_s: float) -> None:
        """Go on to the end of a long stretch with no samples, so that a recording's cost follows its rows."""
        clock = self._clock
        is_upcoming = (frames.ids != NOBODY) & (frames.times_s > self._oldest_needed_s())
        next_sample_s = frames.times_s[is_upcoming].min(initial=until_s)
        periods_before_it = math.floor((next_sample_s - clock.start_s) / clock.period_s)
        last_empty_period = min(periods_before_it, clock.n_periods or math.inf) - 1
        if last_empty_period - self._next_period > _LONGEST_GAP_PERIODS and not self._traffic.is_live:
            self._next_period = int(last_empty_period)
