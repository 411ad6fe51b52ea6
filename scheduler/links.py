"""A scene's rates and bits, each worked out when first asked for and then kept."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from scheduler.arrays import Floats, Indices, frozen, length
from scheduler.radio.scene import Scene, band_bps
from scheduler.radio.span import Span
from scheduler.radio.stopwatch import Stopwatch
from scheduler.radio.time_grid import slot_grid, slot_of_step

# Samples worked on at once, so that the temporaries stay in the processor's cache.
_CHUNK = 30_000
_MOST_KEPT = 8_000_000
_MOST_SLOT_BITS = 100_000_000
_MOST_GRIDS = 4

Pairs = Sequence[tuple[int, int]]


class Links:
    """The cache of a scene, which all schedulers of a period share."""

    def __init__(self, scene: Scene, stopwatch: Stopwatch | None = None) -> None:
        self.stopwatch = stopwatch or Stopwatch()
        """Times the work on rates, which counts for no single scheduler."""
        self.scene, self.radio, self.times_s = scene, scene.radio, scene.times_s
        self.n_vehicles = len(scene.tracks_m)
        # In a small cell every pair's rates are kept, since the exact search asks for most of them again.
        shape = self.n_vehicles * (self.n_vehicles - 1) // 2, len(scene.times_s)
        keeps = math.prod(shape) <= _MOST_KEPT and not scene.shadowing
        self._kept_bps = np.empty(shape, np.float32) if keeps else None
        self.can_relay = np.ones(self.n_vehicles, dtype=bool) if scene.can_relay is None else scene.can_relay
        self._for_slots: dict[int, Links | None] = {}
        self._v2v_slot_bits: Floats | None = None

    def keep_no_rates(self) -> None:
        """For links that are to be kept for long. Pairs' rates are then worked out whenever they are needed."""
        self._kept_bps = None

    @cached_property
    def v2i_band_bps(self) -> Floats:
        """[vehicle, time], on the whole V2I band."""
        with self.stopwatch:
            return frozen(band_bps(self.radio.v2i, self.scene.v2i_sinr_db()))

    @cached_property
    def v2i_step_bits(self) -> Floats:
        """[vehicle, step], on the whole V2I band."""
        everyone = np.arange(self.n_vehicles)
        return frozen(self.spans(everyone, everyone)[0].step_bits(self.v2i_band_bps[:, :-1], self.v2i_band_bps[:, 1:]))

    @cached_property
    def v2i_bps(self) -> Floats:
        """[vehicle, time], on one member's share."""
        return frozen(self.v2i_band_bps * self.radio.v2i_share(self.n_vehicles))

    @cached_property
    def direct_bits(self) -> Floats:
        """[vehicle], with no relay."""
        everyone = np.arange(self.n_vehicles)
        return frozen(self.spans(everyone, everyone)[0].total_bits(self.v2i_bps))

    @cached_property
    def ranking(self) -> Indices:
        """Vehicles from the best served to the worst. Ties go by position, not by input order."""
        x_m, y_m = self.scene.local_xy_m
        # Stepped rates make ties common, and distances settle them alike however the map is turned.
        distance_m = np.round(length(self.scene.tracks_m - self.scene.site.station_m).mean(axis=1), 3)
        return np.lexsort((y_m[:, -1], x_m[:, -1], y_m[:, 0], x_m[:, 0], distance_m, -self.direct_bits))

    def v2v_bps(self, first: Indices, second: Indices) -> Floats:
        """[pair, time], on the whole V2V band."""
        if "v2v_bits" in vars(self) and self._kept_bps is not None and np.all(first != second):
            return self._kept_bps.take(self._pair_index(first, second), axis=0).astype(float)
        return self._v2v_rates(first, second).astype(float)

    def _pair_index(self, first: Indices, second: Indices) -> Indices:
        later = np.maximum(first, second)
        index: Indices = later * (later - 1) // 2 + np.minimum(first, second)
        return index

    def v2v_snr_db(self, first: Indices, second: Indices) -> Floats:
        """[pair, time]"""
        with self.stopwatch:
            return self.scene.v2v_snr_db(first, second)

    def _v2v_rates(self, first: Indices, second: Indices) -> Floats:
        with self.stopwatch:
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
        with self.stopwatch:
            for i, j in self.chunks(*np.nonzero(np.triu((wanted | wanted.T) & np.isnan(known)))):
                rate_bps = self._v2v_rates(i, j)
                if self._kept_bps is not None:
                    self._kept_bps[self._pair_index(i, j)] = rate_bps
                known[i, j] = known[j, i] = self.spans(i, j)[1].total_bits(rate_bps.astype(float))
        return known[vehicles]

    @cached_property
    def _v2v_bits(self) -> Floats:
        return np.where(np.eye(self.n_vehicles, dtype=bool), 0.0, np.nan)

    @cached_property
    def at_snapshot(self) -> "Links":
        """The same links with their first rates held for the whole period: paper, eq. (10)."""
        return Links(self.scene.held_at_snapshot(), self.stopwatch)

    def for_slots(self, slots: int, cuts_s: Floats | None = None) -> "Links":
        """The same scene, on times that have the edges of that many slots, and any `cuts_s`."""
        if cuts_s is None and slots in self._for_slots:
            return self._for_slots[slots] or self
        times_s = slot_grid(self.times_s, slots, cuts_s)
        links = None if times_s is self.times_s else Links(self.scene.at_times(times_s), self.stopwatch)
        if cuts_s is None and len(self._for_slots) < _MOST_GRIDS:
            self._for_slots[slots] = links
        return links or self

    def v2i_slot_bits(self, slots: int) -> Floats:
        """[vehicle, slot], on the whole V2I band."""
        links = self.for_slots(slots)
        first_steps = np.searchsorted(slot_of_step(links.times_s, slots), np.arange(slots))
        return np.add.reduceat(links.v2i_step_bits, first_steps, axis=1)

    def v2v_slot_bits(self, slots: int) -> Floats:
        """[slot, vehicle, vehicle] in single precision, on the whole V2V band. The diagonal is zero."""
        if self._v2v_slot_bits is None or len(self._v2v_slot_bits) != slots:
            if slots * self.n_vehicles**2 > _MOST_SLOT_BITS:
                most = _MOST_SLOT_BITS // self.n_vehicles**2
                raise ValueError(
                    f"{slots} slots need too much memory for {self.n_vehicles} vehicles. Use at most {most}"
                )
            bits: Any = np.zeros((slots, self.n_vehicles, self.n_vehicles), np.float32)
            links = self.for_slots(slots)
            slot = slot_of_step(links.times_s, slots)
            with self.stopwatch:
                for i, j in links.chunks(*np.triu_indices(self.n_vehicles, 1)):
                    bits[:, i, j] = bits[:, j, i] = links.spans(i, j)[1].slot_bits(links._v2v_rates(i, j), slot).T
            self._v2v_slot_bits = frozen(bits)
        assert self._v2v_slot_bits is not None
        return self._v2v_slot_bits

    @cached_property
    def arrived_bits(self) -> Floats:
        """[vehicle, time]: what one member's share has brought by each time, if no track ends."""
        return self._whole_period[0].running_bits(self.v2i_bps)

    def chunks(self, first: Indices, second: Indices) -> Iterator[tuple[Indices, Indices]]:
        size = max(1, _CHUNK // len(self.times_s))
        return ((first[at : at + size], second[at : at + size]) for at in range(0, len(first), size))

    def spans(self, first: Indices, second: Indices) -> tuple[Span, Span]:
        """While both vehicles of each pair exist, and that less the time that a pair takes to set up."""
        if self.scene.ends_s is None:
            return self._whole_period
        return self._spans_until(np.minimum(self.scene.ends_s[first], self.scene.ends_s[second]))

    @cached_property
    def _whole_period(self) -> tuple[Span, Span]:
        return self._spans_until(np.inf)

    def _spans_until(self, end_s: Floats | float) -> tuple[Span, Span]:
        together, setup_s = Span.between(self.times_s, 0.0, end_s), self.radio.pair_setup_s
        return together, Span.between(self.times_s, setup_s, end_s) if setup_s else together
