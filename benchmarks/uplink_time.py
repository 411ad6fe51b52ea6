"""The uplink's processor time over the downlink's, on the same runs."""

import time
import warnings

import cosim
from benchmarks.measure import compare

MOST = 2
STREAM = {"demand.rate_mbps": 0.3, "demand.max_buffer_s": 2}
RUNS = (
    ("highway_2way", ["noncoop", "irrs", "msrs", "delivery_aware", "proportional_fair"], {"duration_s": 160}),
    ("highway_2way", ["noncoop", "msrs", "delivery_aware"], {"duration_s": 160} | STREAM),
    ("highway_corridor", ["noncoop", "msrs"], {"duration_s": 80}),
    ("highway_corridor", ["reactive"], {"duration_s": 80}),
    ("highway_corridor", ["lookahead"], {"duration_s": 48}),
    ("highway_sectors", ["reactive"], {"duration_s": 48}),
    ("highway_gaps", ["lookahead"], {"duration_s": 48}),
    ("city_grid", ["reactive"], {"duration_s": 80}),
)


def uplink_time() -> None:
    """The uplink's time over the downlink's, without SUMO's own"""
    for scenario, schedulers, keys in RUNS:
        # A first period in each direction loads all that is loaded only once.
        for direction in ("up", "down"):
            _processor_s(scenario, schedulers, keys | {"duration_s": 8, "start_s": 20}, direction)
        up_s = _processor_s(scenario, schedulers, keys, "up")
        down_s = _processor_s(scenario, schedulers, keys, "down")
        compare(f"{scenario}: {', '.join(schedulers)}", up_s, down_s, most=MOST)


def _processor_s(scenario: str, schedulers: list[str], keys: dict, direction: str) -> float:
    started_s = time.process_time()
    with warnings.catch_warnings(action="ignore"):  # Such short runs judge few trips.
        cosim.run(scenario, overrides=keys | {"radio.direction": direction}, schedulers=schedulers, report=False)
    return time.process_time() - started_s
