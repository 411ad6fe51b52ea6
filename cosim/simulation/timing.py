"""How long schedulers take to decide, without what they would pay for only by coming first."""

import importlib._bootstrap
import time
from array import array
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from scheduler.algorithms.assignment import load_solver
from scheduler.algorithms.planning.planners import thread_pools
from scheduler.radio.stopwatch import Stopwatch

LINKS = "links"
"""The name under which the work on link rates is given. All schedulers share it."""


class Timings:
    def __init__(self, schedulers: Iterable[str], with_planners: bool) -> None:
        self._seconds = {name: array("d") for name in schedulers}
        self._link_seconds, self._vehicles = array("d"), 0
        load_solver()
        if with_planners:
            thread_pools()

    def next_cell(self, vehicles: int) -> None:
        self._link_seconds.append(0.0)
        self._vehicles += vehicles

    @contextmanager
    def deciding(self, scheduler: str, links: Stopwatch) -> Iterator[None]:
        with _timing_imports() as imports:
            before, started = links.seconds, time.perf_counter()
            yield
            elapsed = time.perf_counter() - started
        self._link_seconds[-1] += links.seconds - before
        self._seconds[scheduler].append(max(elapsed - (links.seconds - before) - imports.seconds, 0.0))

    def totals_s(self) -> dict[str, Any]:
        schedulers = {name: round(sum(seconds), 3) for name, seconds in self._seconds.items()}
        return {"schedulers": schedulers, LINKS: round(sum(self._link_seconds), 3)}

    def rows(self) -> list[dict[str, Any]]:
        """For `timings.csv`. Empty cells do not count."""
        rows = dict(self._seconds)
        rows.setdefault(LINKS, self._link_seconds)  # Unless a user's scheduler has that very name.
        return [
            {
                "scheduler": name,
                "mean_vehicles": round(self._vehicles / len(self._link_seconds), 3),
                "decision_ms": round(1000 * float(np.mean(seconds)), 4),
                "decision_p95_ms": round(1000 * float(np.percentile(seconds, 95)), 4),
            }
            for name, seconds in rows.items()
            if seconds
        ]


@contextmanager
def _timing_imports() -> Iterator[Stopwatch]:
    """Python has no public hook that sees an import end. Every first import of a module goes through this function."""
    machinery: Any = importlib._bootstrap
    stopwatch, find_and_load = Stopwatch(), machinery._find_and_load

    def timed(*arguments: Any, **keywords: Any) -> Any:
        with stopwatch:
            return find_and_load(*arguments, **keywords)

    machinery._find_and_load = timed
    try:
        yield stopwatch
    finally:
        machinery._find_and_load = find_and_load
