"""A user's controller: it is called after each of SUMO's steps, and may hear what each period delivered."""

from typing import Any

from cosim.errors import InputError
from cosim.scenario.job import Job
from cosim.simulation.simulator import CellResult
from cosim.traffic.source import SAME_TIME_S, Clock, Traffic


class Control:
    def __init__(self, job: Job, name: str, traffic: Traffic, clock: Clock) -> None:
        self._name = name
        self._plugin, self._params = job.instantiate("controller", name)
        self._observes = hasattr(self._plugin.target, "observe")
        self._unheard: list[CellResult] = []
        if self._observes:
            _require_periods_on_steps(job.name, traffic, clock)

    def hear(self, results: list[CellResult]) -> None:
        """A finished period. The controller is told only after the period has been stored."""
        self._unheard += results if self._observes else []

    def after_step(self, traci: Any, time_s: float) -> None:
        unheard, self._unheard = self._unheard, []
        for result in unheard:
            with self._plugin.running(f"controller {self._name!r} failed in observe() {result.cell.when}"):
                self._plugin.target.observe({name: result.outcome(name) for name in result.credits})
        with self._plugin.running(f"controller {self._name!r} failed at {time_s:g} s"):
            self._plugin.target(traci, time_s, **self._params)


def _require_periods_on_steps(name: str, traffic: Traffic, clock: Clock) -> None:
    step_s = traffic.step_s
    for key, value_s, since_s in (("start_s", clock.start_s, traffic.first_s), ("period_s", clock.period_s, 0.0)):
        steps = round((value_s - since_s) / step_s)
        if abs(since_s + steps * step_s - value_s) > SAME_TIME_S:
            raise InputError(
                f"{name}: a controller with observe() needs periods that start and end on SUMO's steps of "
                f"{step_s:g} s, and {key} is {value_s:g}. Try {key} = {since_s + max(steps, 1) * step_s:g}."
            )
