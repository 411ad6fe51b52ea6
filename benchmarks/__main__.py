"""`python -m benchmarks [NAME ...]`, on Linux, with nothing else running."""

import contextlib
import sys
import tempfile

from benchmarks import calibration, drives, never_worse, ns3, ns3_uplink, placing, runs, uplink_time
from benchmarks.measure import Skipped

USUAL = (
    runs.default,
    runs.network,
    runs.corridor,
    runs.growth,
    runs.buildings,
    calibration.calibration,
    drives.drives,
    ns3.ns3,
    ns3_uplink.ns3_uplink,
    uplink_time.uplink_time,
)
ONLY_WHEN_NAMED = (placing.place, placing.place_m50, never_worse.never_worse)
BENCHMARKS = {run.__name__: run for run in (*USUAL, *ONLY_WHEN_NAMED)}

if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
    sys.exit(f"unknown benchmark {unknown.pop()}. Choose from: {', '.join(BENCHMARKS)}")
for run in [BENCHMARKS[name] for name in sys.argv[1:]] or USUAL:
    print(f"{run.__name__}: {run.__doc__}", flush=True)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        try:
            run()
        except Skipped as reason:
            print(f"  skipped: {reason}")
