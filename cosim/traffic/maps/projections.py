"""The map projection of a SUMO file, held against the boundaries that the file states.

A file's `projParameter` does not fix its projection. netconvert applies a datum's shift only if it finds PROJ's
database, which moves a map by up to some hundred metres. It also keeps the order of an EPSG system's axes, which may
be north before east. So each reading is tried, and the one is taken that puts the map within its `origBoundary`.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cosim.traffic.geo import could_be_degrees
from scheduler.arrays import Floats

SIMPLE = "-"
"""The `projParameter` of SUMO's simple projection."""
NONE = "!"
"""The `projParameter` of a map that has no projection."""

# The metres in a degree of longitude at the equator, and of latitude, in SUMO's simple projection.
_SIMPLE_EAST_M = 111_320.0
_SIMPLE_NORTH_M = 111_136.0
# Two readings that fit alike within this distance are both right. Versions of a datum's shift differ by a metre or so.
_SAME_FIT_M = 3.0
# A map fits if it leaves its stated boundary by no more than this, since joining junctions moves them a little.
_FITS_M = 30.0
# Two boundaries are of the same size if they differ by less than this share, as a grid's slant to north makes them.
_SAME_SIZE_SHARE = 0.15
# Each side of a boundary is projected at so many points, since it becomes a curve.
_POINTS_PER_SIDE = 9


class MapProjection(NamedTuple):
    """Between longitude and latitude and a projection's plane, before any offset. Both take and give [point, xy]."""

    to_plane: Callable[[Floats], Floats]
    to_lonlat: Callable[[Floats], Floats]


def fitting_projection(
    parameter: str, lonlat_box: Floats | None, plane_box_m: Floats | None, landmarks_m: Callable[[], Floats]
) -> MapProjection:
    """Choose the reading of a `projParameter` that fits a map.

    Parameters
    ----------
    parameter : str
        A PROJ string, an `EPSG:` code or `SIMPLE`.
    lonlat_box : array [(low, high), (longitude, latitude)], or None
        The map's `origBoundary`. If it is missing or not in degrees, there is nothing to check.
    plane_box_m : array [(low, high), xy], or None
        Its `convBoundary`, less its offset.
    landmarks_m : function
        Gives points [point, xy] of the map, less its offset. It is called only if the boxes leave a choice.

    Raises
    ------
    ValueError
        If the projection is unknown, or no reading fits.
    """
    readings = _readings(parameter)
    if lonlat_box is None or plane_box_m is None or not _is_area_on_globe(lonlat_box):
        return readings[0]

    misfits_m = [_misfit_m(reading, lonlat_box, plane_box_m) for reading in readings]
    fitting = [reading for reading, misfit_m in zip(readings, misfits_m, strict=True) if misfit_m <= _FITS_M]
    if not fitting:
        raise ValueError(
            f"its map projection {parameter!r} does not fit its own boundaries: it puts convBoundary "
            f"{min(misfits_m):,.0f} m from origBoundary. Was the map moved, rotated or scaled?"
        )
    middle = lonlat_box.mean(axis=0, keepdims=True)
    middles_m = np.concatenate([reading.to_plane(middle) for reading in fitting])
    if np.ptp(middles_m, axis=0).max() <= _SAME_FIT_M:
        return fitting[0]

    points_m = landmarks_m()
    outside_m = np.array([_furthest_outside_m(reading, lonlat_box, points_m) for reading in fitting])
    is_best = outside_m <= outside_m.min() + _SAME_FIT_M
    return fitting[int(is_best.argmax())]


def _is_area_on_globe(box: Floats) -> bool:
    """A map that was converted twice states metres here, and one that was drawn by hand a huge or an empty box."""
    extent = box[1] - box[0]
    return could_be_degrees(box) and bool((extent >= 0).all() and extent.any())


def _readings(parameter: str) -> list[MapProjection]:
    """All that SUMO may have meant by a `projParameter`. The first is what its usual installation does."""
    if parameter == SIMPLE:
        return [MapProjection(to_plane=_simple_to_plane, to_lonlat=_simple_to_lonlat)]

    from pyproj import CRS, Transformer
    from pyproj.exceptions import ProjError

    try:
        with warnings.catch_warnings(action="ignore", category=FutureWarning):  # PROJ frowns on "+init=epsg:".
            system = CRS(parameter)
        if not system.is_projected:
            raise ValueError(f"its map projection {parameter!r} does not give metres.")
        transformers = [
            Transformer.from_crs("OGC:CRS84", system),  # With the datum's shift, and the system's order of axes.
            Transformer.from_crs("OGC:CRS84", system, always_xy=True),  # With the shift, and east first.
            Transformer.from_crs(system.geodetic_crs, system, always_xy=True),  # With no shift.
        ]
    except ProjError as error:
        raise ValueError(f"the map projection {parameter!r} is unknown.") from error
    return [_by_transformer(transformer) for transformer in transformers]


def _by_transformer(transformer: Any) -> MapProjection:
    return MapProjection(
        to_plane=partial(_transformed, transformer, "FORWARD"),
        to_lonlat=partial(_transformed, transformer, "INVERSE"),
    )


def _transformed(transformer: Any, direction: str, points: Floats) -> Floats:
    return np.column_stack(transformer.transform(points[:, 0].tolist(), points[:, 1].tolist(), direction=direction))


def _simple_to_plane(lonlat: Floats) -> Floats:
    longitude, latitude = lonlat.T
    east_m = longitude * _SIMPLE_EAST_M * np.cos(np.radians(latitude))
    return np.column_stack([east_m, latitude * _SIMPLE_NORTH_M])


def _simple_to_lonlat(xy_m: Floats) -> Floats:
    latitude = xy_m[:, 1] / _SIMPLE_NORTH_M
    longitude = xy_m[:, 0] / (_SIMPLE_EAST_M * np.cos(np.radians(latitude)))
    return np.column_stack([longitude, latitude])


def _misfit_m(projection: MapProjection, lonlat_box: Floats, plane_box_m: Floats) -> float:
    """How far the map is at least from where its `origBoundary` says that it is.

    A map that was cut is smaller than that boundary, and one that was extended in netedit is larger. So the two boxes
    fit if, along each axis, one lies within the other, or if they overlap and differ much in size.
    """
    shares = np.linspace(0, 1, _POINTS_PER_SIDE)
    grid = np.stack(np.meshgrid(shares, shares), axis=-1).reshape(-1, 2)
    stated_m = projection.to_plane(lonlat_box[0] + grid * (lonlat_box[1] - lonlat_box[0]))
    if not np.isfinite(stated_m).all():
        return np.inf
    low_m = stated_m.min(axis=0)
    high_m = stated_m.max(axis=0)

    gap_m = np.maximum(low_m - plane_box_m[1], plane_box_m[0] - high_m)
    low_moved_m = plane_box_m[0] - low_m
    high_moved_m = plane_box_m[1] - high_m
    both_moved_m = np.maximum(np.minimum(low_moved_m, high_moved_m), np.minimum(-low_moved_m, -high_moved_m))
    is_same_size = np.abs(high_moved_m - low_moved_m) <= _SAME_SIZE_SHARE * (high_m - low_m).max()
    return float(np.where(is_same_size, both_moved_m, gap_m).max())


def _furthest_outside_m(projection: MapProjection, lonlat_box: Floats, points_m: Floats) -> float:
    """How far the point [point, xy] that is furthest outside the box is from it."""
    nearest_inside = projection.to_lonlat(points_m).clip(lonlat_box[0], lonlat_box[1])
    return float(np.abs(projection.to_plane(nearest_inside) - points_m).max())
