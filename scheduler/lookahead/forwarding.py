"""Chooses the relays that forward their cargo in a slot. `packing.py` then gives them parts of the V2V band.

The plan says only what to fetch. When to forward is decided here, from the measured links: cargo that is needed now
comes first, then links that will get no better, and last those that could wait.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from scheduler.arrays import Floats, Indices, sums
from scheduler.lookahead.forecast import Forecast, places_m
from scheduler.lookahead.nearest import nearest
from scheduler.lookahead.packing import Requests, channel_rates_bps, pack, rows_of_channels
from scheduler.lookahead.routes import DeliveryRoutes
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
    cargo_bits: Floats
    """[pair]"""
    buffered_s: Floats
    """[vehicle]"""
    snr_db: Callable[[Indices, Indices], Floats]
    """It gives the links from senders to receivers, either measured or predicted."""


class _Asking(NamedTuple):
    """The pairs that ask for the band, in the order in which they may choose. All arrays have that one axis."""

    pair: Indices
    bits: Floats
    """As much of the cargo as its owner has room for."""
    priority: Floats
    snr_db: Floats


class Forwarding:
    """The pairs of relay and owner that may have cargo in this period, and the state of their links.

    Parameters
    ----------
    forecast : Forecast
    fetches : DeliveryRoutes
        The routes on which relays are to fetch in this period.
    slots : int
        The number of slots in the period.
    tuning : LookaheadTuning
    """

    def __init__(self, forecast: Forecast, fetches: DeliveryRoutes, *, slots: int, tuning: LookaheadTuning) -> None:
        network = forecast.network
        self._network = network
        self._tuning = tuning
        self._slots = slots
        self._slot_s = network.period_s / slots

        with_cargo = self._pair_keys(network.cargo.relay, network.cargo.owner)
        self._keys = np.union1d(with_cargo, self._pair_keys(fetches.receiver, fetches.owner))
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

    def in_slot(self, now: Now) -> V2VRows:
        """The rows of one slot, on the measured links."""
        interval = _Interval(
            start_s=now.slot * self._slot_s,
            length_s=self._slot_s,
            cargo_bits=self._sum_by_pair(now.cargo.relay, now.cargo.owner, now.cargo.bits),
            buffered_s=now.buffered_s,
            snr_db=now.v2v_snr_db,
        )
        rows, _ = self._forward(interval)
        return rows

    def predicted(self, fetches: V2IRows, fetched_bits: Floats) -> V2VRows:
        """The rows of the whole period, by the same rule on the predicted links.

        Parameters
        ----------
        fetches : V2IRows
            The predicted rows on which relays fetch.
        fetched_bits : array [row]
            What each of those brings.
        """
        network = self._network
        cargo_bits = self._sum_by_pair(network.cargo.relay, network.cargo.owner, network.cargo.bits)
        intervals = np.clip(round(network.period_s / self._tuning.predicted_rows_s), 1, self._slots)
        all_rows = []
        for slots in np.array_split(np.arange(self._slots), intervals):
            start_s = slots[0] * self._slot_s
            length_s = len(slots) * self._slot_s
            is_new = np.isin(fetches.slot, slots)
            cargo_bits += self._sum_by_pair(fetches.receiver[is_new], fetches.owner[is_new], fetched_bits[is_new])
            interval = _Interval(
                start_s=start_s,
                length_s=length_s,
                cargo_bits=cargo_bits,
                buffered_s=network.buffered_s - start_s,
                snr_db=partial(self._predicted_snr_db, start_s + length_s / 2),
            )
            rows, forwarded_bits = self._forward(interval)
            cargo_bits -= forwarded_bits
            all_rows += [rows.take(slice(None), slot=slot) for slot in slots]
        self._linked_s[:] = 0  # The real period has yet to begin.
        return V2VRows.joined(all_rows)

    def _forward(self, interval: _Interval) -> tuple[V2VRows, Floats]:
        """The rows of one interval, and the bits [pair] that they should carry."""
        asking = self._asking_pairs(interval)
        forwarded_bits = np.zeros(len(self._keys))
        is_on = np.zeros((0, self._tuning.channels), dtype=bool)
        if len(asking.pair):
            requests = self._requests(asking, interval)
            is_on, capacity_bits = pack(requests, self._channel_bps * interval.length_s, self._tuning)
            forwarded_bits[asking.pair] = np.minimum(capacity_bits, asking.bits)

        relay = self._relay[asking.pair]
        owner = self._owner[asking.pair]
        rows = rows_of_channels(is_on, relay=relay, owner=owner, band_share=self._data_share)
        if self._network.radio.pair_setup_s > 0:
            rows = V2VRows.joined([rows, self._keep_links_up(interval)])
        return rows, forwarded_bits

    def _asking_pairs(self, interval: _Interval) -> _Asking:
        """The pairs with cargo, a usable link and an owner that has room, with the best first."""
        tuning = self._tuning
        is_set_up = self._linked_s + interval.length_s / 2 > self._network.radio.pair_setup_s
        pair = np.flatnonzero((interval.cargo_bits > tuning.least_cargo_bits) & is_set_up)
        cargo_bits = interval.cargo_bits[pair]
        fitting_bits = np.minimum(cargo_bits, self._room_bits(interval)[self._owner[pair]])
        has_short_buffer = self._network.demand.max_buffer_s[self._owner[pair]] < tuning.short_buffer_s
        least_share = np.where(has_short_buffer, tuning.short_buffer_fitting_share, tuning.least_fitting_share)
        next_sample = np.searchsorted(self._times_s, interval.start_s)
        predicted_db = self._predicted_db[pair, max(next_sample - 1, 0) : next_sample + 1].max(axis=1)
        is_measured = (predicted_db > tuning.least_measured_db) & (fitting_bits >= least_share * cargo_bits)
        pair = pair[is_measured]
        snr_db = interval.snr_db(self._relay[pair], self._owner[pair])

        is_usable = snr_db > tuning.least_snr_db
        pair = pair[is_usable]
        snr_db = snr_db[is_usable]
        bits = fitting_bits[is_measured][is_usable]
        priority = self._priorities(pair, snr_db, interval)
        chosen = _best_first(snr_db + tuning.priority_db_per_decade * np.log10(priority))[: self._most_asking]
        return _Asking(pair=pair[chosen], bits=bits[chosen], priority=priority[chosen], snr_db=snr_db[chosen])

    def _priorities(self, pair: Indices, snr_db: Floats, interval: _Interval) -> Floats:
        """How much each of these pairs' bits count: most if they are needed now, and least if waiting would pay."""
        network = self._network
        tuning = self._tuning
        owner = self._owner[pair]
        stalls_at_s = interval.start_s + interval.buffered_s[owner]
        has_stream = network.demand.rate_bps[owner] > 0
        needed_at_s = np.where(has_stream, stalls_at_s, network.deadline_s[owner]) - tuning.early_s

        is_later = self._times_s > interval.start_s + tuning.least_wait_s
        is_in_time = self._times_s < needed_at_s[:, None]
        best_later_db = np.where(is_later & is_in_time, self._predicted_db[pair], -np.inf).max(axis=1)

        priority = np.full(len(pair), tuning.waiting_priority, dtype=float)
        priority[snr_db > best_later_db - tuning.nearly_best_db] = 1.0
        priority[needed_at_s < interval.start_s] = tuning.needed_priority
        return priority

    def _room_bits(self, interval: _Interval) -> Floats:
        """[vehicle]: what its buffer and its download can take."""
        demand = self._network.demand
        room_bits = (demand.max_buffer_s - interval.buffered_s) * demand.rate_bps + self._network.download_bits
        return np.where(demand.is_endless, np.inf, room_bits)

    def _requests(self, asking: _Asking, interval: _Interval) -> Requests:
        """The asking pairs, with the interference that each relay would cause at the owners that are nearest to it."""
        relay = self._relay[asking.pair]
        owner = self._owner[asking.pair]
        now_m = self._places_m[np.searchsorted(self._times_s, interval.start_s)]
        victim = nearest(now_m[owner], now_m[relay], count=min(self._tuning.victims, len(owner)))
        interference = linear(interval.snr_db(relay[:, None], owner[victim]))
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

        wanted = np.flatnonzero((interval.cargo_bits > tuning.least_cargo_bits) & (soon_db > tuning.setup_snr_db))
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
