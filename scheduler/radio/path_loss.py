"""Path-loss laws: one function and one table row each. docs/channels.md gives the sources.

The functions keep the precision of their input. They use only the natural logarithm, which NumPy vectorizes in
single precision.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scheduler.arrays import Floats

V2V_CARRIER_GHZ = 5.9


def _slope_db(distance_m: Floats, at_1_m_db: float, db_per_decade: float) -> Floats:
    return np.log(distance_m) * (db_per_decade / math.log(10)) + at_1_m_db


def macro_cell_db(distance_m: Floats) -> Floats:
    """The paper's V2I loss: 128.1 + 37.6 log10(d / 1 km)."""
    return _slope_db(distance_m, 128.1 - 3 * 37.6, 37.6)


def dsrc_db(distance_m: Floats) -> Floats:
    """The paper's V2V loss: 43.9 + 27.5 log10(d)."""
    return _slope_db(distance_m, 43.9, 27.5)


def tr36885_db(distance_m: Floats) -> Floats:
    """TR 36.885 freeway V2V (WINNER+ B1, line of sight), with 1.5 m antennas."""
    effective_height_m, log_f = 0.5, math.log10(V2V_CARRIER_GHZ)
    breakpoint_m = 4 * effective_height_m**2 * V2V_CARRIER_GHZ * 1e9 / 3e8
    near_db = _slope_db(np.maximum(distance_m, 3.0), 27 + 20 * log_f, 22.7)
    far_db = _slope_db(distance_m, 7.56 - 34.6 * math.log10(effective_height_m) + 2.7 * log_f, 40)
    return np.where(distance_m <= breakpoint_m, near_db, far_db)


def tr37885_db(distance_m: Floats) -> Floats:
    """TR 37.885 highway V2V, line of sight."""
    return _slope_db(distance_m, 32.4 + 20 * math.log10(V2V_CARRIER_GHZ), 20)


class PathLoss(NamedTuple):
    loss_db: Callable[[Floats], Floats]
    shadowing_distance_m: float
    """Shadowing's correlation falls to 1/e over this distance."""
    about: str


V2I_PATH_LOSSES = {"paper": PathLoss(macro_cell_db, 50.0, "macro cell at 2 GHz")}
V2V_PATH_LOSSES = {
    "paper": PathLoss(dsrc_db, 25.0, "the paper's DSRC fit"),
    "tr36885": PathLoss(tr36885_db, 25.0, "3GPP TR 36.885 freeway, 5.9 GHz"),
    "tr37885": PathLoss(tr37885_db, 10.0, "3GPP TR 37.885 highway, 5.9 GHz"),
}
