"""What a vehicle's navigation system knows: its route, how far it has come, and where it will stop."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple, Self

from scheduler.roads.lanes import NO_EDGE


class Stop(NamedTuple):
    """A stop that is part of a route, such as a bus stop or a place to park."""

    route_index: int
    """Which of the route's edges it is on."""
    share: float
    """How far along that edge it is, from 0 to 1."""
    duration_s: float
    """The least time that the vehicle stays. Infinite if it waits for a person or a container."""
    until_s: float
    """The earliest time at which it leaves, in seconds since the snapshot."""
    is_parking: bool
    """Whether the vehicle stands beside the lane, so that others can pass."""
    is_reached: bool
    """Whether the vehicle is there at the snapshot. It then leaves at `until_s`."""


class Itinerary(tuple[str, ...]):
    """A vehicle's route: a tuple of edges' names that also knows the vehicle's place on it, and its stops.

    Parameters
    ----------
    edges
        From a few edges behind the vehicle to the route's end. An edge may occur more than once.
    current
        The index of the edge that the vehicle is on at the snapshot. In a junction, that of the edge that it left.
    stops
        The next few stops, in order.
    """

    current: int
    stops: tuple[Stop, ...]

    def __new__(cls, edges: Iterable[str], current: int = 0, stops: Iterable[Stop] = ()) -> Self:
        itinerary = super().__new__(cls, edges)
        itinerary.current = current
        itinerary.stops = tuple(stops)
        return itinerary


class NumberedRoute(NamedTuple):
    """An `Itinerary` with the edges' numbers in place of their names."""

    edges: list[int]
    current: int
    stops: tuple[Stop, ...]

    @classmethod
    def of(cls, names: tuple[str, ...], edge_numbers: Mapping[str, int]) -> "NumberedRoute":
        """Number a route. A plain tuple of names is a route that has just begun, with no stops."""
        itinerary = names if isinstance(names, Itinerary) else Itinerary(names)
        edges = [edge_numbers.get(name, NO_EDGE) for name in itinerary]
        return cls(edges=edges, current=itinerary.current, stops=itinerary.stops)

    @property
    def present_stop(self) -> Stop | None:
        """The stop at which the vehicle stands at the snapshot, if any."""
        if self.stops and self.stops[0].is_reached:
            return self.stops[0]
        return None

    def index_of(self, edge: int, share: float) -> int | None:
        """Find the place in the route of a fix that is `share` of the way along an edge. None if it is off the route.

        A late or noisy fix need not be on the current edge. Of several passes over its edge, it belongs to the one
        that puts it nearest to the middle of the current edge.
        """
        passes = [index for index, other in enumerate(self.edges) if other == edge]
        return min(passes, key=lambda index: abs(index + share - (self.current + 0.5)), default=None)
