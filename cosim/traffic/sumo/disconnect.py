"""Leaves a SUMO in the way that lets its other clients carry on. It runs as a program, and so imports no cosim."""

import socket
import struct
import sys
from contextlib import suppress

_CLOSE = 0x7F  # TraCI's code.


def take_leave(connection: socket.socket) -> None:
    """It may be called at any moment, even while the answer to an earlier command is still to come."""
    with suppress(OSError):
        connection.sendall(struct.pack("!iBB", 6, 2, _CLOSE))
        while connection.recv(1 << 16):  # SUMO gives up if it cannot deliver an answer.
            pass


if __name__ == "__main__":
    sys.stdin.buffer.read(1)
    take_leave(socket.socket(fileno=int(sys.argv[1])))
