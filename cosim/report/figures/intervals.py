"""Draws a sweep's means with their intervals. Numbers along x are joined by lines, and other values stand unjoined."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from cosim.report.figures.layout import (
    by_scheduler,
    compared,
    count_lines,
    filled_and_hollow,
    keep_within,
    keys_of,
    letters_across,
    log_scale,
    wrapped,
)
from cosim.report.figures.looks import Look, Looks
from cosim.report.figures.style import GREY
from cosim.report.figures.sweep_axes import Along
from cosim.report.words import count_of
from cosim.results.metrics import Metric
from scheduler.arrays import Floats

_GOAL_LINE: dict[str, Any] = {"color": "black", "lw": 0.7, "ls": "-."}
# A line of text is as high as this many letters are wide.
_LETTERS_IN_A_LINE_HEIGHT = 2.2
# Points are crowded if two are closer than this share of the x axis.
_CROWDED_GAP = 0.05
# With more points than this, the remarks above them stand upright.
_MOST_LEVEL_REMARKS = 6
# The series at one point stand side by side. At a label they fill this share of its room.
_SPREAD_AT_A_LABEL = 0.7
# At a number, each takes this share of the x axis, and together at most this share of the gap to the next point.
_SPREAD_OF_A_SERIES = 0.014
_MOST_SPREAD_OF_A_GAP = 0.5


class Setting(NamedTuple):
    """What the figures of one group of points have in common."""

    along: Along
    looks: Looks
    title: str
    planned_seeds: int
    why_blank: list[str]
    """For each point along x, what is written there if it has no value."""


class _Ticks(NamedTuple):
    """The labels along an x axis that is not numeric."""

    labels: list[str]
    are_upright: bool

    @property
    def extra_lines(self) -> float:
        """The height that they need beyond one line of text."""
        if not self.are_upright:
            return max(map(count_lines, self.labels), default=1) - 1
        longest_line = max(len(line) for label in self.labels for line in label.split("\n"))
        return longest_line / _LETTERS_IN_A_LINE_HEIGHT

    @property
    def widen(self) -> float:
        """The width that they need, as a multiple of the usual figure's."""
        if not self.are_upright:
            return 1
        lines_side_by_side = sum(count_lines(label) + 0.3 for label in self.labels)
        lines_that_fit = letters_across(0.36)
        return max(1, lines_side_by_side / lines_that_fit)


def draw_intervals(
    table: pd.DataFrame, setting: Setting, y_label: str, metric: Metric | None = None, goal_pct: float | None = None
) -> Figure:
    """Draw means with error bars.

    Parameters
    ----------
    table : DataFrame
        Has the column along x, and `scheduler`, `kind`, `mean`, `low`, `high` and `seeds`. A kind is "realized",
        "predicted" or "difference". Every scheduler and kind has a row for every point, in order along x.
    setting : Setting
    y_label : str
    metric : Metric, optional
        The y axis keeps to the values that this can have.
    goal_pct : float, optional
        A share of trips to mark with a line.
    """
    along = setting.along
    kinds = list(dict.fromkeys(table["kind"]))
    seeds = table.groupby(along.column, sort=False)["seeds"].max()
    has_intervals = bool(table["high"].notna().any())
    ticks = _Ticks(labels=[], are_upright=False) if along.is_numeric else _fitted_ticks(list(seeds.index))
    keys = keys_of(setting.looks, ls="-" if along.is_numeric else "none")
    if len(kinds) > 1:
        keys |= filled_and_hollow(setting.looks, "realized", "predicted", has_lines=along.is_numeric)
    if goal_pct:
        keys[f"{goal_pct}% of trips"] = Line2D([], [], **_GOAL_LINE)
    figure, groups = compared(
        setting.looks,
        keys,
        along.label,
        y_label,
        title=setting.title,
        note=_note(seeds, has_intervals),
        more_lines=ticks.extra_lines + 1,
        widen=ticks.widen,
    )
    top_axes, _ = groups[0]
    bottom_axes, _ = groups[-1]
    if along.is_numeric:
        x = _lay_out_numbers(bottom_axes, seeds.index.to_numpy(dtype=float))
    else:
        x = _lay_out_labels(bottom_axes, ticks)

    for axes, group in groups:
        n_series = len(group) * len(kinds)
        series_x = _side_by_side(axes, x, n_series, is_numeric=along.is_numeric, has_intervals=has_intervals)
        for rank, look, own in by_scheduler(table, group):
            for series, kind in enumerate(kinds, start=rank * len(kinds)):
                _draw_series(axes, series_x[series], own[own["kind"] == kind], look, kind, is_joined=along.is_numeric)
        if kinds == ["difference"]:
            axes.axhline(0, color=GREY, lw=0.6)
        if goal_pct:
            axes.axhline(goal_pct, **_GOAL_LINE)
        axes.grid(along.is_numeric, axis="x")
    if metric:
        keep_within(top_axes.yaxis, metric.lowest, metric.highest)
    _mark_lacking_seeds(top_axes, x, seeds, setting)
    return figure


def _note(seeds: "pd.Series[int]", has_intervals: bool) -> str:
    """Says what the markers are, from the number of seeds at each point."""
    most_seeds = seeds.max()
    note = f"Means of {most_seeds} seeds" if most_seeds > 1 else "One seed"
    if seeds.between(0, most_seeds, inclusive="neither").any():
        note += " unless marked"
    return note + (", with 95% intervals" if has_intervals else ", with no interval")


def _draw_series(axes: Axes, x: Floats, rows: pd.DataFrame, look: Look, kind: str, is_joined: bool) -> None:
    style: dict[str, Any] = {"mew": 0.7, "elinewidth": 0.7, "capsize": 1.5, "zorder": 3}
    if kind == "predicted":
        style |= {"ls": "--", "lw": 0.7, "mfc": "white", "zorder": 2}
    if not is_joined:
        style["ls"] = "none"
    mean, low, high = rows[["mean", "low", "high"]].to_numpy(dtype=float).T
    axes.errorbar(x, mean, yerr=np.abs([mean - low, high - mean]), **look.line(**style))


def _mark_lacking_seeds(axes: Axes, x: Floats, seeds: "pd.Series[int]", setting: Setting) -> None:
    """Write a remark above each point that has fewer seeds than were planned."""
    rotation = 90 if len(x) > _MOST_LEVEL_REMARKS else 0
    full_height = axes.get_xaxis_transform()
    for place, count, why_blank in zip(x, seeds, setting.why_blank, strict=True):
        if count < setting.planned_seeds:
            remark = count_of(count, "seed") if count else why_blank
            axes.text(
                place, 1.01, remark, size="small", transform=full_height, ha="center", va="bottom", rotation=rotation
            )
            axes.axvline(place, color=GREY, lw=0.6, ls=":", zorder=1)


def _fitted_ticks(labels: list[str]) -> _Ticks:
    """Level if they fit that way without breaking a word, and otherwise upright."""
    room = letters_across(0.75) // len(labels)
    longest_word = max((len(word) for label in labels for word in label.split()), default=0)
    if longest_word <= room:
        return _Ticks([wrapped(label, room) for label in labels], are_upright=False)
    return _Ticks([wrapped(label, letters_across(0.5)) for label in labels], are_upright=True)


def _lay_out_labels(axes: Axes, ticks: _Ticks) -> Floats:
    """Set up the x axis, and return each point's place on it."""
    n_points = len(ticks.labels)
    axes.set_xticks(range(n_points), ticks.labels, rotation=90 if ticks.are_upright else 0)
    axes.set_xlim(-0.5, n_points - 0.5)
    return np.arange(n_points, dtype=float)


def _lay_out_numbers(axes: Axes, x: Floats) -> Floats:
    """The same for rising numbers. The axis is logarithmic if that uncrowds them. Each gets a tick if all fit."""
    least_gap = _least_gap(x)
    if x[0] > 0 and least_gap < _CROWDED_GAP < _least_gap(np.log(x)):
        log_scale(axes.xaxis, x[0], x[-1])
        least_gap = _least_gap(np.log(x))
    labels = [f"{value:.12g}" for value in x]
    if least_gap * letters_across(0.7) > max(map(len, labels)) + 0.5:
        axes.set_xticks(x, labels)
    return x


def _least_gap(x: Floats) -> float:
    """The least distance between two of these rising numbers, as a share of their range."""
    return float(np.diff(x).min() / np.ptp(x))


def _side_by_side(axes: Axes, x: Floats, n_series: int, is_numeric: bool, has_intervals: bool) -> Floats:
    """[series, point]: each series is moved sideways a little, so that its intervals do not hide another's."""
    is_log = axes.get_xscale() == "log"
    places = np.log(x) if is_log else x
    if not is_numeric:
        spread = _SPREAD_AT_A_LABEL
    elif has_intervals:
        share_of_axis = min(_MOST_SPREAD_OF_A_GAP * _least_gap(places), _SPREAD_OF_A_SERIES * n_series)
        spread = np.ptp(places) * share_of_axis
    else:
        spread = 0.0
    offsets = (np.arange(n_series) + 0.5) / n_series - 0.5
    moved: Floats = places + spread * offsets[:, None]
    return np.exp(moved) if is_log else moved
