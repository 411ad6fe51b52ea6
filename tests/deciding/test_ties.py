"""Rounding differs between processors, and must never choose the pairs."""

import os
import subprocess
import sys
from functools import cache, partial
from itertools import combinations, permutations

import numpy as np
import pandas as pd
import pytest
from helpers import random_snapshot

import cosim
from scheduler import SCHEDULERS, Problem, Radio
from scheduler.pairing.tie_breaking import Criterion, assign_in_order
from scheduler.radio.bands import Band
from scheduler.ties import tie_levels

SCENARIOS = {"highway_3gpp": list(SCHEDULERS), "motorway_a10kw": list(SCHEDULERS), "highway_corridor": ["msrs"]}
SCENARIO_CASES = [pytest.param(name, marks=() if name == "highway_3gpp" else pytest.mark.slow) for name in SCENARIOS]
EARLY = {"start_s": 60, "duration_s": 16}
SEARCHES = {
    **SCHEDULERS,
    "irrs, exact": partial(SCHEDULERS["irrs"], search="exact"),
    "msrs, bisection": partial(SCHEDULERS["msrs"], search="bisection"),
}


def nudged(values, precision, draw):
    """Each value moves up or down by one in the last digit of that precision, or stays."""
    steps = draw.integers(-1, 2, values.shape)
    return (values * (1 + np.finfo(precision).eps * steps)).astype(values.dtype)


def test_values_tie_on_both_sides_of_a_round_number():
    values = np.array([7.0, np.nextafter(0.125, 1), 0.5, np.nextafter(0.125, 0), 0.125])
    assert tie_levels(values, margin=0.01).tolist() == [2, 0, 1, 0, 0]


@pytest.mark.parametrize("seed", range(60))
def test_criteria_apply_in_order_as_by_brute_force(seed):
    draw = np.random.default_rng(seed)
    count = 1 + seed % 3
    weights = draw.integers(0, 3, (3, 4, 5)).astype(float)
    weights[0, draw.integers(4), draw.integers(5)] = -np.inf
    best = max(
        weights[:, rows, columns].sum(axis=1).tolist()
        for rows in combinations(range(4), count)
        for columns in permutations(range(5), count)
    )
    noisy = weights + draw.uniform(-1e-7, 1e-7, weights.shape)
    rows, columns, _ = assign_in_order([Criterion(one, margin=1e-5) for one in noisy], count)
    assert len(set(rows)) == len(set(columns)) == count
    assert weights[:, rows, columns].sum(axis=1).tolist() == best


@pytest.mark.parametrize("layout", ["road", "plane", "queue"])
@pytest.mark.parametrize("preset", ["tr37885", "fitted"])
@pytest.mark.parametrize("n", [12, 45])
def test_the_last_digit_of_a_position_decides_nothing(layout, preset, n):
    position_m, velocity_mps = random_snapshot(n, 7, layout)
    interferers_m = [(-1000, 0), (1000, 0)] if preset == "tr37885" else []
    draw = np.random.default_rng(0)

    def pairs_at(position_m):
        problem = Problem.from_snapshot(
            position_m, velocity_mps, radio=Radio.preset(preset), interferers_m=interferers_m
        )
        return {name: search(problem).pairs for name, search in SEARCHES.items()}

    expected = pairs_at(position_m)
    assert expected["delivery_aware"]
    for precision in (np.float64, np.float32):
        assert pairs_at(nudged(position_m, precision, draw)) == expected


def run(scenario):
    """Every vehicle's partner and bits, in the periods whose totals are pinned."""
    vehicles = cosim.run(scenario, overrides=EARLY, schedulers=SCENARIOS[scenario]).vehicles
    return vehicles[["scheduler", "vehicle", "role", "partner", "realized_bits"]]


usual_run = cache(run)


def assert_as_usual(found, scenario):
    expected = usual_run(scenario)
    assert (expected.role == "aided").any()
    pd.testing.assert_frame_equal(found.drop(columns="realized_bits"), expected.drop(columns="realized_bits"))
    totals = [table.groupby("scheduler").realized_bits.sum() for table in (found, expected)]
    np.testing.assert_allclose(*totals, rtol=1e-6)


@pytest.mark.parametrize("scenario", SCENARIO_CASES)
@pytest.mark.parametrize("precision", [np.float64, np.float32])
@pytest.mark.slow
def test_the_last_digit_of_a_rate_decides_nothing(scenario, precision, monkeypatch):
    usual_run(scenario)
    step_bps = Band.step_bps
    draw = np.random.default_rng(0)
    monkeypatch.setattr(Band, "step_bps", lambda band, sinr_db: nudged(step_bps(band, sinr_db), precision, draw))
    assert_as_usual(run(scenario), scenario)


@pytest.mark.parametrize("scenario", SCENARIO_CASES)
def test_the_processors_instruction_sets_decide_nothing(scenario):
    optional = np.show_config(mode="dicts")["SIMD Extensions"].get("found")
    if not optional:
        pytest.skip("NumPy uses no optional instruction set on this processor")
    environment = os.environ | {"NPY_DISABLE_CPU_FEATURES": " ".join(optional), "PYTHONPATH": os.pathsep.join(sys.path)}
    program = (
        "import sys, numpy, runpy;"
        "assert not numpy.show_config(mode='dicts')['SIMD Extensions'].get('found');"
        "runpy.run_path(sys.argv[1])['run'](sys.argv[2]).to_pickle('plain.pickle')"
    )
    subprocess.run([sys.executable, "-c", program, __file__, scenario], env=environment, check=True)
    assert_as_usual(pd.read_pickle("plain.pickle"), scenario)
