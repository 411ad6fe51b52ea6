"""What is expected in each step of the horizon: places, rates from the stations, and when cargo will arrive."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scheduler.arrays import Flags, Floats, Indices, sums
from scheduler.lookahead.nearest import nearest
from scheduler.lookahead.tiers import wants_any
from scheduler.lookahead.tuning import LookaheadTuning
from scheduler.network import Network
from scheduler.radio.rates import linear
from scheduler.radio.stations import OUTSIDE
from scheduler.reactive.association import Candidates, choose
from scheduler.reactive.measuring import Measured, highest_in_group, rate_curves
from scheduler.reactive.rate_curves import RateCurves

_NOWHERE_M = 1e12
"""The coordinates of a vehicle that has left. NaN could not be sorted or compared."""
_RATE_SAMPLES = np.array([-0.25, 0.25])
"""In steps from a step's middle. Its mean rate is taken from the middles of its two halves."""
_SAME_LOSS_DB = 1e-4
"""Losses that differ by less than this are equal, so that rounding does not choose a station."""


class Arrivals(NamedTuple):
    """The cargo under way that is expected to reach its owners, in the downlink. All arrays are [pair]."""

    owner: Indices
    bits: Floats
    step: Indices
    """The step in which it is forwarded."""
    v2v_bps: Floats
    """The rate of its link in that step."""


class Forecast:
    """The predicted network, in a few equal steps from the snapshot to the horizon.

    Parameters
    ----------
    network : Network
    horizon_s : float
    leaving_s : array [vehicle]
        When each is expected to leave the traffic, even if its predicted track goes on.
    tuning : LookaheadTuning

    Attributes
    ----------
    network : Network
    horizon_s, step_s : float
        The lengths of the whole forecast and of one step.
    steps : int
    middle_s : array [step]
        The time of each step's middle, after the snapshot.
    places_m : array [step, vehicle, xy]
    is_present, is_member, wants_data : array [step, vehicle]
        Whether the vehicle is still in the traffic, whether it is in a cell, and whether its demand counts.
    station, v2i_bps : array [step, vehicle]
        Its station, and the mean rate of that link on the whole band. Outside the cells the rate is 0. In the uplink
        it is the rate that the whole band would give if the vehicle's power lasted.
    curves : RateCurves
        What each of those links carries in a second against its share. A link is `step * n_vehicles + vehicle`.
    busy_bps : array [step, vehicle]
        As `v2i_bps`, but at the SINR of the share that a busy relay has. In the downlink it is the same.
    top_bps : float
        The highest of those rates.
    fair_bps : float
        What each vehicle that wants data would get if all stations in use shared that top rate equally.
    square : array [step, vehicle]
        The number of the square of the map that it is in.
    arrivals : Arrivals
    """

    def __init__(self, network: Network, *, horizon_s: float, leaving_s: Floats, tuning: LookaheadTuning) -> None:
        self.network = network
        self._tuning = tuning
        self.horizon_s = horizon_s
        self.steps = tuning.steps
        self.step_s = horizon_s / self.steps
        self.middle_s = (np.arange(self.steps) + 0.5) * self.step_s

        self.places_m = places_m(network, self.middle_s)
        start_s = self.middle_s - self.step_s / 2
        self.is_present = (self.places_m[..., 0] < _NOWHERE_M) & (start_s[:, None] < leaving_s)
        self.is_member, self.station, self.v2i_bps, self.curves = self._choose_stations()
        self.busy_bps = self.v2i_bps
        if network.radio.is_uplink:
            busy_share = np.full(self.v2i_bps.size, tuning.busy_relay_share)
            self.busy_bps = (self.curves.bits_at(busy_share) / busy_share).reshape(self.v2i_bps.shape)
        self.wants_data = self.is_present if network.demand_area == "road" else self.is_member

        self.top_bps = max(float(self.v2i_bps.max(initial=0)), 1.0)
        stations_in_use = max(len(np.unique(self.station[self.v2i_bps > 0])), 1)
        self.fair_bps = self.top_bps * stations_in_use / max(int(wants_any(network).sum()), 1)

        self.square = self._squares()
        self._interference_db = self._typical_interference_db()
        self.arrivals = self._arrivals()

    def v2v_bps(self, relay: Indices, owner: Indices, times_s: Floats) -> Floats:
        """The rate [pair, time] of V2V links on the whole band.

        It allows for the interference from other squares, and for the time that setting up a link takes.
        """
        network = self.network
        sinr_db = network.v2v_snr_db(relay, owner, times_s) - self._interference_db
        usable_share = 1 - network.radio.pair_setup_s / network.period_s
        return network.v2v_bps(sinr_db) * usable_share

    def link_shares(self, link_bits: Floats) -> Floats:
        """The share [step, vehicle] of its station's time in which each link carries these bits [step, vehicle]."""
        return self.curves.share_for(link_bits.ravel() / self.step_s).reshape(link_bits.shape)

    def station_shares(self, link_bits: Floats) -> Floats:
        """The same, added up for each station: an array [step, station]."""
        n_stations = len(self.network.stations_m)
        step_and_station = np.arange(self.steps)[:, None] * n_stations + self.station
        shares = sums(step_and_station.ravel(), self.link_shares(link_bits).ravel(), self.steps * n_stations)
        return shares.reshape(self.steps, n_stations)

    def _choose_stations(self) -> tuple[Flags, Indices, Floats, RateCurves]:
        """The attributes `is_member`, `station`, `v2i_bps` and `curves`. Stations are chosen as by `reactive`."""
        network = self.network
        is_member = np.zeros(self.is_present.shape, dtype=bool)
        station = np.zeros(self.is_present.shape, np.intp)
        rate_bps = np.zeros(self.is_present.shape)
        sinr_db = np.full(self.is_present.shape, -np.inf)
        full_power_share = np.ones(self.is_present.shape)

        # Which stations may serve a vehicle is settled at the snapshot of the period that a step lies in.
        snapshots_s = self.middle_s // network.period_s * network.period_s
        in_range = {snapshot_s: self._in_range(snapshot_s) for snapshot_s in set(snapshots_s)}
        current = np.where(network.last_station == OUTSIDE, network.station_of, network.last_station)
        for step, snapshot_s in enumerate(snapshots_s):
            links, mean_bps, candidates = self._mean_links(step, *in_range[snapshot_s])
            usable = candidates.take((mean_bps > 0) & (candidates.rate_bps > 0))
            # With no radius, only a vehicle that gets some rate is a member. This period's members are known.
            members = usable.vehicle if network.radius_m == np.inf and snapshot_s > 0 else links.vehicle
            is_member[step, members] = True

            tuning = self._tuning.reactive
            chosen = choose(network, usable, current=current, download_bits=network.download_bits, tuning=tuning)
            station[step, chosen.vehicle] = chosen.station
            current[chosen.vehicle] = chosen.station
            is_chosen = (mean_bps > 0) & (links.station == station[step, links.vehicle])
            used = links.take(is_chosen)
            rate_bps[step, used.vehicle] = mean_bps[is_chosen]
            sinr_db[step, used.vehicle] = used.sinr_db
            full_power_share[step, used.vehicle] = used.full_power_share

        vehicle = np.tile(np.arange(network.n_vehicles), self.steps)
        every_link = Measured(station.ravel(), vehicle, sinr_db.ravel(), full_power_share.ravel())
        return is_member, station, rate_bps, self._curves(every_link, rate_bps.ravel())

    def _curves(self, links: Measured, mean_bps: Floats) -> RateCurves:
        """The links' curves at their SINRs, scaled so that they begin at these mean rates [link]."""
        if not self.network.radio.is_uplink:
            return RateCurves.straight(mean_bps)
        scale = mean_bps / np.maximum(self.network.v2i_bps_at(links.station, links.sinr_db), 1e-300)
        tuning = replace(self._tuning.reactive, uplink_pieces=self._tuning.uplink_pieces)
        return rate_curves(self.network, links, scale, tuning)

    def _in_range(self, snapshot_s: float) -> tuple[Indices, Indices]:
        """As `Network.in_range`, for the period that starts at this time."""
        if snapshot_s == 0:
            return self.network.in_range
        snapshot_m = places_m(self.network, np.array([snapshot_s]))[0]
        present = np.flatnonzero(snapshot_m[:, 0] < _NOWHERE_M)
        station, place = self.network.in_range_of(snapshot_m[present])
        order = np.argsort(place, kind="stable")
        return station[order], present[place[order]]

    def _mean_links(self, step: int, station: Indices, vehicle: Indices) -> tuple[Measured, Floats, Candidates]:
        """Those of these links whose vehicle is present in a step.

        Returns
        -------
        links : Measured
            Each has its highest SINR, which stays finite for a vehicle that leaves during the step.
        mean_bps : array [link]
            The mean of each one's rate over the step, as in `v2i_bps`.
        candidates : Candidates
            The same links, with the rates by which a vehicle's stations are compared.
        """
        network = self.network
        is_present = self.is_present[step, vehicle]
        station = station[is_present]
        vehicle = vehicle[is_present]
        times_s = self.middle_s[step] + _RATE_SAMPLES * self.step_s
        sinr_db = network.v2i_sinr_db(station, vehicle, times_s, 0.0, steady_interference=True)
        mean_bps = network.v2i_bps_at(station[:, None], sinr_db).mean(axis=1)
        full_power_share = network.full_power_share(station, vehicle, times_s).mean(axis=1)
        links = Measured(station, vehicle, sinr_db.max(axis=1), full_power_share)
        if not network.radio.is_uplink:
            return links, mean_bps, Candidates(station, vehicle, rate_bps=mean_bps, sinr_db=links.sinr_db)

        # As in `reactive`, the loss chooses among the stations of a carrier, and the rate only among carriers.
        carriers_ghz, carrier = np.unique(network.stations.carrier_ghz[station], return_inverse=True)
        gain_db = -network.v2i_loss_db(station, vehicle, times_s).min(axis=1)
        is_nearest = gain_db >= highest_in_group(vehicle * len(carriers_ghz) + carrier, gain_db) - _SAME_LOSS_DB
        spread_db = 10 * np.log10(np.maximum(self._tuning.reactive.typical_uplink_share / full_power_share, 1))
        compared_db = links.sinr_db - spread_db
        compared_bps = network.v2i_bps_at(station, compared_db).clip(min=1) * is_nearest
        return links, mean_bps, Candidates(station, vehicle, rate_bps=compared_bps, sinr_db=compared_db)

    def _squares(self) -> Indices:
        """[step, vehicle]. Only the squares that hold a vehicle are given a number."""
        corner = np.floor(self.places_m / self._tuning.square_m)
        # As one complex number, a corner is much quicker to sort than as a row of two.
        _, square = np.unique(corner[..., 0] + 1j * corner[..., 1], return_inverse=True)
        return square.reshape(self.is_present.shape)

    def _typical_interference_db(self) -> float:
        """By how much the nearby squares' links raise the noise of a typical V2V link.

        One vehicle stands for each square in the first step, both as a sender and as a receiver.
        """
        present = np.flatnonzero(self.is_present[0])
        _, first_in_square = np.unique(self.square[0, present], return_index=True)
        receivers = present[first_in_square]
        if len(receivers) < 2:
            return 0.0

        receivers_m = self.places_m[0, receivers]
        count = min(self._tuning.interfering_squares + 1, len(receivers))
        near = nearest(receivers_m, receivers_m, count=count)
        senders = receivers[near[:, 1:]]  # The nearest is the receiver itself.
        snr_db = self.network.v2v_snr_db(senders, receivers[:, None], self.middle_s[:1])
        interference_over_noise = linear(snr_db).sum(axis=(1, 2))
        typical = self._tuning.square_activity * np.median(interference_over_noise)
        return float(10 * np.log10(1 + typical))

    def _is_past_deadline(self) -> Flags:
        """[step, vehicle]: whether a download that can still meet its deadline would have missed it by then."""
        deadline_s = self.network.deadline_s
        is_open = (self.network.demand.rate_bps == 0) & (deadline_s > 0)
        return np.asarray(is_open & (self.middle_s[:, None] > deadline_s))

    def _arrivals(self) -> Arrivals:
        """Cargo arrives in the first step in which its link is good. With no link in time, it never does.

        In the uplink, cargo still needs a station's time. So it has routes in the plan, and no arrivals here.
        """
        cargo = self.network.cargo
        cargo = cargo.take(np.full(len(cargo.bits), not self.network.radio.is_uplink))
        by_step_bps = self.v2v_bps(cargo.relay, cargo.owner, self.middle_s)
        is_too_late = self._is_past_deadline().T[cargo.owner] | ~self.is_present.T[cargo.owner]
        by_step_bps[is_too_late] = 0
        is_good = by_step_bps >= self._tuning.arrival_rate_share * by_step_bps.max(axis=1, keepdims=True)
        step = is_good.argmax(axis=1)
        rate_bps = by_step_bps[np.arange(len(step)), step]
        arrives = rate_bps > 0
        return Arrivals(
            owner=cargo.owner[arrives],
            bits=cargo.bits[arrives],
            step=step[arrives],
            v2v_bps=rate_bps[arrives],
        )


def places_m(network: Network, times_s: Floats) -> Floats:
    """The predicted places [time, vehicle, xy]. A vehicle that has left is put very far away."""
    tracks_m = np.nan_to_num(network.tracks_m(times_s), nan=_NOWHERE_M)
    return tracks_m.swapaxes(0, 1)
