"""The stored format: its version, its tables' columns, and how they are written."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import repeat
from typing import Any

import numpy as np

from cosim.simulation.credit import GAP_CAUSES
from cosim.spreadsheets import escape

FORMAT = 4

Row = dict[str, Any]
Columns = dict[str, Any]
"""A table as arrays of one length. A single value stands for a whole column."""

GAPS = tuple(f"gap_{cause}_bits" for cause in GAP_CAUSES)
BITS = ("predicted_bits", "realized_bits", "noncoop_bits")
_WHEN = ("period", "time_s", "station")
SUMMARY = (
    *("scheduler", "predicted_bits", "realized_bits", "predicted_mbps", "realized_mbps", "predicted_gain_pct"),
    *("gain_pct", "realized_over_predicted", "edge_mbps", "jain_index", "worse_off_pct", "mean_vehicles"),
    *("mean_speed_mps", "ended_early_pct", *GAPS, "prediction_error_m", "vehicle_edge_mbps"),
    *("stall_pct", "predicted_stall_pct", "satisfied_pct", "reached_pct", "covered_pct", "trips"),
    *("completed_pct", "download_s", "gain_over_reactive_pct", "trips_left_out", "warm_up_s"),
)
TRIPS = ("scheduler", "vehicle", "start_s", "duration_s", "realized_bits", "stall_s", "download_s")
PERIOD_TABLES = {
    "periods.csv": (
        *(*_WHEN, "scheduler", "vehicles", "pairs", *BITS, "noncoop_predicted_bits", *GAPS),
        *("mean_speed_mps", "ended_early", "prediction_error_m", "equipped_vehicles"),
    ),
    "vehicles.csv": (
        *(*_WHEN, "scheduler", "vehicle", "role", "partner", "x_m", "y_m", *BITS),
        *("active_s", "stall_s", "predicted_stall_s", "buffered_s", "download_s"),
    ),
    "tracks.csv": (*_WHEN, "vehicle", "after_s", "x_m", "y_m", "predicted_x_m", "predicted_y_m"),
    "pairs.csv": (*_WHEN, "scheduler", "relay", "aided", "predicted_bits", "realized_bits"),
    "shares.csv": (*_WHEN, "scheduler", "slots", "slot", "relay", "vehicle", "v2i_share", "v2v_share"),
}
"""The tables that grow with each period."""
# The columns that tell a table's rows apart, in the order by which the rows are sorted.
ROW_KEYS = ("period", "station", "scheduler", "slot", "relay", "aided", "vehicle", "after_s")
TEXT = ("scheduler", "vehicle", "role", "partner", "relay", "aided", "scenario", "compared_to", "metric")


def field(value: object) -> str:
    """One value as it stands in a CSV file."""
    if not isinstance(value, str):
        return "" if value is None or value != value else str(value)
    text = escape(value)
    # Quoted also where a spreadsheet set to semicolons or tabs would start a new field, which pandas cannot do.
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',";\t\r\n') else text


def lines(names: Sequence[str], columns: Columns) -> str:
    """The rows of a table, with no header."""
    return "".join(",".join(row) + "\n" for row in zip(*(_fields(columns[name]) for name in names), strict=False))


def _fields(column: Any) -> Iterable[str]:
    if not isinstance(column, np.ndarray):
        return map(field, column) if isinstance(column, list) else repeat(field(column))
    if column.dtype.kind == "i":
        return map(str, column.tolist())
    values = column.tolist()
    if column.dtype.kind == "f":
        return ["" if value != value else str(value) for value in values]
    return map({value: field(value) for value in set(values)}.get, values)  # type: ignore[arg-type]


def table(names: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> str:
    """A whole file."""
    rows = list(rows)
    return ",".join(map(field, names)) + "\n" + lines(names, {name: [row[name] for row in rows] for name in names})
