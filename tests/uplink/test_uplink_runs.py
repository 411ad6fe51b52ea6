"""Whole runs in the uplink."""

import pandas as pd
from helpers import REFERENCE, TRACE
from numpy.testing import assert_allclose

import cosim

SITES = {"cell.sites": str(REFERENCE / "sites.csv"), "radio.preset": "nominal", "traffic.track_end": "vanish"}
UP = {"radio.direction": "up"}


def test_the_reference():
    run = cosim.run(TRACE, overrides=SITES | UP, schedulers=["noncoop"], report=False)
    expected = pd.read_csv(REFERENCE / "sites_bits.csv").query("direction == 'up'")
    expected = expected.set_index(["time_s", "vehicle"]).sort_index()
    found = run.vehicles.set_index(["time_s", "vehicle"]).sort_index()
    assert found.station.tolist() == expected.station.tolist()
    assert_allclose(found.realized_bits, expected.realized_bits, rtol=0.02)
    assert_allclose(found.realized_bits.sum(), expected.realized_bits.sum(), rtol=0.005)
