"""The stations that serve vehicles, and the outlines that maps draw for their cells.

An outline holds the places that are nearest to its site, within the radius, and for a sector also nearest to its
azimuth. A vehicle really joins the station with the strongest signal, so that is exact only if all are alike.
"""

import math
from typing import NamedTuple

import numpy as np
import shapely

from cosim.results.load import Run
from scheduler.arrays import Floats, length
from scheduler.radio.sites import site_middles, sites_of

_CIRCLE_CORNERS = 360
# A cell with no radius is drawn this many times as far as its map's farthest corner, so that its rim never shows.
_BEYOND_THE_MAP = 2.0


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
    is_rough: bool
    """Whether the outlines are only a guide, because the stations are not all alike or have no radius."""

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
            is_rough=math.isinf(radius_m),
        )

    @classmethod
    def of(cls, run: Run) -> "Cells":
        """The cells of a run whose traffic has started."""
        cell = run.scenario["cell"]
        azimuths_deg = run.stations["azimuth_deg"].to_numpy(dtype=float)
        has_sectors = bool(np.isfinite(azimuths_deg).any())
        return cls(
            ids=run.stations["id"].tolist(),
            stations_m=np.array(run.info["stations_m"], dtype=float),
            azimuths_deg=azimuths_deg,
            carriers_ghz=run.stations["carrier_ghz"].fillna(0).to_numpy(dtype=float),
            radius_m=cell["radius_m"],
            is_rough=has_sectors or "sites" in cell or math.isinf(cell["radius_m"]),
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

    def outlines_m(self, corners_m: Floats) -> list[Floats]:
        """Each cell's corners [corner, xy], for a map of the box `corners_m` [lower left and upper right, xy]."""
        outlines_m: list[Floats] = [np.zeros((0, 2))] * len(self.ids)
        sites_m = self.sites_m
        distinct_sites_m = np.unique(sites_m, axis=0)
        for site_m in distinct_sites_m:
            # Places are measured from the site, since map coordinates can be in the millions.
            reach_m = self.radius_m
            if math.isinf(reach_m):
                farthest_corner_m = np.abs(corners_m - site_m).max(axis=0)
                reach_m = _BEYOND_THE_MAP * max(float(length(farthest_corner_m)), 1.0)
            area = _site_area(distinct_sites_m - site_m, reach_m)
            is_here = (sites_m == site_m).all(axis=1)
            for station in np.flatnonzero(is_here):
                rivals_deg = self.azimuths_deg[is_here & (self.carriers_ghz == self.carriers_ghz[station])]
                cell = _sector_of(area, self.azimuths_deg[station], rivals_deg, reach_m)
                outlines_m[station] = shapely.get_coordinates(cell) + site_m
        return outlines_m


def direction_of(azimuth_deg: float) -> Floats:
    """The unit vector [xy] of an azimuth, which is clockwise from north."""
    azimuth_rad = np.radians(azimuth_deg)
    return np.array([np.sin(azimuth_rad), np.cos(azimuth_rad)])


def _site_area(sites_m: Floats, radius_m: float) -> shapely.Geometry:
    """The circle around the origin, less all that is nearer to another of the sites [site, xy]."""
    area: shapely.Geometry = shapely.Point(0, 0).buffer(radius_m, quad_segs=_CIRCLE_CORNERS // 4)
    distances_m = length(sites_m)
    for other in np.argsort(distances_m):
        if distances_m[other] == 0:
            continue
        halfway_m = sites_m[other] / 2
        if length(halfway_m) >= length(shapely.get_coordinates(area)).max():
            break  # This site and all further ones are too far to take anything.
        area = shapely.difference(area, _half_plane(halfway_m, sites_m[other], size_m=2 * radius_m))
    return area


def _sector_of(area: shapely.Geometry, azimuth_deg: float, rivals_deg: Floats, radius_m: float) -> shapely.Geometry:
    """The part of a site's area whose direction from the origin is nearer to this azimuth than to any rival's."""
    if math.isnan(azimuth_deg):
        return area
    for rival_deg in rivals_deg[np.isfinite(rivals_deg) & (rivals_deg != azimuth_deg)]:
        towards_rival = direction_of(rival_deg) - direction_of(azimuth_deg)
        area = shapely.difference(area, _half_plane(np.zeros(2), towards_rival, size_m=2 * radius_m))
    return area


def _half_plane(start_m: Floats, direction: Floats, size_m: float) -> shapely.Polygon:
    """All that lies beyond the point `start_m` [xy] in a direction [xy], as far as `size_m` ahead and to each side."""
    end_m = start_m + size_m * direction / length(direction)
    return shapely.LineString([start_m, end_m]).buffer(size_m, cap_style="flat")
