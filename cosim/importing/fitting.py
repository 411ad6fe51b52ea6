"""Fitting routes to traffic counts with SUMO's routeSampler, and checking the fit in a SUMO run."""

from collections import Counter, defaultdict
from itertools import pairwise
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from cosim.importing.amount import HOUR_S, Times, default_vehicles_per_hour, spread_over, street_flows
from cosim.importing.counts import Count
from cosim.importing.files import CONFIG_FILE
from cosim.importing.streets import Route, Streets
from cosim.importing.tools import add, run_tool, write_xml
from cosim.importing.trips import Ends, routes_at
from scheduler.arrays import Floats

GOOD_GEH = 5
GOOD_SHARE = 0.85
"""Traffic engineers accept a model if this share of its counts have a GEH under `GOOD_GEH`."""

# So many more trips start on each counted street, and as many end there, so that any count can be met.
_TRIPS_FOR_A_COUNT = 8
# After it has drawn routes, routeSampler may change each one's vehicles by up to so many, to come nearer the counts.
_MOST_CORRECTION = 10


def routes_at_counts(streets: Streets, counts: list[Count], ends: Ends, generator: np.random.Generator) -> list[Route]:
    """The routes of some trips that start or end on a counted street. None has a U-turn, to be counted twice."""
    n_trips = np.zeros(len(streets), dtype=np.intp)
    n_trips[[street for count in counts for street in count.streets]] = _TRIPS_FOR_A_COUNT
    routes = routes_at(streets, n_trips, ends, generator)
    return [route for route in routes if not any(streets.are_opposite(*turn) for turn in pairwise(route))]


def fit_flows(
    streets: Streets,
    counts: list[Count],
    usual_routes: list[Route],
    more_routes: list[Route],
    line_flow: Floats,
    seed: int,
    folder: Path,
) -> dict[Route, float]:
    """Choose the vehicles an hour on each route, so that they meet the counts.

    The counts say nothing of routes that pass none of them. Those get as much traffic as random trips would need to
    meet the counts in sum, but no more than the default.

    Parameters
    ----------
    streets : Streets
    counts : list of Count
    usual_routes : list of Route
        Those of random trips.
    more_routes : list of Route
        Those of `routes_at_counts`.
    line_flow : array [street]
        The vehicles an hour that follow lines. They are part of what was counted.
    seed : int
    folder : Path
        The scratch folder.
    """
    targets = {street: max(flow - line_flow[street], 0) for street, flow in _street_targets(counts).items()}
    flows: dict[Route, float] = dict(Counter(_sample(streets, targets, usual_routes + more_routes, seed, folder)))

    counted_share = street_flows(streets, spread_over(usual_routes, 1.0))[list(targets)].sum()
    vehicles_per_hour = default_vehicles_per_hour(streets, usual_routes)
    if counted_share:
        vehicles_per_hour = min(vehicles_per_hour, sum(targets.values()) / counted_share)
    for route, flow in spread_over(usual_routes, vehicles_per_hour).items():
        if flow and targets.keys().isdisjoint(route):
            flows[route] = flow
    return flows


def _street_targets(counts: list[Count]) -> dict[int, float]:
    """The vehicles an hour that each counted street should have.

    Several counts of one street are averaged. A count of both directions is halved, unless one of them has a count
    of its own.
    """
    one_way = defaultdict(list)
    for count in counts:
        if len(count.streets) == 1:
            one_way[count.streets[0]].append(count.vehicles_per_hour)
    wanted = defaultdict(list, {street: list(values) for street, values in one_way.items()})
    for count in counts:
        known = sum(np.mean(one_way[street]) for street in count.streets if street in one_way)
        unknown = [street for street in count.streets if street not in one_way]
        for street in unknown:
            wanted[street].append(max(count.vehicles_per_hour - known, 0) / len(unknown))
    return {street: float(np.mean(values)) for street, values in wanted.items()}


def _sample(streets: Streets, targets: dict[int, float], routes: list[Route], seed: int, folder: Path) -> list[Route]:
    """The routes of one hour's vehicles."""
    candidates = ElementTree.Element("routes")
    for number, route in enumerate(dict.fromkeys(routes)):
        if not targets.keys().isdisjoint(route):
            add(candidates, "route", {"id": number, "edges": streets.edges_text(route)})
    if not len(candidates):
        return []
    write_xml(folder / "candidates.xml", candidates)

    data = ElementTree.Element("data")
    hour = add(data, "interval", {"id": "counts", "begin": 0, "end": HOUR_S})
    for street, vehicles_per_hour in targets.items():
        add(hour, "edge", {"id": streets.names[street], "entered": round(vehicles_per_hour)})
    write_xml(folder / "targets.xml", data)

    options = {
        "route-files": "candidates.xml",
        "edgedata-files": "targets.xml",
        "output-file": "sampled.xml",
        "optimize": _MOST_CORRECTION,
        "seed": seed,
    }
    run_tool("routeSampler.py", options, folder, "SUMO could not fit routes to the counts")
    sampled = ElementTree.parse(folder / "sampled.xml").iterfind("vehicle/route")
    return [tuple(streets.number[name] for name in route.attrib["edges"].split()) for route in sampled]


def check_fit(streets: Streets, counts: list[Count], times: Times, folder: Path) -> pd.DataFrame:
    """Run the finished configuration for an hour from the scenario's start, and count the vehicles.

    Returns
    -------
    DataFrame
        A row for each count, with `id`, `lon`, `lat`, `direction_deg`, `count_veh_per_h`, `model_veh_per_h` and `geh`.
    """
    end_s = times.start_s + HOUR_S
    additional = ElementTree.Element("additional")
    add(additional, "edgeData", {"id": "counts", "file": "counted.xml", "begin": times.start_s, "end": end_s})
    write_xml(folder / "counters.xml", additional)
    options = {"configuration-file": CONFIG_FILE, "additional-files": "counters.xml", "end": end_s, "no-step-log": True}
    run_tool("sumo", options, folder, "SUMO could not run the fitted traffic")

    passed = Counter[str]()
    for edge in ElementTree.parse(folder / "counted.xml").iter("edge"):
        passed[edge.attrib["id"]] = int(edge.attrib["entered"]) + int(edge.attrib["departed"])
    counted = np.array([count.vehicles_per_hour for count in counts])
    model = np.array([sum(passed[streets.names[street]] for street in count.streets) for count in counts])
    return pd.DataFrame(
        {
            "id": [count.name for count in counts],
            "lon": [count.lon for count in counts],
            "lat": [count.lat for count in counts],
            "direction_deg": [count.direction_deg for count in counts],
            "count_veh_per_h": counted,
            "model_veh_per_h": model,
            "geh": geh(model, counted).round(2),
        }
    )


def geh(model: Floats, counted: Floats) -> Floats:
    """The GEH statistic of hourly flows: sqrt(2 (model - count)^2 / (model + count)). It is 0 where both are 0."""
    total = model + counted
    return np.sqrt(2 * (model - counted) ** 2 / np.where(total > 0, total, 1))
