"""Real scenarios and traces from other projects, which are not part of this one."""

import pytest
from helpers import SHARED, needs_shared, replay
from numpy.testing import assert_allclose

import cosim

pytestmark = needs_shared

A10KW = {"fcd.xml": 1e-3, "geo.fcd.xml.gz": 5e-3, "sumo.csv": 1e-3, "xml2csv.csv": 1e-3, "mobility.tcl": 1e-3}


def a10kw(ending, **keys):
    station = [13.603027, 52.312342] if "geo" in ending else [1778, 2308]
    return replay(SHARED / f"traces/a10kw/a10kw.{ending}", cell__stations_m=[station], **keys)


@pytest.mark.parametrize(
    ("file", "station", "start_s", "period_s", "counts"),
    [
        ("scenarios/m50-dublin/M50_invented_demand.sumocfg", [2530, 3988], 240, 8, [31, 30, 32, 30]),
        ("scenarios/artery-highway/highway.sumocfg", [500, 20], 8, 8, [4, 4, 4, 0]),
        ("scenarios/bologna-joined/run.sumocfg", [592, 1326], 300, 8, [220, 217, 210, 198]),
        ("traces/us101-commonroad/us101.csv", [0, 20], 0, 4, [22, 14]),
        ("traces/us101-commonroad/us101.csv", [0, 20], 8, 2, [8]),
        ("traces/ngsim-layout/ngsim_layout.csv", [-27, 0], 0.5, 8, [28]),
        ("traces/zurich-ns2/low99-ct-unterstrass-1day.filt.7.adj.mob", [3310, 360], 0, 8, [0, 12, 10, 9, 11]),
        ("traces/zurich-ns2/low99-ct-unterstrass-1day.filt.7.adj.mob", [3310, 360], 120, 8, [9]),
    ],
)
def test_counts(file, station, start_s, period_s, counts):
    keys = {
        "cell__stations_m": [station],
        "start_s": start_s,
        "period_s": period_s,
        "duration_s": period_s * len(counts),
    }
    assert replay(SHARED / file, ["noncoop"], **keys).periods.vehicles.tolist() == counts


@pytest.mark.parametrize("ending", A10KW)
def test_the_a10kw_files_agree(ending):
    assert a10kw(ending, schedulers=["noncoop"], start_s=60).periods.vehicles.tolist() == [120, 123, 132]
    # ns-2 has no headings, so nothing can be predicted from its first sample.
    keys = {"schedulers": ["noncoop", "irrs", "msrs", "delivery_aware"], "start_s": 60.5 if "tcl" in ending else 60}
    run, expected = (a10kw(one, **keys) for one in (ending, "fcd.xml"))
    assert_allclose(run.summary.realized_bits, expected.summary.realized_bits, rtol=A10KW[ending])


def test_ngsim_layout_equals_the_reference():
    run = replay(SHARED / "traces/ngsim-layout/ngsim_layout.csv", ["noncoop"], cell__stations_m=[[-27, 0]], start_s=0.5)
    assert_allclose(run.periods.realized_bits, replay(schedulers=["noncoop"]).periods.realized_bits[1], rtol=1e-3)


def test_a_missing_file_is_named():
    with pytest.raises(cosim.InputError, match=r"M50_emitters\.emi\.xml"):
        replay(SHARED / "scenarios/m50-dublin/M50_simulation.sumo.cfg", cell__stations_m=[[2530, 3988]])
