"""`cosim place`: its cost, and its answers against the plain ways to place stations."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.cluster.vq import kmeans

from benchmarks.measure import Skipped, cosim, show
from benchmarks.runs import DATA

STREAM = {"demand.rate_mbps": 1, "radio.preset": "tr37885"}
HIGHWAY = {"traffic.length_m": 10_000, "traffic.density_veh_per_km": 40, "traffic.step_s": 0.5, "duration_s": 640}
TARGET_PCT = 95
# A plain way is given up when so many stations more than the answer's are still too few.
MOST_MORE = 7
# For even spacing, each square of this size counts once. Of the traffic, one row in so many is enough.
SQUARE_M = 50
ONE_ROW_IN = 10


def answers(scenario: object, keys: dict[str, object], schedulers: str) -> tuple[float, dict[str, int]]:
    """Run `place`, and return its seconds and each scheduler's stations. Each answer is left as NAME.toml."""
    seconds = cosim("place", "--scenario", scenario, "--schedulers", schedulers, keys=keys | STREAM).seconds
    layouts = pd.read_csv("out/layouts.csv")
    show("full runs for a scheduler", layouts.scheduler.value_counts().max(), "", most=12)
    for name in layouts.scheduler.unique():
        Path(f"out/{name}.toml").replace(f"{name}.toml")
    return seconds, dict(layouts[layouts.meets_target].groupby("scheduler").stations.min())


def needed_by_k_means(name: str, points_m: np.ndarray, counts: range) -> int | None:
    """The first of the counts with which stations at the means of these points [point, xy] meet the target."""
    for count in counts:
        sites_m, _ = kmeans(points_m, count, iter=50, seed=1)
        cosim("--scenario", f"{name}.toml", keys={"cell.stations_m": sites_m.round(1).tolist()})
        if pd.read_csv("out/summary.csv").satisfied_pct[0] >= TARGET_PCT:
            return count
    return None


def against_plain_ways(name: str, count: int, to_save: int) -> None:
    """Show whether the answer's `count` stations are at least `to_save` fewer than each plain way needs.

    The plain ways are judged on the answer's own traffic.
    """
    cosim("--scenario", f"{name}.toml")
    traffic_m = pd.read_csv("out/vehicles.csv")[["x_m", "y_m"]].to_numpy()
    # Even spacing is k-means on the road itself, with every stretch counted once.
    _, one_in_each_square = np.unique(traffic_m // SQUARE_M, axis=0, return_index=True)
    ways = {"even spacing": traffic_m[one_in_each_square], "k-means": traffic_m[::ONE_ROW_IN]}
    most = count + MOST_MORE
    for way, points_m in ways.items():
        needed = needed_by_k_means(name, points_m, range(count - 1, most + 1))
        detail = f"{way} needs {needed}" if needed else f"{way} needs over {most}"
        show(f"stations for {name}", count, "", detail, most=(needed or most + 1) - to_save)


def place() -> None:
    """Stations for a stream of 1 Mbit/s on 10 km of highway, at 40 veh/km."""
    seconds, counts = answers("highway_2way", HIGHWAY, "reactive,lookahead")
    show("minutes for reactive and lookahead together", seconds / 60, "", most=15)
    for name, count in counts.items():
        against_plain_ways(name, count, to_save=0)


def place_m50() -> None:
    """The same on the M50 near Dublin."""
    path = DATA / "scenarios/m50-dublin/M50_invented_demand.sumocfg"
    if not path.is_file():
        raise Skipped("the M50's files are not in COSIM_TEST_DATA")
    _, counts = answers(path, {}, "reactive")
    against_plain_ways("reactive", counts["reactive"], to_save=1)
