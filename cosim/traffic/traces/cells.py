"""A table's cells as arrays: numbers in any notation, times in any form, and errors with line numbers."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from cosim.errors import InputError
from cosim.system.textfiles import open_text
from cosim.traffic.traces.layout import REQUIRED, WHITESPACE, Layout, split
from cosim.traffic.traces.recording import MAX_ROWS, MAX_TABLE_BYTES
from cosim.traffic.traces.stamps import Stamps
from scheduler.arrays import Flags, Floats, Indices

_BLOCK_CHARS = 1 << 23
_MAX_LINE_CHARS = 1 << 20
_NUMBERS = ("x", "y", "speed", "heading", "frame", "total_frames", "length")
_TEXT = ("id", "location", "date", "lane", "edge")
_UNKNOWN = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-", "?", r"\n")
_SPACES = "[\\s\u00a0\u202f'\u2019]"


@dataclass
class Cells:
    """The rows that have a vehicle, in the file's order."""

    numbers: dict[str, Floats]
    """By role. Times are as written, or seconds if `stamped`."""
    vehicle: Indices
    names: list[str]
    lines: Indices
    empty_times: Floats
    stamped: bool


def read_cells(path: Path, layout: Layout, head: str, decimal: str | None) -> Cells:
    reader = _Reader(path, layout, decimal or _decimal_mark(path, layout, head))
    for first_line, block in _blocks(path, layout.header_lines):
        reader.add(first_line, block)
    if not reader.rows:
        raise InputError(f"{path}: there are no rows with a vehicle below the header.")
    if len(reader.locations) > 1:
        places = ", ".join(sorted(reader.locations)[:6])
        raise InputError(f"{path}: it mixes recordings from several locations ({places}). Keep the rows of one.")
    joined = {role: np.concatenate(reader.parts.pop(role)) for role in list(reader.parts)}
    vehicle, lines, empty_times = (joined.pop(role) for role in ("id", "line", "empty"))
    return Cells(joined, vehicle, list(reader.names), lines, empty_times, bool(reader.stamps))


def _blocks(path: Path, skip: int) -> Iterator[tuple[int, str]]:
    """Whole lines, a few megabytes at a time, with the number of the first."""
    with open_text(path, MAX_TABLE_BYTES) as text:
        for _ in range(skip):
            text.readline()
        line = skip + 1
        while block := text.read(_BLOCK_CHARS):
            block += text.readline(_MAX_LINE_CHARS)
            while block.count('"') % 2 and len(block) < 2 * _BLOCK_CHARS and (more := text.readline(_MAX_LINE_CHARS)):
                block += more
            if not block.endswith("\n") and text.read(1):
                raise InputError(f"{path}, line {line + block.count(chr(10))}: the line is over 1 MB long.")
            yield line, block.rstrip("\x1a")
            line += block.count("\n")


def _decimal_mark(path: Path, layout: Layout, head: str) -> str:
    """Judged from the numbers at the top of the file. 1,234 alone could be either."""
    rows = [split(line, layout.separator) for line in head.split("\n")[layout.header_lines :][:3000]]
    indices = [column.index for role, column in layout.columns.items() if role in ("time", *_NUMBERS)]
    cells = {
        re.sub(_SPACES, "", row[index]).lstrip("+-\u2212") for row in rows for index in indices if index < len(row)
    }
    votes = dict.fromkeys(".,", 0)
    for cell in cells:
        if number := re.fullmatch(r"([\d.,]*)([.,])(\d*)([eE][+-]?\d+)?", cell):
            whole, mark, fraction, exponent = number.groups()
            could_be_grouped = len(fraction) == 3 and re.fullmatch(r"[1-9]\d{0,2}", whole) and not exponent
            votes[mark] += mark not in whole and not could_be_grouped
    if any(votes.values()):
        return max(votes, key=lambda mark: votes[mark])
    doubtful = next((cell for cell in sorted(cells) if re.fullmatch(r"\d{1,3},\d{3}", cell)), None)
    if doubtful:
        fix = 'Set traffic.decimal to "," or ".".'
        raise InputError(f"{path}: the comma in {doubtful!r} could be a decimal mark or mark thousands. {fix}")
    return "."


@dataclass
class _Reader:
    path: Path
    layout: Layout
    decimal: str
    rows: int = 0
    parts: dict[str, list[Any]] = field(default_factory=dict)
    names: dict[str, int] = field(default_factory=dict)
    locations: set[str] = field(default_factory=set)
    stamps: Stamps | None = None

    def add(self, first_line: int, block: str) -> None:
        frame, lines = self._parse(first_line, block)
        column = {role: frame[found.index] for role, found in self.layout.columns.items()}
        codes, ids = pd.factorize(column["id"].fillna(""))
        names = [str(name).strip() for name in ids]
        nameless = np.array([not name for name in names], dtype=bool)[codes]
        # Blank lines, comments, and the header again where two files were joined.
        skipped = self._is_filler(frame, column["time"], column["x"])
        if skipped.any():
            column = {role: cells[~skipped] for role, cells in column.items()}
            codes, nameless, lines = codes[~skipped], nameless[~skipped], lines[~skipped]
        if not len(lines):
            return
        values = {role: self._numbers(role, column[role], lines) for role in _NUMBERS if role in column}
        values["time"] = self._times(column["time"], column.get("date"), lines)
        if "lane" in column and "edge" in column:
            values["laneless"] = np.where(column["lane"].isna() & column["edge"].notna(), 1.0, 0.0)
        # SUMO writes a row with only a time for an empty step, and for a person.
        vacant = nameless & np.isnan(values["x"]) & np.isnan(values["y"])
        for role in REQUIRED:
            absent = nameless if role == "id" else np.isnan(values[role])
            if (broken := absent & (~vacant | (role == "time"))).any():
                self._fail(lines[broken.argmax()], f"there is no {self.layout.columns[role].name}")
        if not self.layout.is_sumo and vacant.any():
            self._check_vacant_rows(block, first_line, lines[vacant])
        known = [self.names.setdefault(names[code], len(self.names)) for code in np.unique(codes[~vacant])]
        vehicle = np.zeros(len(names), dtype=np.int32)
        vehicle[np.unique(codes[~vacant])] = known
        kept = {role: numbers[~vacant] for role, numbers in values.items() if role != "length" or not self.rows}
        kept |= {"id": vehicle[codes[~vacant]], "line": lines[~vacant], "empty": values["time"][vacant]}
        for role, numbers in kept.items():
            self.parts.setdefault(role, []).append(numbers)
        if "location" in column and self.layout.is_ngsim:
            self.locations |= {str(name).strip().lower() for name in column["location"].dropna().unique()}
        self.rows += int((~vacant).sum())
        if self.rows > MAX_ROWS:
            raise InputError(f"{self.path}: over the limit of {MAX_ROWS:,} rows. Cut it to the part you need.")

    def _parse(self, first_line: int, block: str) -> tuple[pd.DataFrame, Any]:
        layout, width = self.layout, len(self.layout.names)
        if "\0" in block:
            self._fail(first_line + block[: block.index("\0")].count("\n"), "there is a NUL character")
        if "#" in block:
            block = re.sub(r"(?m)^#(?: .*|#.*|[^,;|\t\n]*)$", "", block)
        text_columns = [found.index for role, found in layout.columns.items() if role in _TEXT]
        options: dict[str, Any] = {
            "sep": layout.separator,
            "header": None,
            "names": range(width + 1),
            "index_col": False,
        }
        options |= {
            "skip_blank_lines": False,
            "skipinitialspace": True,
            "keep_default_na": False,
            "na_values": [""],
        }
        options |= {"dtype": dict.fromkeys(text_columns, str), "low_memory": False}
        # A first row of full width, so that the parser expects no other.
        full_width_row = (" " if layout.separator == WHITESPACE else layout.separator).join(["0"] * (width + 1))
        try:
            mark = self.decimal if self.decimal != layout.separator else "."
            frame = pd.read_csv(io.StringIO(f"{full_width_row}\n{block}"), decimal=mark, **options).iloc[1:]
        except pd.errors.ParserError as error:
            where = re.search(r"(line|row) (\d+)", str(error))
            at = first_line + (int(where[2]) - (2 if where[1] == "line" else 1) if where else 0)
            self._fail(at, "a quote is never closed" if "EOF" in str(error) else "there are more cells than columns")
        lines = np.arange(first_line, first_line + len(frame), dtype=np.int32)
        if '"' in block and len(frame) < block.count("\n"):
            breaks = sum(frame[name].astype(str).str.count("\n").fillna(0).to_numpy(dtype=int) for name in frame)
            lines[1:] += np.cumsum(breaks)[:-1].astype(np.int32)
        if (spilled := frame[width].notna().to_numpy()).any():
            self._fail(lines[spilled.argmax()], "there are more cells than columns")
        self._check_short_rows(frame, lines, block, first_line)
        return frame, lines

    def _check_short_rows(self, frame: pd.DataFrame, lines: Any, block: str, first_line: int) -> None:
        """A lost cell shifts the others, so a row must reach the last column, if only with separators."""
        width = max(index for index, name in enumerate(self.layout.names) if name) + 1
        suspects = (frame[width - 1].isna() & frame[self.layout.columns["id"].index].notna()).to_numpy()
        if suspects.any() and not suspects.all():
            text = block.split("\n")
            for line in lines[suspects].tolist():
                row = text[line - first_line]
                short = self.layout.separator == WHITESPACE or row.count(self.layout.separator) < width - 1
                if short and row.count('"') % 2 == 0 and not self._only_text_is_missing(row):
                    self._fail(line, "there are fewer cells than columns")

    def _only_text_is_missing(self, row: str) -> bool:
        """Some writers leave off empty cells at a row's end. That is safe if all that is read is there."""
        last_read = max(column.index for column in self.layout.columns.values())
        return len(split(row, self.layout.separator)) > last_read + 1

    def _check_vacant_rows(self, block: str, first_line: int, lines: Indices) -> None:
        text = block.split("\n")
        for line in lines.tolist():
            if len(split(text[line - first_line], self.layout.separator)) < len(REQUIRED):
                self._fail(line, "there are fewer cells than columns")

    def _is_filler(self, frame: pd.DataFrame, time: "pd.Series[Any]", x: "pd.Series[Any]") -> Flags:
        filler = np.zeros(len(frame), dtype=bool)
        unnumbered = x.isna() if x.dtype.kind in "fi" else ~x.astype(str).str.contains(r"\d", na=False)
        if unnumbered.any():
            rows = frame[unnumbered].astype(object).fillna("").astype(str).map(str.strip)
            repeated = (
                rows[time.name].str.lstrip("\ufeff").str.casefold() == self.layout.columns["time"].name.casefold()
            )
            filler[unnumbered.to_numpy()] = ((rows == "").all(axis=1) | repeated).to_numpy()
        return filler

    def _numbers(self, role: str, cells: "pd.Series[Any]", lines: Indices) -> Floats:
        """NaN for an empty cell."""
        if cells.dtype.kind in "fiu":
            numbers = cells.to_numpy(dtype=float)
            broken = np.abs(numbers) > 1e20
        else:
            codes, distinct = pd.factorize(cells.astype(object).fillna("").astype(str))
            numbers, bad = _to_numbers(pd.Series(distinct), self.decimal)
            numbers, broken = numbers[codes], bad[codes]
        if broken.any() and role != "length":
            value = str(cells.iloc[int(broken.argmax())])[:40]
            self._fail(lines[broken.argmax()], f"{self.layout.columns[role].name} is {value!r}, which is no number")
        return numbers

    def _times(self, cells: "pd.Series[Any]", dates: "pd.Series[Any] | None", lines: Indices) -> Floats:
        sample = cells.dropna().astype(str).head(50)
        if not self.parts and sample.str.contains(r"\d:\d|\d[-/.]\d+[-/.]\d{2,4}\b|\dT\d").mean() > 0.5:
            self.stamps = Stamps() if _to_numbers(sample, self.decimal)[1].any() else None
        if self.stamps is None:
            return self._numbers("time", cells, lines)
        text = cells.astype(object).fillna("").astype(str).str.strip()
        if dates is not None and dates.name != cells.name and not sample.str.contains(r"\d[-/.]\d+[-/.]\d").any():
            text = dates.fillna("").str.strip() + " " + text
        codes, distinct = pd.factorize(text)
        seconds = self.stamps.seconds(pd.Series(distinct))[codes]
        if (broken := np.isnan(seconds)).any():
            value = text.iloc[int(broken.argmax())][:40]
            self._fail(lines[broken.argmax()], f"the time {value!r} is not written like the others")
        return seconds

    def _fail(self, line: Any, problem: str) -> NoReturn:
        raise InputError(f"{self.path}, line {int(line)}: {problem}. Correct or remove that row.")


def _to_numbers(text: "pd.Series[Any]", decimal: str) -> tuple[Floats, Flags]:
    """The numbers, and which cells are neither a number nor empty. Thousands must be grouped in threes."""
    text = text.str.strip().str.replace("\u2212", "-")
    group = f"(?:{_SPACES}|{re.escape(',' if decimal == '.' else '.')})"
    grouped = text.str.fullmatch(rf"[+-]?[1-9]\d{{0,2}}(?:{group}\d{{3}})+(?:{re.escape(decimal)}\d*)?")
    plain = text.mask(grouped, text.str.replace(group, "", regex=True))
    if decimal == ",":
        plain = plain.str.replace(".", "!").str.replace(",", ".")
    numbers = pd.to_numeric(plain, errors="coerce").to_numpy(dtype=float)
    return numbers, ~(np.abs(numbers) <= 1e20) & ~text.str.lower().isin(_UNKNOWN).to_numpy()
