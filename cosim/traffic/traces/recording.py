"""What a trace reader hands over: samples in order of time, and what it found out about them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cosim.errors import InputError
from cosim.traffic.periods.tracking import MAX_GAP_STEPS
from cosim.traffic.source import Frames
from scheduler.arrays import Floats, Indices

MAX_ROWS = 30_000_000
MAX_TABLE_BYTES = 8 << 30
MAX_SPAN_S = 31 * 86_400.0
MAX_COORDINATE_M = 1e8
_BATCH_ROWS = 50_000


@dataclass
class Recording:
    frames: Callable[[], Iterator[Frames]]
    """No instant is split between two of them. In degrees, x is longitude and y is latitude."""
    about: str
    """The format and units, in words."""
    step_s: float
    first_s: float
    usable_s: float
    last_s: float | None
    somewhere: tuple[float, float]
    """Any point of the traffic."""
    in_degrees: bool = False
    grid_north: bool = False
    """Whether headings refer to the UTM grid, as SUMO's do, and not to true north."""


@dataclass
class Samples:
    """A whole trace in memory, sorted by vehicle and then time."""

    vehicle: Indices
    names: NDArray[np.object_]
    times_s: Floats
    xy: Floats
    speed_mps: Floats | None = None
    heading_deg: Floats | None = None
    empty_s: Floats | None = None
    """Times at which the road was recorded as empty."""


def usual_step(vehicle: Indices, times: Floats, path: Path) -> float:
    """The longest interval that still counts as one step, for all but the most rarely sampled vehicles."""
    same = np.diff(vehicle) == 0
    intervals, owner = np.diff(times)[same], vehicle[1:][same]
    if not len(intervals):
        fix = "Check that the id column names vehicles (traffic.id_column)."
        raise InputError(f"{path}: no vehicle has samples at two different times. {fix}")
    each = np.split(intervals, np.flatnonzero(np.diff(owner)) + 1)
    each = each[:: len(each) // 2000 + 1]
    medians = [np.partition(own, (len(own) - 1) // 2)[(len(own) - 1) // 2] for own in each]
    # A vehicle with few samples says little about the rate.
    typical = np.quantile(np.repeat(medians, [min(len(own), 20) for own in each]), 0.95, method="lower")
    return float(intervals[intervals < 1.5 * typical].max())


def in_memory(samples: Samples, path: Path, about: str, in_degrees: bool = False) -> Recording:
    times_s, empty_s = samples.times_s, np.zeros(0) if samples.empty_s is None else samples.empty_s
    step_s = round(usual_step(samples.vehicle, times_s, path), 6)
    first_s, last_s = float(empty_s.min(initial=times_s.min())), float(empty_s.max(initial=times_s.max()))
    check_timing(path, step_s, first_s, last_s)
    usable_s = first_s
    if samples.speed_mps is None or samples.heading_deg is None:
        follows = (np.diff(samples.vehicle) == 0) & (np.diff(times_s) <= MAX_GAP_STEPS * step_s)
        usable_s = max(float(times_s[1:][follows].min()), round(float(times_s.min()) + step_s, 6))
    order = np.argsort(times_s, kind="stable")
    sorted_s = times_s[order]

    def frames() -> Iterator[Frames]:
        start, after_s = 0, -np.inf
        while start < len(order):
            end = int(np.searchsorted(sorted_s, sorted_s[min(start + _BATCH_ROWS, len(order)) - 1], side="right"))
            rows, until_s = order[start:end], sorted_s[end - 1] if end < len(order) else np.inf
            speed, heading = (
                np.full(len(rows), np.nan) if column is None else column[rows]
                for column in (samples.speed_mps, samples.heading_deg)
            )
            part = Frames(times_s[rows], samples.names[samples.vehicle[rows]], samples.xy[rows], speed, heading)
            yield part.with_blanks(empty_s[(empty_s > after_s) & (empty_s <= until_s)])
            start, after_s = end, until_s

    x, y = np.median(samples.xy[:: len(order) // 1000 + 1], axis=0).tolist()
    about += f"; {len(samples.names):,} vehicles from {first_s:g} to {last_s:g} s"
    return Recording(frames, about, step_s, first_s, usable_s, last_s, (x, y), in_degrees)


def check_timing(path: Path, step_s: float, first_s: float, last_s: float) -> None:
    if not 1e-4 <= step_s <= 300:
        fix = "That must be from 0.0001 to 300 s: check the times and traffic.time_unit."
        raise InputError(f"{path}: vehicles are sampled every {step_s:g} s. {fix}")
    if not (last_s - first_s <= MAX_SPAN_S and abs(first_s) <= 1e10):
        fix = "A trace may span 31 days: look for a stray time, or check traffic.time_unit."
        raise InputError(f"{path}: its times run from {first_s:g} to {last_s:g} s. {fix}")
