"""`lookahead` against `reactive`, over both directions, buffers, shares of willing relays, loads and downloads."""

import warnings
from collections.abc import Iterator
from statistics import fmean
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
    for direction, rates_by_buffer in STREAMS_MBPS.items():
        keys = {"radio.direction": direction}
        for buffer_s, rates_mbps in rates_by_buffer.items():
            for rate_mbps in rates_mbps:
                initial_s = buffer_s if direction == "up" else buffer_s / 2  # Live data starts with nothing waiting.
                demand = {"rate_mbps": rate_mbps, "max_buffer_s": buffer_s, "initial_s": initial_s}
                yield f"{direction}, {rate_mbps} Mbit/s, buffer {buffer_s} s", keys | {"demand": demand}
        for size_mb, deadline_s in DOWNLOADS:
            demand = {"download_mb": size_mb, "deadline_s": deadline_s}
            yield f"{direction}, {size_mb} MB in {deadline_s} s", keys | {"demand": demand}


def means_of(scheduler: str, keys: dict[str, Any]) -> tuple[float, float]:
    """The share of trips that are satisfied or completed, and that of time stalled. Both are in %, over the seeds."""
    import cosim  # Not at the top, since other benchmarks need the measuring process to stay small.

    overrides = THIRD_OF_THE_CORRIDOR | keys
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # Each run alone has few trips.
        runs = [cosim.run("highway_corridor", overrides=overrides, schedulers=[scheduler], seed=seed) for seed in SEEDS]
    rows = [run.summary.iloc[0] for run in runs]
    if "rate_mbps" not in keys["demand"]:
        return fmean(row.completed_pct for row in rows), 0.0
    return fmean(row.satisfied_pct for row in rows), fmean(row.stall_pct for row in rows)


def compare_in(name: str, keys: dict[str, Any]) -> None:
    """Show `lookahead`'s means for each share of relays, beside the limits that those of `reactive` set."""
    reactive_pct, reactive_stall_pct = means_of("reactive", keys)
    least_pct = round(reactive_pct - MOST_POINTS_BEHIND, 2)
    most_pct = MOST_STALL_RATIO * reactive_stall_pct + MOST_EXTRA_STALL_POINTS
    for share in RELAY_SHARES:
        served_pct, stall_pct = means_of("lookahead", keys | {"fleet.relay_share": share})
        case = f"{name}, relay share {share}"
        show(f"{case}: trips", served_pct, "%", f"reactive {reactive_pct:.1f}", least=least_pct)
        if "rate_mbps" in keys["demand"]:
            show(f"{case}: stalled", stall_pct, "%", f"reactive {reactive_stall_pct:.2f}", most=most_pct)


def never_worse() -> None:
    """lookahead serves about as many trips as reactive, and stalls little longer, in every case."""
    for name, keys in cases():
        compare_in(name, keys)
