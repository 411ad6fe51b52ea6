import json
import os
import select
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from helpers import COSIM, ON_TRACE, TRACE, cli

from scheduler import SCHEDULERS


def test_a_run_prints_a_table_within_80_columns_and_makes_a_new_folder():
    done = cli(*ON_TRACE, "--schedulers", ",".join(SCHEDULERS), "--no-report")
    assert max(map(len, done.stdout.splitlines())) <= 80
    assert all(f"\n{name} " in done.stdout for name in SCHEDULERS)
    assert "calibration" in done.stdout
    assert "departure" in done.stdout
    assert "positions in m" in done.stderr
    (folder,) = Path("runs").iterdir()
    assert json.loads((folder / "run.json").read_text())["status"] == "complete"


def test_list_check_and_help_load_nothing_heavy():
    probe = "import sys, atexit; atexit.register(lambda: print(*sys.modules, file=sys.stderr)); import cosim.__main__"
    for arguments in (["--help"], ["list"], ["check", "--scenario", "highway_dense", "--seed", "4"]):
        done = subprocess.run([sys.executable, "-c", probe, *arguments], capture_output=True, text=True, check=True)
        assert not {"scipy", "pandas", "matplotlib", "libsumo"} & set(done.stderr.split())
    resolved = tomllib.loads(done.stdout)
    assert (resolved["seed"], resolved["traffic"]["density_veh_per_km"]) == (4, 200)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "name a scenario"),
        (["--scenario", "highway_2wya"], "Did you mean highway_2way?"),
        (["--scenario", "highway_2way", "--set", "[/x]=1"], "unknown key [/x]"),
        (["--scenario", "highway_2way", "--set", "period_s"], "KEY=VALUE"),
        (["--scenario", "highway_2way", "--station", "1"], "two numbers"),
        (["--scenario", "highway_2way", "--schedulers", "mine.py"], "mine.py:NAME"),
        (["--scenario", "highway_2way", "--scenario", "highway_dense"], "sweep"),
        (["--seed", "0", "check", "--scenario", "highway_2way"], "options go after the command"),
        (["--scenario", TRACE, "--station", "0,9000"], "busy spot"),
        (["check", "--scenario", TRACE], "busy spot"),
        ([*ON_TRACE, "--gui"], "--gui shows live SUMO"),
        (["report", "nowhere"], "no run.json"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing(arguments, message):
    done = cli(*arguments, status=2)
    (error,) = [line for line in done.stderr.splitlines() if not line.startswith("Loading")]
    assert message in error
    assert not done.stdout
    assert not list(Path().glob("runs/*"))


def test_only_debug_shows_a_traceback():
    assert "Traceback" in cli("--scenario", "nope", "--debug", status=2).stderr


def test_a_users_scheduler_py_is_pointed_out():
    Path("scheduler.py").write_text("from scheduler import Schedule")
    assert "hides cosim's own package" in cli(*ON_TRACE, status=2).stderr


def test_closed_pipes_lose_nothing():
    reader, writer = os.pipe()
    os.close(reader)
    command = [*COSIM, *map(str, ON_TRACE), "--no-report", "--out", "out"]
    assert subprocess.run(command, stdout=writer, stderr=writer, stdin=subprocess.DEVNULL, check=False).returncode == 0
    assert json.loads(Path("out/run.json").read_text())["status"] == "complete"


def test_a_terminal_gets_a_progress_bar():
    pty = pytest.importorskip("pty")
    screen, terminal = pty.openpty()
    command = [*COSIM, *map(str, ON_TRACE), "--no-report"]
    process = subprocess.Popen(command, stderr=terminal, stdout=subprocess.DEVNULL, env=os.environ | {"TERM": "xterm"})
    shown = b""
    # It is read as it comes, since a full terminal would block the command.
    while process.poll() is None or select.select([screen], [], [], 0.1)[0]:
        if select.select([screen], [], [], 0.1)[0]:
            shown += os.read(screen, 4096)
    assert process.returncode == 0
    assert b"3/3" in shown
