"""Text tables with any separator, whose positions are in two columns or in one of `POINT(x y)`.

`tables.layout` finds a header by the rows of numbers below it. A table of points may hold no number, so here the header
is found by its names, or by the first point.
"""

import io
import itertools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely

from cosim.errors import InputError
from cosim.textfiles import read_text
from cosim.traffic.sites import columns
from cosim.traffic.sites.sheet import MAX_FILE_BYTES, Rows, Sheet, Texts
from cosim.traffic.tables.body import records
from cosim.traffic.tables.columns import plain
from cosim.traffic.tables.layout import WHITESPACE
from cosim.traffic.tables.numbers import count_numbers
from scheduler.arrays import Floats

# Commas and spaces also occur inside numbers, so they are tried last.
_SEPARATORS = (";", "\t", "|", ",", WHITESPACE)
# The header is looked for among so many rows, and so many characters.
_TITLE_ROWS = 200
_TITLE_CHARACTERS = 1 << 18
# Well-known text. PostGIS puts the code of the coordinate system before it.
_POINT = re.compile(r"(?i)(?:SRID=(\d+);)?((?:MULTI)?POINT ?Z?M? ?\([^A-DF-Z]*\))")
_POINT_NAMES = ("wkt", "geom", "geometry", "thegeom", "point", "position", "location", "shape")
_TOTALS = ("total", "totals", "sum")


class _Record(NamedTuple):
    line: int
    """On which it starts, from 1."""
    fields: list[str]


class _Header(NamedTuple):
    separator: str
    names: list[str]
    n_records: int
    """Those before the first row of data."""
    point_place: int | None = None
    """Of the column of points, if the positions are in one."""


def read_text_table(path: Path) -> Sheet:
    """Read a table's known columns as text. Titles, comments, empty rows and repeated headers are left out."""
    text = read_text(path, MAX_FILE_BYTES).rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{path}: this is no text table, nor a GIS file that cosim knows. Save it as CSV.")
    header = _find_header(path, text[:_TITLE_CHARACTERS])
    places = [column.place for column in columns.recognize(header.names)]
    if header.point_place is not None:
        places.append(header.point_place)

    lines = []
    kept: dict[int, list[str]] = {place: [] for place in places}
    for record in _data(path, text, header, last_place=max(places)):
        lines.append(record.line)
        for place, column in kept.items():
            column.append(record.fields[place])
    rows = Rows(path, "line", np.array(lines))
    fields = {place: np.array(column, dtype=object) for place, column in kept.items()}
    marks = _decimal_marks(header.separator, fields.values())
    if header.point_place is None:
        return Sheet(rows, header.names, fields, marks)

    xy, crs = _points(rows, header.names[header.point_place], fields.pop(header.point_place))
    names = list(header.names)
    names[header.point_place] = ""
    return Sheet(rows, names, fields, marks, xy=xy, crs=crs)


def _records(text: str, separator: str) -> Iterator[_Record]:
    """The rows that are not empty. A quoted field may span lines."""
    for line, row in records(io.StringIO(text), separator):
        if row is None:  # Its quote is never closed, so its field is all the rest.
            row = [text.split("\n", line - 1)[-1]]
        fields = [field.strip() for field in row]
        if any(fields):
            yield _Record(line, fields)


def _find_header(path: Path, text: str) -> _Header:
    """The header under the first separator that shows where the positions are."""
    tops = {separator: list(itertools.islice(_records(text, separator), _TITLE_ROWS)) for separator in _SEPARATORS}
    for find in (_naming_positions, _above_points, _of_two_bare_columns):
        headers = [header for separator, top in tops.items() if (header := find(separator, top))]
        if headers:
            return max(headers, key=lambda header: len(columns.recognize(header.names)))

    first_rows = [record.fields for top in tops.values() for record in top[:1]]
    longest: list[str] = max(first_rows, key=len, default=[])
    seen = f" It has {', '.join(longest)[:300]}." if longest else ""
    raise InputError(f"{path}: a table of sites needs the columns x and y, or lon and lat, or one of points.{seen}")


def _naming_positions(separator: str, top: list[_Record]) -> _Header | None:
    """The row that names most columns, a position among them. Of equals it is the last one above the data."""
    best = None
    most_known = 0
    for at, record in enumerate(top):
        if best is not None and count_numbers(record.fields):
            break
        known = columns.recognize(record.fields)
        if columns.has_position(known) and len(known) >= most_known:
            best = at
            most_known = len(known)
    if best is None:
        return None
    header = _header_at(separator, top, best)
    # A title such as "Masts by lon lat" names a position too, when it is split at its spaces.
    below = top[header.n_records :]
    if separator == WHITESPACE and below and len(below[0].fields) != len(header.names):
        return None
    return header


def _above_points(separator: str, top: list[_Record]) -> _Header | None:
    """The likeliest header above the first row that has a point in a field of its own."""
    for at, record in enumerate(top):
        places = [place for place, field in enumerate(record.fields) if _POINT.fullmatch(field)]
        if not places:
            continue
        place = places[0]
        # A row whose point is misspelt is no header. It must be left to the data, where it is an error.
        headers = [
            _header_at(separator, top, above)._replace(point_place=place)
            for above in range(at)
            if place < len(top[above].fields) and not re.search(r"(?i)POINT\W*\d", top[above].fields[place])
        ]
        numbered = _Header(separator, [str(number + 1) for number in range(len(record.fields))], 0, place)
        return max(headers, key=_merit_above_points, default=numbered)
    return None


def _merit_above_points(header: _Header) -> tuple[int, int]:
    """How many of its names are known, and how many it has."""
    n_known = len(columns.recognize(header.names)) + sum(plain(name) in _POINT_NAMES for name in header.names)
    return n_known, sum(name != "" for name in header.names)


def _of_two_bare_columns(separator: str, top: list[_Record]) -> _Header | None:
    """Two columns of numbers need no header."""
    rows = [record.fields for record in top if not _is_comment(record.fields)]
    if rows and len(rows[0]) == count_numbers(rows[0]) == 2:
        return _Header(separator, ["x", "y"], 0)
    return None


def _header_at(separator: str, top: list[_Record], at: int) -> _Header:
    """The names in one row, with any units from the row below it."""
    names = list(top[at].fields)
    names[0] = names[0].lstrip("# ")
    if separator == WHITESPACE and not names[0]:
        del names[0]
    if at + 1 == len(top) or not _is_units(top[at + 1].fields):
        return _Header(separator, names, at + 1)
    for place, field in enumerate(top[at + 1].fields[: len(names)]):
        if unit := field.strip("[]()- "):
            names[place] += f" ({unit})"
    return _Header(separator, names, at + 2)


def _is_units(fields: list[str]) -> bool:
    """A dash stands for no unit."""
    text = "".join(fields)
    return not text.strip("-") or (not re.search(r"\d", text) and any(columns.unit_of(field) for field in fields))


def _is_comment(fields: list[str]) -> bool:
    """An id may start with a # too, but then a position follows it."""
    if not fields[0].startswith("#"):
        return False
    is_switched_off = fields[0] == "#" or fields[0].startswith("# ")
    return is_switched_off or (count_numbers(fields) < 2 and not any(map(_POINT.fullmatch, fields)))


def _data(path: Path, text: str, header: _Header, last_place: int) -> Iterator[_Record]:
    """The rows of sites. `last_place` is that of the last column that is read."""
    rows = _records(text, header.separator)
    above = [record.fields for record in itertools.islice(rows, header.n_records)]
    # A lost field shifts the others. So a row must reach past all that is read, if only with separators.
    n_named = max(place for place, name in enumerate(header.names) if name or place == last_place) + 1
    least_fields = min(last_place + 2, n_named)

    record = None
    for record in rows:
        fields = record.fields
        # Where two files were joined, the header comes again, and perhaps a byte-order mark with it.
        if _is_comment(fields) or [fields[0].lstrip("\ufeff"), *fields[1:]] in above:
            continue
        problem = None
        if "\n" in fields[-1] and text.rstrip().endswith(fields[-1]):
            problem = "a quote is never closed. Correct or remove that row."
        elif any(fields[len(header.names) :]):
            problem = f"it has {len(fields)} fields, and the header only {n_named}. Correct or remove that row."
        elif len(fields) < least_fields:
            problem = (
                f"it has {len(fields)} of the header's {n_named} fields. "
                "Give each empty field its separator, or remove that row."
            )
        if problem:
            raise InputError(f"{path}, line {record.line}: {problem}")
        yield record
    if record and plain(next(filter(None, record.fields))) in _TOTALS:
        raise InputError(f"{path}, line {record.line}: this seems to be a total, and no site. Remove or rename it.")


def _decimal_marks(separator: str, fields: Iterable[Texts]) -> str:
    """Spreadsheets that write decimal commas separate by semicolons or tabs, or else quote each such number."""
    if separator not in (",", WHITESPACE):
        return ".,"
    has_commas = any(re.search(r"\d,\d", "\n".join(column)) for column in fields)
    return ".," if has_commas else "."


def _points(rows: Rows, name: str, fields: Texts) -> tuple[Floats, str | None]:
    """A column of points as [row, xy], and the coordinate system that they state."""
    matches = [_POINT.fullmatch(field) for field in fields]
    points = shapely.from_wkt([match[2] if match else None for match in matches], on_invalid="ignore")
    is_point = shapely.get_num_coordinates(points) == 1
    if not is_point.all():
        row = int(is_point.argmin())
        raise rows.error(row, f"{fields[row][:60]!r} is no point. Write it as POINT(7.4512 51.4903).", name)
    codes = [match[1] for match in matches if match]
    for row, code in enumerate(codes):
        if code != codes[0]:
            raise rows.error(row, "its SRID is not that of the first row. Give all points in one system.", name)
    return shapely.get_coordinates(points), f"EPSG:{codes[0]}" if codes[0] else None
