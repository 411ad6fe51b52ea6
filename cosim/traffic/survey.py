"""Where the traffic is, for the message that tells a user where to put a station."""

import numpy as np

from cosim.errors import InputError
from cosim.scenario.schema import Scenario
from cosim.traffic.source import Clock, Request, Traffic
from cosim.traffic.sources import open_traffic
from scheduler.arrays import Floats, length

# Live traffic is looked at this often, and only for so long after its first vehicle, to keep the error quick.
_EVERY_S, _LIVE_FOR_S = 5.0, 300.0
_MOST_SAMPLES = 500_000


def require_station(name: str, scenario: Scenario) -> None:
    if not scenario.cell.has_stations:
        raise no_station_error(name, scenario, "no station is given.")


def no_station_error(name: str, scenario: Scenario, problem: str) -> InputError:
    """`problem`, followed by the extent of the traffic and a busy spot."""
    with open_traffic(scenario) as traffic:
        times_s, xy_m = _sample(traffic, live=scenario.traffic.kind != "trace")
    if not len(xy_m):
        return InputError(f"{name}: this traffic has no vehicles at all. Check its routes, begin and end.")
    low, high, busy = (tuple(point.tolist()) for point in (xy_m.min(axis=0), xy_m.max(axis=0), _busiest(xy_m)))
    if traffic.to_lonlat:
        low, high, busy = (traffic.to_lonlat(*point) for point in (low, high, busy))
        extent = f"longitude {low[0]:.5f} to {high[0]:.5f} and latitude {low[1]:.5f} to {high[1]:.5f}"
        spot = f"{busy[0]:.5f},{busy[1]:.5f}"
    else:
        extent = f"x = {low[0]:z.0f} to {high[0]:z.0f} m and y = {low[1]:z.0f} to {high[1]:z.0f} m"
        spot = f"{busy[0]:.0f},{busy[1]:.0f}"
    seen = f"From {times_s[0]:g} to {times_s[-1]:g} s the traffic spans {extent}."
    advice = f"Try the busy spot --station {spot}"
    if not traffic.to_lonlat and scenario.cell.metres_look_like_degrees:
        advice += " (for longitude and latitude, set cell.stations_lonlat)"
    if any(length(xy_m - station).min() <= scenario.cell.radius_m for station in traffic.stations_m):
        advice = f"Vehicles do pass at other times: change start_s or duration_s. {advice}"
    return InputError(f"{name}: {problem} {seen} {advice}")


def _sample(traffic: Traffic, live: bool) -> tuple[Floats, Floats]:
    times_s, xy_m = np.zeros(0), np.zeros((0, 2))
    stride = 1
    for frames, until_s in traffic.batches(Request((), 0.0, (Clock(traffic.first_s, _EVERY_S, None),))):
        rows = np.flatnonzero(~np.isnan(frames.xy_m[:, 0]))[::stride]
        times_s, xy_m = np.append(times_s, frames.times_s[rows]), np.concatenate([xy_m, frames.xy_m[rows]])
        if len(times_s) > _MOST_SAMPLES:
            times_s, xy_m, stride = times_s[::2], xy_m[::2], 2 * stride
        if live and len(times_s) and until_s > times_s[0] + _LIVE_FOR_S:
            break
    kept = times_s <= (times_s.min(initial=np.inf) + _LIVE_FOR_S if live else np.inf)
    return times_s[kept], xy_m[kept]


def _busiest(xy_m: Floats) -> Floats:
    """Of some of the samples, the one with the most others within a few hundred metres."""
    candidates, others = xy_m[:: len(xy_m) // 300 + 1], xy_m[:: len(xy_m) // 3000 + 1]
    crowding = np.exp(-((length(candidates[:, None] - others) / 400) ** 2)).sum(axis=1)
    busiest: Floats = candidates[crowding.argmax()]
    return busiest
