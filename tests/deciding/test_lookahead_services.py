"""`lookahead` with classes of demand, and in the uplink."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import random_snapshot, saved

import cosim
from scheduler import Lookahead, LookaheadTuning, Network, Radio
from scheduler.lookahead.forecast import Forecast
from scheduler.lookahead.history import NO_HISTORY, carried_over
from scheduler.lookahead.program import make_plan
from scheduler.lookahead.routes import find_routes
from scheduler.lookahead.tiers import tiers_of
from scheduler.row_rules import check_transmissions

SECONDS = 4
STATIONS = {"stations_m": [[-866, -47], [866, -47]], "radius_m": 1000}
DIRECTIONS = ["down", "up"]
UPLINK = replace(Radio.preset("tr37885"), direction="up")


def run_on(vehicles, demand, scheduler="lookahead", seconds=SECONDS, **keys):
    """`vehicles` gives each id its x in m and its speed in m/s. Returns each one's sums over the run."""
    rows = [
        (time_s, name, x_m + speed_mps * time_s, 0.0)
        for time_s in range(seconds + 1)
        for name, (x_m, speed_mps) in vehicles.items()
    ]
    trace = saved(pd.DataFrame(rows, columns=["time", "id", "x", "y"]))
    overrides = {"cell": STATIONS, "period_s": 2, "start_s": 0, "radio.preset": "tr37885", "demand": demand}
    overrides |= {key.replace("__", "."): value for key, value in keys.items()}
    run = cosim.run(trace, overrides=overrides, schedulers=[scheduler], report=False)
    return run.vehicles.groupby("vehicle")[["realized_bits", "stall_s"]].sum()


@pytest.mark.parametrize("direction", DIRECTIONS)
@pytest.mark.parametrize("others", [{"rate_mbps": 20}, {"download_mb": 100}, {}])
def test_a_class_with_priority_does_not_stall_in_an_overloaded_cell(direction, others):
    """The shuttle has the weakest link of all, and is handed over on its way."""
    shuttle = {"ids": ["shuttle"], "rate_mbps": 1, "max_buffer_s": 0.1, "priority": 1}
    cars = {f"car{n}": (x_m, 25.0 * (-1) ** n) for n, x_m in enumerate(np.linspace(-1500, 1500, 20))}
    keys = {"radio__direction": direction, "radio__v2i__shadowing_sigma_db": 0}
    totals = run_on(cars | {"shuttle": (-100.0, 80.0)}, others | {"classes": {"shuttle": shuttle}}, **keys)
    assert totals.stall_s["shuttle"] < 0.01 * SECONDS
    assert totals.realized_bits.drop("shuttle").sum() > 10 * totals.realized_bits["shuttle"]


@pytest.mark.parametrize("direction", DIRECTIONS)
@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"rate_mbps": 500}, {"download_mb": 500}),
        ({"download_mb": 500}, {}),
        ({"priority": 1}, {"rate_mbps": 1}),
        ({"download_mb": 500}, {"rate_mbps": 1, "priority": -1}),
        ({}, {"endless": False, "priority": 5}),
    ],
)
def test_demand_is_served_by_priority_and_then_by_kind(direction, first, second):
    """The first vehicle can use the whole band, and the second has the better link."""
    classes = {"first": first | {"ids": ["a"]}, "second": second | {"ids": ["b"]}}
    vehicles = {"a": (-700.0, 0.0), "b": (-800.0, 0.0)}
    keys = {"radio__direction": direction, "scheduler": "lookahead_direct"}
    both = run_on(vehicles, {"classes": classes}, **keys).realized_bits
    alone = run_on({"a": vehicles["a"]}, {}, **keys).realized_bits
    assert both["b"] == 0
    assert both["a"] == pytest.approx(alone["a"], rel=1e-3)


@pytest.mark.parametrize("direction", DIRECTIONS)
def test_a_vehicle_that_wants_nothing_relays_for_one_outside_the_cell(direction):
    demand = {"rate_mbps": 1, "max_buffer_s": 4, "classes": {"idle": {"ids": ["relay"], "endless": False}}}
    vehicles = {"relay": (-766.0, 0.0), "owner": (-666.0, 0.0)}
    keys = {"radio__direction": direction, "cell": STATIONS | {"radius_m": 150}, "seconds": 16}
    totals = run_on(vehicles, demand, **keys)
    assert totals.stall_s["owner"] == 0
    assert totals.realized_bits["owner"] > 12e6
    assert totals.realized_bits["relay"] == 0


def plan_of(network):
    tuning = LookaheadTuning(tolerance=1e-4, most_iterations=5000)
    forecast = Forecast(network, horizon_s=48, leaving_s=np.full(network.n_vehicles, np.inf), tuning=tuning)
    history = carried_over(NO_HISTORY, network, forecast.fair_bps, tuning)
    routes = find_routes(forecast, tuning, with_relays=True)
    return make_plan(forecast, routes, tiers_of(network, tuning), history, tuning)


def test_an_uplink_plan_asks_no_more_of_a_weak_vehicle_than_its_power_gives():
    radio = replace(UPLINK, uplink=replace(UPLINK.uplink, power_dbm=0))
    network = Network.from_snapshot([[1900, 0]], [[0, 0]], stations_m=[[0, -47]], radius_m=2000, radio=radio)
    shares = np.geomspace(1e-3, 1, 200)
    rates_bps = network.v2i_bps(0, 0, [0], shares)[:, 0]
    assert rates_bps.max() < 0.5 * rates_bps[0] / shares[0]
    assert plan_of(network).bits.sum() / 48 == pytest.approx(rates_bps.max(), rel=0.2)


def test_an_uplink_plan_uploads_the_cargo_that_a_relay_holds_and_no_more():
    """The owner is out of reach of both the station and the relay."""
    keywords = {"stations_m": [[0, -47]], "radio": UPLINK, "download_bits": [0, 9e6], "cargo": ([0], [1], [4e6])}
    plan = plan_of(Network.from_snapshot([[50, 0], [5000, 0]], np.zeros((2, 2)), **keywords))
    assert set(zip(plan.routes.receiver, plan.routes.owner, strict=True)) == {(0, 1)}
    assert plan.bits.sum() == pytest.approx(4e6, rel=0.01)


@pytest.mark.parametrize("seed", range(16))
def test_every_uplink_answer_is_valid(seed):
    draw = np.random.default_rng(seed)
    n = draw.choice([0, 1, 9, 60])
    period_s = draw.choice([0.1, 1, 8, 70])
    demands = [{}, {"demand_bps": 3e6, "buffered_s": 4}, {"download_bits": 3e8, "deadline_s": 30}]
    demands += [{"demand_bps": 1e6, "max_buffer_s": 0.5, "download_bits": 1e8}]
    position_m, velocity_mps = random_snapshot(n, seed)
    network = Network.from_snapshot(
        position_m * [3, 1],
        velocity_mps,
        stations_m=[[-700, -27], [700, -27]],
        radio=replace(UPLINK, pair_setup_s=draw.choice([0, period_s / 3])),
        period_s=period_s,
        radius_m=draw.choice([10, 900, np.inf]),
        can_relay=draw.random(n) < draw.choice([0, 0.3, 1]),
        **demands[seed % 4],
    )
    check_transmissions(Lookahead()(network), 2, network.station_of >= 0, network.can_relay)
