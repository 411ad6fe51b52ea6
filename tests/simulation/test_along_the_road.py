"""The predictors `road` and `route`, held against what SUMO's vehicles then do."""

from pathlib import Path

import numpy as np
import pytest
from helpers import sumo

import cosim
from cosim.traffic.maps.net import read_roads
from scheduler import Fixes
from scheduler.prediction import constant_velocity, road, route
from scheduler.roads.seen import TrafficSoFar

TIMES_S = np.arange(17) / 2
ROUTES = ("left1A1 A1B1 B1B2 B2C2 C2top2", "bottom1B0 B0A0 A0A1 A1A2 A2left2", "right0C0 C0C1 C1B1 B1B0 B0bottom1")


def town(*options):
    grid = ("--grid", "--grid.number=3", "--grid.length=120", "--grid.attach-length=120", "--no-turnarounds")
    sumo("netgenerate", *grid, *options, "-o", "town.net.xml")
    rows = [f'<flow id="f{n}" period="7" end="200"><route edges="{own}"/></flow>' for n, own in enumerate(ROUTES)]
    Path("town.rou.xml").write_text(f"<routes>{''.join(rows)}</routes>")
    files = '<net-file value="town.net.xml"/><route-files value="town.rou.xml"/><fcd-output value="fcd.xml"/>'
    Path("town.sumocfg").write_text(f"<configuration>{files}</configuration>")
    return read_roads(Path("town.net.xml"), None)


def fixes_of(source="town.sumocfg", controller=None, **keys):
    """What a user's predictor is given at each snapshot, with GPS errors if there are any."""
    seen = []

    def keep(fixes, times_s):
        seen.append(fixes)
        return constant_velocity(fixes, times_s)

    keys = {"cell.stations_m": [[240, 240]], "start_s": 40, "duration_s": 96} | keys
    cosim.run(source, overrides=keys, schedulers=["noncoop"], predictor=keep, controller=controller)
    return seen


def errors_m(predictor, given, exact):
    found = []
    for fixes, later in zip(given, exact[1:], strict=False):
        tracks_m, then_m = predictor(fixes, TIMES_S), dict(zip(later.ids, later.position_m[:, -1], strict=True))
        ends_m = [track_m[~np.isnan(track_m[:, 0])][-1] for track_m in tracks_m]
        found += [
            np.hypot(*(at_m - then_m[name])) for name, at_m in zip(fixes.ids, ends_m, strict=True) if name in then_m
        ]
    return np.mean(found)


@pytest.mark.parametrize("options", [(), ("--lefthand", "--default.lanenumber=2"), ("--no-internal-links",)])
def test_both_beat_straight_lines_also_with_gps_errors(options):
    town(*options)
    both = fixes_of(**{"gps.position_sigma_m": 4, "gps.heading_sigma_deg": 5, "gps.delay_s": 1})
    noisy, exact = both[::2], both[1::2]
    for given in (exact, noisy):
        straight_m = errors_m(constant_velocity, given, exact)
        assert errors_m(route, given, exact) < 0.6 * straight_m and errors_m(road, given, exact) < 0.8 * straight_m


def car(roads, at_m, heading_deg=90.0, edges=None, seen=None):
    one = np.ones((1, 1))
    place_m = np.array([[at_m]], dtype=float)
    return Fixes(("a",), 0 * one, place_m, 13.89 * one, heading_deg * one, roads=roads, traffic=seen, routes=(edges,))


def test_the_straightest_way_is_taken_until_another_has_been_seen():
    roads = town()
    assert road(car(roads, (60, 238.4)), TIMES_S)[0, -1] == pytest.approx((60 + 8 * 13.89, 238.4), abs=0.1)
    seen = TrafficSoFar(roads)
    for at_m, heading_deg in (((60, 238.4), 90), ((121.6, 300), 0)):
        seen = seen.after(["b"], car(roads, at_m, heading_deg).on_lanes(roads).lane, np.array([13.89]))
    x_m, y_m = road(car(roads, (60, 238.4), seen=seen), TIMES_S)[0, -1]
    assert x_m == pytest.approx(121.6) and 280 < y_m < 300


def test_a_route_is_followed_out_of_a_junction_and_to_its_end():
    roads = town()
    for edges, end_x_m in ((("left1A1", "A1A2"), 121.6), (("left1A1", "A1A0"), 118.4)):
        track_m = route(car(roads, (114, 238.4), edges=edges), np.arange(13.0))[0]
        assert track_m[6, 0] == pytest.approx(end_x_m) and np.isnan(track_m[10:]).all()


def test_a_vehicle_off_the_map_drives_straight_on():
    fixes = car(town(), (180, 180), edges=("left1A1",))
    assert (route(fixes, TIMES_S) == constant_velocity(fixes, TIMES_S)).all()


def test_another_future_changes_no_prediction_and_a_new_route_is_known_at_once():
    town()
    Path("steer.py").write_text(
        "def reroute(sumo, time_s):\n"
        "    for name in sumo.vehicle.getIDList() if 56 < time_s < 58 else ():\n"
        "        if sumo.vehicle.getRoadID(name) == 'left1A1':\n"
        "            sumo.vehicle.changeTarget(name, 'A0bottom0')\n"
        "        sumo.vehicle.setSpeed(name, 3)\n"
    )
    plain, steered = fixes_of(duration_s=32), fixes_of(controller="steer.py:reroute", duration_s=32)
    for predictor in (road, route):
        for before, same in zip(plain[:3], steered, strict=False):
            np.testing.assert_array_equal(predictor(before, TIMES_S), predictor(same, TIMES_S))
    assert ["A0bottom0" in {own[-1] for own in fixes.routes} for fixes in steered] == [False, False, False, True]


def test_a_trace_with_its_network_is_predicted_as_the_live_run_is():
    town()
    sumo("sumo", "-c", "town.sumocfg", "--fcd-output", "trace.xml")
    live, traced = fixes_of()[-1], fixes_of("trace.xml", **{"traffic.net_file": "town.net.xml"})[-1]
    assert traced.routes is None
    np.testing.assert_allclose(road(traced, TIMES_S), road(live, TIMES_S))
