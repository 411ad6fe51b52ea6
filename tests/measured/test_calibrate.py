"""The command `calibrate`, its tables of measurements, and its folder."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import SHARED, cli
from measuring import SITES, drive, rms, write_all
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import cosim
from cosim import InputError
from cosim.traffic.geo import Projection
from cosim.traffic.measurements import reading

DORTMUND = SHARED / "networks" / "dortmund"


@pytest.fixture(autouse=True)
def files(in_scratch_folder):
    write_all()


def calibrated(measurements="early.csv", sites="sites.csv", **more):
    return cosim.calibrate(sites, measurements, **{"test": "late.csv", "report": False} | more)


def rms_of(found):
    return found.errors.set_index(["quantity", "model", "held_out"])["rms_db"]


def in_degrees(table):
    frame = Projection((7.4, 51.5), utm=False)
    lonlat = [frame.to_lonlat(x_m, y_m) for x_m, y_m in table[["x_m", "y_m"]].to_numpy()]
    return table.drop(columns=["x_m", "y_m"]).join(pd.DataFrame(lonlat, columns=["lon", "lat"]))


def test_the_command_writes_its_tables_and_page_and_they_open_again():
    drive(2).assign(note="=<b>1</b>", zone="007").to_csv("late.csv", index=False)
    cli("calibrate", "--sites", "sites.csv", "--measurements", "early.csv", "--test", "late.csv", "--out", "out")
    errors, predictions = cosim.load("out")
    assert list(errors) == ["quantity", "model", "held_out", "rows", "bias_db", "rms_db"]
    assert len(errors) == 8 and set(errors["rows"]) == {900}
    assert_frame_equal(predictions.iloc[:, :-2], drive(2).assign(note="=<b>1</b>", zone="007"), check_dtype=False)
    assert "'=<b>" in Path("out/predictions.csv").read_text()
    figures = rms_of(cosim.load("out"))
    for quantity, column in (("rsrp", "rsrp_dbm"), ("sinr", "sinr_db")):
        error_db = predictions[f"predicted_{column}"] - predictions[column]
        assert figures[quantity, "measured", "test"] == pytest.approx(rms(error_db), abs=0.01)
        assert 1.9 < rms(error_db) < 2.4  # The readings' own noise is 2 dB.
        assert figures[quantity, "measured", "test"] < figures[quantity, "measured", "squares"]
    page = Path("out/report.html").read_text()
    assert page.count("<img") == 4 and "west" in page
    assert len(json.loads(Path("out/calibrate.json").read_text())["inputs_sha256"]) == 3


def test_the_test_is_never_learned_from():
    louder = drive(2).assign(rsrp_dbm=lambda table: table["rsrp_dbm"] + 10)
    assert_frame_equal(calibrated(test=louder).predictions.iloc[:, -2:], calibrated().predictions.iloc[:, -2:])
    with pytest.warns(UserWarning, match="100% of the test's rows"):
        calibrated(test="early.csv")


@pytest.mark.slow
def test_with_no_test_and_no_sinr_the_squares_are_shown():
    found = calibrated(drive(1).drop(columns="sinr_db"), test=None, out="out", report=True)
    assert found.errors[["quantity", "held_out"]].drop_duplicates().values.tolist() == [["rsrp", "squares"]]
    assert len(found.predictions) == 900
    assert any("No SINR" in note for note in found.info["notes"])


def test_points_in_one_square_have_no_error_to_show():
    found = calibrated(drive(1).head(40), test=None, out="out", report=True)
    assert found.errors.empty
    assert "not known" in Path("out/report.html").read_text()


def test_a_misplaced_station_fits_worst():
    sites = pd.concat([SITES, pd.DataFrame({"id": ["moved"], "x_m": 1200, "y_m": 3000, "carrier_ghz": 2.0})])
    rows = drive(1)
    rows.loc[rows["x_m"] > 1200, "station"] = "moved"
    assert calibrated(rows, sites).stations["id"][0] == "moved"


SAVED = {
    "german": lambda table: table.to_csv(sep=";", decimal=",", index=False),
    "shuffled": lambda table: table.sample(frac=1, random_state=0).iloc[:, ::-1].to_csv(index=False),
    "titled": lambda table: (
        "Drive test\n\n" + table.to_csv(index=False, header=["X [m]", "Y [m]", "Cell ID", "RSRP (dBm)", "SINR (dB)"])
    ),
    "in km": lambda table: (
        table.assign(x_m=table["x_m"] / 1000, y_m=table["y_m"] / 1000)
        .rename(columns={"x_m": "x_km", "y_m": "y_km"})
        .to_csv()
    ),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_table_that_is_saved_another_way_gives_the_same(way):
    Path("other.csv").write_text(SAVED[way](drive(1)))
    assert_frame_equal(calibrated("other.csv").errors, calibrated().errors, atol=0.002)


def test_degrees_and_several_files_give_the_same():
    halves = [in_degrees(drive(1)).iloc[start::2] for start in (0, 1)]
    found = calibrated(halves, in_degrees(SITES), test=in_degrees(drive(2)))
    assert_allclose(found.errors["rms_db"], calibrated().errors["rms_db"], atol=0.05)


def test_ids_with_a_decimal_repeated_ids_and_sectors_are_matched():
    numbered = drive(1).assign(station=17.0)
    found = calibrated(numbered, SITES.assign(id=17), test=None, overrides={"cell.sectors": 3})
    assert found.stations["rows"].sum() == 900
    assert set(found.stations["x_m"]) == {-800, 800}


def test_unusable_rows_are_left_out_with_a_count():
    good = drive(1)
    bad = [good.head(count).assign(**change) for count, change in BAD]
    found = calibrated(pd.concat([good, *bad]))
    assert_frame_equal(found.errors, calibrated().errors)
    notes = " ".join(found.info["notes"])
    for words in ("4 with no position", "11 with no signal", "7 of a station that sites.csv lacks", "8 over 5 km"):
        assert words in notes


BAD = [
    (1, {"rsrp_dbm": -140}),
    (2, {"rsrp_dbm": 2147483647}),
    (3, {"rsrp_dbm": np.nan}),
    (5, {"rsrp_dbm": 0}),
    (4, {"x_m": np.nan}),
    (7, {"station": "other"}),
    (8, {"y_m": 9000}),
]


def test_a_mark_in_the_sinr_costs_only_the_sinr():
    rows = drive(1)
    rows.loc[::9, "sinr_db"] = 2147483647
    counts = calibrated(rows, test=None).errors.groupby("quantity")["rows"].first()
    assert counts.to_dict() == {"rsrp": 900, "sinr": 800}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"rsrp_dbm": 45}, "in dBm"),
        ({"station": 5}, "same operator.*'east'"),
        ({"y_m": 20_000}, "same coordinates"),
        ({"y_m": 5e6}, "same coordinates"),
        ({"sinr_db": 150}, "tenths"),
    ],
)
def test_a_table_that_is_mostly_unusable_names_the_cause(change, cause):
    with pytest.raises(InputError, match=cause):
        calibrated(drive(1).assign(**change), out="out")
    assert not Path("out").exists()


def test_other_bad_input_names_the_cause():
    with pytest.raises(InputError, match="right way round"):
        calibrated(in_degrees(drive(1)).rename(columns={"lon": "lat", "lat": "lon"}), in_degrees(SITES), test=None)
    with pytest.raises(InputError, match="nothing relates"):
        calibrated(in_degrees(drive(1)))
    with pytest.raises(InputError, match="rsrp_dbm column"):
        calibrated(drive(1).rename(columns={"rsrp_dbm": "level"}))
    with pytest.raises(InputError, match="--sites"):
        calibrated(sites=None)
    with pytest.raises(InputError, match="needs measurements"):
        calibrated(None)
    with pytest.raises(InputError, match="no such file"):
        calibrated(["early.csv", "lost.csv"])


def test_too_many_rows_are_refused(monkeypatch):
    Path("large.csv").write_text("x,y,station,rsrp\n" + "1,2,west,-90\n" * 2_100_000)
    with pytest.raises(InputError, match="limit of 2,000,000 rows"):
        calibrated("large.csv")
    monkeypatch.setattr(reading, "MAX_ROWS", 1799)
    with pytest.raises(InputError, match="limit of 1,799 rows"):
        calibrated(["early.csv", "late.csv"])


def test_the_folder_keeps_the_users_files():
    calibrated(out="out")
    with pytest.raises(InputError, match="--overwrite"):
        calibrated(out="out")
    with pytest.raises(InputError, match=r"predictions\.csv"):
        calibrated(test="out/predictions.csv", out="out", overwrite=True)
    Path("out/mine.txt").write_text("mine")
    calibrated(out="out", overwrite=True)
    assert Path("out/mine.txt").read_text() == "mine"


@pytest.mark.slow
@pytest.mark.skipif(not DORTMUND.is_dir(), reason="needs the drives in Dortmund")
def test_real_drives_are_predicted_from_earlier_ones():
    found = calibrated(DORTMUND / "drives_early.csv.gz", DORTMUND / "sites.csv", test=DORTMUND / "drives_late.csv.gz")
    moving = found.predictions.query("speed_mps > 1")
    assert rms(moving["predicted_rsrp_dbm"] - moving["rsrp_dbm"]) <= 3.5
    assert rms(moving["predicted_sinr_db"] - moving["sinr_db"]) <= 6
    assert abs((moving["predicted_sinr_db"] - moving["sinr_db"]).mean()) <= 1
    assert rms_of(found)["rsrp", "measured", "squares"] <= 7
