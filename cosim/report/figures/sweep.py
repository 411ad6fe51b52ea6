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
from cosim.report.figures.sweep_axes import Along, Arrangement, numbered, with_title
from cosim.report.words import trips_judged
from cosim.results.figure_names import SweepFigure
from cosim.results.metrics import METRICS
from cosim.studies.sweeps.carried import ENOUGH_PCT
from cosim.studies.sweeps.findings import GridPoint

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
    is_share_of_trips: bool = False


class _Difference(NamedTuple):
    """A figure of paired differences in one column."""

    name: SweepFigure
    metric: str
    words: str
    unit: str


_MEANS = (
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
        y_label="Gain over no relaying (%)",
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
    _Mean(
        name=SweepFigure.STALLS,
        metric="stall_pct",
        predicted_metric="predicted_stall_pct",
        y_label="Time in stalls (%)",
        caption="Predicted and realized stalls.",
    ),
    _Mean(
        name=SweepFigure.SATISFIED,
        metric="satisfied_pct",
        goal_pct=ENOUGH_PCT,
        is_share_of_trips=True,
        y_label="Satisfied trips (%)",
        caption="Trips that stalled for at most 1% of their time.",
    ),
    _Mean(
        name=SweepFigure.COMPLETED,
        metric="completed_pct",
        is_share_of_trips=True,
        y_label="Completed downloads (%)",
        caption="Downloads that finished in time.",
    ),
)
_DIFFERENCES = (
    _Difference(name=SweepFigure.DIFFERENCE_GAIN, metric="gain_pct", words="Gain", unit="points"),
    _Difference(name=SweepFigure.DIFFERENCE_EDGE, metric="edge_mbps", words="Period edge", unit="Mbit/s"),
)


def charts(arrangement: Arrangement, looks: Looks, compare_to: str) -> Iterator[Chart]:
    """For each group of points: the figures of means, and of the differences from the scheduler `compare_to`."""
    for number, title, points in arrangement.drawn_groups():
        setting = Setting(
            along=arrangement.along,
            looks=looks,
            title=title,
            planned_seeds=points[0].planned_seeds,
            why_blank=["no value" if point.means else "no result" for point in points],
        )
        for chart in [*_mean_charts(setting, points), *_difference_charts(setting, points, compare_to)]:
            if chart.table["mean"].notna().any():
                name = numbered(chart.name, number, among=len(arrangement.groups))
                yield chart._replace(name=name, caption=with_title(chart.caption, title))


def _mean_charts(setting: Setting, points: list[GridPoint]) -> Iterator[Chart]:
    for subject in _MEANS:
        estimators: dict[str, _Estimator] = {"realized": partial(_mean, subject.metric)}
        if subject.predicted_metric:
            estimators["predicted"] = partial(_mean, subject.predicted_metric)
        caption = subject.caption
        if subject.is_share_of_trips:
            caption += trips_judged(row["trips"] for point in points for row in point.means)
        yield Chart(
            name=subject.name,
            caption=caption,
            table=_table(setting.along, points, setting.looks, estimators),
            draw=partial(draw_intervals, setting=setting, y_label=subject.y_label, goal_pct=subject.goal_pct),
        )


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
            caption=f"{words}, paired by seed.",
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
