"""The summary's columns that people are shown: their names in words, their units, and what they can be."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

MISSING = "\N{EN DASH}"
_MOST_DECIMALS = 9


def is_missing(value: float | None) -> bool:
    """Whether a value of a table is empty."""
    return value is None or math.isnan(value)


def fixed(value: float | None, decimals: int = 1) -> str:
    """The value with that many decimals, or a dash if it is missing."""
    return MISSING if is_missing(value) else f"{value:z.{decimals}f}"


def decimals_for(value: float | None, least: int, digits: int = 2) -> int:
    """How many decimals to show: at least `least`, and enough for that many significant digits."""
    if not value or is_missing(value):
        return least
    exponent = math.floor(math.log10(abs(value)))
    needed = digits - 1 - exponent
    return max(least, min(needed, _MOST_DECIMALS))


def rate(value: float | None, decimals: int = 1) -> str:
    """A rate as text. A small one gets more decimals, so that only zero reads as zero."""
    return fixed(value, decimals_for(value, decimals))


class Metric(NamedTuple):
    """How one column of the summary is shown."""

    words: str
    unit: str
    decimals: int
    lowest: float = 0.0
    """The least value that is possible."""
    highest: float = math.inf
    less_is_better: bool = False

    @property
    def label(self) -> str:
        """For a heading or an axis."""
        return f"{self.words} ({self.unit})" if self.unit else self.words

    def show(self, value: float | None) -> str:
        """One value as text, with no unit."""
        return fixed(value, self._decimals(value))

    def show_interval(self, mean: float | None, low: float | None, high: float | None) -> tuple[str, str]:
        """The mean, and its interval. One that reaches past what is possible is cut there, and given by its ends."""
        if mean is None or low is None or high is None or is_missing(high):
            return self.show(mean), ""
        decimals = self._decimals(mean)
        if low < self.lowest or high > self.highest:
            shown_low = fixed(max(low, self.lowest), decimals)
            shown_high = fixed(min(high, self.highest), decimals)
            return fixed(mean, decimals), f"({shown_low} to {shown_high})"
        return fixed(mean, decimals), f"± {fixed(high - mean, decimals)}"

    def show_difference(self, mean: float, high: float | None) -> tuple[str, str]:
        """A mean difference and its interval, with enough decimals to see that a small lead is one."""
        decimals = decimals_for(mean, least=max(self.decimals, 2), digits=1)
        if high is None or is_missing(high):
            return fixed(mean, decimals), ""
        return fixed(mean, decimals), f"± {fixed(high - mean, decimals)}"

    def _decimals(self, value: float | None) -> int:
        return decimals_for(value, self.decimals) if self.unit == "Mbit/s" else self.decimals


METRICS = {
    "predicted_mbps": Metric("Predicted rate", "Mbit/s", 1),
    "realized_mbps": Metric("Realized rate", "Mbit/s", 1),
    "predicted_gain_pct": Metric("Predicted gain", "%", 1, lowest=-100),
    "gain_pct": Metric("Realized gain", "%", 1, lowest=-100),
    "gain_over_reactive_pct": Metric("Over reactive", "%", 1, lowest=-100),
    "edge_mbps": Metric("Period edge", "Mbit/s", 3),
    "vehicle_edge_mbps": Metric("Vehicle edge", "Mbit/s", 3),
    "jain_index": Metric("Jain's index", "", 2, highest=1),
    "worse_off_pct": Metric("Worse off", "%", 1, highest=100, less_is_better=True),
    "relayed_pct": Metric("Relayed bits", "%", 1, highest=100),
    "handovers_per_min": Metric("Handovers", "per min", 2, less_is_better=True),
    "predicted_stall_pct": Metric("Predicted stalls", "%", 2, highest=100, less_is_better=True),
    "stall_pct": Metric("Realized stalls", "%", 2, highest=100, less_is_better=True),
    "satisfied_pct": Metric("Satisfied trips", "%", 1, highest=100),
    "reached_pct": Metric("Rate reached", "%", 1, highest=100),
    "completed_pct": Metric("Completed downloads", "%", 1, highest=100),
    "download_s": Metric("Median time", "s", 1, less_is_better=True),
    "trips": Metric("Judged trips", "", 0),
    "stream_trips": Metric("Judged streams", "", 0),
    "download_trips": Metric("Judged downloads", "", 0),
    "trips_left_out": Metric("Trips left out", "", 0),
    "warm_up_s": Metric("Warm-up", "s", 0),
    "covered_pct": Metric("Covered vehicles", "%", 1, highest=100),
}


class Table(NamedTuple):
    """Some of the `METRICS` that are shown side by side, and the note that explains them."""

    name: str
    metrics: list[str]
    note: str


_GAINS = (
    "Gains are over equal shares, in which a station gives all its vehicles the same share and none relays. So a "
    "scheduler can gain with no relay."
)
_REACTIVE = " Over reactive is the realized gain over that scheduler, a good station with no relays."
_EDGES = (
    " Both edges are 5th percentiles. The period edge is over every vehicle's rate in "
    "every single period. The vehicle edge is over each vehicle's mean rate during its whole stay."
)
_WASTE = " Rates include bits that their vehicle had no use for, so judge by the next table."
_STREAMS = (
    "Stalls are a share of the time that streams played. A trip is satisfied if it stalled for at most 1% of its "
    "time. Trips that the run cuts at one end, or that the first buffer covers, are left out. Rate reached is how "
    "often a vehicle's mean rate in a period was at least the stream's."
)
_DOWNLOADS = (
    "A download is completed if it finished before its deadline and its trip's end. The median is over all that "
    "finished. Downloads that are due after the run's end are left out. So are those that start in the warm-up, while "
    "the vehicles of the first snapshot all download at once. In the uplink, a download is an upload."
)


def tables(rows: Sequence[Mapping[Any, Any]]) -> list[Table]:
    """The tables that suit these rows of a summary."""
    known = {name for row in rows for name in METRICS if not is_missing(row[name])}
    gains = ["predicted_gain_pct", "gain_pct"]
    note = _GAINS
    if "gain_over_reactive_pct" in known:
        gains.append("gain_over_reactive_pct")
        note += _REACTIVE
    note += _EDGES
    rates = ["predicted_mbps", "realized_mbps", *gains, "edge_mbps", "vehicle_edge_mbps"]
    demands = []
    if "stall_pct" in known:
        judged = _count_to_show("stream_trips", rows)
        streams = ["predicted_stall_pct", "stall_pct", "satisfied_pct", judged, "reached_pct", "covered_pct"]
        demands.append(Table("streams", streams, _STREAMS))
    if known & {"completed_pct", "warm_up_s"}:
        judged = _count_to_show("download_trips", rows)
        downloads = ["completed_pct", judged, "trips_left_out", "warm_up_s", "download_s", "covered_pct"]
        demands.append(Table("downloads", downloads, _DOWNLOADS))
    if demands:
        note += _WASTE
    return [Table("summary", rates, note), *demands]


def _count_to_show(name: str, rows: Sequence[Mapping[Any, Any]]) -> str:
    """The column that counts the trips behind a share: this one if only some of the judged trips do, else `trips`."""
    is_of_some = any(not is_missing(row[name]) and row[name] < row["trips"] for row in rows)
    return name if is_of_some else "trips"


PLANNERS_HEADING = "Planners, which also choose when to send"
