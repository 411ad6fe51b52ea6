"""Whole runs in the uplink."""

import numpy as np
import pandas as pd
import pytest
import stepped_uplink as plain
from helpers import REFERENCE, TRACE, replay, saved
from numpy.testing import assert_allclose

import cosim
from scheduler import SCHEDULERS, Transmissions, V2IRows, V2VRows, network_wide

SITES = {"cell.sites": str(REFERENCE / "sites.csv"), "radio.preset": "nominal", "traffic.track_end": "vanish"}
UP = {"radio.direction": "up"}

STATIONS_M = np.array([[-600.0, -27], [600, -27]])
# Vehicles 0 to 2 relay. 3 is far out, and 4 and 5 are between the cells.
POSITION_M = np.array([[-900.0, 0], [-350, 4], [300, 8], [-1100, 4], [-150, 0], [100, 8]])
VELOCITY_MPS = np.array([[25.0, 0], [-30, 0], [20, 0], [10, 0], [-15, 0], [30, 0]])
STATION_OF = np.array([0, 0, 1, 0, 0, 1])
STEP_S = 0.001


def test_the_reference():
    run = cosim.run(TRACE, overrides=SITES | UP, schedulers=["noncoop"], report=False)
    expected = pd.read_csv(REFERENCE / "sites_bits.csv").query("direction == 'up'")
    expected = expected.set_index(["time_s", "vehicle"]).sort_index()
    found = run.vehicles.set_index(["time_s", "vehicle"]).sort_index()
    assert found.station.tolist() == expected.station.tolist()
    assert_allclose(found.realized_bits, expected.realized_bits, rtol=0.02)
    assert_allclose(found.realized_bits.sum(), expected.realized_bits.sum(), rtol=0.005)


def on_two_cells(schedulers, periods=1, **keys):
    rows = [
        (time_s, f"v{vehicle}", *place_m)
        for time_s in np.arange(-1, 8 * periods + 1.5, 0.5)
        for vehicle, place_m in enumerate(POSITION_M + VELOCITY_MPS * time_s)
    ]
    trace = saved(pd.DataFrame(rows, columns=["time_s", "id", "x_m", "y_m"]))
    cells = {"cell.stations_m": STATIONS_M.tolist(), "cell.radius_m": 2000, "radio.preset": "nominal"}
    return replay(trace, schedulers, start_s=0, duration_s=8 * periods, **cells | UP | keys)


def random_rows(seed, slots=8):
    """Owners 3 and 4 have two relays each, and 5 has one. Every link is off in some slots."""
    draw = np.random.default_rng(seed)
    sender = np.array([0, 1, 2, 3, 4, 5, 0, 1, 0, 1, 2])
    owner = np.array([0, 1, 2, 3, 4, 5, 3, 3, 4, 4, 5])
    slot, link = np.nonzero(draw.random((slots, len(sender))) < np.where(sender < 3, 0.7, 0.3))
    share = draw.uniform(0.01, 0.12, len(link))
    v2i = V2IRows(slot=slot, station=STATION_OF[sender[link]], receiver=sender[link], owner=owner[link], share=share)
    slot, pair = np.nonzero(draw.random((slots, 5)) < 0.6)
    # The last pair's part of the band overlaps all the others.
    offset = np.array([0, 0.25, 0.5, 0.75, 0])[pair]
    share = np.array([0.25, 0.25, 0.25, 0.25, 1])[pair]
    v2v = V2VRows(slot=slot, relay=sender[6:][pair], owner=owner[6:][pair], share=share, offset=offset)
    return Transmissions(slots=slots, v2i=v2i, v2v=v2v)


def playing(sent):
    """Two schedulers that send these rows: one answers once, and one slot by slot."""

    @network_wide
    def at_once(network):
        return sent

    @network_wide
    class BySlot:
        def __call__(self, network):
            self.demand = network.demand
            return sent

        def adjust(self, now):
            waiting_bits = (self.demand.max_buffer_s - now.buffered_s) * self.demand.rate_bps + now.download_bits
            held_bits = np.bincount(now.cargo.owner, now.cargo.bits, 6)
            assert (self.demand.is_endless | (held_bits <= waiting_bits + 1)).all()
            v2i = sent.v2i.take(sent.v2i.slot == now.slot, slot=0)
            return Transmissions(v2i=v2i, v2v=sent.v2v.take(sent.v2v.slot == now.slot, slot=0))

    return [at_once, BySlot]


@pytest.mark.parametrize(
    ("seed", "demand", "rule"),
    [
        (1, {}, "buffered"),
        (2, {"download_mb": 2}, "buffered"),
        (3, {"rate_mbps": 3, "max_buffer_s": 0.1}, "buffered"),
        (4, {"rate_mbps": 5, "max_buffer_s": 1.5}, "buffered"),
        (5, {"rate_mbps": 1}, "buffered"),
        (6, {"rate_mbps": 3, "max_buffer_s": 0.5}, "unbuffered"),
    ],
)
def test_relays_deliver_what_a_finely_stepped_queue_does(seed, demand, rule):
    sent = random_rows(seed)
    up_bits, over_bits = plain.capacities(sent, POSITION_M, VELOCITY_MPS, STATIONS_M, STEP_S)
    rate_bps = demand.get("rate_mbps", 0) * 1e6
    upload_bits = demand.get("download_mb", 0) * 8e6 if demand else 1e15
    queue = (STEP_S, rate_bps, demand.get("max_buffer_s", 30), upload_bits, rule == "buffered")
    relayed_bits, lost_bits = np.transpose([plain.queue(owner, up_bits, over_bits, *queue) for owner in range(6)])
    direct_bits = np.array([up_bits[owner, owner].sum() for owner in range(6)])
    assert relayed_bits[3:].all()

    run = on_two_cells(playing(sent), demand=demand, radio__relay=rule)
    for _, found in run.vehicles.sort_values("vehicle").groupby("scheduler"):
        found_bits = found.realized_bits.to_numpy()
        assert_allclose(found_bits, direct_bits + relayed_bits, rtol=0.005)
        assert_allclose((found_bits - direct_bits)[3:], relayed_bits[3:], rtol=0.005)
        if rate_bps:
            assert_allclose(found.stall_s, lost_bits / rate_bps, rtol=0.005, atol=0.002)


def through_relay(takes_in, uploads_in, **demand):
    """What vehicle 3 gets through, if relay 0 takes from it in one slot of a second and uploads in another."""
    v2i = V2IRows(slot=uploads_in, station=0, receiver=0, owner=3, share=1)
    sent = Transmissions(slots=8, v2i=v2i, v2v=V2VRows(slot=takes_in, relay=0, owner=3, share=1))
    return on_two_cells(playing(sent), demand=demand).vehicles.query("vehicle == 'v3'").realized_bits.tolist()


def test_nothing_is_uploaded_before_it_is_handed_over():
    assert through_relay(takes_in=5, uploads_in=2) == [0, 0]


def test_a_relay_takes_only_what_has_been_made():
    assert through_relay(takes_in=1, uploads_in=6, rate_mbps=0.1) == [200_000] * 2
    assert through_relay(takes_in=1, uploads_in=6, download_mb=0.01) == [80_000] * 2


def test_live_data_expires_in_a_relay():
    """It holds the data of seconds 0 to 2. When it starts to upload, at 6 s, only that from 1 s on is still in time."""
    assert through_relay(takes_in=1, uploads_in=6, rate_mbps=0.1, max_buffer_s=5) == [100_000] * 2
    assert through_relay(takes_in=1, uploads_in=6, rate_mbps=0.1, max_buffer_s=3) == [0, 0]


def test_now_measures_the_interference_of_the_slot_before_also_across_periods():
    measured_bps = []
    losses_db = []

    @network_wide
    class TakesTurns:
        """Vehicle 5, in the other cell, sends in the second of two slots."""

        def __call__(self, network):
            return Transmissions(slots=2)

        def adjust(self, now):
            measured_bps.append(now.v2i_bps(0, 1, share=0.1))
            losses_db.append(now.v2i_loss_db(0, 1))
            return Transmissions(v2i=V2IRows(station=1, receiver=5, share=0.5 * now.slot))

    on_two_cells([TakesTurns], periods=2)
    sender_m = POSITION_M[5] + VELOCITY_MPS[5] * np.linspace(4, 8, 401)[:, None]
    sender_mw = 0.5 * plain.block_mw(plain.gain(sender_m, STATIONS_M[1]), 0.5)
    heard_mw = (sender_mw * plain.gain(sender_m, STATIONS_M[0])).mean()
    own_gain = plain.gain(POSITION_M[1] + VELOCITY_MPS[1] * np.array([[4], [8], [12]]), STATIONS_M[0])
    assert_allclose(measured_bps[1:], plain.v2i_bps(own_gain, 0.1, np.array([0, heard_mw, 0])), rtol=0.002)
    assert_allclose(losses_db[1:], -10 * np.log10(own_gain), rtol=1e-9)


def test_every_scheduler_of_pairs_runs_and_hindsight_gets_the_most():
    bits = replay(schedulers=list(SCHEDULERS), **UP).vehicles.groupby("scheduler").realized_bits.sum()
    assert bits.hindsight >= bits.max() * (1 - 1e-6) and bits.hindsight > 1.01 * bits.noncoop


def test_a_planner_is_refused_before_the_run():
    with pytest.raises(cosim.InputError, match="only the downlink"):
        replay(schedulers=["planned"], **UP)


@pytest.mark.parametrize("direction", ["down", "up"])
@pytest.mark.parametrize(("every", "stall_s"), [(2, 0), (4, 40 * 0.05), (8, 20 * 0.25)])
def test_a_tenth_of_a_second_of_slack_bridges_only_that_long_a_gap(direction, every, stall_s):
    """Vehicle 1 gets far more than it needs in one of every few slots of 50 ms."""
    rows = V2IRows(slot=np.arange(0, 160, every), station=0, receiver=1, share=1)
    demand = {"rate_mbps": 0.1, "max_buffer_s": 0.1, "initial_s": 0.1}
    run = on_two_cells(playing(Transmissions(slots=160, v2i=rows)), demand=demand, radio__direction=direction)
    assert_allclose(run.vehicles.query("vehicle == 'v1'").stall_s, stall_s, atol=1e-6)


def test_once_its_relay_has_left_an_owner_sends_on_that_share_itself():
    rows = [(time_s, "owner", -1100, 0) for time_s in range(-1, 10)]
    rows += [(time_s, "relay", -900, 0) for time_s in range(-1, 4)]
    trace = saved(pd.DataFrame(rows, columns=["time_s", "id", "x_m", "y_m"]))

    @network_wide
    def no_v2v(network):
        owner, relay = network.ids.index("owner"), network.ids.index("relay")
        return Transmissions(v2i=V2IRows(station=0, receiver=[owner, relay], owner=owner, share=[0.2, 0.5]))

    cell = {"cell.stations_m": STATIONS_M[:1].tolist(), "cell.radius_m": 2000, "radio.preset": "nominal"}
    run = replay(trace, [no_v2v], start_s=0, duration_s=8, **cell | UP)
    own_gain = plain.gain([-1100, 0], STATIONS_M[0])
    expected_bits = 3 * plain.v2i_bps(own_gain, 0.2) + 5 * plain.v2i_bps(own_gain, 0.7)
    # Its power for each block falls at once, but is integrated as a ramp over one step.
    assert_allclose(run.vehicles.query("vehicle == 'owner'").realized_bits, expected_bits, rtol=0.02)


def test_a_sweep_gives_both_directions_their_references():
    vary = {"radio.direction": ["down", "up"]}
    study = cosim.sweep(TRACE, overrides=SITES, vary=vary, seeds=1, schedulers=["noncoop"], jobs=1)
    expected_bits = pd.read_csv(REFERENCE / "sites_bits.csv").groupby("direction").realized_bits.sum()
    assert_allclose(
        study.runs.set_index("radio.direction").realized_bits[expected_bits.index], expected_bits, rtol=0.005
    )


def test_by_default_no_radius_keeps_a_sender_from_its_strongest_station():
    def radius_m(keys):
        keys = {"radio.preset": "tr37885", "cell.stations_m": STATIONS_M.tolist(), "duration_s": 8} | keys
        return cosim.run(TRACE, overrides=keys, schedulers=["noncoop"]).scenario["cell"]["radius_m"]

    assert float(radius_m(UP)) == np.inf
    assert radius_m(UP | {"cell.radius_m": 700}) == 700
    assert radius_m(UP | {"cell.stations_m": [[0, -27]]}) == radius_m({}) == 866
