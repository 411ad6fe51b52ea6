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
# A report has about ten figures, so more processes would only take memory.
_MOST_PROCESSES = 8
# From linux/prctl.h: the option that names the signal which a process gets when its parent dies.
_PR_SET_PDEATHSIG = 1
# The tasks in hand. A fork finds them here, so they need not be pickled.
_inherited: Sequence[Callable[[], Any]] = ()


def in_forks(tasks: Sequence[Callable[[], _Result]], may_fork: bool) -> list[_Result]:
    """Carry out the tasks on all cores where that is possible, and otherwise one after the other.

    Parameters
    ----------
    tasks : sequence of functions
        Each takes no arguments, and returns something that can be pickled.
    may_fork : bool
        Whether this process is cosim's own. Forking a user's process, with whatever threads it has, is not safe.
        Nor is forking on other systems than Linux.

    Returns
    -------
    list
        The results, in the order of the tasks.
    """
    global _inherited
    processes = min(usable_cores(), len(tasks), _MOST_PROCESSES)
    if not may_fork or sys.platform != "linux" or processes < 2:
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
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
