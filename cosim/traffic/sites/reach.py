"""Which points are near the traffic."""

import numpy as np
import shapely

from cosim.traffic.source import Traffic
from scheduler.arrays import Flags, Floats


class Road:
    """Where vehicles can be: the traffic's lanes or, if it has none, the places at which they were seen.

    Parameters
    ----------
    traffic : Traffic
    places_m : array [sample, xy], optional
        Where vehicles were. Without it, a trace that has no lanes is read for them.
    """

    def __init__(self, traffic: Traffic, places_m: Floats | None = None) -> None:
        self._frame = traffic.frame
        # netconvert writes lanes of no length inside some junctions.
        lanes = [shapely.LineString(lane_m) for lane_m in traffic.road_m if np.ptp(lane_m, axis=0).any()]
        if lanes:
            self._tree = shapely.STRtree(lanes)
            return
        if places_m is None:
            places_m = traffic.trace_positions.xy_m if traffic.trace_positions else np.zeros((0, 2))
        self._tree = shapely.STRtree(np.asarray(shapely.points(np.unique(places_m.round(), axis=0))))

    def is_within(self, points_m: Floats, distance_m: float) -> Flags:
        """Which points [point, xy] are at most this far from the road. They need not be finite."""
        is_near = np.zeros(len(points_m), dtype=bool)
        if not len(self._tree):
            return is_near
        low_m, high_m = self._corners_m()
        in_box = np.flatnonzero(((points_m >= low_m - distance_m) & (points_m <= high_m + distance_m)).all(axis=1))
        points = np.asarray(shapely.points(points_m[in_box]))
        near, _ = self._tree.query_nearest(points, max_distance=distance_m, all_matches=False)
        is_near[in_box[near]] = True
        return is_near

    def sample(self, spacing_m: float, most: int) -> tuple[Floats, float]:
        """Places all over the road: one in each square of a grid that it passes through.

        Parameters
        ----------
        spacing_m : float
            The side of a square. It is widened until there are at `most` so many places.
        most : int

        Returns
        -------
        places_m : array [place, xy]
        spacing_m : float
            The side that was used.
        """
        places_m = shapely.get_coordinates(shapely.segmentize(self._tree.geometries, spacing_m))
        while True:
            _, first_in_square = np.unique(places_m // spacing_m, axis=0, return_index=True)
            places_m = places_m[first_in_square]
            if len(places_m) <= most:
                return places_m, spacing_m
            spacing_m *= 2

    def extent(self) -> str:
        """Where the road is, in the user's own coordinates, for a message."""
        if not len(self._tree):
            return "no place, since the traffic has no vehicles"
        (west, south), (east, north) = self._corners_m()
        if self._frame:
            lon, lat = self._frame.to_lonlat((west + east) / 2, (south + north) / 2)
            return f"longitude and latitude {lon:.4f},{lat:.4f}"
        return f"x = {west:z.0f} to {east:z.0f} m and y = {south:z.0f} to {north:z.0f} m"

    def _corners_m(self) -> Floats:
        """[(low, high), xy]"""
        return np.reshape(shapely.total_bounds(self._tree.geometries), (2, 2))
