"""The physics: from where the vehicles are to the signal on each link, and its rate on a whole band."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from scheduler.arrays import Flags, Floats, Indices, filled_headings_deg, interpolate, length
from scheduler.radio.bands import BLOCK_HZ, Band, Point, Radio
from scheduler.radio.blockage import CAR_SIZE_M, Blockage, behind_a_car_db, state_of
from scheduler.radio.own_loss import own_loss_db
from scheduler.radio.path_loss import (
    ANTENNA_HEIGHT_M,
    MIN_DISTANCE_M,
    V2I_CARRIER_GHZ,
    V2I_PATH_LOSSES,
    V2V_CARRIER_GHZ,
    V2V_PATH_LOSSES,
    law_of,
)
from scheduler.radio.rates import RATES, linear


@dataclass(frozen=True)
class Site:
    """A station, its height above the vehicles' antennas, and the stations that interfere with it."""

    station_m: Point
    height_m: float = 0.0
    interferers_m: tuple[Point, ...] = ()
    numbers: tuple[int, ...] = ()
    """Of the station and then of each interferer, for their draws."""


@dataclass(frozen=True, eq=False)
class Bodies:
    """How some vehicles stand at the snapshot."""

    size_m: Floats
    """[vehicle, (length, width, height)]"""
    heading_deg: Floats
    """[vehicle], clockwise from north."""

    @classmethod
    def cars_on(cls, tracks_m: Floats) -> "Bodies":
        """Cars that face the way of their first move."""
        moves_m = np.diff(tracks_m, axis=1)
        east_m, north_m = moves_m[np.arange(len(moves_m)), (length(moves_m) > 0).argmax(axis=1)].T
        is_moving = np.hypot(east_m, north_m) > 0
        heading_deg = np.where(is_moving, np.degrees(np.arctan2(east_m, north_m)) % 360, np.nan)
        return cls(np.tile(CAR_SIZE_M, (len(tracks_m), 1)), filled_headings_deg(tracks_m[:, 0], heading_deg, is_moving))


@dataclass(frozen=True, eq=False)
class Bystanders:
    """Vehicles with no radio. They only block."""

    tracks_m: Floats
    bodies: Bodies
    ends_s: Floats | None = None


class Shadowing(Protocol):
    """The drawn channel: see `scheduler.radio.shadowing.Draws`."""

    def v2i(self, station: Indices, vehicle: Indices, x: Floats, y: Floats) -> Floats: ...

    def v2v(self, first: Indices, second: Indices, x: Floats, y: Floats) -> Floats: ...

    def chance(self, first: Indices, second: Indices) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Scene:
    """Vehicles that move past a station. Prediction and crediting differ only in the scene that they use."""

    tracks_m: Floats
    """[vehicle, time, xy]"""
    times_s: Floats
    """[time], from 0 to the period's end."""
    radio: Radio
    site: Site
    ends_s: Floats | None = None
    """[vehicle]: a vehicle's links carry nothing after this time. None if all tracks last."""
    shadowing: Shadowing | None = None
    bodies: Bodies | None = None
    can_relay: Flags | None = None
    """[vehicle]: who is willing to. None if everyone is."""
    bystanders: Bystanders | None = None
    """Their tracks are on the times of the scene that `with_blockage` is called on."""
    blockage: Blockage | None = None
    is_held: bool = False
    """Whether the blockage of the snapshot holds throughout."""

    def with_blockage(self) -> "Scene":
        """With the blockage that follows from these tracks, if the radio has any."""
        if self.radio.v2v.vehicle_blockage is not True:
            return self
        groups = [Bystanders(self.tracks_m, self.own_bodies, self.ends_s), *filter(None, [self.bystanders])]
        parts = [
            (
                one.tracks_m,
                one.bodies.size_m,
                one.bodies.heading_deg,
                np.full(len(one.tracks_m), np.inf) if one.ends_s is None else one.ends_s,
            )
            for one in groups
        ]
        tracks_m, size_m, heading_deg, ends_s = map(np.concatenate, zip(*parts, strict=True))
        return replace(self, blockage=Blockage(tracks_m, self.times_s, size_m, heading_deg, ends_s, len(self.tracks_m)))

    @cached_property
    def own_bodies(self) -> Bodies:
        return self.bodies or Bodies.cars_on(self.tracks_m)

    def v2i_sinr_db(self) -> Floats:
        """[vehicle, time]"""
        sinr_db, *others_db = map(self._v2i_snr_db, range(1 + len(self.site.interferers_m)))
        interference: Floats = sum(map(linear, others_db), np.zeros(sinr_db.shape))
        sinr_db -= 10 * np.log10(1 + interference)
        return sinr_db

    def v2v_snr_db(self, first: Indices, second: Indices) -> Floats:
        """[pair, time], in single precision, between the vehicles first[pair] and second[pair]."""
        band = self.radio.v2v
        dx_m, dy_m = (axis.take(first, axis=0) - axis.take(second, axis=0) for axis in self.local_xy_m)
        distance_m = np.sqrt(dx_m * dx_m + dy_m * dy_m)
        drawn_db: Floats | float = 0.0
        if self.shadowing and band.shadowing_sigma_db:
            unit_m = law_of(band.path_loss, V2V_PATH_LOSSES).shadowing_distance_m
            drawn_db = band.shadowing_sigma_db * self.shadowing.v2v(first, second, dx_m / unit_m, dy_m / unit_m)
        if callable(band.path_loss):
            ends_m = (_antennas_m(self.tracks_m[end], self.own_bodies.size_m[end, 2, None]) for end in (first, second))
            loss_db: Floats = own_loss_db(band.path_loss, "V2V", *ends_m).astype(distance_m.dtype)
        else:
            law = V2V_PATH_LOSSES[band.path_loss]
            loss_db = law.loss_db(np.maximum(distance_m, MIN_DISTANCE_M), band.carrier_ghz or V2V_CARRIER_GHZ)
        if self.blockage:
            loss_db += self.blockage.loss_db(first, second, state_of(self.times_s * (not self.is_held)), distance_m)
        elif band.vehicle_blockage == "chance":
            clear, height_m = (
                law_of(band.path_loss, V2V_PATH_LOSSES).clear_chance(distance_m),
                self.own_bodies.size_m[:, 2],
            )
            blocked = self.shadowing.chance(first, second)[:, None] > clear if self.shadowing else 1 - clear
            loss_db += blocked * behind_a_car_db(height_m[first], height_m[second], distance_m)
        return (_lossless_snr_db(band) - drawn_db) - loss_db

    def at_times(self, times_s: Floats) -> "Scene":
        """The same scene on other times. Tracks are straight between their samples."""
        return replace(self, tracks_m=interpolate(self.tracks_m, self.times_s, times_s), times_s=times_s)

    def held_at_snapshot(self) -> "Scene":
        """The same vehicles, standing where they are at time 0."""
        return replace(self, tracks_m=self.tracks_m[:, [0, 0]], times_s=self.times_s[[0, -1]], is_held=True)

    @cached_property
    def local_xy_m(self) -> Floats:
        """The tracks [xy, vehicle, time] in single precision, which makes V2V rates about twice as fast.

        They are measured from the station, and so keep a tenth of a millimetre.
        """
        return np.moveaxis(self.tracks_m - self.site.station_m, -1, 0).astype(np.float32, order="C")

    def _v2i_snr_db(self, which: int) -> Floats:
        band, height_m = self.radio.v2i, self.site.height_m
        station_m = (self.site.station_m, *self.site.interferers_m)[which]
        if callable(band.path_loss):
            mast_m = np.array([*station_m, ANTENNA_HEIGHT_M + height_m])
            loss_db = own_loss_db(band.path_loss, "V2I", mast_m, _antennas_m(self.tracks_m, ANTENNA_HEIGHT_M))
        else:
            law = V2I_PATH_LOSSES[band.path_loss]
            loss_db = law.loss_db(length(self.tracks_m - station_m), height_m, band.carrier_ghz or V2I_CARRIER_GHZ)
        if self.shadowing and band.shadowing_sigma_db:
            where = (self.tracks_m - station_m) / law_of(band.path_loss, V2I_PATH_LOSSES).shadowing_distance_m
            link = np.full(len(where), self.site.numbers[which]), np.arange(len(where))
            loss_db = loss_db + band.shadowing_sigma_db * self.shadowing.v2i(*link, where[..., 0], where[..., 1])
        return _lossless_snr_db(band) - loss_db


def _antennas_m(tracks_m: Floats, height_m: Floats | float) -> Floats:
    return np.concatenate([tracks_m, np.broadcast_to(height_m, tracks_m.shape[:-1])[..., None]], axis=-1)


def band_bps(band: Band, sinr_db: Floats) -> Floats:
    """The rate [...] of a link that has the whole band."""
    return RATES[band.rate].efficiency(sinr_db) * (band.blocks * BLOCK_HZ * (1 - band.overhead))


def _lossless_snr_db(band: Band) -> float:
    noise_dbm = -174 + 10 * math.log10(BLOCK_HZ) + band.noise_figure_db
    return band.power_dbm - 10 * math.log10(band.blocks) - band.excess_loss_db - noise_dbm + band.antenna_gain_db
