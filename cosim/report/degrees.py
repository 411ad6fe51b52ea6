"""Longitude and latitude for any place among a run's traffic, from the rows that have both them and metres."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from scheduler.arrays import Floats

_M_PER_KM = 1000
# A few thousand rows fix the six terms as well as all of them do.
_MOST_ROWS = 5000
# A few rows, or rows along one line, do not fix them all. So each term is pulled to zero, with the ratio of a row's
# rounding to that term's usual size: 1e-6 degrees to 1e-2 for each km, and to 1e-6 for each km².
_PULL_TO_ZERO = (0.0, 1e-4, 1e-4, 1.0, 1.0, 1.0)


class Degrees(NamedTuple):
    """A quadratic stand-in for the traffic's projection. Across 100 km it is good to a few metres."""

    origin_m: Floats
    """[xy]"""
    coefficients: Floats
    """[term, (lon, lat)]: of 1, x, y, x², xy and y², with x and y in km from the origin."""

    @classmethod
    def fitted_to(cls, *tables: pd.DataFrame) -> "Degrees | None":
        """From some tables' `x_m`, `y_m`, `lon` and `lat`. None if their traffic does not lie on the globe."""
        known = np.concatenate([_known_places(table) for table in tables])
        if not len(known):
            return None
        xy_m = known[:, :2]
        lon_deg = np.unwrap(known[:, 2], period=360)  # The traffic may cross the date line.
        origin_m = xy_m.mean(axis=0)
        terms = np.vstack([_terms(xy_m - origin_m), np.diag(_PULL_TO_ZERO)])
        lonlat = np.vstack([np.column_stack([lon_deg, known[:, 3]]), np.zeros((len(_PULL_TO_ZERO), 2))])
        coefficients, *_ = np.linalg.lstsq(terms, lonlat)
        return cls(origin_m, np.asarray(coefficients, dtype=float))

    def at(self, xy_m: Floats) -> tuple[float, float]:
        """The longitude and latitude of one place [xy]."""
        lon_deg, lat_deg = _terms(xy_m - self.origin_m) @ self.coefficients
        return float((lon_deg + 180) % 360 - 180), float(lat_deg)


def _known_places(table: pd.DataFrame) -> Floats:
    """[row, (x, y, lon, lat)]: some of the table's rows that have all four."""
    known = table.reindex(columns=["x_m", "y_m", "lon", "lat"]).dropna().to_numpy(dtype=float)
    return known[:: 1 + len(known) // _MOST_ROWS]


def _terms(offsets_m: Floats) -> Floats:
    """[..., term] for offsets [..., xy]."""
    x_km = offsets_m[..., 0] / _M_PER_KM
    y_km = offsets_m[..., 1] / _M_PER_KM
    return np.stack([np.ones_like(x_km), x_km, y_km, x_km**2, x_km * y_km, y_km**2], axis=-1)
