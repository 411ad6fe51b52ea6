"""What one scheduler's earlier answers have left behind: buffers, downloads and cargo."""

from typing import NamedTuple

import numpy as np

from cosim.scenario.schema import DemandSection
from cosim.traffic.periods.period import Period
from cosim.traffic.periods.tracking import index_in
from scheduler.arrays import Flags, Floats, sums
from scheduler.radio.delivery import Cargo, Flow
from scheduler.radio.scene import Scene

# A vehicle may miss snapshots for this long, through lost samples or a teleport, and still have its state.
_LONGEST_ABSENCE_S = 300.0


class Playback(NamedTuple):
    """All are [vehicle], at some moment of a period."""

    age_s: Floats
    """For how long its demand had lasted at the snapshot. NaN if it has not started."""
    buffered_s: Floats
    """In seconds of play."""
    download_bits: Floats
    """What is left."""
    stall_s: Floats
    """So far in this period."""
    download_s: Floats
    """How long its download took, if that has finished in this period."""
    received_bits: Floats
    """In the last slot that was adjusted."""


def active_s(scene: Scene) -> Floats:
    """[vehicle]: how long each stays in the traffic during the period."""
    return scene.ends_s[: scene.n_vehicles].clip(max=float(scene.times_s[-1]))


def play(before: Playback, flow: Flow, until_s: Floats, demand: DemandSection) -> Playback:
    """Use each vehicle's bits up to `until_s` [vehicle]. Within a time step they arrive evenly.

    A buffer drains at one second a second. While it is empty, the vehicle plays only what arrives, and the rest of
    that time is a stall. Bits that do not fit into it go to the download.
    """
    if demand.is_endless:
        return before
    has_started, rate_bps = ~np.isnan(before.age_s), demand.rate_mbps * 1e6
    playing_s = np.clip(until_s - flow.times_s[:-1, None], 0, np.diff(flow.times_s)[:, None]) * has_started
    spare_bits = flow.step_bits.T * has_started
    level_s, stall_s = before.buffered_s.copy(), before.stall_s.copy()
    for step, change_s in enumerate(spare_bits / rate_bps - playing_s if rate_bps else ()):
        level_s += change_s
        stall_s -= np.minimum(level_s, 0)
        spare_bits[step] = np.maximum(level_s - demand.max_buffer_s, 0) * rate_bps
        level_s.clip(0, demand.max_buffer_s, out=level_s)
    left_bits, download_s = before.download_bits - spare_bits.cumsum(axis=0), before.download_s.copy()
    # Less than a bit is rounding.
    done = np.flatnonzero((before.download_bits > 0) & (left_bits[-1] < 1))
    last = (left_bits[:, done] < 1).argmax(axis=0)
    needed = (1 + left_bits[last, done] / spare_bits[last, done]).clip(max=1)
    download_s[done] = before.age_s[done] + flow.times_s[last] + needed * playing_s[last, done]
    left_bits = np.where(left_bits[-1] < 1, 0.0, left_bits[-1])
    return before._replace(buffered_s=level_s, download_bits=left_bits, stall_s=stall_s, download_s=download_s)


class State:
    """It is kept by id, so it follows each vehicle from period to period and from cell to cell."""

    def __init__(self, demand: DemandSection) -> None:
        self._demand = demand
        self._vehicles: dict[str, list[float]] = {}
        """When each one's demand started, when its buffer would run empty, and what is left of its download."""
        self._seen_s: dict[str, float] = {}
        self._ids, self._cargo, self._received_bits = tuple[str, ...](), Cargo(), np.zeros(0)
        """Of the period before."""

    def at(self, period: Period, is_member: Flags) -> tuple[Playback, Cargo]:
        """As they are at the snapshot, for the period's vehicles."""
        demand, n = self._demand, len(period.ids)
        new = [np.nan, period.time_s + demand.initial_s * bool(demand.rate_mbps), demand.download_mb * 8e6]
        started_s, empty_at_s, left_bits = np.reshape([self._vehicles.get(name, new) for name in period.ids], (n, 3)).T
        started_s[np.isnan(started_s) & (is_member | (demand.area == "road"))] = period.time_s
        buffered_s = (empty_at_s - period.time_s).round(9).clip(min=0)
        now, received_bits = index_in(self._ids, period.ids), np.zeros(n)
        received_bits[now[now >= 0]] = self._received_bits[now >= 0]
        age_s, unfinished = period.time_s - started_s, np.full(n, np.nan)
        playback = Playback(age_s, buffered_s, left_bits, np.zeros(n), unfinished, received_bits)
        cargo = Cargo(now[self._cargo.relay], now[self._cargo.owner], self._cargo.bits)
        return playback, cargo.take((cargo.relay >= 0) & (cargo.owner >= 0))

    def keep(self, period: Period, until_s: Floats, playback: Playback, cargo: Cargo) -> None:
        """As they are at the period's end."""
        demand, now_s = self._demand, period.time_s
        if not demand.is_endless:
            # Data cannot be fetched further ahead than its owner could hold it.
            room_bits = (demand.max_buffer_s - playback.buffered_s) * demand.rate_mbps * 1e6 + playback.download_bits
            fits = np.minimum(room_bits / np.maximum(sums(cargo.owner, cargo.bits, len(room_bits)), 1e-9), 1)
            cargo = cargo._replace(bits=cargo.bits * fits[cargo.owner])
            empty_at_s = now_s + (until_s + playback.buffered_s) * bool(demand.rate_mbps)
            rows = np.column_stack([now_s - playback.age_s, empty_at_s, playback.download_bits]).tolist()
            self._vehicles |= {name: row for name, row in zip(period.ids, rows, strict=True) if not np.isnan(row[0])}
            self._seen_s |= dict.fromkeys(period.on_road, now_s)
            for name in [name for name, seen_s in self._seen_s.items() if now_s - seen_s > _LONGEST_ABSENCE_S]:
                del self._seen_s[name]
                self._vehicles.pop(name, None)
        self._ids, self._cargo, self._received_bits = period.ids, cargo.take(cargo.bits >= 1), playback.received_bits
