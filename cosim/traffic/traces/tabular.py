"""Traces that are tables with a row for each vehicle and time: text with any separator, and Parquet."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from cosim.errors import InputError
from cosim.scenario.schema import Trace
from cosim.traffic.tables.body import Body
from cosim.traffic.tables.columns import TableSpec, find_columns
from cosim.traffic.tables.layout import TableLayout, find_layout
from cosim.traffic.tables.reader import checked_columns
from cosim.traffic.tables.values import fill
from cosim.traffic.traces.names import DATAFRAME_ADVICE, convention_of, trace_spec
from cosim.traffic.traces.table import TraceTable

# So many of a Parquet file's rows are looked at as text, as the top of a text table is.
_SAMPLE_ROWS = 200
# The original NGSIM text files have no header. They have one of these widths, and these columns first.
_NGSIM_WIDTHS = (18, 24)
_NGSIM_COLUMNS = (
    "Vehicle_ID Frame_ID Total_Frames Global_Time Local_X Local_Y Global_X Global_Y v_length v_Width v_Class v_Vel"
)
# Their rows start with three whole numbers, and milliseconds since 1970.
_NGSIM_START = r"(\d+ ){3}1\d{12}"
_TWO_COORDINATES = r"\d[ ,]+-?\d+\.\d"


def read_parquet(path: Path, settings: Trace) -> TraceTable:
    """Read a Parquet file's rows, in its own units."""
    try:
        frame = pd.read_parquet(path, engine="pyarrow")
    except ImportError as error:
        raise InputError(f'{path}: Parquet needs pyarrow. In cosim\'s folder, run: pip install ".[parquet]"') from error
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: this Parquet file cannot be read: {error}") from error
    frame = frame.reset_index(drop=not any(frame.index.names))
    header = [str(name) for name in frame.columns]
    sample = [[str(value) for value in row] for row in frame.head(_SAMPLE_ROWS).to_numpy()]
    spec = trace_spec(settings)
    table = _table_without_rows(path, header, sample, spec)
    fill(table, [frame.set_axis(range(len(header)), axis=1)], decimal=".", spec=spec)
    _check_times_and_ids(table)
    return table


def read_delimited(path: Path, text: str, settings: Trace) -> TraceTable:
    """Read a text table's rows, in its own units. `text` is freed early if the caller keeps no reference to it."""
    spec = trace_spec(settings)
    layout = _checked_layout(path, text, spec)
    table = _table_without_rows(path, layout.names, layout.sample, spec)
    body = Body(path, text, layout, table.columns, spec)
    del text
    table.locate = body.locate
    fill(table, body.chunks(), decimal=body.decimal, spec=spec)
    _check_times_and_ids(table)
    return table


def _checked_layout(path: Path, text: str, spec: TableSpec) -> TableLayout:
    layout = find_layout(text, spec)
    if layout is None:
        kinds = "FCD, ns-2, Parquet, or a text table. Unpack an archive, and save a workbook as CSV."
        raise InputError(f"{path}: this is no trace that cosim knows: {kinds} Or: {DATAFRAME_ADVICE}")
    if layout.sample and min(map(len, layout.sample)) > 2 * len(layout.names):
        problem = "its rows are far longer than its header, so it seems to have a row for each vehicle"
        raise InputError(f"{path}: {problem}. {DATAFRAME_ADVICE}")
    if _is_original_ngsim(layout):
        names = _NGSIM_COLUMNS.split()
        return layout._replace(names=names + layout.names[len(names) :])
    return layout


def _is_original_ngsim(layout: TableLayout) -> bool:
    width = len(layout.names)
    if layout.has_header or width not in _NGSIM_WIDTHS:
        return False
    first_row = next(row for row in layout.sample if len(row) == width)
    return re.fullmatch(_NGSIM_START, " ".join(first_row[:4])) is not None


def _table_without_rows(path: Path, header: Sequence[str], sample: list[list[str]], spec: TableSpec) -> TraceTable:
    has_no_x = "x" not in find_columns(header, spec) and not spec.chosen.get("x")
    if has_no_x and sample and any(re.search(_TWO_COORDINATES, field) for field in sample[0]):
        raise InputError(f"{path}: it has both coordinates in one column, as a point. {DATAFRAME_ADVICE}")
    columns = checked_columns(path, header, sample, spec)
    return TraceTable(path=path, columns=columns, rows=pd.DataFrame(), convention=convention_of(header))


def _check_times_and_ids(table: TraceTable) -> None:
    """Every row needs a time and an id. But SUMO writes a row with only a time for an empty step."""
    rows = table.rows
    if "id" not in rows:  # The file is one vehicle, which gets its name.
        rows["id"] = pd.Categorical.from_codes(np.zeros(len(rows), dtype=int), pd.Index([table.path.stem]))
    has_no_id = (rows["id"] == "").to_numpy()
    is_empty_step = has_no_id & (rows["x"].isna() & rows["y"].isna()).to_numpy()
    is_missing = {"time": rows["time"].isna().to_numpy(), "id": has_no_id & ~is_empty_step}
    for role, is_broken in is_missing.items():
        if is_broken.any():
            problem = f"there is no {table.columns[role].name}. Correct or remove that row."
            raise table.error(problem, rows.index[is_broken][0])
    if is_empty_step.any():
        table.empty_times = table.numbers("time")[is_empty_step]
        table.rows = rows[~is_empty_step]
