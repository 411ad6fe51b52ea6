"""`reactive` in the uplink, where a weak vehicle runs out of power."""

import numpy as np
import pandas as pd
import pytest
from helpers import saved

import cosim
from scheduler import Reactive, ReactiveTuning


def first_slot(places_m, **keys):
    """Parked vehicles with endless demand. Returns the first slot's `now` and rows."""
    seen = []

    class Watched(Reactive):
        def adjust(self, now):
            answer = super().adjust(now)
            seen.append((now, answer.v2i))
            return answer

    rows = [(time_s, f"car{n}", x_m, 0.0) for time_s in (0, 1, 2) for n, x_m in enumerate(places_m)]
    trace = saved(pd.DataFrame(rows, columns=["time", "id", "x", "y"]))
    overrides = {"cell.stations_m": [[0, -47]], "cell.radius_m": 5000, "cell.interferers_m": [], "period_s": 1}
    overrides |= {"radio.direction": "up", "radio.v2i.shadowing_sigma_db": 0, "start_s": 0, "duration_s": 1}
    overrides["radio.uplink.power_dbm"] = 8
    cosim.run(trace, overrides=overrides | keys, schedulers=[Watched], report=False)
    return seen[0]


def test_weak_vehicles_send_at_once_on_narrow_shares_and_nearly_as_a_search_finds_best():
    """A window of one slot leaves no past, so the objective is the sum of the logarithms of this slot's rates."""
    now, rows = first_slot([500, 3000, 4900], **{"params.Watched.window_s": 0.25})
    grid = np.linspace(0.005, 1, 200)
    rate_bps = now.v2i_bps(0, np.arange(3)[:, None], grid)
    assert rate_bps[2, -1] < 0.9 * rate_bps[2].max()  # The whole band is too wide for the weakest.
    first, second, third = np.log(rate_bps.clip(min=1))
    total = first[:, None, None] + second[:, None] + third
    fits = grid[:, None, None] + grid[:, None] + grid <= 1 + 1e-9
    assert len(rows) == 3
    assert np.log(now.v2i_bps(0, rows.receiver, rows.share)).sum() > total[fits].max() - 3 * 0.02


def test_a_vehicle_gets_no_share_that_would_lower_its_rate():
    now, rows = first_slot([4900])
    rate_bps = now.v2i_bps(0, 0, np.linspace(0, 1, 1001))
    assert rows.share[0] < 0.5
    assert now.v2i_bps(0, 0, rows.share[0]) == pytest.approx(rate_bps.max(), rel=0.05)


def test_counting_what_the_edges_cost_their_neighbours_raises_the_total():
    overrides = {"traffic.length_m": 3464, "traffic.density_veh_per_km": 30, "traffic.step_s": 1}
    overrides |= {"cell.stations_m": [[-866, -47], [866, -47]], "radio.direction": "up"}
    overrides |= {"start_s": 0, "duration_s": 80}
    schedulers = {"careful": Reactive, "careless": Reactive(tuning=ReactiveTuning(power_cost_exponent=0))}
    summary = cosim.run("highway_corridor", overrides=overrides, schedulers=schedulers).summary.set_index("scheduler")
    assert summary.realized_bits.careful > 1.1 * summary.realized_bits.careless
