"""`lookahead`: its solver against HiGHS, and its plans in small runs."""

from dataclasses import fields
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers import FITTED, ROOT, random_snapshot, replay, saved, steady_traffic
from scipy.optimize import linprog
from scipy.sparse import coo_array

import cosim
from cosim.results.columns import GAPS
from scheduler import Demand, Lookahead, LookaheadTuning, Network, Radio, Reactive
from scheduler.lookahead import solver
from scheduler.lookahead.exits import Exits
from scheduler.lookahead.nearest import nearest
from scheduler.row_rules import check_transmissions

DEMANDS = [{}, {"demand_bps": 3e6, "buffered_s": 4}, {"download_bits": 3e8, "deadline_s": 30}]
DEMANDS += [{"demand_bps": 1e6, "buffered_s": 20, "download_bits": 1e8}]


def two_cells(n, seed, **keywords):
    position, velocity = random_snapshot(n, seed)
    return Network.from_snapshot(position * [3, 1], velocity, stations_m=[[-700, -27], [700, -27]], **keywords)


@pytest.mark.slow
@pytest.mark.parametrize("demand", DEMANDS)
@pytest.mark.parametrize("radio", [FITTED, Radio()])
def test_the_solver_comes_near_highs(demand, radio, monkeypatch):
    programs = []
    solve = solver.LinearProgram.solve

    def recording_solve(program, **keywords):
        programs.append(program)
        return solve(program, **keywords)

    monkeypatch.setattr(solver.LinearProgram, "solve", recording_solve)
    Lookahead()(two_cells(40, 1, radio=radio, **demand))
    assert programs
    for program in programs:  # Each tier of demand has its own.
        row, column, coefficient, limit, worth, upper = program.arrays()
        matrix = coo_array((coefficient, (row, column)), (len(limit), len(worth)))
        best = -linprog(-worth, matrix, limit, bounds=[(0, top) for top in upper]).fun
        tuning = LookaheadTuning()
        for tolerance, most_iterations, gap in ((tuning.tolerance, tuning.most_iterations, 0.04), (0, 60_000, 0.002)):
            values, excess, _ = solve(program, tolerance=tolerance, most_iterations=most_iterations, restart_every=40)
            assert worth @ values == pytest.approx(best, rel=gap)
            assert excess.sum() < gap * np.abs(limit).sum()


@pytest.mark.parametrize("seed", range(24))
def test_every_answer_is_valid(seed):
    draw = np.random.default_rng(seed)
    n, period_s = draw.choice([1, 2, 9, 60]), draw.choice([0.1, 1, 8, 70])
    radio = Radio.preset(draw.choice(["fitted", "tr37885"]), pair_setup_s=draw.choice([0, period_s / 3]))
    keywords = {"radius_m": draw.choice([10, 900]), "can_relay": draw.random(n) < draw.choice([0, 0.3, 1])}
    network = two_cells(n, seed, radio=radio, period_s=period_s, **keywords, **DEMANDS[seed % 4])
    check_transmissions(Lookahead()(network), 2, network.station_of >= 0, network.can_relay)


@pytest.mark.parametrize("spread_m", [(900, 9), (9, 900), (300, 300)])
@pytest.mark.parametrize(("n_places", "count", "within_m"), [(0, 2, 99), (3, 5, np.inf), (80, 2, 60), (80, 48, np.inf)])
def test_the_nearest_places_are_those_of_brute_force(spread_m, n_places, count, within_m):
    draw = np.random.default_rng(n_places)
    places_m = draw.random((n_places, 2)) * spread_m
    points_m = draw.random((31, 2)) * spread_m
    for point_m, found in zip(points_m, nearest(places_m, points_m, count, within_m), strict=True):
        distance_m = np.linalg.norm(places_m - point_m, axis=1)
        near = [place for place in np.argsort(distance_m) if distance_m[place] < within_m]
        assert list(found) == (near + [n_places] * count)[:count]


def most_stations_heard(v2i):
    return pd.DataFrame(vars(v2i)).groupby(["slot", "receiver"]).station.nunique().max()


@pytest.mark.parametrize("keywords", [{"horizon_s": 20}, {"slot_s": 8}])
def test_a_receiver_listens_to_one_station_in_a_slot_that_spans_two_steps(keywords):
    position_m = [[x_m, 0] for x_m in range(-200, 0, 20)]
    stations_m = [[-150, -27], [150, -27]]
    network = Network.from_snapshot(position_m, [[30, 0]] * 10, stations_m=stations_m, radio=FITTED, **DEMANDS[1])
    assert most_stations_heard(Lookahead(**keywords)(network).v2i) == 1


def test_a_receiver_listens_to_one_station_in_each_adjusted_slot():
    class Watched(Lookahead):
        def adjust(self, now):
            sent = super().adjust(now)
            heard.append(most_stations_heard(sent.v2i))
            return sent

    heard = []
    keys = {"cell__stations_m": [[-200, -27], [200, -27]], "cell__radius_m": 500, "radio__v2i__shadowing_sigma_db": 6}
    replay(schedulers=[Watched], **keys)
    assert set(heard) == {1}


def two_way_road(until_s=120):
    """A car every 4 s each way, at 25 m/s along 3 km."""
    times_s, rows = np.arange(until_s + 1.0), []
    for n, way in np.ndindex(60, 2):
        x_m = 25 * (times_s - 4 * n + 120) - 1500
        rows.append(pd.DataFrame({"time": times_s, "id": f"{way}-{n}", "x": x_m * (1 - 2 * way), "y": 4.0 * way}))
    return saved(pd.concat(rows).query("abs(x) <= 1500"))


@pytest.mark.slow
def test_relays_carry_a_stream_across_a_gap_that_timing_cannot_bridge():
    keys = {"cell__stations_m": [[-1000, -27], [1000, -27]], "cell__radius_m": 400, "start_s": 0}
    keys |= {"demand": {"rate_mbps": 1, "initial_s": 30}, "fleet__relay_share": 0.7}
    run = replay(two_way_road(), ["reactive", "lookahead_direct", "lookahead"], **keys)
    late = run.vehicles.query("period > 6").groupby("scheduler").stall_s.sum()
    assert late.lookahead < 0.02 * min(late.reactive, late.lookahead_direct)
    assert set(run.pairs.scheduler) == {"lookahead"}
    assert (run.periods[list(GAPS)].sum(axis=1) == run.periods.realized_bits - run.periods.predicted_bits).all()


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, {"radio.pair_setup_s": 1}, {"gps.position_sigma_m": 20, "gps.delay_s": 1}])
def test_it_beats_reactive_and_predicts_what_it_delivers(keys):
    keys = keys | {"start_s": 0, "duration_s": 48, "traffic.density_veh_per_km": 40}
    reactive, ahead = cosim.run(
        "highway_3gpp", overrides=keys, schedulers=["reactive", "lookahead"]
    ).summary.itertuples()
    assert ahead.realized_bits > 1.1 * reactive.realized_bits
    # With relays it delivers more than it predicts: 13% more with no fading, and 18% with it.
    assert 0.9 < ahead.realized_over_predicted < 1.25


@pytest.mark.parametrize("demand", [{}, {"rate_mbps": 9}, {"download_mb": 9}])
def test_if_the_solver_does_not_converge_it_acts_as_reactive(demand, monkeypatch):
    solve = solver.LinearProgram.solve

    def failing_solve(program, **keywords):
        return solver.ProgramSolution._make(part * np.nan for part in solve(program, **keywords))

    monkeypatch.setattr(solver.LinearProgram, "solve", failing_solve)
    reactive, ahead = replay(schedulers=["reactive", "lookahead"], demand=demand).summary.itertuples()
    assert (ahead.predicted_bits, ahead.realized_bits) == (reactive.predicted_bits, reactive.realized_bits)


@pytest.mark.slow
def test_overloaded_it_gives_up_on_a_few_trips_and_not_on_all():
    parked = steady_traffic([f"v{n:02}" for n in range(20)], step_s=4, until_s=96).assign(x=90.0, y=9.0, speed=0.0)
    keys = {"cell.stations_m": [[0, -47]], "cell.interferers_m": [], "traffic.position_unit": "m"}
    keys |= {"demand": {"rate_mbps": 5, "initial_s": 5}}  # The station can serve 16.
    run = cosim.run(parked, overrides=keys, schedulers=["reactive", "lookahead"])
    assert run.summary.satisfied_pct[0] == 0
    assert 70 <= run.summary.satisfied_pct[1] <= 80


def first_slot(network):
    """A `Now` in which the links measure as they were predicted."""
    return SimpleNamespace(
        slot=0,
        station=network.last_station,
        present=np.ones(network.n_vehicles, bool),
        received_bits=np.zeros(network.n_vehicles),
        buffered_s=network.buffered_s,
        download_bits=network.download_bits,
        cargo=network.cargo,
        v2i_sinr_db=lambda *link: network.v2i_sinr_db(*link, [0])[..., 0],
        v2v_snr_db=lambda *link: network.v2v_snr_db(*link, [0])[..., 0],
    )


class Nudged:
    """A `Network` or a `Now` whose links are off in their last digits, as on another processor."""

    def __init__(self, exact, draw):
        self.exact, self.draw = exact, draw

    def __getattr__(self, name):
        return getattr(self.exact, name)

    def v2i_sinr_db(self, *link, **keywords):
        sinr_db = self.exact.v2i_sinr_db(*link, **keywords)
        return sinr_db + self.draw.uniform(-1e-6, 1e-6, sinr_db.shape)

    def v2v_snr_db(self, *link):
        snr_db = self.exact.v2v_snr_db(*link)
        return snr_db + self.draw.uniform(-1e-5, 1e-5, snr_db.shape)


def test_rounding_chooses_neither_the_station_nor_the_way_of_a_link():
    """Two parked vehicles are equally far from two stations, and hold much cargo for each other."""
    keywords = {"stations_m": [[-150, -27], [150, -27]], "radio": FITTED, "cargo": ([0, 1], [1, 0], [1e9, 1e9])}
    network = Network.from_snapshot([[0, 0], [0, 20]], np.zeros((2, 2)), **keywords)
    answers = set()
    for draw in map(np.random.default_rng, range(8)):
        scheduler = Lookahead()
        predicted = scheduler(Nudged(network, draw))
        adjusted = scheduler.adjust(Nudged(first_slot(network), draw))
        answers.add(tuple((*sent.v2i.station, None, *sent.v2v.relay) for sent in (predicted, adjusted)))
    assert len(answers) == 1
    assert len(adjusted.v2i) and len(adjusted.v2v)


class WithDemand:
    """A `Network` whose vehicles differ in their demand. It has no single values to read."""

    demand_bps = max_buffer_s = is_endless = None

    def __init__(self, network, demand):
        self.network, self.demand = network, demand

    def __getattr__(self, name):
        return getattr(self.network, name)


@pytest.mark.parametrize("kind", [Reactive, Lookahead])
def test_each_vehicle_is_served_by_its_own_demand(kind):
    """Five parked vehicles have two streams, a download, endless demand and none. The station has time for all."""
    keywords = {"stations_m": [[0, -47]], "download_bits": [0, 0, 1e6, 0, 0], "can_relay": [False] * 5}
    parked = Network.from_snapshot([[60, 0]] * 5, np.zeros((5, 2)), **keywords)
    demand = Demand.of(5, rate_bps=[1e6, 2e6, 0, 0, 0], max_buffer_s=1, is_endless=[0, 0, 0, 1, 0])
    network = WithDemand(parked, demand)
    scheduler = kind()
    scheduler(network)
    v2i = scheduler.adjust(first_slot(network)).v2i
    slot_bits = parked.v2i_bps(0, 0, [0])[0] * 0.25
    bits = np.bincount(v2i.owner, v2i.share, 5) * slot_bits
    room_bits = np.array([1.25e6, 2.5e6, 1e6])
    assert (bits[:3] > 0).all() and (bits[:3] <= room_bits * (1 + 1e-9)).all()
    assert bits[3] == pytest.approx(slot_bits - bits[:3].sum())
    assert bits[3] > 0 and bits[4] == 0


@pytest.mark.parametrize("demand", DEMANDS)
def test_an_empty_road_gets_no_rows(demand):
    network = Network.from_snapshot(np.zeros((0, 2)), np.zeros((0, 2)), **demand)
    scheduler = Lookahead()
    for sent in (scheduler(network), scheduler.adjust(first_slot(network))):
        assert len(sent.v2i) == len(sent.v2v) == 0


def test_the_tuning_that_is_given_is_used():
    network = two_cells(40, 1, radio=FITTED)
    assert len(Lookahead()(network).v2v)
    assert not len(Lookahead(tuning=LookaheadTuning(relay_reach_m=0.01))(network).v2v)
    sent = Lookahead(tuning=LookaheadTuning(steps=5, channels=2))(network)
    check_transmissions(sent, 2, network.station_of >= 0, network.can_relay)
    assert set(sent.v2v.share) <= {0.5, 1} and len(sent.v2v)


def test_every_tuned_number_is_read():
    source = "".join(path.read_text() for path in (ROOT / "scheduler" / "lookahead").glob("*.py"))
    assert [one.name for one in fields(LookaheadTuning) if f"tuning.{one.name}" not in source] == []


@pytest.mark.parametrize(
    "wrong", [{"steps": 0}, {"channels": 2.5}, {"track_samples": 1}, {"buffer_layer_tops": (0, 1)}]
)
def test_a_tuning_that_gives_no_program_is_refused(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        LookaheadTuning(**wrong)


def test_it_learns_where_a_road_ends_and_not_where_one_vehicle_parks():
    """A car passes every 40 m, at 25 m/s, on a road that ends at x = 1,000 m. One of them stops at 300 m."""
    exits = Exits(LookaheadTuning())
    for period in range(3):
        x_m = 40.0 * np.arange(-10, 25) + 200 * period
        is_there = (x_m >= 0) & (x_m < 1000)
        is_there[13] &= period == 0
        places_m = np.column_stack([x_m, np.full(len(x_m), 5)])[is_there]
        ids = [f"car{number}" for number in np.flatnonzero(is_there)]
        network = Network.from_snapshot(places_m, np.tile([25, 0], (len(ids), 1)), ids=ids)
        exits.learn(network)
    expected_s = np.ceil((1000 - places_m[:, 0]) / 25)
    assert exits.leaving_s(network, 48) == pytest.approx(expected_s)


@pytest.mark.parametrize(
    "demand", [{"rate_mbps": 30, "max_buffer_s": 2, "initial_s": 1}, {"download_mb": 40, "deadline_s": 10}]
)
def test_with_no_relays_a_vehicle_that_cannot_wait_is_served_as_by_reactive(demand):
    run = replay(schedulers=["reactive", "lookahead_direct"], demand=demand, radio__v2i__shadowing_sigma_db=6)
    reactive, ahead = run.summary.itertuples()
    assert ahead.realized_bits == pytest.approx(reactive.realized_bits, rel=1e-4)
