"""What a worker does for a sweep: one pass of traffic, and all the runs that share it."""

from pathlib import Path
from typing import Any

from cosim.errors import InputError, RunError
from cosim.job import Job
from cosim.parallel import Failure
from cosim.progress import Progress
from cosim.results import provenance
from cosim.runner import Runner, play
from cosim.sweeps.packing import Packed, unpack
from cosim.sweeps.plan import PlannedRun
from cosim.traffic.sources import open_traffic


def run_pass(
    runs: list[PlannedRun], code: Packed, source_hash: str, progress: Progress
) -> list[dict[str, Any] | Failure]:
    """Each run's record or failure."""
    if provenance.own_source_hash() != source_hash:
        raise RunError("the worker's cosim differs from the one that started the sweep. Install the same on both.")
    inputs = {path: digest for run in runs for path, digest in run.inputs.items()}
    _check_unchanged(inputs)
    # Each run unpacks its own copy of users' code, so that no state passes between them.
    runners = [Runner(Job(run.name, run.scenario, unpack(code))) for run in runs]
    with open_traffic(runs[0].scenario) as traffic:
        play(runners, traffic, progress)
    _check_unchanged(inputs)
    return [_record(runner) for runner in runners]


def _check_unchanged(inputs: dict[str, str]) -> None:
    for path, digest in inputs.items():
        if not Path(path).is_file():
            raise RunError(f"{path} is not there for the worker. Input files need the same path on every machine.")
        if provenance.file_hash(Path(path)) != digest:
            raise RunError(f"{path} changed while the sweep ran. Start the sweep again.")


def _record(runner: Runner) -> dict[str, Any] | Failure:
    if runner.error:
        return Failure(str(runner.error), isinstance(runner.error, InputError))
    return {
        "summary": runner.summary.rows(),
        "traffic_sha256": runner.traffic_digest.hexdigest(),
        "notes": runner.notes,
        "warnings": runner.warnings(),
    }
