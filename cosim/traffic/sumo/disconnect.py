"""Leaves a SUMO in the way that lets its other clients carry on. It runs as a program, and so imports no cosim."""

import socket
import struct
import sys
from contextlib import suppress

# TraCI's message `close`: its length, its one command's length, and that command's code.
_CLOSE = struct.pack("!iBB", 6, 2, 0x7F)
_READ_BYTES = 1 << 16


def take_leave(connection: socket.socket) -> None:
    """Say `close` to SUMO, and wait until it hangs up.

    It may be called at any moment, even while the answer to an earlier command is still to come.
    """
    with suppress(OSError):
        connection.sendall(_CLOSE)
        while connection.recv(_READ_BYTES):  # SUMO gives up if it cannot deliver an answer.
            pass


if __name__ == "__main__":
    sys.stdin.buffer.read(1)  # This returns when the parent is done, or has been killed.
    take_leave(socket.socket(fileno=int(sys.argv[1])))
