"""What `place` needs of a full run besides its summary: its stations, whether it relays, and where its trips fail."""

from typing import Any

import numpy as np
import pandas as pd

from cosim.errors import InputError
from cosim.results import trips
from cosim.results.columns import Columns, Row
from cosim.results.tally import Tally
from cosim.scenario.schema import DemandSection
from cosim.studies.place.load import RADIO_OF_A_STATION
from cosim.studies.place.measures import measures_of
from scheduler.needs import needs_of
from scheduler.radio.stations import Stations

# Failures are counted in squares of this size.
_SQUARE_M = 100.0
_FOLLOWED = ("vehicle", "x_m", "y_m", "stall_s")


class LayoutObserver:
    """Follows the run of one scheduler with one layout. It is an `Observer` of the sweeps' executor."""

    def __init__(self) -> None:
        self._vehicles: list[pd.DataFrame] = []
        self._has_relayed = False

    def add(self, tables: dict[str, Columns]) -> None:
        """Take in one period's rows."""
        vehicles = tables["vehicles.csv"]
        self._vehicles.append(pd.DataFrame({name: vehicles[name] for name in _FOLLOWED}))
        if np.any(tables["periods.csv"]["pairs"]):
            self._has_relayed = True

    def findings(self, tally: Tally) -> dict[str, Any]:
        """What to add to the run's record.

        Returns
        -------
        dict
            `vehicle_edge_mbps`, by which layouts are judged under endless demand; `carries`, whether relays brought
            data to vehicles across the network; `failures`, with a row of x, y and a count for each place; and
            `stations`, with a row for each one that serves.
        """
        job = tally.simulator.job
        scenario = job.scenario
        (figures,) = tally.totals.rows()
        if scenario.demand.is_endless:  # The summary's edge then leaves out the time outside the cells.
            figures["vehicle_edge_mbps"] = tally.totals.trip_edge_mbps(0)
        if any(figures[name] is None for name in measures_of(scenario.demand.model_dump())):
            problem = f"the run of seed {scenario.seed} has no trip on which all of the demand can be judged"
            raise InputError(f"{job.name}: {problem}. Raise duration_s.")
        judged = pd.DataFrame(tally.totals.trips())
        needs = needs_of(job.code.get("scheduler", scenario.schedulers[0]).target)
        failing = _failing_rows(pd.concat(self._vehicles), judged, scenario.demand)
        return {
            "vehicle_edge_mbps": figures["vehicle_edge_mbps"],
            "carries": self._has_relayed and needs.whole_network,
            "failures": _by_square(failing),
            "stations": _station_rows(tally.simulator.scene_maker.stations),
        }


def _station_rows(stations: Stations) -> list[Row]:
    rows = []
    for station, (x_m, y_m) in enumerate(stations.serving_m.tolist()):
        row: Row = {"id": stations.ids[station], "x_m": x_m, "y_m": y_m}
        for name in RADIO_OF_A_STATION:
            row[name] = float(getattr(stations, name)[station])
        if not stations.is_sector[station]:
            row |= {"azimuth_deg": None, "tilt_deg": None}
        rows.append(row)
    return rows


def _failing_rows(vehicles: pd.DataFrame, judged: pd.DataFrame, demand: DemandSection) -> pd.DataFrame:
    """The rows of `vehicles.csv` in which an unsatisfied trip stalls, or a trip with a late download starts."""
    is_failing = np.zeros(len(vehicles), dtype=bool)
    if demand.rate_mbps:
        is_satisfied = trips.satisfied(judged["stall_s"].to_numpy(), judged["duration_s"].to_numpy())
        is_unsatisfied = vehicles["vehicle"].isin(judged["vehicle"][~is_satisfied])
        is_failing |= (is_unsatisfied & (vehicles["stall_s"] > 0)).to_numpy()
    if demand.download_mb:
        is_in_time = trips.in_time(judged["download_s"].to_numpy(), demand)
        is_late = vehicles["vehicle"].isin(judged["vehicle"][~is_in_time])
        is_first_row = ~vehicles["vehicle"].duplicated()
        is_failing |= (is_late & is_first_row).to_numpy()
    return vehicles[is_failing]


def _by_square(rows: pd.DataFrame) -> list[list[Any]]:
    """For each square, the mean x and y of its rows and their number of vehicles. The worst square comes first."""
    squares = rows.groupby([rows["x_m"] // _SQUARE_M, rows["y_m"] // _SQUARE_M])
    places = squares.agg({"x_m": "mean", "y_m": "mean", "vehicle": "nunique"})
    places = places.sort_values("vehicle", ascending=False, kind="stable")
    return [[round(x_m, 1), round(y_m, 1), count] for x_m, y_m, count in places.itertuples(index=False)]
