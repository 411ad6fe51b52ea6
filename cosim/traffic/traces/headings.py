"""How a trace counts its headings, found by holding each convention against the way that vehicles move."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cosim.traffic.traces.calibrate import moves, positions
from cosim.traffic.traces.table import Table
from scheduler.arrays import Floats, length

_LEAST_SPEED_MPS = 2.0
# Four fifths of the moves must point this near their stated heading.
_FIT_DEG = 20.0
# Each convention's sign, and the bearing of its zero.
_CONVENTIONS = {
    "clockwise from north": (1, 0),
    "anticlockwise from east": (-1, 90),
    "clockwise from east": (1, 90),
    "anticlockwise from north": (-1, 0),
}


class HeadingReading(NamedTuple):
    about: str
    degrees_per_unit: float
    zero_deg: float
    reverses: bool
    """Whether a negative speed means driving against the heading."""

    def bearing_deg(self, heading: Floats, speed: Floats) -> Floats:
        """The direction of motion, clockwise from north."""
        return heading * self.degrees_per_unit + self.zero_deg + 180 * (self.reverses & (speed < 0))


def find_headings(
    table: Table, step_s: float, to_metres: Callable[[Floats], Floats], is_geo: bool
) -> HeadingReading | None:
    """None if there are no headings, or if no convention fits. They are then derived from past positions."""
    stated, speed, times_s = (table.numbers(role) for role in ("heading", "speed", "time"))
    if np.isnan(stated).all():
        return None
    start, end = moves(table, int(np.clip(round(1 / step_s), 1, 50)))
    moved_m, middle = to_metres(positions(table, end)) - to_metres(positions(table, start)), (start + end + 1) // 2
    usable = (length(moved_m) > _LEAST_SPEED_MPS * (times_s[end] - times_s[start])) & ~np.isnan(stated[middle])
    start, middle, end, actual_deg = (
        start[usable],
        middle[usable],
        end[usable],
        np.degrees(np.arctan2(*moved_m[usable].T)),
    )
    scales = {"degrees": 1.0, "radians": 180 / np.pi}
    units = ["radians"] if table.columns["heading"].unit == "rad" else list(scales)
    readings = [
        HeadingReading(f"in {unit} {name}", sign * scales[unit], zero_deg, reverses)
        for unit in units
        for name, (sign, zero_deg) in _CONVENTIONS.items()
        for reverses in (True, False)
    ]
    if not usable.any() or table.convention.is_ns2:
        return readings[0]

    def off_deg(reading: HeadingReading) -> Floats:
        return np.asarray((actual_deg - reading.bearing_deg(stated[middle], speed[middle]) + 180) % 360 - 180)

    errors = np.array([np.quantile(np.abs(off_deg(reading)), 0.8) for reading in readings])
    # Of those that fit about equally well, the most usual is taken. SUMO's own convention is known.
    best = 0 if table.convention.from_sumo else int(np.argmax(errors <= 1.5 * errors.min() + 1))
    reading = readings[best]
    # A map's north may be turned against the one that the headings use. That shows on straight stretches.
    straight = off_deg(reading)[np.abs((stated[end] - stated[start]) * reading.degrees_per_unit) < 1]
    if len(straight) >= 10 and (is_geo or not table.convention.from_sumo):
        turn_deg = float(np.median(straight))
        if max(0.5, 2 * np.median(np.abs(straight - turn_deg))) < abs(turn_deg) < _FIT_DEG:
            about = f"{reading.about}, turned by {turn_deg:.1f} to fit the motion"
            return reading._replace(about=about, zero_deg=reading.zero_deg + turn_deg)
    return reading if errors[best] < _FIT_DEG else None
