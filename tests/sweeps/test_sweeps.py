import json
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from helpers import ON_TRACE, SHORT, STATION, TRACE, all_gone, cli, sets, start, wait_until
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import cosim
from cosim.plugins.code import Code, load_code
from cosim.plugins.packing import pack
from cosim.results import provenance
from cosim.studies.sweeps.grid import make_grid
from cosim.studies.sweeps.tables import FILES
from scheduler import Schedule

DROPS = {"traffic.kind": "drops", "duration_s": 24}
MINE = """
import functools, os, threading, time
from scheduler import Schedule

LOCK = threading.Lock()

@functools.cache
def relay():
    from helper import RELAY
    with LOCK:
        return RELAY

class Mine:
    def __init__(self, file=None, trouble=None, pause_s=0):
        self.trouble, self.pause_s = trouble, pause_s

    def __call__(self, problem):
        print("chatter")
        time.sleep(self.pause_s)
        if self.trouble == "crash":
            os._exit(9)
        assert self.trouble != "raise"
        return Schedule([(relay(), 1)])
"""


@pytest.fixture
def mine():
    Path("code").mkdir()
    Path("code/mine.py").write_text(MINE)
    Path("code/helper.py").write_text("RELAY = 0")
    return ["sweep", "--schedulers", "msrs,code/mine.py:Mine", "--no-report"]


def manifest(folder="out"):
    return json.loads(Path(folder, "sweep.json").read_text())


def tables(folder):
    return [Path(folder, name).read_bytes() for name in FILES if name != "timings.csv"]


def test_intervals_and_paired_differences_match_scipy():
    study = cosim.sweep("highway_2way", overrides=DROPS | {"traffic.vehicles": 20}, seeds=4, seed=5, compare_to="irrs")
    assert study.runs.seed.unique().tolist() == [5, 6, 7, 8]
    gains = study.runs.pivot(index="seed", columns="scheduler", values="gain_pct")
    row = study.summary.set_index("scheduler").loc["msrs"]
    assert_allclose(
        [row.gain_pct_low, row.gain_pct_high], stats.ttest_1samp(gains.msrs, 0).confidence_interval(), rtol=1e-8
    )
    row = study.differences.query("scheduler == 'msrs' and metric == 'gain_pct'").iloc[0]
    assert_allclose([row.low, row.high], stats.ttest_rel(gains.msrs, gains.irrs).confidence_interval(), rtol=1e-8)


@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.slow
def test_runs_that_share_a_pass_equal_separate_runs(jobs):
    vary = {"period_s": [2.5, 8], "gps.delay_s": [0, 1.25], "predictor": ["constant_velocity", "kalman"]}
    study = cosim.sweep("highway_2way", overrides=SHORT, vary=vary, seeds=1, schedulers=["msrs"], jobs=jobs)
    assert "With one seed there is no interval" in study.info["warnings"][0]
    assert study.summary.gain_pct_low.isna().all()
    for index in (0, 7) if jobs == 1 else (3, 4):
        row = study.runs.iloc[[index]].reset_index(drop=True)
        alone = cosim.run(
            "highway_2way", overrides=SHORT | {key: row[key][0] for key in vary}, schedulers=["msrs"]
        ).summary
        assert_frame_equal(row[alone.columns], alone)


@pytest.mark.slow
def test_a_trace_has_no_interval_and_a_failing_point_loses_no_other(mine):
    done = cli(
        *mine, *ON_TRACE, "--vary", "params.Mine.trouble==none,raise,crash", "--seeds", 2, "--out", "out", status=1
    )
    assert "4 of 6 runs failed" in done.stderr
    assert "trouble=raise, seed 1, failed: scheduler 'Mine' failed in period 0" in done.stderr
    assert "trouble=crash, seed 2, failed: its process died" in done.stderr
    assert "does not change this traffic" in done.stderr
    assert "chatter" not in done.stdout
    study = cosim.load("out")
    assert study.runs["params.Mine.trouble"].tolist() == ["=none"] * 4
    assert study.summary.gain_pct_low.isna().all()


def test_every_point_is_validated_first():
    cli("sweep", "--scenario", "highway_2way", "--vary", "period_s=8,-1", "--out", "out", status=2)
    assert not Path("out").exists()
    for arguments in (
        {"compare_to": "hindsight"},
        {"seeds": 0},
        {"vary": {"seed": [1]}},
        {"vary": {"period_s": [1, 1]}},
    ):
        with pytest.raises(cosim.InputError):
            cosim.sweep("highway_2way", **arguments)


@pytest.mark.slow
def test_a_killed_sweep_resumes_to_the_same_bytes(mine):
    sweep = [*mine, "--scenario", "highway_2way", *sets(DROPS | {"params.Mine.pause_s": 0.1}), "--seeds", 4]
    process = start(*sweep, "--jobs", 1, "--out", "out")
    wait_until(lambda: list(Path("out").glob("runs/*.json")) and psutil.Process(process.pid).children())
    workers = psutil.Process(process.pid).children(recursive=True)
    process.kill()
    process.communicate()
    wait_until(lambda: all_gone(workers), 15)
    kept = len(cosim.load("out").runs) // 2
    cli(*sweep, "--out", "out")
    cli(*sweep, "--jobs", 3, "--out", "calm")
    assert 1 <= kept == manifest()["reused"] < 4
    assert tables("out") == tables("calm")


@pytest.mark.slow
def test_changed_inputs_are_never_mixed_with_old_results(mine):
    Path("trace.csv").write_bytes(TRACE.read_bytes())
    Path("code/weights.txt").write_text("1")
    Path("code/s.toml").write_text('extends = "../trace.csv"\n[params.Mine]\nfile = "weights.txt"\n')

    def reused():
        cli(*mine, "--scenario", "code/s.toml", "--station", "0,-27", "--seeds", 1, "--out", "out")
        return manifest()["reused"]

    assert (reused(), reused()) == (0, 1)
    changes = {
        "trace.csv": "\n",
        "code/weights.txt": "2",
        "code/mine.py": "#",
        "code/helper.py": "+2",
        "code/s.toml": "pause_s=0",
    }
    for name, more in changes.items():
        Path(name).write_bytes(Path(name).read_bytes() + more.encode())
        assert reused() == 0, name


@pytest.mark.slow
def test_a_script_with_no_main_guard_and_an_instance_that_is_copied():
    script = f"""
import sys, cosim
from scheduler import Schedule
class Once:
    calls = 0
    def __call__(self, problem):
        self.calls += 1
        return Schedule([(int(sys_relay), 1)] if self.calls == 1 else [])
sys_relay = sys.argv[1]
study = cosim.sweep({str(TRACE)!r}, overrides={STATION}, vary={{"radio.pair_setup_s": [0, 1e-9]}}, seeds=1,
                    schedulers=[Once()], out="out", report=False)
print(study.info["reused"], (study.runs.gain_pct != 0).sum())
"""
    Path("study.py").write_text(script)
    outputs = [subprocess.check_output([sys.executable, "study.py", relay], text=True) for relay in "002"]
    assert outputs == ["0 2\n", "2 2\n", "0 2\n"]


def test_a_worker_needs_none_of_the_users_files(mine):
    _, code = load_code(schedulers="code/mine.py:Mine")
    Path("packed").write_bytes(pickle.dumps(pack(code)[0]))
    shutil.rmtree("code")
    use = "mine = Unpacked(pickle.load(open('packed', 'rb'))).code.get('scheduler', 'Mine')"
    use += "\nwith mine.running(''): print(mine.target()(None).pairs)"
    script = f"import pickle; from cosim.plugins.packing import Unpacked; {use}"
    environment = os.environ | {"TMPDIR": "."}
    assert "[(0, 1)]" in subprocess.check_output([sys.executable, "-c", script], text=True, env=environment)


def test_code_that_cannot_be_copied_is_refused():
    generator = (n for n in range(9))
    with pytest.raises(cosim.InputError, match="copies your code"):
        cosim.sweep("highway_2way", schedulers=[lambda problem: Schedule([(next(generator), 10)])])


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_and_a_sweep_that_is_stopped(mine, tmp_path):
    pytest.importorskip("distributed")
    elsewhere = tmp_path / "cluster"
    elsewhere.mkdir()

    def dask(*arguments):
        loopback = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", "scheduler.json"]
        command = [sys.executable, "-m", "dask", *arguments, *loopback]
        return subprocess.Popen(command, cwd=elsewhere, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

    sweep = [*mine, "--scenario", "highway_2way", *sets(DROPS | {"params.Mine.pause_s": 0.1}), "--seeds", 4]
    cluster = [dask("scheduler", "--port", "0"), *(dask("worker", "--nthreads", "1", "--no-nanny") for _ in range(2))]
    try:
        wait_until(lambda: (elsewhere / "scheduler.json").exists() and (elsewhere / "scheduler.json").read_text())
        address = json.loads((elsewhere / "scheduler.json").read_text())["address"]
        process = start(*sweep, "--cluster", address, "--out", "out")
        wait_until(lambda: list(Path("out").glob("runs/*.json")) and psutil.Process(cluster[1].pid).children())
        cluster[1].kill()
        errors = process.communicate(timeout=120)[1]
        assert process.returncode == 0, errors

        placing = ["place", *ON_TRACE, "--schedulers", "noncoop", "--stations", 2, "--no-report"]
        cli(*placing, "--cluster", address, "--out", "placed")
        cli(*placing, "--out", "placed_here")
        assert Path("placed/layouts.csv").read_text() == Path("placed_here/layouts.csv").read_text()

        endless = start(*sweep, "--set", "params.Mine.pause_s=1000", "--cluster", address, "--out", "stopped")
        wait_until(psutil.Process(cluster[2].pid).children)
        passes = psutil.Process(cluster[2].pid).children()
        endless.terminate()
        endless.communicate(timeout=30)
        wait_until(lambda: all_gone(passes), 15)
    finally:
        for member in cluster:
            member.kill()
            member.wait()
    cli(*sweep, "--out", "local")
    assert tables("out") == tables("local")


def test_the_body_of_a_function_from_a_notebook_is_part_of_its_fingerprint():
    def fingerprint(body):
        notebook = {"__name__": "__main__", "Schedule": Schedule}
        exec(f"def mine(problem):\n    return {body}", notebook)
        return pack(load_code(schedulers=[notebook["mine"]])[1])[1]

    assert fingerprint("Schedule([(0, 1)])") == fingerprint("Schedule([(0, 1)])") != fingerprint("Schedule([(0, 2)])")


@pytest.mark.parametrize(("changed", "value"), [("versions", {"numpy": "0"}), ("own_source_hash", "edited")])
def test_runs_of_another_cosim_or_library_are_not_reused(changed, value, monkeypatch):
    def key():
        return make_grid(["highway_2way"], {}, 1, None, {}, Code()).runs[0].key

    before = key()
    assert key() == before
    monkeypatch.setattr(provenance, changed, lambda: value)
    assert key() != before


def test_an_input_that_changes_during_a_sweep_fails_its_runs():
    Path("trace.csv").write_bytes(TRACE.read_bytes())

    def meddler(problem):
        with open("trace.csv", "a") as file:
            file.write("\n")
        return Schedule()

    with pytest.raises(cosim.RunError, match=r"trace\.csv changed while the sweep ran"):
        cosim.sweep("trace.csv", overrides=STATION, schedulers=[meddler], seeds=1)


@pytest.mark.parametrize("vary", [{"cell.stations_m": [[[0, -27]], [[200, -27]]]}, {"cell.radius_m": [500, 200]}])
@pytest.mark.slow
def test_points_with_other_cells_get_their_own_members(vary):
    ((key, values),) = vary.items()
    fixed = {} if key in STATION else STATION
    study = cosim.sweep(TRACE, overrides=fixed, vary=vary, schedulers=["noncoop"], seeds=1)
    alone = [cosim.run(TRACE, overrides=fixed | {key: value}, schedulers=["noncoop"]).summary for value in values]
    assert study.runs.realized_bits.tolist() == [summary.realized_bits[0] for summary in alone]


def test_runs_on_one_pass_share_no_state_of_a_helper():
    Path("counter.py").write_text("calls = []")
    Path("first.py").write_text(
        "import counter\nfrom scheduler import Schedule\n"
        "def first(problem, unused=0):\n"
        "    counter.calls.append(1)\n"
        "    return Schedule([(0, 1)] if len(counter.calls) == 1 else [])\n"
    )
    vary = {"params.first.unused": [1, 2]}
    study = cosim.sweep(TRACE, overrides=STATION, vary=vary, schedulers="first.py:first", seeds=1, jobs=1)
    assert study.runs.gain_pct[0] == study.runs.gain_pct[1] != 0


def test_the_baseline_is_msrs_under_any_label():
    keys, code = load_code(schedulers={"first": "noncoop", "theirs": "msrs"})
    grid = make_grid(["highway_2way"], {}, 1, None, keys, code)
    assert grid.compare_to == "theirs"
    assert grid.scheduler_kinds["theirs"]["built_in"] == "msrs"


def test_a_changed_table_of_sites_is_not_resumed():
    def key(height_m):
        Path("sites.csv").write_text(f"x,y,height_m\n0,-27,{height_m}\n")
        return make_grid([TRACE], {}, 1, None, {"cell.sites": "sites.csv"}, Code()).runs[0].key

    assert key(20) == key(20) != key(30)
