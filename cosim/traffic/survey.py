"""Where and when the traffic is, for the message that tells a user where to put a station."""

from typing import NamedTuple

import numpy as np

from cosim.errors import InputError
from cosim.scenario.schema import Scenario
from cosim.traffic.source import SAME_TIME_S, Clock, Frames, Request, Traffic
from cosim.traffic.sources import open_traffic
from scheduler.arrays import Flags, Floats, Indices, length

# Live traffic is looked at this often, and only for so long after its first vehicle, to keep the error quick.
_LOOK_EVERY_S = 5.0
_LOOK_FOR_S = 300.0
_MOST_SAMPLES = 500_000
# Parked vehicles stand up to about this far from their lane.
_ROADSIDE_M = 50.0
# No vehicle is faster than this, so one that was at a station is still in its cell for the radius over this speed.
_TOP_SPEED_MPS = 200.0
# Samples within about this distance and time of each other make a crowd: the size of a cell, and of a short run.
_CROWD_M = 400.0
_CROWD_S = 300.0
# About so many samples are tried as the busiest spot, and each is compared with about so many others.
_SPOTS_TRIED = 300
_OTHERS_COMPARED = 3000
# A spot that needs no other start_s is advised if its crowd is more than this share of the largest.
_BUSY_ENOUGH = 0.5


class _Survey(NamedTuple):
    """Some of the traffic's samples, in order of time."""

    samples: Frames
    reached_s: float
    """How far the traffic was read."""


class _Spot(NamedTuple):
    sample: int
    crowding: float


def require_station(name: str, scenario: Scenario) -> None:
    """Refuse a scenario that has no station, and say where one could go. `name` is the scenario's, for the message."""
    if not scenario.cell.has_stations:
        raise no_station_error(name, scenario, "no station is given.")


def is_off_road(traffic: Traffic, radius_m: float) -> bool:
    """Whether it is certain that no vehicle will come within `radius_m` of a station."""
    if not traffic.is_live or not traffic.road_m or not traffic.stations_m:
        return False
    import shapely

    lane_of_point = np.repeat(np.arange(len(traffic.road_m)), [len(lane_m) for lane_m in traffic.road_m])
    points_m = [point_m for lane_m in traffic.road_m for point_m in lane_m]
    lanes = shapely.linestrings(points_m, indices=lane_of_point)
    stations = shapely.multipoints(np.reshape(traffic.stations_m, (-1, 2)))
    return not np.any(shapely.dwithin(lanes, stations, radius_m + _ROADSIDE_M))


def no_station_error(name: str, scenario: Scenario, problem: str) -> InputError:
    """The error for a run whose stations are missing, or see no vehicle.

    Parameters
    ----------
    name : str
        The scenario's name.
    scenario : Scenario
        Its traffic is opened afresh, and looked at.
    problem : str
        The message's first sentence. The extent of the traffic follows, and a station that would see vehicles.
    """
    if scenario.traffic.kind == "attach":  # It cannot be joined a second time.
        return InputError(f"{name}: {problem} Give one beside the road as --station X,Y, in the network's metres.")
    with open_traffic(scenario) as traffic:
        start_s = traffic.usable_s if scenario.start_s is None else scenario.start_s
        clock = Clock(start_s=start_s, period_s=scenario.period_s, n_periods=scenario.n_periods)
        survey = _survey(traffic, clock, is_live=scenario.traffic.kind != "trace")

    times_s = survey.samples.times_s
    if not len(times_s) and scenario.controller:
        return InputError(f"{name}: {problem} Give --station X,Y near where the controller adds its vehicles.")
    if not len(times_s):
        return InputError(f"{name}: this traffic has no vehicles at all. Check its routes, begin and end.")

    extent = _extent(survey.samples.xy_m, traffic)
    seen = f"From {times_s[0]:g} to {times_s[-1]:g} s the traffic spans {extent}."
    if not traffic.frame and scenario.cell.metres_look_like_degrees:
        seen += " For longitude and latitude, set cell.stations_lonlat."
    return InputError(f"{name}: {problem} {seen} {_advice(survey, traffic, clock, scenario.cell.radius_m)}")


def _survey(traffic: Traffic, clock: Clock, is_live: bool) -> _Survey:
    """Read the traffic, and keep ever fewer of its samples as they grow too many."""
    clocks = [Clock(start_s=traffic.first_s, period_s=_LOOK_EVERY_S, n_periods=None)]
    if clock.start_s >= traffic.first_s:
        clocks.append(clock)
    samples = Frames.join([])
    stride = 1
    reached_s = traffic.first_s
    for batch in traffic.batches(Request(stations_m=(), radius_m=0.0, clocks=tuple(clocks))):
        reached_s = batch.until_s
        placed = np.flatnonzero(~np.isnan(batch.frames.xy_m[:, 0]))
        samples = Frames.join([samples, batch.frames.take(placed[::stride])])
        if len(samples.times_s) > _MOST_SAMPLES:
            samples = samples.take(slice(None, None, 2))
            stride *= 2
        if is_live and len(samples.times_s):
            enough_s = samples.times_s[0] + _LOOK_FOR_S + clock.period_s
            if reached_s > enough_s:
                return _Survey(samples=samples.between(-np.inf, enough_s), reached_s=enough_s)
    return _Survey(samples=samples, reached_s=reached_s)


def _extent(xy_m: Floats, traffic: Traffic) -> str:
    """In the user's own coordinates."""
    low_m = xy_m.min(axis=0)
    high_m = xy_m.max(axis=0)
    if traffic.frame:
        west, south = traffic.frame.to_lonlat(*low_m)
        east, north = traffic.frame.to_lonlat(*high_m)
        return f"longitude {west:.5f} to {east:.5f} and latitude {south:.5f} to {north:.5f}"
    return f"x = {low_m[0]:z.0f} to {high_m[0]:z.0f} m and y = {low_m[1]:z.0f} to {high_m[1]:z.0f} m"


def _advice(survey: _Survey, traffic: Traffic, clock: Clock, radius_m: float) -> str:
    """A station at a busy spot, with another start if the run's own snapshots would miss the crowd."""
    samples = survey.samples
    last_start_s = survey.reached_s - clock.period_s + SAME_TIME_S
    possible = np.flatnonzero(samples.times_s <= last_start_s)
    if not len(possible):
        return f"That leaves no room for a period of {clock.period_s:g} s. Lower period_s."
    busiest = _busiest(samples, among=possible)

    on_clock = np.flatnonzero(_serves_a_snapshot(samples, clock, last_start_s, radius_m))
    if len(on_clock):
        in_time = _busiest(samples, among=on_clock)
        if in_time.crowding > _BUSY_ENOUGH * busiest.crowding:
            return f"Try the busy spot {_station_option(samples.xy_m[in_time.sample], traffic)}"
    station = _station_option(samples.xy_m[busiest.sample], traffic)
    return f"Try the busy spot {station} --set start_s={samples.times_s[busiest.sample]:.12g}"


def _serves_a_snapshot(samples: Frames, clock: Clock, last_start_s: float, radius_m: float) -> Flags:
    """Whether each sample is its vehicle's latest at one of the snapshots, and the vehicle cannot have gone far."""
    next_period = np.ceil((samples.times_s - clock.start_s - SAME_TIME_S) / clock.period_s)
    snapshot_s = clock.start_s + next_period * clock.period_s
    is_in_run = (next_period >= 0) & (next_period < (clock.n_periods or np.inf)) & (snapshot_s <= last_start_s)
    longest_wait_s = np.minimum(samples.step_s / 2, radius_m / _TOP_SPEED_MPS)
    return is_in_run & (snapshot_s - samples.times_s < longest_wait_s)


def _busiest(samples: Frames, among: Indices) -> _Spot:
    """Of some of the samples, the one with the most others near it in place and time."""
    tried = among[:: len(among) // _SPOTS_TRIED + 1]
    others = samples.take(slice(None, None, len(samples.times_s) // _OTHERS_COMPARED + 1))
    apart_m = length(samples.xy_m[tried, None] - others.xy_m)
    apart_s = samples.times_s[tried, None] - others.times_s
    nearness = np.exp(-((apart_m / _CROWD_M) ** 2 + (apart_s / _CROWD_S) ** 2))
    crowding = nearness.sum(axis=1)
    return _Spot(sample=int(tried[crowding.argmax()]), crowding=float(crowding.max()))


def _station_option(xy_m: Floats, traffic: Traffic) -> str:
    if traffic.frame:
        longitude, latitude = traffic.frame.to_lonlat(*xy_m)
        return f"--station {longitude:z.5f},{latitude:z.5f}"
    return f"--station {xy_m[0]:z.0f},{xy_m[1]:z.0f}"
