"""All of a run's vehicles at each snapshot, also those that no cell served, and the trips that went worst."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cosim.results.load import Run
from cosim.scenario.schema import DemandSection

_SNAPSHOT_KEYS = ["vehicle", "period"]
# How many the page lists for each scheduler.
_WORST_TRIPS = 8


class Traffic(NamedTuple):
    """Where the vehicles were, and what they got there."""

    snapshots: pd.DataFrame
    """A row for each vehicle and period, in that order, with its `station` and its place."""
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
    snapshots = snapshots[[*_SNAPSHOT_KEYS, "row", "time_s", "station", "x_m", "y_m"]]

    received = run.vehicles.drop(columns=["time_s", "station", "x_m", "y_m"])
    results = run.summary[["scheduler"]].merge(snapshots, how="cross")
    results = results.merge(received, how="left", on=["scheduler", *_SNAPSHOT_KEYS])
    results = results.fillna({"predicted_bits": 0, "realized_bits": 0, "noncoop_bits": 0, "active_s": period_s})
    return Traffic(snapshots=snapshots, points=_points(tracks, snapshots, period_s), results=results)


def _points(tracks: pd.DataFrame, snapshots: pd.DataFrame, period_s: float) -> pd.DataFrame:
    """Of a vehicle that the run did not follow, only the snapshots are known. It goes straight from one to the next."""
    following = snapshots[[*_SNAPSHOT_KEYS, "x_m", "y_m"]].shift(-1)
    is_seen_again = (following["vehicle"] == snapshots["vehicle"]) & (following["period"] == snapshots["period"] + 1)
    has_one_point = np.bincount(tracks["row"]) == 1
    ends = following[is_seen_again & has_one_point & (snapshots["station"] < 0)]
    points = tracks.dropna(subset="x_m")
    if not ends.empty:
        points = pd.concat([points, ends[["x_m", "y_m"]].assign(row=ends.index, after_s=period_s)])
    points = points.sort_values(["row", "after_s"], ignore_index=True)
    return points.drop(columns=[*_SNAPSHOT_KEYS, "time_s", "station"])


def counted(vehicles: pd.DataFrame, scenario: dict[str, Any]) -> pd.DataFrame:
    """The rows of `vehicles.csv` from which the summary is made."""
    demand = DemandSection.model_construct(None, **scenario["demand"])
    if demand.counts_outside:
        return vehicles
    return vehicles[vehicles["station"] >= 0]


def worst_trips(run: Run, snapshots: pd.DataFrame) -> pd.DataFrame:
    """For each scheduler: those that stalled most, else those that waited longest for a download, else the slowest.

    If the run has no trip that counts, each vehicle's rows stand in for its trip.
    """
    trips = _stays(run) if run.trips.empty else run.trips
    trips = trips[trips["duration_s"] > 0]
    is_in_cell = snapshots["station"] >= 0
    covered_pct_by_vehicle = 100 * is_in_cell.groupby(snapshots["vehicle"]).mean()
    trips = trips.assign(
        realized_mbps=trips["realized_bits"] / trips["duration_s"] / 1e6,
        stall_pct=100 * trips["stall_s"] / trips["duration_s"],
        covered_pct=trips["vehicle"].map(covered_pct_by_vehicle),
    )
    is_ascending = {"stall_pct": False, "download_s": False, "realized_mbps": True, "duration_s": False}
    # An unfinished download has no time, and is the worst.
    trips = trips.sort_values(list(is_ascending), ascending=list(is_ascending.values()), na_position="first")
    return trips.groupby("scheduler").head(_WORST_TRIPS)


def _stays(run: Run) -> pd.DataFrame:
    """Each vehicle's rows added up, with the columns of `trips.csv`."""
    rows = run.vehicles.fillna({"active_s": run.scenario["period_s"]}).groupby(["scheduler", "vehicle"])
    stays = rows[["active_s", "realized_bits", "stall_s", "download_s"]].sum(min_count=1)
    stays["start_s"] = rows["time_s"].min()
    return stays.rename(columns={"active_s": "duration_s"}).reset_index()
