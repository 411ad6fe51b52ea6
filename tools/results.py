"""`make results`: works out the docs' tables of results again. `ONLY=name` picks some of them.

A function marked `@block` returns the text between `<!-- results: ITS_NAME -->` and `<!-- end -->`, in README.md or
docs/. Finished runs are kept in runs/results, and serve until cosim's source changes. `JOBS=1` uses one core.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from scipy.special import stdtrit

import cosim
from cosim.plugins.code import load_code
from cosim.scenario.job import prepare
from cosim.simulation.credit import all_cells
from cosim.simulation.simulator import Simulator, occupied
from cosim.traffic.sources import open_traffic
from scheduler import PLANNERS, SCHEDULERS, Network
from scheduler.radio.delivery import deliver

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MARKED = re.compile(r"(<!-- results: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
SEEDS, FEW_SEEDS = 5, 3
JOBS = int(os.environ.get("JOBS") or 0) or None
DATA = Path(os.environ.get("COSIM_TEST_DATA", ROOT.parent / "shared" / "data"))
BLOCKS: dict[str, Callable[[], str]] = {}

Case = Mapping[str, Any]
"""A scenario's dotted keys."""
Rows = dict[tuple[Any, str], pd.Series]


def block(function: Callable[[], str]) -> Callable[[], str]:
    BLOCKS[function.__name__] = function
    return function


def case(extends: str, schedulers: Iterable[str], keys: Case | None = None) -> Case:
    return {"extends": extends, "schedulers": list(schedulers), **(keys or {})}


def measure(cases: Mapping[Any, Case], seeds: int = SEEDS) -> Rows:
    """The rows of `sweep_summary.csv`, by the case's label and the scheduler. Cases share traffic where they can."""
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"case{number}.toml") for number in range(len(cases))]
        for file, keys in zip(files, cases.values(), strict=True):
            file.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items()))
        study = cosim.sweep(files, seed=1, seeds=seeds, jobs=JOBS, out=ROOT / "runs" / "results", report=False)
    if study.info["failures"]:
        sys.exit("Some runs failed, so the docs stay as they are.")
    labels = {str(file): label for file, label in zip(files, cases, strict=True)}
    by_seed = {key: runs.set_index("seed") for key, runs in study.runs.groupby(["scenario", "scheduler"])}
    summary = study.summary.set_index(["scenario", "scheduler"])
    return {(labels[key[0]], key[1]): pd.Series({**row, "by_seed": by_seed[key]}) for key, row in summary.iterrows()}


def figure(row: pd.Series, column: str, digits: int = 1) -> str:
    """A mean, with half of its 95% interval unless that rounds to nothing."""
    mean, half = round(row[column], digits) + 0.0, round(row[f"{column}_high"] - row[column], digits)
    return f"{mean:.{digits}f}" + (f"±{half:.{digits}f}" if half > 0 else "")


def lead(row: pd.Series, other: pd.Series, column: str) -> str:
    """The mean difference, paired by seed, with half of its 95% interval."""
    ahead = row.by_seed[column] - other.by_seed[column]
    return f"{ahead.mean():+.1f}±{ahead.sem() * stdtrit(len(ahead) - 1, 0.975):.1f}"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(row)} |\n" for row in (header, *rows)]
    return "".join([lines[0], "|" + " --- |" * len(header) + "\n", *lines[1:]])


# For each scheduler: a stream in Mbit/s with which it satisfies 95% of trips, and higher ones with which it does not.
CORRIDOR_RATES = {
    "noncoop": (0.18, 0.2),
    "msrs": (0.22, 0.24),
    "reactive": (0.26, 0.28, 0.3),
    "lookahead_direct": (0.28, 0.3),
    "lookahead": (0.4, 0.42),
}
GAPS_RATES = {"reactive": (0.09, 0.11), "lookahead": (0.24,)}
ENDLESS = {
    "equal": case("highway_corridor", CORRIDOR_RATES, {"duration_s": 480}),
    "short": case("highway_corridor", ["reactive"], {"duration_s": 480, "params.reactive.window_s": 0.25}),
}


def streams(scenario: str, rates: Mapping[str, Sequence[float]], seeds: int = FEW_SEEDS) -> Rows:
    names = {rate: [name for name in rates if rate in rates[name]] for own in rates.values() for rate in own}
    return measure({rate: case(scenario, names[rate], {"demand.rate_mbps": rate}) for rate in names}, seeds)


@block
def corridor() -> str:
    endless, streamed, rows = measure(ENDLESS, FEW_SEEDS), streams("highway_corridor", CORRIDOR_RATES), []
    beside_a_station = Network.from_snapshot([[0, 50]], [[0, 0]])
    limit_mbps = 6 * beside_a_station.v2i_bps(0, 0, [0]).item() / 1e6
    any_row, needed = next(iter(streamed.values())), stations_needed(1)
    each_mbps = limit_mbps / (6 * any_row.mean_vehicles * 100 / any_row.covered_pct)
    for name, rates in CORRIDOR_RATES.items():
        rate, *higher = rates
        if not streamed[rate, name].satisfied_pct >= 95 > max(streamed[one, name].satisfied_pct for one in higher):
            sys.exit(f"{name} no longer falls below 95% just above {rate} Mbit/s. Change CORRIDOR_RATES.")
        own = endless["equal", name]
        totals = figure(own, "realized_mbps", 0), figure(own, "vehicle_edge_mbps", 2)
        rows.append([f"`{name}`", f"{rate:.2f}", *totals, str(needed.get(name, ""))])
    rows.append(["the limit", f"{each_mbps:.2f}", f"{limit_mbps:.0f}", "", ""])
    return table(
        ["Mbit/s", "stream for 95% of trips", "endless demand: total", "vehicle edge", "stations needed"], rows
    )


@block
def short_window() -> str:
    found = measure(ENDLESS, FEW_SEEDS)
    long, short = (figure(found[label, "reactive"], "gain_pct") for label in ENDLESS)
    return (
        f"Over three seeds of the corridor it gains {long}% over equal shares, and {short}% with `window_s = 0.25`.\n"
    )


@block
def satisfied() -> str:
    rows = []
    for scenario, rates, seeds in (("highway_corridor", CORRIDOR_RATES, FEW_SEEDS), ("highway_gaps", GAPS_RATES, 1)):
        found = streams(scenario, rates, seeds)
        for name, own in rates.items():
            cells = [f"{figure(found[rate, name], 'satisfied_pct', 0)} at {rate:.2f}" for rate in own]
            rows.append([f"`{scenario}`", f"`{name}`", "; ".join(cells)])
    return table(["scenario", "scheduler", "trips satisfied in %, at a stream in Mbit/s"], rows)


@block
def hard_cases() -> str:
    """On a third of the corridor, and on the M50 near Dublin, whose files are in COSIM_TEST_DATA."""
    names = ["reactive", "lookahead"]
    road = {"traffic.length_m": 3464, "duration_s": 320, "demand.rate_mbps": 0.32}
    road |= {"cell.stations_m": [[-866, -47], [866, -47]], "cell.interferers_m": [[-2598, -47], [2598, -47]]}
    poor_gps = {"gps.position_sigma_m": 5, "gps.speed_sigma_mps": 2, "gps.heading_sigma_deg": 10}
    m50 = {"traffic.kind": "sumo", "traffic.file": str(DATA / "scenarios/m50-dublin/M50_invented_demand.sumocfg")}
    m50 |= {"cell.stations_m": [[3776, 1950], [2555, 3893], [2291, 6093], [2897, 8249]], "cell.interferers_m": []}
    changes = {
        "poor GPS: 5 m, 2 m/s, 10°": poor_gps | {"gps.correlation_s": 0},
        "`fleet.relay_share = 0.1`": {"fleet.relay_share": 0.1},
        "stop-and-go, 400 veh/km": {"traffic.density_veh_per_km": 400, "traffic.step_s": 1, "demand.rate_mbps": 0.085},
    }
    changes["stop-and-go, 400 veh/km"] |= {"duration_s": 160}
    keys = {label: road | own for label, own in changes.items()}
    keys["Dublin's M50, four stations"] = m50 | {"cell.radius_m": 1300, "duration_s": 592, "demand.rate_mbps": 0.6}
    found = measure({label: case("highway_corridor", names, own) for label, own in keys.items()}, 1)
    rows = [
        [label, str(own["demand.rate_mbps"]), *(figure(found[label, name], "satisfied_pct", 0) for name in names)]
        for label, own in keys.items()
    ]
    return table(["trips satisfied, %", "stream, Mbit/s", *(f"`{name}`" for name in names)], rows)


def with_and_without_neighbours(name: str, keys: Case, seed: int) -> tuple[float, float]:
    """The gains in % of the same answers, as delivered and if only the V2V links of one cell interfered."""
    job, bits = prepare("highway_corridor", *load_code(keys, seed, [name])), pd.Series(0.0, ["with", "without", "none"])
    with open_traffic(job.scenario) as traffic:
        simulator = Simulator(job, traffic)
        for period in simulator.until_end(simulator.stream()):
            opened = simulator.open(period)
            network, decide = simulator.network(opened, name), {**SCHEDULERS, **PLANNERS}[name]
            cells = [simulator.checked(opened, name, cell, decide(network.cell(cell))) for cell in occupied(network)]
            result = simulator.close(opened, {name: (answer := all_cells(cells))})
            apart = deliver(opened.scenes.true_channel, answer.sent, cells_apart=True)
            bits += [result.credits[name].realized_bits.sum(), apart.bits.sum(), result.noncoop_bits.sum()]
    return 100 * (bits["with"] / bits["none"] - 1), 100 * (bits["without"] / bits["none"] - 1)


@block
def neighbours() -> str:
    """This alone needs more than the public interface, since no run credits one answer twice."""
    rows = []
    for name, label, rate in (("msrs", "`msrs`", 0), ("streaming", "`streaming`, at 0.35 Mbit/s", 0.35)):
        keys = {"duration_s": 24, "demand.rate_mbps": rate}
        gains = pd.DataFrame(with_and_without_neighbours(name, keys, seed) for seed in range(1, FEW_SEEDS + 1))
        half = gains.sem() * stdtrit(FEW_SEEDS - 1, 0.975)
        rows.append([label, *(f"{mean:.1f}±{half[column]:.1f}" for column, mean in gains.mean().items())])
    return table(["gain over equal shares, %", "with the other cells' relays", "without them"], rows)


def city(file: str, stations_m: Sequence[Sequence[int]], rate_mbps: float) -> Case:
    keys = {"traffic.file": str(DATA / "scenarios" / file), "cell.stations_m": stations_m, "start_s": 296}
    return keys | {"demand.rate_mbps": rate_mbps}


@block
def cities() -> str:
    """The files of Brunswick and Bologna are in COSIM_TEST_DATA."""
    port_m = [[8311, 4129], [8900, 4400], [7700, 4000], [8400, 3500], [8300, 4800]]
    port = city("brunswick-port/roads.sumocfg", port_m, 1.5) | {"demand.area": "cells"}
    towns = {"Brunswick": port, "Bologna": city("bologna-joined/run.sumocfg", [[1000, 1000]], 0)}
    everyone = {"cell.radius_m": 9000, "buildings.file": "", "duration_s": 200}
    predictors = ["constant_velocity", "road", "route"]
    found = measure(
        {
            (town, name): case("city_grid", ["noncoop"], keys | everyone | {"predictor": name})
            for town, keys in towns.items()
            for name in predictors
        }
    )
    rows = [
        [town, *(figure(found[(town, name), "noncoop"], "prediction_error_m") for name in predictors)] for town in towns
    ]
    errors = table(["error after 8 s, m", *(f"`{name}`" for name in predictors)], rows)
    runs = [("reactive", "route"), ("lookahead", "constant_velocity"), ("lookahead", "route")]
    towns = {"`city_grid`": {}, "Brunswick, in five cells": port}
    found = measure(
        {
            (town, run): case("city_grid", [run[0]], keys | {"predictor": run[1]})
            for town, keys in towns.items()
            for run in runs
        }
    )
    rows = []
    for town in towns:
        *others, own = (found[(town, run), run[0]] for run in runs)
        rows.append([town, figure(own, "satisfied_pct"), *(lead(own, other, "satisfied_pct") for other in others)])
    header = ["trips satisfied, %", "`lookahead` under `route`", "over `reactive`", "over constant velocity"]
    return errors + "\n" + table(header, rows)


PLACED = ["reactive", "lookahead_direct", "lookahead"]


def stations_needed(seed: int) -> dict[str, Any]:
    """For the road of docs/place.md. The first seed also has `msrs`, for the README."""
    keys = {"traffic.length_m": 10_000, "traffic.density_veh_per_km": 40, "traffic.step_s": 0.5, "duration_s": 640}
    keys |= {"demand.rate_mbps": 1, "radio.preset": "tr37885"}
    names, out = ["msrs"] * (seed == 1) + PLACED, ROOT / "runs" / f"results-place{seed}"
    found = cosim.place("highway_2way", overrides=keys, schedulers=names, seed=seed, jobs=JOBS, out=out)
    return {name: found.answer(name).stations if found.answer(name).meets_target else "none found" for name in names}


@block
def place() -> str:
    rows = []
    for seed in (1, 3):
        reacting, timed, relayed = map(stations_needed(seed).get, PLACED)
        rows.append(list(map(str, (seed, reacting, timed, relayed, reacting - timed, timed - relayed))))
    return table(["seed", *(f"`{name}`" for name in PLACED), "saved by timing", "saved by relays"], rows)


ONE_CELL = {
    "highway_3gpp": "the standard radio",
    "highway_network": "the paper's powers",
    "highway_2way": "*tuned* to the paper",
}
IN_ONE_CELL = ["irrs", "msrs", "delivery_aware", "proportional_fair", "reactive", "planned_direct", "planned"]


def in_one_cell() -> Rows:
    return measure({scenario: case(scenario, ["noncoop", *IN_ONE_CELL]) for scenario in ONE_CELL})


@block
def one_cell() -> str:
    found = in_one_cell()
    rows = [[f"`{name}`", *(figure(found[one, name], "gain_pct") for one in ONE_CELL)] for name in IN_ONE_CELL]
    return table(["gain, %", *(f"`{scenario}`: {radio}" for scenario, radio in ONE_CELL.items())], rows)


@block
def edges() -> str:
    found, digits = in_one_cell(), {"predicted_mbps": 1, "realized_mbps": 1, "edge_mbps": 2, "vehicle_edge_mbps": 2}
    rows = [
        [f"`{name}`", *(figure(found["highway_3gpp", name], *column) for column in digits.items())]
        for name in ["noncoop", *IN_ONE_CELL]
    ]
    return table(["Mbit/s", "predicted", "realized", "period edge", "vehicle edge"], rows)


@block
def paper() -> str:
    folder = ROOT / "runs" / "results-paper"
    command = [sys.executable, "-m", "cosim", "paper", "--drops", "50", "--no-report", "--quiet", "--out", folder]
    subprocess.run([*command, "--overwrite", *(["--jobs", str(JOBS)] if JOBS else [])], check=True)
    claims = pd.read_csv(folder / "claims.csv").query("search == 'all' and not claim.str.endswith('N = 50')")
    claims["shown"] = [
        row["verdict"] + (f": {row['value']:.1f}%" if "%" in row["claim"] else "") for row in claims.to_dict("records")
    ]
    rows = [[claim, *own["shown"]] for claim, own in claims.groupby("claim", sort=False)]
    return table(["claim", *(f"`{preset}`" for preset in claims["preset"].unique())], rows)


def fill(name: str, text: str) -> None:
    def replace(found: re.Match[str]) -> str:
        return found[1] + text + found[3] if found[2] == name else found[0]

    for page in PAGES:
        page.write_text(MARKED.sub(replace, page.read_text(encoding="utf-8")), encoding="utf-8")


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(BLOCKS):
        sys.exit(f"There is no table {unknown.pop()}. Choose among: {', '.join(BLOCKS)}")
    for wanted in sys.argv[1:] or BLOCKS:
        print(made := BLOCKS[wanted](), flush=True)
        fill(wanted, made)
