import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import sumolib
from helpers import ROOT, replay
from numpy.testing import assert_allclose

import cosim

TOWN = ROOT / "scenarios" / "town"
GLOBE = pyproj.Geod(ellps="WGS84")
START = (7.0, 54.5)


def features_of(path):
    """A file's features as GDAL reads them, with their shapes in the column `shape`."""
    import pyogrio.raw

    about, _, shapes, columns = pyogrio.raw.read(path)
    assert about["crs"] == "EPSG:4326"
    return pd.DataFrame(dict(zip(about["fields"], columns, strict=True))).assign(shape=shapely.from_wkb(shapes))


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    folder = tmp_path_factory.mktemp("town")
    sites = pd.read_csv(TOWN / "sites.csv").assign(id=['<b>"Ü"', "=1+1", "007"])
    sites.to_csv(folder / "sites.csv", index=False)
    return cosim.import_map(TOWN / "town.osm", folder / "town", sites=folder / "sites.csv", vehicles_per_hour=900)


@pytest.fixture(scope="module")
def run(town):
    keys = {"duration_s": 48, "demand.rate_mbps": 4, "demand.initial_s": 1}
    return cosim.run(town.scenario, overrides=keys, out=town.folder.parent / "run", report=False)


def test_each_table_with_a_position_has_it_in_degrees_as_sumo_has(town, run):
    net = sumolib.net.readNet(str(town.folder / "map.net.xml"))
    for table in (run.stations, run.vehicles, pd.read_csv(run.folder / "tracks.csv").dropna(subset="x_m")):
        expected = [net.convertXY2LonLat(x_m, y_m) for x_m, y_m in zip(table.x_m, table.y_m, strict=True)]
        assert_allclose(table[["lon", "lat"]], expected, rtol=0, atol=2e-7)
    assert any("OpenStreetMap contributors" in note for note in run.info["notes"])


def test_the_map_has_the_stations_and_stretches_on_the_lanes(town, run):
    features = features_of(run.folder / "map.geojson")
    stations = features[features.kind == "station"]
    assert stations.id.tolist() == ['<b>"Ü"', "=1+1", "007"]
    given = pd.read_csv(TOWN / "sites.csv")
    assert_allclose(shapely.get_coordinates(stations["shape"]), given[["lon", "lat"]], rtol=0, atol=2e-7)

    net = sumolib.net.readNet(str(town.folder / "map.net.xml"))
    lanes = shapely.MultiLineString([lane.getShape() for edge in net.getEdges() for lane in edge.getLanes()])
    roads = features[features.kind == "road"]
    points_m = [net.convertLonLat2XY(*point) for point in shapely.get_coordinates(roads["shape"])]
    assert shapely.distance(lanes, shapely.points(points_m)).max() < 0.05
    assert 45 < np.median([GLOBE.geometry_length(shape) for shape in roads["shape"]]) < 55
    assert set(roads["class"]) == {"other"}


def test_the_map_adds_up_to_the_tables(run):
    roads = features_of(run.folder / "map.geojson").query("kind == 'road'")
    on_map = roads.assign(
        realized_bits=1e6 * roads.rate_mbps * roads.vehicle_s, stall_s=roads.stall_pct / 100 * roads.vehicle_s
    )
    in_table = run.vehicles.rename(columns={"active_s": "vehicle_s"})
    sums = [rows.groupby("scheduler")[["vehicle_s", "realized_bits", "stall_s"]].sum() for rows in (on_map, in_table)]
    assert (sums[1].stall_s > 1).all()
    assert_allclose(*sums, rtol=1e-4)


@pytest.mark.parametrize("scheduler", ["noncoop", "reactive"])
def test_a_stall_is_booked_where_the_vehicle_was_at_that_moment(scheduler):
    """One car drives east at 30 m/s for one period, with next to no signal. Its buffer runs out after 600 m."""
    time_s = np.arange(0, 31.0)
    lon, lat, _ = GLOBE.fwd(*np.broadcast_arrays(*START, 90, 30 * time_s))
    trace = pd.DataFrame({"time": time_s, "id": "car", "lon": lon, "lat": lat})
    keys = {"period_s": 30, "start_s": 0, "cell.stations_lonlat": [[7.0, 54.501]], "radio.v2i.power_dbm": -60}
    keys |= {"demand.rate_mbps": 5, "demand.initial_s": 20}
    cosim.run(trace, overrides=keys, schedulers=[scheduler], out="out", report=False)

    roads = features_of("out/map.geojson").query("kind == 'road'")
    middles = shapely.get_coordinates(shapely.centroid(roads["shape"]))
    _, _, along_m = GLOBE.inv(*np.broadcast_arrays(*START, *middles.T))
    assert len(roads) == pytest.approx(900 / 50, abs=1)
    assert (roads.stall_pct[along_m < 560] == 0).all()
    assert_allclose(roads.stall_pct[along_m > 640], 100, rtol=1e-6)


def test_traffic_that_is_not_on_the_globe_has_no_degrees_and_no_map():
    run = replay(out="out")
    assert "lon" not in run.vehicles and "lon" not in run.stations
    assert not Path("out/map.geojson").exists()


@pytest.mark.slow
def test_a_kept_run_of_a_sweep_has_its_map(town):
    keys = {"duration_s": 16}
    study = cosim.sweep(town.scenario, overrides=keys, seeds=1, keep_runs=True, jobs=1, out="out", report=False)
    assert study.vehicles.lat.between(54.49, 54.51).all()
    assert len(list(Path("out/runs").glob("*/map.geojson"))) == 1


@pytest.mark.slow
@pytest.mark.parametrize("ids", [["north", "south"], [1, 2]])
def test_a_placement_names_the_new_site_by_its_id_and_degrees(town, ids):
    candidates = pd.DataFrame({"id": ids, "lon": [7.0003, 7.0003], "lat": [54.504, 54.496]})
    found = cosim.place(
        town.scenario,
        overrides={"duration_s": 240, "cell.stations_lonlat": [[6.996, 54.5003]]},
        schedulers=["noncoop"],
        candidates=candidates,
        keep_stations=True,
        stations=2,
        jobs=1,
        out="out",
        report=False,
    )
    features = features_of("out/stations.geojson")
    (new,) = features[~features.kept].itertuples()
    chosen = candidates[candidates.id.astype(str) == new.id].iloc[0]
    assert_allclose(shapely.get_coordinates(new.shape), [[chosen.lon, chosen.lat]], rtol=0, atol=2e-7)
    assert f"{new.id} at lon {chosen.lon:.5f}, lat {chosen.lat:.5f}" in str(found)
    assert "OpenStreetMap" in json.loads(Path("out/stations.geojson").read_text())["attribution"]
