"""Chooses the station that serves each vehicle: the best on each carrier, and then a carrier, by their loads."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from scheduler.arrays import Flags, Floats, Indices, sums
from scheduler.network import Network, Now
from scheduler.radio.stations import OUTSIDE
from scheduler.reactive.measuring import comparable_sinr_db, highest_in_group, interference_costs, measure, rate_curves
from scheduler.reactive.memory import Memory
from scheduler.reactive.rate_curves import RateCurves
from scheduler.reactive.tuning import ReactiveTuning

# Links that differ by less than these are equal, so that rounding does not choose a vehicle's station.
_LOG_RATE_TOLERANCE = 1e-5
_SINR_TOLERANCE_DB = 1e-4
# Slots often add up to just the time that a vehicle must wait.
_TIME_TOLERANCE_S = 1e-6
# Any share above 0 starts a handover.
_HANDOVER_SHARE = 1e-7
# A handover may last longer than a slot. The member is then taken to get a little, so that it keeps a rate.
_MOST_OF_SLOT_LOST = 0.99
# A station that streams fill is taken to have this share of its time left, so that such stations can be compared.
_LEAST_TIME_LEFT = 0.01


class Candidates(NamedTuple):
    """Links on which vehicles could be served. All arrays are [link], and sorted by vehicle."""

    station: Indices
    vehicle: Indices
    rate_bps: Floats
    """On the station's whole band."""
    sinr_db: Floats

    def take(self, which: Flags | Indices) -> "Candidates":
        """Some of the links."""
        return Candidates._make(column[which] for column in self)


class Served(NamedTuple):
    """The members that can be reached in a slot, in the order of their indices. All arrays are [member]."""

    vehicle: Indices
    station: Indices
    slot_bits: Floats
    """The most that the station's band could bring to the member in the slot, after any handover."""
    is_interrupted: Flags
    """Whether it changes its station now, and loses time by that."""
    curves: RateCurves
    """What any share would bring to it in the slot, after any handover."""
    cost: Floats
    """How much its sending disturbs other cells. It is 1 for a usual member, and a higher cost is served later."""

    def handover_shares(self) -> Floats:
        """A sliver of the band for each member that changes its station.

        A handover begins when the new station first sends. With the sliver it is made at once, as in a real network,
        and not in the later slot in which the member has its turn and would lose much more.
        """
        return np.where(self.is_interrupted, _HANDOVER_SHARE, 0.0)


def serve(
    network: Network,
    now: Now,
    memory: Memory,
    *,
    slot_s: float,
    margin_db: float,
    tuning: ReactiveTuning,
    planned_station: Indices | None = None,
) -> Served:
    """Give each member a station for one slot, by the measured links. One that could not get a bit is left out.

    Parameters
    ----------
    network : Network
    now : Now
    memory : Memory
        Its times of each vehicle's carrier are brought up to date.
    slot_s : float
        The slot's length.
    margin_db : float
        Another station counts as better than a vehicle's last one only if it is so even with this much less SINR.
    tuning : ReactiveTuning
    planned_station : array of int [vehicle], optional
        A vehicle for which this is not `OUTSIDE` stays on that station's carrier, if it can be reached there.
    """
    station, vehicle = _links_to_measure(network, now.station)
    measured = measure(network, now, station, vehicle)
    sinr_db = comparable_sinr_db(network, now, measured, tuning)
    levels_db = [sinr_db, sinr_db - margin_db, measured.sinr_db]
    rate_bps, less_margin_bps, best_bps = network.v2i_bps_at(station, levels_db)
    last = now.station[vehicle]
    is_handover = (last != OUTSIDE) & (station != last)

    # The margin takes away another station's lead over the last one, but no more. So equal carriers stay equal, and
    # a vehicle can still change between them to balance their loads.
    last_bps = sums(vehicle, np.where(station == last, rate_bps, 0.0), network.n_vehicles)[vehicle]
    without_lead_bps = np.minimum(rate_bps, last_bps)
    counted_bps = np.where(is_handover, np.maximum(less_margin_bps, without_lead_bps), rate_bps)

    links = Candidates(station=station, vehicle=vehicle, rate_bps=counted_bps.clip(min=1), sinr_db=sinr_db)
    links = links.take(best_bps * slot_s >= 1)
    if planned_station is not None:
        is_as_planned = _is_on_carrier_of(network, links.station, planned_station[links.vehicle])
        links = links.take(_is_best(links.vehicle, is_as_planned.astype(float)))
    chosen = _choose_with_patience(network, now, links, memory, slot_s=slot_s, tuning=tuning)

    station_of = np.full(network.n_vehicles, OUTSIDE)
    station_of[chosen.vehicle] = chosen.station
    is_chosen = station == station_of[vehicle]
    is_interrupted = is_handover[is_chosen] & (network.radio.handover_s > 0)
    lost_s = min(network.radio.handover_s, _MOST_OF_SLOT_LOST * slot_s)
    usable_s = np.where(is_interrupted, slot_s - lost_s, slot_s)
    own_links = measured.take(is_chosen)
    curves = rate_curves(network, own_links, usable_s, tuning)
    # No share can bring anything to a member whose handover takes the whole slot.
    is_cut_off = is_interrupted & (network.radio.handover_s >= slot_s)
    return Served(
        vehicle=vehicle[is_chosen],
        station=station[is_chosen],
        slot_bits=curves.bits_at(np.ones(len(usable_s))),
        is_interrupted=is_interrupted,
        curves=curves._replace(band_bits=np.where(is_cut_off[:, None], 0.0, curves.band_bits)),
        cost=interference_costs(network, now, own_links, tuning),
    )


def _links_to_measure(network: Network, last_station: Indices) -> tuple[Indices, Indices]:
    """The links in range. With no radius a member also keeps its last station, even if that is not among the best."""
    station, vehicle = network.in_range
    if network.radius_m < np.inf:
        return station, vehicle
    connected = np.flatnonzero((last_station != OUTSIDE) & (network.station_of != OUTSIDE))
    n_stations = len(network.stations_m)
    keys = np.union1d(vehicle * n_stations + station, connected * n_stations + last_station[connected])
    return keys % n_stations, keys // n_stations


def _is_on_carrier_of(network: Network, station: Indices, other: Indices) -> Flags:
    """Whether each station has the carrier of the other one, which may be `OUTSIDE`."""
    carrier_ghz = network.stations.carrier_ghz
    return np.asarray((other != OUTSIDE) & (carrier_ghz[station] == carrier_ghz[other]))


def _choose_with_patience(
    network: Network, now: Now, links: Candidates, memory: Memory, *, slot_s: float, tuning: ReactiveTuning
) -> Candidates:
    """As `choose`, but a change of carrier waits for a time to trigger and a least stay, as in a real network."""
    current = np.where(now.station == OUTSIDE, network.station_of, now.station)

    def changing_carrier(chosen: Candidates) -> Indices:
        last = now.station[chosen.vehicle]
        is_changing: Flags = (last != OUTSIDE) & ~_is_on_carrier_of(network, chosen.station, last)
        return chosen.vehicle[is_changing]

    chosen = choose(network, links, current=current, download_bits=now.download_bits, tuning=tuning)
    wishing = changing_carrier(chosen)
    if not len(wishing):
        memory.wish_s[:] = 0
        return chosen

    wait_s = np.maximum(tuning.time_to_trigger_s - memory.wish_s, tuning.least_stay_s - memory.on_carrier_s)
    would_stall = (network.demand.rate_bps > 0) & (now.buffered_s < wait_s + slot_s)
    is_held = (wait_s > _TIME_TOLERANCE_S) & (now.station != OUTSIDE) & ~would_stall
    if is_held[wishing].any():
        # All choose again, since a vehicle that is free to move may take the place of one that is held.
        chosen = choose(
            network, links, current=current, download_bits=now.download_bits, tuning=tuning, is_held=is_held
        )

    wish_s = np.zeros(network.n_vehicles)
    wish_s[wishing] = memory.wish_s[wishing] + slot_s
    changing = changing_carrier(chosen)
    wish_s[changing] = 0
    memory.wish_s = wish_s
    memory.on_carrier_s[changing] = 0
    return chosen


def choose(
    network: Network,
    links: Candidates,
    *,
    current: Indices,
    download_bits: Floats,
    tuning: ReactiveTuning,
    is_held: Flags | None = None,
) -> Candidates:
    """Choose one link for each vehicle that has any. The order of the stations in their table plays no part.

    Parameters
    ----------
    network : Network
    links : Candidates
        Their rates are above 0.
    current : array of int [vehicle]
        The station that each vehicle has now, or `OUTSIDE`.
    download_bits : array [vehicle]
        What is left of each download.
    tuning : ReactiveTuning
    is_held : array of bool [vehicle], optional
        While its station is the best of its carrier, such a vehicle leaves only for `tuning.escape_factor` times the
        rate.
    """
    stations = network.stations
    carriers_ghz, carrier_of = np.unique(stations.carrier_ghz[: stations.n_serving], return_inverse=True)
    links = _best_on_each_carrier(network, links, carrier_of, current)
    if len(carriers_ghz) == 1:
        return links

    # Vehicles that are served together are spread among themselves, over the time that earlier streams leave.
    has_stream = network.demand.rate_bps > 0
    air_time = _air_time_of_streams(network, links)
    weight = np.where(has_stream, air_time, 1.0)
    station = np.full(network.n_vehicles, OUTSIDE)
    time_left = np.ones(stations.n_serving)
    counted = links
    if is_held is not None:
        is_favoured = is_held[links.vehicle] & (links.station == current[links.vehicle])
        counted = links._replace(rate_bps=np.where(is_favoured, tuning.escape_factor, 1.0) * links.rate_bps)
    for is_in_group in _groups_in_turn(network, download_bits):
        group = counted.take(is_in_group[links.vehicle])
        if not len(group.vehicle):
            continue
        group = group._replace(rate_bps=group.rate_bps * time_left[group.station].clip(min=_LEAST_TIME_LEFT))
        vehicles = np.unique(group.vehicle)
        station[vehicles] = _balance(group, carrier_of, current, weight, tuning)
        time_left -= sums(station[vehicles], air_time[vehicles], len(time_left))
    return links.take(links.station == station[links.vehicle])


def _groups_in_turn(network: Network, download_bits: Floats) -> Iterator[Flags]:
    """[vehicle]: for each priority its streams and then its other demand, and at last those that want nothing."""
    demand = network.demand
    has_stream = demand.rate_bps > 0
    wants_data = ~has_stream & (demand.is_endless | (download_bits > 0))
    for priority in np.unique(demand.priority)[::-1]:
        yield has_stream & (demand.priority == priority)
        yield wants_data & (demand.priority == priority)
    yield ~has_stream & ~wants_data


def _best_on_each_carrier(network: Network, links: Candidates, carrier_of: Indices, current: Indices) -> Candidates:
    """The best rate wins. On a tie, as at the top rate, the current station does, then the best SINR, then the rank."""
    rivals = links.vehicle * (carrier_of.max() + 1) + carrier_of[links.station]
    is_current = links.station == current[links.vehicle]
    kept = np.arange(len(rivals))
    for score, tolerance in (
        (np.log(links.rate_bps), _LOG_RATE_TOLERANCE),
        (is_current.astype(float), 0),
        (links.sinr_db, _SINR_TOLERANCE_DB),
        (-network.stations.rank[links.station].astype(float), 0),
    ):
        kept = kept[_is_best(rivals[kept], score[kept], tolerance)]
        if np.bincount(rivals[kept]).max(initial=0) <= 1:
            break
    return links.take(kept)


def _is_best(group: Indices, score: Floats, tolerance: float = 0) -> Flags:
    """Whether each score is within the tolerance of the highest in its group."""
    return np.asarray(score >= highest_in_group(group, score) - tolerance)


def _air_time_of_streams(network: Network, links: Candidates) -> Floats:
    """[vehicle]: the share of a station's time that its stream needs on its best link, and at most all of it."""
    best_bps = np.ones(network.n_vehicles)
    np.maximum.at(best_bps, links.vehicle, links.rate_bps)
    return np.minimum(network.demand.rate_bps / best_bps, 1)


def _balance(
    links: Candidates, carrier_of: Indices, current: Indices, weight: Floats, tuning: ReactiveTuning
) -> Indices:
    """The station of each vehicle that has one of these links, of which it has at most one on each carrier."""
    from scheduler.radio.balancing import balanced  # It loads Numba, which one carrier does not need.

    vehicles, row = np.unique(links.vehicle, return_inverse=True)
    column = carrier_of[links.station]
    shape = (len(vehicles), carrier_of.max() + 1)
    station = np.full(shape, OUTSIDE)
    station[row, column] = links.station
    rate_bps = np.ones(shape)
    rate_bps[row, column] = links.rate_bps
    sinr_db = np.zeros(shape)
    sinr_db[row, column] = links.sinr_db

    # Each vehicle begins on the carrier that it is on.
    on_own_carrier = station[np.arange(len(vehicles)), carrier_of[current[vehicles]]]
    start = np.where(current[vehicles] == OUTSIDE, OUTSIDE, on_own_carrier)
    return balanced(
        station, rate_bps, sinr_db, len(carrier_of), weight=weight[vehicles], start=start, margin=tuning.carrier_margin
    )
