"""Where a table says that its sites are, before any traffic is known."""

from typing import NamedTuple

import numpy as np

from cosim.errors import InputError
from cosim.scenario.schema import METRES_PER_UNIT
from cosim.traffic.maps.frame import Location
from cosim.traffic.sites import crs as systems
from cosim.traffic.sites.columns import Column
from cosim.traffic.sites.sheet import LanePoint, Sheet
from scheduler.arrays import Flags, Floats

ROLES = ("x", "y", "lon", "lat")


class Positions(NamedTuple):
    """Each row has at least one of the three kinds of position."""

    xy: Floats
    """[row, xy], in the traffic's own coordinates, or NaN."""
    lonlat: Floats
    """[row, (longitude, latitude)], or NaN."""
    on_lanes: dict[int, LanePoint]
    """By row."""
    xy_is_metres: bool
    """Whether the file says so. Otherwise `xy` may be degrees."""
    location: Location | None
    """How `xy` lies on the globe, if it is a file of SUMO's that says so."""


def is_given(points: Floats) -> Flags:
    """Which of some points [row, xy] have both coordinates."""
    return np.asarray(np.isfinite(points).all(axis=1))


def read_positions(sheet: Sheet, columns: dict[str, Column], values: dict[str, Floats], crs: str | None) -> Positions:
    """Gather a sheet's positions, and turn those of a named coordinate system into longitude and latitude.

    Parameters
    ----------
    sheet : Sheet
    columns : dict
        Its columns that are used, by role.
    values : dict
        Their values [row], by role.
    crs : str or None
        The user's coordinate system, which goes before the one that the file states.
    """
    path = sheet.rows.path
    nowhere = np.full((len(sheet.rows.labels), 2), np.nan)
    xy = nowhere if sheet.xy is None else sheet.xy
    lonlat = nowhere if sheet.lonlat is None else sheet.lonlat
    unit = None
    if "x" in columns:
        xy = np.column_stack([values["x"], values["y"]])
        unit = _common_unit(sheet, columns["x"], columns["y"])
    if "lon" in columns:
        lonlat = np.column_stack([values["lon"], values["lat"]])
    _refuse_missing(sheet, columns, values, has_position=is_given(xy) | is_given(lonlat))

    if not crs and sheet.crs and systems.is_on_globe(sheet.crs):
        crs = sheet.crs
    if crs:
        has_xy = is_given(xy)
        if systems.is_in_degrees(path, crs) and not has_xy.any():
            lonlat = systems.to_lonlat(path, lonlat, crs)
        elif has_xy.any():
            lonlat = lonlat.copy()
            lonlat[has_xy] = systems.to_lonlat(path, xy[has_xy], crs, METRES_PER_UNIT[unit] if unit else None)
            xy = nowhere
        else:
            raise InputError(f"{path}: it has no x and y for cell.sites_crs = {crs!r} to apply to. Remove that key.")
    elif sheet.xy is not None and sheet.lonlat is None and _is_on_globe(xy).all():
        # Points that name no system are longitudes and latitudes, for any traffic that has those.
        lonlat = xy

    is_lost = ~is_given(xy) & ~_is_on_globe(lonlat)
    is_lost[list(sheet.on_lanes)] = False
    if is_lost.any():
        fix = 'If it is in metres, name its coordinate system in cell.sites_crs, such as "EPSG:27700".'
        raise sheet.rows.error(int(is_lost.argmax()), f"its position gives no longitude and latitude. {fix}")
    return Positions(xy, lonlat, sheet.on_lanes, xy_is_metres=unit is not None, location=sheet.location)


def _is_on_globe(lonlat: Floats) -> Flags:
    return np.asarray((np.abs(lonlat) <= (180, 90)).all(axis=1))


def _common_unit(sheet: Sheet, x: Column, y: Column) -> str | None:
    if x.unit != y.unit:
        problem = f"cannot tell one unit from the columns {x.name!r} and {y.name!r}"
        raise InputError(f"{sheet.rows.path}: {problem}. Use x_m and y_m.")
    return x.unit


def _refuse_missing(sheet: Sheet, columns: dict[str, Column], values: dict[str, Floats], has_position: Flags) -> None:
    is_missing = ~has_position
    is_missing[list(sheet.on_lanes)] = False
    if not is_missing.any():
        return
    row = int(is_missing.argmax())
    empty = [columns[role].name for role in ROLES if role in columns and np.isnan(values[role][row])]
    raise sheet.rows.error(row, "there is no position. Give one, or remove that row.", empty[0] if empty else None)
