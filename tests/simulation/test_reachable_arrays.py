"""No array that the caller of a `Simulation` or of an environment can reach changes a result."""

from collections.abc import Mapping
from functools import cached_property

import gymnasium
import numpy as np
import pytest
from helpers import saved, steady_traffic
from pandas.testing import assert_frame_equal

import cosim
from scheduler import PLANNERS, SCHEDULERS, Transmissions

STREAM = {"demand.rate_mbps": 2, "radio.preset": "fitted"}
MOST_STEPS = 6


def public_parts(value):
    if isinstance(value, Mapping):
        return list(value.values())
    if isinstance(value, tuple | list):
        return list(value)
    if not type(value).__module__.startswith(("cosim.", "scheduler.")):
        return []
    computed = [name for name in dir(value) if isinstance(getattr(type(value), name, 0), property | cached_property)]
    names = [*getattr(value, "__dict__", ()), *computed]
    return [getattr(value, name) for name in names if not name.startswith("_")]


def arrays_in(values):
    """Every array that public attributes lead to. Some properties make new objects without end, hence the limit."""
    for _ in range(MOST_STEPS):
        yield from (value for value in values if isinstance(value, np.ndarray))
        values = {id(part): part for value in values for part in public_parts(value)}.values()


def overwrite_arrays_in(*values):
    arrays = list(arrays_in(values))
    assert arrays
    for array in arrays:
        if array.flags.writeable and array.dtype != object:
            array[...] = 0


def leave_alone(*values):
    pass


@pytest.mark.parametrize("scheduler", [SCHEDULERS["irrs"], PLANNERS["planned"]])
def test_stepping_cell_by_cell(scheduler):
    keys = STREAM | {"cell.stations_m": [[-200, 0], [200, 0]], "cell.shared_band": False}

    def vehicles(meddle):
        with cosim.Simulation(saved(steady_traffic()), overrides=keys, schedulers=["msrs"]) as simulation:
            for problem in simulation:
                answer = scheduler(problem)
                outcome = simulation.step(answer)
                meddle(problem, answer, outcome)
        return simulation.result().vehicles

    assert_frame_equal(vehicles(overwrite_arrays_in), vehicles(leave_alone))


def test_stepping_the_whole_network():
    keys = STREAM | {"cell.stations_m": [[-200, 0], [200, 0]]}

    def vehicles(meddle):
        path = saved(steady_traffic())
        with cosim.Simulation(path, overrides=keys, schedulers=["msrs"], network_wide=True) as simulation:
            for network in simulation:
                meddle(network)
                meddle(simulation.step(Transmissions()))
        return simulation.result().vehicles

    assert_frame_equal(vehicles(overwrite_arrays_in), vehicles(leave_alone))


def test_an_environment_replays_the_same_episode():
    keys = STREAM | {"cell.stations_m": [[0, -27]]}
    env = gymnasium.make("cosim.gym:cosim/Relay-v0", scenario=saved(steady_traffic()), overrides=keys, max_vehicles=6)

    def episode(meddle):
        observation, _ = env.reset(seed=0)
        seen = []
        is_over = False
        while not is_over:
            seen.append(observation.tolist())
            action = np.array([-1.0, -1, 1, 1, 1, 1])
            meddle(observation, env.unwrapped.problem)
            observation, reward, _, is_over, info = env.step(action)
            meddle(action)
            seen += [reward, info]
        return seen

    untouched = episode(leave_alone)
    assert episode(overwrite_arrays_in) == untouched
    assert episode(leave_alone) == untouched
