"""Roads take their station from the vehicles that drove on them."""

import numpy as np
import pytest
from helpers import replay, saved, steady_traffic

from cosim.report.coverage import Coverage, coverage_of, station_colors
from cosim.report.ground import ground_of
from cosim.report.traffic import traffic_of
from cosim.results.load import StoredRun


@pytest.mark.parametrize("has_lanes", [False, True])
def test_a_road_belongs_to_the_station_that_serves_it_and_not_to_the_nearest(tmp_path, has_lanes):
    (tmp_path / "masts.csv").write_text("id,x,y,power_dbm\nloud,-300,-27,49\nquiet,300,-27,29\n")
    keys = {"cell__sites": str(tmp_path / "masts.csv"), "cell__stations_m": None, "period_s": 1}
    run = replay(saved(steady_traffic()), ["noncoop"], out="out", **keys)
    traffic = traffic_of(run, StoredRun.of(run.folder).table("tracks.csv"))
    ground = ground_of(run, run.folder, traffic.snapshots[["x_m", "y_m"]].to_numpy())
    if has_lanes:
        ground = ground._replace(lanes_m=[np.array([[-500.0, 2], [500, 2]]), np.array([[0.0, 100], [0, 140]])])
    coverage = coverage_of(traffic, ground)

    x_m, y_m = coverage.pieces_m.mean(axis=1).T
    border_m = run.vehicles.query("station == 0").x_m.max()
    assert border_m > 100
    assert set(coverage.station[x_m < border_m - 25]) == {0}
    assert set(coverage.station[x_m > border_m + 25]) == {1}
    assert y_m.max() < 10  # Nobody drove on the second lane.


def test_stations_whose_roads_meet_differ_in_colour():
    order = np.random.default_rng(0).permutation(40)
    station = order.repeat(10)
    starts_m = np.column_stack([10.0 * np.arange(len(station)), np.zeros(len(station))])
    pieces_m = np.stack([starts_m, starts_m + np.array([10, 0])], axis=1)
    colors = np.array(station_colors(Coverage(pieces_m, station, np.zeros(len(station))), 40))[order]
    assert (colors[1:] != colors[:-1]).all()
