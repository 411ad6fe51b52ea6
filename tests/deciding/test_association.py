"""`reactive` and `lookahead` with sectors, several carriers, other users' load and no radius."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from scheduler import Lookahead, Network, Outcome, Radio, Reactive, Stations

RADIO = Radio.preset("tr37885")
PLACES_M = np.random.default_rng(1).uniform([-850, 0], [850, 20], (60, 2))
PERIOD_S = 8.0


def mast(carriers_ghz, **columns):
    """One mast, between two others that only interfere."""
    count = len(carriers_ghz)
    xy_m = np.repeat([[0, -47], [-1732, -47], [1732, -47]], count, axis=0)
    return Stations.of(xy_m, carrier_ghz=np.tile(carriers_ghz, 3), serves=np.arange(3 * count) < count, **columns)


def parked_run(scheduler, stations, periods=1, places_m=PLACES_M, demand_bps=0.0, download_bits=0.0):
    """A plain loop with no relays, shadowing or handovers. Returns each vehicle's bits, and its last buffer."""
    n = len(places_m)
    buffered_s = np.full(n, 4.0)
    left_bits = np.full(n, download_bits)
    total_bits = np.zeros(n)
    bits = np.zeros(n)
    station = np.full(n, -1)
    for _ in range(periods):
        demand = {"demand_bps": demand_bps, "buffered_s": buffered_s, "download_bits": left_bits}
        network = Network.from_snapshot(
            places_m, np.zeros((n, 2)), stations=stations, radio=RADIO, can_relay=[False] * n, **demand
        )
        slots = scheduler(network).slots
        before_bits = total_bits.copy()
        for slot in range(slots):
            now = SimpleNamespace(
                slot=slot,
                present=np.ones(n, bool),
                station=station,
                received_bits=bits,
                buffered_s=buffered_s,
                download_bits=left_bits,
                cargo=network.cargo,
                v2i_sinr_db=lambda *link, network=network: network.v2i_sinr_db(*link, [0])[..., 0],
                v2v_snr_db=lambda *link, network=network: network.v2v_snr_db(*link, [0])[..., 0],
            )
            rows = scheduler.adjust(now).v2i
            assert np.bincount(rows.station, rows.share).max(initial=0) < 1 + 1e-9
            station[rows.receiver] = rows.station
            assert (station[rows.receiver] == rows.station).all()  # One station for each receiver.
            rate_bps = network.v2i_bps(rows.station, rows.receiver, [0])[:, 0]
            bits = np.bincount(rows.owner, rows.share * rate_bps, n) * PERIOD_S / slots
            total_bits += bits
            left_bits = np.where(left_bits - bits < 1, 0.0, left_bits - bits)  # Less than a bit is rounding.
            if demand_bps:
                buffered_s = (buffered_s + bits / demand_bps - PERIOD_S / slots).clip(0, 30)
        if hasattr(scheduler, "observe"):
            scheduler.observe(Outcome(network.ids, total_bits - before_bits, np.zeros(n)))
    return total_bits, buffered_s


def rates_bps(stations, station=0):
    network = Network.from_snapshot(PLACES_M, np.zeros_like(PLACES_M), stations=stations, radio=RADIO)
    return network.v2i_bps(station, np.arange(len(PLACES_M)), [0])[:, 0]


@pytest.mark.parametrize("kind", [Reactive, Lookahead])
def test_two_equal_carriers_carry_twice_the_endless_demand(kind):
    one, _ = parked_run(kind(), mast([4.0]))
    two, _ = parked_run(kind(), mast([4.0, 4.02]))
    assert two.sum() > 1.9 * one.sum()


@pytest.mark.parametrize("kind", [Reactive, Lookahead])
def test_two_equal_carriers_carry_twice_the_stream(kind):
    most_on_one_bps = 1 / (1 / rates_bps(mast([4.0]))).sum()  # The air times then add up to 1.
    stalls_s = []
    for carriers_ghz, stream_bps in (([4.0], most_on_one_bps), ([4.0, 4.02], 1.9 * most_on_one_bps)):
        bits, buffered_s = parked_run(kind(), mast(carriers_ghz), periods=3, demand_bps=stream_bps)
        played_s = 4 + bits / stream_bps - buffered_s
        stalls_s.append((3 * PERIOD_S - played_s).sum())
    assert stalls_s[1] <= stalls_s[0] + 0.1
    assert bits.sum() > len(PLACES_M) * stream_bps * 3 * PERIOD_S


def test_the_few_downloads_that_are_left_spread_over_the_carriers():
    stations = mast([4.0, 4.02])
    places_m = np.tile([100.0, 0], (8, 1))
    network = Network.from_snapshot(places_m, np.zeros((8, 2)), stations=stations, radio=RADIO)
    download_bits = np.where(network.station_of == 0, 1e12, 0)
    bits, _ = parked_run(Reactive(), stations, places_m=places_m, download_bits=download_bits)
    assert bits.sum() == pytest.approx(2 * PERIOD_S * network.v2i_bps(0, 0, [0])[0])


@pytest.mark.parametrize("kind", [Reactive, Lookahead])
def test_a_loaded_carrier_adds_what_its_other_users_leave(kind):
    free, _ = parked_run(kind(), mast([4.0]))
    both, _ = parked_run(kind(), mast([4.0, 4.02], load=[0, 0.5] * 3))
    assert both.sum() / free.sum() == pytest.approx(1.5, abs=0.08)


@pytest.mark.parametrize("demand", [{}, {"demand_bps": 3e6}, {"download_bits": 3e7}])
def test_the_order_of_the_stations_changes_nothing(demand):
    """Two masts have two sectors on two carriers each. Some vehicles stand just between two of them."""
    rows = np.array([(x, -47, azimuth, ghz) for x in (-400, 400) for azimuth in (90, 270) for ghz in (4.0, 4.02)])
    stations = Stations.of(rows[:, :2], azimuth_deg=rows[:, 2], carrier_ghz=rows[:, 3])
    places_m = np.vstack([PLACES_M[:20], [[0, 0], [-400, 10], [400, 10]]])
    expected, _ = parked_run(Reactive(), stations, places_m=places_m, **demand)
    for order in (np.arange(8)[::-1], np.random.default_rng(0).permutation(8)):
        found, _ = parked_run(Reactive(), stations.take(order), places_m=places_m, **demand)
        assert_allclose(found, expected, rtol=1e-6)


def test_lookahead_plans_with_the_sector_that_faces_a_vehicle():
    """The last of six sectors on one mast is no nearer than the others."""
    stations = Stations.of([[0, 0]] * 6, azimuth_deg=[150, 210, 270, 330, 30, 90])
    network = Network.from_snapshot([[200, 0]], [[0, 0]], stations=stations, radio=RADIO, period_s=70)
    assert set(Lookahead()(network).v2i.station) == {5}
    assert set(Lookahead()(network).v2i.slot) == set(range(280))


@pytest.mark.parametrize("kind", [Reactive, Lookahead])
@pytest.mark.parametrize(("lead_db", "margin_db", "expected"), [(2.9, 3, 0), (3.1, 3, 1), (0.1, 0, 1), (5, 6, 0)])
def test_a_vehicle_changes_its_station_only_for_the_margin(kind, lead_db, margin_db, expected):
    stations = Stations.of([[-300, -47], [300, -47]])
    network = Network.from_snapshot([[0, 0]], [[0, 0]], stations=stations, radio=RADIO)
    now = SimpleNamespace(
        slot=0,
        present=np.ones(1, bool),
        station=np.array([0]),
        received_bits=np.zeros(1),
        buffered_s=network.buffered_s,
        download_bits=network.download_bits,
        cargo=network.cargo,
        v2i_sinr_db=lambda station, _: 2 + lead_db * station,
        v2v_snr_db=lambda relay, _: np.zeros(np.shape(relay)),
    )
    scheduler = kind(margin_db=margin_db)
    scheduler(network)
    assert set(scheduler.adjust(now).v2i.station) == {expected}
