"""Fast fading, handovers, and late and noisy reports."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import replay, saved, steady_traffic
from numpy.testing import assert_allclose

from scheduler import Network, Radio, Transmissions, V2IRows, V2VRows, network_wide
from scheduler.radio.fading import under_fading
from scheduler.radio.handover import Connections, hand_over
from scheduler.radio.rates import RATES

TWO = {"cell__stations_m": [[-400, -27], [400, -27]], "cell__radius_m": 2000, "traffic__position_unit": "m"}


@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_fading_has_its_check_values(precision):
    found = under_fading("lte_cqi", 8).efficiency(np.array([-np.inf, -5, 0, 10, 20, 30, 300], precision))
    assert found.dtype == precision
    assert_allclose(found, [0, 0.1312, 0.4435, 1.9265, 4.4352, 5.5547, 5.5547], atol=1e-4)


@pytest.mark.parametrize("order", [1, 8])
@pytest.mark.parametrize("name", ["lte_cqi", "ieee80211p", "shannon", "attenuated_shannon"])
def test_fading_agrees_with_blocks_that_are_drawn_one_by_one(name, order):
    fades_db = np.sort(10 * np.log10(np.random.default_rng(1).gamma(order, 1 / order, 400_000)))
    rate = RATES[name]
    levels_db = rate.jumps_db if rate.is_stepped else np.arange(-30, 50, 0.02)
    for mean_db in (4.33, 11.11, 27.77):
        arriving = 1 - np.searchsorted(mean_db + fades_db, levels_db) / len(fades_db)
        expected = (rate.efficiency(levels_db) * arriving).max()
        assert under_fading(name, order).efficiency(np.array([mean_db]))[0] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("preset", ["tr37885", "tr37885_urban", "tr38901_rural", "nominal", "fitted"])
def test_only_the_3gpp_presets_fade_and_lose_time_in_handovers(preset):
    expected = (8, 8, 0.05) if preset.startswith("tr") else (0, 0, 0)
    radio, keys = Radio.preset(preset), replay(radio__preset=preset, duration_s=8).scenario["radio"]
    assert (radio.v2i.fading_order, radio.v2v.fading_order, radio.handover_s) == expected
    assert (keys["v2i"]["fading_order"], keys["v2v"]["fading_order"], keys["handover_s"]) == expected


def test_a_rate_by_hand_fades():
    steady = replace(Radio(), v2v=replace(Radio().v2v, fading_order=0))
    faded, clear = (Network.from_snapshot([[0, 0]], [[0, 0]], radio=radio).v2v_bps(10) for radio in (None, steady))
    assert faded / clear == pytest.approx(1.9265 / 2.4063, rel=1e-4)


@pytest.mark.parametrize("seed", range(20))
def test_handovers_follow_a_plain_walk_through_the_slots(seed):
    draw = np.random.default_rng(seed)
    station = draw.integers(0, 3, (6, 5))
    slot, receiver = draw.integers(0, 6, 25), draw.integers(0, 5, 25)
    rows = V2IRows(slot=slot, station=station[slot, receiver], receiver=receiver, share=draw.choice([0, 0.1, 0.1], 25))
    before = Connections(draw.integers(-1, 3, 5), draw.uniform(-1, 1, 5), np.ones(5, int))
    ready_s, after = hand_over(before, rows, np.arange(6.0), 1.5)
    last, until_s, count = (column.tolist() for column in before)
    for row in sorted(np.flatnonzero(rows.share), key=slot.__getitem__):
        vehicle = receiver[row]
        if last[vehicle] not in (-1, rows.station[row]):
            until_s[vehicle], count[vehicle] = slot[row] + 1.5, count[vehicle] + 1
        last[vehicle] = rows.station[row]
        assert ready_s[row] == until_s[vehicle]
    assert [column.tolist() for column in after] == [last, until_s, count]


def parked(until_s=25, **ends_s):
    """Vehicles that stand midway between the two stations, and so have the same rate from both."""
    rows = [(t, name, 0, y) for name, y in (("a", 0), ("b", 9)) for t in np.arange(0, ends_s.get(name, until_s), 0.5)]
    return saved(pd.DataFrame(rows, columns=["time", "id", "x", "y"]))


def seconds_received(stations, handover_s, adjusts=False, relayed=False):
    """Vehicle 0 is sent to from these stations, slot by slot in each period. -1 is none."""
    seen = []

    def rows(network, slots, as_slots):
        station = np.array(stations[round(network.time_s / 8)])[slots]
        v2i = V2IRows(slot=as_slots, station=station.clip(0), receiver=0, owner=int(relayed), share=station >= 0)
        return {"v2i": v2i, "v2v": V2VRows(slot=as_slots, relay=0, owner=1, share=1.0)}

    @network_wide
    class Planned:
        def __call__(self, network):
            self.network, self.bps = network, network.v2i_bps(0, 0, [0])[0]
            seen.append(self.bps)
            return Transmissions(slots=4, **rows(network, np.arange(4), np.arange(4)))

    class Adjusting(Planned):
        def adjust(self, now):
            earlier = np.ravel(stations)[: 4 * round(self.network.time_s / 8) + now.slot]
            assert now.station.tolist() == [[-1, *earlier[earlier >= 0]][-1], -1]
            return Transmissions(**rows(self.network, [now.slot], [0]))

    run = replay(parked(), [Adjusting if adjusts else Planned], start_s=0, radio__handover_s=handover_s, **TWO)
    return run.periods.groupby("period").realized_bits.sum() / seen[0]


@pytest.mark.parametrize("relayed", [False, True])
@pytest.mark.parametrize("adjusts", [False, True])
@pytest.mark.parametrize(
    ("stations", "handover_s", "expected_s"),
    [
        ([[1, 1, 1, 1], [0, 0, 0, 0], [0, 0, 0, 0]], 0.05, [8, 7.95, 8]),
        ([[0, 1, 0, 1], [1, -1, 1, 0], [-1, -1, 1, 1]], 0.33, [8 - 0.99, 6 - 0.33, 4 - 0.33]),
        ([[0, 0, 0, 1], [1, 1, 1, 1], [0, 1, 1, 1]], 3, [6, 7, 3]),
    ],
    ids=["from period to period", "from slot to slot", "longer than a slot"],
)
def test_a_handover_costs_its_time(stations, handover_s, expected_s, adjusts, relayed):
    assert_allclose(seconds_received(stations, handover_s, adjusts, relayed), expected_s, rtol=1e-6)


def test_equal_shares_pay_for_handovers_too_and_gain_nothing_over_themselves():
    free, paid = (replay(schedulers=["noncoop"], radio__handover_s=cost_s, **TWO) for cost_s in (0, 2))
    has_changed = paid.vehicles.groupby("vehicle").station.diff().fillna(0) != 0
    is_less = paid.vehicles.realized_bits < free.vehicles.realized_bits
    assert has_changed.any() and is_less.tolist() == has_changed.tolist()
    assert (paid.summary.gain_pct[0], paid.summary.predicted_gain_pct[0]) == (0, 0)


def test_a_relay_that_has_gone_lets_nobody_hear_two_stations():
    @network_wide
    def greedy(network):
        return Transmissions(v2i=V2IRows(station=[0, 1], receiver=[0, 1], owner=0, share=1.0))

    @network_wide
    def honest(network):
        return Transmissions(v2i=V2IRows(station=0, receiver=0, share=1.0))

    summary = replay(parked(9, b=1), [greedy, honest], start_s=0, **TWO).summary
    assert summary.realized_bits[0] == summary.realized_bits[1]


def measured_db(trace, **keys):
    """[slot, vehicle]: the V2I reports and the V2V ones to vehicle 0, and also the realized bits."""
    v2i_db, v2v_db = [], []

    @network_wide
    class Listener:
        def __call__(self, network):
            self.network, self.everyone = network, np.arange(network.n_vehicles)
            return Transmissions(slots=16)

        def adjust(self, now):
            v2i_db.append(now.v2i_sinr_db(0, self.everyone))
            v2v_db.append(now.v2v_snr_db(self.everyone, 0))
            assert now.v2i_bps(0, 1) == self.network.v2i_bps_at(0, v2i_db[-1][1])
            assert now.v2v_snr_db(0, 1) == v2v_db[-1][1]
            return Transmissions(v2i=V2IRows(station=0, receiver=0, share=1.0))

    shadowed = {"radio__v2i__shadowing_sigma_db": 6, "radio__v2v__shadowing_sigma_db": 3}
    run = replay(trace, [Listener], cell__radius_m=5000, start_s=0, **shadowed, **keys)
    return np.array(v2i_db), np.array(v2v_db), run.summary.realized_bits[0]


def test_late_reports_are_those_of_an_earlier_slot():
    trace = saved(steady_traffic())
    prompt, late = measured_db(trace), measured_db(trace, radio__report_delay_s=1.5)
    for band in range(2):
        assert_allclose(late[band][3:], prompt[band][:-3], atol=0.01)
    assert late[2] == prompt[2]


def test_noisy_reports_have_their_spread_and_are_new_in_each_slot():
    trace = saved(steady_traffic([f"v{n:02}" for n in range(40)]))
    exact, noisy = measured_db(trace), measured_db(trace, radio__report_error_db=2)
    for band in range(2):
        error_db = noisy[band] - exact[band]
        assert (error_db.mean(), error_db.std()) == pytest.approx((0, 2), abs=0.15)
        assert abs(np.corrcoef(error_db[1:].ravel(), error_db[:-1].ravel())[0, 1]) < 0.1
    assert noisy[2] == exact[2]
