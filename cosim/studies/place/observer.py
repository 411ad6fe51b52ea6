"""What `place` needs of a full run besides its summary: its stations, whether it relays, and where its trips fail."""

from typing import Any

import numpy as np
import pandas as pd

from cosim.errors import InputError
from cosim.results.columns import Columns, Row
from cosim.results.tally import Tally
from cosim.scenario.classes import Classes
from cosim.scenario.schema import OTHER
from cosim.studies.place.load import RADIO_OF_A_STATION
from cosim.studies.place.measures import judged_classes
from scheduler.needs import needs_of
from scheduler.radio.stations import Stations

# Failures are counted in squares of this size.
_SQUARE_M = 100.0
_FOLLOWED = ("vehicle", "class", "x_m", "y_m", "stall_s", "stall_x_m", "stall_y_m")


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
            data to vehicles across the network; `failures`, with a row of class, x, y and a count for each place;
            and `stations`, with a row for each one that serves.
        """
        job = tally.simulator.job
        scenario = job.scenario
        (figures,) = tally.totals.rows()
        classes = tally.simulator.vehicle_classes.classes
        class_rows = {row["class"]: row for row in tally.totals.class_rows()}
        names = judged_classes(classes, has_others=class_rows[OTHER]["vehicles"] > 0)
        if all(classes.by_name[name].is_endless for name in names):
            # The summary's edge then leaves out the time outside the cells.
            figures["vehicle_edge_mbps"] = tally.totals.trip_edge_mbps(0)
        for name in names:
            if not _is_judged_in_full(classes, class_rows[name]):
                problem = f"the run of seed {scenario.seed} has no trip on which all of the demand can be judged"
                raise InputError(f"{job.name}: {classes.about(name, problem)}. Raise duration_s.")
        needs = needs_of(job.code.get("scheduler", scenario.schedulers[0]).target)
        failing = _failing_places(pd.concat(self._vehicles), pd.DataFrame(tally.totals.trips()))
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


def _is_judged_in_full(classes: Classes, class_row: Row) -> bool:
    """Whether the class of this row of `classes.csv` has trips that are judged on all that it wants."""
    wants = classes.by_name[class_row["class"]]
    lacks_streams = wants.rate_mbps and not class_row["stream_trips"]
    lacks_downloads = wants.download_mb and not class_row["download_trips"]
    return bool(class_row["trips"] and not lacks_streams and not lacks_downloads)


def _failing_places(vehicles: pd.DataFrame, judged: pd.DataFrame) -> pd.DataFrame:
    """The rows of `vehicles.csv` in which an unsatisfied trip stalls, or a trip with a late download starts.

    The `x_m` and `y_m` of a stall are where it took place.
    """
    is_unsatisfied = vehicles["vehicle"].isin(judged["vehicle"][judged["satisfied"] == 0])
    stalls = vehicles[is_unsatisfied & (vehicles["stall_s"] > 0)]
    stalls = stalls.assign(x_m=stalls["stall_x_m"], y_m=stalls["stall_y_m"])
    is_late = vehicles["vehicle"].isin(judged["vehicle"][judged["completed"] == 0])
    starts = vehicles[is_late & ~vehicles["vehicle"].duplicated()]
    return pd.concat([stalls, starts], ignore_index=True)


def _by_square(rows: pd.DataFrame) -> list[list[Any]]:
    """For each class and square: the class, the mean x and y of its rows, and their number of vehicles.

    The worst square comes first.
    """
    squares = rows.groupby([rows["class"], rows["x_m"] // _SQUARE_M, rows["y_m"] // _SQUARE_M])
    places = squares.agg({"class": "first", "x_m": "mean", "y_m": "mean", "vehicle": "nunique"})
    places = places.sort_values("vehicle", ascending=False, kind="stable")
    return [[name, round(x_m, 1), round(y_m, 1), count] for name, x_m, y_m, count in places.itertuples(index=False)]
