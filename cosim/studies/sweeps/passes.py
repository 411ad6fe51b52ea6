"""What a worker does for a study: one pass of traffic, and all the runs that share it."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from cosim.errors import InputError, RunError
from cosim.plugins.packing import Unpacked
from cosim.processes.parallel import Failure, Progress, run_tasks
from cosim.scenario.job import Job
from cosim.scenario.schema import Scenario
from cosim.simulation.simulator import clock_of, reach_m
from cosim.studies.sweeps.grid import GridRun
from cosim.studies.sweeps.recordings import record_in
from cosim.studies.sweeps.records import RecordedRun, RecordOrFailure
from cosim.studies.sweeps.workers import Orders, checked_worker, unpack_code
from cosim.traffic.periods.recording import Recording
from cosim.traffic.periods.stream import PeriodStream
from cosim.traffic.source import Traffic
from cosim.traffic.sources import open_traffic, period_stream
from cosim.traffic.survey import is_off_road

# Starting a process for built-in code pays only if it gets at least this many runs.
_LEAST_RUNS_IN_A_PROCESS = 2


def traffic_key(scenario: Scenario) -> str:
    """Scenarios with the same key can share a pass of traffic. It has every key that a source of traffic reads."""
    if scenario.controller:  # It may steer by anything in its run.
        return repr(scenario)
    cell = scenario.cell
    timing = (scenario.start_s, scenario.duration_s)
    stations = (cell.stations_m, cell.stations_lonlat, cell.sites, cell.sites_crs)
    # Drops are drawn within the cell. Any other traffic is the same whatever the radius.
    radius_m = cell.radius_m if scenario.traffic.kind == "drops" else None
    return repr((scenario.traffic, scenario.seed, timing, stations, radius_m))


def run_pass(runs: list[GridRun], orders: Orders, progress: Progress) -> list[RecordOrFailure]:
    """Put one pass of traffic through runs that have the same `traffic_key`, and return each one's record."""
    with checked_worker(runs, orders) as unpacked, tempfile.TemporaryDirectory() as scratch:
        if not orders.traffic:
            return _on_own_traffic(runs, orders, unpacked, Path(scratch), progress)
        recording = orders.traffic.unpacked(Path(scratch), runs[0].scenario, runs[0].sites)
        if _n_processes(runs, orders) > 1:
            return _in_processes(runs, orders._replace(traffic=None), recording, progress)
        return _simulate(runs, orders, unpacked, recording.traffic, lambda: recording, progress)


def for_each(runs: list[GridRun], result: list[RecordOrFailure] | Failure) -> list[RecordOrFailure]:
    """A task's result for each of its runs. A task that fails as a whole fails for each of them."""
    return [result] * len(runs) if isinstance(result, Failure) else result


def _n_processes(runs: list[GridRun], orders: Orders) -> int:
    """Users' code may keep state, so each of its runs has a process. Built-in code takes more only on idle cores."""
    if not orders.code.is_built_in:
        return len(runs)
    return min(orders.cores, len(runs) // _LEAST_RUNS_IN_A_PROCESS)


def _on_own_traffic(
    runs: list[GridRun], orders: Orders, unpacked: Unpacked, scratch: Path, progress: Progress
) -> list[RecordOrFailure]:
    scenario = runs[0].scenario
    with open_traffic(scenario) as traffic:
        jobs = [Job(run.name, run.scenario, unpacked.code) for run in runs]
        clocks = [clock_of(job, traffic) for job in jobs]
        open_stream = partial(period_stream, scenario, traffic, clocks, max(map(reach_m, jobs)))
        # Runs whose stations are off the road fail at once, so their traffic is not worth recording.
        largest_radius_m = max(run.scenario.cell.radius_m for run in runs)
        if _n_processes(runs, orders) <= 1 or is_off_road(traffic, largest_radius_m):
            return _simulate(runs, orders, unpacked, traffic, open_stream, progress)
        recording = record_in(scratch, traffic, open_stream())
        return _in_processes(runs, orders, recording, progress)


def _in_processes(
    runs: list[GridRun], orders: Orders, recording: Recording, progress: Progress
) -> list[RecordOrFailure]:
    """Deal the runs out to several processes, each of which goes through the recording."""
    n_processes = _n_processes(runs, orders)
    shares = [slice(first, None, n_processes) for first in range(n_processes)]
    tasks = [partial(_replay, runs[share], orders, recording) for share in shares]
    records: list[RecordOrFailure] = [{}] * len(runs)
    for index, result in run_tasks(tasks, orders.cores, None, progress, ""):
        records[shares[index]] = for_each(runs[shares[index]], result)
    return records


def _replay(runs: list[GridRun], orders: Orders, recording: Recording, progress: Progress) -> list[RecordOrFailure]:
    return _simulate(runs, orders, unpack_code(runs, orders), recording.traffic, lambda: recording, progress)


def _simulate(
    runs: list[GridRun],
    orders: Orders,
    unpacked: Unpacked,
    traffic: Traffic,
    open_stream: Callable[[], PeriodStream | Recording],
    progress: Progress,
) -> list[RecordOrFailure]:
    """Feed each period to the runs that use its clock. A run that fails drops out, and the others go on."""
    records: dict[int, RecordOrFailure] = {}
    active: dict[int, RecordedRun] = {}
    for index, run in enumerate(runs):
        try:
            active[index] = RecordedRun(Job(run.name, run.scenario, unpacked.code), traffic, orders)
        except (InputError, RunError) as error:
            records[index] = Failure.of(error)
    if active:
        stream = open_stream()
        records |= _feed(stream, active, progress)
        for index, one in active.items():
            if index not in records:
                records[index] = one.record(stream.reached_s, unpacked.used())
    return [records[index] for index in range(len(runs))]


def _feed(stream: PeriodStream | Recording, runs: dict[int, RecordedRun], progress: Progress) -> dict[int, Failure]:
    """Go through the traffic until it ends or all runs have failed, and return the failures."""
    failures: dict[int, Failure] = {}
    for clock, period in stream:
        for index, run in runs.items():
            if index in failures or run.simulator.clock != clock:
                continue
            try:
                run.step(period)
            except (InputError, RunError) as error:
                failures[index] = Failure.of(error)
            else:
                progress(run.simulator.periods, run.simulator.expected_periods, "Periods")
        if len(failures) == len(runs):
            break
    return failures
