"""Buildings in the way of a link."""

from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from scheduler.arrays import Floats, ranges

if TYPE_CHECKING:
    from scheduler.radio.outlines import Outlines

MAX_WALLS = 2_000_000
BUILDING_LOSSES = ("nlos", "walls", "none")
# As in the example of Veins.
_WALL_DB, _METRE_DB = 9.0, 0.4
# A link is tested this often, and at the times between only where two such tests differ.
_EVERY_S = 0.4


class Buildings:
    """Outlines on the ground, each [corner, xy], and their heights."""

    def __init__(self, outlines_m: Iterable[ArrayLike], height_m: ArrayLike = 15.0) -> None:
        self.outlines_m = tuple(np.array(outline, dtype=float) for outline in outlines_m)
        self.height_m = np.full(len(self.outlines_m), height_m, dtype=float)
        if not self.outlines_m or any(one.shape[1:] != (2,) or len(one) < 3 for one in self.outlines_m):
            raise ValueError(
                "there must be at least one building, and each outline must be three or more points (x, y)"
            )
        if not np.isfinite(np.concatenate(self.outlines_m)).all() or not (self.height_m > 0).all():
            raise ValueError("buildings' corners must be finite, and their heights above 0")
        if (walls := sum(map(len, self.outlines_m))) > MAX_WALLS:
            raise ValueError(f"the buildings have {walls:,} walls, and the limit is {MAX_WALLS:,}")

    def roof_m(self, places_m: Floats) -> Floats:
        """The height [place] of the building in which each place [place, xy] lies, or 0."""
        from scheduler.radio.outlines import crossings

        ground_m = np.pad(places_m, ((0, 0), (0, 1)))
        return crossings(self._outlines, ground_m, ground_m + np.array([0.01, 0, 0])).tallest_m

    def in_the_way(self, from_m: Floats, to_m: Floats, step_s: float, as_walls: bool) -> Floats:
        """For antennas [link, time, xyz] at times `step_s` apart: the loss in walls, or else 1 for a blocked link."""
        (from_m, to_m), stride = np.broadcast_arrays(from_m, to_m), max(int(_EVERY_S / step_s + 1e-6), 1)
        count = from_m.shape[1]
        if stride == 1 or count < 4:
            return self._test(from_m, to_m, as_walls)[1]
        tested = np.append(np.arange(0, count - 1, stride), count - 1)
        state, values = self._test(from_m[:, tested], to_m[:, tested], as_walls)
        before = np.minimum(np.arange(count) // stride, len(tested) - 2)
        along = (np.arange(count) - tested[before]) / np.diff(tested)[before]
        found: Floats = values[:, before] + np.diff(values)[:, before] * along
        link, span = np.nonzero(np.diff(state))
        which, time = ranges(tested[span] + 1, tested[span + 1])
        found[link[which], time] = self._test(from_m[link[which], time], to_m[link[which], time], as_walls)[1]
        return found

    def _test(self, from_m: Floats, to_m: Floats, as_walls: bool) -> tuple[Floats, Floats]:
        """What changes in jumps, and the value."""
        from scheduler.radio.outlines import crossings

        found = crossings(self._outlines, from_m.reshape(-1, 3), to_m.reshape(-1, 3), np.inf if as_walls else 0.0)
        walls, inside_m, tallest_m = (part.reshape(from_m.shape[:-1]) for part in found)
        return (walls, _WALL_DB * walls + _METRE_DB * inside_m) if as_walls else (np.sign(tallest_m),) * 2

    @cached_property
    def _outlines(self) -> "Outlines":
        from scheduler.radio.outlines import index_outlines

        first_corner = np.cumsum([0, *map(len, self.outlines_m)])
        return index_outlines(np.concatenate(self.outlines_m), first_corner, self.height_m)
