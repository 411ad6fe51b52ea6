"""Frames go in, whole periods come out, and only as much history is kept as the next period needs."""

from collections.abc import Iterator

import numpy as np

from cosim.errors import InputError
from cosim.scenario.schema import MAX_MEMBERS
from cosim.traffic.periods.period import CellPeriod, Period, State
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
from cosim.traffic.source import SAME_TIME_S, Batch, Clock, Frames, Traffic
from scheduler.arrays import length


class Window:
    def __init__(self, clock: Clock, traffic: Traffic, radius_m: float) -> None:
        self._clock, self._stations_m, self._radius_m = clock, traffic.stations_m, radius_m
        self._traffic, self._step_s = traffic, longest_step_s(traffic)
        self._parts: list[Frames] = []
        self._next = 0
        self._until_s = -np.inf

    @property
    def done(self) -> bool:
        return self._next == self._clock.n_periods

    def add(self, batch: Batch) -> None:
        self._until_s = batch.until_s
        if not self.done and batch.until_s >= self._oldest_s():
            self._parts.append(batch.frames)

    def _oldest_s(self) -> float:
        return self._clock.time_s(self._next) - max(self._clock.lags_s) - (LOOK_BACK_STEPS + 1) * self._step_s

    def finished_periods(self, traffic_ended: bool) -> Iterator[Period]:
        """The periods that the samples so far cover, with enough after them to bridge a missing sample."""
        until_s = self._until_s - (0.0 if traffic_ended or self._traffic.is_live else MAX_GAP_STEPS * self._step_s)
        while not self.done and self._clock.time_s(self._next + 1) <= until_s + SAME_TIME_S:
            frames = self._parts[0] if len(self._parts) == 1 else Frames.join(self._parts)
            period = self._cut(frames)
            self._next += 1
            self._parts = [frames.between(self._oldest_s(), np.inf)]
            yield period

    def _cut(self, frames: Frames) -> Period:
        clock, traffic = self._clock, self._traffic
        time_s = clock.time_s(self._next)
        now = present_at(frames, time_s, traffic)
        earlier = {lag_s: present_at(frames, time_s - lag_s, traffic) for lag_s in sorted(clock.lags_s) if lag_s}
        distance_m = length(now.state.position_m[:, None] - np.array(self._stations_m))
        serving = np.where(distance_m.min(axis=1) <= self._radius_m, distance_m.argmin(axis=1), -1)
        cells = []
        for station in range(len(self._stations_m)):
            rows = np.flatnonzero(serving == station)
            if len(rows) > MAX_MEMBERS:
                raise InputError(
                    f"station {station} has {len(rows):,} vehicles at {time_s:g} s, and a cell may have "
                    f"{MAX_MEMBERS:,}. Lower cell.radius_m, or add stations."
                )
            members = now.take(rows)
            tracks = follow(frames, members, time_s, clock.period_s, traffic)
            past = _past(members, earlier, JUNCTION_M if traffic.from_sumo else 0.0)
            ids = tuple(members.ids)
            cells.append(
                CellPeriod(self._next, time_s, station, ids, past, tracks, members.speed_mps, members.size_m, now.ids)
            )
        return cells


def _past(members: Present, earlier: dict[float, Present], jump_m: float) -> dict[float, State]:
    """The members' states at each lag. One that is missing, or out of reach of the snapshot, is NaN."""
    past = {0.0: members.state}
    for lag_s, others in earlier.items():
        rows = index_in(members.ids, others.ids)
        then = State._make(np.concatenate([part, np.full((1, *part.shape[1:]), np.nan)])[rows] for part in others.state)
        lost = ~(length(then.position_m - members.state.position_m) <= reach_m(lag_s) + jump_m)
        for part in then:
            part[lost] = np.nan
        past[lag_s] = then
    return past
