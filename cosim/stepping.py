"""A run that the caller steps through, answering for one scheduler."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import pandas as pd

from cosim.api import finish_run, output_folder, python_command
from cosim.errors import InputError, RunError
from cosim.plugins.code import SchedulerSpecs, Spec, load_code
from cosim.results.load import Run
from cosim.results.session import Session, open_session
from cosim.scenario.frames import as_files
from cosim.scenario.job import Source, answered_by_caller, prepare
from cosim.simulation.fleet import is_equipped
from cosim.simulation.simulator import CellResult, OpenCell
from cosim.traffic.periods.period import CellPeriod, Period
from scheduler import SCHEDULERS, Outcome, Plan, Problem, Schedule


class Simulation:
    """A run in which your own loop is the scheduler.

    Iterating gives a `Problem` for each cell and period that has members. Answer each one with `step`::

        with cosim.Simulation("highway_2way", schedulers=["msrs"], label="mine") as simulation:
            for problem in simulation:
                outcome = simulation.step(mine(problem))
        run = simulation.result()

    The arguments are those of `cosim.run`. Its `schedulers` are baselines that get the same traffic, and may be
    an empty list. `label` is the name of your own answers in the results. If you leave the loop early, the
    finished periods are kept.
    """

    def __init__(
        self,
        scenario: Source | pd.DataFrame,
        *,
        label: str = "mine",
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
        self._folder_stack, self._session_stack = ExitStack(), ExitStack()
        (source,), overrides = as_files([scenario], overrides or {}, self._folder_stack)
        keys, code = load_code(
            overrides,
            seed,
            schedulers,
            predictor=predictor,
            v2i_loss=v2i_loss,
            v2v_loss=v2v_loss,
            controller=controller,
        )
        if label in SCHEDULERS or ("scheduler", label) in code.plugins or label in keys.get("schedulers", ()):
            raise InputError(f"the label {label!r} belongs to another scheduler. Choose a different one.")
        code.add("scheduler", answered_by_caller, label)
        baselines = keys["schedulers"] if "schedulers" in keys else prepare(source, keys, code).scenario.schedulers
        keys["schedulers"] = [*(name for name in baselines if name != label), label]
        self._job, self._label = prepare(source, keys, code), label
        self._out, self._overwrite, self._report = out, overwrite, report and out is not None
        self._session: Session | None = None
        self._folder = Path()
        self._periods: Iterator[Period] = iter(())
        self._waiting: list[CellPeriod] = []
        """This period's cells that are still to be worked out."""
        self._finished: list[CellResult] = []
        self._unanswered: OpenCell | None = None
        self._is_closed = False
        self._result: Run | None = None

    def __enter__(self) -> Self:
        self._start()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        if self._is_closed:
            return
        self._is_closed = True
        with self._folder_stack:
            self._session_stack.__exit__(kind, error, traceback)
            if self._session and self._session.runner.had_members:
                self._result = finish_run(self._folder, self._out, self._report and error is None)

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Problem:
        if self._is_closed:
            raise StopIteration
        if self._unanswered:
            raise RunError(f"step() was not called {self._unanswered.cell.when}. Answer each problem once.")
        session = self._start()
        try:
            while not self._waiting and (period := next(self._periods, None)):
                self._waiting = list(period)
                self._pass_empty_cells(session)
            if self._waiting:
                self._unanswered = session.runner.loop.open(self._waiting[0])
                return self._unanswered.problems[self._label]
        except BaseException as error:
            self.__exit__(type(error), error, error.__traceback__)
            raise
        self.close()
        raise StopIteration

    def step(self, answer: Schedule | Plan) -> Outcome:
        """Credit your answer to the latest problem on the true tracks, and return what it delivered."""
        if self._is_closed or not (self._session and self._unanswered):
            raise RunError("step() has no problem to answer. Call it once for each problem that the loop gives you.")
        result = self._session.runner.loop.close(self._unanswered, {self._label: answer})
        self._unanswered = None
        self._finished.append(result)
        del self._waiting[0]
        self._pass_empty_cells(self._session)
        return result.outcome(self._label)

    def close(self) -> None:
        """Stop the traffic and finish the folder. Leaving the `with` block, or the loop's end, does this too."""
        self.__exit__(None, None, None)

    def result(self) -> Run:
        """What `cosim.run` returns, for the finished periods. It closes the simulation if that is still open."""
        self.close()
        if self._result is None:
            raise RunError("there is no result, since no period with vehicles in it was finished.")
        return self._result

    def _start(self) -> Session:
        if self._is_closed:
            raise RunError("this simulation has ended. Make a new one to run again.")
        if self._session is None:
            with ExitStack() as stack:
                self._folder = stack.enter_context(output_folder(self._out, self._overwrite))
                self._session = self._session_stack.enter_context(
                    open_session(self._folder, self._job, python_command(), self._report)
                )
                self._folder_stack.push(stack.pop_all())
            self._periods = self._session.periods()
        return self._session

    def _pass_empty_cells(self, session: Session) -> None:
        """Go on to the next cell that has members, and keep the period if there is none."""
        while self._waiting and not is_equipped(self._waiting[0].ids, self._job.scenario).any():
            self._finished.append(session.runner.loop.step(self._waiting.pop(0)))
        if not self._waiting:
            finished, self._finished = self._finished, []
            session.keep(finished)
