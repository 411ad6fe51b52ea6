"""Where trips lose time, and the few places that hold most of that.

A stream loses the time for which it stalls. A download loses time wherever it is slower than it must be on average to
finish when it is due: at a quarter of that rate, it loses three quarters of each second.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from cosim.scenario.schema import Wants
from scheduler.arrays import Floats, length

_MOST_PLACES = 3
# A further place is named only if it holds this share of the lost time.
_LEAST_SHARE = 0.1
# A place's radius is the first of these that is at least so much of the traffic's extent.
_RADII_M = (100, 200, 500, 1000, 2000, 5000, 10_000, 20_000, 50_000)
_RADIUS_IN_EXTENT = 0.04
# The middles that are tried for a place are about a radius over this apart.
_TRIES_IN_A_RADIUS = 2


class Place(NamedTuple):
    """A circle in which much time is lost."""

    xy_m: Floats
    """[xy]: its middle."""
    radius_m: float
    share: float
    """Of all the lost time, from 0 to 1."""
    vehicles: int
    """How many lose time in it."""
    station: int
    """In whose cell most of its time is lost, or -1 for none."""


def stalls(rows: pd.DataFrame) -> pd.DataFrame:
    """The losses of streams, from rows of `vehicles.csv`: a table of `vehicle`, `station`, `x_m`, `y_m` and `lost_s`.

    A folder that is too old to say where a stall was has it at the snapshot.
    """
    rows = rows.assign(x_m=rows["stall_x_m"].fillna(rows["x_m"]), y_m=rows["stall_y_m"].fillna(rows["y_m"]))
    return _losses(rows, lost_s=rows["stall_s"])


def shortfalls(rows: pd.DataFrame, trips: pd.DataFrame, wants: Wants) -> pd.DataFrame:
    """The losses of the downloads of these rows of `trips.csv`, in the same form as `stalls`."""
    rows = rows.merge(trips[["vehicle", "start_s", "duration_s"]], on="vehicle")
    allowed_s = rows["duration_s"].clip(upper=wants.deadline_s)
    needed_bps = 8e6 * wants.download_mb / allowed_s + 1e6 * wants.rate_mbps
    left_s = rows["start_s"] + allowed_s - rows["time_s"]
    before_due_s = left_s.clip(upper=rows["active_s"]).where(rows["time_s"] >= rows["start_s"], 0)
    rate_bps = rows["realized_bits"] / rows["active_s"]
    return _losses(rows, lost_s=before_due_s.clip(lower=0) * (1 - rate_bps / needed_bps))


def _losses(rows: pd.DataFrame, lost_s: "pd.Series[float]") -> pd.DataFrame:
    return rows[["vehicle", "station", "x_m", "y_m"]].assign(lost_s=lost_s)[lost_s > 0]


def radius_for(extent_m: float) -> float:
    """The radius of a place, for traffic that spreads so far."""
    wanted_m = _RADIUS_IN_EXTENT * extent_m
    return float(next((radius_m for radius_m in _RADII_M if radius_m >= wanted_m), wanted_m))


def in_squares(losses: pd.DataFrame, side_m: float) -> tuple[Floats, Floats]:
    """The losses gathered in squares: each square's centre of lost time [square, xy], and that time [square]."""
    xy_m = losses[["x_m", "y_m"]].to_numpy(dtype=float)
    lost_s = losses["lost_s"].to_numpy(dtype=float)
    column, row = (xy_m // side_m).T
    _, square = np.unique(column + 1j * row, return_inverse=True)
    total_s = np.bincount(square, weights=lost_s)
    moments = np.column_stack([np.bincount(square, weights=lost_s * axis_m) for axis_m in xy_m.T])
    return moments / total_s[:, None], np.asarray(total_s, dtype=float)


def worst_places(losses: pd.DataFrame, radius_m: float) -> list[Place]:
    """The circle that holds the most lost time, then the one that holds the most of the rest, and so on."""
    all_lost_s = losses["lost_s"].sum()
    places: list[Place] = []
    while len(losses) and len(places) < _MOST_PLACES:
        middle_m = _worst_middle_m(losses, radius_m)
        is_within = length(losses[["x_m", "y_m"]].to_numpy(dtype=float) - middle_m) <= radius_m
        within = losses[is_within]
        share = float(within["lost_s"].sum() / all_lost_s)
        if places and share < _LEAST_SHARE:
            break
        by_station = within.groupby("station")["lost_s"].sum()
        station = int(by_station.index.to_numpy()[by_station.argmax()])
        places.append(Place(middle_m, radius_m, share, vehicles=within["vehicle"].nunique(), station=station))
        losses = losses[~is_within]
    return sorted(places, key=lambda place: -place.share)


def _worst_middle_m(losses: pd.DataFrame, radius_m: float) -> Floats:
    """The middle [xy] of about the best circle. It lies where time is lost, so on a road."""
    centres_m, lost_s = in_squares(losses, side_m=radius_m / _TRIES_IN_A_RADIUS)
    distances_m = length(centres_m[:, None] - centres_m)
    # Nearer squares count for more, which puts the circle's middle on the worst spot and not merely round it.
    closeness = np.clip(1 - (distances_m / radius_m) ** 2, 0, None)
    return np.asarray(centres_m[np.argmax(closeness @ lost_s)])
