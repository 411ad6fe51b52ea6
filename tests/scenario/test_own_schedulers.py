import inspect
import re
from functools import partial
from pathlib import Path

import pytest
from helpers import ON_TRACE, STATION, TRACE, cli, replay
from pandas.testing import assert_frame_equal

import cosim
from scheduler import SCHEDULERS, Problem, Schedule


class Learner:
    made = 0

    def __init__(self, relay=0):
        Learner.made += 1
        self.relay, self.outcomes = relay, []

    def __call__(self, problem):
        return Schedule([(self.relay, 2)])

    def observe(self, outcome):
        self.outcomes.append(outcome)


def test_nothing_is_written_without_out_and_load_gives_the_same():
    run = cosim.run(TRACE, overrides=STATION)
    assert not list(Path().iterdir())
    cosim.run(TRACE, overrides=STATION, out="out", report=False)
    for table in ("summary", "periods", "vehicles"):
        assert_frame_equal(getattr(run, table), getattr(cosim.load("out"), table))


def test_a_class_is_made_for_each_station_with_its_params():
    Learner.made = 0
    run = replay(schedulers=[Learner], params__Learner__relay=1, cell__stations_m=[[-200, 0], [200, 0]])
    assert Learner.made == 2
    assert run.vehicles.role[:3].tolist() == ["direct", "relay", "aided"]


def test_an_instance_goes_on_learning():
    learner = Learner()
    replay(schedulers={"mine": learner})
    last = replay(schedulers={"mine": learner}).vehicles.query("period == 2")
    assert len(learner.outcomes) == 6
    assert list(learner.outcomes[-1].ids) == last.vehicle.tolist()
    assert learner.outcomes[-1].realized_bits.tolist() == last.realized_bits.tolist()
    assert learner.outcomes[-1].noncoop_bits.tolist() == last.noncoop_bits.tolist()


def test_built_in_schedulers_can_be_wrapped_and_relabelled():
    wrapped = {
        "a": "msrs",
        "b": lambda problem: SCHEDULERS["msrs"](problem),
        "c": partial(SCHEDULERS["msrs"], search="all"),
    }
    assert replay(schedulers=["msrs", wrapped]).summary.realized_bits.nunique() == 1
    for name in ("hindsight", "planned", "links"):
        with pytest.raises(cosim.InputError, match="belongs to a built-in"):
            replay(schedulers={name: Learner})


def test_a_scheduler_cannot_alter_what_others_see():
    def vandal(problem):
        for array in (problem.tracks_m, problem.direct_bits, problem.v2i_bps, problem.times_s):
            with pytest.raises(ValueError, match="WRITEABLE"):
                array.base.flags.writeable = True
        problem.two_hop_bits(1)[:] = 0
        return Schedule()

    others = ["msrs", "delivery_aware"]
    after = replay(schedulers=["noncoop", vandal, *others]).summary[2:].reset_index(drop=True)
    assert_frame_equal(after, replay(schedulers=others).summary)


def test_an_invalid_schedule_is_named_with_its_period():
    with pytest.raises(cosim.RunError, match=r"'mine' returned an invalid schedule in period 1 .*used twice"):
        replay(schedulers={"mine": lambda problem: Schedule([(0, 0)] if problem.time_s else [])})


@pytest.mark.slow
def test_a_file_on_the_command_line_with_its_own_traceback():
    Path("mine.py").write_text(
        "from scheduler import Schedule\n"
        "def mine(problem, until_s=99):\n"
        "    assert problem.time_s < until_s, 'too late'\n"
        "    return Schedule([(0, 1)])\n"
    )
    arguments = [*ON_TRACE, "--schedulers", "msrs,mine.py:mine", "--no-report"]
    assert "\nmine " in cli(*arguments, "--out", "good").stdout
    assert "--schedulers FILE.py:mine" in cli("--scenario", "good/scenario.toml", status=2).stderr
    message = cli(*arguments, "--set", "params.mine.until_s=10", "--out", "bad", status=1).stderr
    assert "scheduler 'mine' failed in period 2" in message
    frames = re.findall(r'File "(.*)", line (\d+)', message)
    assert frames == [(str(Path("mine.py").resolve()), "3")]  # The traceback has none of cosim's own frames.
    assert cosim.load("bad").info["periods"] == 2
    assert "Did you mean params.mine.until_s" in cli(*arguments, "--set", "params.mine.until=1", status=2).stderr


def test_hindsight_keeps_its_true_tracks_or_is_refused():
    summary = replay(schedulers=["hindsight", {"again": partial(SCHEDULERS["hindsight"])}]).summary
    assert summary.predicted_bits.tolist() == [summary.realized_bits[0]] * 2
    with pytest.raises(cosim.RunError, match="hindsight needs the true tracks"):
        replay(schedulers=[lambda problem: SCHEDULERS["hindsight"](problem)])


def test_a_problem_can_be_rebuilt_from_its_own_attributes(monkeypatch):
    monkeypatch.setattr("cosim.simulation.scenes._sinr_map", lambda _: None)  # A problem made by hand has no map.

    def rebuilt(problem):
        keywords = {name: getattr(problem, name) for name in inspect.signature(Problem).parameters}
        again = Problem(**keywords)
        assert again.station == problem.station == (problem.station_m[0] > 0)
        return SCHEDULERS["msrs"](again)

    keys = {"cell__stations_m": [[-200, 0], [200, 0]], "cell__shared_band": True, "cell__height_m": 20}
    summary = replay(schedulers=["msrs", rebuilt], **keys).summary
    assert (summary[["predicted_bits", "realized_bits"]].diff().abs().max() < 100).all()


@pytest.mark.parametrize("role", ["schedulers", "predictor", "controller"])
def test_stop_iteration_is_an_error_like_any_other(role):
    def exhausted(*_):
        next(iter([]))

    with pytest.raises(cosim.RunError, match=r"(?s)'exhausted' failed (in period|at) 0.*next\(iter.*StopIteration"):
        cosim.run("highway_sparse", overrides={"start_s": 0, "duration_s": 8}, **{role: exhausted})
