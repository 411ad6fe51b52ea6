"""Inputs that are easy to misread, each with its right answer."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from helpers import ROOT, replay, sumo
from numpy.testing import assert_allclose

import cosim
from cosim.cli import options

CASES = ROOT / "tests" / "cases"
BY_NUMBER = {f"traffic__{role}_column": n for n, role in enumerate(("time", "id", "x", "y", "speed"), 1)}
ONE_CAB = {"traffic__y_column": 1, "traffic__x_column": 2, "traffic__time_column": 4, "traffic__id_column": ""}
ONE_CAB |= {"traffic__position_unit": "deg", "traffic__time_unit": "s", "period_s": 60}


def case(file, station, schedulers=("noncoop",), **keys):
    return replay(CASES / file, schedulers, cell__stations_m=station and [station], **keys)


@pytest.mark.parametrize(
    ("file", "station", "keys", "members", "speed_mps", "note"),
    [
        ("persons/plain.csv", [750, 20], {"start_s": 60}, 12, 23.05, "Left out 10"),
        ("persons/mixed.csv", [100, 20], {"start_s": 0.2}, 4, 11, "pedestrian/bicycle"),
        ("first-sample/stated.csv", [100, 20], {"start_s": 0}, 4, 11, "speeds in m/s, headings derived"),
        ("first-sample/mob.tcl", [750, 20], {"start_s": 60}, 12, 23.92, "each setdest is a position at that time"),
        ("frame-holds-seconds/tracks.csv", [23.73, 37.98], {"traffic__speed_unit": "km/h"}, 3, 3, "times in s"),
        ("frame-holds-seconds/tracks.csv", [23.73, 37.98], {}, 3, 3, "speeds in km/h"),
        ("held-fixes/logger.csv", [0, 0], {"start_s": 2}, 5, 14.8, "repeat the last GPS fix"),
        ("mixed-rates/gone.csv", [0, 0], {"start_s": 48, "duration_s": 16}, 6, 4, "10 vehicles from 0 to 300 s"),
        ("mixed-rates/mixed.csv", [0, 0], {"start_s": 48, "duration_s": 16}, 6, 4, "10 vehicles from 0 to 90 s"),
        (
            "rare-loggers/fleet.csv",
            [24.1, 56.9],
            {"start_s": 120, "period_s": 60, "duration_s": 120},
            8,
            1.2,
            "a sample every 60 s",
        ),
        ("same-second/fleet.csv", [16.9, 52.4], {"start_s": 4}, 6, 9, "the first is line"),
        ("no-header/city.tr", [11100, 12020], BY_NUMBER, 4, 11, "from 21600"),
        ("no-header/one_cab.txt", [-122.4, 37.7], ONE_CAB, 1, 8, "with columns 4, 2, 1:"),
        ("vissim/xy_001.fzp", [200, 0], {}, 4, 13, "Vissim"),
        ("parquet/fcd.parquet", [750, 20], {"start_s": 60}, 12, 23.92, "as SUMO FCD (CSV)"),
        ("speed-minus-one/log.csv", [4.4, 51.2], {"start_s": 8}, 6, 9, "A speed of -1 is taken as unknown"),
        ("speed-zero-holes/log.csv", [4.4, 51.2], {"start_s": 8}, 6, 9, "do not fit their vehicles' positions"),
        (
            "roadside-objects/scene.csv",
            [100, 30],
            {"traffic__frame_rate_hz": 10, "start_s": 1},
            6,
            9,
            "background, static",
        ),
        ("ns2-timed-positions/placed.tcl", [200, 20], {"start_s": 8}, 6, 9, "timed positions"),
        ("ns2-quick-turns/grid.ns_movements", [120, 120], {}, 3, 50, "waypoint"),
        ("traci-invalid/log.csv", [200, 20], {"start_s": 8}, 5, 9, "have no position"),
        ("no-fix-rows/buses.csv", [4.4, 51.2], {"start_s": 8}, 6, 9, "have no position"),
        ("text-in-cells/units.csv", [4.4, 51.2], {"start_s": 8, "traffic__speed_column": ""}, 6, 9, "speeds derived"),
    ],
)
def test_the_first_period(file, station, keys, members, speed_mps, note):
    run = case(file, station, **keys)
    assert run.periods.vehicles[0] == members
    assert run.periods.mean_speed_mps[0] == pytest.approx(speed_mps, abs=0.05)
    assert note in " ".join(run.info["notes"])


def test_an_output_in_a_missing_folder_is_thrown_away():
    run = case("missing-output-folder/nodir.sumocfg", [750, 20], start_s=60)
    assert run.periods.vehicles[0] == 12
    assert run.periods.mean_speed_mps[0] == pytest.approx(23.92, abs=0.05)
    assert not (CASES / "missing-output-folder" / "output").exists()


def test_a_start_before_velocities_are_known_is_warned_of():
    assert "Leave start_s out" in case("first-sample/stated.csv", [100, 20], start_s=0).info["warnings"][0]


@pytest.mark.parametrize(("file", "rtol"), [("clocks-apart/late1ms.csv", 0.01), ("signed-speeds/signed.csv", 1e-9)])
def test_the_same_result_as_the_plain_file(file, rtol):
    run, plain = (case(name, [1500, -27], ["noncoop", "msrs"]) for name in (file, Path(file).with_name("plain.csv")))
    rates = ["predicted_mbps", "realized_mbps"]
    assert_allclose(run.summary[rates], plain.summary[rates], rtol=rtol)


def test_prediction_errors():
    assert case("diagonal-heading/tracks.csv", [80, -60], traffic__frame_rate_hz=25).summary.prediction_error_m[0] < 0.2
    assert case("held-fixes/logger.csv", [0, 0], start_s=2).summary.prediction_error_m[0] < 1


@pytest.mark.parametrize("file", ["speed-minus-one/log.csv", "speed-zero-holes/log.csv"])
def test_unknown_speeds_are_derived(file):
    assert case(file, [4.4, 51.2]).summary.prediction_error_m[0] < 0.5


@pytest.mark.parametrize(
    "options", [["--meso-interpolate-pos"], ["--mesosim", "false", "--fcd-output.attributes", "x,y,speed,type,lane"]]
)
@pytest.mark.parametrize("depart_s", [0, 5])
def test_persons_in_sumos_tables_are_left_out_whatever_their_type(options, depart_s):
    shutil.copytree(CASES / "mesoscopic", "road")
    walks = [f'<person id="p{n}" type="t1" depart="{depart_s}"><walk edges="wm"/></person>' for n in range(3)]
    Path("road/walks.xml").write_text(f'<routes><vType id="t1" vClass="pedestrian"/>{"".join(walks)}</routes>')
    for output in ("fcd.csv", "fcd.xml"):
        sumo("sumo", "-c", "road/c.sumocfg", "-r", "road/rou.xml,road/walks.xml", "--fcd-output", output, *options)
    table, xml = (replay(name, ["noncoop"], start_s=32).vehicles for name in ("fcd.csv", "fcd.xml"))
    assert table.vehicle.tolist() == xml.vehicle.tolist()


def test_clocks():
    assert "from 0 to 18 s" in case("midnight/trace.csv", [1500, -27]).info["notes"][0]
    run = case("packed-stamps/trace.csv", [0, 0])
    assert (run.info["periods"], round(run.summary.realized_mbps[0], 1)) == (12, 205.9)


def test_sparse_ns2_equals_its_fcd():
    keys = {"start_s": 60, "duration_s": 160, "period_s": 10}
    ns2, fcd = (case(f"sparse-ns2/{name}", [0, 0], **keys).summary for name in ("p5.mobility.tcl", "p5.xml"))
    assert ns2.realized_bits[0] == fcd.realized_bits[0]


def test_stations_stay_in_metres_beside_a_file_in_feet():
    assert (
        "656.17,-88.58 m is at 2152.79,-290.617 in the file's ft"
        in case("feet/ft.csv", [656.17, -88.58]).info["notes"][1]
    )
    feet, metres = (case(f"feet/{name}.csv", [200, -27]).summary for name in ("ft", "m"))
    assert_allclose(feet.realized_bits, metres.realized_bits, rtol=1e-4)


@pytest.mark.parametrize(
    ("file", "keys", "message"),
    [
        ("wide-rows/pneuma_wide.csv", {}, "a row for each vehicle.*DataFrame"),
        ("point-column/export.csv", {}, "in one column.*DataFrame"),
        ("gpx/drive.gpx", {}, "GPX.*DataFrame"),
        ("nmea/drive.nmea", {}, "NMEA.*DataFrame"),
        ("text-in-cells/units.csv", {}, "column speed holds text such as '32.400 km/h'.*speed_column"),
        ("text-in-cells/letters.csv", {}, "column longitude holds text.*minus for south or west"),
        ("hemisphere-column/logger.csv", {}, "in N/S and E/W"),
        ("mesoscopic/meso.xml", {"start_s": 60}, "mesoscopic.*--meso-interpolate-pos"),
        ("no-demand/empty.sumocfg", {"duration_s": 16}, "no vehicles.*TraCI"),
    ],
)
def test_refusals(file, keys, message):
    with pytest.raises(cosim.InputError, match=message):
        case(file, [750, 20], **keys)


@pytest.mark.parametrize(
    ("file", "station", "keys"),
    [
        ("late-buses/buses.csv", None, {"duration_s": 16}),
        ("late-buses/buses.csv", [-2.98, 53.4], {"duration_s": 16}),
        ("feet/ft.csv", None, {}),
        ("lane-length/c.sumocfg", None, {"duration_s": 8}),
        ("lane-length/c.sumocfg", [9000, 0], {"start_s": 50}),
    ],
)
def test_the_advice_on_a_station_works(file, station, keys):
    with pytest.raises(cosim.InputError) as refusal:
        case(file, station, **keys)
    words = shlex.split(re.search(r"--station .*", str(refusal.value))[0])
    advised = options.overrides(words[3::2], [words[1]])
    assert cosim.run(CASES / file, overrides=keys | advised, schedulers=["noncoop"]).summary.realized_bits[0] > 0


def test_a_mesoscopic_road_has_whole_tracks():
    run = case("mesoscopic/c.sumocfg", [600, 20], ["msrs"], start_s=32, duration_s=48)
    assert run.summary.gain_pct[0] == pytest.approx(11, abs=1)


def live_and_replayed(folder, station, *sumo_options, **keys):
    shutil.copytree(CASES / folder, "road")
    sumo("sumo", "-c", "road/c.sumocfg", "--fcd-output", "fcd.xml", *sumo_options)
    keys |= {"start_s": 32, "duration_s": 64, "seed": 23423}
    return (replay(file, ["msrs"], **station, **keys).summary.iloc[0] for file in ("road/c.sumocfg", "fcd.xml"))


@pytest.mark.parametrize("folder", ["no-internal-links", "lane-length"])
def test_a_road_equals_its_replay_and_tracks_cross_its_junction(folder):
    live, replayed = live_and_replayed(folder, {"cell__stations_m": [[600, 20]], "cell__radius_m": 300})
    assert live.realized_bits == replayed.realized_bits
    assert live.ended_early_pct == 0


def test_headings_on_another_utm_grid():
    station = {"cell__stations_m": None, "cell__stations_lonlat": [[13.4, 52.5]]}
    live, replayed = live_and_replayed("other-utm-zone", station, "--fcd-output.geo")
    assert replayed.prediction_error_m == pytest.approx(live.prediction_error_m, abs=0.2)


def test_options_written_as_text():
    run = case("options-as-text/c.sumocfg", [600, 20], duration_s=16)
    assert run.scenario["seed"] == 7
    assert str(CASES / "options-as-text" / "rou.xml") in run.info["inputs_sha256"]


def test_a_road_ends_at_its_limit_of_teleports():
    assert case("max-teleports/c.sumocfg", [600, 20]).info["periods"] == 3


def test_degrees_need_a_projection():
    with pytest.raises(cosim.InputError, match="no map projection"):
        case("no-projection/base.sumocfg", None, cell__stations_lonlat=[[13.4, 52.5]])


def test_a_mesoscopic_road_is_where_its_own_output_has_it():
    shutil.copytree(CASES / "mesoscopic", "road")
    sumo("sumo", "-c", "road/c.sumocfg", "--fcd-output", "fcd.xml", "--meso-interpolate-pos")
    keys = {"cell__stations_m": [[600, 20]], "start_s": 32, "seed": 23423}
    live, replayed = (replay(file, ["noncoop"], **keys).vehicles for file in ("road/c.sumocfg", "fcd.xml"))
    both = live.merge(replayed, on=["period", "vehicle"])
    assert (both.x_m_x == both.x_m_y).mean() > 0.5  # The others are just then changing to their next stretch.
    assert (both.x_m_x - both.x_m_y).abs().mean() < 3  # A step is over 10 m.


def test_vehicles_that_sumo_ignores_are_warned_of():
    (warning,) = [
        text for text in case("dropped-demand/c.sumocfg", [450, 20], start_s=32).info["warnings"] if "SUMO" in text
    ]
    assert "ignored 7 " in warning
    assert "sorted by departure time" in warning
