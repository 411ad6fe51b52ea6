"""Against values from an independent implementation of the model."""

import pandas as pd
import pytest
from helpers import REFERENCE, TRACE, replay
from numpy.testing import assert_allclose

from scheduler import Schedule


@pytest.mark.parametrize(("preset", "allocation"), [("fitted", "equal"), ("fitted", "floor"), ("nominal", "equal")])
def test_predicted_totals(preset, allocation):
    expected = pd.read_csv(REFERENCE / "schedules.csv").query("preset == @preset and allocation == @allocation")
    run = replay(schedulers=list(expected.scheduler.unique()), radio__preset=preset, radio__allocation=allocation)
    assert run.periods.vehicles.tolist() == expected.vehicles.tolist()
    assert_allclose(run.periods.predicted_bits, expected.predicted_bits, rtol=1e-3)


@pytest.mark.parametrize("rule", ["bound", "buffered", "unbuffered"])
def test_crediting(rule):
    expected = pd.read_csv(REFERENCE / "credit.csv")

    def given(problem):
        rows = expected[expected.time_s == problem.time_s]
        return Schedule(zip(map(problem.ids.index, rows.relay), map(problem.ids.index, rows.aided), strict=True))

    vehicles = replay(schedulers=[given], radio__relay=rule).vehicles.set_index(["time_s", "vehicle"])
    aided = vehicles.loc[list(zip(expected.time_s, expected.aided, strict=True))]
    assert aided.partner.tolist() == expected.relay.tolist()
    assert_allclose(aided.realized_bits, expected[f"{rule}_bits"], rtol=1e-3)
    assert_allclose(aided.noncoop_bits, expected.direct_bits, rtol=1e-3)


def test_the_summary_follows_from_the_vehicles():
    run = replay(schedulers=["irrs", "msrs"])
    samples = pd.read_csv(TRACE).rename(columns={"id": "vehicle"})
    for row in run.summary.itertuples():
        own = run.vehicles[run.vehicles.scheduler == row.scheduler]
        means = own.groupby("vehicle").realized_bits.mean()
        assert row.realized_bits == own.realized_bits.sum()
        expected = {
            "realized_mbps": own.realized_bits.sum() / 24e6,
            "gain_pct": 100 * (own.realized_bits.sum() / own.noncoop_bits.sum() - 1),
            "predicted_gain_pct": 100 * (own.predicted_bits.sum() / replay().summary.predicted_bits[0] - 1),
            "edge_mbps": own.realized_bits.quantile(0.05) / 8e6,
            "jain_index": means.mean() ** 2 / (means**2).mean(),
            "worse_off_pct": 100 * (own.realized_bits < own.noncoop_bits).mean(),
            "mean_vehicles": 26,
            "mean_speed_mps": own.merge(samples, on=["time_s", "vehicle"]).speed_mps.mean(),
            "ended_early_pct": 100 * 2 / 78,
        }
        assert {key: getattr(row, key) for key in expected} == pytest.approx(expected, rel=1e-7)


def test_the_vehicle_edge_is_over_whole_stays():
    run = replay(schedulers=["msrs"], period_s=2, cell__stations_m=[[-150, 0], [150, 0]], cell__radius_m=130)
    stays = run.vehicles.groupby("vehicle").agg(
        first=("period", "min"), last=("period", "max"), bits=("realized_bits", "mean")
    )
    whole = stays.query("first > 0 and last < 11")
    assert 3 < len(whole) < len(stays)
    assert run.summary.vehicle_edge_mbps[0] == pytest.approx(whole.bits.quantile(0.05) / 2e6)
    assert replay(duration_s=16).summary.vehicle_edge_mbps.isna().all()
