"""Carries out a sweep in its folder, keeping each run as soon as it has finished."""

from collections import defaultdict
from collections.abc import Generator
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

from cosim.errors import InputError, describe
from cosim.plugins.packing import Packed
from cosim.processes.parallel import Failure, Progress, no_progress, run_tasks, usable_cores
from cosim.results import provenance
from cosim.studies.sweeps.grid import Grid, GridRun
from cosim.studies.sweeps.passes import Orders, Record, for_each, run_pass, traffic_key
from cosim.studies.sweeps.writer import Options, SweepWriter

# Runs on one pass keep their summaries in one process and are stored together, so their number is bounded.
_MOST_ON_A_PASS = 64


def sweep_into(
    folder: Path, grid: Grid, command: str, options: Options, progress: Progress = no_progress
) -> dict[str, Any]:
    """Run what the claimed folder does not yet hold, write the tables, and return what `sweep.json` says."""
    options.check()
    writer = SweepWriter(folder, grid, command, options)
    was_unused = writer.folder.is_unused
    try:
        if was_unused:
            writer.begin()
        missing = [run for run in {run.key: run for run in grid.runs}.values() if run.key not in writer.finished]
        with closing(_carry_out(missing, grid.code, options, progress)) as outcomes:
            for run, record in outcomes:
                writer.add(run.key, record)
        if not writer.finished:
            raise writer.failures[grid.runs[0].key].error()
        writer.conclude("failed" if writer.failures else "complete")
    except BaseException as error:
        # If writing the final status also fails, report the original error instead.
        with suppress(OSError):
            if was_unused and isinstance(error, InputError):
                writer.folder.ledger.clear()
            elif writer.folder.has_begun:
                writer.conclude("interrupted" if isinstance(error, KeyboardInterrupt) else "failed", describe(error))
        raise
    return writer.info


def _carry_out(
    runs: list[GridRun], code: Packed, options: Options, progress: Progress
) -> Generator[tuple[GridRun, Record], None, None]:
    groups, jobs, cluster = _passes(runs), options.jobs, options.cluster
    while groups:
        cores = 1 if cluster else max(1, (jobs or usable_cores()) // len(groups))
        tasks = [
            partial(run_pass, group, Orders(code, provenance.own_source_hash(), cores, options.keep_runs))
            for group in groups
        ]
        alone: list[list[GridRun]] = []
        with closing(run_tasks(tasks, jobs, cluster, progress, "Passes of traffic")) as results:
            for index, result in results:
                for run, record in zip(groups[index], for_each(groups[index], result), strict=True):
                    if isinstance(record, Failure) and record.crashed and len(groups[index]) > 1:
                        alone.append([run])  # Only the run that crashes should be lost.
                    else:
                        yield run, record
        groups = alone


def _passes(runs: list[GridRun]) -> list[list[GridRun]]:
    shared = defaultdict(list)
    for run in runs:
        shared[traffic_key(run.scenario)].append(run)
    return [
        group[at : at + _MOST_ON_A_PASS] for group in shared.values() for at in range(0, len(group), _MOST_ON_A_PASS)
    ]
