"""A `traci` connection whose messages pass through cosim, on their way to a socket that cosim owns.

`traci` has no public way to its socket, or to stop a command. So it is connected to a thread, which speaks TraCI's
documented wire format: a length of four bytes, and then commands that each start with their own length and code.
"""

import itertools
import socket
import struct
import threading
from contextlib import suppress

from cosim.sumo_install import real_traci
from cosim.traffic.sumo.connection import OverSocket

_labels = (f"cosim-{n}" for n in itertools.count())


def receive(connection: socket.socket) -> bytes:
    """One whole message, with its length."""
    message, size = b"", 4
    while len(message) < size:
        if not (part := connection.recv(size - len(message))):
            raise ConnectionError
        message += part
        size = int.from_bytes(message[:4]) if len(message) >= 4 else 4
    return message


class Gate:
    """While `is_guarded`, commands that would take the simulation out of cosim's hands do not reach SUMO."""

    def __init__(self, to_sumo: socket.socket) -> None:
        with socket.create_server(("127.0.0.1", 0)) as listener:
            self.sumo = OverSocket(listener.getsockname()[1], next(_labels))
            self._to_traci = listener.accept()[0]
        self._to_sumo: socket.socket | None = to_sumo
        for connection in (self._to_traci, to_sumo):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.is_guarded, self.refused = False, ""
        """What the first command that was stopped would have done."""
        threading.Thread(target=self._pass_on, daemon=True).start()

    def close(self) -> None:
        """Take the connection out of `traci`, without a word to SUMO."""
        self._to_sumo = None
        with self._to_traci:
            self._hang_up()
            # `traci` may first read the answer to a command that was interrupted, and then that we have hung up.
            for _ in range(3):
                with suppress(real_traci().FatalTraCIError, real_traci().TraCIException, struct.error, OSError):
                    self.sumo.api.close()
                    return

    def _hang_up(self) -> None:
        with suppress(OSError):
            self._to_traci.shutdown(socket.SHUT_WR)

    def _pass_on(self) -> None:
        codes = real_traci().constants
        forbidden = {
            bytes([codes.CMD_SIMSTEP]): "step",
            bytes([codes.CMD_EXECUTEMOVE]): "step",
            bytes([codes.CMD_LOAD]): "reload",
            bytes([codes.CMD_SET_SIM_VARIABLE, codes.CMD_LOAD_SIMSTATE]): "reload",
            bytes([codes.CMD_CLOSE]): "close",
        }
        with suppress(OSError):
            while (message := receive(self._to_traci)) and (to_sumo := self._to_sumo):
                command = message[5:7] if message[4] else message[9:11]  # A long command has a long length.
                if self.is_guarded and (verb := forbidden.get(command[:1]) or forbidden.get(command)):
                    self.refused = self.refused or verb
                    self._to_traci.sendall(struct.pack("!iBBBi", 11, 7, command[0], codes.RTYPE_ERR, 0))
                else:
                    to_sumo.sendall(message)
                    self._to_traci.sendall(receive(to_sumo))
        self._hang_up()
