"""Live SUMO: the highway, and users' own configurations."""

import os
import shutil
import subprocess
import xml.etree.ElementTree as ET
from pathlib import Path

import numpy as np
import oracles
import pytest
from helpers import COSIM, CSVS, SHORT, cli, sets, sumo
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import cosim


def same_tables(one, other):
    return all(Path(one, name).read_bytes() == Path(other, name).read_bytes() for name in CSVS)


def test_realized_bits_follow_from_plain_sumos_own_output():
    run = cosim.run("highway_2way", overrides=SHORT, schedulers=["msrs"], out="out", report=False)
    sumo("sumo", "-c", "out/sumo/highway.sumocfg", "--fcd-output", "fcd.xml", "--precision", 5)
    samples = {}
    for step in ET.parse("fcd.xml").getroot():
        for car in step:
            samples.setdefault(car.get("id"), []).append(
                [float(step.get("time")), float(car.get("x")), float(car.get("y"))]
            )
    samples = {name: np.array(rows).T for name, rows in samples.items()}
    for time_s, rows in run.vehicles.groupby("time_s"):
        times_s = time_s + np.arange(0.005, 8, 0.01)
        now = {name: (x[t == time_s], y[t == time_s]) for name, (t, x, y) in samples.items() if time_s in t}
        assert {name for name, (x, y) in now.items() if np.hypot(x, y + 27) <= 500} == set(rows.vehicle)
        track = {
            name: np.array([np.interp(times_s, samples[name][0], axis) for axis in samples[name][1:]]) for name in now
        }
        v2i = {name: oracles.v2i_block_bps(np.hypot(x, y + 27)) * 200 / len(rows) for name, (x, y) in track.items()}
        expected = []
        for row in rows.itertuples():
            expected.append(v2i[row.vehicle].sum() * 0.01)
            if row.role == "aided":
                v2v = oracles.v2v_block_bps(np.hypot(*(track[row.vehicle] - track[row.partner])))
                expected[-1] = oracles.relayed_bits(
                    v2i[row.partner], v2v * 25 / sum(rows.role == "aided"), 0.01, "buffered"
                )
        assert_allclose(rows.realized_bits, expected, rtol=1e-3)


@pytest.mark.slow
def test_a_run_repeats_byte_for_byte_and_through_the_socket():
    keys = SHORT | {"gps.delay_s": 0.25, "gps.position_sigma_m": 1, "predictor": "kalman"}
    cosim.run("highway_2way", overrides=keys, out="first", report=False)
    elsewhere = os.environ | {"SUMO_HOME": "/no/such/sumo", "LIBSUMO_AS_TRACI": "1"}
    cli("--scenario", "first/scenario.toml", "--out", "again", "--no-report", env=elsewhere)
    cli(
        "--scenario",
        "first/scenario.toml",
        "--set",
        "traffic.connection=socket",
        "--out",
        "socket",
        "--no-report",
        env=elsewhere,
    )
    cosim.run("highway_2way", overrides=keys, seed=2, out="other", report=False)
    assert same_tables("first", "again")
    assert same_tables("first", "socket")
    assert not same_tables("first", "other")


@pytest.mark.skipif(not shutil.which("xvfb-run"), reason="needs xvfb-run for a display")
@pytest.mark.slow
def test_the_gui_gives_the_same_results():
    arguments = ["--scenario", "highway_2way", *sets(SHORT | {"traffic.step_s": 0.5}), "--no-report", "--out"]
    subprocess.run(["xvfb-run", "-a", *COSIM, "--gui", *arguments, "gui"], check=True, capture_output=True, timeout=120)
    cli(*arguments, "plain")
    assert same_tables("gui", "plain")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("density", "keys"),
    [
        (10, {}),
        (100, {}),
        (125, {"traffic.step_s": 0.5}),
        (200, {"traffic.step_s": 1}),
        (400, {"traffic.step_s": 1}),
        (40, {"traffic.lanes": 1, "traffic.truck_share": 0.5}),
        (120, {"traffic.speed_limit_mps": 14, "traffic.step_s": 0.5}),
    ],
)
def test_the_density_holds_for_the_whole_run(density, keys):
    run = cosim.run("highway_2way", overrides={"traffic.density_veh_per_km": density, **keys}, schedulers=["noncoop"])
    assert_allclose(run.periods.vehicles.to_numpy().reshape(5, 10).mean(axis=1), density, rtol=0.15)
    assert not run.info["warnings"]


@pytest.mark.slow
def test_stop_and_go_traffic_stops_and_goes():
    cosim.run("highway_stop_and_go", overrides={"duration_s": 8}, schedulers=["noncoop"], out="out", report=False)
    sumo("sumo", "-c", "out/sumo/highway.sumocfg", "--fcd-output", "fcd.xml", "--device.fcd.begin", 205)
    speeds = np.array([float(car.get("speed")) for car in ET.parse("fcd.xml").iter("vehicle")])
    assert (speeds < 1).mean() > 0.05
    assert (speeds > 8).mean() > 0.05


@pytest.fixture
def town():
    """A small grid with a teleport, parking, a pedestrian, outputs, and a road that empties and fills again."""
    folder = Path("my tówn, east")
    folder.mkdir()
    sumo("netgenerate", "--grid", "--grid.number", 3, "--grid.length", 200, "--sidewalks.guess", "-o", "net.xml")
    shutil.move("net.xml", folder)
    (folder / "more.xml").write_text(
        """<additional><route id="long" edges="A0B0 B0B1 B1C1 C1C2"/><include href="other.xml"/>
        <inductionLoop id="loop" lane="A0B0_1" pos="50" period="10" file="loop.xml"/></additional>"""
    )
    (folder / "other.xml").write_text('<additional><route id="back" edges="C2B2 B2B1 B1A1 A1A0"/></additional>')
    (folder / "routes.xml").write_text(
        """<routes>
        <vehicle id="blocker" route="long" depart="100"><stop edge="A0B0" endPos="120" duration="40"/></vehicle>
        <vehicle id="parker" route="back" depart="100">
        <stop edge="C2B2" endPos="80" duration="15" parking="true"/></vehicle>
        <person id="walker" depart="100"><walk from="A0B0" to="A0B0" arrivalPos="30"/></person>
        <flow id="f" route="long" begin="102" end="120" period="3"/>
        <flow id="g" route="back" begin="102" end="130" period="3"/>
        <vehicle id="late" route="long" depart="300"/></routes>"""
    )

    def configure(extra=""):
        (folder / "town.sumocfg").write_text(
            f"""<configuration><net-file value="net.xml"/><route-files value="routes.xml"/>
            <additional-files value="more.xml"/><begin value="100"/><step-length value="0.5"/><seed value="7"/>
            <time-to-teleport value="10"/><tripinfo-output value="trips.xml"/><log value="log.txt"/>
            {extra}</configuration>"""
        )
        return folder / "town.sumocfg"

    return configure


def run_town(config, **keys):
    return cosim.run(
        config, overrides={"cell.stations_m": [[180, 180]], "cell.radius_m": 220, "radio.preset": "fitted", **keys}
    )


@pytest.mark.parametrize(
    ("extra", "keys"), [("", {}), ('<end value="180"/>', {"period_s": 3.3, "predictor": "kalman"})]
)
@pytest.mark.slow
def test_a_configuration_runs_as_its_author_meant_and_equals_its_replay(town, extra, keys):
    config = town(extra)
    before = sorted(config.parent.iterdir())
    live = run_town(config, **keys)
    assert sorted(config.parent.iterdir()) == before
    assert (live.scenario["seed"], live.periods.time_s[0]) == (7, 100)
    assert any(path.endswith("other.xml") for path in live.info["inputs_sha256"])
    assert "walker" not in set(live.vehicles.vehicle)
    assert (
        (live.periods.query("time_s > 110").vehicles == 0).any()
        == ("late" in set(live.vehicles.vehicle))
        == (not extra)
    )
    shutil.copytree(config.parent, "copy")
    sumo("sumo", "-c", "copy/town.sumocfg", "--fcd-output", "fcd.xml")
    sumo("sumo", "-c", "copy/town.sumocfg", "--fcd-output", "fcd.csv")
    assert "walker" in Path("fcd.csv").read_text()
    assert_frame_equal(run_town("fcd.csv", **keys).vehicles, live.vehicles)
    assert "Teleporting" in Path("copy/log.txt").read_text()
    assert_frame_equal(run_town("fcd.xml", **keys).vehicles, live.vehicles)
    assert_frame_equal(run_town(config, **keys, **{"traffic.connection": "socket"}).vehicles, live.vehicles)


@pytest.mark.parametrize("connection", ["libsumo", "socket"])
def test_a_random_seed_and_a_remote_port_are_set_aside(town, connection):
    keys = {"duration_s": 24, "traffic.connection": connection}
    plain = run_town(town(), **keys)
    assert_frame_equal(
        run_town(town('<random value="true"/><remote-port value="1"/>'), **keys).vehicles, plain.vehicles
    )


@pytest.mark.parametrize("connection", ["libsumo", "socket"])
def test_sumos_own_cause_is_in_the_message(town, connection):
    config, keys = town('<route-steps value="10"/>'), {"traffic.connection": connection}
    routes = config.with_name("routes.xml")
    routes.write_text(
        routes.read_text().replace("</routes>", '<vehicle id="x" route="nowhere" depart="330"/></routes>')
    )
    with pytest.raises(cosim.RunError, match=r"in mid-run.*nowhere"):
        run_town(config, **keys)
    routes.unlink()
    with pytest.raises(cosim.InputError, match=r"could not load.*routes\.xml"):
        run_town(config, **keys)


@pytest.mark.slow
def test_stations_that_cannot_work(town):
    with pytest.raises(cosim.InputError, match="no map projection"):
        cosim.run(town(), overrides={"cell.stations_lonlat": [[13, 52]]})
    with pytest.raises(cosim.InputError, match="the traffic ends at"):
        run_town(town(), start_s=1e9, duration_s=8)
    assert "read as metres" in run_town(town(), **{"cell.stations_m": [[13.6031, 52.3123]]}).info["warnings"][0]
    message = cli("--scenario", town(), "--station", "9000,0", status=2).stderr
    assert "the traffic spans x = " in message
    cli("--scenario", town(), "--station", *message.split("--station ")[1].split(), "--no-report")


def test_outputs_break_no_run_and_a_file_in_the_home_folder_is_hashed(town, monkeypatch):
    expected = run_town(town(), duration_s=16).vehicles
    outputs = (
        '<summary value="C:\\out\\sum.xml"/><fcd-output value="gone/fcd.parquet"/><output.format value="parquet"/>'
    )
    config = town(outputs + '<save-state.times value="105"/><save-state.prefix value="gone/state"/>')
    more = config.with_name("more.xml")
    more.write_text(more.read_text().replace("loop.xml", "gone/loop.xml"))
    config.write_text(config.read_text().replace("routes.xml", "~/routes.xml"))
    for name, variable in (("home", "HOME"), ("some TIME", "TMPDIR")):
        Path(name).mkdir()
        monkeypatch.setenv(variable, str(Path(name).resolve()))
    monkeypatch.setattr("tempfile.tempdir", None)
    routes = config.with_name("routes.xml").rename("home/routes.xml").resolve()
    before = sorted(config.parent.iterdir())
    run = run_town(config, duration_s=16)
    assert_frame_equal(run.vehicles, expected)
    assert str(routes) in run.info["inputs_sha256"]
    assert sorted(config.parent.iterdir()) == before


def test_scale_is_sumos_own_and_a_full_road_is_warned_of():
    sumo("netgenerate", "--grid", "--grid.number", 2, "--grid.length", 900, "-o", "net.xml")
    Path("r.xml").write_text('<routes><flow id="f" from="A0B0" to="A0B0" end="200" period="10"/></routes>')
    Path("c.sumocfg").write_text(
        '<configuration><net-file value="net.xml"/><route-files value="r.xml"/><scale value="2"/></configuration>'
    )
    keys = {"cell.stations_m": [[450, -20]], "cell.radius_m": 200, "start_s": 96, "duration_s": 64}
    runs = {
        scale: cosim.run(
            "c.sumocfg", overrides=keys | ({"traffic.scale": scale} if scale else {}), schedulers="noncoop"
        )
        for scale in (None, 1, 2, 20)
    }
    assert_frame_equal(runs[None].vehicles, runs[2].vehicles)
    assert runs[2].summary.mean_vehicles[0] == pytest.approx(2 * runs[1].summary.mean_vehicles[0], rel=0.15)
    assert ["too full" in str(runs[scale].info["warnings"]) for scale in (1, 2, 20)] == [False, False, True]

    sumo("sumo", "-c", "c.sumocfg", "--fcd-output", "fcd.xml")
    on_road = {float(step.get("time")): len(step) for step in ET.parse("fcd.xml").getroot()}
    periods = runs[2].periods
    assert periods.equipped_vehicles.tolist() == [on_road[time_s] for time_s in periods.time_s]
    assert runs[2].summary.covered_pct[0] == pytest.approx(
        100 * periods.vehicles.sum() / periods.equipped_vehicles.sum()
    )
