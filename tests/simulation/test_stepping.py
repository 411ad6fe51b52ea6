"""`cosim.Simulation`: the loop that the caller steps."""

import resource
from pathlib import Path

import psutil
import pytest
from helpers import SHORT, STATION, TRACE, replay, saved, steady_traffic
from pandas.testing import assert_frame_equal

import cosim
from scheduler import SCHEDULERS, Schedule

MSRS = SCHEDULERS["msrs"]


def test_stepping_gives_what_a_run_gives_and_skips_empty_cells():
    path = saved(steady_traffic(until_s=24).query("time < 7 or time > 12"))
    cells = {"cell.stations_m": [[-200, 0], [200, 0], [9000, 0]], "cell.shared_band": False}
    with cosim.Simulation(path, overrides=cells, schedulers=["irrs"]) as simulation:
        outcomes = [simulation.step(MSRS(problem)) for problem in simulation]
    run, expected = simulation.result(), cosim.run(path, overrides=cells, schedulers=["irrs", {"mine": MSRS}])
    for table in ("summary", "periods", "vehicles"):
        assert_frame_equal(getattr(run, table), getattr(expected, table))
    mine = run.periods.query("scheduler == 'mine' and vehicles > 0")
    assert [(one.time_s, one.station, one.realized_bits.sum()) for one in outcomes] == list(
        zip(mine.time_s, mine.station, mine.realized_bits, strict=True)
    )
    assert run.info["status"] == "complete"


def test_two_can_be_open_and_leaving_early_keeps_the_finished_periods():
    before = set(psutil.Process().children())
    one, other = (cosim.Simulation("highway_2way", overrides=SHORT, schedulers=[], seed=seed) for seed in (1, 2))
    with one, other:
        for first, second in zip(one, other, strict=True):
            one.step(MSRS(first))
            if first.time_s == 28:
                break
            other.step(MSRS(second))
    assert set(psutil.Process().children()) <= before
    assert [(run.info["status"], run.info["periods"]) for run in (one.result(), other.result())] == [
        ("interrupted", 2),
        ("interrupted", 1),
    ]
    alone = cosim.run("highway_2way", overrides=SHORT, schedulers=["msrs"], seed=2)
    assert other.result().periods.realized_bits[0] == alone.periods.realized_bits[0]


def test_each_problem_takes_exactly_one_valid_answer():
    simulation = cosim.Simulation(TRACE, overrides=STATION, out="out", report=False)
    with pytest.raises(cosim.RunError, match="no problem to answer"):
        simulation.step(Schedule())
    next(simulation)
    with pytest.raises(cosim.RunError, match=r"step\(\) was not called in period 0"):
        next(simulation)
    with pytest.raises(cosim.RunError, match="used twice"):
        simulation.step(Schedule([(0, 0)]))
    simulation.step(Schedule())
    with pytest.raises(cosim.RunError, match="no problem to answer"):
        simulation.step(Schedule())
    assert simulation.result().summary.scheduler.tolist()[-2:] == ["proportional_fair", "mine"]
    assert cosim.load("out").periods.realized_bits[0] == replay().periods.realized_bits[0]


def test_an_error_in_the_callers_loop_is_theirs_and_is_noted_in_the_folder():
    with pytest.raises(ZeroDivisionError), cosim.Simulation(TRACE, overrides=STATION, out="out") as simulation:
        for problem in simulation:
            simulation.step(Schedule([(int(0 / (problem.time_s - 16)), 1)]))
    assert [cosim.load("out").info[key] for key in ("status", "periods")] == ["failed", 2]


def test_sectors_on_one_band_must_be_answered_for_at_once():
    with pytest.raises(cosim.InputError, match="network_wide=True"):
        cosim.Simulation(TRACE, overrides=STATION | {"cell.sectors": 3})


def test_a_label_that_is_taken_is_refused():
    with pytest.raises(cosim.InputError, match="belongs to another scheduler"):
        cosim.Simulation("highway_2way", label="msrs")


def test_a_step_that_cannot_be_stored_ends_the_simulation_and_keeps_the_earlier_ones():
    simulation = cosim.Simulation(TRACE, overrides=STATION, out="out", report=False)
    next(simulation), simulation.step(Schedule()), next(simulation)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (Path("out/vehicles.csv").stat().st_size + 100, limits[1]))
    try:
        with pytest.raises(OSError, match="File too large"):
            simulation.step(Schedule())
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert list(simulation) == []
    assert [cosim.load("out").info[key] for key in ("status", "periods")] == ["failed", 1]
