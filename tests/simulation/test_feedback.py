"""`adjust`, and the scheduler `reactive`."""

import numpy as np
import pandas as pd
import pytest
from helpers import ON_TRACE, ROOT, TRACE, cli, replay, saved, steady_traffic
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, minimize
from test_network import TWO, from_reference

import cosim
from cosim.results.columns import GAPS
from scheduler import NETWORK_SCHEDULERS, Reactive, Transmissions, V2IRows, network_wide
from scheduler.reactive.schedulers import slots_of
from scheduler.reactive.water_filling import water_fill

SHADOWED = {"radio__v2i__shadowing_sigma_db": 6, "radio__v2v__shadowing_sigma_db": 3}


@network_wide
class Repeating:
    """It plans nothing, and then sends the reference rows slot by slot."""

    def __call__(self, network):
        self.rows = from_reference(network)
        return Transmissions(slots=4)

    def adjust(self, now):
        v2i, v2v = (rows.take(rows.slot == now.slot, slot=0) for rows in (self.rows.v2i, self.rows.v2v))
        return Transmissions(v2i=v2i, v2v=v2v)


@pytest.mark.parametrize("keys", [{}, {"radio__pair_setup_s": 2.5, "demand": {"rate_mbps": 2, "download_mb": 3}}])
def test_rows_sent_slot_by_slot_deliver_what_they_do_at_once(keys):
    run = replay(schedulers=[from_reference, Repeating], out="out", **TWO, **SHADOWED, **keys)
    for table, names in ((run.vehicles, ["realized_bits", "stall_s", "download_s"]), (run.pairs, ["realized_bits"])):
        at_once, in_slots = (table[table.scheduler == name][names] for name in run.summary.scheduler)
        if table is run.vehicles and not keys:  # Outside, a vehicle that was only predicted to get bits has a row.
            at_once, in_slots = (rows[rows.realized_bits > 0] for rows in (at_once, in_slots))
        assert_allclose(in_slots, at_once, rtol=1e-6, atol=1e-3)
    assert run.summary.gap_feedback_bits.tolist() == [0, run.summary.realized_bits[1]]
    shares = pd.read_csv("out/shares.csv").eval("mean_share = v2i_share / slots").groupby("scheduler")
    assert shares.slots.max().to_dict() == {"Repeating": 1, "from_reference": 4}
    assert_allclose(*shares.mean_share.sum(), rtol=1e-4)


def test_adjust_sees_nothing_later_than_its_slots_start():
    class Watching(Reactive):
        def adjust(self, now):
            everyone = np.arange(self.network.n_vehicles)
            links = now.v2i_bps(0, everyone), now.v2v_snr_db(0, everyone[1:])
            seen.append(np.concatenate([*links, now.present, now.received_bits, now.buffered_s, now.download_bits]))
            return super().adjust(now)

    plain, seen = steady_traffic(until_s=8), []
    changed = plain.assign(x=plain.x + 9 * (plain.time - 4).clip(lower=0)).query("id != 'c' or time <= 4")
    for traffic in (plain, changed):
        replay(saved(traffic), [Watching], demand={"rate_mbps": 40, "download_mb": 9}, **SHADOWED)
    assert_allclose(seen[:17], seen[32:49], rtol=1e-9)
    assert not np.allclose(seen[17], seen[49])


@pytest.mark.slow
def test_what_is_measured_is_what_is_delivered():
    @network_wide
    class Alone:
        def __call__(self, network):
            return Transmissions(slots=400)

        def adjust(self, now):
            measured.append(float(now.v2i_bps(0, 1)) * 0.02), received.append(now.received_bits[1])
            return Transmissions(v2i=V2IRows(station=0, receiver=1, share=1))

    measured, received = [], []
    replay(saved(steady_traffic()), [Alone], **SHADOWED)
    assert_allclose(received[1:], np.add(measured[:-1], measured[1:]) / 2, rtol=0.03)  # The shadowing has kinks.


def test_faults_of_adjust_name_the_slot():
    class Faulty(Reactive):
        def adjust(self, now):
            return Transmissions(slots=1 + now.slot) if self.network.time_s else super().adjust(now)

    with pytest.raises(cosim.RunError, match=r"adjust\(\) .* for slot 1 in period 1 .*slots is 2"):
        replay(schedulers=[Faulty])
    with pytest.raises(cosim.InputError, match=r"params\.reactive\.slot_s = 0 must be"):
        replay(schedulers=["reactive"], params={"reactive": {"slot_s": 0}})


@pytest.mark.parametrize("seed", range(12))
def test_a_slots_shares_match_a_general_solver(seed):
    draw = np.random.default_rng(seed)
    station, floor = draw.integers(0, 3, 9), draw.choice([0.01, 0.3, 0.3, 1], 9) * draw.integers(1, 3, 9)
    most, free = draw.choice([0, 0.1, 0.25, 2], 9), np.array([1, 0.4, draw.choice([0, 1]), 1])
    limits = LinearConstraint((station == np.arange(4)[:, None]).astype(float), ub=free)
    best = minimize(
        lambda x: -np.log(floor + x).sum(),
        np.zeros(9),
        bounds=[(0, top) for top in most],
        constraints=limits,
        tol=1e-13,
    )
    assert_allclose(water_fill(station, floor, most, free), best.x, atol=1e-5)


def test_slots_have_the_nearest_length_that_divides_the_period():
    assert [slots_of(period_s, 0.25) for period_s in (8, 0.1, 0.7, 300)] == [32, 1, 3, 1000]


@pytest.mark.slow
def test_reactive_gains_by_feedback_alone_and_the_causes_add_up():
    run, rough = (replay(schedulers=["msrs", "reactive"], gps__position_sigma_m=m, **TWO, **SHADOWED) for m in (0, 50))
    assert (run.periods[list(GAPS)].sum(axis=1) == run.periods.realized_bits - run.periods.predicted_bits).all()
    msrs, reactive = run.summary.itertuples()
    assert (reactive.predicted_gain_pct, msrs.gap_feedback_bits) == (0, 0)
    assert reactive.gap_feedback_bits == reactive.realized_bits - run.periods.noncoop_bits.sum() / 2 > 0
    assert reactive.realized_bits == rough.summary.realized_bits[1]
    assert msrs.gain_over_reactive_pct == pytest.approx(100 * (msrs.realized_bits / reactive.realized_bits - 1))
    assert "over reactive" in " ".join(
        cli(*ON_TRACE, "--schedulers", "msrs,reactive", "--no-report").stdout.lower().split()
    )


def test_reactive_sends_nobody_more_than_it_can_use():
    parked = saved(steady_traffic(until_s=16).assign(x=lambda rows: rows.id.map(ord) * 30.0 - 2900, speed=0.0))
    run = replay(parked, ["reactive"], demand={"rate_mbps": 1, "download_mb": 2, "initial_s": 8, "max_buffer_s": 18})
    assert_allclose(run.trips.realized_bits, (10 + 16) * 1e6 + 16e6, rtol=1e-3)
    assert run.summary[["satisfied_pct", "completed_pct"]].to_numpy().tolist() == [[100, 100]]


def test_a_member_is_served_by_the_station_that_measures_best():
    keys = {"cell__stations_m": [[-200, -27], [200, -27]], "cell__radius_m": 500, "out": "out"}
    rows = replay(schedulers=["reactive"], **keys).vehicles.merge(
        pd.read_csv("out/shares.csv"), on=["period", "vehicle"]
    )
    guests = rows[rows.station_x != rows.station_y]
    assert len(guests) and (np.hypot(guests.x_m - (400 * guests.station_y - 200), guests.y_m + 27) <= 500).all()


def test_the_example_gains_on_a_shadowed_channel():
    assert replay(TRACE, [f"{ROOT}/examples/best_link.py:BestLink"], **SHADOWED).summary.gain_pct[0] > 10


@pytest.mark.parametrize("name", NETWORK_SCHEDULERS)
@pytest.mark.slow
def test_a_subclass_and_an_instance_give_what_the_built_in_name_does(name):
    class Mine(NETWORK_SCHEDULERS[name]):
        pass

    summary = replay(schedulers={name: name, "subclass": Mine, "instance": NETWORK_SCHEDULERS[name]()}).summary
    assert len(summary) == 3
    assert summary.realized_bits.nunique() == 1


@pytest.mark.parametrize("name", NETWORK_SCHEDULERS)
@pytest.mark.parametrize("demand", [{"download_mb": 1e-8}, {"download_mb": 1e-8, "rate_mbps": 1}, {"rate_mbps": 1e-6}])
def test_a_tiny_demand_is_scheduled_without_warnings(name, demand):
    strictly = np.errstate(divide="raise", invalid="raise", over="raise")

    class Strict(NETWORK_SCHEDULERS[name]):
        __call__ = strictly(NETWORK_SCHEDULERS[name].__call__)
        adjust = strictly(NETWORK_SCHEDULERS[name].adjust)

    with np.errstate(all="ignore"):
        summary = replay(schedulers=[Strict], demand=demand).summary
    assert np.isfinite(summary.realized_bits[0])
