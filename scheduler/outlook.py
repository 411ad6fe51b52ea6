"""A scene as schedulers may look at it: cell by cell, link by link, and at any times."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from scheduler.arrays import Floats, Indices, chunks, interpolate
from scheduler.links import Links
from scheduler.radio import uplink, uplink_sinr
from scheduler.radio.positions import CHUNK
from scheduler.radio.scene import Scene
from scheduler.stopwatch import Stopwatch
from scheduler.transmissions import ROUNDING

MAX_AHEAD_S = 3600.0


class Outlook:
    """All schedulers of a period share it, and so share the work on its rates.

    Parameters
    ----------
    scene : Scene
        What they are told of the period.
    truth : Scene
        The true one. Schedulers learn only its snapshot.
    until : function, optional
        For a prediction: it gives the same scene, predicted for that many seconds.
    """

    def __init__(self, scene: Scene, truth: Scene, until: Callable[[float], Scene] | None = None) -> None:
        self.scene = scene
        self.truth = truth
        self.is_prediction = until is not None
        self.stopwatch = Stopwatch()
        self._until = until
        self._longest = scene
        self._latest = scene
        self._links: dict[int, Links] = {}

    def links(self, station: int) -> Links:
        """The links of that station's members."""
        if station not in self._links:
            self._links[station] = Links(self.scene, station, self.stopwatch)
        return self._links[station]

    def at(self, times_s: ArrayLike) -> tuple[Scene, Indices | slice]:
        """The scene at any seconds after the snapshot, in any order.

        Returns
        -------
        scene : Scene
            A scene's times must rise, so it has each distinct time once.
        as_asked : array of int [time], or slice
            Where the times that were asked for are among the scene's.
        """
        asked_s = np.array(times_s, dtype=float).ravel()
        if not (asked_s.size and np.all((asked_s >= 0) & (asked_s <= MAX_AHEAD_S))):
            raise ValueError(f"times_s must be seconds after the snapshot, from 0 to {MAX_AHEAD_S:g}")
        if (np.diff(asked_s) > 0).all():
            return self._at_rising(asked_s), slice(None)
        rising_s, as_asked = np.unique(asked_s, return_inverse=True)
        return self._at_rising(rising_s), as_asked

    def interference(self, times_s: Floats, is_steady: bool) -> Floats:
        """The uplink's interference [station, time] if all cells use equal shares, in units of the noise.

        During the period it grows, as members drive into other cells and raise their power. After the period it is
        the snapshot's again, since they will have been handed over by then. A steady one is always the snapshot's.
        """
        known_s = self.scene.times_s
        in_period = uplink_sinr.assumed_interference(self.scene)
        at_times = interpolate(in_period[..., None], known_s, times_s)[..., 0]
        return np.where(is_steady | (times_s > known_s[-1]), in_period[:, :1], at_times)

    def _at_rising(self, times_s: Floats) -> Scene:
        last_s = float(times_s[-1])
        predicted_s = self._longest.times_s[-1]
        if self._until and last_s > predicted_s:
            # Doubling keeps the predictor's calls few, when a scheduler asks for ever later times.
            self._longest = self._until(max(last_s, min(2 * predicted_s, MAX_AHEAD_S)))
        if not np.array_equal(times_s, self._latest.times_s):
            is_within_period = last_s <= self.scene.times_s[-1]
            self._latest = replace(self.scene if is_within_period else self._longest, times_s=times_s)
        return self._latest


def v2i_sinr_db(
    scene: Scene, station: ArrayLike, vehicle: ArrayLike, share: ArrayLike, interference: Callable[[Floats], Floats]
) -> Floats:
    """The SINR [..., time] at a scene's times, for a user's indices and shares [...].

    It is -inf once the vehicle has left. Only the uplink asks for the `interference` [station, time] at those times.
    """
    shares = checked_shares(share)
    stations, vehicles = _checked_links(scene, station, vehicle)
    is_there = scene.times_s <= scene.ends_s[vehicles, None]
    shape = np.broadcast_shapes(is_there.shape, (*shares.shape, 1))
    if not scene.radio.is_uplink:
        sinr_db = scene.v2i_sinr_db(stations.ravel(), vehicles.ravel()).reshape(is_there.shape)
        return np.where(np.broadcast_to(is_there, shape), sinr_db, -np.inf)

    # A link's loss is worked out once, however many shares are asked for.
    loss_db = v2i_loss_db(scene, stations, vehicles)
    link_station = np.broadcast_to(stations, shape[:-1]).ravel()
    sinr_db = uplink.sinr_db(
        scene.channel,
        link_station,
        loss_db=np.broadcast_to(loss_db, shape).reshape(-1, shape[-1]),
        share=np.broadcast_to(shares, shape[:-1]).reshape(-1, 1),
        interference=interference(scene.times_s)[link_station],
    )
    return np.where(is_there, sinr_db.reshape(shape), -np.inf)


def v2i_loss_db(scene: Scene, station: ArrayLike, vehicle: ArrayLike) -> Floats:
    """The loss [..., time] at a scene's times, antennas included, for a user's indices [...]."""
    stations, vehicles = _checked_links(scene, station, vehicle)
    loss_db = uplink_sinr.asked_loss_db(scene, stations.ravel(), vehicles.ravel())
    return loss_db.reshape(*stations.shape, len(scene.times_s))


def full_power_share(scene: Scene, station: ArrayLike, vehicle: ArrayLike) -> Floats:
    """The share [..., time] on which a vehicle reaches its most power, for a user's indices [...]."""
    stations, vehicles = _checked_links(scene, station, vehicle)
    shape = (*stations.shape, len(scene.times_s))
    if not scene.radio.is_uplink:
        return np.full(shape, np.inf)
    loss_db = uplink_sinr.asked_loss_db(scene, stations.ravel(), vehicles.ravel())
    return uplink.full_power_share(scene.channel, stations.ravel(), loss_db).reshape(shape)


def v2i_bps_at(scene: Scene, station: ArrayLike, sinr_db: ArrayLike) -> Floats:
    """The rate [...] on the whole bands of a user's stations [...], at an SINR [...]."""
    stations, levels_db = np.broadcast_arrays(
        checked_indices(station, scene.stations.n_serving), np.asarray(sinr_db, dtype=float)
    )
    return scene.channel.v2i_bps(stations.ravel(), levels_db.reshape(-1, 1)).reshape(stations.shape)


def v2v_snr_db(scene: Scene, relay: ArrayLike, owner: ArrayLike) -> Floats:
    """The SNR [..., time] at a scene's times, for a user's indices [...]. It is -inf once either vehicle has left."""
    relays, owners = np.broadcast_arrays(
        checked_indices(relay, scene.n_vehicles), checked_indices(owner, scene.n_vehicles)
    )
    first = relays.ravel()
    second = owners.ravel()
    n_times = len(scene.times_s)
    parts_db = [scene.v2v_snr_db(first[part], second[part]) for part in chunks(len(first), CHUNK // n_times)]
    snr_db = np.concatenate(parts_db, dtype=float).reshape(*relays.shape, n_times)
    are_there = scene.times_s <= np.minimum(scene.ends_s[relays], scene.ends_s[owners])[..., None]
    return np.where(are_there, snr_db, -np.inf)


def _checked_links(scene: Scene, station: ArrayLike, vehicle: ArrayLike) -> tuple[Indices, Indices]:
    stations, vehicles = np.broadcast_arrays(
        checked_indices(station, scene.stations.n_serving), checked_indices(vehicle, scene.n_vehicles)
    )
    return stations, vehicles


def checked_shares(given: ArrayLike) -> Floats:
    """A user's shares of a band, or a ValueError."""
    shares = np.asarray(given, dtype=float)
    is_in_range = (shares >= -ROUNDING) & (shares <= 1 + ROUNDING)
    if not is_in_range.all():
        raise ValueError(f"share must be from 0 to 1, not {shares[~is_in_range][0]:g}")
    return shares


def checked_indices(given: ArrayLike, count: int) -> Indices:
    """A user's indices, or an IndexError. Negative ones are refused too: -1 stands for no station, not the last one."""
    indices = np.asarray(given)
    if indices.size and (indices.dtype.kind not in "iu" or indices.min() < 0 or indices.max() >= count):
        raise IndexError(
            f"these indices must be integers from 0 to {count - 1}, not {indices.min()} to {indices.max()}"
        )
    return indices.astype(np.intp, copy=False)
