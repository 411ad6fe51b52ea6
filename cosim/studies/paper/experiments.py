"""The paper's experiments on random drops, through the same loop as any run."""

from collections.abc import Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from cosim.plugins.code import load_code
from cosim.processes.parallel import Failure, Progress, no_progress, run_tasks
from cosim.results import columns, provenance
from cosim.results.columns import Row
from cosim.results.folder_writer import Folder
from cosim.scenario.job import Job
from cosim.scenario.layers import override_layer
from cosim.scenario.resolve import resolve
from cosim.simulation.simulator import Simulator
from cosim.simulation.warnings import FITTED_NOTE
from cosim.studies.paper.claims import COLUMNS, PRESETS, judge
from cosim.traffic.sources import open_traffic

_PERIOD_S = 8.0
_BOTH_SEARCHES = ("irrs", "irrs_bisection", "msrs", "msrs_bisection")
_SCHEMES = ("noncoop", *_BOTH_SEARCHES, "msrs_exact")
_DROP_KEYS = ("experiment", "vehicles", "speed_mps", "preset", "drop")
DROP_COLUMNS = (*_DROP_KEYS, *(f"{name}_bits" for name in _SCHEMES))

# The paper's numbers of drops: for a comparison of schemes, and for a point of a curve.
_COMPARISON_DROPS = 200
_CURVE_DROPS = 1000
# A process takes a second to start, so small experiments share one. There is a process for so many drops a point.
_DROPS_PER_PROCESS = 10
_LEAST_PROCESSES = 2


class Experiment(NamedTuple):
    """One point of one of the paper's experiments."""

    experiment: str
    vehicles: int
    speed_mps: int | None
    """Everyone's speed. None for random ones."""
    drops: int
    schedulers: tuple[str, ...]


def _experiments() -> Iterator[Experiment]:
    for vehicles in (20, 40):
        yield Experiment("optimum", vehicles, None, _COMPARISON_DROPS, ("msrs", "msrs_bisection", "msrs_exact"))
    yield Experiment("schemes", 100, None, _COMPARISON_DROPS, ("noncoop", *_BOTH_SEARCHES))
    for vehicles in range(20, 201, 20):
        yield Experiment("number", vehicles, None, _CURVE_DROPS, _BOTH_SEARCHES)
    for vehicles in (50, 100):
        for speed_mps in range(4, 45, 4):
            yield Experiment("speed", vehicles, speed_mps, _CURVE_DROPS, _BOTH_SEARCHES)


EXPERIMENTS = tuple(_experiments())


def paper_into(
    folder: Path, drops: int | None, jobs: int | None, command: str, with_report: bool, progress: Progress
) -> list[Row]:
    """Run every experiment, and write the drops and the claims.

    Parameters
    ----------
    folder : Path
        A claimed folder.
    drops : int or None
        For each point. None for the paper's numbers.
    jobs : int or None
        How many processes work at once. None for one on each core.
    command : str
        The command that repeats the study, for its manifest.
    with_report : bool
        Whether a report will follow, so that its file names must be free.
    progress : Progress

    Returns
    -------
    list of dict
        The rows of `claims.csv`.
    """
    written = Folder(folder, "paper.json", files=("claims.csv", "drops.csv"), inputs=(), with_report=with_report)
    points = [point._replace(drops=drops or point.drops) for point in EXPERIMENTS]
    rows = _run_in_processes(points, jobs, progress)
    claims = judge(pd.DataFrame(rows, columns=list(DROP_COLUMNS)))
    info = {
        "status": "running",
        "command": command,
        "drops": drops,
        "notes": [FITTED_NOTE],
        "versions": provenance.versions(),
    }
    written.begin(info)
    tables = {"drops.csv": columns.table(DROP_COLUMNS, rows), "claims.csv": columns.table(COLUMNS, claims)}
    written.finish(info | {"status": "complete"}, tables)
    return claims


def run_points(points: list[Experiment], progress: Progress = no_progress) -> list[Row]:
    """The rows of `drops.csv` for these points: one for each drop and preset, with every scheme's realized bits."""
    rows: list[Row] = []
    for done, point in enumerate(points):
        jobs = {preset: _job(point, preset) for preset in PRESETS}
        # Both presets have the same radius, so they can share their drops.
        with open_traffic(jobs["fitted"].scenario) as traffic:
            simulators = {preset: Simulator(job, traffic) for preset, job in jobs.items()}
            for _, drop in simulators["fitted"].stream():
                for preset, simulator in simulators.items():
                    row = dict.fromkeys(DROP_COLUMNS) | point._asdict() | {"preset": preset, "drop": drop.number}
                    for scheme, credit in simulator.step(drop).credits.items():
                        row[f"{scheme}_bits"] = int(credit.realized_bits.sum())
                    rows.append(row)
                progress(done + drop.number / point.drops, len(points), "Drops")
    return rows


def _run_in_processes(points: list[Experiment], jobs: int | None, progress: Progress) -> list[Row]:
    """The rows of `drops.csv`, in an order that does not depend on which process ended first."""
    largest_first = sorted(points, key=lambda point: point.vehicles * point.drops, reverse=True)
    n_tasks = min(len(points), max(_LEAST_PROCESSES, largest_first[0].drops // _DROPS_PER_PROCESS))
    tasks = [partial(run_points, largest_first[first::n_tasks]) for first in range(n_tasks)]
    rows: list[Row] = []
    with closing(run_tasks(tasks, jobs, None, progress, "Experiments")) as results:
        for _, result in results:
            if isinstance(result, Failure):
                raise result.error()
            rows += result
    return sorted(rows, key=lambda row: [row[name] or 0 for name in _DROP_KEYS])


def _job(point: Experiment, preset: str) -> Job:
    """The point as a run of drops, under the paper's own rules for sharing blocks and for relaying."""
    keys, code = load_code(schedulers={name: name.removesuffix("_bisection") for name in point.schedulers})
    for name in point.schedulers:
        if name.endswith("_bisection"):
            keys[f"params.{name}.search"] = "bisection"
    keys |= {
        "traffic": {"kind": "drops", "vehicles": point.vehicles, "speed_mps": point.speed_mps},
        "radio": {"preset": preset, "allocation": "floor", "relay": "bound"},
        "period_s": _PERIOD_S,
        "duration_s": point.drops * _PERIOD_S,
    }
    return Job("paper", resolve([override_layer(keys, "paper")], code), code)
