"""One run on a pass of traffic: its loop, and the totals of its finished periods."""

import hashlib
import math

from cosim.errors import InputError
from cosim.results.rows import member_columns, period_rows
from cosim.results.summary import Summary
from cosim.scenario.job import Job
from cosim.simulation import gps
from cosim.simulation.control import Control
from cosim.simulation.simulator import CellResult, Loop
from cosim.simulation.warnings import RunWarnings, radio_notes
from cosim.traffic.periods.period import Period
from cosim.traffic.source import SAME_TIME_S, Clock, Traffic
from cosim.traffic.survey import no_station_error
from scheduler.needs import needs_of


class Runner:
    """The caller pulls periods for `clock`, puts them through `loop`, and hands the results to `count`."""

    def __init__(self, job: Job, traffic: Traffic) -> None:
        self.job, self.traffic = job, traffic
        self.clock = clock_of(job, traffic)
        self._check_start()
        self.loop = Loop(job, traffic, _fix_ages_s(job, traffic))
        name = job.scenario.controller
        self._control = Control(job, name, traffic, self.clock) if name else None
        if self._control:
            traffic.after_step = self._control.after_step
        self.summary = Summary(job.scenario.schedulers, job.scenario.period_s, job.scenario.demand.rate_mbps)
        self.periods = 0
        self.planners: set[str] = set()
        """The schedulers that have answered with a plan."""
        self.had_members = self._had_unequipped = False
        self.traffic_digest = hashlib.sha256()
        """Of the members' positions: tells whether two seeds had the same traffic."""
        self._warnings = RunWarnings(job, traffic)

    @property
    def notes(self) -> list[str]:
        return [
            *self.traffic.notes,
            *radio_notes(self.job.scenario),
        ]

    @property
    def expected_periods(self) -> int | None:
        """None if only the traffic's end will tell."""
        clock, last_s = self.clock, self.traffic.last_s
        if last_s is None:
            return clock.n_periods
        available = math.floor((last_s - clock.start_s + SAME_TIME_S) / clock.period_s)
        return min(available, clock.n_periods or available)

    def warnings(self, finished: bool = True) -> list[str]:
        return self._warnings.messages(finished)

    def simulate(self, period: Period) -> list[CellResult]:
        """A period's results, with every scheduler answering for itself."""
        return [self.loop.step(cell) for cell in period]

    def count(self, results: list[CellResult]) -> None:
        """Add a finished period to the totals."""
        for result in results:
            for row in period_rows(result):
                self.summary.add(row, member_columns(result, row["scheduler"]))
            self._warnings.add(result)
            self.planners.update(name for name, credit in result.credits.items() if credit.plan)
            self.traffic_digest.update(result.cell.past[0.0].position_m.tobytes())
            self._had_unequipped |= bool(result.unequipped)
            self.had_members |= bool(result.cell.ids)
        self.periods += 1
        if self._control:
            self._control.hear(results)

    def check_end(self, reached_s: float) -> None:
        """When the traffic has ended: refuse a run that has nothing to show."""
        if not self.periods:
            raise self._too_short(reached_s)
        if not self.had_members and self._had_unequipped:
            raise InputError(
                f"{self.job.name}: none of the vehicles in the cell has a radio. Raise fleet.equipped_share."
            )
        if not self.had_members:
            raise self._nobody_near()

    def _check_start(self) -> None:
        traffic, start_s = self.traffic, self.clock.start_s
        if traffic.off_road:
            raise self._nobody_near()
        if start_s < traffic.first_s - SAME_TIME_S:
            problem = f"start_s = {start_s:g} is before the traffic begins, at {traffic.first_s:g} s"
            raise InputError(f"{self.job.name}: {problem}. Raise it, or leave it out.")
        if traffic.last_s is not None and start_s + self.clock.period_s > traffic.last_s + SAME_TIME_S:
            raise self._too_short(traffic.last_s)

    def _too_short(self, last_s: float) -> InputError:
        period = f"one period of {self.clock.period_s:g} s from {self.clock.start_s:g} s"
        return InputError(
            f"{self.job.name}: the traffic ends at {last_s:g} s, which leaves no room for {period}. "
            "Lower start_s or period_s."
        )

    def _nobody_near(self) -> InputError:
        cell = self.job.scenario.cell
        places = "; ".join(f"{x:.10g},{y:.10g}" for x, y in cell.stations_m or cell.stations_lonlat or ())
        problem = f"no vehicle comes within {cell.radius_m:g} m of the station at {places}."
        return no_station_error(self.job.name, self.job.scenario, problem)


def clock_of(job: Job, traffic: Traffic) -> Clock:
    """When the job takes its snapshots, and which earlier states its GPS fixes need."""
    scenario = job.scenario
    start_s = traffic.usable_s if scenario.start_s is None else scenario.start_s
    lags_s = {age_s + delay_s for age_s in _fix_ages_s(job, traffic) for delay_s in (0.0, scenario.gps.delay_s)}
    return Clock(start_s, scenario.period_s, scenario.n_periods, tuple(sorted(lags_s)))


def _fix_ages_s(job: Job, traffic: Traffic) -> list[float]:
    predictor = job.code.get("predictor", job.scenario.predictor)
    return gps.fix_ages_s(needs_of(predictor.target).fixes, traffic.step_s)
