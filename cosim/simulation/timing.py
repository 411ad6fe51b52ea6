"""How long schedulers take to decide, without what they would pay for only by coming first."""

import time
from array import array
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from cosim.plugins.code import LINKS
from scheduler.radio.stopwatch import Stopwatch


class Timings:
    def __init__(self, schedulers: Iterable[str]) -> None:
        self._seconds = {name: array("d") for name in schedulers}
        self._link_seconds, self._vehicles = array("d"), 0

    def next_cell(self, vehicles: int) -> None:
        self._link_seconds.append(0.0)
        self._vehicles += vehicles

    @contextmanager
    def deciding(self, scheduler: str, links: Stopwatch) -> Iterator[None]:
        before, started = links.seconds, time.perf_counter()
        yield
        self._link_seconds[-1] += links.seconds - before
        self._seconds[scheduler].append(max(time.perf_counter() - started - (links.seconds - before), 0.0))

    def totals_s(self) -> dict[str, Any]:
        schedulers = {name: round(sum(seconds), 3) for name, seconds in self._seconds.items()}
        return {"schedulers": schedulers, LINKS: round(sum(self._link_seconds), 3)}

    def rows(self) -> list[dict[str, Any]]:
        """For `timings.csv`. Empty cells do not count, and nor does the first decision, which pays for imports."""
        rows = {name: seconds[1:] or seconds for name, seconds in (self._seconds | {LINKS: self._link_seconds}).items()}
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
