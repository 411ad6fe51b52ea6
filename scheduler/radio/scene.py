"""The physics: from where the vehicles are to the signal on each link, and its rate on a whole band."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from scheduler.arrays import Floats, Indices, interpolate, length
from scheduler.radio.bands import BLOCK_HZ, Band, Point, Radio
from scheduler.radio.path_loss import V2I_PATH_LOSSES, V2V_PATH_LOSSES
from scheduler.radio.rates import RATES, linear

MIN_DISTANCE_M = 1.0


@dataclass(frozen=True)
class Site:
    """A station, its height above the vehicles' antennas, and the stations that interfere with it."""

    station_m: Point
    height_m: float = 0.0
    interferers_m: tuple[Point, ...] = ()


class Shadowing(Protocol):
    """Random losses, on top of the mean path loss."""

    def v2i_db(self, tracks_m: Floats) -> Floats | float:
        """[vehicle, time]"""

    def v2v_db(self, first: Indices, second: Indices, distance_m: Floats) -> Floats | float:
        """[pair, time], the same in both directions."""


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

    def v2i_sinr_db(self) -> Floats:
        """[vehicle, time]. Shadowing acts on the serving link only."""
        sinr_db = self._v2i_snr_db(self.site.station_m)
        if self.shadowing:
            sinr_db = sinr_db - self.shadowing.v2i_db(self.tracks_m)
        if self.site.interferers_m:
            sinr_db -= 10 * np.log10(1 + sum(linear(self._v2i_snr_db(other)) for other in self.site.interferers_m))
        return sinr_db

    def v2v_snr_db(self, first: Indices, second: Indices) -> Floats:
        """[pair, time], in single precision, between the vehicles first[pair] and second[pair]."""
        band = self.radio.v2v
        dx_m, dy_m = (axis.take(first, axis=0) - axis.take(second, axis=0) for axis in self.local_xy_m)
        distance_m = np.sqrt(dx_m * dx_m + dy_m * dy_m)
        drawn_db = self.shadowing.v2v_db(first, second, distance_m) if self.shadowing else 0.0
        loss_db = V2V_PATH_LOSSES[band.path_loss].loss_db(np.maximum(distance_m, MIN_DISTANCE_M))
        return (_lossless_snr_db(band) - drawn_db) - loss_db

    def at_times(self, times_s: Floats) -> "Scene":
        """The same scene on other times. Tracks are straight between their samples."""
        return replace(self, tracks_m=interpolate(self.tracks_m, self.times_s, times_s), times_s=times_s)

    def held_at_snapshot(self) -> "Scene":
        """The same vehicles, standing where they are at time 0."""
        return replace(self, tracks_m=self.tracks_m[:, [0, 0]], times_s=self.times_s[[0, -1]])

    @cached_property
    def local_xy_m(self) -> Floats:
        """The tracks [xy, vehicle, time] in single precision, which makes V2V rates about twice as fast.

        They are measured from the station, and so keep a tenth of a millimetre.
        """
        return np.moveaxis(self.tracks_m - self.site.station_m, -1, 0).astype(np.float32, order="C")

    def _v2i_snr_db(self, station_m: Point) -> Floats:
        band = self.radio.v2i
        distance_m = np.maximum(np.hypot(length(self.tracks_m - station_m), self.site.height_m), MIN_DISTANCE_M)
        return _lossless_snr_db(band) - V2I_PATH_LOSSES[band.path_loss].loss_db(distance_m)


def band_bps(band: Band, sinr_db: Floats) -> Floats:
    """The rate [...] of a link that has the whole band."""
    return RATES[band.rate].efficiency(sinr_db) * (band.blocks * BLOCK_HZ)


def _lossless_snr_db(band: Band) -> float:
    noise_dbm = -174 + 10 * math.log10(BLOCK_HZ) + band.noise_figure_db
    return band.power_dbm - 10 * math.log10(band.blocks) - band.excess_loss_db - noise_dbm
