"""SUMO's floating car data as XML, streamed in constant memory."""

import math
import re
from array import array
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cosim.errors import InputError
from cosim.scenario.schema import METRES_PER_UNIT, Trace
from cosim.system.textfiles import parse_xml, read_head
from cosim.traffic.periods.tracking import index_in
from cosim.traffic.source import NOBODY, Frames
from cosim.traffic.traces import units
from cosim.traffic.traces.geo import could_be_degrees
from cosim.traffic.traces.recording import MAX_COORDINATE_M, MAX_SPAN_S, Recording, check_timing, usual_step

MAX_FCD_BYTES = 200 << 30
MAX_VEHICLES_AT_ONCE = 500_000
# The step and the units are judged from the first this many steps with traffic.
_STEPS_TO_JUDGE = 40


def read(path: Path, settings: Trace) -> Recording:
    first_s, head = None, Frames.join([])
    for part in _stream(path):
        first_s = float(part.times_s[0]) if first_s is None else first_s
        head = Frames.join([head, part.take(np.flatnonzero(part.ids != NOBODY))])
        if len(np.unique(head.times_s)) > (_STEPS_TO_JUDGE if len(head.ids) < 200_000 else 3):
            break
    if first_s is None or not len(head.ids):
        raise InputError(f"{path}: this FCD file has no vehicles. Was it written with --fcd-output?")
    vehicle = index_in(head.ids, dict.fromkeys(head.ids))
    order = np.argsort(vehicle, kind="stable")
    head, vehicle = head.take(order), vehicle[order]
    step_s = round(usual_step(vehicle, head.times_s, path), 6)
    check_timing(path, step_s, first_s, first_s)
    scale = METRES_PER_UNIT.get(settings.position_unit or "m", 1.0)
    moves = units.Moves.of(vehicle, head.times_s, head.xy_m * scale, head.speed_mps, head.heading_deg, step_s)
    # SUMO repeats its options at the top of the file, but writes metres anyway if the network has no projection.
    says_geo = re.search(r'fcd-output\.geo value="true"', read_head(path)) and could_be_degrees(head.xy_m)
    if settings.position_unit:
        in_degrees = settings.position_unit == "deg"
    elif says_geo and not moves.step.any():
        in_degrees = True
    else:
        in_degrees = units.is_in_degrees(path, head.xy_m, moves)
    units.check_speeds(path, moves, in_degrees, "m/s", "Set traffic.position_unit.")
    trust_headings = units.headings_fit(moves, in_degrees)
    complete = trust_headings and not np.isnan(head.speed_mps + head.heading_deg).all()

    def frames() -> Iterator[Frames]:
        for part in _stream(path):
            headings = part.heading_deg if trust_headings else np.full(len(part.ids), np.nan)
            yield part._replace(xy_m=part.xy_m * scale, heading_deg=headings)

    unit = "longitude and latitude" if in_degrees else settings.position_unit or "m"
    about = f"SUMO FCD (XML): times in s, positions in {unit}, "
    about += "speeds in m/s" if complete else "velocities derived from past positions"
    usable_s = first_s if complete else round(float(head.times_s.min()) + step_s, 6)
    x, y = np.median(head.xy_m, axis=0).tolist()
    return Recording(frames, about, step_s, first_s, usable_s, None, (x, y), in_degrees, grid_north=True)


def _seconds(text: str) -> float:
    """A number, or SUMO's human-readable [days:]hours:minutes:seconds."""
    parts = [float(part) for part in text.split(":")]
    return round(sum(part * unit for part, unit in zip(reversed(parts), (1, 60, 3600, 86_400), strict=False)), 6)


def _stream(path: Path) -> Iterator[Frames]:
    """Whole steps. Persons and containers are left out."""
    ids: list[str] = []
    numbers = array("d")
    first_s = time_s = -math.inf
    this_step: set[str] = set()
    whole = 0

    def end_step() -> None:
        nonlocal whole
        if not this_step and time_s > -math.inf:
            ids.append(NOBODY)
            numbers.extend((time_s, math.nan, math.nan, math.nan, math.nan))
        whole = len(ids)
        this_step.clear()

    def element(tag: str, attributes: dict[str, str]) -> None:
        nonlocal first_s, time_s
        try:
            if tag == "vehicle":
                name, x, y = attributes["id"], float(attributes["x"]), float(attributes["y"])
                speed, angle = float(attributes.get("speed", "nan")), float(attributes.get("angle", "nan"))
                if not abs(x) + abs(y) <= MAX_COORDINATE_M or abs(speed) > 1e4 or abs(angle) > 1e4:
                    if x != y or not -1.1e9 < x < -1e9:  # SUMO's mark for a vehicle that is off the road.
                        raise ValueError(f"vehicle {name!r} has an impossible position, speed or angle")
                    x = y = math.nan
                if name in this_step or time_s == -math.inf or not name:
                    raise ValueError(f"vehicle {name!r} is listed twice in one <timestep>, or outside any")
                if len(this_step) >= MAX_VEHICLES_AT_ONCE:
                    raise ValueError(f"over the limit of {MAX_VEHICLES_AT_ONCE:,} vehicles in one step")
                this_step.add(name)
                ids.append(name)
                numbers.extend((time_s, x, y, speed, angle))
            elif tag == "timestep":
                next_s = _seconds(attributes["time"])
                first_s = next_s if time_s == -math.inf else first_s
                if not time_s < next_s <= first_s + MAX_SPAN_S or math.isinf(next_s):
                    raise ValueError(f"time {next_s:g} follows {time_s:g}. Times must rise, for up to 31 days")
                end_step()
                time_s = next_s
        except KeyError as error:
            raise ValueError(f"<{tag}> has no attribute {error}. Write the FCD with id, x and y") from error

    def take_whole_steps() -> Iterator[Frames]:
        nonlocal whole
        if whole:
            table = np.array(numbers[: 5 * whole]).reshape(-1, 5)
            frames = Frames(table[:, 0], np.array(ids[:whole], dtype=object), table[:, 1:3], table[:, 3], table[:, 4])
            del ids[:whole], numbers[: 5 * whole]
            whole = 0
            yield frames

    for _ in parse_xml(path, MAX_FCD_BYTES, element):
        yield from take_whole_steps()
    end_step()
    yield from take_whole_steps()
