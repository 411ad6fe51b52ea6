"""What measurements have taught about a network, as the channel reads it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from scheduler.arrays import Floats, Indices
from scheduler.radio.measured.lattice import Maps, Places
from scheduler.radio.positions import Antennas, OfPlace
from scheduler.radio.sites import SAME_SITE_M
from scheduler.radio.stations import Stations

if TYPE_CHECKING:
    from scipy.spatial import KDTree

NONE = -1
"""In place of the number of a map or of a carrier."""
# Carriers are set this far apart, for each GHz, on a third axis. A search for the nearest site then keeps to one.
_METRES_PER_GHZ = 1e9


class _Numbers(NamedTuple):
    """Where the stations of some table are in the corrections. All are [station]."""

    offset_db: Floats
    mast: Indices
    """NONE for a station that has no map."""
    own_carrier: Indices
    """NONE for a station that was not in the measured network."""
    shared_carrier: Indices
    """NONE for a station that shares its carrier with no station of the measured network."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Corrections:
    """Offsets and maps that correct a channel. `fit.fit` makes them.

    They go by a station's place and carrier, and not by its row. So they serve any table of stations: one with a new
    site, or with fewer sites than were measured.

    Attributes
    ----------
    network : Stations
        The stations on the measured carriers, as they were when they were measured.
    mast : array of int [station]
        For each of those, the number of its mast, or NONE if that was not measured. A *mast* is a site on one carrier.
    sectors : array of int [mast, sector]
        The rows of each mast's stations. One with fewer sectors than others repeats its last.
    carriers_ghz : array [carrier]
        Those that were measured, rising. A carrier's index is the number of its maps.
    origin_m : array [xy]
        Of all maps.
    offsets_db : array [carrier]
        Added to the signal.
    other_offset_db : float
        The same for a carrier that was not measured: the mean over all that were.
    signal_db : Maps
        For each mast, what is added to the signal besides.
    pattern_doubt : float
        The share, from 0 to 1, of the ups and downs of the best sector's gain that the measurements do not bear out.
    mean_pattern_db : float
        The mean of that gain at the points.
    mast_nearness : Maps
        For each mast: 1 round its points, and 0 where its map ends.
    interference_offsets_db : array [carrier]
        Added to the sum of the interference and the noise.
    interference_db : Maps
        For each carrier, what is added to that besides.
    nearness : Maps
        For each carrier: 1 where it was measured, and 0 far from there.
    unexplained_db : float
        The standard deviation of the measured signal about its map.
    """

    network: Stations
    mast: Indices
    sectors: Indices
    carriers_ghz: Floats
    origin_m: Floats
    offsets_db: Floats
    other_offset_db: float = 0.0
    interference_offsets_db: Floats
    signal_db: Maps = field(default_factory=Maps)
    pattern_doubt: float = 0.0
    mean_pattern_db: float = 0.0
    mast_nearness: Maps = field(default_factory=Maps)
    interference_db: Maps = field(default_factory=Maps)
    nearness: Maps = field(default_factory=Maps)
    unexplained_db: float = 0.0

    def signal_gain_db(self, stations: Stations, station: Indices, receivers: Antennas) -> Floats:
        """What the offsets and maps add [link, time] to the signal of links from some stations [link] of a table."""
        numbers = _numbers(self, stations)
        offset_db = numbers.offset_db[station, None].astype(np.float32)
        return offset_db + self._by_mast(self.signal_db, numbers.mast[station], receivers)

    def interference_gain_db(self, stations: Stations, station: Indices, receivers: Antennas) -> Floats:
        """What is added [link, time] to the interference and noise of links from some stations [link] of a table."""
        carrier = _numbers(self, stations).shared_carrier[station]
        offset_db = np.where(carrier == NONE, 0.0, self.interference_offsets_db[carrier])
        return offset_db[:, None] + _by_carrier(self._interference_readers, carrier, receivers)

    def interference_gains_db(self, places_m: Floats) -> dict[float, Floats]:
        """The same [place] at some places [place, xy], by each measured carrier in GHz."""
        readers = self._interference_readers
        carriers = zip(self.carriers_ghz.tolist(), self.interference_offsets_db, readers, strict=True)
        return {ghz: offset_db + reader(places_m[:, None])[:, 0] for ghz, offset_db, reader in carriers}

    def doubted_share(self, stations: Stations, station: Indices, receivers: Antennas) -> Floats:
        """How much [link, time] of its mast's pattern is taken out of each link. It is 0 far from the mast's points."""
        return self.pattern_doubt * self._by_mast(self.mast_nearness, _numbers(self, stations).mast[station], receivers)

    def sectors_of(self, stations: Stations, station: Indices) -> Indices:
        """The rows [link, sector] of `network` on the masts of some stations [link] that have a map."""
        return np.asarray(self.sectors[_numbers(self, stations).mast[station]])

    def left_to_chance(self, stations: Stations, station: Indices, receivers: Antennas) -> Floats:
        """How much [link, time] stays of the random part of links from some stations [link] of a table.

        It is 0 where their carrier was measured, and 1 far from there. That holds for all stations of the measured
        network, and not only for the one that served, since a measurement also tells that the others were weaker.
        """
        carrier = _numbers(self, stations).own_carrier[station]
        return (1 - _by_carrier(self._nearness_readers, carrier, receivers)).clip(min=0)

    def _by_mast(self, maps: Maps, mast: Indices, receivers: Antennas) -> Floats:
        """The value [link, time] on the map of each link's mast [link], or 0 where that is NONE."""
        mapped = np.flatnonzero(mast != NONE)
        ends = some_links(receivers, mapped)
        shift_m = receivers.positions.origin_m - self.origin_m
        x_m = ends.offset_m(0) + float(shift_m[0])
        y_m = ends.offset_m(1) + float(shift_m[1])
        n_times = x_m.shape[1]
        values: Floats = np.zeros((len(mast), n_times), x_m.dtype)
        values[mapped] = maps.at(Places(mast[mapped].repeat(n_times), x_m.ravel(), y_m.ravel())).reshape(-1, n_times)
        return values

    @cached_property
    def network_tree(self) -> "KDTree":
        """Finds the station of `network` that is nearest to another, and on its carrier."""
        from scipy.spatial import KDTree

        return KDTree(_spots(self.network))

    @cached_property
    def _interference_readers(self) -> list[OfPlace]:
        return self._readers(self.interference_db)

    @cached_property
    def _nearness_readers(self) -> list[OfPlace]:
        return self._readers(self.nearness)

    def _readers(self, maps: Maps) -> list[OfPlace]:
        """A function for each carrier's map. They are kept, since `Positions` knows its answers by their function."""
        return [partial(_read, maps, carrier, self.origin_m) for carrier in range(len(self.carriers_ghz))]


def _read(maps: Maps, number: int, origin_m: Floats, tracks_m: Floats) -> Floats:
    """One map's values [vehicle, time] along some tracks [vehicle, time, xy]."""
    x_m, y_m = (tracks_m - origin_m).reshape(-1, 2).T
    values = maps.at(Places(np.full(len(x_m), number), x_m, y_m))
    return np.asarray(values.astype(np.float32).reshape(tracks_m.shape[:2]))


def _by_carrier(readers: list[Callable[[Floats], Floats]], carrier: Indices, receivers: Antennas) -> Floats:
    """The value [link, time] on the map of each link's carrier [link], or 0 where that is NONE."""
    n_times = len(receivers.positions.times_s) if receivers.samples is None else receivers.samples.shape[1]
    values = np.zeros((len(carrier), n_times), np.float32)
    for number, reader in enumerate(readers):
        links = np.flatnonzero(carrier == number)
        if len(links):
            values[links] = some_links(receivers, links).of_place(reader)
    return np.asarray(values)


def some_links(receivers: Antennas, links: Indices) -> Antennas:
    """The receivers of these links alone."""
    samples = receivers.samples
    if samples is not None and len(samples) > 1:
        samples = samples[links]
    height_m = receivers.height_m
    if isinstance(height_m, np.ndarray):
        height_m = height_m[links]
    return replace(receivers, vehicle=receivers.vehicle[links], samples=samples, height_m=height_m)


def _spots(stations: Stations) -> Floats:
    return np.column_stack([stations.xy_m, stations.carrier_ghz * _METRES_PER_GHZ])


@lru_cache(maxsize=2)
def _numbers(corrections: Corrections, stations: Stations) -> _Numbers:
    """A station is one of the measured network if it has the site and the carrier of one."""
    distance_m, nearest = corrections.network_tree.query(_spots(stations))
    is_known = distance_m <= SAME_SITE_M
    is_its_carrier = stations.carrier_ghz[:, None] == corrections.carriers_ghz
    is_measured = is_its_carrier.any(axis=1)
    carrier = np.where(is_measured, is_its_carrier.argmax(axis=1), NONE)
    return _Numbers(
        offset_db=np.where(is_measured, corrections.offsets_db[carrier], corrections.other_offset_db),
        mast=np.where(is_known, corrections.mast[nearest], NONE),
        own_carrier=np.where(is_known, carrier, NONE),
        shared_carrier=np.where(np.isin(carrier, carrier[is_known]), carrier, NONE),
    )
