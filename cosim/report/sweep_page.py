"""The report of a sweep."""

import re
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from cosim.report.figures import pooled
from cosim.report.figures import sweep as figures
from cosim.report.figures.chart import Chart, Content, chosen_looks
from cosim.report.figures.sweep_axes import Layout
from cosim.report.words import value_labels, why_missing
from cosim.results.figure_names import MOST_GROUPS
from cosim.results.metrics import tables
from cosim.studies.sweeps.carried import ENOUGH_PCT, RATE, carried_rates
from cosim.studies.sweeps.findings import JUDGED, GridPoint, points_of
from cosim.studies.sweeps.load import has_kept_runs, load_study
from cosim.studies.sweeps.store import has_tables
from cosim.studies.sweeps.tables import FEW_SEEDS, has_impossible_intervals

_MOST_POINTS, _MOST_LISTED_RUNS = 300, 3000
# So many kept runs get a page, as long as their vehicles.csv are together no larger than this.
_MOST_PAGES, _MOST_PAGED_BYTES = 40, 200_000_000
_NUMBER = re.compile(r"0x[0-9a-f]+|-?\d[\d.]*(e[-+]?\d+)?")


class KeptRun(NamedTuple):
    seed: int
    folder: str
    has_page: bool


def content(folder: Path, schedulers: Sequence[str] | None) -> Content:
    study = load_study(folder)
    info, planners = study.info, study.info["planners"]
    looks = chosen_looks(list(dict.fromkeys(study.summary["scheduler"])), schedulers, planners)
    points = [_only(point, list(looks)) for point in points_of(study)]
    layout = Layout(points, info["scenarios_differ_in"])
    charts, is_kept = list[Chart](), has_kept_runs(folder, info)
    if looks:
        charts += figures.charts(layout, looks, info["compare_to"])
        charts += pooled.distributions(study, folder, layout, points, looks) if is_kept else ()
        charts += pooled.decision_times(study, layout, looks)
    means = [row for point in points for row in point.means]
    kept, new_pages = _kept_runs(folder, info["runs"], points[0].planned_seeds)
    few_seeds = [FEW_SEEDS] * has_impossible_intervals(means)
    names = value_labels("scenario", (run["scenario"] for run in info["runs"]))
    fields = {
        "title": f"Sweep of {', '.join(names.values()) if len(names) < 6 else f'{len(names)} scenarios'}",
        "info": info,
        "finished": sum(point.seeds for point in points),
        "warnings": list(dict.fromkeys([*info["warnings"], *few_seeds])),
        "causes": _causes(info["failures"]),
        "carried": [(layout.title(point, but=RATE), own) for point, own in carried_rates(points)][:_MOST_POINTS],
        "enough_pct": ENOUGH_PCT,
        "left_out": [name for name in dict.fromkeys(study.summary["scheduler"]) if name not in looks],
        "missing": {
            table.name: why_missing(
                [name for name in table.metrics if any(row[f"{name}_seeds"] < row["seeds"] for row in means)], info
            )
            for table in tables(means)
        },
        "kept": kept,
        "points": [(layout.title(point), point) for point in points[:_MOST_POINTS]],
        "all_listed": len(points) <= _MOST_POINTS,
        "all_drawn": max(len(layout.groups), len(points) * is_kept) <= MOST_GROUPS,
        "judged": [name for name in JUDGED if any(name in own for point in points for own in point.leads.values())],
        "tables": tables(means),
        "planners": planners,
        "looks": looks,
    }
    labels = [*looks, info["compare_to"], layout.along.label, *map(layout.title, points)]
    return Content(fields, charts, labels, new_pages)


def _causes(failures: list[str]) -> list[tuple[str, list[str]]]:
    """Failures that differ only in numbers are one cause. It is named by the first line of its first error."""
    causes: dict[tuple[str, str], tuple[str, list[str]]] = {}
    for failure in failures:
        first, *rest = failure.partition(", failed: ")[2].splitlines() or [""]
        who, error = "", first
        if first.endswith(":"):  # It says whose code failed. A traceback may stand between that and the error.
            who = first.partition(" failed")[0].removesuffix(":") + ": "
            error = next((line for line in rest if line and not line.startswith((" ", "Traceback"))), "")
        causes.setdefault((who, _NUMBER.sub("", error)), (who + error, []))[1].append(failure)
    return list(causes.values())


def _kept_runs(folder: Path, runs: list[dict[str, Any]], seeds: int) -> tuple[list[list[KeptRun]], list[str]]:
    """Each point's kept runs, and the folders that are to get a page. The first seeds come first."""
    kept: list[list[KeptRun]] = [[] for _ in runs[: _MOST_POINTS * seeds : seeds]]
    new_pages, pages, size = [], 0, 0
    for seed, point in product(range(min(seeds, _MOST_LISTED_RUNS // len(kept))), range(len(kept))):
        run = runs[point * seeds + seed]
        if has_tables(folder, run["key"]):
            name = f"runs/{run['key']}"
            pages, size = pages + 1, size + (folder / name / "vehicles.csv").stat().st_size
            has_page = (folder / name / "report.html").exists()
            gets_page = not has_page and pages <= _MOST_PAGES and size <= _MOST_PAGED_BYTES
            new_pages += [name] * gets_page
            kept[point].append(KeptRun(run["seed"], name, has_page or gets_page))
    return kept, new_pages


def _only(point: GridPoint, names: list[str]) -> GridPoint:
    means = [row for name in names for row in point.means if row["scheduler"] == name]
    return point._replace(means=means, leads={name: point.leads[name] for name in names if name in point.leads})
