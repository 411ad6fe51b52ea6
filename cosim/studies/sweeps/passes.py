"""What a worker does for a sweep: one pass of traffic, and all the runs that share it."""

import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from cosim.errors import InputError, RunError
from cosim.plugins.packing import GENERATOR, Packed, Unpacked
from cosim.plugins.watching import named_folders
from cosim.processes.parallel import Failure, Progress, run_tasks
from cosim.results import provenance
from cosim.results.writer import RunWriter, Tally
from cosim.scenario.job import Job
from cosim.scenario.schema import Scenario
from cosim.simulation.simulator import Simulator, clock_of, reach_m
from cosim.studies.sweeps.grid import GridRun
from cosim.studies.sweeps.store import KEPT
from cosim.traffic.periods.recording import Recording, record
from cosim.traffic.periods.stream import PeriodStream
from cosim.traffic.source import Traffic
from cosim.traffic.sources import open_traffic, period_stream
from cosim.traffic.survey import is_off_road

Record = dict[str, Any] | Failure

_SAME_DRAWS = (
    "Your code draws from a global random generator, which every run starts from the same state. For draws that "
    "differ from seed to seed, use numpy.random.default_rng(problem.seed)."
)


def traffic_key(scenario: Scenario) -> str:
    """Scenarios with the same key can share a pass of traffic."""
    if scenario.controller:  # It may steer by anything in its run.
        return repr(scenario)
    cell = scenario.cell
    timing = (scenario.start_s, scenario.duration_s)
    # Drops are drawn within the cell. Any other traffic is the same whatever the radius.
    radius_m = cell.radius_m if scenario.traffic.kind == "drops" else None
    return repr((scenario.traffic, scenario.seed, timing, cell.stations_m, cell.stations_lonlat, radius_m))


class Orders(NamedTuple):
    """What all runs of a pass have in common."""

    code: Packed
    source_hash: str
    cores: int
    keep_runs: bool


@contextmanager
def checked_worker(runs: list[GridRun], orders: Orders) -> Iterator[Unpacked]:
    """The runs' code, in a worker whose cosim and input files are those of the study, before and after."""
    if provenance.own_source_hash() != orders.source_hash:
        raise RunError("the worker's cosim differs from the one that started the sweep. Install the same on both.")
    inputs = {path: digest for run in runs for path, digest in run.inputs.items()}
    _check_unchanged(inputs)
    yield _watching(runs, orders)
    _check_unchanged(inputs)


def _watching(runs: list[GridRun], orders: Orders) -> Unpacked:
    unpacked = Unpacked(orders.code)
    if unpacked.watcher:
        for folder in named_folders(runs[0].scenario.params):
            unpacked.watcher.watch(folder)
    return unpacked


def run_pass(runs: list[GridRun], orders: Orders, progress: Progress) -> list[Record]:
    """Each run's record or failure."""
    # Users' code may keep any state, so each of its runs has a process to itself. Built-in code shares one,
    # unless there are idle cores.
    parts = min(orders.cores, len(runs) // 2) if orders.code.is_built_in else len(runs)
    with (
        checked_worker(runs, orders) as unpacked,
        open_traffic(runs[0].scenario) as traffic,
        tempfile.TemporaryDirectory() as scratch,
    ):
        jobs = [Job(run.name, run.scenario, unpacked.code) for run in runs]
        clocks, radius_m = [clock_of(job, traffic) for job in jobs], max(map(reach_m, jobs))
        if parts <= 1 or is_off_road(traffic, max(run.scenario.cell.radius_m for run in runs)):
            stream = partial(period_stream, runs[0].scenario, traffic, clocks, radius_m)
            records = _simulate(runs, orders, unpacked, traffic, stream, progress)
        else:  # The traffic runs once, into a file, and each process puts that through some of the runs.
            recording = record(
                Path(scratch, "traffic"), traffic, period_stream(runs[0].scenario, traffic, clocks, radius_m)
            )
            tasks = [partial(_replay, runs[part::parts], orders, recording) for part in range(parts)]
            records = [{}] * len(runs)
            for part, result in run_tasks(tasks, orders.cores, None, progress, ""):
                records[part::parts] = for_each(runs[part::parts], result)
    return records


def _replay(runs: list[GridRun], orders: Orders, recording: Recording, progress: Progress) -> list[Record]:
    return _simulate(runs, orders, _watching(runs, orders), recording.traffic, lambda: recording, progress)


def _simulate(
    runs: list[GridRun],
    orders: Orders,
    unpacked: Unpacked,
    traffic: Traffic,
    open_stream: Callable[[], PeriodStream | Recording],
    progress: Progress,
) -> list[Record]:
    """Feed each period to the runs that use its clock. A run that fails drops out, and the others go on."""
    records: dict[int, Record] = {}
    active: dict[int, PassRun] = {}
    for index, run in enumerate(runs):
        try:
            active[index] = PassRun(Job(run.name, run.scenario, unpacked.code), traffic, orders.keep_runs)
        except (InputError, RunError) as error:
            records[index] = Failure.of(error)
    stream = open_stream()
    for clock, period in stream if active else ():
        for index, one in [item for item in active.items() if item[1].simulator.clock == clock]:
            try:
                (one.writer or one.tally).add(one.simulator.step(period))
                progress(one.simulator.periods, one.simulator.expected_periods, "Periods")
            except (InputError, RunError) as error:
                records[index] = Failure.of(error)
                del active[index]
        if not active:
            break
    records |= {index: one.record(stream.reached_s, unpacked.used()) for index, one in active.items()}
    return [records[index] for index in range(len(runs))]


def for_each(runs: list[GridRun], result: list[Record] | Failure) -> list[Record]:
    """A task that fails as a whole fails for each of its runs."""
    return [result] * len(runs) if isinstance(result, Failure) else result


def _check_unchanged(inputs: dict[str, str]) -> None:
    for path, digest in inputs.items():
        if not Path(path).is_file():
            raise RunError(f"{path} is not there for the worker. Input files need the same path on every machine.")
        if provenance.file_hash(Path(path)) != digest:
            raise RunError(f"{path} changed while the sweep ran. Start the sweep again.")


class PassRun:
    """One of a pass's runs. If it is to be kept, it writes a run folder among the worker's temporary files."""

    def __init__(self, job: Job, traffic: Traffic, keep: bool) -> None:
        self.simulator, self._folder = Simulator(job, traffic), Path(tempfile.mkdtemp())
        self.tally = Tally(self.simulator)
        self.writer = RunWriter(self._folder, job, "", with_report=False) if keep else None
        if self.writer:
            self.writer.tally = self.tally

    def record(self, reached_s: float, used: dict[str, str]) -> Record:
        simulator, tally, kept = self.simulator, self.tally, {}
        try:
            simulator.check_end(reached_s)
        except InputError as error:
            return Failure.of(error)
        if self.writer:
            self.writer.finish("complete")
            kept = {name: zlib.compress((self._folder / name).read_bytes(), 1) for name in KEPT}
        drew = any(name.startswith(GENERATOR) for name in used)
        return {
            "summary": tally.totals.rows(),
            "traffic_sha256": tally.traffic_digest.hexdigest(),
            "notes": simulator.notes + ([_SAME_DRAWS] if drew else []),
            "warnings": tally.warnings(),
            "planners": sorted(tally.planners),
            "used_sha256": used,
            "timings": simulator.timings.rows(),
            "kept": kept,
        }
