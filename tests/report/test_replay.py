"""The replay, in a real browser."""

import numpy as np
import pandas as pd
import pytest
from helpers import STATION, TRACE, replay
from matplotlib.path import Path
from pages import page_only
from playwright.sync_api import expect

import cosim
from cosim.report import replay as replay_module
from cosim.report.ground import cell_outlines_m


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
    rows = pd.read_csv(folder / "vehicles.csv").query("scheduler == 'msrs'")
    leftmost = rows.query("period == 0").sort_values("x_m").vehicle.tolist()
    for name in leftmost[:2]:
        page.locator("#road").press("ArrowRight")
        expect(page.locator("#vehicle")).to_contain_text(f"{name} ")
    late = rows.groupby("vehicle").period.min().sort_values()
    page.fill("#find", late.index[-1].upper())
    expect(page.locator("#clock")).to_contain_text(f"period {late.iloc[-1]}")
    expect(page.locator("#vehicle")).to_contain_text(f"{late.index[-1]} ")
    before = page.locator("#vehicles").bounding_box()["width"]
    page.click("#zoom-in")
    page.click("#zoom-in")
    assert page.locator("#vehicles").bounding_box()["width"] == pytest.approx(4 * before, rel=0.05)
    road, ring = (page.locator(name).bounding_box() for name in ("#road", ".picked"))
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
        expect(page.locator("#slot")).to_contain_text(f"Slot {slot + 1} of 8")
        expect(page.locator("#beams .serve")).to_have_count(int(now.relay.isna().sum()))
        expect(page.locator("#beams .fetch")).to_have_count(int((now.relay.notna() & (now.v2i_share > 0)).sum()))
        expect(page.locator("#beams .handover")).to_have_count(int((now.v2v_share > 0).sum()))
    handover = shares[shares.v2v_share > 0].iloc[0]
    page.fill("#find", handover.relay)
    expect(page.locator("#vehicle")).to_contain_text(f"hands over to {handover.vehicle} in slot")


def test_stations_have_labels_and_each_vehicle_its_cell(opened):
    rows = replay(out="out", cell__stations_m=[[-300, -27], [300, -27]]).vehicles.query(
        "period == 0 and scheduler == 'msrs'"
    )
    page_only()
    with opened() as page:
        expect(page.locator("#road .station")).to_have_text(["station 0", "station 1"])
        page.select_option("#cell", "Station 1")
        expect(page.locator("#vehicles [opacity='1']")).to_have_count(int(rows.station.sum()))
        page.fill("#find", rows.vehicle.iloc[-1])
        expect(page.locator("#vehicle")).to_contain_text("in the cell of station 1")


def test_a_boundary_holds_the_places_that_are_nearest_to_its_station():
    draw = np.random.default_rng(0)
    stations_m, places_m = draw.uniform(-600, 600, (6, 2)), draw.uniform(-1100, 1100, (3000, 2))
    distance_m = np.linalg.norm(places_m[:, None] - stations_m, axis=-1)
    serving = np.where(distance_m.min(axis=1) <= 500, distance_m.argmin(axis=1), -1)
    for station, boundary_m in enumerate(cell_outlines_m(stations_m, 500)):
        assert (Path(boundary_m).contains_points(places_m) == (serving == station)).all()


def test_a_long_replay_is_cut_and_says_so(monkeypatch):
    monkeypatch.setattr(replay_module, "_MOST_BYTES", 15_000)
    replay(out="out")
    assert "the first 2 of 3 periods" in page_only().page.read_text()
