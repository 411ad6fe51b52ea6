"""Runs a SUMO, and ends it as soon as standard input closes. It runs as a program, and so imports no cosim.

A SUMO that waits for its client never notices that the client has been killed.
"""

import os
import shutil
import subprocess
import sys
import threading


def guard(scratch: str, command: list[str]) -> int:
    sumo = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=sys.stderr)

    def watch_parent() -> None:
        os.read(0, 1)
        shutil.rmtree(scratch, ignore_errors=True)
        sumo.kill()

    threading.Thread(target=watch_parent, daemon=True).start()
    return sumo.wait()


if __name__ == "__main__":
    if (status := guard(sys.argv[1], sys.argv[2:])) < 0:
        os.kill(os.getpid(), -status)
    sys.exit(status)
