"""Leaves out the sites of a table that are too weak on the road to matter, so that a whole register can be run.

A station's *effect* at a place is 10 log(1 + S / (I + N)). S is its own mean signal, N the noise, and I the signal of
all stations on its carrier but the strongest. That is at least what leaving it out would change the SINR there. Under a
law with line of sight by chance, it is the mean over both cases. So the same sites stay under every seed.
"""

from bisect import bisect_left
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cosim.errors import InputError
from cosim.scenario.schema import MAX_STATIONS
from cosim.traffic.sites.reach import Road
from scheduler import Radio
from scheduler.arrays import Flags, Floats, Indices, chunks, length
from scheduler.radio.channel import Channel
from scheduler.radio.own_loss import OwnLoss
from scheduler.radio.path_loss import ANTENNA_HEIGHT_M, V2I_PATH_LOSSES, law_of
from scheduler.radio.stations import Stations

# Sites are left out while their effects add up to less than this at every place. It is about 1% of a low rate.
_NEGLIGIBLE_DB = 0.05
# To keep to the limit on stations, more may be left out, but not if their effect is above this on average.
_TOLERABLE_DB = 0.5
# The road is sampled this finely, or more coarsely to keep to so many places and links. That takes a few seconds.
_SPACING_M = 100.0
_MOST_PLACES = 1000
_MOST_LINKS = 10_000_000
_LINKS_AT_ONCE = 500_000


class _Carrier(NamedTuple):
    """The stations on one carrier."""

    rows: Indices
    effect_db: Floats
    """[place, one of these stations]"""


def without_weak_sites(stations: Stations, radio: Radio, road: Road, name: str) -> tuple[Stations, list[str]]:
    """Keep the sites that matter to a road, with all their stations, in their order.

    Parameters
    ----------
    stations : Stations
        Those that only interfere all stay.
    radio : Radio
    road : Road
    name : str
        Of the table's file, for messages.

    Returns
    -------
    stations : Stations
        At most `MAX_STATIONS` of them serve.
    notes : list of str

    Raises
    ------
    InputError
        If more stations matter than a run can take.
    """
    places_m, spacing_m = road.sample(_SPACING_M, most=min(_MOST_PLACES, _MOST_LINKS // len(stations)))
    carriers = [
        _carrier(stations, radio, np.flatnonzero(stations.carrier_ghz == carrier_ghz), places_m)
        for carrier_ghz in np.unique(stations.carrier_ghz)
    ]
    # A small cell may lie between two places. And within a radius, the weakest station may be the only one.
    near_m = spacing_m if stations.radius_m == np.inf else max(spacing_m, stations.radius_m)
    is_near = road.is_within(stations.xy_m, near_m)
    rank = _rank_of_sites(stations, carriers, is_near)

    n_sites = int(rank.max()) + 1
    n_needed = _fewest_sites(rank, carriers, at_least=int(rank[is_near].max(initial=0)) + 1)
    n_stations_up_to = np.bincount(rank[stations.serves], minlength=n_sites).cumsum()
    n_allowed = int(np.count_nonzero(n_stations_up_to <= MAX_STATIONS))
    is_kept = (rank < min(n_needed, n_allowed)) | ~stations.serves
    n_left_out = np.count_nonzero(~is_kept)
    if not n_left_out:
        return stations, []

    note = f"{n_left_out:,} stations of {name} are too far from the traffic to matter, and were left out."
    if n_needed > n_allowed:
        effect_db = _effect_db(carriers, ~is_kept).mean(axis=1).max()
        if effect_db > _TOLERABLE_DB or (is_near & ~is_kept).any():
            problem = f"{n_stations_up_to[n_needed - 1]:,} of its stations matter to this traffic"
            fix = "Keep those of one operator or of fewer carriers, or take a smaller piece of road."
            raise InputError(f"{name}: {problem}, and the limit is {MAX_STATIONS:,}. {fix}")
        note = (
            f"A run takes {MAX_STATIONS:,} stations, so the {n_left_out:,} of {name} that are weakest on the road were "
            f"left out. That raises the mean SINR by about {effect_db:.2f} dB."
        )
    return stations.take(np.flatnonzero(is_kept)), [note]


def _carrier(stations: Stations, radio: Radio, rows: Indices, places_m: Floats) -> _Carrier:
    """The effects of some stations that share a carrier, at some places [place, xy]."""
    parts = chunks(len(places_m), max(_LINKS_AT_ONCE // len(rows), 1))
    return _Carrier(rows, np.concatenate([_effects_db(stations, radio, rows, places_m[part]) for part in parts]))


def _effects_db(stations: Stations, radio: Radio, rows: Indices, places_m: Floats) -> Floats:
    """[place, one of these stations]"""

    def snr(path_loss: str | OwnLoss) -> Floats:
        band = replace(radio.v2i, path_loss=path_loss, building_loss=None)  # No building is in this channel.
        channel = Channel(replace(radio, v2i=band), stations)
        snr_db = channel.v2i_snr_at_db(np.tile(rows, len(places_m)), places_m.repeat(len(rows), axis=0))
        return np.asarray(10 ** (snr_db.reshape(len(places_m), len(rows)) / 10))

    law = radio.v2i.path_loss
    sight = law_of(law, V2I_PATH_LOSSES).sight
    if sight is None:
        signal = snr(law)
        return _raised_db(signal, _interference_and_noise(signal))

    chance = sight.chance(length(places_m[:, None] - stations.xy_m[rows]), ANTENNA_HEIGHT_M)
    in_sight = snr(f"{law}_los")
    out_of_sight = snr(f"{law}_nlos")
    usual = _interference_and_noise(np.where(chance > 0.5, in_sight, out_of_sight))
    return chance * _raised_db(in_sight, usual) + (1 - chance) * _raised_db(out_of_sight, usual)


def _interference_and_noise(snr: Floats) -> Floats:
    """[place, 1], as a multiple of the noise, if the strongest of the stations [place, station] serves."""
    return np.asarray(1 + np.sort(snr, axis=1)[:, :-1].sum(axis=1, keepdims=True))


def _raised_db(snr: Floats, interference_and_noise: Floats) -> Floats:
    return np.asarray(10 * np.log10(1 + snr / interference_and_noise))


def _rank_of_sites(stations: Stations, carriers: list[_Carrier], is_near: Flags) -> Indices:
    """For each station, its site's rank from 0: first the near sites, and then by their largest effect."""
    largest_db = np.zeros(stations.site.max() + 1)
    for carrier in carriers:
        np.maximum.at(largest_db, stations.site[carrier.rows], carrier.effect_db.max(axis=0))
    site_is_far = np.ones(len(largest_db), dtype=bool)
    site_is_far[stations.site[is_near]] = False
    # Rounding makes ties of sites that differ only by the order of a sum. They go by their place on the map.
    order = np.lexsort((-largest_db.round(9), site_is_far))
    return np.asarray(order.argsort()[stations.site])


def _fewest_sites(rank: Indices, carriers: list[_Carrier], at_least: int) -> int:
    """How many sites must stay, by their rank, for the rest to be negligible."""
    counts = range(at_least, int(rank.max()) + 2)
    first = bisect_left(counts, True, key=lambda count: _effect_db(carriers, rank >= count).max() < _NEGLIGIBLE_DB)
    return counts[first]


def _effect_db(carriers: list[_Carrier], is_left_out: Flags) -> Floats:
    """[carrier, place]: the sum of the effects of the stations [station] that are left out."""
    return np.array([carrier.effect_db @ is_left_out[carrier.rows] for carrier in carriers])
