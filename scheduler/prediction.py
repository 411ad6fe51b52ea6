"""From GPS fixes to predicted tracks. A predictor is one function and one row of `PREDICTORS`."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from scheduler.arrays import Flags, Floats
from scheduler.needs import declare
from scheduler.roads.driving import Start, drive
from scheduler.roads.itinerary import NumberedRoute
from scheduler.roads.lanes import NO_LANE, Matched, Roads
from scheduler.roads.seen import TrafficSoFar

# Assumed: what a fix is off by even from a perfect receiver, through lane changes and dawdling.
_LEAST_SIGMA_M = 0.5
_LEAST_SIGMA_MPS = 0.3
# Assumed: white acceleration that moves the velocity by 1 m/s in a second. The unit is m^2/s^3.
_ACCELERATION_DENSITY = 1.0
# A vehicle is taken to stand if its speed is within so many of the receiver's sigmas of zero.
_STANDING_SIGMAS = 2.0
# A vehicle that stands further than this from every lane's centre line is parked. SUMO parks one a lane's width of
# 3.2 m from it, and half of that is still on the lane.
_PARKED_M = 2.0
# A noisy fix must be further out, by this times the receiver's variance. That is the Bayes test between offsets of 0
# and 3.2 m, if one standing vehicle in ten is parked: ln(9) / 3.2 m.
_PARKED_PER_VARIANCE = 0.7


def velocity_mps(speed_mps: Floats, heading_deg: Floats) -> Floats:
    """Velocities [..., xy] from speeds [...] and headings [...], which are degrees clockwise from north."""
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
    """Each vehicle's route in live SUMO, as edges' names, from a few edges behind it to the end.

    Each is a `scheduler.roads.itinerary.Itinerary`, which also has the vehicle's place on it, and its stops."""

    @property
    def velocity_mps(self) -> Floats:
        """[vehicle, fix, xy]"""
        return velocity_mps(self.speed_mps, self.heading_deg)

    @property
    def stands(self) -> Flags:
        """[vehicle]: whether the last fix's speed is zero, as far as the receiver can tell."""
        return self.speed_mps[:, -1] < _LEAST_SIGMA_MPS + _STANDING_SIGMAS * self.speed_sigma_mps

    def on_lanes(self, roads: Roads, routes: list[list[int]] | None = None) -> Matched:
        """Find where the last fixes are on the roads.

        Parameters
        ----------
        roads
        routes
            Each vehicle's route, as edges' numbers. Lanes on it are preferred to all others.

        Returns
        -------
        Matched
            The lane is -1 for a vehicle that is off the map, or is parked beside the lanes.
        """
        place = _nearest_lanes(self, roads, routes)
        return place._replace(lane=np.where(_seems_parked(self, place), NO_LANE, place.lane))


def _nearest_lanes(fixes: Fixes, roads: Roads, routes: list[list[int]] | None) -> Matched:
    return roads.match(
        fixes.position_m[:, -1],
        fixes.heading_deg[:, -1],
        sigma_m=fixes.position_sigma_m,
        sigma_deg=fixes.heading_sigma_deg,
        routes=routes,
    )


def _seems_parked(fixes: Fixes, place: Matched) -> Flags:
    """[vehicle]: whether it stands beside the lanes."""
    return fixes.stands & (place.clearance_m > _PARKED_M + _PARKED_PER_VARIANCE * fixes.position_sigma_m**2)


Predictor = Callable[[Fixes, Floats], Floats]


@declare(fixes=1, map="none")
def constant_velocity(fixes: Fixes, times_s: Floats) -> Floats:
    """Predict straight on at the last fix's velocity: eq. (13) of the paper.

    Every predictor has these arguments and this result.

    Parameters
    ----------
    fixes
        The vehicles' recent GPS fixes.
    times_s : [time]
        The period's times, in seconds since the snapshot.

    Returns
    -------
    tracks_m : [vehicle, time, xy]
        A track that is NaN from some time on means that the vehicle is expected to have left.
    """
    return _coast(fixes, times_s, position_m=fixes.position_m[:, -1], velocity=fixes.velocity_mps[:, -1])


def _coast(fixes: Fixes, times_s: Floats, position_m: Floats, velocity: Floats) -> Floats:
    """Tracks [vehicle, time, xy] from a state [vehicle, xy] at the time of the last fix."""
    ahead_s = times_s - fixes.times_s[:, -1:]
    return position_m[:, None] + velocity[:, None] * ahead_s[..., None]


@declare(fixes=2, map="none")
def constant_acceleration(fixes: Fixes, times_s: Floats) -> Floats:
    """Predict straight on at the acceleration between the last two fixes. A vehicle stops, and never reverses.

    The arguments and the result are those of `constant_velocity`.
    """
    speed_mps = fixes.speed_mps[:, -1:]
    acceleration_mps2 = np.zeros_like(speed_mps)
    if fixes.times_s.shape[1] > 1:
        gained_mps = np.diff(fixes.speed_mps[:, -2:])
        elapsed_s = np.diff(fixes.times_s[:, -2:])
        acceleration_mps2 = np.nan_to_num(gained_mps / elapsed_s)
    never_s = np.full_like(speed_mps, np.inf)
    stop_s = np.divide(speed_mps, -acceleration_mps2, out=never_s, where=acceleration_mps2 < 0)
    moving_s = np.minimum(times_s - fixes.times_s[:, -1:], stop_s)
    driven_m = speed_mps * moving_s + acceleration_mps2 * moving_s**2 / 2
    return fixes.position_m[:, -1:] + velocity_mps(driven_m, fixes.heading_deg[:, -1:])


@declare(map="none")
def kalman(fixes: Fixes, times_s: Floats) -> Floats:
    """Predict straight on from the state that a constant-velocity Kalman filter makes of the recent fixes.

    The filter measures position and velocity, and takes the acceleration as white noise. The arguments and the result
    are those of `constant_velocity`.
    """
    # Both axes share one model, so a vehicle's state is [position or velocity, xy], with one 2 x 2 covariance.
    measured = np.stack([fixes.position_m, fixes.velocity_mps], axis=2)
    noise = _measurement_noise(fixes)
    elapsed_s = np.nan_to_num(np.diff(fixes.times_s, axis=1))
    state = measured[:, 0]
    covariance = noise[:, 0]
    for fix in range(1, measured.shape[1]):
        state, covariance = _advance(state, covariance, elapsed_s[:, fix - 1])
        gain = covariance @ np.linalg.inv(covariance + noise[:, fix])
        state = state + gain @ (measured[:, fix] - state)
        covariance = covariance - gain @ covariance
        # The filter of a vehicle that has only just appeared starts from its first fix.
        is_first_fix = np.isnan(state).any(axis=(1, 2), keepdims=True)
        state = np.where(is_first_fix, measured[:, fix], state)
        covariance = np.where(is_first_fix, noise[:, fix], covariance)
    return _coast(fixes, times_s, position_m=state[:, 0], velocity=state[:, 1])


def _measurement_noise(fixes: Fixes) -> Floats:
    """The covariance [vehicle, fix, 2, 2] of each fix's position and velocity along one axis."""
    sideways_mps = np.nan_to_num(fixes.speed_mps) * np.radians(fixes.heading_sigma_deg)
    noise = np.zeros((*fixes.times_s.shape, 2, 2))
    noise[..., 0, 0] = _LEAST_SIGMA_M**2 + fixes.position_sigma_m**2
    noise[..., 1, 1] = _LEAST_SIGMA_MPS**2 + fixes.speed_sigma_mps**2 + sideways_mps**2
    return noise


def _advance(state: Floats, covariance: Floats, elapsed_s: Floats) -> tuple[Floats, Floats]:
    """The filter's prediction step: the states and covariances [vehicle, 2, 2] after `elapsed_s` [vehicle]."""
    transition = np.tile(np.eye(2), (len(elapsed_s), 1, 1))
    transition[:, 0, 1] = elapsed_s
    process_noise = np.empty_like(transition)
    process_noise[:, 0, 0] = elapsed_s**3 / 3
    process_noise[:, 0, 1] = elapsed_s**2 / 2
    process_noise[:, 1, 0] = elapsed_s**2 / 2
    process_noise[:, 1, 1] = elapsed_s
    return transition @ state, transition @ covariance @ transition.mT + _ACCELERATION_DENSITY * process_noise


@declare(fixes=1, map="roads")
def road(fixes: Fixes, times_s: Floats) -> Floats:
    """Predict along the lanes, by the turns and at the speeds that have been usual so far.

    The arguments and the result are those of `constant_velocity`.
    """
    return _along_lanes(fixes, times_s, named_routes=None)


@declare(fixes=1, map="routes")
def route(fixes: Fixes, times_s: Floats) -> Floats:
    """Predict along each vehicle's own route, with its stops, at the speeds that have been usual so far.

    The arguments and the result are those of `constant_velocity`.
    """
    return _along_lanes(fixes, times_s, named_routes=fixes.routes)


def _along_lanes(fixes: Fixes, times_s: Floats, named_routes: tuple[tuple[str, ...], ...] | None) -> Floats:
    """A vehicle that is off the map drives straight on. One that is parked stays, unless its route says how long."""
    roads = fixes.roads
    if roads is None:
        raise ValueError("these fixes have no roads")
    routes = [NumberedRoute.of(names, roads.edges) for names in named_routes or [()] * len(fixes.ids)]
    place = _nearest_lanes(fixes, roads, [own.edges for own in routes] if named_routes else None)
    is_at_stop = np.array([own.present_stop is not None for own in routes], dtype=bool)
    stays_parked = _seems_parked(fixes, place) & ~is_at_stop

    tracks_m = constant_velocity(fixes, times_s)
    rows = np.flatnonzero((place.lane != NO_LANE) & ~stays_parked)
    if len(rows):
        start = Start(
            place=place.take(rows),
            time_s=fixes.times_s[rows, -1],
            speed_mps=fixes.speed_mps[rows, -1],
            stands=fixes.stands[rows],
        )
        seen = fixes.traffic or TrafficSoFar(roads)
        tracks_m[rows] = drive(seen, start, [routes[row] for row in rows], times_s)

    # While it is parked, a vehicle is where its fix is, and not on the lane.
    tracks_m[stays_parked] = fixes.position_m[stays_parked, -1:]
    for row, own in enumerate(routes):
        stop = own.present_stop
        if stop and stop.is_parking:
            tracks_m[row, times_s <= stop.until_s] = fixes.position_m[row, -1]
    return tracks_m


PREDICTORS: dict[str, Predictor] = {
    "constant_velocity": constant_velocity,
    "constant_acceleration": constant_acceleration,
    "kalman": kalman,
    "road": road,
    "route": route,
}
