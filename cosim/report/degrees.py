"""Longitude and latitude for any place among a run's traffic, from the rows that have both them and metres."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from scheduler.arrays import Floats

_M_PER_KM = 1000
# A few thousand rows fix the six terms as well as all of them do.
_MOST_ROWS = 5000


class Degrees(NamedTuple):
    """A quadratic stand-in for the traffic's projection. Across 100 km it is good to a few metres."""

    origin_m: Floats
    """[xy]"""
    coefficients: Floats
    """[term, (lon, lat)]: of 1, x, y, x², xy and y², with x and y in km from the origin."""

    @classmethod
    def fitted_to(cls, rows: pd.DataFrame) -> "Degrees | None":
        """From a table's `x_m`, `y_m`, `lon` and `lat`. None if its traffic does not lie on the globe."""
        if "lon" not in rows or rows["lon"].isna().all():
            return None
        known = rows[["x_m", "y_m", "lon", "lat"]].dropna().to_numpy(dtype=float)
        known = known[:: 1 + len(known) // _MOST_ROWS]
        xy_m = known[:, :2]
        lon_deg = np.unwrap(known[:, 2], period=360)  # The traffic may cross the date line.
        origin_m = xy_m.mean(axis=0)
        coefficients, *_ = np.linalg.lstsq(_terms(xy_m - origin_m), np.column_stack([lon_deg, known[:, 3]]))
        return cls(origin_m, np.asarray(coefficients, dtype=float))

    def at(self, xy_m: Floats) -> tuple[float, float]:
        """The longitude and latitude of one place [xy]."""
        lon_deg, lat_deg = _terms(xy_m - self.origin_m) @ self.coefficients
        return float((lon_deg + 180) % 360 - 180), float(lat_deg)


def _terms(offsets_m: Floats) -> Floats:
    """[..., term] for offsets [..., xy]."""
    x_km = offsets_m[..., 0] / _M_PER_KM
    y_km = offsets_m[..., 1] / _M_PER_KM
    return np.stack([np.ones_like(x_km), x_km, y_km, x_km**2, x_km * y_km, y_km**2], axis=-1)
