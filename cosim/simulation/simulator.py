"""The loop. Every run, sweep, stepped simulation and environment puts its periods through this one class."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial

import numpy as np

from cosim.errors import InputError, RunError
from cosim.scenario.job import Job
from cosim.simulation import gps
from cosim.simulation.connections import LastStations
from cosim.simulation.control import Control
from cosim.simulation.credit import Answer, PeriodResult, all_cells, cell_answer, credit, round_bits, with_equal_shares
from cosim.simulation.predicting import uses_roads
from cosim.simulation.scenes import Opened, SceneMaker, needs_everyone
from cosim.simulation.state import Playback, State, active_s
from cosim.simulation.timing import Timings
from cosim.simulation.vehicle_classes import VehicleClasses
from cosim.simulation.warnings import RunWarnings, radio_notes
from cosim.traffic.periods.period import Period
from cosim.traffic.periods.stream import PeriodStream
from cosim.traffic.source import SAME_TIME_S, Clock, Traffic
from cosim.traffic.sources import period_stream
from cosim.traffic.survey import is_off_road, no_station_error
from scheduler import Network, Now, Plan, Problem, Transmissions, keyed
from scheduler.needs import needs_of
from scheduler.outlook import Outlook
from scheduler.radio.delivery import Cargo
from scheduler.radio.own_loss import LossError
from scheduler.radio.scene import Scene
from scheduler.radio.stations import OUTSIDE
from scheduler.row_rules import check_transmissions
from scheduler.transmissions import MAX_SLOTS


class Simulator:
    """One run's schedulers, applied period after period.

    `step` does all of a period. A caller that answers for a scheduler itself uses `open`, `network` and `close`.

    Attributes
    ----------
    job : Job
    traffic : Traffic
    clock : Clock
        When the snapshots are taken.
    vehicle_classes : VehicleClasses
        The class of demand of each vehicle so far.
    notes : list of str
        What the user should know of how the run was set up.
    periods : int
        How many have been finished.
    is_complete : bool
        Whether those are all that the run was to have.
    """

    def __init__(self, job: Job, traffic: Traffic) -> None:
        scenario = job.scenario
        self.job = job
        self.traffic = traffic
        self.clock = clock_of(job, traffic)
        self._check_start()
        self.scene_maker = SceneMaker(job, traffic)
        self.vehicle_classes = VehicleClasses(scenario)
        self._needs = {name: needs_of(job.code.get("scheduler", name).target) for name in scenario.schedulers}
        # A cell's scheduler is made once for each station, and a network-wide one once, under the station None.
        self._schedulers = {
            (name, station): job.instantiate("scheduler", name)
            for name, needs in self._needs.items()
            for station in ([None] if needs.whole_network else range(self.scene_maker.stations.n_serving))
        }
        self._control = Control(job, scenario.controller, traffic, self.clock) if scenario.controller else None
        self.warnings = RunWarnings(job, traffic, self.scene_maker, self.vehicle_classes)
        self.notes = [*traffic.notes, *radio_notes(scenario), *self.scene_maker.notes]
        self.periods = 0
        self.is_complete = False
        self.restart()

    def restart(self) -> None:
        """Forget all buffers, cargo and timings."""
        self.timings = Timings(self._needs)
        self._baseline_stations = LastStations()
        self._states = {name: State(self.vehicle_classes) for name in self._needs}

    @property
    def expected_periods(self) -> int | None:
        """How many periods the run will have, or None if only the traffic's end will tell."""
        clock = self.clock
        last_s = self.traffic.last_s
        if last_s is None:
            return clock.n_periods
        available = math.floor((last_s - clock.start_s + SAME_TIME_S) / clock.period_s)
        return min(available, clock.n_periods or available)

    def stream(self) -> PeriodStream:
        """The traffic's periods, for a run that has the traffic to itself."""
        return period_stream(self.job.scenario, self.traffic, [self.clock], reach_m(self.job))

    def until_end(self, stream: PeriodStream) -> Iterator[Period]:
        """The stream's periods. When it ends, a run that has nothing to show is refused."""
        for _, period in stream:
            yield period
        self.check_end(stream.reached_s)

    def step(self, period: Period) -> PeriodResult:
        """Ask all schedulers for one period, and credit their answers."""
        return self.close(self.open(period), {})

    def open(self, period: Period) -> Opened:
        """GPS fixes, the prediction, and the scenes."""
        with _naming_the_period(period):
            opened = self.scene_maker.open(period)
        self.vehicle_classes.see(opened.period)
        return opened

    def network(self, opened: Opened, name: str) -> Network:
        """What the scheduler of that name is given."""
        period = opened.period
        scenario = self.job.scenario
        playback, cargo = self._state_at(opened, name)
        demand = playback.demand
        return Network(
            self._outlook(opened, name),
            ids=period.ids,
            time_s=period.time_s,
            seed=keyed.small_seed(scenario.seed, "scheduler", period.number),
            demand=demand,
            buffered_s=playback.buffered_s,
            download_bits=playback.download_bits,
            deadline_s=(demand.download_within_s - np.nan_to_num(playback.age_s)).clip(min=0),
            cargo=cargo,
            last_station=playback.connections.station,
            demand_area=scenario.demand.area,
        )

    def checked(self, opened: Opened, name: str, station: int | None, given: object) -> Answer:
        """An answer for one cell, or with no station for the whole network. An invalid one is a RunError."""
        outlook = self._outlook(opened, name)
        try:
            if station is not None:
                return cell_answer(outlook.links(station), given)
            return Answer(_checked_rows(outlook.scene, given, MAX_SLOTS), has_slots=True)
        except ValueError as error:
            what = "answer"
            if station is not None:
                what = "plan" if isinstance(given, Plan) else "schedule"
            when = opened.period.when(station)
            raise RunError(f"scheduler {name!r} returned an invalid {what} {when}: {error}.") from error

    def try_out(self, opened: Opened, answers: Mapping[str, Answer]) -> PeriodResult:
        """What these answers deliver. Nothing is kept."""
        scenes = opened.scenes
        baseline = self._baseline_stations.at(opened.period)
        credits = {}
        with _naming_the_period(opened.period):
            for name, answer in answers.items():
                playback, cargo = self._state_at(opened, name)
                # A scheduler that is given the truth has no gap between prediction and outcome.
                own_scenes = [scenes.true_channel] * len(scenes) if self._needs[name].true_scene else scenes
                credits[name] = credit(answer, own_scenes, opened.reports, playback, cargo, baseline)
            noncoop = with_equal_shares(scenes.true_channel, baseline)
            return PeriodResult(
                period=opened.period,
                predicted=scenes.predicted,
                truth=scenes.true_ends,
                true_channel=scenes.true_channel,
                noncoop_bits=round_bits(noncoop.bits),
                noncoop_connections=noncoop.connections,
                credits=credits,
            )

    def close(self, opened: Opened, answers: Mapping[str, Answer]) -> PeriodResult:
        """Credit these answers, and those of the other schedulers, which are asked now."""
        period = opened.period
        with _naming_the_period(period):
            every = {name: answers.get(name) or self._ask(opened, name) for name in self._needs}
        result = self.try_out(opened, every)
        for name, own in result.credits.items():
            self._states[name].keep(period, active_s(result.truth), own.after, own.cargo)
        self._baseline_stations.keep(period, result.noncoop_connections)
        self._tell_observers(result)
        if self._control:
            self._control.report(result)
        self.warnings.add(result)
        self.periods = period.number + 1
        self.is_complete = self.periods == self.clock.n_periods
        return result

    def check_end(self, reached_s: float) -> None:
        """When the traffic has ended: refuse a run that has nothing to show."""
        if not self.periods:
            raise self._too_short(reached_s)
        if not self.warnings.members and self.warnings.unequipped:
            raise InputError(
                f"{self.job.name}: none of the vehicles in the cell has a radio. Raise fleet.equipped_share."
            )
        if not self.warnings.members:
            raise self._nobody_near()
        self.is_complete = True

    def _state_at(self, opened: Opened, name: str) -> tuple[Playback, Cargo]:
        """A scheduler's buffers, downloads and cargo at the snapshot."""
        scene = opened.scenes.true_channel
        is_member = scene.station_of[: scene.n_vehicles] != OUTSIDE
        return self._states[name].at(opened.period, is_member)

    def _tell_observers(self, result: PeriodResult) -> None:
        for (name, station), (plugin, _) in self._schedulers.items():
            if not hasattr(plugin.target, "observe"):
                continue
            outcome = result.outcome(name, station)
            if outcome.ids:
                with plugin.running(f"scheduler {name!r} failed in observe() {result.period.when(station)}"):
                    plugin.target.observe(outcome)

    def _outlook(self, opened: Opened, name: str) -> Outlook:
        return opened.true_outlook if self._needs[name].true_scene else opened.predicted_outlook

    def _ask(self, opened: Opened, name: str) -> Answer:
        """A cell's scheduler is asked for each cell that has members."""
        network = self.network(opened, name)
        if not network.ids:
            return all_cells([])
        if not self._needs[name].whole_network:
            return all_cells(
                [self._call(opened, name, station, network.cell(station)) for station in occupied(network)]
            )
        answer = self._call(opened, name, None, network)
        plugin, _ = self._schedulers[name, None]
        if hasattr(plugin.target, "adjust"):
            return answer._replace(adjust=partial(self._adjust, opened, name))
        return answer

    def _call(self, opened: Opened, name: str, station: int | None, question: Network | Problem) -> Answer:
        plugin, params = self._schedulers[name, station]
        stopwatch = self._outlook(opened, name).stopwatch
        with (
            plugin.running(f"scheduler {name!r} failed {opened.period.when(station)}"),
            self.timings.deciding(name, question.n_vehicles, (opened.period.number, station), stopwatch),
        ):
            given = plugin.target(question, **params)
        return self.checked(opened, name, station, given)

    def _adjust(self, opened: Opened, name: str, now: Now) -> Transmissions:
        plugin, _ = self._schedulers[name, None]
        when = f"for slot {now.slot} {opened.period.when()}"
        with plugin.running(f"scheduler {name!r} failed in adjust() {when}"), self.timings.adjusting(name):
            given = plugin.target.adjust(now)
        try:
            return _checked_rows(opened.scenes.true_channel, given, most_slots=1)
        except ValueError as error:
            raise RunError(f"adjust() of scheduler {name!r} returned an invalid answer {when}: {error}.") from error

    def _check_start(self) -> None:
        traffic = self.traffic
        start_s = self.clock.start_s
        if is_off_road(traffic, self.job.scenario.cell.radius_m):
            raise self._nobody_near()
        if start_s < traffic.first_s - SAME_TIME_S:
            problem = f"start_s = {start_s:g} is before the traffic begins, at {traffic.first_s:g} s"
            raise InputError(f"{self.job.name}: {problem}. Raise it, or leave it out.")
        if traffic.last_s is not None and start_s + self.clock.period_s > traffic.last_s + SAME_TIME_S:
            raise self._too_short(traffic.last_s)

    def _too_short(self, last_s: float) -> InputError:
        period = f"one period of {self.clock.period_s:g} s from {self.clock.start_s:g} s"
        problem = f"the traffic ends at {last_s:g} s, which leaves no room for {period}"
        return InputError(f"{self.job.name}: {problem}. Lower start_s or period_s.")

    def _nobody_near(self) -> InputError:
        cell = self.job.scenario.cell
        places = "; ".join(f"{x:.10g},{y:.10g}" for x, y in cell.stations_m or cell.stations_lonlat or ())
        reach = f"{cell.radius_m:g} m" if cell.radius_m < math.inf else "reach"
        stations = f"the station at {places}" if places else "any station"
        problem = f"no vehicle comes within {reach} of {stations}."
        return no_station_error(self.job.name, self.job.scenario, problem)


def _checked_rows(scene: Scene, given: object, most_slots: int) -> Transmissions:
    is_member = scene.station_of != OUTSIDE
    return check_transmissions(given, scene.stations.n_serving, is_member, scene.can_relay, most_slots)


def occupied(network: Network) -> list[int]:
    """The stations that have members."""
    return [station for station in np.unique(network.station_of).tolist() if station != OUTSIDE]


def clock_of(job: Job, traffic: Traffic) -> Clock:
    """When the job takes its snapshots, and which earlier states its GPS fixes and reports need."""
    scenario = job.scenario
    start_s = traffic.usable_s if scenario.start_s is None else scenario.start_s
    ages_s = gps.fix_ages_s(needs_of(job.code.get("predictor", scenario.predictor).target).fixes, traffic.step_s)
    lags_s = {age_s + delay_s for age_s in ages_s for delay_s in (0.0, scenario.gps.delay_s)}
    lags_s.add(scenario.radio.report_delay_s)
    return Clock(start_s, scenario.period_s, scenario.n_periods, tuple(sorted(lags_s)), uses_roads(job))


def reach_m(job: Job) -> float:
    """How far from its stations the job needs the vehicles. A source of traffic knows no stations of a table."""
    cell = job.scenario.cell
    return math.inf if cell.sites or needs_everyone(job) else cell.radius_m


@contextmanager
def _naming_the_period(period: Period) -> Iterator[None]:
    """A fault of a user's path loss is its own, and not that of the scheduler which happened to ask for a rate."""
    try:
        yield
    except LossError as error:
        first, newline, traceback = str(error).partition(":\n")
        raise RunError(f"{first}, {period.when()}{newline or '.'}{traceback}") from error
