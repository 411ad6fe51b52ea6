"""SUMO's input files for the two-way highway.

The road starts out filled at the density asked for. Flowing traffic is then kept up by steady inflow at both
ends. Inflow cannot push the road past its capacity, so for denser traffic the two directions are joined into
a closed loop, from which no vehicle leaves. Evenly spaced SUMO drivers crawl on for ever without stopping, so a
congested loop starts with standing queues, which then travel upstream as stop-and-go waves.
"""

import subprocess
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import numpy as np

from cosim.scenario.schema import CAR_LENGTH_M, LANE_WIDTH_M, MIN_GAP_M, TRUCK_LENGTH_M, Highway
from cosim.sumo_install import failure, sumo_binary, sumo_environment
from scheduler import keyed

FILES = ("highway.sumocfg", "highway.net.xml", "highway.rou.xml")
_TRUCK_SPEED_MPS = 25.0
_HEADWAY_S = 1.0
_OPPOSITE = {"east": "west", "west": "east"}
# Inflow is used up to this crowding: the fraction of a lane that vehicles and their headways take up.
_MOST_CROWDED_INFLOW = 0.8
# Assumed: traffic that could only keep this speed breaks up into queues, about this far apart. Its drivers
# dawdle, and take a second to move off.
_CONGESTED_MPS, _WAVE_M = 10.0, 500.0
_CONGESTED_DRIVER = {"sigma": 0.8, "startupDelay": 1.0}

Tag = tuple[str, dict[str, object]]


def build(highway: Highway, seed: int, end_s: float, folder: Path) -> Path:
    """Write the network, the routes and a configuration that plain SUMO can run, and return the last."""
    config, net, routes = FILES
    loop = _crowding(highway) > _MOST_CROWDED_INFLOW
    _build_network(highway, loop, folder, net)
    _write(folder / routes, "routes", _demand(highway, loop, seed, end_s))
    options: dict[str, object] = {
        "net-file": net,
        "route-files": routes,
        "end": round(end_s + 2 * highway.step_s, 3),
        "step-length": highway.step_s,
        "seed": seed,
        "max-depart-delay": -1 if loop else 5,
        "time-to-teleport": -1,
        "collision.action": "warn",
        "no-step-log": "true",
    }
    _write(folder / config, "configuration", ((name, {"value": value}) for name, value in options.items()))
    return folder / config


def _lane_density_per_m(highway: Highway) -> float:
    return highway.density_veh_per_km / (2000 * highway.lanes)


def _mean_speed_mps(highway: Highway) -> float:
    """The mean speed of flowing traffic, which sets the inflow that a density needs.

    Cars drive at their own pace on an empty road, and near that of the slowest on a full one.
    """
    limit_mps, share = highway.speed_limit_mps, highway.truck_share
    truck_mps = min(_TRUCK_SPEED_MPS, limit_mps)
    free_mps = 1 / (share / truck_mps + (1 - share) / limit_mps)
    slowest_mps = 0.86 * limit_mps
    slowest_mps += (min(truck_mps, slowest_mps) - slowest_mps) * min(1.0, 10 * share)
    fullness = _lane_density_per_m(highway) * (highway.footprint_m + _HEADWAY_S * slowest_mps)
    held_up = min(1.0, 1.8 * fullness if highway.lanes == 1 else (1.15 * fullness) ** 1.3)
    return free_mps + (slowest_mps - free_mps) * held_up


def _crowding(highway: Highway) -> float:
    headway_m = (_HEADWAY_S + highway.step_s / 3) * (_mean_speed_mps(highway) + highway.speed_limit_mps) / 2
    return _lane_density_per_m(highway) * (highway.footprint_m + headway_m)


def _is_congested(highway: Highway) -> bool:
    return 1 / _lane_density_per_m(highway) - highway.footprint_m < _CONGESTED_MPS * _HEADWAY_S


def _build_network(highway: Highway, loop: bool, folder: Path, net: str) -> None:
    half_m = highway.length_m / 2
    nodes: list[Tag] = [("node", {"id": end, "x": x, "y": 0}) for end, x in (("west", -half_m), ("east", half_m))]
    lanes = {"numLanes": highway.lanes, "speed": highway.speed_limit_mps, "width": LANE_WIDTH_M}
    edges: list[Tag] = [("edge", {"id": to, "from": back, "to": to, **lanes}) for to, back in _OPPOSITE.items()]
    turns: list[Tag] = [
        ("connection", {"from": edge, "to": back, "fromLane": lane, "toLane": lane})
        for edge, back in _OPPOSITE.items()
        for lane in range(highway.lanes if loop else 0)
    ]
    command = [
        sumo_binary("netconvert"),
        "--output-file",
        net,
        "--xml-validation",
        "never",
        "--no-turnarounds",
    ]
    command += ["--no-internal-links", "--offset.disable-normalization", "--junctions.limit-turn-speed", "-1"]
    for kind, tags in (("node", nodes), ("edge", edges), ("connection", turns)):
        _write(folder / f"{kind}s.xml", f"{kind}s", iter(tags))
        command += [f"--{kind}-files", f"{kind}s.xml"]
    done = subprocess.run(
        command,
        cwd=folder,
        env=sumo_environment(),
        capture_output=True,
        stdin=subprocess.DEVNULL,
        check=False,
    )
    if done.returncode:
        raise failure("SUMO could not build the highway", done.stderr.decode(errors="replace"), done.returncode)


def _demand(highway: Highway, loop: bool, seed: int, end_s: float) -> Iterator[Tag]:
    share = highway.truck_share
    common = {"minGap": MIN_GAP_M, "tau": _HEADWAY_S}
    if loop and _is_congested(highway):
        common |= _CONGESTED_DRIVER | {"sigmaStep": round(round(1 / highway.step_s) * highway.step_s, 3)}
    truck = {"vClass": "truck", "length": TRUCK_LENGTH_M, "maxSpeed": _TRUCK_SPEED_MPS, "probability": share}
    yield "vType", {"id": "car", "length": CAR_LENGTH_M, "probability": round(1 - share, 9), **common}
    yield "vType", {"id": "truck", **truck, **common}
    yield "vTypeDistribution", {"id": "mixed", "vTypes": "car truck"}
    laps = int(end_s * highway.speed_limit_mps / highway.length_m) + 2
    for edge, back in _OPPOSITE.items():
        yield (
            "route",
            {"id": edge, **({"edges": f"{edge} {back}", "repeat": laps} if loop else {"edges": edge})},
        )
    draw = keyed.generator(seed, "highway")
    yield from _first_vehicles(highway, loop, draw)
    if not loop:
        period_s = 1 / (_lane_density_per_m(highway) * _mean_speed_mps(highway))
        flows = [
            ((lane + offset) / highway.lanes * period_s, edge, lane)
            for edge, offset in zip(_OPPOSITE, draw.random(2).tolist(), strict=True)
            for lane in range(highway.lanes)
        ]
        for begin_s, edge, lane in sorted(flows):
            when = {
                "begin": round(begin_s, 3),
                "end": round(begin_s + end_s + 60, 3),
                "period": round(period_s, 3),
            }
            how = {"type": "mixed", "route": edge, "departLane": lane, "departSpeed": "avg"}
            yield "flow", {"id": f"{edge}{lane}", **when, **how}


def _first_vehicles(highway: Highway, loop: bool, draw: np.random.Generator) -> Iterator[Tag]:
    """Vehicles all along the road at time 0, the same number in each lane."""
    total = round(highway.density_veh_per_km * highway.length_m / 1000)
    places = [(edge, lane) for lane in range(highway.lanes) for edge in _OPPOSITE]
    for number, (edge, lane) in enumerate(places):
        count = len(range(number, total, len(places)))
        if not count:
            continue
        is_truck = draw.permutation(count) < int(count * highway.truck_share + draw.random())
        lengths_m = np.where(is_truck, TRUCK_LENGTH_M, CAR_LENGTH_M) + MIN_GAP_M
        spare_m = max(highway.length_m - lengths_m.sum(), 0.0) / count
        gaps_m = np.full(count, spare_m)
        if loop and _is_congested(highway):
            waves = np.arange(count) / count * max(1, round(highway.length_m / _WAVE_M))
            gaps_m = np.where(waves % 1 < 0.5, 1.0, 0.02)
            gaps_m *= spare_m / gaps_m.mean()
        fronts_m = np.cumsum(lengths_m + gaps_m) - MIN_GAP_M - gaps_m[0] * (lane + draw.random()) / highway.lanes
        speed_mps = 0 if loop else min(spare_m / 2 / _HEADWAY_S, min(highway.speed_limit_mps, _TRUCK_SPEED_MPS) / 2)
        for index in reversed(np.flatnonzero(fronts_m <= highway.length_m).tolist()):
            kind = "truck" if is_truck[index] else "car"
            where = {
                "departLane": lane,
                "departPos": f"{fronts_m[index]:.2f}",
                "departSpeed": f"{speed_mps:.2f}",
            }
            yield (
                "vehicle",
                {"id": f"{edge}{lane}_{index}", "type": kind, "route": edge, "depart": 0, **where},
            )


def _write(path: Path, root_name: str, tags: Iterator[Tag]) -> None:
    root = Element(root_name)
    for name, attributes in tags:
        SubElement(root, name, {key: str(value) for key, value in attributes.items()})
    indent(root)
    ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
