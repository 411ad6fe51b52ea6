"""The one path from a trace's file to a source of traffic."""

import re
from functools import partial
from pathlib import Path

import numpy as np

from cosim.errors import InputError
from cosim.scenario.resolve import traffic_file
from cosim.scenario.schema import MPS_PER_UNIT, Cell, Trace
from cosim.textfiles import first_block, read_text, xml_root
from cosim.traffic.geo import Projection, could_be_degrees
from cosim.traffic.source import Traffic
from cosim.traffic.tables.table import STAMPS
from cosim.traffic.traces import fcd, ns2, tabular, tracks
from cosim.traffic.traces.calibrate import find_units
from cosim.traffic.traces.clocks import read_serial_dates, unwrap_times
from cosim.traffic.traces.headings import HeadingReading, find_headings
from cosim.traffic.traces.held_fixes import drop_held_fixes
from cosim.traffic.traces.motion import Units, forget_false_speeds
from cosim.traffic.traces.names import DATAFRAME_ADVICE
from cosim.traffic.traces.ns2_commands import looks_like_ns2
from cosim.traffic.traces.select import forget_unknown_marks, keep_what_drives, select_samples
from cosim.traffic.traces.table import MAX_COORDINATE_M, MAX_SPAN_S, MAX_TIME_S, TraceTable
from scheduler.arrays import Point

MAX_TEXT_BYTES = 8 << 30
# The endings of the keys that only a table has use for.
_TABLE_KEYS = ("_column", "time_unit", "time_format", "speed_unit", "frame_rate_hz", "decimal")
_PARQUET_START = b"PAR1"
# A GPS receiver's own sentences, and how far into a file they are looked for.
_NMEA_SENTENCE = r"\$G[A-Z](RMC|GGA|GLL),"
_NMEA_CHARACTERS = 1 << 14
# Times from here on are read as the clock of 1970, and counted from the earliest row instead.
_EPOCH_S = 1e8
# A station further than this from the traffic is an error anyway, and would be a poor place to project from.
_NEAR_DEG = 2.0


def open_trace(settings: Trace, cell: Cell) -> Traffic:
    """Read a trace of any format, and find its units.

    Parameters
    ----------
    settings
        The scenario's `[traffic]`.
    cell
        The scenario's `[cell]`. For a trace in degrees, its first station is the origin of all metres.

    Returns
    -------
    Traffic
        In metres and seconds. Its notes say what was found and what was left out.

    Raises
    ------
    InputError
        If the file is broken, or can be read in more than one way.
    """
    table = _load(traffic_file(settings), settings)
    _clean(table, settings)
    units = find_units(table, settings)
    keep_what_drives(table, units.metres_per_unit)
    counts_from_earliest = _to_seconds(table, units)
    steps = tracks.sampling_steps(table)
    first_s, last_s = _checked_span_s(table)

    projection = _projection(table, units, cell)
    to_metres = projection.to_metres if projection else partial(np.multiply, units.metres_per_unit)
    forget_false_speeds(table, steps.usual_s, MPS_PER_UNIT[units.speed], to_metres)
    headings = find_headings(table, steps.usual_s, to_metres, is_geo=projection is not None)
    if headings is None and not table.stream:
        table.rows["standing_deg"] = tracks.standing_headings(table, to_metres)
    stations_m = _stations_m(table, units, cell, projection)

    about = _describe(table, units, counts_from_earliest, headings)
    if not table.stream:
        about += f"; {table.rows['id'].nunique():,} vehicles from {first_s:g} to {last_s:g} s"
    return Traffic(
        batches=tracks.Calibrated(table, units, to_metres, headings, steps).batches,
        step_s=steps.usual_s,
        first_s=first_s,
        usable_s=tracks.first_usable_s(table, first_s, steps.usual_s, has_headings=headings is not None),
        last_s=None if table.stream else last_s,
        stations_m=stations_m,
        notes=[f"Read {table.path.name} as {about}; a sample every {steps.usual_s:g} s.", *table.notes],
        frame=projection,
        longest_step_s=float(steps.by_vehicle_s.max()),
        from_sumo=table.convention.from_sumo,
        tracks_vanish=table.convention.is_simulated,
    )


def _load(path: Path, settings: Trace) -> TraceTable:
    """Tell the file's format, and read its rows."""
    if first_block(path).startswith(_PARQUET_START):
        return tabular.read_parquet(path, settings)
    if _is_fcd(path, settings):
        _refuse_table_keys(path, settings, "FCD")
        return fcd.read(path)

    # The text may be gigabytes. It is handed over by pop(), so that the reader has the only reference, and can free it.
    texts = [read_text(path, MAX_TEXT_BYTES)]
    _refuse_other_text(path, texts[0])
    is_table = settings.format == "table" if settings.format else not looks_like_ns2(texts[0])
    if is_table:
        return tabular.read_delimited(path, texts.pop(), settings)
    _refuse_table_keys(path, settings, "ns-2")
    return ns2.read(path, texts.pop(), settings)


def _is_fcd(path: Path, settings: Trace) -> bool:
    """Any other XML is refused."""
    if settings.format:
        return settings.format == "fcd"
    root = xml_root(path)
    if root is None:
        return False
    if root == "fcd-export" or b"<timestep" in first_block(path):
        return True
    if root in ("gpx", "kml"):
        raise InputError(f"{path}: this is {root.upper()}, which cosim does not read. {DATAFRAME_ADVICE}")
    fix = "Give the .sumocfg, or a file that SUMO wrote with --fcd-output."
    raise InputError(f"{path}: this is XML with the root <{root}>, not a trace. {fix}")


def _refuse_other_text(path: Path, text: str) -> None:
    if not text or text.isspace():
        raise InputError(f"{path}: the file is empty.")
    if re.search(_NMEA_SENTENCE, text[:_NMEA_CHARACTERS]):
        raise InputError(f"{path}: this is NMEA, which cosim does not read. {DATAFRAME_ADVICE}")


def _refuse_table_keys(path: Path, settings: Trace, kind: str) -> None:
    for key, value in settings:
        if value is not None and key.endswith(_TABLE_KEYS):
            raise InputError(f"{path}: traffic.{key} is for tables, and this is {kind}. Remove the key.")


def _clean(table: TraceTable, settings: Trace) -> None:
    """Leave out or mend all that would hide the true speeds, by which the units are found next."""
    if not (table.convention.is_simulated or settings.frame_rate_hz or settings.time_unit):
        read_serial_dates(table)
    select_samples(table)
    if not (table.convention.from_sumo or settings.frame_rate_hz) and settings.time_unit in (None, "s"):
        unwrap_times(table)
    forget_unknown_marks(table)
    drop_held_fixes(table, settings)


def _to_seconds(table: TraceTable, units: Units) -> bool:
    """Convert the times, and say whether they now count from the earliest row."""
    earliest = float(table.empty_times.min(initial=table.numbers("time").min()))
    earliest_s = earliest * units.seconds_per_unit
    # A table with NGSIM's names may have large times that fall short of a time since 1970 in milliseconds.
    is_since_1970 = (earliest if table.convention.like_ngsim else earliest_s) > _EPOCH_S
    counts_from_earliest = (units.time == STAMPS or is_since_1970) and not table.stream
    origin = 0.0
    if counts_from_earliest:
        # A receiver that has no fix yet may not know the date either, and then writes one that is years off.
        is_believable = (earliest - table.unplaced_times) * units.seconds_per_unit <= MAX_SPAN_S
        origin = float(table.unplaced_times[is_believable].min(initial=earliest))
    digits = 5 if earliest_s > _EPOCH_S else 6  # Floats that large are good to a microsecond, and no better.
    table.convert_times(lambda times: np.round((times - origin) * units.seconds_per_unit, digits))
    return counts_from_earliest


def _checked_span_s(table: TraceTable) -> tuple[float, float]:
    """The first and the last recorded time."""
    times_s = np.append(table.numbers("time"), table.empty_times)
    first_s = float(times_s.min())
    last_s = float(times_s.max())
    if not (last_s - first_s <= MAX_SPAN_S and abs(first_s) <= MAX_TIME_S):
        fix = f"A trace may span 31 days: look for a stray time, or check {table.time_key}."
        raise table.error(f"its times run from {first_s:g} to {last_s:g} s. {fix}")
    return first_s, last_s


def _projection(table: TraceTable, units: Units, cell: Cell) -> Projection | None:
    """For a trace in degrees, the projection around the first station."""
    if units.position != "deg":
        if cell.stations_lonlat:
            fix = "Use cell.stations_m or --station X,Y."
            raise InputError(f"{table.path} is in metres, with no map projection. {fix}")
        return None
    # A station is given in the trace's own coordinates, whichever key carries it.
    stations = cell.stations_lonlat or cell.stations_m
    longitude, latitude = table.rows[["x", "y"]].iloc[len(table.rows) // 2]
    if stations and not could_be_degrees(np.array(stations)):
        fix = "Give the station as longitude,latitude too, or leave it out for a suggestion."
        raise InputError(f"{table.path} is in longitude and latitude, around {longitude:.5f},{latitude:.5f}. {fix}")
    origin = (longitude, latitude)
    if stations and np.abs(np.subtract(stations[0], origin)).max() < _NEAR_DEG:
        origin = stations[0]
    return Projection(origin, utm=table.convention.from_sumo)


def _stations_m(table: TraceTable, units: Units, cell: Cell, projection: Projection | None) -> tuple[Point, ...]:
    """The stations in the traffic's metres, with a note if the file has another unit."""
    if projection:
        stations_deg = np.reshape(cell.stations_lonlat or cell.stations_m or (), (-1, 2))
        longitude, latitude = projection.to_lonlat(0, 0)
        origin = f"longitude {longitude:.5f}, latitude {latitude:.5f}"
        table.notes.append(f"Positions in the results are metres east and north of {origin}.")
        # A place that cannot be projected is on the other side of the Earth.
        places_m = np.nan_to_num(projection.to_metres(stations_deg), nan=MAX_COORDINATE_M)
        return tuple((x_m, y_m) for x_m, y_m in places_m.round(3).tolist())
    if cell.stations_m and units.position != "m":
        x_m, y_m = cell.stations_m[0]
        in_file = f"{x_m / units.metres_per_unit:.6g},{y_m / units.metres_per_unit:.6g} in the file's {units.position}"
        example = f"The station at {x_m:g},{y_m:g} m is at {in_file}."
        table.notes.append(f"Stations, the radius and all results are in metres. {example}")
    return cell.stations_m or ()


def _describe(table: TraceTable, units: Units, counts_from_earliest: bool, headings: HeadingReading | None) -> str:
    """How the trace was read, for the run's first note."""
    kind = table.convention.name
    columns = [table.columns[role] for role in ("time", "id", "x", "y") if role in table.columns]
    if names := [column.name for column in columns if column.name]:
        kind += f" with columns {', '.join(names)}"

    if units.time == STAMPS:
        times = "time stamps"
    elif units.time.endswith("Hz"):
        times = units.time
    else:
        times = f"times in {units.time}"
    if counts_from_earliest:
        times += " counted from the earliest row"

    positions = "longitude and latitude" if units.position == "deg" else units.position
    speeds = "derived" if np.isnan(table.numbers("speed")).all() else f"in {units.speed}"
    if headings:
        directions = headings.about
    elif np.isnan(table.numbers("heading")).all():
        directions = "derived"
    else:
        directions = "derived (the stated ones do not fit the motion)"
    return f"{kind}: {times}, positions in {positions}, speeds {speeds}, headings {directions}"
