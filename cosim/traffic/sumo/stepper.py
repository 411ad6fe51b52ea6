"""Steps SUMO and reads the vehicles. It needs no NumPy, so that SUMO's process starts quickly.

Reading is the cost that matters. So between snapshots it reads only the positions of vehicles that are needed.
"""

import heapq
import itertools
import math
import time
from array import array
from collections.abc import Iterator
from typing import NamedTuple

from cosim.traffic.sumo.connection import NOWHERE, InProcess, OverSocket, Point
from cosim.traffic.sumo.road import Road

# SUMO gives -2**30 as the position of a vehicle that is off the road.
INVALID_M = -1e9
# A batch is sent at this many samples, or after this much wall time, which also finds a closed pipe.
_BATCH_SAMPLES, _BATCH_WALL_S = 4000, 0.2
_SAME_TIME_S = 1e-6
# A road with no end and no duration waits this long for a first vehicle to be added.
_PATIENCE_S = 3600.0

Clock = tuple[float, float, int | None, tuple[float, ...]]
"""As `cosim.traffic.source.Clock`."""


class Wanted(NamedTuple):
    stations_m: tuple[Point, ...]
    clocks: list[Clock]
    member_reach_m: float
    """A vehicle this near a station at a snapshot is followed through the period."""
    state_reach_m: float
    """One this near has its earlier states read too."""
    routes: bool
    counts_refusals: bool = False
    awaits_vehicles: bool = False
    """Whether a controller or another client may add vehicles that SUMO does not yet know of."""


class Step(NamedTuple):
    time_s: float
    ids: list[str]
    motion: "array[float] | None" = None
    """All speeds, and then all headings."""
    bodies: list[tuple[float, float, str]] | None = None
    """Length, width and SUMO's class."""
    routes: list[tuple[str, ...]] | None = None


class Samples(NamedTuple):
    steps: list[Step]
    xy_m: "array[float]"
    until_s: float
    refused: tuple[int, int]
    """So far: the vehicles that found no room to depart, and all that were due to."""


class Stepper:
    def __init__(self, sumo: InProcess | OverSocket, road: Road, wanted: Wanted) -> None:
        self._sumo, self._api, self._road, self._wanted = sumo, sumo.api, road, wanted
        clocks = wanted.clocks
        self._due = heapq.merge(*(self._readings(clock, lag_s) for clock in clocks for lag_s in clock[3]))
        self._upcoming = next(self._due, None)
        self._first_s = min(start_s for start_s, *_ in clocks)
        self._asked_s = max((start_s + period_s * n for start_s, period_s, n, _ in clocks if n), default=-math.inf)
        self._is_open_ended = any(n is None for _, _, n, _ in clocks)
        self._most_teleports = int(self._api.simulation.getOption("max-num-teleports") or -1)
        self._followed: dict[str, int] = {}
        """Each vehicle whose position is read at every step, and the step until which."""
        self._names: list[str] = []
        self._steps: list[Step] = []
        self._xy_m = array("d")
        # SUMO's outputs label the state after a step with the time before it. But a mesoscopic vehicle's position is
        # worked out when it is asked for, and so belongs to the time after the step.
        self._step = self._first_step = int(road.is_mesoscopic)
        self.until_s = road.begin_s - road.step_s
        """The time of the last state that was read, as SUMO's own outputs label it."""
        self._is_aborted = self._had_vehicles = False
        self._departed = 0
        self._waiting: set[str] = set()
        """Vehicles that were due, and have not departed. Some of them SUMO has given up on."""

    def batches(self) -> Iterator[Samples]:
        sent_at = time.monotonic()
        while not self.has_ended():
            self.step()
            if len(self._xy_m) >= 2 * _BATCH_SAMPLES or time.monotonic() - sent_at > _BATCH_WALL_S:
                yield self.take()
                sent_at = time.monotonic()
        yield self.take()

    def has_ended(self) -> bool:
        has_more_to_give = self.until_s < self._asked_s - _SAME_TIME_S
        if self._is_aborted or 0 <= self._road.end_s <= self._next_s() + _SAME_TIME_S:
            return True
        if not (has_more_to_give or self._is_open_ended):
            return True
        # With no end of its own, it ends when nobody is left to come, or later if a duration asks for more.
        if (
            self._road.end_s >= 0
            or self._step == self._first_step
            or (has_more_to_give and self._first_s <= self.until_s)
        ):
            return False
        if self._api.simulation.getMinExpectedNumber():
            self._had_vehicles = True
            return False
        is_too_soon = not self._had_vehicles and self.until_s - self._road.begin_s < _PATIENCE_S
        return not (self._wanted.awaits_vehicles and (has_more_to_give or is_too_soon))

    def step(self) -> None:
        simulation = self._api.simulation
        self._sumo.step()
        self.until_s = self._next_s()
        if teleported := simulation.getStartingTeleportIDList():
            self._steps.append(Step(self.until_s, list(teleported)))
            self._xy_m.extend(NOWHERE * len(teleported))
            # Under TraCI, SUMO heeds this limit no more than its end.
            self._is_aborted = 0 <= self._most_teleports < int(simulation.getParameter("", "stats.teleports.total"))
        if self._wanted.counts_refusals:
            departed = simulation.getDepartedIDList()
            self._departed += len(departed)
            self._waiting.update(simulation.getPendingVehicles())
            self._waiting.difference_update(departed)
        if self._names and (gone := self._followed.keys() & (*teleported, *simulation.getArrivedIDList())):
            self._follow({name: until for name, until in self._followed.items() if name not in gone})
        if self._upcoming is not None and self._upcoming[0] <= self._step:
            self._read_states()
        elif self._names:
            self._steps.append(Step(self.until_s, self._names))
            self._xy_m.extend(itertools.chain.from_iterable(self._sumo.positions(self._names)))
        self._step += 1

    def take(self) -> Samples:
        """All that has been read since the last call."""
        samples = Samples(
            self._steps, self._xy_m, self.until_s, (len(self._waiting), len(self._waiting) + self._departed)
        )
        self._steps, self._xy_m = [], array("d")
        return samples

    def _next_s(self) -> float:
        return round(self._road.begin_s + self._step * self._road.step_s, 3)

    def _readings(self, clock: Clock, lag_s: float) -> Iterator[tuple[int, int]]:
        """The steps at which full states are needed, each with the step until which to follow those vehicles."""
        start_s, period_s, count, _ = clock
        begin_s, step_s = self._road.begin_s, self._road.step_s
        for period in itertools.count() if count is None else range(count):
            steps = (round(start_s + period * period_s, 6) - begin_s) / step_s
            until = -1 if lag_s else math.ceil(steps + (period_s - _SAME_TIME_S / 2) / step_s)
            yield math.floor(steps + (_SAME_TIME_S - lag_s) / step_s), until

    def _read_states(self) -> None:
        vehicle, follow_until = self._api.vehicle, -1
        while self._upcoming is not None and self._upcoming[0] <= self._step:
            follow_until, self._upcoming = max(follow_until, self._upcoming[1]), next(self._due, None)
        everyone = list(vehicle.getIDList())
        places = dict(zip(everyone, self._sumo.positions(everyone), strict=True))
        seen = {
            name: point
            for name, point in places.items()
            if self._is_near(point, math.inf if name in self._followed else self._wanted.state_reach_m)
        }
        motion = array("d", [*map(vehicle.getSpeed, seen), *map(vehicle.getAngle, seen)])
        bodies = self._bodies(list(seen)) if follow_until >= 0 else None
        routes = list(map(self._route, seen)) if bodies and self._wanted.routes else None
        self._steps.append(Step(self.until_s, list(seen), motion, bodies, routes))
        self._xy_m.extend(itertools.chain.from_iterable(seen.values()))
        if follow_until >= 0:  # At a snapshot the others are counted too. Their motion does not matter.
            far = [name for name, point in places.items() if name not in seen and point[0] > INVALID_M]
            self._steps.append(Step(self.until_s, far, array("d", [0, 0] * len(far))))
            self._xy_m.extend(itertools.chain.from_iterable(map(places.__getitem__, far)))
        followed = {name: until for name, until in self._followed.items() if until > self._step and name in seen}
        if follow_until > self._step:
            for name, point in seen.items():
                if self._is_near(point, self._wanted.member_reach_m):
                    followed[name] = max(follow_until, followed.get(name, 0))
        self._follow(followed)

    def _bodies(self, ids: list[str]) -> list[tuple[float, float, str]]:
        kind, kinds = self._api.vehicletype, list(map(self._api.vehicle.getTypeID, ids))
        bodies = {name: (kind.getLength(name), kind.getWidth(name), kind.getVehicleClass(name)) for name in set(kinds)}
        return [bodies[name] for name in kinds]

    def _route(self, name: str) -> tuple[str, ...]:
        # Imported late, since it brings in the scheduler package, which most runs do not need in SUMO's process.
        from cosim.traffic.sumo.itineraries import read_itinerary

        return read_itinerary(self._api, name, self._road.is_mesoscopic)

    def _follow(self, followed: dict[str, int]) -> None:
        self._followed, self._names = followed, list(followed)

    def _is_near(self, point: Point, reach_m: float) -> bool:
        stations = self._wanted.stations_m
        return point[0] > INVALID_M and (reach_m == math.inf or any(math.dist(point, at) <= reach_m for at in stations))
