"""The table of base stations."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from scheduler import keyed
from scheduler.arrays import Flags, Floats, Indices, checked_array, frozen_copy, set_read_only
from scheduler.radio.bands import DEFAULT_PRESET, PRESETS, Band, preset_like
from scheduler.radio.path_loss import ANTENNA_HEIGHT_M, V2I_CARRIER_GHZ
from scheduler.radio.sites import site_middles, sites_of

OUTSIDE = -1
"""The station of a vehicle that is in no cell."""
DEFAULT_TILT_DEG = 6.0
"""Assumed, for a sector that states none."""
BLOCKS_PER_MHZ = 5
"""As in LTE, where a tenth of the bandwidth is a guard."""
# Carriers that agree to a kilohertz are the same.
_CARRIER_DECIMALS = 6


@dataclass(frozen=True, eq=False)
class Senders:
    """Some stations on one carrier.

    Attributes
    ----------
    station : array of int [sender]
        Their rows in the table, rising.
    overlap : array [sender]
        The share of a link's band on which each sends.
    n_sites : int
        On how many sites they stand.
    """

    station: Indices
    overlap: Floats
    n_sites: int


@dataclass(frozen=True, eq=False, kw_only=True)
class Stations:
    """A row for each station, which may be one sector of a mast. All arrays are [station], and read-only.

    The stations that serve vehicles come first, and a station's index is its row. Those that only interfere follow.
    `Stations.of` makes a table by hand. docs/sites.md describes the model.

    Attributes
    ----------
    ids : tuple of str
    xy_m : array [station, xy]
        Where it stands.
    height_m : array
        Of its antenna, above the ground.
    power_dbm : array
        Over its whole band.
    azimuth_deg : array
        The way that its sector faces, clockwise from north. NaN for an antenna that radiates equally all round.
    tilt_deg : array
        Of a sector, downwards.
    carrier_ghz : array
        Only stations on the same carrier interfere.
    blocks : array
        The width of its band, in blocks of 180 kHz.
    load : array
        The share of its time that other users take. Schedulers share what is left.
    serves : array of bool
        False for a station that has no vehicles, and only interferes.
    site_m : array [station, xy]
        The middle of its site. Stations within 10 m of each other share a site.
    site_key : array of uint64
        Picks its site's maps of shadowing and line of sight. It follows from the seed and the site's place alone.
    radius_m : float
        For all stations: how far a vehicle may be from one to become its member. It may be infinite.
    shared_band : bool
        For all stations: if false, those that serve do not interfere with each other.
    """

    ids: tuple[str, ...]
    xy_m: Floats
    height_m: Floats
    power_dbm: Floats
    azimuth_deg: Floats
    tilt_deg: Floats
    carrier_ghz: Floats
    blocks: Floats
    load: Floats
    serves: Flags
    site_m: Floats
    site_key: keyed.Keys
    radius_m: float
    shared_band: bool

    def __post_init__(self) -> None:
        set_read_only(self, **{field.name: getattr(self, field.name) for field in fields(self)})

    @classmethod
    def of(
        cls,
        xy_m: ArrayLike,
        *,
        band: Band = PRESETS[DEFAULT_PRESET].v2i,
        ids: Iterable[str] | None = None,
        height_m: ArrayLike = np.nan,
        power_dbm: ArrayLike = np.nan,
        azimuth_deg: ArrayLike = np.nan,
        tilt_deg: ArrayLike = np.nan,
        carrier_ghz: ArrayLike = np.nan,
        blocks: ArrayLike = np.nan,
        load: ArrayLike = np.nan,
        serves: ArrayLike = True,
        radius_m: float = np.inf,
        shared_band: bool = True,
        seed: int = 0,
        on_globe_m: ArrayLike | None = None,
    ) -> "Stations":
        """A table of stations. Each column is an array [station] or one value for all, and NaN takes the default.

        Parameters
        ----------
        xy_m : array [station, xy]
        band : Band
            The radio's V2I band. It gives the default power, carrier and blocks, and its preset the default height.
        ids : list of str
            By default the rows' numbers, from 0.
        height_m, power_dbm, azimuth_deg, tilt_deg, carrier_ghz, blocks, load, serves, radius_m, shared_band
            As the attributes. By default there is no sector, no load and no radius.
        seed : int
            For the sites' maps.
        on_globe_m : array [station, 2], optional
            Places for keying those maps, where `xy_m` has an origin that depends on the stations themselves.

        Raises
        ------
        ValueError
            If a column has the wrong length or an impossible value.
        """
        places_m = checked_array("xy_m", xy_m, (max(np.size(xy_m) // 2, 1), 2))
        count = len(places_m)

        def column(name: str, given: ArrayLike, default: float) -> Floats:
            values = np.array(given, dtype=float)
            if values.shape not in ((), (count,)) or np.isinf(values).any():
                raise ValueError(f"{name} must be one finite number, or one for each of the {count} stations")
            return np.full(count, np.where(np.isnan(values), default, values))

        usual_ghz = band.carrier_ghz or V2I_CARRIER_GHZ
        site = sites_of(places_m)
        key_places_m = places_m if on_globe_m is None else np.asarray(on_globe_m, dtype=float)
        site_names = [f"{round(x)},{round(y)}" for x, y in site_middles(site, key_places_m).tolist()]
        stations = cls(
            ids=tuple(map(str, range(count) if ids is None else ids)),
            xy_m=places_m,
            height_m=column("height_m", height_m, preset_like(band).height_m + ANTENNA_HEIGHT_M),
            power_dbm=column("power_dbm", power_dbm, band.power_dbm),
            azimuth_deg=column("azimuth_deg", azimuth_deg, np.nan) % 360,
            tilt_deg=column("tilt_deg", tilt_deg, DEFAULT_TILT_DEG),
            carrier_ghz=column("carrier_ghz", carrier_ghz, usual_ghz).round(_CARRIER_DECIMALS),
            blocks=column("blocks", blocks, band.blocks),
            load=column("load", load, 0.0),
            serves=column("serves", serves, 1) != 0,
            site_m=site_middles(site, places_m),
            site_key=keyed.keys(site_names, seed, "site"),
            radius_m=radius_m,
            shared_band=shared_band,
        )
        stations._check()
        return stations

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
        seed: int = 0,
    ) -> "Stations":
        """Stations that differ only in where they stand.

        Parameters
        ----------
        serving_m, interferers_m : array [station, xy]
            The places of those that serve, and of those that only interfere.
        above_vehicles_m : float
            Their height above the vehicles' antennas, as in the key `cell.height_m`.
        band, radius_m, shared_band, seed
            As for `Stations.of`.
        """
        serving = np.array(serving_m, dtype=float).reshape(-1, 2)
        xy_m = np.concatenate([serving, np.array(interferers_m, dtype=float).reshape(-1, 2)])
        return cls.of(
            xy_m,
            band=band,
            height_m=ANTENNA_HEIGHT_M + above_vehicles_m,
            serves=np.arange(len(xy_m)) < len(serving),
            radius_m=radius_m,
            shared_band=shared_band,
            seed=seed,
        )

    def _check(self) -> None:
        if len(self.ids) != len(self):
            raise ValueError(f"there are {len(self.ids)} ids for {len(self)} stations")
        if not self.n_serving or not self.serves[: self.n_serving].all():
            raise ValueError("at least one station must serve, and those that only interfere must come last")
        if (self.carrier_ghz <= 0).any() or (self.blocks < 1).any():
            raise ValueError("carrier_ghz must be above 0, and blocks at least 1")
        if (self.load < 0).any() or (self.load > 1).any():
            raise ValueError("load must be from 0 to 1")

    def __len__(self) -> int:
        return len(self.xy_m)

    def take(self, rows: Indices | Sequence[int]) -> "Stations":
        """Some of the stations, in this order. They keep their sites' maps."""
        rows = np.asarray(rows, dtype=np.intp)
        columns = {field.name: getattr(self, field.name) for field in fields(self)}
        taken = {name: column[rows] for name, column in columns.items() if isinstance(column, np.ndarray)}
        return replace(self, ids=tuple(self.ids[row] for row in rows.tolist()), **taken)  # type: ignore[arg-type]

    @cached_property
    def n_serving(self) -> int:
        """How many stations serve vehicles."""
        return int(self.serves.sum())

    @property
    def serving_m(self) -> Floats:
        """The places [station, xy] of the stations that serve."""
        return self.xy_m[: self.n_serving]

    @cached_property
    def site(self) -> Indices:
        """The number [station] of each station's site. Sites count from 0, from west to east."""
        return frozen_copy(np.unique(self.site_m, axis=0, return_inverse=True)[1].ravel())

    @cached_property
    def is_sector(self) -> Flags:
        """Whether each station [station] has an azimuth."""
        return frozen_copy(~np.isnan(self.azimuth_deg))

    @cached_property
    def rank(self) -> Indices:
        """Each station's place [station] in an order that does not depend on that of the rows. It settles ties."""
        columns = (self.power_dbm, self.height_m, self.azimuth_deg, self.carrier_ghz, self.xy_m[:, 1], self.xy_m[:, 0])
        return frozen_copy(np.lexsort(columns).argsort())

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
        column = getattr(self, name)
        if name in self._uniform_columns:
            return float(column[0])
        return np.asarray(column[station, None])

    def interfering_with(self, station: Indices) -> Floats:
        """How much each station interferes with links from some serving stations [link].

        Returns
        -------
        array [link, station]
            The share of the link's band on which that station sends. It is 0 on another carrier, and below 1 for a
            narrower band on the same one.
        """
        serving = station[:, None]
        is_other = np.arange(len(self)) != serving
        is_on_its_band = (self.carrier_ghz == self.carrier_ghz[serving]) & (self.shared_band | ~self.serves)
        return np.where(is_other & is_on_its_band, np.minimum(self.blocks / self.blocks[serving], 1), 0.0)

    @cached_property
    def band_kind(self) -> Indices:
        """A number [serving station] from 0, which is the same for those with the same carrier and blocks."""
        bands = np.column_stack([self.carrier_ghz, self.blocks])[: self.n_serving]
        return frozen_copy(np.unique(bands, axis=0, return_inverse=True)[1].ravel())

    @cached_property
    def interferers(self) -> tuple[Senders, ...]:
        """For each `band_kind`, all stations that interfere with one of that kind. None interferes with itself."""
        groups = []
        for kind in range(self.band_kind.max() + 1):
            # Stations of a kind have the same interferers but for themselves, so any two have them all.
            two = np.flatnonzero(self.band_kind == kind)[:2]
            groups.append(self._senders(self.interfering_with(two).max(axis=0)))
        return tuple(groups)

    @cached_property
    def serving_by_carrier(self) -> tuple[Senders, ...]:
        """The stations that serve on each carrier, from the lowest one up."""
        carriers_ghz = np.unique(self.carrier_ghz[: self.n_serving])
        return tuple(self._senders(((self.carrier_ghz == ghz) & self.serves).astype(float)) for ghz in carriers_ghz)

    def _senders(self, overlap: Floats) -> Senders:
        """Those whose overlap [station] is above 0, by rank, so that the order of the rows moves no digit of a sum."""
        rows = np.flatnonzero(overlap)
        rows = rows[np.argsort(self.rank[rows])]
        return Senders(frozen_copy(rows), frozen_copy(overlap[rows]), n_sites=len(np.unique(self.site[rows])))

    @cached_property
    def _uniform_columns(self) -> frozenset[str]:
        names = ("height_m", "power_dbm", "tilt_deg", "carrier_ghz", "blocks", "load")
        return frozenset(name for name in names if np.ptp(getattr(self, name)) == 0)
