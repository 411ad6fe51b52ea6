"""No array that a user's code can reach changes a result."""

import contextlib
import dataclasses

import numpy as np
import pandas as pd
import pytest

import cosim
from scheduler import NETWORK_SCHEDULERS, SCHEDULERS, network_wide
from scheduler.prediction import route

CITY = {"start_s": 30, "duration_s": 16, "traffic.scale": 0.3, "demand.download_mb": 50}


def scribble(thing, seen=None):
    """Overwrite all that a public name leads to. Returns how many arrays were found."""
    seen = {} if seen is None else seen
    if id(thing) in seen or isinstance(thing, str | bytes | int | float | np.generic) or callable(thing):
        return 0
    seen[id(thing)] = thing
    if isinstance(thing, np.ndarray):
        with contextlib.suppress(ValueError):
            thing[...] = 0
        return 1
    if isinstance(thing, dict):
        return sum(scribble(part, seen) for part in list(thing.values()))
    if isinstance(thing, list | tuple):
        return sum(scribble(part, seen) for part in thing)
    if not type(thing).__module__.startswith(("scheduler", "cosim")):
        return 0
    names = [name for name in dir(thing) if not name.startswith("_") and name != "at_snapshot"]  # That has no end.
    return sum(scribble(getattr(thing, name), seen) for name in names)


def vandals(found):
    def cell_vandal(problem):
        answer = SCHEDULERS["msrs"](problem)
        results = problem.two_hop_bits(1), problem.v2i_slot_bits(2), problem.v2v_slot_bits(2), problem.v2v_bps(0, 0)
        found.append(scribble([problem, results, problem.schedule_bits([])]))
        return answer

    @network_wide
    class NetworkVandal:
        def __init__(self):
            self.honest = NETWORK_SCHEDULERS["reactive"](slot_s=4)

        def __call__(self, network):
            answer = self.honest(network)
            results = network.tracks_m([0, 9]), network.v2i_bps(0, 0, [0, 9]), network.v2v_snr_db(0, 0, [1])
            found.append(scribble([network, results]))
            return answer

        def adjust(self, now):
            answer = self.honest.adjust(now)
            found.append(scribble([now, now.v2i_bps(0, [0])]))
            return answer

        def observe(self, outcome):
            found.append(scribble(outcome))

    def predictor(fixes, times_s):
        tracks_m = route(fixes, times_s)
        found.append(scribble([fixes, times_s]))
        return tracks_m

    return {"cell": cell_vandal, "network": NetworkVandal}, predictor


def test_code_that_overwrites_all_it_is_given_changes_no_result():
    def run(schedulers, predictor):
        names = schedulers | {"msrs": "msrs", "reactive": "reactive"}
        return cosim.run("city_grid", overrides=CITY, schedulers=names, predictor=predictor).vehicles

    @network_wide
    class Honest(NETWORK_SCHEDULERS["reactive"]):
        def __init__(self):
            super().__init__(slot_s=4)

    found = []
    honest = run({"cell": SCHEDULERS["msrs"], "network": Honest}, lambda fixes, times_s: route(fixes, times_s))
    pd.testing.assert_frame_equal(run(*vandals(found)), honest)
    assert min(found) >= 3


def test_buildings_cannot_be_made_writable_or_replaced():
    def flatten(problem):
        with pytest.raises(ValueError, match="WRITEABLE"):
            problem.buildings.height_m.flags.writeable = True
        with pytest.raises(dataclasses.FrozenInstanceError):
            problem.buildings.height_m = 0
        return SCHEDULERS["noncoop"](problem)

    assert cosim.run("city_grid", overrides=CITY | {"duration_s": 8}, schedulers=[flatten]).summary.realized_bits[0]
