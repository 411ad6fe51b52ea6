"""Checks of the arrays from which a user builds a `Problem` by hand."""

import numpy as np
from numpy.typing import ArrayLike

from scheduler.arrays import Floats
from scheduler.radio.scene import Bodies


def checked_array(name: str, given: ArrayLike, shape: tuple[int, ...]) -> Floats:
    array = np.array(given, dtype=float)
    if array.shape != shape and (array.size or shape[0]):
        raise ValueError(f"{name} has shape {array.shape}, but must be {shape}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite")
    return array.reshape(shape)


def checked_bodies(prefix: str, tracks_m: Floats, size_m: ArrayLike | None, heading_deg: ArrayLike | None) -> Bodies:
    cars = Bodies.cars_on(tracks_m)
    bodies = Bodies(
        cars.size_m if size_m is None else checked_array(f"{prefix}size_m", size_m, cars.size_m.shape),
        cars.heading_deg
        if heading_deg is None
        else checked_array(f"{prefix}heading_deg", heading_deg, cars.heading_deg.shape),
    )
    if (bodies.size_m <= 0).any():
        raise ValueError(f"{prefix}size_m must be above 0")
    return bodies
