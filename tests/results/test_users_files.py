"""cosim replaces only the files that it wrote."""

import json
import shutil
from pathlib import Path

import pytest
from helpers import ON_TRACE, ROOT, STATION, TRACE, cli, replay, steady_traffic
from pandas import to_timedelta
from pandas.testing import assert_frame_equal

import cosim
from cosim.processes.parallel import no_progress
from cosim.report.build import build_report
from cosim.results.folder_writer import Folder
from cosim.results.ledger import Ledger, replace_files
from cosim.studies.paper.experiments import paper_into
from scheduler import Schedule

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


def edit(name):
    """Returns the file's new content."""
    path = Path("out", name)
    path.write_bytes(path.read_bytes() + b"\n")
    return path.read_bytes()


def contents():
    return {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}


def assert_each_edit_is_refused(names, write_again):
    for name in names:
        original = Path("out", name).read_bytes()
        edit(name)
        before = contents()
        with pytest.raises(cosim.InputError, match=f"{name} has changed since cosim wrote it"):
            write_again()
        assert contents() == before
        Path("out", name).write_bytes(original)


def test_no_edited_file_of_a_run_is_replaced():
    files = cosim.run(TRACE, **QUICK).info["files"]
    assert {"vehicles.csv", "summary.csv", "scenario.toml"} <= set(files)
    assert sorted(path.name for path in contents()) == sorted([*files, "run.json"])
    assert_each_edit_is_refused(files, lambda: cosim.run(TRACE, overwrite=True, **QUICK))


def test_an_edited_file_whose_name_is_not_needed_stays_and_becomes_the_users():
    cosim.run(TRACE, **QUICK)
    edited = edit("vehicles.csv")
    study = cosim.sweep(TRACE, seeds=1, overwrite=True, **QUICK)
    assert Path("out/vehicles.csv").read_bytes() == edited
    assert "vehicles.csv" not in study.info["files"]
    assert not Path("out/periods.csv").exists()


def test_no_edited_file_of_a_sweep_is_replaced():
    def sweep(**more):
        return cosim.sweep(TRACE, seeds=1, keep_runs=True, **QUICK, **more)

    info = sweep().info
    assert_each_edit_is_refused(["sweep.csv", "differences.csv"], sweep)
    all_but_manifests = [name for name in info["files"] if not name.endswith("/run.json")]
    assert_each_edit_is_refused(all_but_manifests, lambda: sweep(overwrite=True))
    kept_scenario = f"runs/{info['runs'][0]['key']}/scenario.toml"
    edited = edit(kept_scenario)
    assert sweep().info["reused"] == 1
    sweep(seed=9, overwrite=True)
    assert Path("out", kept_scenario).read_bytes() == edited


@pytest.mark.slow
def test_no_edited_file_of_the_paper_is_replaced():
    def paper():
        paper_into(Path("out"), drops=1, jobs=1, command="", with_report=False, progress=no_progress)

    Path("out").mkdir()
    paper()
    assert_each_edit_is_refused(["claims.csv", "drops.csv"], paper)


def test_a_file_that_is_edited_while_the_run_goes_on_is_neither_cut_nor_replaced():
    def editor(problem):
        if problem.time_s:
            Path("out/periods.csv").write_text("mine" * 1000)
            Path("out/summary.csv").write_text("mine")
        return Schedule()

    with pytest.raises(cosim.InputError, match=r"summary\.csv has changed"):
        cosim.run(TRACE, **QUICK | {"schedulers": [editor]})
    assert are_intact("summary.csv")
    assert Path("out/periods.csv").read_text().startswith("mine" * 1000)
    assert json.loads(Path("out/run.json").read_text())["status"] == "failed"


def test_after_a_kill_the_journal_tells_our_files_from_edited_ones():
    Path("out").mkdir()
    killed = Folder(Path("out"), "paper.json", ["old.csv", "new.csv", "edited.csv", "planned.csv"], [], False)
    killed.begin({"status": "running", "command": "", "notes": [], "versions": {}})
    for name in ("old.csv", "new.csv", "edited.csv"):
        killed.write(name, "ours")
    killed.ledger.announce("old.csv", "the digest of what was about to replace it")
    plant("edited.csv", "planned.csv")
    Ledger(Path("out")).clear()
    assert sorted(path.name for path in contents()) == ["edited.csv", "planned.csv"]


def test_no_edited_file_of_a_report_is_replaced():
    cosim.sweep(TRACE, seeds=1, keep_runs=True, **QUICK)
    inner_page = f"runs/{cosim.load('out').info['runs'][0]['key']}/report.html"
    figures = {"figures/sweep_gain.csv": b"a figure", "figures/sweep_rate.csv": b"another"}
    files = {"report.html": b"a page", inner_page: b"a run's page", **figures}
    replace_files(Path("out"), "sweep.json", files)
    assert_each_edit_is_refused(["report.html", *figures], lambda: build_report(Path("out")))
    assert_each_edit_is_refused([inner_page], lambda: replace_files(Path("out"), "sweep.json", files))
    replace_files(Path("out", inner_page).parent, "run.json", {"report.html": b"its page, drawn on its own"})
    edited = edit("figures/sweep_gain.csv")
    replace_files(Path("out"), "sweep.json", {inner_page: b"a new page"}, outdated=figures)
    assert Path("out/figures/sweep_gain.csv").read_bytes() == edited
    assert not Path("out/figures/sweep_rate.csv").exists()
