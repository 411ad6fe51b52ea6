"""What a scheduler is given."""

import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scheduler.arguments import checked_array, checked_bodies
from scheduler.arrays import Flags, Floats, Indices, frozen_copy
from scheduler.links import Links
from scheduler.plan import Plan, check_plan, check_slots, require_shares_in_time
from scheduler.radio.bands import Point, Radio, preset_like, require_choice
from scheduler.radio.delivery import deliver, schedule_bits
from scheduler.radio.path_loss import require_mast
from scheduler.radio.relay_rules import RELAY_RULES
from scheduler.radio.scene import Bodies, Bystanders, Scene, Site
from scheduler.radio.time_grid import time_grid
from scheduler.schedule import Schedule, check_schedule
from scheduler.tangents import two_hop_bits


@dataclass(frozen=True, eq=False)
class Context:
    """All of a problem that is not about its radio links."""

    ids: tuple[str, ...]
    time_s: float = 0.0
    seed: int = 0
    station: int = 0
    demand_bps: float = 0.0
    max_buffer_s: float = 30.0
    buffered_s: Floats | None = None
    is_prediction: bool = False
    """True where the answer will be credited on other tracks than the problem's own."""


class Problem:
    """One cell in one period, as predicted at its start. Its arrays are read-only.

    Parameters
    ----------
    tracks_m : array [vehicle, time, xy]
        Where each member of the cell is expected to be.
    times_s : array [time]
        Rising from 0 to the period's end. Integrals are taken on these times as they are, so they should be
        at most 0.1 s apart. `from_snapshot` picks them for you.
    station_m : (x, y)
        Where the station is.
    radio : Radio
        By default the preset `tr37885`.
    height_m : float
        Of the station, above the vehicles' antennas. By default as in the preset that has the radio's V2I path loss.
    interferers_m : list of (x, y)
        Other stations that send on the same band.
    can_relay : array [vehicle]
        Who is willing to relay. By default everyone.
    size_m, heading_deg : arrays [vehicle, (length, width, height)] and [vehicle]
        For blockage. By default they are cars that face the way of their first move.
    others_tracks_m, others_size_m, others_heading_deg
        The same for vehicles that have no radio, and only block.
    demand_bps, max_buffer_s : float
        The rate of each member's stream, and the seconds of it that a buffer holds. By default there is no stream.
    buffered_s : array [vehicle]
        The seconds of play in each buffer at the snapshot. By default 0.
    ids, time_s, seed, station
        Kept as the attributes of the same names.
    """

    def __init__(
        self,
        tracks_m: ArrayLike,
        times_s: ArrayLike,
        *,
        station_m: Point = (0.0, 0.0),
        radio: Radio | None = None,
        height_m: float | None = None,
        interferers_m: Iterable[Point] = (),
        ids: Iterable[str] | None = None,
        time_s: float = 0.0,
        seed: int = 0,
        station: int = 0,
        can_relay: ArrayLike | None = None,
        size_m: ArrayLike | None = None,
        heading_deg: ArrayLike | None = None,
        others_tracks_m: ArrayLike | None = None,
        others_size_m: ArrayLike | None = None,
        others_heading_deg: ArrayLike | None = None,
        demand_bps: float = 0.0,
        max_buffer_s: float = 30.0,
        buffered_s: ArrayLike | None = None,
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
        here, *others = ((float(x), float(y)) for x, y in (station_m, *interferers_m))
        radio = radio or Radio()
        height_m = preset_like(radio.v2i).height_m if height_m is None else height_m
        require_mast(radio.v2i.path_loss, height_m, "height_m")
        others_m = (
            np.zeros((0, len(times), 2)) if others_tracks_m is None or not np.size(others_tracks_m) else others_tracks_m
        )
        others_m = checked_array("others_tracks_m", others_m, (len(np.asarray(others_m)), len(times), 2))
        scene = Scene(
            tracks,
            times,
            radio,
            Site(here, height_m, tuple(others)),
            bodies=checked_bodies("", tracks, size_m, heading_deg),
            can_relay=None if can_relay is None else checked_array("can_relay", can_relay, (len(tracks),)) != 0,
            bystanders=Bystanders(others_m, checked_bodies("others_", others_m, others_size_m, others_heading_deg)),
        )
        self._links = Links(scene.with_blockage())
        buffered = None if buffered_s is None else checked_array("buffered_s", buffered_s, (len(tracks),))
        if not (0 <= demand_bps < np.inf and 0 < max_buffer_s < np.inf) or (
            buffered is not None and (buffered < 0).any()
        ):
            raise ValueError(
                "demand_bps and buffered_s must not be negative, max_buffer_s must be above 0, and all finite"
            )
        self._context = Context(names, time_s, seed, station, demand_bps, max_buffer_s, buffered)
        self._copies: dict[str, Floats] = {}

    @classmethod
    def from_snapshot(
        cls,
        position_m: ArrayLike,
        velocity_mps: ArrayLike,
        period_s: float = 8.0,
        *,
        station_m: Point = (0.0, 0.0),
        radio: Radio | None = None,
        height_m: float | None = None,
        interferers_m: Iterable[Point] = (),
        **more: Any,
    ) -> "Problem":
        """Vehicles at positions [vehicle, xy] that keep their velocities [vehicle, xy] for `period_s`.

        It takes all the keywords of `Problem`.
        """
        position, velocity = np.array(position_m, dtype=float), np.array(velocity_mps, dtype=float)
        if position.shape[1:] != (2,) or velocity.shape != position.shape:
            raise ValueError("position_m and velocity_mps must both have shape (vehicles, 2)")
        times_s = time_grid(period_s, radio or Radio())
        tracks_m = position[:, None] + velocity[:, None] * times_s[:, None]
        return cls(
            tracks_m, times_s, station_m=station_m, radio=radio, height_m=height_m, interferers_m=interferers_m, **more
        )

    @property
    def ids(self) -> tuple[str, ...]:
        """The members' names, in the order of every [vehicle] axis."""
        return self._context.ids

    @property
    def n_vehicles(self) -> int:
        return len(self._context.ids)

    @property
    def time_s(self) -> float:
        """The traffic's time at the snapshot."""
        return self._context.time_s

    @property
    def seed(self) -> int:
        """For a scheduler's own random draws: fixed by the run's seed, the station and the period."""
        return self._context.seed

    @property
    def station(self) -> int:
        """Which of the scenario's stations this is, from 0."""
        return self._context.station

    @property
    def station_m(self) -> Floats:
        """[xy]"""
        return frozen_copy(np.array(self._links.scene.site.station_m))

    @property
    def height_m(self) -> float:
        """Of the station, above the vehicles' antennas."""
        return self._links.scene.site.height_m

    @property
    def interferers_m(self) -> Floats:
        """[interferer, xy]: all other stations that send on this one's band."""
        return frozen_copy(np.reshape(self._links.scene.site.interferers_m, (-1, 2)))

    @property
    def radio(self) -> Radio:
        return self._links.radio

    @property
    def times_s(self) -> Floats:
        """[time]: seconds since the snapshot, from 0 to the period's end."""
        return self._own_copy("times_s", self._links.times_s)

    @property
    def tracks_m(self) -> Floats:
        """[vehicle, time, xy], predicted."""
        return self._own_copy("tracks_m", self._links.scene.tracks_m)

    @property
    def direct_bits(self) -> Floats:
        """[vehicle]: what each gets over the period with no relay."""
        return self._own_copy("direct_bits", self._links.direct_bits)

    @property
    def v2i_bps(self) -> Floats:
        """[vehicle, time]: the rate from the station, on one member's share of the V2I band."""
        return self._own_copy("v2i_bps", self._links.v2i_bps)

    @property
    def can_relay(self) -> Flags:
        """[vehicle]: who is willing to relay. An answer that makes anyone else a relay is invalid."""
        return frozen_copy(self._links.can_relay)

    @property
    def size_m(self) -> Floats:
        """[vehicle, (length, width, height)]"""
        return frozen_copy(self._links.scene.own_bodies.size_m)

    @property
    def heading_deg(self) -> Floats:
        """[vehicle] at the snapshot, clockwise from north."""
        return frozen_copy(self._links.scene.own_bodies.heading_deg)

    @property
    def others_tracks_m(self) -> Floats:
        """[other, time, xy], predicted: the vehicles in the cell that have no radio."""
        return self._own_copy("others_tracks_m", self._others.tracks_m)

    @property
    def others_size_m(self) -> Floats:
        return frozen_copy(self._others.bodies.size_m)

    @property
    def others_heading_deg(self) -> Floats:
        return frozen_copy(self._others.bodies.heading_deg)

    @property
    def demand_bps(self) -> float:
        """The rate of each member's stream. 0 means that everyone wants as much data as they can get."""
        return self._context.demand_bps

    @property
    def max_buffer_s(self) -> float:
        return self._context.max_buffer_s

    @property
    def buffered_s(self) -> Floats:
        """[vehicle]: the seconds of play in each buffer at the snapshot."""
        buffered_s = self._context.buffered_s
        return frozen_copy(np.zeros(self.n_vehicles) if buffered_s is None else buffered_s)

    @property
    def _others(self) -> Bystanders:
        nobody = np.zeros((0, len(self._links.times_s), 2))
        return self._links.scene.bystanders or Bystanders(nobody, Bodies.cars_on(nobody))

    def v2v_bps(self, first: ArrayLike, second: ArrayLike) -> Floats:
        """The rate [..., time] on the whole V2V band, between vehicles given as indices or index arrays [...]."""
        return self._for_each_pair(self._links.v2v_bps, first, second)

    def v2v_snr_db(self, first: ArrayLike, second: ArrayLike) -> Floats:
        """The signal to noise ratio [..., time] between vehicles given as for `v2v_bps`."""
        return self._for_each_pair(self._links.v2v_snr_db, first, second)

    def v2i_slot_bits(self, slots: int) -> Floats:
        """What the whole V2I band carries [vehicle, slot] in each of that many equal slots."""
        return self._links.v2i_slot_bits(check_slots(slots))

    def v2v_slot_bits(self, slots: int) -> Floats:
        """The same [vehicle, vehicle, slot] for the V2V band, with no interference, and less `pair_setup_s`."""
        return np.moveaxis(self._links.v2v_slot_bits(check_slots(slots)), 0, -1).astype(float, order="C")

    def plan_bits(self, plan: Plan) -> Floats:
        """What each vehicle is predicted to get [vehicle] under a plan."""
        require_shares_in_time(self.radio.allocation)
        return deliver(self._links, check_plan(plan, self.n_vehicles)).bits

    def two_hop_bits(self, n_pairs: int, rule: str | None = None) -> Floats:
        """What the aided vehicle gets [relay, aided] when `n_pairs` pairs share the V2V band.

        `rule` is a relay rule, by default the radio's. The diagonal is zero.
        """
        if operator.index(n_pairs) < 1:
            raise ValueError(f"n_pairs is {n_pairs}, but must be at least 1")
        everyone = np.arange(self.n_vehicles)
        return two_hop_bits(self._links, everyone, everyone, n_pairs, self._rule(rule))

    def schedule_bits(self, pairs: Iterable[Sequence[int]], rule: str | None = None) -> Floats:
        """What each vehicle is predicted to get [vehicle] under these (relay, aided) pairs."""
        schedule = check_schedule(Schedule(pairs), self.n_vehicles)
        return schedule_bits(self._links, schedule.pairs, self._rule(rule))

    def _for_each_pair(
        self, value: Callable[[Indices, Indices], Floats], first: ArrayLike, second: ArrayLike
    ) -> Floats:
        i, j = (np.arange(self.n_vehicles)[np.asarray(index)] for index in np.broadcast_arrays(first, second))
        return value(i.ravel(), j.ravel()).astype(float).reshape(*i.shape, len(self.times_s))

    def _own_copy(self, name: str, shared: Floats) -> Floats:
        if name not in self._copies:
            self._copies[name] = frozen_copy(shared)
        return self._copies[name]

    def _rule(self, rule: str | None) -> str:
        rule = self.radio.relay if rule is None else rule
        require_choice("rule", rule, RELAY_RULES)
        return rule


def check_answer(problem: Problem, answer: object) -> Schedule | Plan:
    """A copy of a scheduler's answer, or a ValueError that says why it is no answer to this problem."""
    if isinstance(answer, Plan):
        require_shares_in_time(problem.radio.allocation)
    checked = (
        check_plan(answer, problem.n_vehicles)
        if isinstance(answer, Plan)
        else check_schedule(answer, problem.n_vehicles)
    )
    for pair in checked.pairs:
        if not problem._links.can_relay[pair[0]]:
            raise ValueError(f"vehicle {pair[0]} in pair {pair} is not willing to relay: see problem.can_relay")
    return checked


def make_problem(links: Links, context: Context) -> Problem:
    """A problem that shares existing links. It hands out only copies, so no scheduler can alter another's view."""
    problem = Problem.__new__(Problem)
    problem._links, problem._context, problem._copies = links, context, {}
    return problem


def links_of(problem: Problem) -> Links:
    return problem._links


def context_of(problem: Problem) -> Context:
    return problem._context
