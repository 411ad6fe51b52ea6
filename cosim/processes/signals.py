"""Ctrl-C and SIGTERM: both stop cosim in good order."""

import _thread
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

_Result = TypeVar("_Result")

INTERRUPTED_STATUS = 130
"""The exit status after a request to stop. It is what shells report for Ctrl-C."""

# How soon a request to stop is repeated if it was lost.
_AGAIN_S = 0.05
# On Windows, how often a wait is broken off to let Ctrl-C through.
_WAKE_S = 0.1

stop_requested = threading.Event()
"""Set by the first request. Library code can swallow a KeyboardInterrupt, or turn it into another error."""


def _stop(number: int, frame: object) -> None:
    stop_requested.set()
    raise KeyboardInterrupt


def raise_if_stopped() -> None:
    """Raise KeyboardInterrupt if a stop was requested. Long loops call this, in case the first one was swallowed."""
    if stop_requested.is_set():
        raise KeyboardInterrupt


def interruptibly(read: Callable[[], _Result]) -> _Result:
    """Call a function that waits on a pipe or a socket, in such a way that Ctrl-C ends the wait.

    On Windows no signal breaks off such a wait. There another thread does the reading, and after Ctrl-C it goes on
    waiting until the other end is closed.
    """
    if os.name != "nt" or threading.current_thread() is not threading.main_thread():
        return read()
    results: list[_Result] = []
    errors: list[Exception] = []
    has_ended = threading.Event()

    def read_and_keep() -> None:
        try:
            results.append(read())
        except Exception as error:
            errors.append(error)
        finally:
            has_ended.set()

    threading.Thread(target=read_and_keep, daemon=True).start()
    while not has_ended.wait(_WAKE_S):
        pass
    if errors:
        raise errors[0]
    return results[0]


def _repeat_if_lost(unraisable: "sys.UnraisableHookArgs") -> None:
    """Python drops an exception that is raised inside a weakref callback or a finalizer, as happens during imports."""
    if issubclass(unraisable.exc_type, KeyboardInterrupt):
        timer = threading.Timer(_AGAIN_S, _thread.interrupt_main)
        timer.daemon = True
        timer.start()
    else:
        sys.__unraisablehook__(unraisable)


def stop_on_signals() -> None:
    """For the command line: a request to stop raises KeyboardInterrupt, so that everything is cleaned up."""
    numbers = [signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
        numbers.append(signal.SIGHUP)
    for number in (signal.SIGINT, *numbers):
        signal.signal(number, _stop)
    sys.unraisablehook = _repeat_if_lost

    # A scheduler's `multiprocessing.Pool` ends its forked workers with SIGTERM, and waits until they have died.
    def restore_in_child() -> None:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, numbers)

    if hasattr(os, "register_at_fork"):
        os.register_at_fork(
            before=lambda: signal.pthread_sigmask(signal.SIG_BLOCK, numbers),
            after_in_parent=lambda: signal.pthread_sigmask(signal.SIG_UNBLOCK, numbers),
            after_in_child=restore_in_child,
        )


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C and SIGTERM until a short piece of writing is whole."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    numbers = [number for number in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(number) is not None]

    def hold(number: int, frame: object) -> None:
        held.append(number)

    earlier_handlers = {}
    for number in numbers:
        earlier_handlers[number] = signal.signal(number, hold)
    try:
        yield
    finally:
        for number, handler in earlier_handlers.items():
            signal.signal(number, handler)
        if held:
            signal.raise_signal(held[0])
