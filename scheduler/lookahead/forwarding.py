"""Chooses the pairs that hand over in a slot, and lets them share the V2V band wherever their interference allows."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from scheduler.arrays import Flags, Floats, Indices, sums
from scheduler.compiled import compiled
from scheduler.lookahead.forecast import Forecast, places_m
from scheduler.lookahead.routes import DeliveryRoutes
from scheduler.network import Now
from scheduler.radio.rates import linear
from scheduler.transmissions import V2IRows, V2VRows

_CHANNELS = 8
# In a slot, at most this many pairs for each vehicle ask for the band. Each is heard by this many others.
_ASKING, _VICTIMS = 0.15, 48
# A link this near to its best is good. Cargo is needed this long before its owner would stall.
_NEARLY_BEST_DB, _EARLY_S = 6.0, 2.0
# A pair takes a channel if that leaves it this share of its rate, and it gains this many times what others lose.
_LEAST_LEFT, _HARM_COUNTS = 0.3, 2.0
_SET_UP_SHARE = 0.03
_TIE_DB = 1e-4
_LEVELS_DB = np.arange(-20.0, 60.0, 0.5)

Measure = Callable[[Indices, Indices], Floats]


class Forwarding:
    """For all pairs that may have cargo in this period."""

    def __init__(self, forecast: Forecast, fetches: DeliveryRoutes, slots: int) -> None:
        self._network = network = forecast.network
        self._slots, self._slot_s, n = slots, network.period_s / slots, max(network.n_vehicles, 1)
        self._codes = np.union1d(network.cargo.relay * n + network.cargo.owner, fetches.receiver * n + fetches.owner)
        self._relay, self._owner = np.divmod(self._codes, n)
        self._times_s = np.linspace(0, forecast.horizon_s, 49)
        self._later_db = network.v2v_snr_db(self._relay, self._owner, self._times_s)
        self._places_m = places_m(network, self._times_s[: np.searchsorted(self._times_s, network.period_s) + 1])
        # A link changes within its slot, so the rate's steps are smoothed over a few dB.
        self._channel_bps = network.v2v_bps(_LEVELS_DB[:, None] + np.arange(-2, 2.1, 0.25)).mean(axis=1) / _CHANNELS
        self._linked_s, self._most = np.zeros(len(self._codes)), max(int(_ASKING * n), 30)
        self._data_share = 1 - _SET_UP_SHARE * (network.radio.pair_setup_s > 0)

    def in_slot(self, now: Now) -> V2VRows:
        held_bits = self._by_pair(*now.cargo)
        return self._share(now.slot * self._slot_s, self._slot_s, held_bits, now.buffered_s, now.v2v_snr_db)[0]

    def predicted(self, fetches: V2IRows, fetched_bits: Floats) -> V2VRows:
        """The same on the predicted links, with rows that hold for about a second."""
        network, found, held_bits = self._network, [], self._by_pair(*self._network.cargo)

        def snr_db(time_s: float, relay: Indices, owner: Indices) -> Floats:
            return network.v2v_snr_db(relay, owner, [time_s])[..., 0]

        for slots in np.array_split(np.arange(self._slots), np.clip(round(network.period_s), 1, self._slots)):
            start_s, length_s, new = slots[0] * self._slot_s, len(slots) * self._slot_s, np.isin(fetches.slot, slots)
            held_bits += self._by_pair(fetches.receiver[new], fetches.owner[new], fetched_bits[new])
            measure = partial(snr_db, start_s + length_s / 2)
            rows, carried_bits = self._share(start_s, length_s, held_bits, network.buffered_s - start_s, measure)
            held_bits -= carried_bits
            found += [rows.take(slice(None), slot=slot) for slot in slots]
        self._linked_s[:] = 0
        return V2VRows.joined(found)

    def _by_pair(self, relay: Indices, owner: Indices, bits: Floats) -> Floats:
        return sums(np.searchsorted(self._codes, relay * self._network.n_vehicles + owner), bits, len(self._codes))

    def _share(
        self, now_s: float, length_s: float, held_bits: Floats, buffered_s: Floats, snr_db: Measure
    ) -> tuple[V2VRows, Floats]:
        """The rows, and the bits [pair] that they should carry."""
        carried_bits = np.zeros(len(held_bits))
        pairs, bits, worth, own_db = self._choose(now_s, length_s, held_bits, buffered_s, snr_db)
        relay, owner, here_m = (
            self._relay[pairs],
            self._owner[pairs],
            self._places_m[np.searchsorted(self._times_s, now_s)],
        )
        is_on = np.zeros((len(pairs), _CHANNELS), dtype=bool)
        if len(pairs):
            ranks = list(range(1, min(_VICTIMS, len(pairs)) + 1))
            victim = np.asarray(KDTree(here_m[owner]).query(here_m[relay], ranks)[1])
            harm = linear(snr_db(relay[:, None], owner[victim])) * (victim != np.arange(len(pairs))[:, None])
            ends, table = np.stack([relay, owner], axis=1), self._channel_bps * length_s
            carried_bits[pairs] = np.minimum(
                _pack(is_on, ends, linear(own_db), victim, harm, bits, worth, table).sum(axis=1), bits
            )
        # Channels that lie side by side become one row.
        edges = np.diff(is_on.astype(int), axis=1, prepend=0, append=0)
        (row, low), (_, high) = np.nonzero(edges > 0), np.nonzero(edges < 0)
        width = self._data_share / _CHANNELS
        rows = V2VRows(relay=relay[row], owner=owner[row], share=(high - low) * width, offset=low * width)
        return V2VRows.joined([rows, self._set_up(now_s, length_s, held_bits)]), carried_bits

    def _set_up(self, now_s: float, length_s: float, held_bits: Floats) -> V2VRows:
        """Links that take time to set up are kept on a sliver of the band each, from that long before they are good."""
        setup_s = self._network.radio.pair_setup_s
        is_soon = np.abs(self._times_s - now_s - setup_s / 2) <= setup_s / 2 + self._times_s[1]
        soon_db = self._later_db[:, is_soon].max(axis=1) + 6 * (self._linked_s > 0)
        pairs = np.flatnonzero((held_bits > 100) & (soon_db > 0) & (setup_s > 0))
        pairs = pairs[_best_first(soon_db[pairs])[: 4 * self._most]]
        self._linked_s = (self._linked_s + length_s) * (np.bincount(pairs, minlength=len(held_bits)) > 0)
        share = _SET_UP_SHARE / max(len(pairs), 1)
        offset = self._data_share + share * np.arange(len(pairs))
        return V2VRows(relay=self._relay[pairs], owner=self._owner[pairs], share=share, offset=offset)

    def _choose(
        self, now_s: float, length_s: float, held_bits: Floats, buffered_s: Floats, snr_db: Measure
    ) -> tuple[Indices, Floats, Floats, Floats]:
        """The pairs that ask for the band, best first, with their bits, the worth of those, and their links in dB."""
        network = self._network
        pairs = np.flatnonzero((held_bits > 100) & (self._linked_s + length_s / 2 > network.radio.pair_setup_s))
        owner, bits, own_db = self._owner[pairs], held_bits[pairs], snr_db(self._relay[pairs], self._owner[pairs])
        needed_s = (now_s + buffered_s[owner] if network.demand_bps else network.deadline_s[owner]) - _EARLY_S
        is_ahead = (self._times_s > now_s + 0.5) & (self._times_s < needed_s[:, None])
        best_db = np.where(is_ahead, self._later_db[pairs], -np.inf).max(axis=1)
        # Cargo that is needed now comes first, then links that will get no better, and then those that could wait.
        worth = np.where(needed_s < now_s, 4.0, np.where(own_db > best_db - _NEARLY_BEST_DB, 1.0, 0.1))
        room_bits = (network.max_buffer_s - buffered_s[owner]) * network.demand_bps + network.download_bits[owner]
        fitting_bits = bits if network.is_endless else np.minimum(bits, room_bits)
        order = _best_first(own_db + 30 * np.log10(worth))
        order = order[((own_db > -5) & (fitting_bits >= bits / 2))[order]][: self._most]
        return pairs[order], fitting_bits[order], worth[order], own_db[order]


def _best_first(score_db: Floats) -> Indices:
    """The order of falling scores. Those that tie but for rounding, as a link's two ways do, keep their own order."""
    order = np.argsort(-score_db, kind="stable")
    ordered_db = score_db[order]
    rank = np.zeros(len(order), np.intp)
    rank[order[1:]] = np.cumsum(ordered_db[1:] < ordered_db[:-1] - _TIE_DB)
    return np.argsort(rank, kind="stable")


@compiled
def _bits_at(table: Floats, sinr: float) -> float:
    return float(table[min(max(int(20 * np.log10(sinr + 1e-30) + 40), 0), len(table) - 1)])


@compiled
def _pack(
    is_on: Flags, ends: Indices, own: Floats, victim: Indices, harm: Floats, bits: Floats, worth: Floats, table: Floats
) -> Floats:
    """Each pair in turn takes the channels on which it gains most over what it costs those that are already there.

    It fills `is_on` [pair, channel], and returns the bits of each. `harm` is what each relay leaves at each `victim`.
    """
    heard, carried, is_busy = (
        np.ones(is_on.shape),
        np.zeros(is_on.shape),
        np.zeros((ends.max() + 1, is_on.shape[1]), np.bool_),
    )
    for pair in range(len(bits)):
        gain = np.zeros(is_on.shape[1])
        for channel in range(len(gain)):
            mine = _bits_at(table, own[pair] / heard[pair, channel])
            is_free = not (is_busy[ends[pair, 0], channel] or is_busy[ends[pair, 1], channel])
            if is_free and mine >= _LEAST_LEFT * _bits_at(table, own[pair]):
                gain[channel] = worth[pair] * mine / _HARM_COUNTS
            for at, other in enumerate(victim[pair]):
                if is_on[other, channel] and gain[channel] > 0:
                    after = _bits_at(table, own[other] / (heard[other, channel] + harm[pair, at]))
                    gain[channel] -= worth[other] * (carried[other, channel] - after)
        while gain.max() > 0 and carried[pair].sum() < bits[pair]:
            channel = int(gain.argmax())
            gain[channel] = 0
            is_on[pair, channel] = is_busy[ends[pair, 0], channel] = is_busy[ends[pair, 1], channel] = True
            carried[pair, channel] = _bits_at(table, own[pair] / heard[pair, channel])
            for at, other in enumerate(victim[pair]):
                heard[other, channel] += harm[pair, at]
                if is_on[other, channel]:
                    carried[other, channel] = _bits_at(table, own[other] / heard[other, channel])
    return carried
