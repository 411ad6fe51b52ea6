"""The one module that talks TraCI. It runs as a script, in a child process, and imports nothing of cosim.

It reads a setup from standard input, answers with a header, reads a request, and then writes batches of
samples until the traffic ends or the pipe closes. All messages are pickles. Reading from SUMO is the cost
that matters, so between snapshots it reads only the positions of vehicles that may be members.
"""

import heapq
import itertools
import math
import os
import pickle
import shutil
import socket
import subprocess
import sys
import time
from array import array
from collections.abc import Iterator
from typing import Any, BinaryIO

NOWHERE = (math.nan, math.nan)
# SUMO gives -2**30 as the position of a vehicle that is off the road.
INVALID_M = -1e9
# A batch is sent at this many samples, or after this much wall time, which also finds a closed pipe.
BATCH_SAMPLES, BATCH_WALL_S = 4000, 0.2
VAR_POSITION = 0x42

Point = tuple[float, float]


class Sumo:
    """A running SUMO, through libsumo or through a socket."""

    def __init__(self, command: list[str], use_socket: bool) -> None:
        self.process: subprocess.Popen[bytes] | None = None
        self.subscribed: set[str] = set()
        if use_socket:
            self.api = self._connect(command)
        else:
            import libsumo

            libsumo.start([*command, "--remote-port", "0"])
            self.api = libsumo

    def _connect(self, command: list[str]) -> Any:
        import traci

        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]
        command = [*command, "--remote-port", str(port), "--num-clients", "1"]
        self.process = subprocess.Popen(command, stdin=subprocess.DEVNULL)
        while self.process.poll() is None:
            try:
                return traci.connection.Connection("127.0.0.1", port, self.process, None, False)
            except ConnectionError:
                time.sleep(0.02)
        raise RuntimeError("Process Error")

    def positions(self, ids: list[str]) -> list[Point]:
        """Where these vehicles are. One that has left is NOWHERE."""
        vehicle = self.api.vehicle
        if self.process:
            for name in set(ids) - self.subscribed:
                vehicle.subscribe(name, [VAR_POSITION])
                self.subscribed.add(name)
            known = vehicle.getAllSubscriptionResults()
            return [known[name][VAR_POSITION] if name in known else NOWHERE for name in ids]
        try:
            return list(map(vehicle.getPosition, ids))
        except self.api.TraCIException:
            there = set(vehicle.getIDList())
            return [vehicle.getPosition(name) if name in there else NOWHERE for name in ids]

    def keep_only(self, ids: dict[str, int], there: set[str]) -> None:
        for name in (self.subscribed - ids.keys()) & there:
            self.api.vehicle.unsubscribe(name)
        self.subscribed &= ids.keys()

    def close(self) -> None:
        """Stop SUMO, and note in the log if something else killed it."""
        if self.process:
            try:
                if (status := self.process.wait(0.5 if sys.exception() else 0)) < 0:
                    print(f"Error: SUMO was killed by signal {-status}.", flush=True)
            except subprocess.TimeoutExpired:
                self.process.kill()
                self.process.wait()


def near(point: Point, stations: list[Point], reach_m: float) -> bool:
    return point[0] > INVALID_M and (not stations or any(math.dist(point, s) <= reach_m for s in stations))


def distance_to_line(point: Point, line: list[Point]) -> float:
    nearest, (x, y) = math.dist(point, line[0]), point
    for (ax, ay), (bx, by) in itertools.pairwise(line):
        dx, dy = bx - ax, by - ay
        along = min(1.0, max(0.0, ((x - ax) * dx + (y - ay) * dy) / (dx * dx + dy * dy or 1.0)))
        nearest = min(nearest, math.hypot(ax + along * dx - x, ay + along * dy - y))
    return nearest


def header(api: Any, setup: dict[str, Any]) -> dict[str, Any]:
    simulation = api.simulation
    stations = [simulation.convertGeo(*place, True) for place in setup["stations_lonlat"]] or setup["stations_m"]
    road, nearest_m = [], math.inf
    for lane in api.lane.getIDList() if stations else ():
        shape = list(api.lane.getShape(lane))
        distance_m = min(distance_to_line(station, shape) for station in stations) if shape else math.inf
        nearest_m = min(nearest_m, distance_m)
        if distance_m <= setup["road_reach_m"]:
            road.append(shape)
    return {
        "begin_s": simulation.getTime(),
        "step_s": simulation.getDeltaT(),
        "end_s": simulation.getEndTime(),
        "stations_m": [tuple(station) for station in stations],
        "road_m": road,
        "nearest_lane_m": nearest_m,
    }


def readings(clock: tuple[Any, ...], lag_s: float, begin_s: float, step_s: float) -> Iterator[tuple[int, int]]:
    """The steps at which full states are needed, each with the step until which to follow those vehicles."""
    start_s, period_s, count, _ = clock
    for period in itertools.count() if count is None else range(count):
        steps = (round(start_s + period * period_s, 6) - begin_s) / step_s
        until = -1 if lag_s else math.ceil(steps + (period_s - 5e-7) / step_s)
        yield math.floor(steps + (1e-6 - lag_s) / step_s), until


def stream(sumo: Sumo, about: dict[str, Any], request: dict[str, Any]) -> Iterator[dict[str, Any]]:
    api, stations, clocks = sumo.api, request["stations_m"], request["clocks"]
    begin_s, step_s, end_s = about["begin_s"], about["step_s"], about["end_s"]
    due = heapq.merge(*(readings(clock, lag_s, begin_s, step_s) for clock in clocks for lag_s in clock[3]))
    upcoming = next(due, None)
    open_ended = any(clock[2] is None for clock in clocks)
    asked_s = max((clock[0] + clock[1] * clock[2] for clock in clocks if clock[2]), default=-math.inf)
    first_s = min(clock[0] for clock in clocks)
    followed: dict[str, int] = {}
    names: list[str] = []
    steps: list[tuple[float, list[str], array[float] | None]] = []
    xy, sent_at, until_s = array("d"), time.monotonic(), begin_s - step_s
    for step in itertools.count():
        # The state after a step is the one that SUMO's outputs label with the time before it.
        time_s = round(begin_s + step * step_s, 3)
        if 0 <= end_s <= time_s + 1e-6:
            break
        if until_s >= asked_s - 1e-6 and not open_ended:
            break
        # With no end of its own, it ends when nobody is left to come, or later if a duration asks for more.
        if end_s < 0 and step and not first_s <= until_s < asked_s - 1e-6 and not api.simulation.getMinExpectedNumber():
            break
        api.simulationStep()
        until_s = time_s
        teleported = api.simulation.getStartingTeleportIDList()
        if teleported:
            steps.append((time_s, list(teleported), None))
            xy.extend(NOWHERE * len(teleported))
        if names and (gone := followed.keys() & (*teleported, *api.simulation.getArrivedIDList())):
            followed = {name: until for name, until in followed.items() if name not in gone}
            names = list(followed)
        if upcoming is not None and upcoming[0] <= step:
            follow_until = -1
            while upcoming is not None and upcoming[0] <= step:
                follow_until, upcoming = max(follow_until, upcoming[1]), next(due, None)
            everyone = api.vehicle.getIDList()
            seen = {
                name: point
                for name, point in zip(everyone, map(api.vehicle.getPosition, everyone), strict=True)
                if near(point, stations, math.inf if name in followed else request["state_reach_m"])
            }
            motion = array("d", [*map(api.vehicle.getSpeed, seen), *map(api.vehicle.getAngle, seen)])
            steps.append((time_s, list(seen), motion))
            xy.extend(itertools.chain.from_iterable(seen.values()))
            followed = {name: until for name, until in followed.items() if until > step and name in seen}
            if follow_until > step and stations:
                for name, point in seen.items():
                    if near(point, stations, request["member_reach_m"]):
                        followed[name] = max(follow_until, followed.get(name, 0))
            names = list(followed)
            sumo.keep_only(followed, set(everyone))
        elif names:
            steps.append((time_s, names, None))
            xy.extend(itertools.chain.from_iterable(sumo.positions(names)))
        if len(xy) >= 2 * BATCH_SAMPLES or time.monotonic() - sent_at > BATCH_WALL_S:
            yield {"steps": steps, "xy": xy, "until_s": until_s}
            steps, xy, sent_at = [], array("d"), time.monotonic()
    yield {"steps": steps, "xy": xy, "until_s": until_s}


def serve(inbox: BinaryIO, outbox: BinaryIO) -> None:
    def send(message: object) -> None:
        try:
            pickle.dump(message, outbox, pickle.HIGHEST_PROTOCOL)
            outbox.flush()
        except OSError as error:
            raise EOFError from error

    setup = pickle.load(inbox)
    sumo = Sumo(setup["command"], setup["socket"])
    try:
        about = header(sumo.api, setup)
        send(about)
        for batch in stream(sumo, about, pickle.load(inbox)):
            send(batch)
        send(None)
    except EOFError:
        # The parent was killed outright, and so could not tidy up.
        shutil.rmtree(setup["scratch"], ignore_errors=True)
    finally:
        sumo.close()


if __name__ == "__main__":
    # SUMO prints on standard output, so the pipe moves aside and the log takes its place.
    pipe = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    status = 0
    try:
        serve(sys.stdin.buffer, pipe)
    except Exception as error:
        print(f"\nError: {error}", flush=True)
        status = 1
    os._exit(status)
