"""What a run's page says, in a real browser."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from helpers import ON_TRACE, SHORT, cli, replay, saved, steady_traffic
from pages import BROKEN_WORDS, page_only
from playwright.sync_api import expect

import cosim
from cosim.report import run_page
from cosim.results.columns import GAPS
from scheduler import Schedule


def numbers(row):
    return [float(text) for text in row.locator("td").all_inner_texts()]


@pytest.mark.slow
def test_a_moved_folder_gives_a_page_that_is_true_and_readable_on_a_phone(opened):
    keys = SHORT | {"radio.preset": "fitted", "radio.v2v.power_dbm": 30, "gps.position_sigma_m": 3}
    cosim.run("highway_network", overrides=keys, out="first", report=False)
    shutil.move("first", "out")
    cli("report", "out")
    summary = pd.read_csv("out/summary.csv")
    with opened(width=360) as page:
        expect(page.locator("#about")).to_have_text(
            "A highway with 3 lanes each way, at 30 veh/km. 1 station with a radius of 500 m, and 4 interfering "
            "stations. Radio: fitted (tuned to give the MSRS paper's two headline gains), but with V2V power 30 dBm. "
            "GPS position error: 3 m."
        )
        assert "Untuned powers" not in page.inner_text("body")
        expect(page.locator("#answer")).to_contain_text(f"highest total: {summary.realized_mbps.max():.1f} Mbit/s")
        gaps_mbps = summary.set_index("scheduler").loc["msrs", list(GAPS)] / 24e6
        shown = numbers(page.locator("#gaps tr", has_text="msrs"))
        assert shown == pytest.approx([*gaps_mbps, gaps_mbps.sum()], abs=0.006)
        expect(page.locator("dd")).to_have_count(len(GAPS))
        assert page.evaluate(BROKEN_WORDS) == []
        # The figures have labels of 8 points, at 200 dots to the inch.
        assert min(page.evaluate("[...document.images].map((one) => one.width / one.naturalWidth)")) * 200 / 9 > 10
        expect(page.locator("#repeat")).to_contain_text("the same tables")
    with opened(java_script_enabled=False) as page:
        assert "need JavaScript" in page.inner_text("body")
        expect(page.locator("#play")).to_be_hidden()


def test_a_tie_is_no_win_a_small_rate_is_not_zero_and_planners_stand_apart(opened):
    run = replay(
        schedulers={"planned_direct": "planned_direct", "a": "msrs", "b": "msrs"}, out="out", radio__v2i__power_dbm=5
    )
    page_only()
    assert 0 < run.summary.edge_mbps[1] < 0.0005
    with opened() as page:
        expect(page.locator("#answer p").first).to_contain_text("a and b tie for the highest total")
        rows = page.locator("#summary tbody tr")
        expect(rows).to_contain_text(["a", "b", "Planners", "planned_direct"])
        assert float(rows.first.locator("td").nth(4).inner_text()) == pytest.approx(run.summary.edge_mbps[1], rel=0.05)


def test_labels_change_no_leader_no_look_and_no_replay(opened):
    names = ["noncoop", "msrs", "hindsight"]
    labels = ["zero", "paper", "oracle"]
    replay(schedulers=names, out="plain")
    run = replay(schedulers=dict(zip(labels, names, strict=True)), out="out")
    assert run.summary.realized_bits.idxmax() == 2
    plain_looks = run_page.content(Path("plain"), None).fields["looks"]
    looks = run_page.content(Path("out"), None).fields["looks"]
    assert list(looks.values()) == list(plain_looks.values())
    page_only()
    with opened() as page:
        leaders, remark = page.locator("#answer p").all_inner_texts()
        assert "paper had the highest total" in leaders
        assert "oracle" not in leaders
        assert remark == "oracle knows the true tracks, so it is a ceiling, not a real scheduler."
        expect(page.locator("#scheduler")).to_have_value("paper")


def test_what_was_relayed_is_said_beside_the_gains(opened):
    printed = cli(*ON_TRACE, "--schedulers", "noncoop,msrs", "--no-report", "--out", "out").stdout
    vehicles = cosim.load("out").vehicles.query("scheduler == 'msrs'")
    aided_pct = 100 * vehicles.realized_bits[vehicles.role == "aided"].sum() / vehicles.realized_bits.sum()
    sentence = f"Bits that came through a relay, and so also used the V2V band: msrs {aided_pct:.1f}%."
    assert f"{sentence} Besides a station's" in " ".join(printed.split())
    page_only()
    with opened() as page:
        expect(page.locator("#relaying")).to_have_text(sentence)


def test_a_share_of_trips_comes_with_their_number(opened):
    replay(saved(steady_traffic()), ["msrs"], out="out", demand__rate_mbps=0.1)
    page_only()
    with opened() as page:
        expect(page.locator("#answer")).to_contain_text("None of 6 trips fails under msrs.")
        expect(page.locator("#streams th").nth(4)).to_have_text("Judged trips")
        expect(page.locator("#streams tbody td").nth(2)).to_have_text("100.0 (6 of 6)")
        expect(page.locator("#lists")).to_have_text("None of 6 trips fails under msrs.")


@pytest.mark.slow
def test_better_schedulers_that_are_left_out_are_named(opened):
    totals = replay(schedulers=["noncoop", "msrs", "delivery_aware"], out="out").summary.realized_mbps
    assert totals[0] < totals[1] < totals[2]
    page_only(schedulers=["noncoop", "msrs"])
    with opened() as page:
        expect(page.locator("#answer")).to_contain_text("Of those shown:")
        expect(page.locator("#left-out")).to_contain_text(
            f"delivery_aware did better in realized rate, with {totals[2]:.1f} Mbit/s"
        )
    page_only(schedulers=["msrs", "delivery_aware"])
    with opened() as page:
        expect(page.locator("#left-out")).to_have_text("Left out of this page: noncoop.")


def test_each_cell_has_its_own_figures(opened):
    run = replay(out="out", cell__stations_m=[[-300, -27], [300, -27]])
    page_only()
    own = run.vehicles.query("station == 1 and scheduler == 'msrs'")
    total, gain = own.realized_bits.sum() / 24e6, 100 * (own.realized_bits.sum() / own.noncoop_bits.sum() - 1)
    with opened() as page:
        assert "Rates are summed over the 2 cells. On average" in page.inner_text("body")
        shown = numbers(page.locator("#cells tbody").nth(1).locator("tr", has_text="msrs"))
        assert shown == pytest.approx([total, gain, own.realized_bits.quantile(0.05) / 8e6], abs=0.051)


@pytest.mark.slow
def test_users_text_stays_text_on_a_narrow_screen_with_an_empty_period(opened):
    nasty = "</script><img src=x onerror=alert(1)>$\\frac$"
    traffic = steady_traffic((nasty, "b", "<!--", "d"), until_s=24).query("time < 7 or time > 12")
    replay(saved(traffic), {"=_" + nasty: "msrs"}, out="out", description=nasty)
    cli("report", "out")
    assert Path("out/figures/gap.csv").read_text().splitlines()[1].startswith("'=_")
    with opened(width=380) as page:
        expect(page.locator("#summary tbody th")).to_have_text("=_" + nasty)
        page.fill("#find", nasty)
        expect(page.locator("#vehicle")).to_contain_text(nasty)
        page.fill("#scrub", "9")
        expect(page.locator("#vehicle")).to_contain_text("is not on the map")
        expect(page.locator("#counts")).to_contain_text("No vehicle")
        assert page.locator("img[src=x]").count() == 0


@pytest.mark.parametrize("stop_s", [0, 8])
def test_an_interrupted_run_says_how_far_it_got(opened, stop_s):
    def impatient(problem):
        if problem.time_s >= stop_s:
            raise KeyboardInterrupt
        return Schedule()

    with pytest.raises(KeyboardInterrupt):
        replay(schedulers=[impatient], out="out", duration_s=24)
    page_only()
    with opened() as page:
        expect(page.locator("#status")).to_contain_text(f"interrupted after {stop_s // 8} of 3 periods")
        expect(page.locator("#repeat")).not_to_contain_text("the same tables")
        assert "--schedulers YOUR_FILE.py:impatient" in page.inner_text("body")
