"""Between cosim's terms and those of the code that steps SUMO."""

import math
from pathlib import Path

import numpy as np

from cosim.errors import InputError
from cosim.scenario.schema import Cell
from cosim.traffic.maps.frame import location_of
from cosim.traffic.periods.tracking import JUNCTION_M, reach_m
from cosim.traffic.source import SUMO_TRUCK_CLASSES, Batch, Frames, Request, Traffic, no_batches, sizes_m
from cosim.traffic.sumo.connection import Point
from cosim.traffic.sumo.road import Road
from cosim.traffic.sumo.stepper import INVALID_M, Samples, Wanted

_MOST_REFUSED = 0.05


def road_question(cell: Cell) -> tuple[list[Point], list[Point]]:
    """The arguments of `describe_road`."""
    return list(cell.stations_m or ()), list(cell.stations_lonlat or ())


def _stations_m(name: object, road: Road, cell: Cell, net_file: Path | None) -> tuple[Point, ...]:
    """SUMO's own conversion does not check that the projection fits, so it serves only if the file is not known."""
    if cell.stations_lonlat and net_file and (location := location_of(net_file)):
        return tuple((x, y) for x, y in location.to_metres(np.array(cell.stations_lonlat)).tolist())
    if road.stations_m is None:
        fix = "Give the station in metres, as cell.stations_m or --station X,Y."
        raise InputError(f"{name}: its network has no map projection for cell.stations_lonlat. {fix}")
    return tuple(road.stations_m)


def as_traffic(name: object, road: Road, cell: Cell, net_file: Path | None) -> Traffic:
    """Its facts. The caller adds the batches."""
    stations_m = _stations_m(name, road, cell, net_file)
    if road.hops:
        problem = "it is mesoscopic, so its vehicles stand and then hop while they drive"
        raise InputError(f"{name}: {problem}. Start it with --meso-interpolate-pos.")
    begin_s, step_s = road.begin_s, road.step_s
    steps = math.ceil((road.end_s - begin_s) / step_s - 1e-6)
    return Traffic(
        batches=no_batches,
        step_s=step_s,
        first_s=begin_s,
        usable_s=begin_s,
        last_s=begin_s + step_s * (steps - 1) if road.end_s >= 0 else None,
        stations_m=stations_m,
        road_m=road.lanes_m,
        notes=["This SUMO is mesoscopic, so positions are interpolated."] if road.is_mesoscopic else [],
        has_polygons=road.has_polygons,
        net_file=net_file,
        from_sumo=True,
        is_live=True,
    )


def as_wanted(request: Request, step_s: float) -> Wanted:
    oldest_s = max(lag_s for clock in request.clocks for lag_s in clock.lags_s)
    member_reach_m = request.radius_m + float(reach_m(step_s))
    clocks = [(clock.start_s, clock.period_s, clock.n_periods, clock.lags_s) for clock in request.clocks]
    state_reach_m = member_reach_m + float(reach_m(oldest_s)) + JUNCTION_M
    if not request.radius_m:
        member_reach_m, state_reach_m = -1.0, math.inf
    routes = any(clock.wants_routes for clock in request.clocks)
    return Wanted(request.stations_m, clocks, member_reach_m, state_reach_m, routes)


def take_batch(samples: Samples, traffic: Traffic) -> Batch:
    """It also brings the traffic's warnings up to date."""
    traffic.warnings = _refusal_warnings(samples)
    return _as_batch(samples, traffic.step_s)


def _refusal_warnings(samples: Samples) -> list[str]:
    refused, due = samples.refused
    if refused <= max(2, _MOST_REFUSED * due):
        return []
    return [
        f"The road is too full for this traffic.scale: {refused} of the {due} vehicles that were due found no room "
        "to depart. Compare runs by mean_vehicles, not by the scale."
    ]


def _as_batch(samples: Samples, step_s: float) -> Batch:
    """Values are rounded as in SUMO's own output, so that a run and the replay of its FCD are the same."""
    xy_m = np.round(np.frombuffer(samples.xy_m).reshape(-1, 2), 2)
    xy_m[xy_m[:, 0] < INVALID_M] = np.nan
    motion, size_m = np.full((2, len(xy_m)), np.nan), np.full((len(xy_m), 3), np.nan)
    ids: list[str] = []
    for step in samples.steps:
        rows = slice(len(ids), len(ids) + len(step.ids))
        if step.motion:
            motion[:, rows] = np.round(np.frombuffer(step.motion).reshape(2, -1), 2)
        if step.bodies:
            length_m, width_m, classes = map(np.array, zip(*step.bodies, strict=True))
            size_m[rows] = sizes_m(length_m, width_m, np.isin(classes, SUMO_TRUCK_CLASSES))
        ids += step.ids
    times_s = (
        np.repeat([step.time_s for step in samples.steps], [len(step.ids) for step in samples.steps])
        if ids
        else np.zeros(0)
    )
    frames = Frames(times_s, np.array(ids, dtype=object), xy_m, motion[0], motion[1], np.full(len(ids), step_s), size_m)
    blanks_s = sorted({step.time_s for step in samples.steps if not step.ids})
    routes = {step.time_s: dict(zip(step.ids, step.routes, strict=True)) for step in samples.steps if step.routes}
    return Batch(frames.with_blanks(blanks_s, step_s), samples.until_s, routes)
