"""The replay's map and its chosen vehicle, on a desktop and on a phone."""

import io
import json
import re

import numpy as np
import pandas as pd
import pytest
from helpers import replay, saved, steady_traffic
from pages import BROKEN_WORDS, page_only
from PIL import Image
from playwright.sync_api import expect

import cosim
from scheduler import Transmissions, V2IRows, V2VRows, network_wide

NAMES = ("truck_with_a_long_name", "bus.1", "bus.2", "car1", "car2", "car3")
PHONE = {"width": 390, "height": 760, "has_touch": True, "is_mobile": True}


@network_wide
def from_the_east(network):
    """Only the last station is used. It serves car1, and in every other period car2 relays for the truck and buses."""
    car1, car2, *owners = (network.ids.index(name) for name in ("car1", "car2", *NAMES[:3]))
    station = len(network.stations_m) - 1
    if network.time_s // 4 % 2 == 0:
        return Transmissions(v2i=V2IRows(station=station, receiver=car1, owner=car1, share=1))
    return Transmissions(
        v2i=V2IRows(station=station, receiver=[car1, car2, car2, car2], owner=[car1, *owners], share=0.25),
        v2v=V2VRows(relay=car2, owner=owners, share=0.25, offset=[0, 0.25, 0.5]),
    )


def stored_run(folder, **keys):
    """A road that runs to the north-east, past a loud station and a quiet one."""
    traffic = steady_traffic(NAMES)
    traffic["heading"] -= np.degrees(np.arctan2(0.6, 0.8))
    traffic = traffic.assign(x=0.8 * traffic.x - 0.6 * traffic.y, y=0.6 * traffic.x + 0.8 * traffic.y)
    (folder / "masts.csv").write_text("id,x,y,power_dbm\nloud,-220,-210,49\nquiet,260,150,29\n")
    keys |= {"cell__sites": str(folder / "masts.csv"), "cell__stations_m": None, "period_s": 4, "demand__rate_mbps": 1}
    return replay(saved(traffic, folder / "trace.csv"), ["noncoop", from_the_east], out=folder / "out", **keys)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    run = stored_run(tmp_path_factory.mktemp("use"))
    road = json.loads((run.folder / "road.json").read_text())
    road["buildings_m"] = [[[0, 20], [80, 80], [40, 80]]]
    road["tunnels_m"] = [[[0, 0], [80, 60]]]
    road["measured_m"] = [[-80, -60], [-160, -120]]
    (run.folder / "road.json").write_text(json.dumps(road))
    page_only(run.folder)
    return run


@pytest.fixture
def page(opened, run):
    with opened(run.folder) as page:
        page.select_option("#scheduler", "from_the_east")
        yield page


def middle(locator):
    box = locator.bounding_box()
    return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])


def box_on_map(page, selector):
    """Left and right, in metres along the road from the first station."""
    box = page.locator(selector).evaluate("(shape) => [shape.getBBox().x, shape.getBBox().width]")
    return np.cumsum(box) / 10


def test_a_chosen_vehicles_lines_give_its_place_its_sender_its_sinr_and_its_handovers(page, run):
    row = run.vehicles.query("scheduler == 'from_the_east' and vehicle == 'car1' and period == 2").iloc[0]
    assert row.station == 0
    page.fill("#scrub", "8")
    page.fill("#find", "car1")
    lines = page.locator("#vehicle")
    expect(lines).to_contain_text("car1 is served directly by station quiet.")
    expect(lines).not_to_contain_text("in the cell of")
    expect(lines).to_contain_text(f"SINR {row.sinr_db:.1f} dB from station loud")
    place_m = re.search(r"x = (\S+)\sm, y = (\S+)\sm", lines.inner_text()).groups()
    assert [float(value) for value in place_m] == pytest.approx([row.x_m, row.y_m], abs=0.7)

    rows = run.vehicles.query("scheduler == 'noncoop'")
    rows = rows[rows.vehicle == rows.vehicle[rows.handovers > 0].iloc[0]]
    page.select_option("#scheduler", "noncoop")
    page.fill("#find", rows.vehicle.iloc[0])
    for period, (handovers, so_far) in enumerate(zip(rows.handovers, rows.handovers.cumsum(), strict=True)):
        page.fill("#scrub", str(4 * period))
        expect(lines).to_contain_text(f"Handovers: {handovers} in this period, {so_far} so far.")


def test_roads_take_the_colour_of_the_station_that_serves_them_and_of_their_sinr(page, run):
    rows = run.vehicles.assign(along_m=0.8 * (run.vehicles.x_m + 220) + 0.6 * (run.vehicles.y_m + 210))
    halfway_m = 300
    assert rows.query("station == 0").along_m.max() > halfway_m + 100
    page.select_option("#layer", "stations")
    expect(page.locator("#by-sinr")).to_be_hidden()
    for station, own in rows.groupby("station"):
        pieces = page.locator(f"#by-station [data-station='{station}']")
        ends_m = np.ravel(
            [box_on_map(page, f"#by-station [data-station='{station}'] >> nth={at}") for at in range(pieces.count())]
        )
        assert [ends_m.min(), ends_m.max()] == pytest.approx([own.along_m.min(), own.along_m.max()], abs=70)
        assert pieces.first.get_attribute("stroke") == page.locator("#road .mast").nth(station).get_attribute("fill")

    page.select_option("#layer", "sinr")
    expect(page.locator("#sinr-key")).to_have_text("-5 0 5 10 15 20")
    expect(page.locator("#by-station")).to_be_hidden()
    colours = page.locator("#sinr-key i").evaluate_all("(keys) => keys.map((key) => key.style.backgroundColor)")
    drawn = page.locator("#by-sinr path").evaluate_all("(all) => all.map((one) => getComputedStyle(one).stroke)")
    levels = np.digitize(rows.sinr_db, [-5, 0, 5, 10, 15, 20])
    assert {colours[levels.min()], colours[levels.max()]} <= set(drawn) <= {colours[level] for level in levels}


def test_buildings_tunnels_and_measurements_are_drawn_where_they_lie(page):
    assert box_on_map(page, "#tunnels") == pytest.approx([302, 402], abs=1)
    assert box_on_map(page, "#measured") == pytest.approx([102, 202], abs=1)
    expect(page.locator("#ground-key")).to_contain_text(re.compile("building.*tunnel.*measured here", re.DOTALL))
    on_map = page.locator("#buildings").evaluate("(group) => getComputedStyle(group).fill")
    expect(page.locator(".key .building")).to_have_css("background-color", on_map)


def test_a_run_on_measurements_in_degrees_has_a_page_that_gives_degrees(opened, tmp_path):
    time_s = np.arange(18.0)
    drive = pd.DataFrame({"time": time_s, "id": "car", "lon": 7.4 + 0.0003 * time_s, "lat": 51.5 + 0.0001 * time_s})
    (tmp_path / "masts.csv").write_text("id,lon,lat\nhill,7.402,51.502\n")
    measured = saved(drive[["lon", "lat"]].assign(station="hill", rsrp_dbm=-70 - time_s % 5), "early.csv")
    keys = {"cell.sites": str(tmp_path / "masts.csv"), "radio.v2i.measurements": [str(measured)]}
    cosim.run(saved(drive), overrides=keys, schedulers=["noncoop"], out="out", report=False)
    page_only()
    with opened() as page:
        expect(page.locator("#about")).to_contain_text("Its V2I links are fitted to early.csv.")
        assert box_on_map(page, "#measured") == pytest.approx(box_on_map(page, "#lanes"), abs=70)
        page.fill("#find", "car")
        page.fill("#scrub", str(12 - float(page.inner_text("#clock").split()[0])))
        expect(page.locator("#vehicle")).to_contain_text("(lon 7.40360, lat 51.50120)")


def test_the_chart_stays_beside_the_map_and_the_relays_are_in_a_table(page):
    page.fill("#find", "car2")
    boxes = []
    for time_s in ("1", "5", "9"):
        page.fill("#scrub", time_s)
        boxes.append([page.locator(name).bounding_box() for name in ("#road", "#trip-chart", "#trips")])
    assert boxes[0] == boxes[1] == boxes[2]
    road, chart, _ = boxes[0]
    assert chart["x"] >= road["x"] + road["width"]
    expect(page.locator("#trip-chart")).to_be_in_viewport(ratio=1)
    page.fill("#scrub", "5")
    expect(page.locator("#vehicle")).to_contain_text("car2 relays for 3 vehicles.")
    table = {tuple(row.locator("td:visible").all_inner_texts()) for row in page.locator("#partners tbody tr").all()}
    actions = ("fetches from station quiet for", "hands over to")
    assert table == {(action, owner) for action in actions for owner in NAMES[:3]}


def test_search_matches_a_part_of_a_name(page):
    page.fill("#find", "LONG")
    expect(page.locator("#trip-title")).to_have_text(f"The trip of {NAMES[0]}")
    page.fill("#find", "us.")
    expect(page.locator("#found")).to_contain_text("2 vehicles match")
    for name in ("bus.1", "bus.2", "bus.1"):
        page.press("#find", "Enter")
        expect(page.locator("#trip-title")).to_have_text(f"The trip of {name}")


@pytest.mark.parametrize("direction", ["down", "up"])
def test_arrows_point_the_way_that_the_data_goes(opened, run, tmp_path, direction):
    if direction == "up":
        run = stored_run(tmp_path, radio__direction="up")
        page_only(run.folder)
    with opened(run.folder) as page:
        page.select_option("#scheduler", "from_the_east")
        page.fill("#scrub", "5")
        corner = page.locator("#road").bounding_box()
        points = {"station": middle(page.locator("#road .mast").last)}
        for name in ("car2", "bus.1"):
            page.fill("#find", name)
            points[name] = middle(page.locator("#picked"))
        way = ["station", "car2", "bus.1"] if direction == "down" else ["bus.1", "car2", "station"]
        kinds = ["fetch", "handover"] if direction == "down" else ["handover", "fetch"]
        for kind, sender, receiver in zip(kinds, way, way[1:], strict=False):
            beam = page.locator(f"#beams .{kind}.own")
            expect(beam).to_have_attribute("marker-mid", f"url(#arrow-{kind})")
            line = np.array(re.findall(r"[-\d.]+", beam.get_attribute("d")), dtype=float).reshape(3, 2)
            ends = line[[0, -1]] + [corner["x"], corner["y"]]
            np.testing.assert_allclose(ends, [points[sender], points[receiver]], atol=3)
        actions = {"down": ["receives from", "has data fetched by"], "up": ["hands over to", "has data uploaded by"]}
        expect(page.locator("#partners td:first-child")).to_have_text(actions[direction])
        expect(page.locator("#vehicle")).to_contain_text("bus.1 is aided by 1 relay through station quiet.")


def test_crowded_sites_show_their_long_ids_only_after_a_zoom(opened, tmp_path):
    masts = [f"sector-{x_m}-{azimuth},{x_m},-27,{azimuth}" for x_m in (-30, 30) for azimuth in (0, 180)]
    (tmp_path / "masts.csv").write_text("\n".join(["id,x,y,azimuth_deg", *masts]))
    replay(saved(steady_traffic()), ["noncoop"], out="out", cell__sites="masts.csv", cell__stations_m=None)
    page_only()
    with opened() as page:
        expect(page.locator("#road .sector")).to_have_count(4)
        expect(page.locator("#road .station")).to_have_count(0)
        page.select_option("#cell", "Station sector-30-0")
        expect(page.locator("#road .station", has_text="sector-30-0")).to_be_visible()


def test_vehicles_outside_the_cell_are_drawn_to_the_end(opened):
    run = replay(saved(steady_traffic()), ["noncoop"], out="out", cell__radius_m=150)
    tracks = pd.read_csv(run.folder / "tracks.csv").query("period == 1 and after_s == 0")
    outside = int((tracks.station < 0).sum())
    assert outside
    page_only()
    with opened() as page:
        page.fill("#scrub", "15")
        expect(page.locator("#counts")).to_contain_text(f"6 vehicles, {outside} of them in no cell.")
        expect(page.locator("#vehicles .outside:visible")).to_have_count(outside)


def touch(session, *tracks):
    """Move a finger along each track, from its first point to its second."""
    for part in np.linspace(0, 1, 9):
        points = [start + part * (end - start) for start, end in tracks]
        fingers = [{"x": x, "y": y, "id": finger} for finger, (x, y) in enumerate(points)]
        session.send(
            "Input.dispatchTouchEvent", {"type": "touchMove" if part else "touchStart", "touchPoints": fingers}
        )
    session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})


def test_on_a_phone_a_pinch_zooms_a_swipe_scrolls_and_the_map_fits_when_it_is_turned(opened, run):
    with opened(run.folder, **PHONE) as page:
        session = page.context.new_cdp_session(page)
        page.locator("#road").scroll_into_view_if_needed()
        centre = middle(page.locator("#road"))
        right = np.array([1, 0])
        length_px = page.locator("#lanes").bounding_box()["width"]
        touch(session, (centre - 30 * right, centre - 90 * right), (centre + 30 * right, centre + 90 * right))
        assert page.locator("#lanes").bounding_box()["width"] == pytest.approx(3 * length_px, rel=0.1)
        assert page.evaluate("visualViewport.scale") == 1
        scrolled_px = page.evaluate("scrollY")
        touch(session, (centre, centre - np.array([0, 120])))
        page.wait_for_function(f"() => scrollY > {scrolled_px + 50}")

        page.fill("#find", NAMES[0])
        road, chart = (page.locator(name).bounding_box() for name in ("#road", "#trip-chart"))
        assert chart["y"] + chart["height"] - road["y"] < PHONE["height"]
        assert page.evaluate(BROKEN_WORDS) == []
        page.set_viewport_size({"width": 760, "height": 300})
        page.wait_for_function("() => document.getElementById('road').getBoundingClientRect().height <= 300")
        assert page.evaluate(BROKEN_WORDS) == []


def test_keys_stay_distinct_in_high_contrast(opened, run):
    with opened(run.folder, forced_colors="active", color_scheme="dark") as page:
        page.select_option("#scheduler", "from_the_east")
        page.fill("#find", "bus.1")
        keys = (".fetched", ".handed", ".ring.stalls", ".building", ".measured")
        colours = set()
        for key in keys:
            picture = Image.open(io.BytesIO(page.locator(f".key {key}").screenshot())).convert("RGB")
            by_count = sorted(picture.getcolors(10_000), reverse=True)
            colours.add(next(colour for _, colour in by_count if colour != (255, 255, 255)))
        assert len(colours) == len(keys)
