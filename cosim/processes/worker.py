"""A process that carries out one task for `cosim.processes.parallel`, and that ends when its parent does."""

import os
import pickle
import shutil
import sys
import threading

from cosim.errors import InputError, describe

_STDIN = 0
_STDOUT = 1
_STDERR = 2


def _serve(scratch: str) -> None:
    """Read one pickled task, carry it out, and send back messages of the kinds "progress", "done" and "failed"."""
    # Users' schedulers may print or read, so the pipes to the parent move away from the standard streams.
    inbox = os.fdopen(os.dup(_STDIN), "rb", buffering=0)
    outbox = os.fdopen(os.dup(_STDOUT), "wb")
    os.dup2(_STDERR, _STDOUT)
    pickled_task = pickle.load(sys.stdin.buffer)
    os.dup2(os.open(os.devnull, os.O_RDONLY), _STDIN)

    if hasattr(os, "register_at_fork"):
        # A pool that users' code has forked must not keep the pipe open if this process crashes.
        os.register_at_fork(after_in_child=lambda: os.dup2(_STDIN, outbox.fileno()))

    def leave() -> None:
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(1)

    def watch_parent() -> None:
        inbox.read()  # The parent sends nothing more, so this returns only when the parent has ended.
        leave()

    def send(kind: str, content: object) -> None:
        sys.stdout.flush()
        try:
            pickle.dump((kind, content), outbox)
            outbox.flush()
        except OSError:
            leave()

    def send_progress(done: float, total: float | None, doing: str) -> None:
        send("progress", done / total if total else 0.0)

    threading.Thread(target=watch_parent, daemon=True).start()
    try:
        task = pickle.loads(pickled_task)
        send("done", task(send_progress))
    except Exception as error:
        send("failed", {"message": describe(error), "bad_input": isinstance(error, InputError)})


if __name__ == "__main__":
    _serve(sys.argv[1])
