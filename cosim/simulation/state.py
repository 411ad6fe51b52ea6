"""What one scheduler's earlier answers have left behind: buffers, downloads and cargo."""

from typing import NamedTuple

import numpy as np

from cosim.simulation.connections import LastStations, long_absent
from cosim.simulation.vehicle_classes import VehicleClasses
from cosim.traffic.periods.period import Period
from cosim.traffic.periods.tracking import index_in
from scheduler.arrays import Flags, Floats, sums
from scheduler.demand import Demand
from scheduler.radio.delivery import Cargo, Flow
from scheduler.radio.handover import Connections
from scheduler.radio.scene import Scene
from scheduler.radio.waiting import Waiting

LEAST_BITS = 1.0
"""What is left of a download or of cargo is rounding if it is less than this."""


class Played(NamedTuple):
    """What happened in each time step of a part of a period."""

    times_s: Floats
    """[time], since the snapshot."""
    bits: Floats
    """[step, vehicle]: what arrived."""
    stall_s: Floats
    """[step, vehicle]"""


class Playback(NamedTuple):
    """How far each vehicle's demand has been met, at some moment of a period. All arrays are [vehicle]."""

    demand: Demand
    age_s: Floats
    """For how long its demand had lasted at the snapshot. NaN if it has not started."""
    buffered_s: Floats
    """In seconds of play."""
    download_bits: Floats
    """What is left."""
    stall_s: Floats
    """So far in this period."""
    download_s: Floats
    """How long its download took, if that has finished in this period. Otherwise NaN."""
    received_bits: Floats
    """In the last slot that was adjusted."""
    connections: Connections
    played: tuple[Played, ...] = ()
    """The period so far, from which to tell where along the road each thing happened."""
    interference: Floats | None = None
    """[station]: the uplink's, in the last slot that was played."""

    @property
    def waiting(self) -> Waiting:
        """The same as the uplink sees it: the room in a buffer is live data that waits to be sent."""
        has_started = ~np.isnan(self.age_s)
        rate_bps = np.where(has_started, self.demand.rate_bps, 0.0)
        return Waiting(
            stream_bits=(self.demand.max_buffer_s - self.buffered_s).clip(min=0) * rate_bps,
            most_stream_bits=self.demand.max_buffer_s * rate_bps,
            rate_bps=rate_bps,
            upload_bits=np.where(self.demand.is_endless, np.inf, self.download_bits * has_started),
        )


def active_s(scene: Scene) -> Floats:
    """[vehicle]: how long each stays in the traffic during the period."""
    return scene.ends_s[: scene.n_vehicles].clip(max=float(scene.times_s[-1]))


def play(before: Playback, flow: Flow, until_s: Floats) -> Playback:
    """Use the bits that arrive: first for each vehicle's stream, and what that has no room for on its download.

    Parameters
    ----------
    before
        The state at the flow's first time.
    flow
        What arrives in each time step. Within a step it arrives evenly.
    until_s
        [vehicle]: when each leaves the traffic, in s since the snapshot.

    Returns
    -------
    The state at the flow's last time.
    """
    before = before._replace(connections=flow.connections, interference=flow.interference)
    if before.demand.is_endless.all():
        return _with_played(before, flow, stall_s=np.zeros(flow.step_bits.T.shape))
    has_started = ~np.isnan(before.age_s)
    step_s = np.diff(flow.times_s)
    present_s = np.clip(until_s - flow.times_s[:-1, None], 0, step_s[:, None])
    wanting_s = np.where(has_started, present_s, 0.0)
    arriving_bits = np.where(has_started, flow.step_bits.T, 0.0)
    streamed, spare_bits, stall_s = _stream(before, arriving_bits, wanting_s)
    return _with_played(_download(streamed, spare_bits, wanting_s, flow.times_s), flow, stall_s)


def _with_played(playback: Playback, flow: Flow, stall_s: Floats) -> Playback:
    return playback._replace(played=(*playback.played, Played(flow.times_s, flow.step_bits.T, stall_s)))


def _stream(before: Playback, arriving_bits: Floats, wanting_s: Floats) -> tuple[Playback, Floats, Floats]:
    """Fill and drain the buffers, step by step.

    A buffer drains at one second a second. While it is empty, the vehicle plays only what arrives, and the rest of
    that time is a stall.

    Parameters
    ----------
    arriving_bits, wanting_s
        [step, vehicle]: what arrives, and for how long the vehicle has demand.

    Returns
    -------
    The state afterwards, the bits [step, vehicle] that did not fit into the buffers, and the stalls [step, vehicle].
    """
    rate_bps = before.demand.rate_bps
    max_buffer_s = before.demand.max_buffer_s
    has_stream = rate_bps > 0
    if not has_stream.any():
        return before, arriving_bits, np.zeros(wanting_s.shape)
    arriving_s = arriving_bits / np.where(has_stream, rate_bps, 1.0)
    change_s = np.where(has_stream, arriving_s - wanting_s, 0.0)
    buffered_s = before.buffered_s
    stall_s = before.stall_s
    overflow_s = np.zeros(change_s.shape)
    step_stall_s = np.zeros(change_s.shape)
    for step in range(len(change_s)):
        unbounded_s = buffered_s + change_s[step]
        step_stall_s[step] = -np.minimum(unbounded_s, 0)
        stall_s = stall_s + step_stall_s[step]
        overflow_s[step] = np.maximum(unbounded_s - max_buffer_s, 0)
        buffered_s = np.minimum(np.maximum(unbounded_s, 0), max_buffer_s)
    spare_bits = np.where(has_stream, overflow_s * rate_bps, arriving_bits)
    return before._replace(buffered_s=buffered_s, stall_s=stall_s), spare_bits, step_stall_s


def _download(before: Playback, spare_bits: Floats, wanting_s: Floats, times_s: Floats) -> Playback:
    """Put `spare_bits` [step, vehicle] towards the downloads, and find when within its step each one finishes."""
    left_bits = before.download_bits - spare_bits.cumsum(axis=0)
    is_done = left_bits < LEAST_BITS
    finishing = np.flatnonzero((before.download_bits > 0) & is_done[-1])
    last_step = is_done[:, finishing].argmax(axis=0)
    # What is left after the last step is negative, and says how much of that step was not needed.
    needed_fraction = (1 + left_bits[last_step, finishing] / spare_bits[last_step, finishing]).clip(max=1)
    needed_s = needed_fraction * wanting_s[last_step, finishing]
    download_s = before.download_s.copy()
    download_s[finishing] = before.age_s[finishing] + times_s[last_step] + needed_s
    return before._replace(download_bits=np.where(is_done[-1], 0.0, left_bits[-1]), download_s=download_s)


class _Progress(NamedTuple):
    """One vehicle whose demand has started. The times are traffic times."""

    started_s: float
    empty_at_s: float
    """When its buffer would run empty. So the buffer also drains while the run does not follow the vehicle."""
    download_bits: float
    """What is left."""


class State:
    """One scheduler's buffers, downloads, cargo and connections between two periods.

    They are kept by id, so they follow each vehicle from period to period and from cell to cell.
    """

    def __init__(self, classes: VehicleClasses) -> None:
        self._classes = classes
        self._progress: dict[str, _Progress] = {}
        self._seen_s: dict[str, float] = {}
        """When each vehicle was last in the traffic."""
        self._last_stations = LastStations()
        # The cargo and the received bits are for these vehicles, which are those of the period before.
        self._ids: tuple[str, ...] = ()
        self._cargo = Cargo()
        self._received_bits = np.zeros(0)
        self._interference: Floats | None = None

    def at(self, period: Period, is_member: Flags) -> tuple[Playback, Cargo]:
        """The state of the period's vehicles at its snapshot. `is_member` [vehicle] says who is in a cell then."""
        n_vehicles = len(period.ids)
        demand = self._classes.build(period.ids)
        starts_now = is_member | (self._classes.area == "road")
        started_s = np.where(starts_now, period.time_s, np.nan)
        empty_at_s = period.time_s + demand.initial_s
        size_bits = demand.download_size_bits
        download_bits = np.where(size_bits > 0, np.maximum(size_bits, LEAST_BITS), 0.0)
        known = [row for row, name in enumerate(period.ids) if name in self._progress]
        progress = [self._progress[period.ids[row]] for row in known]
        started_s[known] = [own.started_s for own in progress]
        empty_at_s[known] = [own.empty_at_s for own in progress]
        download_bits[known] = [own.download_bits for own in progress]

        new_row = index_in(self._ids, period.ids)
        has_stayed = new_row >= 0
        received_bits = np.zeros(n_vehicles)
        received_bits[new_row[has_stayed]] = self._received_bits[has_stayed]
        cargo = Cargo(relay=new_row[self._cargo.relay], owner=new_row[self._cargo.owner], bits=self._cargo.bits)

        playback = Playback(
            demand=demand,
            age_s=period.time_s - started_s,
            buffered_s=(empty_at_s - period.time_s).round(9).clip(min=0),
            download_bits=download_bits,
            stall_s=np.zeros(n_vehicles),
            download_s=np.full(n_vehicles, np.nan),
            received_bits=received_bits,
            connections=self._last_stations.at(period),
            interference=self._interference,
        )
        return playback, cargo.take((cargo.relay >= 0) & (cargo.owner >= 0))

    def keep(self, period: Period, until_s: Floats, playback: Playback, cargo: Cargo) -> None:
        """Remember the state at the period's end. `until_s` [vehicle] is how long each stayed in the traffic."""
        if not playback.demand.is_endless.all():
            cargo = _usable_cargo(cargo, playback)
            self._keep_progress(period, until_s, playback)
            for name in long_absent(self._seen_s, period):
                self._progress.pop(name, None)
        self._last_stations.keep(period, playback.connections)
        self._ids = period.ids
        self._cargo = cargo.take(cargo.bits >= LEAST_BITS)
        self._received_bits = playback.received_bits
        self._interference = playback.interference

    def _keep_progress(self, period: Period, until_s: Floats, playback: Playback) -> None:
        lasts_s = np.where(playback.demand.rate_bps > 0, until_s + playback.buffered_s, 0.0)
        started_s = (period.time_s - playback.age_s).tolist()
        empty_at_s = (period.time_s + lasts_s).tolist()
        download_bits = playback.download_bits.tolist()
        for row in np.flatnonzero(~np.isnan(playback.age_s)).tolist():
            self._progress[period.ids[row]] = _Progress(started_s[row], empty_at_s[row], download_bits[row])


def _usable_cargo(cargo: Cargo, playback: Playback) -> Cargo:
    """Data cannot be fetched further ahead than its owner could hold it. Each relay loses its part of any excess."""
    demand = playback.demand
    room_bits = (demand.max_buffer_s - playback.buffered_s) * demand.rate_bps + playback.download_bits
    held_bits = sums(cargo.owner, cargo.bits, len(room_bits))
    is_too_much = ~demand.is_endless & (held_bits > room_bits)
    kept_fraction = np.divide(room_bits, held_bits, out=np.ones(len(room_bits)), where=is_too_much)
    return cargo._replace(bits=cargo.bits * kept_fraction[cargo.owner])
