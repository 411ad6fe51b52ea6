"""`road.json`: the map on which a report draws."""

import json
from typing import Any

import numpy as np

from cosim.traffic.source import Traffic
from scheduler.arrays import Floats
from scheduler.radio.paths import Surroundings

# Of the measured points, one is kept for each square with sides of this length.
_MEASURED_SQUARE_M = 25.0
_KEYS = ("lanes_m", "buildings_m", "courtyards_m", "tunnels_m", "measured_m")


def map_json(traffic: Traffic | None, surroundings: Surroundings | None, measured_m: Floats | None = None) -> str:
    """The file's text, to a tenth of a metre. What is not known is an empty list.

    `measured_m` is a list of points [xy], and the others are lists of lines [point, xy].
    """
    shapes_m: dict[str, Any] = dict.fromkeys(_KEYS, ())
    if traffic:
        shapes_m["lanes_m"] = traffic.road_m
    if surroundings and (buildings := surroundings.buildings):
        shapes_m["buildings_m"] = buildings.outlines_m
        shapes_m["courtyards_m"] = [hole_m for holes_m in buildings.holes_m for hole_m in holes_m]
    if surroundings and surroundings.tunnels:
        shapes_m["tunnels_m"] = surroundings.tunnels.underground_m
    if measured_m is not None:
        shapes_m["measured_m"] = _thinned(measured_m)
    rounded = {name: [np.round(shape_m, 1).tolist() for shape_m in own_m] for name, own_m in shapes_m.items()}
    return json.dumps(rounded, separators=(",", ":"))


def _thinned(points_m: Floats) -> Floats:
    """The first of the points [point, xy] in each square."""
    _, first = np.unique(points_m // _MEASURED_SQUARE_M, axis=0, return_index=True)
    return points_m[first]
