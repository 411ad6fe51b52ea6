"""The tables behind a sweep's figures: means with their 95% intervals, and gaps where no run has finished."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cosim.report.figures.chart import Chart
from cosim.report.figures.intervals import Setting, draw_intervals
from cosim.report.figures.looks import Looks
from cosim.report.figures.sweep_axes import Along, Arrangement, numbered, with_class, with_title
from cosim.report.words import trips_judged
from cosim.results.figure_names import SweepFigure
from cosim.results.metrics import METRICS
from cosim.results.trips import ENOUGH_PCT
from cosim.studies.sweeps.findings import COUNT_OF_SHARE, GridPoint, is_judged_by_trips

_Estimator = Callable[[GridPoint, str], dict[str, Any]]
"""Gives a scheduler's `mean`, `low`, `high` and `seeds` at one point."""
_NO_ESTIMATE = {"mean": math.nan, "low": math.nan, "high": math.nan, "seeds": 0}


class _Mean(NamedTuple):
    """A figure of one column of the summary."""

    name: SweepFigure
    metric: str
    y_label: str
    caption: str
    predicted_metric: str | None = None
    goal_pct: float | None = None


class _Difference(NamedTuple):
    """A figure of paired differences in one column."""

    name: SweepFigure
    metric: str
    words: str
    unit: str


_SATISFIED = _Mean(
    name=SweepFigure.SATISFIED,
    metric="satisfied_pct",
    goal_pct=ENOUGH_PCT,
    y_label="Satisfied trips (%)",
    caption="Trips that stalled for at most 1% of their time.",
)
_COMPLETED = _Mean(
    name=SweepFigure.COMPLETED,
    metric="completed_pct",
    y_label="Completed downloads (%)",
    caption="Downloads that finished in time.",
)
_STALLS = _Mean(
    name=SweepFigure.STALLS,
    metric="stall_pct",
    predicted_metric="predicted_stall_pct",
    y_label="Time in stalls (%)",
    caption="Predicted and realized stalls.",
)
_TRIPS = (_SATISFIED, _COMPLETED, _STALLS)
_CLASS_RATE = _Mean(
    name=SweepFigure.RATE, metric="realized_mbps", y_label="Total rate (Mbit/s)", caption="Its realized total rate."
)
_CLASS_FIGURES = (SweepFigure.CLASS_A, SweepFigure.CLASS_B, SweepFigure.CLASS_C, SweepFigure.CLASS_D)
_UNUSED_BITS = "This counts bits that nobody used, so judge by the trips."
_RATES = (
    _Mean(
        name=SweepFigure.RATE,
        metric="realized_mbps",
        predicted_metric="predicted_mbps",
        y_label="Total rate (Mbit/s)",
        caption="Predicted and realized total rate.",
    ),
    _Mean(
        name=SweepFigure.GAIN,
        metric="gain_pct",
        predicted_metric="predicted_gain_pct",
        y_label="Gain over equal shares (%)",
        caption="Predicted and realized gain.",
    ),
    _Mean(
        name=SweepFigure.EDGE,
        metric="edge_mbps",
        y_label="Period edge (Mbit/s)",
        caption="The 5th percentile of the rates in single periods.",
    ),
    _Mean(
        name=SweepFigure.VEHICLE_EDGE,
        metric="vehicle_edge_mbps",
        y_label="Vehicle edge (Mbit/s)",
        caption="The 5th percentile of vehicles' mean rates.",
    ),
    _Mean(
        name=SweepFigure.FAIRNESS,
        metric="jain_index",
        y_label="Jain's index (1 is equal rates)",
        caption="Fairness across vehicles.",
    ),
)
_DIFFERENCES = (
    _Difference(name=SweepFigure.DIFFERENCE_SATISFIED, metric="satisfied_pct", words="Share satisfied", unit="points"),
    _Difference(name=SweepFigure.DIFFERENCE_COMPLETED, metric="completed_pct", words="Share completed", unit="points"),
    _Difference(name=SweepFigure.DIFFERENCE_GAIN, metric="gain_pct", words="Gain", unit="points"),
    _Difference(name=SweepFigure.DIFFERENCE_EDGE, metric="edge_mbps", words="Period edge", unit="Mbit/s"),
)


def charts(arrangement: Arrangement, looks: Looks, compare_to: str, class_names: list[str]) -> Iterator[Chart]:
    """For each group of points: the figures of means, and of the differences from the scheduler `compare_to`."""
    for number, title, points in arrangement.drawn_groups():
        setting = Setting(
            along=arrangement.along,
            looks=looks,
            title=title,
            planned_seeds=points[0].planned_seeds,
            why_blank=["no value" if point.means else "no result" for point in points],
        )
        rate_charts = [_mean_chart(subject, setting, points) for subject in _RATES]
        if any(is_judged_by_trips(point.means) for point in points):
            rate_charts = [chart._replace(caption=f"{chart.caption} {_UNUSED_BITS}") for chart in rate_charts]
        group_charts = [
            *_class_charts(setting, points, class_names),
            *(_mean_chart(subject, setting, points) for subject in _TRIPS),
            *_difference_charts(setting, points, compare_to),
            *rate_charts,
        ]
        for chart in group_charts:
            if chart.table["mean"].notna().any():
                name = numbered(chart.name, number, among=len(arrangement.groups))
                yield chart._replace(name=name, caption=with_title(chart.caption, title))


def _mean_chart(subject: _Mean, setting: Setting, points: list[GridPoint]) -> Chart:
    estimators: dict[str, _Estimator] = {"realized": partial(_mean, subject.metric)}
    if subject.predicted_metric:
        estimators["predicted"] = partial(_mean, subject.predicted_metric)
    metric = METRICS[subject.metric]
    return Chart(
        name=subject.name,
        caption=subject.caption + _trips_behind(subject.metric, points),
        table=_table(setting.along, points, setting.looks, estimators),
        draw=partial(
            draw_intervals, setting=setting, y_label=subject.y_label, metric=metric, goal_pct=subject.goal_pct
        ),
    )


def _class_charts(setting: Setting, points: list[GridPoint], class_names: list[str]) -> Iterator[Chart]:
    """A figure for each of the first classes: of its streams, or else of its downloads, or else of its total rate."""
    for figure_name, class_name in zip(_CLASS_FIGURES, class_names, strict=False):
        own_points = [point.classes.get(class_name) or point._replace(means=[]) for point in points]
        own_setting = setting._replace(title=with_class(setting.title, class_name))
        for subject in (_SATISFIED, _COMPLETED, _CLASS_RATE):
            chart = _mean_chart(subject, own_setting, own_points)
            if chart.table["mean"].notna().any():
                yield chart._replace(name=figure_name, caption=f"The class {class_name}. {chart.caption}")
                break


def _trips_behind(metric: str, points: list[GridPoint]) -> str:
    """For the caption of a share of trips: how many a run judged. Empty for any other metric."""
    if metric not in COUNT_OF_SHARE:
        return ""
    rows = [row for point in points for row in point.means if row[f"{metric}_seeds"]]
    return trips_judged(row[f"{metric}_judged"] / row[f"{metric}_seeds"] for row in rows)


def _difference_charts(setting: Setting, points: list[GridPoint], compare_to: str) -> Iterator[Chart]:
    others = {name: look for name, look in setting.looks.items() if name != compare_to}
    if not others:
        return
    why_blank = [
        "no baseline" if point.lacks_baseline else reason
        for point, reason in zip(points, setting.why_blank, strict=True)
    ]
    setting = setting._replace(looks=others, why_blank=why_blank)
    for subject in _DIFFERENCES:
        words = f"{subject.words} minus that of {compare_to}"
        yield Chart(
            name=subject.name,
            caption=f"{words}, paired by seed.{_trips_behind(subject.metric, points)}",
            table=_table(setting.along, points, others, {"difference": partial(_difference, subject.metric)}),
            draw=partial(draw_intervals, setting=setting, y_label=f"{words} ({subject.unit})"),
        )


def _mean(metric: str, point: GridPoint, scheduler: str) -> dict[str, Any]:
    """Its interval is cut to the values that the metric can have."""
    for row in point.means:
        if row["scheduler"] == scheduler:
            interval = [row[f"{metric}_low"], row[f"{metric}_high"]]
            low, high = np.clip(interval, METRICS[metric].lowest, METRICS[metric].highest)
            return {"mean": row[metric], "low": low, "high": high, "seeds": row[f"{metric}_seeds"]}
    return _NO_ESTIMATE


def _difference(metric: str, point: GridPoint, scheduler: str) -> dict[str, Any]:
    row = point.leads.get(scheduler, {}).get(metric, _NO_ESTIMATE)
    return {name: row[name] for name in _NO_ESTIMATE}


def _table(along: Along, points: list[GridPoint], looks: Looks, estimators: dict[str, _Estimator]) -> pd.DataFrame:
    """A row for each scheduler, kind of estimate and point."""
    rows = []
    for scheduler in looks:
        for kind, estimator in estimators.items():
            for point in points:
                estimate = estimator(point, scheduler)
                rows.append({along.column: along.place_of(point), "scheduler": scheduler, "kind": kind, **estimate})
    return pd.DataFrame(rows)
