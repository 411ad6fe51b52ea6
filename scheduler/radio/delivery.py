"""What transmissions deliver in a scene. All crediting is this code."""

from typing import NamedTuple

import numpy as np

from scheduler.arrays import Flags, Floats, Indices, frozen, row_sums, sums
from scheduler.radio.handover import Connections, hand_over
from scheduler.radio.link_rates import v2i_rates, v2v_step_bps
from scheduler.radio.relay_rules import RELAY_RULES
from scheduler.radio.scene import Scene
from scheduler.radio.stations import OUTSIDE
from scheduler.radio.uplink_sinr import equal_rows
from scheduler.radio.waiting import Waiting, relay_waiting
from scheduler.transmissions import Transmissions, V2IRows, V2VRows, in_one_slot_if_steady


class Cargo(NamedTuple):
    """What relays hold for their owners: fetched and not yet handed over, or taken and not yet uploaded. All [pair]."""

    relay: Indices = frozen(np.zeros(0, np.intp))
    owner: Indices = frozen(np.zeros(0, np.intp))
    bits: Floats = frozen(np.zeros(0))

    def take(self, pairs: Flags) -> "Cargo":
        """The cargo of some of the pairs."""
        return Cargo(self.relay[pairs], self.owner[pairs], self.bits[pairs])


class Flow(NamedTuple):
    """What some slots have delivered, and the state of the pairs after them.

    Attributes
    ----------
    times_s : array [time]
    step_bits : array [vehicle, step]
        What arrives between one time and the next.
    cargo : Cargo
        At the end, for every pair that has had any row or cargo in this period.
    pair_bits : array [pair]
        What each of those has delivered in this period.
    linked_s : array [pair]
        For how long its V2V link has been up at the end.
    connections : Connections
        At the end.
    interference : array [station], or None
        In the uplink, the mean at each station during the last slot, in units of the noise with its rise.
    """

    times_s: Floats
    step_bits: Floats
    cargo: Cargo
    pair_bits: Floats
    linked_s: Floats
    connections: Connections
    interference: Floats | None = None

    @property
    def bits(self) -> Floats:
        """What each vehicle gets [vehicle] in all."""
        return np.asarray(self.step_bits.sum(axis=1)).clip(min=0.0)

    def handed_over(self, relay: Indices, owner: Indices) -> Floats:
        """`pair_bits` for any pairs [pair], which must be sorted by relay and then by owner."""
        n_vehicles = len(self.step_bits)
        asked = relay * n_vehicles + owner
        known = self.cargo.relay * n_vehicles + self.cargo.owner
        is_asked = np.isin(known, asked)
        return sums(np.searchsorted(asked, known[is_asked]), self.pair_bits[is_asked], len(asked))


_NO_CARGO = Cargo()


def deliver(
    scene: Scene,
    sent: Transmissions,
    before: Cargo | Flow = _NO_CARGO,
    *,
    connections: Connections | None = None,
    waiting: Waiting | None = None,
    slot: int | None = None,
    rule: str | None = None,
    cells_apart: bool = False,
) -> Flow:
    """Credit valid transmissions.

    Parameters
    ----------
    scene : Scene
        The tracks and the channel on which they are sent.
    sent : Transmissions
    before : Cargo or Flow
        The cargo at the period's start, or with `slot` the flow of the slot before.
    connections : Connections, optional
        At the period's start. By default no station has sent to anyone yet.
    waiting : Waiting, optional
        At the start of the slots. It limits what relays can take in the uplink. By default there is no limit.
    slot : int, optional
        Credit only this slot. All rows must then be in it.
    rule : str, optional
        A relay rule, by default the radio's.
    cells_apart : bool
        If true, no cell knows the others' rows: V2V rows of different cells do not interfere, and the uplink's
        interference is that of equal shares.
    """
    if slot is None:
        sent = in_one_slot_if_steady(sent)
        slots = range(sent.slots)
    else:
        slots = range(slot, slot + 1)
    scene = scene.for_slots(sent.slots)
    samples = slot_samples(scene, sent.slots)
    if isinstance(before, Flow):
        connections = before.connections
    elif connections is None:
        connections = Connections.none(scene.n_vehicles)
    ready_s, connections = hand_over(connections, sent.v2i, scene.times_s[samples[:, 0]], scene.radio.handover_s)

    direct, direct_from_s, is_orphaned = _direct_rows(scene, sent.v2i, ready_s, samples)
    is_relayed = sent.v2i.receiver != sent.v2i.owner
    relayed = sent.v2i.take(is_relayed)
    on_air_from_s = np.append(np.where(is_orphaned, direct_from_s, -np.inf), np.full(len(relayed), -np.inf))
    rates = v2i_rates(scene, V2IRows.joined([direct, relayed]), on_air_from_s, samples, slots, cells_apart)
    direct_bps, relayed_bps = np.split(rates.step_bps, [len(direct)])
    step_bits = _direct_bits(scene, direct, direct_bps, direct_from_s, samples, slots)

    pairs = _Pairs(
        scene,
        samples,
        v2i=relayed,
        v2i_bps=_after_handover(scene, relayed_bps, ready_s[is_relayed], samples[relayed.slot]),
        v2v=sent.v2v,
        v2v_bps=v2v_step_bps(scene, sent.v2v, samples, cells_apart),
        before=before,
        waiting=waiting,
        rule=rule or scene.radio.relay,
    )
    if len(pairs.owner):
        for place, one_slot in enumerate(slots):
            owner, delivered_bits = pairs.step(one_slot, direct_bits=step_bits[:, place])
            np.add.at(step_bits[:, place], owner, delivered_bits)

    times_s = scene.times_s[samples[slots[0], 0] : samples[slots[-1], -1] + 1]
    both_are_there = pairs.ends_s >= times_s[-1]
    return Flow(
        times_s=times_s,
        step_bits=step_bits.reshape(scene.n_vehicles, len(times_s) - 1),
        cargo=Cargo(pairs.relay, pairs.owner, np.where(both_are_there, pairs.cargo_bits, 0.0)),
        pair_bits=pairs.handed_over_bits,
        linked_s=pairs.linked_s,
        connections=connections,
        interference=rates.interference,
    )


class _Pairs:
    """Every pair of a relay and an owner that has cargo or a row, taken through the slots. Arrays are [pair]."""

    def __init__(
        self,
        scene: Scene,
        samples: Indices,
        *,
        v2i: V2IRows,
        v2i_bps: Floats,
        v2v: V2VRows,
        v2v_bps: Floats,
        before: Cargo | Flow,
        waiting: Waiting | None,
        rule: str,
    ) -> None:
        self._scene = scene
        self._samples = samples
        self._v2i = v2i
        self._v2i_bps = v2i_bps
        self._v2v = v2v
        self._v2v_bps = v2v_bps
        self._rule = rule

        # One integer stands for each pair.
        n_vehicles = max(scene.n_vehicles, 1)
        cargo = before.cargo if isinstance(before, Flow) else before
        cargo_codes = cargo.relay * n_vehicles + cargo.owner
        v2i_codes = v2i.receiver * n_vehicles + v2i.owner
        v2v_codes = v2v.relay * n_vehicles + v2v.owner
        codes = np.unique(np.concatenate([cargo_codes, v2i_codes, v2v_codes]))
        self._pair_of_v2i = np.searchsorted(codes, v2i_codes)
        self._pair_of_v2v = np.searchsorted(codes, v2v_codes)
        self.relay, self.owner = np.divmod(codes, n_vehicles)
        self.ends_s = np.minimum(scene.ends_s[self.relay], scene.ends_s[self.owner])

        known = np.searchsorted(codes, cargo_codes)
        self.cargo_bits = np.zeros(len(codes))
        self.cargo_bits[known] = cargo.bits
        self.handed_over_bits = np.zeros(len(codes))
        self.linked_s = np.zeros(len(codes))
        if isinstance(before, Flow):
            self.handed_over_bits[known] = before.pair_bits
            self.linked_s[known] = before.linked_s

        self._owners, self._owner_of_pair = np.unique(self.owner, return_inverse=True)
        self._waiting = None
        """Of `_owners`, if it can limit what their relays take."""
        if waiting is not None and np.isfinite(waiting.upload_bits[self._owners]).any():
            self._waiting = waiting.take(self._owners)

    def step(self, slot: int, direct_bits: Floats) -> tuple[Indices, Floats]:
        """Go through one slot, in which the vehicles' own rows carry `direct_bits` [vehicle, step].

        Returns the owners of the pairs that are busy in it, and their bits [pair, step].
        """
        scene = self._scene
        samples = self._samples[slot][None]
        start_s = scene.times_s[samples[0, 0]]
        end_s = scene.times_s[samples[0, -1]]
        is_v2i_now = self._v2i.slot == slot
        is_v2v_now = self._v2v.slot == slot
        on_v2i = self._pair_of_v2i[is_v2i_now]
        on_v2v = self._pair_of_v2v[is_v2v_now]
        busy = np.union1d(on_v2i, on_v2v)
        is_limited = scene.radio.is_uplink and self._waiting is not None
        if is_limited:  # Live data grows old in an idle relay too.
            busy = np.arange(len(self.owner))

        set_up_at_s = start_s + scene.radio.pair_setup_s - self.linked_s[busy]
        v2v_s = scene.up_s(set_up_at_s, self.ends_s[busy], samples)
        if self._rule == "unbuffered":  # What cannot go on at once is lost.
            v2i_s = v2v_s
        elif self._rule == "bound":  # The paper counts all that the relay's own link carries.
            v2i_s = scene.up_s(0.0, scene.ends_s[self.relay[busy]], samples)
        else:
            v2i_s = scene.up_s(0.0, self.ends_s[busy], samples)
        v2i_bits = row_sums(np.searchsorted(busy, on_v2i), self._v2i_bps[is_v2i_now], len(busy)) * v2i_s
        v2v_bits = row_sums(np.searchsorted(busy, on_v2v), self._v2v_bps[is_v2v_now], len(busy)) * v2v_s

        if is_limited:
            delivered_bits, cargo_bits = self._relay_what_waits(v2v_bits, v2i_bits, direct_bits, samples)
        else:
            hops = (v2v_bits, v2i_bits) if scene.radio.is_uplink else (v2i_bits, v2v_bits)
            delivered_bits, cargo_bits = RELAY_RULES[self._rule](*hops, self.cargo_bits[busy])
        self.cargo_bits[busy] = cargo_bits
        self.handed_over_bits[busy] += delivered_bits.sum(axis=1)
        is_linked = np.zeros(len(self.linked_s), dtype=bool)
        is_linked[on_v2v] = True
        self.linked_s = np.where(is_linked, self.linked_s + end_s - start_s, 0.0)
        return self.owner[busy], delivered_bits

    def _relay_what_waits(
        self, v2v_bits: Floats, v2i_bits: Floats, direct_bits: Floats, samples: Indices
    ) -> tuple[Floats, Floats]:
        """As a relay rule for all pairs, but with no more to relay than the owners have waiting."""
        assert self._waiting is not None
        scene = self._scene
        if self._rule == "unbuffered":
            v2v_bits = np.minimum(v2v_bits, v2i_bits)
        relayed = relay_waiting(
            self._waiting,
            owner=self._owner_of_pair,
            cargo_bits=self.cargo_bits,
            v2v_bits=v2v_bits,
            v2i_bits=v2i_bits,
            direct_bits=direct_bits[self._owners],
            present_s=scene.up_s(0.0, scene.ends_s[self._owners], samples),
        )
        self._waiting = relayed.waiting
        # An owner keeps a copy, so what a relay drives off with can be given to another.
        both_are_there = self.ends_s >= scene.times_s[samples[0, -1]]
        return relayed.step_bits, np.where(both_are_there, relayed.cargo_bits, 0.0)


def _after_handover(scene: Scene, step_bps: Floats, ready_s: Floats, samples: Indices) -> Floats:
    """The rates [row, step] at `samples` [row, time], which a handover cuts for a part of a step or for all of it."""
    is_waiting = ready_s > scene.times_s[samples[:, 0]]
    waiting_samples = samples[is_waiting]
    ready_for_s = scene.up_s(ready_s[is_waiting], np.full(len(waiting_samples), np.inf), waiting_samples)
    step_bps = step_bps.copy()
    step_bps[is_waiting] *= ready_for_s / np.diff(scene.times_s[waiting_samples], axis=1)
    return step_bps


def _direct_rows(scene: Scene, rows: V2IRows, ready_s: Floats, samples: Indices) -> tuple[V2IRows, Floats, Flags]:
    """The rows between owners and stations. Once a relay has gone, its rows go to the owners that can use them.

    Returns
    -------
    direct : V2IRows
    from_s : array [row]
        When each starts to carry bits.
    is_orphaned : array of bool [row]
        Whether it was a relay's.
    """
    is_own = rows.receiver == rows.owner
    from_s = np.where(is_own, ready_s, scene.ends_s[rows.receiver])
    is_in_time = from_s < scene.times_s[samples[rows.slot, -1]]
    is_direct = is_in_time & (scene.station_of[rows.owner] != OUTSIDE)
    if (is_direct & ~is_own).any():
        is_direct &= rows.station == _owners_stations(scene, rows, is_orphaned=is_direct & ~is_own)
    return rows.take(is_direct, receiver=rows.owner[is_direct]), from_s[is_direct], ~is_own[is_direct]


def _direct_bits(
    scene: Scene, direct: V2IRows, step_bps: Floats, from_s: Floats, samples: Indices, slots: range
) -> Floats:
    """What the direct rows carry [vehicle, slot, step], at these rates [row, step] and from these times [row]."""
    row_bits = step_bps * scene.up_s(from_s, scene.ends_s[direct.owner], samples[direct.slot])
    vehicle_and_slot = direct.owner * len(slots) + direct.slot - slots[0]
    bits = row_sums(vehicle_and_slot, row_bits, scene.n_vehicles * len(slots))
    return bits.reshape(scene.n_vehicles, len(slots), row_bits.shape[1])


def _owners_stations(scene: Scene, rows: V2IRows, is_orphaned: Flags) -> Indices:
    """The one station [row] that each row's owner hears in that slot.

    That is the station which sends to it. If none does, it is the one with the largest row whose relay has gone.
    """
    station = np.full((rows.slot.max() + 1, scene.n_vehicles), OUTSIDE)
    # Where several rows are written to one place, the last one stays.
    by_share = np.lexsort((scene.stations.rank[rows.station], rows.share))
    orphaned = by_share[is_orphaned[by_share]]
    station[rows.slot[orphaned], rows.owner[orphaned]] = rows.station[orphaned]
    is_used = rows.share > 0
    station[rows.slot[is_used], rows.receiver[is_used]] = rows.station[is_used]
    return np.asarray(station[rows.slot, rows.owner])


def slot_samples(scene: Scene, slots: int) -> Indices:
    """The samples [slot, time] from each slot's start to its end, in a scene from `for_slots`."""
    steps = (len(scene.times_s) - 1) // slots
    return np.arange(slots)[:, None] * steps + np.arange(steps + 1)


def equal_shares(scene: Scene) -> Transmissions:
    """No relaying: each station gives all its members the same share."""
    return Transmissions(v2i=equal_rows(scene))
