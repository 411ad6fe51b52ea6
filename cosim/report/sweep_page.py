"""The report of a sweep: the fields of page/sweep.html, and its figures."""

import re
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from cosim.report.figures import pooled
from cosim.report.figures import sweep as figures
from cosim.report.figures.chart import Chart, Content
from cosim.report.figures.looks import chosen_looks
from cosim.report.figures.sweep_axes import Arrangement
from cosim.report.words import value_labels, why_missing
from cosim.results.columns import Row
from cosim.results.figure_names import MOST_GROUPS
from cosim.results.metrics import tables
from cosim.studies.sweeps.carried import ENOUGH_PCT, RATE, carried_rates
from cosim.studies.sweeps.findings import JUDGED, GridPoint, points_of
from cosim.studies.sweeps.load import has_kept_runs, load_study
from cosim.studies.sweeps.store import has_tables
from cosim.studies.sweeps.tables import FEW_SEEDS, has_impossible_intervals

# A page that lists more than these is too slow to open, and too long to read.
_MOST_POINTS = 300
_MOST_LISTED_RUNS = 3000
_MOST_SCENARIOS_IN_TITLE = 5
# So many kept runs get a page, as long as their vehicles.csv are together no larger than this.
_MOST_PAGES = 40
_MOST_PAGED_BYTES = 200_000_000
_NUMBER = re.compile(r"0x[0-9a-f]+|-?\d[\d.]*(e[-+]?\d+)?")


class KeptRun(NamedTuple):
    """A run whose tables the sweep has kept."""

    seed: int
    folder: str
    """Within the sweep's folder."""
    has_page: bool


class _Cause(NamedTuple):
    """Why some runs failed."""

    name: str
    failures: list[str]


def content(folder: Path, schedulers: Sequence[str] | None) -> Content:
    """What the report of the sweep in `folder` shows, of these schedulers or with None of all."""
    study = load_study(folder)
    info = study.info
    all_schedulers = list(dict.fromkeys(study.summary["scheduler"]))
    looks = chosen_looks(all_schedulers, schedulers, info)
    points = [_only(point, list(looks)) for point in points_of(study)]
    arrangement = Arrangement(points, info["scenarios_differ_in"])
    has_runs = has_kept_runs(folder, info)
    charts: list[Chart] = []
    if looks:
        charts += figures.charts(arrangement, looks, info["compare_to"])
        if has_runs:
            charts += pooled.distributions(study, folder, arrangement, points, looks)
        charts += pooled.decision_times(study, arrangement, looks)
    # Distributions are drawn for each point, and the other figures for each group of points.
    sets_of_figures = len(points) if has_runs else len(arrangement.groups)

    means = [row for point in points for row in point.means]
    warnings = list(info["warnings"])
    if has_impossible_intervals(means):
        warnings.append(FEW_SEEDS)
    kept, new_pages = _kept_runs(folder, info["runs"], seeds=points[0].planned_seeds)
    carried = [(arrangement.title(point, but=RATE), answers) for point, answers in carried_rates(points)]
    compared = {metric for point in points for leads in point.leads.values() for metric in leads}
    fields = {
        "title": _title(info["runs"]),
        "info": info,
        "finished": sum(point.seeds for point in points),
        "warnings": list(dict.fromkeys(warnings)),
        "causes": _causes(info["failures"]),
        "carried": carried[:_MOST_POINTS],
        "enough_pct": ENOUGH_PCT,
        "left_out": [name for name in all_schedulers if name not in looks],
        "missing": _why_missing_by_table(means, info),
        "kept": kept,
        "points": [(arrangement.title(point), point) for point in points[:_MOST_POINTS]],
        "all_listed": len(points) <= _MOST_POINTS,
        "all_drawn": sets_of_figures <= MOST_GROUPS,
        "judged": [metric for metric in JUDGED if metric in compared],
        "tables": tables(means),
        "planners": info["planners"],
        "looks": looks,
    }
    labels = [*looks, info["compare_to"], arrangement.along.label, *map(arrangement.title, points)]
    return Content(fields=fields, charts=charts, labels=labels, linked_runs=new_pages)


def _only(point: GridPoint, names: list[str]) -> GridPoint:
    """The point with only these schedulers, in this order."""
    means = [row for name in names for row in point.means if row["scheduler"] == name]
    leads = {name: point.leads[name] for name in names if name in point.leads}
    return point._replace(means=means, leads=leads)


def _title(runs: list[dict[str, Any]]) -> str:
    names = value_labels("scenario", (run["scenario"] for run in runs)).values()
    if len(names) > _MOST_SCENARIOS_IN_TITLE:
        return f"Sweep of {len(names)} scenarios"
    return f"Sweep of {', '.join(names)}"


def _why_missing_by_table(means: list[Row], info: dict[str, Any]) -> dict[str, str]:
    reasons = {}
    for table in tables(means):
        lacking = [metric for metric in table.metrics if any(row[f"{metric}_seeds"] < row["seeds"] for row in means)]
        reasons[table.name] = why_missing(lacking, info)
    return reasons


def _causes(failures: list[str]) -> list[_Cause]:
    """Failures that differ only in numbers are one cause. It is named by the first of them."""
    causes: dict[tuple[str, str], _Cause] = {}
    for failure in failures:
        culprit, error = _culprit_and_error(failure)
        key = (culprit, _NUMBER.sub("", error))
        if key not in causes:
            causes[key] = _Cause(name=f"{culprit}: {error}" if culprit else error, failures=[])
        causes[key].failures.append(failure)
    return list(causes.values())


def _culprit_and_error(failure: str) -> tuple[str, str]:
    """Whose code failed, if the message says so, and the first line of the error itself."""
    _, _, message = failure.partition(", failed: ")
    first_line, *later_lines = message.splitlines() or [""]
    if not first_line.endswith(":"):
        return "", first_line
    culprit = first_line.partition(" failed")[0].removesuffix(":")
    for line in later_lines:  # A traceback may stand before the error.
        if line and not line.startswith((" ", "Traceback")):
            return culprit, line
    return culprit, ""


def _kept_runs(folder: Path, runs: list[dict[str, Any]], seeds: int) -> tuple[list[list[KeptRun]], list[str]]:
    """Each point's kept runs, and the folders that are to get a page.

    `runs` has all seeds of one point, and then those of the next. Pages go to the first seed of every point first.
    """
    n_points = min(len(runs) // seeds, _MOST_POINTS)
    listed_seeds = min(seeds, _MOST_LISTED_RUNS // n_points)
    kept: list[list[KeptRun]] = [[] for _ in range(n_points)]
    new_pages = []
    runs_so_far = 0
    bytes_so_far = 0
    for seed_index, point_index in product(range(listed_seeds), range(n_points)):
        run = runs[point_index * seeds + seed_index]
        if not has_tables(folder, run["key"]):
            continue
        name = f"runs/{run['key']}"
        runs_so_far += 1
        bytes_so_far += (folder / name / "vehicles.csv").stat().st_size
        has_page = (folder / name / "report.html").exists()
        if not has_page and runs_so_far <= _MOST_PAGES and bytes_so_far <= _MOST_PAGED_BYTES:
            new_pages.append(name)
            has_page = True
        kept[point_index].append(KeptRun(seed=run["seed"], folder=name, has_page=has_page))
    return kept, new_pages
