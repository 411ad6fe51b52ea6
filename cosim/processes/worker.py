"""A process that carries out one task for `cosim.processes.parallel`, and that ends when its parent does."""

import os
import pickle
import shutil
import sys
import threading

from cosim.errors import InputError, describe


def _serve(scratch: str) -> None:
    # Users' schedulers may print, so the pipes move aside.
    inbox, outbox = os.fdopen(os.dup(0), "rb", buffering=0), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    task = pickle.load(sys.stdin.buffer)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    if hasattr(os, "register_at_fork"):
        # A pool that users' code has forked must not keep the pipe open if this process crashes.
        os.register_at_fork(after_in_child=lambda: os.dup2(0, outbox.fileno()))

    def leave() -> None:
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(1)

    def watch_parent() -> None:
        inbox.read()
        leave()

    def send(kind: str, content: object) -> None:
        sys.stdout.flush()
        try:
            pickle.dump((kind, content), outbox)
            outbox.flush()
        except OSError:
            leave()

    threading.Thread(target=watch_parent, daemon=True).start()
    try:
        send(
            "done",
            pickle.loads(task)(lambda done, total, doing: send("progress", done / total if total else 0.0)),
        )
    except Exception as error:
        send("failed", (describe(error), isinstance(error, InputError)))


if __name__ == "__main__":
    _serve(sys.argv[1])
