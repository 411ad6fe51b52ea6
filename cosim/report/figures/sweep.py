"""The figures of a sweep: means with their 95% intervals, and gaps where no run has finished."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from cosim.report.figures.chart import (
    Chart,
    by_scheduler,
    compared,
    filled_and_hollow,
    keys_of,
    letters_across,
    log_scale,
    wrapped,
)
from cosim.report.figures.looks import Looks
from cosim.report.figures.style import GREY
from cosim.report.figures.sweep_axes import Along, Layout
from cosim.results.figure_names import MOST_GROUPS
from cosim.results.metrics import METRICS
from cosim.studies.sweeps.carried import ENOUGH_PCT
from cosim.studies.sweeps.findings import GridPoint
from scheduler.arrays import Floats

# By name: the realized metric, any predicted one, the axis, and the caption.
_MEANS = {
    "rate": ("realized_mbps", "predicted_mbps", "Total rate (Mbit/s)", "Predicted and realized total rate"),
    "gain": ("gain_pct", "predicted_gain_pct", "Gain over no relaying (%)", "Predicted and realized gain"),
    "edge": ("edge_mbps", "", "Period edge (Mbit/s)", "The 5th percentile of the rates in single periods"),
    "vehicle_edge": ("vehicle_edge_mbps", "", "Vehicle edge (Mbit/s)", "The 5th percentile of vehicles' mean rates"),
    "fairness": ("jain_index", "", "Jain's index (1 is equal rates)", "Fairness across vehicles"),
    "stalls": ("stall_pct", "predicted_stall_pct", "Time in stalls (%)", "Predicted and realized stalls"),
    "satisfied": ("satisfied_pct", "", "Satisfied trips (%)", "Trips that stalled for at most 1% of their time"),
    "completed": ("completed_pct", "", "Completed downloads (%)", "Downloads that finished in time"),
}
_DIFFERENCES = {
    "difference_gain": ("gain_pct", "Gain", "points"),
    "difference_edge": ("edge_mbps", "Period edge", "Mbit/s"),
}
_GOAL: dict[str, Any] = {"color": "black", "lw": 0.7, "ls": "-."}
_NOTHING = {"mean": math.nan, "low": math.nan, "high": math.nan, "seeds": 0}


class _Frame(NamedTuple):
    along: Along
    looks: Looks
    y_label: str
    title: str
    planned_seeds: int
    blanks: list[str]
    """For each point along x, what is written there if it has no value."""
    goal_pct: float | None = None


def charts(layout: Layout, looks: Looks, compare_to: str) -> Iterator[Chart]:
    along = layout.along
    for number, (title, points) in enumerate(list(layout.groups.items())[:MOST_GROUPS], 1):
        suffix, where = str(number) if len(layout.groups) > 1 else "", f" {title}." if title else ""
        blanks = ["no value" if point.means else "no result" for point in along.ordered(points)]
        frame = _Frame(along, looks, "", title, points[0].planned_seeds, blanks)
        for name, (realized, predicted, label, caption) in _MEANS.items():
            metrics = {"realized": realized} | ({"predicted": predicted} if predicted else {})
            table = _table(along, points, looks, {kind: partial(_mean, metric) for kind, metric in metrics.items()})
            if table["mean"].notna().any():
                own = frame._replace(y_label=label, goal_pct=ENOUGH_PCT if name == "satisfied" else None)
                yield Chart(f"sweep_{name}{suffix}", f"{caption}.{where}", table, partial(_draw, own))
        others = {name: look for name, look in looks.items() if name != compare_to}
        lacking = [point.lacks_baseline for point in along.ordered(points)]
        frame = frame._replace(blanks=np.where(lacking, "no baseline", blanks).tolist())
        for name, (metric, what, unit) in _DIFFERENCES.items() if others else ():
            table = _table(along, points, others, {"difference": partial(_lead, metric)})
            versus = f"{what} minus that of {compare_to}"
            draw = partial(_draw, frame._replace(looks=others, y_label=f"{versus} ({unit})"))
            if table["mean"].notna().any():
                yield Chart(f"sweep_{name}{suffix}", f"{versus}, paired by seed.{where}", table, draw)


def _mean(metric: str, point: GridPoint, scheduler: str) -> dict[str, Any]:
    limits = METRICS[metric].lowest, METRICS[metric].highest
    for row in point.means:
        if row["scheduler"] == scheduler:
            low, high = np.clip([row[f"{metric}_low"], row[f"{metric}_high"]], *limits)
            return {"mean": row[metric], "low": low, "high": high, "seeds": row[f"{metric}_seeds"]}
    return _NOTHING


def _lead(metric: str, point: GridPoint, scheduler: str) -> dict[str, Any]:
    row = point.leads.get(scheduler, {}).get(metric, _NOTHING)
    return {name: row[name] for name in _NOTHING}


def _table(along: Along, points: list[GridPoint], looks: Looks, kinds: dict[str, Any]) -> pd.DataFrame:
    return pd.DataFrame(
        {along.column: along.places[point.values[along.key]], "scheduler": name, "kind": kind, **estimate(point, name)}
        for name in looks
        for kind, estimate in kinds.items()
        for point in along.ordered(points)
    )


def _draw(frame: _Frame, table: pd.DataFrame) -> Figure:
    """Numbers along x are joined by lines. Other values stand side by side, unjoined."""
    along, kinds = frame.along, list(dict.fromkeys(table["kind"]))
    seeds = table.groupby(along.column, sort=False)["seeds"].max()
    has_intervals = bool(table["high"].notna().any())
    note = f"Means of {seeds.max()} seeds" if seeds.max() > 1 else "One seed"
    note += " unless marked" * bool(seeds.between(0, seeds.max(), "neither").any())
    note += ", with 95% intervals" if has_intervals else ", with no interval"
    ticks, is_turned = ([], False) if along.is_numeric else _ticks(list(seeds.index))
    tick_lines = max(
        (len(line) / 2.2 if is_turned else tick.count("\n") for tick in ticks for line in tick.split("\n")), default=0
    )
    keys = keys_of(frame.looks, ls="-" if along.is_numeric else "none")
    keys |= filled_and_hollow(frame.looks, "realized", "predicted", along.is_numeric) if len(kinds) > 1 else {}
    keys |= {f"{frame.goal_pct}% of trips": Line2D([], [], **_GOAL)} if frame.goal_pct else {}
    figure, groups = compared(
        frame.looks,
        keys,
        along.label,
        frame.y_label,
        title=frame.title,
        note=note,
        more_lines=tick_lines + 1,
        widen=max(1, sum(tick.count("\n") + 1.3 for tick in ticks) * is_turned / letters_across(0.36)),
    )
    x = _lay_out_x(groups[-1][0], seeds.index.to_numpy(), ticks, is_turned)
    for axes, group in groups:
        shifts = _shifts(axes, x, len(group) * len(kinds), has_intervals or not along.is_numeric, bool(ticks))
        for rank, look, own in by_scheduler(table, group):
            for place, kind in enumerate(kinds):
                mean, low, high = own[own["kind"] == kind][["mean", "low", "high"]].to_numpy(dtype=float).T
                style: dict[str, Any] = (
                    {"ls": "--", "lw": 0.7, "mfc": "white", "zorder": 2} if kind == "predicted" else {"zorder": 3}
                )
                style |= {"mew": 0.7, "elinewidth": 0.7, "capsize": 1.5} | ({} if along.is_numeric else {"ls": "none"})
                errors = np.abs([mean - low, high - mean])
                axes.errorbar(shifts[rank * len(kinds) + place], mean, errors, **look.line(**style))
        if kinds == ["difference"]:
            axes.axhline(0, color=GREY, lw=0.6)
        if frame.goal_pct:
            axes.axhline(frame.goal_pct, **_GOAL)
        axes.grid(not ticks, axis="x")
    axes = groups[0][0]
    for place, count, blank in zip(x, seeds, frame.blanks, strict=True):
        if count < frame.planned_seeds:
            words = f"{count} seed{'s' * (count > 1)}" if count else blank
            where: dict[str, Any] = {
                "transform": axes.get_xaxis_transform(),
                "ha": "center",
                "va": "bottom",
                "rotation": 90 * (len(x) > 6),
            }
            axes.text(place, 1.01, words, size="small", **where)
            axes.axvline(place, color=GREY, lw=0.6, ls=":", zorder=1)
    return figure


def _ticks(labels: list[str]) -> tuple[list[str], bool]:
    """Level if they fit that way without breaking a word, and otherwise upright."""
    room = letters_across(0.75) // len(labels)
    if max(len(word) for label in labels for word in label.split() or [""]) <= room:
        return [wrapped(label, room) for label in labels], False
    return [wrapped(label, letters_across(0.5)) for label in labels], True


def _lay_out_x(axes: Axes, values: Any, ticks: list[str], is_turned: bool) -> Floats:
    if ticks:
        axes.set_xticks(range(len(ticks)), ticks, rotation=90 * is_turned)
        axes.set_xlim(-0.5, len(ticks) - 0.5)
        return np.arange(len(ticks), dtype=float)
    x: Floats = values.astype(float)
    if x[0] > 0 and _least_gap(x) < 0.05 < _least_gap(np.log(x)):
        log_scale(axes.xaxis, x[0], x[-1])
    labels = [f"{value:.12g}" for value in x]
    spread = np.log(x) if axes.get_xscale() == "log" else x
    if _least_gap(spread) * letters_across(0.7) > max(map(len, labels)) + 0.5:
        axes.set_xticks(x, labels)
    return x


def _least_gap(x: Floats) -> float:
    return float(np.diff(x).min() / np.ptp(x))


def _shifts(axes: Axes, x: Floats, series: int, apart: bool, are_labels: bool) -> Floats:
    """[series, point]: each series is moved sideways a little, so that its intervals do not hide another's."""
    is_log = axes.get_xscale() == "log"
    spread = np.log(x) if is_log else x
    width = 0.7 if are_labels else np.ptp(spread) * min(0.5 * _least_gap(spread), 0.014 * series) * apart
    moved: Floats = spread + width * ((np.arange(series)[:, None] + 0.5) / series - 0.5)
    return np.exp(moved) if is_log else moved
