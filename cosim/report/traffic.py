"""All of a run's vehicles at each snapshot, also those that no cell served, and the trips that went worst."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from cosim.results.load import Run
from cosim.scenario.schema import DemandSection

_WHO = ["vehicle", "period"]
_WORST_TRIPS = 8


class Traffic(NamedTuple):
    snapshots: pd.DataFrame
    """A row for each vehicle and period, in that order, with its `station` and its place."""
    points: pd.DataFrame
    """The known points of the tracks, in order. Each has the `row` of its snapshot."""
    results: pd.DataFrame
    """The snapshots again for each scheduler, with the columns of `vehicles.csv`. Who has no row there got nothing."""


def traffic_of(run: Run, tracks: pd.DataFrame) -> Traffic:
    tracks = tracks.sort_values([*_WHO, "after_s"], ignore_index=True)
    is_first = tracks["after_s"] == 0
    tracks["row"] = is_first.cumsum() - 1
    snapshots = tracks[is_first].reset_index(drop=True)
    # Of a vehicle that the run did not follow, only the snapshots are known. It goes straight from one to the next.
    later = snapshots[[*_WHO, "x_m", "y_m"]].shift(-1)
    is_joined = (later["vehicle"] == snapshots["vehicle"]) & (later["period"] == snapshots["period"] + 1)
    ends = later[is_joined & (np.bincount(tracks["row"]) == 1) & (snapshots["station"] < 0)]
    ends = ends[["x_m", "y_m"]].assign(row=ends.index, after_s=run.scenario["period_s"])
    points = pd.concat([tracks.dropna(subset="x_m"), *[ends] * (len(ends) > 0)])
    points = points.sort_values(["row", "after_s"], ignore_index=True).drop(columns=[*_WHO, "time_s", "station"])

    snapshots = snapshots[[*_WHO, "row", "time_s", "station", "x_m", "y_m"]]
    rows = run.vehicles.drop(columns=["time_s", "station", "x_m", "y_m"])
    results = run.summary[["scheduler"]].merge(snapshots, how="cross").merge(rows, how="left", on=["scheduler", *_WHO])
    nothing = dict.fromkeys(("predicted_bits", "realized_bits", "noncoop_bits"), 0)
    return Traffic(snapshots, points, results.fillna(nothing | {"active_s": run.scenario["period_s"]}))


def counted(vehicles: pd.DataFrame, scenario: dict[str, dict[str, float]]) -> pd.DataFrame:
    """The rows of `vehicles.csv` from which the summary is made."""
    return vehicles[
        (vehicles["station"] >= 0) | DemandSection.model_construct(None, **scenario["demand"]).counts_outside
    ]


def worst_trips(run: Run, snapshots: pd.DataFrame) -> pd.DataFrame:
    """For each scheduler: those that stalled most, else those that waited longest for a download, else the slowest.

    If the run has no trip that counts, each vehicle's rows stand in for its trip.
    """
    trips = run.trips
    if trips.empty:
        stays = run.vehicles.fillna({"active_s": run.scenario["period_s"]}).groupby(["scheduler", "vehicle"])
        trips = stays[["active_s", "realized_bits", "stall_s", "download_s"]].sum(min_count=1)
        trips = trips.assign(start_s=stays["time_s"].min()).rename(columns={"active_s": "duration_s"}).reset_index()
    trips = trips[trips["duration_s"] > 0]
    trips = trips.assign(
        realized_mbps=trips["realized_bits"] / trips["duration_s"] / 1e6,
        stall_pct=100 * trips["stall_s"] / trips["duration_s"],
        covered_pct=trips["vehicle"].map(100 * (snapshots["station"] >= 0).groupby(snapshots["vehicle"]).mean()),
    )
    order = ["stall_pct", "download_s", "realized_mbps", "duration_s"]
    trips = trips.sort_values(order, ascending=[False, False, True, False], na_position="first")
    return trips.groupby("scheduler").head(_WORST_TRIPS)
