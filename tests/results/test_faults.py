"""However a run stops, its finished periods are whole, `run.json` says why, and no process is left."""

import errno
import json
import os
import resource
import shutil
import signal
import subprocess
from pathlib import Path

import pandas as pd
import psutil
import pytest
from helpers import COSIM, ON_TRACE, SHORT, all_gone, cli, replay, sets, start, wait_until
from pandas.testing import assert_frame_equal

import cosim
from cosim.processes.signals import uninterrupted
from scheduler import Schedule

pytestmark = pytest.mark.slow

LONG = ["--scenario", "highway_2way", *sets(SHORT | {"duration_s": 100_000}), "--no-report", "--out", "out"]


def manifest():
    return json.loads(Path("out/run.json").read_text())


def running(*more):
    process = start(*LONG, *more)
    wait_until(lambda: Path("out/run.json").exists() and manifest()["periods"] >= 2)
    return process, psutil.Process(process.pid).children(recursive=True)


def assert_whole(status):
    run = cosim.load("out")
    assert run.info["status"] == status
    assert len(run.periods) == 5 * run.info["periods"] > 0
    assert run.summary.realized_bits.sum() == run.periods.realized_bits.sum() == run.vehicles.realized_bits.sum()
    if status != "running":
        assert len(pd.read_csv("out/vehicles.csv")) == len(run.vehicles)


@pytest.mark.parametrize(("number", "connection"), [(signal.SIGINT, "libsumo"), (signal.SIGTERM, "socket")])
def test_interrupted(number, connection):
    process, children = running("--set", f"traffic.connection={connection}")
    process.send_signal(number)
    errors = process.communicate(timeout=30)[1]
    assert "Traceback" not in errors and "python -m cosim report out" in errors
    assert process.returncode == 130
    assert_whole("interrupted")
    wait_until(lambda: all_gone(children), 5)


@pytest.mark.parametrize("connection", ["libsumo", "socket"])
def test_sumo_dies(connection):
    process, children = running("--set", f"traffic.connection={connection}")
    children[-1].kill()
    assert "killed" in process.communicate(timeout=30)[1]
    assert process.returncode == 1
    assert_whole("failed")
    assert "SUMO" in manifest()["error"]
    wait_until(lambda: all_gone(children), 5)


@pytest.mark.parametrize("connection", ["libsumo", "socket"])
def test_killed_outright_after_a_second_run_was_turned_away(connection):
    process, children = running("--set", f"traffic.connection={connection}")
    assert "in use" in cli(*ON_TRACE, "--out", "out", "--overwrite", status=2).stderr
    process.kill()
    process.communicate()
    wait_until(lambda: all_gone(children), 10)
    with open("out/vehicles.csv", "ab") as file:
        file.write(b'99999,1,0,msrs,"torn \xc3')
    assert_whole("running")
    cli(*ON_TRACE, "--out", "out", "--overwrite", "--no-report")


def test_the_summary_of_a_killed_run_is_the_one_it_would_have_written():
    expected = replay(out="out").summary
    Path("out/run.json").write_text(json.dumps(manifest() | {"status": "running"}))
    Path("out/summary.csv").unlink()
    assert_frame_equal(cosim.load("out").summary, expected)


def test_a_file_that_cannot_grow():
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (150_000, 150_000))

    assert "File too large" in cli(*LONG, status=1, preexec_fn=limit).stderr
    assert_whole("failed")


def on_small_disk(options, *arguments):
    """Run a command with its folder on a disk of its own, and copy that folder to `out`."""
    os.mkdir("disk")
    mount = f"mount -t tmpfs -o {options} none disk"
    if not shutil.which("unshare") or subprocess.run(["unshare", "-rm", "sh", "-c", mount], check=False).returncode:
        pytest.skip("needs a mount namespace for a small disk")
    script = f'{mount}; "$@"; status=$?; cp -r disk/out out; exit $status'
    command = ["unshare", "-rm", "sh", "-c", script, "sh", *COSIM, *map(str, arguments), "--out", "disk/out"]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)


@pytest.mark.parametrize(
    ("options", "status", "message", "kept"),
    [("size=400k", 1, "No space left", True), ("size=40k", 1, "No space left", False), ("ro", 2, "Read-only", False)],
)
def test_a_full_or_read_only_disk(options, status, message, kept):
    done = on_small_disk(options, *LONG[:-2])
    assert (done.returncode, message in done.stderr, "What had finished" in done.stderr) == (status, True, kept)
    if kept:
        assert_whole("failed")


def test_a_sweep_on_a_full_disk_says_that_it_failed():
    vary = "radio.v2v.power_dbm=" + ",".join(map(str, range(12)))
    assert (
        on_small_disk(
            "size=104k", "sweep", *ON_TRACE, "--schedulers", "noncoop", "--vary", vary, "--seeds", 1
        ).returncode
        == 1
    )
    study = cosim.load("out")
    assert (study.info["status"], "No space" in study.info["error"], 0 < len(study.runs) < 12) == ("failed", True, True)


def test_a_request_to_stop_that_python_drops_is_repeated():
    Path("mine.py").write_text(
        "import signal, time\n"
        "class Finalized:\n"
        "    def __del__(self):\n"
        "        signal.raise_signal(signal.SIGTERM)\n"
        "def mine(problem):\n"
        "    Finalized()\n"
        "    for _ in range(3000):\n"
        "        time.sleep(0.01)\n"
    )
    assert "Traceback" not in cli(*ON_TRACE, "--schedulers", "mine.py:mine", status=130).stderr


def test_a_running_folder_has_its_warnings():
    def peeks(problem):
        if problem.time_s:
            assert "recorded stretch" in " ".join(manifest()["warnings"])
        return Schedule()

    assert replay(schedulers=[peeks], out="out", cell__radius_m=5000).info["periods"] == 3


@pytest.mark.parametrize("refusal", [NotImplementedError(), OSError(errno.ENOLCK, "No locks available")])
def test_a_file_system_with_no_locks(refusal, monkeypatch):
    def refuse(*_):
        raise refusal

    monkeypatch.setattr("filelock.FileLock.acquire", refuse)
    assert replay(out="out").info["status"] == "complete"


def test_a_file_that_a_reader_holds_is_replaced_when_it_is_free(monkeypatch):
    refusals, replace = [PermissionError(errno.EACCES, "in use")] * 2, Path.replace

    def as_on_windows(path, target):
        if refusals:
            raise refusals.pop()
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    assert replay(out="out").info["status"] == "complete"


def test_an_interrupt_waits_until_a_piece_of_writing_is_whole(request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell's background job ignores it.
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    written = []
    with pytest.raises(KeyboardInterrupt), uninterrupted():
        signal.raise_signal(signal.SIGINT)
        written.append("the rest")
    assert written == ["the rest"]


def test_a_placement_names_the_temporary_file_that_cannot_grow():
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2_000, 2_000))

    words = ["place", *ON_TRACE, "--schedulers", "noncoop", "--stations", 1, "--jobs", 1]
    said = " ".join(cli(*words, status=1, preexec_fn=limit).stderr.split())
    assert "traffic: File too large" in said
    assert "TMPDIR" in said
