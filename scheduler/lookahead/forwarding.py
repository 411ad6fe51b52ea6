"""Chooses the pairs of relay and owner that use their V2V link in a slot. `packing.py` then gives them channels.

In the downlink a relay forwards its cargo. In the uplink an owner hands to a relay what that is to upload. When they do
so is decided here, from the measured links: bits that are needed now come first, then links that will get no better,
and last those that could wait.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from scheduler.arrays import Floats, Indices, sums
from scheduler.lookahead.forecast import Forecast, places_m
from scheduler.lookahead.jobs import Jobs, earlier_in_group
from scheduler.lookahead.nearest import nearest
from scheduler.lookahead.packing import Requests, channel_rates_bps, pack, rows_of_channels
from scheduler.lookahead.tuning import LookaheadTuning
from scheduler.network import Now
from scheduler.radio.rates import linear
from scheduler.transmissions import V2IRows, V2VRows

_TIE_DB = 1e-4
"""Links that differ by less than this are equal, so that rounding does not choose their order."""


class _Interval(NamedTuple):
    """A time for which the V2V rows stay the same, and the state at its start."""

    start_s: float
    length_s: float
    to_send_bits: Floats
    """[pair]: what has yet to pass between the two."""
    room_bits: Floats
    """[vehicle]: what it can take as an owner, or in the uplink what it has waiting that no relay holds."""
    buffered_s: Floats
    """[vehicle]"""
    snr_db: Callable[[Indices, Indices], Floats]
    """It gives the links from senders to receivers, either measured or predicted."""


class _Asking(NamedTuple):
    """The pairs that ask for the band, in the order in which they may choose. All arrays have that one axis."""

    pair: Indices
    bits: Floats
    """As much of what it has to send as its owner's room allows."""
    priority: Floats
    snr_db: Floats


class Forwarding:
    """The pairs of relay and owner that may have cargo in this period, and the state of their links.

    Parameters
    ----------
    forecast : Forecast
    jobs : Jobs
    slots : int
        The number of slots in the period.
    tuning : LookaheadTuning
    """

    def __init__(self, forecast: Forecast, jobs: Jobs, *, slots: int, tuning: LookaheadTuning) -> None:
        network = forecast.network
        self._network = network
        self._tuning = tuning
        self._slots = slots
        self._slot_s = network.period_s / slots

        with_cargo = self._pair_keys(network.cargo.relay, network.cargo.owner)
        self._jobs = jobs
        self._relayed_job = np.flatnonzero(jobs.routes.is_relayed)
        routes = jobs.routes.take(self._relayed_job)
        with_job = self._pair_keys(routes.receiver, routes.owner)
        self._keys = np.union1d(with_cargo, with_job)
        self._pair_of_job = np.searchsorted(self._keys, with_job)
        self._v2v_start_s = routes.v2v_step * forecast.step_s
        """Both are [relayed job]."""
        self._taken_by_s = np.full(len(self._keys), np.inf)
        """[pair]: in the uplink, when the plan wants the relay to have its first bits."""
        due_s = np.minimum(self._v2v_start_s + forecast.step_s, jobs.start_s[self._relayed_job])
        np.minimum.at(self._taken_by_s, self._pair_of_job, due_s)
        self._relay, self._owner = np.divmod(self._keys, max(network.n_vehicles, 1))
        self._linked_s = np.zeros(len(self._keys))
        """[pair]: for how long its link has been kept up without a break."""

        self._times_s = np.linspace(0, forecast.horizon_s, tuning.track_samples)
        self._predicted_db = network.v2v_snr_db(self._relay, self._owner, self._times_s)
        """[pair, time]"""
        samples_in_period = np.searchsorted(self._times_s, network.period_s) + 1
        self._places_m = places_m(network, self._times_s[:samples_in_period])

        self._channel_bps = channel_rates_bps(network, tuning)
        self._most_asking = max(int(tuning.asking_pairs_per_vehicle * network.n_vehicles), tuning.least_asking_pairs)
        self._data_share = 1 - tuning.setup_band_share if network.radio.pair_setup_s > 0 else 1.0
        """The share of the band that is not kept for setting links up."""

    def in_slot(self, now: Now, left_bits: Floats) -> tuple[V2VRows, Floats]:
        """The rows of one slot, on the measured links.

        Parameters
        ----------
        now : Now
        left_bits : array [job]
            What each job has yet to pass between its receiver and the station.

        Returns
        -------
        rows : V2VRows
        in_relay_bits : array [job]
            What its relay can upload of it in this slot, with what these rows bring. Infinite if that is no limit.
        """
        start_s = now.slot * self._slot_s
        cargo_bits = self._sum_by_pair(now.cargo.relay, now.cargo.owner, now.cargo.bits)
        interval = _Interval(
            start_s=start_s,
            length_s=self._slot_s,
            to_send_bits=self._to_send_bits(cargo_bits, left_bits, until_s=start_s + self._slot_s / 2),
            room_bits=self._room_bits(now.buffered_s, now.download_bits, cargo_bits, self._slot_s),
            buffered_s=now.buffered_s,
            snr_db=now.v2v_snr_db,
        )
        rows, sent_bits = self._forward(interval)

        in_relay_bits = np.full(len(left_bits), np.inf)
        if self._network.radio.is_uplink:
            earlier_bits = earlier_in_group(self._pair_of_job, left_bits[self._relayed_job])
            in_relay_bits[self._relayed_job] = (cargo_bits + sent_bits)[self._pair_of_job] - earlier_bits
        return rows, in_relay_bits

    def predicted(self, v2i: V2IRows, v2i_bits: Floats) -> V2VRows:
        """The rows of the whole period, by the same rule on the predicted links.

        Parameters
        ----------
        v2i : V2IRows
            The predicted rows on which relays fetch or upload.
        v2i_bits : array [row]
            What each of those carries.
        """
        network = self._network
        # In the uplink, this and the room leave out the uploads, which would take as much off the one as the other.
        cargo_bits = self._sum_by_pair(network.cargo.relay, network.cargo.owner, network.cargo.bits)
        intervals = np.clip(round(network.period_s / self._tuning.predicted_rows_s), 1, self._slots)
        all_rows = []
        for slots in np.array_split(np.arange(self._slots), intervals):
            start_s = slots[0] * self._slot_s
            length_s = len(slots) * self._slot_s
            if not network.radio.is_uplink:
                is_new = (slots[0] <= v2i.slot) & (v2i.slot <= slots[-1])
                cargo_bits += self._sum_by_pair(v2i.receiver[is_new], v2i.owner[is_new], v2i_bits[is_new])
            buffered_s = network.buffered_s - start_s
            interval = _Interval(
                start_s=start_s,
                length_s=length_s,
                to_send_bits=self._to_send_bits(cargo_bits, self._jobs.bits, until_s=start_s + length_s / 2),
                room_bits=self._room_bits(buffered_s, network.download_bits, cargo_bits, length_s),
                buffered_s=buffered_s,
                snr_db=partial(self._predicted_snr_db, start_s + length_s / 2),
            )
            rows, sent_bits = self._forward(interval)
            cargo_bits += sent_bits if network.radio.is_uplink else -sent_bits
            row = np.tile(np.arange(len(rows)), len(slots))
            all_rows.append(rows.take(row, slot=np.repeat(slots, len(rows))))
        self._linked_s[:] = 0  # The real period has yet to begin.
        return V2VRows.joined(all_rows)

    def _to_send_bits(self, cargo_bits: Floats, left_bits: Floats, until_s: float) -> Floats:
        """[pair]: its cargo, or in the uplink what its cargo lacks for the jobs whose V2V step begins in time."""
        if not self._network.radio.is_uplink:
            return cargo_bits
        begun_bits = np.where(self._v2v_start_s < until_s, left_bits[self._relayed_job], 0.0)
        return (sums(self._pair_of_job, begun_bits, len(self._keys)) - cargo_bits).clip(min=0)

    def _room_bits(self, buffered_s: Floats, download_bits: Floats, cargo_bits: Floats, length_s: float) -> Floats:
        """`_Interval.room_bits`, from the cargo [pair] and two arrays [vehicle]."""
        network = self._network
        demand = network.demand
        room_bits = (demand.max_buffer_s - buffered_s) * demand.rate_bps + download_bits
        if network.radio.is_uplink:
            room_bits += length_s * demand.rate_bps - sums(self._owner, cargo_bits, network.n_vehicles)
        return np.where(demand.is_endless, np.inf, room_bits)

    def _forward(self, interval: _Interval) -> tuple[V2VRows, Floats]:
        """The rows of one interval, and the bits [pair] that they should carry."""
        asking = self._asking_pairs(interval)
        sent_bits = np.zeros(len(self._keys))
        is_on = np.zeros((0, self._tuning.channels), dtype=bool)
        used_share = np.ones(len(asking.pair))
        if len(asking.pair):
            requests = self._requests(asking, interval)
            is_on, capacity_bits = pack(requests, self._channel_bps * interval.length_s, self._tuning)
            sent_bits[asking.pair] = np.minimum(capacity_bits, asking.bits)
            if self._network.radio.is_uplink:  # A relay takes all that its row carries, even what others should have.
                used_share = np.minimum(self._tuning.taking_margin * asking.bits / capacity_bits.clip(min=1), 1)

        relay = self._relay[asking.pair]
        owner = self._owner[asking.pair]
        rows = rows_of_channels(is_on, relay=relay, owner=owner, used_share=used_share, band_share=self._data_share)
        if self._network.radio.pair_setup_s > 0:
            rows = V2VRows.joined([rows, self._keep_links_up(interval)])
        return rows, sent_bits

    def _asking_pairs(self, interval: _Interval) -> _Asking:
        """The pairs with bits to send, a usable link and an owner that has room, with the best first."""
        tuning = self._tuning
        is_set_up = self._linked_s + interval.length_s / 2 > self._network.radio.pair_setup_s
        pair = np.flatnonzero((interval.to_send_bits > tuning.least_cargo_bits) & is_set_up)
        owner = self._owner[pair]
        demand = self._network.demand
        to_send_bits = interval.to_send_bits[pair]
        fitting_bits = np.minimum(to_send_bits, interval.room_bits[owner])
        has_short_buffer = (demand.max_buffer_s[owner] < tuning.short_buffer_s) & (demand.rate_bps[owner] > 0)
        least_bits = tuning.least_fitting_share * to_send_bits
        held_bits = np.minimum(to_send_bits, demand.max_buffer_s[owner] * demand.rate_bps[owner])
        least_bits[has_short_buffer] = tuning.short_buffer_fitting_share * held_bits[has_short_buffer]

        next_sample = np.searchsorted(self._times_s, interval.start_s)
        predicted_db = self._predicted_db[pair, max(next_sample - 1, 0) : next_sample + 1].max(axis=1)
        is_measured = (predicted_db > tuning.least_measured_db) & (fitting_bits >= least_bits)
        pair = pair[is_measured]
        snr_db = interval.snr_db(self._relay[pair], self._owner[pair])

        is_usable = snr_db > tuning.least_snr_db
        pair = pair[is_usable]
        snr_db = snr_db[is_usable]
        bits = fitting_bits[is_measured][is_usable]
        priority = self._priorities(pair, snr_db, interval)
        order = _best_first(snr_db + tuning.priority_db_per_decade * np.log10(priority))
        by_class = np.argsort(-demand.priority[self._owner[pair[order]]], kind="stable")
        chosen = order[by_class][: self._most_asking]
        return _Asking(pair=pair[chosen], bits=bits[chosen], priority=priority[chosen], snr_db=snr_db[chosen])

    def _priorities(self, pair: Indices, snr_db: Floats, interval: _Interval) -> Floats:
        """How much each of these pairs' bits count: most if they are needed now, and least if waiting would pay."""
        network = self._network
        tuning = self._tuning
        owner = self._owner[pair]
        stalls_at_s = interval.start_s + interval.buffered_s[owner]
        has_stream = network.demand.rate_bps[owner] > 0
        needed_at_s = np.where(has_stream, stalls_at_s, network.deadline_s[owner]) - tuning.early_s
        if network.radio.is_uplink:
            needed_at_s = np.minimum(needed_at_s, self._taken_by_s[pair] - tuning.early_s)

        is_later = self._times_s > interval.start_s + tuning.least_wait_s
        is_in_time = self._times_s < needed_at_s[:, None]
        best_later_db = np.where(is_later & is_in_time, self._predicted_db[pair], -np.inf).max(axis=1)

        priority = np.full(len(pair), tuning.waiting_priority, dtype=float)
        priority[snr_db > best_later_db - tuning.nearly_best_db] = 1.0
        priority[needed_at_s < interval.start_s] = tuning.needed_priority
        return priority

    def _requests(self, asking: _Asking, interval: _Interval) -> Requests:
        """The asking pairs, with the interference that each sender would cause at the receivers nearest to it."""
        relay = self._relay[asking.pair]
        owner = self._owner[asking.pair]
        sender, receiver = (owner, relay) if self._network.radio.is_uplink else (relay, owner)
        now_m = self._places_m[np.searchsorted(self._times_s, interval.start_s)]
        victim = nearest(now_m[receiver], now_m[sender], count=min(self._tuning.victims, len(owner)))
        interference = linear(interval.snr_db(sender[:, None], receiver[victim]))
        is_own_link = victim == np.arange(len(owner))[:, None]
        interference[is_own_link] = 0
        return Requests(
            relay=relay,
            owner=owner,
            bits=asking.bits,
            priority=asking.priority,
            snr=linear(asking.snr_db),
            victim=victim,
            interference=interference,
        )

    def _keep_links_up(self, interval: _Interval) -> V2VRows:
        """Links that take time to set up are kept on a sliver of the band each, from that long before they are good."""
        tuning = self._tuning
        setup_s = self._network.radio.pair_setup_s
        sample_s = self._times_s[1]
        # These samples cover the time from now until a link that starts now would be ready.
        is_soon = np.abs(self._times_s - interval.start_s - setup_s / 2) <= setup_s / 2 + sample_s
        soon_db = self._predicted_db[:, is_soon].max(axis=1)
        soon_db[self._linked_s > 0] += tuning.setup_hysteresis_db

        wanted = np.flatnonzero((interval.to_send_bits > tuning.least_cargo_bits) & (soon_db > tuning.setup_snr_db))
        most_kept = tuning.setup_pairs_per_asking_pair * self._most_asking
        kept = wanted[_best_first(soon_db[wanted])[:most_kept]]
        linked_s = np.zeros(len(self._keys))
        linked_s[kept] = self._linked_s[kept] + interval.length_s
        self._linked_s = linked_s

        share = tuning.setup_band_share / max(len(kept), 1)
        offset = self._data_share + share * np.arange(len(kept))
        return V2VRows(relay=self._relay[kept], owner=self._owner[kept], share=share, offset=offset)

    def _predicted_snr_db(self, time_s: float, sender: Indices, receiver: Indices) -> Floats:
        return self._network.v2v_snr_db(sender, receiver, [time_s])[..., 0]

    def _pair_keys(self, relay: Indices, owner: Indices) -> Indices:
        """One number for each pair, by which pairs can be sorted and found."""
        return relay * self._network.n_vehicles + owner

    def _sum_by_pair(self, relay: Indices, owner: Indices, bits: Floats) -> Floats:
        """[pair], from rows that each name their relay and their owner."""
        pair = np.searchsorted(self._keys, self._pair_keys(relay, owner))
        return sums(pair, bits, len(self._keys))


def _best_first(score_db: Floats) -> Indices:
    """The order of falling scores. Those that tie but for rounding, as a link's two ways do, keep their own order."""
    order = np.argsort(-score_db, kind="stable")
    ordered_db = score_db[order]
    is_clearly_lower = ordered_db[1:] < ordered_db[:-1] - _TIE_DB
    rank = np.zeros(len(order), np.intp)
    rank[order[1:]] = np.cumsum(is_clearly_lower)
    return np.argsort(rank, kind="stable")
