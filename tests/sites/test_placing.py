"""Sites on the traffic's map, held against SUMO and against PROJ."""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
import sumolib
from helpers import SHARED
from numpy.testing import assert_allclose
from sited import CASES, from_file, from_text, given, traffic

from cosim import InputError
from cosim.plugins.code import Code
from cosim.scenario.job import prepare
from cosim.sumo_install import real_traci, sumo_binary
from cosim.traffic.sites.placing import place_sites
from cosim.traffic.sites.reading import read_sites
from cosim.traffic.sources import open_traffic

NET = CASES / "poi-on-lane/road.net.xml"


def test_the_case_of_points_on_lanes():
    sites = from_file(CASES / "poi-on-lane/sites.add.xml", traffic(NET))
    assert_allclose(sites.xy_m[[0, -1]], [[149.3, 1.6], [489.6, 284.2]], atol=0.06)


def test_points_on_lanes_are_where_sumo_puts_them():
    # One lane climbs, and is a footway.
    text = NET.read_text().replace("498.21,200.00 398.57,399.28", '498.21,200.00,60 398.57,399.28" allow="pedestrian')
    Path("road.net.xml").write_text(text)
    rng = np.random.default_rng(5)
    points = [
        f'<poi id="{n}" lane="{lane}" pos="{rng.uniform(-500, 900)}" posLat="{rng.uniform(-30, 30)}" friendlyPos="1"/>'
        for n, lane in enumerate(["ab_0", "bc_0"] * 20)
    ]
    Path("a.xml").write_text(f'<additional><poi id="p" x="7" y="8"/>{"".join(points)}</additional>')
    sites = from_file("a.xml", traffic(Path("road.net.xml")))

    traci = real_traci()
    traci.start([sumo_binary("sumo"), "-n", "road.net.xml", "-a", "a.xml", "-X", "never", "-W"], label="sites")
    try:
        expected_m = [traci.poi.getPosition(name) for name in sites.ids]
    finally:
        traci.close()
    assert_allclose(sites.xy_m, expected_m, atol=0.011)


def test_the_params_of_a_point_are_its_columns():
    sites = from_text(
        '<pois><poi id="a" x="5" y="30" height="2" angle="45"><param key="azimuth" value="90"/></poi>'
        '<poly id="p"><param key="height" value="12"/></poly></pois>'
    )
    assert given(sites) == {"azimuth_deg": [90]}


def test_points_with_another_offset_are_shifted_to_the_network():
    text = '<pois><location netOffset="100,-20" projParameter="!"/><poi id="a" x="150" y="10"/></pois>'
    assert from_text(text, traffic(NET)).xy_m.tolist() == [[50, 30]]


@pytest.mark.parametrize(
    ("point", "message"),
    [
        ('lane="gone" pos="1"', "point 'a': the traffic's network has no lane 'gone'"),
        ('lane="ab_0" pos="900"', "its lane only 800 m long"),
        ('x="nan" y="1"', "line 2: .* not both numbers"),
        ("", "line 2"),
    ],
)
def test_a_wrong_point_is_refused(point, message):
    with pytest.raises(InputError, match=message):
        from_text(f'<pois>\n<poi id="a" {point}/></pois>', traffic(NET))


@pytest.mark.parametrize("name", ["dhdn", "dhdn-shifted", "epsg", "simple"])
def test_degrees_land_on_the_junction_under_each_projection(name):
    net_file = CASES / f"projections/{name}.net.xml"
    junction_m = sumolib.net.readNet(str(net_file)).getNode("b").getCoord()
    for text in ("lon,lat\n13.415,52.503", "x,y,lon,lat\n0,0,13.415,52.503", "geom\nPOINT(13.415 52.503)"):
        assert_allclose(from_text(text, traffic(net_file)).xy_m[0], junction_m, atol=2)


@pytest.mark.parametrize(("lon", "lat", "zone"), [(6.1, 51.5, 32), (11.9, 60.0, 32), (149.9, -35.0, 55)])
def test_azimuths_turn_by_the_meridian_convergence(lon, lat, zone):
    convergence_deg = pyproj.Proj(proj="utm", zone=zone, ellps="WGS84").get_factors(lon, lat).meridian_convergence
    assert abs(convergence_deg) > 1.5
    for header in ("lon,lat", "x,y"):
        text = f"{header},azimuth\n{lon},{lat},0\n{lon},{lat},200\n{lon},{lat},"
        sites = from_text(text, traffic(origin=(lon, lat), utm=True))
        assert_allclose(sites.azimuth_deg, (np.array([0, 200, np.nan]) - convergence_deg) % 360, atol=0.006)


def test_a_sector_that_faces_a_place_faces_it_on_the_map():
    """SUMO's simple projection does not keep angles."""
    azimuth_deg, _, _ = pyproj.Geod(ellps="WGS84").inv(13.415, 52.503, 13.416, 52.504)
    text = f"lon,lat,azimuth\n13.415,52.503,{azimuth_deg}\n13.416,52.504,"
    sites = from_text(text, traffic(CASES / "projections/simple.net.xml"))
    assert_allclose(sites.azimuth_deg[0], np.degrees(np.arctan2(*np.diff(sites.xy_m, axis=0)[0])), atol=0.02)


def test_a_whole_register_is_cut_to_the_road_before_any_limit():
    far = [f"LTE,{n},{n % 360 - 180},{n % 170 - 85},-1" for n in range(6000)]
    rows = ["radio,cell,lon,lat,height_m", *far[:9], "LTE,7,4.401,51.2003,30", *far[9:], "LTE,3,4.405,51.2003,"]
    Path("sites.csv").write_text("\n".join(rows))
    table = pickle.loads(pickle.dumps(read_sites(Path("sites.csv"))))
    job = prepare(CASES / "sites-gis-format/cars.csv", {"cell.stations_lonlat": [[4.401, 51.2003]]}, Code())
    with open_traffic(job.scenario) as cars:
        sites = place_sites(table, cars, reach_m=500, most=2)
        with pytest.raises(InputError, match="2 of its rows are within 500 m of the road, and the limit is 1"):
            place_sites(table, cars, reach_m=500, most=1)
        with pytest.raises(InputError, match="column height_m: '-1'"):
            place_sites(table, cars, reach_m=3e6)
    assert sites.ids == ("7", "3")
    assert_allclose(sites.xy_m, [[0, 0], [279.6, 0]], atol=0.1)
    assert "6,000 of the sites in sites.csv are out of the road's reach" in sites.notes[-1]


def test_reach_is_measured_from_the_lanes_and_not_from_their_corners():
    assert from_text("x,y\n0,99\n0,101\n2090,90", reach_m=100).ids == ("1",)


def test_swapped_columns_are_refused_with_the_place_of_the_road():
    with pytest.raises(InputError, match=r"no site is within 5000 m .* 4\.4000,51\.2000"):
        from_text("lon,lat\n51.2,4.4", traffic(origin=(4.4, 51.2)))


def test_a_text_table_does_not_load_gdal():
    Path("sites.csv").write_text("x,y\n1,2")
    probe = (
        "import sys, pathlib; from cosim.traffic.sites import placing, reading;"
        "reading.read_sites(pathlib.Path('sites.csv')); print('pyogrio' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", probe], text=True).strip() == "False"


def test_dortmunds_cells():
    path = SHARED / "networks/dortmund/sites.csv"
    if not path.exists():
        pytest.skip("the shared data are absent")
    sites = from_file(path, traffic(origin=(7.45, 51.49)), reach_m=1e6)
    expected = pd.read_csv(path, dtype={"cell_id": str})
    assert sites.ids == tuple(expected["cell_id"]) and sites.notes == ()
    assert_allclose(sites.carrier_ghz * 1000, expected["carrier_mhz"], rtol=1e-12)
