"""A map of each station's SINR, for a channel that changes smoothly from place to place.

A V2I link depends only on where its vehicle is, and vehicles follow each other along the same lanes. So the SINR is
worked out once at the points of a fine lattice, when a vehicle first comes by, and is then read between those points.

The points hold the *capacity*, log(1 + SINR). A rate is nearly proportional to that, so reading between them keeps the
mean rate, even across the nulls below a sector's beam.
"""

import math

import numpy as np

from scheduler.arrays import Floats, Indices, chunks
from scheduler.radio import lattice_tiles
from scheduler.radio.channel import Channel
from scheduler.radio.lattice_tiles import MOST_TILES, Lattice, Tiles
from scheduler.radio.path_loss import V2I_PATH_LOSSES, law_of
from scheduler.radio.positions import Positions
from scheduler.radio.rates import linear
from scheduler.radio.sinr import v2i_sinr_db

# The spacing of the points, away from the masts and near one. That is good to 0.1 dB from 10 m beside a mast on.
_SPACINGS_M = (8.0, 2.0)
# A sector's beam has narrow nulls below it.
_SPACINGS_WITH_SECTORS_M = (2.0, 0.5)
# Under shadowing there are at least this many to a correlation distance, which is twice as many as its own map has.
_POINTS_PER_CORRELATION_DISTANCE = 20
# A place is near a mast within this many of its heights, where those nulls reach the ground, but within these bounds.
_NEAR_IN_HEIGHTS = 4
_NEAR_BOUNDS_M = (100.0, 600.0)
# Places are read this many at a time, so that each part finds the points of those before it.
_SAMPLES_AT_ONCE = 100_000
# The points are in single precision, whose numbers end not far below this.
_NO_SIGNAL_DB = -300.0


class SinrMap:
    """The SINR of each serving station at any place, under one channel. Reading it gives the same in any order."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._lattice = _lattice_of(channel)
        self._tiles = Tiles.none()

    def sinr_db(self, positions: Positions, station: Indices, vehicle: Indices, samples: Indices | None) -> Floats:
        """The SINR [link, time], for the same arguments as `sinr.v2i_sinr_db` takes."""
        first_sample = np.zeros(len(vehicle), np.intp) if samples is None else samples[:, 0]
        n_times = len(positions.times_s) if samples is None else samples.shape[1]
        sinr_db = np.empty((len(vehicle), n_times))
        for times in chunks(n_times, _SAMPLES_AT_ONCE):
            width = len(range(n_times)[times])
            for part in chunks(len(vehicle), _SAMPLES_AT_ONCE // width):
                links = np.array([station[part], vehicle[part], first_sample[part] + times.start], np.intp)
                capacity = self._capacity(positions.xy_m, links, width)
                sinr_db[part, times] = np.log(np.expm1(capacity)) * (10 / math.log(10))
        return sinr_db

    def _capacity(self, xy_m: Floats, links: Indices, n_times: int) -> Floats:
        """[link, time]. `links` has three rows: the station, the vehicle, and its first sample."""
        if self._tiles.n_used[0] + _SAMPLES_AT_ONCE > MOST_TILES:  # Starting again changes no value.
            self._tiles = Tiles.none()
        capacity, missed = self._read(xy_m, links, n_times)
        if len(missed):
            self._work_out(lattice_tiles.unknown_points(self._tiles, missed))
            has_gap = np.isnan(capacity.sum(axis=1))
            capacity[has_gap], _ = self._read(xy_m, links[:, has_gap], n_times)
        return capacity

    def _read(self, xy_m: Floats, links: Indices, n_times: int) -> tuple[Floats, Indices]:
        station, vehicle, first_sample = np.ascontiguousarray(links)
        return lattice_tiles.read(self._lattice, self._tiles, station, xy_m, vehicle, first_sample, n_times)

    def _work_out(self, points: Indices) -> None:
        """Fill in these points. Those of several stations at one place share their interferers."""
        station, places_m = lattice_tiles.where_points_are(self._lattice, self._tiles, points)
        _, first, place = np.unique(places_m[:, 0] + 1j * places_m[:, 1], return_index=True, return_inverse=True)
        middle_m = self._channel.stations.middle_m
        positions = Positions(middle_m + places_m[first, None], np.zeros(1), middle_m)
        sinr_db = v2i_sinr_db(self._channel, positions, station, place)[:, 0]
        self._tiles.values.ravel()[points] = np.log1p(linear(np.maximum(sinr_db, _NO_SIGNAL_DB)))


def _lattice_of(channel: Channel) -> Lattice:
    """Its origin is the middle of the stations, from which `Positions` measure too."""
    band = channel.radio.v2i
    stations = channel.stations
    spacings_m = np.array(_SPACINGS_WITH_SECTORS_M if stations.is_sector.any() else _SPACINGS_M)
    if channel.surroundings.draws is not None and band.shadowing_sigma_db:
        correlation_m = law_of(band.path_loss, V2I_PATH_LOSSES).shadowing_distance_m
        spacings_m = np.minimum(spacings_m, correlation_m / _POINTS_PER_CORRELATION_DISTANCE)
    spacing_m, finer_spacing_m = spacings_m.tolist()

    masts_m = stations.xy_m - stations.middle_m
    reach_m = np.clip(_NEAR_IN_HEIGHTS * stations.height_m, *_NEAR_BOUNDS_M)[:, None]
    boxes_m = np.stack([masts_m - reach_m, masts_m + reach_m], axis=1)
    return Lattice.of(spacing_m, finer_spacing_m, boxes_m if finer_spacing_m < spacing_m else boxes_m[:0])
