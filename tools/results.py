"""`make results`: works out the docs' tables of results again. `ONLY=name` picks some of them.

A function marked `@block` returns the text between `<!-- results: ITS_NAME -->` and `<!-- end -->`, in README.md or
docs/. Finished runs are kept in runs/results, and serve until cosim's source changes. `JOBS=1` uses one core,
and `FEW_SEEDS=1` one seed for the tables that take longest, which say how many they had.
"""

import os
import re
import subprocess
import sys
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

import cosim
from cosim.plugins.code import load_code
from cosim.scenario.job import prepare
from cosim.simulation.credit import all_cells
from cosim.simulation.simulator import Simulator, occupied
from cosim.traffic.sources import open_traffic
from scheduler import PLANNERS, SCHEDULERS
from scheduler.radio.delivery import deliver
from tools import headline, when_relays_pay
from tools.measuring import (
    FEW_SEEDS,
    JOBS,
    ROOT,
    Case,
    Rows,
    as_code,
    case,
    figure,
    lead,
    mean_of_seeds,
    measure,
    of_seeds,
    table,
)

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MARKED = re.compile(r"(<!-- results: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
DATA = Path(os.environ.get("COSIM_TEST_DATA", ROOT.parent / "shared" / "data"))
BLOCKS: dict[str, Callable[[], str]] = {}


def block(function: Callable[[], str]) -> Callable[[], str]:
    """Mark a function as the source of the block that has its name."""
    BLOCKS[function.__name__] = function
    return function


block(headline.corridor)
block(headline.satisfied)
block(headline.uplink)
block(when_relays_pay.relays)


@block
def short_window() -> str:
    """What `reactive` loses with a short memory."""
    cases = {
        "usual": headline.CONTENDERS["`reactive`"].on("highway_corridor", headline.ENDLESS_DURATION),
        "short": case("highway_corridor", ["reactive"], headline.ENDLESS_DURATION | {"params.reactive.window_s": 0.25}),
    }
    found = measure(cases, FEW_SEEDS)
    usual = figure(found["usual", "reactive"], "gain_pct")
    short = figure(found["short", "reactive"], "gain_pct")
    return (
        f"On the corridor it gains {usual}% over equal shares, and {short}% with `window_s = 0.25`. "
        f"These are {of_seeds(FEW_SEEDS)}.\n"
    )


NEIGHBOURS_SEEDS = 3


def with_and_without_neighbours(name: str, keys: Case, seed: int) -> tuple[float, float]:
    """The gains in % of the same answers, as delivered and if only the V2V links of one cell interfered."""
    job = prepare("highway_corridor", *load_code(keys, seed, [name]))
    decide = {**SCHEDULERS, **PLANNERS}[name]
    with_bits = 0.0
    without_bits = 0.0
    noncoop_bits = 0.0
    with open_traffic(job.scenario) as traffic:
        simulator = Simulator(job, traffic)
        for period in simulator.until_end(simulator.stream()):
            opened = simulator.open(period)
            network = simulator.network(opened, name)
            cells = [simulator.checked(opened, name, cell, decide(network.cell(cell))) for cell in occupied(network)]
            answer = all_cells(cells)
            result = simulator.close(opened, {name: answer})
            with_bits += result.credits[name].realized_bits.sum()
            without_bits += deliver(opened.scenes.true_channel, answer.sent, cells_apart=True).bits.sum()
            noncoop_bits += result.noncoop_bits.sum()
    return 100 * (with_bits / noncoop_bits - 1), 100 * (without_bits / noncoop_bits - 1)


@block
def neighbours() -> str:
    """What other cells' relays cost. This alone needs more than the public interface: no run credits twice."""
    rows = []
    for name, rate_mbps in {"msrs": 0, "streaming": 0.35}.items():
        keys = {"duration_s": 24, "demand.rate_mbps": rate_mbps}
        by_seed = [with_and_without_neighbours(name, keys, seed) for seed in range(1, NEIGHBOURS_SEEDS + 1)]
        with_pct, without_pct = zip(*by_seed, strict=True)
        label = f"`{name}`, at {rate_mbps} Mbit/s" if rate_mbps else f"`{name}`"
        rows.append([label, mean_of_seeds(with_pct), mean_of_seeds(without_pct)])
    return table(["gain over equal shares, %", "with the other cells' relays", "without them"], rows)


BRUNSWICK = {
    "traffic.file": str(DATA / "scenarios/brunswick-port/roads.sumocfg"),
    "cell.stations_m": [[8311, 4129], [8900, 4400], [7700, 4000], [8400, 3500], [8300, 4800]],
    "start_s": 296,
    "demand.rate_mbps": 1.5,
    "demand.area": "cells",
}
BOLOGNA = {
    "traffic.file": str(DATA / "scenarios/bologna-joined/run.sumocfg"),
    "cell.stations_m": [[1000, 1000]],
    "start_s": 296,
    "demand.rate_mbps": 0,
}


@block
def cities() -> str:
    """What knowing the roads brings. The files of Brunswick and Bologna are in COSIM_TEST_DATA."""
    return prediction_errors() + "\n" + worth_of_routes()


def prediction_errors() -> str:
    """Each predictor's error, over all vehicles of a town."""
    towns = {"Brunswick": BRUNSWICK, "Bologna": BOLOGNA}
    everyone = {"cell.radius_m": 9000, "buildings.file": "", "duration_s": 200}
    predictors = ["constant_velocity", "road", "route"]
    cases = {}
    for town, keys in towns.items():
        for predictor in predictors:
            cases[town, predictor] = case("city_grid", ["noncoop"], {**keys, **everyone, "predictor": predictor})
    found = measure(cases)
    rows = []
    for town in towns:
        errors = [figure(found[(town, predictor), "noncoop"], "prediction_error_m") for predictor in predictors]
        rows.append([town, *errors])
    return table(["error after 8 s, m", *as_code(predictors)], rows)


def worth_of_routes() -> str:
    """`lookahead` with the vehicles' routes, against `reactive` and against itself without them."""
    towns = {"`city_grid`": {}, "Brunswick, in five cells": BRUNSWICK}
    runs = [("reactive", "route"), ("lookahead", "constant_velocity"), ("lookahead", "route")]
    cases = {}
    for town, keys in towns.items():
        for scheduler, predictor in runs:
            cases[town, scheduler, predictor] = case("city_grid", [scheduler], {**keys, "predictor": predictor})
    found = measure(cases)
    rows = []
    for town in towns:
        *others, with_routes = [found[(town, scheduler, predictor), scheduler] for scheduler, predictor in runs]
        leads = [lead(with_routes, other, "satisfied_pct") for other in others]
        rows.append([town, figure(with_routes, "satisfied_pct"), *leads])
    header = ["trips satisfied, %", "`lookahead` under `route`", "over `reactive`", "over constant velocity"]
    return table(header, rows)


PLACED = ["reactive", "lookahead_direct", "lookahead"]
PLACED_ROAD = {
    "traffic.length_m": 6000,
    "traffic.density_veh_per_km": 40,
    "traffic.step_s": 1,
    "duration_s": 400,
    "demand.rate_mbps": 1,
    "radio.preset": "tr37885",
}


def stations_needed(seed: int) -> dict[str, Any]:
    """By scheduler, for the road of docs/place.md."""
    out = ROOT / "runs" / f"results-place{seed}"
    found = cosim.place("highway_2way", overrides=PLACED_ROAD, schedulers=PLACED, seed=seed, jobs=JOBS, out=out)
    answers = {name: found.answer(name) for name in PLACED}
    return {name: answer.stations if answer.meets_target else "none found" for name, answer in answers.items()}


@block
def place() -> str:
    """The stations that timing and relays save."""
    rows = []
    for seed in range(1, 2 * FEW_SEEDS, 2):  # A placement also uses the seed after its own.
        needed = stations_needed(seed)
        saved_by_timing = needed["reactive"] - needed["lookahead_direct"]
        saved_by_relays = needed["lookahead_direct"] - needed["lookahead"]
        numbers = [seed, *(needed[name] for name in PLACED), saved_by_timing, saved_by_relays]
        rows.append([str(number) for number in numbers])
    return table(["seed", *as_code(PLACED), "saved by timing", "saved by relays"], rows)


ONE_CELL = {
    "highway_3gpp": "the standard radio",
    "highway_network": "the paper's powers",
    "highway_2way": "*tuned* to the paper",
}
IN_ONE_CELL = ["irrs", "msrs", "delivery_aware", "proportional_fair", "reactive", "planned_direct", "planned"]


def in_one_cell() -> Rows:
    """Run the scenarios of one cell. The cases' labels are their names."""
    return measure({scenario: case(scenario, ["noncoop", *IN_ONE_CELL]) for scenario in ONE_CELL})


@block
def one_cell() -> str:
    """The gains in one cell."""
    found = in_one_cell()
    rows = []
    for name in IN_ONE_CELL:
        gains = [figure(found[scenario, name], "gain_pct") for scenario in ONE_CELL]
        rows.append([f"`{name}`", *gains])
    return table(["gain, %", *(f"`{scenario}`: {radio}" for scenario, radio in ONE_CELL.items())], rows)


@block
def edges() -> str:
    """Each scheduler's total and edges, on the standard radio."""
    found = in_one_cell()
    digits_by_column = {"predicted_mbps": 1, "realized_mbps": 1, "edge_mbps": 2, "vehicle_edge_mbps": 2}
    rows = []
    for name in ["noncoop", *IN_ONE_CELL]:
        cells = [figure(found["highway_3gpp", name], column, digits) for column, digits in digits_by_column.items()]
        rows.append([f"`{name}`", *cells])
    return table(["Mbit/s", "predicted", "realized", "period edge", "vehicle edge"], rows)


@block
def paper() -> str:
    """The verdicts on the paper's claims, under the full search."""
    folder = ROOT / "runs" / "results-paper"
    options = ["--drops", "50", "--no-report", "--quiet", "--overwrite", "--out", str(folder)]
    if JOBS:
        options += ["--jobs", str(JOBS)]
    subprocess.run([sys.executable, "-m", "cosim", "paper", *options], check=True)
    claims = pd.read_csv(folder / "claims.csv").query("search == 'all' and not claim.str.endswith('N = 50')")
    verdicts = defaultdict(list)
    for row in claims.itertuples():
        verdicts[row.claim].append(f"{row.verdict}: {row.value:.1f}%" if "%" in row.claim else row.verdict)
    rows = [[claim, *by_preset] for claim, by_preset in verdicts.items()]
    return table(["claim", *as_code(claims["preset"].unique())], rows)


def fill(name: str, text: str) -> None:
    """Put the text into the block of this name, on whichever page has it."""

    def filled(found: re.Match[str]) -> str:
        opening, found_name, closing = found.groups()
        return opening + text + closing if found_name == name else found[0]

    for page in PAGES:
        page.write_text(MARKED.sub(filled, page.read_text(encoding="utf-8")), encoding="utf-8")


def main(names: Sequence[str]) -> None:
    """Work out the blocks of these names, or else all."""
    if unknown := set(names) - set(BLOCKS):
        sys.exit(f"There is no table {unknown.pop()}. Choose among: {', '.join(BLOCKS)}")
    for name in names or BLOCKS:
        text = BLOCKS[name]()
        print(text, flush=True)
        fill(name, text)


if __name__ == "__main__":
    main(sys.argv[1:])
