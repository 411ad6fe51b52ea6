"""Maps as netconvert and polyconvert write them: false buildings, courtyards, tunnels and projections."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
from helpers import ROOT, SHARED, needs_shared, saved, sumo
from numpy.testing import assert_allclose

import cosim
from cosim.plugins.code import Code
from cosim.scenario.job import prepare
from cosim.sumo_install import sumo_home
from cosim.traffic.maps.frame import location_of
from cosim.traffic.maps.polygons import find_buildings
from cosim.traffic.maps.tunnels import find_tunnels
from cosim.traffic.source import Traffic, no_batches
from cosim.traffic.sources import open_traffic
from scheduler import Transmissions, network_wide

CASES = ROOT / "tests" / "cases"
ON_THE_ROAD = {"cell.stations_m": [[200, 400]], "start_s": 14, "duration_s": 16}
JUNCTION_B = [13.415, 52.503]


def run(scenario, keys):
    return cosim.run(scenario, overrides=keys, schedulers=["noncoop"], report=False)


def bits(result):
    return result.summary.realized_bits[0]


def notes_of(result):
    return " ".join(result.info["notes"])


def run_case(folder, polygons, **keys):
    file = polygons and str(CASES / folder / polygons)
    return run(
        CASES / folder / "cars.csv", {"cell.stations_m": [[0, 200]], "duration_s": 16, "buildings.file": file} | keys
    )


@pytest.mark.parametrize(
    ("folder", "note"),
    [
        ("height-attribute", "block links: 1 in all. "),
        ("not-a-building", "no building were left out: 1 in all, and the first is 'yard'"),
        ("underground-building", "the first is 'metro'"),
        ("open-outline", "open lines were left out: 2 in all"),
    ],
)
def test_a_file_gives_the_rate_of_its_true_buildings(folder, note):
    result = run_case(folder, "houses.poly.xml")
    assert bits(result) == pytest.approx(bits(run_case(folder, "right.poly.xml")), rel=1e-9)
    assert note in notes_of(result)


def test_a_courtyard_is_a_hole():
    keys = {"cell.stations_m": [[0, 100]], "cell.height_m": 9, "radio.v2i.building_loss": "walls"}
    result = run_case("courtyard", "houses.poly.xml", **keys)
    assert bits(result) == pytest.approx(bits(run_case("courtyard", "right.poly.xml", **keys)), rel=1e-6)
    assert "inside a building" not in str(result.info["warnings"])


def test_a_collapsed_outline_is_left_out():
    result = run_case("collapsed-outline", "houses.poly.xml")
    assert bits(result) == bits(run_case("collapsed-outline", ""))
    assert "no outline were left out" in notes_of(result)


def test_polygons_with_another_origin_are_shifted():
    folder = CASES / "other-origin"
    result = run(folder / "road.sumocfg", ON_THE_ROAD)
    right = run(folder / "road.sumocfg", ON_THE_ROAD | {"buildings.file": str(folder / "right.poly.xml")})
    assert bits(result) == pytest.approx(bits(right), rel=1e-9)
    assert "shifted by 500 m" in notes_of(result)


def network(nodes, edges, *options):
    """Nodes are `name: (x, y, z)`, and edges `(from, to, further attributes, content)`. The name is from + to."""
    rows = [f'<node id="{name}" x="{x}" y="{y}" z="{z}"/>' for name, (x, y, z) in nodes.items()]
    Path("n.nod.xml").write_text(f"<nodes>{''.join(rows)}</nodes>")
    rows = []
    for start, end, attributes, content in ((*edge, "", "")[:4] for edge in edges):
        rows.append(f'<edge id="{start}{end}" from="{start}" to="{end}" {attributes}>{content}</edge>')
    Path("n.edg.xml").write_text(f"<edges>{''.join(rows)}</edges>")
    sumo("netconvert", "-n", "n.nod.xml", "-e", "n.edg.xml", "-o", "n.net.xml", *options)
    return Path("n.net.xml")


def on_network(net_file):
    return Traffic(no_batches, 1, 0, 0, None, (), net_file=net_file)


def street(attributes="", content=""):
    """One lane along y = 0."""
    edges = [("a", "b", f'spreadType="center" {attributes}', content)]
    return on_network(network({"a": (-500, 0, 0), "b": (500, 0, 0)}, edges, "--offset.disable-normalization"))


def poly(shape, attributes='type="building"', **tags):
    corners = " ".join(f"{x},{y}" for x, y in shape.exterior.coords)
    params = "".join(f'<param key="{key}" value="{value}"/>' for key, value in tags.items())
    return f'<poly id="p" {attributes} shape="{corners}">{params}</poly>'


def buildings_of(polygons, traffic=None):
    """Each building as a shape with its holes, and its height."""
    if not isinstance(polygons, Path):
        Path("map.xml").write_text(f"<additional>{polygons}</additional>")
        polygons = Path("map.xml")
    scenario = prepare("highway_2way", {"buildings.file": str(polygons)}, Code()).scenario
    buildings, _ = find_buildings(scenario, traffic or on_network(None))
    if buildings is None:
        return []
    shapes = map(shapely.Polygon, buildings.outlines_m, buildings.holes_m)
    return list(zip(shapes, buildings.height_m, strict=True))


HOUSE = shapely.box(0, 20, 40, 60)


@pytest.mark.parametrize(
    ("attributes", "tags", "heights_m"),
    [
        ('type="building.ruins"', {}, []),
        ('type="building.demolished"', {}, []),
        ('type="building"', {"building": "roof"}, []),
        ('type="building"', {"ruins": "yes"}, []),
        ('type="building"', {"parking": "underground"}, []),
        ('type="building"', {"layer": "-2"}, []),
        ('type="building"', {"layer": "-1", "building:levels": "2"}, [6]),
        ('type="building" layer="-1" fill="0"', {}, [15]),
        ('type="building" height="0.00"', {}, [15]),
        ('type="building" height="30"', {"building:levels": "2"}, [30]),
        ('type="building" height="100"', {"height": "100 ft"}, [30.48]),
    ],
)
def test_what_types_and_tags_say(attributes, tags, heights_m):
    assert [height_m for _, height_m in buildings_of(poly(HOUSE, attributes, **tags))] == pytest.approx(heights_m)


@pytest.mark.parametrize(
    ("inner", "areas_m2"),
    [
        (poly(shapely.box(10, 30, 30, 50)), [1200]),
        (poly(shapely.box(10, 30, 30, 50)) + poly(shapely.box(15, 35, 20, 40)), [1200, 25]),  # A shed in the yard.
        (poly(shapely.box(10, 30, 30, 50)) + poly(shapely.box(20, 30, 35, 50)), [1100]),
        (poly(shapely.box(10, 30, 30, 50), height=80), [1600, 400]),  # A tower.
        (poly(shapely.box(10, 30, 30, 50), height=4), [1200, 400]),  # A yard that is built over.
        (poly(shapely.box(0, 30, 20, 50)), [1600, 400]),  # A wing, which shares a wall.
    ],
)
def test_polygons_inside_a_building(inner, areas_m2):
    assert [shape.area for shape, _ in buildings_of(poly(HOUSE, height=20) + inner)] == areas_m2


ACROSS_THE_ROAD = {
    "roof": (shapely.box(0, -8, 30, 12), False),
    "gate": (shapely.box(0, -10, 6, 10), False),
    "station along one side": (shapely.box(-100, -4, 100, 60), False),
    "clipped corner": (shapely.Polygon([(0, -5), (30, 25), (0, 55), (-30, 25)]), True),
    "grazed wall": (shapely.box(-100, -1, 100, 20), True),
}


def drives(noise_m=0.0):
    """A trace along y = 0."""
    draw = np.random.default_rng(5)
    time_s, car = np.mgrid[0:60, 0:20].reshape(2, -1)
    xy_m = np.column_stack([13.0 * time_s - 400 + 1.7 * car, 0 * time_s]) + draw.normal(0, noise_m, (len(car), 2))
    trace = saved(pd.DataFrame({"time": time_s, "id": car, "x": xy_m[:, 0], "y": xy_m[:, 1]}))
    with open_traffic(prepare(trace, {"cell.stations_m": [[0, 90]]}, Code()).scenario) as traffic:
        return traffic


@pytest.mark.parametrize("traffic", [street, drives])
@pytest.mark.parametrize("name", ACROSS_THE_ROAD)
def test_an_outline_that_the_traffic_drives_through_is_no_obstacle(name, traffic):
    shape, is_kept = ACROSS_THE_ROAD[name]
    assert bool(buildings_of(poly(shape), traffic())) == is_kept


def test_errors_of_gps_remove_no_house_beside_the_road():
    houses = "".join(poly(shapely.box(x, 5, x + 12, 17)) for x in range(-300, 300, 15))
    assert len(buildings_of(houses, drives(noise_m=3))) == 40


TUNNEL = '<param key="tunnel" value="yes"/>'


@pytest.mark.parametrize(("attributes", "content"), [("", TUNNEL), ('allow="bicycle"', ""), ('allow="subway"', "")])
def test_a_building_stays_above_a_tunnel_or_a_path(attributes, content):
    assert len(buildings_of(poly(ACROSS_THE_ROAD["roof"][0]), street(attributes, content))) == 1


def test_a_house_above_an_untagged_station_stays():
    found = buildings_of(poly(shapely.box(-100, -70, 100, 70)) + poly(HOUSE), street())
    assert [shape.area for shape, _ in found] == [HOUSE.area]


def tunnels_of(net_file):
    return find_tunnels(prepare("highway_2way", {}, Code()).scenario, on_network(net_file))


def road(heights_m, *edges):
    """A lane along y = 0, with a junction every 100 m from x = 0."""
    nodes = {f"n{at}": (100 * at, 0, z_m) for at, z_m in enumerate(heights_m)}
    contents = dict(edges)
    lanes = [(f"n{at}", f"n{at + 1}", 'spreadType="center"', contents.get(at, "")) for at in range(len(nodes) - 1)]
    return network(nodes, lanes, "--offset.disable-normalization")


@pytest.mark.parametrize(
    ("heights_m", "tags", "from_to_m"),
    [
        ([0, 0, -7, -7, 0, 0], [], (150, 350)),
        ([0] * 5, [(1, TUNNEL), (2, TUNNEL)], (100, 300)),
        ([0] * 4, [(1, f'<lane index="0">{TUNNEL}</lane>')], (100, 200)),
        ([410, 420, 430, 425], [(1, '<param key="location" value="underground"/>')], (100, 200)),
        ([2] * 6 + [-18] + [2] * 6, [], (550, 650)),  # Under a harbour.
    ],
)
def test_a_tunnel_is_found_by_its_z_or_its_tag(heights_m, tags, from_to_m):
    tunnels, notes = tunnels_of(road(heights_m, *tags))
    x_m = np.arange(2.5, 100 * (len(heights_m) - 1), 5)
    expected = (x_m > from_to_m[0]) & (x_m < from_to_m[1])
    assert (tunnels.is_underground(np.column_stack([x_m, 0 * x_m])) == expected).all()
    assert float(re.search(r"([\d.]+)% of the road", notes[-1])[1]) == pytest.approx(100 * expected.mean(), abs=1)
    assert "radio.tunnel_coverage" in notes[-1]


@pytest.mark.parametrize("heights_m", [[-5, -5, -5], [1, -2, -6, -4], [-40, -25, -31, -60], [20, 5, -15, -30]])
def test_low_land_is_no_tunnel(heights_m):
    tunnels, notes = tunnels_of(road(heights_m))
    assert tunnels is None and "elevation of the land" in notes[0]


def test_a_flat_town_that_is_offset_is_no_tunnel():
    sumo("netgenerate", "--grid", "--grid.number", 3, "--offset.z", -20, "-o", "town.net.xml")
    assert tunnels_of(Path("town.net.xml"))[0] is None


def test_a_passage_through_a_house_is_no_tunnel():
    assert tunnels_of(road([0, 0], (0, TUNNEL.replace("yes", "building_passage")))) == (None, [])


def test_a_tunnel_has_no_signal_unless_it_has_coverage():
    tunnel = run(CASES / "tunnel" / "road.sumocfg", ON_THE_ROAD)
    covered = run(CASES / "tunnel" / "road.sumocfg", ON_THE_ROAD | {"radio.tunnel_coverage": True})
    surface = run(CASES / "tunnel" / "surface" / "road.sumocfg", ON_THE_ROAD)
    assert bits(tunnel) < 1 and "600 m of lanes are underground, which is 100% of the road" in notes_of(tunnel)
    assert bits(covered) == pytest.approx(bits(surface), rel=1e-9)
    assert bits(surface) > 1e8 and "underground" not in notes_of(surface)


@pytest.mark.parametrize("has_coverage", [False, True])
def test_links_in_and_out_of_a_tunnel(has_coverage):
    starts_m = {"before": 20, "behind": 320, "inside": 130, "inside too": 190}
    rows = [(time_s, name, x_m + 8 * time_s, 0) for name, x_m in starts_m.items() for time_s in range(11)]
    trace = saved(pd.DataFrame(rows, columns=["time", "id", "x", "y"]))
    seen = {}

    @network_wide
    def look(network):
        before, behind, inside, inside_too = (list(network.ids).index(name) for name in starts_m)
        seen["v2i"] = network.v2i_bps([0, 0], [before, inside], [0.0])[:, 0] > 1
        seen["v2v"] = network.v2v_snr_db([before, before, inside], [behind, inside, inside_too], [0.0])[:, 0] > -50
        return Transmissions()

    keys = {
        "cell.stations_m": [[200, 50]],
        "traffic.net_file": str(road([0] * 5, (1, TUNNEL), (2, TUNNEL))),
        "radio.tunnel_coverage": has_coverage,
    }
    cosim.run(trace, overrides=keys, schedulers=[look], report=False)
    assert seen["v2i"].tolist() == [True, has_coverage]
    assert seen["v2v"].tolist() == [True, False, True]


def junction_b_m(net_file):
    found = re.search(r'<junction id="b".*? x="(.*?)" y="(.*?)"', net_file.read_text())
    return [float(found[1]), float(found[2])]


@pytest.mark.parametrize("name", ["simple", "epsg", "dhdn", "dhdn-shifted"])
def test_a_station_in_degrees_lands_on_its_junction(name):
    net_file = CASES / "projections" / f"{name}.net.xml"
    files = f'<net-file value="{net_file}"/><route-files value="{net_file.with_name("cars.rou.xml")}"/>'
    Path("run.sumocfg").write_text(f"<configuration>{files}</configuration>")
    with open_traffic(prepare("run.sumocfg", {"cell.stations_lonlat": [JUNCTION_B]}, Code()).scenario) as traffic:
        assert_allclose(traffic.stations_m, [junction_b_m(net_file)], atol=1)
    assert_allclose(location_of(net_file).to_lonlat(np.array([junction_b_m(net_file)])), [JUNCTION_B], atol=2e-5)


def projected(*options):
    """Its boundary is so large that a datum's shift does not take the map out of it."""
    nodes = {"a": (13.3, 52.5, 0), "b": (*JUNCTION_B, 0), "c": (13.6, 52.6, 0), "d": (13.45, 52.4, 0)}
    nodes["e"] = (13.45, 52.7, 0)
    return network(nodes, [("a", "b"), ("b", "c"), ("d", "b"), ("c", "e")], *options)


@pytest.mark.parametrize("options", [("--proj", "EPSG:31468"), ("--proj", "EPSG:3035"), ("--proj.dhdn",)])
def test_other_systems_as_netconvert_reads_them(options):
    net_file = projected(*options)
    assert_allclose(location_of(net_file).to_metres(np.array([JUNCTION_B])), [junction_b_m(net_file)], atol=2)


def test_a_large_map_without_its_datums_shift():
    bessel = "+proj=tmerc +lon_0=12 +x_0=4500000 +ellps=bessel"
    net_file = projected("--proj", bessel)
    net_file.write_text(net_file.read_text().replace(bessel, f"{bessel} +datum=potsdam"))
    assert_allclose(location_of(net_file).to_metres(np.array([JUNCTION_B])), [junction_b_m(net_file)], atol=2)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("25833", "25832", "does not fit its own boundaries"),
        ("-391390.73", "-391590.73", "puts convBoundary 200 m from"),
        ("EPSG:25833", "+proj=nonsense", "is unknown"),
    ],
)
def test_a_projection_that_does_not_fit_is_refused(old, new, message):
    Path("n.net.xml").write_text((CASES / "projections" / "epsg.net.xml").read_text().replace(old, new))
    with pytest.raises(cosim.InputError, match=message):
        location_of(Path("n.net.xml")).to_metres(np.array([JUNCTION_B]))


@needs_shared
@pytest.mark.slow
def test_a_real_town_gives_the_same_buildings_however_it_was_converted():
    osm = ("--osm-files", SHARED / "maps" / "wildau.osm.xml.gz")
    types = ("--type-file", sumo_home() / "data" / "typemap" / "osmPolyconvert.typ.xml")
    sumo("netconvert", *osm, "-o", "town.net.xml")
    traffic = on_network(Path("town.net.xml"))
    towns = []
    for options in (("-n", "town.net.xml"), ("--proj.utm",)):
        sumo("polyconvert", *osm, *types, *options, "-o", "town.poly.xml")
        towns.append(buildings_of(Path("town.poly.xml"), traffic))
    fitted, shifted = (np.array([shape.centroid.coords[0] for shape, _ in town]) for town in towns)
    assert_allclose(shifted, fitted, atol=0.02)
    assert 2700 < len(fitted) < 2735
    assert any(shape.interiors for shape, _ in towns[0]) and any(height_m == 6 for _, height_m in towns[0])
