"""What the tests of sites share."""

from pathlib import Path

import numpy as np
from helpers import ROOT
from numpy.testing import assert_allclose

from cosim.traffic.geo import Projection
from cosim.traffic.sites.placing import place_sites
from cosim.traffic.sites.reading import RADIO_COLUMNS, read_sites
from cosim.traffic.source import Traffic, no_batches

CASES = ROOT / "tests" / "cases"
ROAD_M = [[(-2000.0, 0.0), (2000.0, 0.0)]]


def traffic(net_file=None, origin=None, utm=False):
    """A straight road. With an origin, the traffic's own coordinates are degrees."""
    frame = Projection(origin, utm) if origin else None
    return Traffic(no_batches, 1, 0, 0, None, (), road_m=ROAD_M, net_file=net_file, frame=frame)


def from_file(path, on=None, crs=None, reach_m=5000, **more):
    return place_sites(read_sites(Path(path), crs), on or traffic(), reach_m, **more)


def from_text(text, on=None, encoding="utf-8", **more):
    Path("sites").write_text(text, encoding=encoding)
    return from_file("sites", on, **more)


def assert_same(found, expected, atol=1e-6):
    assert found.ids == expected.ids
    for name in ("xy_m", *RADIO_COLUMNS):
        assert_allclose(getattr(found, name), getattr(expected, name), rtol=0, atol=atol, equal_nan=True, err_msg=name)


def given(sites):
    """The columns that hold anything, as lists."""
    return {name: getattr(sites, name).tolist() for name in RADIO_COLUMNS if not np.isnan(getattr(sites, name)).all()}
