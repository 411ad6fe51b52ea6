"""The installed cosim on Windows. `make test-windows` runs these with a Windows Python under Wine."""

import ctypes
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

pytestmark = pytest.mark.windows

TESTS = Path(__file__).parents[1]
COSIM = [sys.executable, "-m", "cosim"]
SHORT = ["--set", "start_s=0", "--set", "duration_s=16"]
# Windows' Western code page has the first word's letters, and lacks the second's.
NOT_ASCII = "Straße 東京"
PATIENCE_S = 240

OWN_SCHEDULER = '''
from pathlib import Path

from scheduler import Schedule


def first_pair(problem):
    """Fährt vorn: the file is UTF-8, which is not the system's encoding."""
    print("A scheduler may print.")
    relay = int(Path(__file__).with_name("relay.txt").read_text())
    return Schedule([(relay, 1)] if problem.n_vehicles > 1 else [])
'''
SIGNALLING_SCHEDULER = """
from pathlib import Path

from scheduler import Schedule


def touch(problem):
    if problem.time_s > 0:
        Path("under way").touch()
    return Schedule([])
"""


@pytest.fixture(autouse=True, scope="module")
def desktop():
    """Wine starts its desktop for the first program that needs one, as sumo.exe does.

    The desktop then holds that program's output open for good, and whoever reads it hangs. So we ask first.
    """
    ctypes.windll.user32.GetDesktopWindow()


@pytest.fixture(autouse=True)
def temporary_folder(tmp_path, monkeypatch):
    """Windows keeps temporary files below the user's name, which need not be ASCII either."""
    folder = tmp_path / f"Temp {NOT_ASCII}"
    folder.mkdir()
    for name in ("TMPDIR", "TEMP", "TMP"):
        monkeypatch.setenv(name, str(folder))
    monkeypatch.chdir(tmp_path)
    return folder


def cosim(*arguments, status=0):
    done = subprocess.run([*COSIM, *map(str, arguments)], capture_output=True, errors="replace", timeout=PATIENCE_S)
    assert done.returncode == status, done.stderr
    return done


def with_ctrl_c(sign, *command):
    done = subprocess.run(
        [sys.executable, Path(__file__).with_name("press_ctrl_c.py"), sign, *command],
        capture_output=True,
        errors="replace",
        timeout=PATIENCE_S,
        creationflags=subprocess.CREATE_NO_WINDOW,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout), done.stderr


def road_in(folder, name):
    """A configuration whose additional file reads one file and writes another."""
    shutil.copytree(TESTS / "cases" / "scheduled-stop", folder)
    (folder / "signs.xml").write_text('<vss><step time="0" speed="5"/></vss>')
    (folder / "more.add.xml").write_text(
        '<additional><variableSpeedSign id="slow" lanes="e_0" file="signs.xml"/>'
        '<inductionLoop id="loop" lane="e_0" pos="1" period="10" file="loop.xml"/></additional>'
    )
    (folder / name).write_text(
        '<configuration><net-file value="road.net.xml"/><route-files value="road.rou.xml"/>'
        '<additional-files value="more.add.xml"/><tripinfo-output value="trips.xml"/></configuration>'
    )
    return folder / name


def test_a_run_with_its_report(temporary_folder):
    done = cosim("--scenario", "highway_2way", *SHORT, "--out", NOT_ASCII)
    assert "proportional_fair" in done.stdout
    assert Path(NOT_ASCII, "report.html").stat().st_size > 100_000
    assert b"\r" not in Path(NOT_ASCII, "summary.csv").read_bytes()
    assert os.listdir(temporary_folder) == []


def test_a_sweep_with_a_users_file_runs_and_notices_a_changed_input(temporary_folder):
    Path(NOT_ASCII).mkdir()
    Path(NOT_ASCII, "mine.py").write_text(OWN_SCHEDULER, encoding="utf-8")
    Path(NOT_ASCII, "relay.txt").write_text("0")
    schedulers = f"noncoop,{Path(NOT_ASCII, 'mine.py').absolute()}:first_pair"
    options = ["--scenario", "highway_sparse", *SHORT, "--schedulers", schedulers, "--no-report"]
    cosim("sweep", *options, "--seeds", 2, "--out", "sweep")
    swept = pd.read_csv("sweep/sweep.csv").query("seed == 1")
    cosim(*options, "--seed", 1, "--out", "alone")
    assert swept.realized_bits.tolist() == pd.read_csv("alone/summary.csv").realized_bits.tolist()

    Path(NOT_ASCII, "relay.txt").write_text("2")
    cosim("sweep", *options, "--seeds", 1, "--out", "sweep", "--overwrite")
    again = pd.read_csv("sweep/sweep.csv")
    assert (again.realized_bits.to_numpy() == swept.realized_bits.to_numpy()).tolist() == [True, False]
    assert os.listdir(temporary_folder) == []


@pytest.mark.parametrize("how", ["libsumo", "socket", "controller"])
def test_a_configuration_whose_folder_and_name_are_not_ascii(how, temporary_folder):
    config = road_in(Path(NOT_ASCII).absolute(), f"{NOT_ASCII}.sumocfg")
    before = sorted(os.listdir(config.parent))
    Path("control.py").write_text("def watch(traci, time_s):\n    pass\n")
    way = ["--controller", "control.py:watch"] if how == "controller" else ["--set", f"traffic.connection={how}"]
    cosim("--scenario", config, "--station", "0,20", *SHORT, *way, "--no-report", "--out", "run")
    assert pd.read_csv("run/periods.csv").vehicles.min() > 0
    assert sorted(os.listdir(config.parent)) == before
    assert os.listdir(temporary_folder) == []


def test_a_map_is_imported_into_a_folder_whose_name_is_not_ascii():
    cosim("import", "cosim:town/town.osm", "--sites", "cosim:town/sites.csv", "--out", NOT_ASCII)
    cosim("--scenario", Path(NOT_ASCII, "scenario.toml"), "--set", "duration_s=8", "--no-report", "--out", "run")
    assert pd.read_csv("run/summary.csv").realized_bits.min() > 0


@pytest.mark.parametrize(
    "command", [["--set", "traffic.connection=socket"], ["sweep", "--seeds", "2"]], ids=["run", "sweep"]
)
def test_ctrl_c_stops_all_in_good_order(command, temporary_folder):
    Path("mine.py").write_text(SIGNALLING_SCHEDULER)
    options = ["--scenario", "highway_sparse", "--set", "start_s=0", "--set", "duration_s=20000", "--out", "out"]
    ending, said = with_ctrl_c("under way", *COSIM, *command, *options, "--schedulers", "mine.py:touch")
    assert (ending["status"], ending["left"]) == (130, []), said
    assert ending["started"] >= 3
    assert "Traceback" not in said
    assert "error" not in said.lower()
    assert os.listdir(temporary_folder) == []


WAITING_PARENT = """
import os
from pathlib import Path

from cosim.processes.children import python_child

with python_child(["-c", "import time; open('asleep', 'w'); time.sleep(600)"], dict(os.environ)) as child:
    try:
        child.receive()
    except KeyboardInterrupt:
        raise SystemExit(0 if child.exit_status() is None else "Ctrl-C reached the child.")
"""


def test_ctrl_c_ends_the_wait_for_a_silent_child_and_does_not_reach_it():
    ending, said = with_ctrl_c("asleep", sys.executable, "-c", WAITING_PARENT)
    assert (ending["status"], ending["left"]) == (0, []), said
