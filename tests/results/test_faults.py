"""However a run stops, its finished periods are whole, `run.json` says why, and no process is left."""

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
from cosim.system.signals import uninterrupted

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
    assert "Traceback" not in process.communicate(timeout=30)[1]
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


@pytest.mark.parametrize(("options", "status", "message"), [("size=400k", 1, "No space left"), ("ro", 2, "Read-only")])
def test_a_full_or_read_only_disk(options, status, message):
    os.mkdir("disk")
    mount = f"mount -t tmpfs -o {options} none disk"
    if not shutil.which("unshare") or subprocess.run(["unshare", "-rm", "sh", "-c", mount], check=False).returncode:
        pytest.skip("needs a mount namespace for a small disk")
    script = f'{mount}; "$@"; status=$?; cp -r disk/out out; exit $status'
    command = ["unshare", "-rm", "sh", "-c", script, "sh", *COSIM, *LONG[:-1], "disk/out"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
    assert (done.returncode, message in done.stderr) == (status, True)
    if status == 1:
        assert_whole("failed")


def test_an_interrupt_waits_until_a_piece_of_writing_is_whole():
    written = []
    with pytest.raises(KeyboardInterrupt), uninterrupted():
        signal.raise_signal(signal.SIGINT)
        written.append("the rest")
    assert written == ["the rest"]
