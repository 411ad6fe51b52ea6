"""Which vehicles a class of demand picks, what schedulers are told of it, and the messages for bad classes."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest
from helpers import SHORT, replay, saved, steady_traffic

import cosim
from cosim.plugins.code import Code
from cosim.scenario.classes import Classes
from cosim.scenario.job import prepare
from scheduler import Transmissions, network_wide


def classes_of(classes, **keys):
    return Classes.of(prepare("highway_2way", {"demand.classes": classes, **keys}, Code()).scenario)


def listener(heard):
    """A scheduler that notes each vehicle's priority."""

    @network_wide
    def listen(network):
        for row, name in enumerate(network.ids):
            heard[name] = int(network.demand.priority[row])
        return Transmissions()

    return {"listen": listen}


def test_sumos_trucks_are_picked_by_their_type():
    heard = {}
    keys = SHORT | {"start_s": 1, "duration_s": 8, "demand.classes.heavy": {"types": ["truck"], "priority": 3}}
    cosim.run("highway_2way", overrides=keys, schedulers=listener(heard), out="run", report=False)
    routes = ElementTree.parse("run/sumo/highway.rou.xml")
    type_of = {vehicle.get("id"): vehicle.get("type") for vehicle in routes.iter("vehicle")}
    assert {(type_of[name], heard[name]) for name in heard.keys() & type_of} == {("truck", 3), ("car", 0)}


def test_the_first_class_that_fits_a_traces_type_or_id_wins():
    frame = steady_traffic(ids=("bus_1", "bus_2", "node[3]", "node3", "e", "f"))
    frame["type"] = frame["id"].map({"bus_1": "7", "e": "7"}).fillna("2")
    classes = {"seven": {"types": ["7"], "priority": 2}, "named": {"ids": ["bus_?", "node[3]"], "priority": 1}}
    heard = {}
    run = replay(saved(frame), listener(heard), demand__classes=classes)
    assert heard == {"bus_1": 2, "bus_2": 1, "node[3]": 1, "node3": 0, "e": 2, "f": 0}
    assert not [warning for warning in run.info["warnings"] if "class" in warning]


def test_shares_divide_the_vehicles_whatever_their_order():
    ids = [f"v{number}" for number in range(5000)]
    types = [""] * len(ids)
    classes = classes_of({"a": {"share": 0.1}, "b": {"share": 0.6}})
    picked = classes.pick(ids, types, seed=1)
    assert np.bincount(picked) / len(ids) == pytest.approx([0.1, 0.6, 0.3], abs=0.02)
    assert (classes.pick(ids[::-1], types, seed=1)[::-1] == picked).all()
    assert (classes.pick(ids, types, seed=2) != picked).any()
    more = classes_of({"a": {"share": 0.3}}).pick(ids, types, seed=1)
    assert (more[picked == 0] == 0).all()


def test_a_class_inherits_nothing():
    classes = {"live": {"share": 0.1, "rate_mbps": 5, "max_buffer_s": 0.1}, "idle": {"share": 0.2, "endless": False}}
    classes["greedy"] = {"share": 0.7}
    demand = classes_of(classes, **{"demand.download_mb": 1, "demand.priority": 2}).demand()
    assert demand.rate_bps.tolist() == [5e6, 0, 0, 0]
    assert demand.initial_s.tolist() == [0.1, 0, 0, 0]
    assert demand.download_size_bits.tolist() == [0, 0, 0, 8e6]
    assert demand.is_endless.tolist() == [False, False, True, False]
    assert demand.priority.tolist() == [0, 0, 0, 2]


def test_a_stream_in_the_uplink_starts_with_nothing_waiting():
    keys = {"radio.direction": "up", "demand.rate_mbps": 1, "demand.initial_s": 3}
    assert classes_of({"a": {"share": 1, "rate_mbps": 1, "max_buffer_s": 9}}, **keys).demand().initial_s.tolist() == [
        9,
        30,
    ]


@pytest.mark.parametrize(
    ("classes", "message"),
    [
        ({"other": {"share": 0.1}}, "cannot be named 'other'"),
        ({"a\x1b[2J": {"share": 0.1}}, r"cannot be named 'a\x1b[2J'"),
        ({"a": {"share": 0.5}, "b": {"share": 0.6}}, "add up to 1.1, which is more than 1 (a has 0.5, b has 0.6)"),
        ({"a": {"rate_mbps": 1}}, "demand.classes.a does not say which vehicles"),
        ({"a": {"share": 1, "ids": ["*"]}}, "Give ids or share, not both"),
        ({"a": {"types": "bus"}}, "demand.classes.a.types must be a list"),
        ({"a": {"types": [3]}}, "demand.classes.a.types must be a list"),
        ({"types": ["bus"]}, "demand.classes.types is no class"),
        ({"a": {"share": 1, "rate_mpbs": 1}}, "Did you mean demand.classes.a.rate_mbps?"),
        ({"a": {"share": 1, "area": "cells"}}, "Set demand.area"),
        ({"a": {"share": 1, "deadline_s": 1}}, "Set demand.classes.a.download_mb too"),
        ({"a": {"share": 1, "rate_mbps": 1, "endless": True}}, "neither a stream nor a download"),
    ],
)
def test_a_bad_class_is_refused(classes, message):
    with pytest.raises(cosim.InputError, match=re.escape(message)):
        classes_of(classes)


def test_a_class_that_picks_nobody_is_a_warning():
    classes = {"bus": {"types": ["buss"]}, "taxi": {"ids": ["taxi*"]}, "off": {"share": 0}}
    warnings = replay(saved(steady_traffic().assign(type="car")), demand__classes=classes).info["warnings"]
    by_type, by_id = (warning for warning in warnings if "class" in warning)
    assert "No vehicle has the type 'buss'" in by_type
    assert "The types in this run are 'car'." in by_type
    assert "No vehicle is in the class 'taxi'" in by_id
