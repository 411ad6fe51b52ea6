"""All that stands still on the replay's map. page/script/ground.js and stations.js draw it.

Positions are whole decimetres from the first station, turned so that a straight road lies level.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from cosim.report.cells import direction_of
from cosim.report.coverage import Coverage, station_colors
from cosim.report.degrees import Degrees
from cosim.report.ground import Ground, shapes_within, widened
from cosim.report.packing import packed
from cosim.report.trouble import in_squares
from cosim.report.verdict_words import Said
from scheduler.arrays import Floats

_DM_PER_M = 10
# The size of the packed map in the page. If it is larger, these tables are left out, one after the other.
_MOST_BYTES = 2_000_000
_DISPENSABLE = ("buildings", "lanes", "measured", "coverage")
# The map reaches past the traffic by this share of the traffic's extent.
_MARGIN = 0.5
# Lost time is drawn as discs, of which at most this many fit across the traffic.
_DISCS_ACROSS = 60
_NO_SINR = -9999


def placed_dm(ground: Ground, points_m: Floats) -> Floats:
    """Points [point, xy] in the replay's own coordinates."""
    offsets_dm = _DM_PER_M * (points_m - ground.cells.stations_m[0])
    return np.asarray(np.rint(offsets_dm @ ground.turn))


def map_data(ground: Ground, coverage: Coverage, degrees: Degrees | None) -> dict[str, Any]:
    """The map's part of the replay's JSON."""
    turned_rad = np.arctan2(ground.turn[1, 0], ground.turn[0, 0])
    known_sinr_db = coverage.sinr_db[np.isfinite(coverage.sinr_db)]
    return {
        "ground": _packed_ground(ground, coverage),
        "radius_dm": _DM_PER_M * ground.typical_radius_m,
        "is_road": ground.is_road,
        "turned_rad": float(turned_rad),
        "origin_m": ground.cells.stations_m[0].tolist(),
        "degrees": degrees and {name: values.tolist() for name, values in degrees._asdict().items()},
        "stations": placed_dm(ground, ground.cells.stations_m).tolist(),
        "framed_stations": placed_dm(ground, ground.framed_m).tolist(),
        "station_ids": ground.cells.ids,
        "station_colors": station_colors(coverage, len(ground.cells.ids)),
        "antennas": _antennas(ground),
        "has_sinr": bool(len(known_sinr_db)),
        "no_sinr": _NO_SINR,
    }


def _packed_ground(ground: Ground, coverage: Coverage) -> dict[str, Any]:
    view_m = widened(ground.corners_m, _MARGIN * ground.extent_m)
    is_in_view = ((ground.measured_m >= view_m[0]) & (ground.measured_m <= view_m[1])).all(axis=1)
    tables = {
        "rims": _shapes_table(ground, ground.cells.rims_m()),
        "lanes": _shapes_table(ground, shapes_within(view_m, ground.lanes_m)),
        "buildings": _shapes_table(ground, shapes_within(view_m, ground.buildings_m)),
        "tunnels": _shapes_table(ground, shapes_within(view_m, ground.tunnels_m)),
        "measured": _points_table(ground, ground.measured_m[is_in_view]),
        "coverage": _coverage_table(ground, coverage),
    }
    packed_ground = packed(tables)
    for name in _DISPENSABLE:
        if len(packed_ground["bytes"]) > _MOST_BYTES:
            del tables[name]
            packed_ground = packed(tables)
    return packed_ground


def _points_table(ground: Ground, points_m: Floats) -> dict[str, Any]:
    x_dm, y_dm = placed_dm(ground, points_m).T
    return {"x": x_dm, "y": y_dm}


def _shapes_table(ground: Ground, shapes_m: Sequence[Floats]) -> dict[str, Any]:
    """The points of all shapes, one after the other, and how many each shape has."""
    points_m = np.concatenate([np.zeros((0, 2)), *shapes_m])
    return {"lengths": [len(shape_m) for shape_m in shapes_m]} | _points_table(ground, points_m)


def _coverage_table(ground: Ground, coverage: Coverage) -> dict[str, Any]:
    """Each piece of road is a shape of two points, with its station and its SINR in tenths of a dB."""
    shapes = _points_table(ground, coverage.pieces_m.reshape(-1, 2)) | {"lengths": np.full(len(coverage.station), 2)}
    return shapes | {"station": coverage.station, "sinr": np.nan_to_num(10 * coverage.sinr_db, nan=_NO_SINR)}


def _antennas(ground: Ground) -> list[dict[str, Any]]:
    """What the map labels. Stations that share a site and an azimuth, as on several carriers, are one antenna.

    Each has its site's place `at`, the direction `facing` [xy] of a sector or else None, and its `stations`.
    """
    cells = ground.cells
    sites_dm = placed_dm(ground, cells.sites_m).tolist()
    antennas: dict[str, dict[str, Any]] = {}
    for station, (site_dm, azimuth_deg) in enumerate(zip(sites_dm, cells.azimuths_deg, strict=True)):
        facing = None
        if not math.isnan(azimuth_deg):
            facing = (direction_of(azimuth_deg) @ ground.turn).round(2).tolist()
        antenna = antennas.setdefault(f"{site_dm} {facing}", {"at": site_dm, "facing": facing, "stations": []})
        antenna["stations"].append(station)
    return list(antennas.values())


def failures_data(ground: Ground, said: Said) -> dict[str, Any]:
    """Where one class loses time under one scheduler: `discs` with their place and seconds, and the named `places`."""
    verdict = said.verdict
    centres_m, lost_s = in_squares(verdict.losses, side_m=max(ground.extent_m / _DISCS_ACROSS, 1.0))
    places = []
    for letter, place in zip(said.places, verdict.places, strict=True):
        at_dm = placed_dm(ground, place.xy_m).tolist()
        places.append({"letter": letter, "at": at_dm, "radius_dm": _DM_PER_M * place.radius_m})
    discs = np.column_stack([placed_dm(ground, centres_m), lost_s.round(4)])
    return {"class": verdict.class_name, "discs": discs.tolist(), "places": places}
