"""How well a layout would serve the trips, in milliseconds: a coarse run on the mean channel.

The estimate only ranks layouts. No figure that a user sees comes from it.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cosim.results import trips
from cosim.studies.place.coarse_run import LEAST_BPS, Served, Wanted, coarse_run
from cosim.studies.place.offer import StationLayout
from cosim.studies.place.signals import NO_SIGNAL, Signals, UplinkSignals
from cosim.studies.place.uplink_rates import uplink_rates_bps
from cosim.studies.place.visits import Visits
from scheduler import Band
from scheduler.arrays import Flags, Floats, Indices, length, sums
from scheduler.demand import Demand
from scheduler.radio.balancing import balanced
from scheduler.radio.stations import OUTSIDE

# Assumed: relays reach this far past a cell, and bring anyone this share of the cell's best rate.
_RELAY_REACH_M = 300.0
_RELAYED_SHARE = 0.8
# The weight of low buffers and slow downloads beside failing trips. A real run may turn them into failures.
_WANT_WEIGHT = 0.2
# Under endless demand, the merit is the mean rate of the slowest trip in every so many.
_SLOWEST_ONE_IN = 10
# The weight of all trips' rates beside that. It decides among layouts that leave the slowest with nothing.
_ALL_TRIPS_WEIGHT = 0.01


class Estimate(NamedTuple):
    """How good one layout seems."""

    merit: float
    """Higher is better. It changes smoothly, so that a search can follow it."""
    served_pct: float
    """The share of satisfied trips or of finished downloads, whichever is less, in the worst class.

    It is 0 under endless demand.
    """


class SpotLinks(NamedTuple):
    """The downlink to each spot. All are [spot]."""

    station: Indices
    """Among the layout's stations."""
    is_in_reach: Flags
    sinr_db: Floats
    rate_bps: Floats
    """On all that other users leave of the station's band."""


@dataclass(frozen=True, eq=False)
class Survey:
    """The traffic and the sites, with all that it takes to estimate any layout."""

    visits: Visits
    sites_m: Floats
    """[site, xy]. Those that are kept come first."""
    signals: Signals
    uplink: UplinkSignals | None
    """None in the downlink."""
    band: Band
    """Turns a SINR into a rate."""
    radius_m: float
    """It may be infinite."""
    shared_band: bool
    demand: Demand
    """Of one vehicle of each class."""
    judged_classes: dict[str, int]
    """The number of each class by which layouts are judged, by its name."""
    interference_gains_db: dict[float, Floats] = field(default_factory=dict)
    """By carrier in GHz: what measurements of the kept sites add to the interference and noise at each spot [spot]."""

    @cached_property
    def distance_m(self) -> Floats:
        """[site, spot]"""
        return np.array([length(self.visits.spots_m - site_m) for site_m in self.sites_m], dtype=np.float32)

    @cached_property
    def stations_at(self) -> list[Indices]:
        """For each site, its stations among the `signals`."""
        first_stations = np.searchsorted(self.signals.site, np.arange(1, len(self.sites_m)))
        return np.split(np.arange(len(self.signals.site)), first_stations)

    @cached_property
    def n_visits(self) -> Floats:
        """[spot]: how often it is visited."""
        return sums(self.visits.spot, np.ones(len(self.visits.spot)), len(self.visits.spots_m))

    @cached_property
    def _senders(self) -> Floats:
        """[spot]: the mean number of vehicles there that want to send anything."""
        demand = self.demand
        visits = self.visits
        wants_data = demand.is_endless | (demand.rate_bps > 0) | (demand.download_size_bits > 0)
        n_steps = len(visits.first) - 1
        return sums(visits.spot, wants_data[visits.class_of[visits.trip]], len(visits.spots_m)) / n_steps

    def estimate(self, layout: StationLayout, relays: bool, load: float = 1.0) -> Estimate:
        """Estimate one layout.

        Parameters
        ----------
        layout : tuple of int
        relays : bool
            Whether the scheduler uses relays across the network.
        load : float
            Multiplies the streams' rates and the downloads' sizes.
        """
        wanted = Wanted.of(self.demand, load)
        cell, rates_bps = self.rates(layout, relays, wanted.stream_bps)
        served = coarse_run(self.visits, cell, rates_bps, wanted)
        numbers = list(self.judged_classes.values())
        is_judged = self.visits.is_judged
        if wanted.is_endless[numbers].all():
            return _by_rate(served.of(is_judged & np.isin(self.visits.class_of, numbers)))

        # Each class must meet the target by itself, so a small one weighs as much as a large one.
        by_class = []
        for number in numbers:
            own = served.of(is_judged & (self.visits.class_of == number))
            by_class.append(_by_demand(own, wanted.download_bits[number]))
        merit = sum(own.merit for own in by_class) / len(by_class)
        return Estimate(merit, served_pct=min(own.served_pct for own in by_class))

    def rates(self, layout: StationLayout, relays: bool, stream_bps: Floats) -> tuple[Indices, Floats]:
        """Each spot's station [spot] under this layout, and the rates [class, spot] on its whole band.

        `relays` says whether relays help, and `stream_bps` [class] has the rates of the streams.
        """
        stations = np.concatenate([self.stations_at[site] for site in layout])
        links = self._direct(stations, reach_m=self.radius_m + (_RELAY_REACH_M if relays else 0))
        if self.uplink:
            is_member = links.is_in_reach & ((links.rate_bps > LEAST_BPS) | (self.radius_m < np.inf))
            rates_bps = uplink_rates_bps(self.uplink, stations, links.station, is_member, self._senders, stream_bps)
        else:
            rates_bps = np.tile(links.rate_bps, (len(stream_bps), 1))
        if relays:
            rates_bps = np.array([self._with_relays_bps(stations, links._replace(rate_bps=own)) for own in rates_bps])
        return links.station, rates_bps

    def _direct(self, stations: Indices, reach_m: float) -> SpotLinks:
        """Each spot gets the strongest of these stations within reach. Between carriers, the load is balanced."""
        carrier_ghz = self.signals.carrier_ghz[stations]
        by_carrier = []
        for one_ghz in np.unique(carrier_ghz):
            on_it = np.flatnonzero(carrier_ghz == one_ghz)
            links = self._on_one_carrier(stations[on_it], reach_m)
            by_carrier.append(links._replace(station=on_it[links.station]))
        if len(by_carrier) == 1:
            return by_carrier[0]

        # Its arrays are [spot, carrier].
        choices = SpotLinks._make(np.column_stack(column) for column in zip(*by_carrier, strict=True))
        usable = np.where(choices.rate_bps > LEAST_BPS, choices.station, OUTSIDE)
        chosen = balanced(usable, np.maximum(choices.rate_bps, LEAST_BPS), choices.sinr_db, len(stations))
        carrier = (choices.station == chosen[:, None]).argmax(axis=1)  # The first, where none gives a rate.
        spots = np.arange(len(carrier))
        return SpotLinks._make(column[spots, carrier] for column in choices)

    def _on_one_carrier(self, stations: Indices, reach_m: float) -> SpotLinks:
        snr = self.signals.snr[stations]
        usable = np.where(self.distance_m[self.signals.site[stations]] <= reach_m, snr, 0)
        best = usable.argmax(axis=0)
        own = usable.max(axis=0)
        blocks = self.signals.blocks[stations]
        if np.ptp(blocks):  # A narrower band interferes with only a part of a wider one.
            snr = snr * np.minimum(blocks[:, None] / blocks[best], 1)
        interference = np.maximum(snr.sum(axis=0) - own, 0) if self.shared_band else 0
        sinr_db = 10 * np.log10(NO_SIGNAL + own / (1 + interference))
        sinr_db -= self.interference_gains_db.get(float(self.signals.carrier_ghz[stations[0]]), 0.0)
        rate_bps = self.band.bps(sinr_db) * self.signals.band_share[stations][best]
        return SpotLinks(station=best, is_in_reach=own > 0, sinr_db=sinr_db, rate_bps=rate_bps)

    def _with_relays_bps(self, stations: Indices, links: SpotLinks) -> Floats:
        """[spot]: the rate if relays bring a share of its cell's best rate to every spot that they can reach."""
        is_in_reach = links.is_in_reach
        if self.radius_m == np.inf:  # A cell then ends at its furthest spot with a rate.
            distance_m = self.distance_m[self.signals.site[stations][links.station], np.arange(len(links.station))]
            edge_m = _largest_in_each_cell(np.where(links.rate_bps > LEAST_BPS, distance_m, 0), links, len(stations))
            is_in_reach = is_in_reach & (distance_m <= edge_m + _RELAY_REACH_M)
        best_bps = _largest_in_each_cell(links.rate_bps, links, len(stations))
        return np.maximum(links.rate_bps, np.where(is_in_reach, _RELAYED_SHARE * best_bps, 0))


def _largest_in_each_cell(values: Floats, links: SpotLinks, n_stations: int) -> Floats:
    """For each spot, the largest of the values [spot] among the spots of its station."""
    largest = np.zeros(n_stations)
    np.maximum.at(largest, links.station, values)
    return largest[links.station]


def _by_rate(served: Served) -> Estimate:
    """Under endless demand: a smooth stand-in for the vehicle edge."""
    rates_mbps = np.sort(served.bits / served.duration_s / 1e6)
    slowest_mbps = rates_mbps[: len(rates_mbps) // _SLOWEST_ONE_IN + 1]
    merit = slowest_mbps.mean() + _ALL_TRIPS_WEIGHT * np.sqrt(rates_mbps).mean()
    return Estimate(float(merit), served_pct=0.0)


def _by_demand(served: Served, download_bits: float) -> Estimate:
    """The merit is minus the trips' mean cost. A cost has three parts: failing at all, by how much, and nearly."""
    stalled_share = served.stall_s / served.duration_s
    undone_share = served.left_bits / max(download_bits, 1.0)
    missed = stalled_share + undone_share
    fails = missed / (missed + trips.MOST_STALLED)  # A smooth step, which is one half where a trip starts to fail.
    cost = fails + missed + _WANT_WEIGHT * served.want_s / served.duration_s
    satisfied_share = np.mean(trips.satisfied(served.stall_s, served.duration_s))
    completed_share = np.mean(served.left_bits == 0)
    return Estimate(merit=-float(cost.mean()), served_pct=100 * float(min(satisfied_share, completed_share)))
