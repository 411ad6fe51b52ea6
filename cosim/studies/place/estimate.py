"""How well a layout would serve the trips, in milliseconds: a coarse run on the mean channel.

The estimate only ranks layouts. No figure that a user sees comes from it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cosim.results import trips
from cosim.scenario.schema import DemandSection
from cosim.studies.place.coarse_run import Served, Wanted, coarse_run
from cosim.studies.place.visits import Visits
from scheduler import Band
from scheduler.arrays import Floats, Indices, length, sums

StationLayout = tuple[int, ...]
"""The sites that have a station, by their numbers, in rising order."""

# Assumed: relays reach this far past a cell, and bring anyone this share of the cell's best rate.
_RELAY_REACH_M = 300.0
_RELAYED_SHARE = 0.8
# The weight of low buffers and slow downloads beside failing trips. A real run may turn them into failures.
_WANT_WEIGHT = 0.2
# Under endless demand, the merit is the mean rate of the slowest trip in every so many.
_SLOWEST_ONE_IN = 10
# The weight of all trips' rates beside that. It decides among layouts that leave the slowest with nothing.
_ALL_TRIPS_WEIGHT = 0.01
# Stands for a SINR of zero, which has no value in dB.
_NO_SIGNAL = 1e-30


class Estimate(NamedTuple):
    """How good one layout seems."""

    merit: float
    """Higher is better. It changes smoothly, so that a search can follow it."""
    served_pct: float
    """The share of satisfied trips or of finished downloads, whichever is less. 0 under endless demand."""


@dataclass(frozen=True, eq=False)
class Survey:
    """The traffic and the sites, with all that it takes to estimate any layout."""

    visits: Visits
    sites_m: Floats
    """[site, xy]. The stations that are kept come first."""
    signal: Floats
    """[site, spot]: the mean signal, as a ratio to the noise plus the signals of the stations that only interfere."""
    band: Band
    """Turns a SINR into a rate."""
    radius_m: float
    shared_band: bool
    demand: DemandSection

    @cached_property
    def distance_m(self) -> Floats:
        """[site, spot]"""
        return np.array([length(self.visits.spots_m - site_m) for site_m in self.sites_m], dtype=np.float32)

    @cached_property
    def n_visits(self) -> Floats:
        """[spot]: how often it is visited."""
        return sums(self.visits.spot, np.ones(len(self.visits.spot)), len(self.visits.spots_m))

    def estimate(self, layout: StationLayout, relays: bool, load: float = 1.0) -> Estimate:
        """Estimate one layout.

        Parameters
        ----------
        layout : tuple of int
        relays : bool
            Whether the scheduler uses relays across the network.
        load : float
            Multiplies the stream's rate and the download's size.
        """
        demand = self.demand
        wanted = Wanted(
            stream_bps=load * demand.rate_mbps * 1e6,
            initial_s=float(demand.initial_s),
            max_buffer_s=float(demand.max_buffer_s),
            download_bits=load * demand.download_mb * 8e6,
            deadline_s=float(demand.deadline_s or np.inf),
        )
        station, rate_bps = self._links(layout, relays)
        served = coarse_run(self.visits, station, rate_bps, wanted)
        judged = served.of(self.visits.is_judged)
        return _by_rate(judged) if demand.is_endless else _by_demand(judged, wanted)

    def _links(self, layout: StationLayout, relays: bool) -> tuple[Indices, Floats]:
        """For each spot, its station within the layout, and its rate if it had that station's whole band."""
        sites = list(layout)
        signal = self.signal[sites]
        reach_m = self.radius_m + _RELAY_REACH_M if relays else self.radius_m
        usable = np.where(self.distance_m[sites] <= reach_m, signal, 0)
        station = usable.argmax(axis=0)
        own = usable.max(axis=0)
        interference = signal.sum(axis=0) - own if self.shared_band else 0
        rate_bps = self.band.bps(10 * np.log10(_NO_SIGNAL + own / (1 + interference)))
        if relays:
            best_bps = np.zeros(len(sites))
            np.maximum.at(best_bps, station, rate_bps)
            relayed_bps = np.where(own > 0, _RELAYED_SHARE * best_bps[station], 0)
            rate_bps = np.maximum(rate_bps, relayed_bps)
        return station, rate_bps


def _by_rate(served: Served) -> Estimate:
    """Under endless demand: a smooth stand-in for the vehicle edge."""
    rates_mbps = np.sort(served.bits / served.duration_s / 1e6)
    slowest_mbps = rates_mbps[: len(rates_mbps) // _SLOWEST_ONE_IN + 1]
    merit = slowest_mbps.mean() + _ALL_TRIPS_WEIGHT * np.sqrt(rates_mbps).mean()
    return Estimate(float(merit), served_pct=0.0)


def _by_demand(served: Served, wanted: Wanted) -> Estimate:
    """The merit is minus the trips' mean cost. A cost has three parts: failing at all, by how much, and nearly."""
    stalled_share = served.stall_s / served.duration_s
    undone_share = served.left_bits / max(wanted.download_bits, 1.0)
    missed = stalled_share + undone_share
    fails = missed / (missed + trips.MOST_STALLED)  # A smooth step, which is one half where a trip starts to fail.
    cost = fails + missed + _WANT_WEIGHT * served.want_s / served.duration_s
    satisfied_share = np.mean(trips.satisfied(served.stall_s, served.duration_s))
    completed_share = np.mean(served.left_bits == 0)
    return Estimate(merit=-float(cost.mean()), served_pct=100 * float(min(satisfied_share, completed_share)))
