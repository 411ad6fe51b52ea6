"""The report of a sweep: the fields of page/sweep.html, and its figures."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from cosim.report import sweep_answer
from cosim.report.class_table import class_columns
from cosim.report.figures import pooled
from cosim.report.figures import sweep as figures
from cosim.report.figures.chart import Chart, Content
from cosim.report.figures.looks import chosen_looks
from cosim.report.figures.sweep_axes import Arrangement, with_class
from cosim.report.words import value_labels, why_missing
from cosim.results.columns import Row
from cosim.results.figure_names import MOST_GROUPS
from cosim.results.metrics import tables
from cosim.results.trips import ENOUGH_PCT
from cosim.studies.sweeps.carried import carried_rates
from cosim.studies.sweeps.findings import JUDGED, GridPoint, points_of
from cosim.studies.sweeps.load import has_kept_runs, load_study
from cosim.studies.sweeps.store import has_tables
from cosim.studies.sweeps.tables import FEW_SEEDS, has_impossible_intervals

# A page that lists more than these is too slow to open, and too long to read.
_MOST_POINTS = 300
_MOST_POINTS_IN_ANSWER = 12
_MOST_SCENARIOS_IN_TITLE = 5
_NUMBER = re.compile(r"0x[0-9a-f]+|-?\d[\d.]*(e[-+]?\d+)?")


class KeptRun(NamedTuple):
    """A run whose tables the sweep has kept."""

    seed: int
    folder: str
    """Within the sweep's folder."""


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
        charts += figures.charts(arrangement, looks, info["compare_to"], info["classes"])
        if has_runs:
            charts += pooled.distributions(study, folder, arrangement, points, looks)
        charts += pooled.decision_times(study, arrangement, looks)
    # Distributions are drawn for each point, and the other figures for each group of points.
    sets_of_figures = len(points) if has_runs else len(arrangement.groups)

    means = [row for point in points for row in point.means]
    warnings = list(info["warnings"])
    if has_impossible_intervals(means):
        warnings.append(FEW_SEEDS)
    titled = [(arrangement.title(point), point) for point in points]
    kept = _kept_runs(folder, info["runs"], seeds=points[0].planned_seeds)
    carried = [(arrangement.title(point), answers) for point, answers in carried_rates(points)]
    listed = titled[:_MOST_POINTS]
    by_class = [one for title, point in listed for one in _by_class(title, point)]
    compared = []
    for title, point in listed:
        # Where classes have verdicts, those of all classes together would only repeat or blur them.
        compared += [(name, own) for name, own in _by_class(title, point) if own.leads] or [(title, point)]
    judged = {metric for _, point in compared for leads in point.leads.values() for metric in leads}
    fields = {
        "title": _title(info["runs"]),
        "info": info,
        "finished": sum(point.seeds for point in points),
        "warnings": list(dict.fromkeys(warnings)),
        "causes": _causes(info["failures"]),
        "answers": [
            (title, point, sweep_answer.sentences(point, info)) for title, point in titled[:_MOST_POINTS_IN_ANSWER]
        ],
        "carried": carried[:_MOST_POINTS],
        "enough_pct": ENOUGH_PCT,
        "left_out": [name for name in all_schedulers if name not in looks],
        "missing": _why_missing_by_table(means, info),
        "kept": [(title, runs) for (title, _), runs in zip(titled, kept, strict=False) if runs],
        "points": listed,
        "compared": compared,
        "classes": by_class,
        "class_columns": class_columns([row for _, point in by_class for row in point.means]),
        "all_listed": len(points) <= _MOST_POINTS,
        "all_drawn": sets_of_figures <= MOST_GROUPS,
        "judged": [metric for metric in JUDGED if metric in judged],
        "tables": tables(means),
        "planners": info["planners"],
        "looks": looks,
    }
    labels = [*looks, info["compare_to"], arrangement.along.label, *info["classes"], *map(arrangement.title, points)]
    new_pages = [run.folder for runs in kept for run in runs if not (folder / run.folder / "report.html").exists()]
    return Content(fields=fields, charts=charts, labels=labels, linked_runs=list(dict.fromkeys(new_pages)))


def _only(point: GridPoint, names: list[str]) -> GridPoint:
    """The point with only these schedulers, in this order."""
    means = [row for name in names for row in point.means if row["scheduler"] == name]
    leads = {name: point.leads[name] for name in names if name in point.leads}
    classes = {name: _only(own, names) for name, own in point.classes.items()}
    return point._replace(means=means, leads=leads, classes=classes if means else {})


def _by_class(title: str, point: GridPoint) -> list[tuple[str, GridPoint]]:
    return [(with_class(title, name), own) for name, own in point.classes.items()]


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


def _kept_runs(folder: Path, runs: list[dict[str, Any]], seeds: int) -> list[list[KeptRun]]:
    """Each point's kept runs. `runs` has all seeds of one point, and then those of the next."""
    by_point = [runs[first : first + seeds] for first in range(0, len(runs), seeds)]
    return [
        [KeptRun(seed=run["seed"], folder=f"runs/{run['key']}") for run in own if has_tables(folder, run["key"])]
        for own in by_point
    ]
