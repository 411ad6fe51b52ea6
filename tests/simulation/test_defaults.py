"""What a user gets with no key set."""

from pathlib import Path

import numpy as np
import pytest
from helpers import TRACE, as_fcd, cli, replay, saved, steady_traffic
from numpy.testing import assert_allclose

import cosim
from scheduler import Radio, Schedule

HERE = {"cell.stations_m": [[0, -27]]}


def first_problem(scenario=TRACE, **keys):
    seen = []
    run = cosim.run(scenario, overrides=HERE | keys, schedulers=[lambda problem: seen.append(problem) or Schedule()])
    return seen[0], run


def test_a_trace_runs_on_the_standard_radio_and_says_so():
    done = cli("--scenario", TRACE, "--station", "0,-27", "--no-report")
    assert '"tr37885"' in done.stderr
    assert "six interfering neighbours, 1732 m away" in done.stderr
    assert "calibration" not in done.stdout


def test_a_lone_station_has_six_neighbours_unless_others_are_named():
    problem, run = first_problem()
    assert problem.radio == Radio() == Radio.preset("tr37885")
    assert (run.scenario["cell"]["radius_m"], problem.height_m) == (866, 33.5)
    around = (problem.interferers_m - [0, -27]) @ [1, 1j]
    assert_allclose(around, 1732 * np.exp(1j * np.radians([0, 60, 120, 180, 240, 300])))
    for keys in ({"cell.interferers_m": []}, {"radio.preset": "nominal"}):
        assert not len(first_problem(**keys)[0].interferers_m)


def test_stations_interfere_as_any_other_interferer_does():
    def first_cell(**keys):
        rows = cosim.run(TRACE, overrides=keys, schedulers=["noncoop"]).vehicles.query("station == 0")
        return rows.realized_bits.tolist()

    both = {"cell.stations_m": [[0, -27], [900, -27]], "cell.radius_m": 400}
    with_interferer = first_cell(**both | HERE | {"cell.interferers_m": [[900, -27]]})
    assert first_cell(**both) == pytest.approx(with_interferer, rel=0.01)
    assert sum(first_cell(**both | {"cell.shared_band": False})) > 1.2 * sum(with_interferer)


def test_a_cropped_recording_keeps_its_gain_and_sumos_own_tracks_vanish():
    def run(source, **keys):
        return cosim.run(source, overrides=HERE | {"radio.preset": "fitted"} | keys, schedulers=["msrs"])

    whole = steady_traffic(until_s=8)
    cropped = whole.query("id != 'a' or time < 2")
    assert run(cropped).summary.realized_bits[0] == run(whole).summary.realized_bits[0]
    assert 'track_end = "extrapolate"' in run(cropped).info["notes"][-2]
    Path("fcd.xml").write_text(as_fcd(cropped))
    vanishing = run(cropped, **{"traffic.track_end": "vanish"}).summary.realized_bits[0]
    assert run("fcd.xml").summary.realized_bits[0] == vanishing < run(whole).summary.realized_bits[0]
    assert 'track_end = "vanish"' in run("fcd.xml").info["notes"][-2]


def test_the_predicted_gain_is_over_the_predicted_bits_of_no_relaying():
    summary = cosim.run(TRACE, overrides=HERE, schedulers=["noncoop", "msrs", "hindsight"]).summary
    noncoop, msrs, hindsight = summary.itertuples()
    assert noncoop.predicted_bits != noncoop.realized_bits
    assert noncoop.predicted_gain_pct == 0
    assert msrs.predicted_gain_pct == pytest.approx(100 * (msrs.predicted_bits / noncoop.predicted_bits - 1))
    assert hindsight.predicted_gain_pct == hindsight.gain_pct


def test_an_inner_cell_ends_at_its_neighbours():
    keys = {"cell.stations_m": [[-300, -27], [0, -27], [300, -27]], "cell.radius_m": 500}
    warnings = cosim.run(TRACE, overrides=keys, schedulers=["noncoop"]).info["warnings"]
    assert not [text for text in warnings if "station 1" in text]


def test_a_cell_with_the_top_rate_everywhere_says_why_relays_gain_nothing():
    for keys, is_told in (({"cell.interferers_m": []}, True), ({}, False)):
        assert ("top rate" in " ".join(first_problem(**keys)[1].info["warnings"])) == is_told


def test_cells_that_are_empty_share_one_warning():
    run = replay(cell__stations_m=[[0, -27], [9000, 0], [20_000, 0]], schedulers=["noncoop"])
    (warning,) = [text for text in run.info["warnings"] if "empty" in text]
    assert "station 1 was empty" in warning and "1 more of the cells" in warning


def test_the_advice_for_an_empty_cell_names_its_cause():
    def advice(traffic, **keys):
        run = replay(saved(traffic), ["noncoop"], start_s=0, period_s=2, **keys)
        (warning,) = [text for text in run.info["warnings"] if "empty" in text]
        return warning

    traffic = steady_traffic(until_s=20)
    too_small = advice(traffic, cell__radius_m=35)
    assert "cell.radius_m" in too_small and "start_s" not in too_small
    late_traffic = advice(traffic.query("time < 1 or time >= 8"))
    assert "start_s" in late_traffic and "cell.radius_m" not in late_traffic


def test_sectors_are_judged_by_their_site():
    """Some of the sectors face away from the traffic."""
    keys = {"cell__stations_m": [[0, -200]], "radio__preset": "tr37885", "schedulers": ["noncoop"]}
    for radius_m, is_past_the_road in ((300, False), (3000, True), (np.inf, False)):
        run = replay(cell__sectors=6, cell__radius_m=radius_m, **keys)
        said = " ".join(run.info["warnings"])
        assert (run.periods.vehicles == 0).any() and "empty" not in said
        assert said.count("reaches past") == is_past_the_road


def test_the_top_rate_is_that_which_other_users_leave():
    run = first_problem(**{"cell.interferers_m": [], "cell.load": 0.5})[1]
    assert "top rate" in " ".join(run.info["warnings"])
