"""A Gymnasium environment in which an agent learns to be the scheduler.

env = gymnasium.make("cosim.gym:cosim/Relay-v0", scenario="highway_2way")
"""

import io
import pickle
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cosim.errors import InputError, refuse_shadowing, suggest

refuse_shadowing()  # Before anything imports the package `scheduler`.

from cosim.plugins.code import load_code
from cosim.scenario.frames import as_files
from cosim.scenario.job import Job, Source, answered_by_caller, prepare
from cosim.simulation.credit import PeriodResult
from cosim.simulation.scenes import Opened
from cosim.simulation.simulator import Simulator
from cosim.simulation.state import active_s
from cosim.traffic.sources import open_traffic
from cosim.traffic.survey import require_station
from scheduler import Plan, Problem, Schedule
from scheduler.pairing.scored import COLUMNS, Observation, View

try:
    import gymnasium
except ModuleNotFoundError as error:
    advice = "cosim.gym needs Gymnasium. Install cosim with the extra rl, as in: pip install '.[rl]'"
    raise ModuleNotFoundError(advice, name=error.name) from error

__all__ = ["RelayEnv", "as_scheduler"]

_AGENT = "agent"
# Their step and reset change observations and actions only through `observation` and `action`, or not at all.
_PLAIN_WRAPPERS = {"Wrapper", "ObservationWrapper", "ActionWrapper", "RewardWrapper", "NormalizeReward", "Monitor"}
_PLAIN_WRAPPERS |= {"OrderEnforcing", "PassiveEnvChecker", "TimeLimit", "RecordEpisodeStatistics", "Autoreset"}


def _total(result: PeriodResult) -> float:
    own = result.outcome(_AGENT, 0)
    return float(own.realized_bits.sum() / own.noncoop_bits.sum() - 1) if own.noncoop_bits.any() else 0.0


def _fair(result: PeriodResult) -> float:
    own = result.outcome(_AGENT, 0)
    return float(np.mean(np.log1p(own.realized_bits) - np.log1p(own.noncoop_bits)))


def _stall(result: PeriodResult) -> float:
    without_s, with_s = (np.sum(np.asarray(result.outcome(name, 0).stall_s)) for name in ("noncoop", _AGENT))
    members_s = active_s(result.truth)[result.is_member].sum()
    return float((without_s - with_s) / members_s) if members_s else 0.0


_REWARDS = {"total": _total, "fair": _fair, "stall": _stall}


class _Recorded(NamedTuple):
    """One period, with all about it that no action can change."""

    opened: Opened
    observation: Observation


class RelayEnv(gymnasium.Env[Observation, Any]):
    """One step is one scheduling period of one cell. docs/learning.md describes observations, actions and rewards.

    Parameters
    ----------
    scenario, overrides
        As for `cosim.run`. The traffic is simulated once, at the first `reset`, and kept.
    max_vehicles : int
        The rows of an observation. If a cell has more members, the strongest ones are left out and never aided.
    episode_periods : int
        An episode is this many periods in a row, from a start that `reset(seed=)` picks.
    reward : "total", "fair" or "stall"
        Each is measured against no relaying.
    render_mode
        Ignored, since there is nothing to draw.
    """

    def __init__(
        self,
        scenario: Source | pd.DataFrame = "highway_2way",
        overrides: Mapping[str, Any] | None = None,
        max_vehicles: int = 256,
        episode_periods: int = 25,
        reward: str = "fair",
        render_mode: str | None = None,
    ) -> None:
        for name, value in (("max_vehicles", max_vehicles), ("episode_periods", episode_periods)):
            if not isinstance(value, int | np.integer) or value < 1:
                raise InputError(f"{name} must be a whole number from 1, not {value!r}.")
        if reward not in _REWARDS:
            raise InputError(f"reward = {reward!r} is unknown. {suggest(str(reward), _REWARDS)}")
        self._files = ExitStack()
        (source,), overrides = as_files([scenario], overrides or {}, self._files)
        self._job = _job_of(source, overrides, reward)
        self._view = View(int(max_vehicles), self._job.scenario.cell.radius_m)
        self._episode_periods, self._reward = episode_periods, _REWARDS[reward]
        self.observation_space = gymnasium.spaces.Box(-1, 1, (max_vehicles, len(COLUMNS)), np.float32)
        self.action_space = gymnasium.spaces.Box(-1, 1, (max_vehicles,), np.float32)
        self._simulator: Simulator | None = None
        self._periods: list[_Recorded] = []
        self._problem: Problem | None = None
        self._at = self._end = 0

    @property
    def problem(self) -> Problem:
        """What the latest observation was made from."""
        if self._problem is None:
            raise gymnasium.error.ResetNeeded("there is no problem yet. Call reset() first.")
        return self._problem

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=seed)
        if self._simulator is None:
            self._simulator, self._periods = _record(self._job, self._view)
            self._files.close()
        length = min(self._episode_periods, len(self._periods))
        self._at = int(self.np_random.integers(len(self._periods) - length + 1))
        self._end = self._at + length
        self._simulator.restart()
        return self._observe(self._simulator), {"time_s": self.problem.time_s, "vehicles": self.problem.n_vehicles}

    def step(self, action: NDArray[Any] | Schedule | Plan) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """`info` is about the period that was just played."""
        if not (simulator := self._simulator) or self._at == self._end:
            raise gymnasium.error.ResetNeeded("no episode is under way. Call reset() first.")
        answer = action if isinstance(action, Schedule | Plan) else self._view.schedule(self.problem, action)
        opened = self._periods[self._at].opened
        result = simulator.close(opened, {_AGENT: simulator.checked(opened, _AGENT, 0, answer)})
        own = result.outcome(_AGENT, 0)
        info = {"time_s": own.time_s, "vehicles": len(own.ids)}
        info |= {"realized_bits": int(own.realized_bits.sum()), "noncoop_bits": int(own.noncoop_bits.sum())}
        self._at += 1
        return self._observe(simulator), self._reward(result) if own.ids else 0.0, False, self._at == self._end, info

    def _observe(self, simulator: Simulator) -> Observation:
        recorded = self._periods[min(self._at, len(self._periods) - 1)]  # The last period stands in for the next.
        self._problem = simulator.network(recorded.opened, _AGENT).cell(0)
        return self._view.with_buffers(recorded.observation, self._problem)


def _job_of(source: Source, overrides: Mapping[str, Any], reward: str) -> Job:
    schedulers = ["noncoop"] if reward == "stall" else []
    job = prepare(source, *load_code(overrides, None, [*schedulers, {_AGENT: answered_by_caller()}]))
    scenario = job.scenario
    if scenario.traffic.kind == "attach":
        raise InputError(
            f'{job.name}: an environment keeps its own traffic, so traffic.kind = "attach" cannot be used.'
        )
    if len(scenario.cell.stations_m or scenario.cell.stations_lonlat or ()) > 1:
        raise InputError(f"{job.name}: an environment has one station. Name the others as cell.interferers_m.")
    if reward == "stall" and not scenario.demand.rate_mbps:
        raise InputError(f'{job.name}: reward = "stall" needs a stream. Set demand.rate_mbps, to 1.5 for example.')
    require_station(job.name, scenario)
    return job


def _record(job: Job, view: View) -> tuple[Simulator, list[_Recorded]]:
    """Play the whole traffic with no relaying, which also finds all that a run would warn of."""
    periods, most_members = [], 0
    with open_traffic(job.scenario) as traffic:
        simulator = Simulator(job, traffic)
        for period in simulator.until_end(simulator.stream()):
            problem = simulator.network(opened := simulator.open(period), _AGENT).cell(0)
            problem.links.keep_no_rates()
            periods.append(_Recorded(opened, view.observe(problem)))
            simulator.close(opened, {_AGENT: simulator.checked(opened, _AGENT, 0, Schedule())})
            most_members = max(most_members, problem.n_vehicles)
    for message in simulator.warnings.messages(finished=True):
        warnings.warn(message, stacklevel=3)
    _warn_if_cut(view, most_members)
    return simulator, periods


def _warn_if_cut(view: View, members: int) -> None:
    if members > view.max_vehicles:
        problem = f"A cell has more members than max_vehicles = {view.max_vehicles}"
        warnings.warn(f"{problem}. The strongest ones are not observed, and are served directly.", stacklevel=3)


def as_scheduler(policy: Callable[[Any], Any], env: gymnasium.Env[Any, Any]) -> Callable[[Problem], Schedule]:
    """A scheduler for runs and sweeps, which shows `policy` what `env` would, and follows the action it returns.

    Observation and action wrappers are applied as they are now: running statistics are copied and frozen.
    """
    if not isinstance(inner := env.unwrapped, RelayEnv):
        raise InputError("as_scheduler needs a single cosim/Relay-v0 environment, which may be wrapped.")
    view, wrappers = inner._view, _copied_wrappers(env)

    def learned(problem: Problem) -> Schedule:
        _warn_if_cut(view, problem.n_vehicles)
        observation = view.observe(problem)
        for wrapper in reversed(wrappers):
            if isinstance(wrapper, gymnasium.ObservationWrapper):
                observation = wrapper.observation(observation)
        action = policy(observation)
        for wrapper in wrappers:
            if isinstance(wrapper, gymnasium.ActionWrapper):
                action = wrapper.action(action)
        return view.schedule(problem, action)

    return learned


def _copied_wrappers(env: gymnasium.Env[Any, Any]) -> list[Any]:
    """Those that change observations or actions, the outermost first."""
    wrappers: list[Any] = []
    while isinstance(env, gymnasium.Wrapper):
        defined_in = {method.__qualname__.partition(".")[0] for method in (type(env).step, type(env).reset)}
        if not defined_in <= _PLAIN_WRAPPERS:
            raise InputError(
                f"as_scheduler cannot apply the wrapper {type(env).__name__}, which has its own step or reset. "
                "Use an ObservationWrapper or an ActionWrapper, or pass the env below it and do its work in the policy."
            )
        if isinstance(env, gymnasium.ObservationWrapper | gymnasium.ActionWrapper):
            wrappers.append(env)
        env = env.env
    stream = io.BytesIO()
    _WithoutTraffic(stream).dump(wrappers)
    copies: list[Any] = pickle.loads(stream.getvalue())
    for wrapper in copies:
        if hasattr(wrapper, "update_running_mean"):
            wrapper.update_running_mean = False
    return copies


class _WithoutTraffic(cloudpickle.Pickler):  # type: ignore[misc]
    """Copies wrappers with only the spaces of the environment inside them, and not its recorded traffic."""

    def reducer_override(self, value: object) -> Any:
        if isinstance(value, RelayEnv):
            return gymnasium.Env, (), {"observation_space": value.observation_space, "action_space": value.action_space}
        return super().reducer_override(value)


gymnasium.register("cosim/Relay-v0", entry_point="cosim.gym:RelayEnv")
