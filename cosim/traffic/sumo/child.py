"""The process in which SUMO is stepped.

It reads a setup from standard input, answers with the road, reads what is wanted, and then writes batches of
samples until the traffic ends or the pipe closes. All messages are pickles.
"""

import os
import pickle
import shutil
import subprocess
import sys
from typing import BinaryIO

from cosim.traffic.sumo.connection import InProcess, OverSocket, connect_when_loaded, with_free_port
from cosim.traffic.sumo.road import describe_road
from cosim.traffic.sumo.stepper import Stepper

# After a failure, SUMO gets this long to end by itself, so that its exit status is known.
_LAST_WORDS_S = 0.5
_STDOUT = 1
_STDERR = 2


def serve(inbox: BinaryIO, outbox: BinaryIO) -> None:
    """Run one SUMO for the parent process, which writes to `inbox` and reads from `outbox`.

    The setup has SUMO's `command`, whether to use a `socket`, the run's `scratch` folder, and the `cell`'s stations.
    """
    setup = pickle.load(inbox)
    process = None
    try:
        sumo: InProcess | OverSocket
        if setup["socket"]:
            command, port = with_free_port(setup["command"])
            process = subprocess.Popen(command, stdin=subprocess.DEVNULL)
            sumo = connect_when_loaded(lambda: OverSocket(port), process)
        else:
            sumo = InProcess(setup["command"])
        road = describe_road(sumo.api, *setup["cell"])
        _send(outbox, road)
        wanted = pickle.load(inbox)
        for samples in Stepper(sumo, road, wanted).batches():
            _send(outbox, samples)
        _send(outbox, None)
    except EOFError:
        # The parent was killed outright, and so could not tidy up.
        shutil.rmtree(setup["scratch"], ignore_errors=True)
    finally:
        if process:
            _stop(process)


def _send(outbox: BinaryIO, message: object) -> None:
    """Raises EOFError if the parent has gone, as reading from it does."""
    try:
        pickle.dump(message, outbox, pickle.HIGHEST_PROTOCOL)
        outbox.flush()
    except OSError as error:
        raise EOFError from error


def _stop(process: subprocess.Popen[bytes]) -> None:
    """Stop SUMO, and note in the log if something else killed it."""
    try:
        status = process.wait(timeout=_LAST_WORDS_S if sys.exception() else 0)
        if status < 0:
            print(f"Error: SUMO was killed by signal {-status}.", flush=True)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def main() -> None:
    """Serve on standard input and output, and end the process. A failure goes to the log."""
    # SUMO prints on standard output, so the pipe moves aside and the log takes its place.
    pipe = os.fdopen(os.dup(_STDOUT), "wb")
    os.dup2(_STDERR, _STDOUT)
    exit_status = 0
    try:
        serve(sys.stdin.buffer, pipe)
    except Exception as failure:
        print(f"\nError: {failure}", flush=True)
        exit_status = 1
    os._exit(exit_status)
