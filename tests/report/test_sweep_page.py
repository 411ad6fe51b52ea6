"""A sweep's page, figures and terminal."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import STATION, cli, saved, sets, steady_traffic
from numpy.testing import assert_allclose
from pages import BROKEN_WORDS, HIDDEN_PX, page_only
from playwright.sync_api import expect
from test_figures import assert_legible, drawn, legend_of

import cosim
from cosim.cli import show
from cosim.report import build, sweep_page
from cosim.studies.sweeps.carried import carried
from cosim.studies.sweeps.findings import verdict
from scheduler import SCHEDULERS

pytestmark = pytest.mark.slow

DROPS = {"traffic.kind": "drops", "duration_s": 32}


@pytest.fixture(scope="module")
def patchy(tmp_path_factory):
    """Four scenario files of the same name. No seed of the second finishes, and only one of the third."""
    folder = tmp_path_factory.mktemp("patchy")
    files = [folder / name / "scenario.toml" for name in "abcd"]
    for file, vehicles in zip(files, (8, 12, 16, 40), strict=True):
        file.parent.mkdir()
        file.write_text(f'description = "{vehicles}"\n[traffic]\nkind = "drops"\nvehicles = {vehicles}')
    lucky = set()
    cosim.run(files[2], schedulers=[lambda problem: lucky.add(problem.seed) or SCHEDULERS["noncoop"](problem)])

    def fragile(problem):
        assert problem.n_vehicles != 12 and (problem.n_vehicles != 16 or problem.seed in lucky), "bad luck"
        return SCHEDULERS["random"](problem)

    options = {"overrides": {"duration_s": 32}, "seeds": 3, "keep_runs": True, "report": False}
    return cosim.sweep(files, schedulers=["noncoop", "msrs", fragile], out=folder / "out", **options)


def test_files_that_differ_in_one_number_give_a_curve_with_its_gaps_and_seed_counts(patchy):
    figures = drawn(sweep_page, patchy.folder)
    table, figure = figures["sweep_edge"]
    (axes,) = figure.axes
    assert axes.get_xlabel() == "Vehicles in a drop"
    assert [text.get_text() for text in axes.texts] == ["no result", "1 seed"]
    assert table.query("scheduler == 'msrs'")[["traffic.vehicles", "seeds"]].to_numpy().T.tolist() == [
        [8, 12, 16, 40],
        [3, 0, 1, 3],
    ]
    curves = [container[0].get_xydata() for container in axes.containers]
    assert_allclose(curves[1][[0, 2, 3], 1], patchy.summary.query("scheduler == 'msrs'").edge_mbps)
    assert np.isnan(curves[1][1, 1])
    assert len({curve[0, 0] for curve in curves}) == 3  # No two intervals stand on one line.
    assert np.isnan(figures["sweep_time"][0].decision_ms[1])
    assert [figures[f"sweep_distribution{n}"][1].get_suptitle() for n in (1, 2)] == [
        "a/scenario.toml",
        "c/scenario.toml",
    ]
    for _, figure in figures.values():
        assert_legible(figure)


def test_pooled_distributions_are_those_of_all_rows(patchy):
    figures, rows = drawn(sweep_page, patchy.folder), patchy.vehicles.query("scheduler == 'msrs'")
    rows = rows[rows.scenario == rows.scenario.iloc[-1]]
    table, figure = figures["sweep_distribution3"]
    table = table.query("scheduler == 'msrs'")
    expected = np.percentile(rows.realized_bits / 8e6, table.percent, method="inverted_cdf")
    assert np.mean(np.isclose(table.realized_mbps, expected, rtol=0.003, atol=1e-6)) > 0.97
    assert legend_of(figure)[-1] == "the edge, at 5%"


def test_the_page_gathers_failures_and_says_who_is_ahead(opened, patchy):
    page_only(patchy.folder)
    lead = patchy.differences.query("metric == 'gain_pct' and scheduler == 'noncoop'").iloc[-1]
    with opened(patchy.folder, width=360) as page:
        expect(page.locator(".warning", has_text="bad luck")).to_have_count(1)
        expect(page.locator("#status summary")).to_have_text(
            ["5 \N{MULTIPLICATION SIGN} scheduler 'fragile': AssertionError: bad luck"]
        )
        expect(page.locator("#status")).to_contain_text("5 of 12 runs failed")
        best = patchy.summary.query("scheduler == 'msrs'").iloc[-1]
        delivered = f"msrs delivers most: {best.realized_mbps:.1f} Mbit/s, {best.gain_pct:.1f}% more than equal shares."
        expect(page.locator("h1 + #answer .answer")).to_contain_text(
            ["a/scenario.toml.", "No run has finished.", "Only 1 of 3 seeds finished.", delivered]
        )
        points = page.locator("#differences tbody")
        expect(points).to_contain_text(["3 seeds", "no run has finished", "1 of 3 seeds", "m/s"])
        expect(points.nth(2).locator(".verdict").first).to_have_text("undecided")
        expect(points.last.locator("tr", has_text="noncoop")).to_contain_text(
            f"behind {lead['mean']:.2f} ± {lead.high - lead['mean']:.2f}"
        )
        assert page.evaluate(BROKEN_WORDS) == []


def test_a_sweep_links_to_the_pages_of_its_runs_which_can_get_their_figures(opened, patchy, monkeypatch):
    monkeypatch.setattr(build, "_PAGES_AT_ONCE", 3)
    for page_file in patchy.folder.glob("runs/*/report.html"):
        page_file.unlink()
    page_only(patchy.folder)
    assert len(list(patchy.folder.glob("runs/*/report.html"))) == 7
    run = patchy.runs.query("scheduler == 'msrs'").iloc[-2]
    with opened(patchy.folder) as page:
        expect(page.locator("#runs a")).to_have_count(7)
        link = page.locator("#runs p").last.get_by_label("Seed 2")
        own = (patchy.folder / link.get_attribute("href")).parent
        link.click()
        expect(page.locator("#summary tr", has_text="msrs")).to_contain_text(f"{run.realized_mbps:.1f}")
        expect(page.locator("#counts")).to_contain_text("40 vehicles")
        page.click("#back")
        expect(page.locator("#runs a")).to_have_count(7)
    page_only(own)
    page_only(patchy.folder)
    assert "figures/gap.pdf" in (own / "report.html").read_text()


def test_a_sweep_that_starts_afresh_leaves_no_page_of_an_old_run():
    for vehicles in (3, 4):
        keys = DROPS | {"traffic.vehicles": vehicles, "duration_s": 8}
        cosim.sweep("highway_2way", overrides=keys, seeds=1, keep_runs=True, out="out", overwrite=True, report=False)
        page_only()
        assert len(list(Path("out/runs").glob("*/report.html"))) == 1


def test_errors_that_differ_in_a_number_are_one_cause():
    failure = "s, seed {0}, failed: scheduler '{1}' failed in period {0} (time 8 s):\nValueError: {2} is bad\nSee {0}"
    failures = [failure.format(*parts) for parts in ((1, "v1", 0.5), (2, "v1", -3e-07), (3, "v2", 1), (4, "v1", "x"))]
    assert [(name, len(own)) for name, own in sweep_page._causes(failures)] == [
        ("scheduler 'v1': ValueError: 0.5 is bad", 2),
        ("scheduler 'v2': ValueError: 1 is bad", 1),
        ("scheduler 'v1': ValueError: x is bad", 1),
    ]


def test_a_sweep_over_stream_rates_on_a_trace_gives_its_answer_and_decides_nothing(opened, capsys):
    options = {"overrides": STATION, "schedulers": ["noncoop", "msrs"], "seeds": 2, "report": False}
    study = cosim.sweep(saved(steady_traffic()), vary={"demand.rate_mbps": [80, 0.1, 1]}, out="out", **options)
    assert study.summary.query("scheduler == 'msrs'").satisfied_pct.ge(95).tolist() == [False, True, True]
    show.sweep(study.folder, study.info)
    assert "msrs: 1 Mbit/s, but not 80" in capsys.readouterr().out
    page_only()
    with opened(width=360) as page:
        expect(page.locator("#carried li").last).to_have_text(
            "msrs: 1 Mbit/s, but not 80 (undecided: there is no interval; trips judged in a run: 6)"
        )
        assert set(page.locator(".verdict").all_inner_texts()) == {"undecided"}
        sizes = (
            "[...document.querySelectorAll('th, .verdict')].map((one) => parseFloat(getComputedStyle(one).fontSize))"
        )
        assert min(page.evaluate(sizes)) >= 12
    figures = drawn(sweep_page)
    assert [95, 95] in [list(line.get_ydata()) for line in figures["sweep_satisfied"][1].axes[0].lines]
    realized, predicted = figures["sweep_rate"][1].legends[0].legend_handles[-2:]
    assert [(key.get_marker(), key.get_markerfacecolor()) for key in (realized, predicted)] == [
        ("o", "black"),
        ("o", "white"),
    ]


@pytest.mark.parametrize(
    ("means", "half", "rate", "certainty"),
    [
        ((99, 97, 80), 1, "2 Mbit/s, but not 3", "decided by the intervals"),
        ((99, 95.5, 80), 1, "2 Mbit/s, but not 3", "undecided: the intervals allow from 1 to 2 Mbit/s"),
        ((99, 97, 94.5), 1, "2 Mbit/s, but not 3", "undecided: the intervals allow from 2 to 3 Mbit/s"),
        ((100, 100, 95), 0, "3 Mbit/s, the highest that was tried", "decided by the intervals"),
        ((90, 50, 10), 1, "none, not even 1 Mbit/s", "decided by the intervals"),
        ((94, 50, 10), 2, "none, not even 1 Mbit/s", "undecided: the intervals allow from none to 1 Mbit/s"),
    ],
)
def test_the_highest_rate_that_is_carried(means, half, rate, certainty):
    rows = [
        {"satisfied_pct": mean, "satisfied_pct_low": mean - half, "satisfied_pct_high": mean + half} for mean in means
    ]
    counts = {"satisfied_pct_seeds": 5, "satisfied_pct_judged": 100}
    rows = {rate_mbps: row | counts for rate_mbps, row in enumerate(rows, 1)}
    assert carried(rows, tried_mbps=[1, 2, 3], planned_seeds=5) == (rate, certainty)


def test_a_few_trips_that_are_all_satisfied_decide_nothing():
    row = dict.fromkeys(["satisfied_pct", "satisfied_pct_low", "satisfied_pct_high"], 100)
    rows = {1: row | {"satisfied_pct_seeds": 2, "satisfied_pct_judged": 9}}
    _, certainty = carried(rows, tried_mbps=[1], planned_seeds=2)
    assert certainty == "undecided: all seeds together judged fewer than 100 trips"


def test_a_metric_that_few_seeds_have_and_a_scenario_with_no_baseline(opened):
    # Only `a` has a whole stay, and only some seeds give it a radio.
    saved(steady_traffic("abcdefgh", until_s=24).query("id != 'a' or 7 < time < 15"))
    for name, names in (("a", ["noncoop", "msrs"]), ("b", ["noncoop", "irrs"])):
        Path(f"{name}.toml").write_text(f'schedulers = {names}\n[traffic]\nkind = "trace"\nfile = "trace.csv"')
    keys = STATION | {"fleet.equipped_share": 0.5, "cell.radius_m": 900}
    study = cosim.sweep(["a.toml", "b.toml"], overrides=keys, seeds=3, keep_runs=True, out="out", report=False)
    seeds = study.runs.query("scheduler == 'msrs'").vehicle_edge_mbps.count()
    assert seeds == 2
    page_only()
    with opened() as page:
        row = page.locator("#summary tr:not(.relaying)", has_text="msrs")
        expect(row.locator("td").last).to_contain_text("2 of 3 seeds")
        assert "Vehicle edge has no value where no vehicle's whole stay lay within the run" in page.inner_text("body")
        expect(page.locator("#differences tbody").last).to_contain_text("msrs did not run here")
    figures = {name: figure for name, (_, figure) in drawn(sweep_page).items()}
    assert figures["sweep_vehicle_edge"].legends[0].get_title().get_text().startswith("Means of 2 seeds,")
    assert (
        figures["sweep_vehicle_distribution1"]
        .legends[0]
        .get_title()
        .get_text()
        .startswith("2 seeds, pooled, with 2 values")
    )
    assert [text.get_text() for text in figures["sweep_difference_gain"].axes[0].texts] == ["no baseline"]


def test_the_page_of_a_sweep_on_a_cluster(opened):
    distributed = pytest.importorskip("distributed")
    words = ["sweep", "--scenario", "highway_2way", *sets(DROPS | {"traffic.vehicles": 6}), "--seeds", 2, "--keep-runs"]
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        cli(*words, "--cluster", cluster.scheduler_address, "--out", "out")
    mean = pd.read_csv("out/sweep_summary.csv").set_index("scheduler").realized_mbps["msrs"]
    with opened() as page:
        expect(page.locator("#summary tr:not(.relaying)", has_text="msrs")).to_contain_text(f"{mean:.1f}")
        assert min(page.evaluate("[...document.images].map((one) => one.naturalWidth)")) > 0
        assert "127.0.0.1" not in page.content()
        page.locator("#runs a").last.click()
        expect(page.locator("#counts")).to_contain_text("6 vehicles")


def test_two_keys_two_scenarios_and_two_seeds(opened):
    words = ["--scenario", "highway_2way", "--scenario", "highway_rough", *sets(DROPS | {"traffic.vehicles": 5})]
    words += ["--vary", "radio.v2v.power_dbm=20,34", "--vary", "radio.relay=bound,buffered", "--seeds", 2]
    done = cli("sweep", *words, "--schedulers", "noncoop,msrs", "--out", "out", "--no-report")
    assert "Realized gain against msrs, " in done.stdout
    assert "5.0 vehicles a cell at" in " ".join(done.stdout.split())
    assert "Raise --seeds" in done.stderr
    assert (pd.read_csv("out/sweep_summary.csv").realized_mbps_low < 0).any()
    page_only()
    with opened(width=700) as page:
        assert set(page.evaluate(HIDDEN_PX)) == {0}
        assert "(0.0 to " in page.inner_text("#summary")
        expect(page.locator("#summary .point").first).to_contain_text(
            "highway_2way; V2V power: 20 dBm; Relay rule: bound"
        )
    tables = {chart.name: chart.table for chart in sweep_page.content(Path("out"), None).charts}
    assert min(table.low.min() for name, table in tables.items() if "rate" in name) == 0


@pytest.mark.parametrize(
    ("metric", "mean", "half", "seeds", "expected"),
    [
        ("gain_pct", 1, 0.5, 5, "ahead"),
        ("gain_pct", -1, 0.5, 5, "behind"),
        ("gain_pct", 1, 1.5, 5, "undecided"),
        ("gain_pct", 0, 0, 5, "level"),
        ("gain_pct", 9, np.nan, 1, "undecided"),
        ("gain_pct", 9, np.nan, 3, "undecided"),
        ("stall_pct", -1, 0.5, 5, "ahead"),
    ],
)
def test_verdicts(metric, mean, half, seeds, expected):
    assert (
        verdict({"metric": metric, "mean": mean, "low": mean - half, "high": mean + half, "seeds": seeds}) == expected
    )
