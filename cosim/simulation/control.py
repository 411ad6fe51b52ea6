"""A user's controller: it is called after each of SUMO's steps, and may be told what each period delivered."""

from typing import Any

from cosim.errors import InputError
from cosim.scenario.job import Job
from cosim.simulation.credit import PeriodResult
from cosim.traffic.source import SAME_TIME_S, Clock, Traffic


class Control:
    def __init__(self, job: Job, name: str, traffic: Traffic, clock: Clock) -> None:
        self._name = name
        self._plugin, self._params = job.instantiate("controller", name)
        self._observes = hasattr(self._plugin.target, "observe")
        self._unreported: list[PeriodResult] = []
        if self._observes:
            _require_periods_on_steps(job.name, traffic, clock)
        traffic.after_step = self._after_step

    def report(self, result: PeriodResult) -> None:
        """A finished period. The controller is told only at the next step, after the period has been stored."""
        if self._observes:
            self._unreported.append(result)

    def _after_step(self, traci: Any, time_s: float) -> None:
        results, self._unreported = self._unreported, []
        for result in results:
            for station in range(len(result.truth.stations.serving_m)):
                with self._plugin.running(
                    f"controller {self._name!r} failed in observe() {result.period.when(station)}"
                ):
                    self._plugin.target.observe({name: result.outcome(name, station) for name in result.credits})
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
