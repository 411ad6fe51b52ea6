"""A sheet's fields as numbers in cosim's units. What could be read in two ways is refused, or noted."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from cosim.errors import InputError
from cosim.scenario.schema import METRES_PER_UNIT
from cosim.traffic.sites.columns import QUANTITIES, Column, unit_of
from cosim.traffic.sites.sheet import Rows, Sheet, Texts
from cosim.traffic.tables.columns import UNKNOWN_UNIT
from cosim.traffic.tables.numbers import parse_numbers
from scheduler.arrays import Flags, Floats

# A number with its unit, such as "30 m" or "40%".
_WITH_UNIT = re.compile(r"(.*\d)\s*([^\W\d]+|[°%])")
# What registers write for the azimuth of an antenna that has no direction.
_NO_DIRECTION = ("omni", "nd")
_DEGREES = {"deg": 1.0, "rad": 180 / np.pi}
_HERTZ = {"GHz": 1e9, "MHz": 1e6, "kHz": 1e3, "Hz": 1.0}
_SHARES = {"share": 1.0, "%": 0.01}
_MILLIWATTS = {"kW": 1e6, "W": 1e3, "mW": 1.0}
_SIZES = METRES_PER_UNIT | _DEGREES | _HERTZ | _SHARES | _MILLIWATTS
_DBM_AT_0_DBW = 30.0
# Values are rounded to so many decimals, so that 1815 MHz and 1.815 GHz are one and the same carrier.
_DECIMALS = 9


class Fault(NamedTuple):
    """The fields of one column that are wrong in one way."""

    column: Column
    fields: Texts
    """[row]"""
    is_wrong: Flags
    """[row]"""
    problem: str
    """The rest of a sentence that starts with the field, and then the fix."""


class Values(NamedTuple):
    """Some columns as numbers."""

    by_role: dict[str, Floats]
    """[row]. It is NaN for a field that is empty or wrong."""
    faults: list[Fault]
    notes: list[str]

    @property
    def n_wrong(self) -> int:
        """The number of fields that are wrong."""
        return sum(int(fault.is_wrong.sum()) for fault in self.faults)


def read_values(sheet: Sheet, columns: list[Column]) -> Values:
    """Read some columns under the decimal mark that leaves fewest fields wrong.

    Raises
    ------
    InputError
        If both marks do equally well and give different values, as for 1.400 between semicolons.
    """
    readings = [_read_with(sheet, columns, mark) for mark in sheet.decimal_marks]
    best, *others = sorted(readings, key=lambda reading: reading.n_wrong)
    for other in others:
        if other.n_wrong == best.n_wrong:
            _refuse_two_readings(sheet, columns, best, other)
    return best


def refuse_faults(faults: list[Fault], rows: Rows, matters: Flags) -> None:
    """Raise an InputError for the first wrong field in the rows that matter [row]."""
    found = [fault._replace(is_wrong=fault.is_wrong & matters) for fault in faults if fault.is_wrong[matters].any()]
    if not found:
        return
    fault = min(found, key=lambda fault: int(fault.is_wrong.argmax()))
    row = int(fault.is_wrong.argmax())
    n_others = np.count_nonzero(fault.is_wrong) - 1
    others = f" The same goes for {n_others:,} more of the rows." if n_others else ""
    raise rows.error(row, f"{fault.fields[row][:40]!r} {fault.problem}{others}", fault.column.name)


def _refuse_two_readings(sheet: Sheet, columns: list[Column], one: Values, other: Values) -> None:
    for column in columns:
        differs = np.abs(one.by_role[column.role] - other.by_role[column.role]) > 0
        if differs.any():
            row = int(differs.argmax())
            field = sheet.fields[column.place][row]
            problem = f"{field!r} could have a decimal mark, or one that groups thousands."
            fix = "Write the numbers without grouping, or with a fourth decimal."
            raise sheet.rows.error(row, f"{problem} {fix}", column.name)


def _read_with(sheet: Sheet, columns: list[Column], mark: str) -> Values:
    values = Values({}, [], [])
    for column in columns:
        read = _read_column(sheet, column, mark)
        values.by_role.update(read.by_role)
        values.faults.extend(fault for fault in read.faults if fault.is_wrong.any())
        values.notes.extend(read.notes)
    return values


def _read_column(sheet: Sheet, column: Column, mark: str) -> Values:
    quantity = QUANTITIES[column.role]
    if column.unit == UNKNOWN_UNIT:
        fix = f"Name one of: {', '.join(quantity.units)}. To have the column ignored, call it something else."
        raise InputError(f"{sheet.rows.path}: cannot tell the unit of the column {column.name!r}. {fix}")
    fields = sheet.fields[column.place]
    numbers, own_units, is_text = _numbers_and_units(fields, column, mark)
    fix = f"Write it as 1234{mark}5, in {column.unit or quantity.units[0]}, or leave it empty."
    if column.role in ("x", "y", "lon", "lat", "load"):
        fix = f"Write it as a plain number, such as 0{mark}25."
    faults = [Fault(column, fields, is_text, f"is no number. {fix}")]
    notes = []

    is_bare = ~np.isnan(numbers) & (own_units == "")
    unit = column.unit or quantity.units[0]
    if column.unit is None and is_bare.any():
        try:
            unit, is_a_guess = _unnamed_unit(column.role, numbers[is_bare])
        except ValueError as error:
            faults.append(Fault(column, fields, is_bare, str(error)))
            numbers[is_bare] = np.nan
        else:
            if is_a_guess:
                notes.append(
                    f"The column {column.name} of {sheet.rows.path.name} names no unit. It was read as {unit}."
                )

    units = np.where(own_units == "", unit, own_units)
    for each in set(units.tolist()):
        numbers[units == each] = _convert(numbers[units == each], each, quantity.units[0])
    is_outside = (numbers < quantity.least) | (numbers > quantity.most)
    faults.append(Fault(column, fields, is_outside, _out_of_range(column)))
    return Values({column.role: np.where(is_outside, np.nan, numbers)}, faults, notes)


def _numbers_and_units(fields: Texts, column: Column, mark: str) -> tuple[Floats, Texts, Flags]:
    """For each field: its number or NaN, the unit that stands behind it or "", and whether it is other text."""
    codes, distinct = pd.factorize(fields)
    bare = []
    units = []
    for text in distinct:
        found = _WITH_UNIT.fullmatch(text)
        unit = unit_of(found[2]) if found else None
        # All positions must be in one unit, which is that of their column.
        allowed = (column.unit,) if column.role in ("x", "y") else QUANTITIES[column.role].units
        if found and unit and unit in allowed:
            bare.append(found[1])
            units.append(unit)
        else:
            is_omni = column.role == "azimuth_deg" and text.lower() in _NO_DIRECTION
            bare.append("" if is_omni else text)
            units.append("")
    numbers, is_text = parse_numbers(pd.Series(bare, dtype=str), mark)
    numbers = np.where(is_text, np.nan, numbers)
    return numbers[codes], np.array(units, dtype=object)[codes], is_text[codes]


def _unnamed_unit(role: str, numbers: Floats) -> tuple[str, bool]:
    """The unit of a column whose name has none, and whether the user should be told. ValueError if it is unclear."""
    quantity = QUANTITIES[role]
    if role == "power_dbm":
        raise ValueError("could be in dBm or in watts. Call the column power_dbm or power_w.")
    if role != "carrier_ghz":
        return quantity.units[0], role in ("height_m", "bandwidth_mhz")
    if (numbers == numbers.round()).all() and numbers.max() <= quantity.most:
        raise ValueError("could be in GHz, or the number of a band. If it is in GHz, call the column carrier_ghz.")
    # Carriers span a factor of a thousand, so only one unit puts the usual one in their range.
    for unit in quantity.units:
        if _convert(np.median(numbers, keepdims=True), unit, "GHz")[0] <= quantity.most:
            return unit, True
    return "Hz", True


def _convert(numbers: Floats, unit: str, own_unit: str) -> Floats:
    if unit == "dBW":
        numbers = numbers + _DBM_AT_0_DBW
    elif own_unit == "dBm" and unit != "dBm":
        with np.errstate(divide="ignore"):
            numbers = 10 * np.log10(np.maximum(numbers, 0) * _SIZES[unit])
    elif unit != own_unit:
        numbers = numbers * _SIZES[unit] / _SIZES[own_unit]
    return numbers.round(_DECIMALS)


def _out_of_range(column: Column) -> str:
    quantity = QUANTITIES[column.role]
    problem = f"is not from {quantity.least:g} to {quantity.most:g}"
    if column.role in ("lon", "lat"):
        return f"{problem} degrees. For metres, call the columns x and y."
    if column.role == "load":
        return f"{problem}, or to 100%. For percentages, call the column load_pct."
    return f"{problem} {quantity.units[0]}. Correct it or leave it empty, or put the right unit in the column's name."
