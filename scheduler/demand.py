"""What each vehicle wants: a stream, a download, both, or all that it can get."""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from scheduler.arrays import Flags, Floats, Indices, frozen_copy


@dataclass(frozen=True, eq=False, kw_only=True)
class Demand:
    """Each vehicle's demand. All arrays are [vehicle], and read-only.

    These values hold for a vehicle's whole trip. What changes on the way, such as its buffer, is in the `Network`.

    Attributes
    ----------
    rate_bps : array
        The rate of its stream, in bit/s. 0 means that it has none.
    initial_s : array
        The seconds of play in its buffer when its stream starts.
    max_buffer_s : array
        The seconds of play that its buffer holds.
    download_size_bits : array
        The size of its whole download. 0 means that it has none.
    download_within_s : array
        The seconds that its download may take from its start. Infinite if there is no deadline.
    is_endless : array of bool
        Whether it wants all that it can get. One that has no stream, no download and no endless demand wants nothing.
    priority : array of int
        Schedulers that know of classes serve a higher one first.
    """

    rate_bps: Floats
    initial_s: Floats
    max_buffer_s: Floats
    download_size_bits: Floats
    download_within_s: Floats
    is_endless: Flags
    priority: Indices

    @classmethod
    def of(
        cls,
        n_vehicles: int,
        *,
        rate_bps: ArrayLike = 0.0,
        initial_s: ArrayLike = 0.0,
        max_buffer_s: ArrayLike = 30.0,
        download_size_bits: ArrayLike = 0.0,
        download_within_s: ArrayLike = np.inf,
        is_endless: ArrayLike = False,
        priority: ArrayLike = 0,
    ) -> "Demand":
        """The demand of that many vehicles. Each keyword is an array [vehicle], or one value for them all."""

        def for_each(given: ArrayLike) -> Floats:
            return frozen_copy(np.full(n_vehicles, given, dtype=float))

        return cls(
            rate_bps=for_each(rate_bps),
            initial_s=for_each(initial_s),
            max_buffer_s=for_each(max_buffer_s),
            download_size_bits=for_each(download_size_bits),
            download_within_s=for_each(download_within_s),
            is_endless=frozen_copy(np.full(n_vehicles, is_endless, dtype=bool)),
            priority=frozen_copy(np.full(n_vehicles, priority, dtype=np.intp)),
        )

    def take(self, vehicles: Indices) -> "Demand":
        """The demand of some of the vehicles, in this order."""
        return Demand(**{field.name: frozen_copy(getattr(self, field.name)[vehicles]) for field in fields(self)})

    def common(self, name: str) -> float:
        """The value that all vehicles have in the array of that name, or 0 if there is no vehicle.

        Raises
        ------
        ValueError
            If the vehicles differ.
        """
        values = getattr(self, name)
        if not len(values):
            return 0.0
        if (values != values[0]).any():
            raise ValueError(f"the vehicles differ in their demand, so read the array network.demand.{name}")
        return float(values[0])
