"""Where and when the traffic is, for the message that tells a user where to put a station."""

import numpy as np

from cosim.errors import InputError
from cosim.scenario.schema import Scenario
from cosim.traffic.source import SAME_TIME_S, Clock, Request, Traffic
from cosim.traffic.sources import open_traffic
from scheduler.arrays import Floats, Indices, length

# Live traffic is looked at this often, and only for so long after its first vehicle, to keep the error quick.
_EVERY_S, _LIVE_FOR_S = 5.0, 300.0
_MOST_SAMPLES = 500_000
# Parked vehicles stand up to about this far from their lane.
_ROADSIDE_M = 50.0


def require_station(name: str, scenario: Scenario) -> None:
    if not scenario.cell.has_stations:
        raise no_station_error(name, scenario, "no station is given.")


def is_off_road(traffic: Traffic, radius_m: float) -> bool:
    """True if it is certain that no vehicle will come near a station."""
    if not traffic.is_live or not traffic.road_m:
        return False
    corners_m = np.concatenate([np.reshape(lane, (-1, 2)) for lane in traffic.road_m])
    is_piece = np.diff(np.repeat(np.arange(len(traffic.road_m)), list(map(len, traffic.road_m)))) == 0
    start_m, along_m = corners_m[:-1][is_piece], np.diff(corners_m, axis=0)[is_piece]
    for station_m in traffic.stations_m:
        part = ((station_m - start_m) * along_m).sum(axis=1) / np.maximum(length(along_m) ** 2, 1e-9)
        if length(start_m + part.clip(0, 1)[:, None] * along_m - station_m).min() <= radius_m + _ROADSIDE_M:
            return False
    return True


def no_station_error(name: str, scenario: Scenario, problem: str) -> InputError:
    """`problem`, then the extent of the traffic, and a station at which a vehicle was seen at a snapshot."""
    if scenario.traffic.kind == "attach":  # It cannot be joined a second time.
        return InputError(f"{name}: {problem} Give one beside the road as --station X,Y, in the network's metres.")
    with open_traffic(scenario) as traffic:
        clock = Clock(
            traffic.usable_s if scenario.start_s is None else scenario.start_s, scenario.period_s, scenario.n_periods
        )
        samples, reached_s = _sample(traffic, clock, live=scenario.traffic.kind != "trace")
    times_s, steps_s, xy_m = samples[:, 0], samples[:, 1], samples[:, 2:]
    if not len(xy_m) and scenario.controller:
        return InputError(f"{name}: {problem} Give --station X,Y near where the controller adds its vehicles.")
    if not len(xy_m):
        return InputError(f"{name}: this traffic has no vehicles at all. Check its routes, begin and end.")
    low, high = xy_m.min(axis=0), xy_m.max(axis=0)
    extent = f"x = {low[0]:z.0f} to {high[0]:z.0f} m and y = {low[1]:z.0f} to {high[1]:z.0f} m"
    if traffic.frame:
        (west, south), (east, north) = traffic.frame.to_lonlat(*low), traffic.frame.to_lonlat(*high)
        extent = f"longitude {west:.5f} to {east:.5f} and latitude {south:.5f} to {north:.5f}"
    seen = f"{name}: {problem} From {times_s[0]:g} to {times_s[-1]:g} s the traffic spans {extent}."
    if not traffic.frame and scenario.cell.metres_look_like_degrees:
        seen += " For longitude and latitude, set cell.stations_lonlat."

    # A sample serves a snapshot if it is the vehicle's latest one then, and the vehicle cannot have gone far.
    periods = np.ceil((times_s - clock.start_s - SAME_TIME_S) / clock.period_s)
    waits_s, last_start_s = clock.start_s + periods * clock.period_s - times_s, reached_s - clock.period_s + SAME_TIME_S
    on_clock = (periods >= 0) & (periods < (clock.n_periods or np.inf)) & (times_s + waits_s <= last_start_s)
    on_clock &= waits_s < np.minimum(steps_s / 2, scenario.cell.radius_m / 200)
    possible = np.flatnonzero(times_s <= last_start_s)
    if not len(possible):
        return InputError(f"{seen} That leaves no room for a period of {clock.period_s:g} s. Lower period_s.")
    busiest, crowding = _busiest(xy_m, times_s, possible)
    start = f" --set start_s={times_s[busiest]:.12g}"
    if on_clock.any() and (in_time := _busiest(xy_m, times_s, np.flatnonzero(on_clock)))[1] > crowding / 2:
        busiest, start = in_time[0], ""
    x, y = traffic.frame.to_lonlat(*xy_m[busiest]) if traffic.frame else xy_m[busiest]
    digits = 5 if traffic.frame else 0
    return InputError(f"{seen} Try the busy spot --station {x:z.{digits}f},{y:z.{digits}f}{start}")


def _sample(traffic: Traffic, clock: Clock, live: bool) -> tuple[Floats, float]:
    """Some samples [sample, (time, step, x, y)], and how far the traffic was read."""
    samples, stride, reached_s = np.zeros((0, 4)), 1, traffic.first_s
    clocks = (Clock(traffic.first_s, _EVERY_S, None), *([clock] if clock.start_s >= traffic.first_s else []))
    for frames, reached_s, _ in traffic.batches(Request((), 0.0, clocks)):
        rows = np.flatnonzero(~np.isnan(frames.xy_m[:, 0]))[::stride]
        samples = np.concatenate([samples, np.column_stack([frames.times_s, frames.step_s, frames.xy_m])[rows]])
        if len(samples) > _MOST_SAMPLES:
            samples, stride = samples[::2], 2 * stride
        if live and len(samples) and reached_s > (until_s := samples[0, 0] + _LIVE_FOR_S + clock.period_s):
            return samples[samples[:, 0] <= until_s], until_s
    return samples, reached_s


def _busiest(xy_m: Floats, times_s: Floats, rows: Indices) -> tuple[int, float]:
    """Of some of these samples, the one with most others within a few hundred metres and minutes, and how many."""
    rows, others = rows[:: len(rows) // 300 + 1], slice(None, None, len(xy_m) // 3000 + 1)
    apart = (length(xy_m[rows, None] - xy_m[others]) / 400) ** 2 + ((times_s[rows, None] - times_s[others]) / 300) ** 2
    crowding = np.exp(-apart).sum(axis=1)
    return int(rows[crowding.argmax()]), float(crowding.max())
