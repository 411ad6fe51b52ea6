"""`python -m benchmarks [NAME ...]`, on Linux, in a clone with its history, and with nothing else running."""

import contextlib
import json
import statistics
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.measure import Cost, compare, cosim, in_turns, process, show, sumo

HIGHWAY = ("--scenario", "highway_2way")
LONG = (*HIGHWAY, "--set", "duration_s=1200")
CONFIG = "out/sumo/highway.sumocfg"
CROWD = ("--scenario", "crowd.csv", "--station", "0,0")


def script(name: str, *arguments: object, old: bool = False) -> Cost:
    return process(sys.executable, Path(__file__).with_name(f"{name}.py"), *arguments, old=old)


def decision_s(*works: tuple[str, bool], turns: int = 3) -> list[dict[str, float]]:
    """For each work of `decisions.py`, and whether it is release 1.0's: the median seconds of its decisions."""

    def once(work: str, old: bool) -> dict[str, float]:
        script("decisions", work, old=old)
        return dict(json.loads(Path("seconds.json").read_text()))

    if not Path("problems.pickle").exists():
        once("record", False)
    rounds = zip(*([once(*work) for work in works] for _ in range(turns)), strict=True)
    return [{name: statistics.median(one[name] for one in own) for name in own[0]} for own in rounds]


def growth(work: str, small: Cost, large: Cost, memory: bool = True) -> None:
    compare(f"{work}: time", large.seconds, small.seconds, most=11)
    if memory:
        detail = f"{large.megabytes:.0f} MB against {small.megabytes:.0f} MB"
        show(f"{work}: memory", large.megabytes / small.megabytes, "x", detail, most=1.2)


def startup() -> None:
    for arguments in (["--help"], ["list"], ["check", *HIGHWAY]):
        command = partial(process, sys.executable, "-m", "cosim", *arguments)
        ours, old = in_turns(command, partial(command, old=True), turns=21)
        compare(f"{arguments[0]}, against release 1.0", ours.seconds, old.seconds, most=1)


def highway() -> None:
    for words, report, most, what in ((HIGHWAY, True, 2, "with its report"), (LONG, False, 1.3, "for 1,200 s")):
        run = partial(cosim, *words, report=report)
        ours, plain, old = in_turns(run, partial(sumo, "-c", CONFIG), partial(run, old=True), turns=5)
        compare(f"the highway {what}, against plain sumo", ours.seconds, plain.seconds, most=most)
        compare("  the same, against release 1.0", ours.seconds, old.seconds, most=1)
    growth("a run ten times as long", cosim(*HIGHWAY, "--set", "duration_s=120"), ours)


def usual_script() -> None:
    ours, usual = cosim(*LONG), script("usual_script", CONFIG)
    compare("the usual TraCI script, against the highway for 1,200 s", usual.seconds, ours.seconds, least=4)


def decision() -> None:
    ours, old = decision_s(("planners", False), ("exact", True), turns=5)
    compare(
        "one delivery_aware decision, against release 1.0", ours["delivery_aware"], old["delivery_aware"], most=0.33
    )
    compare("one planned decision, against delivery_aware", ours["planned"], ours["delivery_aware"], most=2)
    compare("one streaming decision, against planned", ours["streaming"], ours["planned"], most=10)
    (plain,) = decision_s(("integer_programs", False), turns=1)
    compare("integer programs, against delivery_aware", plain["integer_programs"], plain["delivery_aware"], least=20)


def learning() -> None:
    (seconds,) = decision_s(("learning", False))
    compare("a reset, against one msrs decision", seconds["reset"], seconds["msrs"], most=0.1)
    compare("a step, against one msrs decision", seconds["step"], seconds["msrs"], most=1)


def crowd() -> None:
    for layout in ("road", "plane", "queue"):
        script("inputs", "crowd", "crowd.csv", layout)
        ours, old = in_turns(partial(cosim, *CROWD), partial(cosim, *CROWD, old=True))
        compare(f"1,000 vehicles, {layout}: processor time, against 1.0", ours.processor_s, old.processor_s, most=0.5)
        show("  memory", ours.megabytes / 1024, "GB", most=1)
        planned = cosim(*CROWD, "--schedulers", "planned")
        compare(
            "  planned, against real time", json.loads(Path("out/run.json").read_text())["timings_s"]["total"], 8, 1
        )
        show("  planned: memory", planned.megabytes / 1024, "GB", most=1)


def blockage() -> None:
    run = partial(cosim, "--scenario", "highway_3gpp", "--set")
    blocked, clear = (run(f"radio.v2v.vehicle_blockage={on}") for on in ("true", "false"))
    compare("highway_3gpp with blockage, against without", blocked.seconds, clear.seconds, most=2)
    script("inputs", "crowd", "crowd.csv", "road")
    cost = cosim(*CROWD, "--set", "radio.preset=tr37885")
    show("1,000 vehicles under tr37885: memory", cost.megabytes / 1024, "GB", f"in {cost.seconds:.0f} s", most=1)


def traces() -> None:
    replay = partial(cosim, "--station", "0,-27", "--schedulers", "noncoop", "--scenario")
    cosim(*HIGHWAY, "--set", "start_s=0", "--set", "duration_s=600", "--schedulers", "noncoop")
    for name, end_s in (("small.xml", 60), ("large.xml", 600)):
        sumo("-c", CONFIG, "--end", end_s, "--fcd-output", name)
    for name, rows in (("small.csv", 1_000_000), ("large.csv", 10_000_000)):
        script("inputs", "table", name, rows)
    for what, kind in (("FCD", "xml"), ("a table", "csv")):
        large, old = in_turns(partial(replay, f"large.{kind}"), partial(replay, f"large.{kind}", old=True))
        growth(f"{what} ten times as large", replay(f"small.{kind}"), large, memory=kind == "xml")
        compare("  the large one, against release 1.0", large.seconds, old.seconds, most=1)
    show("ten million rows, loaded and replayed: time", large.seconds, "s", most=60)
    show("ten million rows, loaded and replayed: memory", large.megabytes / 1024, "GB", most=2)


def city() -> None:
    script("inputs", "city", "city.sumocfg")
    run = partial(cosim, "--scenario", "city.sumocfg", "--station", "1900,1900")
    ours, plain, old = in_turns(run, partial(sumo, "-c", "city.sumocfg"), partial(run, old=True))
    compare("a city of 5,000 vehicles, against plain sumo", ours.seconds, plain.seconds, most=1.5)
    compare("  the same, against release 1.0", ours.seconds, old.seconds, most=1)


def sweeps() -> None:
    seeds = partial(cosim, "sweep", *HIGHWAY, "--seeds", 4)
    one, two, old = in_turns(
        partial(seeds, "--jobs", 1, cores=1), partial(seeds, cores=2), partial(seeds, cores=2, old=True)
    )
    compare("a sweep on one core, against two", one.seconds, two.seconds, least=1.7)
    compare("  on two, against release 1.0", two.seconds, old.seconds, most=1)
    powers = range(25, 35)
    shared = cosim("sweep", *HIGHWAY, "--seeds", 1, "--vary", f"radio.v2v.power_dbm={','.join(map(str, powers))}")
    apart_s = sum(cosim(*HIGHWAY, "--set", f"radio.v2v.power_dbm={power}").seconds for power in powers)
    compare("ten separate runs, against ten on shared traffic", apart_s, shared.seconds, least=3)


BENCHMARKS = {
    run.__name__: run
    for run in (startup, highway, usual_script, decision, learning, crowd, blockage, traces, city, sweeps)
}

if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
    sys.exit(f"unknown benchmark {unknown.pop()}. Choose from: {', '.join(BENCHMARKS)}")
with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    for name in sys.argv[1:] or BENCHMARKS:
        BENCHMARKS[name]()
