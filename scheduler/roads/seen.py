"""What the snapshots so far have shown of the traffic on each edge."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np

from scheduler.arrays import Floats, Indices, sums
from scheduler.roads.lanes import Roads

# The most junctions that a vehicle is traced through from one snapshot to the next.
_MOST_TURNS = 6


@dataclass(frozen=True, eq=False)
class TrafficSoFar:
    roads: Roads
    moments: Floats | None = None
    """[3, edge]: the number of fixes on it, the sum of their speeds, and the sum of the squares."""
    turns: Counter[tuple[int, int]] = field(default_factory=Counter)
    """How many vehicles went from one edge to the next."""
    last_edge: dict[str, int] = field(default_factory=dict)

    @cached_property
    def speed_mps(self) -> Floats:
        """[edge]: the mean over the time that vehicles spent there, and so with the waiting."""
        return self._ratio_mps(1)

    @cached_property
    def moving_speed_mps(self) -> Floats:
        """[edge]: the mean over the metres that they drove, as a detector measures it."""
        return self._ratio_mps(2)

    def after(self, ids: Sequence[str], lane: Indices, speed_mps: Floats) -> "TrafficSoFar":
        """With one more snapshot of vehicles on their lanes. -1 is no lane."""
        roads, on_map, turns = self.roads, np.flatnonzero(lane >= 0), self.turns.copy()
        lane, count = lane[on_map], len(roads.edges)
        # Within a junction it is not yet certain where a vehicle will go.
        edge = np.where(roads.comes_from[lane] < 0, roads.edge_of[lane], roads.comes_from[lane])
        last_edge = {ids[row]: own for row, own in zip(on_map.tolist(), edge.tolist(), strict=True)}
        moves = Counter((self.last_edge.get(name, own), own) for name, own in last_edge.items())
        for (start, end), vehicles in moves.items():
            turns.update(dict.fromkeys(pairwise(_shortest_way(roads, start, end)), vehicles))
        moments = np.stack([sums(edge, speed_mps[on_map] ** power, count) for power in range(3)])
        return TrafficSoFar(roads, moments if self.moments is None else self.moments + moments, turns, last_edge)

    def _ratio_mps(self, power: int) -> Floats:
        """Each edge starts with one fix, at the share of its limit that is usual on all edges."""
        limit_mps = self.roads.limit_mps
        if self.moments is None or not (allowed := self.moments[power - 1] @ limit_mps):
            return limit_mps
        usual_mps, weight = limit_mps * self.moments[power].sum() / allowed, limit_mps.clip(min=1) ** (power - 1)
        return np.asarray((self.moments[power] + weight * usual_mps) / (self.moments[power - 1] + weight))


def _shortest_way(roads: Roads, start: int, end: int) -> tuple[int, ...]:
    """The edges of the way with the fewest turns, or none if it has too many."""
    ways: dict[int, tuple[int, ...]] = {start: (start,)}
    for _ in range(_MOST_TURNS):
        if end in ways:
            break
        ways = {edge: (*way, edge) for last, way in ways.items() for edge in roads.turns[last]} | ways
    return ways.get(end, ())
