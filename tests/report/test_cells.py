"""The cells that maps draw, also for sectors and with no radius."""

import pathlib

import numpy as np
from helpers import cli, replay, saved, steady_traffic
from matplotlib.path import Path
from pages import page_only
from playwright.sync_api import expect

from cosim.report.cells import Cells


def test_the_rims_hold_the_places_that_are_within_the_radius_of_a_site():
    draw = np.random.default_rng(0)
    sites_m = draw.uniform(-600, 600, (6, 2))
    places_m = draw.uniform(-1100, 1100, (3000, 2))
    is_reached = np.linalg.norm(places_m[:, None] - sites_m, axis=-1).min(axis=1) <= 300
    rims_around = sum(Path(rim_m).contains_points(places_m) for rim_m in Cells.around(sites_m, 300).rims_m())
    assert (rims_around % 2 == is_reached).all()
    assert Cells.around(sites_m, np.inf).rims_m() == []


def test_the_page_of_sectors_with_no_radius(opened):
    keys = {"cell__stations_m": [[-200, -27], [200, -27]], "cell__sectors": 3, "cell__radius_m": np.inf}
    run = replay(saved(steady_traffic()), out="out", **keys)
    ids = run.stations.id.tolist()
    page_only()
    with opened() as page:
        expect(page.locator("#about")).to_contain_text("6 stations on 2 sites with no radius, on one band.")
        expect(page.locator("#road .station")).to_have_text(ids)
        expect(page.locator("#road .sector")).to_have_count(6)
        mast = page.locator("#road .mast").first.bounding_box()
        for wedge, azimuth_deg in zip(page.locator("#road .sector").all(), (30, 150, 270), strict=False):
            box = wedge.bounding_box()
            east = box["x"] + box["width"] / 2 - mast["x"] - mast["width"] / 2
            north = mast["y"] + mast["height"] / 2 - box["y"] - box["height"] / 2
            assert abs(np.degrees(np.arctan2(east, north)) % 360 - azimuth_deg) < 15
        expect(page.locator("#cells .point").nth(1)).to_contain_text(f"{ids[1]} at x = -200 m, y = -27 m, facing 150°")
        page.select_option("#cell", f"Station {ids[2]}")
        members = run.vehicles.query("scheduler == 'msrs' and period == 0 and station == 2")
        expect(page.locator("#counts")).to_contain_text(f"{len(members)} vehicle")
        expect(page.locator("#counts")).to_contain_text(f"in the cell of station {ids[2]}")


def test_a_table_of_sites_replaces_the_stations_and_its_ids_stay_text(opened):
    pathlib.Path("masts.csv").write_text("id,x,y,carrier_ghz\n<b>low,-200,-27,0.8\nhigh,-200,-27,2\neast,300,-27,2\n")
    scenario = ("--scenario", saved(steady_traffic()), "--set", "cell.stations_m=[[0,0]]", "--schedulers", "noncoop")
    assert "both give the stations" in cli(*scenario, "--sites", "masts.csv", "--station", "0,0", status=2).stderr
    printed = cli(*scenario, "--sites", "masts.csv", "--no-report", "--out", "out").stdout
    assert "summed over the 3 cells" in " ".join(printed.split())
    page_only()
    with opened() as page:
        about = "3 stations on 2 sites from masts.csv, with no radius, on 2 carriers."
        expect(page.locator("#about")).to_contain_text(about)
        expect(page.locator("#road .station")).to_have_text(["station <b>low, high", "station east"])
        expect(page.locator("#cells .point").first).to_contain_text("<b>low at x = -200 m, y = -27 m, on 0.8 GHz")
