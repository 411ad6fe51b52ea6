"""Results by class of demand: in a run's tables, in a sweep's, and in folders that are older than classes."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, STATION, replay, saved, steady_traffic
from pandas.testing import assert_frame_equal
from scipy import stats

import cosim
from scheduler import Transmissions, V2IRows, network_wide

FORMULA = '=1+1, "live"'
CLASSES = {
    FORMULA: {"ids": ["a", "b"], "rate_mbps": 1, "initial_s": 4},
    "007": {"ids": ["c"], "download_mb": 1, "deadline_s": 10},
    "idle": {"ids": ["d"], "endless": False},
    "nobody": {"share": 0, "rate_mbps": 1},
}
KEYS = {"start_s": 0, "duration_s": 16}


@network_wide
def serves_a_and_c(network):
    """All others get nothing, so that their stalls follow from their first buffers alone."""
    served = [network.ids.index("a"), network.ids.index("c")]
    rows = {"slot": [0, 0], "station": [0, 0], "receiver": served, "owner": served, "share": [0.5, 0.5]}
    return Transmissions(v2i=V2IRows(**rows))


def mixed_run(out=None):
    return replay(saved(steady_traffic()), [serves_a_and_c], out=out, demand__classes=CLASSES, **KEYS)


def test_each_class_is_judged_on_its_own_demand():
    run = mixed_run()
    classes = run.classes.set_index("class")
    assert classes.index.tolist() == [FORMULA, "007", "idle", "nobody", "other"]
    assert classes["vehicles"].tolist() == [2, 1, 1, 0, 2]
    # Of the two streams, that of b stalls from the end of its first buffer: for 12 s of their 32.
    assert classes.loc[FORMULA, ["satisfied_pct", "stall_pct", "stream_trips"]].tolist() == [50, 37.5, 2]
    assert classes.loc["007", ["completed_pct", "completed_trips"]].tolist() == [100, 1]
    assert classes.drop(FORMULA)[["satisfied_pct", "stall_pct"]].isna().all(axis=None)

    summary = run.summary.iloc[0]
    assert summary[["satisfied_pct", "stall_pct", "reached_pct", "completed_pct"]].tolist() == [50, 37.5, 50, 100]
    assert summary[["trips", "stream_trips", "satisfied_trips", "download_trips"]].tolist() == [6, 2, 1, 1]
    assert classes["realized_mbps"].sum() == pytest.approx(summary["realized_mbps"], rel=1e-9)
    assert summary["worse_off_pct"] == 60  # Three of the five that want something get nothing.

    trips = run.trips.set_index("vehicle")
    assert trips["satisfied"].dropna().to_dict() == {"a": 1, "b": 0}
    assert trips["completed"].dropna().to_dict() == {"c": 1}
    assert trips["stall_s"].dropna().to_dict() == {"a": 0, "b": 12}


def test_a_stall_is_placed_where_half_of_it_had_passed():
    vehicles = mixed_run().vehicles
    track = steady_traffic().query("id == 'b'").set_index("time")["x"]
    # The stalls last from 4 to 8 s, and from 8 to 16 s.
    assert vehicles["stall_x_m"].dropna().tolist() == pytest.approx([track[6], track[12]], abs=0.06)
    assert vehicles["downloaded_bits"].dropna().tolist() == [8e6, 8e6]


def test_a_killed_run_has_the_same_figures_and_names_stay_text():
    whole = mixed_run(out="run")
    assert ",=1" not in Path("run/classes.csv").read_text().replace('"', "")
    info = json.loads(Path("run/run.json").read_text())
    Path("run/run.json").write_text(json.dumps(info | {"status": "running"}))
    Path("run/classes.csv").unlink()
    killed = cosim.load("run")
    assert_frame_equal(killed.classes, whole.classes)
    assert_frame_equal(killed.trips, whole.trips)


@pytest.mark.parametrize(
    "wants", [{}, {"rate_mbps": 6, "max_buffer_s": 1}, {"download_mb": 9, "deadline_s": 12, "rate_mbps": 1}]
)
def test_one_class_that_holds_everyone_is_the_same_as_demand_alone(wants):
    trace = saved(steady_traffic())
    schedulers = ["noncoop", "delivery_aware", "reactive", "lookahead"]
    keys = KEYS | {"cell.radius_m": 400}
    alone = replay(trace, schedulers, demand=wants, **keys)
    everyone = {"rate_mbps": 3, "classes": {"all": {"share": 1, "priority": 2, **wants}}}
    in_a_class = replay(trace, schedulers, demand=everyone, **keys)
    assert_frame_equal(in_a_class.summary, alone.summary)
    for table in ("vehicles", "trips", "classes"):
        rows = getattr(in_a_class, table).query("`class` == 'all'").reset_index(drop=True)
        assert_frame_equal(rows.drop(columns="class"), getattr(alone, table).drop(columns="class"), check_dtype=False)


@pytest.mark.parametrize("folder", ["format1", "format2", "format3"])
def test_an_old_folder_opens_with_one_class(folder):
    run = cosim.load(ROOT / "tests" / "stored" / folder / "run")
    assert set(run.classes["class"]) == set(run.vehicles["class"]) == {"other"}
    shared = ["scheduler", "trips", "satisfied_pct", "stall_pct", "completed_pct", "realized_mbps"]
    assert_frame_equal(run.classes[shared], run.summary[shared], check_dtype=False)
    if len(run.trips):
        satisfied = run.trips.groupby("scheduler", sort=False)["satisfied"].sum()
        assert satisfied.tolist() == run.summary["satisfied_trips"].tolist()


def test_a_sweep_over_a_classs_key_gives_intervals_by_class():
    keys = STATION | KEYS | {"demand.classes.live": {"share": 0.5, "max_buffer_s": 1}}
    key = "demand.classes.live.rate_mbps"
    trace = saved(steady_traffic(ids=list("abcdefghij")))
    schedulers = ["noncoop", "reactive"]
    study = cosim.sweep(trace, vary={key: [2, 20]}, seeds=3, overrides=keys, schedulers=schedulers, jobs=1)
    picked = f"`{key}` == 20 and scheduler == 'noncoop' and `class` == 'live'"
    by_seed = study.class_runs.query(picked)["stall_pct"].to_numpy()
    alone = cosim.run(trace, overrides=keys | {key: 20, "seed": 2}, schedulers=["noncoop"], report=False)
    assert by_seed[1] == alone.classes["stall_pct"][0]

    mean = study.classes.query(picked).iloc[0]
    expected = stats.t.interval(0.95, df=2, loc=by_seed.mean(), scale=stats.sem(by_seed))
    assert [mean["stall_pct_low"], mean["stall_pct_high"]] == pytest.approx(expected, rel=1e-6)
    of_reactive = study.class_runs.query(picked.replace("noncoop", "reactive"))["stall_pct"].to_numpy()
    lead = study.class_differences.query(picked.replace("noncoop", "reactive") + " and metric == 'stall_pct'")
    assert lead["mean"].item() == pytest.approx(np.mean(of_reactive - by_seed), rel=1e-6)
