"""Work spread over copies of this process. They start at once, since they need to import and be sent nothing."""

import ctypes
import multiprocessing
import signal
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar

from cosim.processes.parallel import usable_cores

_Result = TypeVar("_Result")
_MOST_PROCESSES = 8
_inherited: Sequence[Callable[[], Any]] = ()


def in_forks(tasks: Sequence[Callable[[], _Result]]) -> list[_Result]:
    """Each task's result. Forking is safe only on Linux, and only in a process that is cosim's own."""
    global _inherited
    processes = min(usable_cores(), len(tasks), _MOST_PROCESSES)
    if sys.platform != "linux" or processes < 2:
        return [task() for task in tasks]
    _inherited = tasks
    pool = ProcessPoolExecutor(processes, multiprocessing.get_context("fork"), initializer=_follow_parent)
    try:
        return list(pool.map(_carry_out, range(len(tasks))))
    finally:
        pool.shutdown(cancel_futures=True)
        _inherited = ()


def _carry_out(index: int) -> Any:
    return _inherited[index]()


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    ctypes.CDLL(None).prctl(1, signal.SIGKILL)  # 1 is PR_SET_PDEATHSIG.
