"""The report of one run."""

import math
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

from cosim.plugins.code import ROLES
from cosim.report.figures import places
from cosim.report.figures import run as figures
from cosim.report.figures.chart import Content, chosen_looks
from cosim.report.ground import ground_of
from cosim.report.replay import replay_data
from cosim.report.traffic import traffic_of, worst_trips
from cosim.report.words import CAUSES, describe_run, why_missing
from cosim.results.columns import Row
from cosim.results.load import Run, StoredRun, load_run
from cosim.results.metrics import METRICS, is_missing, tables
from cosim.results.stored_tables import reporting_damage

_LEADS = ("satisfied_pct", "completed_pct", "realized_mbps", "edge_mbps", "vehicle_edge_mbps")


class Best(NamedTuple):
    """The scheduler that leads by one metric, or all that are shown with the same value."""

    metric: str
    rows: list[Row]
    rivals: int


def content(folder: Path, schedulers: Sequence[str] | None) -> Content:
    whole = load_run(folder)
    info, scenario, planners = whole.info, whole.scenario, whole.info["planners"]
    looks = chosen_looks(scenario["schedulers"], schedulers, planners)
    run = _only(whole, list(looks))
    rows: list[Any] = run.summary.to_dict("records")
    fields: dict[str, Any] = {"gaps": [], "cells": [], "replay": None}
    charts = []
    if not run.vehicles.empty:
        stored = StoredRun(folder, info, scenario)
        with reporting_damage(folder):
            traffic = traffic_of(run, stored.table("tracks.csv"))
            ground = ground_of(run, folder, traffic.snapshots[["x_m", "y_m"]].to_numpy(dtype=float))
            fields["replay"] = replay_data(run, stored, traffic, ground)
        fields |= {
            "worst": worst_trips(run, traffic.snapshots).to_dict("records"),
            "has_buildings": bool(ground.buildings_m),
        }
        charts = [*figures.charts(run, looks), *places.charts(run, traffic, ground, looks)]
        fields["gaps"] = figures.gaps_mbps(run).to_numpy().tolist()
        if len(info["stations_m"]) > 1:
            fields["cells"] = figures.by_cell(run).sort_values("station", kind="stable").to_dict("records")
    classes = [
        [row for row in _real(rows) if (row["scheduler"] in planners) == is_planner] for is_planner in (False, True)
    ]
    fields |= {
        "title": Path(info["scenario"]).name,
        "about": describe_run(scenario, len(info["stations_m"]) or len(scenario["cell"].get("stations_m", "?"))),
        "info": info,
        "scenario": scenario,
        "scenario_toml": (folder / "scenario.toml").read_text("utf-8-sig"),
        "asked_periods": math.floor(scenario.get("duration_s", 0) / scenario["period_s"] + 1e-9),
        "repeat": shlex.join(_repeat(scenario)),
        "rows": rows,
        "planners": planners,
        "tables": tables(rows),
        "leaders": [list(_leaders(own)) for own in classes],
        "left_out": list(_left_out(whole, rows)),
        "missing": {
            table.name: why_missing(
                [name for name in table.metrics if any(is_missing(row[name]) for row in rows)], info
            )
            for table in tables(rows)
            if charts
        },
        "causes": list(CAUSES.values()),
        "looks": looks,
    }
    return Content(fields, charts, list(looks))


def _only(run: Run, names: list[str]) -> Run:
    periods, vehicles, trips = (own[own["scheduler"].isin(names)] for own in (run.periods, run.vehicles, run.trips))
    summary = run.summary.set_index("scheduler").loc[names].reset_index()
    return replace(run, summary=summary, periods=periods, vehicles=vehicles, trips=trips)


def _leaders(rows: list[Row]) -> Iterator[Best]:
    for metric in _LEADS:
        if known := [row for row in rows if not math.isnan(row[metric])]:
            best = METRICS[metric].show(max(row[metric] for row in known))
            yield Best(metric, [row for row in known if METRICS[metric].show(row[metric]) == best], len(known))


def _left_out(whole: Run, shown: list[Row]) -> Iterator[tuple[Row, list[str]]]:
    """Each scheduler that is not shown, and the metrics in which it beats all those of its class that are."""
    planners = whole.info["planners"]
    every: list[Any] = whole.summary.to_dict("records")
    for row in every:
        if row["scheduler"] not in [other["scheduler"] for other in shown]:
            rivals = [other for other in shown if (other["scheduler"] in planners) == (row["scheduler"] in planners)]
            best = {lead.metric: lead.rows[0][lead.metric] for lead in _leaders(_real(rivals) or _real(shown))}
            ahead = [name for name, value in best.items() if row[name] > value]
            yield row, [name for name in ahead if METRICS[name].show(row[name]) != METRICS[name].show(best[name])]


def _real(rows: list[Row]) -> list[Row]:
    return [row for row in rows if row["scheduler"] != "hindsight" and row["realized_bits"]]


def _repeat(scenario: dict[str, Any]) -> Iterator[str]:
    yield from ("python", "-m", "cosim", "--scenario", "scenario.toml")
    for role in ROLES.values():
        named: Any = reduce(lambda table, key: table.get(key), role.key.split("."), scenario)  # type: ignore[arg-type,return-value]
        names = named if isinstance(named, list) else [named] * (named is not None)
        if not set(names) <= role.built_in.keys():
            yield role.flag
            yield ",".join(name if name in role.built_in else f"YOUR_FILE.py:{name}" for name in names)
