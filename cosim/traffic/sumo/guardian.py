"""Runs a SUMO, and ends it as soon as standard input closes. It runs as a program, and so imports no cosim.

A SUMO that waits for its client never notices that the client has been killed.
"""

import os
import shutil
import subprocess
import sys
import threading


def guard(scratch: str, command: list[str]) -> int:
    """Run SUMO, and give its exit status. If the parent goes first, remove the run's `scratch` folder and end SUMO."""
    sumo = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=sys.stderr)

    def watch_parent() -> None:
        os.read(0, 1)  # This returns when standard input closes.
        shutil.rmtree(scratch, ignore_errors=True)
        sumo.kill()

    threading.Thread(target=watch_parent, daemon=True).start()
    return sumo.wait()


if __name__ == "__main__":
    status = guard(scratch=sys.argv[1], command=sys.argv[2:])
    if status < 0:  # SUMO was killed by a signal. The parent is to see the same one.
        os.kill(os.getpid(), -status)
    sys.exit(status)
