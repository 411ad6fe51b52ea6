"""Which stations a place hears one by one. The others count as one sum, so the work does not grow with a network."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from scheduler.arrays import Floats, Indices, chunks
from scheduler.radio.path_loss import in_sight
from scheduler.radio.paths import Surroundings
from scheduler.radio.positions import CHUNK
from scheduler.radio.rates import linear
from scheduler.radio.stations import OUTSIDE, Senders

if TYPE_CHECKING:
    from scheduler.radio.channel import Channel

HEARD_SITES = 19
"""On each carrier. That is a site and two rings of neighbours, which is all that 3GPP's own layouts have."""
# All places in one square of this side hear the same sites, and the same sum of the others.
_SQUARE_M = 250.0
# The squares begin this far from the network's middle, so that no round coordinate lies on a border between two.
_ASIDE_M = 0.1372
# Sites whose signals differ by less than this tie, and are all heard.
_TIE_DB = 1e-6


class Heard(NamedTuple):
    """What some places hear of a group of senders.

    Attributes
    ----------
    station : array of int [place, sender]
        Rows of the table of stations, with `OUTSIDE` in the gaps.
    overlap : array [place, sender]
        As in `Senders`, and 0 in the gaps.
    rest : array [place]
        The sum of all the other senders, in units of the noise.
    """

    station: Indices
    overlap: Floats
    rest: Floats


class _Square(NamedTuple):
    heard: Indices
    """Indices into the group of senders."""
    rest: float


class Earshot:
    """The stations that matter at each place under one channel. Each square of the map is worked out once.

    A square hears the sites that would be strongest at its middle in line of sight, whichever way their sectors face,
    since a vehicle may find such a line anywhere in it. The rest are summed as they really arrive at that middle.
    """

    def __init__(self, channel: "Channel") -> None:
        self._channel = channel
        self._squares: dict[Senders, dict[complex, _Square]] = {}

    def at(self, senders: Senders, places_m: Floats) -> Heard:
        """What these places [place, xy] hear of the senders."""
        if not self.is_coarse(senders):
            shape = (len(places_m), len(senders.station))
            station = np.broadcast_to(senders.station, shape)
            return Heard(station, np.broadcast_to(senders.overlap, shape), rest=np.zeros(len(places_m)))

        column, row = ((places_m - self._origin_m) // _SQUARE_M).T
        names, square_of_place = np.unique(column + 1j * row, return_inverse=True)
        squares = self._looked_up(senders, names.tolist())
        heard = np.full((len(squares), max((len(square.heard) for square in squares), default=0)), OUTSIDE)
        for number, square in enumerate(squares):
            heard[number, : len(square.heard)] = square.heard
        is_gap = heard == OUTSIDE
        return Heard(
            station=np.where(is_gap, OUTSIDE, senders.station[heard])[square_of_place],
            overlap=np.where(is_gap, 0.0, senders.overlap[heard])[square_of_place],
            rest=np.array([square.rest for square in squares])[square_of_place],
        )

    def is_coarse(self, senders: Senders) -> bool:
        """Whether a place hears only some of them. A user's own loss may do anything, so all are heard under it."""
        return senders.n_sites > HEARD_SITES and not callable(self._channel.radio.v2i.path_loss)

    def _looked_up(self, senders: Senders, names: list[complex]) -> list[_Square]:
        """The squares of these names. A name is the square's column, with its row as the imaginary part."""
        known = self._squares.setdefault(senders, {})
        new = [name for name in names if name not in known]
        for part in chunks(len(new), CHUNK // len(senders.station)) if new else []:
            corners = np.array([(name.real, name.imag) for name in new[part]])
            middles_m = self._origin_m + (corners + 0.5) * _SQUARE_M
            known.update(zip(new[part], self._worked_out(senders, middles_m), strict=True))
        return [known[name] for name in names]

    def _worked_out(self, senders: Senders, middles_m: Floats) -> list[_Square]:
        shape = (len(middles_m), len(senders.station))
        station = np.tile(senders.station, len(middles_m))
        places_m = middles_m.repeat(len(senders.station), axis=0)
        at_best_db = self._in_the_open.v2i_snr_at_db(station, places_m).reshape(shape)

        _, site = np.unique(self._channel.stations.site[senders.station], return_inverse=True)
        site_db = np.full((senders.n_sites, len(middles_m)), -np.inf)
        np.maximum.at(site_db, site, at_best_db.T)
        weakest_heard_db = np.sort(site_db, axis=0)[-HEARD_SITES]
        is_heard = (site_db >= weakest_heard_db - _TIE_DB)[site].T

        is_far = ~is_heard.ravel()
        level = np.zeros(len(station))
        level[is_far] = linear(self._above_ground.v2i_snr_at_db(station[is_far], places_m[is_far]))
        rests = (level.reshape(shape) * senders.overlap).sum(axis=1)
        return [_Square(np.flatnonzero(flags), rest) for flags, rest in zip(is_heard, rests.tolist(), strict=True)]

    @cached_property
    def _origin_m(self) -> Floats:
        return self._channel.stations.middle_m + _ASIDE_M

    @cached_property
    def _in_the_open(self) -> "Channel":
        """With nothing in the way, and no sectors."""
        channel = self._channel
        band = channel.radio.v2i
        return replace(
            channel,
            radio=replace(channel.radio, v2i=replace(band, path_loss=in_sight(str(band.path_loss)))),
            stations=replace(channel.stations, azimuth_deg=np.full(len(channel.stations), np.nan)),
            surroundings=Surroundings(),
        )

    @cached_property
    def _above_ground(self) -> "Channel":
        """A square's middle stands for the surface, even if a tunnel passes below it."""
        return replace(self._channel, surroundings=replace(self._channel.surroundings, tunnels=None))
