"""For `tools/results.py`: finds the highest stream with which a scheduler satisfies 95% of trips."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field

import pandas as pd

from cosim.results.trips import ENOUGH_PCT
from tools.measuring import Case, measure

STEP = 1.05
"""The streams that are tried are 1 Mbit/s times a whole power of this, which is the search's *level*."""
# Below this level, about 0.003 Mbit/s, a scheduler is taken to carry nothing.
_LOWEST_LEVEL = -120


def rate_mbps(level: int) -> float:
    """The stream of a level, to three digits."""
    return float(f"{STEP**level:.3g}")


@dataclass
class Search:
    """Strides away from a guess until the answer is enclosed, and then bisects.

    Attributes
    ----------
    case : Case
        With one scheduler.
    guess_mbps : float
        It changes only how long the search takes.
    first_stride : int
        In levels. Each further stride is twice as long.
    rows : dict
        The sweep's summary at each level that has been run.
    """

    case: Case
    guess_mbps: float
    first_stride: int = 1
    rows: dict[int, pd.Series] = field(default_factory=dict)

    @property
    def failed(self) -> int | None:
        """The lowest level at which too few trips were satisfied."""
        return min((level for level, row in self.rows.items() if not row.satisfied_pct >= ENOUGH_PCT), default=None)

    @property
    def carried(self) -> int | None:
        """The highest level below that."""
        return max((level for level in self.rows if self.failed is None or level < self.failed), default=None)

    @property
    def carried_mbps(self) -> float:
        """The answer, once there is no next level."""
        return 0.0 if self.carried is None else rate_mbps(self.carried)

    def next_level(self) -> int | None:
        """The level to run next, or None if the search is over."""
        if not self.rows:
            return round(math.log(self.guess_mbps, STEP))
        stride = self.first_stride * 2 ** (len(self.rows) - 1)
        if self.failed is None:
            return max(self.rows) + stride
        if self.carried is None:
            return None if self.failed <= _LOWEST_LEVEL else self.failed - stride
        if self.failed - self.carried == 1:
            return None
        return (self.carried + self.failed) // 2


def search_all(searches: Mapping[Hashable, Search], seeds: int) -> None:
    """Take all searches to their ends. Each round is one sweep, so its runs share their traffic."""
    while True:
        levels = {label: search.next_level() for label, search in searches.items()}
        cases = {
            label: {**searches[label].case, "demand.rate_mbps": rate_mbps(level)}
            for label, level in levels.items()
            if level is not None
        }
        if not cases:
            return
        for (label, _), row in measure(cases, seeds).items():
            searches[label].rows[levels[label]] = row
            print(f"{label}: {row.satisfied_pct:.1f}% at {rate_mbps(levels[label])} Mbit/s", flush=True)
