"""Power control and interference, against the formulas written out."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import stepped_uplink as plain
from helpers import random_snapshot
from numpy.testing import assert_allclose, assert_array_equal
from oracles import pairings

from scheduler import PLANNERS, SCHEDULERS, Network, Problem, Radio, Schedule, Stations, Uplink
from scheduler.cell import as_transmissions
from scheduler.links import Links
from scheduler.radio import uplink_interference
from scheduler.radio.delivery import deliver, equal_shares
from scheduler.radio.shadowing import Draws
from scheduler.radio.uplink_sinr import assumed_interference

NOMINAL = Radio.preset("nominal", direction="up")
STATIONS_M = np.array([[-600.0, 0], [600, 0]])
PLACES_M = np.array([[-550.0, 20], [-100, 20], [-1500, 20], [200, 20], [900, 20]])
SHARES = np.array([0, 0.001, 0.02, 0.3, 1])


def two_cells(radio=NOMINAL, **columns):
    stations = Stations.of(STATIONS_M, band=radio.v2i, **columns)
    return Network.from_snapshot(PLACES_M, np.zeros((5, 2)), radio=radio, stations=stations)


def test_the_rate_on_a_share_assumes_equal_shares_in_the_other_cell():
    network = two_cells(load=[0.2, 0.4])
    assert network.station_of.tolist() == [0, 0, 0, 1, 1]
    part = 0.6 / 2
    their_mw = plain.block_mw(plain.gain(PLACES_M[3:], STATIONS_M[1]), part)
    heard_mw = (part * their_mw * plain.gain(PLACES_M[3:], STATIONS_M[0])).sum()
    expected_bps = plain.v2i_bps(plain.gain(PLACES_M[:3, None], STATIONS_M[0]), 0.8 * SHARES, heard_mw)
    found_bps = network.v2i_bps(0, np.arange(3)[:, None], [0, 3.3, 60, 1], share=SHARES)
    assert_allclose(found_bps, expected_bps[..., None].repeat(4, axis=2), rtol=1e-4)


def test_after_the_period_the_interference_is_the_snapshots():
    """The vehicle of the second cell drives up to the first station."""
    stations = Stations.of(STATIONS_M, band=NOMINAL.v2i)
    network = Network.from_snapshot([[-550, 20], [100, 20]], [[0, 0], [-35, 0]], stations=stations, radio=NOMINAL)
    sender_m = np.array([[100, 20], [-180, 20], [100, 20]])
    heard_mw = plain.block_mw(plain.gain(sender_m, STATIONS_M[1]), 1) * plain.gain(sender_m, STATIONS_M[0])
    expected_bps = plain.v2i_bps(plain.gain([-550, 20], STATIONS_M[0]), 0.1, heard_mw)
    assert_allclose(network.v2i_bps(0, 0, [0, 8, 20], share=0.1), expected_bps, rtol=1e-4)
    assert_allclose(network.v2i_bps(0, 0, [0, 8, 20], 0.1, steady_interference=True), expected_bps[0], rtol=1e-4)
    assert_allclose(network.v2i_loss_db(0, 1, [8, 0]), -10 * np.log10(plain.gain(sender_m[1:], STATIONS_M[0])))


@pytest.mark.parametrize("direction", ["down", "up"])
def test_the_sinr_falls_in_proportion_beyond_the_share_of_full_power(direction):
    network = two_cells(replace(NOMINAL, direction=direction), load=0.3)
    vehicle = np.arange(5)[:, None]
    knee = network.full_power_share(0, vehicle, [0])
    assert np.isinf(knee).all() if direction == "down" else knee.min() < 0.02 < 1 < knee.max()
    fall_db = 10 * np.log10(np.maximum(1, SHARES[:, None] / knee))
    best_db = network.v2i_sinr_db(0, vehicle, [0], share=0)
    assert_allclose(network.v2i_sinr_db(0, vehicle, [0], SHARES), best_db - fall_db, atol=1e-9)


def test_in_the_downlink_the_rate_is_in_proportion_to_the_share():
    network = two_cells(Radio.preset("nominal"))
    assert_array_equal(network.v2i_bps(0, 1, [0, 1], SHARES), SHARES[:, None] * network.v2i_bps(0, 1, [0, 1]))


@pytest.mark.parametrize("apart", [{"carrier_ghz": [2, 3]}, {"shared_band": False}])
def test_cells_on_different_bands_do_not_interfere(apart):
    found_bps = two_cells(**apart).v2i_bps(0, 1, [0], share=0.3)
    assert_allclose(found_bps, plain.v2i_bps(plain.gain(PLACES_M[1], STATIONS_M[0]), 0.3), rtol=1e-9)


def test_the_stations_power_does_not_matter():
    assert_allclose(two_cells(power_dbm=30).v2i_bps(0, 1, [0]), two_cells().v2i_bps(0, 1, [0]), rtol=1e-5)


@pytest.mark.parametrize("share", [-0.1, 1.1, np.nan])
def test_an_impossible_share_is_refused(share):
    with pytest.raises(ValueError, match="share must be from 0 to 1"):
        two_cells().v2i_bps(0, 1, [0], [0.5, share])


def test_impossible_settings_are_refused():
    with pytest.raises(ValueError, match="down, up"):
        Radio(direction="uplink")
    with pytest.raises(ValueError, match="compensation"):
        Uplink(compensation=1.5)


def shadowed(stations_m, places_m, preset):
    """A second in which the vehicles drive east."""
    radio = Radio.preset(preset, direction="up")
    stations = Stations.of(stations_m, band=radio.v2i)
    network = Network.from_snapshot(places_m, 0 * places_m + [14, 0], stations=stations, radio=radio, period_s=1)
    scene = network.cell(0).links.scene
    return replace(scene, channel=scene.channel.drawn(Draws(1, network.ids)), times_s=np.linspace(0, 1, 11))


def long_road(n_stations):
    stations_m = np.stack([500.0 * np.arange(n_stations), np.full(n_stations, -30)], axis=1)
    x_m = np.random.default_rng(1).uniform(-250, 500 * n_stations - 250, 60 * n_stations)
    return shadowed(stations_m, np.stack([x_m, np.zeros(len(x_m))], axis=1), "tr37885")


def town():
    """Lines of sight come by chance, so a few far senders are strong."""
    stations_m = 500 * np.array([(x + y % 2 / 2, 0.866 * y) for x in range(8) for y in range(8)])
    return shadowed(stations_m, np.random.default_rng(1).uniform(0, [3750, 3000], (1280, 2)), "tr37885_urban")


@pytest.mark.parametrize("make", [partial(long_road, 40), town], ids=["road", "town"])
def test_the_rings_give_what_all_senders_at_all_times_would(make, monkeypatch):
    def total_bits():
        scene = make()
        return deliver(scene, equal_shares(scene)).bits.sum()

    found_bits = total_bits()
    monkeypatch.setattr(uplink_interference, "_in_rings", lambda *_: [])
    near_only_bits = total_bits()
    monkeypatch.setattr(uplink_interference, "_NEAR_SITES", 1000)
    assert found_bits == pytest.approx(total_bits(), rel=0.005)
    assert near_only_bits > 1.01 * found_bits


def test_the_work_for_a_vehicle_hardly_grows_with_the_road(monkeypatch):
    counts = []
    real = uplink_interference._heard

    def counting(paths, senders, gains, samples, n_stations):
        counts[-1] += len(paths.sender) * len(set(samples))
        return real(paths, senders, gains, samples, n_stations)

    monkeypatch.setattr(uplink_interference, "_heard", counting)
    for n_stations in (25, 100):
        counts.append(0)
        assumed_interference(long_road(n_stations))
    assert counts[1] / 4 < 1.5 * counts[0]  # With every vehicle at every station, it would be 4 times.


def weak_cell(seed, rule, is_leaving):
    """Six vehicles, of which even the relays run out of power."""
    radio = replace(Radio.preset("fitted", direction="up", relay=rule), v2i=replace(NOMINAL.v2i, excess_loss_db=18))
    scene = Problem.from_snapshot(*random_snapshot(6, seed), radio=radio).links.scene
    ends_s = np.array([np.inf, 3.0, np.inf, np.inf, 5.5, np.inf]) if is_leaving else scene.ends_s
    return Problem.of(Links(replace(scene, ends_s=ends_s), 0), seed=0)


def credited_bits(problem, pairs):
    return deliver(problem.links.scene, as_transmissions(problem.links, Schedule(pairs))).bits


@pytest.mark.parametrize("is_leaving", [False, True])
@pytest.mark.parametrize(("seed", "rule"), [(1, "buffered"), (2, "buffered"), (3, "unbuffered"), (4, "bound")])
def test_the_exact_searches_find_the_best_of_all_credited_pairings(seed, rule, is_leaving):
    problem = weak_cell(seed, rule, is_leaving)
    assert (problem.links.relay_bits < 0.9 * problem.direct_bits).any()
    every = list(pairings(list(range(6))))
    outcomes = np.array([credited_bits(problem, pairs) for pairs in every])
    assert_allclose([problem.schedule_bits(pairs) for pairs in every], outcomes, rtol=1e-5)
    measures = {"delivery_aware": np.sum, "proportional_fair": lambda bits: np.log1p(bits).sum(), "max_min": np.min}
    for name, measure in measures.items():
        found = measure(credited_bits(problem, SCHEDULERS[name](problem).pairs))
        assert found == pytest.approx(max(map(measure, outcomes)), rel=1e-5), name


@pytest.mark.parametrize("seed", range(4))
def test_msrs_finds_the_best_relays_for_the_weakest(seed):
    problem = weak_cell(seed, "bound", is_leaving=False)
    weakest_first = np.argsort(problem.direct_bits).tolist()
    allowed = (p for p in pairings(list(range(6))) if {aided for _, aided in p} == set(weakest_first[: len(p)]))
    best_bits = max(credited_bits(problem, pairs).sum() for pairs in allowed)
    assert credited_bits(problem, SCHEDULERS["msrs"](problem).pairs).sum() == pytest.approx(best_bits, rel=1e-5)


@pytest.mark.parametrize("name", PLANNERS)
def test_a_cells_planners_refuse_the_uplink(name):
    with pytest.raises(ValueError, match="only the downlink"):
        PLANNERS[name](Problem.from_snapshot(*random_snapshot(4, 1), radio=NOMINAL, demand_bps=1e6))
