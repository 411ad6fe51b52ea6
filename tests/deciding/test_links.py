from dataclasses import replace

import numpy as np
import oracles
import pytest
from helpers import fitted_problem, links_with_ends, random_problem, random_snapshot
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad

from scheduler import Problem, Radio, Schedule
from scheduler.cell import as_transmissions, schedule_bits
from scheduler.radio.delivery import deliver
from scheduler.radio.relay_rules import RELAY_RULES
from scheduler.schedule import check_schedule
from scheduler.tangents import tangent


@pytest.mark.parametrize("period_s", [0.2, 1, 8, 30])
def test_integrals_match_quadrature_on_a_close_pass(period_s):
    meet_s = 0.43 * period_s
    problem = fitted_problem([[-35 * meet_s, 17], [35 * meet_s, 21]], [[35, 0], [-35, 0]], period_s)
    v2i, _ = quad(lambda t: 100 * oracles.v2i_block_bps(np.hypot(35 * (t - meet_s), 17)), 0, period_s)
    v2v, _ = quad(lambda t: 25 * oracles.v2v_block_bps(np.hypot(70 * (t - meet_s), 4)), 0, period_s, points=[meet_s])
    assert_allclose(problem.direct_bits[0], v2i, rtol=1e-3)
    assert_allclose(problem.links.v2v_bits[0, 1], v2v, rtol=1e-3)


@pytest.mark.parametrize("rule", RELAY_RULES)
@pytest.mark.parametrize("setup_s", [0, 0.73])
@pytest.mark.parametrize("seed", range(4))
def test_relay_rules_match_a_stepped_buffer(rule, setup_s, seed):
    n, step_s = 30, 0.002
    position, velocity = random_snapshot(n, seed)
    ends_s = np.where(np.arange(n) % 3 == 0, np.random.default_rng(seed).uniform(1, 8, n), np.inf)
    radio = Radio.preset("fitted", relay=rule, pair_setup_s=setup_s)
    links = links_with_ends(position, velocity, radio, ends_s)
    pairs = [(i, i + 1) for i in range(0, 16, 2)]

    times_s = np.arange(step_s / 2, 8, step_s)
    tracks = position[:, None] + velocity[:, None] * times_s[:, None]
    alive = times_s < ends_s[:, None]
    v2i = oracles.v2i_block_bps(np.linalg.norm(tracks, axis=-1)) * 200 / n * alive
    expected = v2i.sum(axis=1) * step_s
    for i, j in pairs:
        v2v = oracles.v2v_block_bps(np.linalg.norm(tracks[i] - tracks[j], axis=-1)) * 25 / len(pairs)
        expected[j] = oracles.relayed_bits(v2i[i], v2v * alive[i] * alive[j] * (times_s > setup_s), step_s, rule)
        expected[j] += v2i[j] @ ~alive[i] * step_s
    credited = deliver(links.scene, as_transmissions(links, Schedule(pairs))).bits
    assert_allclose(credited, expected, rtol=1e-2)
    assert_allclose(credited.sum(), expected.sum(), rtol=1e-3)
    # The searches value pairs in a quicker way.
    assert_allclose(schedule_bits(links, pairs, rule), credited, rtol=1e-5)


@pytest.mark.parametrize("rate", ["lte_cqi", "ieee80211p", "attenuated_shannon"])
def test_rates_that_jump_are_integrated_finely_enough(rate):
    radio = Radio.preset("fitted")
    radio = replace(radio, v2i=replace(radio.v2i, rate=rate))
    position, velocity = random_snapshot(60, 1)
    fine_s = np.linspace(0, 8, 40_001)
    fine = Problem(position[:, None] + velocity[:, None] * fine_s[:, None], fine_s, radio=radio).direct_bits
    coarse = Problem.from_snapshot(position, velocity, radio=radio).direct_bits
    assert_allclose(coarse.sum(), fine.sum(), rtol=1e-3)
    assert_allclose(coarse, fine, rtol=1e-2, atol=1e-3 * fine.mean())


@given(st.integers(0, 10_000), st.integers(1, 12), st.integers(1, 12), st.sampled_from([0, 1.5]))
def test_rules_are_ordered_and_tangents_are_upper_bounds(seed, k, other_k, setup_s):
    problem = random_problem(9, seed, pair_setup_s=setup_s)
    unbuffered, buffered, bound = (problem.two_hop_bits(k, rule) for rule in ("unbuffered", "buffered", "bound"))
    assert np.all(unbuffered <= buffered * (1 + 1e-12))
    assert np.all(buffered <= bound * (1 + 1e-12))
    links, (i, j) = problem.links, np.triu_indices(9, 1)
    for rule in RELAY_RULES:
        fixed, slope = tangent(links, i, j, other_k, rule)
        assert np.all(fixed + slope / k >= problem.two_hop_bits(k, rule)[i, j] * (1 - 1e-12))


def test_single_precision_costs_a_few_millionths_even_far_from_the_origin():
    position, velocity = random_snapshot(20, 0, "plane")
    utm = np.array([402_990.0, 5_492_900.0])
    problem = fitted_problem(position + utm, velocity, station_m=utm)
    i, j = np.triu_indices(20, 1)
    plain = 25 * oracles.v2v_block_bps(np.linalg.norm(problem.tracks_m[i] - problem.tracks_m[j], axis=-1))
    assert_allclose(problem.v2v_bps(i, j), plain, rtol=1e-5)
    assert np.array_equal(problem.v2v_bps(i, j), problem.v2v_bps(j, i))


def test_a_problem_offers_its_values_and_refuses_changes():
    problem = random_problem(5, 0)
    assert problem.v2v_bps(3, 1).shape == problem.times_s.shape
    assert problem.v2v_bps(np.arange(5)[:, None], np.arange(3)).shape == (5, 3, len(problem.times_s))
    assert_allclose(np.trapezoid(problem.v2i_bps, problem.times_s), problem.direct_bits, rtol=1e-12)
    assert problem.schedule_bits([(0, 1), (2, 3)])[3] == pytest.approx(problem.two_hop_bits(2)[2, 3], rel=1e-12)
    for array in (problem.tracks_m, problem.direct_bits, problem.v2i_bps, problem.times_s):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: [(0, 1)], "not a Schedule"),
        (lambda: Schedule([(0, 0)]), "twice"),
        (lambda: Schedule([(0, 1), (2, 1)]), "twice"),
        (lambda: Schedule([(0, 3)]), "out of range"),
        (lambda: Schedule([(0, -1)]), "out of range"),
        (lambda: Schedule([(0.5, 1)]), "integer"),
        (lambda: Schedule([(0, 1, 2)]), "integer"),
        (lambda: Schedule([], [1, 2]), "shape"),
        (lambda: Schedule([], [1, 2, np.nan]), "finite"),
    ],
)
def test_invalid_schedules(make, reason):
    with pytest.raises(ValueError, match=reason):
        check_schedule(make(), 3)
