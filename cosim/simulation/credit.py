"""What a schedule really delivers, and why that differs from what was predicted."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cosim.simulation.worlds import Worlds
from scheduler import Schedule
from scheduler.arrays import Floats
from scheduler.radio.links import Pairs

Bits = NDArray[np.int64]

# Why realized bits differ from predicted ones: one cause for each step from one world to the next.
GAP_CAUSES = {
    "model": "the scheduler's simplified view of the links",
    "gps": "late or wrong GPS fixes",
    "motion": "vehicles did not move as predicted",
    "departure": "vehicles left the traffic during a period",
    "channel": "shadowing, which schedulers cannot see",
}


@dataclass(frozen=True)
class Credit:
    pairs: Pairs
    predicted_bits: Bits
    realized_bits: Bits
    gap_bits: tuple[int, ...]
    """By cause. Together, realized minus predicted."""


def round_bits(bits: Floats) -> Bits:
    return np.rint(bits).astype(np.int64)


def credit(schedule: Schedule, worlds: Worlds) -> Credit:
    """Value one schedule in each world. Bits are rounded first, so that every sum adds up exactly."""
    valued = {links: round_bits(links.schedule_bits(schedule.pairs)) for links in dict.fromkeys(worlds)}
    own = schedule.predicted_bits
    steps = [valued[worlds.predicted] if own is None else round_bits(own), *(valued[links] for links in worlds)]
    return Credit(schedule.pairs, steps[0], steps[-1], tuple(np.diff([bits.sum() for bits in steps]).tolist()))
