"""A place hears its strongest sites one by one, and the rest as a sum. That is held against every station's own."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from scheduler import Network, Radio, Stations, V2VRows
from scheduler.radio.channel import Channel
from scheduler.radio.delivery import slot_samples
from scheduler.radio.earshot import HEARD_SITES
from scheduler.radio.link_rates import v2v_step_bps
from scheduler.radio.membership import best_stations
from scheduler.radio.positions import Positions
from scheduler.radio.sectors import in_sectors
from scheduler.radio.shadowing import Draws
from scheduler.radio.sinr import v2i_sinr_db


def road(sites):
    return Stations.of(np.column_stack([np.arange(sites) * 1732.0, np.full(sites, -47.0)]))


def city(**keys):
    """100 sites of three sectors, with unequal powers and bands, on two carriers."""
    draw = np.random.default_rng(1)
    places_m = 500.0 * np.mgrid[:10, :10].reshape(2, -1).T + draw.uniform(-100, 100, (100, 2))
    columns = {"power_dbm": [43, 49], "carrier_ghz": [1.8, 2.6], "blocks": [50, 100]}
    drawn = {name: draw.choice(values, 100) for name, values in columns.items()}
    return in_sectors(Stations.of(places_m, height_m=25, **drawn, **keys), 3)


def channel_of(stations, law):
    return Channel(Radio(v2i=replace(Radio().v2i, path_loss=law)), stations)


def places_among(stations, count):
    west_m, south_m = stations.xy_m.min(axis=0)
    east_m, north_m = stations.xy_m.max(axis=0)
    return np.random.default_rng(2).uniform([west_m, south_m + 30], [east_m, north_m + 60], (count, 2))


def every_snr_db(channel, places_m):
    n_stations = len(channel.stations)
    station = np.tile(np.arange(n_stations), len(places_m))
    return channel.v2i_snr_at_db(station, places_m.repeat(n_stations, axis=0)).reshape(len(places_m), n_stations)


def errors_db(channel, places_m):
    snr_db = every_snr_db(channel, places_m)
    station = snr_db.argmax(axis=1)
    over_noise = (channel.stations.interfering_with(station) * 10 ** (snr_db / 10)).sum(axis=1)
    exact_db = snr_db.max(axis=1) - 10 * np.log10(1 + over_noise)
    positions = Positions(places_m[:, None], np.zeros(1), channel.stations.middle_m)
    return v2i_sinr_db(channel, positions, station, np.arange(len(places_m)))[:, 0] - exact_db


@pytest.mark.parametrize(
    ("stations", "law"), [(road(60), "rma_los"), (road(60), "rma"), (city(), "uma"), (city(), "uma_los")]
)
def test_the_coarse_sum_is_near_the_sum_over_every_station(stations, law):
    error_db = errors_db(channel_of(stations, law).drawn(Draws(3, ids=())), places_among(stations, 1000))
    # 0.03 dB is about 0.3% of a rate.
    assert abs(error_db.mean()) < 0.03
    assert np.percentile(np.abs(error_db), 90) < 0.2


def test_a_network_of_few_sites_is_exact():
    stations = in_sectors(road(HEARD_SITES), 3)
    assert_allclose(errors_db(channel_of(stations, "rma"), places_among(stations, 100)), 0, atol=1e-9)


def test_cells_with_bands_of_their_own_hear_only_the_stations_that_do_not_serve():
    stations = city(shared_band=False, serves=np.arange(100) < 90)
    channel = channel_of(stations, "uma")
    places_m = places_among(stations, 2000)
    served_m = places_m[stations.serves[every_snr_db(channel, places_m).argmax(axis=1)]]
    assert_allclose(errors_db(channel, served_m[:100]), 0, atol=1e-9)


def test_a_longer_road_has_no_more_stations_to_hear():
    stations = road(600)
    heard = channel_of(stations, "rma_los").earshot.at(stations.interferers[0], places_among(stations, 50))
    assert heard.station.shape == (50, HEARD_SITES)


def test_a_vehicle_hears_other_stations_as_it_drives_on():
    stations = road(60)
    channel = channel_of(stations, "rma_los")
    times_s = np.arange(0.0, 3000, 5)
    track_m = np.column_stack([30 * times_s, np.zeros(len(times_s))])
    station = np.array([55])
    over_time_db = v2i_sinr_db(channel, Positions(track_m[None], times_s, stations.middle_m), station, np.array([0]))
    instants = Positions(track_m[:, None], np.zeros(1), stations.middle_m)
    at_instants_db = v2i_sinr_db(channel, instants, station.repeat(len(times_s)), np.arange(len(times_s)))
    assert_allclose(over_time_db[0], at_instants_db[:, 0], atol=0.01)


@pytest.mark.parametrize("radius_m", [np.inf, 900])
def test_the_strongest_of_all_stations_serves(radius_m):
    stations = replace(road(60), radius_m=radius_m)
    channel = channel_of(stations, "rma_los")
    places_m = places_among(stations, 500)
    assert_array_equal(best_stations(channel, places_m), every_snr_db(channel, places_m).argmax(axis=1))


def test_relays_beyond_reach_are_left_out_and_change_no_rate(monkeypatch):
    draw = np.random.default_rng(4)
    relays_m = np.column_stack([draw.uniform(0, 100_000, 300), np.zeros(300)])
    owners_m = relays_m + draw.uniform([-300, 4], [300, 20], (300, 2))
    pair = np.arange(300)
    rows = V2VRows(relay=pair, owner=300 + pair, share=0.4, offset=draw.uniform(0, 0.6, 300))

    def rates_bps():
        places_m = np.concatenate([relays_m, owners_m])
        network = Network.from_snapshot(places_m, np.tile([30, 0], (600, 1)), radius_m=200_000)
        scene = network.cell(0).links.scene
        return scene.channel.v2v_reach_m, v2v_step_bps(scene, rows, slot_samples(scene, 1), False).mean(axis=1)

    reach_m, within_reach_bps = rates_bps()
    monkeypatch.setattr("scheduler.radio.channel._UNHEARD_DB", -np.inf)
    no_reach_m, with_all_bps = rates_bps()
    assert (reach_m, no_reach_m) == (12_000, np.inf)
    assert_allclose(within_reach_bps.sum(), with_all_bps.sum(), rtol=5e-4)
    assert_allclose(within_reach_bps, with_all_bps, rtol=0.01, atol=1e3)
