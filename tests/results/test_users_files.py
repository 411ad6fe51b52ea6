"""cosim replaces only the files that it wrote."""

import json
import shutil
from pathlib import Path

import pytest
from helpers import ON_TRACE, ROOT, STATION, TRACE, cli, replay, steady_traffic
from pandas import to_timedelta
from pandas.testing import assert_frame_equal

import cosim

QUICK = {"overrides": STATION, "schedulers": "noncoop", "out": "out", "report": False}


def plant(*names):
    for name in names:
        Path("out", name).parent.mkdir(parents=True, exist_ok=True)
        Path("out", name).write_text("mine")


def are_intact(*names):
    return all(Path("out", name).read_text() == "mine" for name in names)


def test_overwrite_replaces_only_our_files_and_only_with_a_result():
    arguments = [*ON_TRACE, "--no-report", "--out", "out"]
    cli(*arguments)
    plant(*(mine := ("notes.txt", "report.html", "figures/gap.png", "sumo/sumo.log", "sweep.csv")))
    before = Path("out/vehicles.csv").read_bytes()
    assert "--overwrite" in cli(*arguments, status=2).stderr
    cli("--scenario", TRACE, "--station", "0,9000", "--no-report", "--out", "out", "--overwrite", status=2)
    assert "report.html is in the way" in cli(*ON_TRACE, "--out", "out", "--overwrite", status=2).stderr
    assert "is in the way" in cli("report", "out", status=2).stderr
    assert Path("out/vehicles.csv").read_bytes() == before
    cli(*arguments, "--overwrite", "--schedulers", "msrs")
    assert Path("out/vehicles.csv").read_bytes() != before
    assert are_intact(*mine)


@pytest.mark.parametrize("name", ["summary.csv", "scenario.toml", "run.json", "sweep.json"])
def test_a_file_of_the_users_under_one_of_our_names_is_refused(name):
    plant(name)
    with pytest.raises(cosim.InputError, match=name):
        cosim.run(TRACE, overwrite=True, **QUICK)
    assert are_intact(name)


def test_results_never_replace_an_input():
    Path("vehicles.csv").write_bytes(TRACE.read_bytes())
    assert (
        "is an input"
        in cli("--scenario", "vehicles.csv", "--station", "0,0", "--out", ".", "--overwrite", status=2).stderr
    )
    assert Path("vehicles.csv").read_bytes() == TRACE.read_bytes()
    cosim.run(TRACE, **QUICK)
    with pytest.raises(cosim.InputError, match="is an input"):
        cosim.sweep("out/scenario.toml", overwrite=True, **QUICK)
    assert cosim.run("out/scenario.toml", overwrite=True, **QUICK).info["periods"] == 3


def test_a_resumed_sweep_keeps_look_alike_files():
    cosim.sweep(TRACE, seeds=1, **QUICK)
    plant(*(mine := ("figures/sweep_mine.png", f"runs/{'0' * 32}.json", "summary.csv")))
    for overwrite in (False, True):
        cosim.sweep(TRACE, seeds=1, overwrite=overwrite, **QUICK)
    assert are_intact(*mine)


def test_a_folder_of_format_1_is_cleared_of_what_release_1_wrote():
    shutil.copytree(ROOT / "tests/stored/format1/run", "out")
    plant("figures/gap.png", "figures/gap.csv")
    cosim.sweep(TRACE, seeds=1, overwrite=True, **QUICK)
    assert [Path("out", name).exists() for name in ("vehicles.csv", "figures/gap.png", "figures/gap.csv")] == [
        False,
        False,
        True,
    ]


def test_a_manifest_cannot_name_files_outside_its_folder():
    info = replay(out="out").info
    plant("../outside.txt")
    Path("out/run.json").write_text(
        json.dumps(info | {"files": [*info["files"], "../outside.txt", str(Path("outside.txt").resolve())]})
    )
    cosim.run(TRACE, overwrite=True, **QUICK)
    assert are_intact("../outside.txt")


def test_a_dataframe_is_a_trace_and_is_kept():
    frame = steady_traffic(("=a", "b", "-c", "007"))
    run = cosim.run(frame.assign(time=to_timedelta(frame.time, "s")).set_index(["id", "time"]), **QUICK)
    assert set(run.vehicles.vehicle) == set(frame.id)
    assert "\n'=a," in Path("out/trace.csv").read_text()
    assert_frame_equal(cosim.run(Path("out").rename("moved") / "scenario.toml").vehicles, run.vehicles)
    reused = [cosim.sweep([frame, frame[frame.id != "b"]], seeds=1, **QUICK).info["reused"] for _ in range(2)]
    assert reused == [0, 2]
    assert cosim.load("out").runs.realized_bits[0] == run.summary.realized_bits[0]
    assert Path("out/trace-2.csv").exists()
