"""A SUMO that cosim starts. It is read by a child process, or by this one if there is a controller."""

import os
import re
import socket
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple

from cosim.errors import InputError, RunError
from cosim.processes.children import Child, ChildEndedError, python_child
from cosim.scenario.schema import Cell, Scenario
from cosim.scenario.sumo_config import Config
from cosim.sumo_install import failure, real_traci, sumo_environment
from cosim.traffic.source import Batch, Request, Traffic
from cosim.traffic.sumo import convert, guardian
from cosim.traffic.sumo.client import client_batches
from cosim.traffic.sumo.command import sumo_command
from cosim.traffic.sumo.connection import connect_when_loaded, with_free_port
from cosim.traffic.sumo.gate import Gate
from cosim.traffic.sumo.road import describe_road

LOG_FILE = "sumo.log"
_LOG_TAIL_BYTES = 1 << 16
_IGNORED = re.compile(
    r"^Warning: (.*(?:departure time, ignoring|has no valid route|No route for vehicle).*)", re.MULTILINE
)
# The child runs this very copy of cosim, however it was installed.
_START_CHILD = "import sys; sys.path.insert(0, sys.argv[1]); from cosim.traffic.sumo.child import main; main()"
_PORT_NOTE = "For the controller, SUMO opens a TCP port. It listens on every network interface until cosim connects."


class _Launch(NamedTuple):
    command: list[str]
    config_path: Path
    net_file: Path | None
    cell: Cell
    log: IO[bytes]
    scaled_up: bool


@contextmanager
def open_live(config: Config, scenario: Scenario, gui: bool, scratch: Path) -> Iterator[Traffic]:
    """Run a configuration as it is, but with this seed, and with all that it writes sent to `scratch`."""
    if gui and sys.platform == "linux" and not os.environ.get("DISPLAY"):
        raise InputError("--gui needs a display, and DISPLAY is not set. Leave it out, and open report.html.")
    seed, scale = scenario.seed, getattr(scenario.traffic, "scale", None)
    command = sumo_command(config, scenario, gui, scratch)
    use_socket = gui or getattr(scenario.traffic, "connection", "") == "socket"
    with (scratch / LOG_FILE).open("wb") as log:
        net_file = next(iter(config.files("net-file")), None)
        launch = _Launch(command, config.path, net_file, scenario.cell, log, (scale or 0) > 1)
        with (
            _read_here(launch, scratch)
            if scenario.controller
            else _read_by_child(launch, use_socket, scratch) as traffic
        ):
            traffic.sumo_files.append(scratch / LOG_FILE)
            traffic.batches = partial(_with_log_warnings, traffic.batches, traffic, scratch / LOG_FILE)
            if config.is_on("random"):
                note = f"{config.path.name} asks for a random seed. Seed {seed} is used, so that it repeats."
                traffic.notes.append(note)
            yield traffic


def _with_log_warnings(
    batches: Callable[[Request], Iterator[Batch]], traffic: Traffic, log_path: Path, request: Request
) -> Iterator[Batch]:
    """SUMO only warns of vehicles that it cannot use, and then runs on with less traffic."""
    ignored: list[str] = []
    with log_path.open(errors="replace") as log:
        for batch in batches(request):
            ignored += _IGNORED.findall(log.read())
            if ignored:
                problem = (
                    f"SUMO ignored {len(ignored):,} of the vehicles or flows, so there is less traffic than was meant"
                )
                traffic.warnings.append(f"{problem}. Its log, sumo/sumo.log, starts with: {ignored[0]}")
            yield batch


@contextmanager
def _read_by_child(launch: _Launch, use_socket: bool, scratch: Path) -> Iterator[Traffic]:
    arguments = ["-c", _START_CHILD, str(Path(__file__).parents[3])]
    with python_child(arguments, sumo_environment(), launch.config_path.parent, launch.log) as child:
        question = convert.road_question(launch.cell)
        try:
            child.send({"command": launch.command, "socket": use_socket, "scratch": str(scratch), "cell": question})
            road = child.receive()
        except ChildEndedError:
            raise _failure(launch, child.exit_status(), loading=True) from None
        if not road.has_demand:
            fix = "Check its routes. If its demand is added through TraCI, pass that code as --controller."
            raise InputError(f"{launch.config_path}: it has no vehicles. {fix}")
        traffic = convert.as_traffic(launch.config_path, road, launch.cell, launch.net_file)
        traffic.batches = partial(_child_batches, child, traffic, launch)
        yield traffic


def _child_batches(child: Child, traffic: Traffic, launch: _Launch, request: Request) -> Iterator[Batch]:
    try:
        child.send(convert.as_wanted(request, traffic.step_s)._replace(counts_refusals=launch.scaled_up))
        while (samples := child.receive()) is not None:
            yield convert.take_batch(samples, traffic)
    except ChildEndedError:
        raise _failure(launch, child.exit_status()) from None


@contextmanager
def _read_here(launch: _Launch, scratch: Path) -> Iterator[Traffic]:
    """SUMO works in the caller's folder, so that a path in a controller's command means what the user expects."""
    traci, (command, port) = real_traci(), with_free_port(launch.command)
    arguments = ["-I", "-S", guardian.__file__, str(scratch), *command]
    with python_child(arguments, sumo_environment(), None, launch.log) as child, ExitStack() as stack:

        def lost(loading: bool = False) -> InputError | RunError:
            return _failure(launch, child.exit_status(), loading)

        try:
            connection = connect_when_loaded(partial(socket.create_connection, ("127.0.0.1", port)), child.process)
            gate = stack.enter_context(closing(Gate(stack.enter_context(connection))))
            road = describe_road(gate.sumo.api, *convert.road_question(launch.cell))
        except (traci.FatalTraCIError, ConnectionError):
            raise lost(loading=True) from None
        traffic = convert.as_traffic(launch.config_path, road, launch.cell, launch.net_file)
        traffic.batches = partial(client_batches, gate, road, traffic, lost, launch.scaled_up)
        traffic.notes.append(_PORT_NOTE)
        yield traffic


def _failure(launch: _Launch, status: int | None, loading: bool = False) -> InputError | RunError:
    log_path = Path(launch.log.name)
    with log_path.open("rb") as log:
        log.seek(max(0, log_path.stat().st_size - _LOG_TAIL_BYTES))
        text = log.read().decode(errors="replace")
    what = f"{launch.config_path}: SUMO could not load it" if loading else "SUMO stopped in mid-run"
    return failure(what, text, status, loading)
