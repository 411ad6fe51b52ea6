"""Reading a table of measurements, with the reader that traces use."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.errors import InputError
from cosim.spreadsheets import unescape
from cosim.textfiles import first_block, read_blocks, read_text
from cosim.traffic.sites import crs as coordinate_systems
from cosim.traffic.sites.positions import Positions
from cosim.traffic.tables.body import Body
from cosim.traffic.tables.columns import UNKNOWN_UNIT, Column, Role, TableSpec
from cosim.traffic.tables.coordinates import X, Y
from cosim.traffic.tables.layout import find_layout
from cosim.traffic.tables.numbers import parse_numbers
from cosim.traffic.tables.reader import read_table
from cosim.traffic.tables.table import Table
from scheduler.arrays import Floats

MAX_ROWS = 2_000_000
"""In all the files of one fit."""
_MAX_BYTES = 1 << 30
# Before a file is parsed, its lines are counted. So many of them may be a title, a header or blank.
_SPARE_LINES = 1000
_ZIP_START = b"PK\x03\x04"
_METRES_PER_UNIT = {None: 1.0, "m": 1.0, "km": 1000.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048}

# Phones write -140 or less for no signal, and 0, -1, 99, 255 or 2147483647 for no reading.
_RSRP_RANGE_DBM = (-140.0, -10.0)
_SINR_RANGE_DB = (-40.0, 90.0)
# Some phones count the SINR in tenths of a dB. Many values in this range, which holds no usual mark, give that away.
_TENTHS_RANGE = (100.0, 250.0)
_MOST_IN_TENTHS_RANGE = 0.1

_SPEC = TableSpec(
    roles={
        # Degrees come first, since they mean the same on every map. Metres beside them are read as well.
        "x": replace(X, names=f"longitude lon lng long gpslongitude gpslon {X.names}"),
        "y": replace(Y, names=f"latitude lat gpslatitude gpslat {Y.names}"),
        "other_x": replace(X, need="extra"),
        "other_y": replace(Y, need="extra"),
        "station": Role(
            "station stationid cellid servingcellid servingcell eci nci cellidentity cell cid ci cellname sectorid "
            "sector siteid site pci id",
            holds="text",
            need="required",
            if_missing="A station is named by its id in the table of sites.",
        ),
        "rsrp_dbm": Role(
            "rsrp ssrsrp ltersrp nrrsrp servingrsrp servingcellrsrp", need="required", units={"dbm": "dbm"}
        ),
        "sinr_db": Role(
            "sinr sssinr rssinr ltesinr nrsinr servingsinr servingcellsinr rssnr cinr snr", units={"db": "db"}
        ),
    },
    least_numbers=3,
)


@dataclass(frozen=True, eq=False)
class Measurements:
    """All rows of one file. Arrays are [row]."""

    table: Table
    positions: Positions
    """NaN for a row that has none."""
    rsrp_dbm: Floats
    """NaN where the file has nothing, or a mark for no signal."""
    sinr_db: Floats
    """Likewise."""

    @property
    def path(self) -> Path:
        """The file."""
        return self.table.path


def read_measurements(paths: Sequence[Path], crs: str | None = None) -> list[Measurements]:
    """Read text tables that have a position, a station, an RSRP and perhaps an SINR in each row.

    Parameters
    ----------
    paths : list of Path
        They may be gzipped.
    crs : str, optional
        The coordinate system of their x and y.

    Raises
    ------
    InputError
        If a file cannot be read, or if they have more than `MAX_ROWS` rows together.
    """
    _refuse_unparsed(paths)
    files = []
    for path in paths:
        table = read_table(path, _SPEC, _MAX_BYTES)
        rsrp_dbm = _within(table.numbers("rsrp_dbm"), _RSRP_RANGE_DBM)
        files.append(Measurements(table, _positions(table, crs), rsrp_dbm, _sinr_db(table)))
        if sum(len(file.rsrp_dbm) for file in files) > MAX_ROWS:
            raise _too_many(path)
    return files


def _refuse_unparsed(paths: Sequence[Path]) -> None:
    """Refuse what shows without parsing: a workbook, or far too many lines."""
    n_lines = 0
    for path in paths:
        if first_block(path).startswith(_ZIP_START):
            raise InputError(f"{path}: this is a ZIP archive or a workbook, which cosim does not read. Save it as CSV.")
        for block in read_blocks(path, _MAX_BYTES):
            n_lines += block.count(b"\n")
            if n_lines > MAX_ROWS + _SPARE_LINES * len(paths):
                raise _too_many(path)


def _too_many(path: Path) -> InputError:
    fix = "Keep those near your traffic, or average them over squares of 10 m."
    return InputError(f"{path}: the measurements are over the limit of {MAX_ROWS:,} rows. {fix}")


def _within(values: Floats, limits: tuple[float, float]) -> Floats:
    low, high = limits
    return np.where((values > low) & (values < high), values, np.nan)


def _sinr_db(table: Table) -> Floats:
    given = table.numbers("sinr_db")
    if np.isfinite(_within(given, _TENTHS_RANGE)).mean() > _MOST_IN_TENTHS_RANGE:
        name = table.columns["sinr_db"].name
        raise table.error(f"many values of {name} are above 100. Are they tenths of a dB, or ratios? Give them in dB.")
    return _within(given, _SINR_RANGE_DB)


def _positions(table: Table, crs: str | None) -> Positions:
    xy = np.full((len(table.rows), 2), np.nan)
    lonlat = xy.copy()
    xy_is_metres = False
    pairs = [("x", "y")]
    if table.named_unit("x") == "deg" and table.columns.keys() >= {"other_x", "other_y"}:
        pairs.insert(0, ("other_x", "other_y"))
    for roles in pairs:
        values = np.column_stack([table.numbers(role) for role in roles])
        unit = _unit_of(table, roles)
        if unit == "deg":
            lonlat = values
        elif crs:
            unit_m = _METRES_PER_UNIT[unit]
            lonlat = coordinate_systems.to_lonlat(table.path, values * unit_m, crs, unit_m if unit else None)
        else:
            xy = values * _METRES_PER_UNIT[unit]
            xy_is_metres = unit is not None
    is_on_globe = (np.abs(lonlat) <= (180, 90)).all(axis=1)
    lonlat[~is_on_globe] = np.nan
    return Positions(xy=xy, lonlat=lonlat, on_lanes={}, xy_is_metres=xy_is_metres, location=None)


def _unit_of(table: Table, roles: tuple[str, str]) -> str | None:
    """The unit that two columns of coordinates share, or None if they name none."""
    units = {table.named_unit(role) for role in roles} - {None}
    if len(units) > 1 or UNKNOWN_UNIT in units:
        names = " and ".join(table.columns[role].name for role in roles)
        raise table.error(f"cannot tell the unit of {names}. Call them lon and lat, or x_m and y_m.")
    return next(iter(units), None)


def rows_as_given(measurements: Measurements) -> pd.DataFrame:
    """All columns of the file's rows, under their own names. Those that hold numbers alone are numbers."""
    table = measurements.table
    text = read_text(table.path, _MAX_BYTES)
    layout = find_layout(text, _SPEC)
    assert layout, "the file has been read before"
    decimal = Body(table.path, text, layout, table.columns, _SPEC).decimal
    whole = {f"column {place}": Column(place, name) for place, name in enumerate(layout.names) if name}
    as_text = dict.fromkeys(whole, Role("", holds="text", need="extra"))
    spec = replace(_SPEC, roles={**_SPEC.roles, **as_text}, decimal=decimal)
    fields = pd.concat(Body(table.path, text, layout, table.columns | whole, spec).chunks()).loc[table.rows.index]
    given = [typed(fields[column.place].fillna(""), decimal).rename(column.name) for column in whole.values()]
    return pd.concat(given, axis=1).reset_index(drop=True)


def typed(fields: "pd.Series[Any]", decimal: str = ".") -> "pd.Series[Any]":
    """A column of text as numbers, if that loses nothing. An id such as 007, or one of 16 digits, stays text."""
    codes, distinct = pd.factorize(fields)
    text = pd.Series([unescape(field.strip()) for field in distinct], dtype=object)
    numbers, is_broken = parse_numbers(text.astype(str), decimal)
    values: Any = numbers
    if is_broken.any() or np.isnan(numbers).all() or text.str.fullmatch(r"0\d+|\d{16,}").any():
        values = text.to_numpy()
    elif text.str.fullmatch(r"-?\d+").all():
        values = numbers.astype(np.int64)
    return pd.Series(values[codes], index=fields.index)
