"""The table of classes that the pages of sweeps and placements have."""

from collections.abc import Mapping, Sequence
from typing import Any

from cosim.results.metrics import is_missing
from cosim.studies.sweeps.findings import COUNT_OF_SHARE


def class_columns(rows: Sequence[Mapping[Any, Any]]) -> list[str]:
    """The metrics to show for these rows. Each share of trips that some class has is followed by its count."""
    columns = []
    for share, count in COUNT_OF_SHARE.items():
        if any(not is_missing(row[share]) for row in rows):
            columns += [share, count]
    if "satisfied_pct" in columns:
        columns.append("stall_pct")
    return [*columns, "realized_mbps"]
