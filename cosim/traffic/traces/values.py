"""A table's fields as values: numbers in any notation, and date-and-time stamps as seconds."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from cosim.textfiles import unescape
from cosim.traffic.traces.layout import SPACES
from cosim.traffic.traces.names import KEYED, REQUIRED, TEXT
from cosim.traffic.traces.stamps import look_like_stamps, read_stamps
from cosim.traffic.traces.table import DATAFRAME_ADVICE, MAX_ROWS, TIME_FORMAT_ADVICE, TIME_FORMAT_EXAMPLE, Table
from scheduler.arrays import Flags, Floats

_UNKNOWN = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-", "?", r"\n")


def fill(table: Table, chunks: Iterable[pd.DataFrame], decimal: str, time_format: str | None) -> None:
    """Give the table its rows, from chunks whose columns are numbered."""
    parts: list[pd.DataFrame] = []
    stamped = None
    for chunk in chunks:
        if (chunk := _without_filler(table, chunk)).empty:
            continue
        if stamped is None:
            stamped = bool(time_format) or look_like_stamps(_as_text(chunk[table.columns["time"].place].head(50)))
        parts.append(pd.DataFrame(index=chunk.index))
        for role, column in table.columns.items():
            is_text = role in TEXT or (role == "time" and stamped)
            parts[-1][role] = _as_text(chunk[column.place]) if is_text else _as_numbers(table, role, chunk, decimal)
        if sum(map(len, parts)) > MAX_ROWS:
            raise table.error(f"over the limit of {MAX_ROWS:,} rows. Cut it to the part you need.")
    if not parts:
        raise table.error("there are no rows below the header.")
    rows = pd.DataFrame(index=parts[0].index.append([part.index for part in parts[1:]]))
    for role in table.columns:
        pieces = [part.pop(role) for part in parts]
        rows[role] = union_categoricals(pieces) if pieces[0].dtype == "category" else np.concatenate(pieces)
    if "id" not in rows:
        rows["id"] = pd.Categorical.from_codes(np.zeros(len(rows), dtype=int), pd.Index([table.path.stem]))
    if stamped:
        rows["time"] = _stamps_in_seconds(table, rows, time_format)
        table.columns["time"] = table.columns["time"]._replace(unit="stamps")

    # SUMO writes a row with only a time for an empty step.
    has_no_id = (rows["id"] == "").to_numpy()
    vacant = has_no_id & (rows["x"].isna() & rows["y"].isna()).to_numpy()
    for role, broken in (("time", rows["time"].isna().to_numpy()), ("id", has_no_id & ~vacant)):
        if broken.any():
            problem = f"there is no {table.columns[role].name}. Correct or remove that row."
            raise table.error(problem, rows.index[broken][0])
    table.empty_times, table.rows = rows["time"].to_numpy()[vacant], rows[~vacant] if vacant.any() else rows


def _without_filler(table: Table, chunk: pd.DataFrame) -> pd.DataFrame:
    """Leaves out blank lines, and the header again where two files were joined."""
    time, x = table.columns["time"], chunk[table.columns["x"].place]
    doubtful = chunk[x.isna() if x.dtype.kind in "fiu" else ~x.astype(str).str.contains(r"\d", na=False)]
    if doubtful.empty:
        return chunk
    text = doubtful.apply(_as_text).astype(str)
    repeated = text[time.place].str.lstrip("\ufeff").str.casefold() == time.name.casefold()
    return chunk.drop(doubtful.index[(text == "").all(axis=1) | repeated])


def _as_text(fields: "pd.Series[Any]") -> "pd.Series[Any]":
    """Categorical, and without the quote that keeps a spreadsheet from taking it for a formula."""
    codes, distinct = pd.factorize(fields)
    cleaned = [unescape(str(text).strip()) for text in distinct]
    merged, categories = pd.factorize(pd.Index([*cleaned, ""], dtype=object))
    return pd.Series(pd.Categorical.from_codes(merged[codes], categories), fields.index)


def _as_numbers(table: Table, role: str, chunk: pd.DataFrame, decimal: str) -> Floats:
    """NaN for an empty field."""
    fields = chunk[table.columns[role].place]
    if fields.dtype.kind in "fiu":
        numbers = fields.to_numpy(dtype=float, na_value=np.nan)
        broken = np.abs(numbers) > 1e20
    else:
        text = _as_text(fields).cat
        numbers, broken = (part[text.codes] for part in parse_numbers(pd.Series(text.categories, dtype=str), decimal))
    if broken.any() and role in KEYED:
        name, example = table.columns[role].name, str(fields[broken].iloc[0])[:40]
        if broken.sum() > max(1, np.sum(~np.isnan(numbers))):
            if role == "time":
                fix = f"For numbers, keep only those, with the unit in the column's name. {TIME_FORMAT_ADVICE}"
                raise table.error(f"the column {name} holds text such as {example!r}. {fix}")
            fix = "Keep only the numbers in it, with a unit in its name and a minus for south or west"
            fix += "" if role in REQUIRED else f', or ignore it with traffic.{role}_column = ""'
            raise table.error(f"the column {name} holds text such as {example!r}. {fix}. Or: {DATAFRAME_ADVICE}")
        problem = f"{name} is {example!r}, which is no number"
        raise table.error(f"{problem}. Correct or remove that row.", fields.index[broken][0])
    return np.where(broken, np.nan, numbers)


def parse_numbers(text: "pd.Series[Any]", decimal: str) -> tuple[Floats, Flags]:
    """The numbers, and which fields are neither a number nor empty. Thousands must be grouped in threes."""
    text = text.str.replace("\u2212", "-")
    group = f"(?:{SPACES}|{re.escape(',' if decimal == '.' else '.')})"
    grouped = text.str.fullmatch(rf"[+-]?[1-9]\d{{0,2}}(?:{group}\d{{3}})+(?:{re.escape(decimal)}\d*)?")
    plain = text.mask(grouped, text.str.replace(group, "", regex=True))
    if decimal == ",":
        plain = plain.str.replace(".", "!").str.replace(",", ".")
    numbers = pd.to_numeric(plain, errors="coerce").to_numpy(dtype=float)
    return numbers, ~(np.abs(numbers) <= 1e20) & ~text.str.lower().isin(_UNKNOWN).to_numpy()


def _stamps_in_seconds(table: Table, rows: pd.DataFrame, time_format: str | None) -> Floats:
    try:
        stamps = read_stamps(rows["time"], rows.get("date"), time_format)
    except ValueError as error:
        problem = f"traffic.time_format = {time_format!r} is no format for strptime: {error}"
        raise table.error(f"{problem}. An example is {TIME_FORMAT_EXAMPLE}.") from error
    is_unread = np.isnan(stamps.seconds)
    if is_unread.any():
        example = stamps.text[is_unread].iloc[0][:40]
        if time_format:
            problem = f"does not fit traffic.time_format = {time_format!r}. Correct that key, or that row."
        elif is_unread.mean() > 0.5:
            problem = f"is in no form that cosim knows. {TIME_FORMAT_ADVICE}"
        else:
            problem = "is not written like the others. Correct or remove that row, or set traffic.time_format."
        raise table.error(f"the time {example!r} {problem}", rows.index[is_unread][0])
    table.has_dates = stamps.has_dates
    return stamps.seconds
