"""What a network-wide scheduler is given before a period and before each slot, and what any hears afterwards."""

from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scheduler import keyed
from scheduler.arrays import Flags, Floats, Indices, Point, chunks, frozen_copy
from scheduler.by_hand import demand_by_hand, ids_by_hand, scene_by_hand, straight_tracks
from scheduler.cell import Problem
from scheduler.links import Links, Stopwatch
from scheduler.radio.bands import Radio
from scheduler.radio.buildings import Buildings
from scheduler.radio.delivery import Cargo
from scheduler.radio.scene import CHUNK, OUTSIDE, Scene

MAX_AHEAD_S = 3600.0


class Outlook:
    """A scene as schedulers may look at it: cell by cell, and at any times. All schedulers of a period share it."""

    def __init__(self, scene: Scene, truth: Scene, until: Callable[[float], Scene] | None = None) -> None:
        """Of the `truth`, only the snapshot is used. A prediction can be made longer, by `until(seconds)`."""
        self.scene, self.truth, self.is_prediction, self.stopwatch = scene, truth, until is not None, Stopwatch()
        self._until, self._longest = until, scene
        self._links: dict[int, Links] = {}
        self._latest = scene

    def links(self, station: int) -> Links:
        if station not in self._links:
            self._links[station] = Links(self.scene, station, self.stopwatch)
        return self._links[station]

    def at(self, times_s: Floats) -> Scene:
        if not (times_s.size and np.all((times_s >= 0) & (times_s <= MAX_AHEAD_S))):
            raise ValueError(f"times_s must be seconds after the snapshot, from 0 to {MAX_AHEAD_S:g}")
        if self._until and times_s.max() > self._longest.times_s[-1]:
            self._longest = self._until(max(float(times_s.max()), min(2 * self._longest.times_s[-1], MAX_AHEAD_S)))
        if not np.array_equal(times_s, self._latest.times_s):
            self._latest = replace(
                self.scene if times_s.max() <= self.scene.times_s[-1] else self._longest, times_s=times_s
            )
        return self._latest


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Network:
    """All vehicles and stations in one period, as predicted at its start. Its arrays are read-only.

    Times are seconds after the snapshot, and may lie past the period's end.
    """

    ids: tuple[str, ...]
    n_vehicles: int
    time_s: float
    """The traffic's time at the snapshot."""
    period_s: float
    seed: int
    """For a scheduler's own random draws: fixed by the run's seed and the period."""
    radio: Radio
    can_relay: Flags
    stations_m: Floats
    """[station, xy]"""
    radius_m: float
    shared_band: bool
    station_of: Indices
    """[vehicle], with -1 for one that is outside every cell. No station can send to that, but a relay can."""
    buildings: Buildings | None
    demand_bps: float
    max_buffer_s: float
    buffered_s: Floats
    """[vehicle]"""
    download_bits: Floats
    """[vehicle]: what is left."""
    deadline_s: Floats
    """[vehicle]: the seconds that are left for the download. 0 once they are over, and infinite with no deadline."""
    is_endless: bool
    """With no stream and no download, each vehicle wants all that it can get."""
    demand_area: str
    """Either "road", or "cells" if demand counts only while a vehicle is a member."""
    cargo: Cargo
    """The arrays `relay`, `owner` and `bits`: what has been fetched, and not yet handed over."""
    _outlook: Outlook

    def __init__(self, outlook: Outlook, cargo: Cargo, **facts: Any) -> None:
        scene, stations = outlook.scene, outlook.scene.stations
        facts |= {"radio": scene.radio, "n_vehicles": scene.n_vehicles, "period_s": float(scene.times_s[-1])}
        facts |= {"stations_m": stations.serving_m, "radius_m": stations.radius_m, "shared_band": stations.shared_band}
        facts |= {
            "buildings": scene.buildings,
            "can_relay": scene.can_relay,
            "station_of": scene.station_of[: scene.n_vehicles],
        }
        vars(self).update(
            {name: frozen_copy(one) if isinstance(one, np.ndarray) else one for name, one in facts.items()}
        )
        vars(self).update(_outlook=outlook, cargo=Cargo._make(map(frozen_copy, cargo)))

    @classmethod
    def from_snapshot(
        cls,
        position_m: ArrayLike,
        velocity_mps: ArrayLike,
        *,
        stations_m: ArrayLike = ((0.0, 0.0),),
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
        """Vehicles at positions [vehicle, xy] that keep their velocities [vehicle, xy]. It needs no SUMO.

        The keywords are the attributes of the same names, and otherwise as for a `Problem`.
        """
        tracks_m, times_s = straight_tracks(position_m, velocity_mps, period_s)
        bodies = {"": (tracks_m, size_m, heading_deg)}
        scene = scene_by_hand(
            bodies, times_s, stations_m, interferers_m, radio, height_m, radius_m, can_relay, buildings
        )
        scene, n = replace(scene, stations=replace(scene.stations, shared_band=shared_band)), scene.n_vehicles
        held = Cargo(_indices(cargo[0], n), _indices(cargo[1], n), np.array(cargo[2], dtype=float))
        facts = demand_by_hand(n, demand_bps, max_buffer_s, buffered_s, download_bits, deadline_s)
        facts |= {"is_endless": not (demand_bps or facts["download_bits"].any()), "demand_area": "road"}
        return cls(Outlook(scene, scene), held, ids=ids_by_hand(ids, n), time_s=time_s, seed=seed, **facts)

    @cached_property
    def in_range(self) -> tuple[Indices, Indices]:
        """Each station and member that are within the radius of each other at the snapshot, as two arrays."""
        from scipy.spatial import KDTree

        members = np.flatnonzero(self.station_of != OUTSIDE)
        places = KDTree(self._outlook.truth.motion(np.zeros(1))[members, 0])
        near = places.sparse_distance_matrix(KDTree(self.stations_m), self.radius_m, output_type="ndarray")
        vehicle, station = np.append(members, members[near["i"]]), np.append(self.station_of[members], near["j"])
        vehicle, station = np.divmod(np.unique(vehicle * len(self.stations_m) + station), len(self.stations_m))
        return frozen_copy(station), frozen_copy(vehicle)

    def tracks_m(self, times_s: ArrayLike) -> Floats:
        """[vehicle, time, xy]. NaN once a vehicle is expected to have left."""
        scene = self._outlook.at(np.array(times_s, dtype=float).ravel())
        is_there = scene.times_s <= scene.ends_s[:, None]
        return np.where(is_there[..., None], scene.tracks_m, np.nan)[: self.n_vehicles]

    def v2i_bps(self, station: ArrayLike, vehicle: ArrayLike, times_s: ArrayLike) -> Floats:
        """The rate [..., time] on the whole band, for stations and vehicles given as indices or index arrays [...]."""
        return _v2i_bps(self._outlook.at(np.array(times_s, dtype=float).ravel()), station, vehicle)

    def v2v_snr_db(self, relay: ArrayLike, owner: ArrayLike, times_s: ArrayLike) -> Floats:
        """The signal to noise ratio [..., time] between vehicles. It is -inf once either has left."""
        return _v2v_snr_db(self._outlook.at(np.array(times_s, dtype=float).ravel()), relay, owner)

    def v2v_bps(self, sinr_db: ArrayLike) -> Floats:
        """The rate [...] of the whole V2V band at an SINR."""
        return self.radio.v2v.bps(np.array(sinr_db, dtype=float, ndmin=1)).reshape(np.shape(sinr_db))

    def cell(self, station: int) -> Problem:
        """That station's members, as a cell's scheduler is given them. They are in the order of `ids`."""
        links = self._outlook.links(range(len(self.stations_m))[station])
        return Problem.of(
            links,
            ids=tuple(self.ids[member] for member in links.members.tolist()),
            time_s=self.time_s,
            seed=keyed.key(self.seed, links.station) >> 33,
            demand_bps=self.demand_bps,
            max_buffer_s=self.max_buffer_s,
            buffered_s=self.buffered_s[links.members],
            download_bits=self.download_bits[links.members],
            deadline_s=self.deadline_s[links.members],
            is_prediction=self._outlook.is_prediction,
        )


@dataclass(frozen=True, eq=False, repr=False)
class Now:
    """What `adjust` is given: the state at a slot's start, and links as they are measured then."""

    slot: int
    present: Flags
    """[vehicle]: who is still in the traffic."""
    received_bits: Floats
    """[vehicle], in the slot before. For slot 0, that is the last one of the period before."""
    buffered_s: Floats
    download_bits: Floats
    cargo: Cargo
    _scene: Scene
    """The true one, at that one instant."""

    def v2i_bps(self, station: ArrayLike, vehicle: ArrayLike) -> Floats:
        """The rate [...] on the whole band, with shadowing."""
        return _v2i_bps(self._scene, station, vehicle)[..., 0]

    def v2v_snr_db(self, relay: ArrayLike, owner: ArrayLike) -> Floats:
        """The signal to noise ratio [...], with shadowing."""
        return _v2v_snr_db(self._scene, relay, owner)[..., 0]


def _v2i_bps(scene: Scene, station: ArrayLike, vehicle: ArrayLike) -> Floats:
    """[..., time], at a scene's times."""
    i, j = np.broadcast_arrays(_indices(station, len(scene.stations.serving_m)), _indices(vehicle, scene.n_vehicles))
    rate_bps = scene.radio.v2i.bps(scene.v2i_sinr_db(i.ravel(), j.ravel())).reshape(*i.shape, len(scene.times_s))
    return np.where(scene.times_s <= scene.ends_s[j, None], rate_bps, 0.0)


def _v2v_snr_db(scene: Scene, relay: ArrayLike, owner: ArrayLike) -> Floats:
    """[..., time], at a scene's times."""
    i, j = np.broadcast_arrays(_indices(relay, scene.n_vehicles), _indices(owner, scene.n_vehicles))
    first, second, count = i.ravel(), j.ravel(), len(scene.times_s)
    parts = [scene.v2v_snr_db(first[part], second[part]) for part in chunks(len(first), CHUNK // count)]
    are_there = scene.times_s <= np.minimum(scene.ends_s[i], scene.ends_s[j])[..., None]
    return np.where(are_there, np.concatenate(parts, dtype=float).reshape(*i.shape, count), -np.inf)


def _indices(given: ArrayLike, count: int) -> Indices:
    """Negative ones are refused too: -1 stands for no station, and must not mean the last one."""
    indices = np.asarray(given)
    if indices.size and (indices.dtype.kind not in "iu" or indices.min() < 0 or indices.max() >= count):
        raise IndexError(
            f"these indices must be integers from 0 to {count - 1}, not {indices.min()} to {indices.max()}"
        )
    return indices.astype(np.intp, copy=False)


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a period really delivered under one scheduler, in one cell or in the whole network."""

    ids: tuple[str, ...]
    realized_bits: Floats
    """[vehicle]"""
    noncoop_bits: Floats
    """[vehicle]: what each would have got with no relaying."""
    _: KW_ONLY
    station: int | None = 0
    """None for the whole network."""
    time_s: float = 0.0
    """Of the snapshot at the period's start."""
    stall_s: Floats | None = None
    """[vehicle]: how long each stream stood still. In a run with no stream, all are 0."""
