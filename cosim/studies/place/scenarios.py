"""The scenario that has one layout: for a full run, and as the file that is ready to run."""

import hashlib
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cosim.results import columns
from cosim.scenario.schema import Scenario
from cosim.studies.place.offer import Offer, StationLayout
from cosim.traffic.geo import Projection
from cosim.traffic.sites.placing import Sites
from cosim.traffic.sites.reading import RADIO_COLUMNS
from scheduler.arrays import Floats, Point

_DEGREE_DECIMALS = 8  # About a millimetre.
_AZIMUTH_DECIMALS = 2
# An azimuth is carried to the globe by a step of this length in its direction.
_STEP_M = 10.0


class Built(NamedTuple):
    """A scenario with the stations of one layout, in the traffic's metres."""

    scenario: Scenario
    table: Sites | None
    """The rows that `cell.sites` stands for. None if the stations are plain points."""


def with_layout(scenario: Scenario, offer: Offer, layout: StationLayout) -> Built:
    """The scenario, with the layout's stations in place of its own."""
    scenario = _remembering_measured_sites(scenario)
    rows = offer.rows_of(layout)
    places: dict[str, Any] = {
        "stations_m": None,
        "stations_lonlat": None,
        "sites": None,
        "sites_crs": None,
        # Left unset, a lone station would get six neighbours that no larger layout has.
        "interferers_m": scenario.cell.interferers_m or (),
    }
    if not offer.needs_table:
        places["stations_m"] = _as_points(rows.xy_m)
        return Built(_with_cell(scenario, places), table=None)
    # No such file exists. The name tells this layout's runs from those of any other.
    places["sites"] = hashlib.sha256(table_text(rows, frame=None).encode()).hexdigest()
    return Built(_with_cell(scenario, places), table=rows)


def _remembering_measured_sites(scenario: Scenario) -> Scenario:
    """Measurements belong to the scenario's own stations, and not to those of a layout."""
    radio = scenario.radio
    if not radio.v2i.measurements:
        return scenario
    file, crs = scenario.measured_sites
    v2i = radio.v2i.model_copy(update={"measured_sites": file, "measured_sites_crs": crs})
    return scenario.model_copy(update={"radio": radio.model_copy(update={"v2i": v2i})})


def with_scheduler(scenario: Scenario, scheduler: str) -> Scenario:
    """The scenario, with only this one of its schedulers."""
    params = {name: own for name, own in scenario.params.items() if name == scheduler}
    return scenario.model_copy(update={"schedulers": (scheduler,), "params": params})


def ready_to_run(built: Built, frame: Projection | None, table_file: str, table_origin_m: Point) -> Scenario:
    """The scenario as a user can run it.

    Parameters
    ----------
    built : Built
    frame : Projection or None
        That of a trace in degrees. Such a trace takes its stations in degrees, and its interferers in metres from the
        first of them.
    table_file : str
        The name under which `table_text` is saved beside the scenario, if it has a table.
    table_origin_m : (x, y)
        Where its metres count from, if it has a table.
    """
    cell = built.scenario.cell
    places: dict[str, Any] = {}
    origin_m = (0.0, 0.0)
    if built.table:
        places["sites"] = table_file
        origin_m = table_origin_m
    elif frame:
        assert cell.stations_m
        places["stations_m"] = None
        places["stations_lonlat"] = tuple(lonlat(frame, x_m, y_m) for x_m, y_m in cell.stations_m)
        origin_m = cell.stations_m[0]
    places["interferers_m"] = _as_points(np.reshape(cell.interferers_m or (), (-1, 2)) - origin_m)
    return _with_cell(built.scenario, places)


def table_text(rows: Sites, frame: Projection | None) -> str:
    """The rows as a table for `cell.sites`. With a frame it is in degrees, and its azimuths are from true north."""
    table: dict[str, list[Any]] = {"id": list(rows.ids)}
    if frame:
        rows = replace(rows, azimuth_deg=true_azimuths_deg(frame, rows.xy_m, rows.azimuth_deg))
        places = [lonlat(frame, x_m, y_m) for x_m, y_m in rows.xy_m.tolist()]
        table["lon"] = [longitude for longitude, _ in places]
        table["lat"] = [latitude for _, latitude in places]
    else:
        table["x_m"] = rows.xy_m[:, 0].tolist()
        table["y_m"] = rows.xy_m[:, 1].tolist()
    for name in RADIO_COLUMNS:
        if np.isfinite(getattr(rows, name)).any():
            table[name] = getattr(rows, name).tolist()
    return ",".join(table) + "\n" + columns.lines(list(table), table)


def lonlat(frame: Projection, x_m: float, y_m: float) -> Point:
    """A place in degrees, as it is stored."""
    longitude, latitude = np.round(frame.to_lonlat(x_m, y_m), _DEGREE_DECIMALS).tolist()
    return longitude, latitude


def true_azimuths_deg(frame: Projection, xy_m: Floats, azimuth_deg: Floats) -> Floats:
    """Azimuths [station] from the map's y axis, turned into those from true north at these places [station, xy]."""
    from pyproj import Geod

    globe = Geod(ellps="WGS84")
    true_deg = azimuth_deg.copy()
    for station in np.flatnonzero(np.isfinite(azimuth_deg)):
        azimuth_rad = np.radians(azimuth_deg[station])
        ahead_m = xy_m[station] + _STEP_M * np.array([np.sin(azimuth_rad), np.cos(azimuth_rad)])
        true_deg[station], _, _ = globe.inv(*frame.to_lonlat(*xy_m[station]), *frame.to_lonlat(*ahead_m))
    return (true_deg % 360).round(_AZIMUTH_DECIMALS)


def _as_points(xy_m: Floats) -> tuple[Point, ...]:
    return tuple((x_m, y_m) for x_m, y_m in xy_m.tolist())


def _with_cell(scenario: Scenario, keys: dict[str, Any]) -> Scenario:
    return scenario.model_copy(update={"cell": scenario.cell.model_copy(update=keys)})
