"""The benchmarks of whole runs. Each works in an empty folder, and its docstring is its heading."""

import json
import os
import sys
from functools import partial
from pathlib import Path

from benchmarks.measure import ROOT, Skipped, compare, cosim, in_turns, process, script, show, sumo

CONFIG = "out/sumo/highway.sumocfg"
DATA = Path(os.environ.get("COSIM_TEST_DATA", ROOT.parent / "shared" / "data")).absolute()
CORRIDOR = ("--scenario", "highway_corridor")
CELL_M = 1732
# Just under what `lookahead` can carry on the corridor.
STREAM = {"demand.rate_mbps": 0.35, "demand.initial_s": 15}


def cells(count: int) -> dict[str, object]:
    """The keys of stations in a row, as on the corridor."""
    places_m = [[(at - (count - 1) / 2) * CELL_M, -47] for at in range(-1, count + 1)]
    return {"cell.stations_m": places_m[1:-1], "cell.interferers_m": places_m[:: count + 1], "cell.radius_m": 1000}


def record(name: str, length_m: float, until_s: float, density_veh_per_km: float = 100) -> None:
    """Write the corridor's traffic on a road of any length as SUMO's FCD, with a sample each second."""
    keys = {"traffic.length_m": length_m, "traffic.density_veh_per_km": density_veh_per_km, "traffic.step_s": 1}
    cosim(
        "--scenario", "highway_2way", keys=keys | {"start_s": until_s - 8, "duration_s": 8, "schedulers": ["noncoop"]}
    )
    sumo("-c", CONFIG, "--fcd-output", name)


def compile_loops() -> None:
    """`lookahead` compiles them at its first use, and never again."""
    cosim(*CORRIDOR, "--schedulers", "lookahead", keys={"start_s": 8, "duration_s": 8})


def default() -> None:
    """The default command with its report, on two cores"""
    run = partial(cosim, "--scenario", "highway_2way", report=True)
    ours, plain = in_turns(run, partial(sumo, "-c", CONFIG), turns=5)
    compare("wall time, against plain SUMO's", ours.seconds, plain.seconds, most=2.1)
    compare("processor time, against plain SUMO's", ours.processor_s, plain.processor_s)


def network() -> None:
    """5,000 vehicles and 28 cells under tr37885, from a trace"""
    compile_loops()
    record("road.xml", 28 * CELL_M, 140, 5000 / (28 * CELL_M / 1000))
    keys = cells(28) | {"start_s": 20, "duration_s": 120}
    for name, demand, most in (("msrs", {}, 0.5), ("reactive", {}, 0.3), ("lookahead", STREAM, 1)):
        cost = cosim("--scenario", "road.xml", "--schedulers", name, keys=keys | demand)
        compare(
            f"{name}{' with a stream' * bool(demand)}: processor time over simulated time", cost.processor_s, 120, most
        )
    show("lookahead with a stream: memory", cost.gigabytes, "GB", most=2)


def corridor() -> None:
    """highway_corridor for 400 s, SUMO included"""
    compile_loops()
    for names, most in (("noncoop,msrs", 1 / 4), ("reactive", 1 / 10), ("lookahead", 1 / 3)):
        cost = cosim(*CORRIDOR, "--schedulers", names, keys={"duration_s": 400})
        compare(f"{names}: processor time over simulated time", cost.processor_s, 400, most)
    show("lookahead: memory", cost.gigabytes, "GB", most=1)
    cosim(*CORRIDOR, keys={"duration_s": 200})
    tables_bytes = _folder_bytes()
    process(sys.executable, "-m", "cosim", "report", "out")
    whole_mb = (3 * tables_bytes + _folder_bytes()) / 1e6
    show("the folder of four schedulers for 800 s", whole_mb, "MB", "the tables of 200 s four times, and a report", 100)


def _folder_bytes() -> int:
    return sum(path.stat().st_size for path in Path("out").rglob("*"))


def growth() -> None:
    """Ten times the input, in processor time"""
    compile_loops()
    short, long = (
        cosim(*CORRIDOR, keys=cells(count) | {"traffic.length_m": count * CELL_M, "start_s": 16, "duration_s": 24})
        for count in (3, 30)
    )
    compare("a road ten times as long, with the corridor's four schedulers", long.processor_s, short.processor_s, 11)
    show("  its memory", long.gigabytes / short.gigabytes, "x", f"{long.gigabytes:.2f} GB", most=11)

    def with_gap(days: int) -> float:
        rows = (f"{start + t},car{start},{20 * t - 1000},0" for start in (0, days * 86_400) for t in range(105))
        Path("gap.csv").write_text("\n".join(["time,id,x,y", *rows]))
        return cosim("--scenario", "gap.csv", "--station", "0,-47").processor_s

    compare("210 rows with a gap of 20 days, against 2 days", with_gap(20), with_gap(2), most=1.5)
    for name in ("planned", "streaming"):
        seconds = []
        for slots in (6, 60):
            keys = {"duration_s": 8, "start_s": 60, f"params.{name}.slots": slots}
            cosim("--scenario", "highway_streaming", "--schedulers", name, keys=keys)
            seconds.append(json.loads(Path("out/run.json").read_text())["timings_s"]["schedulers"][name])
        show(f"one decision of {name} with 60 slots", seconds[1], "s", f"{seconds[0]:.2f} s with 6", most=60)


def buildings() -> None:
    """Lines against walls, and five stations in Brunswick"""
    figures = script("walls")
    show("lines tested in a second, in millions", figures["lines_per_s"] / 1e6, "", figures["about"], least=1)
    if not (config := DATA / "scenarios" / "brunswick-port" / "roads.sumocfg").exists():
        raise Skipped(f"there is no {config}. Set COSIM_TEST_DATA")
    stations_m = [[8311, 4129], [8900, 4400], [7700, 4000], [8400, 3500], [8300, 4800]]
    keys = {"cell.stations_m": stations_m, "cell.radius_m": 500, "radio.preset": "tr37885_urban"} | STREAM
    keys |= {"start_s": 200, "duration_s": 160, "schedulers": ["noncoop", "msrs", "reactive", "lookahead"]}
    run = partial(cosim, "--scenario", config)
    built, clear = run(keys=keys), run(keys=keys | {"buildings.file": ""})
    compare("processor time with buildings, against without", built.processor_s, clear.processor_s, most=2)
