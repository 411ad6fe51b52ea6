"""What a run reports of relaying and of handovers, against counts from its other tables."""

import json
from pathlib import Path

import pytest
from helpers import replay
from pandas.testing import assert_frame_equal

import cosim

TWO_CELLS = {"cell__stations_m": [[-200, -27], [200, -27]], "cell__radius_m": 2000, "radio__preset": "tr37885"}


def test_a_schedules_relayed_bits_are_those_of_its_aided_vehicles():
    run = replay(schedulers=["noncoop", "msrs"])
    rows = run.vehicles.query("scheduler == 'msrs'")
    aided = rows.query("role == 'aided'")
    assert run.summary.relayed_pct.tolist() == pytest.approx(
        [0, 100 * aided.realized_bits.sum() / rows.realized_bits.sum()]
    )
    trips = run.trips.query("scheduler == 'msrs'")
    expected_bits = aided.groupby("partner").realized_bits.sum().reindex(trips.vehicle, fill_value=0)
    assert expected_bits.any()
    assert trips.forwarded_bits.tolist() == pytest.approx(expected_bits.tolist(), abs=3)


def test_with_equal_shares_each_change_of_cell_is_a_handover():
    run = replay(schedulers=["noncoop"], period_s=2, **TWO_CELLS)
    members = run.vehicles.query("station >= 0")
    changes = members.groupby("vehicle").station.agg(lambda station: (station.diff().abs() > 0).sum())
    assert changes.sum() > 5
    assert run.trips.handovers.tolist() == changes[run.trips.vehicle].tolist()
    assert run.summary.handovers_per_min[0] == pytest.approx(60 * changes.sum() / members.active_s.sum())


def test_a_killed_run_adds_up_to_the_same():
    run = replay(schedulers=["reactive", "msrs"], out="out", **TWO_CELLS)
    assert run.trips.forwarded_bits.any() and run.trips.handovers.any()
    Path("out/run.json").write_text(json.dumps(run.info | {"status": "running"}))
    killed = cosim.load("out")
    assert_frame_equal(killed.summary, run.summary)
    assert_frame_equal(killed.trips, run.trips)


def test_a_run_says_who_also_used_the_v2v_band():
    def notes(*schedulers):
        return [note for note in replay(schedulers=schedulers, **TWO_CELLS).info["notes"] if "V2V band" in note]

    assert notes("noncoop", "irrs", "msrs") == [
        "Besides a station's 100 blocks, irrs and msrs also used the V2V band of 50 blocks, which noncoop did not. "
        "For equal spectrum, run the latter with radio.v2i.blocks = 150."
    ]
    assert notes("irrs", "msrs") == notes("noncoop") == []
