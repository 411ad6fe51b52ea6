"""How well a layout would serve the trips, in milliseconds: a coarse run on the mean channel."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cosim.results.summary import MOST_STALLED
from cosim.scenario.schema import DemandSection
from cosim.studies.place.survey import Visits
from scheduler import Band
from scheduler.arrays import Floats, Indices, length, sums
from scheduler.compiled import compiled

Layout = tuple[int, ...]
"""Sites, by their numbers, in rising order."""

# Assumed: relays reach this far past a cell, and bring anyone this share of the cell's best rate.
_RELAY_REACH_M, _RELAYED = 300.0, 0.8
# Beside failing trips, these count a little: low buffers and slow downloads, which a real run may turn into failures.
_MARGIN = 0.2


class Estimate(NamedTuple):
    merit: float
    """Higher is better. It changes smoothly, so that a search can follow it."""
    served_pct: float


@dataclass(frozen=True, eq=False)
class Survey:
    visits: Visits
    sites_m: Floats
    """[site, xy]. The stations that are kept come first."""
    signal: Floats
    """[site, spot], over the noise and the stations that only interfere."""
    band: Band
    radius_m: float
    shared_band: bool
    demand: DemandSection

    @cached_property
    def distance_m(self) -> Floats:
        """[site, spot]"""
        return np.array([length(self.visits.spots_m - site_m) for site_m in self.sites_m], dtype=np.float32)

    def estimate(self, layout: Layout, relays: bool, load: float = 1.0) -> Estimate:
        """With `load` times the demand."""
        visits, demand, sites = self.visits, self.demand, list(layout)
        signal, is_near = self.signal[sites], self.distance_m[sites] <= self.radius_m + relays * _RELAY_REACH_M
        station, own = (signal * is_near).argmax(axis=0), (signal * is_near).max(axis=0)
        rate_bps = self.band.bps(10 * np.log10(1e-30 + own / (1 + self.shared_band * (signal.sum(axis=0) - own))))
        if relays:
            np.maximum.at(best_bps := np.zeros(len(sites)), station, rate_bps)
            rate_bps = np.maximum(rate_bps, _RELAYED * best_bps[station] * (own > 0))
        wants = load * demand.rate_mbps * 1e6, demand.initial_s, demand.max_buffer_s, load * demand.download_mb * 8e6
        trips = _play(*visits[:5], len(visits.counts), station, rate_bps, *wants, demand.deadline_s or np.inf)
        duration_s, stall_s, low_s, left_bits, bits = trips[:, visits.counts & (trips[0] > 0)]
        if demand.is_endless:
            mbps = np.sort(bits / duration_s / 1e6)
            return Estimate(float(mbps[: len(mbps) // 10 + 1].mean() + 0.01 * np.sqrt(mbps).mean()), 0.0)
        stalled, left = stall_s / duration_s, left_bits / max(wants[-1], 1.0)
        missed = stalled + left
        merit = -np.mean(missed / (missed + MOST_STALLED) + missed + _MARGIN * low_s / duration_s)
        return Estimate(float(merit), 100 * float(min(np.mean(stalled <= MOST_STALLED), np.mean(left == 0))))

    @cached_property
    def busy(self) -> Floats:
        """[spot]: how often it is visited."""
        return sums(self.visits.spot, np.ones(len(self.visits.spot)), len(self.visits.spots_m))


@compiled
def _play(
    step_s: float, first: Indices, trip: Indices, spot: Indices, snapshot_spot: Indices, trips: int,
    station: Indices, rate_bps: Floats,
    stream_bps: float, initial_s: float, most_s: float, download_bits: float, deadline_s: float,
) -> Floats:  # fmt: skip
    """[5, trip]: the duration, the time in stalls, the time in want, the download's rest, and the bits for it.

    Streams are served as `reactive` does: a station fills its vehicles' buffers to a level times their rate squared.
    What is left is shared equally with endless demand, and by rate among downloads.
    """
    found, buffered_s, cells = np.zeros((5, trips)), np.full(trips, initial_s), station.max() + 1
    duration_s, stall_s, low_s, left_bits, bits = found[0], found[1], found[2], found[3], found[4]
    left_bits[:] = download_bits
    for step in range(len(first) - 1):
        who, where = trip[first[step] : first[step + 1]], spot[first[step] : first[step + 1]]
        cell, used, weights = station[where], np.zeros(cells), np.zeros(cells)
        whole_bits = rate_bps[where] * step_s * (rate_bps[snapshot_spot[first[step] : first[step + 1]]] > 1)
        if stream_bps:
            play_s, before_s = whole_bits / stream_bps, buffered_s[who] - step_s
            cost, added_s = np.where(play_s > 1e-6, 1 / play_s, 0.0), np.zeros(len(who))
            level = np.full(cells, 1e-3)
            for halving in range(14):  # Of the range of the level's logarithm.
                used[:] = 0
                for at in range(len(who)):
                    added_s[at] = max(min(level[cell[at]] * play_s[at] ** 2 - step_s, most_s) - before_s[at], 0.0)
                    used[cell[at]] += added_s[at] * cost[at]
                level *= np.where(used > 1, 1 / np.exp(8 / 2**halving), np.exp(8 / 2**halving))
            for at, one in enumerate(who):
                after_s = before_s[at] + (added_s[at] / max(used[cell[at]], 1) if cost[at] else 0.0)
                buffered_s[one], stall_s[one] = max(after_s, 0), stall_s[one] + max(-after_s, 0)
                low_s[one] += step_s * (1 - buffered_s[one] / most_s) ** 2
        if download_bits or not stream_bps:
            is_open = (left_bits[who] > 0) & (duration_s[who] < deadline_s)
            weight = (whole_bits**2 * is_open) if download_bits else (whole_bits > 1) * 1.0
            for at in range(len(who)):
                weights[cell[at]] += weight[at]
            for at, one in enumerate(who):
                got_bits = whole_bits[at] * max(1 - used[cell[at]], 0) * weight[at] / max(weights[cell[at]], 1e-9)
                bits[one], left_bits[one] = bits[one] + got_bits, max(left_bits[one] - got_bits, 0)
                low_s[one] += step_s * (left_bits[one] > 0)
        for one in who:
            duration_s[one] += step_s
    return found
