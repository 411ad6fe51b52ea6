"""The cells that maps draw, also for sectors and with no radius."""

import pathlib

import numpy as np
import pytest
from helpers import cli, replay, saved, steady_traffic
from matplotlib.path import Path
from pages import page_only
from playwright.sync_api import expect

from cosim.report.cells import Cells


@pytest.mark.parametrize("radius_m", [500, np.inf])
@pytest.mark.parametrize("sectors", [1, 2, 3])
def test_a_boundary_holds_the_places_that_are_nearest_to_its_site_and_azimuth(radius_m, sectors):
    draw = np.random.default_rng(0)
    sites_m = draw.uniform(-600, 600, (6, 2))
    azimuths_deg = draw.uniform(0, 360, (6, sectors))
    places_m = draw.uniform(-1100, 1100, (3000, 2))
    offsets_m = places_m[:, None] - sites_m
    distances_m = np.linalg.norm(offsets_m, axis=-1)
    site = distances_m.argmin(axis=1)
    east_m, north_m = offsets_m[np.arange(len(site)), site].T
    off_rad = np.arctan2(east_m, north_m)[:, None] - np.radians(azimuths_deg[site])
    station = np.where(distances_m.min(axis=1) <= radius_m, sectors * site + np.cos(off_rad).argmax(axis=1), -1)

    cells = Cells.around(np.repeat(sites_m, sectors, axis=0), radius_m)._replace(azimuths_deg=azimuths_deg.ravel())
    outlines_m = cells.outlines_m(np.array([[-1100, -1100], [1100, 1100]]))
    assert len(outlines_m) == 6 * sectors
    for index, outline_m in enumerate(outlines_m):
        assert (Path(outline_m).contains_points(places_m) == (station == index)).all()


def test_the_page_of_sectors_with_no_radius(opened):
    keys = {"cell__stations_m": [[-200, -27], [200, -27]], "cell__sectors": 3, "cell__radius_m": np.inf}
    run = replay(saved(steady_traffic()), out="out", **keys)
    ids = run.stations.id.tolist()
    page_only()
    with opened() as page:
        expect(page.locator("#about")).to_contain_text("6 stations on 2 sites with no radius, on one band.")
        expect(page.locator("#road .station")).to_have_text(ids)
        expect(page.locator("#road .sector")).to_have_count(6)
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
