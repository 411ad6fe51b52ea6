"""Logs of drives, as GPS loggers and phones write them: held fixes, rows with no fix, and stamps in any form."""

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, replay, saved
from pyproj import Geod

import cosim

CASES = ROOT / "tests" / "cases"
MORNING = pd.Timestamp("2021-03-04 09:15:00")


def run(file, **keys):
    return replay(file, ["noncoop"], **{"cell__stations_m": [[4.4, 51.2005]], "duration_s": 16} | keys)


def assert_drives_at(found, speed_mps, tolerance_mps=0.15):
    assert found.periods.vehicles.tolist() == [1] * len(found.periods)
    assert found.periods.mean_speed_mps.tolist() == pytest.approx([speed_mps] * len(found.periods), abs=tolerance_mps)


def drive(row_s, fix_s=None, speed_mps=10.0, start=MORNING):
    """A drive to the east. The row at each time holds the fix that was taken at the time in `fix_s`."""
    driven_m = speed_mps * np.asarray(row_s if fix_s is None else fix_s, dtype=float)
    same = np.ones(len(driven_m))
    lon, lat, _ = Geod(ellps="WGS84").fwd(4.4 * same, 51.2 * same, 90 * same, driven_m)
    return pd.DataFrame({"time": start + pd.to_timedelta(row_s, unit="s"), "id": "a", "lon": lon, "lat": lat})


@pytest.mark.parametrize("folder", ["long-held-fix", "same-second-moved"])
def test_the_cases_of_held_fixes(folder):
    assert_drives_at(run(CASES / folder / "drive.csv"), 11)


def test_keys_for_the_units_do_not_change_a_log_with_held_fixes():
    keys = {"traffic__position_unit": "deg", "traffic__time_unit": "s", "traffic__speed_unit": "km/h"}
    assert_drives_at(run(CASES / "long-held-fix" / "drive.csv", **keys), 11)
    assert_drives_at(run(CASES / "long-held-fix" / "drive.csv", traffic__speed_column=""), 11)


@pytest.mark.parametrize("has_speeds", [False, True])
@pytest.mark.parametrize(
    ("row_step_s", "hold_s", "speed_mps"), [(1, 6, 10), (0.2, 10, 1.4), (1, 15, 10), (5, 30, 5), (1, 60, 3)]
)
def test_a_fix_may_be_held_for_long(row_step_s, hold_s, speed_mps, has_speeds):
    row_s = np.round(np.arange(0, 300, row_step_s), 3)
    log = drive(row_s, fix_s=row_s // hold_s * hold_s, speed_mps=speed_mps)
    found = run(saved(log.assign(speed=speed_mps) if has_speeds else log))
    assert_drives_at(found, speed_mps)
    assert f"a sample every {hold_s} s" in found.info["notes"][0]


def test_holds_of_uneven_lengths_are_no_stops():
    fixes_s = np.cumsum([0, 10, 12, 10, 19, 10, 11, 20, 10, 10])
    row_s = np.arange(fixes_s[-1] + 1)
    log = drive(row_s, fix_s=fixes_s[np.searchsorted(fixes_s, row_s, side="right") - 1], speed_mps=4)
    assert_drives_at(run(saved(log), duration_s=80), 4)


def test_a_fix_that_freezes_once_is_a_gap_and_no_stop():
    row_s = np.arange(60)
    found = run(saved(drive(row_s, fix_s=np.where((row_s > 12) & (row_s < 30), 12, row_s), speed_mps=8)), duration_s=40)
    assert found.periods.vehicles.tolist() == [1, 1, 0, 0, 1]
    assert found.summary.mean_speed_mps[0] == pytest.approx(8, abs=0.1)


@pytest.mark.parametrize(("row_step_s", "hold_s"), [(1, 1), (1, 10), (20, 20)])
def test_a_real_stop_stays_a_stop(row_step_s, hold_s):
    row_s = np.arange(0, 200, row_step_s)
    fix_s = row_s // hold_s * hold_s
    log = drive(row_s, fix_s=np.minimum(fix_s, 40) + np.maximum(fix_s - 140, 0), speed_mps=4)
    assert_drives_at(run(saved(log), start_s=64, duration_s=64), 0)


@pytest.mark.parametrize("move_s", [0.5, 1])
def test_a_vehicle_that_stands_and_is_suddenly_moved_holds_no_fixes(move_s):
    row_s = np.arange(0, 100, 0.5)
    log = drive(row_s, fix_s=np.interp(row_s, [16, 16 + move_s, 96, 96 + move_s], [0, 6, 6, 0]))
    assert not any("repeat the last GPS fix" in note for note in run(saved(log)).info["notes"])


def test_a_rarely_logged_taxi_that_mostly_stands_holds_no_fixes():
    row_s = np.arange(0, 1500, 60)
    found = run(saved(drive(row_s, fix_s=row_s // 240 * 60, speed_mps=5)))
    assert "a sample every 60 s" in found.info["notes"][0]


@pytest.mark.parametrize("order", ["as logged", "newest first", "shuffled"])
def test_several_rows_a_second_with_a_fix_renewed_among_them(order):
    row_s = np.arange(160) / 4
    log = drive(np.floor(row_s), fix_s=np.floor(row_s + 0.5))
    log = {"as logged": log, "newest first": log[::-1], "shuffled": log.sample(frac=1, random_state=1)}[order]
    found = run(saved(log))
    assert_drives_at(found, 10)
    assert "renewed within the same time stamp" in found.info["notes"][1]


def test_a_parked_and_a_moving_vehicle_with_one_id_are_still_refused():
    row_s = np.arange(40)
    with pytest.raises(cosim.InputError, match="somewhere else at the same time"):
        run(saved(pd.concat([drive(row_s), drive(row_s, fix_s=0 * row_s - 20)])))


def test_a_note_names_the_origin_of_the_metres():
    notes = run(saved(drive(np.arange(30)))).info["notes"]
    assert "Positions in the results are metres east and north of longitude 4.40000, latitude 51.20050." in notes


def x_m_at_40_s(file):
    return run(file, cell__stations_m=[[4.4, 51.2]], cell__radius_m=900, start_s=40).vehicles.x_m[0]


def test_time_counts_from_the_earliest_row_though_it_has_no_fix():
    assert x_m_at_40_s(CASES / "clock-from-first-fix" / "drive.csv") == pytest.approx(400, abs=1)


@pytest.mark.parametrize("no_fix", [np.nan, 0])
@pytest.mark.parametrize("form", ["%H:%M:%S", "%Y%m%d%H%M%S", "%d %b %Y %H:%M:%S", "epoch ms"])
def test_every_kind_of_clock_counts_from_the_earliest_row(form, no_fix):
    log = drive(np.arange(100), start=pd.Timestamp("2021-03-04 23:59:40"))
    log.loc[:29, ["lon", "lat"]] = no_fix
    epoch_ms = (log.time - pd.Timestamp(0)) // pd.Timedelta("1ms")
    log["time"] = epoch_ms if form == "epoch ms" else log.time.dt.strftime(form)
    assert x_m_at_40_s(saved(log)) == pytest.approx(400, abs=1)


def test_a_date_from_before_the_receiver_knew_it_starts_no_clock():
    log = drive(np.arange(-1, 100))
    log.loc[0, ["time", "lon", "lat"]] = pd.Timestamp("1980-01-06"), np.nan, np.nan
    assert x_m_at_40_s(saved(log)) == pytest.approx(400, abs=1)


@pytest.mark.parametrize(
    ("folder", "form"), [("underscore-stamp", "%Y.%m.%d_%H.%M.%S"), ("java-stamp", "%a %b %d %H:%M:%S GMT%z %Y")]
)
def test_the_cases_of_stamps_need_their_format(folder, form):
    with pytest.raises(cosim.InputError, match=r"line 2: .*traffic\.time_format"):
        run(CASES / folder / "drive.csv", traffic__id_column="")
    assert_drives_at(run(CASES / folder / "drive.csv", traffic__id_column="", traffic__time_format=form), 10)


@pytest.mark.parametrize("start", [MORNING, pd.Timestamp("2021-12-31 23:59:50")])
@pytest.mark.parametrize(
    "form", ["%Y.%m.%d_%H.%M.%S", "%d%m%y%H%M%S", "%H.%M.%S", "%Hh%Mm%Ss", "%d%b%Y %H%M%S", "%H%M%S,%f", "%j/%H-%M-%S"]
)
def test_any_format_is_read_with_the_key_and_never_misread_without(form, start):
    log = drive(np.arange(30), start=start)
    if "%j" in form and start != MORNING:  # With no year, the next day is the first of the same year.
        log["time"] -= pd.Timedelta("1D")
    file = saved(log.assign(time=log.time.dt.strftime(form)))
    assert_drives_at(run(file, traffic__time_format=form), 10)
    try:
        found = run(file)
    except cosim.InputError as error:
        assert "traffic.time_format" in str(error)
    else:
        assert_drives_at(found, 10)


def test_a_format_covers_a_column_of_dates_too():
    log = drive(np.arange(30), start=pd.Timestamp("2021-03-04 23:59:50"))
    file = saved(log.assign(date=log.time.dt.strftime("%d%m%y"), time=log.time.dt.strftime("%H%M%S")))
    assert_drives_at(run(file, traffic__time_format="%d%m%y %H%M%S"), 10)
    with pytest.raises(cosim.InputError, match="line 2: the time '040321 235950' does not fit"):
        run(file, traffic__time_format="%H%M%S")


@pytest.mark.parametrize(
    ("form", "message"),
    [("%Y-%m-%d", "line 2: .* does not fit"), ("%Q", "no format"), ("%H%H", "no format"), ("mixed", "no format")],
)
def test_a_wrong_format_is_refused(form, message):
    with pytest.raises(cosim.InputError, match=message):
        run(saved(drive(np.arange(30))), traffic__time_format=form)


def test_two_drives_within_one_hour_keep_their_order():
    """Only a clock with no date can start again at the full hour."""
    found = run(saved(drive(np.r_[0:30, 3500:3530], fix_s=np.r_[0:30, 0:30])))
    assert "from 0 to 3529 s" in found.info["notes"][0]
