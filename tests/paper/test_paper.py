from pathlib import Path

import pandas as pd
import pytest
from helpers import cli

import cosim
from cosim.report.figures import paper as figures
from cosim.report.figures.looks import looks
from cosim.report.figures.style import house_style
from cosim.studies.paper.claims import judge
from cosim.studies.paper.experiments import EXPERIMENTS, Experiment, run_points


@pytest.mark.slow
def test_the_study_writes_eight_figures_and_judges_each_claim():
    cli("paper", "--drops", 2, "--out", "out")
    for kind in ("pdf", "png", "csv"):
        assert len(list(Path("out/figures").glob(f"*.{kind}"))) == 8
    claims, drops = pd.read_csv("out/claims.csv"), pd.read_csv("out/drops.csv")
    assert (claims.groupby("claim").size() == 4).all()
    assert claims[claims.verdict.isin(["calibrated", "missed, though tuned"])].preset.tolist() == ["fitted"] * 4
    assert not (drops.msrs_bits > drops.msrs_exact_bits * (1 + 1e-6)).any()
    keys = {"traffic.kind": "drops", "radio.allocation": "floor", "radio.relay": "bound", "duration_s": 16}
    run = cosim.run("highway_2way", overrides=keys, schedulers=["msrs"])
    assert run.periods.vehicles.tolist() == [100, 100]
    lead = claims.query("claim.str.contains('15%') and preset == 'fitted' and search == 'all'").value.item()
    assert lead == pytest.approx(run.summary.gain_pct[0], abs=1e-3)
    page = Path("out/report.html").read_text()
    assert page.count('class="calibrated"') == (claims.verdict == "calibrated").sum()
    assert "easier to pass with few drops" in page


def invented(as_claimed):
    """Drops that bear out every claim, or none."""
    rows = []
    for point in EXPERIMENTS:
        n, speed = point.vehicles, point.speed_mps or 0
        msrs = {"number": 1000 + n**0.5, "speed": 1000 - speed}.get(point.experiment, 1000)
        irrs = {"number": 900 - n, "speed": msrs - 5 - min(speed, 54 - speed)}.get(point.experiment, 1000 / 1.0363)
        bits = {"msrs": msrs, "irrs": irrs, "noncoop": 1000 / 1.15, "msrs_exact": 1020}
        if not as_claimed:
            bits = {"msrs": 1000 - n + speed, "irrs": 2000 + n + speed / 2, "noncoop": 990, "msrs_exact": 1100}
        bits |= {"msrs_bisection": bits["msrs"], "irrs_bisection": bits["irrs"]}
        row = point._asdict() | {f"{name}_bits": value for name, value in bits.items()}
        rows += [row | {"preset": preset} for preset in ("fitted", "nominal")]
    return pd.DataFrame(rows)


@pytest.mark.parametrize(("as_claimed", "verdict"), [(True, "reproduced"), (False, "not reproduced")])
def test_verdicts_follow_the_data(as_claimed, verdict):
    assert {row["verdict"] for row in judge(invented(as_claimed)) if row["preset"] == "nominal"} == {verdict}


def test_a_tuned_value_that_misses_its_rule_is_not_shown_as_calibrated():
    for as_claimed, shown in ((True, "calibrated"), (False, "missed, though tuned")):
        assert {row["verdict"] for row in judge(invented(as_claimed)) if "reproduced" not in row["verdict"]} == {shown}


def test_every_figure_says_which_radio_was_tuned():
    with house_style({}):
        drops = invented(True).assign(drop=0)
        for chart in figures.charts(drops, looks(figures.SCHEMES)):
            titles = [axes.get_title("left") for axes in chart.draw(chart.table).axes]
            assert ["tuned" in title for title in titles] == [True] * (len(titles) // 2) + [False] * (len(titles) // 2)


def test_the_bisection_columns_come_from_the_bisection():
    rows = pd.DataFrame(run_points([Experiment("optimum", 40, None, 10, ("msrs", "msrs_bisection"))]))
    keys = {"traffic.kind": "drops", "traffic.vehicles": 40, "radio.allocation": "floor", "radio.relay": "bound"}
    keys |= {"duration_s": 80, "params.msrs.search": "bisection"}
    bisected = cosim.run("highway_2way", overrides=keys, schedulers=["msrs"]).periods.realized_bits
    fitted = rows.query("preset == 'fitted'")
    assert fitted.msrs_bisection_bits.tolist() == bisected.tolist() != fitted.msrs_bits.tolist()
