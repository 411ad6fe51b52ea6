"""Which parts of a network's lanes are underground, by their tags or their z."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cosim.traffic.maps.net_file import Connection, Lane, LaneKey
from scheduler.arrays import Floats

SIGNS = (rb"tunnel", rb"underground", rb",-?[\d.]+,-")
"""A network file in which none of these patterns occurs has nothing underground. The last one is a negative z."""

# Values of OpenStreetMap's tag `tunnel` that say that a road is at ground level. An avalanche gallery is open.
_NO_TUNNEL = ("no", "false", "0", "building_passage", "avalanche_protector")
# A z is a height above the ground if at least this share of the points has a z of exactly 0, as real land never has.
_LEAST_LEVEL_SHARE = 0.05
# A lane is underground from this far below the ground, which leaves room for a van and a roof.
_BELOW_GROUND_M = 3.5
# With real elevations, it must be this far below both the sea and the usual road. The deepest polders lie at -7 m.
_BELOW_LAND_M = 8.0
# If more than this share of the points is so deep, it is the land that is low.
_MOST_DEEP_SHARE = 0.25


class Underground(NamedTuple):
    """All lanes, cut where they go underground. Each part is a `Lane` with only that part of the shape."""

    tunnels: list[Lane]
    surface: list[Lane]
    has_low_land: bool
    """Whether some lanes lie well below z = 0, and are still taken to be on the surface."""


def find_underground(lanes: dict[LaneKey, Lane], connections: Sequence[Connection]) -> Underground:
    """Sort the lanes into tunnels and surface. A tag decides where there is one, and otherwise the z does."""
    tunnel_z_m = _tunnel_z_m(list(lanes.values()))
    by_tag = _tagged(lanes, connections)
    tunnels = []
    surface = []
    has_low_land = False
    for key, lane in lanes.items():
        if by_tag.get(key):
            tunnels.append(lane)
        elif key in by_tag or not lane.z_m.any():
            surface.append(lane)
        else:
            for part in _cut_at(lane, tunnel_z_m):
                if part.z_m.mean() <= tunnel_z_m:
                    tunnels.append(part)
                else:
                    surface.append(part)
                    has_low_land |= bool(part.z_m.mean() < -_BELOW_GROUND_M)
    return Underground(tunnels=tunnels, surface=surface, has_low_land=has_low_land)


def _tagged(lanes: dict[LaneKey, Lane], connections: Sequence[Connection]) -> dict[LaneKey, bool]:
    """For the lanes whose tags say so, whether they are underground."""
    by_tag = {}
    for key, lane in lanes.items():
        tags = lane.edge.tags
        if tags.get("location") == "underground":
            by_tag[key] = True
        elif tags.get("tunnel"):
            by_tag[key] = tags["tunnel"] not in _NO_TUNNEL

    # A way across a junction has no tags. It is underground if it leads from one tunnel into another.
    key_of = {lane.name: key for key, lane in lanes.items()}
    for connection in connections:  # SUMO lists a way's first part before its later ones.
        if by_tag.get(connection.start) and by_tag.get(connection.end) and connection.via in key_of:
            by_tag[key_of[connection.via]] = True
    return by_tag


def _tunnel_z_m(lanes: list[Lane]) -> float:
    """The z at and below which a lane is underground, or minus infinity if the z cannot tell.

    SUMO's z is either a height above the ground, as `--osm.layer-elevation` gives, or an elevation above the sea
    or some other level. A network does not say which.
    """
    z_m = np.concatenate([lane.z_m for lane in lanes])
    if np.mean(z_m == 0) >= _LEAST_LEVEL_SHARE:
        return -_BELOW_GROUND_M
    if np.ptp(z_m) == 0 and _is_one_road(lanes):  # A model of a tunnel alone.
        return -_BELOW_LAND_M
    deep_z_m = min(float(np.median(z_m)), 0.0) - _BELOW_LAND_M
    if np.mean(z_m <= -_BELOW_LAND_M) > _MOST_DEEP_SHARE:
        return -np.inf
    return deep_z_m


def _is_one_road(lanes: Iterable[Lane]) -> bool:
    """Whether no junction has more than two neighbours."""
    neighbours = defaultdict(set)
    for lane in lanes:
        start, end = lane.edge.junctions
        neighbours[start].add(end)
        neighbours[end].add(start)
    return all(len(others) <= 2 for others in neighbours.values())


def _cut_at(lane: Lane, z_m: float) -> list[Lane]:
    """The lane's parts, each of which lies wholly above or wholly below this z."""
    is_below = lane.z_m <= z_m
    if is_below.all() or not is_below.any():
        return [lane]
    points_m = np.column_stack([lane.shape_m, lane.z_m])
    parts_m: list[list[Floats]] = [[points_m[0]]]
    for before_m, after_m in pairwise(points_m):
        if (before_m[2] <= z_m) != (after_m[2] <= z_m):
            share = (z_m - before_m[2]) / (after_m[2] - before_m[2])
            portal_m = before_m + share * (after_m - before_m)
            parts_m[-1].append(portal_m)
            parts_m.append([portal_m])
        parts_m[-1].append(after_m)
    shapes_m = [np.array(part_m) for part_m in parts_m]
    return [lane._replace(shape_m=shape_m[:, :2], z_m=shape_m[:, 2]) for shape_m in shapes_m]
