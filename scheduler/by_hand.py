"""Checks the arrays from which a user builds a `Problem` or a `Network` with no traffic, and makes a scene of them."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scheduler.arrays import Floats, Point, checked_array, filled_headings_deg, interpolate, length
from scheduler.radio.bands import Radio, preset_like
from scheduler.radio.blockage import CAR_SIZE_M
from scheduler.radio.buildings import Buildings
from scheduler.radio.path_loss import require_mast
from scheduler.radio.scene import Scene, Stations, time_grid

Bodies = tuple[ArrayLike | None, ArrayLike | None, ArrayLike | None]
"""Some vehicles' tracks, sizes and headings."""


def straight_tracks(position_m: ArrayLike, velocity_mps: ArrayLike, period_s: float) -> tuple[Floats, Floats]:
    """Tracks [vehicle, time, xy] and their times."""
    position, velocity = np.array(position_m, dtype=float), np.array(velocity_mps, dtype=float)
    if position.shape[1:] != (2,) or velocity.shape != position.shape:
        raise ValueError("position_m and velocity_mps must both have shape (vehicles, 2)")
    times_s = time_grid(period_s)
    return position[:, None] + velocity[:, None] * times_s[:, None], times_s


def scene_by_hand(
    bodies: Mapping[str, Bodies],
    times_s: ArrayLike,
    stations_m: ArrayLike,
    interferers_m: Iterable[Point],
    radio: Radio | None,
    height_m: float | None,
    radius_m: float | None,
    can_relay: ArrayLike | None,
    buildings: Buildings | None,
) -> Scene:
    """`bodies` are by the prefix of their keywords: "" for the vehicles with a radio. Tracks go straight on."""
    times, radio = np.array(times_s, dtype=float), radio or Radio()
    if times.ndim != 1 or len(times) < 2 or times[0] != 0 or not np.all(np.isfinite(times[1:]) & (np.diff(times) > 0)):
        raise ValueError("times_s must rise from 0 to the period's end")
    groups = [_checked_bodies(prefix, len(times), *given) for prefix, given in bodies.items()]
    tracks_m, size_m, heading_deg = map(np.concatenate, zip(*groups, strict=True))
    usual, n, others = preset_like(radio.v2i), len(groups[0][0]), list(interferers_m)
    stations = Stations(
        checked_array("stations_m", stations_m, (max(np.size(stations_m) // 2, 1), 2)),
        checked_array("interferers_m", others, (len(others), 2)),
        usual.height_m if height_m is None else height_m,
        usual.radius_m if radius_m is None else radius_m,
    )
    require_mast(radio.v2i.path_loss, stations.height_m, "height_m")
    willing = np.ones(n, dtype=bool) if can_relay is None else checked_array("can_relay", can_relay, (n,)) != 0
    motion, nowhere = partial(interpolate, tracks_m, times), np.zeros(len(tracks_m), np.intp)
    scene = Scene(radio, stations, times, motion, np.full(len(nowhere), np.inf), size_m, heading_deg, nowhere, willing)
    scene = replace(scene, buildings=buildings)
    return scene if radius_m == np.inf and scene.is_one_cell else replace(scene, station_of=scene.best_stations())


def _checked_bodies(
    prefix: str, n_times: int, tracks_m: ArrayLike | None, size_m: ArrayLike | None, heading_deg: ArrayLike | None
) -> tuple[Floats, Floats, Floats]:
    """By default they are cars that face the way of their first move."""
    given = np.array([] if tracks_m is None else tracks_m, dtype=float, ndmin=1)
    tracks, n = checked_array(f"{prefix}tracks_m", given, (len(given), n_times, 2)), len(given)
    size = checked_array(f"{prefix}size_m", np.tile(CAR_SIZE_M, (n, 1)) if size_m is None else size_m, (n, 3))
    if (size <= 0).any():
        raise ValueError(f"{prefix}size_m must be above 0")
    if heading_deg is None:
        moves_m = np.diff(tracks, axis=1)
        first_m = moves_m[np.arange(n), (length(moves_m) > 0).argmax(axis=1)]
        bearing_deg = np.where(length(first_m) > 0, np.degrees(np.arctan2(*first_m.T)) % 360, np.nan)
        heading_deg = filled_headings_deg(tracks[:, 0], bearing_deg, length(first_m) > 0)
    return tracks, size, checked_array(f"{prefix}heading_deg", heading_deg, (n,))


def ids_by_hand(ids: Iterable[str] | None, n: int) -> tuple[str, ...]:
    names = tuple(map(str, range(n) if ids is None else ids))
    if len(names) != n:
        raise ValueError(f"there are {len(names)} ids for {n} tracks")
    return names


def demand_by_hand(
    n: int,
    demand_bps: float,
    max_buffer_s: float,
    buffered_s: ArrayLike,
    download_bits: ArrayLike,
    deadline_s: ArrayLike,
) -> dict[str, Any]:
    """One number stands for all vehicles."""
    if not (0 <= demand_bps < np.inf and 0 < max_buffer_s < np.inf):
        raise ValueError("demand_bps must not be negative, max_buffer_s must be above 0, and both must be finite")
    facts: dict[str, Any] = {"demand_bps": demand_bps, "max_buffer_s": max_buffer_s}
    for name, given in {"buffered_s": buffered_s, "download_bits": download_bits, "deadline_s": deadline_s}.items():
        facts[name] = np.full(n, given, dtype=float) if np.ndim(given) == 0 else np.array(given, dtype=float)
        checked_array(name, facts[name].clip(max=0) if name == "deadline_s" else facts[name], (n,))
        if (facts[name] < 0).any():
            raise ValueError(f"{name} must not be negative")
    return facts
