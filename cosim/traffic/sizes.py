"""Vehicles' sizes: the real length and width where the traffic gives them, and else those of TR 37.885."""

import numpy as np

from scheduler.arrays import Flags, Floats
from scheduler.radio.blockage import CAR_SIZE_M, TRUCK_SIZE_M

# SUMO's classes that are as high as a truck. All others are as high as a car.
SUMO_TRUCK_CLASSES = (
    *("truck", "trailer", "bus", "coach", "delivery", "emergency"),
    *("tram", "subway", "rail", "rail_urban", "rail_electric", "rail_fast"),
)
TRUCK_WORDS = (
    "(?i)truck|trailer|bus(?!iness|y)|coach|lorry|delivery|subway|(?<![a-z])(?:van|tram|train|rail)s?(?![a-z])"
)
# In a trace, a vehicle longer than this is a truck.
LONGEST_CAR_M = 7.5


def sizes_m(length_m: Floats, width_m: Floats, is_truck: Flags) -> Floats:
    """[vehicle, (length, width, height)]. A length or width that is NaN or zero is not known."""
    size_m = np.where(is_truck[:, None], TRUCK_SIZE_M, CAR_SIZE_M)
    for axis, known_m in enumerate((length_m, width_m)):
        np.copyto(size_m[:, axis], known_m, where=known_m > 0)
    return size_m
