"""Joining a real SUMO, beside a real second client."""

import json
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from helpers import cli, sets, start, sumo, wait_until
from pandas.testing import assert_frame_equal

import cosim
from cosim.plugins.code import Code
from cosim.scenario.job import prepare
from cosim.sumo_install import sumo_binary, sumo_environment
from cosim.traffic.sources import open_traffic
from cosim.traffic.sumo.connection import with_free_port

pytestmark = pytest.mark.slow

KEYS = {
    "cell.stations_m": [[450, -20]],
    "cell.radius_m": 300,
    "start_s": 40,
    "duration_s": 24,
    "radio.preset": "fitted",
}
OTHER_CLIENT = """
import os, sys, time, traci
def pause(name):
    while os.path.exists(name):
        time.sleep(0.01)
pause("before_joining")
traci.init(int(sys.argv[1]), host="127.0.0.1")
traci.setOrder(int(sys.argv[2]))
while (now := traci.simulation.getTime()) < 100:
    if now == 58:
        pause("at_58")
        if os.path.exists("rewind"):
            traci.simulation.loadState("state.xml")
            os.remove("rewind")
        if os.path.exists("drop"):
            os._exit(0)
    if now == 10:
        traci.simulation.saveState("state.xml")
    traci.simulationStep()
traci.close()
print("finished")
"""


@pytest.fixture
def shared_sumo():
    """Starts SUMO and the other client. Gives cosim's keys, and a check that the other client got to its end."""
    sumo("netgenerate", "--grid", "--grid.number", 2, "--grid.length", 900, "-o", "net.xml")
    Path("r.xml").write_text('<routes><flow id="f" from="A0B0" to="A0B0" end="200" period="3"/></routes>')
    Path("c.sumocfg").write_text(
        '<configuration><net-file value="net.xml"/><route-files value="r.xml"/><seed value="7"/></configuration>'
    )
    processes = []

    def begin(order=1, *options):
        command, port = with_free_port([sumo_binary("sumo"), "-c", "c.sumocfg", "--no-step-log", *options])
        processes.append(server := psutil.Popen([*command[:-1], "2"], env=sumo_environment()))
        wait_until(server.net_connections)
        other = subprocess.Popen([sys.executable, "-c", OTHER_CLIENT, str(port), str(order)], stdout=subprocess.PIPE)
        processes.append(other)
        wait_until(lambda: Path("before_joining").exists() or len(server.net_connections()) == 2)
        keys = KEYS | {"traffic.kind": "attach", "traffic.port": port}
        return keys, lambda: b"finished" in other.communicate(timeout=60)[0] and server.wait(60) == 0

    yield begin
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()
        process.communicate()


@pytest.mark.parametrize("order", [1, 3])
def test_the_figures_equal_those_of_the_configuration_run_by_cosim(shared_sumo, order):
    keys, other_finishes = shared_sumo(order)
    Path("attach.toml").write_text('[traffic]\nkind = "attach"')
    attached, own = cosim.run("attach.toml", overrides=keys), cosim.run("c.sumocfg", overrides=KEYS)
    assert other_finishes()
    assert_frame_equal(attached.vehicles, own.vehicles)
    assert_frame_equal(attached.summary, own.summary)


def test_its_buildings_block_links_as_those_of_the_configuration_do(shared_sumo):
    house = '<poly id="h" type="building" shape="380,-15 520,-15 520,-8 380,-8 380,-15"/>'
    Path("house.xml").write_text(f"<additional>{house}</additional>")
    keys, _ = shared_sumo(1, "--additional-files", "house.xml")
    Path("attach.toml").write_text('[traffic]\nkind = "attach"')
    attached = cosim.run("attach.toml", overrides=keys, schedulers=["noncoop"])
    own = cosim.run("c.sumocfg", overrides=KEYS | {"buildings.file": "house.xml"}, schedulers=["noncoop"])
    assert_frame_equal(attached.summary, own.summary)
    assert any("Buildings from house.xml block links" in note for note in attached.info["notes"])


@pytest.mark.parametrize(("pause", "periods"), [("before_joining", None), ("at_58", 2)])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_the_other_client_carries_on_when_cosim_is_stopped_while_it_waits(shared_sumo, pause, periods, number):
    Path(pause).touch()
    keys, other_finishes = shared_sumo()
    process = start("--scenario", "highway_2way", *sets(keys), "--out", "out", "--quiet")
    if periods:
        manifest = Path("out/run.json")
        wait_until(lambda: manifest.exists() and json.loads(manifest.read_text())["periods"] == periods)
    else:
        assert "All its --num-clients must join" in process.stderr.readline()
    process.send_signal(number)
    process.communicate(timeout=60)
    Path(pause).unlink()
    assert other_finishes()


def test_the_other_client_carries_on_after_each_kind_of_error(shared_sumo):
    def closer(traci, time_s):
        traci.close()

    for change, options, message in [
        ({"traffic.order": 1}, {}, "refused traffic.order = 1"),
        ({"cell.stations_m": [[9000, 0]]}, {}, "no vehicle comes within"),
        ({}, {"schedulers": [lambda problem: 1 / 0]}, "ZeroDivisionError"),
        ({}, {"controller": closer}, "must not close"),
    ]:
        keys, other_finishes = shared_sumo()
        with pytest.raises((cosim.InputError, cosim.RunError), match=message):
            cosim.run("highway_2way", overrides=keys | change, **options)
        assert other_finishes()


@pytest.mark.parametrize(("trouble", "message"), [("rewind", "time jumped"), ("drop", "without traci.close")])
def test_trouble_from_the_other_client_keeps_the_finished_periods(shared_sumo, trouble, message):
    Path(trouble).touch()
    keys, _ = shared_sumo()
    with pytest.raises(cosim.RunError, match=message):
        cosim.run("highway_2way", overrides=keys, out="out")
    assert cosim.load("out").info["periods"] == 2


def test_refusals():
    words = ["--scenario", "highway_2way", *sets(KEYS | {"traffic.kind": "attach"})]
    assert "nothing listens" in cli(*words, "--set", f"traffic.port={with_free_port([])[1]}", status=2).stderr
    assert 'cannot use traffic.kind = "attach"' in cli("sweep", *words, status=2).stderr


def test_a_mesoscopic_sumo_whose_vehicles_hop_is_refused(shared_sumo):
    keys, finishes = shared_sumo(1, "--mesosim")
    with pytest.raises(cosim.InputError, match="--meso-interpolate-pos"):
        cosim.run("highway_2way", overrides=keys)
    assert finishes()


@pytest.mark.parametrize("is_the_same_network", [True, False])
def test_only_the_network_that_sumo_loaded_is_found(shared_sumo, monkeypatch, is_the_same_network):
    keys, other_finishes = shared_sumo()
    if not is_the_same_network:
        Path("elsewhere").mkdir()
        monkeypatch.chdir("elsewhere")
        sumo("netgenerate", "--grid", "--grid.number", 2, "--grid.length", 500, "-o", "net.xml")
    with open_traffic(prepare("highway_2way", keys, Code()).scenario) as traffic:
        assert traffic.net_file == (Path("net.xml").absolute() if is_the_same_network else None)
    assert other_finishes()
