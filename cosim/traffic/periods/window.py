"""Frames go in, whole periods come out, and only as much history is kept as the next period needs."""

import math
from collections.abc import Iterator

import numpy as np

from cosim.errors import InputError
from cosim.scenario.schema import MAX_VEHICLES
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
from cosim.traffic.source import NOBODY, SAME_TIME_S, Batch, Clock, Frames, Routes, Traffic
from scheduler.arrays import length

# In periods. A shorter stretch with no vehicles is gone through period by period.
_LONGEST_GAP = 50


class Window:
    def __init__(self, clock: Clock, traffic: Traffic, radius_m: float) -> None:
        self._clock, self._stations_m, self._radius_m = clock, traffic.stations_m, radius_m
        self._traffic, self._step_s = traffic, longest_step_s(traffic)
        self._parts: list[Frames] = []
        self._routes: dict[float, Routes] = {}
        self._next = 0
        self._until_s = -np.inf

    @property
    def done(self) -> bool:
        return self._next == self._clock.n_periods

    def add(self, batch: Batch) -> None:
        self._until_s = batch.until_s
        if not self.done and batch.until_s >= self._oldest_s():
            self._parts.append(batch.frames)
            self._routes |= batch.routes or {}

    def _oldest_s(self) -> float:
        return self._clock.time_s(self._next) - max(self._clock.lags_s) - (LOOK_BACK_STEPS + 1) * self._step_s

    def finished_periods(self, traffic_ended: bool) -> Iterator[Period]:
        """The periods that the samples so far cover, with enough after them to bridge a missing sample."""
        until_s = self._until_s - (0.0 if traffic_ended or self._traffic.is_live else MAX_GAP_STEPS * self._step_s)
        while not self.done and self._clock.time_s(self._next + 1) <= until_s + SAME_TIME_S:
            frames = self._parts[0] if len(self._parts) == 1 else Frames.join(self._parts)
            self._skip_long_gap(frames, until_s)
            period = self._cut(frames)
            self._next += 1
            self._parts = [frames.between(self._oldest_s(), np.inf)]
            self._routes = {at_s: own for at_s, own in self._routes.items() if at_s > self._oldest_s()}
            yield period

    def _cut(self, frames: Frames) -> Period:
        clock, traffic = self._clock, self._traffic
        time_s = clock.time_s(self._next)
        now = present_at(frames, time_s, traffic)
        earlier = {lag_s: present_at(frames, time_s - lag_s, traffic) for lag_s in sorted(clock.lags_s) if lag_s}
        near = np.arange(len(now.ids))
        if self._radius_m < np.inf:
            near = near[
                (length(now.state.position_m[:, None] - np.array(self._stations_m)) <= self._radius_m).any(axis=1)
            ]
        if len(near) > MAX_VEHICLES:
            raise InputError(
                f"this run needs {len(near):,} vehicles at {time_s:g} s, and the limit is {MAX_VEHICLES:,}. Use less "
                'traffic, or only the cells\' own schedulers with demand.area = "cells".'
            )
        needed = now.take(near)
        tracks = follow(frames, needed, time_s, clock.period_s, traffic)
        past = _past(needed, earlier, JUNCTION_M if traffic.from_sumo else 0.0)
        ids, everyone_m = tuple(needed.ids), now.state.position_m
        read_s = [at_s for at_s in self._routes if at_s <= time_s + SAME_TIME_S]
        routes = self._routes[max(read_s)] if read_s and clock.wants_routes else None
        return Period(
            self._next, time_s, ids, past, tracks, needed.speed_mps, needed.size_m, now.ids, everyone_m, routes
        )

    def _skip_long_gap(self, frames: Frames, until_s: float) -> None:
        """Go on to the end of a long stretch with no samples, so that a recording's cost follows its rows."""
        clock = self._clock
        next_s = frames.times_s[(frames.ids != NOBODY) & (frames.times_s > self._oldest_s())].min(initial=until_s)
        last = min(math.floor((next_s - clock.start_s) / clock.period_s), clock.n_periods or math.inf) - 1
        if last - self._next > _LONGEST_GAP and not self._traffic.is_live:
            self._next = int(last)


def _past(vehicles: Present, earlier: dict[float, Present], jump_m: float) -> dict[float, Motion]:
    """The vehicles' states at each lag. One that is missing, or out of reach of the snapshot, is NaN."""
    past = {0.0: vehicles.state}
    for lag_s, others in earlier.items():
        rows = index_in(vehicles.ids, others.ids)
        then = Motion._make(
            np.concatenate([part, np.full((1, *part.shape[1:]), np.nan)])[rows] for part in others.state
        )
        lost = ~(length(then.position_m - vehicles.state.position_m) <= reach_m(lag_s) + jump_m)
        for part in then:
            part[lost] = np.nan
        past[lag_s] = then
    return past
