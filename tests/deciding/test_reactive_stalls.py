"""Whose stream stalls under `reactive`, when not all can be served at once."""

import numpy as np
import pandas as pd
from helpers import saved

import cosim
from scheduler import Network, Radio

NEIGHBOURS_M = [[-1732, -47], [1732, -47]]


def whole_band_mbps(places_m):
    xy_m = np.column_stack([places_m, np.zeros(len(places_m))])
    network = Network.from_snapshot(
        xy_m, 0 * xy_m, stations_m=[[0, -47]], interferers_m=NEIGHBOURS_M, radio=Radio.preset("tr37885")
    )
    return network.v2i_bps(0, np.arange(len(places_m)), [0])[:, 0] / 1e6


def stalls_s(places_m, seconds, **demand):
    """[period, vehicle], for parked vehicles with no shadowing."""
    rows = [(time_s, f"car{n:02}", x_m, 0.0) for time_s in range(seconds + 1) for n, x_m in enumerate(places_m)]
    overrides = {"cell.stations_m": [[0, -47]], "cell.interferers_m": NEIGHBOURS_M, "demand": demand}
    overrides |= {"radio.v2i.shadowing_sigma_db": 0, "start_s": 0, "period_s": 4}
    trace = saved(pd.DataFrame(rows, columns=["time", "id", "x", "y"]))
    run = cosim.run(trace, overrides=overrides, schedulers=["reactive"], report=False)
    return run.vehicles.pivot_table(index="period", columns="vehicle", values="stall_s").to_numpy()


def test_a_weak_link_that_an_equal_share_carries_does_not_stall_while_others_fill_their_buffers():
    places_m = [850] + [100] * 19
    rate_mbps = 0.99 * whole_band_mbps(places_m)[0] / len(places_m)
    assert stalls_s(places_m, 4, rate_mbps=rate_mbps, initial_s=0).max() < 1e-6


def test_under_overload_the_stalls_fall_on_few_trips():
    """The band carries nine of these ten streams, whose links are much alike."""
    places_m = np.linspace(600, 630, 10)
    rate_mbps = 1 / 0.9 / (1 / whole_band_mbps(places_m)).sum()
    stall_s = stalls_s(places_m, 24, rate_mbps=rate_mbps, max_buffer_s=0.5)
    assert np.count_nonzero(stall_s[-1] > 1e-6) <= 2
    assert stall_s.mean() / 4 < 0.11
