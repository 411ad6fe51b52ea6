"""Carries out a sweep in its folder, keeping each run as soon as it has finished."""

import json
from collections import defaultdict
from collections.abc import Generator
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

from cosim.errors import InputError
from cosim.results import folders, provenance
from cosim.sweeps import store, tables
from cosim.sweeps.grid import Grid, GridRun
from cosim.sweeps.packing import Packed, random_hashes
from cosim.sweeps.passes import Record, for_each, run_pass, traffic_key
from cosim.system.parallel import Failure, run_tasks, usable_cores
from cosim.system.progress import Progress, no_progress
from cosim.system.signals import uninterrupted

# Runs on one pass keep their summaries in one process and are stored together, so their number is bounded.
_MOST_ON_A_PASS = 64


def sweep_into(
    folder: Path,
    grid: Grid,
    command: str,
    jobs: int | None = None,
    cluster: str | None = None,
    overwrite: bool = False,
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """Run what the claimed folder does not yet hold, write the tables, and return what `sweep.json` says."""
    if jobs is not None and (not isinstance(jobs, int) or jobs < 1):
        raise InputError(f"--jobs must be a whole number from 1, not {jobs!r}.")
    if (folder / "sweep.json").exists() and not overwrite:
        folders.read_manifest(folder / "sweep.json")
    listed = [
        {"scenario": run.name, "values": run.values, "seed": run.scenario.seed, "key": run.key} for run in grid.runs
    ]
    info: dict[str, Any] = {
        "status": "running",
        "reused": 0,
        "command": command,
        "varied": grid.varied,
        "compare_to": grid.compare_to,
        "notes": [],
        "warnings": [],
        "failures": [],
        "versions": provenance.versions(),
        "inputs_sha256": {path: digest for run in grid.runs for path, digest in run.inputs.items()},
        "runs": json.loads(json.dumps(listed, default=str)),
    }
    stored = {} if overwrite else store.finished_runs(folder, info)
    finished = store.still_valid(stored, random_hashes(grid.code.random_state))
    info["reused"] = sum(run.key in finished for run in grid.runs)
    failures: dict[str, Failure] = {}
    begun = False

    def begin() -> None:
        """Earlier results stay as they are until there is something to put in their place."""
        nonlocal begun
        if not begun:
            folders.clear(folder, "sweep.json", keep=() if overwrite else ("runs", "sweep.json"))
            for key in stored.keys() - finished.keys():
                store.forget_run(folder, key)
            folders.write_manifest(folder, "sweep.json", info)
            begun = True

    def conclude(status: str) -> None:
        begin()
        texts, info["warnings"] = tables.tabulate(info, finished)
        info["status"] = status
        records = [finished[run.key] for run in grid.runs if run.key in finished]
        info["notes"] = list(dict.fromkeys(note for record in records for note in record["notes"]))
        info["failures"] = [
            f"{tables.describe_point(run)}, seed {run['seed']}, failed: {failures[run['key']].message}"
            for run in info["runs"]
            if run["key"] in failures
        ]
        with uninterrupted():
            for name, text in texts.items():
                folders.write_whole(folder, name, text)
            folders.write_manifest(folder, "sweep.json", info)

    was_unused = not any((folder / name).exists() for name in folders.MANIFESTS)
    try:
        if was_unused:
            begin()
        missing = [run for run in {run.key: run for run in grid.runs}.values() if run.key not in finished]
        with closing(_carry_out(missing, grid.code, jobs, cluster, progress)) as outcomes:
            for run, record in outcomes:
                if isinstance(record, Failure):
                    failures[run.key] = record
                else:
                    begin()
                    store.save_run(folder, run.key, record)
                    finished[run.key] = record
        if not finished:
            raise failures[grid.runs[0].key].error()
    except BaseException as error:
        with suppress(OSError):
            if was_unused and isinstance(error, InputError):
                folders.clear(folder, "sweep.json")
            elif begun:
                conclude("interrupted" if isinstance(error, KeyboardInterrupt) else "failed")
        raise
    conclude("failed" if failures else "complete")
    return info


def _carry_out(
    runs: list[GridRun], code: Packed, jobs: int | None, cluster: str | None, progress: Progress
) -> Generator[tuple[GridRun, Record], None, None]:
    groups = _passes(runs)
    while groups:
        cores = 1 if cluster else max(1, (jobs or usable_cores()) // len(groups))
        tasks = [partial(run_pass, group, code, provenance.own_source_hash(), cores) for group in groups]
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
