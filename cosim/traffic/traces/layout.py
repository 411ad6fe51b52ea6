"""How a text table is laid out: its separator, its header and its decimal mark."""

import csv
import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from cosim.scenario.schema import Trace
from cosim.traffic.traces.names import NGSIM_COLUMNS, REQUIRED, assign_roles

WHITESPACE = r"\s+"
SPACES = "[\\s\u00a0\u202f'\u2019]"
_TITLE_LINES = 200
# A time stamp has at least so many digits, and a unit, even "s since 1970", has fewer.
_STAMP_DIGITS = 5
# A number or a time, in any notation.
_NUMBER = re.compile(r"[-+\u2212]?\.?\d(?:[\d.,:/'\u2019\u00a0\u202f+TZEe -]*[\dZ.])?(?: [AaPp][Mm])?")


class Layout(NamedTuple):
    separator: str
    skipped_lines: int
    """Before the first row of data."""
    names: list[str]
    """With no header, the numbers from 1."""
    sample: list[list[str]]
    """Some rows of numbers."""


def split(line: str, separator: str) -> list[str]:
    line = line[:20_000].replace("\0", "")
    if separator == WHITESPACE:
        line, separator = line.replace("\t", " ").strip(), " "
    return [field.strip() for field in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]


def count_numbers(row: Iterable[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(field)) for field in row)


def find_layout(text: str, settings: Trace, least: int = 3) -> Layout | None:
    """The separator under which the header names most columns, and the rows hold most numbers, at `least` so many."""
    top = text[: 1 << 20].split("\n")[:_TITLE_LINES]
    # SUMO's files may start with any number of empty steps, so rows from the middle are looked at too.
    lines = top + text[len(text) // 2 :][: 1 << 15].split("\n")[1:-1]

    def merit(layout: Layout) -> tuple[bool, int, bool, int]:
        named = len(assign_roles(layout.names, settings).keys() & REQUIRED)
        # Commas and spaces also occur inside numbers, which the other separators do not.
        return bool(layout.sample), named, layout.separator in ";\t|", sum(map(count_numbers, layout.sample))

    best = max((_layout(top, lines, separator, settings, least) for separator in (*",;\t|", WHITESPACE)), key=merit)
    return best if best.sample or merit(best)[1] >= least else None


def _layout(top: list[str], lines: list[str], separator: str, settings: Trace, least: int) -> Layout:
    rows = [split(line, separator) for line in lines]
    is_data = [len(row) >= least and count_numbers(row) >= 2 for row in rows]
    sample = [row for row, data in zip(rows, is_data, strict=True) if data]
    width = Counter(map(len, sample)).most_common(1)[0][0] if sample else 0
    starts = [
        at for at in range(len(top)) if is_data[at] and len(rows[at]) == width and count_numbers(rows[at]) >= least
    ]
    first = starts[0] if starts else len(top)

    # The header is the last line above the data that has its width, unless another line names more columns.
    # Vissim puts "$VEHICLE:" before it.
    above = [split(re.sub(r"^(?:[#%* ]+|\$\w+:)", "", line), separator) for line in top[:first]]
    merits = [
        (len(assign_roles(names[:200], settings).keys() & REQUIRED), len(names) == width, at)
        for at, names in enumerate(above)
        if sum(map(bool, names)) >= least and not is_data[at]
    ]
    named, fits, at = max(merits, default=(0, False, -1))
    if not fits and (named < 2 or isinstance(settings.x_column, int)):
        names = [str(number + 1) for number in range(width)]
        start = rows[first] if starts else []
        if width in (18, 24) and re.fullmatch(r"(\d+ ){3}1\d{12}", " ".join(start[:4])):
            names[:12] = NGSIM_COLUMNS.split()
        counts_columns = start in (names, [str(number) for number in range(width)])
        return Layout(separator, first + counts_columns if starts else 0, names, sample)
    names, below = above[at], next((n for n in range(at + 1, len(above)) if any(above[n])), None)
    if below is not None and len(above[below]) >= least and _could_be_units(above[below]) and top[below][0] != "#":
        units = [unit.strip("[]() ") for unit in above[below]] + [""] * len(names)
        names, at = [f"{name} ({unit})" if unit.strip("-") else name for name, unit in zip(names, units)], below  # noqa: B905
    return Layout(separator, at + 1, names, sample)


def _could_be_units(row: list[str]) -> bool:
    """A row with a number or a time stamp is data, even if all its other fields are empty."""
    return not count_numbers(row) and not any(len(re.findall(r"\d", field)) >= _STAMP_DIGITS for field in row)


def decimal_mark(fields: Iterable[str]) -> str:
    """Judged from some numbers. Raises ValueError if they are all like 1,234, which could be either."""
    numbers = sorted({re.sub(SPACES, "", field).lstrip("+-\u2212") for field in fields})
    votes = dict.fromkeys(".,", 0)
    for text in numbers:
        if number := re.fullmatch(r"([\d.,]*)([.,])(\d*)([eE][+-]?\d+)?", text):
            whole, mark, fraction, exponent = number.groups()
            could_be_grouped = len(fraction) == 3 and re.fullmatch(r"[1-9]\d{0,2}", whole) and not exponent
            votes[mark] += mark not in whole and not could_be_grouped
    doubtful = [text for text in numbers if re.fullmatch(r"\d{1,3},\d{3}", text)]
    if doubtful and not any(votes.values()):
        fix = 'Set traffic.decimal to "," or ".".'
        raise ValueError(f"the comma in {doubtful[0]!r} could be a decimal mark or mark thousands. {fix}")
    return max(votes, key=lambda mark: votes[mark])
