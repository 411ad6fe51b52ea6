"""From samples to states and tracks: who is there, how fast, and where a track ends."""

from collections.abc import Iterable
from itertools import repeat
from typing import NamedTuple

import numpy as np

from cosim.traffic.periods.period import Motion, Tracks
from cosim.traffic.source import NOBODY, SAME_TIME_S, Frames, Traffic
from scheduler.arrays import Flags, Floats, Indices, filled_headings_deg, length
from scheduler.prediction import velocity_mps

# One missing sample is bridged. A longer gap, in steps, ends the track.
MAX_GAP_STEPS = 2.5
# So does a move beyond this speed plus this slack, which allows for instant lane changes and noise.
MAX_SPEED_MPS, JUMP_SLACK_M = 100.0, 10.0
# The widest junction that one of SUMO's vehicles is taken to cross in one step.
JUNCTION_M = 60.0
# A velocity that changed faster than this is a sideways hop or noise, and is not extrapolated.
_MAX_ACCELERATION_MPS2 = 10.0
# A vehicle that appears with a speed but no heading is taken to follow another that was this near.
_SAME_ROAD_M = 30.0
# How far back `present_at` looks, in steps.
LOOK_BACK_STEPS = 6


def reach_m(elapsed_s: Floats | float) -> Floats:
    """How far one and the same vehicle can have moved."""
    return MAX_SPEED_MPS * np.asarray(elapsed_s, dtype=np.float64) + JUMP_SLACK_M


def index_in(ids: Iterable[str], known: Iterable[str]) -> Indices:
    """Where each id stands among the known ones, or -1."""
    places = {name: place for place, name in enumerate(known)}
    return np.fromiter(map(places.get, ids, repeat(-1)), dtype=np.intp)


def _continues(owner: Indices, frames: Frames, from_sumo: bool) -> Flags:
    """Whether each sample, sorted by owner and time, is on one track with the sample before it."""
    elapsed_s, moved_m = np.round(np.diff(frames.times_s), 6), length(np.diff(frames.xy_m, axis=0))
    near = moved_m <= reach_m(elapsed_s)
    if from_sumo:  # A teleport starts from standing, and ends at speed.
        teleported = np.abs(np.diff(frames.speed_mps)) > _MAX_ACCELERATION_MPS2 * elapsed_s
        near |= (moved_m <= reach_m(elapsed_s) + JUNCTION_M) & ~teleported
    in_time = (elapsed_s > 0) & (elapsed_s <= MAX_GAP_STEPS * frames.step_s[1:])
    return np.append(False, near & in_time & (np.diff(owner) == 0))[: len(owner)]


def _past_velocity(times_s: Floats, xy_m: Floats, continues: Flags, at: Indices, first: Floats) -> Floats:
    """Velocities [vehicle, xy] at samples `at`, from those before. `first` holds at a track's first sample."""
    velocities, known, spans_s = [], np.ones(len(at), dtype=bool), []
    for back in range(3):
        end = np.maximum(at - back, 0)
        known = known & continues[end]
        spans_s.append(np.where(known, times_s[end] - times_s[end - 1], 1.0))
        velocities.append(np.where(known[:, None], (xy_m[end] - xy_m[end - 1]) / spans_s[-1][:, None], first))
    jumped = length(velocities[0] - velocities[1]) > _MAX_ACCELERATION_MPS2 * spans_s[0]
    steady: Floats = np.median(velocities, axis=0)
    return np.where(jumped[:, None] & ~np.isnan(steady), steady, velocities[0])


def _nearby_direction(xy_m: Floats, continues: Flags, places_m: Floats) -> Floats:
    """The way [place, xy] that the nearest vehicle lately moved from each place, or zero if none was near."""
    from scipy.spatial import KDTree

    moves_m = np.diff(xy_m, axis=0)
    rows = np.flatnonzero(continues[1:] & (length(moves_m) > 0))
    if not len(rows):
        return np.zeros(places_m.shape)
    distance_m, nearest = KDTree(xy_m[rows]).query(places_m)
    return np.where(np.reshape(distance_m, (-1, 1)) <= _SAME_ROAD_M, moves_m[rows[nearest]], 0.0)


class Present(NamedTuple):
    """The vehicles that are on the road at one instant, in order of their ids."""

    ids: list[str]
    sampled_s: Floats
    """The time of each one's last sample."""
    state: Motion
    speed_mps: Floats
    """As `Period.speed_mps`."""
    size_m: Floats

    def take(self, rows: Indices) -> "Present":
        state = Motion._make(part[rows] for part in self.state)
        return Present(
            [self.ids[row] for row in rows], self.sampled_s[rows], state, self.speed_mps[rows], self.size_m[rows]
        )


def longest_step_s(traffic: Traffic) -> float:
    return max(traffic.step_s, traffic.longest_step_s)


def present_at(frames: Frames, time_s: float, traffic: Traffic) -> Present:
    """Who is on the road at an instant, judged from no later sample.

    A vehicle is there if its next sample is not yet due, or if the whole of that frame is missing. Its last
    sample is advanced at its velocity. One with no velocity yet, stated or derived, is taken to stand.
    """
    recent = frames.between(time_s - LOOK_BACK_STEPS * longest_step_s(traffic), time_s)
    recent = recent.take(np.flatnonzero(recent.times_s >= time_s - LOOK_BACK_STEPS * recent.step_s + SAME_TIME_S))
    ids = sorted(set(recent.ids.tolist()))
    owner = index_in(recent.ids, ids)
    order = np.argsort(owner, kind="stable")
    newest_s = recent.times_s.max(initial=-np.inf)
    recent, owner = recent.take(order), owner[order]
    last = np.searchsorted(owner, np.arange(len(ids)), side="right") - 1
    sampled_s = recent.times_s[last]
    allowed_s = np.where(sampled_s == newest_s, 2, 1) * recent.step_s[last] - SAME_TIME_S
    present = (time_s - sampled_s < allowed_s) & ~np.isnan(recent.xy_m[last, 0]) & (recent.ids[last] != NOBODY)
    last, sampled_s = last[present], sampled_s[present]
    speed, heading = recent.speed_mps[last], recent.heading_deg[last]
    no_direction = np.zeros(len(last), dtype=bool)
    if np.isnan(speed + heading).any():
        continues = _continues(owner, recent, traffic.from_sumo)
        unknown = np.full((len(last), 2), np.nan)
        derived = np.nan_to_num(_past_velocity(recent.times_s, recent.xy_m, continues, last, unknown))
        no_direction = np.isnan(heading) & (length(derived) == 0)
        if (new := no_direction & (speed > 0) & ~continues[last]).any():
            derived[new] = _nearby_direction(recent.xy_m, continues, recent.xy_m[last[new]])
            no_direction &= length(derived) == 0
        speed = np.where(np.isnan(speed), length(derived), speed)
        heading = np.where(np.isnan(heading), np.degrees(np.arctan2(derived[:, 0], derived[:, 1])), heading)
        heading = filled_headings_deg(recent.xy_m[last], np.where(no_direction, np.nan, heading), speed > 0)
    moving_mps = np.where(no_direction, 0.0, speed)
    age_s = np.where(time_s - sampled_s > SAME_TIME_S, time_s - sampled_s, 0.0)
    position_m = recent.xy_m[last] + velocity_mps(moving_mps, heading) * age_s[:, None]
    return Present(
        recent.ids[last].tolist(), sampled_s, Motion(position_m, moving_mps, heading), speed, recent.size_m[last]
    )


def follow(frames: Frames, members: Present, time_s: float, period_s: float, traffic: Traffic) -> Tracks:
    """Members' tracks from their last samples before the snapshot, until they break or the period is covered."""
    step_s = longest_step_s(traffic)
    frames = frames.between(time_s - 2 * step_s, time_s + period_s + MAX_GAP_STEPS * step_s)
    owner = index_in(frames.ids, members.ids)
    rows = np.flatnonzero(owner >= 0)
    since_s = frames.times_s[rows] - members.sampled_s[owner[rows]]
    rows = rows[(since_s > 0) | ((since_s == 0) & ~np.isnan(frames.xy_m[rows, 0]))]
    rows = rows[np.argsort(owner[rows], kind="stable")]
    owner, frames = owner[rows], frames.take(rows)
    times_s, continues = np.round(frames.times_s - time_s, 6), _continues(owner, frames, traffic.from_sumo)
    # Samples past the period's end are left out, as another run on this pass may have asked for more of them.
    continues[1:] &= times_s[:-1] < period_s - SAME_TIME_S
    piece = np.cumsum(~continues)
    kept = piece == piece[np.searchsorted(owner, owner)]
    owner, times_s, xy_m, continues = owner[kept], times_s[kept], frames.xy_m[kept], continues[kept]
    last = np.searchsorted(owner, np.arange(len(members.ids)), side="right") - 1
    first_velocity = velocity_mps(members.state.speed_mps, members.state.heading_deg)
    return Tracks(owner, times_s, xy_m, _past_velocity(times_s, xy_m, continues, last, first_velocity))
