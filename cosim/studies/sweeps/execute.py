"""Carries out a sweep in its folder, keeping each run as soon as it has finished."""

from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from cosim.errors import InputError, describe
from cosim.processes.parallel import Progress, no_progress
from cosim.results import provenance
from cosim.studies.sweeps.executor import carry_out
from cosim.studies.sweeps.grid import Grid
from cosim.studies.sweeps.options import Options
from cosim.studies.sweeps.workers import Orders
from cosim.studies.sweeps.writer import SweepWriter


def sweep_into(
    folder: Path, grid: Grid, command: str, options: Options, progress: Progress = no_progress
) -> dict[str, Any]:
    """Run what the folder does not yet hold, and write the tables.

    Parameters
    ----------
    folder : Path
        A claimed folder.
    grid : Grid
        The runs, from `make_grid`.
    command : str
        The command that repeats the sweep, for its manifest.
    options : Options
    progress : Progress

    Returns
    -------
    dict
        What `sweep.json` says. Runs that failed are listed in it. If all failed, the first one's error is raised.
    """
    options.check()
    writer = SweepWriter(folder, grid, command, options)
    orders = Orders(grid.code, provenance.own_source_hash(), keep_runs=options.keep_runs)
    was_unused = writer.folder.is_unused
    try:
        if was_unused:
            writer.begin()
        with closing(carry_out(writer.missing, orders, options, progress, "Passes of traffic")) as records:
            for run, record in records:
                writer.add(run.key, record)
        if not writer.finished:
            raise writer.failures[grid.runs[0].key].error()
        writer.conclude("failed" if writer.failures else "complete")
    except BaseException as error:
        # If writing the final status also fails, report the original error instead.
        with suppress(OSError):
            if was_unused and isinstance(error, InputError) and not writer.finished:
                writer.folder.ledger.clear()
            elif writer.folder.has_begun:
                writer.conclude("interrupted" if isinstance(error, KeyboardInterrupt) else "failed", describe(error))
        raise
    return writer.info
