"""The figures by which a layout is judged, from a row of `layouts.csv` or of a run's summary."""

from collections.abc import Mapping
from typing import Any

from cosim.results.metrics import is_missing

# Each share of trips, with the key of the demand that asks for it.
_SHARES = {"satisfied_pct": "rate_mbps", "completed_pct": "download_mb"}


def measures_of(demand: Mapping[str, Any]) -> list[str]:
    """The columns by which layouts are judged under this `[demand]` of a scenario."""
    shares = [name for name, key in _SHARES.items() if demand[key]]
    return shares or ["vehicle_edge_mbps"]


def served_pct(row: Mapping[Any, Any]) -> float | None:
    """The share of satisfied trips or of completed downloads, whichever is less. None with endless demand."""
    return min((float(row[name]) for name in _SHARES if not is_missing(row[name])), default=None)


def score(row: Mapping[Any, Any]) -> float:
    """Higher is better: `served_pct`, or with endless demand the vehicle edge in Mbit/s."""
    share_pct = served_pct(row)
    if share_pct is not None:
        return share_pct
    return 0.0 if is_missing(row["vehicle_edge_mbps"]) else float(row["vehicle_edge_mbps"])
