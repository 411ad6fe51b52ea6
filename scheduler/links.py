"""One cell's rates and bits for the pair searches, each worked out when first asked for and then kept.

These are the only arrays of all vehicles by all vehicles, and they are no larger than a cell.
"""

import time
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from scheduler.arrays import Floats, Indices, chunks, frozen, length
from scheduler.radio.delivery import slot_samples
from scheduler.radio.positions import CHUNK
from scheduler.radio.relay_rules import running
from scheduler.radio.scene import Scene
from scheduler.ties import SAME_BITS, SAME_PLACE_M, tie_levels

_MOST_KEPT = 8_000_000
_MOST_SLOT_BITS = 100_000_000

Pairs = Sequence[tuple[int, int]]


class Stopwatch:
    """A context manager that adds up time. It may be entered again while it runs, and counts that time once."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._depth, self._started = 0, 0.0

    def __enter__(self) -> None:
        if not self._depth:
            self._started = time.perf_counter()
        self._depth += 1

    def __exit__(self, *_: object) -> None:
        self._depth -= 1
        if not self._depth:
            self.seconds += time.perf_counter() - self._started


class Links:
    """All schedulers of a period share it. Its vehicles are the cell's members, counted from 0."""

    def __init__(self, scene: Scene, station: int, stopwatch: Stopwatch | None = None) -> None:
        self.stopwatch = stopwatch or Stopwatch()
        """Times the work on rates, which counts for no single scheduler."""
        self.scene, self.radio, self.times_s, self.station = scene, scene.radio, scene.times_s, station
        self.members = np.flatnonzero(scene.station_of[: scene.n_vehicles] == station)
        """Their indices in the scene."""
        self.n_vehicles, self.can_relay = len(self.members), scene.can_relay[self.members]
        self.tracks_m, self.station_m = scene.tracks_m[self.members], scene.stations.serving_m[station]
        self.ends_s = scene.ends_s[self.members]
        self.leaves = self.ends_s < self.times_s[-1]
        # In a small network every pair's bits are kept, since the exact search asks for most of them again.
        shape = self.n_vehicles * (self.n_vehicles - 1) // 2, len(self.times_s) - 1
        keeps = shape[0] * shape[1] * len(scene.stations.serving_m) <= _MOST_KEPT
        self._kept_bits: Any = np.empty(shape, np.float32) if keeps else None
        self._v2v_slot_bits: dict[int, Any] = {}

    def keep_no_rates(self) -> None:
        """For links that are to be kept for long. Pairs' rates are then worked out whenever they are needed."""
        self._kept_bits = None

    @cached_property
    def direct_step_bps(self) -> Floats:
        """[vehicle, step], on one member's share."""
        with self.stopwatch:
            return frozen(self.scene.serving_step_bps[self.members] * self.radio.v2i_share(self.n_vehicles))

    @cached_property
    def direct_step_bits(self) -> Floats:
        return frozen(self.direct_step_bps * self.scene.up_s(0.0, self.ends_s))

    @cached_property
    def direct_bits(self) -> Floats:
        """[vehicle], with no relay."""
        return frozen(np.asarray(self.direct_step_bits.sum(axis=1)))

    @cached_property
    def arrived_bits(self) -> Floats:
        """[vehicle, time]: what one member's share has brought by each time."""
        return running(self.direct_step_bits)

    def after_relay_bits(self, relay: Indices, aided: Indices) -> Floats:
        """[...]: what an aided vehicle gets directly once its relay has gone."""
        bits: Floats = self._after_relay_bits[relay, aided] if self.leaves.any() else np.zeros(())
        return bits

    @cached_property
    def _after_relay_bits(self) -> Floats:
        # A matrix product would round differently on another number of threads, and so break ties differently.
        until_bits = np.einsum("is,js->ij", self.scene.up_s(0.0, self.ends_s), self.direct_step_bps)
        return np.asarray(until_bits.diagonal() - until_bits).clip(min=0.0)

    def linked_s(self, first: Indices, second: Indices) -> Floats:
        """[pair or 1, step]: from the end of the set-up until either vehicle leaves."""
        return self.scene.up_s(self.radio.pair_setup_s, self._both_until_s(first, second))

    @cached_property
    def direct_level(self) -> Indices:
        """[vehicle]: rises with the direct bits, and is the same for vehicles whose direct bits tie."""
        return tie_levels(self.direct_bits, SAME_BITS * self.direct_bits)

    @cached_property
    def ranking(self) -> Indices:
        """Vehicles from the best served to the worst. Ties go by position, not by input order or by rounding."""
        # Stepped rates make ties common, and distances settle them alike however the map is turned.
        distance_m = length(self.tracks_m - self.station_m).mean(axis=1)
        first_place_m = self.tracks_m[:, 0].T
        last_place_m = self.tracks_m[:, -1].T
        keys = [-self.direct_level]
        for key_m in (distance_m, *first_place_m, *last_place_m):
            keys.append(tie_levels(key_m, SAME_PLACE_M))
        return np.lexsort(keys[::-1])  # It sorts by its last key first.

    def v2v_snr_db(self, first: Indices, second: Indices) -> Floats:
        """[pair, time]"""
        with self.stopwatch:
            return self.scene.v2v_snr_db(self.members[first], self.members[second])

    def v2v_step_bits(self, first: Indices, second: Indices) -> Floats:
        """[pair, step], on the whole V2V band."""
        if "v2v_bits" in vars(self) and self._kept_bits is not None and np.all(first != second):
            return np.asarray(self._kept_bits.take(_pair_index(first, second), axis=0))
        with self.stopwatch:
            step_bps = self.radio.v2v.step_bps(self.v2v_snr_db(first, second))
            return step_bps * self.linked_s(first, second).astype(np.float32)

    @cached_property
    def v2v_bits(self) -> Floats:
        """[vehicle, vehicle], on the whole V2V band. The diagonal is zero."""
        return frozen(self.v2v_bits_around(np.arange(self.n_vehicles)))

    def v2v_bits_around(self, vehicles: Indices) -> Floats:
        """Only these rows of `v2v_bits`. Each pair is worked out once, however often it is asked for."""
        wanted, known = np.zeros((self.n_vehicles, self.n_vehicles), dtype=bool), self._v2v_bits
        wanted[vehicles] = True
        with self.stopwatch:
            for i, j in self.chunks(*np.nonzero(np.triu((wanted | wanted.T) & np.isnan(known)))):
                step_bits = self.v2v_step_bits(i, j)
                if self._kept_bits is not None:
                    self._kept_bits[_pair_index(i, j)] = step_bits
                known[i, j] = known[j, i] = step_bits.sum(axis=1, dtype=float)
        return known[vehicles]

    @cached_property
    def _v2v_bits(self) -> Floats:
        return np.where(np.eye(self.n_vehicles, dtype=bool), 0.0, np.nan)

    @cached_property
    def at_snapshot(self) -> "Links":
        """The same links with their first rates held for the whole period."""
        return Links(self.scene.at_snapshot, self.station, self.stopwatch)

    def v2i_slot_bits(self, slots: int) -> Floats:
        """[vehicle, slot], on the whole V2I band."""
        scene = self.scene.for_slots(slots)
        with self.stopwatch:
            step_bits = scene.serving_step_bps[self.members] * scene.up_s(0.0, self.ends_s)
        bits: Floats = step_bits.reshape(self.n_vehicles, slots, (len(scene.times_s) - 1) // slots).sum(axis=2)
        return bits

    def v2v_slot_bits(self, slots: int) -> Floats:
        """[slot, vehicle, vehicle] in single precision, for a link that is set up at the start of that slot."""
        if slots * self.n_vehicles**2 > _MOST_SLOT_BITS:
            most = _MOST_SLOT_BITS // self.n_vehicles**2
            raise ValueError(f"{slots} slots need too much memory for {self.n_vehicles} vehicles. Use at most {most}")
        if slots not in self._v2v_slot_bits:
            scene, bits = self.scene.for_slots(slots), np.zeros((slots, self.n_vehicles, self.n_vehicles), np.float32)
            samples = slot_samples(scene, slots)
            ready_s = scene.times_s[samples[:, 0]] + self.radio.pair_setup_s
            usable = scene.up_s(ready_s, np.full(slots, np.inf), samples).ravel() / np.diff(scene.times_s)
            with self.stopwatch:
                for i, j in self.chunks(*np.triu_indices(self.n_vehicles, 1)):
                    step_bits = self.radio.v2v.step_bps(scene.v2v_snr_db(self.members[i], self.members[j]))
                    step_bits *= (scene.up_s(0.0, self._both_until_s(i, j)) * usable).astype(np.float32)
                    bits[:, i, j] = bits[:, j, i] = np.add.reduceat(step_bits, samples[:, 0], axis=1).T
            self._v2v_slot_bits = {slots: frozen(bits)}
        return np.asarray(self._v2v_slot_bits[slots])

    def chunks(self, first: Indices, second: Indices) -> Iterator[tuple[Indices, Indices]]:
        return ((first[part], second[part]) for part in chunks(len(first), CHUNK // len(self.times_s)))

    def _both_until_s(self, first: Indices, second: Indices) -> Floats:
        """[pair], or [1] if nobody leaves."""
        return np.minimum(self.ends_s[first], self.ends_s[second]) if self.leaves.any() else np.full(1, np.inf)


def _pair_index(first: Indices, second: Indices) -> Indices:
    later = np.maximum(first, second)
    index: Indices = later * (later - 1) // 2 + np.minimum(first, second)
    return index
