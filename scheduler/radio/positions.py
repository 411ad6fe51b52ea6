"""Where the vehicles' antennas are, laid out so that those of many links can be looked up quickly."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from scheduler.arrays import NARROW, Floats, Indices, frozen

OfPlace = Callable[[Floats], NDArray[Any]]
"""A function from tracks [vehicle, time, xy] to a value [vehicle, time] for each place on them."""

CHUNK = 40_000
"""Samples of links that are worked on at once, so that the temporary arrays stay in the processor's cache."""
_SHORTEST_STEP_S = 1e-3


class Positions:
    """Some vehicles' places at some times.

    Parameters
    ----------
    tracks_m : array [vehicle, time, xy]
    times_s : array [time]
        Rising.
    origin_m : array [xy]
        A point near the tracks. Coordinates can be millions of metres, so places are measured from here.
    """

    def __init__(self, tracks_m: Floats, times_s: Floats, origin_m: Floats) -> None:
        self.tracks_m = tracks_m
        self.times_s = times_s
        self.origin_m = origin_m
        self._of_place: dict[OfPlace, NDArray[Any]] = {}

    @cached_property
    def xy_m(self) -> Floats:
        """[xy, vehicle, time], from the origin."""
        return frozen(np.subtract(np.moveaxis(self.tracks_m, -1, 0), self.origin_m[:, None, None], order="C"))

    @cached_property
    def single_xy_m(self) -> Floats:
        """The same in single precision, which is twice as fast and keeps a millimetre at 10 km."""
        return frozen(self.xy_m.astype(np.float32))

    def of_place(self, function: OfPlace) -> NDArray[Any]:
        """What a function of the place gives [vehicle, time] along the tracks. It is worked out once."""
        if function not in self._of_place:
            self._of_place[function] = np.ascontiguousarray(function(self.tracks_m))
        return self._of_place[function]


@dataclass(frozen=True, eq=False)
class Antennas:
    """The vehicles at one end of some links.

    Attributes
    ----------
    positions : Positions
    vehicle : array of int [link]
        Indices into the positions' vehicles.
    samples : array of int [link or 1, time], or None
        Indices into the positions' times. None stands for all of them.
    height_m : array [link, 1], or float
        Above the ground.
    is_single : bool
        Whether single precision will do for these links.
    """

    positions: Positions
    vehicle: Indices
    samples: Indices | None
    height_m: Floats | float
    is_single: bool = False

    @property
    def every_sample(self) -> Indices:
        """`samples` [link, time], written out for every link."""
        samples = np.arange(len(self.positions.times_s))[None] if self.samples is None else self.samples
        return np.broadcast_to(samples, (len(self.vehicle), samples.shape[1]))

    def at(self, samples: Indices) -> "Antennas":
        """The same antennas at other samples."""
        return replace(self, samples=samples)

    def offset_m(self, axis: int) -> Floats:
        """x for axis 0 and y for axis 1 [link, time], from the positions' origin."""
        xy_m = self.positions.single_xy_m if self.is_single else self.positions.xy_m
        return self._take(xy_m[axis])

    @property
    def xyz_m(self) -> Floats:
        """[link, time, xyz], in the map's own coordinates."""
        x_m = self._take(self.positions.xy_m[0]) + self.positions.origin_m[0]
        y_m = self._take(self.positions.xy_m[1]) + self.positions.origin_m[1]
        return np.stack(np.broadcast_arrays(x_m, y_m, self.height_m), axis=-1)

    @property
    def step_s(self) -> float:
        """The longest time from one sample to the next."""
        times_s = self.positions.times_s
        if self.samples is not None:
            times_s = times_s[self.samples[:1].ravel()]
        return float(np.abs(np.diff(times_s)).max(initial=_SHORTEST_STEP_S))

    def of_place(self, function: OfPlace) -> NDArray[Any]:
        """What a function of the place gives [link, time]. It is asked once a vehicle, however many links that has."""
        return self._take(self.positions.of_place(function))

    def _take(self, values: NDArray[Any]) -> NDArray[Any]:
        """[link, time], from values [vehicle, time]. With few times, the result is kept column by column."""
        n_times = values.shape[1]
        if self.samples is None:
            if n_times > NARROW:
                return values.take(self.vehicle, axis=0)
            return values.T.take(self.vehicle, axis=1).T
        order: Literal["C", "F"] = "C" if self.samples.shape[1] > NARROW else "F"
        flat_index: Indices = np.add(self.vehicle[:, None] * n_times, self.samples, order=order)
        return values.ravel()[flat_index]
