"""Checks the arrays from which a user builds a `Problem` or a `Network` with no traffic, and makes a scene of them."""

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from scheduler.arrays import Floats, Point, checked_array, filled_headings_deg, interpolate, length
from scheduler.demand import Demand
from scheduler.radio.bands import Radio, preset_like
from scheduler.radio.blockage import CAR_SIZE_M
from scheduler.radio.buildings import Buildings
from scheduler.radio.channel import Channel
from scheduler.radio.membership import best_stations
from scheduler.radio.path_loss import require_mast
from scheduler.radio.paths import Surroundings
from scheduler.radio.scene import Scene, time_grid
from scheduler.radio.stations import Stations


class Bodies(NamedTuple):
    """Some vehicles' tracks [vehicle, time, xy], sizes [vehicle, (length, width, height)] and headings [vehicle]."""

    tracks_m: Floats
    size_m: Floats
    heading_deg: Floats


class Progress(NamedTuple):
    """How far each vehicle's demand has come at the snapshot. All are [vehicle], and as in a `Network`."""

    buffered_s: Floats
    download_bits: Floats
    deadline_s: Floats


def straight_tracks(position_m: ArrayLike, velocity_mps: ArrayLike, period_s: float) -> tuple[Floats, Floats]:
    """Tracks [vehicle, time, xy] and their times [time], from positions and constant velocities [vehicle, xy]."""
    position = np.array(position_m, dtype=float)
    velocity = np.array(velocity_mps, dtype=float)
    if position.shape[1:] != (2,) or velocity.shape != position.shape:
        raise ValueError("position_m and velocity_mps must both have shape (vehicles, 2)")
    times_s = time_grid(period_s)
    return position[:, None] + velocity[:, None] * times_s[:, None], times_s


def times_by_hand(times_s: ArrayLike) -> Floats:
    """A copy of a period's times [time], or a ValueError unless they rise from 0."""
    times = np.array(times_s, dtype=float)
    is_list = times.ndim == 1 and len(times) >= 2
    if not (is_list and times[0] == 0 and np.isfinite(times).all() and (np.diff(times) > 0).all()):
        raise ValueError("times_s must rise from 0 to the period's end")
    return times


def bodies_by_hand(
    n_times: int, tracks_m: ArrayLike | None, size_m: ArrayLike | None, heading_deg: ArrayLike | None, prefix: str = ""
) -> Bodies:
    """By default, vehicles are cars that face the way of their first move. Errors put `prefix` before a keyword."""
    given = np.array([] if tracks_m is None else tracks_m, dtype=float, ndmin=1)
    count = len(given)
    tracks = checked_array(f"{prefix}tracks_m", given, (count, n_times, 2))
    if size_m is None:
        size_m = np.tile(CAR_SIZE_M, (count, 1))
    size = checked_array(f"{prefix}size_m", size_m, (count, 3))
    if (size <= 0).any():
        raise ValueError(f"{prefix}size_m must be above 0")
    if heading_deg is None:
        heading_deg = _first_headings_deg(tracks)
    return Bodies(tracks, size, checked_array(f"{prefix}heading_deg", heading_deg, (count,)))


def _first_headings_deg(tracks_m: Floats) -> Floats:
    moves_m = np.diff(tracks_m, axis=1)
    first_step = (length(moves_m) > 0).argmax(axis=1)
    first_move_m = moves_m[np.arange(len(tracks_m)), first_step]
    is_moving = length(first_move_m) > 0
    bearing_deg = np.degrees(np.arctan2(first_move_m[:, 0], first_move_m[:, 1])) % 360
    return filled_headings_deg(tracks_m[:, 0], np.where(is_moving, bearing_deg, np.nan), is_moving)


def channel_by_hand(
    *,
    radio: Radio | None,
    stations: Stations | None,
    stations_m: ArrayLike,
    interferers_m: Iterable[Point],
    height_m: float | None,
    radius_m: float | None,
    shared_band: bool,
    buildings: Buildings | None,
) -> Channel:
    """The mean channel, from the keywords of `Network.from_snapshot`. A preset that suits the radio fills the gaps."""
    radio = radio or Radio()
    surroundings = Surroundings(buildings=buildings)
    if stations is not None:
        return Channel(radio, stations, surroundings)
    usual = preset_like(radio.v2i)
    above_vehicles_m = usual.height_m if height_m is None else height_m
    require_mast(radio.v2i.path_loss, above_vehicles_m, "height_m")
    interferers = list(interferers_m)
    stations = Stations.alike(
        radio.v2i,
        serving_m=checked_array("stations_m", stations_m, (max(np.size(stations_m) // 2, 1), 2)),
        interferers_m=checked_array("interferers_m", interferers, (len(interferers), 2)),
        above_vehicles_m=above_vehicles_m,
        radius_m=usual.radius_m if radius_m is None else radius_m,
        shared_band=shared_band,
    )
    return Channel(radio, stations, surroundings)


def scene_by_hand(
    channel: Channel,
    times_s: Floats,
    equipped: Bodies,
    can_relay: ArrayLike | None,
    others: Bodies | None = None,
    station: int | None = None,
) -> Scene:
    """A scene in which nobody leaves, and tracks go straight on after their last time.

    Parameters
    ----------
    channel : Channel
    times_s : array [time]
    equipped : Bodies
        The vehicles that have a radio.
    can_relay : array of bool [vehicle], or None
        Which of those are willing to relay. None stands for all.
    others : Bodies, optional
        The vehicles that only block.
    station : int, optional
        The station whose members they all are. By default each has its best one.
    """
    groups = [equipped] if others is None else [equipped, others]
    tracks_m = np.concatenate([group.tracks_m for group in groups])
    n_equipped = len(equipped.tracks_m)
    if can_relay is None:
        can_relay = np.ones(n_equipped)
    return Scene(
        channel=channel,
        times_s=times_s,
        motion=partial(interpolate, tracks_m, times_s),
        ends_s=np.full(len(tracks_m), np.inf),
        size_m=np.concatenate([group.size_m for group in groups]),
        heading_deg=np.concatenate([group.heading_deg for group in groups]),
        station_of=best_stations(channel, tracks_m[:, 0]) if station is None else np.full(len(tracks_m), station),
        can_relay=checked_array("can_relay", can_relay, (n_equipped,)) != 0,
    )


def ids_by_hand(ids: Iterable[str] | None, n_vehicles: int) -> tuple[str, ...]:
    """The vehicles' names, which by default are their numbers."""
    names = tuple(map(str, range(n_vehicles) if ids is None else ids))
    if len(names) != n_vehicles:
        raise ValueError(f"there are {len(names)} ids for {n_vehicles} tracks")
    return names


def check_stream(demand_bps: float, max_buffer_s: float) -> None:
    """Raise a ValueError unless these are a stream's rate and the size of its buffer."""
    if not (0 <= demand_bps < np.inf and 0 < max_buffer_s < np.inf):
        raise ValueError("demand_bps must not be negative, max_buffer_s must be above 0, and both must be finite")


def progress_by_hand(
    n_vehicles: int, buffered_s: ArrayLike, download_bits: ArrayLike, deadline_s: ArrayLike
) -> Progress:
    """Each is an array [vehicle], or one number for all vehicles. Only a deadline may be infinite."""

    def for_each(name: str, given: ArrayLike, may_be_infinite: bool = False) -> Floats:
        values = np.full(n_vehicles, given, dtype=float) if np.ndim(given) == 0 else np.array(given, dtype=float)
        checked_array(name, values.clip(max=0) if may_be_infinite else values, (n_vehicles,))
        if (values < 0).any():
            raise ValueError(f"{name} must not be negative")
        return values

    return Progress(
        buffered_s=for_each("buffered_s", buffered_s),
        download_bits=for_each("download_bits", download_bits),
        deadline_s=for_each("deadline_s", deadline_s, may_be_infinite=True),
    )


def demand_by_hand(demand_bps: float, max_buffer_s: float, progress: Progress) -> Demand:
    """One stream for all vehicles, and the downloads that are left. With neither, demand is endless."""
    return Demand.of(
        len(progress.buffered_s),
        rate_bps=demand_bps,
        initial_s=progress.buffered_s,
        max_buffer_s=max_buffer_s,
        download_size_bits=progress.download_bits,
        download_within_s=progress.deadline_s,
        is_endless=not (demand_bps or progress.download_bits.any()),
    )
