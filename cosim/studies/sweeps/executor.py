"""Carries out the runs of any study, a sweep's or a placement's, on all cores or on a cluster."""

from collections import defaultdict
from collections.abc import Generator
from contextlib import closing
from functools import partial

from cosim.processes.parallel import Failure, Progress, run_tasks, usable_cores
from cosim.studies.sweeps.grid import GridRun
from cosim.studies.sweeps.options import Options
from cosim.studies.sweeps.passes import for_each, run_pass, traffic_key
from cosim.studies.sweeps.records import RecordOrFailure
from cosim.studies.sweeps.workers import Orders

# Runs on one pass keep their summaries in one process and are stored together, so their number is bounded.
_MOST_ON_A_PASS = 64


def carry_out(
    runs: list[GridRun], orders: Orders, options: Options, progress: Progress, doing: str
) -> Generator[tuple[GridRun, RecordOrFailure], None, None]:
    """Yield each run with its record or its failure, as soon as its pass has ended.

    Closing the generator stops the rest.

    Parameters
    ----------
    runs : list of GridRun
        Those that have the same traffic share a pass of it. Passes start in the order of their first runs.
    orders : Orders
        What each worker is told. Its `cores` are set here.
    options : Options
        Its `jobs` and `cluster` say where to work.
    progress : Progress
    doing : str
        The words beside the progress bar.
    """
    passes = _grouped(runs)
    while passes:
        cores = 1 if options.cluster else max(1, (options.jobs or usable_cores()) // len(passes))
        tasks = [partial(run_pass, group, orders._replace(cores=cores)) for group in passes]
        to_repeat_alone: list[list[GridRun]] = []
        with closing(run_tasks(tasks, options.jobs, options.cluster, progress, doing)) as results:
            for index, result in results:
                group = passes[index]
                for run, record in zip(group, for_each(group, result), strict=True):
                    if isinstance(record, Failure) and record.crashed and len(group) > 1:
                        to_repeat_alone.append([run])  # Only the run that crashes should be lost.
                    else:
                        yield run, record
        passes = to_repeat_alone


def _grouped(runs: list[GridRun]) -> list[list[GridRun]]:
    """The runs of each pass."""
    by_traffic = defaultdict(list)
    for run in runs:
        by_traffic[traffic_key(run.scenario)].append(run)
    passes = []
    for group in by_traffic.values():
        for first in range(0, len(group), _MOST_ON_A_PASS):
            passes.append(group[first : first + _MOST_ON_A_PASS])
    return passes
