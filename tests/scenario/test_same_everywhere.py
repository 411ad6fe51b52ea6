"""Users' code means the same alone, in a sweep and beside other code."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ON_TRACE, STATION, TRACE, cli, replay

import cosim

pytestmark = pytest.mark.slow

HEAD = "from scheduler import Schedule\n"
TWO_POINTS = {"vary": {"params.mine.unused": [1, 2]}, "overrides": STATION, "seeds": 1, "report": False}


def write(name, text):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(text)


def relays(run):
    return run.vehicles.query("role == 'relay' and period == 0").vehicle.tolist()


@pytest.mark.parametrize("early", ["import helper", ""])
def test_each_folder_has_its_own_helper(early, monkeypatch):
    for folder, relay in (("a", 0), ("b", 2), (".", 3)):
        write(f"{folder}/helper.py", f"RELAY = {relay}")
        body = "def mine(problem):\n    import helper\n    return Schedule([(helper.RELAY, 1)])"
        write(f"{folder}/mine.py", f"{HEAD}{early}\n{body}")
    monkeypatch.syspath_prepend(Path.cwd())
    callers = __import__("helper")
    try:
        both = replay(schedulers={"a": "a/mine.py:mine", "b": "b/mine.py:mine"})
        ids = both.vehicles.vehicle
        assert relays(both) == [ids[0], ids[2]]
        write("b/helper.py", "RELAY = 4")
        assert relays(replay(schedulers="b/mine.py:mine")) == [ids[4]]
        assert sys.modules["helper"] is callers
    finally:
        del sys.modules["helper"]


def test_a_helper_that_is_loaded_by_name_is_watched_when_a_sweep_resumes():
    body = "def mine(problem):\n    return Schedule([(importlib.import_module('hel' + 'per').RELAY, 1)])"
    write("mine.py", f"{HEAD}import importlib\n{body}")

    def sweep():
        study = cosim.sweep(TRACE, overrides=STATION, schedulers="mine.py:mine", seeds=1, out="out", report=False)
        return study.info["reused"], study.runs.realized_bits[0]

    write("helper.py", "RELAY = 0")
    _, before = sweep()
    write("unrelated.py", "")
    assert sweep() == (1, before)
    write("helper.py", "RELAY = 2")
    assert sweep() == (0, replay(schedulers="mine.py:mine").summary.realized_bits[0])
    assert {"pandas", "pyproj"} <= set(json.loads(Path("out/sweep.json").read_text())["versions"])


SEEDED = (
    HEAD
    + """
import numpy as np
np.random.seed(0)

def mine(problem, unused=0):
    return Schedule([np.random.permutation(problem.n_vehicles)[:2]])
"""
)


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_point_equals_the_run_alone_when_the_code_seeds_numpy(jobs):
    write("mine.py", SEEDED)
    study = cosim.sweep(TRACE, schedulers="mine.py:mine", jobs=jobs, **TWO_POINTS)
    assert study.runs.realized_bits.tolist() == [replay(schedulers="mine.py:mine").summary.realized_bits[0]] * 2


POOL = (
    HEAD
    + """
import multiprocessing

def double(number):
    return 2 * number

def mine(problem, unused=0, method="fork"):
    with multiprocessing.get_context(method).Pool(1) as pool:
        return Schedule([pool.map(double, [0, 1])])
"""
)


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_a_pool_works_on_the_command_line_and_in_a_sweep(method):
    write("code/mine.py", POOL)
    options = [*ON_TRACE, "--schedulers", "code/mine.py:mine", "--set", f"params.mine.method={method}"]
    options += ["--set", "duration_s=8", "--no-report"]
    cli(*options, "--out", "alone", stdin=subprocess.DEVNULL)
    cli("sweep", *options, "--seeds", 1, "--out", "sweep")
    assert cosim.load("sweep").runs.realized_bits[0] == cosim.load("alone").summary.realized_bits[0]


def test_functions_imported_by_a_script_keep_their_pool_and_their_seed_in_a_sweep():
    write("pooled.py", POOL)
    write("seeded.py", SEEDED)
    script = f"""
import cosim, pooled, seeded
arguments = dict(overrides={STATION}, schedulers={{"a": pooled.mine, "b": seeded.mine}})
study = cosim.sweep({str(TRACE)!r}, seeds=1, **arguments)
assert study.runs.realized_bits.tolist() == cosim.run({str(TRACE)!r}, **arguments).summary.realized_bits.tolist()
assert "global random generator" in study.info["notes"][-1]
"""
    assert subprocess.run([sys.executable, "-c", script], timeout=100, check=False).returncode == 0


def test_code_that_changes_the_working_folder_keeps_it_to_itself():
    write("elsewhere/relay.txt", "2")
    body = "def mine(problem):\n    return Schedule([(int(open('relay.txt').read()), 1)])"
    write("mine.py", f"{HEAD}import os\nos.chdir('elsewhere')\n{body}")
    here, expected = Path.cwd(), replay(schedulers="mine.py:mine", out="out").summary.realized_bits[0]
    assert Path.cwd() == here
    assert cosim.load("out").summary.realized_bits[0] == expected


READERS = {
    "by its own name": "int(open('data/relay.txt').read())",
    "if it is there": "len(glob.glob('data/*'))",
    "in a named folder, through another program": "int(subprocess.check_output(['cat', folder + '/relay.txt']))",
}


@pytest.mark.parametrize("reader", READERS)
def test_a_sweep_does_not_reuse_runs_whose_data_has_changed(reader):
    body = f"open('log.txt', 'a').write('x')\n    return Schedule([({READERS[reader]} + 2, 1)])"
    write("mine.py", f"{HEAD}import glob, subprocess\ndef mine(problem, folder=None):\n    {body}")
    keys = STATION | ({"params.mine.folder": "data"} if "folder" in reader else {})

    def sweep():
        study = cosim.sweep(TRACE, overrides=keys, schedulers="mine.py:mine", seeds=1, out="out", report=False)
        return study.info["reused"], study.runs.realized_bits[0]

    write("data/relay.txt", "0")
    _, before = sweep()
    assert sweep() == (1, before)
    write("data/relay.txt", "2")
    write("data/more.txt", "")
    after = replay(schedulers="mine.py:mine", **keys).summary.realized_bits[0]
    assert sweep() == (0, after)
    assert after != before
