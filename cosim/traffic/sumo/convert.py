"""Between cosim's terms and those of the code that steps SUMO."""

import math
from pathlib import Path

import numpy as np

from cosim.errors import InputError
from cosim.scenario.schema import Cell
from cosim.traffic.maps.frame import location_of
from cosim.traffic.periods.tracking import JUNCTION_M, reach_m
from cosim.traffic.source import SUMO_TRUCK_CLASSES, Batch, Frames, Request, Traffic, no_batches, sizes_m, sumo_type
from cosim.traffic.sumo.connection import Point
from cosim.traffic.sumo.road import Road
from cosim.traffic.sumo.stepper import INVALID_M, Samples, Wanted

# The road is too full once more than this share of the vehicles, and more than so many, find no room to depart.
_MOST_REFUSED_SHARE = 0.05
_MOST_REFUSED = 2
# Values are rounded as in SUMO's own output, so that a run and the replay of its FCD are the same.
_DECIMALS = 2


def road_question(cell: Cell) -> tuple[list[Point], list[Point]]:
    """The stations in metres and in degrees, as `describe_road` takes them."""
    return list(cell.stations_m or ()), list(cell.stations_lonlat or ())


def as_traffic(name: object, road: Road, cell: Cell, net_file: Path | None) -> Traffic:
    """The facts of a live traffic. The caller adds the batches.

    Parameters
    ----------
    name : object
        What messages call this SUMO.
    road : Road
        What it says of itself.
    cell : Cell
        The scenario's stations.
    net_file : Path or None
        Its network, if that is known.
    """
    stations_m = _stations_m(name, road, cell, net_file)
    if road.hops:
        problem = "it is mesoscopic, so its vehicles stand and then hop while they drive"
        raise InputError(f"{name}: {problem}. Start it with --meso-interpolate-pos.")
    return Traffic(
        batches=no_batches,
        step_s=road.step_s,
        first_s=road.begin_s,
        usable_s=road.begin_s,
        last_s=_last_step_s(road),
        stations_m=stations_m,
        road_m=road.lanes_m,
        notes=["This SUMO is mesoscopic, so positions are interpolated."] if road.is_mesoscopic else [],
        has_polygons=road.has_polygons,
        net_file=net_file,
        from_sumo=True,
        is_live=True,
    )


def _stations_m(name: object, road: Road, cell: Cell, net_file: Path | None) -> tuple[Point, ...]:
    """SUMO's own conversion does not check that the projection fits, so it serves only if the file is not known."""
    if cell.stations_lonlat and net_file and (location := location_of(net_file)):
        places_m = location.to_metres(np.array(cell.stations_lonlat))
        return tuple((x_m, y_m) for x_m, y_m in places_m.tolist())
    if road.stations_m is None:
        fix = "Give the station in metres, as cell.stations_m or --station X,Y."
        raise InputError(f"{name}: its network has no map projection for cell.stations_lonlat. {fix}")
    return tuple(road.stations_m)


def _last_step_s(road: Road) -> float | None:
    """SUMO stops before the step that would start at its end."""
    if road.end_s < 0:
        return None
    n_steps = math.ceil((road.end_s - road.begin_s) / road.step_s - 1e-6)
    return road.begin_s + road.step_s * (n_steps - 1)


def as_wanted(request: Request, step_s: float) -> Wanted:
    """What the stepper must read to meet a request. Its reaches allow for how far a vehicle may drive meanwhile."""
    if request.radius_m:
        oldest_lag_s = max(lag_s for clock in request.clocks for lag_s in clock.lags_s)
        member_reach_m = request.radius_m + float(reach_m(step_s))
        state_reach_m = member_reach_m + float(reach_m(oldest_lag_s)) + JUNCTION_M
    else:  # Everyone's state is read, and nobody is followed.
        member_reach_m = -1.0
        state_reach_m = math.inf
    return Wanted(
        stations_m=request.stations_m,
        clocks=[(clock.start_s, clock.period_s, clock.n_periods, clock.lags_s) for clock in request.clocks],
        member_reach_m=member_reach_m,
        state_reach_m=state_reach_m,
        routes=any(clock.wants_routes for clock in request.clocks),
    )


def take_batch(samples: Samples, traffic: Traffic) -> Batch:
    """The stepper's samples as a batch. This also brings the traffic's warnings up to date."""
    traffic.warnings = _refusal_warnings(samples)
    empty_times_s = sorted({step.time_s for step in samples.steps if not step.ids})
    frames = _as_frames(samples, traffic.step_s).with_blanks(empty_times_s, traffic.step_s)
    routes = {step.time_s: dict(zip(step.ids, step.routes, strict=True)) for step in samples.steps if step.routes}
    return Batch(frames=frames, until_s=samples.until_s, routes=routes)


def _refusal_warnings(samples: Samples) -> list[str]:
    refused, due = samples.refused
    if refused <= max(_MOST_REFUSED, _MOST_REFUSED_SHARE * due):
        return []
    return [
        f"The road is too full for this traffic.scale: {refused} of the {due} vehicles that were due found no room "
        "to depart. Compare runs by mean_vehicles, not by the scale."
    ]


def _as_frames(samples: Samples, step_s: float) -> Frames:
    """Speeds, headings and sizes are NaN, and types are empty, at the steps at which they were not read."""
    xy_m = np.round(np.frombuffer(samples.xy_m).reshape(-1, 2), _DECIMALS)
    xy_m[xy_m[:, 0] < INVALID_M] = np.nan
    count = len(xy_m)
    times_s = np.empty(count)
    speed_mps = np.full(count, np.nan)
    heading_deg = np.full(count, np.nan)
    size_m = np.full((count, 3), np.nan)
    types = np.full(count, "", dtype=object)
    ids: list[str] = []
    for step in samples.steps:
        rows = slice(len(ids), len(ids) + len(step.ids))
        ids += step.ids
        times_s[rows] = step.time_s
        if step.motion:
            speed_mps[rows], heading_deg[rows] = np.round(np.frombuffer(step.motion).reshape(2, -1), _DECIMALS)
        if step.bodies:
            length_m, width_m, classes, type_ids = map(np.array, zip(*step.bodies, strict=True))
            types[rows] = [sumo_type(type_id) for type_id in type_ids.tolist()]
            size_m[rows] = sizes_m(length_m, width_m, is_truck=np.isin(classes, SUMO_TRUCK_CLASSES))
    return Frames(
        times_s=times_s,
        ids=np.array(ids, dtype=object),
        xy_m=xy_m,
        speed_mps=speed_mps,
        heading_deg=heading_deg,
        step_s=np.full(count, step_s),
        size_m=size_m,
        types=types,
    )
