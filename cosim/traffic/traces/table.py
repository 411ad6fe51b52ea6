"""Any table with a time, an id, an x and a y: SUMO's two CSV forms and NGSIM among them."""

from pathlib import Path

import numpy as np

from cosim.errors import InputError
from cosim.scenario.schema import METRES_PER_UNIT, MPS_PER_UNIT, SECONDS_PER_UNIT, Trace
from cosim.system.textfiles import read_head
from cosim.traffic.traces import units
from cosim.traffic.traces.cells import Cells, read_cells
from cosim.traffic.traces.geo import could_be_degrees
from cosim.traffic.traces.layout import Layout, detect
from cosim.traffic.traces.recording import (
    MAX_COORDINATE_M,
    MAX_TABLE_BYTES,
    Recording,
    Samples,
    in_memory,
    usual_step,
)

# Times from here on are read as the clock of 1970, and counted from the earliest row instead.
_EPOCH_S = 1e8
_SLOWEST_STEP = 15.0


def read(path: Path, settings: Trace) -> Recording:
    head = read_head(path, MAX_TABLE_BYTES)
    layout = detect(path, head, settings)
    cells = read_cells(path, layout, head, settings.decimal)
    _leave_out_persons(path, cells, layout)
    if layout.is_ngsim:
        _separate_reused_ids(cells)
    _sort(path, cells)
    time_about = _to_seconds(path, cells, layout, settings)
    numbers = cells.numbers
    speed, heading = (
        None if role not in numbers or np.isnan(numbers[role]).all() else numbers[role] for role in ("speed", "heading")
    )
    xy = np.stack([numbers.pop("x"), numbers.pop("y")], axis=1)
    ids = np.array(cells.names, dtype=object)
    samples = Samples(cells.vehicle, ids, numbers["time"], xy, speed, heading, np.unique(cells.empty_times))
    position_unit, motion_about = _to_metres(path, samples, cells, layout, settings)
    kind = "NGSIM" if layout.is_ngsim else "SUMO FCD (CSV)" if layout.is_sumo else "a table"
    names = ", ".join(layout.columns[role].name for role in ("time", "id", "x", "y"))
    unit = "longitude and latitude" if position_unit == "deg" else position_unit
    about = f"{kind} with columns {names}: {time_about}, positions in {unit}, {motion_about}"
    recording = in_memory(samples, path, about, position_unit == "deg")
    recording.grid_north = layout.is_sumo
    return recording


def _leave_out_persons(path: Path, cells: Cells, layout: Layout) -> None:
    """In SUMO's CSV, a person is on an edge but no lane. If nobody has a lane, the vehicles are mesoscopic."""
    is_person = cells.numbers.pop("laneless", np.zeros(0)) > 0
    if is_person.any() and not is_person.all():
        cells.empty_times = np.append(cells.empty_times, cells.numbers["time"][is_person])
        cells.numbers = {role: numbers[~is_person] for role, numbers in cells.numbers.items() if role != "length"}
        kept, cells.vehicle = np.unique(cells.vehicle[~is_person], return_inverse=True)
        cells.names, cells.lines = [cells.names[code] for code in kept], cells.lines[~is_person]
    elif layout.is_sumo and is_person.all() and layout.columns["id"].name.lower().startswith("person"):
        raise InputError(f"{path}: it has persons, and no vehicles that can be told from them. Write the FCD as XML.")


def _separate_reused_ids(cells: Cells) -> None:
    """NGSIM gives one id to several vehicles, even at once. Their frame counts and clocks tell them apart."""
    marks = [cells.numbers.pop("total_frames")] if "total_frames" in cells.numbers else []
    if "frame" in cells.numbers and np.nanmax(cells.numbers["time"]) > _EPOCH_S:
        began = cells.numbers["time"] - 100 * cells.numbers["frame"]
        if len(np.unique(began[:: len(began) // 1000 + 1])) <= min(10, len(began) // 20):
            marks.append(began)
    identity = cells.vehicle.astype(np.int64)
    for mark in marks:
        values = np.unique(np.nan_to_num(mark))
        identity = identity * len(values) + np.searchsorted(values, np.nan_to_num(mark))
    _, first, vehicle = np.unique(identity, return_index=True, return_inverse=True)
    names, uses = [], dict[str, int]()
    for name in (cells.names[code] for code in cells.vehicle[first]):
        uses[name] = uses.get(name, 0) + 1
        names.append(name if uses[name] == 1 else f"{name}#{uses[name]}")
    cells.vehicle, cells.names = vehicle, names


def _sort(path: Path, cells: Cells) -> None:
    """By vehicle and time. A row that is repeated exactly counts once."""
    cells.numbers.pop("total_frames", None)
    numbers = cells.numbers
    order = np.lexsort((numbers["time"], cells.vehicle))
    repeats = np.flatnonzero((np.diff(cells.vehicle[order]) == 0) & (np.diff(numbers["time"][order]) == 0))
    one, other = order[repeats], order[repeats + 1]
    if (clash := (numbers["x"][one] != numbers["x"][other]) | (numbers["y"][one] != numbers["y"][other])).any():
        row, earlier = other[clash][0], one[clash][0]
        name = cells.names[cells.vehicle[row]]
        problem = f"vehicle {name!r} is somewhere else at the same time in line {cells.lines[earlier]}"
        fix = "Give each vehicle its own id, and check that the times have kept their fractions."
        raise InputError(f"{path}, line {cells.lines[row]}: {problem}. {fix}")
    order = np.delete(order, repeats + 1)
    for role in numbers.keys() - {"length"}:
        numbers[role] = numbers[role][order]
    cells.vehicle, cells.lines = cells.vehicle[order], cells.lines[order]


def _to_seconds(path: Path, cells: Cells, layout: Layout, settings: Trace) -> str:
    """Convert the times, and say how."""
    column, times = layout.columns["time"], cells.numbers["time"]
    earliest = float(cells.empty_times.min(initial=times.min()))
    if cells.stamped:
        factor, about = 1.0, "time stamps"
    elif settings.frame_rate_hz:
        factor, about = 1 / settings.frame_rate_hz, f"frames at {settings.frame_rate_hz:g} Hz"
    elif column.unit == "frames" and not settings.time_unit:
        raise InputError(f"{path}: {column.name} counts frames. Set traffic.frame_rate_hz to their number a second.")
    else:
        unit = settings.time_unit or column.unit or _time_unit(path, cells, layout, earliest)
        if unit not in SECONDS_PER_UNIT:
            fix = f"Set traffic.time_unit ({', '.join(SECONDS_PER_UNIT)}) or traffic.frame_rate_hz."
            raise InputError(f"{path}: the unit of {column.name} is in doubt. {fix}")
        factor, about = SECONDS_PER_UNIT[unit], f"times in {unit}"
    origin, digits = 0.0, 6
    if cells.stamped or earliest * factor > _EPOCH_S or (layout.is_ngsim and earliest > _EPOCH_S):
        origin, about = earliest, f"{about} counted from the earliest row"
        digits = 5 if earliest * factor > _EPOCH_S else 6  # Floats that large are good to a microsecond at best.
    cells.numbers["time"], cells.empty_times = (
        np.round((t - origin) * factor, digits) for t in (times, cells.empty_times)
    )
    return about


def _time_unit(path: Path, cells: Cells, layout: Layout, earliest: float) -> str:
    """For a column whose name does not say. "?" if the numbers do not either."""
    step = usual_step(cells.vehicle, cells.numbers["time"], path)
    if layout.is_ngsim and step >= 10:
        return "ms"
    for unit in ("ms", "us", "ns"):
        if 3e8 < earliest * SECONDS_PER_UNIT[unit] < 5e9:
            return unit
    # Whole numbers far apart may be milliseconds. Stated speeds are checked later, and would show it.
    return "s" if step <= _SLOWEST_STEP or "speed" in cells.numbers else "?"


def _to_metres(path: Path, samples: Samples, cells: Cells, layout: Layout, settings: Trace) -> tuple[str, str]:
    """Convert positions and speeds, and check them against each other. Degrees stay degrees."""
    step_s = usual_step(samples.vehicle, samples.times_s, path)

    def moves() -> units.Moves:
        return units.Moves.of(
            samples.vehicle, samples.times_s, samples.xy, samples.speed_mps, samples.heading_deg, step_s
        )

    named = {layout.columns[axis].unit for axis in "xy"} - {None}
    unit = settings.position_unit or (named.pop() if len(named) == 1 else "?" if named else None)
    if unit is None and layout.is_ngsim:
        # Other data sets use NGSIM's names with metres. A car is about 15 ft long, and about 4.5 m.
        lengths = cells.numbers.get("length", np.zeros(0))
        typical = float(np.median(lengths[lengths > 0])) if (lengths > 0).any() else 0.0
        unit = "ft" if 10 <= typical <= 30 else "m" if 3 <= typical <= 7 else "?"
    unit = unit or ("deg" if units.is_in_degrees(path, samples.xy, moves()) else "m")
    if unit != "deg" and unit not in METRES_PER_UNIT:
        fix = f"Set traffic.position_unit ({', '.join(METRES_PER_UNIT)}, deg)."
        raise InputError(f"{path}: the unit of {layout.columns['x'].name} is in doubt: feet or metres? {fix}")
    samples.xy *= METRES_PER_UNIT.get(unit, 1.0)
    far = (np.abs(samples.xy) > ((180, 90) if unit == "deg" else MAX_COORDINATE_M)).any(axis=1)
    if far.any():
        what = (
            "no longitude and latitude" if unit == "deg" and not could_be_degrees(samples.xy) else "impossibly far out"
        )
        raise InputError(f"{path}, line {cells.lines[far].min()}: the position is {what}. Check traffic.position_unit.")

    speed_unit = settings.speed_unit or ("speed" in layout.columns and layout.columns["speed"].unit) or "?"
    if speed_unit == "?":
        speed_unit = "ft/s" if unit == "ft" else "m/s"
    if samples.speed_mps is not None:
        samples.speed_mps *= MPS_PER_UNIT[speed_unit]
        if (wild := np.abs(samples.speed_mps) > 1e4).any():
            raise InputError(
                f"{path}, line {cells.lines[wild].min()}: the speed is impossible. Correct or remove that row."
            )
    if samples.heading_deg is not None and layout.columns["heading"].unit == "rad":
        samples.heading_deg = np.degrees(samples.heading_deg)
    evidence = moves()
    advice = "Set traffic.position_unit, and traffic.time_unit or traffic.frame_rate_hz."
    if samples.speed_mps is not None:
        advice = 'Set traffic.speed_unit, position_unit or time_unit; or, to ignore them, traffic.speed_column = "".'
    units.check_speeds(path, evidence, unit == "deg", speed_unit, advice)
    time_told = settings.time_unit or settings.frame_rate_hz or cells.stamped or layout.columns["time"].unit
    place_told = settings.position_unit or layout.columns["x"].unit
    if samples.speed_mps is None and not (time_told and place_told):
        units.check_pace(path, evidence, unit == "deg", not time_told and step_s == 1, advice)
    about = "speeds derived" if samples.speed_mps is None else f"speeds in {speed_unit}"
    if samples.heading_deg is None:
        return unit, f"{about}, headings derived"
    if not units.headings_fit(evidence, unit == "deg"):
        samples.heading_deg = None
        return (
            unit,
            f"{about}, headings derived ({layout.columns['heading'].name} is not clockwise from north)",
        )
    return unit, f"{about}, headings in degrees"
