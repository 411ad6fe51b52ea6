"""What a network-wide scheduler is given before a period and before each slot, and what any is told afterwards."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from scheduler import by_hand, keyed
from scheduler.arrays import Flags, Floats, Indices, Point, checked_array, frozen_copy, set_read_only
from scheduler.cell import Problem
from scheduler.demand import Demand
from scheduler.outlook import (
    Outlook,
    checked_indices,
    checked_shares,
    full_power_share,
    v2i_bps_at,
    v2i_loss_db,
    v2i_sinr_db,
    v2v_snr_db,
)
from scheduler.radio.bands import Radio
from scheduler.radio.buildings import Buildings
from scheduler.radio.delivery import Cargo
from scheduler.radio.membership import links_in_range
from scheduler.radio.reports import ReportErrors
from scheduler.radio.scene import Scene
from scheduler.radio.stations import OUTSIDE, Stations
from scheduler.radio.uplink_sinr import assumed_interference


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Network:
    """All vehicles and stations in one period, as predicted at its start: what a `@network_wide` scheduler is given.

    The scheduler returns `Transmissions`. Vehicles and stations are indices from 0, and all arrays are read-only.
    Times are seconds after the snapshot. They may be in any order, and up to an hour ahead.
    `Network.from_snapshot` makes one by hand, with no SUMO. docs/network.md has an example.

    Attributes
    ----------
    ids : tuple of str
        The vehicles' names, in the order of every [vehicle] axis.
    n_vehicles : int
    time_s : float
        The traffic's time at the snapshot.
    period_s : float
        For how long the answer holds.
    seed : int
        For a scheduler's own random draws: fixed by the run's seed and the period.
    radio : Radio
        Its `direction` says whether the run is the downlink or the uplink.
    can_relay : array of bool [vehicle]
        Who is willing to relay. Making anyone else a relay is an error.
    stations : Stations
        The table of stations, with their ids, heights, powers, sectors, carriers and loads.
    stations_m : array [station, xy]
        The places of those that serve.
    radius_m : float
        How far a vehicle may be from a station to become its member. It is infinite if there is no such limit.
    shared_band : bool
        If false, each cell has both bands to itself.
    station_of : array of int [vehicle]
        Whose member each is, or -1 if it is outside every cell. No station can send to that one, but a relay can.
    last_station : array of int [vehicle]
        The last station that sent to each, or -1. Any other costs it a handover, of `radio.handover_s`.
    buildings : Buildings or None
    demand : Demand
        What each vehicle wants, such as the arrays `rate_bps`, `max_buffer_s` and `is_endless`.
    demand_area : str
        Either "road", or "cells" if demand counts only while a vehicle is a member.
    buffered_s : array [vehicle]
        The seconds of play in each buffer. In the uplink, how much longer the oldest live data may wait.
    download_bits : array [vehicle]
        What is left of each download.
    deadline_s : array [vehicle]
        The seconds that are left for it. 0 once they are over, and infinite with no deadline.
    cargo : Cargo
        The arrays `relay`, `owner` and `bits` [pair]: what has been fetched, and not yet handed over. In the
        uplink, what has been taken from its owner, and not yet uploaded.
    """

    ids: tuple[str, ...]
    n_vehicles: int
    time_s: float
    period_s: float
    seed: int
    radio: Radio
    can_relay: Flags
    stations: Stations
    stations_m: Floats
    radius_m: float
    shared_band: bool
    station_of: Indices
    last_station: Indices
    buildings: Buildings | None
    demand: Demand
    demand_area: str
    buffered_s: Floats
    download_bits: Floats
    deadline_s: Floats
    cargo: Cargo
    _outlook: Outlook

    def __init__(
        self,
        outlook: Outlook,
        *,
        ids: tuple[str, ...],
        time_s: float,
        seed: int,
        demand: Demand,
        demand_area: str,
        buffered_s: Floats,
        download_bits: Floats,
        deadline_s: Floats,
        cargo: Cargo,
        last_station: Indices,
    ) -> None:
        """For the loop. Users call `Network.from_snapshot`."""
        scene = outlook.scene
        set_read_only(
            self,
            ids=ids,
            n_vehicles=scene.n_vehicles,
            time_s=time_s,
            period_s=float(scene.times_s[-1]),
            seed=seed,
            radio=scene.radio,
            can_relay=scene.can_relay,
            stations=scene.stations,
            stations_m=scene.stations.serving_m,
            radius_m=scene.stations.radius_m,
            shared_band=scene.stations.shared_band,
            station_of=scene.station_of[: scene.n_vehicles],
            last_station=last_station,
            buildings=scene.channel.surroundings.buildings,
            demand=demand.take(np.arange(scene.n_vehicles)),
            demand_area=demand_area,
            buffered_s=buffered_s,
            download_bits=download_bits,
            deadline_s=deadline_s,
            cargo=Cargo._make(map(frozen_copy, cargo)),
            _outlook=outlook,
        )

    @classmethod
    def from_snapshot(
        cls,
        position_m: ArrayLike,
        velocity_mps: ArrayLike,
        *,
        stations_m: ArrayLike = ((0.0, 0.0),),
        stations: Stations | None = None,
        period_s: float = 8.0,
        radio: Radio | None = None,
        radius_m: float | None = None,
        height_m: float | None = None,
        interferers_m: Iterable[Point] = (),
        shared_band: bool = True,
        ids: Iterable[str] | None = None,
        time_s: float = 0.0,
        seed: int = 0,
        can_relay: ArrayLike | None = None,
        size_m: ArrayLike | None = None,
        heading_deg: ArrayLike | None = None,
        buildings: Buildings | None = None,
        demand_bps: float = 0.0,
        max_buffer_s: float = 30.0,
        buffered_s: ArrayLike = 0.0,
        download_bits: ArrayLike = 0.0,
        deadline_s: ArrayLike = np.inf,
        cargo: tuple[ArrayLike, ArrayLike, ArrayLike] = ((), (), ()),
    ) -> "Network":
        """A network whose vehicles keep their velocities. It needs no SUMO.

        Parameters
        ----------
        position_m, velocity_mps : array [vehicle, xy]
            At the snapshot.
        stations : Stations, optional
            It replaces `stations_m`, `interferers_m`, `height_m`, `radius_m` and `shared_band`.
        height_m, interferers_m, size_m, heading_deg, demand_bps, max_buffer_s
            As for a `Problem`.
        cargo : (relay, owner, bits)
            Three arrays [pair].

        The other keywords are the attributes of the same names.
        """
        tracks_m, times_s = by_hand.straight_tracks(position_m, velocity_mps, period_s)
        times_s = by_hand.times_by_hand(times_s)
        vehicles = by_hand.bodies_by_hand(len(times_s), tracks_m, size_m, heading_deg)
        channel = by_hand.channel_by_hand(
            radio=radio,
            stations=stations,
            stations_m=stations_m,
            interferers_m=interferers_m,
            height_m=height_m,
            radius_m=radius_m,
            shared_band=shared_band,
            buildings=buildings,
        )
        scene = by_hand.scene_by_hand(channel, times_s, vehicles, can_relay)
        n_vehicles = scene.n_vehicles
        by_hand.check_stream(demand_bps, max_buffer_s)
        progress = by_hand.progress_by_hand(n_vehicles, buffered_s, download_bits, deadline_s)
        relay, owner, bits = cargo
        return cls(
            Outlook(scene, truth=scene),
            ids=by_hand.ids_by_hand(ids, n_vehicles),
            time_s=time_s,
            seed=seed,
            demand=by_hand.demand_by_hand(demand_bps, max_buffer_s, progress),
            demand_area="road",
            last_station=np.full(n_vehicles, OUTSIDE),
            cargo=Cargo(checked_indices(relay, n_vehicles), checked_indices(owner, n_vehicles), np.array(bits, float)),
            **progress._asdict(),
        )

    @cached_property
    def demand_bps(self) -> float:
        """The rate of every vehicle's stream. 0 means that there is none."""
        return self.demand.common("rate_bps")

    @cached_property
    def max_buffer_s(self) -> float:
        """The seconds of play that every vehicle's buffer holds."""
        return self.demand.common("max_buffer_s")

    @cached_property
    def is_endless(self) -> bool:
        """Whether every vehicle wants all that it can get, since there is no stream and no download."""
        return bool(self.demand.common("is_endless"))

    @cached_property
    def in_range(self) -> tuple[Indices, Indices]:
        """The stations that might serve each member, at the snapshot.

        Those are the stations within the radius. With no radius, they are its four strongest on each carrier.

        Returns
        -------
        station, vehicle : array of int [link]
            Sorted by vehicle, and then by station. A member's own station is always among them.
        """
        members = np.flatnonzero(self.station_of != OUTSIDE)
        station, member = self.in_range_of(self._outlook.truth.motion(np.zeros(1))[members, 0])
        vehicle = np.append(members, members[member])
        station = np.append(self.station_of[members], station)
        n_stations = len(self.stations_m)
        vehicle, station = np.divmod(np.unique(vehicle * n_stations + station), n_stations)
        return frozen_copy(station), frozen_copy(vehicle)

    def in_range_of(self, places_m: ArrayLike) -> tuple[Indices, Indices]:
        """As `in_range`, for any places [place, xy]: each link's station, and the index of its place, in no order."""
        places = checked_array("places_m", places_m, (np.size(places_m) // 2, 2))
        return links_in_range(self._outlook.scene.channel.drawn(None), places)

    def tracks_m(self, times_s: ArrayLike) -> Floats:
        """The predicted places [vehicle, time, xy] at these times. NaN once a vehicle is expected to have left."""
        scene, as_asked = self._outlook.at(times_s)
        is_there = scene.times_s <= scene.ends_s[:, None]
        return np.where(is_there[..., None], scene.tracks_m, np.nan)[: self.n_vehicles, as_asked]

    def v2i_bps(
        self,
        station: ArrayLike,
        vehicle: ArrayLike,
        times_s: ArrayLike,
        share: ArrayLike = 1.0,
        *,
        steady_interference: bool = False,
    ) -> Floats:
        """The predicted rate between stations and vehicles, on the mean channel.

        Parameters
        ----------
        station, vehicle : int, or array of int [...]
        times_s : array [time]
        share : float, or array [...]
            Of the station's band, for all of the vehicle's rows together. It is broadcast against `station` and
            `vehicle`. The downlink's rate is in proportion to it. The uplink's is so only up to `full_power_share`,
            and assumes equal shares in the other cells.
        steady_interference : bool
            The uplink's interference grows during the period, as members drive into other cells and raise their
            power. A scheduler that hands them over prevents that, and sets this to keep the snapshot's at all times.

        Returns
        -------
        array [..., time]
            In bit/s, on that share of what other users leave of the band. It is 0 once the vehicle is expected to
            have left.
        """
        sinr_db = self.v2i_sinr_db(station, vehicle, times_s, share, steady_interference=steady_interference)
        band_bps = self.v2i_bps_at(np.asarray(station)[..., None], sinr_db)
        return band_bps * checked_shares(share)[..., None]

    def v2i_sinr_db(
        self,
        station: ArrayLike,
        vehicle: ArrayLike,
        times_s: ArrayLike,
        share: ArrayLike = 1.0,
        *,
        steady_interference: bool = False,
    ) -> Floats:
        """The predicted SINR [..., time] in dB behind `v2i_bps`. It is -inf once the vehicle is to have left."""
        scene, as_asked = self._outlook.at(times_s)
        interference = partial(self._outlook.interference, is_steady=steady_interference)
        return v2i_sinr_db(scene, station, vehicle, share, interference)[..., as_asked]

    def v2i_loss_db(self, station: ArrayLike, vehicle: ArrayLike, times_s: ArrayLike) -> Floats:
        """The predicted loss [..., time] in dB, antennas included. It is infinite once the vehicle is to have left."""
        scene, as_asked = self._outlook.at(times_s)
        loss_db = v2i_loss_db(scene, station, vehicle)
        is_there = scene.times_s <= scene.ends_s[np.asarray(vehicle, np.intp), None]
        return np.where(is_there, loss_db, np.inf)[..., as_asked]

    def full_power_share(self, station: ArrayLike, vehicle: ArrayLike, times_s: ArrayLike) -> Floats:
        """The predicted share [..., time] on which a vehicle reaches its most power. It is infinite in the downlink.

        The SINR on any share is that on a share of 0, less `10 * log10(max(1, share / full_power_share))`.
        """
        scene, as_asked = self._outlook.at(times_s)
        return full_power_share(scene, station, vehicle)[..., as_asked]

    def v2v_snr_db(self, relay: ArrayLike, owner: ArrayLike, times_s: ArrayLike) -> Floats:
        """The predicted signal to noise ratio between vehicles, on the mean channel.

        Parameters
        ----------
        relay, owner : int, or array of int [...]
            They are broadcast against each other.
        times_s : array [time]

        Returns
        -------
        array [..., time]
            In dB. It is -inf once either vehicle is expected to have left.
        """
        scene, as_asked = self._outlook.at(times_s)
        return v2v_snr_db(scene, relay, owner)[..., as_asked]

    def v2i_bps_at(self, station: ArrayLike, sinr_db: ArrayLike) -> Floats:
        """The rate [...] in bit/s that stations [...] give at an SINR [...] in dB, on their whole bands."""
        return v2i_bps_at(self._outlook.scene, station, sinr_db)

    def v2v_bps(self, sinr_db: ArrayLike) -> Floats:
        """The rate [...] in bit/s of the whole V2V band, at an SINR [...] in dB."""
        return self.radio.v2v.bps(np.array(sinr_db, dtype=float, ndmin=1)).reshape(np.shape(sinr_db))

    def cell(self, station: int) -> Problem:
        """That station's members, as a cell's scheduler is given them. They are in the order of `ids`."""
        links = self._outlook.links(range(len(self.stations_m))[station])
        return Problem.of(
            links,
            ids=tuple(self.ids[member] for member in links.members.tolist()),
            time_s=self.time_s,
            seed=keyed.small_seed(self.seed, links.station),
            demand=self.demand.take(links.members),
            buffered_s=self.buffered_s[links.members],
            download_bits=self.download_bits[links.members],
            deadline_s=self.deadline_s[links.members],
            is_prediction=self._outlook.is_prediction,
        )


@dataclass(frozen=True, eq=False, repr=False)
class Now:
    """What a scheduler's `adjust` is given: the state at a slot's start, and links as they are measured then.

    Measurements are `radio.report_delay_s` old, and have errors of `radio.report_error_db`. Both are 0 by default.

    Attributes
    ----------
    slot : int
        From 0.
    present : array of bool [vehicle]
        Who is still in the traffic.
    station : array of int [vehicle]
        The last station that sent to each, or -1. Any other costs it a handover.
    received_bits : array [vehicle]
        In the slot before. For slot 0, that is the last one of the period before.
    buffered_s, download_bits : array [vehicle]
    cargo : Cargo
        These three are as in a `Network`, but as they are now.
    """

    slot: int
    present: Flags
    station: Indices
    received_bits: Floats
    buffered_s: Floats
    download_bits: Floats
    cargo: Cargo
    _scene: Scene
    """The true one, at the one instant that was measured."""
    _errors: ReportErrors | None = None
    _interference: Floats | None = None
    """[station]: the uplink's in the slot before, if there was one."""

    def v2i_bps(self, station: ArrayLike, vehicle: ArrayLike, share: ArrayLike = 1.0) -> Floats:
        """The measured rate [...] in bit/s on a share of the band, with shadowing, for indices and shares [...].

        In the uplink, the interference is each station's mean in the slot before.
        """
        band_bps = v2i_bps_at(self._scene, station, self.v2i_sinr_db(station, vehicle, share))
        return band_bps * checked_shares(share)

    def full_power_share(self, station: ArrayLike, vehicle: ArrayLike) -> Floats:
        """The share [...] on which a vehicle reaches its most power, as in `Network`. A vehicle knows it exactly."""
        return full_power_share(self._scene, station, vehicle)[..., 0]

    def v2i_loss_db(self, station: ArrayLike, vehicle: ArrayLike) -> Floats:
        """The measured loss [...] in dB, with shadowing and antennas. It is the same in both directions."""
        loss_db = v2i_loss_db(self._scene, station, vehicle)[..., 0]
        if self._errors is None:
            return loss_db
        return loss_db - self._errors.v2i_db(np.asarray(station, np.intp), np.asarray(vehicle, np.intp))

    def v2i_sinr_db(self, station: ArrayLike, vehicle: ArrayLike, share: ArrayLike = 1.0) -> Floats:
        """The measured SINR [...] in dB behind `v2i_bps`."""
        sinr_db = v2i_sinr_db(self._scene, station, vehicle, share, self._interference_at)[..., 0]
        if self._errors is None:
            return sinr_db
        return sinr_db + self._errors.v2i_db(np.asarray(station, np.intp), np.asarray(vehicle, np.intp))

    def v2v_snr_db(self, relay: ArrayLike, owner: ArrayLike) -> Floats:
        """The measured signal to noise ratio [...] in dB, with shadowing, for indices or index arrays [...]."""
        snr_db = v2v_snr_db(self._scene, relay, owner)[..., 0]
        if self._errors is None:
            return snr_db
        return snr_db + self._errors.v2v_db(np.asarray(relay, np.intp), np.asarray(owner, np.intp))

    def _interference_at(self, _times_s: Floats) -> Floats:
        """[station, 1]. Before a run's first slot, it is that of equal shares."""
        if self._interference is None:
            return assumed_interference(self._scene)
        return self._interference[:, None]


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a period really delivered under one scheduler, in one cell or in the whole network.

    Attributes
    ----------
    ids : tuple of str
        The vehicles' names, in the order of the arrays.
    realized_bits : array [vehicle]
    noncoop_bits : array [vehicle]
        What each would have got with equal shares and no relaying.
    station : int or None
        None for the whole network.
    time_s : float
        Of the snapshot at the period's start.
    stall_s : array [vehicle]
        How long each stream stood still. In a run with no stream, all are 0.
    """

    ids: tuple[str, ...]
    realized_bits: Floats
    noncoop_bits: Floats
    _: KW_ONLY
    station: int | None = 0
    time_s: float = 0.0
    stall_s: Floats | None = None
