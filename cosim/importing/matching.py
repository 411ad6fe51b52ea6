"""The route that follows a line most closely.

The line is cut into samples. Each is either put on a street within `REACH_M` of it, or skipped. The route minimizes

    metres driven + the misfits of the samples that are on streets + the costs of those that are skipped

and is found by the Viterbi algorithm, as in Newson and Krumm, "Hidden Markov map matching through noise and
sparseness" (2009). Between samples it takes the shortest way. So a line may cross itself or come back the way it went,
it may leave the map, and it may be only a list of stops.
"""

from itertools import groupby, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from shapely.ops import substring

from cosim.errors import InputError
from cosim.importing.streets import Nearby, Route, Streets, unit_vectors, way_to
from scheduler.arrays import Flags, Floats, Indices, length

REACH_M = 30.0
"""A line's vehicles stay within this distance of it, wherever there is a road."""

_LONGEST_LINE_KM = 1000
_SAMPLE_EVERY_M = 20.0
# Points of the line that are within this distance of a straight one are dropped, as most of a GPS track's are.
_STRAIGHT_M = 3.0
# The costs of a metre of the line. Driving it costs 1, and a misfit at most 2, so a sample is skipped only if it would
# take a detour to reach it. Being at `REACH_M` from a street costs 1.
_SKIP_COST = 4.0
_AGAINST_THE_LINE_COST = 1.0
_U_TURN_M = 30.0
# A point whose neighbours are together this far away is taken as a stop, which is worth a much longer detour.
_STOPS_APART_M = 200.0
_STOP_SKIP_COST = 20.0
# A line whose points are mostly nearer than this to each other is a recorded track, and has no stops.
_TRACK_STEP_M = 50.0
# A street runs against the line if their directions' cosine is below this, and along it if its size is above that.
_AGAINST_COSINE = -0.3
_PARALLEL_COSINE = 0.8
# A GPS track may go back by so much along a street without having turned.
_JITTER_M = 10.0
# A sample may follow any of so many choices before it, which is about 10 km of line in a town.
_LOOK_BACK = 3000
# If so much of a line lies on roads that cannot be driven in one go, it is refused.
_LONGEST_MISS_M = 100.0
# A line lies on a road if it is this near to it, and parallel.
_ON_ROAD_M = 15.0
# The shortest ways are found from so many streets at once, to bound the memory.
_STREETS_AT_ONCE = 100
_NO_CHOICE = -1


class Match(NamedTuple):
    """A line's route."""

    route: Route
    depart_m: float
    """Along the route's first street."""
    arrive_m: float
    """Along its last."""
    length_m: float
    away_m: float
    """How much of the route is further than `REACH_M` from the line."""
    missed_m: float
    """How much of the line is further than `REACH_M` from the route."""


class _Samples(NamedTuple):
    """Points of the line. All arrays are [sample]."""

    xy_m: Floats
    ahead: Floats
    """[sample, xy]: the line's direction."""
    segment: Indices
    """The straight piece of the line that it is on."""
    is_corner: Flags
    """Whether it is one of the user's own points."""
    spacing_m: Floats
    """The length of line that it stands for."""
    skip_cost: Floats


def match_line(path: Path, lonlat: Floats, streets: Streets) -> Match:
    """Find the route of a line [point, (longitude, latitude)]. `path` is its file, for messages.

    Raises
    ------
    InputError
        If it is not on the map, or cannot be driven.
    """
    xy_m = streets.location.to_metres(lonlat)
    line = _simplified(path, xy_m, streets)
    samples = _sample(line, is_track=bool(np.median(length(np.diff(xy_m, axis=0))) < _TRACK_STEP_M))
    nearby = streets.near(samples.xy_m, REACH_M)
    if not len(nearby.point):
        raise _off_the_map_error(path, streets)
    graph = _graph(streets)
    chosen = _best_choices(samples, nearby, graph)
    _refuse_if_missed(path, samples, nearby, chosen, streets)

    route = _joined_route(nearby.street[chosen].tolist(), graph)
    first_m, last_m = nearby.along_m[chosen[[0, -1]]]
    driven = _shape_of(route, first_m, last_m, streets)
    return Match(
        route=route,
        depart_m=_lane_position_m(streets, route[0], first_m),
        arrive_m=_lane_position_m(streets, route[-1], last_m),
        length_m=driven.length,
        away_m=driven.difference(line.buffer(REACH_M)).length,
        missed_m=line.difference(driven.buffer(REACH_M)).length,
    )


def _simplified(path: Path, xy_m: Floats, streets: Streets) -> shapely.LineString:
    if not np.isfinite(xy_m).all():
        raise _off_the_map_error(path, streets)
    line = shapely.simplify(shapely.LineString(xy_m), _STRAIGHT_M, preserve_topology=False)
    if line.length > 1000 * _LONGEST_LINE_KM:
        problem = f"the line is {line.length / 1000:,.0f} km long, and the limit is {_LONGEST_LINE_KM:,} km"
        raise InputError(f"{path}: {problem}. Is one of its points wrong?")
    if line.length < _SAMPLE_EVERY_M:
        raise InputError(f"{path}: the line is under {_SAMPLE_EVERY_M:g} m long, which is too short to drive.")
    return shapely.LineString(shapely.get_coordinates(line))


def _off_the_map_error(path: Path, streets: Streets) -> InputError:
    problem = f"the line cannot be driven, since no road for cars is within {REACH_M:g} m of it"
    return InputError(f"{path}: {problem}. The map lies at {streets.extent_in_words()}. Are lon and lat swapped?")


def _sample(line: shapely.LineString, is_track: bool) -> _Samples:
    corners_m = shapely.get_coordinates(line)
    steps_m = np.diff(corners_m, axis=0)
    step_m = length(steps_m)
    n_parts = np.maximum(np.ceil(step_m / _SAMPLE_EVERY_M), 1).astype(np.intp)
    segment = np.append(np.repeat(np.arange(len(steps_m)), n_parts), len(steps_m) - 1)
    share = np.concatenate([*(np.arange(parts) / parts for parts in n_parts), [1.0]])
    is_corner = (share == 0) | (share == 1)
    spacing_m = (step_m / n_parts)[segment]
    skip_cost = _SKIP_COST * spacing_m
    if not is_track:
        beside_m = np.append(step_m, 0) + np.append(0, step_m)
        skip_cost[is_corner] = np.where(beside_m >= _STOPS_APART_M, _STOP_SKIP_COST * beside_m, skip_cost[is_corner])
    return _Samples(
        xy_m=corners_m[segment] + share[:, None] * steps_m[segment],
        ahead=unit_vectors(steps_m)[segment],
        segment=segment,
        is_corner=is_corner,
        spacing_m=spacing_m,
        skip_cost=skip_cost,
    )


def _graph(streets: Streets) -> "csr_array[np.float64]":
    """The metres [from, to] from the start of one street to the start of one that follows it."""
    start, end = streets.turns.T
    across_m = length(streets.start_m[end] - streets.end_m[start])
    metres = shapely.length(streets.shapes)[start] + across_m + np.where(streets.is_u_turn, _U_TURN_M, 0)
    return streets.graph(metres)


def _cosines(samples: _Samples, nearby: Nearby) -> Floats:
    """Between the line's direction and the street's, for each choice."""
    cosine: Floats = (nearby.ahead * samples.ahead[nearby.point]).sum(axis=1)
    return cosine


def _misfit_costs(samples: _Samples, nearby: Nearby) -> Floats:
    """Of each choice. Only at a corner may a street run against the line, since a stop may lie on any bend."""
    is_against = _cosines(samples, nearby) < _AGAINST_COSINE
    against_cost = np.where(samples.is_corner[nearby.point], _AGAINST_THE_LINE_COST, np.inf)
    per_metre = nearby.distance_m / REACH_M + np.where(is_against, against_cost, 0)
    return samples.spacing_m[nearby.point] * per_metre


def _best_choices(samples: _Samples, nearby: Nearby, graph: "csr_array[np.float64]") -> Indices:
    """The Viterbi algorithm. A choice is a pair in `nearby`, and this returns those of the best route, in order."""
    used, street = np.unique(nearby.street, return_inverse=True)
    batches = np.array_split(used, 1 + len(used) // _STREETS_AT_ONCE)
    between_m = np.concatenate([dijkstra(graph, indices=batch)[:, used] for batch in batches])

    # Costs count from that of skipping every sample. So a route may start and end anywhere, at no cost.
    gain = samples.skip_cost[nearby.point] - _misfit_costs(samples, nearby)
    cost = -gain
    before = np.full(len(cost), _NO_CHOICE)
    starts = np.flatnonzero(np.diff(nearby.point, prepend=-1))
    for first, end in pairwise([*starts[1:], len(cost)]):
        earlier = np.arange(max(first - _LOOK_BACK, 0), first)
        now = np.arange(first, end)
        drive_m = between_m[street[earlier, None], street[now]] + nearby.along_m[now] - nearby.along_m[earlier, None]
        total = cost[earlier, None] + np.where(drive_m >= -_JITTER_M, np.abs(drive_m), np.inf)
        least = total.min(axis=0)
        cost[now] += np.minimum(least, 0)
        before[now] = np.where(least < 0, earlier[total.argmin(axis=0)], _NO_CHOICE)

    chosen = [int(cost.argmin())]
    while before[chosen[-1]] != _NO_CHOICE:
        chosen.append(int(before[chosen[-1]]))
    return np.array(chosen[::-1])


def _refuse_if_missed(path: Path, samples: _Samples, nearby: Nearby, chosen: Indices, streets: Streets) -> None:
    """Refuse a line that runs on roads which its route could not take, or whose route goes nowhere."""
    is_skipped = ~np.isin(np.arange(len(samples.xy_m)), nearby.point[chosen])
    is_missed = is_skipped & _is_on_roads(samples, nearby)
    along_m = np.append(0, length(np.diff(samples.xy_m, axis=0)).cumsum())
    stretches = [list(group) for missed, group in groupby(range(len(is_missed)), is_missed.__getitem__) if missed]
    stuck_at = [own[0] for own in stretches if along_m[own[-1]] - along_m[own[0]] >= _LONGEST_MISS_M]

    first = chosen[0]
    last = chosen[-1]
    stays_on_one_street = len(set(nearby.street[chosen])) == 1
    if stays_on_one_street and nearby.along_m[last] - nearby.along_m[first] < _JITTER_M:
        stuck_at.append(nearby.point[first])
    # Between stops nothing is known. But the route must reach each stop that is on a road.
    is_stop = samples.skip_cost >= _STOP_SKIP_COST * _STOPS_APART_M
    on_a_road = nearby.point[nearby.distance_m <= _ON_ROAD_M]
    stuck_at += np.intersect1d(np.flatnonzero(is_stop & is_skipped), on_a_road).tolist()

    if stuck_at:
        place = streets.place_in_words(samples.xy_m[stuck_at[0]])
        fix = "It may run against a one-way street there, take a forbidden turn, or go between roads that do not join."
        raise InputError(f"{path}: the line cannot be driven near {place}. {fix}")


def _is_on_roads(samples: _Samples, nearby: Nearby) -> Flags:
    """Whether a sample has a road, and its segment mostly lies on roads. One between two stops meets them by chance."""
    is_along = (nearby.distance_m <= _ON_ROAD_M) & (np.abs(_cosines(samples, nearby)) >= _PARALLEL_COSINE)
    is_on_road = np.isin(np.arange(len(samples.xy_m)), nearby.point[is_along])
    n_on_road = np.bincount(samples.segment, weights=is_on_road)
    is_mostly_on_road = n_on_road > np.bincount(samples.segment) / 2
    has_road = np.isin(np.arange(len(samples.xy_m)), nearby.point)
    return np.asarray(has_road & is_mostly_on_road[samples.segment])


def _joined_route(chosen_streets: list[int], graph: "csr_array[np.float64]") -> Route:
    """Fill in the shortest way between the streets of the samples."""
    route = chosen_streets[:1]
    for street in chosen_streets:
        if street == route[-1]:
            continue
        _, comes_from = dijkstra(graph, indices=route[-1:], return_predecessors=True)
        route += way_to(street, comes_from[0])[1:]
    return tuple(route)


def _shape_of(route: Route, first_m: float, last_m: float, streets: Streets) -> shapely.LineString:
    """From a place on the route's first street to one on its last."""
    shapes = list(streets.shapes[list(route)])
    if len(route) == 1:
        shapes[0] = substring(shapes[0], first_m, last_m)
    else:
        shapes[0] = substring(shapes[0], first_m, shapes[0].length)
        shapes[-1] = substring(shapes[-1], 0, last_m)
    return shapely.LineString(shapely.get_coordinates(shapes))


def _lane_position_m(streets: Streets, street: int, along_m: float) -> float:
    """SUMO counts positions in a lane's stated length, which need not be that of its shape."""
    share = along_m / (streets.shapes[street].length or 1)
    return float(share * streets.length_m[street])
