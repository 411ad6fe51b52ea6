"""A sweep's figures that draw on more than its means: distributions over all seeds, and decision times."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from cosim.plugins.code import LINKS
from cosim.report.figures.chart import Chart, by_scheduler, compared, keys_of, log_scale
from cosim.report.figures.distribution import PERCENTS, PERIODS_LABELS, draw_distribution
from cosim.report.figures.looks import Look, Looks
from cosim.report.figures.sweep_axes import Layout
from cosim.report.traffic import counted
from cosim.results.figure_names import MOST_GROUPS
from cosim.studies.sweeps.findings import GridPoint
from cosim.studies.sweeps.load import Study, kept_runs
from scheduler.arrays import Floats

# Values are counted in bins that are 0.2% wide, so that memory does not grow with the number of runs.
_EDGES = np.append(0, np.logspace(-6, 6, 12_001))
_TIMES = ["mean_vehicles", "decision_ms", "decision_p95_ms"]
# By name: the value's column, the axes, and the caption.
_DISTRIBUTIONS = {
    "distribution": ("realized_mbps", PERIODS_LABELS, "Vehicles' realized rates in single periods"),
    "vehicle_distribution": (
        "mean_mbps",
        ("Mean rate over a whole stay (Mbit/s)", "Vehicles at or below it (%)"),
        "Each vehicle's mean rate, where its whole stay lies within the run",
    ),
    "stall_distribution": (
        "stall_pct",
        ("Time in stalls (%)", "Vehicles at or below it (%)"),
        "Each vehicle's share of time in stalls",
    ),
}


def distributions(study: Study, folder: Path, layout: Layout, points: list[GridPoint], looks: Looks) -> Iterator[Chart]:
    """For a sweep that has kept its runs."""
    drawn = [point for point in points if point.means][:MOST_GROUPS]
    for number, point in enumerate(drawn, 1):
        counts: defaultdict[str, defaultdict[str, Floats]] = defaultdict(
            lambda: defaultdict(lambda: np.zeros(len(_EDGES)))
        )
        seeds = defaultdict[str, set[int]](set)
        for about, run in kept_runs(folder, study.info, point.values):
            vehicles = counted(run.table("vehicles.csv"), run.scenario)
            for scheduler, own in vehicles[vehicles["scheduler"].isin(looks)].groupby("scheduler"):
                for name, values in _values(own, run.scenario["period_s"], run.info["periods"]).items():
                    bins = np.searchsorted(_EDGES, values.dropna()).clip(max=len(_EDGES) - 1)
                    counts[name][str(scheduler)] += np.bincount(bins, minlength=len(_EDGES))
                    seeds[name] |= {about["seed"]} if len(bins) else set()
        title = layout.title(point)
        for name, (column, labels, caption) in _DISTRIBUTIONS.items():
            found = {scheduler: counts[name][scheduler] for scheduler in looks if counts[name][scheduler].any()}
            parts = [
                pd.DataFrame({"scheduler": key, "percent": PERCENTS, column: _percentiles(own)})
                for key, own in found.items()
            ]
            note = f"{len(seeds[name])} seed{'s, pooled' * (len(seeds[name]) > 1)}"
            note += f", with {max(own.sum() for own in found.values()):.0f} values" if found else ""
            draw = partial(
                draw_distribution, looks={key: looks[key] for key in found}, labels=labels, title=title, note=note
            )
            if parts:
                suffix = str(number) if len(points) > 1 else ""
                yield Chart(
                    f"sweep_{name}{suffix}", f"{caption}. {title}{'.' * bool(title)}".strip(), pd.concat(parts), draw
                )


def _values(rows: pd.DataFrame, period_s: float, periods: int) -> dict[str, "pd.Series[float]"]:
    rows = rows.assign(mbps=rows["realized_bits"] / period_s / 1e6)
    stays = rows.groupby("vehicle")
    is_whole = (stays["period"].min() > 0) & (stays["period"].max() < periods - 1)
    active_s = stays["active_s"].sum()
    return {
        "distribution": rows["mbps"],
        "vehicle_distribution": stays["mbps"].mean()[is_whole],
        "stall_distribution": 100 * stays["stall_s"].sum(min_count=1) / active_s.where(active_s > 0),
    }


def _percentiles(counts: Floats) -> Floats:
    ranks = np.maximum(PERCENTS / 100 * counts.sum(), 1)
    values: Floats = _EDGES[np.searchsorted(np.cumsum(counts), ranks - 1e-9)]
    return values


def decision_times(study: Study, layout: Layout, looks: Looks) -> Iterator[Chart]:
    """If the number of vehicles varies. A time is the one figure that differs when a sweep is repeated."""
    if study.timings.empty:
        return
    keys, along = ["scenario", *study.info["varied"]], layout.along
    looks = looks | {LINKS: looks.get(LINKS, Look("#000000", "x"))}
    timed = study.timings[study.timings["decision_ms"] > 0]
    means = timed.groupby([*keys, "scheduler"])[_TIMES].mean().reset_index()
    for number, (title, points) in enumerate(list(layout.groups.items())[:MOST_GROUPS], 1):
        # A point with no result stays in, as a gap in the line.
        wanted = pd.DataFrame([point.values | {"scheduler": name} for name in looks for point in along.ordered(points)])
        table = wanted.merge(means, how="left")[["scheduler", *_TIMES]]
        if table["mean_vehicles"].max() > 1.05 * table["mean_vehicles"].min():
            caption = (
                "Mean time for one decision, on the sweep's machines. Work on the links' rates is shared by all "
                f"schedulers, and is shown apart as {LINKS}. {title}{'.' * bool(title)}"
            )
            table = table if along.is_numeric else table.sort_values("mean_vehicles", kind="stable")
            suffix = str(number) if len(layout.groups) > 1 else ""
            yield Chart(f"sweep_time{suffix}", caption.strip(), table, partial(_times, looks=looks, title=title))


def _times(table: pd.DataFrame, looks: Looks, title: str) -> Figure:
    figure, groups = compared(looks, keys_of(looks), "Vehicles in a cell", "Time for one decision (ms)", title=title)
    for axes, group in groups:
        for _, look, own in by_scheduler(table, group):
            axes.plot(own["mean_vehicles"], own["decision_ms"], **look.line())
    log_scale(axes.yaxis, table["decision_ms"].min(), max(table["decision_ms"].max(), 2 * table["decision_ms"].min()))
    return figure
