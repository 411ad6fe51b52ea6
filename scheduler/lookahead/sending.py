"""Sends a plan's first period, slot by slot: each part of it when its link is measured to be good."""

from collections.abc import Callable

import numpy as np

from scheduler.arrays import Floats, ranges, sums
from scheduler.lookahead.forecast import Forecast
from scheduler.lookahead.forwarding import Forwarding
from scheduler.lookahead.program import Planned
from scheduler.network import Now
from scheduler.reactive import Served, best_stations, water_fill
from scheduler.transmissions import Transmissions, V2IRows

_SMALL_PART = 0.1
# A job waits while its measured rate is below this share of the planned one. One that is due later yields a little.
_LEAST_LUCK, _YIELD_PER_S = 0.85, 0.01
# In slots of play: a buffer that falls below the first is filled to the second.
_NEARLY_EMPTY, _RESCUED = 1.6, 2.4
# The plan has given up on a stream that it lets stall for this long.
_GIVEN_UP_S = 0.5
# Far above any share, so that a slot goes to the best job first.
_STRICT = 100.0

Fill = Callable[[Now, Served, Floats, Floats], Floats]


class Sending:
    """A *job* is what one route is to send in this period."""

    def __init__(self, forecast: Forecast, planned: Planned, slots: int, fill: Fill) -> None:
        network, routes, step_s = forecast.network, planned.routes, forecast.step_s
        self._network, self._slots, self._slot_s, self._fill = network, slots, network.period_s / slots, fill
        start_s = routes.fetch_step * step_s
        end_s = np.minimum(start_s + step_s, network.period_s)
        bits = planned.bits * (end_s - start_s).clip(min=0) / step_s
        # The solver spreads an owner's bits over routes that tie. The small parts join the large ones.
        whole = sums(routes.owner, bits, network.n_vehicles)
        kept = bits > np.maximum(_SMALL_PART * whole[routes.owner], 1e-3 * routes.v2i_bps)
        bits *= (whole / np.maximum(sums(routes.owner, bits * kept, len(whole)), 1))[routes.owner]
        self._jobs, self._left_bits, self._start_s, self._end_s = (
            routes.take(kept),
            bits[kept],
            start_s[kept],
            end_s[kept],
        )
        self._is_fetch = self._jobs.receiver != self._jobs.owner
        self._is_to_play = planned.stall_s[forecast.middle_s < network.period_s + step_s / 2].sum(axis=0) < _GIVEN_UP_S
        cargo, arrivals, n = network.cargo, forecast.arrivals, network.n_vehicles
        self._lost_bits = sums(cargo.owner, cargo.bits, n) - sums(arrivals.owner, arrivals.bits, n)
        """[vehicle]: cargo whose relay is not expected to come near again."""
        self._forwarding = Forwarding(forecast, self._jobs.take(self._is_fetch), slots)

    def predicted(self) -> Transmissions:
        """Each job evenly over its step, and the hand-overs on the predicted links."""
        jobs, stations = self._jobs, len(self._network.stations_m)
        first = (self._start_s / self._slot_s + 1e-9).astype(np.intp)
        count = np.maximum(np.rint(self._end_s / self._slot_s).astype(np.intp) - first, 1)
        job, slot = ranges(first, first + count)
        # A slot may span two steps, whose best stations differ. A receiver listens to one: that of its earliest job.
        listener = slot * self._network.n_vehicles + jobs.receiver[job]
        order = np.lexsort((jobs.fetch_step[job], listener))
        earliest = job[order[np.searchsorted(listener[order], listener)]]
        is_heard = jobs.station[job] == jobs.station[earliest]
        job, slot = job[is_heard], slot[is_heard]
        count = np.bincount(job, minlength=len(count)).clip(min=1)
        share, sender = (
            (self._left_bits / jobs.v2i_bps / count / self._slot_s)[job],
            slot * stations + jobs.station[job],
        )
        share /= np.maximum(sums(sender, share), 1)[sender]
        v2i = V2IRows(
            slot=slot, station=jobs.station[job], receiver=jobs.receiver[job], owner=jobs.owner[job], share=share
        )
        is_fetch = self._is_fetch[job]
        v2v = self._forwarding.predicted(v2i.take(is_fetch), (share * jobs.v2i_bps[job] * self._slot_s)[is_fetch])
        return Transmissions(slots=self._slots, v2i=v2i, v2v=v2v)

    def in_slot(self, now: Now) -> Transmissions:
        """First come the streams that are about to stall, then the jobs, and then the rule of `reactive`."""
        network, jobs, n, now_s = self._network, self._jobs, self._network.n_vehicles, now.slot * self._slot_s
        served, free = best_stations(network, now, self._slot_s), np.ones(len(network.stations_m))
        rescue = self._rescue(now, served, free)
        free -= sums(served.station, rescue, len(free))
        given_bits = sums(served.vehicle, rescue * served.slot_bits, n)
        own_bits = sums(jobs.owner, self._left_bits * ~self._is_fetch, n)
        self._left_bits *= 1 - np.minimum(given_bits / np.maximum(own_bits, 1), 1)[jobs.owner] * ~self._is_fetch

        # By the period's end, an owner must have room for all its cargo.
        played_bits = (network.period_s - now_s - self._slot_s) * network.demand_bps
        cargo_bits = (sums(now.cargo.owner, now.cargo.bits, n) - self._lost_bits).clip(min=0) * (not network.is_endless)
        room_bits = (network.max_buffer_s - now.buffered_s + self._slot_s) * network.demand_bps + now.download_bits
        room_bits = room_bits[jobs.owner] + np.minimum(
            played_bits - cargo_bits[jobs.owner], played_bits * self._is_fetch
        )
        most_bits = self._left_bits if network.is_endless else np.minimum(self._left_bits, room_bits)
        slot_bits = sums(served.vehicle, served.slot_bits, n)[jobs.receiver]
        luck = slot_bits / (jobs.v2i_bps * self._slot_s)
        due = np.flatnonzero((most_bits > 1) & (luck > _LEAST_LUCK) & now.present[jobs.owner])
        station = served.station[np.searchsorted(served.vehicle, jobs.receiver[due])]
        floor = _STRICT / luck[due] * (1 + _YIELD_PER_S * (self._end_s[due] - now_s).clip(min=0))
        share = water_fill(station, floor, most_bits[due] / slot_bits[due], free)
        self._left_bits[due] -= share * slot_bits[due]

        given_bits += sums(jobs.owner[due], share * slot_bits[due], n) + (cargo_bits - played_bits).clip(min=0)
        rest = self._fill(now, served, given_bits[served.vehicle], free - sums(station, share, len(free)))
        planned = V2IRows(station=station, receiver=jobs.receiver[due], owner=jobs.owner[due], share=share)
        v2i = V2IRows.joined([planned, V2IRows(station=served.station, receiver=served.vehicle, share=rescue + rest)])
        return Transmissions(v2i=v2i.take(v2i.share > 0), v2v=self._forwarding.in_slot(now))

    def _rescue(self, now: Now, served: Served, free: Floats) -> Floats:
        """Shares [member] that keep a stream going for another slot, unless the plan has given up on it."""
        slots_left, per_slot = (
            now.buffered_s[served.vehicle] / self._slot_s,
            self._network.demand_bps * self._slot_s / served.slot_bits,
        )
        needed = (_RESCUED - slots_left) * (slots_left < _NEARLY_EMPTY) * self._is_to_play[served.vehicle]
        return water_fill(served.station, (slots_left + 0.4) * per_slot, needed * per_slot, free)
