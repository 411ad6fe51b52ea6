"""A run that the caller steps through, answering for one scheduler."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import pandas as pd

from cosim.api import finish_run, output_folder, python_command
from cosim.errors import InputError, RunError
from cosim.plugins.code import SchedulerSpecs, Spec, load_code
from cosim.results.load import Run
from cosim.results.writer import RunWriter, open_run
from cosim.scenario.frames import as_files
from cosim.scenario.job import Source, answered_by_caller, prepare
from cosim.simulation.credit import Answer, all_cells
from cosim.simulation.scenes import Opened
from cosim.simulation.simulator import Simulator, occupied
from cosim.traffic.periods.period import Period
from scheduler import Network, Outcome, Plan, Schedule, Transmissions
from scheduler.registry import BUILT_IN


class Simulation:
    """A run in which your own loop is the scheduler.

    Iterating gives a `Problem` for each cell and period that has members. Answer each one with `step`::

        with cosim.Simulation("highway_2way", schedulers=["msrs"], label="mine") as simulation:
            for problem in simulation:
                outcome = simulation.step(mine(problem))
        run = simulation.result()

    With `network_wide`, it gives a `Network` for each period instead, and `step` takes `Transmissions`.

    The other arguments are those of `cosim.run`. Its `schedulers` are baselines that get the same traffic, and may be
    an empty list. `label` is the name of your own answers in the results. If you leave the loop early, the
    finished periods are kept.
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
        self._folder_stack, self._run_stack = ExitStack(), ExitStack()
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
        if label in BUILT_IN or ("scheduler", label) in code.plugins or label in keys.get("schedulers", ()):
            raise InputError(f"the label {label!r} belongs to another scheduler. Choose a different one.")
        code.add("scheduler", answered_by_caller(network_wide), label)
        baselines = keys["schedulers"] if "schedulers" in keys else prepare(source, keys, code).scenario.schedulers
        keys["schedulers"] = [*(name for name in baselines if name != label), label]
        self._job, self._label = prepare(source, keys, code), label
        cell = self._job.scenario.cell
        if not network_wide and cell.shared_band and len(cell.stations_m or cell.stations_lonlat or ()) > 1:
            raise InputError(
                "stepping cell by cell cannot know what the later cells will send, and they interfere. Answer for all "
                "cells at once with network_wide=True, or give each cell its own bands with cell.shared_band = false."
            )
        self._out, self._overwrite, self._report = out, overwrite, report and out is not None
        self._is_network_wide, self._folder = network_wide, Path()
        self._run: tuple[Simulator, RunWriter] | None = None
        self._periods: Iterator[Period] = iter(())
        self._opened: tuple[Opened, Network] | None = None
        self._waiting: list[int | None] = []
        """This period's stations that are still to be answered for. None is the whole network."""
        self._answers: list[Answer] = []
        self._is_asked = self._is_closed = False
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
            self._run_stack.__exit__(kind, error, traceback)
            if self._run and self._run[0].warnings.members and (self._folder / "run.json").exists():
                self._result = finish_run(self._folder, self._out, self._report and error is None)

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Any:
        """A `Problem`, or a `Network`."""
        if self._is_closed:
            raise StopIteration
        if self._is_asked and self._opened:
            raise RunError(
                f"step() was not called {self._opened[0].period.when(self._waiting[0])}. Answer each problem once."
            )
        simulator, writer = self._start()
        with self._ending_on_error():
            while not self._waiting and (period := next(self._periods, None)):
                opened = simulator.open(period)
                self._opened, self._answers = (opened, network := simulator.network(opened, self._label)), []
                self._waiting = [None] if self._is_network_wide and network.ids else [*occupied(network)]
                if not self._waiting:
                    writer.add(simulator.close(opened, {self._label: all_cells([])}))
        if not (self._waiting and self._opened):
            self.close()
            raise StopIteration
        self._is_asked, network, station = True, self._opened[1], self._waiting[0]
        return network if station is None else network.cell(station)

    def step(self, answer: Schedule | Plan | Transmissions) -> Outcome:
        """Credit your answer to the latest problem on the true tracks, and return what it delivered."""
        if self._is_closed or not (self._run and self._opened and self._is_asked):
            raise RunError("step() has no problem to answer. Call it once for each problem that the loop gives you.")
        (simulator, writer), opened, label = self._run, self._opened[0], self._label
        checked = simulator.checked(opened, label, self._waiting[0], answer)
        self._is_asked, station = False, self._waiting.pop(0)
        self._answers.append(checked)
        with self._ending_on_error():
            if self._waiting:
                return simulator.try_out(opened, {label: checked}).outcome(label, station)
            result = simulator.close(opened, {label: checked if station is None else all_cells(self._answers)})
            writer.add(result)
        return result.outcome(label, station)

    def close(self) -> None:
        """Stop the traffic and finish the folder. Leaving the `with` block, or the loop's end, does this too."""
        self.__exit__(None, None, None)

    def result(self) -> Run:
        """What `cosim.run` returns, for the finished periods. It closes the simulation if that is still open."""
        self.close()
        if self._result is None:
            raise RunError("there is no result, since no period with vehicles in it was finished.")
        return self._result

    def _start(self) -> tuple[Simulator, RunWriter]:
        if self._is_closed:
            raise RunError("this simulation has ended. Make a new one to run again.")
        if self._run is None:
            with ExitStack() as stack:
                self._folder = stack.enter_context(output_folder(self._out, self._overwrite))
                self._run = self._run_stack.enter_context(
                    open_run(self._folder, self._job, python_command(), self._report)
                )
                self._folder_stack.push(stack.pop_all())
            self._periods = self._run[0].until_end(self._run[0].stream())
        return self._run

    @contextmanager
    def _ending_on_error(self) -> Iterator[None]:
        """A period that is half done cannot be taken up again, even if the caller goes on."""
        try:
            yield
        except BaseException as error:
            self.__exit__(type(error), error, error.__traceback__)
            raise
