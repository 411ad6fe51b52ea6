"""The predictors `road` and `route` among parked cars, at stops and on loops, against what SUMO's vehicles then do."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, sumo

import cosim
from scheduler.prediction import road, route

CASES = ROOT / "tests" / "cases"
TIMES_S = np.arange(17) / 2
STEADY = '<vType id="steady" sigma="0" speedDev="0"/>'


def error_m(source, predictor, **keys):
    keys = {"cell.stations_m": [[200, 400]], "start_s": 20} | keys
    return cosim.run(source, overrides=keys, schedulers=["noncoop"], predictor=predictor).summary.prediction_error_m[0]


def snapshots(source, **keys):
    """The fixes of each snapshot."""
    seen = []

    def keep(fixes, times_s):
        seen.append(fixes)
        return route(fixes, times_s)

    keys = {"cell.stations_m": [[200, 100]], "cell.radius_m": 900} | keys
    cosim.run(source, overrides=keys, schedulers=["noncoop"], predictor=keep)
    return seen


def errors_m(predictor, given, name, periods_ahead=1, truth=None):
    """How far one vehicle is from where it was predicted to be 8 s later, for each snapshot."""
    found = []
    for fixes, later in zip(given, (truth or given)[periods_ahead:], strict=False):
        if name in fixes.ids and name in later.ids:
            predicted_m = predictor(fixes, TIMES_S)[fixes.ids.index(name), -1]
            found.append(np.hypot(*(predicted_m - later.position_m[later.ids.index(name), -1])))
    return np.array(found)


def straight_road(demand, additional="", options=""):
    shutil.copy(CASES / "scheduled-stop" / "road.net.xml", "road.net.xml")
    return configuration(f'<route id="r" edges="e"/>{demand}', additional, options)


def configuration(demand, additional="", options=""):
    Path("road.rou.xml").write_text(f"<routes>{STEADY}{demand}</routes>")
    Path("road.add.xml").write_text(f"<additional>{additional}</additional>")
    files = '<net-file value="road.net.xml"/><route-files value="road.rou.xml"/>'
    files += '<additional-files value="road.add.xml"/>'
    Path("road.sumocfg").write_text(f"<configuration>{files}{options}</configuration>")
    return "road.sumocfg"


def vehicle(name, stops="", depart_s=0):
    return f'<vehicle id="{name}" type="steady" route="r" depart="{depart_s}" departSpeed="max">{stops}</vehicle>'


@pytest.mark.parametrize("predictor", ["road", "route"])
def test_passing_cars_do_not_queue_behind_parked_ones(predictor):
    assert error_m(CASES / "parked-as-queue" / "road.sumocfg", predictor, duration_s=24) < 3


def test_parked_cars_are_told_in_a_trace_too():
    sumo("sumo", "-c", CASES / "parked-as-queue" / "road.sumocfg", "--fcd-output", "fcd.xml", "--end", 60)
    net = {"traffic.net_file": str(CASES / "parked-as-queue" / "road.net.xml")}
    assert error_m("fcd.xml", "road", duration_s=24, **net) < 3


@pytest.mark.parametrize("predictor", [road, route])
@pytest.mark.parametrize("is_on_road", [False, True])
def test_cars_pass_a_parking_area_unless_it_is_on_the_road(predictor, is_on_road):
    area = f'<parkingArea id="a" lane="e_0" startPos="150" endPos="160" roadsideCapacity="1" onRoad="{is_on_road:d}"/>'
    demand = vehicle("parked", '<stop parkingArea="a" duration="500"/>') + vehicle("car", depart_s=20)
    given = snapshots(straight_road(demand, area), start_s=24, duration_s=32)
    assert errors_m(predictor, given, "parked").max() < 0.1
    assert errors_m(predictor, given, "car").max() < 3


def test_a_bus_is_predicted_to_stop():
    (fixes,) = snapshots(CASES / "scheduled-stop" / "road.sumocfg", start_s=20, duration_s=8)
    assert fixes.routes == (("e",),)
    assert route(fixes, TIMES_S)[0, -1] == pytest.approx((222, -1.6), abs=0.01)


@pytest.mark.parametrize(
    "stops",
    [
        '<stop lane="e_0" endPos="150" duration="10"/>',
        '<stop busStop="halt" until="31"/>',
        '<stop busStop="halt" duration="10" until="12" parking="true"/>',
        '<stop lane="e_0" endPos="150" duration="3"/><stop edge="e" endPos="170" duration="12"/>',
        '<stop lane="e_0" endPos="150" triggered="person"/>',
        '<stop lane="e_0" startPos="140" endPos="150" speed="10"/>',
    ],
)
def test_a_bus_and_the_car_behind_it_are_followed_through_its_stops(stops):
    """Without the stops, the worst errors are 50 m and more. What is left is that SUMO's cars pull away faster."""
    halt = '<busStop id="halt" lane="e_0" startPos="130" endPos="150"/>'
    source = straight_road(vehicle("bus", stops) + vehicle("car", depart_s=4), halt)
    given = snapshots(source, start_s=4, period_s=4, duration_s=44)
    for name in ("bus", "car"):
        assert errors_m(route, given, name, periods_ahead=2).max() < 25


@pytest.mark.parametrize("keys", [{"traffic.connection": "socket"}, {"gps.delay_s": 2}])
def test_a_stop_ends_on_time(keys):
    source = straight_road(vehicle("bus", '<stop lane="e_0" endPos="100" until="28"/>'))
    fixes = snapshots(source, start_s=24, duration_s=8, **keys)[0]
    x_m = route(fixes, TIMES_S)[0, :, 0]
    assert TIMES_S[x_m > x_m[0]][0] == pytest.approx(4, abs=0.5)


def two_u_turns(stops, *options):
    """A route that comes back to its first edge, and only then drives on."""
    grid = ("--grid", "--grid.x-number=4", "--grid.y-number=3", "--grid.length=150", "--default.speed=8")
    sumo("netgenerate", *grid, *options, "-o", "road.net.xml")
    return configuration('<route id="r" edges="A1B1 B1A1 A1B1 B1C1 C1D1"/>' + vehicle("car", stops))


@pytest.mark.parametrize(("options", "delay_s"), [((), 0), ((), 2), (("--no-internal-links",), 2)])
def test_a_route_that_repeats_an_edge_is_followed_by_its_index(options, delay_s):
    """A U-turn too many, or too few, is an error of up to twice the 64 m that the car drives in 8 s."""
    given = snapshots(two_u_turns("", *options), start_s=4, period_s=4, duration_s=68, **{"gps.delay_s": delay_s})
    truth = given
    if delay_s:  # The predictor is then called with the late fixes, and again with exact ones.
        truth = given[1::2]
        given = given[::2]
    assert errors_m(route, given, "car", periods_ahead=2, truth=truth).max() < 30
    assert truth[-1].position_m[0, -1, 0] > 200


def test_a_stop_on_a_repeated_edge_is_made_on_the_right_pass():
    stops = '<stop edge="B1A1" endPos="70" duration="1"/><stop edge="A1B1" endPos="100" duration="30"/>'
    given = snapshots(two_u_turns(stops), start_s=8, duration_s=64)
    errors = errors_m(route, given, "car")
    assert errors[0] < 2, "it drives past the place of its later stop"
    assert errors[-1] < 0.1, "it stands there"


def test_a_mesoscopic_vehicle_has_a_route_but_no_stops():
    source = straight_road(
        vehicle("bus", '<stop lane="e_0" endPos="300" duration="9"/>'), options='<mesosim value="1"/>'
    )
    (fixes,) = snapshots(source, start_s=4, duration_s=8)
    assert fixes.routes == (("e",),)
    assert fixes.routes[0].stops == ()
