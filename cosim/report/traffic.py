"""All of a run's vehicles at each snapshot, also those that no cell served."""

from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cosim.results.load import Run
from cosim.scenario.classes import Classes

_SNAPSHOT_KEYS = ["vehicle", "period"]


class Traffic(NamedTuple):
    """Where the vehicles were, and what they got there."""

    snapshots: pd.DataFrame
    """A row for each vehicle and period, in that order, with its `station`, its `class` and its place."""
    points: pd.DataFrame
    """The known points of the tracks, in order. Each has the `row` of its snapshot."""
    results: pd.DataFrame
    """The snapshots again for each scheduler, with the columns of `vehicles.csv`. Who has no row there got nothing."""


def traffic_of(run: Run, tracks: pd.DataFrame) -> Traffic:
    """Join a run's `tracks.csv` with its table of vehicles."""
    period_s = run.scenario["period_s"]
    tracks = tracks.sort_values([*_SNAPSHOT_KEYS, "after_s"], ignore_index=True)
    is_snapshot = tracks["after_s"] == 0
    tracks["row"] = is_snapshot.cumsum() - 1
    snapshots = tracks[is_snapshot].reset_index(drop=True)
    snapshots = snapshots[[*_SNAPSHOT_KEYS, "row", "time_s", "station", "class", "x_m", "y_m"]]

    received = run.vehicles.drop(columns=["time_s", "station", "class", "x_m", "y_m"])
    results = run.summary[["scheduler"]].merge(snapshots, how="cross")
    results = results.merge(received, how="left", on=["scheduler", *_SNAPSHOT_KEYS])
    results = results.fillna({"predicted_bits": 0, "realized_bits": 0, "noncoop_bits": 0, "active_s": period_s})
    return Traffic(snapshots=snapshots, points=_points(tracks, snapshots, period_s), results=results)


def _points(tracks: pd.DataFrame, snapshots: pd.DataFrame, period_s: float) -> pd.DataFrame:
    """Of a vehicle that the run did not follow, only the snapshots are known.

    It goes straight from one to the next. After its last, it stands there for the rest of the period.
    """
    following = snapshots[[*_SNAPSHOT_KEYS, "x_m", "y_m"]].shift(-1)
    is_seen_again = (following["vehicle"] == snapshots["vehicle"]) & (following["period"] == snapshots["period"] + 1)
    has_one_point = np.bincount(tracks["row"]) == 1
    ends = following[["x_m", "y_m"]].where(is_seen_again, snapshots[["x_m", "y_m"]], axis=0)
    ends = ends[has_one_point & (snapshots["station"] < 0)]
    points = tracks.dropna(subset="x_m")
    if not ends.empty:
        points = pd.concat([points, ends.assign(row=ends.index, after_s=period_s)])
    points = points.sort_values(["row", "after_s"], ignore_index=True)
    return points.drop(columns=[*_SNAPSHOT_KEYS, "time_s", "station"])


def counted(vehicles: pd.DataFrame, scenario: dict[str, Any]) -> pd.DataFrame:
    """The rows of `vehicles.csv` from which the summary is made."""
    classes = Classes.stored(scenario)
    counted_outside = list(compress(classes.names, classes.counts_outside))
    return vehicles[(vehicles["station"] >= 0) | vehicles["class"].isin(counted_outside)]
