"""What the snapshots so far have shown of the traffic on each edge."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np

from scheduler.arrays import Floats, Indices, frozen_copy, sums
from scheduler.roads.lanes import NO_EDGE, NO_LANE, Roads

# The most junctions that a vehicle is traced through from one snapshot to the next.
_MOST_TURNS = 6


@dataclass(frozen=True, eq=False)
class TrafficSoFar:
    """The speeds and turns that the fixes of all snapshots so far have shown. `after` adds a snapshot."""

    roads: Roads
    moments: Floats | None = None
    """[3, edge]: the number of fixes on it, the sum of their speeds, and the sum of the squares."""
    turns: Counter[tuple[int, int]] = field(default_factory=Counter)
    """How many vehicles went from one edge to the next."""
    last_edge: dict[str, int] = field(default_factory=dict)
    """The edge that each vehicle was on at the last snapshot, by its id."""

    @cached_property
    def speed_mps(self) -> Floats:
        """[edge]: the mean over the time that vehicles spent there, and so with the waiting."""
        return frozen_copy(self._mean_speed_mps(weight_power=0))

    @cached_property
    def moving_speed_mps(self) -> Floats:
        """[edge]: the mean over the metres that they drove, as a detector measures it."""
        return frozen_copy(self._mean_speed_mps(weight_power=1))

    def after(self, ids: Sequence[str], lane: Indices, speed_mps: Floats) -> "TrafficSoFar":
        """Add one snapshot.

        Parameters
        ----------
        ids : [vehicle]
        lane : [vehicle]
            A vehicle whose lane is -1 is left out.
        speed_mps : [vehicle]

        Returns
        -------
        TrafficSoFar
            A new one. This one stays as it is.
        """
        roads = self.roads
        on_map = np.flatnonzero(lane != NO_LANE)
        # Within a junction it is not yet certain where a vehicle will go, so it counts for the edge that it left.
        came_from = roads.comes_from[lane[on_map]]
        edge = np.where(came_from == NO_EDGE, roads.edge_of[lane[on_map]], came_from)
        edge_by_id = dict(zip([ids[row] for row in on_map.tolist()], edge.tolist(), strict=True))

        moments = np.stack([sums(edge, speed_mps[on_map] ** power, len(roads.edges)) for power in range(3)])
        if self.moments is not None:
            moments += self.moments
        return TrafficSoFar(
            roads, moments=frozen_copy(moments), turns=self._turns_after(edge_by_id), last_edge=edge_by_id
        )

    def _turns_after(self, edge_by_id: dict[str, int]) -> Counter[tuple[int, int]]:
        """The counts of turns, with those that took the vehicles from their last edges to these."""
        turns = self.turns.copy()
        moves = Counter((self.last_edge.get(name, edge), edge) for name, edge in edge_by_id.items())
        for (start, end), n_vehicles in moves.items():
            for turn in pairwise(_shortest_way(self.roads, start, end)):
                turns[turn] += n_vehicles
        return turns

    def _mean_speed_mps(self, weight_power: int) -> Floats:
        """[edge]: the mean of the fixes' speeds, each weighted by its speed to this power.

        Each edge starts with one assumed fix, at the share of its limit that is usual on all edges. So an edge on
        which nobody has been seen has a speed too.
        """
        limit_mps = self.roads.limit_mps
        if self.moments is None:
            return limit_mps
        weights = self.moments[weight_power]
        weighted_speeds = self.moments[weight_power + 1]
        weighted_limits = weights @ limit_mps
        if not weighted_limits:
            return limit_mps
        assumed_mps = limit_mps * weighted_speeds.sum() / weighted_limits
        assumed_weight = limit_mps.clip(min=1) ** weight_power
        return np.asarray((weighted_speeds + assumed_weight * assumed_mps) / (weights + assumed_weight))


def _shortest_way(roads: Roads, start: int, end: int) -> tuple[int, ...]:
    """The edges of the way with the fewest turns, or none if it has too many."""
    way_to: dict[int, tuple[int, ...]] = {start: (start,)}
    for _ in range(_MOST_TURNS):
        if end in way_to:
            break
        one_turn_further = {}
        for last, way in way_to.items():
            for edge in roads.turns[last]:
                one_turn_further[edge] = (*way, edge)
        way_to = one_turn_further | way_to  # A way that was found earlier is shorter, and stays.
    return way_to.get(end, ())
