"""The motion that a trace's positions show, against which its stated units, speeds and headings are held."""

import math
from typing import NamedTuple

import numpy as np

from cosim.scenario.schema import METRES_PER_UNIT, MPS_PER_UNIT
from cosim.traffic.geo import METRES_PER_DEGREE, rough_metres
from cosim.traffic.traces.table import ToMetres, TraceTable
from scheduler.arrays import Floats, Indices, length

MOST_MOVES = 200_000
"""A sample of so many moves is enough to judge any trace."""

# A stretch whose step is over so many times that of nine in ten stretches has a gap in it.
_GAP_STEPS = 2.5
# Over a stretch of about one unit of time, but of at most so many rows, noise and rounding matter little.
_MOST_STRETCH_ROWS = 10
_STEP_FOR_MOST_ROWS = 0.15
# A vehicle moves if its stated speed is above the first. Noise adds to a measured speed, which must be higher.
_STATED_MOVING_MPS = 1.0
_MEASURED_MOVING_MPS = 3.0
# Speeds are compared only if more than this share of the stretches move.
_LEAST_COMPARED_SHARE = 0.01
# Feet read as metres look too fast. That is judged only if more than this share of the stretches move.
_TOO_FAST_MPS = 55.0
_LEAST_MOVING_SHARE = 0.05
_TINY = 1e-12

# A stated speed may be below a measured one by a margin, and by this braking on the way.
_SLOWER_MARGIN_MPS = 1.0
_SLOWER_MPS2 = 1.5
# It may be above it by a factor, since a bend makes the measured way too short, by a margin, and by this speeding up.
_FASTER_FACTOR = 2.0
_FASTER_MARGIN_MPS = 5.0
_FASTER_MPS2 = 3.0


class Units(NamedTuple):
    """One possible reading of a trace's numbers."""

    time: str
    """A unit's name, "stamps", "frames", or frames at a rate."""
    seconds_per_unit: float
    position: str
    speed: str

    @property
    def metres_per_unit(self) -> float:
        """The length of the positions' unit. For degrees, only roughly."""
        return METRES_PER_UNIT.get(self.position, METRES_PER_DEGREE)


class Stretches(NamedTuple):
    """Stretches of vehicles' tracks, by their rows [stretch]."""

    start: Indices
    end: Indices

    @property
    def middle(self) -> Indices:
        """The row whose stated speed and heading stand for the stretch."""
        return (self.start + self.end + 1) // 2


def find_stretches(table: TraceTable, rows_apart: int) -> Stretches:
    """Sample stretches of up to `rows_apart` rows from all tracks, none of them across a gap."""
    vehicle = table.vehicle
    start = np.arange(0, len(vehicle), len(vehicle) // MOST_MOVES + 1)
    last_of_vehicle = np.searchsorted(vehicle, vehicle[start], side="right") - 1
    end = np.minimum(start + rows_apart, last_of_vehicle)
    has_length = end > start
    if not has_length.any():
        raise table.error("no vehicle has samples at two different times. Check traffic.id_column.")
    start = start[has_length]
    end = end[has_length]
    times = table.numbers("time")
    step = (times[end] - times[start]) / (end - start)
    has_no_gap = step <= _GAP_STEPS * np.quantile(step, 0.9, method="lower")
    return Stretches(start[has_no_gap], end[has_no_gap])


class MeasuredMotion:
    """What a trace's positions show, in the file's units. Each method tries one reading of those units."""

    def __init__(self, table: TraceTable) -> None:
        times = table.numbers("time")
        steps = find_stretches(table, rows_apart=1)
        self.step = float(np.median(times[steps.end] - times[steps.start]))
        """The usual time between a vehicle's samples."""
        rows_apart = _MOST_STRETCH_ROWS if self.step < _STEP_FOR_MOST_ROWS else max(1, round(1 / self.step))
        stretches = find_stretches(table, rows_apart)
        self._start = table.positions(stretches.start)
        self._moved = table.positions(stretches.end) - self._start
        self._elapsed = times[stretches.end] - times[stretches.start]
        self._stated_speed = np.abs(table.numbers("speed")[stretches.middle])

    def measured_mps(self, units: Units) -> Floats:
        """[stretch]: the distance over the time."""
        if units.position == "deg":
            moved_m = rough_metres(self._moved, self._start[:, 1])
        else:
            moved_m = self._moved * units.metres_per_unit
        return length(moved_m) / (self._elapsed * units.seconds_per_unit)

    def speed_ratio(self, units: Units) -> float | None:
        """The median of stated over measured speed, or None if nothing that has a stated speed moves."""
        stated_mps = self._stated_speed * MPS_PER_UNIT[units.speed]
        measured_mps = self.measured_mps(units)
        is_moving = (stated_mps > _STATED_MOVING_MPS) | (measured_mps > _MEASURED_MOVING_MPS)
        is_compared = is_moving & (stated_mps > 0)  # A stated 0 may mean unknown.
        if is_compared.sum() <= _LEAST_COMPARED_SHARE * len(is_compared):
            return None
        return float(np.median(stated_mps[is_compared] / np.maximum(measured_mps[is_compared], _TINY)))

    def misfit(self, units: Units) -> float:
        """The share by which stated and measured speeds differ. It is infinite if they cannot be compared."""
        ratio = self.speed_ratio(units)
        if ratio is None:
            return math.inf
        if ratio > 0.5:
            return abs(ratio - 1)
        # A stated speed that is far too low must not pass as only 100% off.
        return 1 / max(ratio, _TINY) - 1

    def odd_pace(self, units: Units, slowest_mps: float) -> str | None:
        """Say what is unbelievable about the traffic's pace, if anything. Its fastest must reach `slowest_mps`."""
        measured_mps = self.measured_mps(units)
        moving_mps = measured_mps[measured_mps > 0]
        moving_share = len(moving_mps) / len(measured_mps)
        if moving_share > _LEAST_MOVING_SHARE and np.median(moving_mps) > _TOO_FAST_MPS:
            return f"vehicles move at {np.median(moving_mps):.0f} m/s"
        if moving_share > 0.5:
            top_mps = np.quantile(moving_mps, 0.99)
            if top_mps < slowest_mps:
                return f"the fastest vehicles move at {top_mps:.2g} m/s"
        return None


def forget_false_speeds(table: TraceTable, step_s: float, mps_per_unit: float, to_metres: ToMetres) -> None:
    """Take a stated speed as unknown if the vehicle's own positions contradict it, both before and after.

    Parameters
    ----------
    table
        Its times are in seconds. The heading of such a row is forgotten too.
    step_s
        The usual time between a vehicle's samples.
    mps_per_unit, to_metres
        How to read its speeds and positions.
    """
    stated_mps = np.abs(table.numbers("speed")) * mps_per_unit
    if table.convention.is_simulated or np.isnan(stated_mps).all():
        return
    times_s = table.numbers("time")
    vehicle = table.vehicle
    xy_m = to_metres(table.positions(slice(None)))

    # Speeds are measured over about a second.
    apart = max(1, round(1 / step_s))
    elapsed_s = np.where(vehicle[apart:] == vehicle[:-apart], times_s[apart:] - times_s[:-apart], np.nan)
    measured_mps = length(xy_m[apart:] - xy_m[:-apart]) / elapsed_s
    least_mps = measured_mps - _SLOWER_MARGIN_MPS - _SLOWER_MPS2 * elapsed_s
    most_mps = _FASTER_FACTOR * measured_mps + _FASTER_MARGIN_MPS + _FASTER_MPS2 * elapsed_s

    # Each row is held against the stretch that ends in it, and the one that starts from it.
    unmeasured = np.full(min(apart, len(stated_mps)), np.nan)
    is_too_slow = stated_mps < np.fmin(np.append(unmeasured, least_mps), np.append(least_mps, unmeasured))
    is_too_fast = stated_mps > np.fmax(np.append(unmeasured, most_mps), np.append(most_mps, unmeasured))
    is_false = is_too_slow | is_too_fast
    if is_false.any():
        note = f"{is_false.sum():,} stated speeds do not fit their vehicles' positions, and are derived instead."
        table.notes.append(note)
        table.rows.loc[is_false, table.rows.columns.intersection(["speed", "heading"])] = np.nan
