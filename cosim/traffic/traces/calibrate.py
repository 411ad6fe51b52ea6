"""Which units a trace is in. Each possible reading is held against the motion that the positions show.

A reading that clearly fits best is taken. Otherwise the user is asked, and the user's keys always win.
"""

from typing import NamedTuple

import numpy as np

from cosim.errors import InputError
from cosim.scenario.schema import METRES_PER_UNIT, MPS_PER_UNIT, SECONDS_PER_UNIT, Trace
from cosim.traffic.geo import could_be_degrees
from cosim.traffic.tables.columns import UNKNOWN_UNIT
from cosim.traffic.tables.table import STAMPS
from cosim.traffic.traces.motion import MeasuredMotion, Units
from cosim.traffic.traces.names import FRAMES
from cosim.traffic.traces.table import MAX_COORDINATE_M, TraceTable

# The share by which stated and measured speeds may differ in the usual units.
_USUAL_FIT = 0.15
# The same in units that are only inferred. It must tell a knot from a mile an hour, which differ by 15%.
_INFERRED_FIT = 0.04
# The same in SUMO's output, where a lane's length need not match its shape.
_SUMO_FIT = 2.0
# The fastest vehicles are slower than this if milliseconds are read as seconds, or if frames of 0.1 s are.
_TOO_SLOW_MPS = 0.15
_TOO_SLOW_FOR_FRAMES_MPS = 4.0
# Whole numbers further apart than this may well be milliseconds.
_LONGEST_STEP_S = 15.0
# Seconds since 1970, from 1979 to 2128.
_EARLIEST_EPOCH_S = 3e8
_LATEST_EPOCH_S = 5e9
# NGSIM's times are milliseconds if they are at least this far apart.
_LEAST_STEP_MS = 10
# The typical length of a file's vehicles is within these, in feet and in metres.
_VEHICLE_LENGTHS = {"ft": (10, 30), "m": (3, 7)}
# No vehicle moves so many degrees a second, and no recording with no motion at all spreads over so many degrees.
_MOST_DEGREES_PER_S = 0.01
_MOST_STANDING_SPREAD_DEG = 1.0
_COMMON_SPEED_UNITS = ("m/s", "km/h", "mph")
_COMMON_FRAME_RATES_HZ = (2, 5, 10, 15, 20, 24, 25, 30, 50, 60, 100)


class _TimeUnit(NamedTuple):
    name: str
    seconds: float


def find_units(table: TraceTable, settings: Trace) -> Units:
    """Find the units of a trace's times, positions and speeds.

    The usual reading is that of the user's keys, then of the columns' names, and else seconds, metres and m/s. It is
    taken if the stated speeds fit it or, with no speeds, if the traffic moves at a believable pace.

    Raises
    ------
    InputError
        If no reading is a clear winner. The message names the keys to set.
    """
    if table.convention.is_ns2:
        return Units(time="s", seconds_per_unit=1.0, position=settings.position_unit or "m", speed="m/s")
    return _Calibration(table, settings).units()


class _Calibration:
    """The possible readings of one trace, and the choice among them."""

    def __init__(self, table: TraceTable, settings: Trace) -> None:
        self._table = table
        self._settings = settings
        self._motion = MeasuredMotion(table)
        time_units = _time_units(table, settings, self._motion)
        position = _position_unit(table, settings, self._motion, time_units[0])
        speed_units = _speed_units(table, settings, position)
        readings = [Units(time.name, time.seconds, position, speed) for time in time_units for speed in speed_units]
        self._usual = readings[0]
        self._others = readings[1:]
        self._is_time_told = len(time_units) == 1 and self._usual.time != FRAMES
        self._is_speed_told = len(speed_units) == 1

    def units(self) -> Units:
        if self._usual.time == FRAMES:
            raise self._in_doubt(f"{self._table.columns['time'].name} counts frames")
        ratio = self._motion.speed_ratio(self._usual)
        if ratio is None:
            return self._by_pace()
        return self._by_stated_speeds(ratio)

    def _by_stated_speeds(self, usual_ratio: float) -> Units:
        motion = self._motion
        if motion.misfit(self._usual) <= _allowed_misfit(self._table):
            return self._usual
        fitting = [
            units
            for units in self._others
            if motion.misfit(units) <= _INFERRED_FIT and not motion.odd_pace(units, slowest_mps=0)
        ]
        if len(fitting) == 1:
            return fitting[0]
        doubt = f"the stated speeds are {usual_ratio:.3g} times what the positions and times give"
        doubt = f"read as {self._usual.speed}, {doubt}"
        if self._is_time_told and self._is_speed_told and self._settings.position_unit:
            self._table.notes.append(f"The units are as you set them, but {doubt}.")
            return self._usual
        raise self._in_doubt(doubt)

    def _by_pace(self) -> Units:
        table = self._table
        step = self._motion.step
        is_since_1970 = table.numbers("time").min() >= _EARLIEST_EPOCH_S
        if not self._is_time_told and self._usual.time == "s" and step > _LONGEST_STEP_S and not is_since_1970:
            raise self._in_doubt(f"samples are {step:g} apart, which may be seconds or not")

        is_position_told = (
            self._settings.position_unit or table.named_unit("x") in METRES_PER_UNIT or table.convention.from_sumo
        )
        if self._is_time_told and is_position_told:
            return self._usual
        slowest_mps = _TOO_SLOW_MPS
        if self._is_time_told and self._usual.position == "deg":
            slowest_mps = 0.0
        elif not self._is_time_told and step == 1:
            slowest_mps = _TOO_SLOW_FOR_FRAMES_MPS
        if doubt := self._motion.odd_pace(self._usual, slowest_mps):
            raise self._in_doubt(doubt)
        return self._usual

    def _in_doubt(self, doubt: str) -> InputError:
        message = f"the units are in doubt: {doubt}. {self._keys_to_set()}."
        if fitting := self._fitting_keys():
            message += f" The speeds would fit with {' or with '.join(fitting)}."
        return self._table.error(message)

    def _keys_to_set(self) -> str:
        if self._usual.time == FRAMES:
            return "Set traffic.frame_rate_hz to their number a second"
        advice = "Set traffic.position_unit"
        if not self._is_time_told:
            advice += ", and traffic.time_unit or traffic.frame_rate_hz"
        if "speed" in self._table.rows and not self._table.convention.from_sumo:
            advice += '. Set traffic.speed_unit too, or ignore the speeds with traffic.speed_column = ""'
        return advice

    def _fitting_keys(self) -> list[str]:
        """The single keys, with their values, under which the stated speeds would fit."""
        usual = self._usual
        units_with: dict[str, Units] = {}
        if usual.time != FRAMES:
            if usual.position != "deg":
                units_with |= {f'position_unit = "{unit}"': usual._replace(position=unit) for unit in METRES_PER_UNIT}
            units_with |= {f'speed_unit = "{unit}"': usual._replace(speed=unit) for unit in MPS_PER_UNIT}
        if not self._is_time_told:
            for rate_hz in _COMMON_FRAME_RATES_HZ:
                units_with[f"frame_rate_hz = {rate_hz}"] = usual._replace(seconds_per_unit=1 / rate_hz)
        if usual.time == FRAMES:
            units_with['time_unit = "s"'] = usual
        return [f"traffic.{key}" for key, units in units_with.items() if self._motion.misfit(units) <= _INFERRED_FIT]


def _allowed_misfit(table: TraceTable) -> float:
    return _SUMO_FIT if table.convention.from_sumo else _USUAL_FIT


def _time_units(table: TraceTable, settings: Trace, motion: MeasuredMotion) -> list[_TimeUnit]:
    """The possible units, the likeliest first. There is only one if it has been told."""
    if table.named_unit("time") == STAMPS:
        return [_TimeUnit(STAMPS, 1.0)]
    if settings.frame_rate_hz:
        return [_TimeUnit(f"frames at {settings.frame_rate_hz:g} Hz", 1 / settings.frame_rate_hz)]
    named = settings.time_unit or table.named_unit("time")
    times = table.numbers("time")
    if named == FRAMES and np.all(times == np.rint(times)):
        return [_TimeUnit(FRAMES, 1.0)]
    if named in SECONDS_PER_UNIT:
        return [_TimeUnit(named, SECONDS_PER_UNIT[named])]
    if table.convention.like_ngsim and motion.step >= _LEAST_STEP_MS:
        return [_TimeUnit("ms", SECONDS_PER_UNIT["ms"])]
    if table.convention.from_sumo:
        return [_TimeUnit(named or "s", 1.0)]
    if named == UNKNOWN_UNIT and "speed" not in table.rows:
        raise table.error(f"the unit of {table.columns['time'].name} is not known. Set traffic.time_unit.")
    # A time since 1970 shows its unit by its size.
    units = [_TimeUnit(name, seconds) for name, seconds in SECONDS_PER_UNIT.items()]
    since_1970 = [unit for unit in units if _EARLIEST_EPOCH_S < times.min() * unit.seconds < _LATEST_EPOCH_S]
    return since_1970 + [unit for unit in units if unit not in since_1970]


def _speed_units(table: TraceTable, settings: Trace, position_unit: str) -> list[str]:
    """The possible units, the likeliest first. There is only one if it has been told."""
    told = settings.speed_unit or table.named_unit("speed")
    if told in MPS_PER_UNIT:
        return [told]
    usual = table.convention.speed_unit or ("ft/s" if position_unit == "ft" else "m/s")
    if table.convention.from_sumo:
        return [usual]
    return [usual, *(unit for unit in _COMMON_SPEED_UNITS if unit != usual)]


def _position_unit(table: TraceTable, settings: Trace, motion: MeasuredMotion, time: _TimeUnit) -> str:
    unit = settings.position_unit or _named_position_unit(table)
    if unit is None and table.convention.like_ngsim:
        unit = _unit_of_vehicle_lengths(table)
    if unit is None:
        unit = _metres_or_degrees(table, motion, time)
    if unit != "deg" and unit not in METRES_PER_UNIT:
        fix = f"Set traffic.position_unit ({', '.join(METRES_PER_UNIT)}, deg)."
        raise table.error(f"the unit of {table.columns['x'].name} is in doubt: feet or metres? {fix}")
    _refuse_far_positions(table, unit)
    return unit


def _named_position_unit(table: TraceTable) -> str | None:
    named = {table.named_unit("x"), table.named_unit("y")} - {None}
    if len(named) > 1:
        return UNKNOWN_UNIT
    return next(iter(named), None)


def _unit_of_vehicle_lengths(table: TraceTable) -> str:
    """Other data sets use NGSIM's names with metres. A car is about 15 ft long, and about 4.5 m."""
    lengths = table.numbers("length")
    lengths = lengths[lengths > 0]
    for unit, (shortest, longest) in _VEHICLE_LENGTHS.items():
        if len(lengths) and shortest <= np.median(lengths) <= longest:
            return unit
    return UNKNOWN_UNIT


def _metres_or_degrees(table: TraceTable, motion: MeasuredMotion, time: _TimeUnit) -> str:
    """Small numbers alone prove nothing, but motion does."""
    reach = np.array([np.abs(table.numbers(axis)).max() for axis in "xy"])
    spread = max(np.ptp(table.numbers(axis)) for axis in "xy")
    in_metres = Units(time.name, time.seconds, position="m", speed="m/s")
    fastest_per_s = np.quantile(motion.measured_mps(in_metres), 0.99)
    if not could_be_degrees(reach) or fastest_per_s > _MOST_DEGREES_PER_S:
        return "m"
    if fastest_per_s == 0 and spread > _MOST_STANDING_SPREAD_DEG:
        return "m"
    in_degrees = [in_metres._replace(position="deg", speed=speed) for speed in MPS_PER_UNIT]
    if fastest_per_s > 0 and any(motion.misfit(units) <= _allowed_misfit(table) for units in in_degrees):
        return "deg"
    fix = 'Set traffic.position_unit to "deg" or "m".'
    raise table.error(f"x and y could be longitude and latitude, or metres with hardly any motion. {fix}")


def _refuse_far_positions(table: TraceTable, unit: str) -> None:
    if unit == "deg":
        limits = {"x": 180.0, "y": 90.0}
        problem = "the position is no longitude and latitude"
    else:
        limits = dict.fromkeys("xy", MAX_COORDINATE_M / METRES_PER_UNIT[unit])
        problem = "the position is impossibly far out"
    for axis, limit in limits.items():
        is_far = np.abs(table.numbers(axis)) > limit
        if is_far.any():
            raise table.error(f"{problem}. Check traffic.position_unit.", table.rows.index[is_far].min())
