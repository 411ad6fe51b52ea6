"""Which units a trace is in. Each possible reading is held against the motion that the positions show.

A reading that clearly fits best is taken. Otherwise the user is asked, and the user's keys always win.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cosim.scenario.schema import METRES_PER_UNIT, MPS_PER_UNIT, SECONDS_PER_UNIT, Trace
from cosim.traffic.geo import METRES_PER_DEGREE, could_be_degrees, rough_metres
from cosim.traffic.traces.table import MAX_COORDINATE_M, Table
from scheduler.arrays import Floats, Indices, length

# How far stated and measured speeds may differ: in the usual units, in units that are only inferred, and in
# SUMO's output, where a lane's length need not match its shape.
_USUAL_FIT, _INFERRED_FIT, _SUMO_FIT = 0.15, 0.04, 2.0
_MOVING_MPS = 1.0
# Feet read as metres look too fast. Milliseconds, or frames of 0.1 s, read as seconds look too slow.
_TOO_FAST_MPS, _TOO_SLOW_MPS, _TOO_SLOW_FOR_FRAMES_MPS = 55.0, 0.15, 4.0
# Whole numbers further apart than this may well be milliseconds.
_LONGEST_STEP_S = 15.0
MOST_MOVES = 200_000


class Units(NamedTuple):
    time: str
    seconds_per_unit: float
    position: str
    speed: str

    @property
    def metres_per_unit(self) -> float:
        """For degrees, only roughly."""
        return METRES_PER_UNIT.get(self.position, METRES_PER_DEGREE)


def moves(table: Table, rows_apart: int) -> tuple[Indices, Indices]:
    """The first and last rows of some stretches of vehicles' tracks, none of them across a gap."""
    vehicle, times = table.vehicle, table.numbers("time")
    start = np.arange(0, len(vehicle), len(vehicle) // MOST_MOVES + 1)
    end = np.minimum(start + rows_apart, np.searchsorted(vehicle, vehicle[start], side="right") - 1)
    start, end = start[end > start], end[end > start]
    if not len(start):
        raise table.error("no vehicle has samples at two different times. Check traffic.id_column.")
    step = (times[end] - times[start]) / (end - start)
    usable = step <= 2.5 * np.quantile(step, 0.9, method="lower")
    return start[usable], end[usable]


def positions(table: Table, rows: Indices | slice) -> Floats:
    return np.stack([table.numbers("x")[rows], table.numbers("y")[rows]], axis=-1)


class _Motion:
    """What the positions show, in the file's units. Stretches of ten rows make noise and rounding matter little."""

    def __init__(self, table: Table) -> None:
        times = table.numbers("time")
        start, end = moves(table, 1)
        self.step = float(np.median(times[end] - times[start]))
        start, end = moves(table, 10 if self.step < 0.15 else max(1, round(1 / self.step)))
        self._from, self._by = positions(table, start), positions(table, end) - positions(table, start)
        self._elapsed, self._stated = times[end] - times[start], np.abs(table.numbers("speed")[(start + end + 1) // 2])

    def measured_mps(self, units: Units) -> Floats:
        moved_m = (
            rough_metres(self._by, self._from[:, 1]) if units.position == "deg" else self._by * units.metres_per_unit
        )
        return length(moved_m) / (self._elapsed * units.seconds_per_unit)

    def speed_ratio(self, units: Units) -> float | None:
        """Stated over measured speed, or None if nothing that has a stated speed moves."""
        stated, measured = self._stated * MPS_PER_UNIT[units.speed], self.measured_mps(units)
        usable = ((stated > _MOVING_MPS) | (measured > 3 * _MOVING_MPS)) & (stated > 0)  # 0 may mean unknown.
        if usable.sum() <= 0.01 * len(usable):
            return None
        return float(np.median(stated[usable] / np.maximum(measured[usable], 1e-12)))

    def misfit(self, units: Units) -> float:
        ratio = self.speed_ratio(units)
        return math.inf if ratio is None else abs(ratio - 1) if ratio > 0.5 else 1 / max(ratio, 1e-12) - 1

    def odd_pace(self, units: Units, slowest_mps: float) -> str | None:
        measured = self.measured_mps(units)
        moving = measured[measured > 0]
        if len(moving) > 0.05 * len(measured) and np.median(moving) > _TOO_FAST_MPS:
            return f"vehicles move at {np.median(moving):.0f} m/s"
        if len(moving) > 0.5 * len(measured) and (top_mps := np.quantile(moving, 0.99)) < slowest_mps:
            return f"the fastest vehicles move at {top_mps:.2g} m/s"
        return None


def find_units(table: Table, settings: Trace) -> Units:
    if table.convention.is_ns2:
        return Units("s", 1.0, settings.position_unit or "m", "m/s")
    motion = _Motion(table)
    times = _time_readings(table, settings, motion)
    position = _position_unit(table, settings, motion, times[0])
    told_speed = settings.speed_unit or table.convention.from_sumo or named_unit(table, "speed") in MPS_PER_UNIT
    usual_speed = table.convention.speed_unit or ("ft/s" if position == "ft" else "m/s")
    speeds = [
        settings.speed_unit
        or (named_unit(table, "speed") if named_unit(table, "speed") in MPS_PER_UNIT else usual_speed)
    ]
    speeds += [] if told_speed else ["m/s", "km/h", "mph"]
    usual, *others = dict.fromkeys(Units(*time, position, str(speed)) for time in times for speed in speeds)
    ratio, counts_frames = motion.speed_ratio(usual), usual.time == "frames"
    time_told = len(times) == 1 and not counts_frames

    if ratio is not None and not counts_frames:
        if motion.misfit(usual) <= (_SUMO_FIT if table.convention.from_sumo else _USUAL_FIT):
            return usual
        fitting = [units for units in others if motion.misfit(units) <= _INFERRED_FIT and not motion.odd_pace(units, 0)]
        if len(fitting) == 1:
            return fitting[0]
        doubt = f"read as {usual.speed}, the stated speeds are {ratio:.3g} times what the positions and times give"
        if time_told and told_speed and settings.position_unit:
            table.notes.append(f"The units are as you set them, but {doubt}.")
            return usual
    elif counts_frames:
        doubt = f"{table.columns['time'].name} counts frames"
    elif not time_told and usual.time == "s" and motion.step > _LONGEST_STEP_S and table.numbers("time").min() < 3e8:
        doubt = f"samples are {motion.step:g} apart, which may be seconds or not"
    else:
        slowest_mps = _TOO_SLOW_FOR_FRAMES_MPS if not time_told and motion.step == 1 else _TOO_SLOW_MPS
        place_told = settings.position_unit or named_unit(table, "x") in METRES_PER_UNIT or table.convention.from_sumo
        odd = motion.odd_pace(usual, 0 if time_told and position == "deg" else slowest_mps)
        if (time_told and place_told) or not odd:
            return usual
        doubt = odd
    raise table.error(f"the units are in doubt: {doubt}. {_advice(table, motion, usual, time_told)}")


def forget_false_speeds(
    table: Table, step_s: float, mps_per_unit: float, to_metres: Callable[[Floats], Floats]
) -> None:
    """A stated speed that the vehicle's own positions contradict, both before and after, is unknown."""
    stated, times_s, vehicle = np.abs(table.numbers("speed")) * mps_per_unit, table.numbers("time"), table.vehicle
    if table.convention.from_sumo or table.convention.is_ns2 or np.isnan(stated).all():
        return
    apart, xy_m = max(1, round(1 / step_s)), to_metres(positions(table, slice(None)))
    elapsed_s = np.where(vehicle[apart:] == vehicle[:-apart], times_s[apart:] - times_s[:-apart], np.nan)
    measured, none = length(xy_m[apart:] - xy_m[:-apart]) / elapsed_s, np.full(min(apart, len(stated)), np.nan)
    # A vehicle may speed up or brake on the way, and the more so the longer that takes.
    least, most = measured - 1 - 1.5 * elapsed_s, 2 * measured + 5 + 3 * elapsed_s
    false = stated < np.fmin(np.append(none, least), np.append(least, none))
    false |= stated > np.fmax(np.append(none, most), np.append(most, none))
    if false.any():
        table.notes.append(
            f"{false.sum():,} stated speeds do not fit their vehicles' positions, and are derived instead."
        )
        table.rows.loc[false, table.rows.columns.intersection(["speed", "heading"])] = np.nan


def named_unit(table: Table, role: str) -> str | None:
    return table.columns[role].unit if role in table.columns else None


def _time_readings(table: Table, settings: Trace, motion: _Motion) -> list[tuple[str, float]]:
    """The possible units with their seconds, the likeliest first."""
    named, times = settings.time_unit or named_unit(table, "time"), table.numbers("time")
    if named == "stamps" or named_unit(table, "time") == "stamps":
        return [("stamps", 1.0)]
    if settings.frame_rate_hz:
        return [(f"frames at {settings.frame_rate_hz:g} Hz", 1 / settings.frame_rate_hz)]
    if named == "frames" and np.all(times == np.rint(times)):
        return [("frames", 1.0)]
    if named not in SECONDS_PER_UNIT and table.convention.like_ngsim and motion.step >= 10:
        named = "ms"
    if named in SECONDS_PER_UNIT or table.convention.from_sumo:
        return [(named or "s", SECONDS_PER_UNIT.get(named or "s", 1.0))]
    if named == "?" and "speed" not in table.rows:
        raise table.error(f"the unit of {table.columns['time'].name} is not known. Set traffic.time_unit.")
    # A time since 1970 shows its unit by its size.
    return sorted(SECONDS_PER_UNIT.items(), key=lambda unit: not 3e8 < times.min() * unit[1] < 5e9)


def _position_unit(table: Table, settings: Trace, motion: _Motion, time: tuple[str, float]) -> str:
    named = {named_unit(table, axis) for axis in "xy"} - {None}
    unit = settings.position_unit or (named.pop() if len(named) == 1 else "?" if named else None)
    reach = np.array([np.abs(table.numbers(axis)).max() for axis in "xy"])
    if unit is None and table.convention.like_ngsim:
        # Other data sets use NGSIM's names with metres. A car is about 15 ft long, and about 4.5 m.
        lengths = table.numbers("length")[table.numbers("length") > 0]
        typical = float(np.median(lengths)) if len(lengths) else 0.0
        unit = "ft" if 10 <= typical <= 30 else "m" if 3 <= typical <= 7 else "?"
    if unit is None:  # Small numbers alone prove nothing, but motion does.
        fastest = np.quantile(motion.measured_mps(Units(*time, "m", "m/s")), 0.99)
        spread = max(np.ptp(table.numbers(axis)) for axis in "xy")
        fit = _SUMO_FIT if table.convention.from_sumo else _USUAL_FIT
        if not could_be_degrees(reach) or fastest > 0.01 or (not fastest and spread > 1):
            unit = "m"
        elif fastest and any(motion.misfit(Units(*time, "deg", speed)) <= fit for speed in MPS_PER_UNIT):
            unit = "deg"
        else:
            fix = 'Set traffic.position_unit to "deg" or "m".'
            raise table.error(f"x and y could be longitude and latitude, or metres with hardly any motion. {fix}")
    if unit != "deg" and unit not in METRES_PER_UNIT:
        fix = f"Set traffic.position_unit ({', '.join(METRES_PER_UNIT)}, deg)."
        raise table.error(f"the unit of {table.columns['x'].name} is in doubt: feet or metres? {fix}")
    for axis, most in zip(
        "xy", (180, 90) if unit == "deg" else [MAX_COORDINATE_M / METRES_PER_UNIT[unit]] * 2, strict=True
    ):
        if (far := np.abs(table.numbers(axis)) > most).any():
            what = "no longitude and latitude" if unit == "deg" else "impossibly far out"
            raise table.error(f"the position is {what}. Check traffic.position_unit.", table.rows.index[far].min())
    return unit


def _advice(table: Table, motion: _Motion, usual: Units, time_told: bool) -> str:
    """The keys to set. A value is named only if the stated speeds fit with it."""
    changes = {
        f'position_unit = "{unit}"': usual._replace(position=unit)
        for unit in METRES_PER_UNIT
        if usual.position != "deg"
    }
    changes |= {f'speed_unit = "{unit}"': usual._replace(speed=unit) for unit in MPS_PER_UNIT}
    rates = () if time_told else (2, 5, 10, 15, 20, 24, 25, 30, 50, 60, 100)
    times = {f"frame_rate_hz = {rate}": usual._replace(seconds_per_unit=1 / rate) for rate in rates}
    changes = times | {'time_unit = "s"': usual} if usual.time == "frames" else changes | times
    fitting = [f"traffic.{key}" for key, units in changes.items() if motion.misfit(units) <= _INFERRED_FIT]
    keys = "Set traffic.position_unit" + ("" if time_told else ", and traffic.time_unit or traffic.frame_rate_hz")
    if usual.time == "frames":
        keys = "Set traffic.frame_rate_hz to their number a second"
    elif "speed" in table.rows and not table.convention.from_sumo:
        keys += '. Set traffic.speed_unit too, or ignore the speeds with traffic.speed_column = ""'
    return f"{keys}." + (f" The speeds would fit with {' or with '.join(fitting)}." if fitting else "")
