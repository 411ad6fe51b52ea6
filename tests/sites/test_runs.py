"""Whole runs on a table of sites."""

import json
import math
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio.raw
import pytest
import shapely
from helpers import REFERENCE, SHARED, TRACE, saved
from numpy.testing import assert_allclose

import cosim
from cosim import InputError
from cosim.plugins.code import Code
from cosim.scenario.job import prepare
from cosim.simulation import weak_sites
from cosim.simulation.channels import radio_of, stations_of
from cosim.traffic.sources import open_traffic

SITES = pd.read_csv(REFERENCE / "sites.csv")


def run(sites, source=TRACE, schedulers=("noncoop",), out=None, **keys):
    overrides = {"cell.sites": saved(sites, "sites.csv")} if sites is not None else {}
    overrides |= {key.replace("__", "."): value for key, value in keys.items()}
    return cosim.run(source, overrides=overrides, schedulers=schedulers, out=out, report=False)


def table_of(sites, source=TRACE, **keys):
    overrides = {"cell.sites": saved(sites, "sites.csv")} | {key.replace("__", "."): v for key, v in keys.items()}
    job = prepare(source, overrides, Code())
    with open_traffic(job.scenario) as traffic:
        return stations_of(job.scenario, traffic, radio_of(job))


def bits(result):
    return result.vehicles.set_index(["scheduler", "time_s", "vehicle"]).realized_bits.sort_index()


def in_degrees(frame, x="x", y="y"):
    return frame.assign(lon=7.4 + frame[x] / 69_400, lat=51.5 + frame[y] / 111_250).drop(columns=[x, y])


def grid(n, spacing_m):
    """n by n sites with three sectors each."""
    steps_m = (np.arange(n) - n // 2) * spacing_m
    rows = [(x + 150, y + 200, azimuth) for x in steps_m for y in steps_m for azimuth in (0, 120, 240)]
    return pd.DataFrame(rows, columns=["x", "y", "azimuth_deg"])


def test_the_reference():
    result = run(SITES, radio__preset="nominal", traffic__track_end="vanish")
    expected = pd.read_csv(REFERENCE / "sites_bits.csv").query("direction == 'down'")
    expected = expected.set_index(["time_s", "vehicle"]).sort_index()
    found = result.vehicles.set_index(["time_s", "vehicle"]).sort_index()
    assert found.station.tolist() == expected.station.tolist()
    assert_allclose(found.realized_bits, expected.realized_bits, rtol=0.02)
    assert_allclose(found.realized_bits.sum(), expected.realized_bits.sum(), rtol=0.005)


def test_the_defaults_with_a_table():
    scenario = prepare(TRACE, {"cell.sites": REFERENCE / "sites.csv"}, Code()).scenario
    assert (scenario.radio.preset, scenario.radio.v2i.path_loss) == ("tr38901_rural", "rma")
    assert scenario.cell.radius_m == math.inf and "reactive" in scenario.schedulers
    stations, notes = table_of(SITES[:1])
    assert len(stations) == 1 and notes == []


def test_the_keys_fill_what_the_table_leaves_empty():
    sites = pd.DataFrame({"x": [0, 0, 300], "y": 40, "height_m": [8, 8, None], "bandwidth_mhz": [10, 10, None]})
    keys = {"cell__load": 0.25, "cell__height_m": 20, "cell__sectors": 2, "cell__interferers_m": [[900, 0]]}
    stations, notes = table_of(sites.assign(load=[0, None, None]), **keys)
    assert stations.ids[:4] == ("1", "2", "3a", "3b") and stations.serves.tolist() == [1, 1, 1, 1, 0, 0]
    assert stations.azimuth_deg[:4].tolist() == [0, 180, 30, 210]
    assert stations.height_m[:4].tolist() == [8, 8, 21.5, 21.5]
    assert stations.blocks[:4].tolist() == [50, 50, 100, 100]
    assert stations.load[:4].tolist() == [0, 0.25, 0.25, 0.25]
    assert "2 stations of sites.csv share a site" in notes[0]


def test_rows_with_no_id_get_the_same_azimuths_in_any_order():
    mast = pd.DataFrame({"x": 0, "y": 40, "power_dbm": [43, 49, 46]})
    assert table_of(mast)[0].azimuth_deg.tolist() == [0, 240, 120]
    assert table_of(mast[::-1])[0].azimuth_deg.tolist() == [120, 240, 0]


@pytest.mark.parametrize("scheduler", ["noncoop", "reactive"])
def test_two_equal_carriers_carry_twice_as_much(scheduler):
    mast = pd.DataFrame({"x": 0, "y": 60, "carrier_mhz": [1800, 1820]})
    one, two = (bits(run(sites, schedulers=[scheduler]))[scheduler].sum() for sites in (mast[:1], mast))
    assert two >= 1.9 * one


@pytest.mark.parametrize("form", ["metres", "degrees", "points"])
def test_the_order_of_the_rows_changes_nothing(form):
    sites = pd.concat([SITES, SITES.assign(id=SITES.id + "b", azimuth_deg=np.nan, carrier_ghz=0.8)])
    source = TRACE
    if "degrees" in form:
        sites = in_degrees(sites)
        source = saved(in_degrees(pd.read_csv(TRACE)[["time_s", "id", "x_m", "y_m"]], "x_m", "y_m"))

    def result(rows):
        keys = {"schedulers": ["noncoop", "reactive"], "duration_s": 8}
        if "points" not in form:
            return bits(run(rows, source, **keys))
        points = rows[["lon", "lat"] if "degrees" in form else ["x", "y"]].drop_duplicates()
        return bits(run(None, source, cell__stations_m=points.to_numpy().tolist(), **keys))

    assert_allclose(result(sites[::-1]), result(sites), rtol=1e-9)


def test_a_radius_still_holds():
    result = run(SITES, cell__radius_m=150, duration_s=8)
    members = result.vehicles.query("station >= 0")
    from_station_m = members[["x_m", "y_m"]].to_numpy() - np.array(result.info["stations_m"])[members.station]
    assert len(members) and np.hypot(*from_station_m.T).max() <= 150


def test_leaving_out_weak_sites_hardly_moves_the_result(monkeypatch):
    sites = grid(12, 3000)
    some = run(sites, duration_s=8)
    monkeypatch.setattr(weak_sites, "_NEGLIGIBLE_DB", 1e-12)
    every = run(sites, duration_s=8)
    assert len(some.info["stations_m"]) < len(every.info["stations_m"]) / 2 == len(sites) / 2
    assert any("too far from the traffic to matter" in note for note in some.info["notes"])
    assert_allclose(bits(some), bits(every), rtol=0.02)  # The bounds to which the reference is held.
    assert_allclose(bits(some).sum(), bits(every).sum(), rtol=0.005)


def test_a_register_is_cut_to_the_limit_and_keeps_its_order():
    sites = grid(51, 250).sample(frac=1, random_state=3)
    stations, notes = table_of(sites)
    assert len(stations) == 498 and "A run takes 500 stations" in notes[0]
    rows = [int(name) - 1 for name in stations.ids]
    assert rows == sorted(rows) and (stations.xy_m == sites.iloc[rows][["x", "y"]]).all(axis=None)
    assert table_of(sites, seed=9)[0].ids == stations.ids


def test_too_many_stations_at_the_road_are_refused():
    with pytest.raises(InputError, match="of its stations matter to this traffic, and the limit is 500"):
        table_of(grid(30, 30))


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
def test_a_stored_scenario_runs_again_and_its_files_are_hashed(monkeypatch):
    points = shapely.to_wkb(shapely.points([[-200, 40], [300, 40]]))
    pyogrio.raw.write("masts.shp", points, [np.array([20, 30])], ["height_m"], geometry_type="Point")
    keys = {"traffic.kind": "highway", "traffic.length_m": 1000, "traffic.density_veh_per_km": 10, "start_s": 4}
    Path("own.toml").write_text('duration_s = 8\n[cell]\nsites = "masts.shp"')
    first = cosim.run("own.toml", overrides=keys, schedulers=["noncoop"], out="first", report=False)
    assert "masts.dbf" in json.dumps(first.info)
    assert tomllib.loads(Path("first/scenario.toml").read_text())["cell"]["radius_m"] == math.inf
    monkeypatch.chdir("first")
    assert bits(cosim.run("scenario.toml", out=None, report=False)).equals(bits(first))


def test_a_table_replaces_inherited_stations_and_the_radius_of_the_preset():
    Path("own.toml").write_text('extends = "highway_3gpp"\n[cell]\nradius_m = 866')
    scenario = prepare("own.toml", {"cell.sites": REFERENCE / "sites.csv"}, Code()).scenario
    assert (scenario.cell.stations_m, scenario.cell.radius_m, scenario.radio.preset) == (None, math.inf, "tr37885")


@pytest.mark.parametrize(
    ("source", "keys", "message"),
    [
        ("highway_2way", {"traffic__kind": "drops"}, "drops .* cannot use cell.sites"),
        (TRACE, {"cell__stations_m": [[0, 0]]}, "cell.stations_m or cell.sites, not both"),
        (TRACE, {"cell__sites": "gone.csv"}, "cell.sites: no such file"),
        (TRACE, {"cell__sites_crs": "EPSG:27700"}, "needs a map projection"),
        (TRACE, {"cell__radius_m": 1}, "no vehicle comes within 1 m of any station"),
    ],
)
def test_what_does_not_fit_is_refused(source, keys, message):
    with pytest.raises(InputError, match=message):
        run(SITES, source, **keys)


@pytest.mark.slow
def test_dortmunds_cells_serve_one_of_its_drives():
    folder = SHARED / "networks/dortmund"
    if not folder.exists():
        pytest.skip("the shared data are absent")
    drives = pd.read_csv(folder / "drives_late.csv.gz")
    drive = drives[drives.drive == drives.drive[0]]
    result = cosim.run(saved(drive), overrides={"cell.sites": folder / "sites.csv"}, out="out")
    served = result.vehicles.query("scheduler == 'noncoop'")
    assert (served.station >= 0).all() and served.station.nunique() > 3 and (served.realized_bits > 0).mean() > 0.9
    assert Path("out/report.html").is_file()


def test_a_site_with_no_height_stands_on_the_roof_of_a_tower():
    towers = [f'<poly id="{x}" type="building" height="60" shape="{x - 9},-59 {x + 9},-59 {x},-41"/>' for x in (0, 300)]
    Path("towers.xml").write_text(f"<additional>{''.join(towers)}</additional>")
    sites = pd.DataFrame({"x": [0, 300, 600], "y": -50, "height_m": [None, 20, None]})
    result = run(sites, radio__preset="tr37885_urban", buildings__file="towers.xml")
    assert result.stations.height_m.tolist() == [63, 20, 25]
    assert "3 m above those roofs" in str(result.info["notes"])
    assert "Station 2 is inside a building" in str(result.info["warnings"])
