"""What a worker does for a sweep: one pass of traffic, and all the runs that share it."""

import pickle
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from cosim.errors import InputError, RunError
from cosim.results import provenance
from cosim.results.runner import Runner, clock_of, play
from cosim.scenario.job import Job
from cosim.sweeps.grid import PlannedRun
from cosim.sweeps.packing import Packed, unpack
from cosim.system.parallel import Failure, run_tasks
from cosim.system.progress import Progress
from cosim.traffic.source import Batch, Request, Traffic
from cosim.traffic.sources import open_traffic

Record = dict[str, Any] | Failure


def run_pass(runs: list[PlannedRun], code: Packed, source_hash: str, cores: int, progress: Progress) -> list[Record]:
    """Each run's record or failure."""
    if provenance.own_source_hash() != source_hash:
        raise RunError("the worker's cosim differs from the one that started the sweep. Install the same on both.")
    inputs = {path: digest for run in runs for path, digest in run.inputs.items()}
    _check_unchanged(inputs)
    parts = min(cores, len(runs) // 2)
    with open_traffic(runs[0].scenario) as traffic:
        if parts > 1 and runs[0].scenario.traffic.kind in ("highway", "sumo") and not traffic.off_road:
            records = _spread(runs, code, traffic, parts, progress)
        else:
            records = _play(runs, code, traffic, progress)
    _check_unchanged(inputs)
    return records


def _play(runs: list[PlannedRun], code: Packed, traffic: Traffic, progress: Progress) -> list[Record]:
    # Each run unpacks its own copy of users' code, so that no state passes between them.
    runners = [Runner(Job(run.name, run.scenario, unpack(code))) for run in runs]
    play(runners, traffic, progress)
    return [_record(runner) for runner in runners]


def _spread(runs: list[PlannedRun], code: Packed, traffic: Traffic, parts: int, progress: Progress) -> list[Record]:
    """Put idle cores to work: SUMO runs once, onto a tape, and each core plays that to some of the runs."""
    clocks = tuple(dict.fromkeys(clock_of(Job(run.name, run.scenario, unpack(code)), traffic) for run in runs))
    records: list[Record] = [{}] * len(runs)
    with tempfile.TemporaryDirectory() as folder:
        tape = Path(folder, "tape")
        with tape.open("wb") as file:
            for batch in traffic.batches(Request(traffic.stations_m, runs[0].scenario.cell.radius_m, clocks)):
                pickle.dump(batch, file)
        taped = replace(traffic, batches=partial(_read_tape, tape))
        tasks = [partial(_play, runs[part::parts], code, taped) for part in range(parts)]
        for part, result in run_tasks(tasks, parts, None, progress, ""):
            records[part::parts] = for_each(runs[part::parts], result)
    return records


def _read_tape(tape: Path, _: Request) -> Iterator[Batch]:
    with tape.open("rb") as file:
        while file.peek(1):
            yield pickle.load(file)


def for_each(runs: list[PlannedRun], result: list[Record] | Failure) -> list[Record]:
    """A task that fails as a whole fails for each of its runs."""
    return [result] * len(runs) if isinstance(result, Failure) else result


def _check_unchanged(inputs: dict[str, str]) -> None:
    for path, digest in inputs.items():
        if not Path(path).is_file():
            raise RunError(f"{path} is not there for the worker. Input files need the same path on every machine.")
        if provenance.file_hash(Path(path)) != digest:
            raise RunError(f"{path} changed while the sweep ran. Start the sweep again.")


def _record(runner: Runner) -> Record:
    if runner.error:
        return Failure(str(runner.error), isinstance(runner.error, InputError))
    return {
        "summary": runner.summary.rows(),
        "traffic_sha256": runner.traffic_digest.hexdigest(),
        "notes": runner.notes,
        "warnings": runner.warnings(),
    }
