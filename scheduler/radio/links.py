"""A scene's rates and bits, each worked out when first asked for and then kept."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from scheduler.arrays import Floats, Indices, frozen
from scheduler.radio.scene import Scene, band_bps
from scheduler.radio.span import Span
from scheduler.radio.tangents import RELAY_RULES, Hops, Tangent

# Samples worked on at once, so that the temporaries stay in the processor's cache.
_CHUNK = 30_000
_MOST_KEPT = 8_000_000

Pairs = Sequence[tuple[int, int]]


class Links:
    """The cache of a scene, which all schedulers of a period share."""

    def __init__(self, scene: Scene) -> None:
        self.scene, self.radio, self.times_s = scene, scene.radio, scene.times_s
        self.n_vehicles = len(scene.tracks_m)
        # In a small cell every pair's rates are kept, since the exact search asks for most of them again.
        shape = self.n_vehicles * (self.n_vehicles - 1) // 2, len(scene.times_s)
        keeps = math.prod(shape) <= _MOST_KEPT and not scene.shadowing
        self._kept_bps = np.empty(shape, np.float32) if keeps else None

    @cached_property
    def v2i_bps(self) -> Floats:
        """[vehicle, time], on one member's share."""
        return frozen(band_bps(self.radio.v2i, self.scene.v2i_sinr_db()) * self.radio.v2i_share(self.n_vehicles))

    @cached_property
    def direct_bits(self) -> Floats:
        """[vehicle], with no relay."""
        everyone = np.arange(self.n_vehicles)
        return frozen(self._spans(everyone, everyone)[0].total_bits(self.v2i_bps))

    @cached_property
    def ranking(self) -> Indices:
        """Vehicles from the best served to the worst. Ties go by position, not by input order."""
        x_m, y_m = self.scene.local_xy_m
        return np.lexsort((y_m[:, -1], x_m[:, -1], y_m[:, 0], x_m[:, 0], -self.direct_bits))

    def v2v_bps(self, first: Indices, second: Indices) -> Floats:
        """[pair, time], on the whole V2V band."""
        if "v2v_bits" in vars(self) and self._kept_bps is not None and np.all(first != second):
            return self._kept_bps.take(self._pair_index(first, second), axis=0).astype(float)
        return self._v2v_rates(first, second).astype(float)

    def _pair_index(self, first: Indices, second: Indices) -> Indices:
        later = np.maximum(first, second)
        index: Indices = later * (later - 1) // 2 + np.minimum(first, second)
        return index

    def _v2v_rates(self, first: Indices, second: Indices) -> Floats:
        return band_bps(self.radio.v2v, self.scene.v2v_snr_db(first, second))

    @cached_property
    def v2v_bits(self) -> Floats:
        """[vehicle, vehicle], on the whole V2V band. The diagonal is zero."""
        return frozen(self.v2v_bits_around(np.arange(self.n_vehicles)))

    def v2v_bits_around(self, vehicles: Indices) -> Floats:
        """Only these rows of `v2v_bits`. Each pair is worked out once, however often it is asked for."""
        wanted = np.zeros((self.n_vehicles, self.n_vehicles), dtype=bool)
        wanted[vehicles] = True
        known = self._v2v_bits
        for i, j in self._chunks(*np.nonzero(np.triu((wanted | wanted.T) & np.isnan(known)))):
            rate_bps = self._v2v_rates(i, j)
            if self._kept_bps is not None:
                self._kept_bps[self._pair_index(i, j)] = rate_bps
            known[i, j] = known[j, i] = self._spans(i, j)[1].total_bits(rate_bps.astype(float))
        return known[vehicles]

    @cached_property
    def _v2v_bits(self) -> Floats:
        return np.where(np.eye(self.n_vehicles, dtype=bool), 0.0, np.nan)

    @cached_property
    def at_snapshot(self) -> "Links":
        """The same links with their first rates held for the whole period: paper, eq. (10)."""
        return Links(self.scene.held_at_snapshot())

    def tangent(self, relay: Indices, aided: Indices, n_pairs: int, rule: str) -> Tangent:
        """For each pair, the line that `scheduler.radio.relay_rules` describes."""
        share = self.radio.v2v_share(n_pairs)
        parts = [RELAY_RULES[rule](self._hops(i, j), share) for i, j in self._chunks(relay, aided)]
        fixed, slope = np.concatenate(parts, axis=1) if parts else np.zeros((2, 0))
        return fixed, slope

    def pair_bits(self, relay: Indices, aided: Indices, n_pairs: int, rule: str) -> Floats:
        """What each pair's aided vehicle gets [pair], when `n_pairs` pairs share the V2V band."""
        fixed, slope = self.tangent(relay, aided, n_pairs, rule)
        return fixed + self.radio.v2v_share(n_pairs) * slope

    def two_hop_bits(self, relays: Indices, aided: Indices, n_pairs: int, rule: str) -> Floats:
        """The same for every combination [relay, aided]."""
        if rule == "bound":
            carried = self.radio.v2v_share(n_pairs) * self.v2v_bits[np.ix_(relays, aided)]
            return np.minimum(self.direct_bits[relays][:, None], carried)
        i, j = np.repeat(relays, len(aided)), np.tile(aided, len(relays))
        return np.where(i != j, self.pair_bits(i, j, n_pairs, rule), 0.0).reshape(len(relays), len(aided))

    def schedule_bits(self, pairs: Pairs, rule: str | None = None) -> Floats:
        """What each vehicle gets [vehicle] under a schedule; by default under the radio's relay rule."""
        bits = self.direct_bits.copy()
        if pairs:
            relay, aided = np.array(pairs).T
            bits[aided] = self.pair_bits(relay, aided, len(pairs), rule or self.radio.relay)
        return bits

    def _hops(self, relay: Indices, aided: Indices) -> Hops:
        together, linked = self._spans(relay, aided)
        inflow_bps = self.v2i_bps.take(relay, axis=0)
        arrived_bits = self._arrived_bits[relay] if self.scene.ends_s is None else together.running_bits(inflow_bps)
        return Hops(inflow_bps, self.direct_bits[relay], arrived_bits, self.v2v_bps(relay, aided), linked)

    @cached_property
    def _arrived_bits(self) -> Floats:
        return self._whole_period[0].running_bits(self.v2i_bps)

    def _chunks(self, first: Indices, second: Indices) -> Iterator[tuple[Indices, Indices]]:
        size = max(1, _CHUNK // len(self.times_s))
        return ((first[at : at + size], second[at : at + size]) for at in range(0, len(first), size))

    def _spans(self, first: Indices, second: Indices) -> tuple[Span, Span]:
        if self.scene.ends_s is None:
            return self._whole_period
        return self._spans_until(np.minimum(self.scene.ends_s[first], self.scene.ends_s[second]))

    @cached_property
    def _whole_period(self) -> tuple[Span, Span]:
        return self._spans_until(np.inf)

    def _spans_until(self, end_s: Floats | float) -> tuple[Span, Span]:
        together, setup_s = Span.between(self.times_s, 0.0, end_s), self.radio.pair_setup_s
        return together, Span.between(self.times_s, setup_s, end_s) if setup_s else together
