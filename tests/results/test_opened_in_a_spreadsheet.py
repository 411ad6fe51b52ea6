"""Sorting a table changes nothing. Any other change is refused, with the file's name."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from helpers import ROOT, cli, replay
from pandas.testing import assert_frame_equal

import cosim
from cosim.report import run_page
from cosim.results.migrate import lacks


def replay_of(folder):
    return run_page.content(folder, None).fields["replay"]


def shuffle(path):
    table = pd.read_csv(path, dtype=str, keep_default_na=False).sample(frac=1, random_state=1)
    table.loc[-1] = ""
    table.to_csv(path, index=False, encoding="utf-8-sig", lineterminator="\r\n")


@pytest.mark.parametrize("status", ["complete", "running"])
@pytest.mark.parametrize("keys", [{}, {"traffic__kind": "drops", "traffic__vehicles": 12, "duration_s": 16}])
def test_the_order_of_rows_does_not_matter(status, keys):
    before = replay(out="out", **keys)
    assert before.vehicles.vehicle.tolist() == pd.read_csv("out/vehicles.csv").vehicle.tolist()
    expected = replay_of(Path("out"))
    Path("out/run.json").write_text(json.dumps(before.info | {"status": status}))
    for path in Path("out").glob("*.csv"):
        shuffle(path)
    after = cosim.load("out")
    for table in ("summary", "periods", "vehicles"):
        assert_frame_equal(getattr(after, table), getattr(before, table), check_dtype=table != "summary")
    assert replay_of(Path("out")) == expected


DAMAGE = {
    "semicolons": lambda text: text.replace(",", ";"),
    "a row repeated": lambda text: text + text.splitlines(keepends=True)[-1],
    "a row of totals": lambda text: text + "Total,,5\n",
    "a row lost": lambda text: "".join(text.splitlines(keepends=True)[:-1]),
    "a column renamed": lambda text: text.replace("scheduler", "name", 1).replace("after_s", "t", 1),
    "emptied": lambda text: "",
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize(
    "file", ["run/summary", "run/periods", "run/vehicles", "run/tracks", "sweep/sweep", "sweep/sweep_summary"]
)
def test_other_damage_names_the_file(file, damage):
    shutil.copytree(ROOT / "tests/stored/format1", "stored")
    path = Path("stored", f"{file}.csv")
    path.write_text(DAMAGE[damage](path.read_text()))
    with pytest.raises(cosim.InputError, match=path.name):
        cosim.load(path.parent)
        replay_of(path.parent)


def test_a_missing_key_is_bad_input():
    info = replay(out="out").info
    del info["stations_m"]
    Path("out/run.json").write_text(json.dumps(info))
    assert "run.json is damaged: its key 'stations_m'" in cli("report", "out", status=2).stderr


@pytest.mark.parametrize("kind", ["run", "sweep"])
@pytest.mark.parametrize("status", ["complete", "running"])
def test_new_columns_load_as_empty_from_format_1(kind, status):
    shutil.copytree(ROOT / "tests/stored/format1" / kind, "out")
    manifest = Path("out", f"{kind}.json")
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"status": status}))
    stored = pd.read_csv("out/summary.csv" if kind == "run" else "out/sweep_summary.csv")
    summary = cosim.load("out").summary
    assert_frame_equal(summary[stored.columns], stored)
    assert summary[summary.columns.intersection(lacks({"format": 1})).drop("gap_feedback_bits")].isna().all(axis=None)
    assert "vehicle_edge_mbps" in summary
