"""Users' polygon files and networks."""

import gzip
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, SHARED, cli, needs_shared, replay, saved, steady_traffic
from pyproj import Proj

import cosim
from cosim.plugins.code import Code
from cosim.scenario.job import prepare
from cosim.traffic.maps.polygons import find_buildings
from cosim.traffic.source import Traffic, no_batches

SHAPE = "10,0 30,0 30,20 10,20"
HOUSE = f'<poly id="a" type="building" shape="{SHAPE}"/>'
UTM = "+proj=utm +zone=32 +ellps=WGS84 +datum=WGS84 +units=m +no_defs"
GRID = ROOT / "scenarios" / "grid"


def read(body, root="additional", encode=str.encode):
    Path("map.dat").write_bytes(encode(f"<{root}>\n{body}\n</{root}>"))
    scenario = prepare("highway_2way", {"buildings.file": "map.dat"}, Code()).scenario
    return find_buildings(scenario, Traffic(no_batches, 1, 0, 0, None, ()))


def corners(buildings):
    return [sorted(np.round(outline, 2).tolist()) for outline in buildings.outlines_m]


@pytest.mark.parametrize(
    "form",
    [
        {"body": HOUSE, "root": "shapes"},
        {"body": HOUSE, "root": "additionals", "encode": lambda text: gzip.compress(text.encode())},
        {"body": HOUSE, "encode": lambda text: text.encode("utf-16")},
        {"body": HOUSE.replace("building", "Building.yes")},
        {"body": HOUSE.replace(SHAPE, "10,20,3 30,20,3  30,0,3 10,0,3 10,20,3")},
        {"body": HOUSE + HOUSE.replace('"a"', '"a#1"').replace(SHAPE, "30,0 10,0 10,20 30,20 30,0")},
        {"body": HOUSE + '<poly id="r" type="building.roof" shape="0,0 5,0 5,5"/><poi id="p" x="1" y="1"/>'},
        {"body": HOUSE + '<poly id="p" type="leisure.park" fill="1" layer="4" shape="0,0 500,0 500,500"/>'},
    ],
)
def test_every_form_gives_the_same_house(form):
    buildings, notes = read(**form)
    assert corners(buildings) == [[[10, 0], [10, 20], [30, 0], [30, 20]]]
    assert buildings.height_m.tolist() == [15] and "map.dat block links: 1 in all" in notes[-1]


def test_degrees_are_placed_by_the_projection():
    points = [Proj(UTM)(x + 6e5, y + 58e5, inverse=True) for x, y in ((10, 0), (30, 0), (30, 20), (10, 20))]
    house = HOUSE.replace(SHAPE, " ".join(f"{lon:.9f},{lat:.9f}" for lon, lat in points) + '" geo="1')
    assert corners(read(f'<location netOffset="-6e5,-58e5" projParameter="{UTM}"/>{house}')[0]) == corners(
        read(HOUSE)[0]
    )
    with pytest.raises(cosim.InputError, match="needs a map projection"):
        read(house)


@pytest.mark.parametrize(
    ("key", "value", "height_m"),
    [("height", "22.5", 22.5), ("height", "7,5 m", 7.5), ("building:levels", "4", 12), ("height", "tall", 15)],
)
def test_heights(key, value, height_m):
    buildings, _ = read(HOUSE.replace("/>", f'><param key="{key}" value="{value}"/></poly>'))
    assert buildings.height_m.tolist() == [height_m]


@pytest.mark.parametrize("shape", ["", "1,1 2,2", "0,0 1,1 2,2", "0,0 x,1 5,5", "0,0 nan,1 5,5", "0,0 1 5,5"])
def test_a_broken_polygon_is_left_out_with_a_note(shape):
    buildings, notes = read(f'{HOUSE}<poly id="odd" type="building" shape="{shape}"/>')
    assert len(buildings.outlines_m) == 1 and "'odd'" in notes[0]


@pytest.mark.parametrize(
    ("body", "message"),
    [(f"{HOUSE}\n<poly id=b>", "line 3: broken XML"), ('<poly id="w" type="water" shape="0,0"/>', "types 'water'")],
)
def test_a_file_that_cannot_serve_is_refused(body, message):
    with pytest.raises(cosim.InputError, match=message):
        read(body)


def test_too_many_walls_are_refused(monkeypatch):
    monkeypatch.setattr("cosim.traffic.maps.poly_file.MAX_WALLS", 7)
    with pytest.raises(cosim.InputError, match="over 7 walls"):
        read(HOUSE * 2)


def test_a_configuration_brings_its_buildings_unless_told_not_to():
    keys = {"start_s": 20, "duration_s": 8, "demand.rate_mbps": 0}
    used, unused = (
        cosim.run("city_grid", overrides=keys | more, schedulers=["noncoop"], predictor="constant_velocity")
        for more in ({}, {"buildings.file": ""})
    )
    assert "9 in all" in str(used.info["notes"]) and "block links" not in str(unused.info["notes"])
    assert any("no buildings" in warning for warning in unused.info["warnings"])
    assert used.summary.realized_bits[0] != unused.summary.realized_bits[0]


def test_a_wall_before_the_station_costs_bits_on_a_trace():
    Path("wall.xml").write_text(f"<shapes>{HOUSE.replace(SHAPE, '-600,-20 600,-20 600,-10 -600,-10')}</shapes>")
    clear, walled = (replay(saved(steady_traffic()), buildings__file=name).summary for name in ("", "wall.xml"))
    assert (walled.realized_bits < clear.realized_bits / 2).all()
    assert walled.predicted_bits[0] == pytest.approx(walled.realized_bits[0], rel=1e-3)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--predictor", "route"], "needs live SUMO"),
        (["--predictor", "road"], "traffic.net_file"),
        (["--set", f"traffic.net_file={GRID / 'grid.poly.xml'}"], "no lane for vehicles"),
    ],
)
def test_a_trace_without_a_map_is_told_what_to_name(words, message):
    assert message in cli("--scenario", saved(steady_traffic()), "--station", "0,0", *words, status=2).stderr


@needs_shared
def test_the_buildings_of_a_real_city():
    path = SHARED / "scenarios" / "brunswick-port" / "roads.sumocfg"
    scenario = prepare(path, {"cell.stations_m": [[8311, 4129]]}, Code()).scenario
    assert 5000 < len(find_buildings(scenario, Traffic(no_batches, 1, 0, 0, None, ()))[0].outlines_m) < 6000
