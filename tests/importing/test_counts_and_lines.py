import json
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import shapely
from helpers import cli, sumo
from towns import MAP, TOWN, driven_m, lonlat, table_of, town_map

import cosim
from cosim import InputError
from cosim.importing.counts import place_counts, read_count_table
from cosim.importing.lines import read_line
from cosim.importing.matching import match_line
from cosim.importing.streets import Streets

HEADER = "lon,lat,direction,vehicles_per_hour"


@pytest.fixture(scope="module")
def streets(tmp_path_factory):
    town = cosim.import_map(MAP, tmp_path_factory.mktemp("import") / "town")
    return Streets(town.folder / "map.net.xml")


def counts_of(streets, rows, header=HEADER):
    return place_counts(read_count_table(Path(table_of(header, rows, "counts.csv"))), streets)


@pytest.mark.slow
def test_sumo_meets_the_counts_with_another_seed():
    rows = [((-450, 0), "E", 400), ((-450, 0), "W", 100), ((0, 450), "", 300), ((-300, 150), "north", 0)]
    said = cli("import", MAP, "--out", "town", "--counts", table_of(HEADER, rows, "counts.csv")).stdout
    assert "4 of 4 counts" in said
    sumo("sumo", "-c", "town/map.sumocfg", "--seed", 9, "--end", 3600, "--fcd-output", "f.xml", "--fcd-output.geo")
    # Count in the vehicles' own tracks, which owe nothing to the matching of places to streets.
    west_of = lonlat(-400, 0)[0]
    north_of = lonlat(0, 400)[1]
    passed = {"E": set(), "W": set(), "north": set()}
    for seen in ElementTree.parse("f.xml").iter("vehicle"):
        if float(seen.get("x")) < west_of:
            passed["E" if float(seen.get("angle")) < 180 else "W"].add(seen.get("id"))
        elif float(seen.get("y")) > north_of:
            passed["north"].add((seen.get("id"), 90 < float(seen.get("angle")) < 270))
    for model, count in zip(map(len, passed.values()), (400, 100, 300), strict=True):
        assert np.sqrt(2 * (model - count) ** 2 / (model + count)) < 5


@pytest.mark.parametrize("direction", ["E", "east", "Eastbound", "EB", "90", "90°", "ENE", "-270"])
def test_a_direction_is_where_the_traffic_goes(streets, direction):
    (count,) = counts_of(streets, [((450, 10), direction, 100)])
    (street,) = count.streets
    assert streets.end_m[street, 0] > streets.start_m[street, 0] + 200


def test_a_count_with_no_direction_is_of_all_the_directions_that_its_road_has(streets):
    two_way, one_way = counts_of(streets, [((450, 0), 100), ((150, 300), 100)], "Longitude,Latitude,Count (veh/h)")
    assert (len(two_way.streets), len(one_way.streets)) == (2, 1)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (((450, 200), "", 100), r"line 3: this count is 1\d\d m from any road"),
        (((150, 300), "E", 100), "line 3: no road within 50 m of it runs in its direction"),
        (((450, 0), "inbound", 100), "'inbound' is no direction"),
        (((450, 0), "", -5), "missing or negative"),
        (((450, 0), "", ""), "missing or negative"),
        (((450, 0), "", 14000), "a day's count"),
    ],
)
def test_a_bad_count_is_refused_by_its_line(streets, row, message):
    with pytest.raises(InputError, match=message):
        counts_of(streets, [((-450, 0), "", 100), row])


def test_counts_that_may_be_of_a_day_are_refused(streets):
    with pytest.raises(InputError, match="may not be for an hour"):
        counts_of(streets, [((450, 0), 900)], "lon,lat,count (per day)")


def noisy(points_m):
    track_m = shapely.get_coordinates(shapely.segmentize(shapely.LineString(points_m), 10))
    return (track_m + np.random.default_rng(1).normal(0, 4, track_m.shape)).tolist()


COURSES = {
    "from the middle of a street": town_map.SHUTTLE_M,
    "a GPS track": noisy([(-550, 0), (550, 0)]),
    "a loop": [(0, 200), (0, 300), (-300, 300), (-300, 0), (0, 0), (0, 200)],
    "there and back": [(100, 0), (600, 0), (100, 0)],
    "from beyond the map": [(-900, 0), (-100, 0)],
}


@pytest.mark.parametrize("name", COURSES)
def test_a_vehicle_follows_its_whole_line(name):
    path = table_of("lon,lat", [(point_m,) for point_m in COURSES[name]], "line.csv")
    cosim.import_map(MAP, "town", lines={"bus": path}, vehicles_per_hour=0)
    driven = shapely.LineString(driven_m("town", "bus.0"))
    line = shapely.clip_by_rect(shapely.LineString(COURSES[name]), -600, -600, 601, 600)
    assert shapely.hausdorff_distance(driven, line, densify=0.1) < 30
    if name == "there and back":
        assert driven.length == pytest.approx(1000, abs=60)


def test_a_line_runs_as_often_as_asked():
    cli("import", MAP, "--out", "town", "--line", f"shuttle={TOWN / 'shuttle.geojson'}", "--line-every-s", 50)
    sumo("sumo", "-c", "town/map.sumocfg", "--end", 500, "--tripinfo-output", "trips.xml")
    shuttles = ElementTree.parse("trips.xml").findall("tripinfo[@vType='shuttle']")
    assert [float(trip.get("depart")) for trip in shuttles[:3]] == pytest.approx([0, 50, 100], abs=5)


def matched(streets, points_m):
    return match_line(Path("line.csv"), np.array([lonlat(*point_m) for point_m in points_m]), streets)


def test_stops_are_joined_by_the_roads(streets):
    match = matched(streets, [(-500, 0), (0, 500), (300, 100)])
    assert match.length_m > 1500
    assert match.away_m > 0


@pytest.mark.parametrize(
    "points_m",
    [
        [(30, 300), (270, 300)],
        [(0, 600), (0, 300), (300, 300), (300, -200)],
        [(2000, 2000), (3000, 2000)],
    ],
)
def test_a_line_against_a_one_way_street_or_off_the_map_is_refused(streets, points_m):
    with pytest.raises(InputError, match="cannot be driven"):
        matched(streets, points_m)


def test_a_line_is_the_same_in_any_form():
    points = [list(lonlat(*point_m)) for point_m in town_map.SHUTTLE_M]
    pieces = {"type": "MultiLineString", "coordinates": [points[2:], points[:3]]}
    stops = [{"type": "Feature", "geometry": {"type": "Point", "coordinates": point}} for point in points]
    corners = " ".join(f"{longitude},{latitude},0" for longitude, latitude in points)
    numbered = [f"{latitude};{longitude};{order}" for order, (longitude, latitude) in enumerate(points)]
    forms = {
        "bare.geojson": json.dumps({"type": "LineString", "coordinates": points}),
        "pieces.json": json.dumps(pieces),
        "stops.geojson": json.dumps({"type": "FeatureCollection", "features": stops}),
        "path.kml": f"<kml><Placemark><LineString><coordinates>{corners}</coordinates></LineString></Placemark></kml>",
        "numbered.csv": "\n".join(["Lat;Lon;Order", *reversed(numbered)]).replace(".", ","),
    }
    for name, text in forms.items():
        Path(name).write_text(text)
        np.testing.assert_allclose(read_line(Path(name)), points, rtol=1e-12, err_msg=name)
