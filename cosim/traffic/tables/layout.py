"""How a text table is laid out: its separator, and its header among the lines above the data."""

import csv
import re
from collections import Counter
from typing import NamedTuple

from cosim.traffic.tables.columns import TableSpec, find_columns
from cosim.traffic.tables.numbers import count_numbers

WHITESPACE = r"\s+"
"""The separator that stands for any run of spaces and tabs."""

_SEPARATORS = (",", ";", "\t", "|", WHITESPACE)
# Commas and spaces also occur inside numbers, which these do not.
_NEVER_IN_NUMBERS = (";", "\t", "|")
# The header is looked for in so many lines, within so many characters from the top.
_TOP_LINES = 200
_TOP_CHARACTERS = 1 << 20
# SUMO's files may start with any number of empty steps, so this many characters from the middle are looked at too.
_MIDDLE_CHARACTERS = 1 << 15
# Only the start of a very long line is looked at, and only the first names of a very wide header.
_LINE_CHARACTERS = 20_000
_MOST_NAMES = 200
# What may stand before a header: the sign of a comment, or Vissim's "$VEHICLE:".
_BEFORE_HEADER = r"^(?:[#%* ]+|\$\w+:)"
# A time stamp has at least so many digits, and a unit, even "s since 1970", has fewer.
_STAMP_DIGITS = 5


class TableLayout(NamedTuple):
    """Where a text table's data is, and what its columns are called."""

    separator: str
    skipped_lines: int
    """Before the first row of data."""
    names: list[str]
    """With no header, the numbers from 1. A row of units below the header is added to them in brackets."""
    sample: list[list[str]]
    """Some rows of numbers, as text."""
    has_header: bool


class _HeaderMerit(NamedTuple):
    """Of two lines, the greater is the likelier header."""

    n_required: int
    """How many of the required columns it names."""
    has_width: bool
    """Whether it has as many fields as the data."""
    line: int
    """From 0."""


def split(line: str, separator: str) -> list[str]:
    """One line's fields, without their quotes and without the spaces around them."""
    line = line[:_LINE_CHARACTERS].replace("\0", "")
    if separator == WHITESPACE:
        line = line.replace("\t", " ").strip()
        separator = " "
    fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [field.strip() for field in fields]


def find_layout(text: str, spec: TableSpec) -> TableLayout | None:
    """Find the separator under which the header names most required columns, and the rows hold most numbers.

    Returns
    -------
    TableLayout or None
        None if the text has neither rows of numbers nor a header, and so is no table.
    """
    top = text[:_TOP_CHARACTERS].split("\n")[:_TOP_LINES]
    half = len(text) // 2
    whole_lines_in_middle = text[half : half + _MIDDLE_CHARACTERS].split("\n")[1:-1]

    def merit(layout: TableLayout) -> tuple[bool, int, bool, int]:
        has_rows = bool(layout.sample)
        n_numbers = sum(map(count_numbers, layout.sample))
        return has_rows, _count_required(layout.names, spec), layout.separator in _NEVER_IN_NUMBERS, n_numbers

    layouts = [_layout_with(separator, top, whole_lines_in_middle, spec) for separator in _SEPARATORS]
    best = max(layouts, key=merit)
    if best.sample or _count_required(best.names, spec) >= spec.least_numbers:
        return best
    return None


def _count_required(names: list[str], spec: TableSpec) -> int:
    return len(find_columns(names[:_MOST_NAMES], spec).keys() & spec.required)


def _is_data(row: list[str], spec: TableSpec) -> bool:
    """A title may hold one number, such as a date."""
    return len(row) >= spec.least_numbers and count_numbers(row) >= 2


def _layout_with(separator: str, top: list[str], middle: list[str], spec: TableSpec) -> TableLayout:
    """The layout, if this is the separator."""
    rows = [split(line, separator) for line in top + middle]
    sample = [row for row in rows if _is_data(row, spec)]
    width = Counter(map(len, sample)).most_common(1)[0][0] if sample else 0
    first_whole = _first_whole_row(rows[: len(top)], width, spec)

    # The header is the last line above the data that has its width, unless another line names more columns.
    above = [split(re.sub(_BEFORE_HEADER, "", line), separator) for line in top[:first_whole]]
    merits = [
        _HeaderMerit(_count_required(names, spec), len(names) == width, line)
        for line, names in enumerate(above)
        if sum(name != "" for name in names) >= spec.least_numbers and not _is_data(rows[line], spec)
    ]
    best = max(merits, default=_HeaderMerit(n_required=0, has_width=False, line=-1))
    is_known_by_names = best.n_required >= 2 and not isinstance(spec.chosen.get("x"), int)
    if best.has_width or is_known_by_names:
        names, last_line = _with_units(above, best.line, top, spec)
        return TableLayout(separator, last_line + 1, names, sample, has_header=True)

    names = [str(place + 1) for place in range(width)]
    skipped_lines = first_whole or 0
    # A program may head the columns with their numbers, from 0 or from 1.
    if first_whole is not None and rows[first_whole] in (names, [str(place) for place in range(width)]):
        skipped_lines += 1
    return TableLayout(separator, skipped_lines, names, sample, has_header=False)


def _first_whole_row(rows: list[list[str]], width: int, spec: TableSpec) -> int | None:
    """The first line that has the data's width, and all the numbers that a row needs."""
    for line, row in enumerate(rows):
        if _is_data(row, spec) and len(row) == width and count_numbers(row) >= spec.least_numbers:
            return line
    return None


def _with_units(above: list[list[str]], header_line: int, top: list[str], spec: TableSpec) -> tuple[list[str], int]:
    """The header's names, with the units from a row below it if there is one, and the last line of the two."""
    names = above[header_line]
    next_line = next((line for line in range(header_line + 1, len(above)) if any(above[line])), None)
    if next_line is None or top[next_line].startswith("#") or not _could_be_units(above[next_line], spec):
        return names, header_line
    with_units = list(names)
    for place, field in enumerate(above[next_line][: len(names)]):
        unit = field.strip("[]() ")
        if unit.strip("-"):
            with_units[place] = f"{names[place]} ({unit})"
    return with_units, next_line


def _could_be_units(row: list[str], spec: TableSpec) -> bool:
    """A row with a number or a time stamp is data, even if all its other fields are empty."""
    has_stamp = any(len(re.findall(r"\d", field)) >= _STAMP_DIGITS for field in row)
    return len(row) >= spec.least_numbers and not count_numbers(row) and not has_stamp
