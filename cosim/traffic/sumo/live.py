"""Live SUMO traffic, read from a child process."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from cosim.errors import InputError, RunError
from cosim.scenario.schema import Scenario
from cosim.scenario.sumo_config import Config
from cosim.system.children import Child, ChildEndedError, python_child
from cosim.system.sumo_errors import failure
from cosim.system.sumo_install import sumo_environment
from cosim.traffic.source import Batch, Request, Traffic
from cosim.traffic.sumo import convert
from cosim.traffic.sumo.command import sumo_command

LOG_FILE = "sumo.log"
_LOG_TAIL_BYTES = 1 << 16
# The child runs this very copy of cosim, however it was installed.
_START_CHILD = "import sys; sys.path.insert(0, sys.argv[1]); from cosim.traffic.sumo.child import main; main()"


@contextmanager
def open_live(config: Config, scenario: Scenario, gui: bool, scratch: Path) -> Iterator[Traffic]:
    """Run a configuration as it is, but with this seed, and with all that it writes sent to `scratch`."""
    if gui and sys.platform == "linux" and not os.environ.get("DISPLAY"):
        raise InputError("--gui needs a display, and DISPLAY is not set. Leave it out, and open report.html.")
    seed, cell, scale = scenario.seed, scenario.cell, getattr(scenario.traffic, "scale", None)
    command = sumo_command(config, seed, scale, gui, scratch)
    log_path = scratch / LOG_FILE
    with (
        log_path.open("wb") as log,
        python_child(
            ["-c", _START_CHILD, str(Path(__file__).parents[3])], sumo_environment(), config.path.parent, log
        ) as child,
    ):
        try:
            child.send(
                {
                    "command": command,
                    "socket": gui or getattr(scenario.traffic, "connection", "") == "socket",
                    "scratch": str(scratch),
                    "cell": convert.road_question(cell),
                }
            )
            road = child.receive()
        except ChildEndedError:
            raise sumo_failure(log_path, child.exit_status(), loading=config.path) from None
        if not road.has_demand:
            raise InputError(f"{config.path}: it has no vehicles. Check its routes. Is its demand added through TraCI?")
        traffic = convert.as_traffic(config.path, road, cell)
        traffic.batches = partial(_batches, child, traffic, log_path, (scale or 0) > 1)
        traffic.sumo_files.append(log_path)
        if config.is_on("random"):
            traffic.notes.append(f"{config.path.name} asks for a random seed. Seed {seed} is used, so that it repeats.")
        if config.is_on("mesosim"):
            traffic.notes.append("This SUMO is mesoscopic, so positions are interpolated (--meso-interpolate-pos).")
        yield traffic


def _batches(
    child: Child, traffic: Traffic, log_path: Path, counts_refusals: bool, request: Request
) -> Iterator[Batch]:
    try:
        child.send(convert.as_wanted(request, traffic.step_s)._replace(counts_refusals=counts_refusals))
        while (samples := child.receive()) is not None:
            traffic.warnings = convert.refusal_warnings(samples)
            yield convert.as_batch(samples, traffic.step_s)
    except ChildEndedError:
        raise sumo_failure(log_path, child.exit_status()) from None


def sumo_failure(log_path: Path, status: int | None, loading: Path | None = None) -> InputError | RunError:
    with log_path.open("rb") as log:
        log.seek(max(0, log_path.stat().st_size - _LOG_TAIL_BYTES))
        text = log.read().decode(errors="replace")
    what = f"{loading}: SUMO could not load it" if loading else "SUMO stopped in mid-run"
    return failure(what, text, status, loading=bool(loading))
