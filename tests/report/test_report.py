"""The page, in a real browser."""

import os
import shutil
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import SHORT, STATION, TRACE, cli, replay, saved, steady_traffic
from numpy.testing import assert_allclose
from playwright.sync_api import expect, sync_playwright

import cosim
from cosim.report import replay as replay_module
from cosim.report.build import build_report
from cosim.report.figures import run as run_figures
from scheduler import Schedule

OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@pytest.fixture(scope="module")
def browser():
    path = next(
        filter(None, map(shutil.which, (os.environ.get("COSIM_BROWSER", "chromium"), "chromium-browser"))), None
    )
    if path is None:
        (pytest.fail if os.environ.get("COSIM_REQUIRE_BROWSER") else pytest.skip)("no chromium on the path")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=OFFLINE)


@contextmanager
def opened(browser, folder="out", width=1100):
    page, trouble = browser.new_page(viewport={"width": width, "height": 900}), []
    address = Path(folder, "report.html").resolve().as_uri()
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", trouble.append)
    page.on("request", lambda request: request.url.startswith((address, "data:")) or trouble.append(request.url))
    page.goto(address)
    yield page
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert not trouble
    page.close()


def test_the_replay_plays_scrubs_and_shows_the_csvs_numbers(browser):
    cosim.run("highway_2way", overrides=SHORT, out="first", report=False)
    shutil.move("first", "out")
    cli("report", "out")
    assert len(list(Path("out/figures").iterdir())) == 12
    summary, vehicles = pd.read_csv("out/summary.csv"), pd.read_csv("out/vehicles.csv")
    with opened(browser) as page:
        expect(page.locator("#answer")).to_contain_text(f"{summary.realized_mbps.max():.1f} Mbit/s")
        expect(page.locator(".note")).to_contain_text("calibration")
        page.click("#play")
        expect(page.locator("#clock")).not_to_contain_text("20.0 s")
        page.click("#play")
        page.fill("#scrub", "10")
        expect(page.locator("#clock")).to_have_text("30.0 s, period 1")
        page.select_option("#scheduler", "delivery_aware")
        aided = vehicles.query("period == 1 and scheduler == 'delivery_aware' and role == 'aided'")
        expect(page.locator("#vehicles .aided")).to_have_count(len(aided))
        page.locator("#vehicles .aided").first.hover(force=True)
        row = aided.iloc[0]
        expect(page.locator("#vehicle")).to_contain_text(f"{row.vehicle} is aided by {row.partner}.")
        expect(page.locator("#vehicle")).to_contain_text(f"realized {row.realized_bits / 8e6:.3f} Mbit/s")
        expect(page.locator("#scale")).to_contain_text("stretched")
        for width in (10, 1100):
            page.set_viewport_size({"width": width, "height": 900})
            page.evaluate("window.dispatchEvent(new Event('resize'))")


def test_users_text_stays_text_on_a_narrow_screen_with_an_empty_period(browser):
    nasty = "</script><img src=x onerror=alert(1)>$\\frac$"
    traffic = steady_traffic((nasty, "b", "<!--", "d"), until_s=24).query("time < 7 or time > 12")
    replay(saved(traffic), {"_" + nasty: "msrs"}, out="out", description=nasty)
    build_report(Path("out"))
    with opened(browser, width=380) as page:
        expect(page.locator("#summary tbody th")).to_have_text("_" + nasty)
        page.locator("#vehicles path").nth(1).hover(force=True)
        expect(page.locator("#vehicle")).to_contain_text(nasty)
        page.fill("#scrub", "9")
        expect(page.locator("#vehicle")).to_contain_text("empty")
        assert page.locator("img[src=x]").count() == 0


@pytest.mark.parametrize("stop_s", [0, 8])
def test_an_interrupted_run(browser, stop_s):
    def impatient(problem):
        if problem.time_s >= stop_s:
            raise KeyboardInterrupt
        return Schedule()

    with pytest.raises(KeyboardInterrupt):
        replay(schedulers=[impatient], out="out")
    build_report(Path("out"))
    with opened(browser) as page:
        expect(page.locator("#status")).to_contain_text(f"interrupted after {stop_s // 8} period")


def test_a_sweep(browser):
    vary = {"period_s": [4, 8], "radio.preset": ["fitted", "nominal"]}
    study = cosim.sweep(
        TRACE, overrides=STATION | {"gps.speed_sigma_mps": 2}, vary=vary, seeds=2, schedulers="irrs,msrs", out="out"
    )
    with opened(browser) as page:
        expect(page.locator("figure")).to_have_count(12)
        lead = study.differences.query("metric == 'gain_pct'").iloc[0]
        expect(page.locator("#differences")).to_contain_text(f"{lead['mean']:.2f} ± {lead.high - lead['mean']:.2f}")


def test_a_long_replay_is_cut_and_says_so(monkeypatch):
    monkeypatch.setattr(replay_module, "_MOST_BYTES", 15_000)
    replay(out="out")
    assert "the first 2 of 3 periods" in build_report(Path("out")).read_text()


def test_the_figures_plot_the_realized_bits():
    run = replay(schedulers=["msrs"])
    axes = {drawn.name: drawn.figure.axes[0] for drawn in run_figures.draw(run)}
    mbps = run.vehicles.realized_bits / 8e6
    assert_allclose(axes["service"].lines[0].get_ydata(), run.periods.realized_bits / 8e6, rtol=1e-9)
    assert_allclose(axes["scatter"].lines[0].get_ydata(), run.periods.realized_bits / 8e6, rtol=1e-9)
    assert_allclose(axes["distribution"].lines[0].get_xdata()[[0, 10]], mbps.quantile([0, 0.05]), rtol=1e-9)
    farthest = mbps.groupby(pd.cut(np.hypot(run.vehicles.x_m, run.vehicles.y_m + 27), 12)).mean().iloc[-1]
    assert axes["distance"].lines[0].get_ydata()[-1] == pytest.approx(farthest)
