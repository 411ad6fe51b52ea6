"""Child processes that exchange pickles with cosim over pipes, and that never outlive their use."""

import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any

_PIPE_BYTES = 1 << 20


class ChildEndedError(Exception):
    """The child closed its pipe before its last message."""


class Child:
    def __init__(self, process: subprocess.Popen[bytes]) -> None:
        assert process.stdin and process.stdout
        self.process, self._inbox, self._outbox = process, process.stdout, process.stdin

    def send(self, message: object) -> None:
        try:
            pickle.dump(message, self._outbox)
            self._outbox.flush()
        except OSError as error:
            raise ChildEndedError from error

    def receive(self) -> Any:
        try:
            return pickle.load(self._inbox)
        except (EOFError, pickle.UnpicklingError) as error:
            raise ChildEndedError from error

    def exit_status(self) -> int | None:
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(5)
        return self.process.returncode

    def kill(self) -> None:
        """Stop it at once, along with whatever it started."""
        with suppress(OSError):
            if sys.platform == "win32":
                subprocess.run(
                    ["taskkill", "/T", "/F", "/PID", str(self.process.pid)], capture_output=True, check=False
                )
            else:
                os.killpg(self.process.pid, signal.SIGKILL)


@contextmanager
def python_child(
    arguments: list[str],
    env: dict[str, str],
    cwd: os.PathLike[str] | None = None,
    log: IO[bytes] | None = None,
) -> Iterator[Child]:
    """This same Python in a session of its own, so that Ctrl-C reaches only the parent, which cleans up."""
    process = subprocess.Popen(
        [sys.executable, "-P", *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=log,
        cwd=cwd,
        env=env,
        start_new_session=True,
    )
    child = Child(process)
    assert process.stdin and process.stdout
    try:
        if sys.platform == "linux":
            import fcntl

            with suppress(OSError):  # A wide pipe lets the child run ahead while the parent works.
                fcntl.fcntl(process.stdout, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
        yield child
    finally:
        child.kill()
        process.wait()
        for pipe in (process.stdin, process.stdout):
            with suppress(OSError):
                pipe.close()
