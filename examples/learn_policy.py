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
ROUNDS = 10
TRIED = 24  # Sets of weights in each round.
KEPT = 6  # The best of those, towards which the next round moves.
LEAST_SPREAD = 0.02  # It keeps the search from stopping too soon.
FEATURES = 5


def policy(weights, observation):
    """Each vehicle's score, from an observation [vehicle, column]."""
    present, x, _y, vx, _vy, direct, two_hop, _can_relay, _buffered = observation.T
    return np.tanh(weights @ [present, direct, two_hop, np.abs(x), x * vx])


def mean_reward(weights, envs):
    """The mean reward of a step, over one episode in each environment."""
    rewards = []
    for env in envs:
        observation, _ = env.reset()
        truncated = False
        while not truncated:
            observation, reward, _, truncated, _ = env.step(policy(weights, observation))
            rewards.append(reward)
    return np.mean(rewards)


def train(envs, rounds):
    """The weights [feature] after that many rounds of the cross-entropy method."""
    draw = np.random.default_rng(0)
    mean = np.zeros(FEATURES)
    spread = np.ones(FEATURES)
    for _ in range(rounds):
        tried = draw.normal(mean, spread, (TRIED, len(mean)))
        rewards = [mean_reward(weights, envs) for weights in tried]
        best = tried[np.argsort(rewards)[-KEPT:]]
        mean = best.mean(axis=0)
        spread = best.std(axis=0) + LEAST_SPREAD
    return mean


def main(rounds=ROUNDS, seeds=5):
    """Train on seeds 101 and 102, and compare the result with MSRS on that many other seeds."""
    envs = [gymnasium.make("cosim.gym:cosim/Relay-v0", overrides=TRAINING | {"seed": seed}) for seed in (101, 102)]
    weights = train(envs, rounds)
    print(f"Weights {weights.round(2)} earn a mean reward of {mean_reward(weights, envs):.3f}.")
    learned = as_scheduler(partial(policy, weights), envs[0])
    study = cosim.sweep("highway_2way", overrides={"duration_s": 80}, schedulers=["msrs", learned], seeds=seeds)
    print(study.summary[["scheduler", "gain_pct", "edge_mbps", "vehicle_edge_mbps"]].round(3))
    print(study.differences.query("metric in ('gain_pct', 'edge_mbps')").iloc[:, 1:].round(3))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
