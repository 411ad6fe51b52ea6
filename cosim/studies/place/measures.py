"""The figure by which a layout is judged, from a row of `layouts.csv` or of a run's summary."""

from collections.abc import Mapping
from typing import Any

from cosim.results.metrics import is_missing

SHARES = ("satisfied_pct", "completed_pct")


def served_pct(row: Mapping[Any, Any]) -> float | None:
    """The share of satisfied trips or of completed downloads, whichever is less. None with endless demand."""
    return min((float(row[name]) for name in SHARES if not is_missing(row[name])), default=None)


def score(row: Mapping[Any, Any]) -> float:
    """Higher is better: `served_pct`, or with endless demand the vehicle edge in Mbit/s."""
    share_pct = served_pct(row)
    if share_pct is not None:
        return share_pct
    return 0.0 if is_missing(row["vehicle_edge_mbps"]) else float(row["vehicle_edge_mbps"])
