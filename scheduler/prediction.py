"""From GPS fixes to predicted tracks. A predictor is one function and one row of `PREDICTORS`."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from scheduler.arrays import Floats
from scheduler.needs import declare
from scheduler.roads.driving import drive
from scheduler.roads.lanes import Matched, Roads
from scheduler.roads.seen import TrafficSoFar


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
    roads: Roads | None = None
    """None if the traffic has no network."""
    traffic: TrafficSoFar | None = None
    """Speeds and turns on those roads, from the fixes of all snapshots up to this one."""
    routes: tuple[tuple[str, ...], ...] | None = None
    """Each vehicle's route in live SUMO, as edges' names, from a few edges behind it to the end."""

    @property
    def velocity_mps(self) -> Floats:
        """[vehicle, fix, xy]"""
        return velocity_mps(self.speed_mps, self.heading_deg)

    def on_lanes(self, roads: Roads, routes: list[list[int]] | None = None) -> Matched:
        """Where the last fixes are on the roads."""
        sigmas = self.position_sigma_m, self.heading_sigma_deg
        return roads.match(self.position_m[:, -1], self.heading_deg[:, -1], *sigmas, routes)


Predictor = Callable[[Fixes, Floats], Floats]


def _coast(fixes: Fixes, times_s: Floats, position_m: Floats, velocity: Floats) -> Floats:
    """Tracks [vehicle, time, xy] from a state [vehicle, xy] at the time of the last fix."""
    ahead_s = times_s - fixes.times_s[:, -1:]
    return position_m[:, None] + velocity[:, None] * ahead_s[..., None]


@declare(fixes=1, map="none")
def constant_velocity(fixes: Fixes, times_s: Floats) -> Floats:
    """Straight on at the last fix's velocity.

    Like every predictor, it turns fixes and the period's times [time] into tracks [vehicle, time, xy] in metres.
    This one is eq. (13) of the paper.
    """
    return _coast(fixes, times_s, fixes.position_m[:, -1], fixes.velocity_mps[:, -1])


@declare(fixes=2, map="none")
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


@declare(map="none")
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


@declare(fixes=1, map="roads")
def road(fixes: Fixes, times_s: Floats) -> Floats:
    """Along the lanes, by the turns and at the speeds that have been usual so far."""
    return _along_lanes(fixes, times_s, None)


@declare(fixes=1, map="routes")
def route(fixes: Fixes, times_s: Floats) -> Floats:
    """Along each vehicle's own route, at the speeds that have been usual so far."""
    return _along_lanes(fixes, times_s, fixes.routes)


def _along_lanes(fixes: Fixes, times_s: Floats, named: tuple[tuple[str, ...], ...] | None) -> Floats:
    """A vehicle that is off the map drives straight on."""
    if not (roads := fixes.roads):
        raise ValueError("these fixes have no roads")
    routes = [[roads.edges[name] for name in own if name in roads.edges] for own in named] if named else None
    tracks_m, start = constant_velocity(fixes, times_s), fixes.on_lanes(roads, routes)
    if len(rows := np.flatnonzero(start.lane >= 0)):
        tracks_m[rows] = drive(
            fixes.traffic or TrafficSoFar(roads),
            Matched(start.lane[rows], start.along_m[rows]),
            [routes[row] for row in rows] if routes else None,
            fixes.speed_mps[rows, -1],
            fixes.speed_mps[rows, -1] < _LEAST_SIGMA_MPS + 2 * fixes.speed_sigma_mps,
            times_s - fixes.times_s[rows, -1:],
        )
    return tracks_m


PREDICTORS: dict[str, Predictor] = {
    "constant_velocity": constant_velocity,
    "constant_acceleration": constant_acceleration,
    "kalman": kalman,
    "road": road,
    "route": route,
}
