import numpy as np
import oracles
import pytest
from helpers import fitted_problem, random_snapshot
from hypothesis import given, settings
from hypothesis import strategies as st

from scheduler import PLANNERS, Problem, Radio

streaming = PLANNERS["streaming"]


def stall_s(problem, plan):
    """In the slot model."""
    slot_s = problem.times_s[-1] / plan.direct_share.shape[1]
    arriving_s = oracles.slot_model_arrivals(problem, plan) / problem.demand_bps
    return sum(
        oracles.stepped_stream(seconds, buffered_s, problem.max_buffer_s, slot_s)[0]
        for seconds, buffered_s in zip(arriving_s, problem.buffered_s, strict=True)
    )


@settings(max_examples=settings().max_examples // 3)
@given(
    n=st.integers(1, 6),
    slots=st.integers(1, 4),
    seed=st.integers(0, 10_000),
    layout=st.sampled_from(["road", "plane", "queue", "heap"]),
    rule=st.sampled_from(["buffered", "unbuffered"]),
    mbps=st.sampled_from([1, 8, 20, 60]),
    max_buffer_s=st.sampled_from([0.5, 30]),
)
def test_stalls_are_avoided_whenever_one_linear_program_avoids_them(n, slots, seed, layout, rule, mbps, max_buffer_s):
    buffered_s = np.random.default_rng(seed).choice([0, 0.25, max_buffer_s], n)
    problem = Problem.from_snapshot(
        *random_snapshot(n, seed, layout),
        radio=Radio.preset("fitted", relay=rule),
        demand_bps=mbps * 1e6,
        max_buffer_s=max_buffer_s,
        buffered_s=buffered_s,
    )
    plan, least_s = streaming(problem, slots), oracles.least_stall_s(problem, slots)
    problem.plan_bits(plan)
    assert stall_s(problem, plan) >= least_s - 1e-4
    # In an overloaded cell it gives up some stalls now for fewer later, unless nobody moves.
    if least_s < 1e-6 or layout in ("queue", "heap"):
        assert stall_s(problem, plan) == pytest.approx(least_s, rel=0.03, abs=0.01 * n)


def test_spare_time_goes_to_the_emptier_buffer_and_to_the_vehicle_that_is_leaving():
    alike = fitted_problem([[300, 20]] * 2, np.zeros((2, 2)), demand_bps=50e6, buffered_s=[9, 20])
    emptier, fuller = alike.plan_bits(streaming(alike))
    assert emptier > 2 * fuller
    position, velocity = [[-60, 20], [-380, 20], [500, 20]], [[30, 0], [25, 0], [0, 0]]
    passing = fitted_problem(position, velocity, demand_bps=150e6, buffered_s=[9, 9, 30])
    leaving, coming, _ = passing.plan_bits(streaming(passing))
    assert leaving > 2 * coming


def test_it_needs_demand_and_copes_with_an_empty_cell():
    with pytest.raises(ValueError, match="needs demand"):
        streaming(Problem.from_snapshot([[1, 1]], [[0, 0]]))
    assert not streaming(Problem.from_snapshot(np.zeros((0, 2)), np.zeros((0, 2)), demand_bps=1)).pairs
