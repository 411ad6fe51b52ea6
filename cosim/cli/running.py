"""What surrounds a command's work: its progress, its folder, its report and its exit status."""

import gc
import importlib
import shlex
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING

from cosim.cli import show
from cosim.cli.options import command_line
from cosim.cli.terminal import say
from cosim.errors import InputError, RunError, describe, refuse_shadowing
from cosim.processes.parallel import Progress
from cosim.processes.signals import INTERRUPTED_STATUS, raise_if_stopped, stop_requested

if TYPE_CHECKING:
    from cosim.results.tally import Tally
    from cosim.scenario.job import Job

_FAILED_STATUS = 1
_BAD_INPUT_STATUS = 2


def run_job(folder: Path, job: "Job", with_report: bool, gui: bool, progress: Progress) -> "Tally":
    """Carry out one run, and return its totals.

    Parameters
    ----------
    folder : Path
        The claimed folder for its tables.
    job : Job
        What to run.
    with_report : bool
        Whether a report will follow. It is not drawn here.
    gui : bool
        Whether the traffic is shown in sumo-gui.
    progress : Progress
        Is told of the warm-up, and of each period.
    """
    from cosim.results.writer import open_run

    progress(0, job.scenario.n_periods, "Loading the traffic")
    with open_run(folder, job, command_line(), with_report, gui) as (simulator, writer):
        stream = simulator.stream()
        for count, time_s in enumerate(stream.warm_up()):
            if count == 0:  # SUMO is under way, and this process would only wait for it.
                _import_ahead(with_report)
            progress(0, simulator.expected_periods, f"Traffic at {time_s:.0f} of {simulator.clock.start_s:g} s")
        for period in simulator.until_end(stream):
            writer.add(simulator.step(period))
            raise_if_stopped()
            progress(simulator.periods, simulator.expected_periods, "Periods")
    assert writer.tally
    return writer.tally


def _import_ahead(with_report: bool) -> None:
    """Load the slow libraries that the run will need later."""
    importlib.import_module("scipy.optimize")
    if with_report:
        from cosim.report.build import get_ready

        get_ready()
    gc.freeze()  # All this stays until the end, so no search for garbage need go through it.


@contextmanager
def output_folder(given: SimpleNamespace, name: str, resumes: str | None = None) -> Iterator[Path]:
    """Hold the output folder, end with its report, and say where the results are even if the work stops early.

    Parameters
    ----------
    given : SimpleNamespace
        The values of the options in `options.OUTPUT`.
    name : str
        Goes into the name of a new folder under runs/, if `--out` was not given.
    resumes : str, optional
        The manifest of a study that may be resumed in this folder, such as "sweep.json".
    """
    from cosim.results import folders

    folder = given.out or folders.default_folder(name)
    try:
        with folders.claim(folder, given.overwrite, resumes):
            try:
                yield folder
            except (KeyboardInterrupt, RunError, OSError):
                if any((folder / manifest).exists() for manifest in folders.MANIFESTS):
                    _say_what_is_left(folder, can_resume=resumes is not None)
                raise
            say(f"Results: {folder}")
            if not given.no_report:
                from cosim.report.build import build_report

                built = build_report(folder, may_fork=True)
                show.report(built.page, built.warnings)
    finally:
        if given.out is None:
            folders.remove_if_empty(folder)


def _say_what_is_left(folder: Path, can_resume: bool) -> None:
    quoted = shlex.quote(str(folder))
    advice = [f"To draw its page: python -m cosim report {quoted}"]
    if can_resume:
        advice.insert(0, f"To resume, run the same command with --out {quoted}")
    say(f"What had finished is in {folder}. " + "\n".join(advice), error=True)


@contextmanager
def exit_status(debug: bool) -> Iterator[None]:
    """Turn any error in the block into a message and an exit status. With `debug`, a traceback comes first."""
    try:
        refuse_shadowing()
        raise_if_stopped()
        yield
        raise_if_stopped()
    except (Exception, KeyboardInterrupt) as error:
        if isinstance(error, KeyboardInterrupt) or stop_requested.is_set():
            say("Interrupted.", error=True)
            sys.exit(INTERRUPTED_STATUS)
        message = f"error: {describe(error)}"
        if debug:
            say(traceback.format_exc(), error=True)
        elif not isinstance(error, InputError | RunError | OSError):
            message += " (--debug shows where)"
        say(message, error=True)
        sys.exit(_BAD_INPUT_STATUS if isinstance(error, InputError) else _FAILED_STATUS)
