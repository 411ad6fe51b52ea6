"""The table of base stations."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from scheduler.arrays import Flags, Floats, Indices, frozen_copy
from scheduler.radio.bands import Band
from scheduler.radio.path_loss import ANTENNA_HEIGHT_M, V2I_CARRIER_GHZ

OUTSIDE = -1
"""The station of a vehicle that is in no cell."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Stations:
    """A row for each station. All arrays are [station], and read-only.

    The stations that serve vehicles come first. Those that only interfere follow them.

    Attributes
    ----------
    xy_m : array [station, xy]
        Where it stands.
    height_m : array
        Of its antenna, above the ground.
    power_dbm : array
        Over its whole band.
    carrier_ghz : array
    blocks : array
        The width of its band, in blocks of 180 kHz.
    serves : array of bool
        False for a station that has no vehicles, and only interferes.
    radius_m : float
        For all stations: how far a vehicle may be from one to become its member.
    shared_band : bool
        For all stations: if false, those that serve do not interfere with each other.
    """

    xy_m: Floats
    height_m: Floats
    power_dbm: Floats
    carrier_ghz: Floats
    blocks: Floats
    serves: Flags
    radius_m: float
    shared_band: bool = True
    _common: dict[str, float] = field(init=False, default_factory=dict, repr=False)
    """The value of each column that is the same in all rows."""

    def __post_init__(self) -> None:
        for name, column in list(vars(self).items()):
            if not isinstance(column, np.ndarray):
                continue
            object.__setattr__(self, name, frozen_copy(column))
            if column.ndim == 1 and len(np.unique(column)) == 1:
                self._common[name] = float(column[0])

    @classmethod
    def alike(
        cls,
        band: Band,
        serving_m: ArrayLike,
        interferers_m: ArrayLike = (),
        *,
        above_vehicles_m: float,
        radius_m: float,
        shared_band: bool = True,
    ) -> "Stations":
        """Stations that differ only in where they stand.

        Parameters
        ----------
        band : Band
            The V2I band, which gives their power, carrier and blocks.
        serving_m, interferers_m : array [station, xy]
            The places of those that serve, and of those that only interfere.
        above_vehicles_m : float
            Their height above the vehicles' antennas, as in the key `cell.height_m`.
        radius_m, shared_band
            As the attributes.
        """
        serving = np.array(serving_m, dtype=float).reshape(-1, 2)
        interferers = np.array(interferers_m, dtype=float).reshape(-1, 2)
        count = len(serving) + len(interferers)
        return cls(
            xy_m=np.concatenate([serving, interferers]),
            height_m=np.full(count, ANTENNA_HEIGHT_M + above_vehicles_m),
            power_dbm=np.full(count, band.power_dbm, dtype=float),
            carrier_ghz=np.full(count, band.carrier_ghz or V2I_CARRIER_GHZ, dtype=float),
            blocks=np.full(count, band.blocks, dtype=float),
            serves=np.arange(count) < len(serving),
            radius_m=radius_m,
            shared_band=shared_band,
        )

    def __len__(self) -> int:
        return len(self.xy_m)

    @cached_property
    def n_serving(self) -> int:
        """How many stations serve vehicles."""
        return int(self.serves.sum())

    @property
    def serving_m(self) -> Floats:
        """The places [station, xy] of the stations that serve."""
        return self.xy_m[: self.n_serving]

    @cached_property
    def middle_m(self) -> Floats:
        """The middle [xy] of the stations that serve. Places are measured from it, to keep their digits."""
        middle_m: Floats = (self.serving_m.min(axis=0) + self.serving_m.max(axis=0)) / 2
        return frozen_copy(middle_m)

    def for_links(self, name: str, station: Indices) -> Floats | float:
        """A column's values for links from these stations [link].

        Returns
        -------
        array [link, 1], or float
            One number if all stations have the same value, which makes the laws much quicker.
        """
        if name in self._common:
            return self._common[name]
        return np.asarray(getattr(self, name)[station, None])

    def interfering_with(self, station: Indices) -> Flags:
        """Which stations interfere [link, station] with links from these serving stations [link]."""
        is_other = np.arange(len(self)) != station[:, None]
        is_on_its_band = self.shared_band | ~self.serves
        interferes: Flags = is_other & is_on_its_band
        return interferes
