"""The replay, in a real browser."""

import io
import json
import pathlib
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, STATION, TRACE, replay, saved, steady_traffic
from pages import page_only
from PIL import Image
from playwright.sync_api import expect

import cosim
from scheduler import Transmissions, V2IRows, V2VRows, network_wide


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("replay") / "out"
    cosim.run(TRACE, overrides=STATION, schedulers=["msrs", "planned"], out=out, report=False)
    page_only(out)
    return out


@pytest.fixture
def page(opened, folder):
    with opened(folder) as page:
        page.select_option("#scheduler", "msrs")
        yield page


def test_it_shows_the_csvs_numbers_and_a_click_keeps_a_vehicle(page, folder):
    page.fill("#scrub", "10")
    expect(page.locator("#clock")).to_have_text("10.0 s, period 1")
    aided = pd.read_csv(folder / "vehicles.csv").query("period == 1 and scheduler == 'msrs' and role == 'aided'")
    marks, row = page.locator("#vehicles .aided"), aided.iloc[0]
    expect(marks).to_have_count(len(aided))
    marks.first.hover(force=True)
    expect(page.locator("#vehicle")).to_contain_text(f"{row.vehicle} is aided by {row.partner}.")
    expect(page.locator("#vehicle")).to_contain_text(f"realized {row.realized_bits / 8e6:.3f} Mbit/s")
    marks.first.click(force=True)
    marks.last.hover(force=True)
    expect(page.locator("#vehicle")).to_contain_text(f"{row.vehicle} is aided")
    for width in (10, 1100):
        page.set_viewport_size({"width": width, "height": 900})
        page.evaluate("window.dispatchEvent(new Event('resize'))")


def test_arrow_keys_step_within_a_period_and_holding_the_slider_pauses(page):
    page.locator("#scrub").press("ArrowRight")
    expect(page.locator("#clock")).to_have_text("1.0 s, period 0")
    page.locator("#scrub").press("PageUp")
    expect(page.locator("#clock")).to_have_text("8.0 s, period 1")
    page.click("#play")
    expect(page.locator("#clock")).not_to_have_text("8.0 s, period 1")
    page.locator("#scrub").hover()
    page.mouse.down()
    expect(page.locator("#play")).to_have_text("Play")


def test_a_vehicle_is_found_by_name_or_by_key_and_zoomed_in_on(page, folder):
    rows = pd.read_csv(folder / "tracks.csv").query("after_s == 0")
    leftmost = rows.query("period == 0").sort_values("x_m").vehicle.tolist()
    for name in leftmost[:2]:
        page.locator("#road").press("ArrowRight")
        expect(page.locator("#vehicle")).to_contain_text(f"{name} ")
    late = rows.groupby("vehicle").period.min().sort_values()
    page.fill("#find", late.index[-1].upper())
    page.press("#find", "Enter")
    expect(page.locator("#clock")).to_contain_text(f"period {late.iloc[-1]}")
    expect(page.locator("#vehicle")).to_contain_text(f"{late.index[-1]} ")
    before = page.locator("#vehicles").bounding_box()["width"]
    page.click("#zoom-in")
    page.click("#zoom-in")
    assert page.locator("#vehicles").bounding_box()["width"] == pytest.approx(4 * before, rel=0.05)
    road, ring = (page.locator(name).bounding_box() for name in ("#road", "#picked"))
    assert ring["x"] < road["x"] + road["width"] and ring["x"] + ring["width"] > road["x"]
    page.fill("#find", "nobody")
    expect(page.locator("#found")).to_contain_text("No vehicle")


def test_a_plan_is_shown_slot_by_slot(page, folder):
    page.select_option("#scheduler", "planned")
    shares = pd.read_csv(folder / "shares.csv").query("period == 0")
    assert (shares.v2v_share > 0).any()
    for slot in range(8):
        page.fill("#scrub", str(0.5 + slot))
        now = shares[shares.slot == slot]
        expect(page.locator("#counts")).to_contain_text(f"In slot {slot} (of 0 to 7)")
        expect(page.locator("#beams .serve")).to_have_count(int(now.relay.isna().sum()))
        expect(page.locator("#beams .fetch")).to_have_count(int((now.relay.notna() & (now.v2i_share > 0)).sum()))
        expect(page.locator("#beams .handover")).to_have_count(int((now.v2v_share > 0).sum()))
    handover = shares[shares.v2v_share > 0].iloc[0]
    page.fill("#find", handover.relay)
    slots = shares[
        (shares.v2v_share > 0) & (shares.relay == handover.relay) & (shares.vehicle == handover.vehicle)
    ].slot
    line = page.locator("#partners tr", has_text="hands over to").filter(has_text=handover.vehicle)
    runs = [[int(end) for end in run.split("\N{EN DASH}")] for run in line.locator("td").last.inner_text().split(", ")]
    assert [slot for run in runs for slot in range(run[0], run[-1] + 1)] == slots.tolist()


def test_going_back_to_the_page_leaves_the_controls_and_the_map_in_step(page):
    page.fill("#scrub", "17")
    page.goto(page.url.replace("report.html", "run.json"))
    page.go_back()
    page.wait_for_selector("#replay")
    assert page.inner_text("#clock").startswith(f"{float(page.input_value('#scrub')):.1f} s")
    assert page.inner_text("#lists h3:visible") == f"Under {page.input_value('#scheduler')}"


def test_a_browser_that_darkens_pages_leaves_the_stations_label_dark_on_light(page):
    page.context.new_cdp_session(page).send("Emulation.setAutoDarkModeOverride", {"enabled": True})
    for name in ("#road .station", "#road"):
        greys = np.asarray(Image.open(io.BytesIO(page.locator(name).screenshot())).convert("L"))
        assert greys.min() < 60 and np.median(greys) > 200


@pytest.mark.slow
def test_typing_a_name_does_not_jump_to_a_shorter_one(opened):
    traffic = steady_traffic(("truck1", "truck18", "car"), until_s=24).query("id != 'truck1' or time < 7")
    replay(saved(traffic), out="out")
    page_only()
    with opened() as page:
        page.fill("#scrub", "17")
        page.locator("#find").press_sequentially("truck18")
        expect(page.locator("#vehicle")).to_contain_text("truck18 ")
        expect(page.locator("#clock")).to_contain_text("period 2")
        page.press("#find", "Backspace")
        expect(page.locator("#found")).to_contain_text("Press Enter")
        page.press("#find", "Enter")
        expect(page.locator("#clock")).to_contain_text("period 0")


@pytest.mark.slow
def test_the_clock_is_right_after_a_long_gap_in_a_trace(opened):
    early = steady_traffic()
    replay(saved(pd.concat([early, early.assign(time=early.time + 800, id=early.id + "2")])), out="out")
    page_only()
    with opened() as page:
        page.fill("#find", "a2")
        expect(page.locator("#clock")).to_have_text("800.0 s, period 100")
        expect(page.locator("#counts")).to_contain_text("6 vehicles")


def test_choosing_a_cell_narrows_the_counts_the_beams_and_the_keys(opened):
    run = replay(schedulers=["reactive"], out="out", cell__stations_m=[[-300, -27], [300, -27]])
    rows = run.vehicles.query("period == 0 and station == 1").sort_values("x_m")
    shares = pd.read_csv("out/shares.csv").query("period == 0")
    page_only()
    with opened() as page:
        expect(page.locator("#road .station")).to_have_text(["station 0", "station 1"])
        expect(page.locator("#beams .serve")).to_have_count(len(shares))
        page.select_option("#cell", "Station 1")
        expect(page.locator("#vehicles [opacity='1']")).to_have_count(len(rows))
        expect(page.locator("#beams .serve")).to_have_count(int(shares.station.sum()))
        expect(page.locator("#counts")).to_contain_text(f"{len(rows)} vehicles in the cell of station 1.")
        expect(page.locator("#counts")).to_contain_text(f"served by this station: {shares.station.sum()}.")
        page.locator("#road").press("ArrowRight")
        expect(page.locator("#vehicle")).to_contain_text(f"{rows.vehicle.iloc[0]} ")
        expect(page.locator("#vehicle")).to_contain_text("from station 1, at the period's start")


@network_wide
def courier(network):
    """In the first period `a` fetches data for `b`, and in the third it hands that over."""
    a, b, period = network.ids.index("a"), network.ids.index("b"), network.time_s // 8
    v2i = V2IRows(station=0, receiver=a, owner=b if period == 0 else a, share=1)
    return Transmissions(v2i=v2i, **({"v2v": V2VRows(relay=a, owner=b, share=1)} if period == 2 else {}))


@pytest.fixture(scope="module")
def streams(tmp_path_factory):
    """Six vehicles with a stream, of which some are outside the cell."""
    folder = tmp_path_factory.mktemp("streams")
    trace = saved(steady_traffic(until_s=32), folder / "trace.csv")
    keys = {"demand__rate_mbps": 3, "cell__radius_m": 350, "cell__stations_m": [[-150, -27]]}
    run = replay(trace, [courier, "msrs"], out=folder / "out", **keys)
    page_only(run.folder)
    return run


def test_vehicles_that_stall_are_marked_and_counted_also_outside_the_cell(opened, streams):
    with opened(streams.folder) as page:
        page.select_option("#scheduler", "msrs")
        for period, rows in streams.vehicles.query("scheduler == 'msrs'").groupby("period"):
            page.fill("#scrub", str(8 * period))
            stalling, outside = int((rows.stall_s >= 0.01).sum()), int((rows.station < 0).sum())
            assert 0 < stalling < 6 or period
            expect(page.locator("#vehicles .stalls")).to_have_count(stalling)
            expect(page.locator("#vehicles .outside")).to_have_count(outside)
            expect(page.locator("#counts")).to_contain_text(f"stall in this period: {stalling} of 6.")


def test_a_click_on_a_bad_trip_shows_it_and_the_map_follows(opened, streams):
    trips = streams.trips.query("scheduler == 'msrs' and stall_s > duration_s / 100").sort_values(
        "stall_s", ascending=False
    )
    rows = streams.vehicles[
        (streams.vehicles.scheduler == "msrs") & (streams.vehicles.vehicle == trips.vehicle.iloc[0])
    ]
    with opened(streams.folder, width=360) as page:
        page.select_option("#scheduler", "msrs")
        listed = page.locator("#lists tbody:visible tr")
        shown = [float(row.locator("td").last.inner_text()) for row in listed.all()]
        assert shown == pytest.approx((100 * trips.stall_s / trips.duration_s).tolist(), abs=0.051)
        listed.first.locator("button").click()
        expect(page.locator("#trip-title")).to_have_text(f"The trip of {trips.vehicle.iloc[0]}")
        expect(page.locator("#clock")).to_contain_text(f"period {rows.period[rows.stall_s >= 0.01].min()}")
        for kind, values, top in (
            ("rate", rows.realized_bits / 8e6, 3),
            ("buffer", rows.buffered_s, 0),
            ("stall", rows.stall_s, 8),
        ):
            heights = [float(bar.get_attribute("height")) for bar in page.locator(f"#trip .{kind}").all()]
            assert heights == pytest.approx((56 * values / max(values.max(), top)).tolist(), abs=1.5)
        for _ in range(4):
            page.click("#zoom-in")
        for time_s in ("9", "20"):
            page.fill("#scrub", time_s)
            road, ring = (page.locator(name).bounding_box() for name in ("#road", "#picked"))
            assert ring["x"] + ring["width"] / 2 == pytest.approx(road["x"] + road["width"] / 2, abs=3)


def test_a_relay_that_carries_data_across_periods_is_named_and_ringed(opened, streams):
    with opened(streams.folder) as page:
        page.select_option("#scheduler", "courier")
        page.fill("#find", "b")
        expect(page.locator("#relays td")).to_have_text(["a", "0\N{EN DASH}8", "16\N{EN DASH}24"])
        page.fill("#scrub", "12")
        ring, relay = (page.locator(name).bounding_box() for name in ("#helpers", "#vehicles .carrying"))
        assert ring["x"] + ring["width"] / 2 == pytest.approx(relay["x"] + relay["width"] / 2, abs=1)
        page.fill("#scrub", "28")
        expect(page.locator("#helpers")).to_have_attribute("d", "")


@pytest.mark.parametrize("name", ["format1", "format2", "format3"])
@pytest.mark.slow
def test_an_old_folder_plays_and_gets_buildings_if_it_has_any(opened, name):
    shutil.copytree(ROOT / "tests" / "stored" / name / "run", "out")
    road = pathlib.Path("out/road.json")
    if name == "format2":
        road.write_text(json.dumps(json.loads(road.read_text()) | {"buildings_m": [[[0, 9], [80, 9], [80, 20]]]}))
    page_only()
    with opened() as page:
        run = cosim.load("out")
        row = run.vehicles.query("period == 0 and scheduler == 'msrs'").iloc[0]
        page.select_option("#scheduler", "msrs")
        page.fill("#find", row.vehicle)
        mbps = row.realized_bits / run.scenario["period_s"] / 1e6
        expect(page.locator("#vehicle")).to_contain_text(f"realized {mbps:.3f} Mbit/s")
        expect(page.locator("#lists h3:visible")).to_contain_text("msrs")
        assert page.locator("#by-station path").count()
        expect(page.locator("#layer")).not_to_contain_text("SINR")
        assert page.evaluate("document.getElementById('buildings').getBBox().width") == 800 * (name == "format2")
