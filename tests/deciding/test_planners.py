from dataclasses import replace

import numpy as np
import oracles
import pytest
from helpers import fitted_problem, random_problem, random_snapshot
from hypothesis import given, settings
from hypothesis import strategies as st

from scheduler import PLANNERS, Problem, Radio
from scheduler.planning.tuning import MarketTuning
from scheduler.radio.bands import PRESETS
from scheduler.radio.relay_rules import RELAY_RULES

LAYOUTS = st.sampled_from(["road", "plane", "queue", "heap"])


def varied_problem(n, seed, layout, rate, **rules):
    radio = Radio.preset("fitted", **rules)
    radio = replace(radio, v2i=replace(radio.v2i, rate=rate), v2v=replace(radio.v2v, rate=rate))
    position, velocity = random_snapshot(n, seed, layout)
    return Problem.from_snapshot(position * 1.3, velocity, radio=radio, can_relay=(np.arange(n) + seed) % 4 > 0)


@settings(max_examples=settings().max_examples // 5)
@given(
    name=st.sampled_from(["planned_direct", "planned", "planned"]),
    n=st.integers(2, 5),
    slots=st.integers(1, 4),
    seed=st.integers(0, 10_000),
    layout=LAYOUTS,
    rule=st.sampled_from(list(RELAY_RULES)),
    rate=st.sampled_from(["shannon", "lte_cqi"]),
    setup_s=st.sampled_from([0, 2.5]),
)
def test_the_optimum_matches_one_linear_program(name, n, slots, seed, layout, rule, rate, setup_s):
    problem = varied_problem(n, seed, layout, rate, relay=rule, pair_setup_s=setup_s)
    bits = oracles.slot_model_bits(problem, PLANNERS[name](problem, slots))
    best, reached = oracles.best_sum_of_logs(problem, slots, with_relays=name == "planned")
    assert np.log(bits[reached]).sum() == pytest.approx(best, abs=1.2e-4 * len(reached))


@settings(max_examples=settings().max_examples // 3)
@given(
    n=st.integers(0, 60),
    slots=st.sampled_from([1, 3, 8, 20]),
    seed=st.integers(0, 10_000),
    layout=LAYOUTS,
    rule=st.sampled_from(list(RELAY_RULES)),
    rate=st.sampled_from(["shannon", "lte_cqi", "ieee80211p_2007"]),
)
def test_nobody_gets_less_than_an_equal_share_and_no_crumbs_are_left(n, slots, seed, layout, rule, rate):
    problem = varied_problem(n, seed, layout, rate, relay=rule)
    plan = PLANNERS["planned"](problem, slots)
    problem.plan_bits(plan)
    assert (
        oracles.slot_model_bits(problem, plan) >= problem.v2i_slot_bits(slots).sum(axis=1) / max(n, 1) * (1 - 2e-6)
    ).all()
    if plan.pairs:
        assert np.count_nonzero(plan.direct_share) + np.count_nonzero(plan.forward_share) <= n + 2 * slots


@pytest.mark.parametrize("name", ["planned_direct", "planned", "planned_reuse"])
def test_one_vehicle_a_vehicle_out_of_reach_and_nothing_to_gain(name):
    assert PLANNERS[name](random_problem(1, 0)).direct_share.tolist() == [[1.0] * 8]
    together = fitted_problem([[100, 20]] * 4, np.zeros((4, 2)))
    assert together.plan_bits(PLANNERS[name](together)).round().tolist() == together.direct_bits.round().tolist()
    radio = varied_problem(0, 0, "road", "lte_cqi").radio
    far = Problem.from_snapshot([[50, 20], [90_000, 20]], np.zeros((2, 2)), radio=radio)
    assert far.plan_bits(PLANNERS[name](far)).tolist() == pytest.approx([2 * far.direct_bits[0], 0], rel=1e-4)


@pytest.mark.parametrize(("layout", "rate"), [("road", "shannon"), ("plane", "lte_cqi"), ("queue", "shannon")])
def test_reuse_is_never_worse(layout, rate):
    problem = varied_problem(40, 2, layout, rate)
    alone, reused = (PLANNERS[name](problem) for name in ("planned", "planned_reuse"))
    lead = np.log1p(problem.plan_bits(reused)).sum() - np.log1p(problem.plan_bits(alone)).sum()
    assert lead >= 0
    if layout == "road":
        assert lead > 40 * 1e-4  # More than `planned` may be short of its optimum.
        assert max(map(len, reused.groups)) > 1


def test_two_far_cars_whose_v2v_link_is_nearly_worthless():
    problem = Problem.from_snapshot([[1026, 1199], [-1094, -276]], np.zeros((2, 2)), radio=Radio.preset("nominal"))
    best, _ = oracles.best_sum_of_logs(problem, 8, with_relays=True)
    assert np.log(problem.plan_bits(PLANNERS["planned"](problem))).sum() == pytest.approx(best, abs=2.4e-4)


@pytest.mark.slow
@settings(max_examples=settings().max_examples * 2)
@given(
    name=st.sampled_from(list(PLANNERS)),
    preset=st.sampled_from(list(PRESETS)),
    radius_m=st.sampled_from([5, 100, 500, 2000, 8000]),
    n=st.integers(1, 5),
    speed_mps=st.sampled_from([0, 20]),
    seed=st.integers(0, 10_000),
)
def test_any_tiny_cell_gets_a_valid_plan_that_is_no_worse_than_equal_shares(name, preset, radius_m, n, speed_mps, seed):
    draw = np.random.default_rng(seed)
    position, velocity = draw.uniform(-radius_m, radius_m, (n, 2)), draw.normal(0, speed_mps, (n, 2))
    problem = Problem.from_snapshot(position, velocity, radio=Radio.preset(preset), demand_bps=1e6)
    plan = PLANNERS[name](problem)
    assert np.isfinite(problem.plan_bits(plan)).all()
    if name in ("planned_direct", "planned"):
        assert (oracles.slot_model_bits(problem, plan) >= problem.v2i_slot_bits(8).sum(axis=1) / n * (1 - 2e-6)).all()


def test_a_market_that_does_not_settle_gives_equal_shares(monkeypatch):
    monkeypatch.setattr("scheduler.planning.market.MARKET", MarketTuning(most_rounds=1))
    problem = random_problem(9, 0)
    assert problem.plan_bits(PLANNERS["planned"](problem)) == pytest.approx(problem.direct_bits)
