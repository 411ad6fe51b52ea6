"""From tracks to bits. Prediction, crediting and hindsight are this code on different tracks."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Protocol

import numpy as np

from scheduler.arrays import Floats, Indices, frozen
from scheduler.radio.bands import Radio, Site, v2i_band_bps, v2v_band_bps
from scheduler.radio.rates import RATES
from scheduler.radio.relay_rules import RELAY_RULES, Hops, Span, Tangent

# Two oncoming cars' pass is integrated to 0.06% over 8 s on this step.
_STEP_S = 0.1
_MIN_STEPS = 40
# How much finer a rate that jumps, or a shadowed channel, is sampled.
_ROUGH = 5
# Samples worked on at once, so that the temporaries stay in the processor's cache.
_CHUNK = 30_000
_MOST_KEPT = 8_000_000

Pairs = Sequence[tuple[int, int]]


def time_grid(period_s: float, radio: Radio, shadowed: bool = False) -> Floats:
    """Times from 0 to the period's end, close enough for integrals to be good to 0.1%."""
    steps = max(_MIN_STEPS, math.ceil(period_s / _STEP_S - 1e-9))
    if shadowed or not (RATES[radio.v2i.rate].smooth and RATES[radio.v2v.rate].smooth):
        steps *= _ROUGH
    return np.linspace(0.0, period_s, steps + 1)


class Shadowing(Protocol):
    """Drawn losses, on top of the mean path loss."""

    def v2i_db(self, tracks_m: Floats) -> Floats | float:
        """[vehicle, time]"""

    def v2v_db(self, first: Indices, second: Indices, distance_m: Floats) -> Floats | float:
        """[pair, time], the same in both directions."""


class Links:
    """Every link among vehicles on tracks [vehicle, time, xy], worked out when first asked for.

    `times_s` runs from 0. A vehicle's links carry nothing after its time in `ends_s`.
    """

    def __init__(
        self,
        tracks_m: Floats,
        times_s: Floats,
        radio: Radio,
        site: Site,
        ends_s: Floats | None = None,
        shadowing: Shadowing | None = None,
    ) -> None:
        self.tracks_m, self.times_s, self.radio, self.site = tracks_m, times_s, radio, site
        self.ends_s, self.shadowing = ends_s, shadowing
        self.n_vehicles = len(tracks_m)
        # V2V rates are most of the work, and single precision makes them about twice as fast. Measured from
        # the station, positions keep a tenth of a millimetre. All sums are in double precision.
        self._x_m, self._y_m = np.moveaxis(tracks_m - site.station_m, -1, 0).astype(np.float32, order="C")
        # Room for every pair's rates, in a cell small enough: the exact search asks for most of them again.
        shape = self.n_vehicles * (self.n_vehicles - 1) // 2, len(times_s)
        self._kept_bps = np.empty(shape, np.float32) if math.prod(shape) <= _MOST_KEPT and not shadowing else None

    @cached_property
    def v2i_bps(self) -> Floats:
        """[vehicle, time], on one member's share."""
        drawn_db = self.shadowing.v2i_db(self.tracks_m) if self.shadowing else 0.0
        band_bps = v2i_band_bps(self.radio.v2i, self.site, self.tracks_m, drawn_db)
        return frozen(band_bps * self.radio.v2i_share(self.n_vehicles))

    @cached_property
    def direct_bits(self) -> Floats:
        """[vehicle], with no relay."""
        everyone = np.arange(self.n_vehicles)
        return frozen(self._spans(everyone, everyone)[0].total_bits(self.v2i_bps))

    @cached_property
    def ranking(self) -> Indices:
        """Vehicles from the best served to the worst. Ties go by position, not by input order."""
        x_m, y_m = self._x_m, self._y_m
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
        dx_m, dy_m = (axis.take(first, axis=0) - axis.take(second, axis=0) for axis in (self._x_m, self._y_m))
        distance_m = np.sqrt(dx_m * dx_m + dy_m * dy_m)
        drawn_db = self.shadowing.v2v_db(first, second, distance_m) if self.shadowing else 0.0
        return v2v_band_bps(self.radio.v2v, distance_m, drawn_db)

    @cached_property
    def v2v_bits(self) -> Floats:
        """[vehicle, vehicle], on the whole V2V band. The diagonal is zero."""
        return frozen(self.v2v_bits_around(np.arange(self.n_vehicles)))

    def v2v_bits_around(self, vehicles: Indices) -> Floats:
        """Only these rows of `v2v_bits`. Each pair is worked out once, however often it is asked for."""
        wanted = np.zeros((self.n_vehicles, self.n_vehicles), dtype=bool)
        wanted[vehicles] = True
        known, wanted = self._v2v_bits, wanted | wanted.T
        for i, j in self._chunks(*np.nonzero(np.triu(wanted & np.isnan(known + known.T)))):
            # Another thread may have got here first.
            if np.isnan(known[i, j] + known[j, i]).any():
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
        return Links(self.tracks_m[:, [0, 0]], self.times_s[[0, -1]], self.radio, self.site)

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
        arrived_bits = self._arrived_bits[relay] if self.ends_s is None else together.running_bits(inflow_bps)
        return Hops(inflow_bps, self.direct_bits[relay], arrived_bits, self.v2v_bps(relay, aided), linked)

    @cached_property
    def _arrived_bits(self) -> Floats:
        return self._whole_period[0].running_bits(self.v2i_bps)

    def _chunks(self, first: Indices, second: Indices) -> Iterator[tuple[Indices, Indices]]:
        size = max(1, _CHUNK // len(self.times_s))
        return ((first[at : at + size], second[at : at + size]) for at in range(0, len(first), size))

    def _spans(self, first: Indices, second: Indices) -> tuple[Span, Span]:
        if self.ends_s is None:
            return self._whole_period
        return self._spans_until(np.minimum(self.ends_s[first], self.ends_s[second]))

    @cached_property
    def _whole_period(self) -> tuple[Span, Span]:
        return self._spans_until(np.inf)

    def _spans_until(self, end_s: Floats | float) -> tuple[Span, Span]:
        together, setup_s = Span.between(self.times_s, 0.0, end_s), self.radio.pair_setup_s
        return together, Span.between(self.times_s, setup_s, end_s) if setup_s else together
