"""Tells what kind of trace a file is, and turns what its reader finds into a source of traffic."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from cosim.errors import InputError
from cosim.scenario.resolve import traffic_file
from cosim.scenario.schema import Cell, Trace
from cosim.system.textfiles import read_head, xml_root
from cosim.traffic.source import Batch, Request, Traffic
from cosim.traffic.traces import fcd, ns2, table
from cosim.traffic.traces.geo import Projection, could_be_degrees
from cosim.traffic.traces.recording import Recording
from scheduler.radio.bands import Point

READERS: dict[str, Callable[[Path, Trace], Recording]] = {
    "fcd": fcd.read,
    "table": table.read,
    "ns2": ns2.read,
}
_TABLE_KEYS = ("_column", "time_unit", "speed_unit", "frame_rate_hz", "decimal")


def detect(path: Path) -> str:
    head = read_head(path)
    if not head.strip():
        raise InputError(f"{path}: the file is empty.")
    root = xml_root(head)
    if root is None:
        return "ns2" if ns2.looks_like_ns2(head) else "table"
    if root not in ("fcd-export", "") and "<timestep" not in head:
        fix = "Give the .sumocfg, or a file that SUMO wrote with --fcd-output."
        raise InputError(f"{path}: this is XML with the root <{root}>, not a trace. {fix}")
    return "fcd"


def open_trace(settings: Trace, cell: Cell) -> Traffic:
    path = traffic_file(settings)
    kind = (settings.format or detect(path)).partition("_")[0]
    for key, value in settings:
        if kind != "table" and value is not None and key.endswith(_TABLE_KEYS):
            raise InputError(f"{path}: traffic.{key} is for tables, and this is {kind}. Remove the key.")
    recording = READERS[kind](path, settings)
    notes = [f"Read {path.name} as {recording.about}; a sample every {recording.step_s:g} s."]
    stations, projection = cell.stations_m or (), None
    if recording.in_degrees:
        # A station is given in the trace's own coordinates, whichever key carries it.
        places = cell.stations_lonlat or stations
        if places and not could_be_degrees(np.array(places)):
            example = ",".join(f"{value:.5f}" for value in recording.somewhere)
            raise InputError(f"{path} is in longitude and latitude. Give the station so too: --station {example}")
        # A station far away is an error anyway, and would be a poor place to project from.
        near = bool(places) and bool(np.abs(np.subtract(places[0], recording.somewhere)).max() < 2)
        projection = Projection(places[0] if near else recording.somewhere, recording.grid_north)
        stations = _points(np.nan_to_num(projection.to_metres(np.array(places).reshape(-1, 2)), nan=1e8))
        notes.append("Positions in the results are metres east and north of the first station.")
    elif cell.stations_lonlat:
        raise InputError(f"{path} is in metres, with no map projection. Use cell.stations_m or --station X,Y.")

    def batches(_: Request) -> Iterator[Batch]:
        for frames in recording.frames():
            if projection:
                frames = frames._replace(xy_m=projection.to_metres(frames.xy_m))
            yield Batch(frames, float(frames.times_s[-1]))

    traffic = Traffic(batches, recording.step_s, recording.first_s, recording.usable_s, recording.last_s, stations)
    traffic.notes, traffic.to_lonlat = notes, projection.to_lonlat if projection else None
    return traffic


def _points(xy_m: np.ndarray) -> tuple[Point, ...]:
    return tuple((x, y) for x, y in np.round(xy_m, 3).tolist())
