"""What transmissions deliver in a scene. All crediting is this code."""

from typing import NamedTuple

import numpy as np

from scheduler.arrays import Flags, Floats, Indices, frozen, row_sums, sums
from scheduler.radio.handover import Connections, hand_over
from scheduler.radio.link_rates import v2i_step_bps, v2v_step_bps
from scheduler.radio.relay_rules import RELAY_RULES
from scheduler.radio.scene import Scene
from scheduler.radio.stations import OUTSIDE
from scheduler.transmissions import Transmissions, V2IRows, V2VRows, in_one_slot_if_steady


class Cargo(NamedTuple):
    """What relays have fetched for their owners, and not yet handed over. All are [pair]."""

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
        What each of those has handed over in this period.
    linked_s : array [pair]
        For how long its V2V link has been up at the end.
    connections : Connections
        At the end.
    """

    times_s: Floats
    step_bits: Floats
    cargo: Cargo
    pair_bits: Floats
    linked_s: Floats
    connections: Connections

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
    slot : int, optional
        Credit only this slot. All rows must then be in it.
    rule : str, optional
        A relay rule, by default the radio's.
    cells_apart : bool
        If true, V2V rows of different cells do not interfere.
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
    step_bits = _direct_bits(scene, sent.v2i, ready_s, samples, slots)

    is_fetch = sent.v2i.receiver != sent.v2i.owner
    pairs = _Pairs(
        scene,
        samples,
        sent.v2i.take(is_fetch),
        ready_s[is_fetch],
        sent.v2v,
        before,
        rule or scene.radio.relay,
        cells_apart,
    )
    if len(pairs.owner):
        for place, one_slot in enumerate(slots):
            owner, delivered_bits = pairs.step(one_slot)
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
    )


class _Pairs:
    """Every pair of a relay and an owner that has cargo or a row, taken through the slots. Arrays are [pair]."""

    def __init__(
        self,
        scene: Scene,
        samples: Indices,
        fetches: V2IRows,
        fetch_ready_s: Floats,
        forwards: V2VRows,
        before: Cargo | Flow,
        rule: str,
        cells_apart: bool,
    ) -> None:
        self._scene = scene
        self._samples = samples
        self._fetches = fetches
        self._forwards = forwards
        self._rule = rule
        self._fetch_bps = v2i_step_bps(scene, fetches, samples)
        # A relay that is being handed over fetches for only a part of the step, or not at all.
        is_waiting = fetch_ready_s > scene.times_s[samples[fetches.slot, 0]]
        waiting_samples = samples[fetches.slot[is_waiting]]
        ready_for_s = scene.up_s(fetch_ready_s[is_waiting], np.full(len(waiting_samples), np.inf), waiting_samples)
        self._fetch_bps[is_waiting] *= ready_for_s / np.diff(scene.times_s[waiting_samples], axis=1)
        self._forward_bps = v2v_step_bps(scene, forwards, samples, cells_apart)

        # One integer stands for each pair.
        n_vehicles = max(scene.n_vehicles, 1)
        cargo = before.cargo if isinstance(before, Flow) else before
        cargo_codes = cargo.relay * n_vehicles + cargo.owner
        fetch_codes = fetches.receiver * n_vehicles + fetches.owner
        forward_codes = forwards.relay * n_vehicles + forwards.owner
        codes = np.unique(np.concatenate([cargo_codes, fetch_codes, forward_codes]))
        self._pair_of_fetch = np.searchsorted(codes, fetch_codes)
        self._pair_of_forward = np.searchsorted(codes, forward_codes)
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

    def step(self, slot: int) -> tuple[Indices, Floats]:
        """Go through one slot. Returns the owners of the pairs that are busy in it, and their bits [pair, step]."""
        scene = self._scene
        samples = self._samples[slot][None]
        start_s = scene.times_s[samples[0, 0]]
        end_s = scene.times_s[samples[0, -1]]
        is_fetching = self._fetches.slot == slot
        is_forwarding = self._forwards.slot == slot
        fetching = self._pair_of_fetch[is_fetching]
        forwarding = self._pair_of_forward[is_forwarding]
        busy = np.union1d(fetching, forwarding)

        set_up_at_s = start_s + scene.radio.pair_setup_s - self.linked_s[busy]
        forward_s = scene.up_s(set_up_at_s, self.ends_s[busy], samples)
        if self._rule == "unbuffered":  # What cannot go on at once is lost.
            fetch_s = forward_s
        elif self._rule == "bound":  # The paper counts all that reaches the relay.
            fetch_s = scene.up_s(0.0, scene.ends_s[self.relay[busy]], samples)
        else:
            fetch_s = scene.up_s(0.0, self.ends_s[busy], samples)
        fetch_bps = row_sums(np.searchsorted(busy, fetching), self._fetch_bps[is_fetching], len(busy))
        forward_bps = row_sums(np.searchsorted(busy, forwarding), self._forward_bps[is_forwarding], len(busy))

        relay_rule = RELAY_RULES[self._rule]
        delivered_bits, cargo_bits = relay_rule(fetch_bps * fetch_s, forward_bps * forward_s, self.cargo_bits[busy])
        self.cargo_bits[busy] = cargo_bits
        self.handed_over_bits[busy] += delivered_bits.sum(axis=1)
        is_linked = np.zeros(len(self.linked_s), dtype=bool)
        is_linked[forwarding] = True
        self.linked_s = np.where(is_linked, self.linked_s + end_s - start_s, 0.0)
        return self.owner[busy], delivered_bits


def _direct_bits(scene: Scene, rows: V2IRows, ready_s: Floats, samples: Indices, slots: range) -> Floats:
    """[vehicle, slot, step]. Once a relay has gone, its rows go directly to the owners that can receive them."""
    is_own = rows.receiver == rows.owner
    direct_from_s = np.where(is_own, ready_s, scene.ends_s[rows.receiver])
    is_in_time = direct_from_s < scene.times_s[samples[rows.slot, -1]]
    is_direct = is_in_time & (scene.station_of[rows.owner] != OUTSIDE)
    if (is_direct & ~is_own).any():
        is_direct &= rows.station == _owners_stations(scene, rows, is_orphaned=is_direct & ~is_own)
    direct = rows.take(is_direct, receiver=rows.owner[is_direct])
    up_s = scene.up_s(direct_from_s[is_direct], scene.ends_s[direct.owner], samples[direct.slot])
    row_bits = v2i_step_bps(scene, direct, samples) * up_s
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
    members = np.flatnonzero(scene.station_of[: scene.n_vehicles] != OUTSIDE)
    station = scene.station_of[members]
    counts = np.bincount(station).tolist()
    shares = np.array([scene.channel.radio_of(one).v2i_share(count) for one, count in enumerate(counts)])
    return Transmissions(v2i=V2IRows(station=station, receiver=members, share=shares[station]))
