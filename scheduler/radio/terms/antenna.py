"""A sector's antenna: the element of 3GPP TR 38.901, table 7.3-1, in a column that is tilted electrically."""

import math

import numpy as np

from scheduler.arrays import Floats
from scheduler.radio.paths import Paths, V2IPaths

_BEAM_WIDTH_DEG = 65.0
_MOST_ATTENUATION_DB = 30.0
# The elements stand above each other, half a wavelength apart.
_ELEMENTS = 10
# The column's pattern has exact nulls. This floor of -60 dB keeps their logarithm finite.
_LEAST_COLUMN_GAIN = 1e-6
# Nearer than this to the beam's axis, the column's formula would divide zero by zero.
_LEAST_PHASE_RAD = 1e-4


def loss_db(paths: Paths) -> Floats | None:
    """Minus the gain [link, time] of each sector towards its receiver.

    With phi off the azimuth and theta below the horizon, both in degrees, the gain in dB is the sum of

        element = -min(30, 12 (theta / 65)² + 12 (phi / 65)²)
        column  = 10 log10(sin²(10 x) / (10 sin² x)),   x = π/2 (sin theta - sin tilt)

    The element's own 8 dBi are part of the band's `antenna_gain_db`.
    """
    if not isinstance(paths, V2IPaths) or not paths.stations.is_sector.any():
        return None
    precision = paths.distance_m.dtype
    azimuth_deg = np.nan_to_num(paths.stations.azimuth_deg).astype(precision)[paths.station, None]
    turned_deg = np.degrees(np.arctan2(paths.east_m, paths.north_m)) - azimuth_deg
    phi_deg = turned_deg - 360 * np.rint(turned_deg / 360)
    theta_rad = np.arctan2(paths.of_station("height_m") - paths.receivers.height_m, paths.distance_m)
    off_axis_deg2 = np.degrees(theta_rad) ** 2 + phi_deg**2
    element_db = -np.minimum(12 / _BEAM_WIDTH_DEG**2 * off_axis_deg2, _MOST_ATTENUATION_DB)

    sin_tilt = np.sin(np.radians(paths.of_station("tilt_deg"))).astype(precision)
    phase_rad = np.maximum(np.abs(math.pi / 2 * (np.sin(theta_rad) - sin_tilt)), _LEAST_PHASE_RAD)
    column_gain = (np.sin(_ELEMENTS * phase_rad) / np.sin(phase_rad)) ** 2 / _ELEMENTS
    column_db = np.log(np.maximum(column_gain, _LEAST_COLUMN_GAIN)) * (10 / math.log(10))
    return np.where(paths.stations.is_sector[paths.station, None], -element_db - column_db, 0)
