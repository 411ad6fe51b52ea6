"""The place in which a run happened: its lanes, buildings and cells, and which way the road lies."""

import json
from collections.abc import Sequence
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from cosim.report.cells import Cells
from cosim.results.load import Run
from cosim.results.migrate import upgraded_road
from scheduler.arrays import Floats

# Traffic this many times longer than it is wide is a road: it is turned level, and stretched across.
_ELONGATED = 5.0
# Traffic that spreads less than this is a speck, and has no direction.
_LEAST_SPREAD_M = 1.0
# A road within this angle of level is left as it is, so that places along it stay the user's own x.
_NEARLY_LEVEL_DEG = 1.5


class RoadMap(NamedTuple):
    """What a folder's `road.json` holds. Each shape is [point, xy]."""

    lanes_m: list[Floats]
    buildings_m: list[Floats]
    """One ring for each building, which also goes round its courtyards. So filling it leaves those open."""
    tunnels_m: list[Floats]
    measured_m: Floats
    """[point, xy]: where the radio was measured, thinned out."""


class Ground(NamedTuple):
    """All that stands still in a run. Each lane, building and tunnel is [point, xy]."""

    lanes_m: list[Floats]
    buildings_m: list[Floats]
    tunnels_m: list[Floats]
    measured_m: Floats
    """[point, xy]: where the radio was measured, thinned out."""
    cells: Cells
    framed_m: Floats
    """[station, xy]: the stations that every map must show."""
    corners_m: Floats
    """[lower left and upper right, xy] of a box around all the traffic and those stations."""
    is_road: bool
    """Whether the traffic keeps to one straight road."""
    turn: Floats
    """Multiply points [..., xy] by this matrix to lay the road level."""

    @property
    def extent_m(self) -> float:
        """The longer side of the box around the traffic and the stations."""
        return float(np.ptp(self.corners_m, axis=0).max())

    @property
    def typical_radius_m(self) -> float:
        """How large a cell is, for choosing scales. It is finite even if the cells have no radius."""
        return self.cells.typical_radius_m(self.extent_m)

    def along_m(self, xy_m: Floats) -> Floats:
        """How far along the road points [..., xy] are: x itself on a level road, and else from the first station."""
        is_level = self.turn[0, 0] == 1
        if is_level:
            return xy_m[..., 0]
        offsets_m: Floats = xy_m - self.cells.stations_m[0]
        return offsets_m @ self.turn[:, 0]

    def across_m(self, xy_m: Floats) -> Floats:
        """How far across the road points [..., xy] are. On a level road, this is y."""
        return xy_m @ self.turn[:, 1]

    def xy_m(self, along_m: Floats, across_m: Floats) -> Floats:
        """The points [point, xy] that lie so far along and across the road."""
        origin_along_m = self.along_m(np.zeros(2))
        points_m: Floats = np.stack([along_m - origin_along_m, across_m], axis=-1) @ self.turn.T
        return points_m


def read_road_map(folder: Path) -> RoadMap:
    """The map that is stored with a run or a placement."""
    road = upgraded_road(json.loads((folder / "road.json").read_bytes()))
    buildings_m = with_courtyards(_as_arrays(road["buildings_m"]), _as_arrays(road["courtyards_m"]))
    return RoadMap(
        lanes_m=_as_arrays(road["lanes_m"]),
        buildings_m=buildings_m,
        tunnels_m=_as_arrays(road["tunnels_m"]),
        measured_m=np.array(road["measured_m"], dtype=float).reshape(-1, 2),
    )


def with_courtyards(outlines_m: list[Floats], courtyards_m: list[Floats]) -> list[Floats]:
    """Join each courtyard to the smallest outline around it. All are [point, xy].

    The joined ring goes round the outline, along a slit of no width to the courtyard, round that the other way, and
    back. Matplotlib and browsers both leave the courtyard of such a ring unfilled.
    """
    if not courtyards_m:
        return outlines_m
    outlines = [shapely.Polygon(outline_m) for outline_m in outlines_m]
    tree = shapely.STRtree(outlines)
    rings_m = list(outlines_m)
    for courtyard_m in courtyards_m:
        courtyard = shapely.Polygon(courtyard_m)
        # A shed in the courtyard may cover the same point, but it is smaller than the courtyard.
        covering = tree.query(courtyard.point_on_surface(), predicate="intersects").tolist()
        around = [index for index in covering if outlines[index].area > courtyard.area]
        if not around:
            continue
        building = min(around, key=lambda index: outlines[index].area)
        if courtyard.exterior.is_ccw == outlines[building].exterior.is_ccw:
            courtyard_m = courtyard_m[::-1]
        start_m = rings_m[building][:1]
        rings_m[building] = np.concatenate([rings_m[building], start_m, courtyard_m, courtyard_m[:1], start_m])
    return rings_m


def _as_arrays(shapes_m: list[Any]) -> list[Floats]:
    return [np.array(shape_m, dtype=float) for shape_m in shapes_m if shape_m]


def ground_of(run: Run, folder: Path, traffic_m: Floats) -> Ground:
    """The ground of the run in `folder`. `traffic_m` is [point, xy]: places at which vehicles were."""
    road = read_road_map(folder)
    cells = Cells.of(run)
    framed_m = cells.stations_m
    # A table may cover a whole city, beside which the traffic would be a speck.
    used = np.unique(run.vehicles["station"][run.vehicles["station"] >= 0])
    if "sites" in run.scenario["cell"] and len(used):
        framed_m = cells.stations_m[used]
    angle_rad = _road_angle_rad(traffic_m)
    return Ground(
        lanes_m=road.lanes_m,
        buildings_m=road.buildings_m,
        tunnels_m=road.tunnels_m,
        measured_m=road.measured_m,
        cells=cells,
        framed_m=framed_m,
        corners_m=box_around(np.concatenate([traffic_m, framed_m])),
        is_road=angle_rad is not None,
        turn=_rotation(angle_rad or 0.0),
    )


def _road_angle_rad(points_m: Floats) -> float | None:
    """The angle from the x axis to the main axis of the points [point, xy]. None if they do not lie along a line."""
    if len(points_m) < 3:
        return None
    variances, directions = np.linalg.eigh(np.cov(points_m.T))
    variance_across, variance_along = variances
    if variance_along <= _ELONGATED**2 * variance_across or variance_along < _LEAST_SPREAD_M**2:
        return None
    along_x, along_y = directions[:, 1]
    angle_rad = float(np.arctan(along_y / along_x)) if along_x else np.pi / 2
    return 0.0 if abs(angle_rad) < np.radians(_NEARLY_LEVEL_DEG) else angle_rad


def _rotation(angle_rad: float) -> Floats:
    cos = np.cos(angle_rad)
    sin = np.sin(angle_rad)
    return np.array([[cos, -sin], [sin, cos]])


def box_around(points_m: Floats) -> Floats:
    """The corners [lower left and upper right, xy] of the smallest box around points [point, xy]."""
    return np.array([points_m.min(axis=0), points_m.max(axis=0)])


def widened(corners_m: Floats, margin_m: float) -> Floats:
    """The box [lower left and upper right, xy], with a margin on every side."""
    lower_left_m, upper_right_m = corners_m
    return np.array([lower_left_m - margin_m, upper_right_m + margin_m])


def shapes_within(corners_m: Floats, shapes_m: Sequence[Floats]) -> list[Floats]:
    """The shapes, each [point, xy], whose own box meets the box `corners_m`."""
    if not len(shapes_m):
        return []
    points_m = np.concatenate(shapes_m)
    first_points = np.cumsum([0, *map(len, shapes_m[:-1])])
    lowest_m = np.minimum.reduceat(points_m, first_points)
    highest_m = np.maximum.reduceat(points_m, first_points)
    lower_left_m, upper_right_m = corners_m
    meets_box = ((lowest_m <= upper_right_m) & (highest_m >= lower_left_m)).all(axis=1)
    return list(compress(shapes_m, meets_box))
