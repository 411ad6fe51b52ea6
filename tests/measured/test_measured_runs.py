"""Runs, sweeps and placements on a radio that is fitted to measurements."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import cli
from measuring import KEYS, SITES, drive, rms, truth, write_all
from pandas.testing import assert_frame_equal

import cosim
from scheduler import Transmissions, network_wide


@pytest.fixture(autouse=True)
def files(in_scratch_folder):
    write_all()


def given_less_true_db(keys):
    """The SINR that a scheduler is given for the car on the measured road, less the true one, in each period."""
    errors_db = []

    @network_wide
    def listener(network):
        car = network.ids.index("y0")
        true = truth(np.array([30 * network.time_s - 1000]), np.zeros(1))
        errors_db.append(network.v2i_sinr_db(network.station_of[car], car, [0.0])[0] - true["sinr_db"][0])
        return Transmissions()

    cosim.run("trace.csv", overrides=keys | {"period_s": 2}, schedulers=[listener])
    return np.array(errors_db)


@pytest.mark.parametrize("seed", [1, 2])
def test_a_scheduler_is_given_the_measured_sinr(seed):
    assert rms(given_less_true_db({"cell.sites": "sites.csv", "seed": seed})) > 6
    assert rms(given_less_true_db(KEYS | {"seed": seed})) < 1.5


def test_a_run_says_what_it_used_and_can_be_repeated():
    given = ("--sites", "sites.csv", "--measurements", "early.csv", "--measurements", "late.csv", "--no-report")
    cli("--scenario", "trace.csv", *given, "--schedulers", "noncoop", "--out", "out")
    run = cosim.load("out")
    notes = " ".join(run.info["notes"])
    assert "fitted to 1,800 measured points" in notes and "held-out squares" in notes
    assert "50% of the vehicle time lies within 50 m of a measurement." in notes
    assert {"early.csv", "late.csv"} < {Path(name).name for name in run.info["inputs_sha256"]}
    assert_frame_equal(cosim.run("out/scenario.toml").summary, run.summary)


def test_a_scenario_names_its_measurements_from_its_own_folder():
    Path("in").mkdir()
    Path("in/s.toml").write_text(
        '[traffic]\nkind = "trace"\nfile = "../trace.csv"\n[cell]\nsites = "../sites.csv"\n'
        '[radio.v2i]\nmeasurements = "../early.csv"\n'
    )
    assert cosim.calibrate(scenario="in/s.toml").errors["rows"][0] == 900


def test_a_new_site_interferes_if_the_measured_network_is_named():
    more = pd.DataFrame({"id": ["new"], "x_m": -800, "y_m": 600, "carrier_ghz": 2.0})
    pd.concat([SITES, more]).to_csv("planned.csv", index=False)
    planned = KEYS | {"cell.sites": "planned.csv", "radio.v2i.path_loss": "rma_los"}
    assert abs(given_less_true_db(planned)[:6].mean()) < 1
    assert given_less_true_db(planned | {"radio.v2i.measured_sites": "sites.csv"})[:6].mean() < -5


@pytest.mark.slow
def test_a_sweep_does_not_resume_after_the_measurements_change():
    def swept_mbps():
        study = cosim.sweep("trace.csv", overrides=KEYS, schedulers=["noncoop"], seeds=1, jobs=1, out="o", report=False)
        return study.summary["realized_mbps"][0]

    alone_mbps = cosim.run("trace.csv", overrides=KEYS, schedulers=["noncoop"]).summary["realized_mbps"][0]
    assert swept_mbps() == pytest.approx(alone_mbps)
    drive(1).assign(sinr_db=0).to_csv("early.csv", index=False)
    assert swept_mbps() < alone_mbps / 2
