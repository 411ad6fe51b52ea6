"""For `tools/results.py`: what each scheduler carries along a whole road, also when it is given equal spectrum."""

from functools import cache
from typing import NamedTuple

import pandas as pd

from scheduler import Network, Radio
from tools.carrying import Search, rate_mbps, search_all
from tools.measuring import FEW_SEEDS, Case, case, figure, measure, of_seeds, table

# A trip along the corridor takes about 370 s, so a run of this length judges some 300 of them.
DURATION = {"duration_s": 480}
# The means of endless demand settle sooner.
ENDLESS_DURATION = {"duration_s": 240}
CORRIDOR_STATIONS = 6


class Contender(NamedTuple):
    """A row of the table, and guesses in Mbit/s at the streams that it carries on the two roads."""

    scheduler: str
    has_v2v_band: bool
    corridor_mbps: float
    gaps_mbps: float | None
    """None leaves it out on the road with holes."""
    v2i_blocks: int = Radio().v2i.blocks

    def on(self, scenario: str, keys: Case) -> Case:
        """Its case on one road."""
        return case(scenario, [self.scheduler], {"radio.v2i.blocks": self.v2i_blocks, **keys})

    @property
    def blocks(self) -> str:
        """The spectrum that it was given."""
        return f"{self.v2i_blocks} + {Radio().v2v.blocks}" if self.has_v2v_band else str(self.v2i_blocks)


CONTENDERS = {
    "`noncoop`": Contender("noncoop", False, 0.149, None),
    "`msrs`": Contender("msrs", True, 0.181, None),
    "`reactive`": Contender("reactive", False, 0.21, 0.062),
    "`reactive`, equal spectrum": Contender("reactive", False, 0.31, 0.072, Radio().v2i.blocks + Radio().v2v.blocks),
    "`lookahead_direct`": Contender("lookahead_direct", False, 0.243, None),
    "`lookahead`": Contender("lookahead", True, 0.396, 0.21),
}
ROADS = ("highway_corridor", "highway_gaps")


@cache
def _searched() -> dict[tuple[str, str], Search]:
    """By the road and the contender's label."""
    searches = {}
    for label, one in CONTENDERS.items():
        for road, guess_mbps in zip(ROADS, (one.corridor_mbps, one.gaps_mbps), strict=True):
            if guess_mbps:
                searches[road, label] = Search(one.on(road, DURATION), guess_mbps)
    search_all(searches, FEW_SEEDS)
    return searches


def _limits_mbps(row: pd.Series) -> tuple[float, float]:
    """The corridor's total with every station at its top rate, and each vehicle's share. Any of its rows will do."""
    beside_a_station = Network.from_snapshot([[0, 50]], [[0, 0]])
    total_mbps = CORRIDOR_STATIONS * beside_a_station.v2i_bps(0, 0, [0]).item() / 1e6
    members = CORRIDOR_STATIONS * row.mean_vehicles
    vehicles = members * 100 / row.covered_pct
    return total_mbps, total_mbps / vehicles


def _corridor_limits_mbps() -> tuple[float, float]:
    search = _searched()["highway_corridor", "`lookahead`"]
    return _limits_mbps(search.rows[search.failed])


def corridor() -> str:
    """The README's table of a whole road."""
    searches = _searched()
    cases = {label: one.on("highway_corridor", ENDLESS_DURATION) for label, one in CONTENDERS.items()}
    endless = measure(cases, FEW_SEEDS)
    rows = []
    for label, one in CONTENDERS.items():
        streams = [f"{searches[road, label].carried_mbps:#.2g}" if (road, label) in searches else "" for road in ROADS]
        rows.append([label, one.blocks, *streams, figure(endless[label, one.scheduler], "realized_mbps", digits=0)])
    total_mbps, each_mbps = _corridor_limits_mbps()
    rows.append(["the limit", str(Radio().v2i.blocks), f"{each_mbps:.2f}", "", f"{total_mbps:.0f}"])
    header = ["Mbit/s", "blocks, V2I + V2V", "stream on the corridor", "stream with holes", "endless demand: total"]
    return f"{table(header, rows)}\nThese are {of_seeds(FEW_SEEDS)}.\n"


UPLINK_GUESSES_MBPS = {
    "`reactive`": (0.123, 0.0753),
    "`reactive`, equal spectrum": (0.181, 0.111),
    "`lookahead`": (0.173, 0.111),
}
"""On the two roads."""


def uplink() -> str:
    """The live streams that vehicles can send on the two roads."""
    searches = {}
    for label, guesses_mbps in UPLINK_GUESSES_MBPS.items():
        for road, guess_mbps in zip(ROADS, guesses_mbps, strict=True):
            upwards = CONTENDERS[label].on(road, DURATION | {"radio.direction": "up"})
            searches[road, label] = Search(upwards, guess_mbps)
    search_all(searches, FEW_SEEDS)
    rows = []
    for label in UPLINK_GUESSES_MBPS:
        streams = [f"{searches[road, label].carried_mbps:#.2g}" for road in ROADS]
        rows.append([label, CONTENDERS[label].blocks, *streams])
    header = ["Mbit/s", "blocks, V2I + V2V", "stream on the corridor", "stream with holes"]
    return f"{table(header, rows)}\nThese are {of_seeds(FEW_SEEDS)}.\n"


def satisfied() -> str:
    """The share of satisfied trips at the streams on both sides of each answer, and the limit on idealized links."""
    rows = []
    for (road, label), search in sorted(_searched().items(), key=lambda item: item[0][0]):
        cells = []
        for level in (search.carried, search.failed):
            cells += ["", ""] if level is None else [f"{rate_mbps(level):g}", _share(search.rows[level])]
        rows.append([f"`{road}`", label, *cells])
    header = ["scenario", "scheduler", "carried, Mbit/s", "satisfied, %", "too much, Mbit/s", "satisfied, %"]

    stream_mbps = round(0.9 * _corridor_limits_mbps()[1], 3)
    ideal = {"radio.v2i.fading_order": 0, "radio.v2v.fading_order": 0, "radio.handover_s": 0}
    keys = DURATION | ideal | {"demand.rate_mbps": stream_mbps}
    row = measure({"ideal": case("highway_corridor", ["lookahead"], keys)}, FEW_SEEDS)["ideal", "lookahead"]
    return (
        f"{table(header, rows)}\nThese are {of_seeds(FEW_SEEDS)}, with the worst seed in brackets. With fading and "
        f"handovers off, `lookahead` satisfies {row.satisfied_pct:.0f}% of the corridor's trips at {stream_mbps:g} "
        "Mbit/s, which is 90% of the limit.\n"
    )


def _share(row: pd.Series) -> str:
    """The mean, and the worst seed's share if that is lower. An interval would reach past 100%."""
    mean = f"{row.satisfied_pct:.1f}"
    worst = f"{row.by_seed.satisfied_pct.min():.1f}"
    return mean if worst == mean else f"{mean} ({worst})"
