"""The verdict on each of a run's trips, by the demand of its class, and the shares that follow from the verdicts."""

import numpy as np

from cosim.results import trips
from cosim.results.columns import Columns
from cosim.results.trips import Spans
from cosim.scenario.classes import Classes
from scheduler.arrays import Indices


def judged_trips(every_trip: Columns, spans: Spans, class_of: Indices, run_s: float, classes: Classes) -> Columns:
    """The trips that the run can judge, with their verdicts. Each class is judged by itself, on its own demand.

    Parameters
    ----------
    every_trip
        The columns of all trips under one scheduler, among them `duration_s`, `stall_s` and `download_s`.
    spans, class_of
        [trip]: when each took place, and the number of its class.
    run_s
        The run's length, in s.
    classes
        What each class wants.

    Returns
    -------
    The same columns, and `satisfied` and `completed`. Those hold 1 or 0, or NaN if the trip is not judged on that.
    """
    is_judged = np.zeros(len(class_of), dtype=bool)
    satisfied = np.full(len(class_of), np.nan)
    completed = np.full(len(class_of), np.nan)
    for number, wants in enumerate(classes.wants):
        own = class_of == number
        own_spans = spans.take(own)
        download_s = every_trip["download_s"][own]
        part = trips.judged_part(own_spans, run_s, wants, download_s)
        is_judged[own] = trips.judged(own_spans, run_s, part, download_s)
        if part.rate_mbps:
            satisfied[own] = trips.satisfied(every_trip["stall_s"][own], every_trip["duration_s"][own])
        if part.download_mb:
            completed[own] = trips.in_time(download_s, part)
    columns = every_trip | {"satisfied": satisfied, "completed": completed}
    return {name: column[is_judged] for name, column in columns.items()}


def counts(judged: Columns) -> dict[str, int]:
    """How many of these judged trips are judged on a stream or on a download, and how many of each succeed."""
    return {
        "trips": len(judged["satisfied"]),
        "stream_trips": int(np.sum(judged["satisfied"] >= 0)),
        "satisfied_trips": int(np.sum(judged["satisfied"] == 1)),
        "download_trips": int(np.sum(judged["completed"] >= 0)),
        "completed_trips": int(np.sum(judged["completed"] == 1)),
    }
