"""Sectors, carriers, and what belongs to the place, against the formulas of TR 38.901 and independent values."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import REFERENCE, TRACE, random_snapshot
from numpy.testing import assert_allclose

from scheduler import SCHEDULERS, Buildings, Network, Problem, Radio
from scheduler.radio.channel import Channel
from scheduler.radio.membership import best_stations
from scheduler.radio.path_loss import V2I_PATH_LOSSES
from scheduler.radio.paths import Surroundings
from scheduler.radio.sectors import in_sectors, with_spread_azimuths
from scheduler.radio.shadowing import Draws
from scheduler.radio.stations import Stations

STANDARD = Radio()


def under(law, **band):
    return replace(STANDARD, v2i=replace(STANDARD.v2i, path_loss=law, **band))


def snr_db(radio, stations, places_m, station=0, **surroundings):
    places_m = np.array(places_m, dtype=float)
    channel = Channel(radio, stations, Surroundings(**surroundings))
    return channel.v2i_snr_at_db(np.full(len(places_m), station), places_m)


def towards(azimuth_deg, distance_m):
    return distance_m * np.sin(np.radians(azimuth_deg)), distance_m * np.cos(np.radians(azimuth_deg))


@pytest.mark.parametrize("azimuth_deg", [0, 75, 200, 350])
@pytest.mark.parametrize(
    "law", ["uma_los", lambda from_m, to_m: np.full(to_m.shape[:-1], 90.0)], ids=["built-in", "own"]
)
def test_the_antenna_has_its_check_values(azimuth_deg, law):
    places_m = [towards(azimuth_deg + off, metres) for off, metres in ((0, 200), (60, 200), (-60, 200), (180, 200))]
    places_m.append(towards(azimuth_deg, 1000))
    stations = Stations.of([[0, 0], [0, 0]], height_m=25, azimuth_deg=[azimuth_deg, np.nan])
    gain_db = snr_db(under(law), stations, places_m) - snr_db(under(law), stations, places_m, station=1)
    assert_allclose(gain_db, [9.82, -0.40, -0.40, -20.05, 7.53], atol=0.01, rtol=0)


def test_each_station_has_its_own_height_power_carrier_and_band():
    columns = {"height_m": [20, 45], "power_dbm": [40, 46], "carrier_ghz": [0.8, 2.6], "blocks": [50, 75]}
    table = Stations.of([[0, 0], [900, 0]], load=[0.25, 0], **columns)
    network = Network.from_snapshot([[2500, 40]], [[0, 0]], radio=under("rma_nlos"), stations=table)
    for station, left in enumerate([0.75, 1]):
        own = {name: column[station] for name, column in columns.items()}
        height_m = own.pop("height_m") - 1.5
        place = {"stations_m": [table.xy_m[station]], "height_m": height_m, "radius_m": 5000}
        alone = Network.from_snapshot([[2500, 40]], [[0, 0]], radio=under("rma_nlos", **own), **place)
        assert_allclose(network.v2i_sinr_db(station, 0, [0]), alone.v2i_sinr_db(0, 0, [0]), atol=1e-9)
        assert network.v2i_bps(station, 0, [0]) == pytest.approx(left * alone.v2i_bps(0, 0, [0]))
        assert alone.v2i_bps(0, 0, [0]) > 0


@pytest.mark.parametrize("times_s", [[0], np.linspace(0, 1, 9)])
def test_a_narrower_band_interferes_with_its_whole_power_and_no_more(times_s):
    def sinr_db(blocks):
        stations = Stations.of([[0, 0], [500, 0]], blocks=[100, blocks])
        return Network.from_snapshot([[200, 0]], [[0, 0]], stations=stations).v2i_sinr_db(0, 0, times_s)

    assert_allclose(sinr_db(25), sinr_db(100), atol=1e-4)
    assert_allclose(sinr_db(200), sinr_db(100) + 3.01, atol=0.01)


def many_sites(count, seed=1):
    return Stations.of(np.stack([1000.0 * np.arange(count), np.zeros(count)], axis=1), height_m=25, seed=seed)


def at_each_site_db(radio, stations, offset_m, **surroundings):
    channel = Channel(radio, stations, Surroundings(**surroundings))
    return channel.v2i_snr_at_db(np.arange(len(stations)), stations.xy_m + offset_m)


def lost_sight(law, stations, offset_m):
    los_db, nlos_db, found_db = (
        at_each_site_db(under(name), stations, offset_m) for name in (f"{law}_los", f"{law}_nlos", law)
    )
    return (los_db - found_db) / (los_db - nlos_db)


CHANCES = {
    "rma": lambda d: min(1, np.exp(-(d - 10) / 1000)),
    "uma": lambda d: min(1, 18 / d + (1 - 18 / d) * np.exp(-d / 63)),
    "umi": lambda d: min(1, 18 / d + (1 - 18 / d) * np.exp(-d / 36)),
}


@pytest.mark.parametrize("law", CHANCES)
@pytest.mark.parametrize("distance_m", [60, 200, 1500])
def test_the_share_of_links_in_line_of_sight_is_the_standards_chance(law, distance_m):
    lost = lost_sight(law, many_sites(6000), towards(20, distance_m))
    assert np.mean(lost < 0.5) == pytest.approx(CHANCES[law](distance_m), abs=0.02)


def test_the_line_of_sight_is_lost_over_some_metres_and_stays_lost_for_a_while():
    stations = many_sites(3000)
    here, a_step_on, a_block_on, far_on = (lost_sight("rma", stations, (700, y_m)) for y_m in (0, 0.2, 15, 400))
    assert np.abs(here - a_step_on).max() < 0.4
    assert np.corrcoef(here, a_block_on)[0, 1] > 0.5
    assert abs(np.corrcoef(here, far_on)[0, 1]) < 0.06


@pytest.mark.parametrize("law", ["uma", "umi", "rma"])
def test_buildings_decide_alone_in_a_city_and_block_as_well_in_the_country(law):
    wall = Buildings([[(-900, -60), (900, -60), (900, -50), (-900, -50)]], 60)
    stations, x_m = many_sites(1), np.arange(-800, 800, 20)
    behind_m, in_the_open_m = (np.stack([x_m, np.full(len(x_m), y_m)], axis=1) for y_m in (-400, 400))
    assert_allclose(
        snr_db(under(law), stations, behind_m, buildings=wall), snr_db(under(f"{law}_nlos"), stations, behind_m)
    )
    expected_db = snr_db(under("rma" if law == "rma" else f"{law}_los"), stations, in_the_open_m)
    assert_allclose(snr_db(under(law), stations, in_the_open_m, buildings=wall), expected_db)


def shadowing_db(law, stations, offset_m, seed=1):
    drawn_db = at_each_site_db(under(law), stations, offset_m, draws=Draws(seed, []))
    return at_each_site_db(under(law), stations, offset_m) - drawn_db


@pytest.mark.parametrize(("law", "correlation_m"), [("rma_los", 37), ("uma_nlos", 50), ("umi_nlos", 13)])
def test_the_shadowing_of_two_cars_is_correlated_by_their_distance(law, correlation_m):
    stations = many_sites(6000)
    apart = np.array([0, 0.3, 1, 3])
    found_db = [shadowing_db(law, stations, (300 + 0.6 * metres, 0.8 * metres)) for metres in apart * correlation_m]
    assert_allclose(np.std(found_db, axis=1), 4, rtol=0.05)
    assert_allclose(np.corrcoef(found_db)[0], np.exp(-apart), atol=0.04)
    assert abs(np.corrcoef(found_db[0][1:], found_db[0][:-1])[0, 1]) < 0.04


@pytest.mark.parametrize(("law", "nlos_sigma_db", "distance_m"), [("rma", 8, 700), ("uma", 6, 70), ("umi", 7.82, 50)])
def test_each_form_of_a_law_has_its_own_shadowing(law, nlos_sigma_db, distance_m):
    stations = many_sites(6000)
    lost, found_db = lost_sight(law, stations, (0, distance_m)), shadowing_db(law, stations, (0, distance_m))
    assert found_db[lost < 1e-6].std() == pytest.approx(4, rel=0.06)
    assert found_db[lost > 1 - 1e-6].std() == pytest.approx(nlos_sigma_db, rel=0.06)


def test_a_site_has_one_map_whatever_its_sectors_and_the_other_sites():
    def of_the_place_db(xy_m, station, seed=3):
        stations = Stations.of(xy_m, seed=seed)
        places_m = random_snapshot(50, 1, "plane")[0] * 3
        drawn_db = snr_db(under("rma"), stations, places_m, station, draws=Draws(seed, ["any", "cars"]))
        return drawn_db - snr_db(under("rma"), stations, places_m, station), drawn_db

    shadowing, signal = of_the_place_db([[40, 70]], 0)
    assert_allclose(of_the_place_db([[-900, 5], [40, 70], [600, 0]], 1)[1], signal, atol=1e-6)
    assert_allclose(of_the_place_db([[37, 70], [43, 70]], 1)[0], shadowing, atol=1e-6)
    assert np.abs(of_the_place_db([[40, 70]], 0, seed=4)[1] - signal).mean() > 2


def test_the_laws_take_the_users_height():
    ground_m = np.array([300.0])
    for name, db_per_m in (("uma_nlos", 0.6), ("umi_nlos", 0.3)):
        # The mast rises as much as the user, which leaves the distance between them as it is.
        low_db, high_db = (V2I_PATH_LOSSES[name].loss_db(ground_m, 25 + up_m, 6, 1.5 + up_m) for up_m in (0, 9))
        assert low_db - high_db == pytest.approx(9 * db_per_m)
    chance = V2I_PATH_LOSSES["uma"].sight.chance
    assert chance(ground_m, 23.0) / chance(ground_m, 1.5) == pytest.approx(1 + 1.25 * 27 * np.exp(-2))


def test_stations_with_no_azimuth_are_spread_by_site_and_carrier():
    xy_m = [[0, 0], [0, 0], [3, 4], [0, 0], [500, 0], [0, 0], [0, 0]]
    columns = {"carrier_ghz": [2, 2, 2, 3, 2, 3, 2], "azimuth_deg": [*[np.nan] * 6, 77]}
    stations = Stations.of(xy_m, ids=["10", "9", "11", "a", "alone", "b", "stated"], **columns)
    assert_allclose(with_spread_azimuths(stations).azimuth_deg, [120, 0, 240, 0, np.nan, 180, 77])
    assert stations.site.tolist() == [0, 0, 0, 0, 1, 0, 0]


def test_a_plain_point_becomes_three_sectors_of_one_site():
    stations = in_sectors(
        Stations.of([[0, 0], [9, 900], [900, 0]], azimuth_deg=[np.nan, 5, np.nan], serves=[1, 1, 0]), 3
    )
    assert stations.ids == ("0a", "0b", "0c", "1", "2a", "2b", "2c")
    assert stations.azimuth_deg.tolist() == [30, 150, 270, 5, 30, 150, 270]
    assert (stations.n_serving, len(set(stations.site_key))) == (4, 3)


def test_members_are_balanced_between_carriers_as_well_as_by_brute_force():
    stations = Stations.of([[0, 0], [0, 0], [400, 0]], carrier_ghz=[0.8, 3.5, 2], blocks=[50, 100, 75], power_dbm=25)
    position_m = random_snapshot(7, 4)[0] * 2
    network = Network.from_snapshot(position_m, 0 * position_m, radio=under("rma_nlos"), stations=stations)
    rate_bps = network.v2i_bps(np.arange(3), np.arange(7)[:, None], [0])[..., 0]

    def fairness(choice):
        return np.log(1 + rate_bps[np.arange(7), choice] / np.bincount(choice)[choice]).sum()

    best = max(fairness(np.array(choice)) for choice in itertools.product(range(3), repeat=7))
    assert fairness(network.station_of) == pytest.approx(best, abs=0.05)
    assert len(set(network.station_of)) == 3


def test_with_no_radius_only_a_vehicle_with_no_rate_is_outside():
    position_m = [[50, 0], [4000, 0], [90_000, 0]]
    network = Network.from_snapshot(position_m, np.zeros((3, 2)), stations=Stations.of([[0, 0]]))
    assert network.station_of.tolist() == [0, 0, -1]
    assert network.in_range[1].tolist() == [0, 1]


def test_the_order_of_the_rows_changes_no_vehicles_station():
    places_m = np.stack(np.meshgrid(np.arange(-600, 601, 50.0), [-300.0, 0, 300]), axis=-1).reshape(-1, 2)
    stations = in_sectors(Stations.of([[-300, 0], [300, 0], [300, 0]], carrier_ghz=[2, 2, 3]), 2)
    shuffled = stations.take([4, 2, 5, 1, 3, 0])
    found = [np.array(one.ids)[best_stations(Channel(STANDARD, one), places_m)] for one in (stations, shuffled)]
    assert found[0].tolist() == found[1].tolist()


def test_a_problem_by_hand_agrees_with_the_reference_at_its_first_snapshot():
    table, radio = pd.read_csv(REFERENCE / "sites.csv"), Radio.preset("nominal")
    columns = table[["height_m", "power_dbm", "azimuth_deg", "tilt_deg", "load"]].to_dict("list")
    stations = Stations.of(table[["x", "y"]], band=radio.v2i, ids=table.id, **columns)
    expected = pd.read_csv(REFERENCE / "sites_bits.csv").query("direction == 'down' and time_s == 0")
    samples = pd.read_csv(TRACE).query("time_s <= 8").pivot(index="id", columns="time_s", values=["x_m", "y_m"])
    times_s = np.linspace(0, 8, 81)
    for station, own in expected.groupby("station"):
        tracks_m = [
            np.stack([np.interp(times_s, samples.x_m.columns, samples[axis].loc[name]) for axis in ("x_m", "y_m")], 1)
            for name in own.vehicle
        ]
        assert set(best_stations(Channel(radio, stations), np.array(tracks_m)[:, 0])) == {station}
        problem = Problem(tracks_m, times_s, radio=radio, stations=stations, station=station)
        assert_allclose(problem.schedule_bits(SCHEDULERS["noncoop"](problem).pairs), own.realized_bits, rtol=0.02)


@pytest.mark.parametrize(
    ("columns", "message"),
    [({"load": 2}, "load must"), ({"height_m": [1, 2, 3]}, "each of the 2"), ({"serves": [0, 1]}, "must come last")],
)
def test_an_impossible_table_is_refused(columns, message):
    with pytest.raises(ValueError, match=message):
        Stations.of([[0, 0], [100, 0]], **columns)


def test_a_sector_is_not_taken_for_weak_while_a_vehicle_passes_its_null():
    stations = in_sectors(Stations.of([[-866, -47], [866, -47]]), 3)
    network = Network.from_snapshot([[752.13, -2]], [[36.92, 0]], stations=stations)
    times_s = np.linspace(0, 1, 101)
    one_by_one_db = [network.v2i_sinr_db(5, 0, [time_s])[0] for time_s in times_s]
    assert_allclose(network.v2i_sinr_db(5, 0, times_s), one_by_one_db, atol=0.1)
