"""Tables with a row for each vehicle and time: text with any separator, and Parquet."""

import csv
import io
import itertools
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.errors import InputError, suggest
from cosim.scenario.schema import Trace
from cosim.traffic.traces import names, values
from cosim.traffic.traces.layout import WHITESPACE, Layout, count_numbers, decimal_mark, find_layout, split
from cosim.traffic.traces.table import DATAFRAME_ADVICE, Table

_CHUNK_ROWS = 250_000
_SIDES = ("n", "s", "e", "w", "north", "south", "east", "west")


def read_parquet(path: Path, settings: Trace) -> Table:
    try:
        frame = pd.read_parquet(path, engine="pyarrow")
    except ImportError as error:
        raise InputError(f'{path}: Parquet needs pyarrow. In cosim\'s folder, run: pip install ".[parquet]"') from error
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: this Parquet file cannot be read: {error}") from error
    frame = frame.reset_index(drop=not any(frame.index.names))
    table = _named(
        path, list(map(str, frame.columns)), [list(map(str, row)) for row in frame.head(200).to_numpy()], settings
    )
    values.fill(table, [frame.set_axis(range(frame.shape[1]), axis=1)], ".", settings.time_format)
    return table


def read_delimited(path: Path, text: str, settings: Trace) -> Table:
    layout = find_layout(text, settings)
    if layout is None:
        kinds = "FCD, ns-2, Parquet, or a text table. Unpack an archive, and save a workbook as CSV."
        raise InputError(f"{path}: this is no trace that cosim knows: {kinds} Or: {DATAFRAME_ADVICE}")
    if layout.sample and min(map(len, layout.sample)) > 2 * len(layout.names):
        problem = "its rows are far longer than its header, so it seems to have a row for each vehicle"
        raise InputError(f"{path}: {problem}. {DATAFRAME_ADVICE}")
    table = _named(path, layout.names, layout.sample, settings)
    text_roles = (*names.TEXT, "time") if settings.time_format else names.TEXT
    places = [column.place for role, column in table.columns.items() if role not in text_roles]
    try:
        decimal = settings.decimal or decimal_mark(row[at] for row in layout.sample for at in places if at < len(row))
    except ValueError as error:
        raise table.error(str(error)) from error
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}, line {line}: there is a NUL character. Remove it, or save the file as UTF-8.")

    def without_comment(line: re.Match[str]) -> str:
        """An id may start with a # too."""
        row = split(line[0], layout.separator)
        return (
            line[0] if count_numbers(row) >= 3 and (table.columns.get("id", [1])[0] == 0 or row[0][1:2].strip()) else ""
        )

    data = (re.sub(r"(?m)^#.*", without_comment, text) if "#" in text else text).rstrip("\x1a").encode()
    del text
    table.locate = partial(_locate, data, layout)
    values.fill(table, _chunks(table, data, layout, decimal, settings), decimal, settings.time_format)
    return table


def _named(path: Path, header: Sequence[str], sample: list[list[str]], settings: Trace) -> Table:
    """A table with its columns recognized, and no rows yet."""
    columns = names.assign_roles(header, settings)
    table = Table(path, names.convention_of(header), columns, pd.DataFrame())
    for role in names.KEYED:
        if (wanted := getattr(settings, f"{role}_column")) and role not in columns:
            raise table.error(
                f"traffic.{role}_column = {wanted!r} is not a column. {suggest(str(wanted), header[:30])}"
            )
    required = [role for role in names.REQUIRED if role != "id" or settings.id_column != ""]
    if missing := [role for role in required if role not in columns]:
        if "x" in missing and any(re.search(r"\d[ ,]+-?\d+\.\d", field) for row in sample[:1] for field in row):
            raise table.error(f"it has both coordinates in one column, as a point. {DATAFRAME_ADVICE}")
        keys = ", ".join(f"traffic.{role}_column" for role in missing)
        alone = ' If the file is one vehicle, set traffic.id_column = "".' if "id" in missing else ""
        problem = f"cannot tell the {', '.join(missing)} column among: {', '.join(header[:30])[:300]}"
        raise table.error(f"{problem}. Set {keys}, by name or by number from 1.{alone} Or: {DATAFRAME_ADVICE}")
    for column in (columns[role] for role in names.KEYED if role in columns):
        if names.plain(column.name) and list(map(names.plain, header)).count(names.plain(column.name)) > 1:
            raise table.error(f"two columns are called {column.name!r}. Rename one.")
    if len({columns[role].place for role in required}) < len(required):
        raise table.error("one column cannot be two of time, id, x and y. Check the traffic.*_column keys.")
    _refuse_hemispheres(table, header, sample)
    return table


def _refuse_hemispheres(table: Table, header: Sequence[str], sample: list[list[str]]) -> None:
    """South and west must be minus signs. Letters in columns of their own would be missed in silence."""
    letters = [
        {row[at][:1].upper() for row in sample if row[at:] and row[at].casefold() in _SIDES}
        for at in range(len(header))
    ]
    sides = [at for at, found in enumerate(letters) if found and (found <= set("NS") or found <= set("EW"))]
    for axis, letter in (("x", "W"), ("y", "S")):
        column = table.columns[axis]
        is_signed = any(row[column.place].startswith("-") for row in sample if row[column.place :])
        is_told = any(letter in letters[at] and (len(sides) > 1 or at == column.place + 1) for at in sides)
        if is_told and column.unit == "deg" and not is_signed:
            problem = f"the hemisphere stands apart from the numbers, in {' and '.join(header[at] for at in sides)}"
            raise table.error(f"{problem}. Write south and west as negative numbers instead. Or: {DATAFRAME_ADVICE}")


def _chunks(table: Table, data: bytes, layout: Layout, decimal: str, settings: Trace) -> Iterator[pd.DataFrame]:
    """The rows under the header. One column more than the header has catches rows that are too long."""
    width, last = len(layout.names), max(at for at, name in enumerate(layout.names) if name)
    options: dict[str, Any] = {"header": None, "names": range(width + 1), "index_col": False, "low_memory": False}
    options |= {"skip_blank_lines": False, "skipinitialspace": True, "keep_default_na": False, "na_values": [""]}
    options["dtype"] = {column.place: str for role, column in table.columns.items() if role in names.TEXT}
    if settings.time_format:  # A stamp such as 091500 must keep its zero.
        options["dtype"][table.columns["time"].place] = str
    options |= {"sep": layout.separator, "decimal": decimal if decimal != layout.separator else "."}
    widths_checked = False
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.ParserWarning):
            for chunk in pd.read_csv(_below_header(data, layout), chunksize=_CHUNK_ROWS, **options):
                short = chunk[last].isna() & chunk[table.columns["x"].place].notna()
                if not widths_checked and (chunk[width].notna().any() or (short.any() and chunk[last].notna().any())):
                    _check_widths(table, data, layout)
                    widths_checked = True
                yield chunk
    except pd.errors.ParserError as error:
        _check_widths(table, data, layout)
        raise table.error(f"it cannot be read as a table: {str(error).strip()}") from error


def _check_widths(table: Table, data: bytes, layout: Layout) -> None:
    """A lost field shifts the others. So a row must reach past all that is read, if only with separators."""
    last_read = max(table.columns[role].place for role in names.KEYED if role in table.columns)
    least = min(last_read + 2, max(at for at, name in enumerate(layout.names) if name) + 1)
    for line, row in _records(data, layout):
        if "\n" in "".join(row) and line + "".join(row).count("\n") > data.count(b"\n"):
            problem = "a quote is never closed"
        elif any(row[len(layout.names) :]):
            problem = "there are more fields than columns"
        elif len(row) < least and sum(bool(field.strip()) for field in row) > 1:
            problem = "there are fewer fields than columns"
        else:
            continue
        raise InputError(f"{table.path}, line {line}: {problem}. Correct or remove that row.")


def _below_header(data: bytes, layout: Layout) -> io.BytesIO:
    stream = io.BytesIO(data)
    for _ in range(layout.skipped_lines):
        stream.readline()
    return stream


def _records(data: bytes, layout: Layout) -> Iterator[tuple[int, list[str]]]:
    """Each row with the number of its first line. This is slow, and only done when something looks wrong."""
    lines: Iterable[str] = map(bytes.decode, _below_header(data, layout))
    if layout.separator == WHITESPACE:
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=layout.separator.replace(WHITESPACE, " "), skipinitialspace=True)
    line = layout.skipped_lines + 1
    try:
        for row in reader:
            yield line, row
            line = layout.skipped_lines + reader.line_num + 1
    except csv.Error:  # A field has run past the reader's limit.
        yield line, ["\n" * (data.count(b"\n") + 1)]


def _locate(data: bytes, layout: Layout, row: int) -> str:
    line, _ = next(itertools.islice(_records(data, layout), row, None), (layout.skipped_lines + row + 1, None))
    return f"line {line}"
