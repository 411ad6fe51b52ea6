"""A run that the caller steps through, answering for one scheduler."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from types import TracebackType
from typing import Any, NamedTuple, Self

import pandas as pd

from cosim.api import finish_run, output_folder, python_command
from cosim.errors import InputError, RunError
from cosim.plugins.code import Code, SchedulerSpecs, Spec, load_code
from cosim.results.load import Run
from cosim.results.writer import RunWriter, open_run
from cosim.scenario.frames import as_files
from cosim.scenario.job import Job, Source, answered_by_caller, prepare
from cosim.simulation.credit import Answer, all_cells
from cosim.simulation.scenes import Opened
from cosim.simulation.simulator import Simulator, occupied
from cosim.traffic.periods.period import Period
from scheduler import Network, Outcome, Plan, Schedule, Transmissions
from scheduler.registry import BUILT_IN


class _Started(NamedTuple):
    """The parts of a simulation whose traffic has started."""

    folder: Path
    simulator: Simulator
    writer: RunWriter
    periods: Iterator[Period]


@dataclass
class _OpenPeriod:
    """A period for which the caller still owes some answers."""

    opened: Opened
    network: Network
    waiting: list[int | None]
    """The stations that are still to be answered for, the next one first. None is the whole network."""
    answers: list[Answer] = field(default_factory=list)
    is_asked: bool = False
    """Whether the caller has been given the problem of the next station."""


class Simulation:
    """A run in which your own loop is the scheduler.

    Iterating gives a `scheduler.Problem` for each cell and period that has members. Answer each one exactly once with
    `step`. If you leave the loop early, the finished periods are kept.

    Parameters
    ----------
    scenario : str, path or DataFrame
        A bundled name, a TOML file, a SUMO configuration or a trace, as for `cosim.run`.
    label : str, default "mine"
        The name of your own answers in the results.
    network_wide : bool, default False
        If True, iterating gives a `scheduler.Network` for each period, and `step` takes `scheduler.Transmissions`.
        Several stations on one band need this, since they interfere.
    overrides : dict, optional
        Dotted scenario keys and their values, such as `{"duration_s": 80}`.
    schedulers : list or dict, optional
        Baselines that get the same traffic. By default the scenario's own. It may be an empty list.
    predictor, v2i_loss, v2v_loss, controller : optional
        Your own code, as for `cosim.run`.
    seed : int, optional
        Drives everything random, SUMO included. By default the scenario's.
    out : path, optional
        The folder for the results. Without it, nothing is kept on disk.
    overwrite : bool, default False
        Whether cosim's own files from an earlier run in `out` may be replaced.
    report : bool, default True
        Whether `out` also gets `report.html` and the figures.

    Raises
    ------
    InputError
        If the input is bad.

    Examples
    --------
    >>> with cosim.Simulation("highway_sparse", schedulers=["msrs"], label="mine") as simulation:
    ...     for problem in simulation:
    ...         outcome = simulation.step(scheduler.Schedule(pairs=[]))
    >>> summary = simulation.result().summary
    """

    def __init__(
        self,
        scenario: Source | pd.DataFrame,
        *,
        label: str = "mine",
        network_wide: bool = False,
        overrides: Mapping[str, Any] | None = None,
        schedulers: SchedulerSpecs | None = None,
        predictor: Spec | None = None,
        v2i_loss: Spec | None = None,
        v2v_loss: Spec | None = None,
        controller: Spec | None = None,
        seed: int | None = None,
        out: Source | None = None,
        overwrite: bool = False,
        report: bool = True,
    ) -> None:
        # The run is closed first. Its folder and any temporary inputs must last until its result has been loaded.
        self._run_stack = ExitStack()
        self._files_stack = ExitStack()
        (source,), overrides = as_files([scenario], overrides or {}, self._files_stack)
        keys, code = load_code(
            overrides=overrides,
            seed=seed,
            schedulers=schedulers,
            predictor=predictor,
            v2i_loss=v2i_loss,
            v2v_loss=v2v_loss,
            controller=controller,
        )
        self._job = _job_with_caller(source, keys, code, label=label, network_wide=network_wide)
        self._label = label
        self._is_network_wide = network_wide
        self._out = out
        self._overwrite = overwrite
        self._with_report = report and out is not None
        self._started: _Started | None = None
        self._period: _OpenPeriod | None = None
        self._is_closed = False
        self._result: Run | None = None

    def __enter__(self) -> Self:
        """Start the traffic."""
        self._start()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        """Stop the traffic and finish the folder, which notes any error."""
        if self._is_closed:
            return
        self._is_closed = True
        with self._files_stack:
            self._run_stack.__exit__(kind, error, traceback)
            started = self._started
            if started and started.simulator.warnings.members and (started.folder / "run.json").exists():
                self._result = finish_run(started.folder, self._out, with_report=self._with_report and error is None)

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Any:
        """The next `Problem`, or with `network_wide` the next `Network`."""
        if self._is_closed:
            raise StopIteration
        if self._period and self._period.is_asked:
            when = self._period.opened.period.when(self._period.waiting[0])
            raise RunError(f"step() was not called {when}. Answer each problem once.")
        started = self._start()
        if self._period is None:
            with self._ending_on_error():
                self._period = self._open_next_period(started)
        if self._period is None:
            self.close()
            raise StopIteration
        self._period.is_asked = True
        station = self._period.waiting[0]
        if station is None:
            return self._period.network
        return self._period.network.cell(station)

    def step(self, answer: Schedule | Plan | Transmissions) -> Outcome:
        """Value your answer to the latest problem on the true tracks, and return what it delivered.

        Parameters
        ----------
        answer : Schedule, Plan or Transmissions
            A `Schedule` or a `Plan` for a cell's `Problem`, or `Transmissions` for a `Network`.

        Returns
        -------
        Outcome
            The vehicles' `ids`, with their `realized_bits`, `noncoop_bits` and `stall_s` [vehicle] in this period.

        Raises
        ------
        RunError
            If no problem waits for an answer, or if the answer is invalid. After an invalid one you may try again.
        """
        period = self._period
        if self._is_closed or self._started is None or period is None or not period.is_asked:
            raise RunError("step() has no problem to answer. Call it once for each problem that the loop gives you.")
        simulator = self._started.simulator
        station = period.waiting[0]
        checked = simulator.checked(period.opened, self._label, station, answer)
        period.answers.append(checked)
        period.waiting.pop(0)
        period.is_asked = False
        with self._ending_on_error():
            if period.waiting:
                # The other cells have bands of their own, so their answers cannot change this cell's outcome.
                result = simulator.try_out(period.opened, {self._label: checked})
            else:
                self._period = None
                whole_answer = checked if station is None else all_cells(period.answers)
                result = simulator.close(period.opened, {self._label: whole_answer})
                self._started.writer.add(result)
        return result.outcome(self._label, station)

    def close(self) -> None:
        """Stop the traffic and finish the folder. Leaving the `with` block, or the loop's end, does this too."""
        self.__exit__(None, None, None)

    def result(self) -> Run:
        """The results of the finished periods. This closes the simulation if it is still open.

        Returns
        -------
        Run
            What `cosim.run` returns, with rows for the baselines and for your own label.

        Raises
        ------
        RunError
            If no period with vehicles in it was finished.
        """
        self.close()
        if self._result is None:
            raise RunError("there is no result, since no period with vehicles in it was finished.")
        return self._result

    def _start(self) -> _Started:
        """Claim the folder and start the traffic, unless that has been done."""
        if self._is_closed:
            raise RunError("this simulation has ended. Make a new one to run again.")
        if self._started is None:
            with ExitStack() as until_started:
                folder = until_started.enter_context(output_folder(self._out, self._overwrite))
                run = open_run(folder, self._job, python_command(), self._with_report)
                simulator, writer = self._run_stack.enter_context(run)
                self._files_stack.push(until_started.pop_all())
            periods = simulator.until_end(simulator.stream())
            self._started = _Started(folder=folder, simulator=simulator, writer=writer, periods=periods)
        return self._started

    def _open_next_period(self, started: _Started) -> _OpenPeriod | None:
        """Go on to the next period that needs an answer, and store the empty ones on the way. None at the end."""
        simulator = started.simulator
        for period in started.periods:
            opened = simulator.open(period)
            network = simulator.network(opened, self._label)
            waiting: list[int | None] = [None] if self._is_network_wide and network.ids else list(occupied(network))
            if waiting:
                return _OpenPeriod(opened=opened, network=network, waiting=waiting)
            no_answer = all_cells([])
            started.writer.add(simulator.close(opened, {self._label: no_answer}))
        return None

    @contextmanager
    def _ending_on_error(self) -> Iterator[None]:
        """A period that is half done cannot be taken up again, even if the caller goes on."""
        try:
            yield
        except BaseException as error:
            self.__exit__(type(error), error, error.__traceback__)
            raise


def _job_with_caller(source: Source, keys: dict[str, Any], code: Code, label: str, network_wide: bool) -> Job:
    """The job of the baselines, with one more scheduler, for which the caller answers."""
    if label in BUILT_IN or ("scheduler", label) in code.plugins or label in keys.get("schedulers", ()):
        raise InputError(f"the label {label!r} belongs to another scheduler. Choose a different one.")
    code.add("scheduler", answered_by_caller(network_wide), label)
    listed = keys["schedulers"] if "schedulers" in keys else prepare(source, keys, code).scenario.schedulers
    baselines = [name for name in listed if name != label]
    job = prepare(source, keys | {"schedulers": [*baselines, label]}, code)

    cell = job.scenario.cell
    if not network_wide and cell.shared_band and cell.has_stations and not cell.is_one_station:
        raise InputError(
            "stepping cell by cell cannot know what the later cells will send, and they interfere. Answer for all "
            "cells at once with network_wide=True, or give each cell its own bands with cell.shared_band = false."
        )
    return job
