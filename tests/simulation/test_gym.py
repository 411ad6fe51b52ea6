import gc
import re
import subprocess
import sys
import warnings
import weakref
from functools import partial
from pathlib import Path

import gymnasium
import numpy as np
import psutil
import pytest
from gymnasium import wrappers
from gymnasium.utils.env_checker import check_env
from helpers import ROOT, SHORT, STATION, TRACE, replay, saved, steady_traffic
from numpy.testing import assert_allclose, assert_array_equal

import cosim
from cosim.gym import as_scheduler
from scheduler import PLANNERS, SCHEDULERS

DROPS = {"traffic.kind": "drops", "traffic.vehicles": 12, "duration_s": 80}


def make(scenario="highway_2way", overrides=DROPS, **options):
    return gymnasium.make("cosim.gym:cosim/Relay-v0", scenario=scenario, overrides=overrides, **options)


def weakest(count, observation):
    return np.where(np.arange(len(observation)) < count, -1.0, 1.0)


def test_gymnasiums_checker_passes_with_no_warning():
    env = make(overrides=DROPS | {"demand.rate_mbps": 20}, reward="stall", render_mode=None)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env.unwrapped)


@pytest.mark.parametrize("keys", [{}, {"fleet.relay_share": 0.3, "gps.position_sigma_m": 3}])
def test_msrs_is_one_of_the_policies(keys):
    run, env = replay(**keys).periods.query("scheduler == 'msrs'"), make(TRACE, STATION | keys, reward="total")
    observation, _ = env.reset(seed=0)
    for row in run.itertuples():
        count = len(SCHEDULERS["msrs"](env.unwrapped.problem).pairs)
        observation, reward, terminated, truncated, info = env.step(weakest(count, observation))
        assert (info["time_s"], info["realized_bits"]) == (row.time_s, row.realized_bits)
        assert reward == pytest.approx(row.realized_bits / row.noncoop_bits - 1)
        assert (terminated, truncated) == (False, row.period == run.period.max())
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(weakest(0, observation))


def test_the_observation_describes_the_problem():
    env = make(overrides=DROPS | {"fleet.relay_share": 0.5, "demand.rate_mbps": 1}, max_vehicles=16)
    (observation, _), problem = env.reset(seed=1), env.unwrapped.problem
    order = np.argsort(problem.direct_bits)
    two_hop_bits = problem.two_hop_bits(1, "bound")[problem.can_relay].max(axis=0)
    expected = np.column_stack(
        [
            np.ones(12),
            problem.tracks_m[:, 0] / 500,
            (problem.tracks_m[:, -1] - problem.tracks_m[:, 0]) / 8 / 50,
            np.log10(np.stack([problem.direct_bits, two_hop_bits], axis=1) / 8e6) / 3,
            problem.can_relay,
            np.full(12, 2 / 30),
        ]
    )
    assert_allclose(observation[:12], expected[order].clip(-1, 1), atol=1e-5)
    assert not observation[12:].any()


def test_the_lowest_scores_are_aided_while_willing_relays_are_left():
    env = make(overrides=DROPS | {"fleet.relay_share": 0.4}, max_vehicles=12)
    for seed in range(20):
        env.reset(seed=seed)
        problem, scores = env.unwrapped.problem, np.random.default_rng(seed).uniform(-1, 0.5, 12)
        wanted = np.argsort(problem.direct_bits)[np.argsort(scores)][: sum(scores < 0)].tolist()
        while len(wanted) > np.delete(problem.can_relay, wanted).sum():
            wanted.pop()
        pairs = as_scheduler(lambda _, scores=scores: scores, env)(problem).pairs
        assert {aided for _, aided in pairs} == set(wanted)
        assert all(problem.can_relay[relay] for relay, _ in pairs)


def test_rewards_with_a_plan_equal_those_worked_out_from_a_run():
    keys = {"demand.rate_mbps": 9, "demand.area": "cells"}
    rows = replay(schedulers=["noncoop", "planned"], **keys).vehicles
    base, mine = (rows[rows.scheduler == name].reset_index() for name in ("noncoop", "planned"))
    expected = {
        "fair": (np.log1p(mine.realized_bits) - np.log1p(base.realized_bits)).groupby(base.period).mean(),
        "stall": (base.stall_s - mine.stall_s).groupby(base.period).sum() / base.groupby("period").active_s.sum(),
    }
    for reward, values in expected.items():
        env = make(TRACE, STATION | keys, reward=reward)
        for _ in range(2):  # A reset restarts the buffers.
            env.reset()
            got = [env.unwrapped.step(PLANNERS["planned"](env.unwrapped.problem))[1] for _ in values]
            assert_allclose(got, values, atol=1e-5)
        assert np.abs(got).max() > 0.01


def test_an_episode_ends_with_the_next_periods_observation_and_an_empty_cell_gives_zero():
    traffic = steady_traffic(until_s=41)
    env = make(traffic[(traffic.time < 7) | (traffic.time > 9)], STATION | {"start_s": 0}, episode_periods=2)
    first = {info["time_s"]: (seed, seen) for seed in range(30) for seen, info in [env.reset(seed=seed)]}
    assert sorted(first) == [0, 8, 16, 24]
    env.reset(seed=first[0][0])
    assert not env.step(weakest(2, first[0][1]))[0].any()
    observation, reward, _, truncated, _ = env.step(weakest(2, first[0][1]))
    assert (reward, truncated) == (0, True)
    assert_array_equal(observation, first[16][1])


@pytest.mark.parametrize("vector", [gymnasium.vector.SyncVectorEnv, gymnasium.vector.AsyncVectorEnv])
def test_vector_environments_on_live_sumo(vector):
    envs = vector([partial(make, overrides=SHORT | {"seed": seed, "traffic.step_s": 1}) for seed in (1, 2)])
    envs.reset(seed=0)
    steps = [envs.step(np.tile(weakest(4, np.zeros(256)), (2, 1))) for _ in range(5)]
    envs.close()
    assert [step[3].tolist() for step in steps] == [[False] * 2] * 2 + [[True] * 2] + [[False] * 2] * 2
    assert steps[0][1].tolist() == steps[4][1].tolist()
    assert 0 < min(steps[0][1]) < max(steps[0][1])


@pytest.mark.slow
def test_a_thousand_resets_leak_nothing():
    env, process = make(overrides=DROPS | {"demand.rate_mbps": 1}), psutil.Process()

    def play(resets):
        for _ in range(resets):
            env.step(weakest(3, env.reset()[0]))
        gc.collect()
        return len(gc.get_objects()), process.memory_info().rss, process.num_fds(), len(process.children())

    before, after = play(100), play(1000)
    assert after[0] - before[0] < 200
    assert after[1] - before[1] < 2e6
    assert after[2:] == before[2:]


@pytest.mark.slow
def test_a_policy_becomes_a_scheduler_that_outlives_its_environment():
    env = make(max_vehicles=8)
    with pytest.warns(UserWarning, match="more members than max_vehicles = 8"):
        observation, _ = env.reset(seed=0)
    played = [env.step(weakest(3, observation))[4]["realized_bits"] for _ in range(10)]
    schedulers, alive = {n: as_scheduler(partial(weakest, int(n)), env) for n in "23"}, weakref.ref(env.unwrapped)
    del env
    gc.collect()
    assert alive() is None
    sweep = partial(cosim.sweep, "highway_2way", overrides=DROPS, seeds=1, out="out", report=False)
    assert sweep(schedulers=schedulers["3"]).runs.realized_bits[0] == sum(played)
    assert sweep(schedulers=schedulers["2"]).runs.realized_bits[0] != sum(played)


def test_refusals():
    for options, message in [
        ({"reward": "stall"}, "needs a stream"),
        ({"reward": "totl"}, "Did you mean total"),
        ({"max_vehicles": 0}, "whole number from 1"),
        ({"overrides": {"cell.stations_m": [[0, 0], [9, 9]]}}, "one station"),
        ({"overrides": {"cell.sectors": 3}}, "no sectors"),
        ({"overrides": {"cell.radius_m": np.inf}}, "must be finite"),
        ({"overrides": {"traffic.kind": "attach"}}, "attach"),
        ({"overrides": {"controller": "Brake"}}, "controller"),
        ({"scenario": saved(steady_traffic()), "overrides": {}}, "no station is given"),
    ]:
        with pytest.raises(cosim.InputError, match=message):
            make(**options)
    env = make().unwrapped
    env.reset()
    for action, message in [
        (np.zeros(3), "must be .256,."),
        (np.full(256, np.nan), "NaN"),
        ((np.zeros(256), None), "not"),
    ]:
        with pytest.raises(ValueError, match=message):
            env.step(action)
    hidden = "import sys; sys.modules['gymnasium'] = None; import cosim.gym"
    assert "extra rl" in subprocess.run([sys.executable, "-c", hidden], capture_output=True, text=True).stderr


@pytest.mark.examples
def test_the_example_learns_and_is_compared_on_other_seeds():
    printed = subprocess.check_output([sys.executable, ROOT / "examples/learn_policy.py", "1", "1"], text=True)
    assert float(re.search(r"mean reward of (\S+)\.", printed)[1]) > 0
    assert re.search(r"learned +msrs +gain_pct", printed)


def test_a_users_scheduler_py_is_pointed_out_and_not_run():
    Path("scheduler.py").write_text("print('ran')")
    done = subprocess.run([sys.executable, "-c", "import cosim.gym"], capture_output=True, text=True, check=False)
    assert ("hides cosim's own package" in done.stderr, done.stdout) == (True, "")


def test_a_scheduler_does_what_its_policy_did_in_the_wrapped_environment():
    def policy(observation):
        return np.where(observation.reshape(16, -1)[:, 5] < 0.01, 2, 9).astype(np.float32)

    normalized = wrappers.NormalizeObservation(wrappers.RecordEpisodeStatistics(make(max_vehicles=16)))
    env = wrappers.RescaleAction(wrappers.FlattenObservation(normalized), np.float32(0), np.float32(10))

    def play():
        observation, total = env.reset(seed=0)[0], 0
        for _ in range(10):
            observation, _, _, _, info = env.step(policy(observation))
            total += info["realized_bits"]
        assert observation.any()
        return total

    play()
    learned, normalized.update_running_mean = as_scheduler(policy, env), False
    row = cosim.sweep("highway_2way", overrides=DROPS, schedulers=[learned], seeds=1).runs.iloc[0]
    assert row.realized_bits == play()
    assert row.gain_pct != 0
    for stateful in (wrappers.FrameStackObservation(make(), 2), wrappers.DelayObservation(make(), 1)):
        with pytest.raises(cosim.InputError, match=f"cannot apply the wrapper {type(stateful).__name__}"):
            as_scheduler(policy, stateful)


@pytest.mark.parametrize("wants", [{"rate_mbps": 2}, {"rate_mbps": 1, "priority": 1}, {"endless": False}])
def test_classes_that_an_observation_cannot_show_are_refused(wants):
    with pytest.raises(cosim.InputError, match="'bus' and 'other' differ in their demand"):
        make(overrides=DROPS | {"demand.rate_mbps": 1, "demand.classes.bus": {"share": 0.5, **wants}})


def test_one_class_that_holds_everyone_plays_as_no_class():
    def rewards(keys):
        env = make(overrides=DROPS | {"duration_s": 16} | keys, reward="stall")
        observation, _ = env.reset(seed=1)
        return [env.step(weakest(3, observation))[1] for _ in range(2)]

    plain = rewards({"demand.rate_mbps": 5})
    assert any(plain) and rewards({"demand.classes.all": {"share": 1, "rate_mbps": 5}}) == plain


def test_in_the_uplink_an_episode_is_credited_as_a_run_is():
    keys = DROPS | {"duration_s": 16, "radio.direction": "up", "demand.rate_mbps": 5, "demand.max_buffer_s": 1}
    env = make(overrides=keys, reward="stall")
    observation, _ = env.reset(seed=1)
    assert (observation[:12, 8] == 1).all()  # Nothing is waiting yet.
    bits = [env.step(weakest(3, observation))[4]["realized_bits"] for _ in range(2)]
    run = cosim.run("highway_2way", overrides=keys, schedulers=[as_scheduler(partial(weakest, 3), env)], report=False)
    assert len(run.pairs) == 6 and run.periods.realized_bits.tolist() == bits
