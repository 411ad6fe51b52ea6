"""A Gymnasium environment in which an agent learns to be the scheduler.

env = gymnasium.make("cosim.gym:cosim/Relay-v0", scenario="highway_2way")
"""

import io
import math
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
from cosim.scenario.classes import Classes
from cosim.scenario.frames import as_files
from cosim.scenario.job import Job, Source, answered_by_caller, prepare
from cosim.scenario.schema import OTHER, Wants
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
"""The label of the scheduler for which the agent answers."""
_STATION = 0
"""An environment has one station."""

# Their step and reset change observations and actions only through `observation` and `action`, or not at all.
_PLAIN_WRAPPERS = {
    "ActionWrapper",
    "Autoreset",
    "Monitor",
    "NormalizeReward",
    "ObservationWrapper",
    "OrderEnforcing",
    "PassiveEnvChecker",
    "RecordEpisodeStatistics",
    "RewardWrapper",
    "TimeLimit",
    "Wrapper",
}


def _total_reward(result: PeriodResult) -> float:
    """The cell's bits over those with no relaying, minus 1."""
    outcome = result.outcome(_AGENT, _STATION)
    if not outcome.noncoop_bits.any():
        return 0.0
    return float(outcome.realized_bits.sum() / outcome.noncoop_bits.sum() - 1)


def _fair_reward(result: PeriodResult) -> float:
    """The members' mean of log(1 + bits), minus that with no relaying. This is proportional fairness."""
    outcome = result.outcome(_AGENT, _STATION)
    log_gains = np.log1p(outcome.realized_bits) - np.log1p(outcome.noncoop_bits)
    return float(np.mean(log_gains))


def _stall_reward(result: PeriodResult) -> float:
    """The share of the members' time that relaying saved from stalling."""
    members_s = active_s(result.truth)[result.is_member].sum()
    if not members_s:
        return 0.0
    noncoop_stall_s = np.asarray(result.outcome("noncoop", _STATION).stall_s).sum()
    agent_stall_s = np.asarray(result.outcome(_AGENT, _STATION).stall_s).sum()
    return float((noncoop_stall_s - agent_stall_s) / members_s)


_REWARDS = {"total": _total_reward, "fair": _fair_reward, "stall": _stall_reward}


class _Recorded(NamedTuple):
    """One period, with all about it that no action can change."""

    opened: Opened
    observation: Observation


class RelayEnv(gymnasium.Env[Observation, Any]):
    """One cell as a Gymnasium environment. One step is one scheduling period.

    An **observation** is [row, column], within -1 and 1. It has a row for each member of the cell, the weakest first,
    and is padded with zeros. Its columns are:

    ====  =================================================================
    0     1 for a member, 0 for padding
    1, 2  x and y from the station, over the cell's radius
    3, 4  the velocity along x and y, over 50 m/s
    5, 6  the direct rate and the best two-hop rate, as log10(Mbit/s) / 3
    7     1 if the vehicle is willing to relay
    8     its buffer, over `demand.max_buffer_s`
    ====  =================================================================

    An **action** is a score for each row. Rows that score below 0 are aided, the lowest first, for as long as willing
    relays are left. An assignment finds their relays, as in MSRS.

    Parameters
    ----------
    scenario : str, path or DataFrame, default "highway_2way"
        As for `cosim.run`, with one station and one demand for all vehicles, in either direction. The traffic is
        simulated once, at the first `reset`, and kept.
    overrides : dict, optional
        Dotted scenario keys and their values. For other traffic, set `seed` here.
    max_vehicles : int, default 256
        The rows of an observation. If a cell has more members, the strongest ones are left out and never aided.
    episode_periods : int, default 25
        An episode is this many periods in a row, from a start that `reset(seed=)` picks.
    reward : {"fair", "total", "stall"}, default "fair"
        Each is measured against no relaying. "fair" is the mean difference in log(1 + bits), "total" is the ratio of
        bits minus 1, and "stall" is the share of time saved from stalling, which needs `demand.rate_mbps`.
    render_mode : str, optional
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
        _require_count("max_vehicles", max_vehicles)
        _require_count("episode_periods", episode_periods)
        if reward not in _REWARDS:
            raise InputError(f"reward = {reward!r} is unknown. {suggest(str(reward), _REWARDS)}")
        self._files = ExitStack()
        (source,), overrides = as_files([scenario], overrides or {}, self._files)
        self._job = _job_of(source, overrides, reward)
        self._view = View(max_vehicles=int(max_vehicles), radius_m=self._job.scenario.cell.radius_m)
        self._episode_periods = episode_periods
        self._reward = _REWARDS[reward]
        self.observation_space = gymnasium.spaces.Box(-1, 1, shape=(max_vehicles, len(COLUMNS)), dtype=np.float32)
        self.action_space = gymnasium.spaces.Box(-1, 1, shape=(max_vehicles,), dtype=np.float32)
        self._simulator: Simulator | None = None
        self._periods: list[_Recorded] = []
        self._problem: Problem | None = None
        # Indices into `_periods`: the period to play next, and the one after the episode's last.
        self._next_period = 0
        self._episode_end = 0

    @property
    def problem(self) -> Problem:
        """What the latest observation was made from."""
        if self._problem is None:
            raise gymnasium.error.ResetNeeded("there is no problem yet. Call reset() first.")
        return self._problem

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start an episode, with fresh buffers.

        Parameters
        ----------
        seed : int, optional
            Picks where in the recorded traffic the episode starts. It does not change that traffic.
        options : dict, optional
            Ignored.

        Returns
        -------
        observation : ndarray [row, column]
        info : dict
            The `time_s` of the first period, and its number of `vehicles`.
        """
        super().reset(seed=seed)
        if self._simulator is None:
            self._simulator, self._periods = _record(self._job, self._view)
            self._files.close()
        length = min(self._episode_periods, len(self._periods))
        possible_starts = len(self._periods) - length + 1
        self._next_period = int(self.np_random.integers(possible_starts))
        self._episode_end = self._next_period + length
        self._simulator.restart()
        observation = self._observe(self._simulator)
        return observation, {"time_s": self.problem.time_s, "vehicles": self.problem.n_vehicles}

    def step(self, action: NDArray[Any] | Schedule | Plan) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Play one period.

        Parameters
        ----------
        action : ndarray [row], Schedule or Plan
            A score for each row of the latest observation, or an answer to `problem`.

        Returns
        -------
        observation : ndarray [row, column]
            Of the next period. At the end of the recorded traffic, the last period is shown again.
        reward : float
            0 for an empty cell.
        terminated : bool
            Always False, since traffic has no final state.
        truncated : bool
            Whether this was the episode's last period.
        info : dict
            The `time_s`, `vehicles`, `realized_bits` and `noncoop_bits` of the period that was just played.
        """
        simulator = self._simulator
        if simulator is None or self._next_period == self._episode_end:
            raise gymnasium.error.ResetNeeded("no episode is under way. Call reset() first.")
        answer = action if isinstance(action, Schedule | Plan) else self._view.schedule(self.problem, action)
        result = _play(simulator, self._periods[self._next_period].opened, answer)
        self._next_period += 1

        outcome = result.outcome(_AGENT, _STATION)
        reward = self._reward(result) if outcome.ids else 0.0
        terminated = False
        truncated = self._next_period == self._episode_end
        info = {
            "time_s": outcome.time_s,
            "vehicles": len(outcome.ids),
            "realized_bits": int(outcome.realized_bits.sum()),
            "noncoop_bits": int(outcome.noncoop_bits.sum()),
        }
        return self._observe(simulator), reward, terminated, truncated, info

    def _observe(self, simulator: Simulator) -> Observation:
        """Make the next period's problem the latest one, and return what the agent sees of it."""
        last_period = len(self._periods) - 1
        recorded = self._periods[min(self._next_period, last_period)]
        self._problem = simulator.network(recorded.opened, _AGENT).cell(_STATION)
        return self._view.with_buffers(recorded.observation, self._problem)


def _require_count(name: str, value: object) -> None:
    if not isinstance(value, int | np.integer) or value < 1:
        raise InputError(f"{name} must be a whole number from 1, not {value!r}.")


def _job_of(source: Source, overrides: Mapping[str, Any], reward: str) -> Job:
    """The job that the environment plays. A scenario that it cannot play is refused."""
    # Stalls depend on earlier periods, so those with no relaying take a scheduler with buffers of its own.
    baselines = ["noncoop"] if reward == "stall" else []
    keys, code = load_code(overrides, schedulers=[*baselines, {_AGENT: answered_by_caller()}])
    job = prepare(source, keys, code)
    scenario = job.scenario
    if scenario.traffic.kind == "attach":
        raise InputError(
            f'{job.name}: an environment keeps its own traffic, so traffic.kind = "attach" cannot be used.'
        )
    if scenario.cell.has_stations and not scenario.cell.is_one_station:
        raise InputError(
            f"{job.name}: an environment has one station, with no sectors and no table of sites. Give it as "
            "cell.stations_m, and name the others as cell.interferers_m."
        )
    if math.isinf(scenario.cell.radius_m):
        raise InputError(f"{job.name}: an observation gives places over the radius, so cell.radius_m must be finite.")
    wants = _common_wants(job)
    if reward == "stall" and not wants.rate_mbps:
        raise InputError(f'{job.name}: reward = "stall" needs a stream. Set demand.rate_mbps, to 1.5 for example.')
    require_station(job.name, scenario)
    return job


def _common_wants(job: Job) -> Wants:
    """What every vehicle wants. An observation has no column for a class, so classes that differ are refused."""
    by_name = Classes.of(job.scenario).by_name
    named = job.scenario.demand.classes.values()
    shares = math.fsum(own.share or 0.0 for own in named)
    if math.isclose(shares, 1) or any("*" in (own.ids or ()) for own in named):
        del by_name[OTHER]  # Nobody is left for it.
    first_name, first = next(iter(by_name.items()))
    for name, own in by_name.items():
        if _as_it_acts(own) != _as_it_acts(first):
            raise InputError(
                f"{job.name}: the classes {first_name!r} and {name!r} differ in their demand, and an observation "
                "cannot show who is in which. Give all vehicles the same, as [demand] with no classes."
            )
    return first


def _as_it_acts(wants: Wants) -> tuple[object, ...]:
    """The keys that have an effect: those of a buffer need a stream."""
    stream = (wants.rate_mbps, wants.initial_s, wants.max_buffer_s) if wants.rate_mbps else None
    return stream, wants.download_mb, wants.deadline_s, wants.is_endless, wants.priority


def _play(simulator: Simulator, opened: Opened, answer: Schedule | Plan) -> PeriodResult:
    checked = simulator.checked(opened, _AGENT, _STATION, answer)
    return simulator.close(opened, {_AGENT: checked})


def _record(job: Job, view: View) -> tuple[Simulator, list[_Recorded]]:
    """Play the whole traffic with no relaying, which also finds all that a run would warn of."""
    periods = []
    most_members = 0
    with open_traffic(job.scenario) as traffic:
        simulator = Simulator(job, traffic)
        for period in simulator.until_end(simulator.stream()):
            opened = simulator.open(period)
            problem = simulator.network(opened, _AGENT).cell(_STATION)
            problem.links.keep_no_rates()  # All periods stay in memory, and their rates would not fit.
            periods.append(_Recorded(opened=opened, observation=view.observe(problem)))
            most_members = max(most_members, problem.n_vehicles)
            _play(simulator, opened, Schedule())
    for message in simulator.warnings.messages(finished=True):
        warnings.warn(message, stacklevel=3)
    _warn_if_cut(view, most_members)
    return simulator, periods


def _warn_if_cut(view: View, members: int) -> None:
    if members > view.max_vehicles:
        problem = f"A cell has more members than max_vehicles = {view.max_vehicles}"
        warnings.warn(f"{problem}. The strongest ones are not observed, and are served directly.", stacklevel=3)


def as_scheduler(policy: Callable[[Any], Any], env: gymnasium.Env[Any, Any]) -> Callable[[Problem], Schedule]:
    """Turn a learned policy into a scheduler for runs and sweeps.

    Parameters
    ----------
    policy : function
        Takes an observation, as `env` would give it, and returns an action.
    env : gymnasium.Env
        The environment in which the policy learned. Its observation and action wrappers are applied as they are now:
        their running statistics are copied and frozen.

    Returns
    -------
    function
        A scheduler, from a `Problem` to a `Schedule`.

    Raises
    ------
    InputError
        If `env` is a vector of environments, or has a wrapper with its own `step` or `reset`, such as a frame stack.
    """
    inner = env.unwrapped
    if not isinstance(inner, RelayEnv):
        raise InputError("as_scheduler needs a single cosim/Relay-v0 environment, which may be wrapped.")
    view = inner._view
    wrappers = _frozen_copies(_wrappers_of(env))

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


def _wrappers_of(env: gymnasium.Env[Any, Any]) -> list[Any]:
    """The wrappers that change observations or actions, the outermost first."""
    wrappers: list[Any] = []
    while isinstance(env, gymnasium.Wrapper):
        methods = (type(env).step, type(env).reset)
        defined_in = {method.__qualname__.partition(".")[0] for method in methods}
        if not defined_in <= _PLAIN_WRAPPERS:
            raise InputError(
                f"as_scheduler cannot apply the wrapper {type(env).__name__}, which has its own step or reset. "
                "Use an ObservationWrapper or an ActionWrapper, or pass the env below it and do its work in the policy."
            )
        if isinstance(env, gymnasium.ObservationWrapper | gymnasium.ActionWrapper):
            wrappers.append(env)
        env = env.env
    return wrappers


def _frozen_copies(wrappers: list[Any]) -> list[Any]:
    """Copies of the wrappers, whose running statistics no longer change."""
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
            spaces = {"observation_space": value.observation_space, "action_space": value.action_space}
            return gymnasium.Env, (), spaces  # For pickle: the class to make, its arguments, and its attributes.
        return super().reducer_override(value)


gymnasium.register("cosim/Relay-v0", entry_point="cosim.gym:RelayEnv")
