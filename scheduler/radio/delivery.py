"""What transmissions deliver in a scene. All crediting is this code."""

from typing import NamedTuple

import numpy as np

from scheduler.arrays import Flags, Floats, Indices, chunks, ranges, row_sums, sums
from scheduler.radio.interference import interference
from scheduler.radio.rates import linear
from scheduler.radio.relay_rules import RELAY_RULES
from scheduler.radio.scene import CHUNK, OUTSIDE, Scene
from scheduler.transmissions import ROUNDING, Transmissions, V2IRows, V2VRows, in_one_slot_if_steady, neighbours_in_band


class Cargo(NamedTuple):
    """What relays have fetched for their owners, and not yet handed over."""

    relay: Indices = np.zeros(0, np.intp)
    owner: Indices = np.zeros(0, np.intp)
    bits: Floats = np.zeros(0)

    def take(self, pairs: Flags) -> "Cargo":
        return Cargo(self.relay[pairs], self.owner[pairs], self.bits[pairs])


class Flow(NamedTuple):
    times_s: Floats
    step_bits: Floats
    """[vehicle, step]: what arrives between one time and the next."""
    cargo: Cargo
    """At the end, for every pair that has had any row or cargo in this period."""
    pair_bits: Floats
    """[pair]: what each has handed over in this period."""
    linked_s: Floats
    """[pair]: for how long its V2V link has been up at the end."""

    @property
    def bits(self) -> Floats:
        """[vehicle]"""
        return np.asarray(self.step_bits.sum(axis=1)).clip(min=0.0)

    def handed_over(self, relay: Indices, owner: Indices) -> Floats:
        """`pair_bits` for any pairs, given in order of relay and owner."""
        n = len(self.step_bits)
        asked, own = relay * n + owner, self.cargo.relay * n + self.cargo.owner
        is_asked = np.isin(own, asked)
        return sums(np.searchsorted(asked, own[is_asked]), self.pair_bits[is_asked], len(asked))


def deliver(
    scene: Scene,
    sent: Transmissions,
    before: Cargo | Flow = Cargo(),  # noqa: B008
    *,
    slot: int | None = None,
    rule: str | None = None,
    cells_apart: bool = False,
) -> Flow:
    """Credit valid transmissions, from the cargo at the period's start.

    With `slot`, only that one slot is credited, from the flow of the slot `before`. `rule` is by default the radio's
    relay rule. With `cells_apart`, V2V rows of different cells do not interfere.
    """
    sent = in_one_slot_if_steady(sent) if slot is None else sent
    scene, slots = scene.for_slots(sent.slots), range(sent.slots) if slot is None else range(slot, slot + 1)
    samples, rule, n = slot_samples(scene, sent.slots), rule or scene.radio.relay, scene.n_vehicles
    v2v, is_fetch = sent.v2v, sent.v2i.receiver != sent.v2i.owner
    fetches = sent.v2i.take(is_fetch)
    step_bits = _direct_bits(scene, sent.v2i, samples, slots)

    cargo = before.cargo if isinstance(before, Flow) else before
    parts = [cargo.relay * n + cargo.owner, fetches.receiver * n + fetches.owner, v2v.relay * n + v2v.owner]
    codes = np.unique(np.concatenate(parts))
    old, fetcher, sender = (np.searchsorted(codes, part) for part in parts)
    relay, owner = np.divmod(codes, max(n, 1))
    cargo_bits, pair_bits, linked_s = np.zeros((3, len(codes)))
    cargo_bits[old] = cargo.bits
    if isinstance(before, Flow):
        pair_bits[old], linked_s[old] = before.pair_bits, before.linked_s
    fetch_bps, v2v_bps = _v2i_bps(scene, fetches, samples), _v2v_bps(scene, v2v, samples, cells_apart)
    ends_s = np.minimum(scene.ends_s[relay], scene.ends_s[owner])
    fetches_until_s = scene.ends_s[relay] if rule == "bound" else ends_s
    for now in slots if len(codes) else ():
        fetching, sending, (start_s, end_s) = fetches.slot == now, v2v.slot == now, scene.times_s[samples[now, [0, -1]]]
        busy = np.union1d(fetcher[fetching], sender[sending])
        up_s = scene.up_s(start_s + scene.radio.pair_setup_s - linked_s[busy], ends_s[busy], samples[now][None])
        fetch_s = up_s if rule == "unbuffered" else scene.up_s(0.0, fetches_until_s[busy], samples[now][None])
        fetched = row_sums(np.searchsorted(busy, fetcher[fetching]), fetch_bps[fetching], len(busy)) * fetch_s
        carried = row_sums(np.searchsorted(busy, sender[sending]), v2v_bps[sending], len(busy)) * up_s
        delivered, cargo_bits[busy] = RELAY_RULES[rule](fetched, carried, cargo_bits[busy])
        np.add.at(step_bits[:, now - slots[0]], owner[busy], delivered)
        pair_bits[busy] += delivered.sum(axis=1)
        linked_s = np.where(sums(sender, sending, len(codes)) > 0, linked_s + end_s - start_s, 0.0)
    times_s = scene.times_s[samples[slots[0], 0] : samples[slots[-1], -1] + 1]
    cargo = Cargo(relay, owner, cargo_bits * (ends_s >= times_s[-1]))
    return Flow(times_s, step_bits.reshape(n, len(times_s) - 1), cargo, pair_bits, linked_s)


def _direct_bits(scene: Scene, rows: V2IRows, samples: Indices, slots: range) -> Floats:
    """[vehicle, slot, step]. Once a relay has gone, its rows go to their owners directly, if those are members."""
    from_s = np.where(rows.receiver == rows.owner, 0.0, scene.ends_s[rows.receiver])
    is_direct = (from_s < scene.times_s[samples[rows.slot, -1]]) & (scene.station_of[rows.owner] != OUTSIDE)
    rows = rows.take(is_direct, receiver=rows.owner[is_direct])
    bits = _v2i_bps(scene, rows, samples) * scene.up_s(from_s[is_direct], scene.ends_s[rows.owner], samples[rows.slot])
    shape = scene.n_vehicles, len(slots), bits.shape[1]
    return row_sums(rows.owner * len(slots) + rows.slot - slots[0], bits, shape[0] * shape[1]).reshape(shape)


def slot_samples(scene: Scene, slots: int) -> Indices:
    """[slot, time]: the samples from each slot's start to its end, in a scene from `for_slots`."""
    steps = (len(scene.times_s) - 1) // slots
    return np.arange(slots)[:, None] * steps + np.arange(steps + 1)


def _v2i_bps(scene: Scene, rows: V2IRows, samples: Indices) -> Floats:
    """[row, step], on each row's share."""
    if len(samples) == 1 and (rows.station == scene.station_of[rows.receiver]).all():
        band_bps = scene.serving_step_bps[rows.receiver]
    else:
        # A relay that fetches for many owners has one link for them all.
        codes = (rows.slot * scene.n_vehicles + rows.receiver) * len(scene.stations.serving_m) + rows.station
        _, first, link = np.unique(codes, return_index=True, return_inverse=True)
        sinr_db = scene.v2i_sinr_db(rows.station[first], rows.receiver[first], samples[rows.slot[first]])
        band_bps = scene.radio.v2i.step_bps(sinr_db)[link]
    return band_bps * rows.share[:, None]


def _v2v_bps(scene: Scene, rows: V2VRows, samples: Indices, cells_apart: bool) -> Floats:
    """[row, step], on each row's share and under the other rows' interference."""
    bps, count = np.empty((len(rows), samples.shape[1] - 1)), samples.shape[1]
    order, starts, stops = neighbours_in_band(rows)
    most = int((stops - starts).max(initial=1))
    for part in chunks(len(rows), 4 * CHUNK // (count + most * min(count, 8))) if len(rows) else ():
        own, (victim, other) = order[part], ranges(starts[part], stops[part])
        sinr_db = scene.v2v_snr_db(rows.relay[own], rows.owner[own], samples[rows.slot[own]])
        hit, other = own[victim], order[other]
        top = rows.offset + rows.share
        overlap = np.minimum(top[hit], top[other]) - np.maximum(rows.offset[hit], rows.offset[other])
        counts = (overlap > ROUNDING) & (hit != other)
        if cells_apart or not scene.stations.shared_band:
            counts &= scene.station_of[rows.owner[hit]] == scene.station_of[rows.owner[other]]
        if counts.any():
            weight = overlap[counts] / rows.share[hit[counts]]
            heard = _heard(
                scene,
                rows.take(hit[counts], relay=rows.relay[other[counts]]),
                weight,
                victim[counts],
                len(own),
                samples,
            )
            ends_db = np.stack([sinr_db[:, :-1], sinr_db[:, 1:]], axis=-1) - 10 * np.log10(1 + heard)
            bps[own] = scene.radio.v2v.step_bps(ends_db)[..., 0]
        else:
            bps[own] = scene.radio.v2v.step_bps(sinr_db)
    return bps * rows.share[:, None]


def _heard(scene: Scene, links: V2VRows, weight: Floats, victim: Indices, n_victims: int, samples: Indices) -> Floats:
    """The interference [victim, step, start or end] along these links. A relay sends until its track ends."""
    leaves = scene.ends_s[links.relay] < scene.times_s[samples[links.slot, -1]]

    def level(senders: Indices, some: Indices) -> Floats:
        snr_db = scene.v2v_snr_db(links.relay[senders], links.owner[senders], samples[links.slot[senders], :1] + some)
        return linear(snr_db) * weight[senders, None]

    staying, leaving, times_s = np.flatnonzero(~leaves), np.flatnonzero(leaves), scene.times_s[samples[0]]
    total = interference(
        lambda at, some: level(staying[at], some), victim[staying], n_victims, times_s, scene.hears_all
    )
    heard = np.stack([total[:, :-1], total[:, 1:]], axis=-1)
    if len(leaving):
        levels, edges_s = level(leaving, np.arange(len(times_s))), scene.times_s[samples[links.slot[leaving]]]
        is_on = scene.ends_s[links.relay[leaving], None] > (edges_s[:, :-1] + edges_s[:, 1:]) / 2
        np.add.at(heard, victim[leaving], np.stack([levels[:, :-1] * is_on, levels[:, 1:] * is_on], axis=-1))
    return heard


def equal_shares(scene: Scene) -> Transmissions:
    """No relaying: each station gives all its members the same share."""
    members = np.flatnonzero(scene.station_of[: scene.n_vehicles] != OUTSIDE)
    station = scene.station_of[members]
    shares = np.array([scene.radio.v2i_share(count) for count in np.bincount(station).tolist()])
    return Transmissions(v2i=V2IRows(station=station, receiver=members, share=shares[station]))
