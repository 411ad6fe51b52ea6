"""The benchmarks of whole runs. Each works in an empty folder, and its docstring is its heading."""

import json
import os
import sys
from functools import partial
from pathlib import Path

from benchmarks.measure import ROOT, Cost, Skipped, compare, cosim, in_turns, process, script, show, sumo

CONFIG = "out/sumo/highway.sumocfg"
DATA = Path(os.environ.get("COSIM_TEST_DATA", ROOT.parent / "shared" / "data")).absolute()
CORRIDOR = ("--scenario", "highway_corridor")
CELL_M = 1732
"""The spacing of stations on the highway of 3GPP TR 37.885."""
STATION_Y_M = -47
"""Beside the road, as on the corridor."""
DAY_S = 86_400
# Just under what `lookahead` can carry on the corridor.
STREAM = {"demand.rate_mbps": 0.35, "demand.initial_s": 15}
# A short run, for roads of any length.
GROWING = STREAM | {"start_s": 16, "duration_s": 24}


def cells(count: int) -> dict[str, object]:
    """The keys of stations in a row, as on the corridor, with one more at each end that only interferes."""
    middle = (count - 1) / 2
    places_m = [[(station - middle) * CELL_M, STATION_Y_M] for station in range(-1, count + 1)]
    first, *serving, last = places_m
    return {"cell.stations_m": serving, "cell.interferers_m": [first, last], "cell.radius_m": 1000}


def record(name: str, length_m: float, until_s: float, density_veh_per_km: float = 100) -> None:
    """Write the corridor's traffic as SUMO's FCD, with a sample each second.

    Parameters
    ----------
    name : str
        Of the file.
    length_m : float
        Of the road.
    until_s : float
        The recording lasts from 0 to this time.
    density_veh_per_km : float
    """
    # A run of one period leaves SUMO's files for that road, which plain SUMO then runs again.
    keys = {
        "traffic.length_m": length_m,
        "traffic.density_veh_per_km": density_veh_per_km,
        "traffic.step_s": 1,
        "start_s": until_s - 8,
        "duration_s": 8,
        "schedulers": ["noncoop"],
    }
    cosim("--scenario", "highway_2way", keys=keys)
    sumo("-c", CONFIG, "--fcd-output", name)


def compile_loops() -> None:
    """Run `lookahead` once. It compiles its loops at their first use, which must not be timed."""
    cosim(*CORRIDOR, "--schedulers", "lookahead", keys=STREAM | {"start_s": 8, "duration_s": 8})


def road_of(cell_count: int) -> dict[str, object]:
    """The keys of the corridor, made that many cells long."""
    return cells(cell_count) | {"traffic.length_m": cell_count * CELL_M}


def default() -> None:
    """The default command with its report, on two cores"""
    run = partial(cosim, "--scenario", "highway_2way", report=True)
    ours, plain = in_turns(run, partial(sumo, "-c", CONFIG), turns=5)
    compare("wall time, against plain SUMO's", ours.seconds, plain.seconds, most=2.1)
    compare("processor time, against plain SUMO's", ours.processor_s, plain.processor_s)


def network() -> None:
    """5,000 vehicles and 28 masts with a stream, fading and handovers, for 240 s, on two cores"""
    compile_loops()
    density_veh_per_km = 5000 / (28 * CELL_M / 1000)
    keys = road_of(28) | STREAM | {"traffic.density_veh_per_km": density_veh_per_km, "start_s": 16, "duration_s": 240}
    run = partial(cosim, *CORRIDOR, "--schedulers")
    noncoop = run("noncoop", keys=keys)
    plain = sumo("-c", CONFIG)
    _against_sumo("noncoop", noncoop, plain)
    _against_sumo("reactive", run("reactive", keys=keys), plain, most=3.5)
    _against_sumo("lookahead", run("lookahead", keys=keys), plain, most=13.5)
    in_sectors = run("lookahead", keys=keys | {"cell.sectors": 3})
    _against_sumo("lookahead, 84 sectors", in_sectors, plain, most=27)
    show("lookahead, 84 sectors: memory", in_sectors.gigabytes, "GB", most=2)


def corridor() -> None:
    """highway_corridor with a stream for 240 s, on two cores"""
    compile_loops()
    keys = STREAM | {"duration_s": 240}
    run = partial(cosim, *CORRIDOR, "--schedulers")
    costs = {name: run(name, keys=keys) for name in ("noncoop", "msrs", "reactive", "lookahead")}
    plain = sumo("-c", CONFIG)
    for name, cost in costs.items():
        _against_sumo(name, cost, plain)
    show("lookahead: memory", costs["lookahead"].gigabytes, "GB", most=1)

    cosim(*CORRIDOR, keys={"duration_s": 80})
    tables_bytes = _folder_bytes()
    process(sys.executable, "-m", "cosim", "report", "out")
    report_bytes = _folder_bytes() - tables_bytes
    whole_mb = (10 * tables_bytes + report_bytes) / 1e6
    detail = "the tables of 80 s ten times, and a report"
    show("the folder of four schedulers for 800 s", whole_mb, "MB", detail, most=100)


def _against_sumo(work: str, cost: Cost, plain: Cost, most: float | None = None) -> None:
    compare(f"{work}: wall time, against plain SUMO's", cost.seconds, plain.seconds, most=most)


def _folder_bytes() -> int:
    return sum(path.stat().st_size for path in Path("out").rglob("*"))


def growth() -> None:
    """Ten times the input, in processor time"""
    compile_loops()
    start_up = cosim(*CORRIDOR, keys=road_of(2) | GROWING | {"traffic.density_veh_per_km": 5, "duration_s": 8})
    short = cosim(*CORRIDOR, keys=road_of(6) | GROWING)
    long = cosim(*CORRIDOR, keys=road_of(60) | GROWING)
    work = "60 cells against 6, with the corridor's four schedulers, less start-up"
    compare(work, long.processor_s - start_up.processor_s, short.processor_s - start_up.processor_s, most=11)
    memory = (long.gigabytes - start_up.gigabytes) / (short.gigabytes - start_up.gigabytes)
    show("  its memory", memory, "x", f"{long.gigabytes:.2f} GB in all", most=11)

    compare("210 rows with a gap of 20 days, against 2 days", _with_gap_s(days=20), _with_gap_s(days=2), most=1.5)
    for name in ("planned", "streaming"):
        few_s = _decision_s(name, slots=6)
        many_s = _decision_s(name, slots=60)
        show(f"one decision of {name} with 60 slots", many_s, "s", f"{few_s:.2f} s with 6", most=60)


def _with_gap_s(days: int) -> float:
    """The processor time for a trace of two drives past one station, that many days apart."""
    rows = ["time,id,x,y"]
    for start_s in (0, days * DAY_S):
        for after_s in range(105):
            x_m = 20 * after_s - 1000
            rows.append(f"{start_s + after_s},car{start_s},{x_m},0")
    Path("gap.csv").write_text("\n".join(rows))
    return cosim("--scenario", "gap.csv", "--station", f"0,{STATION_Y_M}").processor_s


def _decision_s(planner: str, slots: int) -> float:
    """The time that a planner takes for one period of that many slots."""
    keys = {"duration_s": 8, "start_s": 60, f"params.{planner}.slots": slots}
    cosim("--scenario", "highway_streaming", "--schedulers", planner, keys=keys)
    timings_s = json.loads(Path("out/run.json").read_text())["timings_s"]
    return timings_s["schedulers"][planner]


def buildings() -> None:
    """Lines against walls, and five stations in Brunswick"""
    figures = script("walls")
    show("lines tested in a second, in millions", figures["lines_per_s"] / 1e6, "", figures["about"], least=1)
    config = DATA / "scenarios" / "brunswick-port" / "roads.sumocfg"
    if not config.exists():
        raise Skipped(f"there is no {config}. Set COSIM_TEST_DATA")
    keys = STREAM | {
        "cell.stations_m": [[8311, 4129], [8900, 4400], [7700, 4000], [8400, 3500], [8300, 4800]],
        "cell.radius_m": 500,
        "radio.preset": "tr37885_urban",
        "start_s": 200,
        "duration_s": 160,
        "schedulers": ["noncoop", "msrs", "reactive", "lookahead"],
    }
    built = cosim("--scenario", config, keys=keys)
    clear = cosim("--scenario", config, keys=keys | {"buildings.file": ""})
    compare("processor time with buildings, against without", built.processor_s, clear.processor_s, most=2)
