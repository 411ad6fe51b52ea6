"""The trips that a run's page lists: those that failed, or under endless demand the slowest."""

from typing import Any, NamedTuple

import pandas as pd

from cosim.report.verdicts import Verdict, stays
from cosim.results.load import Run

SHOWN_AT_FIRST = 8
"""The page folds the rest of a list away."""
# More rows than this, for each scheduler and class, would make the page slow to open.
_MOST_LISTED = 2000


class TripList(NamedTuple):
    """One table of the page."""

    verdict: Verdict | None
    """None for a list of the slowest trips."""
    trips: list[Any]
    """The worst first. Each has the columns of `trips.csv` by name, with `realized_mbps` and `covered_pct`."""


def trip_lists(run: Run, verdicts: dict[str, list[Verdict]], snapshots: pd.DataFrame) -> dict[str, list[TripList]]:
    """By scheduler, a list for each verdict. With no verdicts there is one list, of the slowest trips."""
    is_in_cell = snapshots["station"] >= 0
    covered_pct = 100.0 * is_in_cell.groupby(snapshots["vehicle"]).mean().astype(float)

    def listed(trips: pd.DataFrame) -> list[Any]:
        trips = trips.assign(realized_mbps=_mean_mbps(trips), covered_pct=trips["vehicle"].map(covered_pct))
        return trips.to_dict("records")

    lists = {}
    for scheduler, own in verdicts.items():
        lists[scheduler] = [TripList(verdict, listed(verdict.failed.head(_MOST_LISTED))) for verdict in own]
    if lists:
        return lists
    slowest = _slowest(run, covered_pct)
    for scheduler in run.summary["scheduler"]:
        lists[scheduler] = [TripList(None, listed(slowest[slowest["scheduler"] == scheduler]))]
    return lists


def _slowest(run: Run, covered_pct: "pd.Series[float]") -> pd.DataFrame:
    """Each scheduler's slowest trips, of those that reach a cell. With none, each vehicle's rows stand in for one."""
    trips = run.trips[run.trips["vehicle"].map(covered_pct) > 0]
    if trips.empty:
        trips = stays(run.vehicles.fillna({"active_s": run.scenario["period_s"]}))
    trips = trips.assign(realized_mbps=_mean_mbps(trips))
    trips = trips.sort_values(["realized_mbps", "duration_s"], ascending=[True, False])
    return trips.groupby("scheduler").head(SHOWN_AT_FIRST)


def _mean_mbps(trips: pd.DataFrame) -> "pd.Series[float]":
    return trips["realized_bits"] / trips["duration_s"] / 1e6


def worst_vehicles(lists: dict[str, list[TripList]]) -> list[str]:
    """The vehicles of all lists: first the worst of each list, then the second worst of each, and so on."""
    ranked = []
    for own in lists.values():
        for one in own:
            ranked += [(rank, trip["vehicle"]) for rank, trip in enumerate(one.trips)]
    return list(dict.fromkeys(vehicle for _, vehicle in sorted(ranked)))
