"""SUMO's floating car data as XML, streamed in constant memory."""

import math
import struct
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from cosim.errors import InputError
from cosim.textfiles import first_block, parse_xml
from cosim.traffic.geo import could_be_degrees
from cosim.traffic.source import NOBODY
from cosim.traffic.tables.columns import Column
from cosim.traffic.traces.names import Convention
from cosim.traffic.traces.table import MAX_COORDINATE_M, MAX_SPAN_S, TraceTable

MAX_FCD_BYTES = 200 << 30
MAX_VEHICLES_AT_ONCE = 500_000
# The step and the units are judged from the first so many steps with traffic, or from fewer if they have many rows.
_STEPS_TO_JUDGE = 40
_LEAST_STEPS_TO_JUDGE = 3
_ROWS_TO_JUDGE = 200_000
# No speed or angle is larger than this.
_LARGEST_MOTION = 1e4
# SUMO gives -2**30, rounded, as both coordinates of a vehicle that is off the road.
_OFF_ROAD_LOW_M = -1.1e9
_OFF_ROAD_HIGH_M = -1e9
# SUMO's human-readable times are [days:]hours:minutes:seconds.
_SECONDS_PER_PART = (1, 60, 3600, 86_400)
# A row's numbers are packed as bytes, which is faster and smaller than Python's lists.
_NUMBERS = ("time", "x", "y", "speed", "heading", "length", "width")
_ROW = struct.Struct(f"{len(_NUMBERS)}d")
_BATCH_ROWS = 20_000


def read(path: Path) -> TraceTable:
    """Read the start of an FCD file. The table's `stream` gives all of it."""
    first_s = math.inf
    head = pd.DataFrame()
    for rows in _stream(path):
        first_s = min(first_s, rows["time"].iloc[0])
        head = pd.concat([head, rows[rows["x"].notna()]], ignore_index=True)
        enough_steps = _STEPS_TO_JUDGE if len(head) < _ROWS_TO_JUDGE else _LEAST_STEPS_TO_JUDGE
        if head["time"].nunique() > enough_steps:
            break
    if head.empty:
        raise InputError(f"{path}: this FCD file has no vehicles. Was it written with --fcd-output?")

    columns = {role: Column(place=0, name="") for role in ("id", *_NUMBERS)}
    if _is_in_degrees(path, head):
        for axis in "xy":
            columns[axis] = columns[axis]._replace(unit="deg")
    starts_empty = first_s < head["time"].min()
    return TraceTable(
        path=path,
        columns=columns,
        rows=head.drop(columns="kind").astype({"id": "category"}),
        convention=Convention("SUMO FCD (XML)", from_sumo=True),
        empty_times=np.array([first_s] if starts_empty else []),
        stream=partial(_stream, path),
    )


def _is_in_degrees(path: Path, head: pd.DataFrame) -> bool:
    """SUMO repeats its options at the top of the file, but writes metres anyway if the network has no projection."""
    xy = head[["x", "y"]].to_numpy()
    is_within_a_degree = bool(np.ptp(xy, axis=0).max() < 1)
    return b'fcd-output.geo value="true"' in first_block(path) and could_be_degrees(xy) and is_within_a_degree


def _seconds(text: str) -> float:
    """A number, or a human-readable time."""
    parts = reversed([float(part) for part in text.split(":")])
    return round(sum(part * unit_s for part, unit_s in zip(parts, _SECONDS_PER_PART, strict=False)), 6)


def _stream(path: Path) -> Iterator[pd.DataFrame]:
    """Whole steps, with a blank row for an empty one. Persons and containers are left out."""
    reader = _Reader()
    for _ in parse_xml(path, MAX_FCD_BYTES, reader.element):
        if reader.whole_rows >= _BATCH_ROWS:
            yield reader.take()
    reader.end_step()
    if reader.whole_rows:
        yield reader.take()


class _Reader:
    """Collects rows from the XML parser's start tags. A ValueError gets its line number from the parser."""

    def __init__(self) -> None:
        self.whole_rows = 0
        """How many of the rows so far belong to steps that have ended."""
        self._ids: list[str] = []
        self._kinds: list[str] = []
        self._numbers = bytearray()
        self._first_s = math.inf
        self._time_s = -math.inf
        """That of the present step. It is minus infinity before the first."""
        self._ids_in_step: set[str] = set()

    def element(self, tag: str, attributes: dict[str, str]) -> None:
        try:
            if tag == "vehicle":
                self._vehicle(attributes)
            elif tag == "timestep":
                self._timestep(_seconds(attributes["time"]))
        except KeyError as error:
            raise ValueError(f"<{tag}> has no attribute {error}. Write the FCD with id, x and y") from error

    def _timestep(self, time_s: float) -> None:
        self._first_s = min(self._first_s, time_s)
        if not self._time_s < time_s <= self._first_s + MAX_SPAN_S or math.isinf(time_s):
            raise ValueError(f"time {time_s:g} follows {self._time_s:g}. Times must rise, for up to 31 days")
        self.end_step()
        self._time_s = time_s

    def _vehicle(self, attributes: dict[str, str]) -> None:
        """This runs for every sample of the file, so it calls no helper."""
        name = attributes["id"]
        x = float(attributes["x"])
        y = float(attributes["y"])
        speed = float(attributes.get("speed", math.nan))
        angle = float(attributes.get("angle", math.nan))
        length = float(attributes.get("length", 0.0))
        width = float(attributes.get("width", 0.0))
        if not abs(x) + abs(y) <= MAX_COORDINATE_M or abs(speed) > _LARGEST_MOTION or abs(angle) > _LARGEST_MOTION:
            is_off_road = x == y and _OFF_ROAD_LOW_M < x < _OFF_ROAD_HIGH_M
            if not is_off_road:
                raise ValueError(f"vehicle {name!r} has an impossible position, speed or angle")
            x = math.nan
            y = math.nan
        if name in self._ids_in_step or self._time_s == -math.inf or not name:
            raise ValueError(f"vehicle {name!r} is listed twice in one <timestep>, or outside any")
        self._ids_in_step.add(name)
        self._ids.append(name)
        self._kinds.append(attributes.get("type", ""))
        self._numbers += _ROW.pack(self._time_s, x, y, speed, angle, length, width)
        if len(self._ids_in_step) > MAX_VEHICLES_AT_ONCE:
            raise ValueError(f"over the limit of {MAX_VEHICLES_AT_ONCE:,} vehicles in one step")

    def end_step(self) -> None:
        if not self._ids_in_step and self._time_s > -math.inf:
            unknown = [math.nan] * (len(_NUMBERS) - 1)
            self._ids.append(NOBODY)
            self._kinds.append("")
            self._numbers += _ROW.pack(self._time_s, *unknown)
        self.whole_rows = len(self._ids)
        self._ids_in_step.clear()

    def take(self) -> pd.DataFrame:
        """Hand over the rows of the steps that have ended."""
        n_rows = self.whole_rows
        n_bytes = n_rows * _ROW.size
        rows = pd.DataFrame(np.frombuffer(self._numbers[:n_bytes]).reshape(n_rows, -1), columns=_NUMBERS)
        rows["id"] = pd.Series(self._ids[:n_rows], dtype=object)
        rows["kind"] = pd.Categorical(self._kinds[:n_rows])
        del self._ids[:n_rows]
        del self._kinds[:n_rows]
        del self._numbers[:n_bytes]
        self.whole_rows = 0
        return rows
