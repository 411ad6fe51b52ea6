"""What a cell's scheduler is given, and how its answer becomes transmissions."""

import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scheduler import by_hand
from scheduler.arrays import Flags, Floats, Indices, Point, frozen_copy, length, set_read_only
from scheduler.demand import Demand
from scheduler.links import Links, Pairs
from scheduler.plan import Plan, check_plan
from scheduler.radio.bands import Radio, require_choice
from scheduler.radio.buildings import Buildings
from scheduler.radio.delivery import deliver
from scheduler.radio.link_rates import member_sinr_db
from scheduler.radio.path_loss import ANTENNA_HEIGHT_M
from scheduler.radio.relay_rules import RELAY_RULES
from scheduler.radio.stations import Stations
from scheduler.schedule import Schedule, check_schedule
from scheduler.tangents import tangent, two_hop_bits
from scheduler.ties import SAME_PLACE_M, tie_levels
from scheduler.transmissions import Transmissions, V2IRows, V2VRows, check_slots, require_shares_in_time


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Problem:
    """One cell in one period, as predicted at its start: what a cell's scheduler is given.

    The scheduler returns a `Schedule` or a `Plan`. Vehicles are indices from 0, and all arrays are read-only.
    `Problem(tracks_m, times_s, ...)` makes one by hand, with no SUMO. Each parameter is also an attribute.

    Parameters
    ----------
    tracks_m : array [vehicle, time, xy]
        Where each member is expected to be.
    times_s : array [time]
        Rising from 0 to the period's end. Integrals are taken on them, so keep them at most 0.1 s apart.
    station_m : array [xy]
    radio : Radio
        By default the preset `tr37885`. In a run, its V2I band has this station's own power, carrier and blocks.
    height_m : float
        Of the station, above the vehicles' antennas. By default as in the preset with the radio's V2I path loss.
    interferers_m : array [interferer, xy]
        All other stations that send on this one's band.
    ids : tuple of str
        The members' names, in the order of every [vehicle] axis.
    time_s : float
        The traffic's time at the snapshot.
    seed : int
        For a scheduler's own random draws: fixed by the run's seed, the station and the period.
    station : int
        Which of the scenario's stations this is, from 0.
    stations : Stations
        The whole table, of which `station` is a row. Given by hand, it replaces `station_m`, `height_m` and
        `interferers_m`.
    can_relay : array of bool [vehicle]
        Who is willing to relay, by default everyone. Making anyone else a relay is an error.
    size_m : array [vehicle, (length, width, height)]
        By default a car's.
    heading_deg : array [vehicle]
        At the snapshot, clockwise from north. By default the way of each one's first move.
    others_tracks_m, others_size_m, others_heading_deg : array
        The same for the vehicles in the cell that have no radio, and only block.
    buildings : Buildings or None
    demand_bps : float
        The rate of each member's stream. 0 means that there is none.
    max_buffer_s : float
        The seconds of play that a buffer holds.
    buffered_s : array [vehicle]
        The seconds of play in each buffer at the snapshot. By default 0.
    download_bits : array [vehicle]
        What is left of each download. By default 0.
    deadline_s : array [vehicle]
        The seconds that are left for it. By default infinite.

    Attributes
    ----------
    n_vehicles : int
    demand : Demand
        What each member wants, as arrays [vehicle]. Where members differ, `demand_bps` and `max_buffer_s` are errors.
    is_prediction : bool
        True where the answer will be credited on other tracks than the problem's own.

    References
    ----------
    "Mobile Service-Based Cooperative Scheduling for High-Mobility Vehicular Networks", arXiv 1511.07570.
    """

    tracks_m: Floats
    times_s: Floats
    station_m: Floats
    radio: Radio
    height_m: float
    interferers_m: Floats
    ids: tuple[str, ...]
    time_s: float
    seed: int
    station: int
    stations: Stations
    can_relay: Flags
    size_m: Floats
    heading_deg: Floats
    others_tracks_m: Floats
    others_size_m: Floats
    others_heading_deg: Floats
    buildings: Buildings | None
    demand: Demand
    buffered_s: Floats
    download_bits: Floats
    deadline_s: Floats
    n_vehicles: int
    is_prediction: bool
    links: Links
    """For the built-in searches. It is shared with the other schedulers, and is not public."""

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
        stations: Stations | None = None,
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
        times = by_hand.times_by_hand(times_s)
        members = by_hand.bodies_by_hand(len(times), tracks_m, size_m, heading_deg)
        others = by_hand.bodies_by_hand(len(times), others_tracks_m, others_size_m, others_heading_deg, "others_")
        channel = by_hand.channel_by_hand(
            radio=radio,
            stations=stations,
            stations_m=[station_m],
            interferers_m=interferers_m,
            height_m=height_m,
            radius_m=np.inf,
            shared_band=True,
            buildings=buildings,
        )
        row = 0 if stations is None else station
        if not 0 <= row < channel.stations.n_serving:
            raise ValueError(f"station is {station}, but must be one of the {channel.stations.n_serving} that serve")
        scene = by_hand.scene_by_hand(channel, times, members, can_relay, others, station=row)
        by_hand.check_stream(demand_bps, max_buffer_s)
        if buffered_s is None:
            buffered_s = 0.0
        progress = by_hand.progress_by_hand(scene.n_vehicles, buffered_s, download_bits, deadline_s)
        self._show(Links(scene, row))
        set_read_only(
            self,
            ids=by_hand.ids_by_hand(ids, scene.n_vehicles),
            time_s=time_s,
            seed=seed,
            station=station,
            demand=by_hand.demand_by_hand(demand_bps, max_buffer_s, progress),
            **progress._asdict(),
        )

    @classmethod
    def from_snapshot(
        cls, position_m: ArrayLike, velocity_mps: ArrayLike, period_s: float = 8.0, **more: Any
    ) -> "Problem":
        """A problem whose vehicles keep their velocities.

        Parameters
        ----------
        position_m, velocity_mps : array [vehicle, xy]
            At the snapshot.
        period_s : float
        **more
            Any keywords of `Problem`.
        """
        tracks_m, times_s = by_hand.straight_tracks(position_m, velocity_mps, period_s)
        return cls(tracks_m, times_s, **more)

    @classmethod
    def of(cls, links: Links, **attributes: Any) -> "Problem":
        """A view of existing links. The keywords are the attributes that links do not know, such as `ids`."""
        problem = cls.__new__(cls)
        problem._show(links)
        set_read_only(problem, **attributes)
        return problem

    def _show(self, links: Links) -> None:
        """Take from the links all that they know. These are copies, so no scheduler can alter what another sees."""
        scene = links.scene
        stations = scene.stations
        interferes = stations.interfering_with(np.array([links.station]))[0] > 0
        others = scene.n_vehicles + np.flatnonzero(scene.station_of[scene.n_vehicles :] == links.station)
        set_read_only(
            self,
            links=links,
            n_vehicles=links.n_vehicles,
            times_s=scene.times_s,
            radio=links.radio,
            buildings=scene.channel.surroundings.buildings,
            station=links.station,
            stations=stations,
            station_m=links.station_m,
            height_m=round(float(stations.height_m[links.station]) - ANTENNA_HEIGHT_M, 9),
            interferers_m=stations.xy_m[interferes],
            can_relay=links.can_relay,
            tracks_m=scene.tracks_m[links.members],
            size_m=scene.size_m[links.members],
            heading_deg=scene.heading_deg[links.members],
            others_tracks_m=scene.tracks_m[others],
            others_size_m=scene.size_m[others],
            others_heading_deg=scene.heading_deg[others],
            is_prediction=False,
        )

    @cached_property
    def demand_bps(self) -> float:
        """The rate of every member's stream. 0 means that there is none."""
        return self.demand.common("rate_bps")

    @cached_property
    def max_buffer_s(self) -> float:
        """The seconds of play that every member's buffer holds."""
        return self.demand.common("max_buffer_s")

    @cached_property
    def direct_bits(self) -> Floats:
        """[vehicle]: what each gets over the period with no relay."""
        return frozen_copy(self.links.direct_bits)

    @cached_property
    def v2i_bps(self) -> Floats:
        """[vehicle, time]: the rate of its link with the station, on one member's share of the V2I band."""
        scene = self.links.scene
        members = self.links.members
        share = self.radio.v2i_share(self.n_vehicles)
        band_bps = scene.channel.v2i_bps(scene.station_of[members], member_sinr_db(scene, members, share))
        return frozen_copy(band_bps * share)

    def v2v_bps(self, first: ArrayLike, second: ArrayLike) -> Floats:
        """The rate [..., time] on the whole V2V band, between vehicles given as indices or index arrays [...]."""
        return self.radio.v2v.bps(self.v2v_snr_db(first, second))

    def v2v_snr_db(self, first: ArrayLike, second: ArrayLike) -> Floats:
        """The signal to noise ratio [..., time] between vehicles given as for `v2v_bps`."""
        everyone = np.arange(self.n_vehicles)
        senders, receivers = np.broadcast_arrays(everyone[np.asarray(first)], everyone[np.asarray(second)])
        snr_db = self.links.v2v_snr_db(senders.ravel(), receivers.ravel())
        return snr_db.astype(float).reshape(*senders.shape, len(self.times_s))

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
        return deliver(self.links.scene, sent, cells_apart=True).bits[self.links.members]

    def two_hop_bits(self, n_pairs: int, rule: str | None = None) -> Floats:
        """What each vehicle would get through each relay: the paper's mobile service, eq. (16), under "bound".

        Parameters
        ----------
        n_pairs : int
            How many pairs share the V2V band.
        rule : str, optional
            A relay rule, by default the radio's.

        Returns
        -------
        array [relay, aided]
            In bits over the period. The diagonal is zero.
        """
        if operator.index(n_pairs) < 1:
            raise ValueError(f"n_pairs is {n_pairs}, but must be at least 1")
        everyone = np.arange(self.n_vehicles)
        return two_hop_bits(self.links, everyone, everyone, n_pairs, self._rule(rule))

    def schedule_bits(self, pairs: Iterable[Sequence[int]], rule: str | None = None) -> Floats:
        """What each vehicle is predicted to get [vehicle] under these (relay, aided) pairs, and a relay rule."""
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
    """What each member gets [vehicle] under a schedule's (relay, aided) pairs and a relay rule."""
    relay, aided = _ends_of(pairs)
    fixed, slope = tangent(links, relay, aided, len(pairs), rule)
    bits = links.direct_bits.copy()
    bits[relay] = links.relay_bits[relay]
    bits[aided] = fixed + links.radio.v2v_share(len(pairs)) * slope
    return bits


def as_transmissions(links: Links, answer: Schedule | Plan) -> Transmissions:
    """A cell's valid answer as rows of the whole scene."""
    plan = answer if isinstance(answer, Plan) else _as_plan(links, answer)
    return Transmissions(
        slots=plan.direct_share.shape[1],
        v2i=_v2i_rows(links, plan),
        # A schedule's pair counts even where whole blocks leave it no share.
        v2v=_v2v_rows(links, plan, keep_unused=isinstance(answer, Schedule)),
    )


def _ends_of(pairs: Pairs) -> tuple[Indices, Indices]:
    ends = np.array(pairs, dtype=np.intp).reshape(-1, 2)
    return ends[:, 0], ends[:, 1]


def _as_plan(links: Links, schedule: Schedule) -> Plan:
    """One slot, in which each member and each pair has an equal share. An aided vehicle's goes to its relay."""
    n_pairs = len(schedule.pairs)
    _, aided = _ends_of(schedule.pairs)
    v2i_share = links.radio.v2i_share(links.n_vehicles)
    direct_share = np.full((links.n_vehicles, 1), v2i_share)
    direct_share[aided] = 0.0
    return Plan(
        direct_share=direct_share,
        pairs=schedule.pairs,
        fetch_share=np.full((n_pairs, 1), v2i_share),
        forward_share=np.full((n_pairs, 1), links.radio.v2v_share(n_pairs)),
    )


def _v2i_rows(links: Links, plan: Plan) -> V2IRows:
    relay, aided = _ends_of(plan.pairs)
    receiver = np.append(links.members, links.members[relay])
    owner = np.append(links.members, links.members[aided])
    share = np.concatenate([plan.direct_share, plan.fetch_share])
    row, slot = np.nonzero(share)
    return V2IRows(slot=slot, station=links.station, receiver=receiver[row], owner=owner[row], share=share[row, slot])


def _v2v_rows(links: Links, plan: Plan, keep_unused: bool) -> V2VRows:
    """The groups lie side by side in the band, the one with the aided vehicle nearest to the station first."""
    relay, aided = _ends_of(plan.pairs)
    # A link is one pair in one group.
    group_of_link = np.repeat(np.arange(len(plan.groups)), [len(group) for group in plan.groups])
    pair_of_link = np.array([pair for group in plan.groups for pair in group], dtype=np.intp)

    nearest_m = np.full(len(plan.groups), np.finfo(float).max)
    np.minimum.at(nearest_m, group_of_link, length(links.tracks_m[aided[pair_of_link], 0] - links.station_m))
    order = np.argsort(tie_levels(nearest_m, SAME_PLACE_M), kind="stable")
    offset = np.empty(plan.forward_share.shape)
    offset[order] = np.cumsum(plan.forward_share[order], axis=0) - plan.forward_share[order]

    link, slot = np.nonzero((plan.forward_share[group_of_link] > 0) | keep_unused)
    pair = pair_of_link[link]
    group = group_of_link[link]
    return V2VRows(
        slot=slot,
        relay=links.members[relay[pair]],
        owner=links.members[aided[pair]],
        share=plan.forward_share[group, slot],
        offset=offset[group, slot],
    )
