"""From a calibrated table to samples in order of time, each with its vehicle's own sampling step."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cosim.scenario.schema import METRES_PER_UNIT, MPS_PER_UNIT
from cosim.traffic.source import LONGEST_CAR_M, SAME_TIME_S, TRUCK_WORDS, Batch, Frames, Request, sizes_m, sumo_type
from cosim.traffic.tables.table import numbers_of
from cosim.traffic.traces.headings import HeadingReading
from cosim.traffic.traces.motion import Units
from cosim.traffic.traces.table import ToMetres, TraceTable
from scheduler.arrays import Flags, Floats

_SHORTEST_STEP_S = 1e-4
_LONGEST_STEP_S = 300.0
# Intervals up to this many times a vehicle's median are jitter. Longer ones are missing samples.
_JITTER = 1.5
# A vehicle with few samples says little about the rate. It has a vote for each interval, up to so many.
_MOST_VOTES = 20
# A vehicle that starts within this share of a step belongs to the first instant. A whole step is the second instant.
_FIRST_INSTANT_STEPS = 1 - 1e-3
_BATCH_ROWS = 50_000
# A larger stated size is in another unit, or is no vehicle's.
_LONGEST_VEHICLE_M = 60.0


class SamplingSteps(NamedTuple):
    """The time between a vehicle's samples. With jitter, it is the longest such time."""

    usual_s: float
    by_vehicle_s: Floats
    """[vehicle], by the numbers of `TraceTable.vehicle`."""


def sampling_steps(table: TraceTable) -> SamplingSteps:
    """Find how often vehicles are sampled, in a table whose times are in seconds."""
    has_interval = table.follows_same_vehicle()
    if not has_interval.any():
        raise table.error("no vehicle has samples at two different times. Check traffic.id_column.")
    intervals_s = pd.Series(np.diff(table.numbers("time"))[has_interval[1:]], index=table.vehicle[has_interval])
    by_vehicle = intervals_s.groupby(level=0)
    medians_s = by_vehicle.quantile(0.5, interpolation="lower")
    n_intervals = by_vehicle.size()
    typical_s = np.quantile(np.repeat(medians_s, np.minimum(n_intervals, _MOST_VOTES)), 0.5, method="lower")
    usual_s = round(float(intervals_s[intervals_s < _JITTER * typical_s].max()), 6)
    if not _SHORTEST_STEP_S <= usual_s <= _LONGEST_STEP_S:
        fix = f"That must be from {_SHORTEST_STEP_S} to {_LONGEST_STEP_S:g} s: check the times and {table.time_key}."
        raise table.error(f"vehicles are sampled every {usual_s:g} s. {fix}")

    # A vehicle has a step of its own if that is clearly another. A single long interval may be a gap instead.
    longest_confirmed_s = max([typical_s, *medians_s[n_intervals > 1]])
    is_believable = medians_s.between(_SHORTEST_STEP_S, min(_LONGEST_STEP_S, longest_confirmed_s * _JITTER))
    has_own_step = is_believable & ((medians_s >= _JITTER * typical_s) | (medians_s <= typical_s / _JITTER))
    steps_s = np.full(len(table.rows["id"].cat.categories), usual_s)
    if has_own_step.any() and not table.convention.from_sumo:
        is_jitter = intervals_s < _JITTER * medians_s.reindex(intervals_s.index)
        own_steps_s = intervals_s[is_jitter].groupby(level=0).max()
        steps_s[own_steps_s.index[has_own_step]] = own_steps_s[has_own_step].round(6)
    return SamplingSteps(usual_s, steps_s)


def first_usable_s(table: TraceTable, first_s: float, step_s: float, has_headings: bool) -> float:
    """Find when every vehicle of the first instant has been seen, and has a velocity.

    Parameters
    ----------
    table
        Its times are in seconds. Its vehicles' clocks may differ a little.
    first_s
        The first recorded time, at which the road may still be empty.
    step_s
        The usual time between a vehicle's samples.
    has_headings
        Whether the stated headings are used.
    """
    times_s = table.numbers("time")
    first_sample_s = times_s.min()
    starts = np.flatnonzero(~table.follows_same_vehicle())
    starts = starts[times_s[starts] < first_sample_s + step_s * _FIRST_INSTANT_STEPS]
    states_velocities = not np.isnan(table.numbers("speed")[starts] + table.numbers("heading")[starts]).any()
    if has_headings and states_velocities:
        return first_s if first_s < first_sample_s else float(times_s[starts].max())

    # A velocity is then derived from a vehicle's first two samples.
    next_rows = np.minimum(starts + 1, len(times_s) - 1)
    is_same_vehicle = table.vehicle[next_rows] == table.vehicle[starts]
    is_in_time = times_s[next_rows] - times_s[starts] <= step_s + SAME_TIME_S
    second_samples_s = times_s[next_rows[is_same_vehicle & is_in_time]]
    return float(second_samples_s.max(initial=round(first_sample_s + step_s, 6)))


def standing_headings(table: TraceTable, to_metres: ToMetres) -> Floats:
    """For a trace with no headings: where a vehicle stands [row], the bearing of its last move. Elsewhere NaN."""
    repeats = table.repeats_position()
    says_it_moves = np.abs(table.numbers("speed")) > 0
    standing = np.flatnonzero(repeats & ~says_it_moves)
    at_new_place = np.flatnonzero(~repeats)
    arrival = at_new_place[np.searchsorted(at_new_place, standing) - 1]
    has_driven_there = table.follows_same_vehicle()[arrival]
    arrival = arrival[has_driven_there]
    last_move_m = to_metres(table.positions(arrival)) - to_metres(table.positions(arrival - 1))

    bearing_deg = np.full(len(repeats), np.nan)
    bearing_deg[standing[has_driven_there]] = np.degrees(np.arctan2(last_move_m[:, 0], last_move_m[:, 1]))
    return bearing_deg


@dataclass
class Calibrated:
    """Applies what calibration has found to all of a table's rows."""

    table: TraceTable
    """Its times are in seconds already."""
    units: Units
    to_metres: ToMetres
    headings: HeadingReading | None
    steps: SamplingSteps

    def batches(self, request: Request) -> Iterator[Batch]:
        """All samples in order of time, whatever was requested, with a blank one for each empty step."""
        empty_s = np.unique(self.table.empty_times)
        sent_until_s = -np.inf
        for rows in self.table.stream() if self.table.stream else self._in_order_of_time():
            until_s = float(rows["time"].iloc[-1])
            blank_s = empty_s[(empty_s > sent_until_s) & (empty_s <= until_s)]
            yield Batch(self._frames(rows).with_blanks(blank_s, self.steps.usual_s), until_s)
            sent_until_s = until_s
        blank_s = empty_s[empty_s > sent_until_s]
        if len(blank_s):
            yield Batch(Frames.join([]).with_blanks(blank_s, self.steps.usual_s), float(blank_s[-1]))

    def _in_order_of_time(self) -> Iterator[pd.DataFrame]:
        """The rows in batches, none of which splits an instant."""
        order = np.argsort(self.table.numbers("time"), kind="stable")
        times_s = self.table.numbers("time")[order]
        start = 0
        while start < len(order):
            until_s = times_s[min(start + _BATCH_ROWS, len(order)) - 1]
            end = int(np.searchsorted(times_s, until_s, side="right"))
            yield self.table.rows.take(order[start:end])
            start = end

    def _frames(self, rows: pd.DataFrame) -> Frames:
        speed = numbers_of(rows, "speed")
        if self.headings:
            heading_deg = self.headings.bearing_deg(numbers_of(rows, "heading"), speed)
        else:
            heading_deg = numbers_of(rows, "standing_deg")
        if self.table.stream:
            step_s = np.full(len(rows), self.steps.usual_s)
        else:
            step_s = self.steps.by_vehicle_s[rows["id"].cat.codes]
        length_m = self._size_m(rows, "length")
        is_truck = (length_m > LONGEST_CAR_M) | _is_named_as_truck(rows)
        return Frames(
            times_s=numbers_of(rows, "time"),
            ids=rows["id"].to_numpy(dtype=object),
            xy_m=self.to_metres(np.stack([numbers_of(rows, "x"), numbers_of(rows, "y")], axis=-1)),
            speed_mps=np.abs(speed) * MPS_PER_UNIT[self.units.speed],
            heading_deg=heading_deg,
            step_s=step_s,
            size_m=sizes_m(length_m, self._size_m(rows, "width"), is_truck),
            types=_types(rows, self.table.convention.from_sumo),
        )

    def _size_m(self, rows: pd.DataFrame, role: str) -> Floats:
        """NaN where it is not known. A width with no length is a bounding box's, and not the vehicle's."""
        if role not in rows or "length" not in rows:
            return np.full(len(rows), np.nan)
        unit = self.table.named_unit(role) or ("ft" if self.units.position == "ft" else "m")
        size_m = numbers_of(rows, role) * METRES_PER_UNIT.get(unit, np.nan)
        return np.where(size_m <= _LONGEST_VEHICLE_M, size_m, np.nan)


def _types(rows: pd.DataFrame, from_sumo: bool) -> NDArray[np.object_]:
    if "kind" not in rows:
        return np.full(len(rows), "", dtype=object)
    types = rows["kind"].cat
    names = [sumo_type(name) if from_sumo else name for name in types.categories.astype(str)]
    return np.array([*names, ""], dtype=object)[types.codes]  # A missing value has the code -1.


def _is_named_as_truck(rows: pd.DataFrame) -> Flags:
    if "kind" not in rows:
        return np.zeros(len(rows), dtype=bool)
    types = rows["kind"].cat
    is_truck_type = np.asarray(types.categories.astype(str).str.contains(TRUCK_WORDS))
    return np.asarray(is_truck_type[types.codes])
