"""Longitude and latitude to metres."""

from functools import cached_property
from typing import Any

import numpy as np

from scheduler.arrays import Floats, Point

METRES_PER_DEGREE = 111_200.0


def could_be_degrees(xy: Floats) -> bool:
    return bool(np.all(np.abs(xy) <= (180, 90)))


def rough_metres(step_deg: Floats, latitude_deg: Floats) -> Floats:
    """Short moves [..., xy] in metres, good to 1%: enough to check units."""
    east = step_deg[..., 0] * np.cos(np.radians(latitude_deg))
    return np.stack([east, step_deg[..., 1]], axis=-1) * METRES_PER_DEGREE


class Projection:
    """Metres east and north of an origin: on its UTM grid, as SUMO's networks are, or by true north."""

    def __init__(self, origin: Point, utm: bool) -> None:
        self._origin, self._utm = origin, utm

    @cached_property
    def _project(self) -> Any:
        from pyproj import Proj

        longitude, latitude = self._origin
        if self._utm:
            return Proj(proj="utm", zone=int((longitude + 180) // 6) % 60 + 1, ellps="WGS84")
        return Proj(proj="tmerc", lon_0=longitude, lat_0=latitude, ellps="WGS84")

    def to_metres(self, lonlat: Floats) -> Floats:
        xy_m: Floats = np.stack(self._project(lonlat[:, 0], lonlat[:, 1]), axis=-1) - self._project(*self._origin)
        return np.where(np.isfinite(xy_m), xy_m, np.nan)

    def to_lonlat(self, x_m: float, y_m: float) -> Point:
        east_m, north_m = self._project(*self._origin)
        longitude, latitude = self._project(east_m + x_m, north_m + y_m, inverse=True)
        return longitude, latitude
