"""From a file to a `Table`. `read_table` is the whole way, and a caller with checks of its own takes it in steps."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from cosim.errors import InputError, suggest
from cosim.textfiles import read_text
from cosim.traffic.tables.body import Body
from cosim.traffic.tables.columns import Column, TableSpec, find_columns, plain
from cosim.traffic.tables.coordinates import hemisphere_columns
from cosim.traffic.tables.layout import find_layout
from cosim.traffic.tables.table import Table
from cosim.traffic.tables.values import fill

# A message lists so many of a header's names, in so many characters.
_SHOWN_NAMES = 30
_SHOWN_CHARACTERS = 300


def read_table(path: Path, spec: TableSpec, limit_bytes: int) -> Table:
    """Read a text table, with any separator, decimal mark and encoding, and with or without a title.

    Parameters
    ----------
    path
        It may be gzipped.
    spec
        The columns to look for.
    limit_bytes
        The most that the file may hold.

    Returns
    -------
    Table
        With a column for each role that was found, in the file's units. An empty field is NaN or "", even in a
        required column.

    Raises
    ------
    InputError
        With the cause, and the line where there is one.

    Examples
    --------
    ::

        height = Role("height antennaheight", units=LENGTH_UNITS)
        table = read_table(path, TableSpec({"x": X, "y": Y, "height": height}), limit_bytes=1 << 24)
        heights, unit = table.numbers("height"), table.named_unit("height")
    """
    text = read_text(path, limit_bytes)
    layout = find_layout(text, spec)
    if layout is None:
        raise InputError(f"{path}: this is no table with the columns {', '.join(spec.required)}. Save it as CSV.")
    columns = checked_columns(path, layout.names, layout.sample, spec)
    body = Body(path, text, layout, columns, spec)
    table = Table(path=path, columns=columns, rows=pd.DataFrame(), locate=body.locate)
    fill(table, body.chunks(), body.decimal, spec)
    return table


def checked_columns(
    path: Path, header: Sequence[str], sample: Sequence[Sequence[str]], spec: TableSpec
) -> dict[str, Column]:
    """Find each role's column, and refuse a table in which one is missing or in doubt.

    Parameters
    ----------
    path
        For messages.
    header
        The columns' names.
    sample : [row, column]
        Some rows, as text.
    spec

    Returns
    -------
    dict
        The columns, by role.
    """
    columns = find_columns(header, spec)
    problem = (
        _missing_choice(header, columns, spec)
        or _missing_columns(header, columns, spec)
        or _ambiguous_columns(header, columns, spec)
        or _hemispheres_apart(header, sample, columns, spec)
    )
    if problem:
        raise InputError(f"{path}: {problem}")
    return columns


def _missing_choice(header: Sequence[str], columns: dict[str, Column], spec: TableSpec) -> str | None:
    for role, chosen in spec.chosen.items():
        if chosen and role not in columns:
            suggestion = suggest(str(chosen), header[:_SHOWN_NAMES])
            return f"{spec.section}.{role}_column = {chosen!r} is not a column. {suggestion}"
    return None


def _missing_columns(header: Sequence[str], columns: dict[str, Column], spec: TableSpec) -> str | None:
    missing = [role for role in spec.required if role not in columns]
    if not missing:
        return None
    names = ", ".join(header[:_SHOWN_NAMES])[:_SHOWN_CHARACTERS]
    sentences = [f"cannot tell the {', '.join(missing)} column among: {names}."]
    if spec.section:
        keys = ", ".join(f"{spec.section}.{role}_column" for role in missing)
        sentences.append(f"Set {keys}, by name or by number from 1.")
    else:
        sentences.append(f"Use the name {' and '.join(missing)} in the header.")
    sentences += [spec.roles[role].if_missing for role in missing if spec.roles[role].if_missing]
    return spec.with_last_resort(" ".join(sentences))


def _ambiguous_columns(header: Sequence[str], columns: dict[str, Column], spec: TableSpec) -> str | None:
    plain_names = [plain(name) for name in header]
    for role, column in columns.items():
        if spec.roles[role].need != "extra" and plain(column.name) and plain_names.count(plain(column.name)) > 1:
            return f"two columns are called {column.name!r}. Rename one."
    if len({columns[role].place for role in spec.required}) < len(spec.required):
        *others, last = spec.required
        return f"one column cannot be two of {', '.join(others)} and {last}. Check the {spec.section}.*_column keys."
    return None


def _hemispheres_apart(
    header: Sequence[str], sample: Sequence[Sequence[str]], columns: dict[str, Column], spec: TableSpec
) -> str | None:
    if not columns.keys() >= {"x", "y"}:
        return None
    places = hemisphere_columns(columns, len(header), sample)
    if not places:
        return None
    problem = f"the hemisphere stands apart from the numbers, in {' and '.join(header[place] for place in places)}"
    return spec.with_last_resort(f"{problem}. Write south and west as negative numbers instead.")
