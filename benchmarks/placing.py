"""`cosim place`: its cost, and its answers against the plain ways to place stations."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.cluster.vq import kmeans

from benchmarks.measure import Skipped, cosim, show
from benchmarks.runs import DATA

STREAM = {"demand.rate_mbps": 1, "radio.preset": "tr37885"}
HIGHWAY = {"traffic.length_m": 10_000, "traffic.density_veh_per_km": 40, "traffic.step_s": 0.5, "duration_s": 640}


def answers(scenario: object, keys: dict[str, object], schedulers: str) -> tuple[float, dict[str, int]]:
    seconds = cosim("place", "--scenario", scenario, "--schedulers", schedulers, keys=keys | STREAM).seconds
    layouts = pd.read_csv("out/layouts.csv")
    show("full runs for a scheduler", layouts.scheduler.value_counts().max(), "", most=12)
    for name in layouts.scheduler.unique():
        Path(f"out/{name}.toml").replace(f"{name}.toml")
    return seconds, dict(layouts[layouts.meets_target].groupby("scheduler").stations.min())


def against_plain_ways(name: str, count: int, fewer: bool) -> None:
    """Each plain way gets one station more, until it satisfies 95% on the answer's own traffic."""
    cosim("--scenario", f"{name}.toml")
    traffic_m = pd.read_csv("out/vehicles.csv")[["x_m", "y_m"]].to_numpy()
    # Even spacing is k-means on the road itself, with every stretch counted once.
    road_m = traffic_m[np.unique(traffic_m // 50, axis=0, return_index=True)[1]]
    for way, points_m in (("even spacing", road_m), ("k-means", traffic_m[::10])):
        for needed in range(count - 1, count + 8):
            sites_m = kmeans(points_m, needed, iter=50, seed=1)[0].round(1)
            cosim("--scenario", f"{name}.toml", keys={"cell.stations_m": sites_m.tolist()})
            if is_enough := pd.read_csv("out/summary.csv").satisfied_pct[0] >= 95:
                break
        detail = f"{way} needs {needed if is_enough else f'over {needed}'}"
        show(f"stations for {name}", count, "", detail, most=needed + (not is_enough) - fewer)


def place() -> None:
    """Stations for a stream of 1 Mbit/s on 10 km of highway, at 40 veh/km."""
    seconds, counts = answers("highway_2way", HIGHWAY, "reactive,lookahead")
    show("minutes for reactive and lookahead together", seconds / 60, "", most=15)
    for name, count in counts.items():
        against_plain_ways(name, count, fewer=False)


def place_m50() -> None:
    """The same on the M50 near Dublin."""
    if not (path := DATA / "scenarios/m50-dublin/M50_invented_demand.sumocfg").is_file():
        raise Skipped("the M50's files are not in COSIM_TEST_DATA")
    against_plain_ways("reactive", answers(path, {}, "reactive")[1]["reactive"], fewer=True)
