"""How a trace counts its headings, found by holding each convention against the way that vehicles move."""

from typing import NamedTuple

import numpy as np

from cosim.traffic.traces.motion import find_stretches
from cosim.traffic.traces.table import ToMetres, TraceTable
from scheduler.arrays import Floats, length

# A move is measured over about a second, but over no more rows than this.
_MOST_STRETCH_ROWS = 50
# A slower move's direction is mostly noise.
_LEAST_SPEED_MPS = 2.0
# This share of the moves must point this near their stated heading.
_FITTING_SHARE = 0.8
_FIT_DEG = 20.0
# A reading fits about as well as the best if its error is within this factor plus this margin.
_EQUAL_FACTOR = 1.5
_EQUAL_MARGIN_DEG = 1.0
# A stretch is straight if its stated heading changes by less than this.
_STRAIGHT_DEG = 1.0
# A constant turn is taken out if so many straight stretches show it, and it is above this and twice their scatter.
_LEAST_STRAIGHT_STRETCHES = 10
_LEAST_TURN_DEG = 0.5
# Each convention's sign, and the bearing of its zero. The most usual is first.
_CONVENTIONS = {
    "clockwise from north": (1, 0),
    "anticlockwise from east": (-1, 90),
    "clockwise from east": (1, 90),
    "anticlockwise from north": (-1, 0),
}
_DEGREES_PER_UNIT = {"degrees": 1.0, "radians": 180 / np.pi}


class HeadingReading(NamedTuple):
    """One way to read a trace's headings."""

    about: str
    """In words, for a note."""
    degrees_per_unit: float
    """Negative if they count anticlockwise."""
    zero_deg: float
    """The bearing of a heading of zero."""
    reverses: bool
    """Whether a negative speed means driving against the heading."""

    def bearing_deg(self, heading: Floats, speed: Floats) -> Floats:
        """The direction of motion, clockwise from north, from headings and speeds as the file states them."""
        facing_deg = heading * self.degrees_per_unit + self.zero_deg
        if self.reverses:
            return np.where(speed < 0, facing_deg + 180, facing_deg)
        return facing_deg


class _Moves(NamedTuple):
    """Stretches on which a vehicle clearly moves, and has a stated heading. All are [move]."""

    bearing_deg: Floats
    """As the positions show it."""
    stated_heading: Floats
    stated_speed: Floats
    stated_turn: Floats
    """How much the stated heading changes from its start to its end."""

    def errors_deg(self, reading: HeadingReading) -> Floats:
        """How far clockwise of its stated heading each move points, from -180 to 180."""
        stated_deg = reading.bearing_deg(self.stated_heading, self.stated_speed)
        return np.asarray((self.bearing_deg - stated_deg + 180) % 360 - 180)


def find_headings(table: TraceTable, step_s: float, to_metres: ToMetres, is_geo: bool) -> HeadingReading | None:
    """Find how to read a trace's headings.

    Parameters
    ----------
    table
        Its times are in seconds.
    step_s
        The usual time between a vehicle's samples.
    to_metres
        How to read its positions.
    is_geo
        Whether those are degrees, so that cosim has chosen their map's north.

    Returns
    -------
    HeadingReading or None
        None if there are no headings, or if no convention fits. They are then derived from past positions.
    """
    if np.isnan(table.numbers("heading")).all():
        return None
    moves = _find_moves(table, step_s, to_metres)
    readings = _possible_readings(table)
    if not len(moves.bearing_deg) or table.convention.is_ns2:
        return readings[0]

    errors_deg = np.array([np.quantile(np.abs(moves.errors_deg(reading)), _FITTING_SHARE) for reading in readings])
    # Of those that fit about equally well, the most usual is taken. SUMO's own convention is known.
    fits_as_well = errors_deg <= _EQUAL_FACTOR * errors_deg.min() + _EQUAL_MARGIN_DEG
    best = 0 if table.convention.from_sumo else int(np.argmax(fits_as_well))
    reading = readings[best]

    may_be_turned = is_geo or not table.convention.from_sumo
    if may_be_turned and (turn_deg := _constant_turn_deg(moves, reading)):
        about = f"{reading.about}, turned by {turn_deg:.1f} to fit the motion"
        return reading._replace(about=about, zero_deg=reading.zero_deg + turn_deg)
    return reading if errors_deg[best] < _FIT_DEG else None


def _find_moves(table: TraceTable, step_s: float, to_metres: ToMetres) -> _Moves:
    stretches = find_stretches(table, rows_apart=int(np.clip(round(1 / step_s), 1, _MOST_STRETCH_ROWS)))
    heading = table.numbers("heading")
    times_s = table.numbers("time")
    moved_m = to_metres(table.positions(stretches.end)) - to_metres(table.positions(stretches.start))
    elapsed_s = times_s[stretches.end] - times_s[stretches.start]
    is_usable = (length(moved_m) > _LEAST_SPEED_MPS * elapsed_s) & ~np.isnan(heading[stretches.middle])
    moves = _Moves(
        bearing_deg=np.degrees(np.arctan2(moved_m[:, 0], moved_m[:, 1])),
        stated_heading=heading[stretches.middle],
        stated_speed=table.numbers("speed")[stretches.middle],
        stated_turn=heading[stretches.end] - heading[stretches.start],
    )
    return _Moves._make(column[is_usable] for column in moves)


def _possible_readings(table: TraceTable) -> list[HeadingReading]:
    """The most usual first."""
    units = ["radians"] if table.named_unit("heading") == "rad" else list(_DEGREES_PER_UNIT)
    return [
        HeadingReading(f"in {unit} {convention}", sign * _DEGREES_PER_UNIT[unit], zero_deg, reverses)
        for unit in units
        for convention, (sign, zero_deg) in _CONVENTIONS.items()
        for reverses in (True, False)
    ]


def _constant_turn_deg(moves: _Moves, reading: HeadingReading) -> float:
    """A map's north may be turned against the one that the headings use. That shows on straight stretches."""
    is_straight = np.abs(moves.stated_turn * reading.degrees_per_unit) < _STRAIGHT_DEG
    errors_deg = moves.errors_deg(reading)[is_straight]
    if len(errors_deg) < _LEAST_STRAIGHT_STRETCHES:
        return 0.0
    turn_deg = float(np.median(errors_deg))
    scatter_deg = float(np.median(np.abs(errors_deg - turn_deg)))
    if max(_LEAST_TURN_DEG, 2 * scatter_deg) < abs(turn_deg) < _FIT_DEG:
        return turn_deg
    return 0.0
