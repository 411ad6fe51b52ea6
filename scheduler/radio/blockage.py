"""Vehicles that stand in the way of a V2V link."""

# Length, width and height. The height is also that of the antenna.
CAR_SIZE_M = (5.0, 2.0, 1.6)
TRUCK_SIZE_M = (13.0, 2.6, 3.0)
