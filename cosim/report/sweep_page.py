"""The report of a sweep."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from cosim.report.figures import pooled
from cosim.report.figures import sweep as figures
from cosim.report.figures.chart import Chart, Content, chosen_looks
from cosim.report.figures.sweep_axes import Layout
from cosim.report.words import value_labels
from cosim.results.metrics import tables
from cosim.results.ownership import MOST_GROUPS
from cosim.studies.sweeps.findings import JUDGED, GridPoint, points_of
from cosim.studies.sweeps.load import has_kept_runs, load_study
from cosim.studies.sweeps.tables import FEW_SEEDS, has_impossible_intervals

_MOST_POINTS = 300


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
    causes = defaultdict(list)
    for failure in info["failures"]:
        causes[failure.partition(", failed: ")[2].strip().rpartition("\n")[2]].append(failure)
    few_seeds = [FEW_SEEDS] * has_impossible_intervals(study.summary.to_dict("records"))
    names = value_labels("scenario", (run["scenario"] for run in info["runs"]))
    fields = {
        "title": f"Sweep of {', '.join(names.values()) if len(names) < 6 else f'{len(names)} scenarios'}",
        "info": info,
        "finished": sum(point.seeds for point in points),
        "warnings": list(dict.fromkeys([*info["warnings"], *few_seeds])),
        "causes": causes,
        "points": [(layout.title(point), point) for point in points[:_MOST_POINTS]],
        "all_listed": len(points) <= _MOST_POINTS,
        "all_drawn": max(len(layout.groups), len(points) * is_kept) <= MOST_GROUPS,
        "judged": [name for name in JUDGED if any(name in own for point in points for own in point.leads.values())],
        "tables": tables(study.summary.to_dict("records")),
        "planners": planners,
        "looks": looks,
    }
    return Content(fields, charts, [*looks, info["compare_to"], layout.along.label, *map(layout.title, points)])


def _only(point: GridPoint, names: list[str]) -> GridPoint:
    means = [row for name in names for row in point.means if row["scheduler"] == name]
    return point._replace(means=means, leads={name: point.leads[name] for name in names if name in point.leads})
