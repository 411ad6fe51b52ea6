"""A sweep's page, figures and terminal."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import cli, sets
from numpy.testing import assert_allclose
from pages import HIDDEN_PX, page_only
from playwright.sync_api import expect
from test_figures import assert_legible, drawn

import cosim
from cosim.report import sweep_page
from cosim.studies.sweeps.findings import verdict
from scheduler import SCHEDULERS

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

    options = {"overrides": {"duration_s": 32, "demand.rate_mbps": 6}, "seeds": 3, "keep_runs": True, "report": False}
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
    stays = rows.groupby(["seed", "vehicle"])[["stall_s", "active_s"]].sum()
    for name, values in (("", rows.realized_bits / 8e6), ("stall_", 100 * stays.stall_s / stays.active_s)):
        table = figures[f"sweep_{name}distribution3"][0].query("scheduler == 'msrs'")
        expected = np.percentile(values, table.percent, method="inverted_cdf")
        assert np.mean(np.isclose(table.iloc[:, 2], expected, rtol=0.003, atol=1e-6)) > 0.97


def test_the_page_gathers_failures_and_says_who_is_ahead(opened, patchy):
    page_only(patchy.folder)
    lead = patchy.differences.query("metric == 'gain_pct' and scheduler == 'noncoop'").iloc[-1]
    with opened(patchy.folder, width=360) as page:
        expect(page.locator(".warning", has_text="bad luck")).to_have_count(1)
        expect(page.locator("#status")).to_contain_text("5 of 12 runs failed")
        points = page.locator("#differences tbody")
        expect(points).to_contain_text(["3 seeds", "no run has finished", "1 of 3 seeds", "m/s"])
        expect(points.nth(2).locator(".verdict").first).to_have_text("undecided")
        expect(points.last.locator("tr", has_text="noncoop")).to_contain_text(
            f"behind {lead['mean']:.2f} ± {lead.high - lead['mean']:.2f}"
        )
        assert set(page.evaluate(HIDDEN_PX)) == {0}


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
        ("gain_pct", 9, np.nan, 3, "ahead"),
        ("stall_pct", -1, 0.5, 5, "ahead"),
    ],
)
def test_verdicts(metric, mean, half, seeds, expected):
    assert (
        verdict({"metric": metric, "mean": mean, "low": mean - half, "high": mean + half, "seeds": seeds}) == expected
    )
