"""Positions along lanes, as SUMO's `poi.getPosition` gives them."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from cosim.textfiles import parse_xml
from cosim.traffic.maps.frame import MAX_MAP_BYTES
from cosim.traffic.sites.sheet import LanePoint, Rows
from scheduler.arrays import Floats

# A position may be so far beyond its lane's end, since files round lengths.
_ROUNDING_M = 0.1


class _Lane(NamedTuple):
    shape_m: Floats
    """[point, xyz]"""
    length_m: float
    """As stated, which need not be the length of its shape."""


def lane_points_m(points: dict[int, LanePoint], rows: Rows, net_file: Path | None) -> Floats:
    """Find points that are given by a lane.

    Parameters
    ----------
    points : dict
        By their rows in the file.
    rows : Rows
        For messages.
    net_file : Path or None
        The traffic's network.

    Returns
    -------
    array [point, xy]
        In the network's own metres.
    """
    lanes = _read_lanes(net_file, {point.lane for point in points.values()}) if net_file else {}
    found_m = []
    for row, point in points.items():
        if point.lane not in lanes:
            raise rows.error(row, f"the traffic's network has no lane {point.lane!r}. Give that point's x and y.")
        lane = lanes[point.lane]
        along_m = point.along_m if point.along_m >= 0 else lane.length_m + point.along_m
        if not point.is_friendly and not -_ROUNDING_M <= along_m <= lane.length_m + _ROUNDING_M:
            problem = f"its pos is {point.along_m:g} m, and its lane only {lane.length_m:g} m long. Correct it."
            raise rows.error(row, problem)
        share = float(np.clip(along_m / lane.length_m, 0, 1))
        found_m.append(_beside(lane.shape_m, share, point.left_m))
    return np.array(found_m)


def _read_lanes(net_file: Path, names: set[str]) -> dict[str, _Lane]:
    """The traffic's `road_map` will not do, since it leaves out the footways, on which lamp posts stand."""
    lanes = {}

    def element(name: str, attributes: dict[str, str]) -> None:
        if name == "lane" and attributes.get("id") in names:
            # SUMO leaves out each z that is 0.
            corners = [f"{corner},0".split(",")[:3] for corner in attributes["shape"].split()]
            length_m = max(float(attributes["length"]), _ROUNDING_M)
            lanes[attributes["id"]] = _Lane(np.array(corners, dtype=float), length_m)

    for _ in parse_xml(net_file, MAX_MAP_BYTES, element):
        pass
    return lanes


def _beside(shape_m: Floats, share: float, left_m: float) -> Floats:
    """[xy]: the point at a share of a shape's length, moved to the left of the straight piece that it is on."""
    pieces_m = np.diff(shape_m, axis=0)
    has_direction = pieces_m[:, :2].any(axis=1)
    starts_m = shape_m[:-1][has_direction]
    pieces_m = pieces_m[has_direction]
    if not len(pieces_m):
        return shape_m[0, :2]
    lengths_m = np.linalg.norm(pieces_m, axis=1)
    ends_m = lengths_m.cumsum()
    along_m = share * ends_m[-1]
    piece = min(int(np.searchsorted(ends_m, along_m, side="right")), len(ends_m) - 1)
    share_of_piece = 1 - (ends_m[piece] - along_m) / lengths_m[piece]
    east_m, north_m, _ = pieces_m[piece]
    leftwards = np.array([-north_m, east_m]) / np.hypot(east_m, north_m)
    point_m: Floats = starts_m[piece, :2] + share_of_piece * pieces_m[piece, :2] + left_m * leftwards
    return point_m
