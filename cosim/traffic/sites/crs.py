"""From a named coordinate system to longitude and latitude."""

from pathlib import Path

import numpy as np

from cosim.errors import InputError
from scheduler.arrays import Floats

# Units that differ by less than this share are the same one. The foot of US surveys is 2e-6 longer than the usual one.
_SAME_UNIT_SHARE = 1e-5


def is_on_globe(crs: str) -> bool:
    """Whether a file's coordinate system is tied to the Earth. A GeoPackage may state one that is "undefined"."""
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        system = CRS.from_user_input(crs)
    except CRSError:
        return True  # `to_lonlat` names the fault.
    return (system.is_geographic or system.is_projected) and not system.name.startswith("Undefined")


def is_in_degrees(path: Path, crs: str) -> bool:
    """Whether a coordinate system has longitudes and latitudes. An InputError says that it is none for a map."""
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    fix = 'Set cell.sites_crs to a code such as "EPSG:27700".'
    try:
        system = CRS.from_user_input(crs)
    except CRSError as error:
        raise InputError(f"{path}: {crs[:80]!r} is no known coordinate system. {fix}") from error
    if not (system.is_geographic or system.is_projected):
        raise InputError(f"{path}: {system.name} is no coordinate system for a map. {fix}")
    return system.is_geographic


def to_lonlat(path: Path, xy: Floats, crs: str, stated_unit_m: float | None = None) -> Floats:
    """Turn points into WGS 84.

    Parameters
    ----------
    path : Path
        Their file, for messages.
    xy : array [point, xy]
        East comes first, whatever the system's own order of axes.
    crs : str
        Anything that PROJ knows, such as "EPSG:27700".
    stated_unit_m : float, optional
        The length of the unit that the file names, from which `xy` has been turned into metres. If it names none,
        `xy` is in the system's own unit.

    Returns
    -------
    array [point, (longitude, latitude)]
        It is not finite for a point that is not on the globe.
    """
    from pyproj import CRS, Transformer
    from pyproj.exceptions import ProjError

    if not is_in_degrees(path, crs) and stated_unit_m:
        unit_m = CRS.from_user_input(crs).axis_info[0].unit_conversion_factor
        is_same_unit = abs(stated_unit_m / unit_m - 1) < _SAME_UNIT_SHARE
        xy = xy / (stated_unit_m if is_same_unit else unit_m)
    try:
        transformer = Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    except ProjError as error:
        raise InputError(f"{path}: {crs[:80]!r} cannot be turned into longitude and latitude: {error}") from error
    return np.column_stack(transformer.transform(xy[:, 0].tolist(), xy[:, 1].tolist()))
