"""The place in which a run happened: its lanes, buildings and cells, and which way the road lies."""

import json
from collections.abc import Sequence
from itertools import compress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cosim.results.load import Run
from scheduler.arrays import Floats

# Traffic this many times longer than it is wide is a road: it is turned level, and stretched across.
_ELONGATED = 5.0
_CIRCLE_CORNERS = 360


class Ground(NamedTuple):
    lanes_m: list[Floats]
    buildings_m: list[Floats]
    stations_m: Floats
    radius_m: float
    corners_m: Floats
    """[lower left and upper right, xy] of a box around all the traffic and the stations."""
    is_road: bool
    turn: Floats
    """Multiply points [..., xy] by this matrix to lay the road level."""

    def along_m(self, xy_m: Floats) -> Floats:
        """On a level road, x itself. On any other, measured from the first station."""
        is_level = self.turn[0, 0] == 1
        return xy_m[..., 0] if is_level else (xy_m - self.stations_m[0]) @ self.turn[:, 0]


def cell_outlines_m(stations_m: Floats, radius_m: float) -> list[Floats]:
    """Each cell's corners [corner, xy]: its circle, less all that is nearer to another station."""
    angles, outlines_m = np.linspace(0, 2 * np.pi, _CIRCLE_CORNERS, endpoint=False), []
    for here_m in stations_m:
        corners_m, others_m = radius_m * np.stack([np.cos(angles), np.sin(angles)], axis=1), stations_m - here_m
        for other_m in others_m[np.hypot(*others_m.T) < 2 * radius_m]:
            beyond = corners_m @ other_m - other_m @ other_m / 2
            next_m, next_beyond = np.roll(corners_m, -1, axis=0), np.roll(beyond, -1)
            crosses = (beyond > 0) != (next_beyond > 0)
            part = np.divide(beyond, beyond - next_beyond, out=np.zeros(len(beyond)), where=crosses)
            crossings_m = corners_m + part[:, None] * (next_m - corners_m)
            corners_m = np.stack([corners_m, crossings_m], axis=1)[np.stack([beyond <= 0, crosses], axis=1)]
        outlines_m.append(corners_m + here_m)
    return outlines_m


def shapes_within(corners_m: Floats, shapes_m: Sequence[Floats]) -> list[Floats]:
    """The shapes, each [point, xy], whose own box meets the box `corners_m`."""
    if not len(shapes_m):
        return []
    points_m, starts = np.concatenate(shapes_m), np.cumsum([0, *map(len, shapes_m[:-1])])
    low_m, high_m = np.minimum.reduceat(points_m, starts), np.maximum.reduceat(points_m, starts)
    return list(compress(shapes_m, ((low_m <= corners_m[1]) & (high_m >= corners_m[0])).all(axis=1)))


def ground_of(run: Run, folder: Path, traffic_m: Floats) -> Ground:
    """`traffic_m` is [point, xy]: places at which vehicles were."""
    road = json.loads((folder / "road.json").read_bytes())
    lanes_m, buildings_m = (
        [np.array(shape, dtype=float) for shape in shapes if shape]
        for shapes in (road["lanes_m"], road.get("buildings_m", ()))
    )
    stations_m, radius_m = np.array(run.info["stations_m"], dtype=float), run.scenario["cell"]["radius_m"]
    points_m = np.concatenate([traffic_m, stations_m])
    corners_m = np.array([points_m.min(axis=0), points_m.max(axis=0)])
    return Ground(lanes_m, buildings_m, stations_m, radius_m, corners_m, *_levelling(traffic_m))


def _levelling(points_m: Floats) -> tuple[bool, Floats]:
    if len(points_m) < 3:
        return False, np.eye(2)
    variances, axes = np.linalg.eigh(np.cov(points_m.T))
    if variances[1] <= _ELONGATED**2 * variances[0] or variances[1] < 1:
        return False, np.eye(2)
    angle = np.arctan(axes[1, 1] / axes[0, 1]) if axes[0, 1] else np.pi / 2
    angle = 0.0 if abs(angle) < np.radians(1.5) else angle
    return True, np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
