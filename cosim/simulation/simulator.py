"""One cell's period, in two halves: make the problems, then credit the answers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from cosim.errors import RunError
from cosim.scenario.job import Job
from cosim.simulation import fleet
from cosim.simulation.credit import Bits, Credit, credit, round_bits
from cosim.simulation.demand import Buffers, play_out
from cosim.simulation.scenes import WorldMaker, Worlds
from cosim.simulation.timing import Timings
from cosim.traffic.periods.period import CellPeriod
from cosim.traffic.source import SAME_TIME_S, Traffic
from scheduler import Outcome, Plan, Problem, Schedule, keyed
from scheduler.arrays import Flags, Floats
from scheduler.cell import Context, check_answer, links_of, make_problem
from scheduler.needs import needs_of
from scheduler.radio.delivery import schedule_bits
from scheduler.radio.own_loss import LossError


class OpenCell(NamedTuple):
    """A cell between the two halves: its problems are made, and it waits for the answers."""

    cell: CellPeriod
    worlds: Worlds
    problems: dict[str, Problem]
    """By scheduler."""
    unequipped: int


@dataclass(frozen=True)
class CellResult:
    cell: CellPeriod
    times_s: Floats
    true_m: Floats
    """[vehicle, time, xy], straight on after a track's end."""
    predicted_m: Floats
    noncoop_bits: Bits
    credits: dict[str, Credit]
    """By scheduler."""
    unequipped: int
    """The vehicles in the cell that have no radio, and so are no members."""
    equipped_on_road: int
    """In all the traffic at the snapshot, within a cell or not."""
    active_s: Floats
    """[vehicle]: how long each track lasted in the period."""

    @property
    def ended_early(self) -> Flags:
        """[vehicle]"""
        flags: Flags = self.cell.tracks.ends_s < self.times_s[-1] - SAME_TIME_S
        return flags

    def outcome(self, scheduler: str) -> Outcome:
        cell, realized_bits, playback = (
            self.cell,
            self.credits[scheduler].realized_bits,
            self.credits[scheduler].playback,
        )
        return Outcome(
            cell.ids,
            realized_bits.astype(float),
            self.noncoop_bits.astype(float),
            station=cell.station,
            time_s=cell.time_s,
            stall_s=playback.stall_s.copy() if playback else np.zeros(len(cell.ids)),
        )


class Loop:
    """One run's schedulers, applied cell after cell and period after period."""

    def __init__(self, job: Job, traffic: Traffic, fix_ages_s: Sequence[float]) -> None:
        self._job, self._names = job, job.scenario.schedulers
        self._world_maker = WorldMaker(job, traffic, fix_ages_s)
        self._schedulers = [
            {name: job.instantiate("scheduler", name) for name in self._names} for _ in traffic.stations_m
        ]
        self.restart()

    def restart(self) -> None:
        """Forget all buffers and timings."""
        self.timings = Timings(self._names)
        self._buffers = {name: Buffers(self._job.scenario.demand) for name in self._names}

    def step(self, cell: CellPeriod) -> CellResult:
        """Both halves, with every scheduler answering for itself."""
        return self.close(self.open(cell), {})

    def open(self, cell: CellPeriod) -> OpenCell:
        """The first half: GPS fixes, the prediction, and a problem for each scheduler."""
        cell, others = fleet.split(cell, self._job.scenario)
        return self.reopen(OpenCell(cell, self._world_maker.make(cell, others), {}, len(others.ids) if others else 0))

    def reopen(self, opened: OpenCell) -> OpenCell:
        """The same cell with new problems, which have the buffers as they are now."""
        cell, worlds, problems = opened.cell, opened.worlds, {}
        seed = keyed.key(self._job.scenario.seed, "problem", cell.station, cell.period) >> 33
        demand = self._job.scenario.demand
        common = Context(cell.ids, cell.time_s, seed, cell.station, demand.rate_mbps * 1e6, demand.max_buffer_s)
        for name in self._names:
            buffered_s = self._buffers[name].at(cell.ids, cell.time_s) if demand.rate_mbps else None
            context = replace(common, buffered_s=buffered_s, is_prediction=not self._knows_truth(name))
            problems[name] = make_problem(self._worlds_for(name, worlds).predicted, context)
        return opened._replace(problems=problems)

    def close(self, opened: OpenCell, answers: Mapping[str, object]) -> CellResult:
        """The second half: credit these answers, and those of the other schedulers, which are asked now."""
        try:
            return self._credit_all(opened, answers)
        except LossError as error:
            first, newline, traceback = str(error).partition(":\n")
            raise RunError(f"{first}, {opened.cell.when}{newline or '.'}{traceback}") from error

    def _credit_all(self, opened: OpenCell, answers: Mapping[str, object]) -> CellResult:
        cell, worlds = opened.cell, opened.worlds
        checked = {name: self._checked(name, answer, opened) for name, answer in answers.items()}
        if cell.ids:
            self.timings.next_cell(len(cell.ids))
        checked |= {
            name: self._checked(name, self._ask(name, opened), opened) for name in self._names if name not in checked
        }

        scenario, truth, credits = self._job.scenario, worlds.true_ends.scene, {}
        active_s = np.clip(
            np.full(len(cell.ids), np.inf) if truth.ends_s is None else truth.ends_s, 0, scenario.period_s
        )
        for name in self._names:
            play = partial(
                play_out, buffered_s=opened.problems[name].buffered_s, active_s=active_s, demand=scenario.demand
            )
            credits[name] = credit(
                checked[name], self._worlds_for(name, worlds), play if scenario.demand.rate_mbps else None
            )
            if playback := credits[name].playback:
                self._buffers[name].keep(cell.ids, cell.time_s + active_s, playback.buffered_s)
        result = CellResult(
            cell=cell,
            times_s=truth.times_s,
            true_m=truth.tracks_m,
            predicted_m=worlds.predicted.scene.tracks_m,
            noncoop_bits=round_bits(schedule_bits(worlds.true_channel, ())),
            credits=credits,
            unequipped=opened.unequipped,
            equipped_on_road=int(fleet.is_equipped(cell.on_road, scenario).sum()),
            active_s=active_s,
        )
        for name, (plugin, _) in self._schedulers[cell.station].items():
            if cell.ids and hasattr(plugin.target, "observe"):
                with plugin.running(f"scheduler {name!r} failed in observe() {cell.when}"):
                    plugin.target.observe(result.outcome(name))
        return result

    def _knows_truth(self, name: str) -> bool:
        return needs_of(self._schedulers[0][name][0].target).true_world

    def _worlds_for(self, name: str, worlds: Worlds) -> Worlds:
        return Worlds._make([worlds.true_channel] * len(worlds)) if self._knows_truth(name) else worlds

    def _ask(self, name: str, opened: OpenCell) -> object:
        if not opened.cell.ids:
            return Schedule()
        plugin, params = self._schedulers[opened.cell.station][name]
        problem, failure = opened.problems[name], f"scheduler {name!r} failed {opened.cell.when}"
        with plugin.running(failure), self.timings.deciding(name, links_of(problem).stopwatch):
            return plugin.target(problem, **params)

    def _checked(self, name: str, answer: object, opened: OpenCell) -> Schedule | Plan:
        try:
            return check_answer(opened.problems[name], answer)
        except ValueError as error:
            what = "plan" if isinstance(answer, Plan) else "schedule"
            raise RunError(f"scheduler {name!r} returned an invalid {what} {opened.cell.when}: {error}.") from error
