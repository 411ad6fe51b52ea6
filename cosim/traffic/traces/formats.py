"""The one path from a trace's file to a source of traffic."""

import re
from functools import partial
from pathlib import Path

import numpy as np

from cosim.errors import InputError
from cosim.scenario.resolve import traffic_file
from cosim.scenario.schema import MPS_PER_UNIT, Cell, Trace
from cosim.textfiles import read_blocks, read_text, xml_root
from cosim.traffic.geo import Projection, could_be_degrees
from cosim.traffic.source import Traffic
from cosim.traffic.traces import delimited, fcd, ns2, tracks
from cosim.traffic.traces.calibrate import Units, find_units, forget_false_speeds
from cosim.traffic.traces.clocks import read_serial_dates, unwrap_times
from cosim.traffic.traces.headings import HeadingReading, find_headings
from cosim.traffic.traces.held_fixes import drop_held_fixes
from cosim.traffic.traces.names import REQUIRED
from cosim.traffic.traces.select import keep_what_drives, select_samples
from cosim.traffic.traces.table import DATAFRAME_ADVICE, MAX_SPAN_S, Table

MAX_TEXT_BYTES = 8 << 30
_TABLE_KEYS = ("_column", "time_unit", "time_format", "speed_unit", "frame_rate_hz", "decimal")
# Times from here on are read as the clock of 1970, and counted from the earliest row instead.
_EPOCH_S = 1e8


def open_trace(settings: Trace, cell: Cell) -> Traffic:
    table = _load(traffic_file(settings), settings)
    if not (table.convention.from_sumo or table.convention.is_ns2 or settings.frame_rate_hz or settings.time_unit):
        read_serial_dates(table)
    select_samples(table)
    if not (table.convention.from_sumo or settings.frame_rate_hz or settings.time_unit not in (None, "s")):
        unwrap_times(table)
    units = _calibrate(table, settings)
    keep_what_drives(table, units.metres_per_unit)
    time_about = _to_seconds(table, units)
    step_s, steps_s = tracks.sampling_steps(table)
    first_s, last_s = (float(end(np.append(table.numbers("time"), table.empty_times))) for end in (np.min, np.max))
    if not (last_s - first_s <= MAX_SPAN_S and abs(first_s) <= 1e10):
        fix = f"A trace may span 31 days: look for a stray time, or check {table.time_key}."
        raise table.error(f"its times run from {first_s:g} to {last_s:g} s. {fix}")

    projection = _projection(table, units, cell)
    to_metres = projection.to_metres if projection else partial(np.multiply, units.metres_per_unit)
    forget_false_speeds(table, step_s, MPS_PER_UNIT[units.speed], to_metres)
    headings = find_headings(table, step_s, to_metres, projection is not None)
    if headings is None and not table.stream:
        table.rows["standing_deg"] = tracks.standing_headings(table, to_metres)
    stations = cell.stations_m or ()
    if projection:
        places_m = projection.to_metres(np.reshape(cell.stations_lonlat or stations, (-1, 2)))
        stations = tuple((x, y) for x, y in np.round(np.nan_to_num(places_m, nan=1e8), 3).tolist())
        table.notes.append("Positions in the results are metres east and north of the first station.")
    elif units.position != "m" and stations:
        (x, y), (own_x, own_y) = stations[0], np.divide(stations[0], units.metres_per_unit)
        own = f"{own_x:.6g},{own_y:.6g} in the file's {units.position}"
        table.notes.append(
            f"Stations, the radius and all results are in metres. The station at {x:g},{y:g} m is at {own}."
        )

    has_speeds = not np.isnan(table.numbers("speed")).all()
    about = _about(table, units, time_about, has_speeds, headings)
    about += "" if table.stream else f"; {table.rows['id'].nunique():,} vehicles from {first_s:g} to {last_s:g} s"
    return Traffic(
        batches=tracks.Calibrated(table, units, to_metres, headings, step_s, steps_s).batches,
        step_s=step_s,
        first_s=first_s,
        usable_s=tracks.first_usable_s(table, first_s, step_s, headings is not None),
        last_s=None if table.stream else last_s,
        stations_m=stations,
        notes=[f"Read {table.path.name} as {about}; a sample every {step_s:g} s.", *table.notes],
        frame=projection,
        longest_step_s=float(steps_s.max()),
        from_sumo=table.convention.from_sumo,
        tracks_vanish=table.convention.from_sumo or table.convention.is_ns2,
    )


def _load(path: Path, settings: Trace) -> Table:
    if next(read_blocks(path), b"").startswith(b"PAR1"):
        return delimited.read_parquet(path, settings)
    root = None if settings.format else xml_root(path)
    if root is not None and b"<timestep" not in next(read_blocks(path)) and root != "fcd-export":
        if root in ("gpx", "kml"):
            raise InputError(f"{path}: this is {root.upper()}, which cosim does not read. {DATAFRAME_ADVICE}")
        fix = "Give the .sumocfg, or a file that SUMO wrote with --fcd-output."
        raise InputError(f"{path}: this is XML with the root <{root}>, not a trace. {fix}")
    if root is not None or settings.format == "fcd":
        _refuse_table_keys(path, settings, "FCD")
        return fcd.read(path)
    texts = [read_text(path, MAX_TEXT_BYTES)]  # Handed over by pop(), so that the reader can free it.
    if not texts[0] or texts[0].isspace():
        raise InputError(f"{path}: the file is empty.")
    if re.search(r"\$G[A-Z](RMC|GGA|GLL),", texts[0][: 1 << 14]):
        raise InputError(f"{path}: this is NMEA, which cosim does not read. {DATAFRAME_ADVICE}")
    if settings.format == "table" or not (settings.format or ns2.looks_like_ns2(texts[0])):
        return delimited.read_delimited(path, texts.pop(), settings)
    _refuse_table_keys(path, settings, "ns-2")
    return ns2.read(path, texts.pop(), settings)


def _refuse_table_keys(path: Path, settings: Trace, kind: str) -> None:
    for key, value in settings:
        if value is not None and key.endswith(_TABLE_KEYS):
            raise InputError(f"{path}: traffic.{key} is for tables, and this is {kind}. Remove the key.")


def _calibrate(table: Table, settings: Trace) -> Units:
    """Marks for "unknown" and repeated fixes would hide the true speeds, so they go first."""
    for role in table.rows.columns.intersection(["speed", "heading"]):
        negative = table.numbers(role)[table.numbers(role) < 0]
        if len(negative) and (negative == negative[0]).all() and negative[0] in (-1, -99, -999, -9999):
            table.notes.append(f"A {role} of {negative[0]:g} is taken as unknown, in {len(negative):,} rows.")
            table.rows[role] = table.rows[role].mask(table.rows[role] < 0)
    drop_held_fixes(table, settings)
    return find_units(table, settings)


def _to_seconds(table: Table, units: Units) -> str:
    """Convert the times, and say how."""
    about = "time stamps" if units.time == "stamps" else units.time if "Hz" in units.time else f"times in {units.time}"
    earliest, origin = float(table.empty_times.min(initial=table.numbers("time").min())), 0.0
    is_epoch = earliest * (1 if table.convention.like_ngsim else units.seconds_per_unit) > _EPOCH_S
    if (units.time == "stamps" or is_epoch) and not table.stream:
        # A receiver that has no fix yet may not know the date either, and then writes one that is years off.
        is_believable = (earliest - table.unplaced_times) * units.seconds_per_unit <= MAX_SPAN_S
        origin = float(table.unplaced_times[is_believable].min(initial=earliest))
        about = f"{about} counted from the earliest row"
    digits = 5 if earliest * units.seconds_per_unit > _EPOCH_S else 6  # Floats that large are good to a microsecond.
    table.rows["time"], table.empty_times = (
        np.round((times - origin) * units.seconds_per_unit, digits)
        for times in (table.numbers("time"), table.empty_times)
    )
    return about


def _projection(table: Table, units: Units, cell: Cell) -> Projection | None:
    if units.position != "deg":
        if cell.stations_lonlat:
            raise InputError(
                f"{table.path} is in metres, with no map projection. Use cell.stations_m or --station X,Y."
            )
        return None
    # A station is given in the trace's own coordinates, whichever key carries it.
    places = cell.stations_lonlat or cell.stations_m
    x, y = table.rows[["x", "y"]].iloc[len(table.rows) // 2]
    if places and not could_be_degrees(np.array(places)):
        fix = "Give the station as longitude,latitude too, or leave it out for a suggestion."
        raise InputError(f"{table.path} is in longitude and latitude, around {x:.5f},{y:.5f}. {fix}")
    # A station far away is an error anyway, and would be a poor place to project from.
    near = places and np.abs(np.subtract(places[0], (x, y))).max() < 2
    return Projection(places[0] if places and near else (x, y), utm=table.convention.from_sumo)


def _about(table: Table, units: Units, time_about: str, has_speeds: bool, headings: HeadingReading | None) -> str:
    names = ", ".join(
        table.columns[role].name for role in REQUIRED if role in table.columns and table.columns[role].name
    )
    parts = [
        time_about,
        f"positions in {'longitude and latitude' if units.position == 'deg' else units.position}",
        f"speeds in {units.speed}" if has_speeds else "speeds derived",
        f"headings {headings.about}" if headings else "headings derived",
    ]
    if not headings and not np.isnan(table.numbers("heading")).all():
        parts[-1] += " (the stated ones do not fit the motion)"
    return f"{table.convention.name}{names and ' with columns '}{names}: {', '.join(parts)}"
