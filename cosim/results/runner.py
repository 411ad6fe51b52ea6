"""Runs on a pass of traffic. A single run is a pass with one runner on it."""

import hashlib
import math
from collections.abc import Callable, Iterator, Sequence

from cosim.errors import InputError, RunError
from cosim.results.columns import Row
from cosim.results.folders import uninterrupted
from cosim.results.rows import period_rows
from cosim.results.summary import Summary
from cosim.results.warnings import FITTED_NOTE, Cautions
from cosim.scenario.job import Job
from cosim.scenario.schema import Drops, Scenario
from cosim.simulation import gps
from cosim.simulation.loop import CellResult, Loop
from cosim.system.progress import Progress, no_progress
from cosim.traffic import drops
from cosim.traffic.periods.period import Period
from cosim.traffic.periods.window import Window
from cosim.traffic.source import SAME_TIME_S, Clock, Request, Traffic
from cosim.traffic.survey import no_station_error
from scheduler.needs import needs_of


class Runner:
    """One job's results so far."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.summary = Summary(job.scenario.schedulers, job.scenario.period_s)
        self.periods = 0
        self.traffic: Traffic | None = None
        self.error: InputError | RunError | None = None
        self.on_period: Callable[[list[CellResult], list[Row]], None] | None = None
        self.traffic_digest = hashlib.sha256()
        """Of the members' positions: tells whether two seeds had the same traffic."""
        self._had_members = False
        self._loop: Loop | None = None
        self._cautions: Cautions | None = None

    @property
    def notes(self) -> list[str]:
        fitted = [FITTED_NOTE] if self.job.scenario.radio.preset == "fitted" else []
        return [*(self.traffic.notes if self.traffic else ()), *fitted]

    @property
    def scheduler_seconds(self) -> dict[str, float]:
        return self._loop.seconds if self._loop else {}

    def warnings(self, finished: bool = True) -> list[str]:
        return self._cautions.warnings(self.summary.rows(), finished) if self._cautions else []

    def begin(self, traffic: Traffic) -> Clock:
        scenario, self.traffic = self.job.scenario, traffic
        if traffic.off_road:
            raise self._nobody_near()
        clock = clock_of(self.job, traffic)
        start_s = clock.start_s
        if start_s < traffic.first_s - SAME_TIME_S:
            problem = f"start_s = {start_s:g} is before the traffic begins, at {traffic.first_s:g} s"
            raise InputError(f"{self.job.name}: {problem}. Raise it, or leave it out.")
        if traffic.last_s is not None and start_s + scenario.period_s > traffic.last_s + SAME_TIME_S:
            raise self._too_short(start_s, traffic.last_s)
        self._loop = Loop(self.job, traffic.stations_m, _fix_ages_s(self.job, traffic))
        self._cautions = Cautions(scenario, traffic.stations_m)
        return clock

    def step(self, period: Period) -> None:
        assert self._loop and self._cautions
        results = [self._loop.step(cell) for cell in period]
        rows = [period_rows(result) for result in results]
        with uninterrupted():
            if self.on_period:
                self.on_period(results, [row for group in rows for row in group])
            for result, group in zip(results, rows, strict=True):
                noncoop = result.noncoop_bits.tolist()
                for row, credit in zip(group, result.credits.values(), strict=True):
                    self.summary.add(row, result.cell.ids, credit.realized_bits.tolist(), noncoop)
                self._cautions.add(result)
                self.traffic_digest.update(result.cell.past[0.0].position_m.tobytes())
                self._had_members |= bool(result.cell.ids)
            self.periods += 1

    def end(self, clock: Clock, last_s: float) -> None:
        if not self.periods:
            raise self._too_short(clock.start_s, last_s)
        if not self._had_members:
            raise self._nobody_near()

    def _too_short(self, start_s: float, last_s: float) -> InputError:
        period = f"one period of {self.job.scenario.period_s:g} s from {start_s:g} s"
        return InputError(
            f"{self.job.name}: the traffic ends at {last_s:g} s, which leaves no room for {period}. "
            "Lower start_s or period_s."
        )

    def _nobody_near(self) -> InputError:
        cell = self.job.scenario.cell
        places = "; ".join(f"{x:.10g},{y:.10g}" for x, y in cell.stations_m or cell.stations_lonlat or ())
        problem = f"no vehicle comes within {cell.radius_m:g} m of the station at {places}."
        return no_station_error(self.job.name, self.job.scenario, problem)


def _fix_ages_s(job: Job, traffic: Traffic) -> list[float]:
    return gps.fix_ages_s(needs_of(job.code.predictor(job.scenario.predictor)).fixes, traffic.step_s)


def clock_of(job: Job, traffic: Traffic) -> Clock:
    scenario = job.scenario
    start_s = traffic.usable_s if scenario.start_s is None else scenario.start_s
    ages_s = _fix_ages_s(job, traffic)
    lags_s = {age_s + delay_s for age_s in ages_s for delay_s in (0.0, scenario.gps.delay_s)}
    return Clock(start_s, scenario.period_s, scenario.n_periods, tuple(sorted(lags_s)))


def traffic_key(scenario: Scenario) -> str:
    """Scenarios with the same key can share a pass of traffic."""
    cell = scenario.cell
    timing = (scenario.start_s, scenario.duration_s)
    return repr((scenario.traffic, scenario.seed, timing, cell.stations_m, cell.stations_lonlat, cell.radius_m))


def play(runners: Sequence[Runner], traffic: Traffic, progress: Progress = no_progress) -> None:
    """Feed one pass of traffic to every runner. One that fails keeps its `error`, and the others go on."""
    clocks: dict[Runner, Clock] = {}
    scenario, last_s = runners[0].job.scenario, traffic.first_s

    def attempt(runner: Runner, action: Callable[..., Clock | None], *arguments: object) -> Clock | None:
        try:
            return None if runner.error else action(*arguments)
        except (InputError, RunError) as error:
            runner.error = error
            return None

    def periods() -> Iterator[tuple[Clock, Period]]:
        nonlocal last_s
        distinct, radius_m = tuple(dict.fromkeys(clocks.values())), scenario.cell.radius_m
        if isinstance(scenario.traffic, Drops):
            for clock in distinct:
                for period in drops.periods(scenario.traffic, clock, traffic.stations_m[0], radius_m, scenario.seed):
                    yield clock, period
            return
        windows = {clock: Window(clock, traffic.stations_m, radius_m, traffic.step_s) for clock in distinct}
        for batch in traffic.batches(Request(traffic.stations_m, radius_m, distinct)):
            last_s = batch.until_s
            if last_s < distinct[0].start_s:
                progress(
                    0,
                    _expected(distinct[0], traffic),
                    f"Traffic at {last_s:.0f} of {distinct[0].start_s:g} s",
                )
            for clock, window in windows.items():
                yield from ((clock, period) for period in window.push(batch))
            if all(window.done for window in windows.values()):
                return
        for clock, window in windows.items():
            yield from ((clock, period) for period in window.flush())

    for runner in runners:
        if clock := attempt(runner, runner.begin, traffic):
            clocks[runner] = clock
    for clock, period in periods() if clocks else ():
        for runner in clocks:
            if clocks[runner] == clock:
                attempt(runner, runner.step, period)
        if all(runner.error for runner in runners):
            return
        progress(period[0].period + 1, _expected(clock, traffic), "Periods")
    for runner, clock in clocks.items():
        attempt(runner, runner.end, clock, last_s)


def _expected(clock: Clock, traffic: Traffic) -> int | None:
    if traffic.last_s is None:
        return clock.n_periods
    whole = math.floor((traffic.last_s - clock.start_s + SAME_TIME_S) / clock.period_s)
    return min(whole, clock.n_periods or whole)
