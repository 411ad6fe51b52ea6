"""Streaming demand: each member plays from a buffer, which is measured in seconds of play."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cosim.scenario.schema import Demand
from scheduler.arrays import Floats
from scheduler.radio.delivery import Delivery


class Playback(NamedTuple):
    stall_s: Floats
    """[vehicle]"""
    buffered_s: Floats
    """[vehicle], when the period or the track ends."""


def play_out(delivery: Delivery, buffered_s: Floats, active_s: Floats, demand: Demand) -> Playback:
    """Play each stream for `active_s` [vehicle], while its bits arrive. Within a time step they arrive evenly.

    A buffer drains at one second a second. Bits beyond its size are wasted. While it is empty, the vehicle plays
    only what arrives, and the rest of that time is a stall.
    """
    times_s = delivery.times_s
    playing_s = np.clip(active_s - times_s[:-1, None], 0, np.diff(times_s)[:, None])
    changes_s = delivery.step_bits.T / (demand.rate_mbps * 1e6) * (playing_s > 0) - playing_s
    level_s, stall_s = buffered_s.copy(), np.zeros(len(buffered_s))
    for change_s in changes_s:
        level_s += change_s
        stall_s -= np.minimum(level_s, 0)
        np.minimum(np.maximum(level_s, 0, out=level_s), demand.max_buffer_s, out=level_s)
    return Playback(stall_s, level_s)


class Buffers:
    """One scheduler's buffers. They follow their vehicles from period to period, and from cell to cell."""

    def __init__(self, demand: Demand) -> None:
        self._initial_s = demand.initial_s
        self._empty_at_s: dict[str, float] = {}
        """When each would run empty if nothing more arrived. That is how it drains outside all cells."""

    def at(self, ids: Sequence[str], time_s: float) -> Floats:
        """[vehicle], at a snapshot."""
        new_s = time_s + self._initial_s
        left_s: Floats = np.array([self._empty_at_s.get(name, new_s) for name in ids]) - time_s
        return left_s.round(9).clip(min=0)

    def keep(self, ids: Sequence[str], times_s: Floats, buffered_s: Floats) -> None:
        self._empty_at_s.update(zip(ids, (times_s + buffered_s).tolist(), strict=True))
