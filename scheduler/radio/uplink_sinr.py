"""The uplink in a scene: the loss of given links, and the SINR of the vehicles that send in some rows."""

from collections.abc import Callable
from functools import wraps
from typing import NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from scheduler.arrays import Flags, Floats, Indices, chunks, frozen, row_sums, sums
from scheduler.radio import uplink
from scheduler.radio.path_loss import ANTENNA_HEIGHT_M
from scheduler.radio.positions import CHUNK, Antennas
from scheduler.radio.rates import linear
from scheduler.radio.scene import Scene
from scheduler.radio.stations import OUTSIDE
from scheduler.radio.uplink_interference import Neighbours, OnAir, at_stations
from scheduler.transmissions import V2IRows

_Owner = TypeVar("_Owner")
_Answer = TypeVar("_Answer")


def _kept(function: Callable[[_Owner], _Answer]) -> Callable[[_Owner], _Answer]:
    """Keep a function's answer for as long as its one argument lives. The answer must not refer to that."""
    answers: WeakKeyDictionary[_Owner, _Answer] = WeakKeyDictionary()

    @wraps(function)
    def once(owner: _Owner) -> _Answer:
        if owner not in answers:
            answers[owner] = function(owner)
        return answers[owner]

    return once


_neighbours = _kept(Neighbours.of)


def loss_db(
    scene: Scene, station: Indices, vehicle: Indices, samples: Indices | None = None, *, is_single: bool = False
) -> Floats:
    """The loss [link, time] from vehicles to stations, at `samples` [link, time] or else at all times."""
    n_times = len(scene.times_s) if samples is None else samples.shape[1]
    parts_db = []
    for part in chunks(len(vehicle), CHUNK // n_times):
        own_samples = None if samples is None else samples[part]
        antennas = Antennas(scene.positions, vehicle[part], own_samples, ANTENNA_HEIGHT_M, is_single)
        parts_db.append(uplink.loss_db(scene.channel, station[part], scene.channel.v2i_snr_db(station[part], antennas)))
    return np.concatenate(parts_db)


@_kept
def _latest_loss_db(_scene: Scene) -> dict[bytes, Floats]:
    return {}


def asked_loss_db(scene: Scene, station: Indices, vehicle: Indices) -> Floats:
    """The loss [link, time] at all times. The latest answer is kept, since schedulers ask several things of a link."""
    latest = _latest_loss_db(scene)
    links = station.tobytes() + vehicle.tobytes()
    if links not in latest:
        latest.clear()
        latest[links] = loss_db(scene, station, vehicle)
    return latest[links].copy()


def equal_rows(scene: Scene) -> V2IRows:
    """A row for each member, in which it has an equal share of its own station's band."""
    members = np.flatnonzero(scene.station_of[: scene.n_vehicles] != OUTSIDE)
    station = scene.station_of[members]
    counts = np.bincount(station).tolist()
    shares = np.array([scene.channel.radio_of(one).v2i_share(count) for one, count in enumerate(counts)])
    return V2IRows(station=station, receiver=members, share=shares[station])


@_kept
def serving_loss_db(scene: Scene) -> Floats:
    """The loss [vehicle, time] from each member to its own station. It is infinite for the others."""
    members = np.flatnonzero(scene.station_of[: scene.n_vehicles] != OUTSIDE)
    losses_db = np.full((scene.n_vehicles, len(scene.times_s)), np.inf)
    losses_db[members] = loss_db(scene, scene.station_of[members], members)
    return frozen(losses_db)


class _Links(NamedTuple):
    """A link for each vehicle that sends in a slot, with all its rows together. They are sorted by slot and station."""

    slot: Indices
    station: Indices
    vehicle: Indices
    share: Floats
    """[link, time or 1]: over which it spreads its power."""
    is_on_air: Flags
    """[link, time]"""
    loss_db: Floats
    """[link, time]"""
    of_row: Indices
    """[row]: each row's link."""


@_kept
def _equal_links(scene: Scene) -> _Links:
    rows = equal_rows(scene)
    return _links_of(scene, rows, np.full(len(rows), -np.inf), _all_samples(scene))


@_kept
def assumed_interference(scene: Scene) -> Floats:
    """The interference [station, time] if all members send on equal shares, in units of the noise with its rise."""
    interference: Floats = _interference(scene, _equal_links(scene), _all_samples(scene))[0]
    return frozen(interference)


class RowSinr(NamedTuple):
    """The SINR of the vehicles that send in some rows."""

    station: Indices
    """[link]"""
    sinr_db: Floats
    """[link, time]"""
    link_of_row: Indices
    """[row]"""
    interference: Floats
    """[slot, station, time], in units of the noise with its rise."""


def row_sinr(scene: Scene, rows: V2IRows, from_s: Floats, samples: Indices, cells_apart: bool) -> RowSinr:
    """The SINR under the interference of these same rows.

    Parameters
    ----------
    scene : Scene
    rows : V2IRows
        All that is sent to any station in these slots. Each `receiver` is the vehicle that sends.
    from_s : array [row]
        Each is on the air after this time, until its vehicle leaves.
    samples : array of int [slot, time]
        The scene's times from each slot's start to its end.
    cells_apart : bool
        If true, each cell takes the others to use equal shares, whatever their rows are.
    """
    links = _links_of(scene, rows, from_s, samples)
    if cells_apart or _are_equal_shares(scene, links, samples):
        interference = np.moveaxis(assumed_interference(scene)[:, samples], 0, 1)
    else:
        interference = _interference(scene, links, samples)
    heard = interference[links.slot, links.station] if interference.any() else 0.0
    sinr_db = uplink.sinr_db(scene.channel, links.station, links.loss_db, links.share, heard)
    return RowSinr(links.station, sinr_db, links.of_row, interference)


def _all_samples(scene: Scene) -> Indices:
    return np.arange(len(scene.times_s))[None]


def _links_of(scene: Scene, rows: V2IRows, from_s: Floats, samples: Indices) -> _Links:
    codes = (rows.slot * scene.stations.n_serving + rows.station) * scene.n_vehicles + rows.receiver
    _, first_row, of_row = np.unique(codes, return_index=True, return_inverse=True)
    slot = rows.slot[first_row]
    station = rows.station[first_row]
    vehicle = rows.receiver[first_row]
    times_s = scene.times_s[samples]

    share = sums(of_row, rows.share)[:, None]
    is_on_air = times_s[slot] <= scene.ends_s[vehicle, None]
    if (from_s >= times_s[rows.slot, 0]).any():
        has_begun = times_s[rows.slot] > from_s[:, None]
        share_so_far = row_sums(of_row, has_begun * rows.share[:, None], len(slot))
        is_on_air &= share_so_far > 0
        share = np.where(share_so_far > 0, share_so_far, share)

    is_whole_period = samples.shape[1] == len(scene.times_s)
    if is_whole_period and (station == scene.station_of[vehicle]).all():
        losses_db = serving_loss_db(scene)[vehicle]
    else:
        losses_db = loss_db(scene, station, vehicle, samples[slot])
    return _Links(slot, station, vehicle, share, is_on_air, losses_db, of_row)


def _are_equal_shares(scene: Scene, links: _Links, samples: Indices) -> bool:
    """Every scheduler is compared with equal shares, so their interference is kept."""
    if samples.shape[1] != len(scene.times_s):
        return False
    equal = _equal_links(scene)
    names = ("vehicle", "station", "share", "is_on_air")
    return all(np.array_equal(getattr(links, name), getattr(equal, name)) for name in names)


def _interference(scene: Scene, links: _Links, samples: Indices) -> Floats:
    """[slot, station, time]"""
    neighbours = _neighbours(scene.stations)
    shape = (len(samples), scene.stations.n_serving)
    if not len(neighbours.station):
        return np.zeros((*shape, samples.shape[1]))
    block_mw = uplink.mean_block_mw(scene.channel, links.station, links.loss_db, links.share) * links.is_on_air
    noise_dbm = scene.radio.uplink.noise_dbm

    def gains(station: Indices, sender: Indices, after_start: Indices) -> Floats:
        is_every_time = len(after_start) == len(scene.times_s)
        own_samples = None if is_every_time else (samples[links.slot[sender], 0] + after_start[:, None]).T
        return linear(-noise_dbm - loss_db(scene, station, links.vehicle[sender], own_samples, is_single=True))

    senders = OnAir(links.slot, links.station, block_mw)
    return at_stations(neighbours, senders, gains, shape, scene.times_s[samples[0]], scene.channel.is_smooth)
