"""What a network-wide scheduler is shown, and which of its rows are refused."""

import numpy as np
import pytest
from helpers import random_snapshot
from numpy.testing import assert_allclose

from scheduler import Buildings, Network, Transmissions, V2IRows
from scheduler.demand import Demand
from scheduler.radio import channel
from scheduler.row_rules import check_transmissions

STATIONS_M = [(x_m, -47) for x_m in range(-5000, 5001, 1000)]
HOUSES = Buildings([[(x, -40), (x + 60, -40), (x + 60, 10), (x, 10)] for x in range(-500, 500, 130)], 40)


@pytest.mark.parametrize("buildings", [None, HOUSES])
@pytest.mark.parametrize(
    "times_s",
    [
        np.linspace(8, 0, 81),
        np.random.default_rng(1).permutation(np.linspace(0, 48, 97)),
        np.array([5.0, 0, 5, 3, 0]),
        np.append(np.linspace(0, 0.3, 60), [20, 100]),
        np.linspace(0, 200, 801),
    ],
    ids=["falling", "shuffled", "repeated", "uneven", "long"],
)
def test_any_times_give_what_each_gives_alone(times_s, buildings):
    network = Network.from_snapshot(*random_snapshot(5, 2), stations_m=STATIONS_M, buildings=buildings)
    everyone = np.arange(5)
    some = np.s_[:: max(len(times_s) // 30, 1)]

    def alone(ask):
        return np.concatenate([ask([time_s]) for time_s in times_s[some]], axis=1)

    assert_allclose(network.tracks_m(times_s)[:, some], alone(network.tracks_m), rtol=1e-12)
    snr_db = network.v2v_snr_db(everyone, everyone[::-1], times_s)
    assert_allclose(snr_db[:, some], alone(lambda at_s: network.v2v_snr_db(everyone, everyone[::-1], at_s)), atol=1e-3)
    # Weak interferers are sampled coarsely.
    sinr_db = network.v2i_sinr_db(5, everyone, times_s)
    assert_allclose(sinr_db[:, some], alone(lambda at_s: network.v2i_sinr_db(5, everyone, at_s)), atol=0.05)
    rate_bps = network.v2i_bps(5, everyone, times_s)
    assert_allclose(rate_bps[:, some], alone(lambda at_s: network.v2i_bps(5, everyone, at_s)), rtol=0.01, atol=1e3)


def checked(**columns):
    rows = Transmissions(slots=2, v2i=V2IRows(**columns))
    return check_transmissions(rows, 3, np.ones(2, dtype=bool), np.ones(2, dtype=bool))


@pytest.mark.parametrize("owner", [[0, 1, 0], [0, 1, 1]], ids=["for itself", "as a relay"])
def test_in_a_slot_a_vehicle_hears_one_station(owner):
    with pytest.raises(ValueError, match="V2I rows 0 and 2: in slot 1, vehicle 0 receives from stations 0 and 2"):
        checked(slot=1, station=[0, 1, 2], receiver=[0, 1, 0], owner=owner, share=0.5)


def test_other_slots_other_receivers_and_empty_rows_may_use_other_stations():
    assert len(checked(slot=[0, 1], station=[0, 1], receiver=0, share=1.0).v2i) == 2
    assert len(checked(station=[0, 1], receiver=[0, 1], owner=0, share=1.0).v2i) == 2
    assert len(checked(station=[0, 1], receiver=0, share=[1.0, 0.0]).v2i) == 2


def test_demand_has_a_value_for_each_vehicle():
    network = Network.from_snapshot(*random_snapshot(3, 1), demand_bps=2e6, max_buffer_s=7)
    assert network.demand.rate_bps.tolist() == [2e6] * 3
    assert (network.demand_bps, network.max_buffer_s, network.is_endless) == (2e6, 7, False)
    with pytest.raises(ValueError, match=r"network\.demand\.rate_bps"):
        Demand.of(2, rate_bps=[1, 2]).common("rate_bps")


def test_a_new_term_of_the_channel_is_added_to_both_bands(monkeypatch):
    def snr_db():
        network = Network.from_snapshot([[600, 0], [650, 0]], np.zeros((2, 2)))
        return network.cell(0).links.scene.serving_sinr_db[0], network.v2v_snr_db(0, 1, [0])

    before = snr_db()
    monkeypatch.setitem(channel.TERMS, "foliage", lambda paths: 0.01 * paths.distance_m)
    for clear_db, weakened_db, expected_db in zip(before, snr_db(), (6, 0.5), strict=True):
        assert_allclose(clear_db - weakened_db, expected_db, atol=1e-3)
