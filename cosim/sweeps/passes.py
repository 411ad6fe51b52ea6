"""What a worker does for a sweep: one pass of traffic, and all the runs that share it."""

import tempfile
from functools import partial
from pathlib import Path
from typing import Any

from cosim.errors import InputError, RunError
from cosim.results import provenance
from cosim.results.runner import Runner, clock_of
from cosim.scenario.job import Job
from cosim.scenario.schema import Scenario
from cosim.sweeps.grid import GridRun
from cosim.sweeps.packing import GENERATOR, Packed, Unpacked
from cosim.sweeps.tape import Tape, record_tape
from cosim.system.parallel import Failure, run_tasks
from cosim.system.progress import Progress
from cosim.traffic.source import Traffic
from cosim.traffic.sources import open_traffic, period_stream

Record = dict[str, Any] | Failure

_SAME_DRAWS = (
    "Your code draws from a global random generator, which every run starts from the same state. For draws that "
    "differ from seed to seed, use numpy.random.default_rng(problem.seed)."
)


def traffic_key(scenario: Scenario) -> str:
    """Scenarios with the same key can share a pass of traffic."""
    cell = scenario.cell
    timing = (scenario.start_s, scenario.duration_s)
    return repr((scenario.traffic, scenario.seed, timing, cell.stations_m, cell.stations_lonlat, cell.radius_m))


def run_pass(runs: list[GridRun], code: Packed, source_hash: str, cores: int, progress: Progress) -> list[Record]:
    """Each run's record or failure."""
    if provenance.own_source_hash() != source_hash:
        raise RunError("the worker's cosim differs from the one that started the sweep. Install the same on both.")
    inputs = {path: digest for run in runs for path, digest in run.inputs.items()}
    _check_unchanged(inputs)
    # Users' code may keep any state, so each of its runs has a process to itself. Built-in code shares one,
    # unless there are idle cores.
    processes = min(cores, len(runs) // 2) if code.is_built_in else len(runs)
    unpacked = Unpacked(code)
    with open_traffic(runs[0].scenario) as traffic:
        if processes > 1 and not traffic.off_road:
            records = _from_tape(runs, code, unpacked, traffic, processes, cores, progress)
        else:
            records = _simulate(runs, unpacked, traffic, None, progress)
    _check_unchanged(inputs)
    return records


def _simulate(
    runs: list[GridRun], unpacked: Unpacked, traffic: Traffic, tape: Tape | None, progress: Progress
) -> list[Record]:
    """Feed each period to the runs that use its clock. A run that fails drops out, and the others go on."""
    records: dict[int, Record] = {}
    active: dict[int, Runner] = {}
    for index, run in enumerate(runs):
        try:
            active[index] = Runner(Job(run.name, run.scenario, unpacked.code), traffic)
        except (InputError, RunError) as error:
            records[index] = Failure.of(error)
    stream = tape or period_stream(runs[0].scenario, traffic, [runner.clock for runner in active.values()])
    for clock, period in stream if active else ():
        for index, runner in [item for item in active.items() if item[1].clock == clock]:
            try:
                runner.count(runner.simulate(period))
                progress(runner.periods, runner.expected_periods, "Periods")
            except (InputError, RunError) as error:
                records[index] = Failure.of(error)
                del active[index]
        if not active:
            break
    for index, runner in active.items():
        records[index] = _record(runner, stream.reached_s, unpacked)
    return [records[index] for index in range(len(runs))]


def _from_tape(
    runs: list[GridRun], code: Packed, unpacked: Unpacked, traffic: Traffic, parts: int, cores: int, progress: Progress
) -> list[Record]:
    """The traffic runs once, onto a tape, and several processes each put that through some of the runs."""
    clocks = [clock_of(Job(run.name, run.scenario, unpacked.code), traffic) for run in runs]
    records: list[Record] = [{}] * len(runs)
    with tempfile.TemporaryDirectory() as folder:
        tape = record_tape(Path(folder, "tape"), traffic, period_stream(runs[0].scenario, traffic, clocks))
        tasks = [partial(_simulate_tape, runs[part::parts], code, tape) for part in range(parts)]
        for part, result in run_tasks(tasks, cores, None, progress, ""):
            records[part::parts] = for_each(runs[part::parts], result)
    return records


def _simulate_tape(runs: list[GridRun], code: Packed, tape: Tape, progress: Progress) -> list[Record]:
    return _simulate(runs, Unpacked(code), tape.traffic, tape, progress)


def for_each(runs: list[GridRun], result: list[Record] | Failure) -> list[Record]:
    """A task that fails as a whole fails for each of its runs."""
    return [result] * len(runs) if isinstance(result, Failure) else result


def _check_unchanged(inputs: dict[str, str]) -> None:
    for path, digest in inputs.items():
        if not Path(path).is_file():
            raise RunError(f"{path} is not there for the worker. Input files need the same path on every machine.")
        if provenance.file_hash(Path(path)) != digest:
            raise RunError(f"{path} changed while the sweep ran. Start the sweep again.")


def _record(runner: Runner, reached_s: float, unpacked: Unpacked) -> Record:
    try:
        runner.check_end(reached_s)
    except InputError as error:
        return Failure.of(error)
    used = unpacked.used()
    drew = any(name.startswith(GENERATOR) for name in used)
    return {
        "summary": runner.summary.rows(),
        "traffic_sha256": runner.traffic_digest.hexdigest(),
        "notes": runner.notes + ([_SAME_DRAWS] if drew else []),
        "warnings": runner.warnings(),
        "used_sha256": used,
    }
