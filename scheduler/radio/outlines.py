"""Which vehicles' footprints the line between two vehicles crosses."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scheduler.arrays import Flags, Floats, Indices

# A line that only touches a footprint crosses it, however the numbers are rounded.
_MARGIN_M = 1e-6
_WORD = 64


class Footprints(NamedTuple):
    """Rectangles that reach back from each vehicle's position, against its heading. Arrays are [..., vehicle]."""

    x_m: Floats
    y_m: Floats
    east: Floats
    """The heading, as a vector of length 1."""
    north: Floats
    length_m: Floats
    width_m: Floats

    def local_m(self, x_m: Floats, y_m: Floats) -> tuple[Floats, Floats]:
        """Points in each footprint's own frame: ahead of its centre, and to the left of it."""
        dx_m, dy_m = x_m - self.x_m, y_m - self.y_m
        return dx_m * self.east + dy_m * self.north + self.length_m / 2, dy_m * self.east - dx_m * self.north

    @property
    def half_m(self) -> tuple[Floats, Floats]:
        return self.length_m / 2 + _MARGIN_M, self.width_m / 2 + _MARGIN_M


def crossed(footprints: Footprints, first: Indices, second: Indices) -> Flags:
    """For a few links, and footprints [state, vehicle]: whether each link crosses each [link, state, vehicle]."""
    (u0, v0), (u1, v1) = (
        footprints.local_m(footprints.x_m.T[end, :, None], footprints.y_m.T[end, :, None]) for end in (first, second)
    )
    half_u, half_v = footprints.half_m
    # They miss each other if one of three axes separates them: the rectangle's two, or the one across the link.
    hit: Flags = np.abs(u0 * v1 - u1 * v0) <= half_u * np.abs(v1 - v0) + half_v * np.abs(u1 - u0)
    hit &= (np.abs(u0 + u1) <= 2 * half_u + np.abs(u1 - u0)) & (np.abs(v0 + v1) <= 2 * half_v + np.abs(v1 - v0))
    hit[np.arange(len(first)), :, first] = hit[np.arange(len(first)), :, second] = False
    return hit


def any_crossed(footprints: Footprints, n_ends: int, either: Flags, both: Flags) -> tuple[Flags, Flags]:
    """For all links among the first `n_ends` vehicles, at one instant: whether they cross certain footprints.

    `either` and `both` [end, vehicle] say which footprints matter to each end. The first result [end, end] is for
    those that matter to either end of a link, and the second for those that matter to both.

    A link crosses a rectangle exactly if each of its ends sees the other in the direction of that rectangle. So
    the vehicles are sorted by their bearing from each end. The set of rectangles in each direction, kept as bits,
    changes only where one of them starts or stops.
    """
    x_m, y_m, count = footprints.x_m[:n_ends, None], footprints.y_m[:n_ends, None], len(footprints.x_m)
    starts, stops, inside = _outlines(footprints, x_m, y_m)
    dx_m, dy_m = x_m.T - x_m, y_m.T - y_m
    same_place = (dx_m == 0) & (dy_m == 0)  # Any two opposite directions will do.
    dx_m[same_place] = np.where(np.tri(n_ends, dtype=bool)[same_place], 1.0, -1.0)
    order = np.argsort(np.concatenate([_bearing(dx_m, dy_m), starts, stops], axis=1), axis=1)
    # For each of those bearings, how many vehicles have one that is not greater, as an index into a flat table.
    place = np.empty(order.shape, dtype=np.intp)
    np.put_along_axis(
        place, order, np.cumsum(order < n_ends, axis=1) + (n_ends + 2) * np.arange(n_ends)[:, None], axis=1
    )
    seen, (start, stop) = place[:, :n_ends], np.split(place[:, n_ends:] + 1, 2, axis=1)

    bit = np.uint64(1) << (np.arange(count) % _WORD).astype(np.uint64)
    is_other = np.arange(count) != np.arange(n_ends)[:, None]
    edges = bit * (is_other & ~inside)
    from_first = _words(is_other & (inside | (starts > stops)))
    either_bits, both_bits = _words(either), _words(both)
    any_either, any_both = np.zeros((2, n_ends, n_ends), dtype=np.uint64)
    for word, columns in enumerate(slice(at, at + _WORD) for at in range(0, count, _WORD)):
        changes = np.zeros((n_ends, n_ends + 2), dtype=np.uint64)
        changes[:, 0] = from_first[:, word]
        np.add.at(changes.ravel(), start[:, columns].ravel(), edges[:, columns].ravel())
        np.subtract.at(changes.ravel(), stop[:, columns].ravel(), edges[:, columns].ravel())
        in_sight = np.cumsum(changes, axis=1, out=changes).take(seen)
        in_the_way = in_sight & in_sight.T
        any_either |= in_the_way & either_bits[:, word, None]
        any_both |= in_the_way & both_bits[:, word, None] & both_bits[:, word]
    return (any_either | any_either.T) != 0, any_both != 0


def _outlines(footprints: Footprints, x_m: Floats, y_m: Floats) -> tuple[Floats, Floats, Flags]:
    """Seen from some points: the bearings [point, vehicle] at which each footprint starts and stops, anticlockwise,
    and whether the point is inside it."""
    (u, v), (half_u, half_v) = footprints.local_m(x_m, y_m), footprints.half_m
    ahead, behind, left, right = u > half_u, u < -half_u, v > half_v, v < -half_v
    # The two corners that form the outline, as whether each is a front one and a left one.
    first_corner = right | (ahead & ~left), ahead | (left & ~behind)
    last_corner = left | (ahead & ~right), behind | (left & ~ahead)
    bearings = []
    for is_front, is_left in (first_corner, last_corner):
        du, dv = np.where(is_front, half_u, -half_u) - u, np.where(is_left, half_v, -half_v) - v
        bearings.append(
            _bearing(du * footprints.east - dv * footprints.north, du * footprints.north + dv * footprints.east)
        )
    return bearings[0], bearings[1], ~(ahead | behind | left | right)


def _bearing(dx_m: Floats, dy_m: Floats) -> Floats:
    """A number from -2 to 2 that rises with the angle from east, and is quicker to work out."""
    bearing: Floats = np.copysign(1 - dx_m / (np.abs(dx_m) + np.abs(dy_m) + 1e-300), dy_m)
    return bearing


def _words(flags: Flags) -> NDArray[np.uint64]:
    """Flags [end, vehicle] as bits [end, word]."""
    padded = np.zeros((len(flags), -(-flags.shape[1] // _WORD) * _WORD), dtype=bool)
    padded[:, : flags.shape[1]] = flags
    return np.packbits(padded, axis=1, bitorder="little").view("<u8")
