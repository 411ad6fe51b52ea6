"""A table's fields as values: text, numbers in any notation, and date-and-time stamps as seconds."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from cosim.spreadsheets import unescape
from cosim.traffic.tables.columns import TableSpec
from cosim.traffic.tables.numbers import LARGEST_NUMBER, parse_numbers
from cosim.traffic.tables.stamps import look_like_stamps, read_stamps
from cosim.traffic.tables.table import STAMPS, Table
from scheduler.arrays import Flags, Floats

MAX_ROWS = 30_000_000
# So many of the first times tell stamps from numbers.
_TIMES_TO_JUDGE = 50
# A message shows so much of a field.
_SHOWN_CHARACTERS = 40
_FORMAT_EXAMPLE = '"%Y.%m.%d_%H.%M.%S"'
# The kinds of NumPy's types that are numbers.
_NUMERIC_KINDS = "fiu"


def fill(table: Table, chunks: Iterable[pd.DataFrame], decimal: str, spec: TableSpec) -> None:
    """Give a table its rows. An empty field becomes NaN or "", and a blank row is left out.

    Parameters
    ----------
    table
        Its columns have been found. That of times gets the unit STAMPS if it held stamps.
    chunks
        The file's rows, with the columns numbered from 0.
    decimal
        The decimal mark.
    spec

    Raises
    ------
    InputError
        With the line and the column, if a field cannot be read.
    """
    parts: list[pd.DataFrame] = []
    stamped_roles: list[str] = []
    for raw_chunk in chunks:
        chunk = _without_filler(table, raw_chunk, spec)
        if chunk.empty:
            continue
        if not parts:
            stamped_roles = _stamped_roles(table, chunk, spec)
        part = pd.DataFrame(index=chunk.index)
        for role, column in table.columns.items():
            if spec.roles[role].holds == "text" or role in stamped_roles:
                part[role] = _as_text(chunk[column.place])
            else:
                part[role] = _as_numbers(table, role, chunk[column.place], decimal, spec)
        parts.append(part)
        if sum(map(len, parts)) > MAX_ROWS:
            raise table.error(f"over the limit of {MAX_ROWS:,} rows. Cut it to the part you need.")
    if not parts:
        raise table.error("there are no rows below the header.")
    table.rows = _joined(parts)
    for role in stamped_roles:
        _turn_stamps_into_seconds(table, role, spec)


def _without_filler(table: Table, chunk: pd.DataFrame, spec: TableSpec) -> pd.DataFrame:
    """Leave out blank lines, and the header again where two files were joined."""
    fields = chunk[table.columns[spec.main_numbers].place]
    if fields.dtype.kind in _NUMERIC_KINDS:
        has_digits = fields.notna()
    else:
        has_digits = fields.astype(str).str.contains(r"\d", na=False)
    doubtful = chunk[~has_digits]
    if doubtful.empty:
        return chunk
    text = doubtful.apply(_as_text).astype(str)
    is_blank = (text == "").all(axis=1)
    column = table.columns[spec.required[0]]
    is_header = text[column.place].str.lstrip("\ufeff").str.casefold() == column.name.casefold()
    return chunk.drop(doubtful.index[is_blank | is_header])


def _stamped_roles(table: Table, chunk: pd.DataFrame, spec: TableSpec) -> list[str]:
    """The roles of times whose columns hold stamps, and not plain numbers."""
    return [
        role
        for role, column in table.columns.items()
        if spec.roles[role].holds == "times"
        and (spec.time_format or look_like_stamps(_as_text(chunk[column.place].head(_TIMES_TO_JUDGE))))
    ]


def _joined(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """The parts as one table. They are emptied a column at a time, to save memory."""
    rows = pd.DataFrame(index=parts[0].index.append([part.index for part in parts[1:]]))
    for role in list(parts[0].columns):
        pieces = [part.pop(role) for part in parts]
        rows[role] = union_categoricals(pieces) if pieces[0].dtype == "category" else np.concatenate(pieces)
    return rows


def _as_text(fields: "pd.Series[Any]") -> "pd.Series[Any]":
    """Categorical, and without the quote that keeps a spreadsheet from taking it for a formula."""
    codes, distinct = pd.factorize(fields)
    cleaned = [unescape(str(text).strip()) for text in distinct]
    # An empty field has the code -1, and so gets the "" at the end.
    cleaned_codes, categories = pd.factorize(pd.Index([*cleaned, ""], dtype=object))
    return pd.Series(pd.Categorical.from_codes(cleaned_codes[codes], categories), fields.index)


def _as_numbers(table: Table, role: str, fields: "pd.Series[Any]", decimal: str, spec: TableSpec) -> Floats:
    """NaN for an empty field."""
    is_broken: Flags
    if fields.dtype.kind in _NUMERIC_KINDS:
        numbers = fields.to_numpy(dtype=float, na_value=np.nan)
        is_broken = np.abs(numbers) > LARGEST_NUMBER
    else:
        text = _as_text(fields).cat
        distinct_numbers, is_distinct_broken = parse_numbers(pd.Series(text.categories, dtype=str), decimal)
        numbers = distinct_numbers[text.codes]
        is_broken = is_distinct_broken[text.codes]
    if is_broken.any() and spec.roles[role].need != "extra":
        name = table.columns[role].name
        example = str(fields[is_broken].iloc[0])[:_SHOWN_CHARACTERS]
        if is_broken.sum() > max(1, np.count_nonzero(~np.isnan(numbers))):
            raise table.error(f"the column {name} holds text such as {example!r}. {_advice_on_text(role, spec)}")
        problem = f"{name} is {example!r}, which is no number"
        raise table.error(f"{problem}. Correct or remove that row.", fields.index[is_broken][0])
    return np.where(is_broken, np.nan, numbers)


def _advice_on_text(role: str, spec: TableSpec) -> str:
    """What to do about a column that should hold numbers, but is mostly text."""
    if spec.roles[role].holds == "times":
        return f"For numbers, keep only those, with the unit in the column's name. {_advice_on_stamps(spec)}"
    fix = "Keep only the numbers in it, with a unit in its name and a minus for south or west"
    if spec.section and spec.roles[role].need == "optional":
        fix += f', or ignore it with {spec.section}.{role}_column = ""'
    return spec.with_last_resort(f"{fix}.")


def _advice_on_stamps(spec: TableSpec) -> str:
    if spec.section:
        return f"For time stamps, set {spec.section}.time_format as for Python's strptime, such as {_FORMAT_EXAMPLE}."
    return "Write time stamps as 2021-03-04 09:15:00."


def _turn_stamps_into_seconds(table: Table, role: str, spec: TableSpec) -> None:
    key = f"{spec.section}.time_format"
    try:
        stamps = read_stamps(table.rows[role], table.rows.get("date"), spec.time_format)
    except ValueError as error:
        problem = f"{key} = {spec.time_format!r} is no format for strptime: {error}"
        raise table.error(f"{problem}. An example is {_FORMAT_EXAMPLE}.") from error
    is_unread = np.isnan(stamps.seconds)
    if is_unread.any():
        if spec.time_format:
            problem = f"does not fit {key} = {spec.time_format!r}. Correct that key, or that row."
        elif is_unread.mean() > 0.5:
            problem = f"is in no form that cosim knows. {_advice_on_stamps(spec)}"
        else:
            other_fix = f", or set {key}" if spec.section else ""
            problem = f"is not written like the others. Correct or remove that row{other_fix}."
        example = stamps.text[is_unread].iloc[0][:_SHOWN_CHARACTERS]
        raise table.error(f"the time {example!r} {problem}", table.rows.index[is_unread][0])
    table.rows[role] = stamps.seconds
    table.columns[role] = table.columns[role]._replace(unit=STAMPS)
    table.has_dates = stamps.has_dates
