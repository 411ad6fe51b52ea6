"""Path-loss laws: one function and one table row each. docs/channels.md gives the sources.

The functions keep the precision of their input. They use only the natural logarithm, which NumPy vectorizes in
single precision.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scheduler.arrays import Floats

V2I_CARRIER_GHZ, V2V_CARRIER_GHZ = 2.0, 5.9
MIN_DISTANCE_M = 1.0
ANTENNA_HEIGHT_M = 1.5
"""Of a vehicle, on V2I links."""
_LIGHT_MPS = 3e8
# TR 38.901's usual rural surroundings.
_BUILDING_HEIGHT_M, _STREET_WIDTH_M = 5.0, 20.0


def _slope_db(distance_m: Floats, at_1_m_db: float, db_per_decade: float) -> Floats:
    return np.log(distance_m) * (db_per_decade / math.log(10)) + at_1_m_db


def _slant_m(ground_m: Floats, height_m: float) -> Floats:
    return np.maximum(np.sqrt(ground_m * ground_m + height_m**2), MIN_DISTANCE_M)


def macro_cell_db(ground_m: Floats, height_m: float, carrier_ghz: float) -> Floats:
    """The paper's V2I loss: 128.1 + 37.6 log10(d / 1 km).

    Like every V2I law, it takes distances [...] on the ground, and the mast's height above the vehicle's antenna.
    """
    return _slope_db(_slant_m(ground_m, height_m), 128.1 - 3 * 37.6, 37.6)


def rma_los_db(ground_m: Floats, height_m: float, carrier_ghz: float) -> Floats:
    """3GPP TR 38.901, rural macro cell, line of sight."""
    buildings, slant_m = _BUILDING_HEIGHT_M**1.72, _slant_m(ground_m, height_m)
    breakpoint_m = 2 * math.pi * (ANTENNA_HEIGHT_M + height_m) * ANTENNA_HEIGHT_M * carrier_ghz * 1e9 / _LIGHT_MPS
    near_m = np.where(ground_m <= breakpoint_m, slant_m, breakpoint_m)
    at_1_m_db = 20 * math.log10(40 * math.pi * carrier_ghz / 3) - min(0.044 * buildings, 14.77)
    near_db = (
        _slope_db(near_m, at_1_m_db, 20 + min(0.03 * buildings, 10)) + 0.002 * math.log10(_BUILDING_HEIGHT_M) * near_m
    )
    return near_db + _slope_db(slant_m / near_m, 0, 40)


def rma_nlos_db(ground_m: Floats, height_m: float, carrier_ghz: float) -> Floats:
    """3GPP TR 38.901, rural macro cell, no line of sight."""
    mast_m = ANTENNA_HEIGHT_M + height_m
    at_1_km_db = 161.04 - 7.1 * math.log10(_STREET_WIDTH_M) + 7.5 * math.log10(_BUILDING_HEIGHT_M)
    at_1_km_db -= (24.37 - 3.7 * (_BUILDING_HEIGHT_M / mast_m) ** 2) * math.log10(mast_m)
    at_1_km_db += 20 * math.log10(carrier_ghz) - 3.2 * math.log10(11.75 * ANTENNA_HEIGHT_M) ** 2 + 4.97
    hidden_db = _slope_db(_slant_m(ground_m, height_m) / 1000, at_1_km_db, 43.42 - 3.1 * math.log10(mast_m))
    return np.maximum(rma_los_db(ground_m, height_m, carrier_ghz), hidden_db)


def _urban_los_db(ground_m: Floats, height_m: float, carrier_ghz: float, at_1_m_db: float, slope: float) -> Floats:
    """With `slope` dB a decade up to a breakpoint, and 40 beyond."""
    slant_m, at_1_m_db = _slant_m(ground_m, height_m), at_1_m_db + 20 * math.log10(carrier_ghz)
    breakpoint_m = 4 * (ANTENNA_HEIGHT_M + height_m - 1) * (ANTENNA_HEIGHT_M - 1) * carrier_ghz * 1e9 / _LIGHT_MPS
    far_db = _slope_db(slant_m, at_1_m_db - (40 - slope) / 2 * math.log10(breakpoint_m**2 + height_m**2), 40)
    return np.where(ground_m <= breakpoint_m, _slope_db(slant_m, at_1_m_db, slope), far_db)


def uma_los_db(ground_m: Floats, height_m: float, carrier_ghz: float) -> Floats:
    """3GPP TR 38.901, urban macro cell, line of sight."""
    return _urban_los_db(ground_m, height_m, carrier_ghz, 28, 22)


def uma_nlos_db(ground_m: Floats, height_m: float, carrier_ghz: float) -> Floats:
    """3GPP TR 38.901, urban macro cell, no line of sight."""
    hidden_db = _slope_db(_slant_m(ground_m, height_m), 13.54 + 20 * math.log10(carrier_ghz), 39.08)
    return np.maximum(uma_los_db(ground_m, height_m, carrier_ghz), hidden_db)


def umi_los_db(ground_m: Floats, height_m: float, carrier_ghz: float) -> Floats:
    """3GPP TR 38.901, urban micro cell, line of sight."""
    return _urban_los_db(ground_m, height_m, carrier_ghz, 32.4, 21)


def umi_nlos_db(ground_m: Floats, height_m: float, carrier_ghz: float) -> Floats:
    """3GPP TR 38.901, urban micro cell, no line of sight."""
    hidden_db = _slope_db(_slant_m(ground_m, height_m), 22.4 + 21.3 * math.log10(carrier_ghz), 35.3)
    return np.maximum(umi_los_db(ground_m, height_m, carrier_ghz), hidden_db)


def dsrc_db(distance_m: Floats, carrier_ghz: float) -> Floats:
    """The paper's V2V loss: 43.9 + 27.5 log10(d). Like every V2V law, it takes distances [...] of at least 1 m."""
    return _slope_db(distance_m, 43.9, 27.5)


def tr36885_db(distance_m: Floats, carrier_ghz: float) -> Floats:
    """3GPP TR 36.885 freeway V2V (WINNER+ B1, line of sight), with 1.5 m antennas."""
    effective_height_m, log_f = 0.5, math.log10(carrier_ghz)
    breakpoint_m = 4 * effective_height_m**2 * carrier_ghz * 1e9 / _LIGHT_MPS
    distance_m = np.maximum(distance_m, 3.0)
    near_db = _slope_db(distance_m, 27 + 20 * log_f, 22.7)
    far_db = _slope_db(distance_m, 7.56 - 34.6 * math.log10(effective_height_m) + 2.7 * log_f, 40)
    return np.where(distance_m <= breakpoint_m, near_db, far_db)


def tr37885_db(distance_m: Floats, carrier_ghz: float) -> Floats:
    """3GPP TR 37.885 highway V2V, line of sight."""
    return _slope_db(distance_m, 32.4 + 20 * math.log10(carrier_ghz), 20)


def tr37885_urban_db(distance_m: Floats, carrier_ghz: float) -> Floats:
    """3GPP TR 37.885 urban V2V, line of sight."""
    return _slope_db(distance_m, 38.77 + 18.2 * math.log10(carrier_ghz), 16.7)


def tr37885_nlos_db(distance_m: Floats, carrier_ghz: float) -> Floats:
    """3GPP TR 37.885 V2V, behind a building."""
    return _slope_db(distance_m, 36.85 + 18.9 * math.log10(carrier_ghz), 30)


def clear_in_a_city(distance_m: Floats) -> Floats:
    chance: Floats = np.minimum(1, 1.05 * np.exp(-0.0114 * distance_m))
    return chance


def clear_on_a_highway(distance_m: Floats) -> Floats:
    """3GPP TR 37.885: the chance that no vehicle is in the way of a V2V link."""
    near = np.minimum(1, (2.1013e-6 * distance_m - 0.002) * distance_m + 1.0193)
    return np.where(distance_m <= 475, near, np.maximum(0, 0.54 - 0.001 * (distance_m - 475)))


class PathLoss(NamedTuple):
    loss_db: Callable[..., Floats]
    shadowing_distance_m: float
    """Shadowing's correlation falls to 1/e over this distance."""
    about: str
    least_height_m: float = 0.0
    """Of the mast above the vehicles' antennas, for the law to hold."""
    clear_chance: Callable[[Floats], Floats] = clear_on_a_highway
    hidden_db: Callable[..., Floats] | None = None
    """Its twin, for a link that passes through a building."""


V2I_PATH_LOSSES = {
    "paper": PathLoss(macro_cell_db, 50.0, "macro cell at 2 GHz"),
    "rma_los": PathLoss(rma_los_db, 37.0, "3GPP TR 38.901 rural macro cell, line of sight", 8.5, hidden_db=rma_nlos_db),
    "rma_nlos": PathLoss(rma_nlos_db, 120.0, "3GPP TR 38.901 rural macro cell, no line of sight", 8.5),
    "uma_los": PathLoss(uma_los_db, 37.0, "3GPP TR 38.901 urban macro cell, line of sight", 8.5, hidden_db=uma_nlos_db),
    "uma_nlos": PathLoss(uma_nlos_db, 50.0, "3GPP TR 38.901 urban macro cell, no line of sight", 8.5),
    "umi_los": PathLoss(umi_los_db, 10.0, "3GPP TR 38.901 urban micro cell, line of sight", 3.5, hidden_db=umi_nlos_db),
    "umi_nlos": PathLoss(umi_nlos_db, 10.0, "3GPP TR 38.901 urban micro cell, no line of sight", 3.5),
}
V2V_PATH_LOSSES = {
    "paper": PathLoss(dsrc_db, 25.0, "the MSRS paper's fit for short-range radio"),
    "tr36885": PathLoss(tr36885_db, 25.0, "3GPP TR 36.885 freeway"),
    "tr37885": PathLoss(tr37885_db, 10.0, "3GPP TR 37.885 highway", hidden_db=tr37885_nlos_db),
    "tr37885_urban": PathLoss(tr37885_urban_db, 10.0, "3GPP TR 37.885 urban", 0.0, clear_in_a_city, tr37885_nlos_db),
}


def law_of(path_loss: object, laws: dict[str, PathLoss]) -> PathLoss:
    """A user's own loss takes its other properties from the paper's law."""
    return laws.get(path_loss if isinstance(path_loss, str) else "", laws["paper"])


def require_mast(path_loss: object, height_m: float, key: str) -> None:
    if height_m < (least_m := law_of(path_loss, V2I_PATH_LOSSES).least_height_m):
        mast = f"a mast of at least {least_m + ANTENNA_HEIGHT_M:g} m"
        raise ValueError(
            f"the path loss {path_loss} needs {mast}, so {key} must be at least {least_m:g}, "
            f"not {height_m:g}. TR 37.885 has 33.5"
        )
