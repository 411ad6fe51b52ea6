"""Longitude and latitude to metres."""

from functools import cached_property
from typing import Any

import numpy as np

from scheduler.arrays import Floats, Point

METRES_PER_DEGREE = 111_200.0
"""Along a meridian, on average."""

_UTM_ZONES = 60
_UTM_ZONE_DEG = 6


def could_be_degrees(xy: Floats) -> bool:
    """Whether all points [..., xy] are within the range of longitudes and latitudes."""
    return bool(np.all(np.abs(xy) <= (180, 90)))


def rough_metres(step_deg: Floats, latitude_deg: Floats) -> Floats:
    """Short moves [..., xy] at these latitudes [...] in metres. They are good to 1%, which is enough to check units."""
    east_deg = step_deg[..., 0] * np.cos(np.radians(latitude_deg))
    north_deg = step_deg[..., 1]
    return np.stack([east_deg, north_deg], axis=-1) * METRES_PER_DEGREE


class Projection:
    """Metres east and north of an origin, for traffic that is given in degrees.

    Parameters
    ----------
    origin : (longitude, latitude)
    utm : bool
        Whether the axes are those of the origin's UTM zone, as in SUMO's networks. Otherwise y points to true north.
    """

    def __init__(self, origin: Point, utm: bool) -> None:
        self._origin = origin
        self._utm = utm

    @cached_property
    def _project(self) -> Any:
        from pyproj import Proj

        longitude, latitude = self._origin
        if self._utm:
            zone = int((longitude + 180) // _UTM_ZONE_DEG) % _UTM_ZONES + 1
            return Proj(proj="utm", zone=zone, ellps="WGS84")
        return Proj(proj="tmerc", lon_0=longitude, lat_0=latitude, ellps="WGS84")

    def to_metres(self, lonlat: Floats) -> Floats:
        """Positions [point, xy] for longitudes and latitudes [point, 2]. They are NaN where the projection fails."""
        projected_m = np.stack(self._project(lonlat[:, 0], lonlat[:, 1]), axis=-1)
        xy_m: Floats = projected_m - self._project(*self._origin)
        return np.where(np.isfinite(xy_m), xy_m, np.nan)

    def to_lonlat(self, x_m: float, y_m: float) -> Point:
        """The longitude and latitude of one position."""
        east_m, north_m = self._project(*self._origin)
        longitude, latitude = self._project(east_m + x_m, north_m + y_m, inverse=True)
        return longitude, latitude

    def all_to_lonlat(self, xy_m: Floats) -> Floats:
        """The longitudes and latitudes [point, 2] of positions [point, xy]."""
        east_m, north_m = (xy_m + self._project(*self._origin)).T.tolist()
        return np.column_stack(self._project(east_m, north_m, inverse=True))
