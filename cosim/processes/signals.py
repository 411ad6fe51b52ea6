"""Ctrl-C and SIGTERM: both stop cosim in good order."""

import _thread
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

INTERRUPTED_STATUS = 130
"""The exit status after a request to stop. It is what shells report for Ctrl-C."""

# How soon a request to stop is repeated if it was lost.
_AGAIN_S = 0.05

stop_requested = threading.Event()
"""Set by the first request. Library code can swallow a KeyboardInterrupt, or turn it into another error."""


def _stop(number: int, frame: object) -> None:
    stop_requested.set()
    raise KeyboardInterrupt


def raise_if_stopped() -> None:
    """Raise KeyboardInterrupt if a stop was requested. Long loops call this, in case the first one was swallowed."""
    if stop_requested.is_set():
        raise KeyboardInterrupt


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
