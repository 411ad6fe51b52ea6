"""Joining a SUMO that the user has started, as one of its TraCI clients."""

import logging
import socket
import struct
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cosim.errors import InputError, RunError
from cosim.processes.signals import uninterrupted
from cosim.scenario.schema import Attach, Cell
from cosim.sumo_install import real_traci
from cosim.traffic.maps.frame import stated_location
from cosim.traffic.source import Traffic
from cosim.traffic.sumo import convert, disconnect
from cosim.traffic.sumo.client import client_batches
from cosim.traffic.sumo.gate import Gate, receive
from cosim.traffic.sumo.road import describe_road

# TraCI's message `setOrder`: its length, its one command's length, that command's code, and the order.
_SET_ORDER = struct.Struct("!iBBi")
_SET_ORDER_CODE = 0x03
_LENGTH_BYTES = 4
# The start of an answer: its length, its command's length and code, the status, and the length of the text after it.
_STATUS = struct.Struct("!iBBBi")

# A SUMO that has only just been started gets so long to listen, and is tried this often.
_START_WAIT_S = 1.5
_RETRY_S = 0.05
# After this long, the user is told what cosim is waiting for.
_QUIET_WAIT_S = 1.0
# cosim waits this long for SUMO to take its leave. After that, the process that does so waits on alone.
_LEAVING_WAIT_S = 2.0
# A network file rounds its boundary to this.
_SAME_BOUNDARY_M = 0.01


@contextmanager
def open_attached(settings: Attach, cell: Cell, net_file: Path | None) -> Iterator[Traffic]:
    """Join a SUMO on this machine. When the block is left, cosim takes its leave, and the other clients go on.

    Parameters
    ----------
    settings : Attach
        Its port, and cosim's order among its clients.
    cell : Cell
        The scenario's stations.
    net_file : Path or None
        Its network, if the scenario names it.
    """
    traci = real_traci()
    name = f"the SUMO on port {settings.port}"
    with ExitStack() as stack:
        connection = _join(settings.port, settings.order, stack)
        try:
            with _saying_if_slow(f"Waiting for {name}. All its --num-clients must join and call setOrder."):
                _await_order(connection)
                gate = stack.enter_context(closing(Gate(connection)))
                road = describe_road(gate.sumo.api, *convert.road_question(cell))
                own_net_file = _own_net_file(gate.sumo.api)
                additional_files = _own_additional_files(gate.sumo.api, is_net_found=own_net_file is not None)
        except traci.TraCIException as error:
            raise InputError(f"{name} refused traffic.order = {settings.order}: {error}") from None
        except (traci.FatalTraCIError, struct.error, ConnectionError):
            raise RunError(f"{name} hung up before its first step. If it is a SUMO, its own output says why.") from None
        traffic = convert.as_traffic(name, road, cell, net_file or own_net_file)
        traffic.additional_files = additional_files
        lost = partial(RunError, f"{name} hung up in mid-run. It does so if any client leaves without traci.close().")
        traffic.batches = partial(client_batches, gate, road, traffic, lost, False)
        traffic.notes.append("The traffic is that of a SUMO that was started elsewhere, so the seed does not reach it.")
        yield traffic


def _own_net_file(api: Any) -> Path | None:
    """The network that this SUMO has loaded, if it can be found from here.

    Its path may be relative to another folder than ours, so a file counts only if it has the same boundary.
    """
    path = Path(api.simulation.getOption("net-file")).absolute()
    with suppress(InputError):
        location = stated_location(path)
        if location is None or location.box_m is None:
            return None
        if np.abs(location.box_m - api.simulation.getNetBoundary()).max() <= _SAME_BOUNDARY_M:
            return path
    return None


def _own_additional_files(api: Any, is_net_found: bool) -> list[Path]:
    """The additional files that this SUMO has loaded, or none unless all can be found from here.

    A relative path is trusted only if the network's own relative path has led to that network.
    """
    names = api.simulation.getOption("additional-files").split(",")
    paths = [Path(name.strip()) for name in names if name.strip()]
    is_same_folder = is_net_found and not Path(api.simulation.getOption("net-file")).is_absolute()
    if all((is_same_folder or path.is_absolute()) and path.is_file() for path in paths):
        return [path.absolute() for path in paths]
    return []


def _join(port: int, order: int, stack: ExitStack) -> socket.socket:
    """Connect, giving a SUMO that has only just been started a moment to listen. The stack closes the connection."""
    deadline = time.monotonic() + _START_WAIT_S
    while time.monotonic() < deadline:
        with uninterrupted(), suppress(ConnectionError):
            connection = stack.enter_context(socket.create_connection(("127.0.0.1", port)))
            # SUMO gives up if a client's first word is any other, even "close". So that is sent at once.
            connection.sendall(
                _SET_ORDER.pack(_SET_ORDER.size, _SET_ORDER.size - _LENGTH_BYTES, _SET_ORDER_CODE, order)
            )
            stack.enter_context(_leaving_cleanly(connection))
            return connection
        time.sleep(_RETRY_S)
    example = f"sumo -c my.sumocfg --remote-port {port} --num-clients 2"
    raise InputError(f"nothing listens on port {port} of this machine. Start SUMO first, as in: {example}")


def _await_order(connection: socket.socket) -> None:
    """The second half of TraCI's `setOrder`, which lasts until all clients have joined."""
    answer = receive(connection)
    _, _, _, status, _ = _STATUS.unpack_from(answer)
    if status != 0:
        reason = answer[_STATUS.size :].decode(errors="replace")
        raise real_traci().TraCIException(reason)


@contextmanager
def _leaving_cleanly(connection: socket.socket) -> Iterator[None]:
    """Send TraCI's `close` when the block is left, since SUMO ends for everyone if a client just drops its socket.

    A small process of its own holds the socket too, and sends that. It can wait for a slow fellow client, and it
    does its work even if cosim is killed.
    """
    if sys.platform == "win32":  # A socket cannot be handed down there.
        try:
            yield
        finally:
            disconnect.take_leave(connection)
        return
    process = subprocess.Popen(
        [sys.executable, "-I", "-S", disconnect.__file__, str(connection.fileno())],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        pass_fds=[connection.fileno()],
        start_new_session=True,
    )
    try:
        yield
    finally:
        with suppress(subprocess.TimeoutExpired):
            process.communicate(b"\n", timeout=_LEAVING_WAIT_S)


@contextmanager
def _saying_if_slow(message: str) -> Iterator[None]:
    """Log the message if the block takes more than a moment."""
    timer = threading.Timer(_QUIET_WAIT_S, logging.getLogger("cosim").warning, [message])
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
