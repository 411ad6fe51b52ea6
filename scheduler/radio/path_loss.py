"""Path-loss laws: one function and one table row each. docs/channels.md gives the sources.

Every V2I law takes these arguments, each as an array or as one number, and returns the loss [...] in dB:

ground_m
    The distance on the ground.
mast_m
    The height of the station's antenna above the ground.
carrier_ghz
    The carrier frequency.
user_m
    The height of the user's antenna above the ground.

Every V2V law takes `distance_m`, which is at least 1, and `carrier_ghz`.

The numbers in a law are those of its source. The functions keep the precision of their input. For distances they use
only the natural logarithm, which NumPy vectorizes in single precision.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scheduler.arrays import Floats
from scheduler.radio.line_of_sight import Sight, rma_chance, uma_chance, umi_chance

V2I_CARRIER_GHZ = 2.0
V2V_CARRIER_GHZ = 5.9
MIN_DISTANCE_M = 1.0
ANTENNA_HEIGHT_M = 1.5
"""Of a vehicle, on V2I links."""
_LIGHT_MPS = 3e8
# TR 38.901's usual rural surroundings.
_BUILDING_HEIGHT_M = 5.0
_STREET_WIDTH_M = 20.0
# In TR 38.901's cities, heights count from this far above the ground, for the breakpoint.
_ENVIRONMENT_HEIGHT_M = 1.0
# TR 38.901's shadowing in line of sight, under all three of its laws.
_LOS_SIGMA_DB = 4.0

Values = Floats | float


def log10(values: Values) -> Values:
    """The logarithm. That of a number is a plain float, which leaves arrays of single precision as they are."""
    return np.log10(values) if isinstance(values, np.ndarray) else math.log10(values)


def _slope_db(distance_m: Floats, at_1_m_db: Values, db_per_decade: Values) -> Floats:
    return np.log(distance_m) * (db_per_decade / math.log(10)) + at_1_m_db


def _slant_m(ground_m: Floats, mast_m: Values, user_m: Values) -> Floats:
    return np.maximum(np.sqrt(ground_m * ground_m + (mast_m - user_m) ** 2), MIN_DISTANCE_M)


def macro_cell_db(ground_m: Floats, mast_m: Values, carrier_ghz: Values, user_m: Values = ANTENNA_HEIGHT_M) -> Floats:
    """The paper's V2I loss: 128.1 + 37.6 log10(d / 1 km). It ignores the carrier."""
    return _slope_db(_slant_m(ground_m, mast_m, user_m), 128.1 - 3 * 37.6, 37.6)


def rma_los_db(ground_m: Floats, mast_m: Values, carrier_ghz: Values, user_m: Values = ANTENNA_HEIGHT_M) -> Floats:
    """3GPP TR 38.901, table 7.4.1-1: a rural macro cell, in line of sight."""
    slant_m = _slant_m(ground_m, mast_m, user_m)
    breakpoint_m = 2 * math.pi * mast_m * user_m * carrier_ghz * 1e9 / _LIGHT_MPS
    near_m = np.where(ground_m <= breakpoint_m, slant_m, breakpoint_m)
    buildings = _BUILDING_HEIGHT_M**1.72
    at_1_m_db = 20 * log10(40 * math.pi * carrier_ghz / 3) - min(0.044 * buildings, 14.77)
    db_per_decade = 20 + min(0.03 * buildings, 10)
    db_per_m = 0.002 * math.log10(_BUILDING_HEIGHT_M)
    up_to_breakpoint_db = _slope_db(near_m, at_1_m_db, db_per_decade) + db_per_m * near_m
    beyond_db = _slope_db(slant_m / near_m, 0, 40)
    return up_to_breakpoint_db + beyond_db


def rma_nlos_db(ground_m: Floats, mast_m: Values, carrier_ghz: Values, user_m: Values = ANTENNA_HEIGHT_M) -> Floats:
    """3GPP TR 38.901, table 7.4.1-1: a rural macro cell, with no line of sight."""
    surroundings_db = -7.1 * math.log10(_STREET_WIDTH_M) + 7.5 * math.log10(_BUILDING_HEIGHT_M)
    mast_gain_db = (24.37 - 3.7 * (_BUILDING_HEIGHT_M / mast_m) ** 2) * log10(mast_m)
    user_gain_db = 3.2 * log10(11.75 * user_m) ** 2 - 4.97
    at_1_km_db = 161.04 + surroundings_db + 20 * log10(carrier_ghz) - mast_gain_db - user_gain_db
    db_per_decade = 43.42 - 3.1 * log10(mast_m)
    nlos_db = _slope_db(_slant_m(ground_m, mast_m, user_m) / 1000, at_1_km_db, db_per_decade)
    return np.maximum(rma_los_db(ground_m, mast_m, carrier_ghz, user_m), nlos_db)


def _urban_los_db(
    ground_m: Floats, mast_m: Values, carrier_ghz: Values, user_m: Values, *, at_1_ghz_db: float, db_per_decade: float
) -> Floats:
    """The form of both urban laws: their own slope up to a breakpoint, and 40 dB a decade beyond it."""
    slant_m = _slant_m(ground_m, mast_m, user_m)
    at_1_m_db = at_1_ghz_db + 20 * log10(carrier_ghz)
    heights_m2 = (mast_m - _ENVIRONMENT_HEIGHT_M) * (user_m - _ENVIRONMENT_HEIGHT_M)
    breakpoint_m = 4 * heights_m2 * carrier_ghz * 1e9 / _LIGHT_MPS
    joining_db = (40 - db_per_decade) / 2 * log10(breakpoint_m**2 + (mast_m - user_m) ** 2)
    near_db = _slope_db(slant_m, at_1_m_db, db_per_decade)
    far_db = _slope_db(slant_m, at_1_m_db - joining_db, 40)
    return np.where(ground_m <= breakpoint_m, near_db, far_db)


def uma_los_db(ground_m: Floats, mast_m: Values, carrier_ghz: Values, user_m: Values = ANTENNA_HEIGHT_M) -> Floats:
    """3GPP TR 38.901, table 7.4.1-1: an urban macro cell, in line of sight."""
    return _urban_los_db(ground_m, mast_m, carrier_ghz, user_m, at_1_ghz_db=28, db_per_decade=22)


def uma_nlos_db(ground_m: Floats, mast_m: Values, carrier_ghz: Values, user_m: Values = ANTENNA_HEIGHT_M) -> Floats:
    """3GPP TR 38.901, table 7.4.1-1: an urban macro cell, with no line of sight."""
    at_1_m_db = 13.54 + 20 * log10(carrier_ghz) - 0.6 * (user_m - 1.5)
    nlos_db = _slope_db(_slant_m(ground_m, mast_m, user_m), at_1_m_db, 39.08)
    return np.maximum(uma_los_db(ground_m, mast_m, carrier_ghz, user_m), nlos_db)


def umi_los_db(ground_m: Floats, mast_m: Values, carrier_ghz: Values, user_m: Values = ANTENNA_HEIGHT_M) -> Floats:
    """3GPP TR 38.901, table 7.4.1-1: an urban micro cell, in line of sight."""
    return _urban_los_db(ground_m, mast_m, carrier_ghz, user_m, at_1_ghz_db=32.4, db_per_decade=21)


def umi_nlos_db(ground_m: Floats, mast_m: Values, carrier_ghz: Values, user_m: Values = ANTENNA_HEIGHT_M) -> Floats:
    """3GPP TR 38.901, table 7.4.1-1: an urban micro cell, with no line of sight."""
    at_1_m_db = 22.4 + 21.3 * log10(carrier_ghz) - 0.3 * (user_m - 1.5)
    nlos_db = _slope_db(_slant_m(ground_m, mast_m, user_m), at_1_m_db, 35.3)
    return np.maximum(umi_los_db(ground_m, mast_m, carrier_ghz, user_m), nlos_db)


def dsrc_db(distance_m: Floats, carrier_ghz: float) -> Floats:
    """The paper's V2V loss: 43.9 + 27.5 log10(d). It ignores the carrier."""
    return _slope_db(distance_m, 43.9, 27.5)


def tr36885_db(distance_m: Floats, carrier_ghz: float) -> Floats:
    """3GPP TR 36.885 freeway V2V (WINNER+ B1, line of sight), with 1.5 m antennas."""
    effective_height_m = 0.5
    log_carrier = math.log10(carrier_ghz)
    breakpoint_m = 4 * effective_height_m**2 * carrier_ghz * 1e9 / _LIGHT_MPS
    distance_m = np.maximum(distance_m, 3.0)
    near_db = _slope_db(distance_m, 27 + 20 * log_carrier, 22.7)
    far_db = _slope_db(distance_m, 7.56 - 34.6 * math.log10(effective_height_m) + 2.7 * log_carrier, 40)
    return np.where(distance_m <= breakpoint_m, near_db, far_db)


def tr37885_db(distance_m: Floats, carrier_ghz: float) -> Floats:
    """3GPP TR 37.885 highway V2V, in line of sight."""
    return _slope_db(distance_m, 32.4 + 20 * math.log10(carrier_ghz), 20)


def tr37885_urban_db(distance_m: Floats, carrier_ghz: float) -> Floats:
    """3GPP TR 37.885 urban V2V, in line of sight."""
    return _slope_db(distance_m, 38.77 + 18.2 * math.log10(carrier_ghz), 16.7)


def tr37885_nlos_db(distance_m: Floats, carrier_ghz: float) -> Floats:
    """3GPP TR 37.885 V2V, behind a building."""
    return _slope_db(distance_m, 36.85 + 18.9 * math.log10(carrier_ghz), 30)


def clear_in_a_city(distance_m: Floats) -> Floats:
    """3GPP TR 37.885: the chance [...] that no vehicle is in the way of a V2V link in a city."""
    chance: Floats = np.minimum(1, 1.05 * np.exp(-0.0114 * distance_m))
    return chance


def clear_on_a_highway(distance_m: Floats) -> Floats:
    """3GPP TR 37.885: the chance [...] that no vehicle is in the way of a V2V link on a highway."""
    near = np.minimum(1, (2.1013e-6 * distance_m - 0.002) * distance_m + 1.0193)
    far = np.maximum(0, 0.54 - 0.001 * (distance_m - 475))
    return np.where(distance_m <= 475, near, far)


class PathLoss(NamedTuple):
    """A law, and the properties that go with it.

    Attributes
    ----------
    loss_db : function
    about : str
        A few words for `python -m cosim list`.
    shadowing_distance_m : float
        Shadowing's correlation falls to 1/e over this distance.
    least_mast_m : float
        V2I: the lowest antenna, above the ground, for which the law holds.
    clear_chance : function
        V2V: the chance that no vehicle is in the way, by the distance.
    nlos_db : function or None
        The law for a link that has no line of sight.
    sight : Sight or None
        V2I: how the line of sight is lost by chance. With None, only a building takes it away.
    """

    loss_db: Callable[..., Floats]
    about: str
    shadowing_distance_m: float
    least_mast_m: float = 0.0
    clear_chance: Callable[[Floats], Floats] = clear_on_a_highway
    nlos_db: Callable[..., Floats] | None = None
    sight: Sight | None = None


V2I_PATH_LOSSES = {
    "paper": PathLoss(macro_cell_db, "macro cell at 2 GHz", shadowing_distance_m=50.0),
    "rma_los": PathLoss(
        rma_los_db,
        "3GPP TR 38.901 rural macro cell, line of sight",
        shadowing_distance_m=37.0,
        least_mast_m=10.0,
        nlos_db=rma_nlos_db,
    ),
    "rma_nlos": PathLoss(
        rma_nlos_db, "3GPP TR 38.901 rural macro cell, no line of sight", shadowing_distance_m=120.0, least_mast_m=10.0
    ),
    "uma_los": PathLoss(
        uma_los_db,
        "3GPP TR 38.901 urban macro cell, line of sight",
        shadowing_distance_m=37.0,
        least_mast_m=10.0,
        nlos_db=uma_nlos_db,
    ),
    "uma_nlos": PathLoss(
        uma_nlos_db, "3GPP TR 38.901 urban macro cell, no line of sight", shadowing_distance_m=50.0, least_mast_m=10.0
    ),
    "umi_los": PathLoss(
        umi_los_db,
        "3GPP TR 38.901 urban micro cell, line of sight",
        shadowing_distance_m=10.0,
        least_mast_m=5.0,
        nlos_db=umi_nlos_db,
    ),
    "umi_nlos": PathLoss(
        umi_nlos_db, "3GPP TR 38.901 urban micro cell, no line of sight", shadowing_distance_m=13.0, least_mast_m=5.0
    ),
}


def _by_chance(
    name: str,
    chance: Callable[[Floats, Values], Floats],
    *,
    correlation_m: float,
    buildings_decide_alone: bool,
    nlos_sigma_db: float,
) -> PathLoss:
    """A law that takes its form with line of sight by this chance, and else the one with none."""
    los = V2I_PATH_LOSSES[f"{name}_los"]
    sight = Sight(
        chance=chance,
        correlation_m=correlation_m,
        buildings_decide_alone=buildings_decide_alone,
        nlos_shadowing_distance_m=V2I_PATH_LOSSES[f"{name}_nlos"].shadowing_distance_m,
        nlos_shadowing_factor=nlos_sigma_db / _LOS_SIGMA_DB,
    )
    return los._replace(about=f"{los.about} by chance", sight=sight)


V2I_PATH_LOSSES |= {
    "rma": _by_chance("rma", rma_chance, correlation_m=60.0, buildings_decide_alone=False, nlos_sigma_db=8.0),
    "uma": _by_chance("uma", uma_chance, correlation_m=50.0, buildings_decide_alone=True, nlos_sigma_db=6.0),
    "umi": _by_chance("umi", umi_chance, correlation_m=50.0, buildings_decide_alone=True, nlos_sigma_db=7.82),
}
V2V_PATH_LOSSES = {
    "paper": PathLoss(dsrc_db, "the MSRS paper's fit for short-range radio", shadowing_distance_m=25.0),
    "tr36885": PathLoss(tr36885_db, "3GPP TR 36.885 freeway", shadowing_distance_m=25.0),
    "tr37885": PathLoss(tr37885_db, "3GPP TR 37.885 highway", shadowing_distance_m=10.0, nlos_db=tr37885_nlos_db),
    "tr37885_urban": PathLoss(
        tr37885_urban_db,
        "3GPP TR 37.885 urban",
        shadowing_distance_m=10.0,
        clear_chance=clear_in_a_city,
        nlos_db=tr37885_nlos_db,
    ),
}


def law_of(path_loss: object, laws: dict[str, PathLoss]) -> PathLoss:
    """The law that a band's `path_loss` names. A user's own loss takes its other properties from the paper's law."""
    if isinstance(path_loss, str) and path_loss in laws:
        return laws[path_loss]
    return laws["paper"]


def in_sight(name: str) -> str:
    """The name of a V2I law's form in line of sight, if it has one by chance. Any other law keeps its name."""
    return name if V2I_PATH_LOSSES[name].sight is None else f"{name}_los"


def require_mast(path_loss: object, above_vehicles_m: float, key: str) -> None:
    """Raise a ValueError, which names the `key`, if stations so high above the vehicles are too low for a V2I law."""
    least_mast_m = law_of(path_loss, V2I_PATH_LOSSES).least_mast_m
    least_m = least_mast_m - ANTENNA_HEIGHT_M
    if least_mast_m and above_vehicles_m < least_m:
        raise ValueError(
            f"the path loss {path_loss} needs a mast of at least {least_mast_m:g} m, so {key} must be at least "
            f"{least_m:g}, not {above_vehicles_m:g}. TR 37.885 has 33.5"
        )
