"""A table's positions and azimuths on the traffic's map."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cosim.errors import InputError
from cosim.traffic.geo import could_be_degrees
from cosim.traffic.maps.frame import stated_location, to_network, to_traffic
from cosim.traffic.sites.lanes import lane_points_m
from cosim.traffic.sites.positions import is_given
from cosim.traffic.sites.reading import SiteTable
from cosim.traffic.source import Traffic
from scheduler.arrays import Floats

# An azimuth is carried to the map by a step of this length in its direction.
_STEP_M = 10.0
# Numbers that could be degrees, and have many decimals, are no metres if the sites would be closer than this.
_LEAST_SPACING_M = 2.0


class OnMap(NamedTuple):
    """All rows of a table."""

    xy_m: Floats
    """[row, xy]. It is not finite for a row that is too far round the globe for the map's projection."""
    azimuth_deg: Floats
    """[row], clockwise from the map's y axis, or NaN."""


def on_map(table: SiteTable, traffic: Traffic) -> OnMap:
    """Turn a table's positions into the traffic's metres, and its azimuths with them.

    The azimuth of a row in degrees is from true north, which differs from the map's by the meridian convergence.
    A row that has both kinds of position goes by its degrees, if the traffic's place on the globe is known.
    """
    network = stated_location(traffic.net_file) if traffic.net_file else None
    own = table.positions.location
    is_on_globe = bool(traffic.frame) or bool(network and network.is_projected)

    def from_degrees(lonlat: Floats) -> Floats:
        return to_traffic(table.path, lonlat, in_degrees=True, location=network, frame=traffic.frame)

    def from_network(xy_m: Floats) -> Floats:
        return to_traffic(table.path, xy_m, in_degrees=False, location=network or own, frame=traffic.frame)

    def from_metres(xy_m: Floats) -> Floats:
        return from_network(to_network(xy_m, own, network) if own and network else xy_m)

    xy = table.positions.xy
    lonlat = table.positions.lonlat
    in_degrees = is_given(lonlat) & (is_on_globe | ~is_given(xy))
    in_metres = is_given(xy) & ~in_degrees
    if in_metres.any() and not table.positions.xy_is_metres and not own and could_be_degrees(xy[in_metres]):
        if traffic.frame:  # Then the traffic's own coordinates are degrees.
            lonlat = np.where(in_metres[:, None], xy, lonlat)
            in_degrees |= in_metres
            in_metres[:] = False
        else:
            _refuse_degrees(table, xy[in_metres])

    azimuth_deg = table.radio["azimuth_deg"]
    placed = OnMap(np.full_like(xy, np.nan), np.full_like(azimuth_deg, np.nan))

    def place(rows: list[int], points: Floats, step: _Step, convert: Callable[[Floats], Floats]) -> None:
        if rows:
            placed.xy_m[rows], placed.azimuth_deg[rows] = _carry(points, azimuth_deg[rows], step, convert)

    place(np.flatnonzero(in_degrees).tolist(), lonlat[in_degrees], _step_on_globe, from_degrees)
    place(np.flatnonzero(in_metres).tolist(), xy[in_metres], _step_on_plane, from_metres)
    if on_lanes := table.positions.on_lanes:
        place(list(on_lanes), lane_points_m(on_lanes, table.rows, traffic.net_file), _step_on_plane, from_network)
    return placed


_Step = Callable[[Floats, Floats], Floats]
"""From points [point, xy] and azimuths [point] to the points that lie `_STEP_M` ahead."""


def _refuse_degrees(table: SiteTable, xy: Floats) -> None:
    spacing_m = np.ptp(xy, axis=0).max() / np.sqrt(len(xy))
    if spacing_m < _LEAST_SPACING_M and (xy.round(2) != xy).any():
        fix = "Call the columns lon and lat, which needs traffic with a map projection, or else x_m and y_m."
        raise InputError(f"{table.path}: these look like degrees, not metres. {fix}")


def _carry(points: Floats, azimuth_deg: Floats, step: _Step, convert: Callable[[Floats], Floats]) -> OnMap:
    """Convert points [point, xy], and the direction that each has [point]."""
    turned_deg = azimuth_deg.copy()
    is_sector = ~np.isnan(azimuth_deg)
    with np.errstate(invalid="ignore"):  # A projection gives infinity on the far side of the globe.
        xy_m = convert(points)
        if is_sector.any():
            ahead_m = convert(step(points[is_sector], azimuth_deg[is_sector])) - xy_m[is_sector]
            turned_deg[is_sector] = np.degrees(np.arctan2(ahead_m[:, 0], ahead_m[:, 1]))
    return OnMap(xy_m, turned_deg)


def _step_on_globe(lonlat: Floats, azimuth_deg: Floats) -> Floats:
    from pyproj import Geod

    lon, lat = lonlat.T.tolist()
    ahead_lon, ahead_lat, _ = Geod(ellps="WGS84").fwd(lon, lat, azimuth_deg.tolist(), [_STEP_M] * len(lon))
    return np.column_stack([ahead_lon, ahead_lat])


def _step_on_plane(xy_m: Floats, azimuth_deg: Floats) -> Floats:
    azimuth_rad = np.radians(azimuth_deg)
    ahead_m: Floats = xy_m + _STEP_M * np.column_stack([np.sin(azimuth_rad), np.cos(azimuth_rad)])
    return ahead_m
