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

_LENGTH_BYTES = 4
# An answer that is only a status: the message's length, the command's length, its code, the result, and the length of
# a description.
_STATUS = struct.Struct("!iBBBi")
# `traci` may first read the answer to a command that was interrupted, and then that we have hung up.
_TRIES_TO_CLOSE = 3

_labels = (f"cosim-{number}" for number in itertools.count())


def receive(connection: socket.socket) -> bytes:
    """Read one whole TraCI message, with its length. Raises ConnectionError if the other side hangs up."""
    length = _receive_exactly(connection, _LENGTH_BYTES)
    return length + _receive_exactly(connection, int.from_bytes(length) - _LENGTH_BYTES)


def _receive_exactly(connection: socket.socket, n_bytes: int) -> bytes:
    received = b""
    while len(received) < n_bytes:
        part = connection.recv(n_bytes - len(received))
        if not part:
            raise ConnectionError
        received += part
    return received


class Gate:
    """While `is_guarded`, commands that would take the simulation out of cosim's hands do not reach SUMO.

    Parameters
    ----------
    to_sumo
        A socket that is connected to SUMO. The caller closes it.
    """

    def __init__(self, to_sumo: socket.socket) -> None:
        with socket.create_server(("127.0.0.1", 0)) as listener:
            _, port = listener.getsockname()
            self.sumo = OverSocket(port, label=next(_labels))
            """The connection to use."""
            self._to_traci, _ = listener.accept()
        self._to_sumo: socket.socket | None = to_sumo
        for connection in (self._to_traci, to_sumo):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.is_guarded = False
        self.refused = ""
        """What the first command that was stopped would have done, as a verb."""
        threading.Thread(target=self._pass_on, daemon=True).start()

    def close(self) -> None:
        """Take the connection out of `traci`, without a word to SUMO."""
        traci = real_traci()
        self._to_sumo = None
        with self._to_traci:
            self._hang_up()
            for _ in range(_TRIES_TO_CLOSE):
                with suppress(traci.FatalTraCIError, traci.TraCIException, struct.error, OSError):
                    self.sumo.api.close()
                    return

    def _hang_up(self) -> None:
        with suppress(OSError):
            self._to_traci.shutdown(socket.SHUT_WR)

    def _pass_on(self) -> None:
        """Carry each message to SUMO and its answer back, until either side hangs up or the gate is closed."""
        with suppress(OSError):
            while True:
                message = receive(self._to_traci)
                to_sumo = self._to_sumo
                if to_sumo is None:
                    break
                verb = _forbidden_verb(message) if self.is_guarded else None
                if verb:
                    self.refused = self.refused or verb
                    self._to_traci.sendall(_refusal(message))
                else:
                    to_sumo.sendall(message)
                    self._to_traci.sendall(receive(to_sumo))
        self._hang_up()


def _command_start(message: bytes) -> bytes:
    """The code of a message's first command, and the byte after it, which is the variable of a setter."""
    # A command starts with its length in one byte. For a long one that is zero, and four more bytes follow.
    is_long = message[_LENGTH_BYTES] == 0
    start = _LENGTH_BYTES + 1 + (_LENGTH_BYTES if is_long else 0)
    return message[start : start + 2]


def _forbidden_verb(message: bytes) -> str | None:
    """What a message would do to the simulation, if only cosim may do that."""
    codes = real_traci().constants
    command = _command_start(message)
    if command[0] in (codes.CMD_SIMSTEP, codes.CMD_EXECUTEMOVE):
        return "step"
    if command[0] == codes.CMD_LOAD or command == bytes([codes.CMD_SET_SIM_VARIABLE, codes.CMD_LOAD_SIMSTATE]):
        return "reload"
    if command[0] == codes.CMD_CLOSE:
        return "close"
    return None


def _refusal(message: bytes) -> bytes:
    """The answer that says that a message's command has failed."""
    code = _command_start(message)[0]
    return _STATUS.pack(_STATUS.size, _STATUS.size - _LENGTH_BYTES, code, real_traci().constants.RTYPE_ERR, 0)
