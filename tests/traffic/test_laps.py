"""On the looped highway each lap is a trip. This is held against plain SUMO's own output."""

import numpy as np
import pandas as pd
import pytest
from helpers import sumo
from numpy.testing import assert_allclose

import cosim
from scheduler.prediction import PREDICTORS

LOOP = {
    "traffic.length_m": 600,
    "traffic.lanes": 1,
    "traffic.density_veh_per_km": 45,
    "traffic.step_s": 1,
    "start_s": 24,
    "duration_s": 120,
}


def looped(schedulers=("noncoop",), keys=None, **options):
    return cosim.run("highway_3gpp", overrides=LOOP | (keys or {}), schedulers=schedulers, report=False, **options)


def test_each_lap_in_sumos_output_is_a_trip():
    run = looped(keys={"demand.rate_mbps": 0.1}, out="out")
    assert "turn round" in " ".join(run.info["notes"])
    sumo("sumo", "-c", "out/sumo/highway.sumocfg", "--fcd-output", "fcd.csv")
    fcd = pd.read_csv("fcd.csv", sep=";").query("timestep_time >= 24")
    fcd["lap"] = fcd.groupby("vehicle_id").vehicle_lane.transform(lambda lane: (lane != lane.shift()).cumsum() - 1)
    laps = fcd.groupby(["vehicle_id", "lap"]).timestep_time.agg(["min", "max"]).reset_index()
    laps["start_s"] = 8 * np.ceil(laps["min"] / 8)
    whole = laps.query("lap > 0 and max < 136")
    expected = {f"{lap.vehicle_id}#{lap.lap}": (lap.start_s, lap.max - lap.start_s) for lap in whole.itertuples()}
    assert len(expected) > 50
    assert {trip.vehicle: (trip.start_s, trip.duration_s) for trip in run.trips.itertuples()} == expected
    first_rows = run.vehicles.drop_duplicates("vehicle")
    assert (first_rows.buffered_s == 2).all()


def test_more_traffic_completes_no_more_downloads():
    """A lap brings about 6 MB, and the whole run six times that."""
    shares = []
    for density, is_loop in ((30, False), (45, True)):
        run = looped(keys={"traffic.density_veh_per_km": density, "demand.download_mb": 20})
        assert any("#" in name for name in run.vehicles.vehicle) == is_loop
        shares.append(run.summary.completed_pct[0])
    assert shares == [0, 0]


@pytest.mark.parametrize("predictor", ["road", "route"])
def test_no_track_or_fix_goes_round_the_turn(predictor):
    seen = []

    def watching(fixes, times_s):
        tracks_m = PREDICTORS[predictor](fixes, times_s)
        seen.extend(np.concatenate([fixes.position_m, tracks_m], axis=1)[..., 1])
        return tracks_m

    looped(keys={"duration_s": 32}, predictor=watching)
    assert_allclose(np.nanmin(seen, axis=1), np.nanmax(seen, axis=1), atol=0.1)


@pytest.mark.slow
def test_a_shared_pass_gives_the_same_laps():
    keys = LOOP | {"duration_s": 60, "demand.rate_mbps": 2, "demand.area": "cells"}
    vary = {"period_s": [5, 12], "cell.radius_m": [150, 800]}
    study = cosim.sweep("highway_3gpp", vary=vary, overrides=keys, seeds=1, schedulers=["noncoop"], jobs=1)
    alone = looped(keys=keys | {"period_s": 12, "cell.radius_m": 150}).summary
    shared = study.runs[(study.runs.period_s == 12) & (study.runs["cell.radius_m"] == 150)]
    columns = ["realized_bits", "stall_pct", "trips"]
    assert shared[columns].to_numpy().tolist() == alone[columns].to_numpy().tolist()


def test_a_controller_is_given_sumos_ids():
    class Checking:
        observed = ()

        def observe(self, outcomes):
            self.observed = outcomes["noncoop"].ids

        def __call__(self, traci, time_s):
            assert set(self.observed) <= set(traci.vehicle.getIDList())

    run = looped(keys={"duration_s": 24}, controller=Checking)
    assert any("#" in name for name in run.vehicles.vehicle)
