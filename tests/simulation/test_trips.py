"""Which trips a run judges, and what it says of the others."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import replay, saved, steady_traffic
from pandas.testing import assert_frame_equal
from scipy.stats import binom

import cosim
from cosim.results.trips import FEWEST_TRIPS, too_few_warnings


def flow(until_s=400):
    """A car every 4 s along 1.6 km, at 20 m/s. The road is full from the start, and a trip takes 80 s."""
    rows = [
        (start_s + age_s, f"car{start_s}", 20 * age_s - 800, 0)
        for start_s in range(-80, until_s, 4)
        for age_s in range(0, 81, 2)
        if 0 <= start_s + age_s <= until_s
    ]
    return saved(pd.DataFrame(rows, columns=["time", "id", "x", "y"]).sort_values("time"))


def on_the_flow(scheduler="reactive", **keys):
    keys = {"cell__radius_m": 900, "radio__preset": "tr37885", "cell__interferers_m": [], "start_s": 0} | keys
    return replay(flow(), [scheduler], params={scheduler: {"slot_s": 4}} if scheduler == "reactive" else {}, **keys)


def parked(schedulers=("noncoop",), **keys):
    traffic = steady_traffic(until_s=96).assign(x=lambda rows: rows.id.map(ord) * 60.0 - 5800, speed=0.0)
    return replay(saved(traffic), schedulers, **keys)


def said(run):
    return " ".join(run.info["warnings"])


def test_the_burst_of_downloads_at_the_start_is_left_out():
    """The cell carries 80 Mbit/s, and the flow asks for 40. The 20 cars of the first snapshot need it for 40 s."""
    demand = {"download_mb": 20, "deadline_s": 24}
    short = on_the_flow(demand=demand, duration_s=160)
    long = on_the_flow(demand=demand)
    finished_s = long.vehicles.groupby("vehicle").download_s.max()
    first = long.vehicles.query("period == 0").vehicle
    assert (finished_s[first] <= 24).mean() < 0.7
    assert short.summary.completed_pct[0] == long.summary.completed_pct[0] == 100
    assert short.summary.warm_up_s[0] == 24
    assert (short.trips.start_s.min(), short.trips.start_s.max()) == (24, 160 - 24)
    assert (
        short.summary.trips[0] + short.summary.trips_left_out[0]
        == short.vehicles.query("active_s > 0").vehicle.nunique()
    )


def test_with_no_deadline_the_warm_up_is_half_a_trip_and_only_whole_trips_count():
    run = on_the_flow("noncoop", demand__download_mb=5)
    assert run.summary.warm_up_s[0] == pytest.approx(40, abs=4)
    assert run.trips.start_s.min() >= run.summary.warm_up_s[0]
    assert run.trips.duration_s.between(72, 80).all()


@pytest.mark.parametrize("deadline", [{}, {"deadline_s": 90}])
def test_a_download_that_is_due_after_the_run_is_not_judged(deadline):
    demand = {"download_mb": 30} | deadline
    short = parked(demand=demand, duration_s=8)
    assert 0 < short.vehicles.download_s.count() < 6
    assert np.isnan(short.summary.completed_pct[0])
    assert short.summary[["trips", "trips_left_out"]].to_numpy().tolist() == [[0, 6]]
    assert "due after the run's end" in said(short)
    assert parked(demand=demand).summary[["completed_pct", "trips"]].to_numpy().tolist() == [[100, 6]]


def test_a_run_that_is_all_warm_up_judges_no_download():
    run = on_the_flow("noncoop", demand={"download_mb": 20, "deadline_s": 24}, duration_s=32)
    assert np.isnan(run.summary.completed_pct[0])
    assert "warm-up of 24 s" in said(run)


@pytest.mark.parametrize("initial_s", [24, 23])
def test_a_stream_that_its_first_buffer_covers_is_not_judged(initial_s):
    covered = parked(demand={"rate_mbps": 1000, "initial_s": initial_s}, duration_s=24)
    assert np.isnan(covered.summary.satisfied_pct[0])
    assert "covers most or all of 6 of the trips" in said(covered)
    assert parked(demand={"rate_mbps": 1000, "initial_s": 12}, duration_s=24).summary.satisfied_pct[0] == 0


def test_a_whole_trip_is_judged_unless_its_first_buffer_outlasts_it():
    keys = {"cell__radius_m": 200, "duration_s": 80}
    run = on_the_flow("noncoop", demand={"rate_mbps": 1000, "initial_s": 20, "area": "cells"}, **keys)
    assert set(run.trips.duration_s) == {24}
    assert run.summary.satisfied_pct[0] == 0


def test_a_run_says_so_if_it_judges_only_parts_of_trips():
    assert "longer than the run" in said(on_the_flow("noncoop", demand__rate_mbps=1, duration_s=40))
    assert "longer than the run" not in said(on_the_flow("noncoop", demand__rate_mbps=1, duration_s=160))


def test_in_the_cells_a_trip_is_a_stay():
    run = on_the_flow("noncoop", cell__radius_m=200, demand={"rate_mbps": 1, "area": "cells"}, duration_s=80)
    periods = run.vehicles.groupby("vehicle").period.agg(["min", "max", "size"])
    whole = periods.query("min > 0 and max < 9")
    assert len(whole) > 10
    assert run.trips.vehicle.tolist() == whole.index.tolist()
    assert run.trips.duration_s.tolist() == (8 * whole["size"]).tolist()


def test_few_trips_get_a_warning():
    assert "Only 6 trips are judged" in said(parked(demand__rate_mbps=1))
    assert "judged" not in said(parked())
    assert too_few_warnings(FEWEST_TRIPS - 1) and not too_few_warnings(FEWEST_TRIPS)
    assert binom.sf(0.95 * FEWEST_TRIPS - 1, FEWEST_TRIPS, 0.9) == pytest.approx(0.05, abs=0.01)


def test_no_result_depends_on_a_label():
    plain = replay(schedulers=["reactive", "hindsight"])
    labelled = replay(schedulers={"base": "reactive", "oracle": "hindsight"}, out="out")
    assert_frame_equal(labelled.summary.drop(columns="scheduler"), plain.summary.drop(columns="scheduler"))
    assert labelled.summary.gain_over_reactive_pct.notna().all()
    assert labelled.info["scheduler_kinds"] == {
        "base": {"built_in": "reactive", "true_scene": False},
        "oracle": {"built_in": "hindsight", "true_scene": True},
    }
    # The summary of a run that was killed is worked out when it is loaded.
    Path("out/run.json").write_text(json.dumps(labelled.info | {"status": "running"}))
    assert_frame_equal(cosim.load("out").summary, labelled.summary)


def test_of_two_reactive_schedulers_the_untuned_one_is_the_baseline():
    run = replay(schedulers={"tuned": "reactive", "plain": "reactive"}, params={"tuned": {"window_s": 0.25}})
    assert (run.summary.gain_over_reactive_pct == 0).tolist() == [False, True]


def test_a_run_gives_the_one_share_that_it_can_judge():
    columns = ["satisfied_pct", "completed_pct", "trips"]
    streams = parked(demand={"rate_mbps": 1, "download_mb": 1000}, duration_s=16)
    np.testing.assert_equal(streams.summary[columns].to_numpy(), [[100, np.nan, 6]])
    assert "due after the run's end" in said(streams)
    downloads = parked(demand={"rate_mbps": 1, "download_mb": 1, "initial_s": 20}, duration_s=16)
    np.testing.assert_equal(downloads.summary[columns].to_numpy(), [[np.nan, 100, 6]])
    assert "first buffer" in said(downloads)
