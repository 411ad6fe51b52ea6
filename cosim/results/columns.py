"""The stored format: its version, its tables' columns, and how they are written."""

import math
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
TRIP_COUNTS = ("stream_trips", "satisfied_trips", "download_trips", "completed_trips")
"""The counts behind `satisfied_pct` and `completed_pct`."""
SUMMARY = (
    "scheduler",
    "predicted_bits",
    "realized_bits",
    "predicted_mbps",
    "realized_mbps",
    "predicted_gain_pct",
    "gain_pct",
    "realized_over_predicted",
    "edge_mbps",
    "jain_index",
    "worse_off_pct",
    "mean_vehicles",
    "mean_speed_mps",
    "ended_early_pct",
    *GAPS,
    "prediction_error_m",
    "vehicle_edge_mbps",
    "stall_pct",
    "predicted_stall_pct",
    "satisfied_pct",
    "reached_pct",
    "covered_pct",
    "trips",
    "completed_pct",
    "download_s",
    "gain_over_reactive_pct",
    "trips_left_out",
    "warm_up_s",
    "relayed_pct",
    "handovers_per_min",
    *TRIP_COUNTS,
)
CLASSES = (
    "scheduler",
    "class",
    "trips",
    "satisfied_pct",
    "stall_pct",
    "completed_pct",
    "realized_mbps",
    "vehicle_mbps",
    "vehicle_edge_mbps",
    "download_s",
    "vehicles",
    "trips_left_out",
    *TRIP_COUNTS,
)
TRIPS = (
    "scheduler",
    "vehicle",
    "start_s",
    "duration_s",
    "realized_bits",
    "stall_s",
    "download_s",
    "forwarded_bits",
    "handovers",
    "class",
    "satisfied",
    "completed",
)
STATIONS = (
    "station",
    "id",
    "site",
    "x_m",
    "y_m",
    "height_m",
    "power_dbm",
    "azimuth_deg",
    "tilt_deg",
    "carrier_ghz",
    "blocks",
    "load",
)
PERIOD_TABLES = {
    "periods.csv": (
        *_WHEN,
        "scheduler",
        "vehicles",
        "pairs",
        *BITS,
        "noncoop_predicted_bits",
        *GAPS,
        "mean_speed_mps",
        "ended_early",
        "prediction_error_m",
        "equipped_vehicles",
        "station_id",
    ),
    "vehicles.csv": (
        *_WHEN,
        "scheduler",
        "vehicle",
        "role",
        "partner",
        "x_m",
        "y_m",
        *BITS,
        "active_s",
        "stall_s",
        "predicted_stall_s",
        "buffered_s",
        "download_s",
        "forwarded_bits",
        "handovers",
        "class",
        "sinr_db",
        "stall_x_m",
        "stall_y_m",
        "downloaded_bits",
    ),
    "tracks.csv": (*_WHEN, "vehicle", "after_s", "x_m", "y_m", "predicted_x_m", "predicted_y_m", "class"),
    "pairs.csv": (*_WHEN, "scheduler", "relay", "aided", "predicted_bits", "realized_bits"),
    "shares.csv": (*_WHEN, "scheduler", "slots", "slot", "relay", "vehicle", "v2i_share", "v2v_share"),
}
"""The tables that grow with each period."""
# The columns that tell a table's rows apart, in the order by which the rows are sorted.
ROW_KEYS = ("period", "station", "scheduler", "slot", "relay", "aided", "vehicle", "after_s", "class")
# The columns that hold text, even where it looks like a number.
TEXT = (
    "scheduler",
    "vehicle",
    "role",
    "partner",
    "relay",
    "aided",
    "scenario",
    "compared_to",
    "metric",
    "id",
    "station_id",
    "class",
    "worst_class",
)
# Text is quoted also where a spreadsheet set to semicolons or tabs would start a new field, which pandas cannot do.
_QUOTED_MARKS = ',";\t\r\n'


def header(names: Sequence[str], on_globe: bool) -> tuple[str, ...]:
    """A table's columns. If the traffic lies on the globe, one that has a position ends with its `lon` and `lat`."""
    return (*names, "lon", "lat") if on_globe and "x_m" in names else tuple(names)


def field(value: object) -> str:
    """One value as it stands in a CSV file. None and NaN are left empty."""
    if isinstance(value, str):
        text = escape(value)
        if any(mark in text for mark in _QUOTED_MARKS):
            return '"' + text.replace('"', '""') + '"'
        return text
    is_nan = isinstance(value, float | np.floating) and math.isnan(value)
    return "" if value is None or is_nan else str(value)


def lines(names: Sequence[str], columns: Columns) -> str:
    """The rows of a table with the columns `names`, with no header."""
    fields = [_fields(columns[name]) for name in names]
    return "".join(",".join(row) + "\n" for row in zip(*fields, strict=False))


def _fields(column: Any) -> Iterable[str]:
    """`field` for a whole column. Arrays take quicker ways, since a run writes millions of values."""
    if isinstance(column, list):
        return map(field, column)
    if not isinstance(column, np.ndarray):
        return repeat(field(column))
    values = column.tolist()
    if column.dtype.kind == "i":
        return map(str, values)
    if column.dtype.kind == "f":
        return ["" if math.isnan(value) else str(value) for value in values]
    field_of = {value: field(value) for value in set(values)}
    return [field_of[value] for value in values]


def table(names: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> str:
    """The text of a whole file with the columns `names`."""
    rows = list(rows)
    first_line = ",".join(map(field, names)) + "\n"
    return first_line + lines(names, {name: [row[name] for row in rows] for name in names})
