"""Child processes that exchange pickles with cosim over pipes, and that never outlive their use."""

import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any

from cosim.processes.signals import interruptibly

# A wide pipe lets the child run ahead while the parent works. This is the most that Linux allows by default.
_PIPE_BYTES = 1 << 20
# How long a child that has closed its pipe is given to end.
_EXIT_WAIT_S = 5

if sys.platform == "win32":
    # Windows has no sessions. A process in a new group ignores Ctrl-C, and so do all that it starts.
    _CREATION_FLAGS = subprocess.CREATE_NEW_PROCESS_GROUP
else:
    _CREATION_FLAGS = 0


class ChildEndedError(Exception):
    """The child closed its pipe before its last message."""


class Child:
    """A running process, which reads pickles from its standard input and writes them to its standard output."""

    def __init__(self, process: subprocess.Popen[bytes]) -> None:
        assert process.stdin and process.stdout
        self.process = process
        self._inbox = process.stdout
        self._outbox = process.stdin

    def send(self, message: object) -> None:
        """Send the child one message. Raises ChildEndedError if it no longer reads."""
        try:
            pickle.dump(message, self._outbox)
            self._outbox.flush()
        except OSError as error:
            raise ChildEndedError from error

    def receive(self) -> Any:
        """Wait for the child's next message. Raises ChildEndedError if none will come."""
        try:
            return interruptibly(lambda: pickle.load(self._inbox))
        except (EOFError, pickle.UnpicklingError) as error:
            raise ChildEndedError from error

    def exit_status(self) -> int | None:
        """Wait briefly for the child to end, and return its exit status. None if it is still running."""
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(_EXIT_WAIT_S)
        return self.process.returncode

    def kill(self) -> None:
        """Stop it at once, along with whatever it started."""
        if sys.platform == "win32":
            _kill_with_descendants(self.process)
        else:
            with suppress(OSError):
                os.killpg(self.process.pid, signal.SIGKILL)


def _kill_with_descendants(process: subprocess.Popen[bytes]) -> None:
    """For Windows, which cannot kill a group. This waits for them to end, as their open files cannot be deleted."""
    import psutil

    descendants = []
    with suppress(psutil.Error):
        descendants = psutil.Process(process.pid).children(recursive=True)
    with suppress(OSError):
        process.kill()
    for descendant in descendants:
        with suppress(psutil.Error):
            descendant.kill()
    with suppress(psutil.Error):
        psutil.wait_procs(descendants, timeout=_EXIT_WAIT_S)


@contextmanager
def python_child(
    arguments: list[str],
    env: dict[str, str],
    cwd: os.PathLike[str] | None = None,
    log: IO[bytes] | None = None,
) -> Iterator[Child]:
    """Start this same Python as a child, and kill it on leaving the block.

    The child has a session or a process group of its own, so that Ctrl-C reaches only the parent, which cleans up.

    Parameters
    ----------
    arguments : list of str
        What follows `python` on its command line.
    env : dict
        All its environment variables.
    cwd : path, optional
        Its working folder. By default this process's.
    log : file, optional
        Takes its standard error. By default that goes where this process's does.
    """
    process = subprocess.Popen(
        [sys.executable, "-P", *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=log,
        cwd=cwd,
        env=env,
        start_new_session=True,
        creationflags=_CREATION_FLAGS,
    )
    child = Child(process)
    assert process.stdin and process.stdout
    try:
        if sys.platform == "linux":
            import fcntl

            with suppress(OSError):
                fcntl.fcntl(process.stdout, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
        yield child
    finally:
        child.kill()
        process.wait()
        for pipe in (process.stdin, process.stdout):
            with suppress(OSError):
                pipe.close()
