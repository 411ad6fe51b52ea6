"""From samples to states and tracks: who is there, how fast, and where a track ends."""

from collections.abc import Iterable
from itertools import repeat
from typing import NamedTuple

import numpy as np

from cosim.traffic.periods.laps import is_eastbound
from cosim.traffic.periods.period import Motion, Tracks, last_samples
from cosim.traffic.source import NOBODY, SAME_TIME_S, Frames, Traffic
from scheduler.arrays import Flags, Floats, Indices, filled_headings_deg, length
from scheduler.prediction import velocity_mps

# One missing sample is bridged. A longer gap, in steps, ends the track.
MAX_GAP_STEPS = 2.5
# So does a move beyond this speed plus this slack, which allows for instant lane changes and noise.
MAX_SPEED_MPS = 100.0
JUMP_SLACK_M = 10.0
# The widest junction that one of SUMO's vehicles is taken to cross in one step.
JUNCTION_M = 60.0
# A velocity that changed faster than this is a sideways hop or noise, and is not extrapolated.
_MAX_ACCELERATION_MPS2 = 10.0
# The median over this many moves stands in for it. That is the fewest among which one odd move is outvoted.
_STEADY_MOVES = 3
# A vehicle that appears with a speed but no heading is taken to follow another that was this near.
_SAME_ROAD_M = 30.0
# How far back `present_at` looks, in steps.
LOOK_BACK_STEPS = 6


class Present(NamedTuple):
    """The vehicles that are on the road at one instant, in order of their ids."""

    ids: list[str]
    sampled_s: Floats
    """[vehicle]: the time of each one's last sample."""
    state: Motion
    speed_mps: Floats
    """As `Period.speed_mps`."""
    size_m: Floats
    """[vehicle, (length, width, height)]"""
    types: list[str]

    def take(self, rows: Indices) -> "Present":
        """Some of the vehicles, in this order."""
        return Present(
            ids=[self.ids[row] for row in rows],
            sampled_s=self.sampled_s[rows],
            state=self.state.take(rows),
            speed_mps=self.speed_mps[rows],
            size_m=self.size_m[rows],
            types=[self.types[row] for row in rows],
        )


def reach_m(elapsed_s: Floats | float) -> Floats:
    """How far one and the same vehicle can have moved in this time."""
    return MAX_SPEED_MPS * np.asarray(elapsed_s, dtype=np.float64) + JUMP_SLACK_M


def index_in(ids: Iterable[str], known: Iterable[str]) -> Indices:
    """Where each id stands among the known ones, or -1."""
    places = {name: place for place, name in enumerate(known)}
    return np.fromiter(map(places.get, ids, repeat(-1)), dtype=np.intp)


def longest_step_s(traffic: Traffic) -> float:
    """The usual time between the samples of the most rarely sampled vehicle."""
    return max(traffic.step_s, traffic.longest_step_s)


def present_at(frames: Frames, time_s: float, traffic: Traffic) -> Present:
    """Who is on the road at the traffic time `time_s`, judged from no later sample.

    A vehicle is there if its next sample is not yet due, or if the whole of that frame is missing. Its last
    sample is advanced at its velocity. One with no velocity yet, stated or derived, is taken to stand.
    """
    recent = frames.between(time_s - LOOK_BACK_STEPS * longest_step_s(traffic), time_s)
    oldest_s = time_s - LOOK_BACK_STEPS * recent.step_s + SAME_TIME_S
    recent = recent.take(np.flatnonzero(recent.times_s >= oldest_s))
    ids = sorted(set(recent.ids.tolist()))
    owner = index_in(recent.ids, ids)
    by_vehicle = np.argsort(owner, kind="stable")
    recent = recent.take(by_vehicle)
    owner = owner[by_vehicle]
    last = last_samples(owner, len(ids))
    last = last[_is_present(recent, last, time_s)]

    speed_mps = recent.speed_mps[last]
    heading_deg = recent.heading_deg[last]
    moving_mps = speed_mps.copy()
    if np.isnan(speed_mps).any() or np.isnan(heading_deg).any():
        speed_mps, heading_deg, has_direction = _derived_motion(recent, _continues(owner, recent, traffic), last)
        moving_mps = np.where(has_direction, speed_mps, 0.0)

    sampled_s = recent.times_s[last]
    age_s = np.where(time_s - sampled_s > SAME_TIME_S, time_s - sampled_s, 0.0)
    position_m = recent.xy_m[last] + velocity_mps(moving_mps, heading_deg) * age_s[:, None]
    return Present(
        ids=recent.ids[last].tolist(),
        sampled_s=sampled_s,
        state=Motion(position_m, moving_mps, heading_deg),
        speed_mps=speed_mps,
        size_m=recent.size_m[last],
        types=recent.types[last].tolist(),
    )


def _is_present(frames: Frames, last: Indices, time_s: float) -> Flags:
    """[vehicle]: whether the vehicle whose last sample is `last` [vehicle] is still there at `time_s`."""
    sampled_s = frames.times_s[last]
    # If nobody has a newer sample, then a whole frame may be missing.
    allowed_steps = np.where(sampled_s == frames.times_s.max(initial=-np.inf), 2, 1)
    is_fresh = time_s - sampled_s < allowed_steps * frames.step_s[last] - SAME_TIME_S
    has_position = ~np.isnan(frames.xy_m[last, 0])
    return np.asarray(is_fresh & has_position & (frames.ids[last] != NOBODY))


def _derived_motion(frames: Frames, continues: Flags, last: Indices) -> tuple[Floats, Floats, Flags]:
    """Speeds and headings at the samples `last` [vehicle]. Those that are not stated come from earlier positions.

    Returns
    -------
    speed_mps, heading_deg, has_direction
        All are [vehicle]. One whose direction is unknown has the heading of a neighbour.
    """
    stated_mps = frames.speed_mps[last]
    stated_deg = frames.heading_deg[last]
    unknown_mps = np.full((len(last), 2), np.nan)
    derived_mps = np.nan_to_num(_past_velocity_mps(frames, continues, last, first_mps=unknown_mps))
    has_direction = ~np.isnan(stated_deg) | (length(derived_mps) > 0)

    # These have a stated speed, so only the direction of what they are given is used.
    has_just_appeared = ~has_direction & (stated_mps > 0) & ~continues[last]
    if has_just_appeared.any():
        places_m = frames.xy_m[last[has_just_appeared]]
        derived_mps[has_just_appeared] = _nearby_move_m(frames.xy_m, continues, places_m)
        has_direction |= length(derived_mps) > 0

    speed_mps = np.where(np.isnan(stated_mps), length(derived_mps), stated_mps)
    derived_deg = np.degrees(np.arctan2(derived_mps[:, 0], derived_mps[:, 1]))
    heading_deg = np.where(np.isnan(stated_deg), derived_deg, stated_deg)
    heading_deg = filled_headings_deg(frames.xy_m[last], np.where(has_direction, heading_deg, np.nan), speed_mps > 0)
    return speed_mps, heading_deg, has_direction


def follow(frames: Frames, vehicles: Present, time_s: float, period_s: float, traffic: Traffic) -> Tracks:
    """The vehicles' tracks from their last samples before a snapshot, until they break or the period is covered.

    Parameters
    ----------
    frames
        Samples that cover the period.
    vehicles
        Some of those that are present at the snapshot.
    time_s, period_s
        The traffic time of the snapshot, and the period's length.
    traffic
        The source of the samples.
    """
    step_s = longest_step_s(traffic)
    frames = frames.between(time_s - 2 * step_s, time_s + period_s + MAX_GAP_STEPS * step_s)
    frames, owner = _samples_of(vehicles, frames)
    since_snapshot_s = np.round(frames.times_s - time_s, 6)
    continues = _continues(owner, frames, traffic)
    # Samples past the period's end are left out, as another run on this pass may have asked for more of them.
    continues[1:] &= since_snapshot_s[:-1] < period_s - SAME_TIME_S

    # Each break starts a new piece. A track is its vehicle's first piece.
    piece = np.cumsum(~continues)
    first_sample = np.searchsorted(owner, owner)
    kept = np.flatnonzero(piece == piece[first_sample])
    frames = frames._replace(times_s=since_snapshot_s).take(kept)
    owner = owner[kept]

    last = last_samples(owner, len(vehicles.ids))
    first_mps = velocity_mps(vehicles.state.speed_mps, vehicles.state.heading_deg)
    last_mps = _past_velocity_mps(frames, continues[kept], last, first_mps)
    return Tracks(owner=owner, times_s=frames.times_s, xy_m=frames.xy_m, last_velocity_mps=last_mps)


def _samples_of(vehicles: Present, frames: Frames) -> tuple[Frames, Indices]:
    """The vehicles' samples from their `sampled_s` on, sorted by vehicle, and the vehicle of each."""
    owner = index_in(frames.ids, vehicles.ids)
    rows = np.flatnonzero(owner >= 0)
    since_s = frames.times_s[rows] - vehicles.sampled_s[owner[rows]]
    is_first = (since_s == 0) & ~np.isnan(frames.xy_m[rows, 0])
    rows = rows[is_first | (since_s > 0)]
    rows = rows[np.argsort(owner[rows], kind="stable")]
    return frames.take(rows), owner[rows]


def _continues(owner: Indices, frames: Frames, traffic: Traffic) -> Flags:
    """[sample]: whether it is on one track with the sample before it. They are sorted by `owner`, and then by time."""
    elapsed_s = np.round(np.diff(frames.times_s), 6)
    moved_m = length(np.diff(frames.xy_m, axis=0))
    is_near = moved_m <= reach_m(elapsed_s)
    if traffic.from_sumo:
        # A teleport starts from standing, and ends at speed.
        has_teleported = np.abs(np.diff(frames.speed_mps)) > _MAX_ACCELERATION_MPS2 * elapsed_s
        is_near |= (moved_m <= reach_m(elapsed_s) + JUNCTION_M) & ~has_teleported
    if traffic.is_loop:
        eastbound = is_eastbound(frames.xy_m)
        is_near &= eastbound[1:] == eastbound[:-1]
    is_in_time = (elapsed_s > 0) & (elapsed_s <= MAX_GAP_STEPS * frames.step_s[1:])
    continues = np.zeros(len(owner), dtype=bool)
    continues[1:] = is_near & is_in_time & (np.diff(owner) == 0)
    return continues


def _past_velocity_mps(frames: Frames, continues: Flags, at: Indices, first_mps: Floats) -> Floats:
    """Velocities [vehicle, xy] at the samples `at` [vehicle], from the samples before.

    It is that of the last move, or after a sudden change the median of the last few. `first_mps` [vehicle, xy]
    stands in for the moves before a track's first sample.
    """
    velocities_mps = []  # Of the last move, then of the one before it, and so on.
    durations_s = []
    is_known = np.ones(len(at), dtype=bool)
    for moves_back in range(_STEADY_MOVES):
        end = np.maximum(at - moves_back, 0)
        is_known = is_known & continues[end]
        duration_s = np.where(is_known, frames.times_s[end] - frames.times_s[end - 1], 1.0)
        move_m = frames.xy_m[end] - frames.xy_m[end - 1]
        velocities_mps.append(np.where(is_known[:, None], move_m / duration_s[:, None], first_mps))
        durations_s.append(duration_s)
    has_jumped = length(velocities_mps[0] - velocities_mps[1]) > _MAX_ACCELERATION_MPS2 * durations_s[0]
    steady_mps: Floats = np.median(velocities_mps, axis=0)
    return np.where(has_jumped[:, None] & ~np.isnan(steady_mps), steady_mps, velocities_mps[0])


def _nearby_move_m(xy_m: Floats, continues: Flags, places_m: Floats) -> Floats:
    """[place, xy]: the move between two samples that began nearest to each place, or zero if none was near."""
    from scipy.spatial import KDTree

    moves_m = np.diff(xy_m, axis=0)
    rows = np.flatnonzero(continues[1:] & (length(moves_m) > 0))
    if not len(rows):
        return np.zeros(places_m.shape)
    distance_m, nearest = KDTree(xy_m[rows]).query(places_m)
    is_near = np.asarray(distance_m) <= _SAME_ROAD_M
    return np.where(is_near[:, None], moves_m[rows[nearest]], 0.0)
