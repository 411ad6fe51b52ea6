"""How long schedulers take to decide, without the work on link rates that they all share."""

import time
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from cosim.plugins.code import LINKS
from scheduler.stopwatch import Stopwatch


class Timings:
    """The time on the wall clock of each decision in a run.

    Link rates are worked out once, for whichever scheduler first asks for them. That time is counted apart, under the
    name `LINKS`, so that a scheduler's time does not depend on its place in the list.

    Parameters
    ----------
    schedulers : iterable of str
        The schedulers' labels.
    """

    def __init__(self, schedulers: Iterable[str]) -> None:
        self._decisions_s = {name: array("d") for name in schedulers}
        self._vehicles_summed = dict.fromkeys(self._decisions_s, 0)
        # By question, whoever was asked it.
        self._links_s: defaultdict[object, float] = defaultdict(float)
        self._links_vehicles: dict[object, int] = {}

    @contextmanager
    def deciding(self, scheduler: str, vehicles: int, question: object, links: Stopwatch) -> Iterator[None]:
        """Time one call of a scheduler.

        Parameters
        ----------
        scheduler : str
            Its label.
        vehicles : int
            How many vehicles it decides for.
        question : hashable
            The same for all schedulers that are asked about this period and station.
        links : Stopwatch
            Runs while link rates are worked out.
        """
        links_before_s = links.seconds
        started_s = time.perf_counter()
        yield
        elapsed_s = time.perf_counter() - started_s
        links_s = links.seconds - links_before_s
        self._decisions_s[scheduler].append(max(elapsed_s - links_s, 0.0))
        self._vehicles_summed[scheduler] += vehicles
        self._links_s[question] += links_s
        self._links_vehicles[question] = vehicles

    @contextmanager
    def adjusting(self, scheduler: str) -> Iterator[None]:
        """Time one call of a scheduler's `adjust`, which counts as part of the period's decision."""
        started_s = time.perf_counter()
        yield
        self._decisions_s[scheduler][-1] += time.perf_counter() - started_s

    def totals_s(self) -> dict[str, Any]:
        """For `run.json`: the seconds of each scheduler, and of the link rates, over the whole run."""
        schedulers = {name: round(sum(seconds), 3) for name, seconds in self._decisions_s.items()}
        return {"schedulers": schedulers, LINKS: round(sum(self._links_s.values()), 3)}

    def rows(self) -> list[dict[str, Any]]:
        """For `timings.csv`: a row for each scheduler that was asked anything, and one for the link rates."""
        rows = []
        for name, decisions_s in self._decisions_s.items():
            if decisions_s:
                rows.append(_row(name, decisions_s, vehicles_summed=self._vehicles_summed[name]))
        if self._links_s:
            rows.append(_row(LINKS, list(self._links_s.values()), vehicles_summed=sum(self._links_vehicles.values())))
        return rows


def _row(name: str, decisions_s: Sequence[float], vehicles_summed: int) -> dict[str, Any]:
    # The first decision pays for imports, so it is left out unless it is the only one.
    typical_s = decisions_s[1:] or decisions_s
    return {
        "scheduler": name,
        "mean_vehicles": round(vehicles_summed / len(decisions_s), 3),
        "decision_ms": round(1000 * float(np.mean(typical_s)), 4),
        "decision_p95_ms": round(1000 * float(np.percentile(typical_s, 95)), 4),
    }
