"""Network-wide schedulers, and the crediting of their rows."""

import numpy as np
import oracles
import pandas as pd
import pytest
from helpers import FITTED, REFERENCE, ROOT, STATION, TRACE, random_snapshot, replay, saved, steady_traffic
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import cosim
from cosim.results.columns import GAPS
from scheduler import SCHEDULERS, Network, Transmissions, V2IRows, V2VRows, network_wide
from scheduler.radio import interference

STATIONS = np.array([[-400.0, -27], [400, -27]])
TWO = {"cell__stations_m": STATIONS.tolist(), "cell__radius_m": 350}


@network_wide
def from_reference(network):
    def rows(name):
        table = pd.read_csv(REFERENCE / name).query("time_s == @network.time_s").drop(columns="time_s")
        return {
            key: table[key].map(network.ids.index) if key in ("receiver", "owner", "relay") else table[key]
            for key in table
        }

    return Transmissions(slots=4, v2i=V2IRows(**rows("network_v2i.csv")), v2v=V2VRows(**rows("network_v2v.csv")))


def test_the_reference_values():
    expected = pd.read_csv(REFERENCE / "network_bits.csv").set_index(["time_s", "vehicle"]).realized_bits
    run = replay(schedulers=[from_reference], **TWO)
    found = run.vehicles.set_index(["time_s", "vehicle"]).realized_bits.reindex(expected.index, fill_value=0)
    assert_allclose(found.groupby("time_s").sum(), expected.groupby("time_s").sum(), rtol=1e-3)
    assert_allclose(found, expected, rtol=0.02, atol=2e4)
    assert (run.vehicles.query("station == -1").realized_bits > 0).any()
    assert (run.periods[list(GAPS)].sum(axis=1) == run.periods.realized_bits - run.periods.predicted_bits).all()


def random_rows(network, slots):
    draw, n = np.random.default_rng(network.seed), network.n_vehicles
    members, v2i, v2v = np.flatnonzero(network.station_of >= 0), [], []
    # The same few owners for each relay, so that what is fetched is often handed over, in this period or a later one.
    for slot in range(slots):
        for station, listeners in enumerate(np.array_split(draw.permutation(members), 2)):
            receiver = draw.choice(listeners, 5)
            owner = (receiver + draw.choice([0, 1, 1, 3], 5)) % n
            v2i.append(
                V2IRows(slot=slot, station=station, receiver=receiver, owner=owner, share=draw.dirichlet([1] * 5))
            )
        relay = np.arange(draw.integers(2), n - 1, 2)
        relay = relay[draw.random(len(relay)) < 0.7]
        share = draw.uniform(0.05, 0.6, len(relay))
        v2v.append(
            V2VRows(slot=slot, relay=relay, owner=relay + 1, share=share, offset=draw.random(len(relay)) * (1 - share))
        )
    return Transmissions(slots=slots, v2i=V2IRows.joined(v2i), v2v=V2VRows.joined(v2v))


@pytest.mark.parametrize(("slots", "setup_s", "shared"), [(1, 0, True), (3, 0.4, True), (8, 1.3, False), (20, 0, True)])
def test_random_rows_match_a_stepped_queue(slots, setup_s, shared, monkeypatch):
    monkeypatch.setattr("cosim.simulation.scenes._sinr_map", lambda _: None)  # The map has its own tests.
    position, velocity = random_snapshot(14, slots)
    position, velocity = np.round(position[np.argsort(position[:, 0])] * [1.6, 1]), np.round(velocity / 3)
    ends_s = np.where(np.arange(14) % 5 == 1, [17.25, 19.5] * 7, 24)
    samples = [
        (time_s, f"v{n:02}", *(position[n] + velocity[n] * time_s))
        for n in range(14)
        for time_s in np.arange(0, ends_s[n] + 0.01, 0.25)
    ]
    expected, cargo, held_bits = [], {}, []

    @network_wide
    def mine(network):
        answer, now_s = random_rows(network, slots), network.time_s
        held_bits.append((network.cargo.bits.sum(), sum(cargo.values())))
        scene = position + velocity * now_s, velocity, ends_s - now_s, STATIONS, network.station_of
        expected.append(oracles.stepped_network(answer, *scene, cargo, setup_s, shared))
        return answer

    trace = saved(pd.DataFrame(samples, columns=["time", "id", "x", "y"]).assign(speed=np.nan))
    run = replay(trace, [mine], start_s=0, radio__pair_setup_s=setup_s, cell__shared_band=shared, **TWO)
    found = run.vehicles.pivot(index="period", columns="vehicle", values="realized_bits")
    found = found.reindex(columns=[f"v{n:02}" for n in range(14)]).fillna(0)
    assert_allclose(found.sum(axis=1), np.sum(expected, axis=1), rtol=2e-3)
    assert_allclose(found, expected, rtol=0.02, atol=2e4)
    assert_allclose(*np.transpose(held_bits), rtol=2e-3)
    assert min(held_bits[-1]) > 1e7


@pytest.mark.slow
def test_weak_interferers_on_a_coarse_grid_keep_the_promised_accuracy(monkeypatch):
    def same_pairs(problem):
        return answers.setdefault(problem.station, SCHEDULERS["msrs"](problem))

    def run():
        keys = {"start_s": 0, "duration_s": 8, "traffic.density_veh_per_km": 40}
        return cosim.run("highway_corridor", overrides=keys, schedulers=[same_pairs]).vehicles.realized_bits

    answers = {}
    usual = run()
    monkeypatch.setattr(interference, "_FAINT_SHARE", 0)
    monkeypatch.setattr(interference, "_WEAK_SHARE", 0)
    monkeypatch.setattr("cosim.simulation.scenes._FINER_IN_SEVERAL_CELLS", 20)
    assert_allclose(usual.sum(), (exact := run()).sum(), rtol=5e-3)
    assert_allclose(usual, exact, rtol=0.02, atol=1e-3 * exact.mean())


def test_neighbours_relays_cost_a_cells_scheduler_bits_that_it_cannot_see():
    shared = replay(schedulers=["delivery_aware"], cell__stations_m=[[-250, -27], [250, -27]]).summary
    assert shared.gap_model_bits[0] < -0.01 * shared.predicted_bits[0]
    apart = replay(schedulers=["delivery_aware"], cell__stations_m=[[-250, -27], [250, -27]], cell__shared_band=False)
    assert apart.summary.gap_model_bits[0] == 0


def answering(**tables):
    return network_wide(lambda network: Transmissions(**tables) if network.time_s else Transmissions())


DIRECT, PAIR = {"station": 0, "receiver": 0, "share": 0.6}, {"relay": 0, "owner": 1, "share": 0.5}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"slots": 0}, "slots is 0"),
        ({"v2i": V2IRows(**DIRECT | {"slot": [0, 1]})}, "V2I row 1: slot is 1, but must be from 0 to 0"),
        ({"v2i": V2IRows(**DIRECT | {"station": -1})}, "V2I row 0: station is -1"),
        ({"v2i": V2IRows(**DIRECT | {"share": np.nan})}, "V2I row 0: share is nan"),
        (
            {"v2i": V2IRows(**DIRECT | {"receiver": [0, 1]})},
            "V2I row 0: in slot 0 the shares of station 0 add up to 1.2",
        ),
        ({"v2i": V2IRows(**DIRECT | {"receiver": 2})}, "V2I row 0: vehicle 2 is outside every cell"),
        ({"v2v": V2VRows(**PAIR | {"owner": 0})}, "V2V row 0: vehicle 0 is its own relay"),
        ({"v2v": V2VRows(**PAIR | {"offset": 0.6})}, r"V2V row 0: .* offset \+ share is above 1"),
        (
            {"v2v": V2VRows(**PAIR | {"relay": [0, 2], "offset": [0, 0.4]})},
            "V2V rows 0 and 1 overlap .* vehicle 1 in common",
        ),
        ({"v2v": V2VRows(**PAIR | {"share": np.zeros(2_000_001)})}, "2,000,001 rows, and the limit is 2,000,000"),
    ],
)
def test_an_invalid_answer_names_its_row_and_rule_and_loses_no_period(tables, message):
    traffic = steady_traffic(("a", "b", "c"))
    traffic.loc[traffic.id == "c", "y"] = 900
    with pytest.raises(cosim.RunError, match=f"invalid answer in period 1 .*{message}"):
        replay(saved(traffic), {"mine": answering(**tables)}, out="out")
    assert [cosim.load("out").info[key] for key in ("status", "periods")] == ["failed", 1]


def test_rules_that_a_network_wide_scheduler_rules_out():
    with pytest.raises(cosim.InputError, match=r"network-wide, and radio\.relay"):
        replay(schedulers=[from_reference], radio__relay="bound")
    with pytest.raises(cosim.RunError, match="not willing to relay"):
        replay(schedulers=[from_reference], fleet__relay_share=0, **TWO)


def test_a_network_by_hand_agrees_with_its_cells_and_sees_past_the_period():
    position, velocity = random_snapshot(30, 1)
    network = Network.from_snapshot(2 * position, velocity, stations_m=STATIONS, radius_m=350, radio=FITTED)
    distance_m = np.linalg.norm(2 * position[:, None] - STATIONS, axis=-1)
    assert network.station_of.tolist() == np.where(distance_m.min(axis=1) < 350, distance_m.argmin(axis=1), -1).tolist()
    assert_allclose(network.tracks_m([60])[:, 0], 2 * position + 60 * velocity)
    members, cell = np.flatnonzero(network.station_of == 1), network.cell(1)
    assert_allclose(network.v2i_bps(1, members, cell.times_s) / len(members), cell.v2i_bps, rtol=1e-5)
    later_m = np.linalg.norm(np.diff(network.tracks_m([40, 50])[:2], axis=0)[0], axis=-1)
    assert_allclose(network.v2v_bps(network.v2v_snr_db(0, 1, [40, 50])), 25 * oracles.v2v_block_bps(later_m), rtol=1e-4)
    with pytest.raises(IndexError, match="from 0 to 1"):
        network.v2i_bps(network.station_of, np.arange(30), [0])


def test_stepping_the_whole_network_gives_what_a_run_gives():
    keys = STATION | {key.replace("__", "."): value for key, value in TWO.items()}
    with cosim.Simulation(TRACE, overrides=keys, schedulers=["msrs"], network_wide=True) as simulation:
        outcomes = [simulation.step(from_reference(network)) for network in simulation]
    expected = cosim.run(TRACE, overrides=keys, schedulers=["msrs", {"mine": from_reference}])
    assert_frame_equal(simulation.result().vehicles, expected.vehicles)
    assert sum(one.realized_bits.sum() for one in outcomes) == expected.summary.realized_bits[1]
    assert {one.station for one in outcomes} == {None}
    with pytest.raises(cosim.InputError, match=r"network_wide=True.*shared_band = false"):
        cosim.Simulation(TRACE, overrides=keys)


def test_cargo_is_cut_to_what_its_owner_could_hold():
    seen = []

    @network_wide
    def hoard(network):
        seen.append(network.cargo.bits.tolist())
        return Transmissions(v2i=V2IRows(station=0, receiver=[0, 1], owner=2, share=[0.6, 0.3]))

    parked = steady_traffic(("a", "b", "c")).assign(x=50.0, y=9.0, speed=0.0)
    replay(saved(parked), [hoard], demand={"rate_mbps": 1, "initial_s": 20}, traffic__position_unit="m")
    assert_allclose(seen[1], [12e6, 6e6])  # Its buffer of 30 s has fallen to 12 s.


def test_the_example_reaches_vehicles_that_no_station_does():
    keys = {"start_s": 0, "duration_s": 48, "demand.rate_mbps": 0.2, "traffic.density_veh_per_km": 30}
    rows = cosim.run("highway_2way", overrides=keys, schedulers=["noncoop", f"{ROOT}/examples/ferry.py:ferry"]).vehicles
    outside = rows.query("station == -1").groupby("scheduler").realized_bits.sum()
    assert outside.noncoop == 0 < outside.ferry
