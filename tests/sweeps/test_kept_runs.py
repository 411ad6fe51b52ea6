"""What a sweep keeps besides summaries: every run's rows, and timings."""

import shutil
import time
from pathlib import Path

import pytest
from helpers import cli, sets
from pandas.testing import assert_frame_equal

import cosim
from scheduler import Schedule

DROPS = {"traffic.kind": "drops", "duration_s": 16}
SWEEP = {"overrides": DROPS, "schedulers": ["noncoop", "msrs"], "vary": {"traffic.vehicles": [4, 7]}, "report": False}


def test_kept_tables_are_those_of_single_runs():
    study = cosim.sweep("highway_2way", **SWEEP, seeds=2, keep_runs=True)
    alone = cosim.run("highway_2way", overrides=DROPS | {"traffic.vehicles": 7}, schedulers=SWEEP["schedulers"], seed=2)
    for kept, expected in ((study.vehicles, alone.vehicles), (study.periods, alone.periods)):
        assert kept.columns[:3].tolist() == ["scenario", "traffic.vehicles", "seed"]
        assert_frame_equal(
            kept.query("`traffic.vehicles` == 7 and seed == 2").iloc[:, 3:].reset_index(drop=True), expected
        )
    assert len(study.vehicles) == 2 * 2 * 2 * (4 + 7)


@pytest.mark.slow
def test_a_sweep_resumes_with_the_runs_whose_tables_it_has():
    with pytest.raises(cosim.InputError, match="--keep-runs"):
        _ = cosim.sweep("highway_2way", **SWEEP, seeds=1, out="out").vehicles
    first = cosim.sweep("highway_2way", **SWEEP, seeds=1, out="out", keep_runs=True)
    assert first.info["reused"] == 0
    shutil.rmtree(Path("out/runs", first.info["runs"][0]["key"]))
    words = ["--schedulers", "noncoop,msrs", "--vary", "traffic.vehicles=4,7", "--seeds", 2, "--no-report"]
    cli("sweep", "--scenario", "highway_2way", *sets(DROPS), *words, "--keep-runs", "--out", "out")
    study = cosim.load("out")
    assert study.info["reused"] == 1
    assert study.periods.groupby(["traffic.vehicles", "seed"]).size().tolist() == [4] * 4


def test_timings_leave_out_imports_and_the_work_on_links():
    Path("slow_to_import.py").write_text("import time\ntime.sleep(1)")
    folder = str(Path.cwd())

    def importer(problem):
        import sys

        sys.path.insert(0, folder)
        import slow_to_import  # noqa: F401

        return Schedule()

    def sleeper(problem):
        time.sleep(0.05)
        return Schedule()

    def asker(problem):
        problem.v2v_slot_bits(8)
        return Schedule()

    keys = DROPS | {"traffic.vehicles": 300}
    study = cosim.sweep("highway_2way", overrides=keys, schedulers=[importer, sleeper, asker], seeds=1)
    ms = study.timings.set_index("scheduler").decision_ms
    assert ms.index.tolist() == ["importer", "sleeper", "asker", "links"]
    assert (study.timings.mean_vehicles == 300).all()
    assert ms.sleeper >= 50
    assert ms.importer < 500  # With the import, the mean of its two decisions would be more.
    assert ms.asker < ms.links
    assert not any("_ms" in name for table in (study.runs, study.summary) for name in table)
