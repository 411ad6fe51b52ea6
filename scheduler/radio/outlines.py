"""Things in the way of a link, such as vehicles and buildings: each is an outline on the ground, with a height.

An outline is one or more rings of corners. The first ring is its outer wall, and any others are holes.
"""

import math
from typing import NamedTuple

import numpy as np

from scheduler.arrays import Floats, Indices, frozen_copy, ranges
from scheduler.compiled import compiled

# The least side of a square of the grid, which is about that of a house.
_LEAST_SQUARE_M = 25.0
# Squares grow beyond that where outlines are few and far apart, or very large, to keep the grid within these limits.
_MOST_SQUARES_PER_OUTLINE = 16
_MOST_SQUARES_PER_SIDE = 4000
# A line that passes this near to a square, as a share of its side, visits it. That allows for rounding.
_SQUARE_MARGIN = 1e-3
# A line that runs due north or south is tilted by this much, so that it has a slope.
_TILT_M = 1e-9
# A line that is inside an outline for less than this only touches it.
_TOUCH_M = 1e-3


class Outlines(NamedTuple):
    """Outlines, and a grid of squares that lists those near each place. All arrays are read-only."""

    corners_m: Floats
    """[corner, xy], ring after ring. The last corner of each ring is joined to its first."""
    first_corner: Indices
    """[ring + 1]: where each ring starts in `corners_m`."""
    first_ring: Indices
    """[outline + 1]: where each outline starts among the rings."""
    height_m: Floats
    """[outline]"""
    boxes_m: Floats
    """[outline, (middle x, middle y, half the width, half the depth)]"""
    origin_m: Floats
    """[xy]: the grid's south-west corner."""
    square_m: float
    columns: int
    rows: int
    first_listed: Indices
    """[square + 1]: where each square starts in `listed`. Squares are numbered column by column."""
    listed: Indices
    """The outlines whose boxes reach into each square, square after square."""


class Crossings(NamedTuple):
    """What each line passes through below its roof. All arrays are [line]."""

    walls: Floats
    inside_m: Floats
    tallest_m: Floats
    """The height of the tallest outline in the way, or 0 for a clear line."""


def index_outlines(
    corners_m: Floats, first_corner: Indices, height_m: Floats, first_ring: Indices | None = None
) -> Outlines:
    """Sort one or more outlines into a grid, so that a line is tested only against those along its way.

    Parameters
    ----------
    corners_m : array [corner, xy]
        The corners of all rings, laid end to end.
    first_corner : array [ring + 1]
        Where each ring starts, and where the last one ends.
    height_m : array [outline]
    first_ring : array [outline + 1], optional
        Where each outline starts among the rings. By default there are no holes, and each ring is an outline.
    """
    if first_ring is None:
        first_ring = np.arange(len(first_corner))
    starts = first_corner[first_ring[:-1]]
    low_m = np.minimum.reduceat(corners_m, starts)
    high_m = np.maximum.reduceat(corners_m, starts)
    origin_m = low_m.min(axis=0)
    square_m = _square_m(low_m, high_m)

    first_column, first_row = ((low_m - origin_m) // square_m).astype(np.intp).T
    last_column, last_row = ((high_m - origin_m) // square_m).astype(np.intp).T
    columns = int(last_column.max()) + 1
    rows = int(last_row.max()) + 1
    # One entry for each column that an outline reaches, and then one for each square of that column.
    outline, column = ranges(first_column, last_column + 1)
    entry, row = ranges(first_row[outline], last_row[outline] + 1)
    square = column[entry] * rows + row
    outlines_per_square = np.bincount(square, minlength=columns * rows)

    return Outlines(
        corners_m=frozen_copy(corners_m),
        first_corner=frozen_copy(first_corner),
        first_ring=frozen_copy(first_ring),
        height_m=frozen_copy(height_m),
        boxes_m=frozen_copy(np.hstack([low_m + high_m, high_m - low_m]) / 2),
        origin_m=frozen_copy(origin_m),
        square_m=square_m,
        columns=columns,
        rows=rows,
        first_listed=frozen_copy(np.append(0, np.cumsum(outlines_per_square))),
        listed=frozen_copy(outline[entry][np.argsort(square, kind="stable")]),
    )


def _square_m(low_m: Floats, high_m: Floats) -> float:
    """The side of the grid's squares, for outlines whose boxes have these corners [outline, xy]."""
    extent_m = high_m.max(axis=0) - low_m.min(axis=0)
    boxes_m2 = (high_m - low_m).prod(axis=1).sum()
    per_outline_m2 = max(extent_m.prod(), boxes_m2) / len(low_m)
    by_area_m = math.sqrt(per_outline_m2 / _MOST_SQUARES_PER_OUTLINE)
    by_extent_m = float(extent_m.max()) / _MOST_SQUARES_PER_SIDE
    return max(_LEAST_SQUARE_M, by_area_m, by_extent_m)


def crossings(
    outlines: Outlines, from_m: Floats, to_m: Floats, enough_m: Floats | float = np.inf, own: Indices | None = None
) -> Crossings:
    """Find what straight lines between antennas pass through.

    Parameters
    ----------
    outlines : Outlines
    from_m, to_m : array [line, xyz]
        The two ends of each line.
    enough_m : float or array [line]
        A line's search stops at the first outline in its way that is taller than this.
    own : array [line, 2], optional
        Two outlines that do not count for each line, such as the vehicles that carry its antennas.
    """
    count = len(from_m)
    if own is None:
        own = np.full((count, 2), -1)
    walls, inside_m, tallest_m = _walk(
        outlines,
        np.ascontiguousarray(from_m, dtype=float),
        np.ascontiguousarray(to_m, dtype=float),
        np.full(count, enough_m, dtype=float),
        np.ascontiguousarray(own),
    )
    return Crossings(walls=walls, inside_m=inside_m, tallest_m=tallest_m)


@compiled
def _walk(
    outlines: Outlines, from_m: Floats, to_m: Floats, enough_m: Floats, own: Indices
) -> tuple[Floats, Floats, Floats]:
    """Visit the squares along each line, column by column, and test each outline there once.

    A line starts at (x, y, z), and ends (dx, dy, dz) further on. Returns the fields of `Crossings`.
    """
    walls = np.zeros(len(from_m))
    inside_m = np.zeros(len(from_m))
    tallest_m = np.zeros(len(from_m))
    last_tested_for = np.full(len(outlines.height_m), -1)
    most_corners = np.diff(outlines.first_corner[outlines.first_ring]).max()
    cuts = np.empty(most_corners)
    boxes_m = outlines.boxes_m

    for line in range(len(from_m)):
        x = from_m[line, 0]
        y = from_m[line, 1]
        z = from_m[line, 2]
        dx = to_m[line, 0] - x
        dy = to_m[line, 1] - y
        dz = to_m[line, 2] - z
        if dx == 0:
            dx = _TILT_M

        # These are counted in squares, from the grid's origin.
        start_east = (x - outlines.origin_m[0]) / outlines.square_m
        start_north = (y - outlines.origin_m[1]) / outlines.square_m
        end_east = start_east + dx / outlines.square_m
        left = min(start_east, end_east)
        right = max(start_east, end_east)

        for column in range(max(math.floor(left), 0), min(math.floor(right) + 1, outlines.columns)):
            north_at_left = start_north + (max(column, left) - start_east) * dy / dx
            north_at_right = start_north + (min(column + 1, right) - start_east) * dy / dx
            first_row = max(math.floor(min(north_at_left, north_at_right) - _SQUARE_MARGIN), 0)
            stop_row = min(math.floor(max(north_at_left, north_at_right) + _SQUARE_MARGIN) + 1, outlines.rows)
            if first_row >= stop_row:
                continue
            first_listed = outlines.first_listed[column * outlines.rows + first_row]
            stop_listed = outlines.first_listed[column * outlines.rows + stop_row]

            for outline in outlines.listed[first_listed:stop_listed]:
                if last_tested_for[outline] == line or outline == own[line, 0] or outline == own[line, 1]:
                    continue
                last_tested_for[outline] = line
                # Most lines miss the outline's box. Both sides of this test are scaled by the line's length.
                box_to_line = abs((boxes_m[outline, 0] - x) * dy - (boxes_m[outline, 1] - y) * dx)
                box_reach = boxes_m[outline, 2] * abs(dy) + boxes_m[outline, 3] * abs(dx)
                if box_to_line > box_reach:
                    continue
                crossed_walls, crossed_m = _cross(outlines, outline, x, y, z, dx, dy, dz, cuts)
                if crossed_m > _TOUCH_M:
                    walls[line] += crossed_walls
                    inside_m[line] += crossed_m
                    tallest_m[line] = max(tallest_m[line], outlines.height_m[outline])
                    if tallest_m[line] > enough_m[line]:
                        break
            if tallest_m[line] > enough_m[line]:
                break
    return walls, inside_m, tallest_m


@compiled
def _cross(
    outlines: Outlines, outline: int, x: float, y: float, z: float, dx: float, dy: float, dz: float, cuts: Floats
) -> tuple[int, float]:
    """The walls and the metres of one outline that one line passes through, below the roof.

    Places on the line are fractions of its length. Extended without end, the line cuts the outline's rings an even
    number of times, and is inside after each odd cut. `cuts` is room for those places.
    """
    roof_m = outlines.height_m[outline]
    if min(z, z + dz) >= roof_m:
        return 0, 0.0
    # The line is below the roof from `start` to `stop`.
    start = 0.0
    stop = 1.0
    if z > roof_m:
        start = (roof_m - z) / dz
    if z + dz > roof_m:
        stop = (roof_m - z) / dz

    corners_m = outlines.corners_m
    length_squared = dx * dx + dy * dy
    n_cuts = 0
    for ring in range(outlines.first_ring[outline], outlines.first_ring[outline + 1]):
        # Each wall runs from p to q, which are measured from the line's start.
        last_corner = outlines.first_corner[ring + 1] - 1
        px = corners_m[last_corner, 0] - x
        py = corners_m[last_corner, 1] - y
        for corner in range(outlines.first_corner[ring], last_corner + 1):
            qx = corners_m[corner, 0] - x
            qy = corners_m[corner, 1] - y
            side_of_p = px * dy - py * dx
            side_of_q = qx * dy - qy * dx
            if (side_of_p > 0) != (side_of_q > 0):
                along_wall = side_of_p / (side_of_p - side_of_q)
                cut_x = px + along_wall * (qx - px)
                cut_y = py + along_wall * (qy - py)
                cut = (cut_x * dx + cut_y * dy) / length_squared
                # Insert it, so that the cuts stay in order.
                at = n_cuts
                while at > 0 and cuts[at - 1] > cut:
                    cuts[at] = cuts[at - 1]
                    at -= 1
                cuts[at] = cut
                n_cuts += 1
            px = qx
            py = qy

    walls = 0
    share_inside = 0.0
    for at in range(0, n_cuts, 2):
        enters = cuts[at]
        leaves = cuts[at + 1]
        share_inside += max(min(leaves, stop) - max(enters, start), 0.0)
        if start < enters < stop:
            walls += 1
        if start < leaves < stop:
            walls += 1
    return walls, share_inside * math.sqrt(length_squared)
