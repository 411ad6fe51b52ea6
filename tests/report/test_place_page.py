"""What `place` says in the terminal and on its page."""

import shlex
import shutil
from pathlib import Path

import pytest
from helpers import ROOT, TRACE, cli
from pages import page_only
from playwright.sync_api import expect
from test_figures import assert_legible, drawn, legend_of

import cosim
from cosim.report import place_page

ONE_STATION = ("place", "--scenario", TRACE, "--stations", 1, "--jobs", 1, "--no-report", "--out", "out")


@pytest.mark.slow
def test_the_trips_are_counted_and_the_command_for_an_own_scheduler_runs(opened):
    Path("mine.py").write_text("from scheduler import Schedule\ndef mine(problem):\n    return Schedule()\n")
    printed = cli(*ONE_STATION, "--set", "demand.rate_mbps=0.01", "--schedulers", "mine.py:mine").stdout
    trips = str(cosim.load("out").layouts.trips[0])
    first_row = next(line for line in printed.splitlines() if line.startswith("mine"))
    assert first_row.split()[-1] == trips
    command = printed.partition("Ready to run:")[2].splitlines()[1]
    _, _, _, *arguments = shlex.split(command)
    assert "\nmine " in cli(*arguments, "--no-report").stdout
    page_only()
    with opened(width=360) as page:
        expect(page.locator("#layouts td:nth-last-child(2)").first).to_have_text(trips)
        expect(page.locator("#commands")).to_contain_text("--scenario mine.toml --schedulers")


@pytest.mark.slow
def test_nothing_is_ready_to_run_if_nothing_was_found(opened):
    printed = cli(*ONE_STATION, "--set", "demand.rate_mbps=1000", "--schedulers", "noncoop").stdout
    assert "Ready to run" not in printed
    page_only()
    with opened() as page:
        expect(page.locator("#commands")).to_have_count(0)
        expect(page.locator("#sites, .chosen")).to_have_count(0)


def test_the_page_starts_with_the_sites_and_marks_each_answer_also_without_javascript(opened):
    shutil.copytree(ROOT / "tests/stored/format3/place", "out")
    found = cosim.load("out")
    page_only()
    with opened(width=360, java_script_enabled=False) as page:
        expect(page.locator("h1 + #answer + .scroll #sites")).to_be_visible()
        expect(page.locator("figcaption").first).to_contain_text("place_sites.pdf")
        for index, name in enumerate(found.info["schedulers"]):
            own = found.stations[found.stations.scheduler == name]
            places = [f"{value_m:z.0f}" for value_m in own[["x_m", "y_m"]].to_numpy().ravel()]
            expect(page.locator("#sites tbody").nth(index).locator("td")).to_have_text([name, *places])
            best_pct = found.layouts[found.layouts.scheduler == name][found.measures].min(axis=1).max()
            expect(page.locator("#layouts .chosen").nth(index)).to_contain_text(f"{best_pct:.1f}")
        expect(page.locator("#layouts .chosen td.text")).to_have_text(["the answer"] * 2)
    figures = drawn(place_page)
    assert figures["place_stations"][0].is_answer.sum() == 2
    assert "the answer" in legend_of(figures["place_stations"][1])
    assert legend_of(figures["place_sites"][1])[-2:] == ["1 trip failing at one place", "2 trips failing at one place"]
    for _, figure in figures.values():
        assert_legible(figure)


@pytest.mark.slow
def test_the_page_says_that_a_scheduler_crashed(opened):
    Path("mine.py").write_text("def mine(problem):\n    raise ValueError('<b>bad luck')\n")
    # The scheduler that is listed last starts first.
    cli(*ONE_STATION, "--set", "demand.rate_mbps=0.01", "--schedulers", "mine.py:mine,noncoop", status=1)
    page_only()
    with opened() as page:
        expect(page.locator("#answer")).to_contain_text("There is no answer for mine.")
        expect(page.locator("#status")).to_contain_text("scheduler 'mine' failed")
        expect(page.locator("#status")).to_contain_text("ValueError: <b>bad luck")


@pytest.mark.slow
def test_a_placement_on_a_cluster_shows_its_classes_and_which_sectors_are_kept(opened):
    distributed = pytest.importorskip("distributed")
    words = ["place", "--scenario", TRACE, "--station", "-400,-27", "--keep-stations", "--stations", 2]
    words += ["--set", "cell.sectors=3", "--set", "demand.rate_mbps=0.01", "--schedulers", "noncoop"]
    words += ["--set", "demand.classes.vans={ids=['v0*'],rate_mbps=0.02}"]
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        cli(*words, "--cluster", cluster.scheduler_address, "--out", "out")
    with opened() as page:
        new, kept = page.locator("#sites tbody tr:not(.point)").all()
        expect(new).to_contain_text("new")
        expect(kept.locator("td")).to_have_text(["kept", "-400", "-27", "30°, 150°, 270°"])
        expect(page.locator("#classes td.text")).to_have_text(["vans", "other"])
        vans = cosim.load("out").classes_of("noncoop").iloc[0]
        expect(page.locator("#classes tbody tr").first.locator("td")).to_contain_text(
            [f"{vans.satisfied_pct:.1f}", f"{vans.stream_trips:.0f}"]
        )
        assert min(page.evaluate("[...document.images].map((one) => one.naturalWidth)")) > 0
        assert "127.0.0.1" not in page.content()
    _, figure = drawn(place_page)["place_sites"]
    assert legend_of(figure)[:2] == ["a new sector", "a kept sector"]
    assert {text.get_text() for text in figure.axes[0].texts} == set(cosim.load("out").stations.id)
