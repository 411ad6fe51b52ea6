"""The maps and the fit, against dense linear algebra and against radios whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest
from measuring import NOISE_DBM, SITES, drive, rms, truth
from numpy.testing import assert_allclose

from scheduler import Radio
from scheduler.radio.channel import Channel
from scheduler.radio.measured import held_out
from scheduler.radio.measured.fit import fit
from scheduler.radio.measured.lattice import Places, learn_maps
from scheduler.radio.measured.points import Points, expected, predict
from scheduler.radio.positions import Positions
from scheduler.radio.sectors import in_sectors
from scheduler.radio.shadowing import Draws
from scheduler.radio.sinr import v2i_sinr_db
from scheduler.radio.stations import Stations

RADIO = Radio.preset("tr38901_rural")
SITES_M = SITES[["x_m", "y_m"]].to_numpy()


def channel_of(xy_m=SITES_M, carrier_ghz=2.0, **columns):
    return Channel(RADIO, Stations.of(xy_m, band=RADIO.v2i, carrier_ghz=carrier_ghz, **columns))


def points_of(table):
    station = (table["station"] == "east").to_numpy().astype(int)
    return Points(table[["x_m", "y_m"]].to_numpy(), station, table["rsrp_dbm"].to_numpy(), table["sinr_db"].to_numpy())


def along(y_m, x_m=(-1400, 1400), count=300):
    return np.column_stack([np.linspace(*x_m, count), np.full(count, y_m)])


def snr_db(channel, station, places_m):
    return channel.v2i_snr_at_db(np.full(len(places_m), station), places_m)


@pytest.fixture(scope="module")
def corrections():
    return fit(channel_of(), points_of(drive(1)))


@pytest.mark.parametrize("seed", range(3))
def test_maps_are_the_kriging_estimate(seed):
    generator = np.random.default_rng(seed)
    sigmas = {20.0: 2.0, 40.0: 3.0, 80.0: 5.0}
    known = Places(generator.integers(2, size=70), *generator.uniform(-150, 150, (2, 70)))
    asked = Places(generator.integers(3, size=400), *generator.uniform(-400, 400, (2, 400)))
    values = generator.normal(0, 6, 70)
    noise = generator.uniform(1, 4, 70)

    def covariance(one, other):
        total = 0
        for spacing_m, sigma in sigmas.items():
            nodes_m = np.arange(-30, 31) * spacing_m
            tents = [np.maximum(1 - np.abs(at[:, None] - nodes_m) / spacing_m, 0) for at in (*one[1:], *other[1:])]
            total = total + sigma**2 * (tents[0] @ tents[2].T) * (tents[1] @ tents[3].T)
        return total * (one.map_number[:, None] == other.map_number)

    kriged = covariance(asked, known) @ np.linalg.solve(covariance(known, known) + np.diag(noise**2), values)
    assert_allclose(learn_maps(known, values, noise, sigmas).at(asked), kriged, atol=0.05)


def test_the_fit_finds_the_true_signal_and_sinr_on_the_road(corrections):
    true = points_of(truth(*along(0).T))
    plain = predict(expected(channel_of()), true)
    fitted = predict(expected(channel_of()).corrected(corrections), true)
    assert rms(plain.rsrp_dbm - true.rsrp_dbm) > 15
    assert rms(fitted.rsrp_dbm - true.rsrp_dbm) < 1
    assert rms(fitted.sinr_db - true.sinr_db) < 1.2


def test_rsrp_is_the_power_on_one_subcarrier():
    radio = Radio(v2i=replace(RADIO.v2i, path_loss=lambda from_m, to_m: np.full(to_m.shape[:-1], 100.0)))
    found = predict(Channel(radio, Stations.of([[0, 0]], band=RADIO.v2i)), points_of(truth(*along(0, (-900, -800)).T)))
    assert_allclose(found.rsrp_dbm, 49 - 10 * np.log10(1200) + 11 - 100, atol=1e-6)


def test_each_carrier_has_its_own_offset_and_others_the_mean():
    channel = expected(channel_of([*SITES_M, [0, 500]], carrier_ghz=[0.8, 2.0, 3.5]))
    places_m = along(0)
    rsrp_dbm = [snr_db(channel, station, places_m) + NOISE_DBM - lost_db for station, lost_db in enumerate([10, 20])]
    given = Points(np.tile(places_m, (2, 1)), np.repeat([0, 1], 300), np.concatenate(rsrp_dbm), np.full(600, np.nan))
    fitted = channel.corrected(fit(channel, given))
    for station, gain_db in enumerate([-10, -20, -15]):
        assert_allclose(snr_db(fitted, station, along(70)) - snr_db(channel, station, along(70)), gain_db, atol=0.1)


def test_far_from_the_points_and_for_a_new_site_only_the_offset_is_left(corrections):
    channel = channel_of([[0, 60], *SITES_M[::-1]], seed=3).drawn(Draws(3, []))
    for station, places_m in ((0, along(0)), (1, along(1400)), (2, along(-1400))):
        gain_db = snr_db(channel.corrected(corrections), station, places_m) - snr_db(channel, station, places_m)
        assert_allclose(gain_db, corrections.offsets_db[0], atol=1e-3)


def test_maps_follow_a_site_to_any_row_of_another_table(corrections):
    as_measured = snr_db(channel_of().corrected(corrections), 0, along(0))
    assert_allclose(snr_db(channel_of([[0, 60], *SITES_M[::-1]]).corrected(corrections), 2, along(0)), as_measured)


def test_chance_shrinks_at_the_points_to_what_the_map_leaves(corrections):
    def spread_db(y_m, is_drawn):
        channels = [channel_of(seed=seed).drawn(Draws(1, []) if is_drawn else None) for seed in range(30)]
        return rms(np.std([snr_db(one.corrected(corrections), 0, along(y_m, (-1400, -600))) for one in channels], 0))

    assert corrections.unexplained_db == pytest.approx(2, abs=0.3)
    assert spread_db(0, is_drawn=False) < 0.3
    assert spread_db(0, is_drawn=True) == pytest.approx(corrections.unexplained_db, abs=0.3)
    assert spread_db(700, is_drawn=False) > 5


@pytest.mark.parametrize("has_true_pattern", [True, False])
def test_a_pattern_stays_only_if_the_measurements_bear_it_out(has_true_pattern):
    all_round = expected(channel_of(SITES_M[:1]))
    sectored = replace(all_round, stations=in_sectors(all_round.stations, 3))

    def measured_along(y_m):
        blank = Points(along(y_m, (-1500, 0)), np.zeros(300, int), np.zeros(300), np.full(300, np.nan))
        return blank._replace(rsrp_dbm=predict(sectored if has_true_pattern else all_round, blank).rsrp_dbm - 12)

    fitted = sectored.corrected(fit(sectored, measured_along(100)))
    elsewhere = measured_along(220)
    assert rms(predict(fitted, elsewhere).rsrp_dbm - elsewhere.rsrp_dbm) < 0.5
    between_sectors_db = [snr_db(one, 0, along(0)) - snr_db(one, 1, along(0)) for one in (fitted, sectored)]
    assert_allclose(*between_sectors_db, atol=1e-3)


def test_the_sinr_over_time_is_that_at_each_instant():
    channel = Channel(RADIO, in_sectors(channel_of().stations, 3))
    given = points_of(drive(1))
    channel = channel.corrected(fit(channel, given._replace(station=3 * given.station)))
    tracks_m = np.stack([along(0, count=40), along(90, count=40)])
    station = np.array([0, 4, 2])
    vehicle = np.array([0, 0, 1])
    samples = np.array([3, 11, 20])[:, None] + np.arange(15)
    found = v2i_sinr_db(channel, Positions(tracks_m, np.arange(40.0), np.array([7.0, 9.0])), station, vehicle, samples)
    places = Positions(tracks_m[vehicle[:, None], samples].reshape(-1, 1, 2), np.zeros(1), np.zeros(2))
    assert_allclose(found.ravel(), v2i_sinr_db(channel, places, station.repeat(15), np.arange(45))[:, 0], atol=0.02)


def test_a_held_out_square_does_not_see_its_own_points():
    given = points_of(drive(1))
    is_in_square = given.xy_m[:, 0] < given.xy_m[:, 0].min() + 500
    changed = given._replace(rsrp_dbm=given.rsrp_dbm + 30 * is_in_square, sinr_db=given.sinr_db - 9 * is_in_square)
    before = np.array(held_out.on_held_out_squares(channel_of(), given))
    after = np.array(held_out.on_held_out_squares(channel_of(), changed))
    assert_allclose(after[:, is_in_square], before[:, is_in_square])
    assert np.abs(after - before).max() > 5


def test_a_large_table_is_sampled_in_any_order(monkeypatch):
    monkeypatch.setattr(held_out, "MOST_POINTS", 300)
    given = points_of(drive(1))
    forwards = held_out.on_held_out_squares(channel_of(), given).rsrp_dbm
    backwards = held_out.on_held_out_squares(channel_of(), given.take(np.arange(900)[::-1])).rsrp_dbm
    assert np.isfinite(forwards).sum() == 300
    assert_allclose(backwards[::-1], forwards, atol=1e-9)
