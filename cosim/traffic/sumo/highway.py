"""SUMO's input files for the two-way highway.

The road starts out filled at the density asked for. Flowing traffic is then kept up by steady inflow at both
ends. Inflow cannot push the road past its capacity, so for denser traffic the two directions are joined into
a closed loop, from which no vehicle leaves. Evenly spaced SUMO drivers crawl on for ever without stopping, so a
congested loop starts with standing queues, which then travel upstream as stop-and-go waves.
"""

import subprocess
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import numpy as np

from cosim.scenario.schema import CAR_LENGTH_M, LANE_WIDTH_M, MIN_GAP_M, TRUCK_LENGTH_M, Highway
from cosim.sumo_install import failure, sumo_binary, sumo_environment
from scheduler import keyed
from scheduler.arrays import Floats

_CONFIG_FILE = "highway.sumocfg"
_NET_FILE = "highway.net.xml"
_ROUTE_FILE = "highway.rou.xml"
FILES = (_CONFIG_FILE, _NET_FILE, _ROUTE_FILE)
LOOP_NOTE = (
    "Inflow cannot hold this density, so SUMO's vehicles turn round at the road's ends. Each then counts as a new "
    "vehicle, with a new trip."
)

# Each direction is one edge, named for the end that it leads to.
_OPPOSITE = {"east": "west", "west": "east"}
_TRUCK_SPEED_MPS = 25.0
# The time gap that drivers keep. It is SUMO's default `tau`.
_HEADWAY_S = 1.0
# SUMO's drivers keep a longer gap on a coarse step, by about one step in this many.
_STEPS_PER_ADDED_HEADWAY = 3
# Inflow is used up to this crowding: the fraction of a lane that vehicles and their headways take up.
_MOST_CROWDED_INFLOW = 0.8
# A vehicle of the inflow that finds no room for this long is dropped, so that no queue builds up outside the road.
_LONGEST_WAIT_S = 5
# The inflow goes on for this long after the run's end.
_SPARE_INFLOW_S = 60

# The next five are empirical. They make `_mean_speed_mps` follow SUMO's drivers, so that the inflow holds the density.
# The slowest cars drive at this fraction of the limit.
_SLOWEST_CAR = 0.86
# Trucks set the pace of a full road once one vehicle in this many is a truck.
_VEHICLES_PER_PACING_TRUCK = 10
# The share of cars that are held up is this factor times the lane's fullness, where nobody can overtake.
_HELD_UP_IN_ONE_LANE = 1.8
# With several lanes it is the fullness times this factor, raised to this power.
_HELD_UP_FACTOR = 1.15
_HELD_UP_POWER = 1.3

# Assumed: traffic that could only keep this speed breaks up into queues, about this far apart.
_CONGESTED_MPS = 10.0
_WAVE_M = 500.0
# Assumed: its drivers dawdle, and take a second to move off.
_CONGESTED_DRIVER = {"sigma": 0.8, "startupDelay": 1.0}
# At first, the gaps within a queue are this fraction of those between queues.
_QUEUE_GAP = 0.02


class _Tag(NamedTuple):
    """One element of an XML file."""

    name: str
    attributes: dict[str, object]


def build(highway: Highway, seed: int, end_s: float, folder: Path) -> Path:
    """Write the network, the routes and a configuration that plain SUMO can run.

    Parameters
    ----------
    highway
        The scenario's section `traffic`.
    seed
        For SUMO, and for the places of the first vehicles.
    end_s
        The traffic time until which the traffic is needed, in s.
    folder
        Where to write the `FILES`.

    Returns
    -------
    The configuration's path.
    """
    _build_network(highway, folder / _NET_FILE, with_turns=is_loop(highway))
    _write(folder / _ROUTE_FILE, "routes", _demand(highway, seed, end_s))
    options: dict[str, object] = {
        "net-file": _NET_FILE,
        "route-files": _ROUTE_FILE,
        "end": round(end_s + 2 * highway.step_s, 3),
        "step-length": highway.step_s,
        "seed": seed,
        "max-depart-delay": -1 if is_loop(highway) else _LONGEST_WAIT_S,
        "time-to-teleport": -1,
        "collision.action": "warn",
        "no-step-log": "true",
    }
    _write(folder / _CONFIG_FILE, "configuration", [_Tag(name, {"value": value}) for name, value in options.items()])
    return folder / _CONFIG_FILE


def build_map(highway: Highway, folder: Path) -> Path:
    """The network that predictors are given, after `build`. It has no turns, since a trip ends at the road's end."""
    if not is_loop(highway):
        return folder / _NET_FILE
    path = folder / "map.net.xml"
    _build_network(highway, path, with_turns=False)
    return path


def is_loop(highway: Highway) -> bool:
    """Whether the traffic is too dense to be kept up by inflow, so that the road's ends are joined."""
    speed_mps = (_mean_speed_mps(highway) + highway.speed_limit_mps) / 2
    headway_m = (_HEADWAY_S + highway.step_s / _STEPS_PER_ADDED_HEADWAY) * speed_mps
    crowding = _lane_density_per_m(highway) * (highway.footprint_m + headway_m)
    return crowding > _MOST_CROWDED_INFLOW


def _has_queues(highway: Highway) -> bool:
    gap_m = 1 / _lane_density_per_m(highway) - highway.footprint_m
    return is_loop(highway) and gap_m < _CONGESTED_MPS * _HEADWAY_S


def _lane_density_per_m(highway: Highway) -> float:
    all_lanes = 2 * highway.lanes
    return highway.density_veh_per_km / (1000 * all_lanes)


def _mean_speed_mps(highway: Highway) -> float:
    """The mean speed of flowing traffic, which sets the inflow that a density needs.

    Cars drive at their own pace on an empty road, and near that of the slowest on a full one.
    """
    limit_mps = highway.speed_limit_mps
    truck_share = highway.truck_share
    truck_mps = min(_TRUCK_SPEED_MPS, limit_mps)
    free_mps = 1 / (truck_share / truck_mps + (1 - truck_share) / limit_mps)

    slow_car_mps = _SLOWEST_CAR * limit_mps
    paced_by_trucks = min(1.0, _VEHICLES_PER_PACING_TRUCK * truck_share)
    slowest_mps = slow_car_mps + (min(truck_mps, slow_car_mps) - slow_car_mps) * paced_by_trucks

    fullness = _lane_density_per_m(highway) * (highway.footprint_m + _HEADWAY_S * slowest_mps)
    if highway.lanes == 1:
        held_up = min(1.0, _HELD_UP_IN_ONE_LANE * fullness)
    else:
        held_up = min(1.0, (_HELD_UP_FACTOR * fullness) ** _HELD_UP_POWER)
    return free_mps + (slowest_mps - free_mps) * held_up


def _build_network(highway: Highway, path: Path, with_turns: bool) -> None:
    """Have netconvert make the road. With turns, each lane leads at its end into the same lane of the way back."""
    half_m = highway.length_m / 2
    nodes = [_Tag("node", {"id": "west", "x": -half_m, "y": 0}), _Tag("node", {"id": "east", "x": half_m, "y": 0})]
    lanes = {"numLanes": highway.lanes, "speed": highway.speed_limit_mps, "width": LANE_WIDTH_M}
    edges = []
    turns = []
    for edge, back in _OPPOSITE.items():
        edges.append(_Tag("edge", {"id": edge, "from": back, "to": edge, **lanes}))
        if with_turns:
            for lane in range(highway.lanes):
                turns.append(_Tag("connection", {"from": edge, "to": back, "fromLane": lane, "toLane": lane}))

    command = [sumo_binary("netconvert"), "--output-file", path.name, "--xml-validation", "never", "--no-turnarounds"]
    command += ["--no-internal-links", "--offset.disable-normalization", "--junctions.limit-turn-speed", "-1"]
    for kind, tags in {"node": nodes, "edge": edges, "connection": turns}.items():
        _write(path.parent / f"{kind}s.xml", f"{kind}s", tags)
        command += [f"--{kind}-files", f"{kind}s.xml"]
    done = subprocess.run(
        command, cwd=path.parent, env=sumo_environment(), capture_output=True, stdin=subprocess.DEVNULL, check=False
    )
    if done.returncode:
        raise failure("SUMO could not build the highway", done.stderr.decode(errors="replace"), done.returncode)


def _demand(highway: Highway, seed: int, end_s: float) -> Iterator[_Tag]:
    """The content of the route file."""
    draw = keyed.generator(seed, "highway")
    yield from _vehicle_types(highway)
    yield from _routes(highway, end_s)
    yield from _first_vehicles(highway, draw)
    if not is_loop(highway):
        yield from _inflow(highway, end_s, draw)


def _vehicle_types(highway: Highway) -> Iterator[_Tag]:
    driver = {"minGap": MIN_GAP_M, "tau": _HEADWAY_S}
    if _has_queues(highway):
        steps_per_second = round(1 / highway.step_s)
        driver |= _CONGESTED_DRIVER
        driver["sigmaStep"] = round(steps_per_second * highway.step_s, 3)  # They dawdle anew about once a second.
    car = {"length": CAR_LENGTH_M, "probability": round(1 - highway.truck_share, 9)}
    truck = {"vClass": "truck", "length": TRUCK_LENGTH_M, "maxSpeed": _TRUCK_SPEED_MPS}
    yield _Tag("vType", {"id": "car", **car, **driver})
    yield _Tag("vType", {"id": "truck", **truck, "probability": highway.truck_share, **driver})
    yield _Tag("vTypeDistribution", {"id": "mixed", "vTypes": "car truck"})


def _routes(highway: Highway, end_s: float) -> Iterator[_Tag]:
    more_laps_than_needed = int(end_s * highway.speed_limit_mps / highway.length_m) + 2
    for edge, back in _OPPOSITE.items():
        if is_loop(highway):
            yield _Tag("route", {"id": edge, "edges": f"{edge} {back}", "repeat": more_laps_than_needed})
        else:
            yield _Tag("route", {"id": edge, "edges": edge})


def _inflow(highway: Highway, end_s: float, draw: np.random.Generator) -> Iterator[_Tag]:
    """A steady flow into each lane. The lanes of one direction take turns."""
    period_s = 1 / (_lane_density_per_m(highway) * _mean_speed_mps(highway))
    begins_s = {}
    for edge in _OPPOSITE:
        offset = draw.random()
        for lane in range(highway.lanes):
            begins_s[edge, lane] = (lane + offset) / highway.lanes * period_s
    # SUMO needs them in order of time.
    for edge, lane in sorted(begins_s, key=begins_s.__getitem__):
        begin_s = begins_s[edge, lane]
        attributes: dict[str, object] = {
            "id": f"{edge}{lane}",
            "begin": round(begin_s, 3),
            "end": round(begin_s + end_s + _SPARE_INFLOW_S, 3),
            "period": round(period_s, 3),
            "type": "mixed",
            "route": edge,
            "departLane": lane,
            "departSpeed": "avg",
        }
        yield _Tag("flow", attributes)


def _first_vehicles(highway: Highway, draw: np.random.Generator) -> Iterator[_Tag]:
    """Vehicles all along the road at time 0, dealt out to the lanes in turn."""
    total = round(highway.density_veh_per_km * highway.length_m / 1000)
    all_lanes = [(edge, lane) for lane in range(highway.lanes) for edge in _OPPOSITE]
    for turn, (edge, lane) in enumerate(all_lanes):
        count = len(range(turn, total, len(all_lanes)))
        if count:
            yield from _fill_lane(highway, edge, lane, count, draw)


def _fill_lane(highway: Highway, edge: str, lane: int, count: int, draw: np.random.Generator) -> Iterator[_Tag]:
    """`count` vehicles along one lane, the foremost first."""
    order = draw.permutation(count)
    n_trucks = int(count * highway.truck_share + draw.random())  # Rounded at random, so that the mean share is right.
    is_truck = order < n_trucks
    lengths_m = np.where(is_truck, TRUCK_LENGTH_M, CAR_LENGTH_M) + MIN_GAP_M
    mean_gap_m = max(highway.length_m - lengths_m.sum(), 0.0) / count
    gaps_m = _first_gaps_m(highway, count, mean_gap_m)
    stagger_m = gaps_m[0] * (lane + draw.random()) / highway.lanes  # So that the lanes' vehicles are not abreast.
    fronts_m = np.cumsum(lengths_m + gaps_m) - MIN_GAP_M - stagger_m

    speed_mps = 0.0
    if not is_loop(highway):
        # At half of the safe speed, SUMO finds room for every vehicle.
        speed_mps = min(mean_gap_m / _HEADWAY_S, highway.speed_limit_mps, _TRUCK_SPEED_MPS) / 2
    for index in reversed(np.flatnonzero(fronts_m <= highway.length_m).tolist()):
        attributes: dict[str, object] = {
            "id": f"{edge}{lane}_{index}",
            "type": "truck" if is_truck[index] else "car",
            "route": edge,
            "depart": 0,
            "departLane": lane,
            "departPos": f"{fronts_m[index]:.2f}",
            "departSpeed": f"{speed_mps:.2f}",
        }
        yield _Tag("vehicle", attributes)


def _first_gaps_m(highway: Highway, count: int, mean_gap_m: float) -> Floats:
    """[vehicle]: the room behind each, beyond its least gap. In congestion, half of each wave's vehicles queue."""
    if not _has_queues(highway):
        return np.full(count, mean_gap_m)
    n_waves = max(1, round(highway.length_m / _WAVE_M))
    phase = (np.arange(count) / count * n_waves) % 1
    relative_gaps = np.where(phase < 0.5, 1.0, _QUEUE_GAP)
    gaps_m: Floats = relative_gaps * (mean_gap_m / relative_gaps.mean())
    return gaps_m


def _write(path: Path, root_name: str, tags: Iterable[_Tag]) -> None:
    root = Element(root_name)
    for tag in tags:
        SubElement(root, tag.name, {key: str(value) for key, value in tag.attributes.items()})
    indent(root)
    ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
