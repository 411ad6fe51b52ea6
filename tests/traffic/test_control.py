"""A controller that steers SUMO."""

import json
import os
import shutil
import signal
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
import traci
from helpers import ON_TRACE, ROOT, SHORT, all_gone, cli, sets, sumo, wait_until
from pandas.testing import assert_frame_equal

import cosim
from scheduler import Schedule

pytestmark = pytest.mark.slow

QUICK = {"overrides": SHORT | {"traffic.step_s": 0.5}, "schedulers": ["noncoop", "msrs"]}


@pytest.fixture(scope="module")
def plain():
    return cosim.run("highway_2way", **QUICK)


def sumos():
    return [child for child in psutil.Process().children(recursive=True) if child.name() == "sumo"]


class Diary:
    def __init__(self):
        self.events = []

    def __call__(self, traci, time_s):
        self.events.append(time_s)

    def observe(self, outcomes):
        self.events.append({name: one.realized_bits.sum() for name, one in outcomes.items()})


def test_an_idle_controller_changes_nothing_and_hears_each_period_before_its_last_step(plain):
    run = cosim.run("highway_2way", **QUICK, controller=(diary := Diary()))
    assert_frame_equal(run.vehicles, plain.vehicles)
    assert_frame_equal(run.summary, plain.summary)
    expected = []
    for time_s in np.arange(0, 44.1, 0.5):
        ended = plain.periods[plain.periods.time_s == time_s - 8]
        expected += [dict(zip(ended.scheduler, ended.realized_bits, strict=True))] * bool(len(ended)) + [time_s]
    assert diary.events == expected
    assert "TCP port" in run.info["notes"][0]
    assert run.scenario["controller"] == "Diary"


def test_halting_after_two_periods_changes_only_the_third(plain):
    class Halt(Diary):
        def __call__(self, given, time_s):
            assert given is traci
            for name in traci.vehicle.getIDList() if len(self.events) == 2 else ():
                traci.vehicle.setSpeed(name, np.float32(0))

    periods = cosim.run("highway_2way", **QUICK, controller=Halt).periods
    assert_frame_equal(periods[:4], plain.periods[:4])
    assert (periods.realized_bits[4:] != plain.periods.realized_bits[4:]).all()
    assert periods.prediction_error_m[4] > 50


EXISTING_CODE = """
import numpy as np
import traci
import traci.constants as tc

class Traffic:
    def __init__(self, every_s):
        self.every_s, self.listened = every_s, []

    def __call__(self, _, time_s):
        if time_s == 0:
            traci.route.add("r", ["A1B1", "B1C1"])
            red = traci.trafficlight.Phase(999, "r" * len(traci.trafficlight.getRedYellowGreenState("B1")))
            traci.trafficlight.setProgramLogic("B1", traci.trafficlight.Logic("mine", 0, 0, [red]))
            traci.simulation.subscribe([tc.VAR_TIME])
        assert traci.simulation.getSubscriptionResults()[tc.VAR_TIME] == time_s + 1
        if time_s in (3, 3 + self.every_s):
            traci.vehicle.add(f"v{time_s:g}", "r", departSpeed=np.float64(10))
        if time_s == 5:
            traci.vehicle.subscribe("v3", [tc.VAR_SPEED])
            traci.vehicle.subscribeContext("v3", tc.CMD_GET_VEHICLE_VARIABLE, np.int64(50), [tc.VAR_SPEED])
        if 5 <= time_s < 43:
            assert traci.vehicle.getAllSubscriptionResults().keys() == {"v3"}
            assert traci.vehicle.getSubscriptionResults("v3") == {tc.VAR_SPEED: traci.vehicle.getSpeed("v3")}
        if time_s == 43:
            assert traci.vehicle.getSpeed("v3") == 0
            traci.vehicle.unsubscribeContext("v3", tc.CMD_GET_VEHICLE_VARIABLE, 50)  # Or SUMO itself would quit.
            traci.vehicle.remove("v3")
        if time_s == 60:
            traci.vehicle.remove("v10")
"""


def test_existing_traci_code_works_on_a_configuration_with_no_demand():
    sumo("netgenerate", "--grid", "--grid.number", 3, "--grid.length", 200, "--tls.set", "B1", "-o", "net.xml")
    Path("c.sumocfg").write_text('<configuration><net-file value="net.xml"/></configuration>')
    Path("mine.py").write_text(EXISTING_CODE)
    words = ["--scenario", "c.sumocfg", "--station", "190,190", "--schedulers", "msrs", "--no-report"]
    assert "--controller" in cli(*words, status=2).stderr
    words += ["--controller", "mine.py:Traffic", "--set", "params.Traffic.every_s=7"]
    cli(*words, "--out", "out", env=os.environ | {"LIBSUMO_AS_TRACI": "1"})
    active_s = cosim.load("out").vehicles.groupby("vehicle").active_s.sum()
    assert active_s.to_dict() == {"v3": 43 - 8, "v10": 56 - 16}
    assert "--controller FILE.py:Traffic" in cli("--scenario", "out/scenario.toml", status=2).stderr


@pytest.mark.parametrize("where", ["__call__", "observe"])
def test_a_failure_shows_the_users_line_keeps_finished_periods_and_leaves_no_sumo(where):
    class Broken:
        def __call__(self, traci, time_s):
            if time_s == 36 and where == "__call__":
                traci.vehicle.setSpeed("nobody", 0)

        def observe(self, outcomes):
            if outcomes["msrs"].time_s == 28 and where == "observe":
                outcomes["nobody"]

    with pytest.raises(cosim.RunError, match=rf"(?s)controller 'Broken' failed .* in {where}\n.*nobody") as caught:
        cosim.run("highway_2way", **QUICK, controller=Broken, out="out", report=False)
    assert f"{ROOT}/cosim/" not in str(caught.value)
    assert (cosim.load("out").info["status"], cosim.load("out").info["periods"]) == ("failed", 2)
    assert not sumos()
    assert not traci.isLoaded()


@pytest.mark.parametrize(
    ("verb", "act"),
    [
        ("step", lambda: traci.simulationStep()),
        ("reload", lambda: traci.load(["-c", "other.sumocfg"])),
        ("reload", lambda: traci.simulation.loadState("state.xml")),
        ("close", lambda: traci.close()),
    ],
)
def test_a_controller_must_leave_the_stepping_to_cosim(verb, act):
    def stubborn(traci, time_s):
        try:
            act()
        except Exception:
            return

    with pytest.raises(cosim.RunError, match=f"must not {verb} the simulation"):
        cosim.run("highway_2way", **QUICK, controller=stubborn)
    assert not sumos()


def test_a_sumo_that_dies_is_reported():
    def killer(traci, time_s):
        if time_s == 3:
            sumos()[0].kill()

    with pytest.raises(cosim.RunError, match="killed by SIGKILL"):
        cosim.run("highway_2way", **QUICK, controller=killer)


def test_two_simulations_each_steer_their_own_sumo(plain):
    def limit(mps):
        return lambda _, time_s: traci.vehicletype.setMaxSpeed("car", mps) if time_s == 10 else None

    with (
        cosim.Simulation("highway_2way", **QUICK, controller=limit(5)) as slow,
        cosim.Simulation("highway_2way", **QUICK, controller=lambda *_: traci.simulation.getTime()) as idle,
    ):
        for _ in zip(slow, idle, strict=True):
            for simulation in (slow, idle):
                simulation.step(Schedule())
    assert_frame_equal(idle.result().summary[:2], plain.summary)
    assert slow.result().summary.mean_speed_mps[0] < 10


def test_in_a_sweep_each_run_has_its_own_controller_and_traffic():
    keys = SHORT | {"traffic.step_s": 1, "demand.rate_mbps": 6}
    options = {"schedulers": "noncoop", "controller": f"{ROOT}/examples/linger.py:Linger"}
    study = cosim.sweep("highway_2way", overrides=keys, vary={"params.Linger.speed_mps": [10, 20]}, seeds=1, **options)
    alone = cosim.run("highway_2way", overrides=keys | {"params.Linger.speed_mps": 20}, **options)
    assert study.runs.realized_bits[1] == alone.summary.realized_bits[0] != study.runs.realized_bits[0]


def test_bad_combinations_are_refused_before_anything_is_written():
    Path("mine.py").write_text(
        "def idle(traci, time_s): pass\ndef short(traci): pass\n"
        "class Ear:\n  def __call__(self, traci, time_s): pass\n  def observe(self, outcomes): pass"
    )
    highway = ["--scenario", "highway_2way", *sets(SHORT)]
    for words, message in [
        ([*ON_TRACE, "--controller", "mine.py:idle"], 'steers a live SUMO, and this traffic is "trace"'),
        ([*highway, "--controller", "mine.py:short"], "called with (traci, time_s)"),
        ([*highway, "--controller", "mine.py:idle", "--set", "params.idle.x=1"], "unknown key params.idle.x"),
        ([*highway, "--controller", "mine.py:Ear", "--set", "period_s=2.25"], "Try period_s = 2.2"),
    ]:
        assert message in cli(*words, "--out", "out", status=2).stderr
        assert not list(Path().glob("out/*"))
    cli(*highway, "--controller", "mine.py:idle", "--set", "period_s=2.25", "--out", "out", "--no-report")
    assert json.loads(Path("out/run.json").read_text())["periods"] == 10


@pytest.mark.parametrize("scenario", ["highway_2way", "a b,c/c.sumocfg"])
def test_a_controller_can_save_sumos_state(scenario):
    def save(traci, time_s):
        for path in ("here.xml", Path("there.xml").resolve()) if time_s == 3 else ():
            traci.simulation.saveState(str(path))

    shutil.copytree(ROOT / "tests/cases/lane-length", "a b,c")
    cosim.run(scenario, overrides={"start_s": 0, "duration_s": 16, "cell.stations_m": [[0, 0]]}, controller=save)
    assert all("<snapshot" in Path(name).read_text() for name in ("here.xml", "there.xml"))


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_sumo_ends_with_its_parent_even_before_they_are_connected(number):
    script = """
import time, cosim, cosim.traffic.sumo.live as live
live.connect_when_loaded = lambda *_: time.sleep(60)
cosim.run("highway_sparse", controller=lambda traci, time_s: None)
"""
    parent = psutil.Popen([sys.executable, "-c", script])
    wait_until(lambda: "sumo" in [child.name() for child in parent.children(recursive=True)])
    children = parent.children(recursive=True)
    parent.send_signal(number)
    parent.wait()
    wait_until(lambda: all_gone(children), 10)
