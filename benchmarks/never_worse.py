"""`lookahead` against `reactive`, over both directions, buffers, shares of willing relays, loads and downloads."""

import warnings
from collections.abc import Iterator
from itertools import product
from typing import Any

from benchmarks.measure import show

SEEDS = (1, 2, 3)
"""The schedulers were tuned on seed 101."""
THIRD_OF_THE_CORRIDOR = {
    "traffic.length_m": 3464,
    "traffic.density_veh_per_km": 30,
    "traffic.step_s": 1,
    "start_s": 40,
    "duration_s": 200,
    "cell.stations_m": [[-866, -47], [866, -47]],
    "cell.interferers_m": [[-2598, -47], [2598, -47]],
}
RELAY_SHARES = (0, 0.1, 1)
STREAMS_MBPS = {
    "down": {0.5: (0.2, 0.4), 2: (0.3, 0.5), 8: (0.5, 0.8), 30: (0.85, 1.3)},
    "up": {0.5: (0.2, 0.35), 2: (0.3, 0.5), 8: (0.5, 0.75), 30: (0.85, 1.15)},
}
"""For each direction and buffer in seconds, a light load and a heavy one. A longer buffer carries more."""
DOWNLOADS = ((12, 20), (20, 60))
"""Sizes in MB, and their deadlines in seconds."""

MOST_POINTS_BEHIND = 2.0
MOST_STALL_RATIO = 1.2
MOST_EXTRA_STALL_POINTS = 0.3


def cases() -> Iterator[tuple[str, dict[str, Any]]]:
    """Each case's name, and its scenario keys."""
    for direction, share in product(STREAMS_MBPS, RELAY_SHARES):
        keys = {"radio.direction": direction, "fleet.relay_share": share}
        for buffer_s, rates_mbps in STREAMS_MBPS[direction].items():
            for rate_mbps in rates_mbps:
                initial_s = buffer_s if direction == "up" else buffer_s / 2  # Live data starts with nothing waiting.
                demand = {"rate_mbps": rate_mbps, "max_buffer_s": buffer_s, "initial_s": initial_s}
                name = f"{direction}, {rate_mbps} Mbit/s, buffer {buffer_s} s, relay share {share}"
                yield name, keys | {"demand": demand}
        for size_mb, deadline_s in DOWNLOADS:
            demand = {"download_mb": size_mb, "deadline_s": deadline_s}
            yield f"{direction}, {size_mb} MB in {deadline_s} s, relay share {share}", keys | {"demand": demand}


def compare_in(name: str, keys: dict[str, Any]) -> None:
    """Show `lookahead`'s means over the seeds, each beside the limit that `reactive`'s sets."""
    # Not at the top, since other benchmarks need the measuring process to stay small.
    import pandas as pd

    import cosim

    overrides = THIRD_OF_THE_CORRIDOR | keys
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # Each run alone has few trips.
        runs = [
            cosim.run("highway_corridor", overrides=overrides, schedulers=["reactive", "lookahead"], seed=seed)
            for seed in SEEDS
        ]
    means = pd.concat(run.summary for run in runs).groupby("scheduler").mean(numeric_only=True)
    has_stream = "rate_mbps" in keys["demand"]
    served_pct = means["satisfied_pct" if has_stream else "completed_pct"]
    least_pct = round(served_pct.reactive - MOST_POINTS_BEHIND, 2)
    show(f"{name}: trips", served_pct.lookahead, "%", f"reactive {served_pct.reactive:.1f}", least=least_pct)
    if has_stream:
        stall_pct = means.stall_pct
        most_pct = MOST_STALL_RATIO * stall_pct.reactive + MOST_EXTRA_STALL_POINTS
        show(f"{name}: stalled", stall_pct.lookahead, "%", f"reactive {stall_pct.reactive:.2f}", most=most_pct)


def never_worse() -> None:
    """lookahead serves about as many trips as reactive, and stalls little longer, in every case."""
    for name, keys in cases():
        compare_in(name, keys)
