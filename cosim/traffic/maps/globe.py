"""Where the traffic lies on the globe, and whose map it drives on."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cosim.errors import InputError
from cosim.textfiles import first_block
from cosim.traffic.maps.frame import location_of
from cosim.traffic.source import Traffic
from scheduler.arrays import Floats

OSM_CREDIT = "Map data © OpenStreetMap contributors, under the Open Database License (openstreetmap.org/copyright)."

DEGREE_DECIMALS = 7
"""Degrees are stored to so many decimals, which is about a centimetre."""

# netconvert lists the kinds of road at a network's start, and those of OpenStreetMap have this form.
_OSM_ROAD_TYPE = b'<type id="highway.'


@dataclass(frozen=True)
class Globe:
    """The way from the traffic's metres to WGS 84. It needs no file, so it can be sent to another process."""

    _unproject: Callable[[Floats], Floats]
    _offset_m: Floats

    def to_lonlat(self, xy_m: Floats) -> Floats:
        """Longitudes and latitudes [point, 2], as they are stored, of points [point, xy]. NaN stays NaN."""
        lonlat = np.full((len(xy_m), 2), np.nan)
        is_known = np.isfinite(xy_m).all(axis=1)
        if is_known.any():
            lonlat[is_known] = self._unproject(xy_m[is_known] - self._offset_m)
        return np.where(np.isfinite(lonlat), lonlat.round(DEGREE_DECIMALS) + 0.0, np.nan)


def globe_of(traffic: Traffic) -> Globe | None:
    """How the traffic lies on the globe: by its own degrees, or by its network's projection. None if it has neither."""
    if traffic.frame:
        return Globe(traffic.frame.all_to_lonlat, np.zeros(2))
    try:
        location = location_of(traffic.net_file) if traffic.net_file else None
        return Globe(location.projection.to_lonlat, location.offset_m) if location else None
    except InputError:  # A projection that does not fit its map is of no harm to a run in metres.
        return None


def credit_notes(traffic: Traffic) -> list[str]:
    """The credit that OpenStreetMap's licence asks for, if the traffic's network was made from it."""
    is_from_osm = traffic.net_file and traffic.net_file.is_file() and _OSM_ROAD_TYPE in first_block(traffic.net_file)
    return [OSM_CREDIT] if is_from_osm else []
