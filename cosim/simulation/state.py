"""What one scheduler's earlier answers have left behind: buffers and cargo."""

from typing import NamedTuple

import numpy as np

from cosim.scenario.schema import Demand
from cosim.traffic.periods.period import Period
from cosim.traffic.periods.tracking import index_in
from scheduler.arrays import Flags, Floats, sums
from scheduler.radio.delivery import Cargo, Flow

# A vehicle may miss snapshots for this long, through lost samples or a teleport, and still have its state.
_LONGEST_ABSENCE_S = 300.0


class Playback(NamedTuple):
    """All are [vehicle], at some moment of a period."""

    started_s: Floats
    """The traffic's time at which its demand started. NaN if it has not yet."""
    buffered_s: Floats
    """In seconds of play."""
    stall_s: Floats
    """So far in this period."""


def play(before: Playback, flow: Flow, active_s: Floats, demand: Demand) -> Playback:
    """Play each stream until `active_s` [vehicle], while its bits arrive. Within a time step they arrive evenly.

    A buffer drains at one second a second. Bits beyond its size are wasted. While it is empty, the vehicle plays
    only what arrives, and the rest of that time is a stall.
    """
    if demand.is_endless:
        return before
    playing_s = np.clip(active_s - flow.times_s[:-1, None], 0, np.diff(flow.times_s)[:, None]) * ~np.isnan(
        before.started_s
    )
    changes_s = flow.step_bits.T / (demand.rate_mbps * 1e6) * (playing_s > 0) - playing_s
    level_s, stall_s = before.buffered_s.copy(), before.stall_s.copy()
    for change_s in changes_s:
        level_s += change_s
        stall_s -= np.minimum(level_s, 0)
        np.minimum(np.maximum(level_s, 0, out=level_s), demand.max_buffer_s, out=level_s)
    return Playback(before.started_s, level_s, stall_s)


class State:
    """It is kept by id, so it follows each vehicle from period to period and from cell to cell."""

    def __init__(self, demand: Demand) -> None:
        self._demand = demand
        self._vehicles: dict[str, tuple[float, float]] = {}
        """When each one's demand started, and when its buffer would run empty if nothing more arrived."""
        self._seen_s: dict[str, float] = {}
        self._cargo, self._cargo_ids = Cargo(), tuple[str, ...]()

    def at(self, period: Period, is_member: Flags) -> tuple[Playback, Cargo]:
        """As they are at the snapshot, for the period's vehicles."""
        demand, n = self._demand, len(period.ids)
        started_s, buffered_s = np.full(n, np.nan), np.zeros(n)
        if not demand.is_endless:
            new = (np.nan, period.time_s + demand.initial_s)
            started_s, empty_at_s = np.reshape([self._vehicles.get(name, new) for name in period.ids], (n, 2)).T
            started_s[np.isnan(started_s) & (is_member | (demand.area == "road"))] = period.time_s
            buffered_s = (empty_at_s - period.time_s).round(9).clip(min=0)
        now = index_in(self._cargo_ids, period.ids)
        relay, owner = now[self._cargo.relay], now[self._cargo.owner]
        are_there = (relay >= 0) & (owner >= 0)
        return Playback(started_s, buffered_s, np.zeros(n)), Cargo(
            relay[are_there], owner[are_there], self._cargo.bits[are_there]
        )

    def keep(self, period: Period, active_s: Floats, playback: Playback, cargo: Cargo) -> None:
        """As they are at the period's end."""
        demand, bits = self._demand, cargo.bits
        if not demand.is_endless:
            # Data cannot be fetched further ahead than its owner could hold it.
            room_bits = (demand.max_buffer_s - playback.buffered_s) * demand.rate_mbps * 1e6
            held_bits = sums(cargo.owner, bits, len(room_bits))
            bits = bits * np.minimum(room_bits / np.maximum(held_bits, 1e-9), 1)[cargo.owner]
            rows = np.column_stack([playback.started_s, period.time_s + active_s + playback.buffered_s]).tolist()
            self._vehicles |= {
                name: tuple(row) for name, row in zip(period.ids, rows, strict=True) if not np.isnan(row[0])
            }
            self._seen_s |= dict.fromkeys(period.on_road, period.time_s)
            for name in [name for name, seen_s in self._seen_s.items() if period.time_s - seen_s > _LONGEST_ABSENCE_S]:
                del self._seen_s[name]
                self._vehicles.pop(name, None)
        kept = bits >= 1
        self._cargo, self._cargo_ids = (
            Cargo(cargo.relay[kept], cargo.owner[kept], bits[kept]),
            period.ids if kept.any() else (),
        )
