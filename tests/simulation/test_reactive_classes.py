"""`reactive` with classes of demand: priorities, kinds of demand, and short buffers."""

import numpy as np
import pandas as pd
import pytest
from helpers import saved

import cosim
from scheduler import Network, Radio, Reactive

SECONDS = 4
STATIONS = {"stations_m": [[-866, -47], [866, -47]], "radius_m": 1000}
DIRECTIONS = ["down", "up"]


def run_on(vehicles, demand, scheduler="reactive", **keys):
    """`vehicles` gives each id its x in m and its speed in m/s. Returns each one's sums over the run."""
    rows = [
        (time_s, name, x_m + speed_mps * time_s, 0.0)
        for time_s in range(SECONDS + 1)
        for name, (x_m, speed_mps) in vehicles.items()
    ]
    trace = saved(pd.DataFrame(rows, columns=["time", "id", "x", "y"]))
    overrides = {"cell": STATIONS, "period_s": 2, "start_s": 0, "radio.preset": "tr37885", "demand": demand}
    overrides |= {key.replace("__", "."): value for key, value in keys.items()}
    run = cosim.run(trace, overrides=overrides, schedulers=[scheduler], report=False)
    return run.vehicles.groupby("vehicle")[["realized_bits", "stall_s", "handovers"]].sum()


def cars(count):
    return {f"car{n}": (x_m, 25.0 * (-1) ** n) for n, x_m in enumerate(np.linspace(-1500, 1500, count))}


@pytest.mark.parametrize("direction", DIRECTIONS)
@pytest.mark.parametrize("others", [{"rate_mbps": 20}, {"download_mb": 100}, {}])
def test_a_class_with_priority_does_not_stall_in_an_overloaded_cell(direction, others):
    """The shuttle has the weakest link of all, and is handed over on its way."""
    shuttle = {"ids": ["shuttle"], "rate_mbps": 1, "max_buffer_s": 0.1, "priority": 1}
    vehicles = cars(20) | {"shuttle": (-100.0, 80.0)}
    keys = {"radio__direction": direction, "radio__v2i__shadowing_sigma_db": 0}
    totals = run_on(vehicles, others | {"classes": {"shuttle": shuttle}}, **keys)
    assert totals.handovers["shuttle"] == 1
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
    both = run_on(vehicles, {"classes": classes}, radio__direction=direction).realized_bits
    alone = run_on({"a": vehicles["a"]}, {}, radio__direction=direction).realized_bits
    assert both["b"] == 0
    assert both["a"] == pytest.approx(alone["a"], rel=1e-6)


def test_each_stream_gets_its_own_rate_and_buffer():
    classes = {
        "live": {"ids": ["car0"], "rate_mbps": 2, "max_buffer_s": 0.1},
        "video": {"ids": ["car1"], "rate_mbps": 0.5, "max_buffer_s": 5, "initial_s": 1},
    }
    parked = {name: (x_m, 0.0) for name, (x_m, _) in cars(3).items()}
    bits = run_on(parked, {"endless": False, "classes": classes}).realized_bits
    assert bits.tolist() == pytest.approx([2e6 * SECONDS, 0.5e6 * (SECONDS + 4), 0], rel=1e-4)


def test_endless_demand_leaves_the_carrier_that_a_stream_fills():
    sites = saved(pd.DataFrame({"x": 0, "y": -47, "carrier_ghz": [4.0, 4.02]}), "sites.csv")
    vehicles = dict.fromkeys("abcde", (200.0, 0.0))
    keys = {"cell": {"sites": str(sites)}}
    bits = run_on(vehicles, {"classes": {"heavy": {"ids": ["a"], "rate_mbps": 500}}}, **keys).realized_bits
    assert bits.drop("a").tolist() == pytest.approx([bits["a"] / 4] * 4, rel=0.02)


@pytest.mark.parametrize(
    ("demand_bps", "max_buffer_s", "slots"), [(1e6, 0.1, 160), (1e6, 0.5, 32), (1e6, 0.001, 1000), (0, 0.1, 32)]
)
def test_slots_shorten_only_for_a_short_buffer_of_a_stream(demand_bps, max_buffer_s, slots):
    network = Network.from_snapshot(
        [[100, 0]], [[0, 0]], radio=Radio.preset("tr37885"), demand_bps=demand_bps, max_buffer_s=max_buffer_s
    )
    assert Reactive()(network).slots == slots
