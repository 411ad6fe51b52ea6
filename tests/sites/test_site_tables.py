"""Text tables of sites, as users save them."""

import contextlib
import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given as for_any
from hypothesis import settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sited import CASES, assert_same, from_file, from_text, given, traffic

from cosim import InputError

CLEAN = """id,x,y,height_m,power_dbm,azimuth_deg,tilt_deg,carrier_ghz,bandwidth_mhz,load
007,1200.5,-30,30.48,40,90,6,1.815,20,0.4
NA,40,8.25,,,,,,,
"""


def test_a_clean_table():
    sites = from_text(CLEAN)
    assert sites.ids == ("007", "NA") and sites.notes == ()
    assert sites.xy_m.tolist() == [[1200.5, -30], [40, 8.25]]
    assert [values[0] for values in given(sites).values()] == [30.48, 40, 90, 6, 1.815, 20, 0.4]
    assert np.isnan([values[1] for values in given(sites).values()]).all()
    with pytest.raises(ValueError, match="read-only"):
        sites.load[0] = 0


@pytest.mark.parametrize(
    "text",
    [
        "Cell ID;X (m);Y (m);Height (ft);Tx power (W);Azimuth (°);Downtilt [deg];Frequency (MHz);BW (kHz);Load (%)\n"
        "007;1.200,5;-30;100;10;90;6;1.815;20.000;40\nNA;40;8,25;;;omni;-;n/a;;\n",
        "cell_id\tx\ty\theight\tpower\tazimuth\ttilt\tcarrier\tbandwidth\tload\n"
        "-\tkm\tkm\tm\tdBW\t°\tdeg\tHz\tMHz\t%\n"
        "007\t1.2005\t-0.03\t30.48\t10\t-270\t6\t1.815e9\t20\t40\nNA\t0.04\t0.00825\t\t\t\t\t\t\t\n",
        "name,x,y,height,power,bearing,mechanical_tilt,electrical_tilt,frequency,bw,load\n"
        "007,1200.5,-30,100 ft,10 W,90°,2,4,1815 MHz,20MHz,40%\nNA,40,8.25,,,,,,,,\n",
        'id,WKT,"Height\n(m)",power_mw,azimuth_rad,tilt_deg,carrier_mhz,bandwidth_mhz,load_pct\n'
        '007,"POINT Z (1200.5 -30 7)",30.48,10000,1.57079633,6,1815,20,40\nNA,Point(40 8.25),,,,,,,\n',
    ],
)
def test_other_names_and_units_give_the_same_stations(text):
    assert_same(from_text(text), from_text(CLEAN))


@pytest.mark.parametrize(
    "text",
    [
        "x,y\n1200.5,-30\n40,8.25",
        "1200.5 -30\n40 8.25\n",
        "x,y\n-,-\n1200.5,-30\n40,8.25",
        "x_m,y_m\nm,m\n1200.5,-30\n40,8.25",
        "Our masts\nWKT\nPOINT (1200.5 -30)\nPOINT (40 8.25)",
        "# x y\n1200.5 -30\n# 5 5\n40 8.25\n",
        "1200,5;-30\n40;8,25\n",
        "Our masts by x y\n\nName;Y (m);X (m)\r\nA;-30;1.200,5\r\n;;\r\nB;8,25;40\r\n",
        "x_km\ty_km\n1.2005\t-0.03\n# a comment\nx_km\ty_km\n0.04\t0.00825",
        'id,easting,northing,\n#1,"1,200.5",\u221230,\n#2,40,8.25,',
        "geometry\nPOINT (1200.5 -30)\nMULTIPOINT ((40 8.25))",
        "POINT (1200.5 -30)\nPOINT (40 8.25)",
        "x,y,lon,lat\n1200.5,-30,13.4,52.5\n40,8.25,13.5,52.5",
        '<additional><poi id="a" x="1200.5" y="-30"/><poly id="p"/><poi id="b" x="40" y="8.25"/></additional>',
    ],
)
def test_every_form_gives_the_same_sites(text):
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        assert from_text(text, encoding=encoding).xy_m.tolist() == [[1200.5, -30], [40, 8.25]]


def test_a_gzipped_table():
    Path("sites.gz").write_bytes(gzip.compress(CLEAN.encode()))
    assert_same(from_file("sites.gz"), from_text(CLEAN))


def test_a_quoted_line_break():
    sites = from_file(CASES / "sites-point-column/newline.csv")
    assert sites.ids == ("North mast second line", "Bridge", "Depot")
    assert sites.xy_m.tolist() == [[-1400.5, -30.25], [0, -30], [1400.75, 35.5]]


def test_a_point_that_may_group_thousands_is_refused():
    with pytest.raises(InputError, match=r"line 2, column x: '1\.400' could have a decimal mark, or one that groups"):
        from_file(CASES / "sites-point-column/thousands.csv")


@pytest.mark.parametrize(
    ("text", "x_m", "carrier_ghz"),
    [
        ("x,y,carrier_ghz\n1.400,-30,2", 1.4, 2),
        ("x;y;carrier_ghz\n1.400;-30;2,6", 1400, 2.6),
        ("x;y;carrier_ghz\n400;-30;1.815", 400, 1.815),
        ("x;y;carrier_ghz\n400;-30;1,815", 400, 1.815),
        ("x;y;carrier_mhz\n400;-30;1.815", 400, 1.815),
    ],
)
def test_the_rest_of_a_table_can_tell_the_decimal_mark(text, x_m, carrier_ghz):
    sites = from_text(text.replace("x,y", "x_m,y_m"))
    assert (sites.xy_m[0, 0], sites.carrier_ghz[0]) == (x_m, carrier_ghz)


@pytest.mark.parametrize(("field", "unit"), [("1800", "MHz"), ("1.8", "GHz"), ("1800000000", "Hz")])
def test_a_carrier_with_no_unit_is_noted(field, unit):
    sites = from_text(f"x,y,carrier\n0,30,{field}")
    assert sites.carrier_ghz.tolist() == [1.8]
    assert sites.notes == (f"The column carrier of sites names no unit. It was read as {unit}.",)


def test_unused_columns_are_named():
    sites = from_text("x,y,azimut,carrier,frequency_mhz,eirp_dbm\n0,30,120,Acme 4G,800,62")
    assert given(sites) == {"carrier_ghz": [0.8]}
    assert sites.notes == ("These columns of sites were not used: azimut (is it azimuth_deg?), carrier, eirp_dbm.",)


def test_ids_default_to_the_number_of_the_row_and_are_made_distinct():
    sites = from_text("id,x,y\nA,0,30\n,90000,0\n,5,30\nA,0,30\nA/1,9,30\nB,90000,0\nB,70,30")
    assert sites.ids == ("A/2", "3", "A/3", "A/1", "B")
    assert "share an id were numbered, as in A/2" in sites.notes[-1]


def test_ids_that_were_saved_as_floats():
    assert from_text("id,x,y\n26378496.0,0,30\n,5,30").ids == ("26378496", "2")
    assert from_text("id,x,y\n7.0,0,30\n7.1,5,30").ids == ("7.0", "7.1")


def test_a_sector_that_is_listed_twice_counts_once():
    sites = from_text("id,x,y,azimuth\nA,0,30,90\nA,0,30,90\nB,0,30,360")
    assert sites.ids == ("A", "B") and sites.azimuth_deg.tolist() == [90, 0]
    assert "1 of the rows in sites only repeat a sector" in sites.notes[0]


def test_tilts_that_all_point_upwards_are_noted():
    assert "point upwards" in from_text("x,y,azimuth,tilt\n0,30,90,-6").notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "needs the columns x and y"),
        ("x,y\n", "0 sites"),
        ("a,b\n1,2", "needs the columns x and y.* It has a, b"),
        ("1,2,3\n4,5,6", "needs the columns x and y"),
        ("x,lat\n13,52", "needs the columns x and y"),
        ("x,y\n1,2\n3,four", "line 3, column y: 'four' is no number"),
        ("x,y\n1,2\n\n3,", "line 4, column y: there is no position"),
        ("x,y\n1,2\n3,5,4,5", "line 3: it has 4 fields"),
        ("x,y,height_m,tilt\n1,2,6", "line 2: it has 3 of the header's 4 fields"),
        ('x,y,id\n1,2,"A\n3,4,B\n', "line 2: a quote is never closed"),
        ('id,x,y\n"A\nB",1,2\nC,inf,2', "line 4, column x"),
        ("name,x,y\nA,1,2\nTotal,1,2", "line 3: this seems to be a total"),
        ("x;y\n1,200;30", "decimal mark"),
        ('x,y\n"1,200",30', "decimal mark"),
        ("x,y,X\n1,2,3", "two columns are called"),
        ("x_m,y_km\n1,2", "one unit"),
        ("x,y\n13.4012,52.5\n13.41,52.51", "look like degrees"),
        ("x,y\n" + "".join(f"{6 + n / 7:.5f},{47 + n / 9:.5f}\n" for n in range(60)), "look like degrees"),
        ("lon,lat\n13.4,52.5", "needs a map projection"),
        ("lon,lat\n1300,520", "line 2, column lon: '1300' is not from -180 to 180"),
        ("lon,lat\n13.4 W,52.5", "column lon: '13.4 W' is no number"),
        ("id,geom\nA,POINT(1 2)\nB,POINT(3)", "line 3, column geom: 'POINT.3.' is no point"),
        ("id,geom\nA,POINT(1 2) m\nB,POINT(3 4)", "line 2, column geom"),
        ("name,geom\nA,unknown\nB,POINT(3 4)", "line 2, column geom"),
        ("A,POINT(1 2\nB,POINT(3 4)", "line 1, column 2"),
        ("x,y,height_m\n1,2,25\n1,2,0\n1,2,-3", "line 3, column height_m: '0' is not from 2 to 1000 m.* 1 more"),
        ("x,y,Height (ASL)\n1,2,250", "cannot tell the unit of the column 'Height .ASL.'"),
        ("x,y,power\n1,2,40", "column power: '40' could be in dBm or in watts"),
        ("x,y,power_w\n1,2,0", "column power_w: '0' is not from"),
        ("x,y,carrier_ghz\n1,2,1800", "'1800' is not from 0.1 to 100 GHz"),
        ("x,y,carrier_mhz\n1,2,1.815", "'1.815' is not from 0.1 to 100 GHz"),
        ("x,y,carrier\n1,2,20", "or the number of a band"),
        ("x,y,carrier\n1,2,1800\n1,2,800\n1,2,2.6", "line 4, column carrier"),
        ("x,y,load\n1,2,40", "call the column load_pct"),
        ("x,y,azimuth\n1,2,NE", "'NE' is no number"),
        ("x,y,azimuth\n1,2,999", "'999' is not from -360 to 360"),
        ("PK\x03\x04", "ZIP archive"),
    ],
)
def test_what_is_unclear_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        from_text(text)


@settings(max_examples=40)
@for_any(
    rows=st.lists(st.tuples(st.integers(-190_000, 190_000), st.integers(200, 9000)), min_size=1, max_size=5),
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    order=st.permutations(["id", "x_m", "y_m", "height_m"]),
)
def test_what_pandas_writes_is_read_back(rows, separator, decimal, order):
    frame = pd.DataFrame(np.array(rows) / 100, columns=["x_m", "height_m"]).assign(y_m=-30)
    frame["id"] = [f'0{row}, "a";b' for row in frame.index]
    sites = from_text(frame[order].to_csv(sep=separator, decimal=decimal, index=False))
    assert sites.ids == tuple(frame["id"])
    assert_allclose(np.column_stack([sites.xy_m, sites.height_m]), frame[["x_m", "y_m", "height_m"]], rtol=1e-12)


@settings(max_examples=40)
@for_any(at=st.integers(0, len(CLEAN)), cut=st.integers(0, 30), put=st.text('0123456789,;."#\n\t %-e()xP', max_size=6))
def test_a_damaged_table_is_read_or_refused(at, cut, put):
    with contextlib.suppress(InputError):
        sites = from_text(CLEAN[:at] + put + CLEAN[at + cut :], traffic())
        assert np.isfinite(sites.xy_m).all() and len(set(sites.ids)) == len(sites.xy_m)
