"""Which station served each piece of road, and at what SINR.

Both come from the stored snapshots, so they hold all that decided them in the run: sectors, buildings, shadowing and
the balancing between carriers. A road on which no vehicle was seen has no pieces.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from cosim.report.ground import Ground, shapes_within, widened
from cosim.report.traffic import Traffic
from scheduler.arrays import Floats, Indices, length, ranges

# A map has about this many pieces across, which is a few pixels for each.
_PIECES_ACROSS = 250
_SHORTEST_PIECE_M = 10.0
# A piece on which no vehicle was at a snapshot takes after the nearest one, up to half of the usual way that a vehicle
# drives in a period, but within these bounds.
_LEAST_REACH_M = 25.0
_MOST_REACH_M = 150.0
# A trace has no lanes, so tracks stand in. Of those that share a square of this many pieces' length, one is kept.
_SQUARE_IN_PIECES = 0.25
# Paul Tol's, for colour-blind readers.
_STATION_COLORS = ("#4477aa", "#ee7733", "#228833", "#aa3377", "#33bbee", "#ccbb44", "#332288", "#cc6677")
# Two stations are neighbours if a piece of one is among so many nearest to a piece of the other.
_NEAREST_PIECES = 8


class Coverage(NamedTuple):
    """Short straight pieces of the roads that were driven."""

    pieces_m: Floats
    """[piece, (start, end), xy]"""
    station: Indices
    """[piece]: the station to which most vehicles there belonged, or -1 if most were in no cell."""
    sinr_db: Floats
    """[piece]: the mean of their SINRs in dB, each from its own station. NaN where none is known."""


def coverage_of(traffic: Traffic, ground: Ground) -> Coverage:
    """The coverage of a run's roads. It is the same under every scheduler."""
    snapshots = traffic.snapshots
    seen_m = snapshots[["x_m", "y_m"]].to_numpy(dtype=float)
    steps_m = _steps_m(traffic)
    piece_m = max(ground.extent_m / _PIECES_ACROSS, _SHORTEST_PIECE_M)
    pieces_m = _pieces_of_lanes(ground, piece_m) if ground.lanes_m else _pieces_of_tracks(steps_m, piece_m)
    if not len(pieces_m):
        return Coverage(pieces_m, station=np.zeros(0, np.intp), sinr_db=np.zeros(0))

    piece, snapshot = _witnesses(pieces_m.mean(axis=1), seen_m, reach_m=max(_reach_m(steps_m), piece_m))
    # The results start with the first scheduler's rows, which are in the order of the snapshots.
    sinr_db = traffic.results["sinr_db"].to_numpy(dtype=float)
    seen = pd.DataFrame({"piece": piece, "station": snapshots["station"].to_numpy()[snapshot]})
    votes = seen.groupby(["piece", "station"]).size().reset_index(name="votes")
    winners = votes.sort_values(["piece", "votes"], kind="stable").drop_duplicates("piece", keep="last")
    return Coverage(
        pieces_m=pieces_m[winners["piece"]],
        station=winners["station"].to_numpy(dtype=np.intp),
        sinr_db=pd.Series(sinr_db[snapshot]).groupby(piece).mean().to_numpy(dtype=float),
    )


def _steps_m(traffic: Traffic) -> Floats:
    """[step, (start, end), xy]: from each known point of a period's track to the next."""
    points_m = traffic.points[["x_m", "y_m"]].to_numpy(dtype=float)
    is_same_track = np.diff(traffic.points["row"].to_numpy()) == 0
    steps_m: Floats = np.stack([points_m[:-1], points_m[1:]], axis=1)[is_same_track]
    return steps_m


def _reach_m(steps_m: Floats) -> float:
    if not len(steps_m):
        return _LEAST_REACH_M
    usual_step_m = np.median(length(steps_m[:, 1] - steps_m[:, 0]))
    return float(np.clip(usual_step_m / 2, _LEAST_REACH_M, _MOST_REACH_M))


def _pieces_of_lanes(ground: Ground, piece_m: float) -> Floats:
    lanes_m = shapes_within(widened(ground.corners_m, _MOST_REACH_M), ground.lanes_m)
    stretches_m = [np.stack([lane_m[:-1], lane_m[1:]], axis=1) for lane_m in lanes_m]
    return _cut(np.concatenate([np.zeros((0, 2, 2)), *stretches_m]), piece_m)


def _pieces_of_tracks(steps_m: Floats, piece_m: float) -> Floats:
    pieces_m = _cut(steps_m, piece_m)
    squares = pd.DataFrame(pieces_m.mean(axis=1) // (_SQUARE_IN_PIECES * piece_m))
    return pieces_m[~squares.duplicated().to_numpy()]


def _cut(stretches_m: Floats, piece_m: float) -> Floats:
    """Straight stretches [stretch, (start, end), xy], each in equal pieces of at most this length."""
    along_m = stretches_m[:, 1] - stretches_m[:, 0]
    counts = np.ceil(length(along_m) / piece_m).astype(np.intp)
    stretch, place_in_stretch = ranges(np.zeros_like(counts), counts)
    step_m = along_m[stretch] / counts[stretch, None]
    start_m = stretches_m[stretch, 0] + place_in_stretch[:, None] * step_m
    return np.stack([start_m, start_m + step_m], axis=1)


def _witnesses(middles_m: Floats, seen_m: Floats, reach_m: float) -> tuple[Indices, Indices]:
    """Pairs of a piece and a snapshot that tells of it, as two arrays [pair].

    Each snapshot tells of its nearest piece. A piece that gets none in this way asks its nearest snapshot.
    """
    to_piece_m, nearest_piece = KDTree(middles_m).query(seen_m, distance_upper_bound=reach_m)
    on_a_piece = np.flatnonzero(np.isfinite(to_piece_m))
    seen_pieces = np.asarray(nearest_piece)[on_a_piece]
    unseen_pieces = np.setdiff1d(np.arange(len(middles_m)), seen_pieces)
    to_snapshot_m, nearest_snapshot = KDTree(seen_m).query(middles_m[unseen_pieces], distance_upper_bound=reach_m)
    is_in_reach = np.isfinite(to_snapshot_m)
    piece = np.append(seen_pieces, unseen_pieces[is_in_reach])
    snapshot = np.append(on_a_piece, np.asarray(nearest_snapshot)[is_in_reach])
    return piece, snapshot


def station_colors(coverage: Coverage, n_stations: int) -> list[str]:
    """A colour for each station. Those whose roads meet get different ones, as far as the colours last."""
    contacts = _contacts(coverage, n_stations)
    n_colors = len(_STATION_COLORS)
    chosen = np.zeros(n_stations, dtype=np.intp)
    for station in range(n_stations):
        earlier = chosen[:station]
        clashes = np.bincount(earlier, weights=contacts[station, :station], minlength=n_colors)
        uses = np.bincount(earlier, minlength=n_colors)
        chosen[station] = np.lexsort((uses, clashes))[0]
    return [_STATION_COLORS[color] for color in chosen]


def _contacts(coverage: Coverage, n_stations: int) -> Floats:
    """[station, station]: how often a piece of one lies next to a piece of the other."""
    contacts = np.zeros((n_stations, n_stations))
    is_served = coverage.station >= 0
    station = coverage.station[is_served]
    if len(station):
        middles_m = coverage.pieces_m[is_served].mean(axis=1)
        _, nearest = KDTree(middles_m).query(middles_m, k=np.arange(min(_NEAREST_PIECES, len(station))) + 1)
        np.add.at(contacts, (station[:, None], station[nearest]), 1)
    return np.asarray(contacts + contacts.T)
