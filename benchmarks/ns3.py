"""`reactive` against ns-3's packet-level LTE, on the same vehicles. docs/validation.md has the results."""

import csv
import shutil
import statistics
import subprocess
import tomllib
from pathlib import Path
from xml.etree import ElementTree

from benchmarks.measure import Skipped, compare, cosim, show
from benchmarks.runs import CELL_M, cells, record

CELLS, VEHICLES = 4, 200
MODULES = [f"-lns3-{name}" for name in ("lte", "core", "network", "mobility", "propagation", "spectrum", "antenna")]
# ns-3's scheduler averages over 99 ms. Its shadowing would be other draws than ours, so neither has any.
AS_IN_NS3 = {"params.reactive.window_s": 0.1, "params.reactive.slot_s": 0.01, "radio.v2i.shadowing_sigma_db": 0}
ANTENNA_M = 1.5

Place = tuple[float, float]


def ns3() -> None:
    """200 vehicles in four cells, against ns-3's LTE with proportional fair scheduling"""
    _build()
    record("road.xml", CELLS * CELL_M, 600, VEHICLES / (CELLS * CELL_M / 1000))
    keys = cells(CELLS) | {"cell.interferers_m": [], "schedulers": ["reactive"], "start_s": 200}
    ours_s = cosim("--scenario", "road.xml", keys=keys | {"duration_s": 400}).processor_s / 400

    moves = _one_second("road.xml", 200)
    rows = (f"{200 + at},{name},{x},{y}" for name, ends in moves.items() for at, (x, y) in enumerate(ends))
    Path("second.csv").write_text("\n".join(["time,id,x,y", *rows]))
    cosim("--scenario", "second.csv", keys=keys | AS_IN_NS3 | {"period_s": 1})
    with open("out/vehicles.csv") as file:
        members = list(csv.DictReader(file))
    theirs_s, *theirs = _simulate([(int(row["station"]), *moves[row["vehicle"]]) for row in members])
    ours = [float(row["realized_bits"]) for row in members]

    compare("ns-3's processor time for a simulated second, against ours", theirs_s, ours_s, least=1000)
    for station in range(CELLS):
        own = [at for at, row in enumerate(members) if int(row["station"]) == station]
        one, other = (sum(bits[at] for at in own) / 1e6 for bits in (ours, theirs))
        show(
            f"cell {station}, {len(own)} vehicles: our total over ns-3's",
            one / other,
            "x",
            f"{one:.1f} and {other:.1f} Mbit/s",
        )
    ratios = [one / max(other, 1) for one, other in zip(ours, theirs, strict=True)]
    low, *_, high = statistics.quantiles(ratios, n=20)
    show(
        "a vehicle's rate over ns-3's: the median", statistics.median(ratios), "x", f"90% from {low:.2f} to {high:.2f}"
    )
    show("vehicles within 15%", 100 * statistics.mean(abs(ratio - 1) <= 0.15 for ratio in ratios), "%")
    show("the correlation of the vehicles' rates", statistics.correlation(ours, theirs), "")


def _build() -> None:
    if not shutil.which("g++"):
        raise Skipped("it needs g++ and ns-3. On Debian: apt install g++ libns3-dev")
    if subprocess.run(
        ["g++", "-E", "-x", "c++", "-"], input=b"#include <ns3/lte-common.h>", capture_output=True
    ).returncode:
        raise Skipped("it needs ns-3 with its LTE module. On Debian: apt install libns3-dev")
    subprocess.run(
        ["g++", "-O2", "-std=c++17", Path(__file__).with_name("ns3_lte.cc"), "-o", "lte", *MODULES], check=True
    )


def _one_second(fcd: str, start_s: int) -> dict[str, tuple[Place, Place]]:
    """Where each vehicle is then and a second later, if it is on the road at both times."""
    places = {}
    for _, step in ElementTree.iterparse(fcd):
        if step.tag == "timestep":
            if (time_s := float(step.get("time"))) in (start_s, start_s + 1):
                places[time_s] = {one.get("id"): (float(one.get("x")), float(one.get("y"))) for one in step}
            step.clear()
    first, last = places.values()
    return {name: (first[name], last[name]) for name in first if name in last}


def _simulate(vehicles: list[tuple[int, Place, Place]]) -> list[float]:
    """ns-3's processor seconds and each vehicle's bits, with the stations and the radio of the last cosim run."""
    scenario = tomllib.loads(Path("out/scenario.toml").read_text())
    band, cell = scenario["radio"]["v2i"], scenario["cell"]
    lines = [
        [1, *(band[key] for key in ("blocks", "power_dbm", "antenna_gain_db", "noise_figure_db", "carrier_ghz"))],
        [len(cell["stations_m"])],
        *([x, y, ANTENNA_M + cell["height_m"]] for x, y in cell["stations_m"]),
        [len(vehicles)],
        *([station, x, y, ANTENNA_M, to_x - x, to_y - y] for station, (x, y), (to_x, to_y) in vehicles),
    ]
    given = "\n".join(" ".join(map(str, line)) for line in lines)
    return list(map(float, subprocess.check_output(["./lte"], input=given, text=True).split()))
