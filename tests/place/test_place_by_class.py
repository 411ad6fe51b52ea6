"""Placements with classes of demand, in the uplink, and on a cluster."""

import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, cli, saved, sets

import cosim
from cosim.plugins.code import Code
from cosim.scenario.job import prepare
from cosim.simulation.simulator import clock_of
from cosim.studies.place.offer import make_offer, new_rows
from cosim.studies.place.visits import follow, visits_of
from cosim.studies.place.workers import survey_of
from cosim.traffic.sources import open_traffic, period_stream
from scheduler.radio.paths import Surroundings

MEAN_CHANNEL = {"radio.v2i.shadowing_sigma_db": 0, "cell.interferers_m": [], "radio.handover_s": 0}
# Forty cars stand near the first site, and one shuttle near the second.
SITES = pd.DataFrame({"x": [0.0, 3000.0, 6000.0], "y": -30.0})
CARS_AND_SHUTTLE = {f"car{number}": 5.0 * number for number in range(40)} | {"shuttle": 3100.0}
TWO_CLASSES = MEAN_CHANNEL | {"cell.radius_m": 600, "demand.rate_mbps": 0.1, "demand.max_buffer_s": 2}
TWO_CLASSES |= {"demand.classes.shuttle.ids": ["shuttle"], "demand.classes.shuttle.rate_mbps": 1}
TWO_CLASSES |= {"demand.classes.shuttle.max_buffer_s": 2}


def crawling(x_m):
    """Vehicles that start at these places, by their ids, and hardly move for 18 s."""
    rows = [(time_s, name, x_m[name] + time_s / 2, 0.0) for time_s, name in itertools.product(range(19), x_m)]
    return saved(pd.DataFrame(rows, columns=["time_s", "id", "x_m", "y_m"]))


def survey_for(trace, keys, sites_m):
    job = prepare(trace, keys, Code())
    with open_traffic(job.scenario) as traffic:
        periods = period_stream(job.scenario, traffic, [clock_of(job, traffic)], np.inf)
        visits = visits_of(job, follow(job.scenario, (period for _, period in periods)))
    offer = make_offer(None, new_rows(np.array(sites_m, dtype=float)), needs_table=False)
    return survey_of(job, traffic, offer, visits, Surroundings())


def test_the_estimates_uplink_rates_are_those_of_a_run():
    """Three vehicles in each of two cells that interfere. The furthest run out of power."""
    x_m = {"a": -700.0, "b": 100.0, "c": 400.0, "d": 600.0, "e": 900.0, "f": 2200.0}
    sites_m = [[0, -30], [1000, -30]]
    keys = MEAN_CHANNEL | {"radio.direction": "up", "radio.preset": "tr37885_urban", "cell.radius_m": 1500}
    keys |= {"radio.v2i.path_loss": "rma_los", "radio.uplink.power_dbm": 0, "cell.load": 0.2}
    trace = crawling(x_m)
    survey = survey_for(trace, keys, sites_m)
    _, (rates_bps,) = survey.rates((0, 1), relays=False, stream_bps=np.zeros(1))
    run = cosim.run(trace, overrides=keys | {"cell.stations_m": sites_m}, schedulers=["noncoop"], report=False)
    first = run.vehicles.query("period == 0").sort_values("x_m")
    by_x = np.argsort(survey.visits.spots_m[:, 0])
    assert rates_bps[by_x] / 3 == pytest.approx(first["realized_bits"].to_numpy() / 8, rel=0.03)


@pytest.mark.slow
def test_the_estimate_serves_a_higher_priority_first():
    def served_pct(priority):
        keys = TWO_CLASSES | {"demand.rate_mbps": 20, "demand.classes.shuttle.rate_mbps": 10}
        trace = crawling(CARS_AND_SHUTTLE | {"shuttle": 400.0})
        survey = survey_for(trace, keys | {"demand.classes.shuttle.priority": priority}, [[0, -30]])
        return replace(survey, judged_classes={"shuttle": 0}).estimate((0,), relays=False).served_pct

    assert (served_pct(priority=0), served_pct(priority=1)) == (0, 100)


@pytest.mark.slow
@pytest.mark.parametrize("direction", ["down", "up"])
def test_a_small_class_gets_its_own_station(direction):
    """One station would serve 40 of the 41 trips, which is above the target."""
    keys = TWO_CLASSES | {"radio.direction": direction}
    found = cosim.place(crawling(CARS_AND_SHUTTLE), overrides=keys, schedulers=["noncoop"], candidates=SITES)
    assert found.stations.query("stations == 2")["x_m"].tolist() == [0, 3000]
    assert (
        found.sentences()[0]
        == "For 95% of trips in each class to succeed, noncoop needs 2 stations (judged on 1 trip)."
    )
    assert found.classes_of("noncoop")[["class", "satisfied_trips"]].to_numpy().tolist() == [
        ["shuttle", 1],
        ["other", 40],
    ]
    assert set(found.layouts.query("stations == 1")["satisfied_pct"]) == {0}


def test_a_class_with_no_vehicle_is_refused_before_any_run():
    keys = TWO_CLASSES | {"demand.classes.shuttle.ids": ["bus*"]}
    with pytest.raises(cosim.InputError, match=r"the class 'shuttle' has no vehicle.* Some ids in this run are 'car0'"):
        survey_for(crawling(CARS_AND_SHUTTLE), keys, [[0, -30]])


def test_an_old_placement_opens_with_one_class():
    found = cosim.load(ROOT / "tests" / "stored" / "format3" / "place")
    (row,) = found.classes_of("reactive").to_dict("records")
    assert (row["class"], row["satisfied_pct"]) == ("other", found.answer("reactive")["satisfied_pct"])


@pytest.mark.slow
def test_a_cluster_gives_the_same_placement_with_the_users_own_files_and_code():
    distributed = pytest.importorskip("distributed")
    Path("mine.py").write_text("from scheduler import Schedule\n\ndef mine(problem):\n    return Schedule([])\n")
    words = ["place", "--scenario", crawling(CARS_AND_SHUTTLE), *sets(TWO_CLASSES | {"radio.direction": "up"})]
    words += ["--candidates", saved(SITES, "sites.csv"), "--schedulers", "mine.py:mine"]
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**options) as cluster:
        cli(*words, "--cluster", cluster.scheduler_address, "--out", "there")
    cli(*words, "--no-report", "--out", "here")
    for name in ("layouts.csv", "classes.csv", "stations.csv", "failures.csv", "mine.toml"):
        assert Path("there", name).read_text() == Path("here", name).read_text()
    page = Path("there/report.html").read_text()
    assert "mine needs 2 stations" in page
    assert "127.0.0.1" not in page
