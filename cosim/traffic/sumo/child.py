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


def serve(inbox: BinaryIO, outbox: BinaryIO) -> None:
    def send(message: object) -> None:
        try:
            pickle.dump(message, outbox, pickle.HIGHEST_PROTOCOL)
            outbox.flush()
        except OSError as error:
            raise EOFError from error

    setup, process = pickle.load(inbox), None
    try:
        sumo: InProcess | OverSocket
        if setup["socket"]:
            command, port = with_free_port(setup["command"])
            sumo = connect_when_loaded(
                lambda: OverSocket(port), process := subprocess.Popen(command, stdin=subprocess.DEVNULL)
            )
        else:
            sumo = InProcess(setup["command"])
        send(road := describe_road(sumo.api, *setup["cell"]))
        for samples in Stepper(sumo, road, pickle.load(inbox)).batches():
            send(samples)
        send(None)
    except EOFError:
        # The parent was killed outright, and so could not tidy up.
        shutil.rmtree(setup["scratch"], ignore_errors=True)
    finally:
        if process:
            _stop(process)


def _stop(process: subprocess.Popen[bytes]) -> None:
    """Stop SUMO, and note in the log if something else killed it."""
    try:
        if (status := process.wait(0.5 if sys.exception() else 0)) < 0:
            print(f"Error: SUMO was killed by signal {-status}.", flush=True)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def main() -> None:
    # SUMO prints on standard output, so the pipe moves aside and the log takes its place.
    pipe = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    exit_status = 0
    try:
        serve(sys.stdin.buffer, pipe)
    except Exception as failure:
        print(f"\nError: {failure}", flush=True)
        exit_status = 1
    os._exit(exit_status)
