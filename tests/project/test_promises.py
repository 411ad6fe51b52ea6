"""Programs keep working, stored folders keep opening, and no result moves unnoticed."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from helpers import ROOT, cli

import cosim
from cosim.results.columns import FORMAT
from cosim.scenario.layers import bundled
from scheduler import PLANNERS, SCHEDULERS
from tools import pin_results

STORED = ROOT / "tests" / "stored" / "format1"
STORED_2 = ROOT / "tests" / "stored" / "format2"
STORED_3 = ROOT / "tests" / "stored" / "format3"
STORED_4 = ROOT / "tests" / "stored" / "format4"


def assert_whole(loaded, path):
    """The loaded table has every value of the file."""
    written = pd.read_csv(path).replace("'=west", "=west")  # The quote keeps a spreadsheet from running it.
    loaded = loaded[written.columns]
    pd.testing.assert_frame_equal(loaded.mask(loaded == ""), written, check_dtype=False)


@pytest.mark.parametrize("scenario", bundled())
def test_results_are_as_pinned(scenario):
    expected, found = pd.read_csv(pin_results.TABLE).query("scenario == @scenario"), pin_results.totals(scenario)
    assert found.scheduler.tolist() == expected.scheduler.tolist()
    bits = ["predicted_bits", "realized_bits"]
    # Planners stop near their optimum, so another processor may give them another plan.
    for (_, now), (_, pinned) in zip(found.iterrows(), expected.iterrows(), strict=True):
        rtol = 1e-5 if now.scheduler in SCHEDULERS else 2e-3 if now.scheduler in PLANNERS else 1e-2
        assert now[bits].tolist() == pytest.approx(pinned[bits].tolist(), rel=rtol), "If it is meant, run `make pin`."


def test_a_stored_scenario_and_run_of_format_1():
    shutil.copytree(STORED / "run", "run")
    stored = cosim.load("run")
    assert (len(stored.summary), len(stored.periods), len(stored.vehicles)) == (2, 4, stored.periods.vehicles.sum())
    assert stored.scenario["description"] == "=A small stored run, café"
    for scenario in (STORED / "scenario.toml", "run/scenario.toml"):
        assert cosim.run(scenario).periods.vehicles.tolist() == stored.periods.vehicles.tolist()
    aided = stored.vehicles.query("role == 'aided'")
    assert stored.pairs[["relay", "aided", "realized_bits"]].to_numpy().tolist() == sorted(
        aided[["partner", "vehicle", "realized_bits"]].to_numpy().tolist()
    )
    cli("report", "run")


def test_a_stored_sweep_of_format_1():
    shutil.copytree(STORED / "sweep", "sweep")
    stored = cosim.load("sweep")
    assert (len(stored.runs), len(stored.summary), len(stored.differences)) == (8, 4, 12)
    cli("report", "sweep")


def test_a_stored_scenario_and_run_of_format_2():
    shutil.copytree(STORED_2 / "run", "run")
    stored = cosim.load("run")
    assert [len(table) for table in (stored.summary, stored.periods, stored.vehicles, stored.pairs)] == [3, 9, 78, 26]
    assert stored.summary.stall_pct.tolist() == [10.93974615, 0, 0]
    for scenario in (STORED_2 / "scenario.toml", "run/scenario.toml"):
        again = cosim.run(scenario).periods.query("station >= 0")
        assert again.vehicles.tolist() == stored.periods.vehicles.tolist()
    cli("report", "run")
    assert Path("run/figures/stall_map.pdf").exists()


def test_a_stored_sweep_of_format_2():
    shutil.copytree(STORED_2 / "sweep", "sweep")
    stored = cosim.load("sweep")
    assert [len(table) for table in (stored.runs, stored.timings, stored.periods, stored.vehicles)] == [6, 8, 6, 54]
    assert stored.vehicles.realized_bits.sum() == stored.runs.realized_bits.sum()
    cli("report", "sweep")
    assert Path("sweep/figures/sweep_distribution1.pdf").exists()


def test_a_stored_scenario_and_run_of_format_3():
    shutil.copytree(STORED_3 / "run", "run")
    stored = cosim.load("run")
    for name in ("summary", "periods", "vehicles", "pairs", "trips"):
        assert_whole(getattr(stored, name), f"run/{name}.csv")
    for scenario in (STORED_3 / "scenario.toml", "run/scenario.toml"):
        again = cosim.run(scenario, schedulers=["msrs"]).periods
        assert again.vehicles.tolist() == stored.periods.query("scheduler == 'msrs'").vehicles.tolist()
    cli("report", "run")
    assert Path("run/figures/stall_map.pdf").exists()


def test_a_stored_sweep_of_format_3():
    shutil.copytree(STORED_3 / "sweep", "sweep")
    stored = cosim.load("sweep")
    assert_whole(stored.runs, "sweep/sweep.csv")
    assert_whole(stored.summary, "sweep/sweep_summary.csv")
    assert_whole(stored.differences, "sweep/differences.csv")
    assert_whole(stored.timings, "sweep/timings.csv")
    assert len(stored.vehicles) == sum(len(pd.read_csv(path)) for path in Path("sweep/runs").glob("*/vehicles.csv"))
    assert stored.vehicles.realized_bits.sum() == stored.runs.realized_bits.sum()
    cli("report", "sweep")
    assert Path("sweep/figures/sweep_satisfied.pdf").exists()


def test_a_stored_placement_of_format_3():
    shutil.copytree(STORED_3 / "place", "place")
    stored = cosim.load("place")
    for name in ("layouts", "stations", "failures"):
        assert_whole(getattr(stored, name), f"place/{name}.csv")
    assert stored.answer("reactive")[["stations", "satisfied_pct", "completed_pct"]].tolist() == [2, 50, 44.44444444]
    assert "44.4%" in stored.sentences()[0]
    cli("report", "place")
    assert "44.4%" in Path("place/report.html").read_text()
    assert Path("place/figures/place_sites.pdf").exists()
    assert cosim.run("place/noncoop.toml").info["stations_m"] == [[-907.5, -8], [946.2, -8]]


def test_a_stored_scenario_and_run_of_format_4():
    """The run's table of sites is no longer where the run found it."""
    shutil.copytree(STORED_4 / "run", "run")
    stored = cosim.load("run")
    for name in ("summary", "periods", "vehicles", "pairs", "trips", "classes", "stations"):
        assert_whole(getattr(stored, name), f"run/{name}.csv")
    assert stored.stations.id.tolist() == ["007", "=west", "pole"]
    again = cosim.run(STORED_4 / "scenario.toml", schedulers=["msrs"]).periods
    assert again.vehicles.tolist() == stored.periods.query("scheduler == 'msrs'").vehicles.tolist()
    cli("report", "run")
    assert "camera" in Path("run/report.html").read_text()


def test_a_stored_sweep_of_format_4():
    shutil.copytree(STORED_4 / "sweep", "sweep")
    stored = cosim.load("sweep")
    assert_whole(stored.runs, "sweep/sweep.csv")
    assert_whole(stored.summary, "sweep/sweep_summary.csv")
    assert_whole(stored.class_runs, "sweep/sweep_classes.csv")
    assert_whole(stored.classes, "sweep/sweep_classes_summary.csv")
    assert_whole(stored.class_differences, "sweep/class_differences.csv")
    assert stored.vehicles.realized_bits.sum() == stored.runs.realized_bits.sum()
    cli("report", "sweep")
    assert "camera" in Path("sweep/report.html").read_text()


def test_a_stored_placement_of_format_4():
    shutil.copytree(STORED_4 / "place", "place")
    stored = cosim.load("place")
    for name in ("layouts", "stations", "failures", "classes"):
        assert_whole(getattr(stored, name), f"place/{name}.csv")
    assert stored.classes_of("reactive")["class"].tolist() == ["camera", "other"]
    cli("report", "place")
    assert "camera" in Path("place/report.html").read_text()
    assert {"007", "=west", "pole"} < set(cosim.run("place/reactive.toml").stations.id)


@pytest.mark.parametrize("kind", ["run", "sweep", "place"])
def test_a_later_format_is_refused(kind):
    shutil.copytree(STORED_3 / kind, kind)
    manifest = Path(kind, f"{kind}.json")
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format": FORMAT + 1}))
    with pytest.raises(cosim.InputError, match=rf"format {FORMAT + 1}.*Upgrade"):
        cosim.load(kind)
    assert "Upgrade" in cli("report", kind, status=2).stderr


def test_a_folder_that_has_lost_rows_is_refused():
    shutil.copytree(STORED / "run", "run")
    Path("run/vehicles.csv").write_bytes(Path("run/vehicles.csv").read_bytes()[:500])
    with pytest.raises(cosim.InputError, match="lost rows"):
        cosim.load("run")
