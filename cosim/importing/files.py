"""The files that tie an import together: its traffic, SUMO's configuration and cosim's scenario."""

from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import tomli_w

from cosim.importing.amount import Flows, Times
from cosim.importing.convert import BUILDINGS_FILE, NET_FILE
from cosim.importing.matching import Match
from cosim.importing.request import CAR_TYPE, Request
from cosim.importing.streets import Streets
from cosim.importing.tools import add, write_xml
from cosim.traffic.maps.globe import OSM_CREDIT

TRAFFIC_FILE = "traffic.rou.xml"
CONFIG_FILE = "map.sumocfg"
SCENARIO_FILE = "scenario.toml"

# A vehicle that has stood in a junction for so long no longer blocks those who cross. Junctions that come from a map
# unchecked can otherwise lock up for good.
_BLOCKS_JUNCTION_S = 20
# A stream gives `place` a target, and the report its stalls. This is about that of a video in standard definition.
_STREAM_MBPS = 1.0
# Vehicles come from streets that are served too, and so with something in their buffers.
_INITIAL_BUFFER_S = 15.0


def write_traffic(
    streets: Streets, flows: Flows, lines: dict[str, Match], line_every_s: float, times: Times, folder: Path
) -> None:
    """Write `TRAFFIC_FILE`: one flow of cars, which draw their routes with a run's seed, and one for each line."""
    root = ElementTree.Element("routes")
    always = {"begin": 0, "end": times.end_s, "departLane": "best", "departSpeed": "max"}
    if flows:
        add(root, "vType", {"id": CAR_TYPE, "vClass": "passenger"})
        routes = add(root, "routeDistribution", {"id": "routes"})
        for number, (route, vehicles_per_hour) in enumerate(flows.items()):
            chance = f"{vehicles_per_hour:.6g}"
            add(routes, "route", {"id": number, "probability": chance, "edges": streets.edges_text(route)})
        total = f"{sum(flows.values()):.6g}"
        add(root, "flow", {"id": CAR_TYPE, "type": CAR_TYPE, "route": "routes", "vehsPerHour": total, **always})
    for name, match in lines.items():
        add(root, "vType", {"id": name, "vClass": "passenger", "color": "red"})
        ends = {"departPos": f"{match.depart_m:.2f}", "arrivalPos": f"{match.arrive_m:.2f}"}
        flow = add(root, "flow", {"id": name, "type": name, "period": f"{line_every_s:g}", **always, **ends})
        add(flow, "route", {"edges": streets.edges_text(match.route)})
    write_xml(folder / TRAFFIC_FILE, root)


def write_config(times: Times, seed: int, has_buildings: bool, folder: Path) -> None:
    """Write `CONFIG_FILE`. It names its files relative to itself, so that the folder can be moved."""
    options: dict[str, object] = {"net-file": NET_FILE, "route-files": TRAFFIC_FILE}
    if has_buildings:
        options["additional-files"] = BUILDINGS_FILE
    options |= {"begin": 0, "end": times.end_s, "seed": seed, "ignore-junction-blocker": _BLOCKS_JUNCTION_S}
    root = ElementTree.Element("configuration")
    for name, value in options.items():
        add(root, name, {"value": value})
    write_xml(folder / CONFIG_FILE, root)


def write_scenario(request: Request, times: Times, preset: str, sites_file: str | None, folder: Path) -> None:
    """Write `SCENARIO_FILE`, with this radio preset. `sites_file` names the table of sites beside it, if any."""
    map_name = request.map.name.encode(errors="replace").decode()
    settings: dict[str, Any] = {
        "description": f"The roads of {map_name}. {OSM_CREDIT}",
        "start_s": times.start_s,
        "duration_s": times.duration_s,
        "predictor": "route",
        "schedulers": ["noncoop", "reactive"],
        "traffic": {"kind": "sumo", "file": CONFIG_FILE},
        "radio": {"preset": preset},
        "demand": {"rate_mbps": _STREAM_MBPS, "initial_s": _INITIAL_BUFFER_S},
    }
    if sites_file:
        settings["cell"] = {"sites": sites_file}
    if request.sites_crs:
        settings["cell"]["sites_crs"] = request.sites_crs
    header = (
        "# Made by `python -m cosim import`. The traffic is in the .sumocfg, and all else is yours to change.\n"
        f"# The roads have filled by start_s, and the traffic goes on until {times.end_s} s.\n"
    )
    (folder / SCENARIO_FILE).write_bytes((header + tomli_w.dumps(settings)).encode())
