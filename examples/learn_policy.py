"""Learn a scheduler with NumPy alone, and compare it with MSRS on other seeds. It needs the extra rl.

python examples/learn_policy.py

The policy scores each vehicle by a weighted sum of a few of its features. The cross-entropy method finds the
weights: try some at random, and move towards the best.
"""

import sys
from functools import partial

import gymnasium
import numpy as np

import cosim
from cosim.gym import as_scheduler

TRAINING = {"start_s": 100, "duration_s": 64}
ROUNDS, TRIED, KEPT = 10, 24, 6


def policy(weights, observation):
    present, x, _y, vx, _vy, direct, two_hop, _can_relay, _buffered = observation.T
    return np.tanh(weights @ [present, direct, two_hop, np.abs(x), x * vx])


def mean_reward(weights, envs):
    rewards = []
    for env in envs:
        (observation, _), truncated = env.reset(), False
        while not truncated:
            observation, reward, _, truncated, _ = env.step(policy(weights, observation))
            rewards.append(reward)
    return np.mean(rewards)


def train(envs, rounds):
    draw, mean, spread = np.random.default_rng(0), np.zeros(5), np.ones(5)
    for _ in range(rounds):
        tried = draw.normal(mean, spread, (TRIED, len(mean)))
        best = tried[np.argsort([mean_reward(weights, envs) for weights in tried])[-KEPT:]]
        mean, spread = best.mean(axis=0), best.std(axis=0) + 0.02
    return mean


def main(rounds=ROUNDS, seeds=5):
    envs = [gymnasium.make("cosim.gym:cosim/Relay-v0", overrides=TRAINING | {"seed": seed}) for seed in (101, 102)]
    weights = train(envs, rounds)
    print(f"Weights {weights.round(2)} earn a mean reward of {mean_reward(weights, envs):.3f}.")
    learned = as_scheduler(partial(policy, weights), envs[0])
    study = cosim.sweep("highway_2way", overrides={"duration_s": 80}, schedulers=["msrs", learned], seeds=seeds)
    print(study.summary[["scheduler", "gain_pct", "edge_mbps", "vehicle_edge_mbps"]].round(3))
    print(study.differences.query("metric in ('gain_pct', 'edge_mbps')").iloc[:, 1:].round(3))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
