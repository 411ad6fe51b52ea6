import os
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
import warm_cli

import cosim
from cosim.sumo_install import sumo_binary, sumo_environment
from scheduler import Problem, Radio
from scheduler.links import Links

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests" / "reference"
TRACE = REFERENCE / "trace.csv"
SHARED = Path(os.environ.get("COSIM_TEST_DATA", ROOT.parent / "shared" / "data"))
# Most tests use the paper's radio, for which there are independent values.
STATION = {"cell.stations_m": [[0, -27]], "radio.preset": "fitted", "traffic.track_end": "vanish"}
FITTED = Radio.preset("fitted")
SHORT = {"traffic.density_veh_per_km": 30, "start_s": 20, "duration_s": 24}
ON_TRACE = ("--scenario", TRACE, "--station", "0,-27", "--set", "radio.preset=fitted")
CSVS = ("summary.csv", "periods.csv", "vehicles.csv", "tracks.csv")
COSIM = (sys.executable, "-m", "cosim")

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="no third-party data; set COSIM_TEST_DATA")


def sets(overrides):
    return [word for key, value in overrides.items() for word in ("--set", f"{key}={value}")]


def cli(*arguments, status=0, **options):
    """Run the command line. With any option of `subprocess.run`, it gets a new interpreter."""
    words = list(map(str, arguments))
    if options:
        done = subprocess.run([*COSIM, *words], capture_output=True, text=True, timeout=240, **options)
    else:
        done = warm_cli.run(words, timeout_s=240)
    assert done.returncode == status, done.stderr
    return done


def start(*arguments):
    return subprocess.Popen([*COSIM, *map(str, arguments)], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)


def all_gone(processes):
    def gone(process):
        try:
            return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(gone, processes))


def sumo(program, *arguments):
    subprocess.run(
        [sumo_binary(program), *map(str, arguments)], env=sumo_environment(), check=True, capture_output=True
    )


def replay(path=TRACE, schedulers=("noncoop", "msrs"), out=None, predictor=None, **keys):
    """Run a trace. Keys are dotted with two underscores."""
    overrides = STATION | {key.replace("__", "."): value for key, value in keys.items()}
    return cosim.run(path, overrides=overrides, schedulers=schedulers, predictor=predictor, out=out, report=False)


def steady_traffic(ids=("a", "b", "c", "d", "e", "f"), step_s=0.5, until_s=17.0):
    """Vehicles at constant velocity, all near the origin at first."""
    rows = []
    for time_s in np.round(np.arange(0, until_s + 1e-9, step_s), 6):
        for n, name in enumerate(ids):
            east = n % 2 == 0
            x = (-430 + 97.25 * n if east else 440 - 83.5 * n) + (1 if east else -1) * (20 + n) * time_s
            rows.append((time_s, name, round(x, 4), -2.0 if east else 6.0, 20.0 + n, 90.0 if east else 270.0))
    return pd.DataFrame(rows, columns=["time", "id", "x", "y", "speed", "heading"])


def saved(frame, name="trace.csv", **options):
    frame.to_csv(name, index=False, **options)
    return Path(name).resolve()


def as_fcd(frame):
    steps = []
    for time_s, rows in frame.groupby("time"):
        vehicles = [
            f'<vehicle id="{r.id}" x="{r.x}" y="{r.y}" angle="{r.heading}" speed="{r.speed}"/>'
            for r in rows.itertuples()
        ]
        steps.append(
            "\n".join([f'<timestep time="{time_s}">', *vehicles, '<person id="p" x="1" y="1"/>', "</timestep>"])
        )
    return "\n".join(['<?xml version="1.0" encoding="UTF-8"?>', "<fcd-export>", *steps, "</fcd-export>\n"])


def random_snapshot(n, seed, layout="road"):
    draw = np.random.default_rng(seed)
    lane = draw.integers(0, 6, n)
    position = np.stack([draw.uniform(-500, 500, n), 17.0 + 4 * lane], axis=1)
    velocity = np.stack([draw.uniform(0, 35, n) * np.where(lane < 3, 1, -1), np.zeros(n)], axis=1)
    if layout == "plane":
        position, velocity = draw.uniform(-400, 400, (n, 2)), draw.normal(0, 10, (n, 2))
    if layout == "queue":  # Standing, and mirrored about the station, so that ties abound.
        position = np.stack(
            [75.0 * (np.arange(n) // 2 + 1) * (-1) ** np.arange(n) * 12 / max(n, 12), np.full(n, 17.0)], 1
        )
        velocity = np.zeros((n, 2))
    if layout == "heap":  # Several vehicles at one and the same place.
        position, velocity = np.round(position / 200) * 200, np.zeros((n, 2))
    return position, velocity


def fitted_problem(*arguments, **keywords):
    return Problem.from_snapshot(*arguments, radio=FITTED, **keywords)


def random_problem(n, seed, layout="road", preset="fitted", willing=1, **radio):
    can_relay = np.random.default_rng(seed + 1).random(n) < willing
    return Problem.from_snapshot(
        *random_snapshot(n, seed, layout), radio=Radio.preset(preset, **radio), can_relay=can_relay, demand_bps=1.5e6
    )


def links_with_ends(position, velocity, radio, ends_s, draws=None):
    """The links of a true scene, in which tracks end."""
    scene = Problem.from_snapshot(position, velocity, radio=radio).links.scene
    return Links(replace(scene, ends_s=ends_s, channel=scene.channel.drawn(draws)), 0)
