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
# The cause of a failure is sought in this much of the log's end.
_LOG_TAIL_BYTES = 1 << 16
# SUMO's warnings of a vehicle or flow that it leaves out.
_IGNORED = re.compile(
    r"^Warning: (.*(?:departure time, ignoring|has no valid route|No route for vehicle).*)", re.MULTILINE
)
# The child runs this very copy of cosim, however it was installed.
_START_CHILD = "import sys; sys.path.insert(0, sys.argv[1]); from cosim.traffic.sumo.child import main; main()"
_PORT_NOTE = "For the controller, SUMO opens a TCP port. It listens on every network interface until cosim connects."


class _Launch(NamedTuple):
    """How one SUMO is started."""

    command: list[str]
    config_path: Path
    net_file: Path | None
    cell: Cell
    scratch: Path
    log: IO[bytes]
    scaled_up: bool
    """Whether traffic.scale asks for more vehicles, which may then find no room."""


@contextmanager
def open_live(config: Config, scenario: Scenario, gui: bool, scratch: Path) -> Iterator[Traffic]:
    """Start SUMO on a configuration as it is, but with the scenario's seed. It is stopped when the block is left.

    Parameters
    ----------
    config : Config
    scenario : Scenario
    gui : bool
        Whether to start sumo-gui.
    scratch : Path
        An empty folder, which takes all that SUMO writes.
    """
    if gui and sys.platform == "linux" and not os.environ.get("DISPLAY"):
        raise InputError("--gui needs a display, and DISPLAY is not set. Leave it out, and open report.html.")
    command = sumo_command(config, scenario, gui, scratch)
    scale = getattr(scenario.traffic, "scale", None)
    log_path = scratch / LOG_FILE
    # Both are closed with this block, since Windows cannot remove a folder that has an open file.
    with log_path.open("wb") as log, log_path.open(encoding="utf-8", errors="replace") as log_reader:
        launch = _Launch(
            command=command,
            config_path=config.path,
            net_file=next(iter(config.files("net-file")), None),
            cell=scenario.cell,
            scratch=scratch,
            log=log,
            scaled_up=scale is not None and scale > 1,
        )
        if scenario.controller:
            reading = _read_here(launch)
        else:
            use_socket = gui or getattr(scenario.traffic, "connection", "") == "socket"
            reading = _read_by_child(launch, use_socket)
        with reading as traffic:
            traffic.sumo_files.append(log_path)
            traffic.batches = partial(_with_log_warnings, traffic.batches, traffic, log_reader)
            if config.is_on("random"):
                note = f"{config.path.name} asks for a random seed. Seed {scenario.seed} is used, so that it repeats."
                traffic.notes.append(note)
            yield traffic


def _with_log_warnings(
    batches: Callable[[Request], Iterator[Batch]], traffic: Traffic, log: IO[str], request: Request
) -> Iterator[Batch]:
    """Pass the batches on, with a warning for vehicles that SUMO cannot use. It only logs those, and runs on."""
    ignored: list[str] = []
    for batch in batches(request):
        ignored += _IGNORED.findall(log.read())
        if ignored:
            traffic.warnings.append(
                f"SUMO ignored {len(ignored):,} of the vehicles or flows, so there is less traffic than was meant. "
                f"Its log, sumo/sumo.log, starts with: {ignored[0]}"
            )
        yield batch


@contextmanager
def _read_by_child(launch: _Launch, use_socket: bool) -> Iterator[Traffic]:
    """SUMO is stepped by `child.py`, in the configuration's folder, while this process schedules."""
    folder_of_cosim = Path(__file__).parents[3]
    arguments = ["-c", _START_CHILD, str(folder_of_cosim)]
    setup = {
        "command": launch.command,
        "socket": use_socket,
        "scratch": str(launch.scratch),
        "cell": convert.road_question(launch.cell),
    }
    with python_child(arguments, sumo_environment(), launch.config_path.parent, launch.log) as child:
        try:
            child.send(setup)
            road = child.receive()
        except ChildEndedError:
            raise _failure(launch, child, loading=True) from None
        if not road.has_demand:
            fix = "Check its routes. If its demand is added through TraCI, pass that code as --controller."
            raise InputError(f"{launch.config_path}: it has no vehicles. {fix}")
        traffic = convert.as_traffic(launch.config_path, road, launch.cell, launch.net_file)
        traffic.batches = partial(_child_batches, child, traffic, launch)
        yield traffic


def _child_batches(child: Child, traffic: Traffic, launch: _Launch, request: Request) -> Iterator[Batch]:
    wanted = convert.as_wanted(request, traffic.step_s)
    try:
        child.send(wanted._replace(counts_refusals=launch.scaled_up))
        while (samples := child.receive()) is not None:
            yield convert.take_batch(samples, traffic)
    except ChildEndedError:
        raise _failure(launch, child) from None


@contextmanager
def _read_here(launch: _Launch) -> Iterator[Traffic]:
    """SUMO is stepped by this process, over a socket, so that a controller can act on each step.

    It works in the caller's folder, so that a path in a controller's command means what the user expects.
    """
    traci = real_traci()
    command, port = with_free_port(launch.command)
    arguments = ["-I", "-S", guardian.__file__, str(launch.scratch), *command]
    connect = partial(socket.create_connection, ("127.0.0.1", port))
    with python_child(arguments, sumo_environment(), None, launch.log) as child, ExitStack() as stack:
        try:
            connection = stack.enter_context(connect_when_loaded(connect, child.process))
            gate = stack.enter_context(closing(Gate(connection)))
            road = describe_road(gate.sumo.api, *convert.road_question(launch.cell))
        except (traci.FatalTraCIError, ConnectionError):
            raise _failure(launch, child, loading=True) from None
        traffic = convert.as_traffic(launch.config_path, road, launch.cell, launch.net_file)
        lost = partial(_failure, launch, child)
        traffic.batches = partial(client_batches, gate, road, traffic, lost, launch.scaled_up)
        traffic.notes.append(_PORT_NOTE)
        yield traffic


def _failure(launch: _Launch, child: Child, loading: bool = False) -> InputError | RunError:
    """The error for a SUMO that has ended too soon, with the cause from the end of its log."""
    status = child.exit_status()
    log_path = Path(launch.log.name)
    with log_path.open("rb") as log:
        log.seek(max(0, log_path.stat().st_size - _LOG_TAIL_BYTES))
        tail = log.read().decode(errors="replace")
    what = f"{launch.config_path}: SUMO could not load it" if loading else "SUMO stopped in mid-run"
    return failure(what, tail, status, loading)
