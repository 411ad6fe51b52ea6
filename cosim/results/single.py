"""One run, into one folder."""

from contextlib import ExitStack, suppress
from pathlib import Path

from cosim.errors import InputError, describe
from cosim.results.runner import Runner, play
from cosim.results.writer import RunWriter
from cosim.scenario.job import Job
from cosim.system.progress import Progress, no_progress
from cosim.traffic.sources import open_traffic
from cosim.traffic.survey import require_station


def run_into(folder: Path, job: Job, command: str, gui: bool = False, progress: Progress = no_progress) -> Runner:
    """Run a job in a claimed folder. However it stops, the folder keeps its finished periods and says why."""
    require_station(job.name, job.scenario)
    runner = Runner(job)
    writer = RunWriter(folder, runner, command)
    runner.on_period = writer.add
    with ExitStack() as stack:
        try:
            progress(0, job.scenario.n_periods, "Loading the traffic")
            play([runner], stack.enter_context(open_traffic(job.scenario, gui)), progress)
            if runner.error:
                raise runner.error
            writer.keep_sumo_files()
        except BaseException as error:
            # The first fault is the one to report, even if the disk now refuses the last word too.
            with suppress(OSError):
                if isinstance(error, KeyboardInterrupt):
                    writer.finish("interrupted")
                else:
                    writer.finish("failed", describe(error), bad_input=isinstance(error, InputError))
                writer.keep_sumo_files()
            raise
        writer.finish("complete")
    return runner
