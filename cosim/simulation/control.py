"""A user's controller: it is called after each of SUMO's steps, and may be told what each period delivered."""

from typing import Any

from cosim.errors import InputError
from cosim.scenario.job import Job
from cosim.simulation.credit import PeriodResult
from cosim.traffic.source import SAME_TIME_S, Clock, Traffic


class Control:
    """Connects a user's controller to the traffic, which from then on calls it after each step.

    Parameters
    ----------
    job : Job
        Holds the controller's code and its `[params.NAME]`.
    name : str
        The controller's name in the scenario.
    traffic : Traffic
        A live SUMO.
    clock : Clock
        The run's periods. If the controller has `observe`, they must start and end on SUMO's steps.
    """

    def __init__(self, job: Job, name: str, traffic: Traffic, clock: Clock) -> None:
        self._name = name
        self._plugin, self._params = job.instantiate("controller", name)
        self._observes = hasattr(self._plugin.target, "observe")
        self._unreported: list[PeriodResult] = []
        if self._observes:
            _require_on_step(job.name, "start_s", clock.start_s, step_s=traffic.step_s, origin_s=traffic.first_s)
            _require_on_step(job.name, "period_s", clock.period_s, step_s=traffic.step_s, origin_s=0.0)
        traffic.after_step = self._after_step

    def report(self, result: PeriodResult) -> None:
        """Note a finished period. The controller is told only at the next step, after the period has been stored."""
        if self._observes:
            self._unreported.append(result)

    def _after_step(self, traci: Any, time_s: float) -> None:
        while self._unreported:
            self._show_outcomes(self._unreported.pop(0))
        with self._plugin.running(f"controller {self._name!r} failed at {time_s:g} s"):
            self._plugin.target(traci, time_s, **self._params)

    def _show_outcomes(self, result: PeriodResult) -> None:
        """Call the controller's `observe` once for each station, with every scheduler's outcome there."""
        for station in range(len(result.truth.stations.serving_m)):
            # A controller talks to SUMO, so it needs SUMO's own ids, and not a new one for each lap of a loop.
            outcomes = {label: result.outcome(label, station, source_ids=True) for label in result.credits}
            with self._plugin.running(f"controller {self._name!r} failed in observe() {result.period.when(station)}"):
                self._plugin.target.observe(outcomes)


def _require_on_step(scenario_name: str, key: str, value_s: float, step_s: float, origin_s: float) -> None:
    """Refuse the scenario key's value unless it is a whole number of SUMO's steps after `origin_s`."""
    steps = round((value_s - origin_s) / step_s)
    if abs(origin_s + steps * step_s - value_s) > SAME_TIME_S:
        nearest_s = origin_s + max(steps, 1) * step_s
        raise InputError(
            f"{scenario_name}: a controller with observe() needs periods that start and end on SUMO's steps of "
            f"{step_s:g} s, and {key} is {value_s:g}. Try {key} = {nearest_s:g}."
        )
