"""Buildings in the way of a link."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from scheduler.arrays import Floats, frozen_copy, ranges

if TYPE_CHECKING:
    from scheduler.radio.outlines import Outlines

MAX_WALLS = 2_000_000
BUILDING_LOSSES = ("nlos", "walls", "none")
# The loss at each wall, and for each metre inside a building, as in the example that comes with Veins.
_WALL_DB = 9.0
_METRE_DB = 0.4
# A link is tested this often, and at the times between only where two such tests differ.
_TEST_EVERY_S = 0.4
# With fewer times than this, testing only some of them would save nothing.
_LEAST_TIMES_TO_SKIP = 4
# A place is inside a building if a line from it, as short as this [xyz], is.
_PROBE_M = (0.01, 0.0, 0.0)


class _Tested(NamedTuple):
    state: Floats
    """What changes in jumps as a link moves: its number of walls, or whether it is blocked."""
    value: Floats
    """What `Buildings.in_the_way` returns."""


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Buildings:
    """Buildings with upright walls and flat roofs. They cannot be changed once they are made.

    Parameters
    ----------
    outlines_m : list of arrays [corner, xy]
        Each building's outer wall on the ground. The last corner is joined to the first.
    height_m : float or array [building]
        The height of the roofs above the ground.
    holes_m : list of lists of arrays [corner, xy], optional
        Each building's courtyards, which lie inside its outline and do not overlap. By default there are none.
    """

    outlines_m: tuple[Floats, ...]
    height_m: Floats
    holes_m: tuple[tuple[Floats, ...], ...]

    def __init__(
        self,
        outlines_m: Iterable[ArrayLike],
        height_m: ArrayLike = 15.0,
        holes_m: Iterable[Iterable[ArrayLike]] | None = None,
    ) -> None:
        outlines = _rings_m(outlines_m)
        if holes_m is None:
            holes_m = [()] * len(outlines)
        object.__setattr__(self, "outlines_m", outlines)
        object.__setattr__(self, "height_m", frozen_copy(np.full(len(outlines), height_m, dtype=float)))
        object.__setattr__(self, "holes_m", tuple(_rings_m(holes) for holes in holes_m))
        self._check()

    def __reduce__(self) -> tuple[Any, ...]:
        """Copies are made by the constructor, since pickling would make the arrays writable."""
        return Buildings, (self.outlines_m, self.height_m, self.holes_m)

    def roof_m(self, places_m: Floats) -> Floats:
        """The height [place] of the building in which each place [place, xy] lies, or 0 in the open."""
        from scheduler.radio.outlines import crossings  # Loads Numba, which is slow.

        on_ground_m = np.column_stack([places_m, np.zeros(len(places_m))])
        return crossings(self._outlines, on_ground_m, on_ground_m + _PROBE_M).tallest_m

    def in_the_way(self, from_m: Floats, to_m: Floats, step_s: float, as_walls: bool) -> Floats:
        """How much building there is on each link, at each time.

        Links are tested every 0.4 s. Between two tests that agree, the value is interpolated. Between two that
        differ, every time is tested.

        Parameters
        ----------
        from_m, to_m : array [link, time, xyz]
            The antennas at the two ends. They are broadcast against each other.
        step_s : float
            The time from one position to the next.
        as_walls : bool
            Whether to give the loss in walls, or only to say which links are blocked.

        Returns
        -------
        array [link, time]
            With `as_walls`, the loss in dB. Otherwise 1 where a link is blocked, and 0 where it is clear.
        """
        from_m, to_m = np.broadcast_arrays(from_m, to_m)
        n_times = from_m.shape[1]
        stride = max(int(_TEST_EVERY_S / step_s + 1e-6), 1)
        if stride == 1 or n_times < _LEAST_TIMES_TO_SKIP:
            return self._test(from_m, to_m, as_walls).value

        tested_times = np.append(np.arange(0, n_times - 1, stride), n_times - 1)
        coarse = self._test(from_m[:, tested_times], to_m[:, tested_times], as_walls)
        times = np.arange(n_times)
        span = np.minimum(times // stride, len(tested_times) - 2)
        along_span = (times - tested_times[span]) / np.diff(tested_times)[span]
        values: Floats = coarse.value[:, span] + np.diff(coarse.value)[:, span] * along_span

        changed_link, changed_span = np.nonzero(np.diff(coarse.state))
        change, time = ranges(tested_times[changed_span] + 1, tested_times[changed_span + 1])
        link = changed_link[change]
        values[link, time] = self._test(from_m[link, time], to_m[link, time], as_walls).value
        return values

    def _test(self, from_m: Floats, to_m: Floats, as_walls: bool) -> _Tested:
        """Test every one of the lines [..., xyz]."""
        from scheduler.radio.outlines import crossings

        shape = from_m.shape[:-1]
        from_m = from_m.reshape(-1, 3)
        to_m = to_m.reshape(-1, 3)
        if as_walls:
            found = crossings(self._outlines, from_m, to_m)
            loss_db = _WALL_DB * found.walls + _METRE_DB * found.inside_m
            return _Tested(state=found.walls.reshape(shape), value=loss_db.reshape(shape))
        found = crossings(self._outlines, from_m, to_m, enough_m=0.0)
        blocked = np.sign(found.tallest_m).reshape(shape)
        return _Tested(state=blocked, value=blocked)

    def _check(self) -> None:
        if len(self.holes_m) != len(self.outlines_m):
            raise ValueError("holes_m must have one list for each building, which is empty if it has no courtyard")
        rings_m = self._all_rings_m()
        if not rings_m or any(ring_m.shape[1:] != (2,) or len(ring_m) < 3 for ring_m in rings_m):
            raise ValueError(
                "there must be at least one building, and each outline must be three or more points (x, y)"
            )
        corners_m = np.concatenate(rings_m)
        if not np.isfinite(corners_m).all() or not (self.height_m > 0).all():
            raise ValueError("buildings' corners must be finite, and their heights above 0")
        if len(corners_m) > MAX_WALLS:
            raise ValueError(f"the buildings have {len(corners_m):,} walls, and the limit is {MAX_WALLS:,}")

    def _all_rings_m(self) -> list[Floats]:
        """Each building's outline, followed by its holes."""
        rings_m = []
        for outline_m, holes_m in zip(self.outlines_m, self.holes_m, strict=True):
            rings_m += [outline_m, *holes_m]
        return rings_m

    @cached_property
    def _outlines(self) -> "Outlines":
        from scheduler.radio.outlines import index_outlines

        rings_m = self._all_rings_m()
        corners_per_ring = [len(ring_m) for ring_m in rings_m]
        rings_per_building = [1 + len(holes_m) for holes_m in self.holes_m]
        return index_outlines(
            corners_m=np.concatenate(rings_m),
            first_corner=np.cumsum([0, *corners_per_ring]),
            height_m=self.height_m,
            first_ring=np.cumsum([0, *rings_per_building]),
        )


def _rings_m(rings_m: Iterable[ArrayLike]) -> tuple[Floats, ...]:
    return tuple(frozen_copy(np.asarray(ring_m, dtype=float)) for ring_m in rings_m)
