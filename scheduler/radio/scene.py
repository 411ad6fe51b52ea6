"""Who is where, and when. A scene asks the channel for the signals along its tracks, and keeps the answers."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from scheduler.arrays import Flags, Floats, Indices, frozen, frozen_copy
from scheduler.radio import sinr
from scheduler.radio.bands import Radio
from scheduler.radio.blockage import Blockers
from scheduler.radio.channel import Channel
from scheduler.radio.positions import Antennas, Positions
from scheduler.radio.stations import OUTSIDE, Stations

if TYPE_CHECKING:
    from scheduler.radio.sinr_map import SinrMap

# On this step, the bits between two oncoming cars are integrated to 0.06% over 8 s.
_STEP_S = 0.1
# A short period still gets this many steps.
_LEAST_STEPS = 40
# The least steps in a slot. One cell is held to 0.1%, and several only to 0.5%, since they take far more work.
_STEPS_PER_SLOT_IN_ONE_CELL = 8
_STEPS_PER_SLOT_IN_SEVERAL_CELLS = 3
_NO_SIGNAL_DB = -300.0


def time_grid(period_s: float, finer: int = 1) -> Floats:
    """Times from 0 to the period's end, close enough for integrals over the mean channel to be good to 0.1%.

    `finer` cuts each step into that many.
    """
    steps = max(_LEAST_STEPS, math.ceil(period_s / _STEP_S - 1e-9))
    return np.linspace(0.0, period_s, finer * steps + 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class Scene:
    """Vehicles that move among stations. Prediction and crediting differ only in the scene that they use.

    Links are given as arrays [link] of their two ends. Where a method takes `samples` [link or 1, time], those are
    indices into `times_s`, and by default it uses all times. Schedulers share a scene, so its arrays are read-only.

    Attributes
    ----------
    channel : Channel
    times_s : array [time]
        Rising seconds since the snapshot.
    motion : function
        From any times [time] to positions [vehicle, time, xy].
    ends_s : array [vehicle]
        A vehicle's links carry nothing after this time.
    size_m : array [vehicle, (length, width, height)]
    heading_deg : array [vehicle]
        At the snapshot, clockwise from north.
    station_of : array of int [vehicle]
        Whose member each is, or `OUTSIDE`.
    can_relay : array of bool [vehicle with a radio]
        Vehicles with no radio come after these on every other [vehicle] axis, and only block.
    sinr_map : SinrMap or None
        Of this channel, if the run keeps one from period to period. The stations' SINR is then read from it.
    """

    channel: Channel
    times_s: Floats
    motion: Callable[[Floats], Floats]
    ends_s: Floats
    size_m: Floats
    heading_deg: Floats
    station_of: Indices
    can_relay: Flags
    sinr_map: "SinrMap | None" = None
    _same_signals: "Scene | None" = field(default=None, init=False)
    """A scene that differs only in when its vehicles leave. Its tracks and its signals from stations are shared."""

    def __post_init__(self) -> None:
        for name, value in list(vars(self).items()):
            if isinstance(value, np.ndarray) and value.flags.writeable:
                object.__setattr__(self, name, frozen_copy(value))

    @property
    def radio(self) -> Radio:
        """The channel's radio."""
        return self.channel.radio

    @property
    def stations(self) -> Stations:
        """The channel's stations."""
        return self.channel.stations

    @property
    def n_vehicles(self) -> int:
        """How many vehicles have a radio."""
        return len(self.can_relay)

    @property
    def is_one_cell(self) -> bool:
        """Whether only one station serves."""
        return self.stations.n_serving == 1

    @property
    def needs_exact_interference(self) -> bool:
        """Whether even weak relays interfere at all times, and not just at a few that stand for the rest."""
        return self.is_one_cell or not self.channel.is_smooth

    @cached_property
    def tracks_m(self) -> Floats:
        """[vehicle, time, xy]"""
        if self._same_signals:
            return self._same_signals.tracks_m
        return frozen(self.motion(self.times_s))

    @cached_property
    def positions(self) -> Positions:
        """The tracks, laid out for the channel."""
        if self._same_signals:
            return self._same_signals.positions
        return Positions(self.tracks_m, self.times_s, self.stations.middle_m)

    def v2i_sinr_db(self, station: Indices, vehicle: Indices, samples: Indices | None = None) -> Floats:
        """The SINR [link, time]. Here `samples` must have a row for each link, of times that follow each other."""
        if self.sinr_map:
            return self.sinr_map.sinr_db(self.positions, station, vehicle, samples)
        return sinr.v2i_sinr_db(self.channel, self.positions, station, vehicle, samples)

    def v2v_snr_db(self, first: Indices, second: Indices, samples: Indices | None = None) -> Floats:
        """The signal to noise ratio [link, time] between vehicles, in single precision."""
        height_m = self.size_m[:, 2:]
        senders = Antennas(self.positions, first, samples, height_m[first], is_single=True)
        receivers = Antennas(self.positions, second, samples, height_m[second], is_single=True)
        return self.channel.v2v_snr_db(senders, receivers, partial(self._tallest_blocker_m, first, second, samples))

    @cached_property
    def serving_sinr_db(self) -> Floats:
        """The SINR [vehicle, time] from each member's own station."""
        if self._same_signals:
            return self._same_signals.serving_sinr_db
        sinr_db = np.full((self.n_vehicles, len(self.times_s)), _NO_SIGNAL_DB)
        members = np.flatnonzero(self.station_of[: self.n_vehicles] != OUTSIDE)
        sinr_db[members] = self.v2i_sinr_db(self.station_of[members], members)
        return frozen(sinr_db)

    @cached_property
    def serving_step_bps(self) -> Floats:
        """The mean rate [vehicle, step] from each member's own station, on its whole band."""
        if self._same_signals:
            return self._same_signals.serving_step_bps
        return frozen(self.channel.v2i_step_bps(self.station_of[: self.n_vehicles], self.serving_sinr_db))

    def with_ends(self, ends_s: Floats) -> "Scene":
        """The same but for when its vehicles leave. That changes no signal from a station, so those are shared."""
        scene = replace(self, ends_s=ends_s)
        object.__setattr__(scene, "_same_signals", self)
        return scene

    def for_slots(self, slots: int) -> "Scene":
        """The same on times that give each of that many slots equally many steps, and enough for its integrals."""
        if slots == 1:
            return self
        if slots not in self._for_slots:
            times_s = np.linspace(0, self.times_s[-1], slots * self._steps_per_slot(slots) + 1)
            if len(times_s) == len(self.times_s) and np.allclose(times_s, self.times_s):
                return self
            self._for_slots[slots] = replace(self, times_s=times_s)
        return self._for_slots[slots]

    @cached_property
    def at_snapshot(self) -> "Scene":
        """The same vehicles, standing where they are at time 0: paper, eq. (10)."""
        now_m = self.tracks_m[:, :1]

        def standing(times_s: Floats) -> Floats:
            return now_m.repeat(len(times_s), axis=1)

        return replace(self, times_s=self.times_s[[0, -1]], motion=standing)

    def up_s(self, start_s: Floats | float, end_s: Floats, samples: Indices | None = None) -> Floats:
        """How many seconds of each step [link, step] lie between a link's start and its end [link]."""
        times_s = self.times_s[None] if samples is None else self.times_s[samples]
        from_s = np.maximum(times_s[:, :-1], np.reshape(start_s, (-1, 1)))
        until_s = np.minimum(times_s[:, 1:], end_s[:, None])
        seconds: Floats = np.maximum(until_s - from_s, 0)
        return seconds

    def _steps_per_slot(self, slots: int) -> int:
        """No fewer steps in all than now. A slot that is shorter than one of today's steps needs fewer than wanted."""
        wanted = _STEPS_PER_SLOT_IN_ONE_CELL if self.is_one_cell else _STEPS_PER_SLOT_IN_SEVERAL_CELLS
        steps = len(self.times_s) - 1
        needed = min(wanted, math.ceil(wanted * steps / slots))
        return max(math.ceil(steps / slots), needed)

    def _tallest_blocker_m(self, first: Indices, second: Indices, samples: Indices | None) -> Floats:
        if samples is None:
            samples = np.arange(len(self.times_s))[None]
        return self._blockers.tallest_m(first, second, samples)

    @cached_property
    def _for_slots(self) -> dict[int, "Scene"]:
        return {}

    @cached_property
    def _blockers(self) -> Blockers:
        return Blockers(self.motion, self.times_s, self.size_m, self.heading_deg, self.ends_s)
