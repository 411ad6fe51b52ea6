"""One run, into one folder. The command line, `cosim.run` and `cosim.Simulation` all drive this."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from cosim.errors import InputError, describe
from cosim.processes.signals import uninterrupted
from cosim.results.runner import Runner
from cosim.results.writer import RunWriter
from cosim.scenario.job import Job
from cosim.simulation.simulator import CellResult
from cosim.traffic.periods.period import Period
from cosim.traffic.periods.stream import PeriodStream
from cosim.traffic.sources import open_traffic, period_stream
from cosim.traffic.survey import require_station


class Session:
    """The caller pulls `periods()`, has the runner's loop work out each one, and hands the results to `keep`."""

    def __init__(self, runner: Runner, stream: PeriodStream, writer: RunWriter) -> None:
        self.runner, self.stream, self._writer = runner, stream, writer
        self._traffic_ended = False

    @property
    def is_complete(self) -> bool:
        return self._traffic_ended or self.runner.periods == self.runner.clock.n_periods

    def periods(self) -> Iterator[Period]:
        yield from (period for _, period in self.stream)
        self.runner.check_end(self.stream.reached_s)
        self._traffic_ended = True

    def keep(self, results: list[CellResult]) -> None:
        """Add one finished period to the folder and the totals."""
        with uninterrupted():
            self._writer.add(results)
            self.runner.count(results)
            self._writer.commit()


@contextmanager
def open_session(folder: Path, job: Job, command: str, with_report: bool, gui: bool = False) -> Iterator[Session]:
    """Start a job in a claimed folder. However it stops, the folder keeps its finished periods and says why."""
    require_station(job.name, job.scenario)
    writer = RunWriter(folder, job, command, with_report)
    with ExitStack() as stack:
        try:
            traffic = stack.enter_context(open_traffic(job.scenario, gui))
            runner = writer.runner = Runner(job, traffic)
            session = Session(runner, period_stream(job.scenario, traffic, [runner.clock]), writer)
            yield session
            writer.keep_sumo_files()
        except BaseException as error:
            # If writing the final status also fails, report the original error instead.
            with suppress(OSError):
                if isinstance(error, KeyboardInterrupt | GeneratorExit):
                    writer.finish("interrupted")
                else:
                    writer.finish("failed", describe(error), bad_input=isinstance(error, InputError))
                writer.keep_sumo_files()
            raise
        writer.finish("complete" if session.is_complete else "interrupted")
