"""Things in the way of a link, such as vehicles and buildings: each is an outline on the ground, with a height."""

import math
from typing import NamedTuple

import numpy as np

from scheduler.arrays import Floats, Indices, ranges
from scheduler.compiled import compiled

_SQUARE_M = 25.0
# A line that is inside an outline for less than this only touches it.
_TOUCH_M = 1e-3


class Outlines(NamedTuple):
    """Outlines, and a grid of squares that lists those near each place."""

    corners_m: Floats
    """[corner, xy], outline after outline. The last corner of each is joined to its first."""
    first_corner: Indices
    """[outline + 1]"""
    height_m: Floats
    boxes_m: Floats
    """[outline, (middle x, middle y, half the width, half the depth)]"""
    origin_m: Floats
    square_m: float
    columns: int
    rows: int
    first_listed: Indices
    """[square + 1], into `listed`."""
    listed: Indices


class Crossings(NamedTuple):
    """What each line passes through below its roof."""

    walls: Floats
    inside_m: Floats
    tallest_m: Floats
    """0 for a clear line."""


def index_outlines(corners_m: Floats, first_corner: Indices, height_m: Floats) -> Outlines:
    """There must be at least one."""
    low_m, high_m = (end.reduceat(corners_m, first_corner[:-1]) for end in (np.minimum, np.maximum))
    origin_m, extent_m = low_m.min(axis=0), high_m.max(axis=0) - low_m.min(axis=0)
    # Squares grow where the outlines are few and far apart, or very large.
    area_m2 = max(extent_m.prod(), (high_m - low_m).prod(axis=1).sum())
    square_m = max(_SQUARE_M, math.sqrt(area_m2 / len(height_m)) / 4, extent_m.max() / 4000)
    (first_x, first_y), (last_x, last_y) = (
        ((ends - origin_m) // square_m).astype(np.intp).T for ends in (low_m, high_m)
    )
    columns, rows = int(last_x.max()) + 1, int(last_y.max()) + 1
    outline, column = ranges(first_x, last_x + 1)
    which, row = ranges(first_y[outline], last_y[outline] + 1)
    square = column[which] * rows + row
    first_listed = np.append(0, np.cumsum(np.bincount(square, minlength=columns * rows)))
    listed, boxes_m = outline[which][np.argsort(square, kind="stable")], np.hstack([low_m + high_m, high_m - low_m]) / 2
    return Outlines(corners_m, first_corner, height_m, boxes_m, origin_m, square_m, columns, rows, first_listed, listed)


def crossings(
    outlines: Outlines, from_m: Floats, to_m: Floats, enough_m: Floats | float = np.inf, own: Indices | None = None
) -> Crossings:
    """For straight lines between antennas [line, xyz].

    A line's search stops at the first outline that is taller than `enough_m`. Its two `own` outlines [line, 2] do
    not count.
    """
    count = len(from_m)
    skipped = np.full((count, 2), -1) if own is None else np.ascontiguousarray(own)
    from_m, to_m = (np.ascontiguousarray(ends, dtype=float) for ends in (from_m, to_m))
    return Crossings(*_walk(outlines, from_m, to_m, np.full(count, enough_m, dtype=float), skipped).T)


@compiled
def _walk(outlines: Outlines, from_m: Floats, to_m: Floats, enough_m: Floats, skipped: Indices) -> Floats:
    """Visits the squares along each line, column by column, and tests each outline there once."""
    found, tested_for = np.zeros((len(from_m), 3)), np.full(len(outlines.height_m), -1)
    cuts, size_m, boxes_m = np.empty(np.diff(outlines.first_corner).max()), outlines.square_m, outlines.boxes_m
    for line in range(len(from_m)):
        x, y, z = from_m[line, 0], from_m[line, 1], from_m[line, 2]
        dx, dy, dz = to_m[line, 0] - x, to_m[line, 1] - y, to_m[line, 2] - z
        dx = dx if dx else 1e-9
        east, north = (x - outlines.origin_m[0]) / size_m, (y - outlines.origin_m[1]) / size_m
        left, right = min(east, east + dx / size_m), max(east, east + dx / size_m)
        for column in range(max(math.floor(left), 0), min(math.floor(right) + 1, outlines.columns)):
            enters = north + (max(column, left) - east) * dy / dx
            leaves = north + (min(column + 1, right) - east) * dy / dx
            low = max(math.floor(min(enters, leaves) - 1e-3), 0)
            high = min(math.floor(max(enters, leaves) + 1e-3) + 1, outlines.rows)
            if low >= high:
                continue
            square = column * outlines.rows
            for outline in outlines.listed[outlines.first_listed[square + low] : outlines.first_listed[square + high]]:
                if tested_for[outline] == line or outline == skipped[line, 0] or outline == skipped[line, 1]:
                    continue
                tested_for[outline] = line
                aside = abs((boxes_m[outline, 0] - x) * dy - (boxes_m[outline, 1] - y) * dx)
                if aside > boxes_m[outline, 2] * abs(dy) + boxes_m[outline, 3] * abs(dx):
                    continue
                walls, inside_m = _cross(outlines, outline, x, y, z, dx, dy, dz, cuts)
                if inside_m > _TOUCH_M:
                    found[line, 0] += walls
                    found[line, 1] += inside_m
                    found[line, 2] = max(found[line, 2], outlines.height_m[outline])
                    if found[line, 2] > enough_m[line]:
                        break
            if found[line, 2] > enough_m[line]:
                break
    return found


@compiled
def _cross(
    outlines: Outlines, outline: int, x: float, y: float, z: float, dx: float, dy: float, dz: float, cuts: Floats
) -> tuple[int, float]:
    """The walls and metres of one outline on one line. Places on the line are fractions of its length."""
    start, stop, roof_m = 0.0, 1.0, outlines.height_m[outline]
    if min(z, z + dz) >= roof_m:
        return 0, 0.0
    if z > roof_m:
        start = (roof_m - z) / dz
    if z + dz > roof_m:
        stop = (roof_m - z) / dz
    # The endless line cuts the outline an even number of times, and is inside after each odd cut.
    corners_m, count, squared = outlines.corners_m, 0, dx * dx + dy * dy
    last = outlines.first_corner[outline + 1] - 1
    px, py = corners_m[last, 0] - x, corners_m[last, 1] - y
    for corner in range(outlines.first_corner[outline], last + 1):
        qx, qy = corners_m[corner, 0] - x, corners_m[corner, 1] - y
        before, after = px * dy - py * dx, qx * dy - qy * dx
        if (before > 0) != (after > 0):
            part = before / (before - after)
            cut, at = ((px + part * (qx - px)) * dx + (py + part * (qy - py)) * dy) / squared, count
            while at and cuts[at - 1] > cut:
                cuts[at], at = cuts[at - 1], at - 1
            cuts[at], count = cut, count + 1
        px, py = qx, qy
    walls, inside = 0, 0.0
    for at in range(0, count, 2):
        inside += max(min(cuts[at + 1], stop) - max(cuts[at], start), 0.0)
        walls += (start < cuts[at] < stop) + (start < cuts[at + 1] < stop)
    return walls, inside * math.sqrt(squared)
