"""Live SUMO traffic, read from a child process."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from cosim.errors import InputError
from cosim.scenario.schema import Cell
from cosim.scenario.sumo_config import read_config
from cosim.system.children import ChildEndedError, python_child
from cosim.system.sumo_install import sumo_binary, sumo_environment
from cosim.traffic.periods.tracking import reach_m
from cosim.traffic.source import Batch, Frames, Request, Traffic
from cosim.traffic.sumo.log import failure

LOG_FILE = "sumo.log"
_CHILD = Path(__file__).with_name("traci_child.py")
# The report draws the road this far beyond the cell.
_ROAD_MARGIN_M = 400.0
# Parked vehicles stand up to about this far from their lane.
_ROADSIDE_M = 50.0
_LOG_TAIL_BYTES = 1 << 16


@contextmanager
def open_live(config: Path, seed: int, cell: Cell, use_socket: bool, gui: bool, scratch: Path) -> Iterator[Traffic]:
    """Run a configuration as it is, but with this seed, and with all that it writes sent to `scratch`."""
    if gui and sys.platform == "linux" and not os.environ.get("DISPLAY"):
        raise InputError("--gui needs a display, and DISPLAY is not set. Leave it out, and open report.html.")
    log_path, loaded = scratch / LOG_FILE, False

    def died(status: int | None) -> Exception:
        with log_path.open("rb") as log:
            log.seek(max(0, log_path.stat().st_size - _LOG_TAIL_BYTES))
            text = log.read().decode(errors="replace")
        what = "SUMO stopped in mid-run" if loaded else f"{config}: SUMO could not load it"
        return failure(what, text, status, loading=not loaded)

    def batches(request: Request) -> Iterator[Batch]:
        nonlocal loaded
        oldest_s = max(lag_s for clock in request.clocks for lag_s in clock.lags_s)
        member_reach_m = request.radius_m + float(reach_m(step_s))
        wanted = {
            "stations_m": request.stations_m,
            "clocks": [tuple(clock) for clock in request.clocks],
            "member_reach_m": member_reach_m,
            "state_reach_m": member_reach_m + float(reach_m(oldest_s)),
        }
        try:
            child.send(wanted)
            loaded = True
            while (message := child.receive()) is not None:
                yield _unpack(message)
        except ChildEndedError:
            raise died(child.exit_status()) from None

    with (
        log_path.open("wb") as log,
        python_child([str(_CHILD)], sumo_environment(), config.parent, log) as child,
    ):
        setup = {
            "command": _command(config, seed, gui, scratch),
            "socket": use_socket or gui,
            "scratch": str(scratch),
            "stations_m": cell.stations_m or (),
            "stations_lonlat": cell.stations_lonlat or (),
            "road_reach_m": cell.radius_m + _ROAD_MARGIN_M,
        }
        try:
            child.send(setup)
            about = child.receive()
        except ChildEndedError:
            raise died(child.exit_status()) from None
        stations_m = tuple(about["stations_m"])
        if cell.stations_lonlat and (stations_m == cell.stations_lonlat or not np.isfinite(stations_m).all()):
            fix = "Give the station in metres, as cell.stations_m or --station X,Y."
            raise InputError(f"{config}: its network has no map projection for cell.stations_lonlat. {fix}")
        begin_s, step_s, end_s = about["begin_s"], about["step_s"], about["end_s"]
        last_s = begin_s + step_s * (math.ceil((end_s - begin_s) / step_s - 1e-6) - 1) if end_s >= 0 else None
        traffic = Traffic(batches, step_s, begin_s, begin_s, last_s, stations_m, about["road_m"], [], [log_path])
        traffic.off_road = about["nearest_lane_m"] > cell.radius_m + _ROADSIDE_M
        if read_config(config).random:
            traffic.notes.append(f"{config.name} asks for a random seed. Seed {seed} is used, so that it repeats.")
        yield traffic


def _command(config: Path, seed: int, gui: bool, scratch: Path) -> list[str]:
    # SUMO puts this prefix before the last part of every output's path, and refuses an absolute one.
    outputs = (scratch / "outputs").resolve()
    outputs.mkdir()
    climb = "../" * (len(config.resolve().parts) + 20)
    prefix = f"{climb}{outputs.relative_to(outputs.anchor).as_posix()}/"
    command = [sumo_binary("sumo-gui" if gui else "sumo"), "--configuration-file", f"./{config.name}"]
    command += ["--seed", str(seed), "--random", "false", "--output-prefix", prefix, "--no-step-log", "true"]
    return command + (["--start", "--quit-on-end"] if gui else [])


def _unpack(message: dict[str, Any]) -> Batch:
    """Values are rounded as in SUMO's own output, so that a run and the replay of its FCD are the same."""
    steps = message["steps"]
    counts = [len(names) for _, names, _ in steps]
    xy_m = np.round(np.frombuffer(message["xy"]).reshape(-1, 2), 2)
    xy_m[xy_m[:, 0] < -1e9] = np.nan
    motion = np.full((2, len(xy_m)), np.nan)
    ids: list[str] = []
    for _, names, read in steps:
        if read:
            motion[:, len(ids) : len(ids) + len(names)] = np.round(np.frombuffer(read).reshape(2, -1), 2)
        ids += names
    times_s = np.repeat(np.array([step[0] for step in steps], dtype=float), counts)
    frames = Frames(times_s, np.array(ids, dtype=object), xy_m, motion[0], motion[1])
    return Batch(frames.with_blanks([time_s for time_s, names, _ in steps if not names]), message["until_s"])
