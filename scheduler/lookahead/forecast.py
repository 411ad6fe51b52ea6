"""What is expected in each step of the horizon: places, rates from the stations, and when cargo will arrive."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from scheduler.arrays import Flags, Floats, Indices
from scheduler.network import Network
from scheduler.radio.rates import linear
from scheduler.reactive import TIE

STEPS = 12
"""Into which the horizon is cut."""
NOWHERE_M = 1e12
"""Where a vehicle is put once it has left."""
_NEAREST_STATIONS = 3
# The V2V links of one square of the map take turns. Each nearby square is taken to be on the air half of the time.
_SQUARE_M, _NEARBY_SQUARES, _ON_THE_AIR = 500.0, 8, 0.5
# Cargo is expected in the first step whose link has this share of its best rate.
_GOOD_LINK = 0.7


class Arrivals(NamedTuple):
    """Cargo that is expected to be handed over. All are [pair]."""

    owner: Indices
    bits: Floats
    step: Indices
    v2v_bps: Floats


class Forecast:
    """Its arrays are [step, vehicle]."""

    def __init__(self, network: Network, horizon_s: float) -> None:
        self.network, self.horizon_s, self.step_s = network, horizon_s, horizon_s / STEPS
        self.middle_s = (np.arange(STEPS) + 0.5) * self.step_s
        self.places_m = places_m(network, self.middle_s)
        self.is_present = self.places_m[..., 0] < NOWHERE_M
        stations, snapshot_s = KDTree(network.stations_m), self.middle_s // network.period_s * network.period_s
        self.is_member: Flags = np.asarray(stations.query(places_m(network, snapshot_s))[0]) <= network.radius_m
        self.is_member[snapshot_s == 0] = network.station_of >= 0
        self.is_member &= self.is_present
        self.counts = self.is_present if network.demand_area == "road" else self.is_member
        """Whether its demand counts."""
        self.station, self.v2i_bps = self._best_stations(stations)
        self.top_bps = max(float(self.v2i_bps.max(initial=0)), 1.0)
        self.fair_bps = self.top_bps * len(network.stations_m) / max(network.n_vehicles, 1)
        squares = np.floor(self.places_m / _SQUARE_M)
        self.square = np.unique(squares[..., 0] + 1j * squares[..., 1], return_inverse=True)[1].reshape(STEPS, -1)
        self._margin_db = self._interference_db()
        self.arrivals = self._arrivals()

    def v2v_bps(self, relay: Indices, owner: Indices, times_s: Floats) -> Floats:
        """[pair, time] on the whole band: under the other squares' links, and less the time that set-up takes."""
        network = self.network
        rate_bps = network.v2v_bps(network.v2v_snr_db(relay, owner, times_s) - self._margin_db)
        return rate_bps * (1 - network.radio.pair_setup_s / network.period_s)

    def _best_stations(self, stations: KDTree) -> tuple[Indices, Floats]:
        station, rate_bps = np.zeros(self.is_member.shape, np.intp), np.zeros(self.is_member.shape)
        ranks = list(range(1, min(_NEAREST_STATIONS, stations.n) + 1))
        for step, middle_s in enumerate(self.middle_s):
            members, times_s = np.flatnonzero(self.is_member[step]), middle_s + np.array([-0.25, 0.25]) * self.step_s
            near = np.asarray(stations.query(self.places_m[step, members], ranks)[1])
            each_bps = self.network.v2i_bps(near, members[:, None], times_s).mean(axis=2)
            best = np.arange(len(members)), (each_bps >= (1 - TIE) * each_bps.max(axis=1, keepdims=True)).argmax(axis=1)
            station[step, members], rate_bps[step, members] = near[best], each_bps[best]
        return station, rate_bps

    def _interference_db(self) -> float:
        """What the typical vehicle hears from the nearby squares."""
        present = np.flatnonzero(self.is_present[0])
        one_each = present[np.unique(self.square[0, present], return_index=True)[1]]
        if len(one_each) < 2:
            return 0.0
        own_m, ranks = self.places_m[0, one_each], list(range(2, min(len(one_each), _NEARBY_SQUARES + 1) + 1))
        others = one_each[KDTree(own_m).query(own_m, ranks)[1]]
        heard = linear(self.network.v2v_snr_db(others, one_each[:, None], self.middle_s[:1])).sum(axis=(1, 2))
        return float(10 * np.log10(1 + _ON_THE_AIR * np.median(heard)))

    def _arrivals(self) -> Arrivals:
        relay, owner, bits = self.network.cargo
        rate_bps = self.v2v_bps(relay, owner, self.middle_s)
        step = (rate_bps >= _GOOD_LINK * rate_bps.max(axis=1, keepdims=True)).argmax(axis=1)
        rate_bps = rate_bps[np.arange(len(step)), step]
        return Arrivals._make(field[rate_bps > 0] for field in (owner, bits, step, rate_bps))


def places_m(network: Network, times_s: Floats) -> Floats:
    """[time, vehicle, xy]"""
    return np.nan_to_num(network.tracks_m(times_s), nan=NOWHERE_M).swapaxes(0, 1)
