"""`cosim place`, held against plain runs and against a search through all layouts."""

import itertools
import json
import shlex
import signal
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, cli, saved, sets, start, wait_until

import cosim
from cosim.plugins.code import Code
from cosim.scenario.job import prepare
from cosim.simulation.simulator import clock_of
from cosim.studies.place.layouts import LayoutFinder
from cosim.studies.place.offer import make_offer, new_rows
from cosim.studies.place.visits import follow, visits_of
from cosim.studies.place.workers import survey_of
from cosim.traffic.sources import open_traffic, period_stream
from scheduler.radio.paths import Surroundings

CASES = ROOT / "tests" / "cases"
SITES = pd.DataFrame({"x": np.linspace(-1100, 1100, 12), "y": -30.0})
STREAM = {"demand.rate_mbps": 7, "demand.initial_s": 4, "cell.radius_m": 600, "cell.interferers_m": []}
HIGHWAY = {"traffic.length_m": 2400, "traffic.density_veh_per_km": 15, "traffic.step_s": 1, "start_s": 0}
HIGHWAY |= STREAM | {"duration_s": 160, "demand.rate_mbps": 3}


def road():
    """A car from each end every 12 s, along 2.4 km."""
    rows = [
        (start_s + at_s, f"{way}.{start_s}", way * (30 * at_s - 1200), -3 * way)
        for start_s, way, at_s in itertools.product(range(-84, 168, 12), (1, -1), range(0, 81, 2))
    ]
    return pd.DataFrame(rows, columns=["time", "id", "x", "y"]).query("0 <= time <= 168").sort_values("time")


def place(source=None, keys=STREAM, **more):
    more = {"schedulers": ["noncoop"], "candidates": SITES, "report": False} | more
    return cosim.place(road() if source is None else source, overrides=keys, **more)


@pytest.mark.slow
def test_the_answer_runs_as_it_is_and_a_second_start_reuses_all():
    words = ["place", "--scenario", saved(road()), *sets(STREAM), "--schedulers", "noncoop", "--out", "out"]
    words += ["--candidates", saved(SITES, "sites.csv"), "--stations", 3]
    said = " ".join(cli(*words).stdout.split())
    layouts, stations = found = cosim.load("out")
    assert found.sentences()[0] in said and found.sentences()[0] in Path("out/report.html").read_text()
    assert "no other seed" in said and Path("out/figures/place_sites.pdf").is_file()
    assert len(stations) == 3 and set(stations.x_m) <= set(SITES.x.round(2)) and (layouts.stations == 3).all()
    assert cosim.run("out/noncoop.toml").summary.satisfied_pct[0] == layouts.satisfied_pct.max()
    before = Path("out/layouts.csv").read_text()
    assert f"{len(layouts)} of the {len(layouts)} were reused" in cli(*words, "--no-report").stdout
    assert Path("out/layouts.csv").read_text() == before


@pytest.mark.slow
def test_the_estimate_is_near_a_full_run_and_knows_that_entries_need_a_station():
    keys = STREAM | {"demand.rate_mbps": 8, "radio.v2i.shadowing_sigma_db": 0}
    job = prepare(saved(road()), keys, Code())
    with open_traffic(job.scenario) as traffic:
        periods = period_stream(job.scenario, traffic, [clock_of(job, traffic)], np.inf)
        visits = visits_of(job, follow(job.scenario, (period for _, period in periods)))
    sites_m = SITES.to_numpy()
    offer = make_offer(None, new_rows(sites_m), needs_table=False)
    survey = survey_of(job, traffic, offer, visits, Surroundings())
    best = LayoutFinder(survey, kept=0).best(3, relays=False)
    inner = (4, 5, 7)
    for layout, served_pct in ((best, 100), (inner, 0)):
        own = keys | {"cell.stations_m": sites_m[list(layout)].tolist()}
        run = cosim.run(job.name, overrides=own, schedulers=["reactive"])
        assert survey.estimate(layout, False).served_pct == run.summary.satisfied_pct[0] == served_pct


@pytest.mark.slow
def test_no_layout_with_fewer_stations_meets_the_target():
    found, trace = place(), saved(road())
    count = found.info["answers"]["noncoop"]["stations"]
    assert found.answer("noncoop").meets_target and len(found.layouts) <= 12 and count > 1
    for sites in itertools.combinations(SITES.to_numpy().round(2).tolist(), count - 1):
        run = cosim.run(trace, overrides=STREAM | {"cell.stations_m": sites}, schedulers=["noncoop"], seed=2)
        assert run.summary.satisfied_pct[0] < 95


@pytest.mark.slow
def test_on_live_sumo_every_figure_is_from_another_seed_and_sites_are_off_the_road():
    found = place(
        "highway_3gpp", HIGHWAY, candidates=None, schedulers=["reactive"], predictor="route", out="out", seed=7
    )
    assert tomllib.loads(Path("out/reactive.toml").read_text())["seed"] == 8 and "seed 7" in found.info["notes"][0]
    again = cosim.run("out/reactive.toml").summary
    assert again.satisfied_pct[0] == found.answer("reactive").satisfied_pct >= 95
    assert found.stations.y_m.abs().between(12.5, 45).all() and 18 <= found.info["candidates"] <= 30


@pytest.mark.slow
def test_in_a_city_sites_are_outside_the_buildings_and_the_own_stations_stay():
    keys = {"start_s": 60, "duration_s": 16, "demand.rate_mbps": 0}
    found = place("city_grid", keys, candidates=None, stations=6, keep_stations=True, predictor="constant_velocity")
    sites_m = found.stations[["x_m", "y_m"]].to_numpy()
    assert sites_m[:4].tolist() == [[0, 500], [433, 0], [866, 750], [1299, 250]] and len(sites_m) == 6
    in_block = (np.abs(sites_m % [433, 250] - [216.5, 125]) < [206.5, 115]) & (sites_m > 0) & (sites_m < [1299, 750])
    assert not in_block.all(axis=1).any() and "95% of trips average at least" in found.sentences()[0]


@pytest.mark.slow
def test_a_target_out_of_reach_gives_the_best_layout_and_where_trips_fail():
    found = place(candidates=SITES[SITES.x > 0], keys=STREAM | {"demand.rate_mbps": 1, "demand.download_mb": 5})
    assert not found.layouts.meets_target.any() and (found.layouts.completed_pct == 100).any()
    assert found.sentences()[0].startswith("No layout that was tried") and "Most fail near -" in found.sentences()[0]
    assert (found.failures.x_m < -300).all()


@pytest.mark.slow
def test_a_trace_in_degrees_is_answered_in_degrees():
    def degrees(frame):
        return frame.assign(lon=10 + frame.x / 71_700, lat=50 + frame.y / 111_200).drop(columns=["x", "y"])

    sites = degrees(SITES + np.random.default_rng(1).uniform(-9, 9, SITES.shape))  # So that no two stations tie.
    found = place(degrees(road()), candidates=sites, stations=3, out="out")
    assert np.abs(found.stations.lon.to_numpy()[:, None] - sites.lon.to_numpy()).min(axis=1).max() < 1e-6
    edge_mbps = cosim.run("out/noncoop.toml").summary.vehicle_edge_mbps[0]
    assert edge_mbps == pytest.approx(found.answer("noncoop").vehicle_edge_mbps, rel=0.005)


@pytest.mark.slow
def test_an_interrupt_keeps_the_finished_layouts():
    process = start("place", "--scenario", saved(road()), *sets(STREAM), "--jobs", 1, "--out", "out")
    wait_until(Path("out/layouts.csv").exists, 200)
    process.send_signal(signal.SIGINT)
    assert "To resume" in process.communicate(timeout=60)[1] and process.returncode == 130
    found = cosim.load("out")
    assert json.loads(Path("out/place.json").read_text())["status"] == "interrupted"
    assert len(found.layouts) == len(list(Path("out/runs").iterdir())) >= 1 and "did not finish" in found.sentences()[0]
    cli("report", "out")


@pytest.mark.parametrize(
    ("keys", "more", "message"),
    [
        ({}, {}, "no demand is set"),
        (HIGHWAY, {"target": 101}, "up to 100"),
        (HIGHWAY, {"stations": 0}, "--stations must be"),
        (HIGHWAY | {"demand.area": "cells"}, {}, 'demand.area = "road"'),
        (HIGHWAY, {"candidates": "none.csv"}, "cannot be read"),
        (HIGHWAY | {"start_s": 1e6}, {"candidates": SITES + 5e5}, "no site is within 600 m"),
    ],
)
def test_bad_input_is_refused_before_the_traffic_runs(keys, more, message):
    with pytest.raises(cosim.InputError, match=message):
        place("highway_3gpp", keys, out="out", **more)
    assert not Path("out").exists()


@pytest.mark.slow
def test_resuming_neither_replaces_nor_deletes_an_edited_answer():
    def resume(scheduler):
        return place(candidates=SITES[4:5], stations=1, schedulers=[scheduler], out="out").info["answers"][scheduler]

    answer = Path("out", resume("noncoop")["file"])
    written = answer.read_text()
    answer.write_text(f"# Mine.\n{written}")
    assert resume("noncoop")["file"] == "noncoop-2.toml"
    assert Path("out/noncoop-2.toml").read_text() == written
    resume("irrs")
    assert answer.read_text() == f"# Mine.\n{written}"
    assert not Path("out/noncoop-2.toml").exists()


@pytest.mark.slow
def test_a_lone_station_gets_no_neighbours_that_larger_layouts_lack():
    keys = {"demand.rate_mbps": 1.6}
    found = place(CASES / "short-run/cars.csv", keys, candidates=CASES / "short-run/sites.csv", out="out")
    assert found.answer("noncoop").stations == 1 and found.answer("noncoop").meets_target
    assert tomllib.loads(Path("out/noncoop.toml").read_text())["cell"]["interferers_m"] == []


def test_the_default_station_is_not_one_to_keep():
    with pytest.raises(cosim.InputError, match="needs a scenario that has stations"):
        place("highway_2way", HIGHWAY, keep_stations=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "failure", "cause"),
    [
        ({"cell.radius_m": 100, "duration_s": 24}, "gives 95% of trips any data at all", "were within 100 m"),
        ({"cell.radius_m": 3000, "demand.rate_mbps": 900}, "lets any trip stream 900", "cannot carry this demand"),
    ],
)
def test_when_every_layout_scores_zero_it_says_why_and_offers_nothing_to_run(keys, failure, cause):
    found = place(keys=keys, candidates=SITES[5:6], stations=1)
    (said,) = found.sentences()
    assert failure in said and "nothing was found" in said and cause in said
    assert found.commands(Path()) == {}


@pytest.mark.slow
def test_the_command_for_an_answer_runs_the_users_code_and_every_share_has_its_count():
    Path("my code.py").write_text("from scheduler import Schedule\ndef mine(problem):\n    return Schedule()")
    keys = {"cell.radius_m": 3000, "demand.rate_mbps": 1}
    schedulers = ["my code.py:mine", {"base": "noncoop"}]
    found = place(keys=keys, source=saved(road()), candidates=SITES[5:6], schedulers=schedulers, out="out")
    commands = found.commands(Path("out"))
    assert commands["base"] == "cosim.run('out/base.toml', schedulers={'base': 'noncoop'})"
    cli(*shlex.split(commands["mine"])[3:], "--no-report", "--out", "again")
    for summary in (cosim.load("again").summary, eval(commands["base"]).summary):
        assert summary.satisfied_pct[0] == found.answer("mine").satisfied_pct
        assert summary.trips[0] == found.answer("mine").trips < 100
    trips = found.answer("mine").trips
    assert f"(judged on {trips} trips)" in found.sentences()[0]
    assert sum(f"Only {trips} trips are judged" in warning for warning in found.info["warnings"]) == 1


def test_a_demand_of_which_one_half_cannot_be_judged_is_refused():
    keys = STREAM | {"duration_s": 16, "demand.download_mb": 500, "demand.deadline_s": 600}
    with pytest.raises(cosim.InputError, match=r"no trip can be judged.*due after the run's end"):
        place(keys=keys, jobs=1)
