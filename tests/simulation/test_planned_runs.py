"""Plans in a run: the account of the gap, and the tables."""

import numpy as np
import pytest
from helpers import ROOT, replay

import cosim
from cosim.results.columns import GAPS
from scheduler import Plan

ROUGH = {"gps__position_sigma_m": 3, "radio__v2i__shadowing_sigma_db": 8, "radio__v2v__shadowing_sigma_db": 3}
CELLS = {"cell__stations_m": [[-300, -27], [300, -27]], "cell__shared_band": True}


@pytest.mark.parametrize("keys", [ROUGH, CELLS | {"radio__relay": "unbuffered", "radio__v2v__rate": "ieee80211p"}])
def test_the_gap_and_the_tables_add_up(keys):
    run = replay(schedulers=["msrs", "planned_direct", "planned", "planned_reuse"], **keys)
    periods = run.periods
    assert (periods[list(GAPS)].sum(axis=1) == periods.realized_bits - periods.predicted_bits).all()
    # With several cells, the model of a cell's scheduler lacks the other cells' relays.
    assert (periods.query("scheduler == 'planned'").gap_model_bits < 0).any() == (keys is not ROUGH)
    assert (periods.query("scheduler != 'msrs'").gap_model_bits <= 0).all()
    assert periods.pairs.sum() == len(run.pairs)
    key = ["period", "scheduler", "vehicle"]
    relayed = run.pairs.rename(columns={"aided": "vehicle"}).groupby(key).realized_bits.sum()
    assert (relayed <= run.vehicles.set_index(key).realized_bits[relayed.index] + 5).all()
    if keys is ROUGH:
        gain_pct = run.summary.set_index("scheduler").gain_pct
        assert gain_pct["msrs"] < gain_pct["planned_direct"] < min(gain_pct["planned"], gain_pct["planned_reuse"])
        # Reuse is never worse on the planners' objective. It promises nothing about the bits realized under shadowing.
        objective = np.log(run.vehicles.predicted_bits.clip(lower=1)).groupby(run.vehicles.scheduler).sum()
        assert objective["planned_reuse"] >= objective["planned"]


def test_roles_and_partners_under_a_plan():
    def mine(problem):
        pairs = [(0, 1), (2, 1), (1, 3), (4, 5)]
        fetch, forward = [[0.001], [0.2], [0.1], [0.1]], [[0.001], [0.5], [0.1], [0]]
        return Plan(
            direct_share=np.zeros((problem.n_vehicles, 1)), pairs=pairs, fetch_share=fetch, forward_share=forward
        )

    run = replay(schedulers=[mine], duration_s=8)
    ids = run.vehicles.vehicle
    assert run.vehicles.role[:6].tolist() == ["relay", "aided", "relay", "aided", "direct", "direct"]
    assert run.vehicles.partner[:4].tolist() == ids[[1, 2, 1, 1]].tolist()
    assert (run.periods.pairs[0], len(run.pairs)) == (3, 3)


def test_bad_plans_and_settings_are_refused():
    with pytest.raises(cosim.RunError, match=r"invalid plan in period 0 .* in slot 0 the direct and fetch shares"):
        replay(schedulers=[lambda problem: Plan(direct_share=np.ones((problem.n_vehicles, 2)))])
    with pytest.raises(cosim.InputError, match=r"planned is a planner.*floor"):
        replay(schedulers=["planned"], radio__allocation="floor")
    with pytest.raises(cosim.InputError, match=r"params\.planned\.slots is 0"):
        replay(schedulers=["planned"], params__planned__slots=0)
    with pytest.raises(cosim.InputError, match="from 1 to 64"):
        replay(schedulers=["planned"], params__planned__slots=65)


def test_the_example_planner_beats_msrs():
    summary = replay(schedulers=f"msrs,{ROOT}/examples/own_planner.py:best_slot,planned").summary
    assert summary.gain_pct.is_monotonic_increasing
