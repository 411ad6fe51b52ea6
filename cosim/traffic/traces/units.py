"""Which units a trace is in. Evidence decides; where there is too little, the user is asked."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from cosim.errors import InputError
from cosim.scenario.schema import MPS_PER_UNIT
from cosim.traffic.traces.geo import could_be_degrees, rough_metres
from scheduler.arrays import Floats, Indices, length

# Stated and measured speeds agree if their median ratio is this near 1.
_AGREE = 0.15
_MOVING_MPS = 1.0
# Feet read as metres look too fast. Milliseconds, or frames of 0.1 s, read as seconds look too slow.
_TOO_FAST_MPS, _TOO_SLOW_MPS, _TOO_SLOW_FOR_FRAMES_MPS = 55.0, 0.15, 4.0
_MOST_MOVES = 200_000


class Moves(NamedTuple):
    """Steps between one vehicle's samples, spanning about a second so that noise and rounding matter little."""

    step: Floats
    """[move, xy], in the file's unit."""
    elapsed_s: Floats
    latitude: Floats
    speed: Floats
    """The stated speed midway, or NaN."""
    heading_deg: Floats

    @classmethod
    def of(
        cls,
        vehicle: Indices,
        times_s: Floats,
        xy: Floats,
        speed: Floats | None,
        heading_deg: Floats | None,
        step_s: float,
    ) -> "Moves":
        start = np.arange(0, len(vehicle), len(vehicle) // _MOST_MOVES + 1)
        own_last = np.searchsorted(vehicle, vehicle[start], side="right") - 1
        end = np.minimum(start + int(np.clip(round(1 / step_s), 1, 50)), own_last)
        usable = (end > start) & (times_s[end] - times_s[start] <= 2.5 * step_s * (end - start))
        start, end = start[usable], end[usable]
        stated, heading = (
            np.full(len(start), np.nan) if column is None else column[(start + end + 1) // 2]
            for column in (speed, heading_deg)
        )
        return cls(xy[end] - xy[start], times_s[end] - times_s[start], xy[start, 1], np.abs(stated), heading)

    def metres(self, in_degrees: bool) -> Floats:
        return rough_metres(self.step, self.latitude) if in_degrees else self.step

    def measured_mps(self, in_degrees: bool) -> Floats:
        return length(self.metres(in_degrees)) / self.elapsed_s

    def speed_ratio(self, in_degrees: bool) -> float | None:
        """Stated over measured speed, or None if nothing that has a stated speed moves."""
        measured = self.measured_mps(in_degrees)
        telling = ((self.speed > _MOVING_MPS) | (measured > 3 * _MOVING_MPS)) & ~np.isnan(self.speed)
        if telling.sum() <= 0.01 * len(telling):
            return None
        return float(np.median(self.speed[telling] / np.maximum(measured[telling], 1e-12)))


def is_in_degrees(path: Path, xy: Floats, moves: Moves) -> bool:
    """For coordinates that are only called x and y. Small numbers alone prove nothing; motion does."""
    fastest = float(np.quantile(moves.measured_mps(False), 0.99)) if len(moves.step) else 0.0
    if not could_be_degrees(xy) or fastest > 0.01:
        return False
    ratio = moves.speed_ratio(True)
    if fastest and ratio and any(abs(ratio * factor - 1) < _AGREE for factor in MPS_PER_UNIT.values()):
        return True
    if not fastest and np.ptp(xy, axis=0).max() > 1:
        return False
    fix = 'Set traffic.position_unit to "deg" or "m".'
    raise InputError(f"{path}: x and y could be longitude and latitude, or metres with hardly any motion. {fix}")


def check_speeds(path: Path, moves: Moves, in_degrees: bool, speed_unit: str, advice: str) -> None:
    """Refuse speeds, already in m/s, that the positions and times contradict."""
    ratio = moves.speed_ratio(in_degrees)
    if ratio is not None and abs(ratio - 1) > _AGREE:
        raw = ratio / MPS_PER_UNIT[speed_unit]
        fitting = [unit for unit, factor in MPS_PER_UNIT.items() if abs(raw * factor - 1) < _AGREE]
        guess = f"They would fit if they were in {' or '.join(fitting)}. " if fitting else ""
        problem = f"read as {speed_unit}, the stated speeds are {ratio:.3g} times what the positions and times give"
        raise InputError(f"{path}: the units are in doubt: {problem}. {guess}{advice}")


def check_pace(path: Path, moves: Moves, in_degrees: bool, maybe_frames: bool, advice: str) -> None:
    """With no stated speeds to go by, refuse traffic that is too fast or too slow for its assumed units."""
    measured = moves.measured_mps(in_degrees)
    moving = measured[measured > 0]
    if len(moving) > 0.05 * len(measured) and np.median(moving) > _TOO_FAST_MPS:
        raise InputError(f"{path}: the units are in doubt: vehicles move at {np.median(moving):.0f} m/s. {advice}")
    slowest_mps = _TOO_SLOW_FOR_FRAMES_MPS if maybe_frames else _TOO_SLOW_MPS
    if len(moving) > 0.5 * len(measured) and (top_mps := np.quantile(moving, 0.99)) < slowest_mps:
        raise InputError(f"{path}: the units are in doubt: the fastest vehicles move at {top_mps:.2g} m/s. {advice}")


def headings_fit(moves: Moves, in_degrees: bool) -> bool:
    """Whether stated headings, as degrees clockwise from north, point the way that the vehicles move."""
    telling = (moves.measured_mps(in_degrees) > 2 * _MOVING_MPS) & ~np.isnan(moves.heading_deg)
    east, north = moves.metres(in_degrees)[telling].T
    off_deg = (moves.heading_deg[telling] - np.degrees(np.arctan2(east, north)) + 180) % 360 - 180
    return not telling.any() or bool(np.quantile(np.abs(off_deg), 0.8) < 20)
