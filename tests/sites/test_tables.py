"""Tables of candidate sites, as users save them."""

from pathlib import Path

import pytest
from helpers import ROOT
from numpy.testing import assert_allclose

from cosim import InputError
from cosim.traffic.sites.reading import read_sites
from cosim.traffic.source import Traffic, no_batches

GRID = Traffic(no_batches, 1, 0, 0, None, (), net_file=ROOT / "scenarios" / "grid" / "grid.net.xml.gz")


def read(text, encoding="utf-8"):
    Path("sites").write_text(text, encoding=encoding)
    return read_sites(Path("sites")).in_metres(GRID)


@pytest.mark.parametrize(
    "text",
    [
        "x,y\n1200.5,-30\n40,8.25",
        "1200.5 -30\n40 8.25\n",
        "Our masts, 2026\n\nName;Y (m);X (m)\r\nA;-30;1.200,5\r\n;;\r\nB;8,25;40\r\n",
        "x_km\ty_km\n1.2005\t-0.03\n# a comment\nx_km\ty_km\n0.04\t0.00825",
        'id,easting,northing,\n1,"1,200.5",\u221230,\n2,40,8.25,',
        '<additional><poi id="a" x="1200.5" y="-30"/><poly id="p"/><poi id="b" x="40" y="8.25"/></additional>',
    ],
)
def test_every_form_gives_the_same_sites(text):
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        assert_allclose(read(text, encoding), [[1200.5, -30], [40, 8.25]])


def test_a_point_on_a_lane():
    assert_allclose(read('<pois><poi id="a" lane="left0A0_0" pos="10" posLat="-4"/></pois>'), [[-90, -9.25]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "needs the columns x and y"),
        ("x,y\n", "0 sites"),
        ("a,b\n1,2", "needs the columns x and y"),
        ("1,2,3\n4,5,6", "needs the columns x and y"),
        ("x,y\n1,2\n3,four", "line 3"),
        ("x,y\n1,2\n3,5,4,5", "line 3"),
        ("name,x,y\nA,1,2\nTotal,1,2", "line 3: this seems to be a total"),
        ("x;y\n1,200;30", "decimal mark"),
        ("x,y\n13.4012,52.5\n13.41,52.51", "look like degrees"),
        ("lon,lat\n13.4,52.5", "needs a map projection"),
        ("lon,lat\n1300,520", "no longitudes"),
        ("x,lat\n13,52", "one unit"),
        ('<pois><poi id="a" lane="gone" pos="1"/></pois>', "no lane 'gone'"),
        ('<pois>\n<poi id="a"/></pois>', "line 2"),
    ],
)
def test_what_is_unclear_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(text)
