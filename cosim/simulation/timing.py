"""How long schedulers take to decide, without the work on link rates that they all share."""

import time
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from cosim.plugins.code import LINKS
from scheduler.links import Stopwatch


class Timings:
    def __init__(self, schedulers: Iterable[str]) -> None:
        self._seconds = {name: array("d") for name in schedulers}
        self._vehicles = dict.fromkeys(self._seconds, 0)
        self._links: defaultdict[object, list[float]] = defaultdict(lambda: [0.0, 0])
        """The seconds and the vehicles of each question, whoever was asked it."""

    @contextmanager
    def deciding(self, scheduler: str, vehicles: int, question: object, links: Stopwatch) -> Iterator[None]:
        before, started = links.seconds, time.perf_counter()
        yield
        self._seconds[scheduler].append(max(time.perf_counter() - started - (links.seconds - before), 0.0))
        self._vehicles[scheduler] += vehicles
        self._links[question] = [self._links[question][0] + links.seconds - before, vehicles]

    @contextmanager
    def adjusting(self, scheduler: str) -> Iterator[None]:
        """It counts as part of the period's decision."""
        started = time.perf_counter()
        yield
        self._seconds[scheduler][-1] += time.perf_counter() - started

    def totals_s(self) -> dict[str, Any]:
        schedulers = {name: round(sum(seconds), 3) for name, seconds in self._seconds.items()}
        return {"schedulers": schedulers, LINKS: round(sum(seconds for seconds, _ in self._links.values()), 3)}

    def rows(self) -> list[dict[str, Any]]:
        """For `timings.csv`. The first decision pays for imports, and is left out."""
        link_seconds, link_vehicles = np.reshape(list(self._links.values()), (-1, 2)).T
        vehicles = self._vehicles | {LINKS: link_vehicles.sum()}
        return [
            {
                "scheduler": name,
                "mean_vehicles": round(float(vehicles[name]) / len(seconds), 3),
                "decision_ms": round(1000 * float(np.mean(seconds[1:] or seconds)), 4),
                "decision_p95_ms": round(1000 * float(np.percentile(seconds[1:] or seconds, 95)), 4),
            }
            for name, seconds in (self._seconds | {LINKS: array("d", link_seconds)}).items()
            if seconds
        ]
