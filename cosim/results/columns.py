"""The stored format: its version, and its tables' columns."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from cosim.simulation.credit import GAP_CAUSES
from cosim.textfiles import escape

FORMAT = 2

Row = dict[str, Any]

GAPS = tuple(f"gap_{cause}_bits" for cause in GAP_CAUSES)
BITS = ("predicted_bits", "realized_bits", "noncoop_bits")
STREAMING = ("stall_pct", "predicted_stall_pct", "satisfied_pct", "reached_pct")
_MEMBER_TIMES = ("active_s", "stall_s", "predicted_stall_s")
_WHEN = ("period", "time_s", "station")

SUMMARY = (
    *(
        "scheduler",
        "predicted_bits",
        "realized_bits",
        "predicted_mbps",
        "realized_mbps",
        "predicted_gain_pct",
    ),
    *("gain_pct", "realized_over_predicted", "edge_mbps", "jain_index", "worse_off_pct", "mean_vehicles"),
    *("mean_speed_mps", "ended_early_pct", *GAPS, "prediction_error_m"),
    *("vehicle_edge_mbps", *STREAMING, "covered_pct"),
)
PERIOD_TABLES = {
    "periods.csv": (
        *(*_WHEN, "scheduler", "vehicles", "pairs", *BITS, *GAPS),
        *("mean_speed_mps", "ended_early", "prediction_error_m", "equipped_vehicles", "noncoop_predicted_bits"),
    ),
    "vehicles.csv": (*_WHEN, "scheduler", "vehicle", "role", "partner", "x_m", "y_m", *BITS, *_MEMBER_TIMES),
    "tracks.csv": (*_WHEN, "vehicle", "after_s", "x_m", "y_m", "predicted_x_m", "predicted_y_m"),
    "pairs.csv": (*_WHEN, "scheduler", "relay", "aided", "predicted_bits", "realized_bits"),
    "shares.csv": (*_WHEN, "scheduler", "slots", "slot", "relay", "vehicle", "v2i_share", "v2v_share"),
}
# These go last in their tables, and load as empty from a folder of format 1.
SINCE_FORMAT_2 = ("vehicle_edge_mbps", *STREAMING, "covered_pct", "equipped_vehicles", *_MEMBER_TIMES)
# The columns that tell a growing table's rows apart, in the order by which the rows are sorted.
ROW_KEYS = ("period", "station", "scheduler", "slot", "relay", "aided", "vehicle", "after_s")
TEXT = ("scheduler", "vehicle", "role", "partner", "relay", "aided", "scenario", "compared_to", "metric")


def field(value: object) -> str:
    """One value as it stands in a CSV file."""
    if not isinstance(value, str):
        return "" if value is None or value != value else str(value)
    text = escape(value)
    # Quoted also where a spreadsheet set to semicolons or tabs would start a new field.
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',";\t\r\n') else text


def lines(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> list[str]:
    return [",".join(field(row[name]) for name in columns) + "\n" for row in rows]


def table(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> str:
    return ",".join(map(field, columns)) + "\n" + "".join(lines(columns, rows))
