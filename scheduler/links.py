"""One cell's rates and bits for the pair searches, each worked out when first asked for and then kept.

These are the only arrays of all vehicles by all vehicles, and they are no larger than a cell.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from scheduler.arrays import Floats, Indices, chunks, frozen, length
from scheduler.radio.delivery import slot_samples
from scheduler.radio.link_rates import member_step_bps
from scheduler.radio.positions import CHUNK
from scheduler.radio.relay_rules import running
from scheduler.radio.scene import Scene
from scheduler.stopwatch import Stopwatch
from scheduler.ties import SAME_BITS, SAME_PLACE_M, tie_levels

# Every pair's bits in every step are kept, if cells like this one would have no more numbers in all. That is 32 MB.
_MOST_KEPT = 8_000_000
# The most numbers in the V2V bits of all pairs in all slots. That is 400 MB.
_MOST_SLOT_BITS = 100_000_000

Pairs = Sequence[tuple[int, int]]
"""Of (relay, aided) vehicles."""


class Links:
    """The links of one cell in one period. All schedulers of the period share them, so their arrays are read-only.

    Its vehicles are the cell's members, counted from 0. A *step* is the time between two samples of `times_s`.

    Parameters
    ----------
    scene : Scene
        The whole network.
    station : int
        The cell's.
    stopwatch : Stopwatch, optional
        Times the work on rates, which counts for no single scheduler.
    """

    def __init__(self, scene: Scene, station: int, stopwatch: Stopwatch | None = None) -> None:
        self.scene = scene
        self.station = station
        self.stopwatch = stopwatch or Stopwatch()
        self.radio = scene.channel.radio_of(station)
        """With this station's own V2I band."""
        self.times_s = scene.times_s
        self.station_m = scene.stations.serving_m[station]
        """[xy]"""
        self.members = frozen(np.flatnonzero(scene.station_of[: scene.n_vehicles] == station))
        """[vehicle]: its index in the scene."""
        self.n_vehicles = len(self.members)
        self.can_relay = frozen(scene.can_relay[self.members])
        """[vehicle]"""
        self.tracks_m = frozen(scene.tracks_m[self.members])
        """[vehicle, time, xy]"""
        self.ends_s = frozen(scene.ends_s[self.members])
        """[vehicle]: its links carry nothing after this time."""
        self.leaves = frozen(self.ends_s < self.times_s[-1])
        """[vehicle]: whether that is before the period's end."""

        # In a small network every pair's bits are kept, since the exact search asks for most of them again.
        n_pairs = self.n_vehicles * (self.n_vehicles - 1) // 2
        n_steps = len(self.times_s) - 1
        is_small = n_pairs * n_steps * len(scene.stations.serving_m) <= _MOST_KEPT
        self._kept_step_bits: Any = np.empty((n_pairs, n_steps), np.float32) if is_small else None
        self._knows_every_pair = False
        self._v2v_slot_bits: dict[int, Floats] = {}

    def keep_no_rates(self) -> None:
        """For links that are to be kept for long. Pairs' rates are then worked out whenever they are needed."""
        self._kept_step_bits = None

    @cached_property
    def at_snapshot(self) -> "Links":
        """The same links with their first rates held for the whole period."""
        return Links(self.scene.at_snapshot, self.station, self.stopwatch)

    @cached_property
    def direct_step_bps(self) -> Floats:
        """The mean rate [vehicle, step] of its link with the station, on one member's share."""
        return self._one_share_bps(shares_held=1)

    @cached_property
    def relay_step_bps(self) -> Floats:
        """The same for a relay, which holds two shares. In the uplink, its power may not be enough for both."""
        return self._one_share_bps(shares_held=2)

    def _one_share_bps(self, shares_held: int) -> Floats:
        share = self.radio.v2i_share(self.n_vehicles)
        with self.stopwatch:
            return frozen(member_step_bps(self.scene, self.members, shares_held * share) * share)

    @cached_property
    def direct_step_bits(self) -> Floats:
        """What one member's share brings [vehicle, step], until the vehicle leaves."""
        return frozen(self.direct_step_bps * self.scene.up_s(0.0, self.ends_s))

    @cached_property
    def direct_bits(self) -> Floats:
        """What each gets [vehicle] over the period with no relay."""
        return frozen(np.asarray(self.direct_step_bits.sum(axis=1)))

    @cached_property
    def _relay_step_bits(self) -> Floats:
        return frozen(self.relay_step_bps * self.scene.up_s(0.0, self.ends_s))

    @cached_property
    def relay_bits(self) -> Floats:
        """What each of a relay's two shares carries [vehicle] over the period. It is never above `direct_bits`."""
        return frozen(np.asarray(self._relay_step_bits.sum(axis=1)))

    @cached_property
    def relay_bits_so_far(self) -> Floats:
        """What one of those shares has carried [vehicle, time] by each time."""
        return frozen(running(self._relay_step_bits))

    @cached_property
    def direct_level(self) -> Indices:
        """[vehicle]: rises with the direct bits, and is the same for vehicles whose direct bits tie."""
        return frozen(tie_levels(self.direct_bits, SAME_BITS * self.direct_bits))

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
        return frozen(np.lexsort(keys[::-1]))  # It sorts by its last key first.

    def after_relay_bits(self, relay: Indices, aided: Indices) -> Floats:
        """What an aided vehicle [...] gets directly once its relay [...] has gone. If nobody leaves, it is one 0."""
        if not self.leaves.any():
            return np.zeros(())
        return self._after_relay_bits[relay, aided]

    def after_aided_bits(self, relay: Indices, aided: Indices) -> Floats:
        """What a relay's [...] second share carries to no use, once its aided vehicle [...] has gone."""
        return self._after_aided_bits[aided, relay]

    def linked_s(self, first: Indices, second: Indices) -> Floats:
        """The time [pair or 1, step] from the end of each pair's set-up until either vehicle leaves."""
        return self.scene.up_s(self.radio.pair_setup_s, self._both_until_s(first, second))

    def v2v_snr_db(self, first: Indices, second: Indices) -> Floats:
        """The signal to noise ratio [pair, time] between two vehicles [pair], in single precision."""
        with self.stopwatch:
            return self.scene.v2v_snr_db(self.members[first], self.members[second])

    def v2v_step_bits(self, first: Indices, second: Indices) -> Floats:
        """What the whole V2V band carries [pair, step] between two vehicles [pair], in single precision."""
        is_kept = self._knows_every_pair and self._kept_step_bits is not None
        if is_kept and np.all(first != second):
            return np.asarray(self._kept_step_bits.take(_pair_index(first, second), axis=0))
        with self.stopwatch:
            step_bps = self.radio.v2v.step_bps(self.v2v_snr_db(first, second))
            return step_bps * self.linked_s(first, second).astype(np.float32)

    @cached_property
    def v2v_bits(self) -> Floats:
        """What the whole V2V band carries [vehicle, vehicle] over the period. The diagonal is zero."""
        bits = self.v2v_bits_around(np.arange(self.n_vehicles))
        self._knows_every_pair = True
        return frozen(bits)

    def v2v_bits_around(self, vehicles: Indices) -> Floats:
        """Only these rows of `v2v_bits`. Each pair is worked out once, however often it is asked for."""
        known_bits = self._known_v2v_bits
        is_wanted = np.zeros(known_bits.shape, dtype=bool)
        is_wanted[vehicles] = True
        with self.stopwatch:
            is_missing = (is_wanted | is_wanted.T) & np.isnan(known_bits)
            for first, second in self.chunks(*np.nonzero(np.triu(is_missing))):
                step_bits = self.v2v_step_bits(first, second)
                if self._kept_step_bits is not None:
                    self._kept_step_bits[_pair_index(first, second)] = step_bits
                bits = step_bits.sum(axis=1, dtype=float)
                known_bits[first, second] = bits
                known_bits[second, first] = bits
        return known_bits[vehicles]

    def v2i_slot_bits(self, slots: int) -> Floats:
        """What the whole V2I band carries [vehicle, slot] in each of that many equal slots, if one vehicle has it."""
        scene = self.scene.for_slots(slots)
        with self.stopwatch:
            step_bits = member_step_bps(scene, self.members, share=1.0) * scene.up_s(0.0, self.ends_s)
        steps_per_slot = (len(scene.times_s) - 1) // slots
        bits: Floats = step_bits.reshape(self.n_vehicles, slots, steps_per_slot).sum(axis=2)
        return bits

    def v2v_slot_bits(self, slots: int) -> Floats:
        """What the whole V2V band carries [slot, vehicle, vehicle] on a link that is set up at the slot's start.

        It is in single precision. A ValueError says if it would need too much memory.
        """
        if slots * self.n_vehicles**2 > _MOST_SLOT_BITS:
            most = _MOST_SLOT_BITS // self.n_vehicles**2
            raise ValueError(f"{slots} slots need too much memory for {self.n_vehicles} vehicles. Use at most {most}")
        if slots not in self._v2v_slot_bits:
            self._v2v_slot_bits = {slots: frozen(self._work_out_v2v_slot_bits(slots))}  # Only the last is kept.
        return self._v2v_slot_bits[slots]

    def chunks(self, first: Indices, second: Indices) -> Iterator[tuple[Indices, Indices]]:
        """These pairs [pair] in parts whose samples fit into the processor's cache. There is at least one part."""
        for part in chunks(len(first), CHUNK // len(self.times_s)):
            yield first[part], second[part]

    @cached_property
    def _known_v2v_bits(self) -> Floats:
        """[vehicle, vehicle], and NaN where they have not been worked out yet."""
        return np.where(np.eye(self.n_vehicles, dtype=bool), 0.0, np.nan)

    @cached_property
    def _after_relay_bits(self) -> Floats:
        """[relay, aided]"""
        return self._after_leaving_bits(self.direct_step_bps)

    @cached_property
    def _after_aided_bits(self) -> Floats:
        """[aided, relay]"""
        return self._after_leaving_bits(self.relay_step_bps)

    def _after_leaving_bits(self, step_bps: Floats) -> Floats:
        """What the second vehicle's rates [vehicle, step] carry [first, second] after the first has left."""
        present_s = self.scene.up_s(0.0, self.ends_s)
        # What the second vehicle gets while the first is there. A matrix product would round differently on another
        # number of threads.
        until_bits = np.einsum("is,js->ij", present_s, step_bps)
        return frozen(np.asarray(until_bits.diagonal() - until_bits).clip(min=0.0))

    def _work_out_v2v_slot_bits(self, slots: int) -> Floats:
        scene = self.scene.for_slots(slots)
        samples = slot_samples(scene, slots)
        first_steps = samples[:, 0]
        ready_s = scene.times_s[first_steps] + self.radio.pair_setup_s
        after_setup_s = scene.up_s(ready_s, np.full(slots, np.inf), samples).ravel()
        usable_fraction = after_setup_s / np.diff(scene.times_s)  # [step]

        bits: Any = np.zeros((slots, self.n_vehicles, self.n_vehicles), np.float32)
        with self.stopwatch:
            for first, second in self.chunks(*np.triu_indices(self.n_vehicles, 1)):
                snr_db = scene.v2v_snr_db(self.members[first], self.members[second])
                usable_s = scene.up_s(0.0, self._both_until_s(first, second)) * usable_fraction
                step_bits = self.radio.v2v.step_bps(snr_db) * usable_s.astype(np.float32)
                slot_bits = np.add.reduceat(step_bits, first_steps, axis=1).T
                bits[:, first, second] = slot_bits
                bits[:, second, first] = slot_bits
        return np.asarray(bits)

    def _both_until_s(self, first: Indices, second: Indices) -> Floats:
        """When the first of each pair's vehicles leaves: [pair], or [1] if nobody does."""
        if not self.leaves.any():
            return np.full(1, np.inf)
        return np.minimum(self.ends_s[first], self.ends_s[second])


def _pair_index(first: Indices, second: Indices) -> Indices:
    """Each pair's place in a list of all pairs of different vehicles, either way round."""
    later = np.maximum(first, second)
    earlier = np.minimum(first, second)
    index: Indices = later * (later - 1) // 2 + earlier
    return index
