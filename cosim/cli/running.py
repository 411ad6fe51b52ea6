"""What surrounds a command's work: its progress, its folder, its report and its exit status."""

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
from cosim.processes.signals import raise_if_stopped, stop_requested

if TYPE_CHECKING:
    from cosim.results.writer import Tally
    from cosim.scenario.job import Job


def run_job(folder: Path, job: "Job", with_report: bool, gui: bool, progress: Progress) -> "Tally":
    from cosim.results.writer import open_run

    progress(0, job.scenario.n_periods, "Loading the traffic")
    with open_run(folder, job, command_line(), with_report, gui) as (simulator, writer):
        stream = simulator.stream()
        for count, time_s in enumerate(stream.warm_up()):
            if not count:  # SUMO is under way, and this process would only wait for it.
                importlib.import_module("scipy.optimize")
                if with_report:
                    importlib.import_module("cosim.report.build").get_ready()
            progress(0, simulator.expected_periods, f"Traffic at {time_s:.0f} of {simulator.clock.start_s:g} s")
        for period in simulator.until_end(stream):
            writer.add(simulator.step(period))
            raise_if_stopped()
            progress(simulator.periods, simulator.expected_periods, "Periods")
    assert writer.tally
    return writer.tally


@contextmanager
def output_folder(given: SimpleNamespace, name: str, resumes: str | None = None) -> Iterator[Path]:
    """Hold the output folder, end with its report, and say where the results are even if the work stops early."""
    from cosim.results import folders

    folder = given.out or folders.default_folder(name)
    try:
        with folders.claim(folder, given.overwrite, resumes):
            try:
                yield folder
            except (KeyboardInterrupt, RunError, OSError):
                if any((folder / manifest).exists() for manifest in folders.MANIFESTS):
                    where = shlex.quote(str(folder))
                    advice = f"To resume, run the same command with --out {where}\n" if resumes else ""
                    advice += f"To draw its page: python -m cosim report {where}"
                    say(f"What had finished is in {folder}. {advice}", error=True)
                raise
            say(f"Results: {folder}")
            if not given.no_report:
                from cosim.report.build import build_report

                show.report(*build_report(folder, may_fork=True))
    finally:
        if given.out is None:
            folders.remove_if_empty(folder)


@contextmanager
def exit_status(debug: bool) -> Iterator[None]:
    try:
        refuse_shadowing()
        raise_if_stopped()
        yield
        raise_if_stopped()
    except (Exception, KeyboardInterrupt) as error:
        if isinstance(error, KeyboardInterrupt) or stop_requested.is_set():
            say("Interrupted.", error=True)
            sys.exit(130)
        expected = isinstance(error, InputError | RunError | OSError)
        if debug:
            say(traceback.format_exc(), error=True)
        say(f"error: {describe(error)}{'' if expected or debug else ' (--debug shows where)'}", error=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
