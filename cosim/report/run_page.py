"""The report of one run: the fields of page/run.html, and its figures."""

import math
import shlex
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from cosim.plugins.code import ROLES
from cosim.report.cells import Cells
from cosim.report.figures import places
from cosim.report.figures import run as figures
from cosim.report.figures.chart import Chart, Content
from cosim.report.figures.looks import Looks, chosen_looks
from cosim.report.gap_words import gap_meanings
from cosim.report.ground import ground_of
from cosim.report.leaders import BY_RATES, BY_TRIPS, leaders_by_class, left_out
from cosim.report.replay import replay_of
from cosim.report.traffic import traffic_of
from cosim.report.trip_lists import SHOWN_AT_FIRST, trip_lists, worst_vehicles
from cosim.report.verdict_words import in_words, rules, share_failed, without_target
from cosim.report.verdicts import best_scheduler, verdicts_of, worth_watching
from cosim.report.words import count_of, describe_run, describe_stations, gap_causes, shown, why_missing
from cosim.results.columns import Row
from cosim.results.kinds import kind_of
from cosim.results.load import Run, StoredRun, load_run
from cosim.results.metrics import is_missing, tables
from cosim.results.migrate import has_only_members
from cosim.results.stored_tables import reporting_damage
from cosim.scenario.classes import Classes

# Keeps rounding from losing the last period of a duration that is a whole number of periods.
_PERIODS_NUDGE = 1e-9


def content(folder: Path, schedulers: Sequence[str] | None) -> Content:
    """What the report of the run in `folder` shows, of these schedulers or with None of all."""
    whole_run = load_run(folder)
    info = whole_run.info
    scenario = whole_run.scenario
    looks = chosen_looks(scenario["schedulers"], schedulers, info)
    run = _only(whole_run, list(looks))
    all_rows: list[Any] = whole_run.summary.to_dict("records")
    rows: list[Any] = run.summary.to_dict("records")
    classes = Classes.stored(scenario)
    has_target = classes.section.any_has_target
    radio = scenario["radio"]
    fields = {
        "title": Path(info["scenario"]).name,
        "about": describe_run(scenario, Cells.of(run) if info["stations_m"] else None),
        "info": info,
        "scenario": scenario,
        "scenario_toml": (folder / "scenario.toml").read_text("utf-8-sig"),
        "asked_periods": math.floor(scenario.get("duration_s", 0) / scenario["period_s"] + _PERIODS_NUDGE),
        "repeat": _command_to_repeat(scenario),
        "rows": rows,
        "planners": info["planners"],
        "tables": tables(rows),
        "classes": classes,
        "leaders": leaders_by_class(rows, info, BY_RATES),
        "ceilings": [name for name in looks if kind_of(info, name)["true_scene"]],
        "left_out": left_out(all_rows, rows, info, BY_TRIPS if has_target else BY_RATES),
        "causes": list(gap_causes(gap_meanings(radio["v2i"], radio["v2v"])).items()),
        "count_of": count_of,
        "shown": shown,
        "looks": looks,
        # A run in which no vehicle was served has none of these.
        "missing": {},
        "gaps": [],
        "cells": [],
        "replay": None,
        "said": {},
        "lists": {},
    }
    if run.vehicles.empty:
        return Content(fields=fields, charts=[], labels=list(looks))
    details, charts = _details(run, folder, looks)
    fields |= details | {"missing": _why_missing_by_table(rows, info)}
    return Content(fields=fields, charts=charts, labels=list(looks))


def _details(run: Run, folder: Path, looks: Looks) -> tuple[dict[str, Any], list[Chart]]:
    """The fields and figures that need the vehicles' own rows."""
    stored = StoredRun(folder, run.info, run.scenario)
    with reporting_damage(folder):
        traffic = traffic_of(run, stored.table("tracks.csv"))
        ground = ground_of(run, folder, traffic_m=traffic.snapshots[["x_m", "y_m"]].to_numpy(dtype=float))
        verdicts = verdicts_of(run)
        said = in_words(verdicts, run)
        lists = trip_lists(run, verdicts, traffic.snapshots)
        replay = replay_of(run, stored, traffic, ground, said, worst_vehicles(lists))
    first = best_scheduler(verdicts, run.info) if verdicts else worth_watching(list(looks), run.info)[0]
    fields = {
        "first": first,
        "said": said,
        "rules": rules(run),
        "without_target": without_target(run, first),
        "share_failed": share_failed,
        "class_rows": run.classes[run.classes["vehicles"] > 0].to_dict("records"),
        "lists": lists,
        "shown_at_first": SHOWN_AT_FIRST,
        "replay": replay,
        "ground": ground,
        "has_only_members": has_only_members(run.info),
        "gaps": figures.gaps_mbps(run).to_numpy().tolist(),
    }
    if len(ground.cells.ids) > 1:
        fields["cells"] = figures.by_cell(run).sort_values("station", kind="stable").to_dict("records")
        fields["stations"] = describe_stations(ground.cells)
    charts = [*figures.charts(run, looks), *places.charts(run, traffic, ground, looks)]
    return fields, charts


def _only(run: Run, names: list[str]) -> Run:
    """The run with the rows of only these schedulers. Its summary has them in this order."""
    return replace(
        run,
        summary=run.summary.set_index("scheduler").loc[names].reset_index(),
        periods=run.periods[run.periods["scheduler"].isin(names)],
        vehicles=run.vehicles[run.vehicles["scheduler"].isin(names)],
        trips=run.trips[run.trips["scheduler"].isin(names)],
        classes=run.classes[run.classes["scheduler"].isin(names)],
    )


def _why_missing_by_table(rows: list[Row], info: dict[str, Any]) -> dict[str, str]:
    reasons = {}
    for table in tables(rows):
        lacking = [metric for metric in table.metrics if any(is_missing(row[metric]) for row in rows)]
        reasons[table.name] = why_missing(lacking, info)
    return reasons


def _command_to_repeat(scenario: dict[str, Any]) -> str:
    """A scenario file never loads users' code, so the command has an option for each piece of that."""
    words = ["python", "-m", "cosim", "--scenario", "scenario.toml"]
    for role in ROLES.values():
        names = _names_at(scenario, role.key)
        if any(name not in role.built_in for name in names):
            specs = [name if name in role.built_in else f"YOUR_FILE.py:{name}" for name in names]
            words += [role.flag, ",".join(specs)]
    return shlex.join(words)


def _names_at(scenario: dict[str, Any], dotted_key: str) -> list[str]:
    """The value of a key that may hold a list of names, one name, or nothing."""
    value: Any = scenario
    for part in dotted_key.split("."):
        value = value.get(part)
    if value is None:
        return []
    return value if isinstance(value, list) else [value]
