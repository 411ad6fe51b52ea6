"""Steps SUMO and reads the vehicles. It imports little, so that SUMO's process starts quickly.

Reading is the cost that matters. So between snapshots it reads only the positions of vehicles that are needed.
"""

import heapq
import itertools
import math
import time
from array import array
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from cosim.traffic.sumo.connection import NOWHERE, InProcess, OverSocket, Point
from cosim.traffic.sumo.road import Road

INVALID_M = -1e9
"""A coordinate below this is no place. SUMO gives -2**30 for a vehicle that is off the road."""
BATCH_WALL_S = 0.2
"""Samples are passed on after at most this much wall time. That feeds the progress display, and finds a closed pipe."""

# They are passed on sooner once there are so many.
_BATCH_SAMPLES = 4000
_SAME_TIME_S = 1e-6
# A road with no end and no duration waits this long for a first vehicle to be added.
_PATIENCE_S = 3600.0
# The step until which vehicles are followed after a reading that is no snapshot.
_NOT_FOLLOWED = -1


class _Clock(NamedTuple):
    """The first fields of `cosim.traffic.source.Clock`, whose module is slow to import."""

    start_s: float
    period_s: float
    n_periods: int | None
    lags_s: tuple[float, ...]


class Wanted(NamedTuple):
    """What the stepper is to read."""

    stations_m: tuple[Point, ...]
    clocks: list[tuple[float, float, int | None, tuple[float, ...]]]
    """Each one's start, period, number of periods and lags."""
    member_reach_m: float
    """A vehicle this near a station at a snapshot is followed through the period."""
    state_reach_m: float
    """One this near has its earlier states read too."""
    routes: bool
    """Whether routes are read at snapshots."""
    counts_refusals: bool = False
    """Whether to count the vehicles that find no room to depart."""
    awaits_vehicles: bool = False
    """Whether a controller or another client may add vehicles that SUMO does not yet know of."""


class Body(NamedTuple):
    """The size of a type of vehicle, its class in SUMO, and its name."""

    length_m: float
    width_m: float
    vehicle_class: str
    type_id: str


class Step(NamedTuple):
    """Some vehicles at one time. Their positions are in `Samples.xy_m`. What was not read is None."""

    time_s: float
    ids: list[str]
    motion: "array[float] | None" = None
    """All speeds, and then all headings."""
    bodies: list[Body] | None = None
    routes: list[tuple[str, ...]] | None = None


class Samples(NamedTuple):
    """What has been read over some steps."""

    steps: list[Step]
    xy_m: "array[float]"
    """The x and y of each vehicle of each step, one after the other."""
    until_s: float
    """The time of the last step that was made."""
    refused: tuple[int, int]
    """So far: the vehicles that found no room to depart, and all that were due to."""


class _Reading(NamedTuple):
    """A step at which full states are needed: a snapshot, or the time of a GPS fix before one."""

    step: int
    follow_until: int
    """The step until which the vehicles are then followed, which is the period's end."""


class Stepper:
    """Drives one SUMO from its first step to its last.

    Either go through `batches`, or call `step` until `has_ended`, and `take` whenever that suits.

    Parameters
    ----------
    sumo
        It has loaded, and made no step yet.
    road
        What it says of itself.
    wanted
        What to read.
    """

    def __init__(self, sumo: InProcess | OverSocket, road: Road, wanted: Wanted) -> None:
        self._sumo = sumo
        self._api = sumo.api
        self._road = road
        self._wanted = wanted

        clocks = [_Clock(*fields) for fields in wanted.clocks]
        self._readings = heapq.merge(*(_readings(road, clock, lag_s) for clock in clocks for lag_s in clock.lags_s))
        self._next_reading = next(self._readings, None)
        self._first_snapshot_s = min(clock.start_s for clock in clocks)
        ends_s = [clock.start_s + clock.period_s * clock.n_periods for clock in clocks if clock.n_periods]
        self._asked_until_s = max(ends_s, default=-math.inf)
        self._is_open_ended = any(clock.n_periods is None for clock in clocks)

        # SUMO's outputs label the state after a step with the time before it. But a mesoscopic vehicle's position is
        # worked out when it is asked for, and so belongs to the time after the step.
        self._first_step = 1 if road.is_mesoscopic else 0
        self._step = self._first_step
        self.until_s = road.begin_s - road.step_s
        """The time of the last state that was read, as SUMO's own outputs label it."""

        self._followed: dict[str, int] = {}
        """Each vehicle whose position is read at every step, and the step until which."""
        self._followed_ids: list[str] = []
        """The same vehicles. Many steps share this one list, so that it is sent only once."""
        self._steps: list[Step] = []
        self._xy_m = array("d")

        self._most_teleports = int(self._api.simulation.getOption("max-num-teleports") or -1)
        self._has_too_many_teleports = False
        self._had_vehicles = False
        self._n_departed = 0
        self._waiting: set[str] = set()
        """Vehicles that were due, and have not departed. Some of them SUMO has given up on."""

    def batches(self) -> Iterator[Samples]:
        """Make all steps, and pass on what is read."""
        sent_at = time.monotonic()
        while not self.has_ended():
            self.step()
            n_samples = len(self._xy_m) // 2
            if n_samples >= _BATCH_SAMPLES or time.monotonic() - sent_at > BATCH_WALL_S:
                yield self.take()
                sent_at = time.monotonic()
        yield self.take()

    def has_ended(self) -> bool:
        """Whether the configuration has ended, or all that was asked for has been read.

        Under TraCI, SUMO heeds neither its own end nor its limit on teleports, so both are applied here.
        """
        has_own_end = self._road.end_s >= 0
        if self._has_too_many_teleports or (has_own_end and self._road.end_s <= self._next_s() + _SAME_TIME_S):
            return True
        is_more_asked = self.until_s < self._asked_until_s - _SAME_TIME_S
        if not is_more_asked and not self._is_open_ended:
            return True
        if has_own_end or self._step == self._first_step:
            return False

        # With no end of its own, it ends when nobody is left to come, or later if a duration asks for more.
        if is_more_asked and self._first_snapshot_s <= self.until_s:
            return False
        if self._api.simulation.getMinExpectedNumber():
            self._had_vehicles = True
            return False
        is_too_soon = not self._had_vehicles and self.until_s - self._road.begin_s < _PATIENCE_S
        waits_for_vehicles = self._wanted.awaits_vehicles and (is_more_asked or is_too_soon)
        return not waits_for_vehicles

    def step(self) -> None:
        """Make one step, and read what is due at it."""
        simulation = self._api.simulation
        self._sumo.step()
        self.until_s = self._next_s()
        teleported = simulation.getStartingTeleportIDList()
        if teleported:
            self._end_tracks(list(teleported))
        if self._wanted.counts_refusals:
            self._count_departures()
        if self._followed:
            gone = self._followed.keys() & (*teleported, *simulation.getArrivedIDList())
            if gone:
                self._follow({name: until for name, until in self._followed.items() if name not in gone})

        if self._next_reading is not None and self._next_reading.step <= self._step:
            self._read_states()
        elif self._followed:
            self._record(Step(self.until_s, self._followed_ids), self._sumo.positions(self._followed_ids))
        self._step += 1

    def take(self) -> Samples:
        """All that has been read since the last call."""
        n_refused = len(self._waiting)
        samples = Samples(self._steps, self._xy_m, self.until_s, refused=(n_refused, n_refused + self._n_departed))
        self._steps = []
        self._xy_m = array("d")
        return samples

    def _next_s(self) -> float:
        """SUMO counts time in whole milliseconds."""
        return round(self._road.begin_s + self._step * self._road.step_s, 3)

    def _record(self, step: Step, places_m: Iterable[Point]) -> None:
        self._steps.append(step)
        self._xy_m.extend(itertools.chain.from_iterable(places_m))

    def _end_tracks(self, teleported: list[str]) -> None:
        self._record(Step(self.until_s, teleported), [NOWHERE] * len(teleported))
        if self._most_teleports >= 0:
            n_teleports = int(self._api.simulation.getParameter("", "stats.teleports.total"))
            self._has_too_many_teleports = n_teleports > self._most_teleports

    def _count_departures(self) -> None:
        departed = self._api.simulation.getDepartedIDList()
        self._n_departed += len(departed)
        self._waiting.update(self._api.simulation.getPendingVehicles())
        self._waiting.difference_update(departed)

    def _read_states(self) -> None:
        """Read the speeds and headings of all vehicles within reach, and at a snapshot their sizes and routes too."""
        follow_until = self._take_due_readings()
        is_snapshot = follow_until > _NOT_FOLLOWED
        vehicle = self._api.vehicle
        everyone = list(vehicle.getIDList())
        places_m = zip(everyone, self._sumo.positions(everyone), strict=True)
        on_road = {name: place_m for name, place_m in places_m if place_m[0] > INVALID_M}
        near = {
            name: place_m
            for name, place_m in on_road.items()
            if name in self._followed or self._is_within(self._wanted.state_reach_m, place_m)
        }

        ids = list(near)
        step = Step(self.until_s, ids, motion=array("d", [*map(vehicle.getSpeed, ids), *map(vehicle.getAngle, ids)]))
        if is_snapshot:
            step = step._replace(bodies=self._bodies(ids), routes=self._routes(ids))
        self._record(step, near.values())
        if is_snapshot:  # The others are then counted too. Their types matter, but their motion does not.
            far = {name: place_m for name, place_m in on_road.items() if name not in near}
            standing = array("d", [0, 0] * len(far))
            self._record(Step(self.until_s, list(far), standing, self._bodies(list(far))), far.values())
        self._follow_members(near, follow_until)

    def _take_due_readings(self) -> int:
        """Pass over all readings that are due now, and give the last step until which any of them follows vehicles."""
        follow_until = _NOT_FOLLOWED
        while self._next_reading is not None and self._next_reading.step <= self._step:
            follow_until = max(follow_until, self._next_reading.follow_until)
            self._next_reading = next(self._readings, None)
        return follow_until

    def _bodies(self, ids: list[str]) -> list[Body]:
        types = self._api.vehicletype
        type_ids = [self._api.vehicle.getTypeID(name) for name in ids]
        body_of = {
            type_id: Body(types.getLength(type_id), types.getWidth(type_id), types.getVehicleClass(type_id), type_id)
            for type_id in set(type_ids)
        }
        return [body_of[type_id] for type_id in type_ids]

    def _routes(self, ids: list[str]) -> list[tuple[str, ...]] | None:
        if not self._wanted.routes:
            return None
        # Imported late, since it brings in the scheduler package, which most runs do not need in SUMO's process.
        from cosim.traffic.sumo.itineraries import read_itinerary

        return [read_itinerary(self._api, name, self._road.is_mesoscopic) for name in ids]

    def _follow_members(self, near: dict[str, Point], follow_until: int) -> None:
        """Follow those that may be members of this snapshot, and those whose period, by another clock, goes on."""
        followed = {name: until for name, until in self._followed.items() if until > self._step and name in near}
        if follow_until > self._step:
            for name, place_m in near.items():
                if self._is_within(self._wanted.member_reach_m, place_m):
                    followed[name] = max(follow_until, followed.get(name, 0))
        self._follow(followed)

    def _follow(self, followed: dict[str, int]) -> None:
        self._followed = followed
        self._followed_ids = list(followed)

    def _is_within(self, reach_m: float, place_m: Point) -> bool:
        """Whether a place is this near to any station."""
        if reach_m == math.inf:
            return True
        return any(math.dist(place_m, station_m) <= reach_m for station_m in self._wanted.stations_m)


def _readings(road: Road, clock: _Clock, lag_s: float) -> Iterator[_Reading]:
    """For each of a clock's periods, the last step that is at least `lag_s` before its snapshot."""
    periods = itertools.count() if clock.n_periods is None else range(clock.n_periods)
    for period in periods:
        snapshot_s = round(clock.start_s + period * clock.period_s, 6)
        snapshot_step = (snapshot_s - road.begin_s) / road.step_s
        step = math.floor(snapshot_step + (_SAME_TIME_S - lag_s) / road.step_s)
        if lag_s:
            yield _Reading(step, follow_until=_NOT_FOLLOWED)
        else:
            end_step = math.ceil(snapshot_step + (clock.period_s - _SAME_TIME_S / 2) / road.step_s)
            yield _Reading(step, follow_until=end_step)
