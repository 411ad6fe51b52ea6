"""From a calibrated table to samples in order of time, each with its vehicle's own sampling step."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cosim.scenario.schema import METRES_PER_UNIT, MPS_PER_UNIT
from cosim.traffic.source import LONGEST_CAR_M, SAME_TIME_S, TRUCK_WORDS, Batch, Frames, Request, sizes_m
from cosim.traffic.traces.calibrate import Units, positions
from cosim.traffic.traces.headings import HeadingReading
from cosim.traffic.traces.table import Table, numbers
from scheduler.arrays import Floats

_SHORTEST_STEP_S, _LONGEST_STEP_S = 1e-4, 300.0
# Intervals up to this many times a vehicle's median are jitter. Longer ones are missing samples.
_JITTER = 1.5
_BATCH_ROWS = 50_000
_LONGEST_VEHICLE_M = 60.0


def sampling_steps(table: Table) -> tuple[float, Floats]:
    """The usual time between a vehicle's samples, and each vehicle's own [vehicle]. The times are in seconds."""
    same = np.diff(table.vehicle) == 0
    intervals = pd.Series(np.diff(table.numbers("time"))[same], table.vehicle[1:][same])
    if intervals.empty:
        raise table.error("no vehicle has samples at two different times. Check traffic.id_column.")
    by_vehicle = intervals.groupby(level=0)
    medians, counts = by_vehicle.quantile(0.5, interpolation="lower"), by_vehicle.size()
    # A vehicle with few samples says little about the rate.
    typical = np.quantile(np.repeat(medians, np.minimum(counts, 20)), 0.5, method="lower")
    usual_s = round(float(intervals[intervals < _JITTER * typical].max()), 6)
    if not _SHORTEST_STEP_S <= usual_s <= _LONGEST_STEP_S:
        fix = f"That must be from {_SHORTEST_STEP_S} to {_LONGEST_STEP_S:g} s: check the times and {table.time_key}."
        raise table.error(f"vehicles are sampled every {usual_s:g} s. {fix}")
    steps_s = np.full(len(table.rows["id"].cat.categories), usual_s)
    differs = (medians >= _JITTER * typical) | (medians <= typical / _JITTER)
    differs &= medians.between(_SHORTEST_STEP_S, min(_LONGEST_STEP_S, max([typical, *medians[counts > 1]]) * _JITTER))
    if differs.any() and not table.convention.from_sumo:
        own = intervals[intervals < _JITTER * medians.reindex(intervals.index)].groupby(level=0).max()
        steps_s[own.index[differs]] = own[differs].round(6)
    return usual_s, steps_s


def first_usable_s(table: Table, first_s: float, step_s: float, has_headings: bool) -> float:
    """When every vehicle of the first instant has been seen, and has a velocity. Their clocks may differ a little."""
    times_s, starts = table.numbers("time"), np.flatnonzero(np.diff(table.vehicle, prepend=-1))
    starts = starts[times_s[starts] < times_s.min() + step_s * (1 - 1e-3)]
    if has_headings and not np.isnan(table.numbers("speed")[starts] + table.numbers("heading")[starts]).any():
        return first_s if first_s < times_s.min() else float(times_s[starts].max())
    seconds = np.minimum(starts + 1, len(times_s) - 1)
    follows = (table.vehicle[seconds] == table.vehicle[starts]) & (
        times_s[seconds] - times_s[starts] <= step_s + SAME_TIME_S
    )
    return float(times_s[seconds[follows]].max(initial=round(times_s.min() + step_s, 6)))


def standing_headings(table: Table, to_metres: Callable[[Floats], Floats]) -> Floats:
    """For a trace with no headings: where a vehicle stands [row], the bearing of its last move. Elsewhere NaN."""
    x, y, same_vehicle = table.numbers("x"), table.numbers("y"), np.append(False, np.diff(table.vehicle) == 0)
    stands = same_vehicle & np.append(False, (x[1:] == x[:-1]) & (y[1:] == y[:-1]))
    rows, others = np.flatnonzero(stands & ~(np.abs(table.numbers("speed")) > 0)), np.flatnonzero(~stands)
    arrived = others[np.searchsorted(others, rows) - 1]
    rows, arrived = rows[same_vehicle[arrived]], arrived[same_vehicle[arrived]]
    bearing_deg = np.full(len(x), np.nan)
    bearing_deg[rows] = np.degrees(
        np.arctan2(*(to_metres(positions(table, arrived)) - to_metres(positions(table, arrived - 1))).T)
    )
    return bearing_deg


@dataclass
class Calibrated:
    """Applies what calibration has found to all of a table's rows."""

    table: Table
    units: Units
    to_metres: Callable[[Floats], Floats]
    headings: HeadingReading | None
    usual_step_s: float
    steps_s: Floats

    def batches(self, request: Request) -> Iterator[Batch]:
        empty_s, after_s = np.unique(self.table.empty_times), -np.inf
        for rows in self.table.stream() if self.table.stream else self._in_order_of_time():
            until_s = float(rows["time"].iloc[-1])
            blank_s = empty_s[(empty_s > after_s) & (empty_s <= until_s)]
            yield Batch(self._frames(rows).with_blanks(blank_s, self.usual_step_s), after_s := until_s)
        if len(blank_s := empty_s[empty_s > after_s]):
            yield Batch(Frames.join([]).with_blanks(blank_s, self.usual_step_s), float(blank_s[-1]))

    def _in_order_of_time(self) -> Iterator[pd.DataFrame]:
        order = np.argsort(self.table.numbers("time"), kind="stable")
        times_s, start = self.table.numbers("time")[order], 0
        while start < len(order):
            end = int(np.searchsorted(times_s, times_s[min(start + _BATCH_ROWS, len(order)) - 1], side="right"))
            yield self.table.rows.take(order[start:end])
            start = end

    def _frames(self, rows: pd.DataFrame) -> Frames:
        speed = numbers(rows, "speed")
        heading_deg = (
            self.headings.bearing_deg(numbers(rows, "heading"), speed)
            if self.headings
            else numbers(rows, "standing_deg")
        )
        steps_s = np.full(len(rows), self.usual_step_s) if self.table.stream else self.steps_s[rows["id"].cat.codes]
        length_m, width_m = (self._size_m(rows, role) for role in ("length", "width"))
        is_truck = length_m > LONGEST_CAR_M
        if "kind" in rows:
            is_truck |= np.asarray(rows["kind"].cat.categories.astype(str).str.contains(TRUCK_WORDS))[
                rows["kind"].cat.codes
            ]
        return Frames(
            numbers(rows, "time"),
            rows["id"].to_numpy(dtype=object),
            self.to_metres(np.stack([numbers(rows, "x"), numbers(rows, "y")], axis=-1)),
            np.abs(speed) * MPS_PER_UNIT[self.units.speed],
            heading_deg,
            steps_s,
            sizes_m(length_m, width_m, is_truck),
        )

    def _size_m(self, rows: pd.DataFrame, role: str) -> Floats:
        """NaN where it is not known. A width with no length is a bounding box's, and not the vehicle's."""
        if role not in rows or "length" not in rows:
            return np.full(len(rows), np.nan)
        unit = self.table.columns[role].unit or ("ft" if self.units.position == "ft" else "m")
        size_m = numbers(rows, role) * METRES_PER_UNIT.get(unit, np.nan)
        return np.where(size_m <= _LONGEST_VEHICLE_M, size_m, np.nan)
