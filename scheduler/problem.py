"""What a scheduler is given, what it returns, and what it hears afterwards."""

import copy
import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from scheduler.arrays import Floats, frozen
from scheduler.radio.bands import Point, Radio, require_choice
from scheduler.radio.links import Links
from scheduler.radio.scene import Scene, Site
from scheduler.radio.tangents import RELAY_RULES
from scheduler.radio.time_grid import time_grid


class Problem:
    """One cell in one period, as predicted at its start. Its arrays are read-only.

    From plain arrays, give predicted tracks [vehicle, time, xy] and their times, which rise from 0 to the
    period's end. Integrals are taken on those times as they are; `from_snapshot` picks a fine enough grid.
    """

    def __init__(
        self,
        tracks_m: ArrayLike,
        times_s: ArrayLike,
        *,
        station_m: Point = (0.0, 0.0),
        radio: Radio | None = None,
        height_m: float = 0.0,
        interferers_m: Iterable[Point] = (),
        ids: Iterable[str] | None = None,
        time_s: float = 0.0,
        seed: int = 0,
    ) -> None:
        tracks, times = np.array(tracks_m, dtype=float), np.array(times_s, dtype=float)
        if times.ndim != 1 or len(times) < 2 or times[0] != 0 or not np.all(np.diff(times) > 0):
            raise ValueError("times_s must rise from 0 to the period's end")
        if tracks.shape[1:] != (len(times), 2):
            raise ValueError(f"tracks_m has shape {tracks.shape}, but must be (vehicles, {len(times)}, 2)")
        if not (np.isfinite(tracks).all() and np.isfinite(times).all()):
            raise ValueError("tracks_m and times_s must be finite")
        names = tuple(map(str, range(len(tracks)) if ids is None else ids))
        if len(names) != len(tracks):
            raise ValueError(f"there are {len(names)} ids for {len(tracks)} tracks")
        x_m, y_m = station_m
        site = Site((float(x_m), float(y_m)), height_m, tuple((x, y) for x, y in interferers_m))
        self._links = Links(Scene(tracks, times, radio or Radio(), site))
        self._ids, self._time_s, self._seed = names, time_s, seed

    @classmethod
    def from_snapshot(
        cls,
        position_m: ArrayLike,
        velocity_mps: ArrayLike,
        period_s: float = 8.0,
        *,
        station_m: Point = (0.0, 0.0),
        radio: Radio | None = None,
    ) -> "Problem":
        """Vehicles at positions [vehicle, xy] that keep their velocities [vehicle, xy]."""
        position, velocity = np.array(position_m, dtype=float), np.array(velocity_mps, dtype=float)
        if position.shape[1:] != (2,) or velocity.shape != position.shape:
            raise ValueError("position_m and velocity_mps must both have shape (vehicles, 2)")
        times_s = time_grid(period_s, radio or Radio())
        tracks_m = position[:, None] + velocity[:, None] * times_s[:, None]
        return cls(tracks_m, times_s, station_m=station_m, radio=radio)

    @property
    def ids(self) -> tuple[str, ...]:
        return self._ids

    @property
    def n_vehicles(self) -> int:
        return len(self._ids)

    @property
    def time_s(self) -> float:
        """The traffic's time at the snapshot."""
        return self._time_s

    @property
    def seed(self) -> int:
        """For a scheduler's own draws: fixed by the run's seed, the station and the period."""
        return self._seed

    @property
    def station_m(self) -> Floats:
        return frozen(np.array(self._links.scene.site.station_m))

    @property
    def radio(self) -> Radio:
        return self._links.radio

    @property
    def times_s(self) -> Floats:
        """[time]: seconds since the snapshot, from 0 to the period's end."""
        return frozen(self._links.times_s.view())

    @property
    def tracks_m(self) -> Floats:
        """[vehicle, time, xy], predicted."""
        return frozen(self._links.scene.tracks_m.view())

    @property
    def direct_bits(self) -> Floats:
        """[vehicle], with no relay."""
        return frozen(self._links.direct_bits.view())

    @property
    def v2i_bps(self) -> Floats:
        """[vehicle, time], on one member's share of the V2I band."""
        return frozen(self._links.v2i_bps.view())

    def v2v_bps(self, first: ArrayLike, second: ArrayLike) -> Floats:
        """[..., time] on the whole V2V band, between vehicles given as indices or as index arrays [...]."""
        i, j = (np.arange(self.n_vehicles)[np.asarray(index)] for index in np.broadcast_arrays(first, second))
        return self._links.v2v_bps(i.ravel(), j.ravel()).reshape(*i.shape, len(self.times_s))

    def two_hop_bits(self, n_pairs: int, rule: str | None = None) -> Floats:
        """What the aided vehicle gets [relay, aided] when `n_pairs` pairs share the V2V band.

        The default rule is the run's. The diagonal is zero.
        """
        if operator.index(n_pairs) < 1:
            raise ValueError(f"n_pairs is {n_pairs}, but must be at least 1")
        everyone = np.arange(self.n_vehicles)
        return self._links.two_hop_bits(everyone, everyone, n_pairs, self._rule(rule))

    def schedule_bits(self, pairs: Iterable[Sequence[int]], rule: str | None = None) -> Floats:
        """What each vehicle is predicted to get [vehicle] under these (relay, aided) pairs."""
        schedule = check_schedule(Schedule(pairs), self.n_vehicles)
        return self._links.schedule_bits(schedule.pairs, self._rule(rule))

    def _rule(self, rule: str | None) -> str:
        rule = self.radio.relay if rule is None else rule
        require_choice("rule", rule, RELAY_RULES)
        return rule


def pose(links: Links, ids: Iterable[str], time_s: float, seed: int, private: bool = False) -> Problem:
    """A problem on existing links, sharing what they have worked out, or on a private copy of them."""
    problem = Problem.__new__(Problem)
    problem._links = copy.deepcopy(links) if private else links
    problem._ids, problem._time_s, problem._seed = tuple(ids), time_s, seed
    return problem


def links_of(problem: Problem) -> Links:
    return problem._links


@dataclass(frozen=True, init=False, eq=False)
class Schedule:
    """Disjoint (relay, aided) pairs of vehicle indices. Everyone else is served directly.

    `predicted_bits` [vehicle] is what the scheduler expects. By default, that is this schedule on the
    predicted tracks under the run's relay rule.
    """

    pairs: list[tuple[int, int]]
    predicted_bits: Floats | None

    def __init__(self, pairs: Iterable[Sequence[int]] = (), predicted_bits: ArrayLike | None = None) -> None:
        bits = None if predicted_bits is None else np.array(predicted_bits, dtype=float)
        object.__setattr__(self, "pairs", [_as_pair(pair) for pair in pairs])
        object.__setattr__(self, "predicted_bits", bits)


def _as_pair(pair: Sequence[int]) -> tuple[int, int]:
    try:
        relay, aided = pair
        if not isinstance(relay, bool) and not isinstance(aided, bool):
            return operator.index(relay), operator.index(aided)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"a pair is two integer vehicle indices (relay, aided), not {pair!r}")


def check_schedule(answer: object, n_vehicles: int) -> Schedule:
    """A copy of a scheduler's answer, or a ValueError that says why it is no valid schedule."""
    if not isinstance(answer, Schedule):
        raise ValueError(f"it is a {type(answer).__name__}, not a Schedule(pairs=[(relay, aided), ...])")
    schedule = Schedule(answer.pairs, answer.predicted_bits)
    used: set[int] = set()
    for pair in schedule.pairs:
        for index in pair:
            if not 0 <= index < n_vehicles:
                raise ValueError(f"index {index} in pair {pair} is out of range for {n_vehicles} vehicles")
            if index in used:
                raise ValueError(f"vehicle {index} is used twice, the second time in pair {pair}")
            used.add(index)
    bits = schedule.predicted_bits
    if bits is not None and bits.shape != (n_vehicles,):
        raise ValueError(f"predicted_bits has shape {bits.shape}, but must be ({n_vehicles},)")
    if bits is not None and not np.all((bits >= 0) & (bits < 1e15)):
        raise ValueError("predicted_bits must be finite, not negative, and under 1e15")
    return schedule


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a period delivered [vehicle], for a scheduler's `observe`."""

    ids: tuple[str, ...]
    realized_bits: Floats
    noncoop_bits: Floats
