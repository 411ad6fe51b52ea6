import subprocess
import sys
from dataclasses import replace

import numpy as np
import oracles
import pytest
from helpers import FITTED, fitted_problem, links_with_ends, random_problem, random_snapshot
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from scheduler import PLANNERS, SCHEDULERS, Problem
from scheduler.pairing.assignment import assign
from scheduler.pairing.exact import covers, matching
from scheduler.pairing.tuning import ExactTuning
from scheduler.radio.bands import ALLOCATIONS
from scheduler.radio.relay_rules import RELAY_RULES
from scheduler.schedule import check_schedule

LAYOUTS = ("road", "plane", "queue", "heap")


def bits_of(name, problem, rule=None, **params):
    return problem.schedule_bits(SCHEDULERS[name](problem, **params).pairs, rule)


def test_scheduler_stands_alone():
    loaded = subprocess.check_output([sys.executable, "-c", "import sys, scheduler; print(*sys.modules)"], text=True)
    assert not {"cosim", "traci", "libsumo", "sumolib", "scipy", "pandas"} & set(loaded.split())


def test_the_papers_worked_assignment():
    benefit = np.array([[2, 3, 0, 1], [3, 2, 3, 6], [4, 0, 3, 0], [5, 2, 4, 6], [1, 0, 0, 2]], dtype=float)
    assert benefit[assign(benefit.T), np.arange(4)].sum() == 17


@pytest.mark.parametrize("name", SCHEDULERS)
@pytest.mark.parametrize("n", [0, 1, 2, 7, 230])
def test_every_scheduler_gives_a_valid_schedule(name, n):
    problem = random_problem(n, 3, allocation="floor")
    schedule = check_schedule(SCHEDULERS[name](problem), n)
    assert len(schedule.pairs) <= (n // 2 if n <= 200 else 0)


@pytest.mark.parametrize("rule", RELAY_RULES)
@pytest.mark.parametrize("allocation", ALLOCATIONS)
@settings(max_examples=settings().max_examples // 2)
@given(
    n=st.integers(0, 8),
    seed=st.integers(0, 10_000),
    layout=st.sampled_from(LAYOUTS),
    preset=st.sampled_from(["fitted", "nominal"]),
    willing=st.sampled_from([1, 1, 0.5]),
    setup_s=st.sampled_from([0, 0, 2]),
)
def test_exact_schedulers_match_brute_force(rule, allocation, n, seed, layout, preset, willing, setup_s):
    problem = random_problem(n, seed, layout, preset, willing, relay=rule, allocation=allocation, pair_setup_s=setup_s)
    outcomes = oracles.every_outcome(problem, rule)
    assert_allclose(bits_of("delivery_aware", problem).sum(), outcomes.sum(axis=1).max(), rtol=1e-6)
    best_bound = oracles.every_outcome(problem, "bound").sum(axis=1).max()
    assert_allclose(SCHEDULERS["msrs_exact"](problem).predicted_bits.sum(), best_bound, rtol=1e-6)
    fair = np.log1p(bits_of("proportional_fair", problem)).sum()
    assert_allclose(fair, np.log1p(outcomes).sum(axis=1).max(), rtol=0, atol=1e-6 * n)
    if n:
        bits, floors = bits_of("max_min", problem), outcomes.min(axis=1)
        assert_allclose(bits.min(), floors.max(), rtol=1e-8)
        assert_allclose(bits.sum(), outcomes[floors >= floors.max() * (1 - 1e-9)].sum(axis=1).max(), rtol=1e-6)


class WildShadowing:
    """V2V losses with no geometry in them."""

    def __init__(self, n, seed):
        draws = np.random.default_rng(seed).uniform(0, 35, (n, n))
        self.loss_db = draws + draws.T

    def v2v(self, first, second, x, y):
        return self.loss_db[first, second][:, None] - 20


def wild_problem(n, seed, rule):
    position, velocity = random_snapshot(n, seed, "plane")
    radio = replace(FITTED, relay=rule, v2v=replace(FITTED.v2v, shadowing_sigma_db=1))
    ends_s = np.where(np.arange(n) % 4 == 0, np.random.default_rng(seed).uniform(0, 8, n), np.inf)
    links = links_with_ends(position, velocity, radio, ends_s, WildShadowing(n, seed))
    return Problem.of(links, ids=tuple(map(str, range(n))), seed=0, demand_bps=0.0)


@pytest.mark.parametrize("rule", RELAY_RULES)
@given(n=st.integers(0, 8), seed=st.integers(0, 10_000))
@settings(max_examples=settings().max_examples // 2)
def test_hindsight_matches_brute_force_with_ended_tracks_and_shadowing(rule, n, seed):
    problem = wild_problem(n, seed, rule)
    assert_allclose(bits_of("hindsight", problem).sum(), oracles.every_outcome(problem, rule).sum(1).max(), rtol=1e-6)


@pytest.mark.parametrize("layout", [*LAYOUTS, "wild"])
@pytest.mark.parametrize(("name", "utility"), [("delivery_aware", lambda bits: bits), ("proportional_fair", np.log1p)])
def test_every_shortcut_for_large_cells_keeps_the_optimum(layout, name, utility, monkeypatch):
    monkeypatch.setattr("scheduler.pairing.exact.bounding.EXACT", ExactTuning(spare_vehicles=2))
    monkeypatch.setattr("scheduler.pairing.exact.search.EXACT", ExactTuning(worth_sampling=5))
    problem = wild_problem(36, 5, "buffered") if layout == "wild" else random_problem(36, 5, layout)
    best = oracles.integer_program_optimum(problem, "buffered", utility)
    assert_allclose(utility(bits_of(name, problem)).sum(), best, rtol=1e-6 if name == "delivery_aware" else 6e-8)


def standing_problem(v2i_efficiency, v2v_efficiency):
    """Vehicles 100 m apart, whose own path losses give these bit/s/Hz: [vehicle] and [vehicle, vehicle]."""

    def vehicle_at(place_m):
        return np.round(place_m[..., 0] / 100).astype(int) - 1

    def loss_db(band, efficiency):
        noise_dbm = -174 + 10 * np.log10(180e3 * band.blocks) + band.noise_figure_db
        return band.power_dbm - band.excess_loss_db - noise_dbm - 10 * np.log10(2**efficiency - 1)

    def v2i_loss(from_m, to_m):
        return loss_db(FITTED.v2i, v2i_efficiency[vehicle_at(to_m)])

    def v2v_loss(from_m, to_m):
        return loss_db(FITTED.v2v, v2v_efficiency[vehicle_at(from_m), vehicle_at(to_m)])

    radio = replace(FITTED, v2i=replace(FITTED.v2i, path_loss=v2i_loss), v2v=replace(FITTED.v2v, path_loss=v2v_loss))
    position_m = [(100 * (vehicle + 1), 0) for vehicle in range(len(v2i_efficiency))]
    return Problem.from_snapshot(position_m, np.zeros((len(position_m), 2)), radio=radio)


@pytest.mark.parametrize(("name", "rule"), [("msrs_exact", "bound"), ("delivery_aware", "buffered")])
def test_odd_cycles_are_repaired(name, rule):
    # Two triangles, each of a strong, a middling and a weak vehicle, with one poor link between them.
    links = {(0, 1): 5, (1, 2): 5, (0, 2): 0.42, (3, 4): 5, (4, 5): 5, (3, 5): 0.42, (3, 2): 0.3}
    v2v_efficiency = np.full((6, 6), 1e-6)
    for (relay, aided), efficiency in links.items():
        v2v_efficiency[relay, aided] = v2v_efficiency[aided, relay] = efficiency
    problem = standing_problem(np.array([0.3, 0.15, 1e-4] * 2), v2v_efficiency)
    best_gain = oracles.every_outcome(problem, rule).sum(axis=1).max() - problem.direct_bits.sum()

    # Half of each side of both triangles would beat every true schedule, so the relaxation takes those.
    gains = problem.two_hop_bits(3, rule) - problem.direct_bits
    assert sum(gains[pair] for pair in links if pair != (3, 2)) / 2 > 1.05 * best_gain
    assert set(SCHEDULERS[name](problem).pairs) == {(0, 1), (3, 2), (4, 5)}
    assert_allclose(bits_of(name, problem, rule).sum() - problem.direct_bits.sum(), best_gain, rtol=1e-6)


@given(st.integers(3, 8), st.integers(0, 10_000))
def test_a_cover_bounds_any_graph_and_the_integer_program_solves_it(n, seed):
    weights = np.triu(np.random.default_rng(seed).choice([0, 0, 9, 10], (n, n)).astype(float), 1)
    weights[0, 1] = 10
    first, second = np.nonzero(weights)
    weights += weights.T
    best = max(sum(weights[pair] for pair in pairs) for pairs in oracles.pairings(list(range(n))))
    is_taken = matching.integer_program(first, second, weights[first, second], n // 2, tolerance=1e-6)
    assert weights[first[is_taken], second[is_taken]].sum() == best
    assert covers.upper_bounds(covers.cover(weights, np.zeros(n), 1))[n // 2] >= best


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("allocation", ALLOCATIONS)
@pytest.mark.parametrize(("n", "preset"), [(9, "fitted"), (40, "fitted"), (190, "fitted"), (190, "nominal")])
def test_msrs_takes_the_true_best_count(layout, allocation, n, preset):
    problem = random_problem(n, n, layout, preset, allocation=allocation)
    totals, schedule = oracles.sort_then_select_totals(problem), SCHEDULERS["msrs"](problem)
    assert_allclose(schedule.predicted_bits.sum(), totals.max(), rtol=1e-7)
    assert len(schedule.pairs) == np.argmax(totals >= totals.max() * (1 - 1e-10))


def test_bisection_can_miss_the_best_count_and_never_beats_it():
    problems = [random_problem(40, seed, allocation="floor") for seed in range(20)]
    leads = [
        bits_of("msrs", p, "bound").sum() / bits_of("msrs", p, "bound", search="bisection").sum() for p in problems
    ]
    assert min(leads) >= 1 - 1e-7
    assert max(leads) > 1.001


def test_irrs_sees_only_the_snapshot():
    position, velocity = random_snapshot(8, 2)
    moving, standing = fitted_problem(position, velocity), fitted_problem(position, 0 * velocity)
    assert SCHEDULERS["irrs"](moving).pairs == SCHEDULERS["msrs"](standing).pairs
    best = oracles.every_outcome(standing, "bound").sum(axis=1).max()
    assert_allclose(SCHEDULERS["irrs"](moving, search="exact").predicted_bits.sum(), best, rtol=1e-6)


@pytest.mark.parametrize("name", SCHEDULERS)
@pytest.mark.parametrize("layout", ["road", "queue"])
def test_the_order_of_vehicles_decides_nothing(name, layout):
    position, velocity = random_snapshot(30, 4, layout)
    order = np.random.default_rng(0).permutation(30)
    shuffled = SCHEDULERS[name](fitted_problem(position[order], velocity[order])).pairs
    assert {(order[i], order[j]) for i, j in shuffled} == set(
        SCHEDULERS[name](fitted_problem(position, velocity)).pairs
    )


def test_nearest_and_random_aid_the_same_vehicles_as_msrs():
    problem = random_problem(40, 1)
    aided = sorted((j for _, j in SCHEDULERS["msrs"](problem).pairs), key=lambda j: problem.direct_bits[j])
    assert [j for _, j in SCHEDULERS["random"](problem).pairs] == aided
    free, now = set(range(40)) - set(aided), problem.tracks_m[:, 0]
    for (relay, j), expected in zip(SCHEDULERS["nearest"](problem).pairs, aided, strict=True):
        assert (relay, j) == (min(free, key=lambda i, j=j: np.linalg.norm(now[i] - now[j])), expected)
        free.remove(relay)


@pytest.mark.parametrize("willing", [0, 0.1, 0.5])
def test_everyone_obeys_can_relay(willing):
    problem = random_problem(60, 2, willing=willing)
    for choose in {**SCHEDULERS, **PLANNERS}.values():
        assert all(problem.can_relay[relay] for relay, _ in choose(problem).pairs)
    assert_allclose(
        SCHEDULERS["msrs"](problem).predicted_bits.sum(), oracles.sort_then_select_totals(problem).max(), rtol=1e-7
    )
    assert all(problem.can_relay[relay] for relay, _ in SCHEDULERS["msrs"](problem, "bisection").pairs)
