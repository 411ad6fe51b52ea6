"""Streams and their stalls, and coverage."""

import numpy as np
import oracles
import pandas as pd
import pytest
from helpers import random_snapshot, replay, saved
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import cosim
from cosim.simulation.state import Playback, play
from scheduler import Plan
from scheduler.demand import Demand
from scheduler.radio.delivery import Cargo, Flow
from scheduler.radio.handover import Connections

RATE = {"demand__rate_mbps": 1, "demand__area": "cells"}


def tracks(**x_m):
    """Each vehicle's x, as a function of time, for 32 s. NaN where it does not exist."""
    times_s = np.arange(0, 32.01, 0.25)
    frames = [pd.DataFrame({"time": times_s, "id": name, "x": x(times_s), "y": 0.0}) for name, x in x_m.items()]
    return saved(pd.concat(frames).dropna())


def silent(problem):
    return Plan(direct_share=np.zeros((problem.n_vehicles, 1)))


@pytest.mark.parametrize("rule", ["buffered", "unbuffered"])
def test_stalls_match_a_simulation_in_milliseconds(rule):
    position, velocity = random_snapshot(5, 3)
    position, velocity = np.round(position / 3), np.round(velocity / 4)
    ends_s, draw = np.array([16, 16, 11.25, 16, 16]), np.random.default_rng(0)
    rows = [
        (time_s, f"v{n}", *(position[n] + velocity[n] * time_s))
        for n in range(5)
        for time_s in np.arange(0, ends_s[n] + 0.01, 0.25)
    ]
    v2i, v2v = draw.random((8, 5)) ** 6, draw.random((3, 5)) ** 3
    v2i, v2v = v2i / v2i.sum(axis=0) / 12, v2v / v2v.sum(axis=0) / 4
    plan = Plan(direct_share=v2i[:5], pairs=[(0, 1), (2, 1), (3, 4)], fetch_share=v2i[5:], forward_share=v2v)
    run = replay(
        saved(pd.DataFrame(rows, columns=["time", "id", "x", "y"])),
        {"mine": lambda problem: plan},
        cell__stations_m=[[0, 0]],
        radio__relay=rule,
        start_s=0,
        demand={"rate_mbps": 3, "initial_s": 0.5, "max_buffer_s": 1.5},
    )
    arriving = [oracles.stepped_arrivals(plan, position + velocity * at, velocity, ends_s - at, rule) for at in (0, 8)]
    seconds = np.hstack(arriving) / 3e6
    expected = [oracles.stepped_stream(seconds[n, : int(ends_s[n] * 1000)], 0.5, 1.5)[0] for n in range(5)]
    assert sum(0.5 < stall_s < 12 for stall_s in expected) >= 3
    assert_allclose(run.vehicles.groupby("vehicle").stall_s.sum(), expected, atol=0.01)
    assert run.summary.stall_pct[0] == pytest.approx(100 * sum(expected) / ends_s.sum(), abs=0.05)


def test_a_buffer_follows_its_vehicle_into_the_next_cell():
    trace = tracks(a=lambda time_s: 25 * time_s)
    cells = {"cell__stations_m": [[0, -27], [700, -27]], "start_s": 0}
    run = replay(trace, [silent], demand__initial_s=19, **RATE, **cells)
    assert run.vehicles.station.tolist() == [0, 0, 1, 1]
    assert run.vehicles.stall_s.tolist() == [0, 0, 5, 8]


def test_a_buffer_drains_outside_all_cells_with_no_stall_counted():
    trace = tracks(a=lambda time_s: np.interp(time_s, [0, 8, 16], [450, 600, 450]))
    for initial_s, stalls_s in ((19, [0, 5, 8]), (10, [0, 8, 8])):
        run = replay(trace, [silent], demand__initial_s=initial_s, start_s=0, **RATE)
        assert run.vehicles.period.tolist() == [0, 2, 3]
        assert run.vehicles.stall_s.tolist() == stalls_s
        assert run.summary.stall_pct[0] == pytest.approx(100 * sum(stalls_s) / 24)
        assert run.summary.covered_pct[0] == 75


def test_counting_ends_with_the_track_and_begins_with_membership():
    trace = tracks(a=lambda t: np.where(t <= 11, 5 * t, np.nan), b=lambda t: 700 - 20 * t)
    run = replay(trace, [silent, "noncoop"], start_s=0, **RATE)
    rows = run.vehicles.query("scheduler == 'silent'")
    assert rows[["vehicle", "active_s", "stall_s", "predicted_stall_s"]].to_numpy().tolist() == [
        ["a", 8, 6, 6],
        ["a", 3, 3, 3],
        ["b", 8, 6, 6],
        ["b", 8, 8, 8],
    ]
    summary = run.summary[["stall_pct", "reached_pct", "covered_pct"]]
    assert_allclose(summary, [[100 * 23 / 27, 0, 100 * 4 / 6], [0, 100, 100 * 4 / 6]])


def test_each_scheduler_sees_its_own_buffers_and_hears_its_stalls():
    seen, heard = [], []
    keys = {"cell.stations_m": [[0, -27]], "start_s": 0, "demand": {"rate_mbps": 1, "initial_s": 9, "max_buffer_s": 12}}
    with cosim.Simulation(tracks(a=lambda time_s: time_s), overrides=keys, schedulers=["noncoop"]) as simulation:
        for problem in simulation:
            seen.append((problem.demand_bps, problem.max_buffer_s, *problem.buffered_s))
            plan = Plan(direct_share=[[1.0 if problem.time_s == 16 else 0.0]])
            heard.extend(simulation.step(plan).stall_s)
    assert seen == [(1e6, 12, 9), (1e6, 12, 1), (1e6, 12, 0), (1e6, 12, 12)]
    assert heard == [0, 7, 0, 0]


def test_demand_changes_no_bits_and_its_columns_are_empty_without_it():
    plain, streamed = replay(), replay(**RATE)
    assert_frame_equal(plain.periods, streamed.periods)
    assert plain.summary[["stall_pct", "predicted_stall_pct", "satisfied_pct", "reached_pct"]].isna().all(axis=None)
    assert plain.vehicles.stall_s.isna().all()


def test_settings_that_streams_rule_out_are_refused():
    with pytest.raises(cosim.InputError, match=r"bound"):
        replay(radio__relay="bound", **RATE)
    with pytest.raises(cosim.InputError, match=r"streaming .*demand\.rate_mbps"):
        replay(schedulers=["streaming"])
    with pytest.raises(cosim.InputError, match=r"initial_s"):
        replay(demand__initial_s=40, **RATE)


def test_stalls_count_on_the_whole_road():
    """A member until 32 s and again from 112 s, with a buffer of 30 s."""
    times_s = np.arange(0, 128.01, 0.5)
    x_m = np.interp(times_s, [0, 31, 32, 111, 112], [460, 460, 520, 520, 460])
    trace = saved(pd.DataFrame({"time": times_s, "id": "a", "x": x_m, "y": 0.0}))
    road, cells = (replay(trace, ["noncoop"], start_s=0, demand={"rate_mbps": 1, "area": a}) for a in ("road", "cells"))
    assert road.trips[["vehicle", "start_s", "duration_s", "stall_s"]].to_numpy().tolist() == [["a", 0, 128, 50]]
    assert road.vehicles.station.tolist() == [0] * 4 + [-1] * 10 + [0] * 2
    assert [run.summary.satisfied_pct[0] for run in (road, cells)] == [0, 100]
    assert cells.trips.duration_s[0] == 48


def test_only_whole_trips_count():
    def during(first_s, last_s):
        return lambda t: np.where((t >= first_s) & (t <= last_s), t, np.nan)

    trace = tracks(all=during(0, 32), early=during(0, 12), inner=during(3, 19), late=during(9, 32))
    run = replay(trace, ["noncoop", silent], start_s=0, demand__rate_mbps=1)
    assert run.trips[["vehicle", "start_s", "duration_s", "stall_s"]].to_numpy().tolist() == [
        ["all", 0, 32, 0],
        ["inner", 8, 11, 0],
        ["all", 0, 32, 30],
        ["inner", 8, 11, 9],
    ]
    assert run.summary[["trips", "satisfied_pct"]].to_numpy().tolist() == [[2, 100], [2, 0]]


def test_a_lone_car_at_the_top_rate_finishes_200_mb_in_20_s():
    def run(**demand):
        keys = {"cell.stations_m": [[0, -47]], "cell.interferers_m": [], "start_s": 0, "demand": demand}
        return cosim.run(tracks(a=lambda time_s: time_s), overrides=keys, schedulers=["noncoop"])

    alone, late = run(download_mb=200, deadline_s=21), run(download_mb=200, deadline_s=19)
    assert alone.trips.download_s[0] == alone.summary.download_s[0] == pytest.approx(1600 / 79.98768, abs=1e-3)
    assert [one.summary.completed_pct[0] for one in (alone, late, run(download_mb=400, deadline_s=32))] == [100, 0, 0]
    assert alone.summary[["stall_pct", "satisfied_pct"]].isna().all(axis=None)
    # Beside a stream, the download gets only what the buffer has no room for.
    both = run(download_mb=200, rate_mbps=10, initial_s=25)
    assert both.summary.download_s[0] == pytest.approx((1600 + 50) / 69.98768, abs=1e-3)


def test_a_scheduler_sees_what_is_left_of_each_download_and_its_deadline():
    seen = []

    def half(problem):
        seen.append((*problem.download_bits, *problem.deadline_s))
        return Plan(direct_share=[[0.5]])

    keys = {"cell.stations_m": [[0, -47]], "cell.interferers_m": [], "demand": {"download_mb": 100, "deadline_s": 20}}
    cosim.run(tracks(a=lambda time_s: time_s), overrides=keys | {"start_s": 0}, schedulers=[half])
    assert_allclose(seen, [(800e6, 20), (480.05e6, 12), (160.1e6, 4), (0, 0)], rtol=1e-4)
    with pytest.raises(cosim.InputError, match="download_mb too"):
        replay(demand__deadline_s=9)


@pytest.mark.parametrize("stream", [{}, {"rate_mbps": 1e-8}])
def test_a_download_of_less_than_a_bit_takes_one_bit(stream):
    """The tests turn NumPy's warnings into errors."""
    demand = {"download_mb": 1e-8, "deadline_s": 8} | stream
    run = replay(tracks(a=lambda time_s: time_s), [silent, "noncoop", "reactive"], start_s=0, demand=demand)
    assert run.summary.completed_pct.tolist() == [0, 100, 100]


def test_vehicles_whose_demand_differs_each_play_their_own():
    """Each gets 2 Mbit/s for 8 s. They want a heavy stream, a light one and a download, a download, and everything."""
    demand = Demand.of(4, rate_bps=[4e6, 1e6, 0, 0], max_buffer_s=[30, 3, 30, 30], is_endless=[0, 0, 0, 1])
    before = Playback(
        demand=demand,
        age_s=np.zeros(4),
        buffered_s=np.array([1.0, 1, 0, 0]),
        download_bits=np.array([0, 5e6, 5e6, 0]),
        stall_s=np.zeros(4),
        download_s=np.full(4, np.nan),
        received_bits=np.zeros(4),
        connections=Connections.none(4),
    )
    flow = Flow(np.arange(9.0), np.full((4, 8), 2e6), Cargo(), np.zeros(0), np.zeros(0), before.connections)
    after = play(before, flow, until_s=np.full(4, 8.0))
    assert_allclose(after.stall_s, [3, 0, 0, 0])
    assert_allclose(after.buffered_s, [0, 3, 0, 0])
    assert_allclose(after.download_s, [np.nan, 7, 2.5, np.nan])
