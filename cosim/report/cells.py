"""The stations that serve vehicles, as maps draw them. coverage.py finds the roads that each of them serves."""

import math
from typing import NamedTuple

import numpy as np
import shapely

from cosim.results.load import Run
from scheduler.arrays import Floats, length
from scheduler.radio.sites import site_middles, sites_of

_CIRCLE_CORNERS = 360


class Cells(NamedTuple):
    """All arrays are [station]."""

    ids: list[str]
    stations_m: Floats
    """[station, xy]"""
    azimuths_deg: Floats
    """Clockwise from north. NaN for a station that is no sector."""
    carriers_ghz: Floats
    """0 where it is not known."""
    radius_m: float
    """Infinite if there is none."""

    @classmethod
    def around(cls, stations_m: Floats, radius_m: float) -> "Cells":
        """The cells of stations [station, xy] that differ only in where they stand."""
        count = len(stations_m)
        return cls(
            ids=[str(index) for index in range(count)],
            stations_m=np.reshape(stations_m, (count, 2)),
            azimuths_deg=np.full(count, np.nan),
            carriers_ghz=np.zeros(count),
            radius_m=radius_m,
        )

    @classmethod
    def of(cls, run: Run) -> "Cells":
        """The cells of a run whose traffic has started."""
        return cls(
            ids=run.stations["id"].tolist(),
            stations_m=np.array(run.info["stations_m"], dtype=float),
            azimuths_deg=run.stations["azimuth_deg"].to_numpy(dtype=float),
            carriers_ghz=run.stations["carrier_ghz"].fillna(0).to_numpy(dtype=float),
            radius_m=run.scenario["cell"]["radius_m"],
        )

    @property
    def sites_m(self) -> Floats:
        """[station, xy]: the middle of each station's site."""
        return site_middles(sites_of(self.stations_m), self.stations_m)

    @property
    def n_sites(self) -> int:
        """How many sites the stations stand on."""
        return len(np.unique(self.sites_m, axis=0))

    def typical_radius_m(self, extent_m: float) -> float:
        """How large a cell is, for choosing scales: the radius, or with none half the usual way to the next site.

        A lone site with no radius has all of the traffic, whose extent is `extent_m`.
        """
        if math.isfinite(self.radius_m):
            return self.radius_m
        sites_m = np.unique(self.sites_m, axis=0)
        if len(sites_m) < 2:
            return max(extent_m / 2, 1.0)
        distances_m = length(sites_m[:, None] - sites_m)
        np.fill_diagonal(distances_m, np.inf)
        return float(np.median(distances_m.min(axis=1)) / 2)

    def rims_m(self) -> list[Floats]:
        """The lines [point, xy] beyond which no station serves. There are none if the cells have no radius."""
        if math.isinf(self.radius_m):
            return []
        discs = shapely.buffer(shapely.points(self.sites_m), self.radius_m, quad_segs=_CIRCLE_CORNERS // 4)
        rims = shapely.get_parts(shapely.union_all(discs).boundary)
        return [shapely.get_coordinates(rim) for rim in rims]


def direction_of(azimuth_deg: float) -> Floats:
    """The unit vector [xy] of an azimuth, which is clockwise from north."""
    azimuth_rad = np.radians(azimuth_deg)
    return np.array([np.sin(azimuth_rad), np.cos(azimuth_rad)])
