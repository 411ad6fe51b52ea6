"""The channel: from where two antennas are to the signal between them, as a sum of the terms in `terms/`."""

import importlib
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from scheduler.arrays import Floats, Indices
from scheduler.radio import terms
from scheduler.radio.bands import Radio
from scheduler.radio.blockage import CAR_SIZE_M
from scheduler.radio.earshot import Earshot
from scheduler.radio.measured.corrections import Corrections
from scheduler.radio.path_loss import ANTENNA_HEIGHT_M, V2I_CARRIER_GHZ, V2I_PATH_LOSSES, law_of
from scheduler.radio.paths import Paths, Surroundings, V2IPaths, V2VPaths
from scheduler.radio.positions import Antennas, Positions
from scheduler.radio.shadowing import Draws
from scheduler.radio.stations import Stations

Term = Callable[[Paths], Floats | None]

TERMS: dict[str, Term] = {
    module.name: importlib.import_module(f"{terms.__name__}.{module.name}").loss_db
    for module in pkgutil.iter_modules(terms.__path__)
}
"""The function `loss_db` of each file in `terms/`."""

# A V2V signal this far below the noise is left out of the interference. Under `tr37885` that is from 12 km on.
_UNHEARD_DB = -30.0
_REACHES_M = np.arange(1.0, 101.0) * 1000


@dataclass(frozen=True, eq=False)
class Channel:
    """The signal from any sender at any receiver. It knows nothing of time.

    Attributes
    ----------
    radio : Radio
    stations : Stations
    surroundings : Surroundings
        With no draws in them, this is the mean channel.
    """

    radio: Radio
    stations: Stations
    surroundings: Surroundings = field(default_factory=Surroundings)

    def drawn(self, draws: Draws | None) -> "Channel":
        """The same channel with these random draws."""
        if draws is self.surroundings.draws:
            return self
        return replace(self, surroundings=replace(self.surroundings, draws=draws))

    def corrected(self, corrections: Corrections | None) -> "Channel":
        """The same channel with these corrections from measurements."""
        return replace(self, surroundings=replace(self.surroundings, corrections=corrections))

    @cached_property
    def earshot(self) -> Earshot:
        """Which stations each place hears."""
        return Earshot(self)

    @property
    def is_smooth(self) -> bool:
        """Whether a weak signal stays weak for a while. One with no line of sight may find one at any moment."""
        surroundings = self.surroundings
        maps = (surroundings.buildings, surroundings.tunnels, surroundings.corrections)
        return all(one is None for one in maps) and law_of(self.radio.v2i.path_loss, V2I_PATH_LOSSES).sight is None

    def radio_of(self, station: int) -> Radio:
        """The radio with that station's own power, carrier and blocks in its V2I band."""
        band = self.radio.v2i
        carrier_ghz = float(self.stations.carrier_ghz[station])
        own = replace(
            band,
            blocks=round(self.stations.blocks[station]),
            power_dbm=float(self.stations.power_dbm[station]),
            carrier_ghz=band.carrier_ghz if carrier_ghz == (band.carrier_ghz or V2I_CARRIER_GHZ) else carrier_ghz,
        )
        return self.radio if own == band else replace(self.radio, v2i=own)

    def v2i_bps(self, station: Indices, sinr_db: Floats) -> Floats:
        """The rate [link, time] at an SINR [link, time], on all that other users leave of each station's band."""
        return self.radio.v2i.bps(sinr_db) * self._band_left(station)

    def v2i_step_bps(self, station: Indices, sinr_db: Floats) -> Floats:
        """The mean [link, step] of that rate from each sample to the next."""
        return self.radio.v2i.step_bps(sinr_db) * self._band_left(station)

    def _band_left(self, station: Indices) -> Floats | float:
        """[link, 1], as a multiple of the radio's V2I band."""
        width = self.stations.for_links("blocks", station) / self.radio.v2i.blocks
        return width * (1 - self.stations.for_links("load", station))

    def v2i_snr_db(self, station: Indices, receivers: Antennas) -> Floats:
        """The signal to noise ratio of links from stations to vehicles.

        Parameters
        ----------
        station : array of int [link]
            Rows of the table of stations, which may also be those that only interfere.
        receivers : Antennas

        Returns
        -------
        array [link, time]
            In dB, and in the precision of `receivers`.
        """
        band = self.radio.v2i
        paths = V2IPaths(band, self.surroundings, self.stations, station, receivers)
        lossless_db = band.lossless_snr_db(paths.of_station("power_dbm"), paths.of_station("blocks"))
        return _less_all_terms_db(lossless_db, paths)

    def v2i_snr_at_db(self, station: Indices, places_m: Floats, height_m: Floats | float = ANTENNA_HEIGHT_M) -> Floats:
        """The signal to noise ratio of links from stations to places where no vehicle need be.

        Parameters
        ----------
        station : array of int [link]
        places_m : array [link, xy]
        height_m : array [link], or float
            Of the receiving antennas, above the ground.

        Returns
        -------
        array [link]
            In dB.
        """
        positions = Positions(places_m[:, None], np.zeros(1), self.stations.middle_m)
        heights_m = height_m[:, None] if isinstance(height_m, np.ndarray) else height_m
        receivers = Antennas(positions, vehicle=np.arange(len(places_m)), samples=None, height_m=heights_m)
        return self.v2i_snr_db(station, receivers)[:, 0]

    def v2v_snr_db(self, senders: Antennas, receivers: Antennas, tallest_blocker_m: Callable[[], Floats]) -> Floats:
        """The signal to noise ratio of links between vehicles. It is the same both ways.

        Parameters
        ----------
        senders, receivers : Antennas
        tallest_blocker_m : function
            Gives the height [link, time] of the tallest third vehicle in each link's way, if a term asks for that.

        Returns
        -------
        array [link, time]
            In dB, and in the precision of the antennas.
        """
        band = self.radio.v2v
        paths = V2VPaths(band, self.surroundings, senders, receivers, tallest_blocker_m)
        return _less_all_terms_db(band.lossless_snr_db(band.power_dbm, band.blocks), paths)

    @cached_property
    def v2v_reach_m(self) -> float:
        """The distance beyond which one car no longer interferes with another, even in the open. It may be infinite."""
        if callable(self.radio.v2v.path_loss):
            return np.inf
        places_m = np.zeros((1 + len(_REACHES_M), 1, 2))
        places_m[1:, 0, 0] = _REACHES_M
        positions = Positions(places_m, np.zeros(1), np.zeros(2))
        senders = Antennas(positions, np.zeros(len(_REACHES_M), np.intp), None, CAR_SIZE_M[2])
        receivers = replace(senders, vehicle=1 + np.arange(len(_REACHES_M)))
        in_the_open = Channel(self.radio, self.stations)
        snr_db = in_the_open.v2v_snr_db(senders, receivers, tallest_blocker_m=lambda: np.zeros((1, 1)))[:, 0]
        return float(_REACHES_M[snr_db < _UNHEARD_DB].min(initial=np.inf))


def _less_all_terms_db(lossless_db: Floats | float, paths: Paths) -> Floats:
    snr_db = np.full_like(paths.distance_m, lossless_db)
    for term in TERMS.values():
        loss_db = term(paths)
        if loss_db is not None:
            snr_db -= loss_db
    return snr_db
