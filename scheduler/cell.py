"""What a cell's scheduler is given, and how its answer becomes transmissions."""

import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scheduler.arrays import Flags, Floats, Indices, Point, frozen_copy, length
from scheduler.by_hand import demand_by_hand, ids_by_hand, scene_by_hand, straight_tracks
from scheduler.links import Links, Pairs
from scheduler.plan import Plan, check_plan
from scheduler.radio.bands import Radio, require_choice
from scheduler.radio.buildings import Buildings
from scheduler.radio.delivery import deliver
from scheduler.radio.relay_rules import RELAY_RULES
from scheduler.schedule import Schedule, check_schedule
from scheduler.tangents import tangent, two_hop_bits
from scheduler.transmissions import Transmissions, V2IRows, V2VRows, check_slots, require_shares_in_time


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Problem:
    """One cell in one period, as predicted at its start. Its arrays are read-only.

    `Problem(tracks_m, times_s, ...)` makes one by hand. Each attribute down to `deadline_s` is a keyword.
    """

    tracks_m: Floats
    """[vehicle, time, xy]: where each member is expected to be."""
    times_s: Floats
    """[time], rising from 0 to the period's end. Integrals are taken on them, so keep them at most 0.1 s apart."""
    station_m: Floats
    radio: Radio
    """By default the preset `tr37885`."""
    height_m: float
    """Of the station, above the vehicles' antennas. By default as in the preset with the radio's V2I path loss."""
    interferers_m: Floats
    """[interferer, xy]: all other stations that send on this one's band."""
    ids: tuple[str, ...]
    """The members' names, in the order of every [vehicle] axis."""
    time_s: float
    """The traffic's time at the snapshot."""
    seed: int
    """For a scheduler's own random draws: fixed by the run's seed, the station and the period."""
    station: int
    """Which of the scenario's stations this is, from 0."""
    can_relay: Flags
    """[vehicle]: who is willing to relay, by default everyone. Making anyone else a relay is an error."""
    size_m: Floats
    """[vehicle, (length, width, height)], by default a car's."""
    heading_deg: Floats
    """[vehicle] at the snapshot, clockwise from north. By default the way of each one's first move."""
    others_tracks_m: Floats
    """This and the next two are for the vehicles in the cell that have no radio, and only block."""
    others_size_m: Floats
    others_heading_deg: Floats
    buildings: Buildings | None
    demand_bps: float
    """The rate of each member's stream. 0 means that there is none."""
    max_buffer_s: float
    buffered_s: Floats
    """[vehicle]: the seconds of play in each buffer at the snapshot. By default 0."""
    download_bits: Floats
    """[vehicle]: what is left of each download. By default 0."""
    deadline_s: Floats
    """[vehicle]: the seconds that are left for it. By default infinite."""
    n_vehicles: int
    links: Links
    """For the built-in searches. It is shared with the other schedulers, and is not public."""
    is_prediction: bool
    """True where the answer will be credited on other tracks than the problem's own."""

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
        buildings: Buildings | None = None,
        demand_bps: float = 0.0,
        max_buffer_s: float = 30.0,
        buffered_s: ArrayLike | None = None,
        download_bits: ArrayLike = 0.0,
        deadline_s: ArrayLike = np.inf,
    ) -> None:
        bodies = {"": (tracks_m, size_m, heading_deg), "others_": (others_tracks_m, others_size_m, others_heading_deg)}
        scene = scene_by_hand(
            bodies, times_s, [station_m], interferers_m, radio, height_m, np.inf, can_relay, buildings
        )
        n = scene.n_vehicles
        facts = demand_by_hand(
            n, demand_bps, max_buffer_s, 0.0 if buffered_s is None else buffered_s, download_bits, deadline_s
        )
        self._view(Links(scene, 0), ids=ids_by_hand(ids, n), time_s=time_s, seed=seed, station=station, **facts)

    @classmethod
    def from_snapshot(
        cls, position_m: ArrayLike, velocity_mps: ArrayLike, period_s: float = 8.0, **more: Any
    ) -> "Problem":
        """Vehicles at positions [vehicle, xy] that keep their velocities [vehicle, xy] for `period_s`.

        It takes all the keywords of `Problem`.
        """
        return cls(*straight_tracks(position_m, velocity_mps, period_s), **more)

    @classmethod
    def of(cls, links: Links, **facts: Any) -> "Problem":
        """A view of existing links. It hands out only copies, so no scheduler can alter what another sees."""
        problem = cls.__new__(cls)
        problem._view(links, station=links.station, **facts)
        return problem

    def _view(self, links: Links, **facts: Any) -> None:
        scene, stations = links.scene, links.scene.stations
        others = scene.n_vehicles + np.flatnonzero(scene.station_of[scene.n_vehicles :] == links.station)
        facts |= {"times_s": scene.times_s, "station_m": links.station_m, "can_relay": links.can_relay}
        facts["interferers_m"] = stations.all_m[stations.interfering_with(np.array([links.station]))[0]]
        for name in ("tracks_m", "size_m", "heading_deg"):
            facts |= {name: getattr(scene, name)[links.members], f"others_{name}": getattr(scene, name)[others]}
        vars(self).update(links=links, radio=scene.radio, height_m=stations.height_m, n_vehicles=links.n_vehicles)
        vars(self).update(is_prediction=False, buildings=scene.buildings)
        vars(self).update(
            {name: frozen_copy(one) if isinstance(one, np.ndarray) else one for name, one in facts.items()}
        )

    @cached_property
    def direct_bits(self) -> Floats:
        """[vehicle]: what each gets over the period with no relay."""
        return frozen_copy(self.links.direct_bits)

    @cached_property
    def v2i_bps(self) -> Floats:
        """[vehicle, time]: the rate from the station, on one member's share of the V2I band."""
        band_bps = self.radio.v2i.bps(self.links.scene.serving_sinr_db[self.links.members])
        return frozen_copy(band_bps * self.radio.v2i_share(self.n_vehicles))

    def v2v_bps(self, first: ArrayLike, second: ArrayLike) -> Floats:
        """The rate [..., time] on the whole V2V band, between vehicles given as indices or index arrays [...]."""
        return self.radio.v2v.bps(self.v2v_snr_db(first, second))

    def v2v_snr_db(self, first: ArrayLike, second: ArrayLike) -> Floats:
        """The signal to noise ratio [..., time] between vehicles given as for `v2v_bps`."""
        i, j = (np.arange(self.n_vehicles)[np.asarray(index)] for index in np.broadcast_arrays(first, second))
        return self.links.v2v_snr_db(i.ravel(), j.ravel()).astype(float).reshape(*i.shape, len(self.times_s))

    def v2i_slot_bits(self, slots: int) -> Floats:
        """What the whole V2I band carries [vehicle, slot] in each of that many equal slots."""
        return self.links.v2i_slot_bits(check_slots(slots))

    def v2v_slot_bits(self, slots: int) -> Floats:
        """The same [vehicle, vehicle, slot] for the V2V band, with no interference, and less `pair_setup_s`."""
        return np.moveaxis(self.links.v2v_slot_bits(check_slots(slots)), 0, -1).astype(float, order="C")

    def plan_bits(self, plan: Plan) -> Floats:
        """What each vehicle is predicted to get [vehicle] under a plan."""
        require_shares_in_time(self.radio.allocation)
        sent = as_transmissions(self.links, check_plan(plan, self.n_vehicles))
        return deliver(self.links.scene, sent).bits[self.links.members]

    def two_hop_bits(self, n_pairs: int, rule: str | None = None) -> Floats:
        """What the aided vehicle gets [relay, aided] when `n_pairs` pairs share the V2V band.

        `rule` is a relay rule, by default the radio's. The diagonal is zero.
        """
        if operator.index(n_pairs) < 1:
            raise ValueError(f"n_pairs is {n_pairs}, but must be at least 1")
        everyone = np.arange(self.n_vehicles)
        return two_hop_bits(self.links, everyone, everyone, n_pairs, self._rule(rule))

    def schedule_bits(self, pairs: Iterable[Sequence[int]], rule: str | None = None) -> Floats:
        """What each vehicle is predicted to get [vehicle] under these (relay, aided) pairs."""
        return schedule_bits(self.links, check_schedule(Schedule(pairs), self.n_vehicles).pairs, self._rule(rule))

    def _rule(self, rule: str | None) -> str:
        rule = self.radio.relay if rule is None else rule
        require_choice("rule", rule, RELAY_RULES)
        return rule


def check_answer(links: Links, answer: object) -> Schedule | Plan:
    """A copy of a scheduler's answer, or a ValueError that says why it is no answer for this cell."""
    checked: Schedule | Plan
    if isinstance(answer, Plan):
        require_shares_in_time(links.radio.allocation)
        checked = check_plan(answer, links.n_vehicles)
    else:
        checked = check_schedule(answer, links.n_vehicles)
    for pair in checked.pairs:
        if not links.can_relay[pair[0]]:
            raise ValueError(f"vehicle {pair[0]} in pair {pair} is not willing to relay: see problem.can_relay")
    return checked


def schedule_bits(links: Links, pairs: Pairs, rule: str) -> Floats:
    """What each member gets [vehicle] under a schedule."""
    bits, (relay, aided) = links.direct_bits.copy(), np.array(pairs, dtype=np.intp).reshape(-1, 2).T
    fixed, slope = tangent(links, relay, aided, len(pairs), rule)
    bits[aided] = fixed + links.radio.v2v_share(len(pairs)) * slope
    return bits


def as_transmissions(links: Links, answer: Schedule | Plan) -> Transmissions:
    """A valid answer as rows of the whole scene.

    Its pairs or groups lie side by side in the V2V band, the one with the aided vehicle nearest to the station first.
    """
    relay, aided = np.array(answer.pairs, dtype=np.intp).reshape(-1, 2).T
    everyone: Indices = np.arange(links.n_vehicles)
    if isinstance(answer, Plan):
        v2i_share, forward_share = np.concatenate([answer.direct_share, answer.fetch_share]), answer.forward_share
        group = np.repeat(np.arange(len(answer.groups)), list(map(len, answer.groups)))
        pair = np.array([at for members in answer.groups for at in members], dtype=np.intp)
    else:  # One slot, in which each member and each pair has an equal share.
        v2i_share = np.full((links.n_vehicles + len(relay), 1), links.radio.v2i_share(links.n_vehicles))
        v2i_share[aided] = 0.0
        forward_share, group = np.full((len(relay), 1), links.radio.v2v_share(len(relay))), np.arange(len(relay))
        pair = group
    nearest_m = np.full(len(forward_share), np.inf)
    np.minimum.at(nearest_m, group, length(links.tracks_m[aided[pair], 0] - links.station_m))
    order, offset = np.argsort(nearest_m, kind="stable"), np.empty(forward_share.shape)
    offset[order] = np.cumsum(forward_share[order], axis=0) - forward_share[order]
    receiver, owner = (links.members[np.append(everyone, end)] for end in (relay, aided))
    row, slot = np.nonzero(v2i_share)
    v2i = V2IRows(
        slot=slot, station=links.station, receiver=receiver[row], owner=owner[row], share=v2i_share[row, slot]
    )
    # A schedule's pair counts even where whole blocks leave it no share.
    row, slot = np.nonzero((forward_share[group] > 0) | isinstance(answer, Schedule))
    ends, place = links.n_vehicles + pair[row], (group[row], slot)
    v2v = V2VRows(slot=slot, relay=receiver[ends], owner=owner[ends], share=forward_share[place], offset=offset[place])
    return Transmissions(slots=v2i_share.shape[1], v2i=v2i, v2v=v2v)
