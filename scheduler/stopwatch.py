"""Adds up the time that some kind of work takes."""

import time


class Stopwatch:
    """A context manager that adds up time. It may be entered again while it runs, and counts that time once."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._depth = 0
        self._started_s = 0.0

    def __enter__(self) -> None:
        if self._depth == 0:
            self._started_s = time.perf_counter()
        self._depth += 1

    def __exit__(self, *_: object) -> None:
        self._depth -= 1
        if self._depth == 0:
            self.seconds += time.perf_counter() - self._started_s
