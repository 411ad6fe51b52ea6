"""A sweep's figures that draw on more than its means: distributions over all seeds, and decision times."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from cosim.plugins.code import LINKS
from cosim.report.figures.chart import Chart
from cosim.report.figures.distribution import PERCENTS, PERIOD_RATE_LABEL, draw_distribution
from cosim.report.figures.layout import by_scheduler, compared, keys_of, log_scale
from cosim.report.figures.looks import Look, Looks
from cosim.report.figures.sweep_axes import Arrangement, numbered, with_title
from cosim.report.traffic import counted
from cosim.report.words import count_of
from cosim.results.figure_names import MOST_GROUPS, SweepFigure
from cosim.studies.sweeps.findings import GridPoint
from cosim.studies.sweeps.load import Study, kept_runs
from scheduler.arrays import Floats

# Values are counted in bins that are 0.2% wide, so that memory does not grow with the number of runs.
_BIN_TOPS = np.append(0, np.logspace(-6, 6, 12_001))
# Keeps rounding from moving a whole rank up to the next value.
_RANK_NUDGE = 1e-9
_TIME_COLUMNS = ["mean_vehicles", "decision_ms", "decision_p95_ms"]
# Decision times are drawn only if some scheduler's number of vehicles varies by more than this factor.
_LEAST_VEHICLES_RANGE = 1.05
_LINKS_LOOK = Look(color="#000000", marker="x")


class _Subject(NamedTuple):
    name: SweepFigure
    column: str
    x_label: str
    caption: str
    counted: str = "value"


_DISTRIBUTIONS = (
    _Subject(
        name=SweepFigure.DISTRIBUTION,
        column="realized_mbps",
        x_label=PERIOD_RATE_LABEL,
        caption="Vehicles' realized rates in single periods.",
    ),
    _Subject(
        name=SweepFigure.VEHICLE_DISTRIBUTION,
        column="mean_mbps",
        x_label="Mean rate over a whole stay (Mbit/s)",
        caption="Each vehicle's mean rate, where its whole stay lies within the run.",
    ),
    _Subject(
        name=SweepFigure.STALL_DISTRIBUTION,
        column="stall_pct",
        x_label="Time in stalls (%)",
        caption="The share of time in stalls of each trip that was judged.",
        counted="trip",
    ),
)


class _Pool:
    """The values of one quantity from many runs, as a histogram for each scheduler."""

    def __init__(self) -> None:
        self.counts: dict[str, Floats] = {}
        """By scheduler, [bin]. Only schedulers that have a value are here."""
        self.seeds: set[int] = set()

    def add(self, scheduler: str, seed: int, values: "pd.Series[float]") -> None:
        bins = np.searchsorted(_BIN_TOPS, values.dropna()).clip(max=len(_BIN_TOPS) - 1)
        if len(bins):
            counts = self.counts.setdefault(scheduler, np.zeros(len(_BIN_TOPS)))
            counts += np.bincount(bins, minlength=len(_BIN_TOPS))
            self.seeds.add(seed)

    def percentiles(self, scheduler: str) -> Floats:
        counts = self.counts[scheduler]
        ranks = np.maximum(PERCENTS / 100 * counts.sum(), 1)
        values: Floats = _BIN_TOPS[np.searchsorted(np.cumsum(counts), ranks - _RANK_NUDGE)]
        return values

    def note(self, noun: str) -> str:
        seeds = f"{len(self.seeds)} seeds, pooled" if len(self.seeds) > 1 else "1 seed"
        most_values = max(counts.sum() for counts in self.counts.values())
        return f"{seeds}, with {count_of(round(most_values), noun)}"


def distributions(
    study: Study, folder: Path, arrangement: Arrangement, points: list[GridPoint], looks: Looks
) -> Iterator[Chart]:
    """CDFs over all seeds, for each of the first points of a sweep that has kept its runs in `folder`."""
    finished_points = [point for point in points if point.means]
    for number, point in enumerate(finished_points[:MOST_GROUPS], 1):
        pools = _pools(study, folder, point, looks)
        title = arrangement.title(point)
        for subject in _DISTRIBUTIONS:
            pool = pools[subject.column]
            shown = {name: look for name, look in looks.items() if name in pool.counts}
            if not shown:
                continue
            curves = [
                pd.DataFrame({"scheduler": name, "percent": PERCENTS, subject.column: pool.percentiles(name)})
                for name in shown
            ]
            draw = partial(
                draw_distribution,
                looks=shown,
                x_label=subject.x_label,
                title=title,
                note=pool.note(subject.counted),
            )
            yield Chart(
                name=numbered(subject.name, number, among=len(points)),
                caption=with_title(subject.caption, title),
                table=pd.concat(curves),
                draw=draw,
            )


def _pools(study: Study, folder: Path, point: GridPoint, looks: Looks) -> dict[str, _Pool]:
    """The values of all seeds of one point, by the column of `_DISTRIBUTIONS`."""
    pools: defaultdict[str, _Pool] = defaultdict(_Pool)
    for about, run in kept_runs(folder, study.info, point.values):
        vehicles = counted(run.table("vehicles.csv"), run.scenario)
        for scheduler, own in vehicles[vehicles["scheduler"].isin(looks)].groupby("scheduler"):
            for column, values in _values(own, run.scenario["period_s"], run.info["periods"]).items():
                pools[column].add(str(scheduler), about["seed"], values)
        # These are the trips of the table of streams. One that the run cuts may be any small part of the real one.
        trips = run.trips()
        for scheduler, own in trips[trips["scheduler"].isin(looks)].groupby("scheduler"):
            pools["stall_pct"].add(str(scheduler), about["seed"], 100 * own["stall_s"] / own["duration_s"])
    return pools


def _values(rows: pd.DataFrame, period_s: float, periods: int) -> dict[str, "pd.Series[float]"]:
    """The rates in one scheduler's rows of `vehicles.csv`, by the column of `_DISTRIBUTIONS`."""
    rows = rows.assign(mbps=rows["realized_bits"] / period_s / 1e6)
    stays = rows.groupby("vehicle")
    is_whole = (stays["period"].min() > 0) & (stays["period"].max() < periods - 1)
    return {"realized_mbps": rows["mbps"], "mean_mbps": stays["mbps"].mean()[is_whole]}


def decision_times(study: Study, arrangement: Arrangement, looks: Looks) -> Iterator[Chart]:
    """Decision times against the number of vehicles in a decision, for each group of points in which that varies.

    These are the only figures that differ when a sweep is repeated.
    """
    if study.timings.empty:
        return
    looks = looks | {LINKS: _LINKS_LOOK}
    timed = study.timings[study.timings["decision_ms"] > 0]
    means = timed.groupby(["scenario", *study.info["varied"], "scheduler"])[_TIME_COLUMNS].mean().reset_index()
    caption = (
        "Mean time for one decision, on the sweep's machines. A decision is for one cell, or for all cells at once if "
        "the scheduler is network-wide. Work on the links' rates is shared by all schedulers, and is shown apart as "
        f"{LINKS}."
    )
    for number, title, points in arrangement.drawn_groups():
        # A point with no result stays in, as a gap in the line.
        wanted = pd.DataFrame([point.values | {"scheduler": name} for name in looks for point in points])
        table = wanted.merge(means, how="left")[["scheduler", *_TIME_COLUMNS]]
        vehicles = table.groupby("scheduler")["mean_vehicles"]
        if (vehicles.max() > _LEAST_VEHICLES_RANGE * vehicles.min()).any():
            if not arrangement.along.is_numeric:
                table = table.sort_values("mean_vehicles", kind="stable")
            yield Chart(
                name=numbered(SweepFigure.TIME, number, among=len(arrangement.groups)),
                caption=with_title(caption, title),
                table=table,
                draw=partial(_draw_times, looks=looks, title=title),
            )


def _draw_times(table: pd.DataFrame, looks: Looks, title: str) -> Figure:
    x_label = "Vehicles in one decision"
    figure, groups = compared(looks, keys_of(looks), x_label, "Time for one decision (ms)", title=title)
    for axes, group in groups:
        for _, look, own in by_scheduler(table, group):
            axes.plot(own["mean_vehicles"], own["decision_ms"], **look.line())
    shortest_ms = table["decision_ms"].min()
    longest_ms = max(table["decision_ms"].max(), 2 * shortest_ms)
    log_scale(axes.yaxis, shortest_ms, longest_ms)
    return figure
