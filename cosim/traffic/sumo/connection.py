"""A running SUMO: inside this process through libsumo, or as a program of its own through a socket."""

import math
import socket
import subprocess
import time
from collections.abc import Callable
from typing import Any, TypeVar

Point = tuple[float, float]
_Connection = TypeVar("_Connection")

NOWHERE = (math.nan, math.nan)
_VEHICLES, _POSITION = 0xA4, 0x42  # TraCI's codes.
# The name of our subscription, which keeps it apart from any of the user's.
_OURS = "cosim"


class InProcess:
    def __init__(self, command: list[str]) -> None:
        import libsumo

        libsumo.simulation.start([*command, "--remote-port", "0"])
        self.api: Any = libsumo
        self.step = libsumo.simulation.step
        self._position = libsumo.vehicle.getPosition

    def positions(self, ids: list[str]) -> list[Point]:
        """Where these vehicles are. One that has left is NOWHERE."""
        try:
            return list(map(self._position, ids))
        except self.api.TraCIException:
            there = set(self.api.vehicle.getIDList())
            return [self._position(name) if name in there else NOWHERE for name in ids]


class OverSocket:
    def __init__(self, port: int, label: str | None = None) -> None:
        """Raises ConnectionError if nothing listens on the port of this machine."""
        import traci

        # The package's own names may stand for libsumo, if LIBSUMO_AS_TRACI is set.
        self.api: Any = traci.connection.Connection("127.0.0.1", port, None, None, False, label)
        self.step = self.api.simulationStep
        self._is_subscribed = False

    def positions(self, ids: list[str]) -> list[Point]:
        """One subscription brings every position with each step, and survives the removal of any vehicle."""
        if not self._is_subscribed:
            self.api.simulation.subscribeContext(_OURS, _VEHICLES, 0, [_POSITION])
            self._is_subscribed = True
        known = self.api.simulation.getContextSubscriptionResults(_OURS) or {}
        there = set(self.api.vehicle.getIDList()) if known.keys() & ids != set(ids) else set()
        return [
            known[name][_POSITION]
            if name in known
            else self.api.vehicle.getPosition(name)
            if name in there
            else NOWHERE
            for name in ids
        ]


def with_free_port(command: list[str]) -> tuple[list[str], int]:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    return [*command, "--remote-port", str(port), "--num-clients", "1"], port


def connect_when_loaded(connect: Callable[[], _Connection], process: subprocess.Popen[bytes]) -> _Connection:
    """Raises ConnectionError if SUMO ends first."""
    while process.poll() is None:
        try:
            return connect()
        except ConnectionError:
            time.sleep(0.02)
    raise ConnectionError("Process Error")
