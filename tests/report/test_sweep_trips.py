"""The page of a sweep with streams or downloads, which is judged by its trips."""

import shutil

import pandas as pd
import pytest
from helpers import ROOT, STATION, TRACE
from pages import page_only
from playwright.sync_api import expect
from test_figures import assert_legible, drawn, legend_of

import cosim
from cosim.report import sweep_page
from scheduler import Schedule

IN_REACH = STATION | {"cell.radius_m": 2000, "demand.initial_s": 1}
TWO_CELLS = IN_REACH | {"cell.stations_m": [[-200, -27], [200, -27]]}


def swept(tmp_path_factory, **options):
    folder = tmp_path_factory.mktemp("sweep") / "out"
    study = cosim.sweep(TRACE, out=folder, report=False, jobs=1, **options)
    page_only(folder)
    return study


@pytest.fixture(scope="module")
def streams(tmp_path_factory):
    """One rate that all trips can stream, and one that many cannot."""
    vary = {"demand.rate_mbps": [0.01, 6]}
    names = ["noncoop", "reactive"]
    return swept(tmp_path_factory, overrides=TWO_CELLS, vary=vary, schedulers=names, seeds=1, keep_runs=True)


def kept_trips(study, rate_mbps):
    (key,) = [run["key"] for run in study.info["runs"] if run["values"]["demand.rate_mbps"] == rate_mbps]
    return pd.read_csv(study.folder / "runs" / key / "trips.csv")


def test_the_page_starts_with_how_many_trips_fail_also_without_javascript(opened, streams):
    trips = kept_trips(streams, 6)
    failed = (trips.stall_s > 0.01 * trips.duration_s).groupby(trips.scheduler).sum()
    judged = len(trips) // 2
    assert failed.max() > 0
    with opened(streams.folder, width=360, java_script_enabled=False) as page:
        expect(page.locator("h1 + #carried")).to_be_visible()
        easy, hard, _ = page.locator("#answer p").all()
        expect(easy).to_contain_text(f"0 of {judged} trips fail under noncoop and reactive.")
        expect(hard).to_contain_text(f"{failed.min()} of {judged} trips")
        expect(hard).to_contain_text(f"{failed.max()} of {judged}")
        expect(page.locator("table:visible")).to_have_count(3)


def test_bits_that_nobody_used_put_no_scheduler_behind(opened, streams):
    unused = streams.differences.query("metric == 'gain_pct' and `demand.rate_mbps` == 0.01")
    assert unused["mean"].item() < -50
    with opened(streams.folder) as page:
        expect(page.locator("#differences thead th")).to_contain_text(["Scheduler", "Satisfied", "stalls"])
        expect(page.locator("#differences thead th")).to_have_count(3)
        expect(page.locator("figcaption").first).to_contain_text("A run judged")
        expect(page.locator("figcaption", has_text="sweep_gain.pdf")).to_contain_text("bits that nobody used")
        expect(page.locator("figcaption", has_text="sweep_difference_gain")).to_have_count(0)


def test_decision_times_are_not_drawn_if_no_scheduler_sees_the_number_of_vehicles_vary(opened, streams):
    vehicles = streams.timings.groupby("scheduler").mean_vehicles.first()
    assert vehicles["reactive"] > 1.5 * vehicles["noncoop"]
    with opened(streams.folder) as page:
        expect(page.locator("figcaption", has_text="sweep_time")).to_have_count(0)


def test_the_cdf_of_stalls_has_the_trips_of_the_table_and_no_tick_below_zero(opened, streams):
    figures = drawn(sweep_page, streams.folder)
    table, figure = figures["sweep_stall_distribution2"]
    for name, trips in kept_trips(streams, 6).groupby("scheduler"):
        curve = table[table.scheduler == name]
        satisfied_pct = streams.summary.query("scheduler == @name").satisfied_pct.iloc[-1]
        assert (100 * (curve.stall_pct <= 1).mean()) == pytest.approx(satisfied_pct, abs=1)
        assert curve.stall_pct.max() == pytest.approx((100 * trips.stall_s / trips.duration_s).max(), rel=0.003)
    assert legend_of(figure)[-1] == "satisfied up to 1%"
    assert figure.legends[0].get_title().get_text() == f"1 seed, with {len(trips)} trips"
    axis = figures["sweep_stall_distribution1"][1].axes[0].xaxis
    assert min(tick for tick in axis.get_ticklocs() if tick >= axis.get_view_interval()[0]) == 0
    with opened(streams.folder) as page:
        caption = page.locator("figcaption", has_text="sweep_stall_distribution2")
        expect(caption).to_contain_text("each trip that was judged")


def test_schedulers_keep_their_colours_in_high_contrast(opened, streams):
    with opened(streams.folder, forced_colors="active") as page:
        swatches = page.locator("#streams .swatch")
        colors = swatches.evaluate_all("all => all.map((one) => getComputedStyle(one).backgroundColor)")
        assert set(colors) == {"rgb(119, 119, 119)", "rgb(0, 0, 0)"}


@pytest.mark.slow
def test_a_rate_is_undecided_if_runs_at_it_and_above_it_failed(opened, tmp_path_factory):
    unlucky = set()
    cosim.run(TRACE, overrides=STATION, schedulers=[lambda problem: unlucky.add(problem.seed) or Schedule()], seed=3)

    def fragile(problem):
        assert problem.demand_bps < 3e4 and problem.seed not in unlucky
        return Schedule()

    keys = IN_REACH | {"gps.position_sigma_m": 1}
    study = swept(
        tmp_path_factory, overrides=keys, vary={"demand.rate_mbps": [0.01, 0.02, 0.04]}, schedulers=[fragile], seeds=3
    )
    with opened(study.folder) as page:
        expect(page.locator("#carried li")).to_contain_text(
            "at least 0.02 Mbit/s (undecided: 0.02 Mbit/s has a result on only 2 of 3 seeds, and no run has a result "
            "at 0.04 Mbit/s;"
        )
    axis = drawn(sweep_page, study.folder)["sweep_stalls"][1].axes[0].yaxis
    assert min(tick for tick in axis.get_ticklocs() if tick >= axis.get_view_interval()[0]) == 0


@pytest.mark.slow
def test_each_class_has_its_answer_its_rows_and_its_figure(opened, tmp_path_factory):
    classes = {"video": {"ids": ["v0*"], "rate_mbps": 1, "initial_s": 1}, "maps": {"ids": ["v1*"], "download_mb": 1}}
    study = swept(
        tmp_path_factory,
        overrides=STATION | {"cell.radius_m": 2000, "demand.classes": classes},
        vary={"demand.classes.video.rate_mbps": [0.01, 80]},
        schedulers=["noncoop", "reactive"],
        seeds=1,
    )
    judged = int(study.classes[study.classes["class"] == "video"].stream_trips.iloc[0])
    with opened(study.folder, width=360) as page:
        expect(page.locator("#carried li").first).to_contain_text("0.01 Mbit/s for the class video, but not 80")
        expect(page.locator("#answer p").nth(1)).to_contain_text(f"In the class video, {judged} of {judged} trips fail")
        expect(page.locator("#classes .point")).to_contain_text(["Class: video", "Class: maps", "Class: other"] * 2)
        expect(page.locator("#differences .point", has_text="Class: video")).to_have_count(2)
    figures = drawn(sweep_page, study.folder)
    assert figures["sweep_class_a"][0]["mean"].tolist() == [100, 0, 100, 0]
    assert figures["sweep_class_c"][1].axes[0].get_ylabel() == "Total rate (Mbit/s)"
    assert_legible(figures["sweep_class_a"][1])


@pytest.mark.parametrize("number", [1, 2, 3])
@pytest.mark.slow
def test_an_old_sweep_starts_with_its_answer(opened, number):
    shutil.copytree(ROOT / f"tests/stored/format{number}/sweep", "out")
    page_only()
    with opened() as page:
        expect(page.locator("#answer p").first).to_contain_text("Mbit/s" if number == 1 else " under ")
        assert "nan" not in page.inner_text("main").lower().split()
