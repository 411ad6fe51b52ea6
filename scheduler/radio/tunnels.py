"""Which positions are underground."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scheduler.arrays import Flags, Floats, frozen_copy, length, ranges

REACH_M = 10.0
"""A position that is further than this from every underground lane is on the surface. It allows for GPS errors."""
# A surface lane wins unless it is further by this much. SUMO rounds its lanes and positions to a centimetre.
_TIE_M = 0.02
# Lanes are searched in pieces of at most this length, and so many of the nearest pieces are measured exactly.
_PIECE_M = 2.0
_PIECES_COMPARED = 6


class _Lanes:
    """Centre lines, cut into short straight pieces that a k-d tree finds by their middles."""

    def __init__(self, stretches_m: Floats) -> None:
        from scipy.spatial import KDTree

        along_m = stretches_m[:, 1] - stretches_m[:, 0]
        counts = np.ceil(length(along_m) / _PIECE_M).astype(np.intp)
        stretch, piece = ranges(np.zeros_like(counts), counts)
        self._step_m = frozen_copy(along_m[stretch] / counts[stretch, None])
        self._start_m = frozen_copy(stretches_m[stretch, 0] + piece[:, None] * self._step_m)
        self._tree = KDTree(frozen_copy(self._start_m + self._step_m / 2))

    def distance_m(self, xy_m: Floats) -> Floats:
        """From each position [position, xy] to the nearest lane. Beyond `REACH_M` it may be given as infinite."""
        distance_m = np.full(len(xy_m), np.inf)
        to_middle_m, _ = self._tree.query(xy_m, distance_upper_bound=REACH_M + _PIECE_M)
        is_near = np.isfinite(to_middle_m)
        if not is_near.any():
            return distance_m

        compared = min(_PIECES_COMPARED, len(self._start_m))
        _, piece = self._tree.query(xy_m[is_near], k=np.arange(1, compared + 1))
        step_m = self._step_m[piece]
        offset_m = xy_m[is_near, None] - self._start_m[piece]
        along_piece = np.sum(offset_m * step_m, axis=-1) / np.sum(step_m**2, axis=-1)
        foot_m = along_piece.clip(0, 1)[..., None] * step_m
        distance_m[is_near] = length(offset_m - foot_m).min(axis=1)
        return distance_m


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Tunnels:
    """The parts of a road network that are underground. They cannot be changed once they are made.

    A position belongs to the lane whose centre line is nearest. So a vehicle on a road that crosses a tunnel, or
    runs beside it, stays on the surface. Where two lanes lie exactly above each other, the surface wins.

    Parameters
    ----------
    underground_m : list of arrays [point, xy]
        The centre lines of the lanes, or parts of lanes, that are underground.
    surface_m : list of arrays [point, xy]
        Those on the surface. Only the ones that come near a tunnel matter, such as those that lead into it.

    Attributes
    ----------
    underground_m, surface_m : array [stretch, (start, end), xy]
        The straight stretches of those lines.
    """

    underground_m: Floats
    surface_m: Floats
    _underground: _Lanes
    _surface: _Lanes

    def __init__(self, underground_m: Iterable[ArrayLike], surface_m: Iterable[ArrayLike] = ()) -> None:
        object.__setattr__(self, "underground_m", _stretches_m(underground_m))
        object.__setattr__(self, "surface_m", _stretches_m(surface_m))
        object.__setattr__(self, "_underground", _Lanes(self.underground_m))
        object.__setattr__(self, "_surface", _Lanes(self.surface_m))

    def __reduce__(self) -> tuple[Any, ...]:
        """Copies are made by the constructor, since pickling would make the arrays writable."""
        return Tunnels, (self.underground_m, self.surface_m)

    def is_underground(self, xy_m: ArrayLike) -> Flags:
        """Whether [...] each of the positions [..., xy] is in a tunnel. One that is NaN is not."""
        positions_m = np.asarray(xy_m, dtype=float)
        flat_m = positions_m.reshape(-1, 2)
        is_known = np.isfinite(flat_m).all(axis=1)
        to_tunnel_m = np.full(len(flat_m), np.inf)
        to_tunnel_m[is_known] = self._underground.distance_m(flat_m[is_known])

        is_near = to_tunnel_m <= REACH_M
        to_surface_m = self._surface.distance_m(flat_m[is_near])
        is_underground = np.zeros(len(flat_m), dtype=bool)
        is_underground[is_near] = to_tunnel_m[is_near] + _TIE_M < to_surface_m
        return is_underground.reshape(positions_m.shape[:-1])


def _stretches_m(lines_m: Iterable[ArrayLike]) -> Floats:
    """The straight stretches [stretch, (start, end), xy] of some lines, each [point, xy]."""
    stretches_m = [np.zeros((0, 2, 2))]
    for line_m in lines_m:
        points_m = np.asarray(line_m, dtype=float)
        if points_m.shape[1:] != (2,) or len(points_m) < 2 or not np.isfinite(points_m).all():
            raise ValueError("each lane must be two or more finite points (x, y)")
        stretches_m.append(np.stack([points_m[:-1], points_m[1:]], axis=1))
    return frozen_copy(np.concatenate(stretches_m))
