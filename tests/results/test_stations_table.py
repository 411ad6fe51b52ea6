"""A run's table of stations."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, replay
from pandas.testing import assert_frame_equal

import cosim


def test_a_run_stores_its_sectors_and_no_radius():
    keys = {"cell__stations_m": [[300, -27], [-300, -27]], "cell__sectors": 3, "cell__load": 0.25}
    run = replay(schedulers=["noncoop"], out="out", radio__preset="tr37885", cell__radius_m=np.inf, **keys)
    stations = run.stations
    assert stations[["site", "x_m", "azimuth_deg"]].to_numpy().tolist() == [
        [site, x_m, azimuth_deg] for site, x_m in ((1, 300), (0, -300)) for azimuth_deg in (30, 150, 270)
    ]
    assert (stations[["height_m", "tilt_deg", "load"]] == [35, 6, 0.25]).all(axis=None)
    assert stations.id.is_unique
    assert run.periods.station_id.tolist() == stations.id[run.periods.station].tolist()
    json.loads(Path("out/run.json").read_text(), parse_constant=pytest.fail)

    written = pd.read_csv("out/stations.csv", dtype=str)
    written[::-1].to_csv("out/stations.csv", index=False)
    assert_frame_equal(cosim.load("out").stations, stations)
    written[1:].to_csv("out/stations.csv", index=False)
    with pytest.raises(cosim.InputError, match=r"stations\.csv .* lost rows"):
        cosim.load("out")


@pytest.mark.parametrize("stored", ["format1", "format2", "format3"])
def test_an_older_run_has_the_stations_that_its_scenario_has_today(stored):
    shutil.copytree(ROOT / "tests" / "stored" / stored / "run", "run")
    old = cosim.load("run")
    again = cosim.run("run/scenario.toml", schedulers=["noncoop"])
    assert_frame_equal(old.stations, again.stations)
    assert set(old.periods.query("station >= 0").station_id) == set(old.stations.id)
