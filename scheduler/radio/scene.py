"""The physics: from where the vehicles are to the signal on any list of links."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from scheduler.arrays import NARROW, Flags, Floats, Indices, chunks, length
from scheduler.radio import path_loss
from scheduler.radio.bands import Radio, building_loss_of
from scheduler.radio.blockage import CAR_SIZE_M, Blockers, blocked_db
from scheduler.radio.buildings import Buildings
from scheduler.radio.interference import interference
from scheduler.radio.own_loss import own_loss_db
from scheduler.radio.path_loss import ANTENNA_HEIGHT_M, V2I_PATH_LOSSES, V2V_PATH_LOSSES, law_of
from scheduler.radio.rates import linear
from scheduler.radio.shadowing import Draws

OUTSIDE = -1
"""The station of a vehicle that is in no cell."""
CHUNK = 40_000
"""Samples that are worked on at once, so that the temporaries stay in the processor's cache."""
# On this step, the bits between two oncoming cars are integrated to 0.06% over 8 s.
_STEP_S, _LEAST_STEPS = 0.1, 40
# The least steps in a slot, with one station and with several.
_STEPS_PER_SLOT = (8, 3)
_FEW_TIMES = 3


def time_grid(period_s: float, finer: int = 1) -> Floats:
    """Times from 0 to the period's end, close enough for integrals over the mean channel to be good to 0.1%."""
    return np.linspace(0.0, period_s, finer * max(_LEAST_STEPS, math.ceil(period_s / _STEP_S - 1e-9)) + 1)


@dataclass(frozen=True, eq=False)
class Stations:
    serving_m: Floats
    """[station, xy]"""
    interferers_m: Floats
    """[interferer, xy]: more stations, which have no vehicles."""
    height_m: float
    """Above the vehicles' antennas."""
    radius_m: float
    shared_band: bool = True

    @cached_property
    def all_m(self) -> Floats:
        return np.concatenate([self.serving_m, self.interferers_m])

    def interfering_with(self, station: Indices) -> Flags:
        """[link, all stations], for links from these serving stations."""
        every = np.arange(len(self.all_m))
        flags: Flags = (every != station[:, None]) & (self.shared_band | (every >= len(self.serving_m)))
        return flags


@dataclass(frozen=True, eq=False)
class Scene:
    """Vehicles that move among stations. Prediction and crediting differ only in the scene that they use.

    Links are given as arrays [link] of their two ends. `samples` [link or 1, time] are indices into `times_s`, by
    default all of them.
    """

    radio: Radio
    stations: Stations
    times_s: Floats
    motion: Callable[[Floats], Floats]
    """From any times to positions [vehicle, time, xy]."""
    ends_s: Floats
    """[vehicle]: a vehicle's links carry nothing after this time."""
    size_m: Floats
    """[vehicle, (length, width, height)]"""
    heading_deg: Floats
    """[vehicle] at the snapshot, clockwise from north."""
    station_of: Indices
    can_relay: Flags
    """For the vehicles that have a radio. Any others come after them, and only block."""
    draws: Draws | None = None
    """None for the mean channel."""
    buildings: Buildings | None = None

    @property
    def n_vehicles(self) -> int:
        return len(self.can_relay)

    @property
    def is_one_cell(self) -> bool:
        return len(self.stations.serving_m) == 1

    @property
    def hears_all(self) -> bool:
        """Whether even weak interferers are worked out at all times. Behind a building one is weak only for a while."""
        return self.is_one_cell or self.buildings is not None

    @cached_property
    def tracks_m(self) -> Floats:
        """[vehicle, time, xy]"""
        return self.motion(self.times_s)

    def v2i_sinr_db(self, station: Indices, vehicle: Indices, samples: Indices | None = None) -> Floats:
        """[link, time]. Here `samples` has a row for each link, of times that follow each other."""
        count = len(self.times_s) if samples is None else samples.shape[1]
        if samples is None and count <= _FEW_TIMES:
            return self._v2i_sinr_at_instants_db(station, vehicle)
        parts = chunks(len(vehicle), 4 * CHUNK // (count * min(len(self.stations.all_m), 8)))
        first = np.zeros(len(vehicle), np.intp) if samples is None else samples[:, 0]
        return np.concatenate([self._v2i_sinr_db(station[at], vehicle[at], first[at], count) for at in parts])

    def v2v_snr_db(self, first: Indices, second: Indices, samples: Indices | None = None) -> Floats:
        """[link, time], in single precision."""
        band, carrier_ghz = self.radio.v2v, self.radio.v2v.carrier_ghz or path_loss.V2V_CARRIER_GHZ
        law, height_m = law_of(band.path_loss, V2V_PATH_LOSSES), self.size_m[:, 2:]
        dx_m, dy_m = (_take(axis, first, samples) - _take(axis, second, samples) for axis in self._single_xy_m)
        distance_m = np.maximum(np.sqrt(dx_m * dx_m + dy_m * dy_m), path_loss.MIN_DISTANCE_M)
        if callable(band.path_loss):
            ends_m = (self._antennas_m(end, samples, height_m[end]) for end in (first, second))
            loss_db: Floats = own_loss_db(band.path_loss, "V2V", *ends_m).astype(distance_m.dtype)
        else:
            loss_db = law.loss_db(distance_m, carrier_ghz)
        if band.vehicle_blockage == "chance":
            clear = law.clear_chance(distance_m)
            blocked = self.draws.chance(first, second)[:, None] > clear if self.draws else 1 - clear
            loss_db += blocked * blocked_db(CAR_SIZE_M[2], height_m[first], height_m[second], distance_m)
        elif band.vehicle_blockage and len(first):
            every = np.arange(len(self.times_s))[None] if samples is None else samples
            loss_db += blocked_db(
                self._blockers.tallest_m(first, second, every), height_m[first], height_m[second], distance_m
            )
        if self.buildings and (kind := building_loss_of(band, V2V_PATH_LOSSES)) != "none":
            from_m, to_m = (self._antennas_m(end, samples, height_m[end]) for end in (first, second))
            found = self.buildings.in_the_way(from_m, to_m, self._step_s(samples), kind == "walls")
            if kind == "nlos" and law.hidden_db:
                loss_db = np.where(found > 0, law.hidden_db(distance_m, carrier_ghz), loss_db)
            else:
                loss_db += found
        if self.draws and band.shadowing_sigma_db:
            unit_m = law.shadowing_distance_m
            loss_db += band.shadowing_sigma_db * self.draws.v2v(first, second, dx_m / unit_m, dy_m / unit_m)
        return band.lossless_snr_db - loss_db

    @cached_property
    def serving_sinr_db(self) -> Floats:
        """[vehicle, time], from each member's own station."""
        sinr_db = np.full((self.n_vehicles, len(self.times_s)), -300.0)
        members = np.flatnonzero(self.station_of[: self.n_vehicles] != OUTSIDE)
        sinr_db[members] = self.v2i_sinr_db(self.station_of[members], members)
        return sinr_db

    @cached_property
    def serving_step_bps(self) -> Floats:
        """[vehicle, step], on the whole band."""
        return self.radio.v2i.step_bps(self.serving_sinr_db)

    def best_stations(self) -> Indices:
        """[vehicle]: of the stations within the radius at the first time, the one with the least mean path loss."""
        best, serving_m = np.full(len(self.tracks_m), OUTSIDE), self.stations.serving_m
        for part in chunks(len(best), 25 * CHUNK // len(serving_m)):
            distance_m = length(self.tracks_m[part, :1] - serving_m)
            (vehicle, station), snr_db = (
                np.nonzero(distance_m <= self.stations.radius_m),
                np.full(distance_m.shape, -np.inf),
            )
            snr_db[vehicle, station] = self._v2i_snr_db(
                station, vehicle + part.start, np.zeros((1, 1), np.intp), self._xy_m
            )[:, 0]
            # Of stations that tie, as under a loss with steps, the nearest.
            best[part][vehicle] = (snr_db - 1e-9 * distance_m).argmax(axis=1)[vehicle]
        return best

    def with_ends(self, ends_s: Floats) -> "Scene":
        """The same but for when its vehicles leave. That changes no signal from a station, so those are shared."""
        scene = replace(self, ends_s=ends_s)
        vars(scene).update(serving_sinr_db=self.serving_sinr_db, serving_step_bps=self.serving_step_bps)
        return scene

    def for_slots(self, slots: int) -> "Scene":
        """The same on times that give each slot equally many steps, and enough for its integrals."""
        steps, wanted = len(self.times_s) - 1, _STEPS_PER_SLOT[not self.is_one_cell]
        per_slot = max(math.ceil(steps / slots), min(wanted, math.ceil(wanted * steps / slots)))
        if slots > 1 and slots not in self._for_slots:
            times_s = np.linspace(0, self.times_s[-1], slots * per_slot + 1)
            if len(times_s) != len(self.times_s) or not np.allclose(times_s, self.times_s):
                self._for_slots[slots] = replace(self, times_s=times_s)
        return self._for_slots.get(slots, self)

    @cached_property
    def at_snapshot(self) -> "Scene":
        """The same vehicles, standing where they are at time 0: paper, eq. (10)."""
        now_m = self.tracks_m[:, :1]
        return replace(self, times_s=self.times_s[[0, -1]], motion=lambda times_s: now_m.repeat(len(times_s), axis=1))

    def up_s(self, start_s: Floats | float, end_s: Floats, samples: Indices | None = None) -> Floats:
        """How much of each step [link, step] lies between two times [link]."""
        times_s = self.times_s[None] if samples is None else self.times_s[samples]
        from_s, until_s = np.reshape(start_s, (-1, 1)), end_s[:, None]
        seconds: Floats = np.maximum(np.minimum(times_s[:, 1:], until_s) - np.maximum(times_s[:, :-1], from_s), 0)
        return seconds

    @cached_property
    def _for_slots(self) -> dict[int, "Scene"]:
        return {}

    @cached_property
    def _blockers(self) -> Blockers:
        return Blockers(self.motion, self.times_s, self.size_m, self.heading_deg, self.ends_s)

    @cached_property
    def _xy_m(self) -> Floats:
        """[xy, vehicle, time], from the first station."""
        return np.subtract(np.moveaxis(self.tracks_m, -1, 0), self.stations.serving_m[0, :, None, None], order="C")

    @cached_property
    def _single_xy_m(self) -> Floats:
        """In single precision, which is twice as fast and keeps a millimetre at 10 km."""
        return self._xy_m.astype(np.float32)

    def _step_s(self, samples: Indices | None) -> float:
        """The longest time from one sample to the next."""
        times_s = self.times_s if samples is None else self.times_s[samples[:1].ravel()]
        return float(np.abs(np.diff(times_s)).max(initial=1e-3))

    def _antennas_m(self, vehicle: Indices, samples: Indices | None, height_m: Floats | float) -> Floats:
        """[link, time, xyz]"""
        x_m, y_m = (_take(self._xy_m[axis], vehicle, samples) + self.stations.serving_m[0, axis] for axis in range(2))
        return np.stack(np.broadcast_arrays(x_m, y_m, height_m), axis=-1)

    def _v2i_sinr_at_instants_db(self, station: Indices, vehicle: Indices) -> Floats:
        """Each vehicle hears each station once, however many of its links are asked for."""
        listeners, listener = np.unique(vehicle, return_inverse=True)
        every, sinr_db = np.arange(len(self.stations.all_m)), np.empty((len(vehicle), len(self.times_s)))
        for part in chunks(len(listeners), CHUNK // len(every)):
            some, links = listeners[part], np.flatnonzero((listener >= part.start) & (listener < part.stop))
            snr_db = self._v2i_snr_db(np.tile(every, len(some)), some.repeat(len(every)), None, self._xy_m)
            snr_db, own = snr_db.reshape(len(some), len(every), len(self.times_s)), listener[links] - part.start
            heard = np.einsum("ls,lst->lt", self.stations.interfering_with(station[links]), linear(snr_db)[own])
            sinr_db[links] = snr_db[own, station[links]] - 10 * np.log10(1 + heard)
        return sinr_db

    def _v2i_sinr_db(self, station: Indices, vehicle: Indices, first: Indices, count: int) -> Floats:
        sinr_db = self._v2i_snr_db(station, vehicle, first[:, None] + np.arange(count), self._xy_m)
        link, other = np.nonzero(self.stations.interfering_with(station))

        def level(senders: Indices, samples: Indices) -> Floats:
            at = link[senders]
            some = None if len(samples) == len(self.times_s) else (first[at] + samples[:, None]).T
            return linear(self._v2i_snr_db(other[senders], vehicle[at], some, self._single_xy_m))

        if len(link):
            sinr_db -= 10 * np.log10(1 + interference(level, link, len(vehicle), self.times_s[:count], self.hears_all))
        return sinr_db

    def _v2i_snr_db(self, station: Indices, vehicle: Indices, samples: Indices | None, xy_m: Floats) -> Floats:
        band, height_m = self.radio.v2i, self.stations.height_m
        law, places_m = law_of(band.path_loss, V2I_PATH_LOSSES), self.stations.all_m
        from_first_m = (places_m - self.stations.serving_m[0]).astype(xy_m.dtype).T.take(station, axis=1)
        dx_m, dy_m = (_take(xy_m[axis], vehicle, samples) - from_first_m[axis, :, None] for axis in range(2))
        geometry = np.sqrt(dx_m * dx_m + dy_m * dy_m), height_m, band.carrier_ghz or path_loss.V2I_CARRIER_GHZ
        kind = building_loss_of(band, V2I_PATH_LOSSES) if self.buildings else "none"
        if callable(band.path_loss) or kind != "none":
            masts_m = np.pad(places_m, ((0, 0), (0, 1)), constant_values=ANTENNA_HEIGHT_M + height_m)[station, None]
            ends_m = masts_m, self._antennas_m(vehicle, samples, ANTENNA_HEIGHT_M)
        loss_db = own_loss_db(band.path_loss, "V2I", *ends_m) if callable(band.path_loss) else law.loss_db(*geometry)
        if self.buildings and kind != "none":
            found = self.buildings.in_the_way(*ends_m, self._step_s(samples), kind == "walls")
            loss_db = (
                np.where(found > 0, law.hidden_db(*geometry), loss_db)
                if kind == "nlos" and law.hidden_db
                else loss_db + found
            )
        if self.draws and band.shadowing_sigma_db:
            unit_m = law.shadowing_distance_m
            loss_db = loss_db + band.shadowing_sigma_db * self.draws.v2i(station, vehicle, dx_m / unit_m, dy_m / unit_m)
        return band.lossless_snr_db - loss_db


def _take(values: Floats, vehicle: Indices, samples: Indices | None) -> Floats:
    """[link, time], from values [vehicle, time]."""
    if samples is None:
        return values.take(vehicle, axis=0) if values.shape[1] > NARROW else values.T.take(vehicle, axis=1).T
    order: Literal["C", "F"] = "C" if samples.shape[1] > NARROW else "F"
    flat: Indices = np.add(vehicle[:, None] * values.shape[1], samples, order=order)
    return values.ravel()[flat]
