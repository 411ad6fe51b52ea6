import gzip
import os
import shutil
import tomllib
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from helpers import SHARED, cli, needs_shared, sumo
from towns import MAP, TOWN, map_of, town_map

import cosim
from cosim import InputError
from cosim.importing.driving_side import driving_side
from cosim.importing.osm import MAX_MAP_BYTES, read_osm

STREET = {"highway": "residential"}


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_two_commands_lead_from_a_map_to_results_even_in_a_moved_folder():
    said = cli("import", MAP, "--out", "town", "--sites", TOWN / "sites.csv").stdout
    assert f"python -m cosim --scenario {Path('town', 'scenario.toml')}" in said
    shutil.move("town", "moved")
    cli("--scenario", "moved/scenario.toml", "--set", "duration_s=16", "--out", "run", "--no-report")
    notes = " ".join(cosim.load("run").info["notes"])
    # Of seven outlines one is the courtyard, and the building above the tunnel stays.
    assert "block links: 6 in all; 1 of them state no height" in notes
    assert "280 m of lanes are underground" in notes or "281 m of lanes are underground" in notes
    assert "OpenStreetMap contributors" in Path("moved/scenario.toml").read_text(encoding="utf-8")


def test_the_network_has_the_lights_and_the_roundabout_and_no_footpath():
    town = cosim.import_map(MAP, "town")
    net = ElementTree.parse("town/map.net.xml")
    assert len(net.findall("tlLogic")) == len(net.findall("roundabout")) == 1
    assert not net.findall("edge[@type='highway.footway']")
    assert "OpenStreetMap contributors" in Path("town/map.net.xml").read_text(encoding="utf-8")
    assert "cosim place --scenario" in str(town)


def test_the_same_map_and_seed_give_the_same_files():
    Path("other, folder").mkdir()
    shutil.copy(MAP, "other, folder")
    cosim.import_map(MAP, "a")
    cli("import", "other, folder/town.osm", "--out", "b")
    assert contents("a") == contents("b")

    Path("town.osm.gz").write_bytes(gzip.compress(MAP.read_bytes()))
    cosim.import_map("town.osm.gz", "c", seed=2)
    assert contents("c")["map.net.xml"] == contents("a")["map.net.xml"]
    assert contents("c")["traffic.rou.xml"] != contents("a")["traffic.rou.xml"]


def traffic_of(town):
    """The vehicles on the road in each second of the scenario, and SUMO's last summary."""
    scenario = tomllib.loads(town.scenario.read_text(encoding="utf-8"))
    end_s = scenario["start_s"] + scenario["duration_s"]
    sumo("sumo", "-c", town.config, "--end", end_s, "--summary-output", "summary.xml")
    steps = ElementTree.parse("summary.xml").findall("step")
    running = np.array([int(step.get("running")) for step in steps[scenario["start_s"] :]])
    return running, {name: float(value) for name, value in steps[-1].items()}


def test_the_amount_of_traffic_is_the_one_asked_for():
    _, last = traffic_of(cosim.import_map(MAP, "town", vehicles_per_hour=720))
    assert last["inserted"] == pytest.approx(last["time"] / 5, abs=3)


@needs_shared
@pytest.mark.slow
@pytest.mark.parametrize("name", ["wildau.osm.xml.gz", "dortmund.osm.gz"])
def test_the_default_traffic_of_a_real_map_is_steady(name):
    running, last = traffic_of(cosim.import_map(SHARED / "maps" / name, "town"))
    assert last["teleports"] < 0.02 * last["inserted"]
    assert running[:100].mean() == pytest.approx(running[-300:].mean(), rel=0.1)


def test_an_existing_folder_is_treated_as_a_run_treats_it():
    cosim.import_map(MAP, "town", sites=TOWN / "sites.csv")
    with pytest.raises(InputError, match="--overwrite"):
        cosim.import_map(MAP, "town")
    Path("town/mine.txt").write_text("mine")
    cosim.import_map(MAP, "town", overwrite=True)
    assert "mine.txt" in contents("town") and "sites.csv" not in contents("town")

    with Path("town/scenario.toml").open("a") as scenario:
        scenario.write("# My own edit\n")
    before = contents("town")
    with pytest.raises(InputError, match="has changed since cosim wrote it"):
        cosim.import_map(MAP, "town", overwrite=True, seed=2)
    assert contents("town") == before


def test_bad_input_costs_no_earlier_import():
    cosim.import_map(MAP, "town")
    before = contents("town")
    Path("far.csv").write_text("lon,lat\n54.5,7.0\n")
    with pytest.raises(InputError, match="swapped"):
        cosim.import_map(MAP, "town", sites="far.csv", overwrite=True)
    assert contents("town") == before


def written(name, content):
    Path(name).write_bytes(content)
    return name


def huge(name, start, size):
    os.truncate(written(name, start), size)
    return name


BAD_MAPS = {
    "no road for cars": lambda: map_of([([(0, 0), (500, 0)], {"highway": "footway"})]),
    "it has no road for cars": lambda: map_of([([(0, 0), (500, 0)], STREET | {"motor_vehicle": "no", "access": "no"})]),
    "cut short": lambda: written("cut.osm", MAP.read_bytes()[:-900]),
    "damaged or cut short": lambda: written("cut.osm.gz", gzip.compress(MAP.read_bytes())[:-200]),
    "osmium cat": lambda: written("town.osm.pbf", b"\0\0\0\x0d\n\tOSMHeader"),
    "no XML": lambda: written("empty.osm", b""),
    "root <html>": lambda: written("page.osm", b"<html><body>Too many nodes</body></html>"),
    "whole map": lambda: written("part.osm", MAP.read_bytes().replace(b"</osm>", b"<remark>timeout</remark></osm>")),
    "over the limit of 2 GB": lambda: huge("big.osm", MAP.read_bytes(), MAX_MAP_BYTES + 1),
    "the limit is 500 km": lambda: map_of([([(0, 0), (0, 600_000)], STREET)]),
    "no such file": lambda: "missing.osm",
}


@pytest.mark.parametrize("message", BAD_MAPS)
def test_a_bad_map_is_refused_and_leaves_no_folder(message):
    with pytest.raises(InputError, match=message):
        cosim.import_map(BAD_MAPS[message](), "town")
    assert not Path("town").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"vehicles_per_hour": -1}, "from 0 to"),
        ({"vehicles_per_hour": 0}, "leaves the roads empty"),
        ({"vehicles_per_hour": 100, "counts": TOWN / "counts.csv"}, "Give one of them"),
        ({"lines": {"a<b": TOWN / "shuttle.geojson"}}, "cannot be the name"),
        ({"line_every_s": float("nan")}, "--line-every-s"),
        ({"driving_side": "middle"}, "left or right"),
    ],
)
def test_bad_options_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        cosim.import_map(MAP, "town", **arguments)


def test_a_map_as_a_scenario_shows_the_command():
    assert "cosim import" in cli("--scenario", MAP, status=2).stderr


def test_a_single_one_way_road_is_a_map():
    town = cosim.import_map(map_of([([(0, 0), (900, 0)], {"highway": "motorway"})]), "road")
    running, _ = traffic_of(town)
    assert running.mean() > 1


def test_traffic_keeps_left_on_a_mirrored_map():
    mirrored = town_map.Map(is_mirrored=True)
    town_map.add_roads(mirrored)
    mirrored.write("left.osm")
    _, last = traffic_of(cosim.import_map("left.osm", "left"))
    assert ElementTree.parse("left/map.net.xml").getroot().get("lefthand") == "true"
    assert last["teleports"] == 0


@pytest.mark.parametrize(("eastbound_y_m", "side"), [(-10, "right"), (10, "left")])
def test_a_divided_road_shows_the_side(eastbound_y_m, side):
    eastbound = [(x_m, eastbound_y_m) for x_m in (0, 400, 900)]
    westbound = [(x_m, -eastbound_y_m) for x_m in (900, 500, 0)]
    path = map_of([(way, {"highway": "motorway"}) for way in (eastbound, westbound)])
    assert driving_side(read_osm(Path(path))).side == side


LEFT = {
    "London": (-0.13, 51.5), "Dover": (1.31, 51.13), "Galway": (-9.05, 53.27), "Tokyo": (139.7, 35.7),
    "Fukuoka": (130.4, 33.6), "Delhi": (77.2, 28.6), "Karachi": (67.0, 24.9), "Bangkok": (100.5, 13.75),
    "Singapore": (103.8, 1.35), "Jakarta": (106.8, -6.2), "Perth": (115.9, -32.0), "Auckland": (174.8, -36.8),
    "Nairobi": (36.8, -1.3), "Cape Town": (18.4, -33.9), "Kowloon": (114.17, 22.32), "Kingston": (-76.8, 18.0),
}  # fmt: skip
RIGHT = {
    "Calais": (1.86, 50.95), "Cherbourg": (-1.62, 49.63), "Busan": (129.07, 35.18), "Taipei": (121.5, 25.0),
    "Shenzhen": (114.06, 22.56), "Yangon": (96.2, 16.8), "Vientiane": (102.6, 17.97), "Saigon": (106.7, 10.8),
    "Manila": (121.0, 14.6), "Kigali": (30.06, -1.95), "Kabul": (69.2, 34.5), "Miami": (-80.2, 25.8),
    "Lhasa": (91.1, 29.65), "Luanda": (13.2, -8.8), "Vladivostok": (131.9, 43.1), "Cayenne": (-52.3, 4.9),
}  # fmt: skip


@pytest.mark.parametrize("city", LEFT | RIGHT)
def test_a_map_with_no_other_sign_goes_by_its_country(city):
    path = map_of([([(0, 0), (300, 0)], STREET)], origin=(LEFT | RIGHT)[city])
    assert driving_side(read_osm(Path(path))).side == ("left" if city in LEFT else "right")


def test_the_tag_for_the_side_goes_before_the_country():
    path = map_of([([(0, 0), (300, 0)], STREET | {"driving_side": "left"})])
    assert driving_side(read_osm(Path(path))).side == "left"


def test_the_bundled_map_is_what_its_tool_writes():
    town = town_map.Map()
    town_map.add_roads(town)
    town_map.add_buildings(town)
    town.write("town.osm")
    assert Path("town.osm").read_text() == MAP.read_text()
