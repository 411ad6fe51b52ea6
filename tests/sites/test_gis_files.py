"""GIS files of sites give what the same table gives as text."""

import json
from pathlib import Path

import numpy as np
import pyogrio.raw
import pyproj
import pytest
import shapely
from numpy.testing import assert_allclose
from sited import CASES, assert_same, from_file, from_text, traffic

from cosim import InputError

pytestmark = pytest.mark.filterwarnings("ignore:Normalized/laundered")

LONDON = traffic(origin=(-0.12, 51.5))
LONLAT = np.array([[-0.121, 51.5003], [-0.105, 51.498]])
COLUMNS = {
    "id": np.array(["007", "Süd"], dtype=object),
    "azimuth_deg": np.array([30, np.nan]),
    "carrier_mhz": np.array([1815, 800]),
    "bandwidth_mhz": np.array([20, 1.4], dtype=np.float32),
}
TEXT = "id,lon,lat,azimuth_deg,carrier_mhz,bandwidth_mhz\n007,-0.121,51.5003,30,1815,20\nSüd,-0.105,51.498,,800,1.4"


def projected(crs):
    return np.column_stack(pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(*LONLAT.T))


def write(name, driver, crs="EPSG:4326", columns=COLUMNS, **more):
    points = shapely.to_wkb(shapely.points(projected(crs)))
    fields = list(columns.values())
    pyogrio.raw.write(name, points, fields, list(columns), driver=driver, geometry_type="Point", crs=crs, **more)
    return name


def geojson(*geometries, **more):
    features = [{"type": "Feature", "id": 40 + at, "geometry": shape} for at, shape in enumerate(geometries)]
    return json.dumps({"type": "FeatureCollection", "features": features} | more)


def point(*coordinates):
    return {"type": "Point", "coordinates": coordinates}


@pytest.mark.parametrize(
    ("name", "driver", "crs"),
    [
        ("a.geojson", "GeoJSON", "EPSG:4326"),
        ("a.geojson", "GeoJSON", "EPSG:27700"),
        ("a.kml", "KML", "EPSG:4326"),
        ("a.kml", "LIBKML", "EPSG:4326"),
        ("a.gpkg", "GPKG", "EPSG:3857"),
        ("a.shp", "ESRI Shapefile", "EPSG:27700"),
    ],
)
def test_each_format_gives_the_sites_of_the_text(name, driver, crs):
    write(name, driver, crs)
    for part in list(Path().glob("a.*")):
        part.rename(f"new! {part.name}")
    found = from_file(f"new! {name}", LONDON)
    assert_same(found, from_text(TEXT, LONDON), atol=0.011)
    assert not any("not used" in note for note in found.notes)


def test_the_cases_of_kml_and_of_a_column_of_points():
    antwerp = traffic(origin=(4.401, 51.2003))
    _, _, apart_m = pyproj.Geod(ellps="WGS84").inv(4.401, 51.2003, 4.405, 51.2003)
    for file, ids in (("sites-gis-format/sites.kml", ("m0", "m1")), ("sites-point-column/sites.csv", ("A", "B"))):
        sites = from_file(CASES / file, antwerp)
        assert sites.ids == ids and sites.notes == ()
        assert_allclose(sites.xy_m, [[0, 0], [apart_m, 0]], atol=0.02)


@pytest.mark.parametrize(
    ("header", "row", "crs"),
    [
        ("easting,northing", "{0:.3f},{1:.3f}", "EPSG:27700"),
        ("x_km,y_km", "{2:.6f},{3:.6f}", "EPSG:27700"),
        ("geom", "POINT({0:.3f} {1:.3f})", "EPSG:27700"),
        ("geom", "SRID=27700;POINT({0:.3f} {1:.3f})", None),
    ],
)
def test_a_table_in_a_national_grid(header, row, crs):
    rows = [f"{row.format(*xy, *xy / 1000)},30" for xy in projected("EPSG:27700")]
    found = from_text("\n".join([f"{header},azimuth", *rows]), LONDON, crs=crs)
    assert_same(found, from_text("lon,lat,azimuth\n-0.121,51.5003,30\n-0.105,51.498,30", LONDON), atol=0.011)


@pytest.mark.parametrize(("header", "scale"), [("x,y", 1), ("x_ft,y_ft", 1), ("x_m,y_m", 1200 / 3937)])
def test_a_grid_in_feet(header, scale):
    x, y = pyproj.Transformer.from_crs(4326, 2263, always_xy=True).transform(-73.98, 40.75)
    sites = from_text(f"{header}\n{x * scale},{y * scale}", traffic(origin=(-73.98, 40.75)), crs="EPSG:2263")
    assert_allclose(sites.xy_m, [[0, 0]], atol=0.02)


def test_the_key_goes_before_what_a_file_states():
    text = geojson(*(point(*xy) for xy in projected("EPSG:27700").tolist()))
    with pytest.raises(InputError, match=r"feature 1: .* cell\.sites_crs"):
        from_text(text, LONDON)
    sites = from_text(text, LONDON, crs="EPSG:27700")
    assert sites.ids == ("40", "41")
    assert_allclose(sites.xy_m, from_text(TEXT, LONDON).xy_m, atol=0.011)


def test_a_shapefile_with_no_system_is_in_the_traffics_coordinates():
    write("a.shp", "ESRI Shapefile", "+proj=tmerc +lon_0=-0.12 +lat_0=51.5 +ellps=WGS84")
    Path("a.prj").unlink()
    assert_allclose(from_file("a.shp").xy_m, from_text(TEXT, LONDON).xy_m, atol=0.011)
    Path("a.dbf").unlink()
    with pytest.raises(InputError, match=r"a\.dbf is not beside it"):
        from_file("a.shp")


def test_whole_ids_with_a_gap_stay_whole():
    write("a.gpkg", "GPKG", columns={"cell_id": np.array([26378496, 0])}, field_mask=[np.array([False, True])])
    assert from_file("a.gpkg", LONDON).ids == ("26378496", "2")


def test_several_layers_of_points_are_refused():
    write("a.gpkg", "GPKG", layer="masts")
    write("a.gpkg", "GPKG", layer="trees")
    with pytest.raises(InputError, match="several layers of points: masts, trees"):
        from_file("a.gpkg", LONDON)


def test_all_folders_of_a_kml_file_are_read():
    mark = (
        "<Folder><Placemark><name>{}</name>{}<Point><coordinates>-0.12,51.5</coordinates></Point></Placemark></Folder>"
    )
    data = '<ExtendedData><Data name="Azimuth"><value>120</value></Data></ExtendedData>'
    line = "<Placemark><LineString><coordinates>0,51 1,51</coordinates></LineString></Placemark>"
    text = (
        f'<?xml version="1.0"?><kml><Document>{line}{mark.format("Süd", "")}{mark.format("b", data)}</Document></kml>'
    )
    for encoding in ("utf-8", "utf-16"):
        sites = from_text(text, LONDON, encoding)
        assert sites.ids == ("Süd", "b") and sites.notes == ("Lines and areas in sites were left out: 1.",)
        assert_allclose(sites.azimuth_deg, [np.nan, 120], atol=0.01)


def test_text_in_a_kml_column_of_numbers_is_refused():
    text = Path(write("a.kml", "KML")).read_text(encoding="utf-8")
    with pytest.raises(InputError, match="north"):
        from_text(text.replace(">30<", ">north<"), LONDON)


@pytest.mark.parametrize(
    ("text", "crs", "message"),
    [
        (geojson(point(0, 51)).replace('"Feature"', '"feature"'), None, "feature 1: its type"),
        (geojson(), None, "no points"),
        (geojson(point(0, 51), None), None, "feature 2: it has 0 points"),
        (geojson({"type": "MultiPoint", "coordinates": [[0, 51], [1, 51]]}), None, "feature 1: it has 2 points"),
        (geojson(point(0, 51))[:-5], None, "line 1: broken JSON"),
        ('{"sites": []}', None, "no GeoJSON"),
        (geojson(point(0, 51), crs={"type": "link", "properties": {"href": "a.prj"}}), None, "does not fetch"),
        ("<kml><NetworkLink><Link><href>other.kml</href></Link></NetworkLink></kml>", None, "does not fetch"),
        ("<OGRVRTDataSource/>", None, "no KML and has no <poi>"),
        ("SQLite format 3\0 and no more", None, "cannot be read"),
        ("x,y\n1,2", "EPSG:999999", "no known coordinate system"),
        ("x,y\n1,2", "EPSG:5701", "no coordinate system for a map"),
        ("lon,lat\n0,51", "EPSG:27700", "Remove that key"),
    ],
)
def test_what_is_unclear_is_refused(text, crs, message):
    with pytest.raises(InputError, match=message):
        from_text(text, LONDON, crs=crs)
