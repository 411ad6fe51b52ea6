"""How well a fit predicts places that it did not learn from."""

from typing import NamedTuple

import numpy as np

from scheduler import keyed
from scheduler.arrays import Flags, Floats
from scheduler.radio.channel import Channel
from scheduler.radio.measured.fit import Tuning, fit
from scheduler.radio.measured.points import Points, Predicted, expected, predict

SQUARE_M = 500.0
# The squares are held out in five turns, a knight's move apart. So all eight neighbours of a square stay in.
_TURNS = 5
_TURNS_PER_ROW = 2
# Of a larger table, only so many points are used, spread evenly. That tells the error well enough.
MOST_POINTS = 100_000


class Error(NamedTuple):
    """Of predicted values less measured ones. Both figures are NaN if there are no rows."""

    rows: int
    bias_db: float
    rms_db: float


def error_of(predicted: Floats, measured: Floats) -> Error:
    """The error over the points [point] that have both values."""
    error_db = predicted - measured
    error_db = error_db[~np.isnan(error_db)]
    if not len(error_db):
        return Error(rows=0, bias_db=np.nan, rms_db=np.nan)
    return Error(rows=len(error_db), bias_db=float(error_db.mean()), rms_db=float(np.sqrt(np.mean(error_db**2))))


def on_held_out_squares(channel: Channel, points: Points, tuning: Tuning = Tuning()) -> Predicted:  # noqa: B008
    """Predict the points of each square of 500 m from a fit that has seen none of them.

    Parameters
    ----------
    channel, points, tuning
        As for `fit`.

    Returns
    -------
    Predicted
        NaN for points that were not predicted: all of them if they lie in one square, and those past `MOST_POINTS`.
    """
    channel = expected(channel)
    column, row = ((points.xy_m - points.xy_m.min(axis=0)) // SQUARE_M).astype(np.intp).T
    turn = (column + _TURNS_PER_ROW * row) % _TURNS
    is_used = _sample(points)

    predicted = Predicted(rsrp_dbm=np.full(len(turn), np.nan), sinr_db=np.full(len(turn), np.nan))
    for one in np.unique(turn[is_used]):
        is_held_out = is_used & (turn == one)
        is_learned = is_used & (turn != one)
        if is_learned.any():
            corrections = fit(channel, points.take(is_learned), tuning)
            found = predict(channel.corrected(corrections), points.take(is_held_out))
            predicted.rsrp_dbm[is_held_out] = found.rsrp_dbm
            predicted.sinr_db[is_held_out] = found.sinr_db
    return predicted


def _sample(points: Points) -> Flags:
    """At most `MOST_POINTS` of the points [point]. The order of the rows does not matter."""
    n_points = len(points.station)
    if n_points <= MOST_POINTS:
        return np.ones(n_points, dtype=bool)
    in_order = np.lexsort((points.rsrp_dbm, *points.xy_m.T))
    is_used = np.zeros(n_points, dtype=bool)
    is_used[keyed.generator(0, "held out").choice(in_order, MOST_POINTS, replace=False)] = True
    return is_used
