"""The paths of some links at some times: all that a term of the channel may know of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scheduler.arrays import Flags, Floats, Indices
from scheduler.radio.bands import Band, building_loss_of
from scheduler.radio.buildings import Buildings
from scheduler.radio.line_of_sight import nlos_share
from scheduler.radio.measured.corrections import Corrections
from scheduler.radio.path_loss import (
    MIN_DISTANCE_M,
    V2I_PATH_LOSSES,
    V2V_CARRIER_GHZ,
    V2V_PATH_LOSSES,
    PathLoss,
    law_of,
)
from scheduler.radio.positions import Antennas
from scheduler.radio.shadowing import Draws
from scheduler.radio.stations import Stations
from scheduler.radio.tunnels import Tunnels


@dataclass(frozen=True, eq=False)
class Surroundings:
    """What lies between the two ends of a link.

    Attributes
    ----------
    buildings : Buildings or None
    tunnels : Tunnels or None
    tunnel_coverage : bool
        Whether stations reach the vehicles in those.
    draws : Draws or None
        The random part of the channel. None gives the mean channel, which is all that schedulers can foresee.
    draws_sight : bool
        Whether a law's line of sight is read from each site's random map. Otherwise its two forms are averaged in dB.
    corrections : Corrections or None
        What measurements add to the V2I links.
    """

    buildings: Buildings | None = None
    tunnels: Tunnels | None = None
    tunnel_coverage: bool = False
    draws: Draws | None = None
    draws_sight: bool = True
    corrections: Corrections | None = None


class Paths(ABC):
    """Straight lines between the antennas of some links of one band. Arrays are [link, time] unless they say otherwise.

    Attributes
    ----------
    band : Band
    law : PathLoss
        The band's law. A user's own loss takes its other properties from the paper's law.
    surroundings : Surroundings
    receivers : Antennas
    east_m, north_m : array
        The vector on the ground between the two ends.
    distance_m : array
        Its length.
    building_loss : str
        What a building does to these links: "nlos", "walls", or "none", which is also the case with no buildings.
    """

    def __init__(
        self,
        band: Band,
        laws: dict[str, PathLoss],
        surroundings: Surroundings,
        receivers: Antennas,
        east_m: Floats,
        north_m: Floats,
    ) -> None:
        self.band = band
        self.law = law_of(band.path_loss, laws)
        self.surroundings = surroundings
        self.receivers = receivers
        self.east_m = east_m
        self.north_m = north_m
        self.distance_m: Floats = np.sqrt(east_m * east_m + north_m * north_m)
        self.building_loss = building_loss_of(band, laws) if surroundings.buildings else "none"

    @property
    @abstractmethod
    def from_m(self) -> Floats:
        """The sending antennas [link, time or 1, xyz]."""

    @property
    def to_m(self) -> Floats:
        """The receiving antennas [link, time, xyz]."""
        return self.receivers.xyz_m

    @abstractmethod
    def under_law_db(self, loss_db: Callable[..., Floats]) -> Floats:
        """The loss of these paths under one of the band's built-in laws."""

    @cached_property
    def is_behind_building(self) -> Flags | None:
        """Where a building takes the line of sight away, so that the NLOS law holds. None if none ever does."""
        if self.building_loss != "nlos":
            return None
        return np.asarray(self.buildings_in_the_way(as_walls=False) > 0)

    @cached_property
    def nlos_share(self) -> Floats | None:
        """How far each path has lost its line of sight, from 0 to 1. None if all have one."""
        if self.is_behind_building is None:
            return None
        return self.is_behind_building.astype(self.distance_m.dtype)

    def buildings_in_the_way(self, as_walls: bool) -> Floats:
        """The loss in walls, or else 1 where any building is in the way. A link into a tunnel passes below them."""
        buildings = self.surroundings.buildings
        tunnels = self.surroundings.tunnels
        assert buildings
        found = buildings.in_the_way(self.from_m, self.to_m, self.receivers.step_s, as_walls)
        if tunnels is None:
            return found
        return np.where(self.receivers.of_place(tunnels.is_underground), 0.0, found)


class V2IPaths(Paths):
    """Paths from stations to vehicles. `east_m` and `north_m` point from the station to the vehicle.

    Attributes
    ----------
    stations : Stations
    station : array of int [link]
        Each link's row of that table.
    """

    def __init__(
        self, band: Band, surroundings: Surroundings, stations: Stations, station: Indices, receivers: Antennas
    ) -> None:
        self.stations = stations
        self.station = station
        x_m = receivers.offset_m(0)
        y_m = receivers.offset_m(1)
        masts_m = (stations.xy_m - receivers.positions.origin_m).astype(x_m.dtype)
        east_m = x_m - masts_m[:, 0].take(station)[:, None]
        north_m = y_m - masts_m[:, 1].take(station)[:, None]
        super().__init__(band, V2I_PATH_LOSSES, surroundings, receivers, east_m, north_m)

    def of_station(self, column: str) -> Floats | float:
        """A column of the stations' table, as [link, 1] or as one number for all links."""
        values = self.stations.for_links(column, self.station)
        return values if isinstance(values, float) else values.astype(self.distance_m.dtype)

    @property
    def from_m(self) -> Floats:
        """The stations' antennas [link, 1, xyz]."""
        masts_m = np.column_stack([self.stations.xy_m, self.stations.height_m])
        return masts_m[self.station, None]

    @cached_property
    def from_site_m(self) -> tuple[Floats, Floats]:
        """As `east_m` and `north_m`, but from the middle of each station's site, whose maps it shares."""
        aside_m = self.stations.xy_m - self.stations.site_m
        if not aside_m.any():
            return self.east_m, self.north_m
        aside_m = aside_m.astype(self.east_m.dtype)[self.station]
        return self.east_m + aside_m[:, :1], self.north_m + aside_m[:, 1:]

    @cached_property
    def nlos_share(self) -> Floats | None:
        """How far each path has lost its line of sight, from 0 to 1: behind a building, or by the law's chance."""
        behind_buildings = super().nlos_share
        sight = self.law.sight
        if sight is None or (sight.buildings_decide_alone and self.building_loss != "none"):
            return behind_buildings
        east_m, north_m = self.from_site_m
        chance = sight.chance(np.sqrt(east_m * east_m + north_m * north_m), self.receivers.height_m)
        by_chance = 1 - chance
        if self.surroundings.draws_sight:
            drawn = nlos_share(sight, self.stations.site_key[self.station], east_m, north_m, chance)
            left = self.left_to_chance
            by_chance = drawn if left is None else by_chance + left * (drawn - by_chance)
        return by_chance if behind_buildings is None else np.maximum(by_chance, behind_buildings)

    @cached_property
    def left_to_chance(self) -> Floats | None:
        """How much stays of each path's random part: 0 where it was measured, and 1 far away. None if nothing was."""
        corrections = self.surroundings.corrections
        if corrections is None:
            return None
        return corrections.left_to_chance(self.stations, self.station, self.receivers)

    def under_law_db(self, loss_db: Callable[..., Floats]) -> Floats:
        """The loss under a V2I law, for each station's own height and carrier."""
        mast_m = self.of_station("height_m")
        carrier_ghz = self.of_station("carrier_ghz")
        return loss_db(self.distance_m, mast_m, carrier_ghz, self.receivers.height_m)


class V2VPaths(Paths):
    """Paths between vehicles. `east_m` and `north_m` point from the receiver to the sender.

    Attributes
    ----------
    senders : Antennas
    tallest_blocker_m : function
        Gives the height [link, time] of the tallest third vehicle in each link's way, or 0. It is slow.
    """

    def __init__(
        self,
        band: Band,
        surroundings: Surroundings,
        senders: Antennas,
        receivers: Antennas,
        tallest_blocker_m: Callable[[], Floats],
    ) -> None:
        self.senders = senders
        self.tallest_blocker_m = tallest_blocker_m
        east_m = senders.offset_m(0) - receivers.offset_m(0)
        north_m = senders.offset_m(1) - receivers.offset_m(1)
        super().__init__(band, V2V_PATH_LOSSES, surroundings, receivers, east_m, north_m)
        self.distance_m = np.maximum(self.distance_m, MIN_DISTANCE_M)

    @property
    def from_m(self) -> Floats:
        """The sending vehicles' antennas [link, time, xyz]."""
        return self.senders.xyz_m

    def under_law_db(self, loss_db: Callable[..., Floats]) -> Floats:
        """The loss under a V2V law."""
        return loss_db(self.distance_m, self.band.carrier_ghz or V2V_CARRIER_GHZ)
