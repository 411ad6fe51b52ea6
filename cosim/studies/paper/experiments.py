"""The paper's experiments on random drops, through the same loop as any run."""

from contextlib import closing
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from cosim.plugins.code import load_code
from cosim.processes.parallel import Failure, Progress, no_progress, run_tasks
from cosim.results import columns, provenance
from cosim.results.columns import Row
from cosim.results.ownership import Folder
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
DROP_COLUMNS = (
    "experiment",
    "vehicles",
    "speed_mps",
    "preset",
    "drop",
    *(f"{name}_bits" for name in _SCHEMES),
)


class Experiment(NamedTuple):
    experiment: str
    vehicles: int
    speed_mps: int | None
    drops: int
    schedulers: tuple[str, ...]


EXPERIMENTS = (
    *(Experiment("optimum", n, None, 200, ("msrs", "msrs_bisection", "msrs_exact")) for n in (20, 40)),
    Experiment("schemes", 100, None, 200, ("noncoop", *_BOTH_SEARCHES)),
    *(Experiment("number", n, None, 1000, _BOTH_SEARCHES) for n in range(20, 201, 20)),
    *(Experiment("speed", n, speed, 1000, _BOTH_SEARCHES) for n in (50, 100) for speed in range(4, 45, 4)),
)


def run_points(points: list[Experiment], progress: Progress = no_progress) -> list[Row]:
    """A row for each drop and preset, with every scheme's realized bits."""
    rows: list[Row] = []
    for done, point in enumerate(points):
        jobs = {preset: _job(point, preset) for preset in PRESETS}
        with open_traffic(jobs["fitted"].scenario) as traffic:
            simulators = {preset: Simulator(job, traffic) for preset, job in jobs.items()}
            for _, drop in simulators["fitted"].stream():
                for preset, simulator in simulators.items():
                    credits = simulator.step(drop).credits
                    row = dict.fromkeys(DROP_COLUMNS) | point._asdict() | {"preset": preset, "drop": drop.number}
                    rows.append(row | {f"{name}_bits": int(one.realized_bits.sum()) for name, one in credits.items()})
                progress(done + drop.number / point.drops, len(points), "Drops")
    return rows


def _job(point: Experiment, preset: str) -> Job:
    keys, code = load_code(schedulers={name: name.removesuffix("_bisection") for name in point.schedulers})
    keys |= {f"params.{name}.search": "bisection" for name in point.schedulers if name.endswith("_bisection")}
    keys |= {"traffic": {"kind": "drops", "vehicles": point.vehicles, "speed_mps": point.speed_mps}}
    keys |= {"radio": {"preset": preset, "allocation": "floor", "relay": "bound"}}
    keys |= {"period_s": _PERIOD_S, "duration_s": point.drops * _PERIOD_S}
    return Job("paper", resolve([override_layer(keys, "paper")], code), code)


def paper_into(
    folder: Path, drops: int | None, jobs: int | None, command: str, with_report: bool, progress: Progress
) -> list[Row]:
    """Run every experiment, write the drops and the claims to a claimed folder, and return the claims."""
    written = Folder(folder, "paper.json", ("claims.csv", "drops.csv"), (), with_report)
    points = sorted(
        (point._replace(drops=drops or point.drops) for point in EXPERIMENTS), key=lambda p: -p.vehicles * p.drops
    )
    # A process takes a second to start, so small experiments share one.
    n_tasks = min(len(points), max(2, points[0].drops // 10))
    tasks = [partial(run_points, points[first::n_tasks]) for first in range(n_tasks)]
    rows: list[Row] = []
    with closing(run_tasks(tasks, jobs, None, progress, "Experiments")) as results:
        for _, result in results:
            if isinstance(result, Failure):
                raise result.error()
            rows += result
    rows.sort(key=lambda row: [row[name] or 0 for name in DROP_COLUMNS[:5]])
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
