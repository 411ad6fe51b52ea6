"""The text below a table's header: its rows, and the line that each is on."""

import csv
import io
import itertools
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import pandas as pd

from cosim.errors import InputError
from cosim.traffic.tables.columns import Column, TableSpec
from cosim.traffic.tables.layout import WHITESPACE, TableLayout, split
from cosim.traffic.tables.numbers import count_numbers, decimal_mark

# So many rows are parsed at once, which limits the memory that columns of no interest take.
_CHUNK_ROWS = 250_000
# Old DOS programs end a file with this character.
_END_OF_FILE = "\x1a"


class Body:
    """The rows of a text table.

    Parameters
    ----------
    path
        For messages.
    text
        The whole file. It is not kept, so the caller may free it.
    layout, columns, spec
        What has been found in it.

    Raises
    ------
    InputError
        If the decimal mark is in doubt, or the text holds a NUL character.
    """

    def __init__(
        self, path: Path, text: str, layout: TableLayout, columns: Mapping[str, Column], spec: TableSpec
    ) -> None:
        self._path = path
        self._layout = layout
        self._columns = columns
        self._spec = spec
        self.decimal = spec.decimal or self._find_decimal_mark()
        """The decimal mark."""
        if "\0" in text:
            line = text.count("\n", 0, text.index("\0")) + 1
            raise InputError(f"{path}, line {line}: there is a NUL character. Remove it, or save the file as UTF-8.")
        if "#" in text:
            text = re.sub(r"(?m)^#.*", self._blank_if_comment, text)
        self._data = text.rstrip(_END_OF_FILE).encode()

    def chunks(self) -> Iterator[pd.DataFrame]:
        """The rows, a chunk at a time, with the columns numbered from 0. A blank line is a row too.

        Raises
        ------
        InputError
            If a row has too few or too many fields.
        """
        are_widths_checked = False
        try:
            with warnings.catch_warnings(action="ignore", category=pd.errors.ParserWarning):
                for chunk in self._read_csv():
                    if not are_widths_checked and self._has_odd_widths(chunk):
                        self._check_widths()
                        are_widths_checked = True
                    yield chunk
        except pd.errors.ParserError as error:
            self._check_widths()
            raise InputError(f"{self._path}: it cannot be read as a table: {str(error).strip()}") from error

    def locate(self, row: int) -> str:
        """The line on which a row starts, for a message. Rows count from 0."""
        line_if_no_breaks = self._layout.skipped_lines + row + 1
        lines = (line for line, _ in self._records())
        return f"line {next(itertools.islice(lines, row, None), line_if_no_breaks)}"

    def _find_decimal_mark(self) -> str:
        places = [column.place for role, column in self._columns.items() if not self._spec.is_read_as_text(role)]
        try:
            return decimal_mark(row[place] for row in self._layout.sample for place in places if place < len(row))
        except ValueError as error:
            section = self._spec.section
            fix = f'Set {section}.decimal to "," or ".".' if section else "Write the numbers as 1234.5."
            raise InputError(f"{self._path}: {error}. {fix}") from error

    def _blank_if_comment(self, line: re.Match[str]) -> str:
        """A line that starts with a # is a comment, unless it is a whole row whose first field starts so."""
        row = split(line[0], self._layout.separator)
        starts_with_name = any(
            column.place == 0 and self._spec.roles[role].holds == "text" and self._spec.roles[role].need != "extra"
            for role, column in self._columns.items()
        )
        has_space_after_sign = not row[0][1:2].strip()
        if count_numbers(row) >= self._spec.least_numbers and (starts_with_name or not has_space_after_sign):
            return line[0]
        return ""

    def _read_csv(self) -> Iterator[pd.DataFrame]:
        """One column more than the header has catches rows that are too long."""
        layout = self._layout
        return pd.read_csv(
            self._below_header(),
            chunksize=_CHUNK_ROWS,
            sep=layout.separator,
            decimal="." if self.decimal == layout.separator else self.decimal,
            header=None,
            names=range(len(layout.names) + 1),
            dtype={column.place: str for role, column in self._columns.items() if self._spec.is_read_as_text(role)},
            index_col=False,
            low_memory=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            keep_default_na=False,
            na_values=[""],
        )

    @property
    def _last_named(self) -> int:
        """The place of the last column that has a name. A header may end in separators."""
        return max(place for place, name in enumerate(self._layout.names) if name)

    def _has_odd_widths(self, chunk: pd.DataFrame) -> bool:
        """Whether a row is too long, or may be too short. pandas does not tell a lost field from an empty one."""
        if chunk[len(self._layout.names)].notna().any():
            return True
        has_last_field = chunk[self._last_named].notna()
        has_numbers = chunk[self._columns[self._spec.main_numbers].place].notna()
        return bool((has_numbers & ~has_last_field).any() and has_last_field.any())

    def _check_widths(self) -> None:
        """A lost field shifts the others. So a row must reach past all that is read, if only with separators."""
        roles = self._spec.roles
        last_read = max(column.place for role, column in self._columns.items() if roles[role].need != "extra")
        least_fields = min(last_read + 2, self._last_named + 1)
        n_lines = self._data.count(b"\n")
        for line, row in self._records():
            line_breaks = "".join(row or ()).count("\n")
            if row is None or (line_breaks and line + line_breaks > n_lines):
                problem = "a quote is never closed"
            elif any(row[len(self._layout.names) :]):
                problem = "there are more fields than columns"
            elif len(row) < least_fields and sum(field.strip() != "" for field in row) > 1:
                problem = "there are fewer fields than columns"
            else:
                continue
            raise InputError(f"{self._path}, line {line}: {problem}. Correct or remove that row.")

    def _below_header(self) -> io.BytesIO:
        stream = io.BytesIO(self._data)
        for _ in range(self._layout.skipped_lines):
            stream.readline()
        return stream

    def _records(self) -> Iterator[tuple[int, list[str] | None]]:
        """Each row with the number of its first line. This is slow, and only done when something looks wrong."""
        lines = map(bytes.decode, self._below_header())
        return records(lines, self._layout.separator, first_line=self._layout.skipped_lines + 1)


def records(lines: Iterable[str], separator: str, first_line: int = 1) -> Iterator[tuple[int, list[str] | None]]:
    """Split lines into rows. A quoted field may hold line breaks.

    Yields
    ------
    line : int
        The number of the row's first line, if the first of `lines` has the number `first_line`.
    fields : list or None
        None for a last row with a field too long to read, as when a quote is never closed.
    """
    if separator == WHITESPACE:
        lines = (line.replace("\t", " ").strip() for line in lines)
        separator = " "
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = first_line
    try:
        for row in reader:
            yield line, row
            line = first_line + reader.line_num
    except csv.Error:
        yield line, None
