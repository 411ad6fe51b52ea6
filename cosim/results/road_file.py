"""`road.json`: the map on which a report draws."""

import json
from typing import Any

import numpy as np

from cosim.traffic.source import Traffic
from scheduler import Buildings


def map_json(traffic: Traffic | None, buildings: Buildings | None) -> str:
    """The file's text: lists of lines [point, xy], to a tenth of a metre. What is not known is an empty list."""
    shapes_m: dict[str, Any] = {"lanes_m": [], "buildings_m": [], "courtyards_m": []}
    if traffic:
        shapes_m["lanes_m"] = traffic.road_m
    if buildings:
        shapes_m["buildings_m"] = buildings.outlines_m
        shapes_m["courtyards_m"] = [hole_m for holes_m in buildings.holes_m for hole_m in holes_m]
    rounded = {name: [np.round(line_m, 1).tolist() for line_m in lines_m] for name, lines_m in shapes_m.items()}
    return json.dumps(rounded, separators=(",", ":"))
