"""`python -m benchmarks [NAME ...]`, on Linux, with nothing else running."""

import contextlib
import json
import os
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import Cost, cosim, process, show, sumo

HIGHWAY = ("--scenario", "highway_2way")
CONFIG = "out/sumo/highway.sumocfg"


def script(module: str, *arguments: object) -> Cost:
    return process(sys.executable, "-m", f"benchmarks.{module}", *arguments)


def versus(one: Cost, other: Cost) -> str:
    return f"{one.seconds:.1f} s against {other.seconds:.1f} s"


def growth(work: str, small: Cost, large: Cost, memory: bool = True) -> None:
    show(f"{work}: time", large.seconds / small.seconds, "x", versus(large, small), most=11)
    if memory:
        detail = f"{large.megabytes:.0f} MB against {small.megabytes:.0f} MB"
        show(f"{work}: memory", large.megabytes / small.megabytes, "x", detail, most=1.2)


def highway() -> None:
    short = cosim(*HIGHWAY, "--set", "duration_s=120")
    turns = [(cosim(*HIGHWAY, "--set", "duration_s=1200"), sumo("-c", CONFIG)) for _ in range(3)]
    ours, plain = map(min, zip(*turns, strict=True))
    show("highway for 1,200 s, against plain sumo", ours.seconds / plain.seconds, "x", versus(ours, plain), most=1.5)
    growth("a run ten times as long", short, ours)


def usual_script() -> None:
    ours, usual = cosim(*HIGHWAY, "--set", "duration_s=1200"), script("baselines", "usual_script", CONFIG)
    show("the usual TraCI script, against that run", usual.seconds / ours.seconds, "x", versus(usual, ours), least=4)


def decision() -> None:
    script("baselines", "decisions", "seconds.txt")
    ours_s, plain_s = map(float, Path("seconds.txt").read_text().split())
    detail = f"{plain_s:.1f} s against {1000 * ours_s:.0f} ms"
    show("integer programs, against one exact decision at N = 100", plain_s / ours_s, "x", detail, least=20)


def crowd() -> None:
    for layout in ("road", "plane", "queue"):
        script("inputs", "crowd", "crowd.csv", layout)
        for preset in ("fitted", "nominal"):
            cost = cosim("--scenario", "crowd.csv", "--station", "0,0", "--set", f"radio.preset={preset}")
            timings = json.loads(Path("out/run.json").read_text())["timings_s"]
            each = ", ".join(f"{name} {seconds:.1f}" for name, seconds in timings["schedulers"].items())
            show(f"1,000 vehicles, {layout}, {preset}: one period", timings["total"], "s", each, most=8)
            show(f"1,000 vehicles, {layout}, {preset}: memory", cost.megabytes / 1024, "GB", most=1)


def traces() -> None:
    replay = ("--station", "0,-27", "--schedulers", "noncoop", "--scenario")
    cosim(*HIGHWAY, "--set", "start_s=0", "--set", "duration_s=600", "--schedulers", "noncoop")
    for name, end_s in (("small.xml", 60), ("large.xml", 600)):
        sumo("-c", CONFIG, "--end", end_s, "--fcd-output", name)
    growth("FCD ten times as large", cosim(*replay, "small.xml"), cosim(*replay, "large.xml"))
    for name, rows in (("small.csv", 1_000_000), ("large.csv", 10_000_000)):
        script("inputs", "table", name, rows)
    large = cosim(*replay, "large.csv")
    growth("a table ten times as large", cosim(*replay, "small.csv"), large, memory=False)
    show("ten million rows, loaded and replayed: time", large.seconds, "s", most=60)
    show("ten million rows, loaded and replayed: memory", large.megabytes / 1024, "GB", most=2)


def city() -> None:
    script("inputs", "city", "city.sumocfg")
    ours, plain = cosim("--scenario", "city.sumocfg", "--station", "1900,1900"), sumo("-c", "city.sumocfg")
    members = Path("out/periods.csv").read_text().splitlines()[-1].split(",")[4]
    detail = f"{versus(ours, plain)}, {members} members at the end"
    show("a city of 5,000 vehicles, against plain sumo", ours.seconds / plain.seconds, "x", detail, most=1.5)


def startup() -> None:
    for arguments in (["--help"], ["list"], ["check", *HIGHWAY]):
        costs = sorted(process(sys.executable, "-m", "cosim", *arguments).seconds for _ in range(5))
        show(f"{arguments[0]}, the median of five", costs[2], "s", most=0.5)


def sweeps() -> None:
    seeds = ("sweep", *HIGHWAY, "--seeds", 4)
    one, two = (cosim(*seeds, "--jobs", cores, out="sweep", cores=cores) for cores in (1, 2))
    show("a sweep on one core, against two", one.seconds / two.seconds, "x", versus(one, two), least=1.7)
    powers = range(25, 35)
    shared = cosim(
        "sweep", *HIGHWAY, "--seeds", 1, "--vary", f"radio.v2v.power_dbm={','.join(map(str, powers))}", out="sweep"
    )
    apart = Cost(sum(cosim(*HIGHWAY, "--set", f"radio.v2v.power_dbm={power}").seconds for power in powers), 0)
    show(
        "ten separate runs, against ten on shared traffic",
        apart.seconds / shared.seconds,
        "x",
        versus(apart, shared),
        least=3,
    )


BENCHMARKS = {run.__name__: run for run in (startup, highway, usual_script, decision, crowd, traces, city, sweeps)}

if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
    sys.exit(f"unknown benchmark {unknown.pop()}. Choose from: {', '.join(BENCHMARKS)}")
os.environ["PYTHONPATH"] = str(Path(__file__).parents[1])
with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    for name in sys.argv[1:] or BENCHMARKS:
        BENCHMARKS[name]()
