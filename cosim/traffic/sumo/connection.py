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
"""The position of a vehicle that has left."""

# TraCI's codes for the domain of vehicles, and for a position.
_VEHICLES = 0xA4
_POSITION = 0x42
# The name of our subscription, which keeps it apart from any of the user's.
_OURS = "cosim"
# How often a SUMO that is still loading is tried.
_RETRY_S = 0.02


class InProcess:
    """A SUMO inside this process, started with this command. libsumo can hold only one."""

    def __init__(self, command: list[str]) -> None:
        import libsumo

        libsumo.simulation.start([*command, "--remote-port", "0"])
        self.api: Any = libsumo
        """TraCI's domains, such as `vehicle`."""
        self.step = libsumo.simulation.step
        self._position = libsumo.vehicle.getPosition

    def positions(self, ids: list[str]) -> list[Point]:
        """Where these vehicles are. One that has left is NOWHERE."""
        try:
            return list(map(self._position, ids))
        except self.api.TraCIException:
            present = set(self.api.vehicle.getIDList())
            return [self._position(name) if name in present else NOWHERE for name in ids]


class OverSocket:
    """A SUMO that listens on a port of this machine. It is used in the same way as `InProcess`.

    Parameters
    ----------
    port
    label
        The name by which `traci.switch` knows the connection.

    Raises
    ------
    ConnectionError
        If nothing listens on the port.
    """

    def __init__(self, port: int, label: str | None = None) -> None:
        import traci

        # The package's own names may stand for libsumo, if LIBSUMO_AS_TRACI is set.
        self.api: Any = traci.connection.Connection(
            "127.0.0.1", port, process=None, traceFile=None, traceGetters=False, label=label
        )
        self.step = self.api.simulationStep
        self._is_subscribed = False

    def positions(self, ids: list[str]) -> list[Point]:
        """Where these vehicles are. One that has left is NOWHERE.

        One subscription brings every position with each step, and survives the removal of any vehicle.
        """
        if not self._is_subscribed:
            self.api.simulation.subscribeContext(_OURS, _VEHICLES, 0, [_POSITION])
            self._is_subscribed = True
        results = self.api.simulation.getContextSubscriptionResults(_OURS) or {}
        place_of = {name: results[name][_POSITION] for name in ids if name in results}
        if len(place_of) < len(ids):  # The subscription may leave out a vehicle that is still there.
            present = set(self.api.vehicle.getIDList())
            for name in ids:
                if name not in place_of:
                    place_of[name] = self.api.vehicle.getPosition(name) if name in present else NOWHERE
        return [place_of[name] for name in ids]


def with_free_port(command: list[str]) -> tuple[list[str], int]:
    """A SUMO command that makes it wait for one client on a port that is free now, and that port."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        _, port = probe.getsockname()
    return [*command, "--remote-port", str(port), "--num-clients", "1"], port


def connect_when_loaded(connect: Callable[[], _Connection], process: subprocess.Popen[bytes]) -> _Connection:
    """Call `connect` until the SUMO in `process` answers. Raises ConnectionError if that ends first."""
    while process.poll() is None:
        try:
            return connect()
        except ConnectionError:
            time.sleep(_RETRY_S)
    raise ConnectionError("Process Error")
