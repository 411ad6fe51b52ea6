"""From GPS fixes to predicted tracks. A predictor is one function and one row of `PREDICTORS`."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from scheduler.arrays import Floats
from scheduler.needs import declare


def velocity_mps(speed_mps: Floats, heading_deg: Floats) -> Floats:
    """Velocities [..., xy]. Headings are degrees clockwise from north."""
    angle_rad = np.radians(heading_deg)
    return np.stack([speed_mps * np.sin(angle_rad), speed_mps * np.cos(angle_rad)], axis=-1)


@dataclass(frozen=True, eq=False)
class Fixes:
    """The members' recent GPS fixes, oldest first. Fixes from before a vehicle appeared are NaN.

    The last fix is never NaN. The sigmas are the receiver's stated accuracy.
    """

    ids: tuple[str, ...]
    times_s: Floats
    """[vehicle, fix]: when each was taken, in seconds since the snapshot, so never positive."""
    position_m: Floats
    """[vehicle, fix, xy]"""
    speed_mps: Floats
    """[vehicle, fix]"""
    heading_deg: Floats
    """[vehicle, fix], clockwise from north."""
    position_sigma_m: float = 0.0
    speed_sigma_mps: float = 0.0
    heading_sigma_deg: float = 0.0

    @property
    def velocity_mps(self) -> Floats:
        """[vehicle, fix, xy]"""
        return velocity_mps(self.speed_mps, self.heading_deg)


Predictor = Callable[[Fixes, Floats], Floats]


def _coast(fixes: Fixes, times_s: Floats, position_m: Floats, velocity: Floats) -> Floats:
    """Tracks [vehicle, time, xy] from a state [vehicle, xy] at the time of the last fix."""
    ahead_s = times_s - fixes.times_s[:, -1:]
    return position_m[:, None] + velocity[:, None] * ahead_s[..., None]


@declare(fixes=1)
def constant_velocity(fixes: Fixes, times_s: Floats) -> Floats:
    """Straight on at the last fix's velocity.

    Like every predictor, it turns fixes and the period's times [time] into tracks [vehicle, time, xy] in metres.
    This one is eq. (13) of the paper.
    """
    return _coast(fixes, times_s, fixes.position_m[:, -1], fixes.velocity_mps[:, -1])


@declare(fixes=2)
def constant_acceleration(fixes: Fixes, times_s: Floats) -> Floats:
    """Straight on at the last two fixes' acceleration; stops, never reverses."""
    speed = fixes.speed_mps[:, -1:]
    acceleration = np.zeros_like(speed)
    if fixes.times_s.shape[1] > 1:
        acceleration = np.nan_to_num(np.diff(fixes.speed_mps[:, -2:]) / np.diff(fixes.times_s[:, -2:]))
    stop_s = np.divide(speed, -acceleration, out=np.full_like(speed, np.inf), where=acceleration < 0)
    moving_s = np.minimum(times_s - fixes.times_s[:, -1:], stop_s)
    driven_m = speed * moving_s + acceleration * moving_s**2 / 2
    return fixes.position_m[:, -1:] + velocity_mps(driven_m, fixes.heading_deg[:, -1:])


# Assumed: white acceleration that moves the velocity by 1 m/s in a second.
_ACCELERATION_DENSITY = 1.0
# Assumed: what a fix is off by even from a perfect receiver, through lane changes and dawdling.
_LEAST_SIGMA_M, _LEAST_SIGMA_MPS = 0.5, 0.3


def kalman(fixes: Fixes, times_s: Floats) -> Floats:
    """A constant-velocity Kalman filter over the recent fixes."""
    n_vehicles, n_fixes = fixes.times_s.shape
    # Both axes share one model, so a state is [position or velocity, xy] with one 2 x 2 covariance.
    measured = np.stack([fixes.position_m, fixes.velocity_mps], axis=2)
    noise = np.zeros((n_vehicles, n_fixes, 2, 2))
    noise[..., 0, 0] = _LEAST_SIGMA_M**2 + fixes.position_sigma_m**2
    sideways_mps = np.nan_to_num(fixes.speed_mps) * np.radians(fixes.heading_sigma_deg)
    noise[..., 1, 1] = _LEAST_SIGMA_MPS**2 + fixes.speed_sigma_mps**2 + sideways_mps**2
    state, covariance = measured[:, 0], noise[:, 0]
    for fix in range(1, n_fixes):
        dt = np.nan_to_num(fixes.times_s[:, fix] - fixes.times_s[:, fix - 1])[:, None, None]
        move = np.eye(2) + dt * np.array([[0.0, 1.0], [0.0, 0.0]])
        drift = _ACCELERATION_DENSITY * dt ** np.array([[3, 2], [2, 1]]) / np.array([[3, 2], [2, 1]])
        state, covariance = move @ state, move @ covariance @ move.mT + drift
        gain = covariance @ np.linalg.inv(covariance + noise[:, fix])
        state, covariance = state + gain @ (measured[:, fix] - state), covariance - gain @ covariance
        first = np.isnan(state).any(axis=(1, 2), keepdims=True)
        state, covariance = (
            np.where(first, measured[:, fix], state),
            np.where(first, noise[:, fix], covariance),
        )
    return _coast(fixes, times_s, state[:, 0], state[:, 1])


PREDICTORS: dict[str, Predictor] = {
    "constant_velocity": constant_velocity,
    "constant_acceleration": constant_acceleration,
    "kalman": kalman,
}
