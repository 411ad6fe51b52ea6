"""Numbers as people write them: with either decimal mark, and with thousands set apart."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from scheduler.arrays import Flags, Floats

LARGEST_NUMBER = 1e20
"""Anything larger is no measurement, and would overflow where it is squared."""

# Spaces and apostrophes, which may set thousands apart whatever the decimal mark.
_SPACES = "[\\s\u00a0\u202f'\u2019]"
_MINUS_SIGN = "\u2212"
# What stands for a missing value, in lower case.
_MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-", "?", r"\n")
# A number or a time, in any notation.
_NUMBER_OR_TIME = re.compile(r"[-+\u2212]?\.?\d(?:[\d.,:/'\u2019\u00a0\u202f+TZEe -]*[\dZ.])?(?: [AaPp][Mm])?")
_WITH_A_MARK = re.compile(r"(?P<whole>[\d.,]*)(?P<mark>[.,])(?P<fraction>\d*)(?P<exponent>[eE][+-]?\d+)?")


def count_numbers(fields: Iterable[str]) -> int:
    """How many of these fields look like a number or a time, in any notation."""
    return sum(_NUMBER_OR_TIME.fullmatch(field) is not None for field in fields)


def decimal_mark(fields: Iterable[str]) -> str:
    """Judge from some numbers whether the decimal mark is a point or a comma.

    Raises
    ------
    ValueError
        If the only evidence is like 1,234, which could be either.
    """
    numbers = sorted({re.sub(_SPACES, "", field).lstrip(f"+-{_MINUS_SIGN}") for field in fields})
    marks = [_certain_mark(number) for number in numbers]
    doubtful = [number for number in numbers if re.fullmatch(r"\d{1,3},\d{3}", number)]
    if doubtful and not any(marks):
        raise ValueError(f"the comma in {doubtful[0]!r} could be a decimal mark or mark thousands")
    return "," if marks.count(",") > marks.count(".") else "."


def _certain_mark(number: str) -> str | None:
    """The last point or comma of a number with no sign, unless that could set thousands apart."""
    parts = _WITH_A_MARK.fullmatch(number)
    if parts is None or parts["mark"] in parts["whole"]:
        return None
    if len(parts["fraction"]) == 3 and re.fullmatch(r"[1-9]\d{0,2}", parts["whole"]) and not parts["exponent"]:
        return None
    return parts["mark"]


def parse_numbers(text: "pd.Series[Any]", decimal: str) -> tuple[Floats, Flags]:
    """Turn fields into numbers. Thousands must be grouped in threes.

    Parameters
    ----------
    text : [field]
    decimal
        "." or ",".

    Returns
    -------
    numbers : [field]
        NaN where a field is no number.
    is_broken : [field]
        Where it is neither a number nor a mark for a missing value.
    """
    text = text.str.replace(_MINUS_SIGN, "-")
    other_mark = "," if decimal == "." else "."
    thousands = f"(?:{_SPACES}|{re.escape(other_mark)})"
    is_grouped = text.str.fullmatch(rf"[+-]?[1-9]\d{{0,2}}(?:{thousands}\d{{3}})+(?:{re.escape(decimal)}\d*)?")
    ungrouped = text.mask(is_grouped, text.str.replace(thousands, "", regex=True))
    if decimal == ",":
        # A point that is left is then an error, and must not pass as a decimal mark.
        ungrouped = ungrouped.str.replace(".", "!").str.replace(",", ".")
    numbers = pd.to_numeric(ungrouped, errors="coerce").to_numpy(dtype=float)
    is_number = np.abs(numbers) <= LARGEST_NUMBER
    is_missing = text.str.lower().isin(_MISSING).to_numpy()
    return numbers, ~is_number & ~is_missing
